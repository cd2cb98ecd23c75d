"""Fitted survival or incidence curves, whichever model gave them, with their numbers at risk and their test."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import polars as pl

from ..core import THRESHOLDS, Array, crossed, search, table
from ..estimators.gray import grays_test
from ..estimators.incidence import AalenJohansen, AtRisk
from ..estimators.logrank import logrank_of_curves
from ..estimators.parametric.curves import SmoothCurves
from ..estimators.product_limit.curves import KaplanMeier, ProductLimitSteps
from ..estimators.regression.averages import AveragedCurves
from ..estimators.relative.net import NetSteps, PoharPerme
from ..inference.analysis import Analysis
from ..inference.curves import Curves
from ..inference.intervals import GroupTest
from ..inference.rubin import combined
from ..inference.steps import SurvivalSteps
from ..inputs.tables.values import label_of
from .model import FittedModel, Single
from .pooled_curves import PooledCurves
from .removal import Removal, only

MOST_GROUPS = 50  # that a summary shows and tests


def between_groups(model: FittedModel["FittedCurves"]) -> GroupTest:
    """The log-rank test between survival curves, or Gray's test for each cause between incidences."""

    def pool(parts: Iterator[GroupTest]) -> GroupTest:
        each = list(parts)
        return GroupTest(tuple(map(combined, zip(*(own.tests for own in each), strict=True))), each[-1].n_left_out)

    if not isinstance(model.answers.test, GroupTest):
        model.answers.test = model.estimate(FittedCurves.test, pool)
    return model.answers.test


def test_for_summary(model: FittedModel["FittedCurves"]) -> GroupTest | str | None:
    """The same test, or the reason that it is left out. It is None if there are no groups to compare."""
    fit, rows, n_groups = model.first, model.record.analysis, model.first.groups.height
    if model.answers.test is not None or not fit.is_marginal or n_groups < 2 or isinstance(fit.curves.table, NetSteps):
        return model.answers.test
    if not fit.is_survival and (rows is None or model.record.description.repeats):
        return None
    is_slow = rows and not fit.is_survival and n_groups**3 * len(rows.sample) > THRESHOLDS.work_for_gray_in_summary
    if n_groups > MOST_GROUPS or is_slow:
        return f"Between so many groups, call `{'logrank' if fit.is_survival else 'test()'}`."
    try:
        between_groups(model)
    except ValueError as error:
        model.answers.test = str(error)
    return model.answers.test


