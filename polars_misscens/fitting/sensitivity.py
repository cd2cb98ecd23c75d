"""Sensitivity analysis: the same model under departures from missing at random, and the tipping point."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import polars as pl

from ..core import UNKNOWN, Array, weighted
from ..errors import DataError, listing
from ..inference.analysis import Analysis
from ..inference.intervals import normal_critical
from ..inputs.covariates.where import select_rows
from ..inputs.description import Description
from ..inputs.outcome.labels import key_of
from ..missingness.completion.methods import check_shiftable
from .model import Single

S = TypeVar("S", bound=Single)
_LOG_ODDS = (*np.arange(0.25, 4, 0.25), 4, 5, 6, 8, 11, 16, 40)  # where to look for a root; the last is for infinity


@dataclass(frozen=True)
class OtherOdds:
    """The change that multiplies the odds of a cause among the unknown outcomes, in the rows of `where` or in all."""

    odds: float
    where: pl.Expr | None = None
    cause: Any = None

    def __call__(self, fit: S) -> S:
        analysis, description = fit.record.rows(), fit.record.description
        check_shiftable(analysis.recipe.method)
        cause = shifted_cause(description, self.cause)
        rows = None if self.where is None else select_rows(self.where, analysis.sample, description)
        if not weighted(analysis.sample.state == UNKNOWN, rows).any():
            raise DataError(
                f"No outcome is unknown{'' if rows is None else ' in the rows of `where`'}, so no odds can change the "
                "result. That says nothing of how robust it is."
            )
        if analysis.fitted is None:  # a density in format 1 holds no ρ and m
            analysis = Analysis.fit(analysis.sample, analysis.recipe, analysis.cov)
        return fit.fitted_to(analysis.with_odds(self.odds, rows, cause))


def shifted_cause(description: Description, cause: Any) -> int:
    """The index of the cause whose odds are varied. A fit of every cause must be told which."""
    if description.names_event:
        if cause not in (None, "event"):
            raise ValueError("This fit has one event, whose odds are the ones that are shifted. Leave out `cause`.")
        return 0
    keys = [key_of(each) for each in description.causes]
    if cause is None or key_of(cause) not in keys:
        raise ValueError(
            "`unknown_odds` are the odds of one event against the other causes, so name it with `cause=`, as one "
            f"of {listing(description.causes)}" + ("." if cause is None else f", not {cause!r}.")
        )
    return keys.index(key_of(cause))


def tipping_point(statistics: Callable[[float], Array], alpha: float) -> float | None:
    """The odds nearest 1, by ratio, at which one of some z statistics crosses a critical value."""
    from scipy.optimize import brentq

    critical = normal_critical(alpha)

    def excess(log_odds: float) -> Array:
        return np.add.outer(statistics(math.exp(log_odds)), [-critical, critical]).ravel()

    if np.isnan(start := excess(0.0)).all():
        raise DataError("There is no test to tip: the contrast or its standard error is null. Try another time.")
    last = {1: (0.0, start), -1: (0.0, start)}
    for distance in _LOG_ODDS:
        roots = []
        for sign, (near, before) in list(last.items()):
            try:
                last[sign] = sign * distance, excess(sign * distance)
            except DataError:  # so far out, a coefficient can run to infinity
                del last[sign]
                continue
            for index in np.flatnonzero(before * last[sign][1] <= 0):
                roots.append(brentq(lambda x, index=index: excess(x)[index], near, sign * distance, xtol=1e-9))
        if roots:
            return math.exp(min(roots, key=abs))
    return None
