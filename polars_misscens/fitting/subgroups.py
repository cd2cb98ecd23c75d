"""One effect of a regression in everyone, and in each subgroup."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ..core import EVENT, FEWEST_SUBJECTS, UNKNOWN, Array
from ..inference.analysis import Analysis
from ..inference.intervals import ChiSquare
from .coefficients import coefficients
from .model import FittedModel, Single
from .regression import FittedRegression
from .removal import Removal

COLUMNS = ("n", "events", "unknown", "estimate", "std_err", "df", "p_interaction")


def effect_in(model: FittedModel[FittedRegression], name: str) -> list[float]:
    """A fit's counts, and one coefficient with its standard error and its degrees of freedom."""
    own, description, place = coefficients(model), model.record.description, model.first.names.index(name)
    events = description.counts[EVENT]
    if causes := model.first.causes:
        sample = model.record.as_recorded().sample.as_recorded()
        events = sample.count(
            (sample.state == EVENT) & (sample.cause == place // (len(own.value) // len(causes)))
        ).sum()
    df = np.inf if (each := own.df()) is None else each[place]
    estimate = np.array([own.value[place], np.sqrt(own.covariance[place, place])]) / own.scale[place]
    return [description.n_subjects, events, description.counts[UNKNOWN], *estimate, df]


def heterogeneity(estimate: Array, std_err: Array) -> float:
    """The p-value of Wald's test that some independent estimates are equal."""
    if np.count_nonzero(known := std_err > 0) < 2:
        return np.nan
    estimate, weight = estimate[known], std_err[known] ** -2
    return ChiSquare(float(weight @ (estimate - np.average(estimate, weights=weight)) ** 2), len(weight) - 1).pvalue


@dataclass(kw_only=True, eq=False, repr=False)
class FittedSubgroups(Single):
    """Its `record` is that of the fit to everyone, without the rows."""

    title: str
    effect: str  # in words
    ratio: str | None
    keys: pl.DataFrame  # `variable` and `level`
    values: Array  # a row for each of the `COLUMNS`
    notes: Sequence[str]

    def estimates_from(self, analysis: Analysis) -> dict[str, Any]:
        raise NotImplementedError

    def coarse_estimates(self, removal: Removal) -> dict[str, Any]:
        large = self.values[0] >= FEWEST_SUBJECTS
        keys = self.keys.with_columns(pl.when(pl.Series(large)).then("level"))
        return {"keys": keys, "values": np.where(large, self.values, np.nan), "notes": ()}