@dataclass(kw_only=True, eq=False, repr=False)
class FittedCurves(Single):
    curves: Curves
    groups: pl.DataFrame  # the columns that tell the groups or profiles apart
    title: str
    notes: tuple[str, ...] = ()  # for the summary
    at_risk: AtRisk | None = None  # of marginal incidences, which are counted when they are first needed
    questions = (test_for_summary,)

    def __post_init__(self) -> None:
        if (
            type(own := cast(Any, self.curves)) in (AveragedCurves, SmoothCurves)
            and own.analysis is None
            and self.record.analysis
        ):
            self.curves = replace(own, analysis=self.record.analysis)  # a file holds the rows only once
        if (correction := self.record.correction) and isinstance(own, AveragedCurves) and own.estimator.population:
            self.record = replace(self.record, correction=correction.of_curves(own.population.strata))

    @property
    def is_marginal(self) -> bool:
        return isinstance(self.curves.estimator, KaplanMeier | AalenJohansen | PoharPerme)

    @property
    def is_survival(self) -> bool:
        return isinstance(self.curves.table, SurvivalSteps)

    @property
    def is_product_limit(self) -> bool:
        """Whether each curve has rows of its own, as a regression's curves do not."""
        return isinstance(self.curves.table, ProductLimitSteps | NetSteps)

    @property
    def holds_population(self) -> bool:
        population = (
            self.curves.estimator.population if isinstance(self.curves, AveragedCurves | SmoothCurves) else None
        )
        return population is not None and population.size > 1

    @property
    def regression(self) -> tuple[Any, Array] | None:
        if isinstance(own := self.curves, SmoothCurves):
            return own.estimator.model, own.estimate.value
        return (own.fitted.model, own.fitted.estimate.value) if isinstance(own, AveragedCurves) else None

    def estimates_from(self, analysis: Analysis) -> dict[str, Any]:
        return {"curves": self.curves.estimator.curves(analysis), "at_risk": None}

    def coarse_estimates(self, removal: Removal) -> dict[str, Any]:
        own, groups = self._incidence_counts(), self.groups
        if self.is_marginal:
            groups = pl.DataFrame([only(each, removal.large_groups(self.record)) for each in groups])
        notes = tuple(each for each in self.notes if not each.startswith("The curves end at"))
        at_risk = own and removal.at_risk(own, self.curves)
        return {"curves": removal.curves(self.curves, own), "groups": groups, "notes": notes, "at_risk": at_risk}

    def test(self) -> GroupTest:
        if isinstance(self.answers.test, GroupTest):
            return self.answers.test
        return (logrank_of_curves if self.is_survival else grays_test)(self.record.rows(), self.record.description)

    def _incidence_counts(self) -> AtRisk | None:
        if self.at_risk is None and self.is_marginal and not self.is_survival and self.record.analysis is not None:
            self.at_risk = AtRisk.of(self.record.analysis.completed)
        return self.at_risk

    @property
    def has_own_counts(self) -> bool:
        """Whether each group has numbers at risk of its own."""
        return self.is_product_limit or self._incidence_counts() is not None

    def numbers_at_risk(self, group: Array, times: Array) -> Array:
        """A regression's survival curves have those of their strata, and its incidences those of the whole fit."""
        if isinstance(self.curves, SmoothCurves):
            return self._count(self.curves.at_risk, 0 * group, times)
        if isinstance(steps := self.curves.table, SurvivalSteps):
            return self._count(AtRisk(steps.time, steps.bounds, steps.counts), self.curves.outline[group], times)
        if isinstance(self.curves, AveragedCurves):
            hazard = self.curves.fitted.hazard
            own = AtRisk(hazard.baseline.time, hazard.baseline.bounds, hazard.counts)
            n = len(hazard.baseline.bounds) - 1
            return self._count(own, *crossed(n, times)).reshape(n, -1).sum(axis=0)
        counts = self._incidence_counts()
        return np.full(len(times), np.nan) if counts is None else self._count(counts, group, times)

    def _count(self, own: AtRisk, segment: Array, times: Array) -> Array:
        """Once the rows are removed, the number is known only at the points of the grid."""
        times = self.snapped(times, segment, own.time, own.bounds)
        count = own.counts.at(own.time, own.bounds, segment, times)
        if not self.record.is_coarse:
            return count
        slots = (search(own.time, own.bounds, segment, times) - 1).clip(0)
        is_point = (own.time[slots] == times) & ((own.counts.n_leaving[slots] > 0) | (times == 0))
        return np.where(is_point & (np.diff(own.bounds)[segment] > 1), count, np.nan)


def curves_of(model: FittedModel[FittedCurves]) -> Curves | PooledCurves:
    def pool(_: object) -> Curves | PooledCurves:
        return PooledCurves(model.first.curves, lambda: ((each.curves, each.record) for each in model))

    return model.estimate(lambda fit: fit.curves, pool)


def numbers_at_risk(model: FittedModel[FittedCurves], group: Array, times: Array) -> Array:
    """Imputed tables may differ in who is in each group, and give the mean."""
    own = model if model.first.is_marginal else model.first
    return own.estimate(lambda fit: fit.numbers_at_risk(group, times), lambda parts: np.mean(list(parts), axis=0))


def profile_keys(used: pl.DataFrame, is_one_profile: bool) -> tuple[pl.DataFrame, tuple[str, ...]]:
    """The columns that tell the curves of some profiles apart; or for a single profile, a line for the summary."""
    if is_one_profile and used.height == 1:
        return pl.DataFrame(), (f"Profile: {label_of(used, 0)}.",)
    return table({"row": np.arange(used.height)}, used).select("row", pl.nth(range(used.width))), ()


def smooth_quantiles(curves: Curves | PooledCurves, shares: Array) -> tuple[Array, Array]:
    """When each smooth survival curve reaches 1 − share, or NaN; and the slope of log H in log time there."""
    with np.errstate(divide="ignore"):
        target = -np.log1p(-shares)
    low, high = np.multiply.outer([-690.0, 690.0], np.ones((len(curves.outline), len(shares))))
    reached = curves.hazard_at(np.exp(high)) >= np.where(shares < 1, target, np.nan)
    for _ in range(56):
        is_early = curves.hazard_at(np.exp(middle := (low + high) / 2)) < target
        low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
    with np.errstate(all="ignore"):
        slope = np.log(curves.hazard_at(np.exp(high + 1e-6)) / curves.hazard_at(np.exp(high - 1e-6))) / 2e-6
    return np.where(reached, np.exp(high), np.nan), slope
