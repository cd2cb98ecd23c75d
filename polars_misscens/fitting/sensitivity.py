"""Sensitivity analysis: the same model under departures from missing at random."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import polars as pl

from ..core import UNKNOWN, weighted
from ..errors import DataError, listing
from ..inference.analysis import Analysis
from ..inputs.covariates.where import fitted_columns, select_rows
from ..inputs.description import Description
from ..inputs.outcome.labels import key_of
from ..missingness.completion.methods import check_shiftable
from .dropouts import refitted
from .model import FittedModel, Single

S = TypeVar("S", bound=Single)
Shift = tuple[float, pl.Expr | None]  # a value, and the rows that take it; None for all


@dataclass(frozen=True)
class OtherOdds:
    """The change that multiplies the odds of a cause among the unknown outcomes."""

    shifts: Sequence[Shift]
    cause: Any = None

    def __call__(self, fit: S) -> S:
        analysis, description = fit.record.as_recorded(), fit.record.description
        check_shiftable(analysis.recipe.method)
        cause = shifted_cause(description, self.cause)
        if analysis.fitted is None:  # a density in format 1 holds no ρ and m
            analysis = Analysis.fit(analysis.sample, analysis.recipe, analysis.cov)
        for odds, where in self.shifts:
            rows = None if where is None else select_rows(where, analysis.sample, description)
            if not weighted(analysis.sample.state == UNKNOWN, rows).any():
                raise DataError(
                    f"No outcome is unknown{'' if rows is None else ' in the rows of `where`'}, so no odds can change "
                    "the result. That says nothing of how robust it is."
                )
            analysis = analysis.with_odds(odds, rows, cause)
        return refitted(fit, analysis)


@dataclass(frozen=True)
class OtherHazard:
    """The change that sets the factor on the dropouts' hazard of a cause."""

    shifts: Sequence[Shift]
    cause: Any = None

    def __call__(self, fit: S) -> S:
        analysis, description = fit.record.as_recorded(), fit.record.description
        if (lost := analysis.sample.lost) is None or (factors := analysis.sample.lost_hazard) is None:
            raise ValueError("Nothing says who dropped out. Fit again with `lost=` in the outcome.")
        for value, where in self.shifts:
            if not (rows := lost if where is None else lost & select_rows(where, analysis.sample, description)).any():
                raise DataError(
                    f"Nobody dropped out{'' if where is None else ' in the rows of `where`'}, so no `lost_hazard` can "
                    "change the result."
                )
            factors = np.where(rows, value, factors)
        analysis = replace(analysis, sample=replace(analysis.sample, lost_hazard=factors))
        return refitted(fit, analysis, shifted_cause(description, self.cause))


def shifted_cause(description: Description, cause: Any) -> int:
    """The index of the cause whose odds are varied. A fit of every cause must be told which."""
    if description.names_event:
        if cause not in (None, "event"):
            raise ValueError("This fit has one event, whose odds are the ones that are shifted. Leave out `cause`.")
        return 0
    keys = [key_of(each) for each in description.causes]
    if cause is None or key_of(cause) not in keys:
        raise ValueError(
            "`unknown_odds` and `lost_hazard` set one event against the other causes, so name it with `cause=`, as one "
            f"of {listing(description.causes)}" + ("." if cause is None else f", not {cause!r}.")
        )
    return keys.index(key_of(cause))


def two_arms(model: FittedModel[Any], by: str) -> list[tuple[Any, pl.Expr]]:
    """The two values of one of a fit's columns, each with the expression that selects it."""
    columns = fitted_columns(model.record.as_recorded().sample, model.record.description)
    if by not in columns or len(values := columns[by].unique().sort()) != 2:
        choices = [name for name, each in columns.items() if each.n_unique() == 2]
        raise ValueError(f"`by` must be a column of the fit that has two values: {listing(choices) or 'none has'}.")
    return [(each, pl.col(by) == each) for each in values]
