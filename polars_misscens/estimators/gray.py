"""Gray's (1988) test that a cause's cumulative incidence is the same in every group, on completed rows.

With h = r/S(t−) and R = h·(1 − F(t−)) in each group, the score of a group is Σ [its d − (all d)·R/ΣR].

An event of the cause moves the score at once, by a, and through every later risk set, by T. With F the pooled
incidence, its load is A = a + T − T·(1 − F)/S, and that of another cause is B = −T·(1 − F)/S. The variance is
Gray's on the completed counts, plus Σ v·g·gᵀ with g = (A − B)/h. With strata, their scores and variances are summed.
"""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from ..core import (
    THRESHOLDS,
    TIE_TOLERANCE,
    Array,
    Completed,
    argsort,
    blocks,
    compact,
    from_here,
    gram,
    previous,
    ratio,
    rows_by_code,
    segments,
    whole,
)
from ..errors import DataError
from ..inference.analysis import Analysis
from ..inference.engine import Fit, estimate_later
from ..inference.intervals import GroupTest
from ..inference.sandwich import Sandwich
from ..inputs.description import Description
from ..inputs.rows.sorting import merge_ties
from ..missingness.probabilities import uninformed
from .incidence import IncidenceFit

_MOST_CELLS = 3 * 10**7  # of groups by times, or by rows for the sandwich
_TIMES_AT_ONCE = 64


class _Tables:
    """Every group at every time at which anyone fails. Arrays are (groups, times)."""

    def __init__(self, analysis: Analysis, sampling_means: Array) -> None:
        self.fit = fit = IncidenceFit(analysis.completed)
        self.scale, risk, self.is_counted = sampling_means, fit.risk, analysis.fitted is None
        self.completed, self.has_few_clusters = analysis.completed, analysis.is_for_score
        order, time = argsort(risk.time)
        merged = np.empty(len(time))
        merged[order] = merge_ties(time)
        times = np.unique(merged[(fit.failures != 0) | fit.totals.events.any(axis=0)])
        self.place = np.searchsorted(times, merged, side="right") - 1  # of each slot; its own, if it has a failure
        self.fails = np.isin(merged, times)
        sample, self.n_times = analysis.sample, len(times)
        self.left = self.place[risk.slot]  # the last time at which each row is at risk, and the last before it is
        entry = None if sample.entry is None else sample.entry * (1 + TIE_TOLERANCE)
        self.entered = None if entry is None else np.searchsorted(times, entry, side="right") - 1
        self.rows = list(segments(sample.bounds))
        weight = analysis.completed.risk_weight
        self.at_risk = np.array([self._at_risk(weight[own], own) for own in self.rows]) * self.scale[:, None]
        self.failures = self.by_group(fit.failures, np.arange(len(self.rows)))
        self.alive = np.cumprod(1 - ratio(self.failures, self.at_risk).clip(max=1), axis=1)
        self.alive[self.alive < 1e-11] = 0.0
        self.alive_before = np.hstack([np.ones((len(self.rows), 1)), self.alive[:, :-1]])
        self.size = ratio(self.at_risk, self.alive_before)  # h

    def _at_risk(self, weight: Array, own: slice) -> Array:
        changes = np.bincount(self.left[own] + 1, weight, self.n_times + 1)
        if self.entered is not None:
            changes -= np.bincount(self.entered[own] + 1, weight, self.n_times + 1)
        at_risk = from_here(changes)[1:]
        return at_risk * (at_risk > 1e-12 * at_risk.max(initial=0))

    def by_group(self, by_slot: Array, groups: Array) -> Array:
        bounds = self.fit.risk.bounds
        own = (np.flatnonzero(self.fails[bounds[each] : bounds[each + 1]]) + bounds[each] for each in groups)
        sums = [np.bincount(self.place[each], by_slot[each], self.n_times) for each in own]
        return np.array(sums) * self.scale[groups, None]


class _Stratum:
    """The score of some groups, which are compared with one another alone."""

    def __init__(self, cause: int, tables: _Tables, groups: Array) -> None:
        self.cause, self.tables, self.groups, totals = cause, tables, groups, tables.fit.totals
        events, self.stable = (tables.by_group(each[cause], groups) for each in (totals.events, totals.stable_events))
        self.size, self.at_risk = tables.size[groups], tables.at_risk[groups]
        self.alive_before = tables.alive_before[groups]
        self.others, steps = tables.failures[groups] - self.stable, ratio(events, self.size)
        staying = self.size * (1 - np.cumsum(steps, axis=1) + steps).clip(0)
        self.value = (events - events.sum(axis=0) * ratio(staying, staying.sum(axis=0))).sum(axis=1)
        self.pooled = ratio(self.stable.sum(axis=0), self.size.sum(axis=0))  # the steps of F

    def _parts(self) -> tuple[Array, Array, Array]:
        """Each group's share of Σh, its h·dF/(1 − F(t−)), and its (1 − F)/S."""
        size, free = self.size, 1 - np.cumsum(self.pooled)
        before = free + self.pooled  # with delayed entry, events can still follow when this is 0 but for rounding
        hazard = ratio(self.pooled, before * (np.abs(before) > 1e-11))
        return ratio(size, size.sum(axis=0)), size * hazard, ratio(free, self.tables.alive[self.groups])

    def _loads(self) -> Iterator[tuple[int, Array, Array]]:
        """For each group, A/h and B/h: what one of its failures adds to every group's score."""
        shares, steps, odds = self._parts()
        for group, own in enumerate(self.size):
            apart = (np.arange(len(shares)) == group)[:, None] - shares
            later = ratio(_after(apart * steps[group]), own)
            other = -later * odds[group]
            yield group, apart * (own != 0) + later + other, other

    def plugin(self, least: float) -> Array:
        """The weighted squares of A/h, B/h and g, each of which is a/h plus a multiple of T/h, or only the latter.

        `least` bounds the correction for ties from below.
        """
        size, others, extra = self.size, self.others.clip(0), self.tables.fit.totals.extra
        own = size * self.pooled * _untied(self.stable.sum(axis=0), size.sum(axis=0) * self.alive_before, least)
        others *= _untied(others, self.at_risk, 0)
        extra = np.zeros(size.shape) if extra is None else self.tables.by_group(extra[self.cause], self.groups)
        if len(size) <= THRESHOLDS.groups_for_direct_gray:
            squares = (gram(a, own[k]) + gram(b, others[k]) + gram(a - b, extra[k]) for k, a, b in self._loads())
            return np.sum(list(squares), axis=0)
        shares, steps, odds = self._parts()
        extra *= size != 0
        of_later = ratio(own * (1 - odds) ** 2 + others * odds**2 + extra, size**2)
        return _squares(shares, steps, own + extra, ratio(own * (1 - odds) + extra, size), of_later)

    def influences(self, rows: Completed) -> Iterator[tuple[slice, Array]]:
        """The rows of each group, and their influence on the score."""
        for index, (some, values) in enumerate(self._influences(rows)):
            if self.tables.has_few_clusters:
                values = values + np.outer(self._shifts[index], self._followed(rows, some))
            yield some, values

    @cached_property
    def _shifts(self) -> Array:
        """What is added to the influence of a subject of each group, so that the influences add up to the score.

        The test in few clusters needs that. They fall short, since each group's residuals are from its own survival,
        so the rest is shared out as a difference between the groups.
        """
        completed = self.tables.completed
        rest = self.value - sum(values.sum(axis=1) for _, values in self._influences(completed))
        sizes = np.array([self._followed(completed, self.tables.rows[each]).sum() for each in self.groups])
        return (np.eye(len(sizes)) - ratio(sizes, sizes.sum())) * ratio(rest, sizes)[:, None]

    def _followed(self, rows: Completed, some: slice) -> Array:
        """The weights of some rows, and 0 for those that leave before the first failure."""
        return rows.risk_weight[some] * (self.tables.left[some] >= 0)

    def _influences(self, rows: Completed) -> Iterator[tuple[slice, Array]]:
        tables, weight = self.tables, rows.risk_weight
        events, failures = rows.events[self.cause], rows.events.sum(axis=0)
        for group, own, other in self._loads():
            some, steps = tables.rows[self.groups[group]], own * ratio(self.pooled, self.alive_before[group])
            steps += other * ratio(self.others[group], self.at_risk[group])
            own, other, expected = (np.pad(each, ((0, 0), (0, 1))) for each in (own, other, np.cumsum(steps, axis=1)))
            left = tables.left[some]  # −1, before the first time, reads the padding
            exposure = expected[:, left] - (0 if tables.entered is None else expected[:, tables.entered[some]])
            jumps = own[:, left] * events[some] + other[:, left] * (failures - events)[some]
            yield some, (jumps - exposure * weight[some]) * tables.scale[self.groups[group]]


class _Score(Fit):
    """Gray's score for each arm, summed over the strata."""

    def __init__(self, cause: int, arm: Array, stratum: Array, tables: _Tables) -> None:
        self.cause, self.is_counted = cause, tables.is_counted
        self.strata = [(_Stratum(cause, tables, groups), arm[groups]) for _, groups in rows_by_code(stratum)]
        self.value = np.zeros(arm.max() + 1)
        for each, arms in self.strata:
            self.value[arms] += each.value

    def plugin(self) -> Array:
        """Gray's variance.

        His correction for ties can be negative, which is kept for whole counts if a variance is left.
        """
        for least in (-np.inf, 0) if self.is_counted else (0,):
            covariance = np.zeros((len(self.value),) * 2)
            for each, arms in self.strata:
                covariance[np.ix_(arms, arms)] += each.plugin(least)
            if np.linalg.eigvalsh(covariance)[0] >= -1e-9 * np.abs(covariance).max():
                break
        return covariance

    def influence(self, rows: Completed) -> Array:
        out = np.zeros((len(self.value), len(rows.sample)))
        for each, arms in self.strata:
            for some, values in each.influences(rows):
                out[arms, some] = values
        return out

    def sandwich(self, analysis: Analysis) -> Sandwich:
        return Sandwich.of(analysis.linearised, self.cause)


def _before(values: Array) -> Array:
    """The sum over the earlier times."""
    return previous(np.cumsum(values, axis=1), whole(values.shape[1]), 0.0)


def _after(values: Array) -> Array:
    return _before(values[:, ::-1])[:, ::-1]


def _squares(shares: Array, steps: Array, of_now: Array, of_both: Array, of_later: Array) -> Array:
    """Σ [of_now·xxᵀ + of_both·(xTᵀ + Txᵀ) + of_later·TTᵀ] over the groups and times.

    Here x is a group's indicator less the shares, and T is Σ step·x over the later times. As written, that costs
    groups³ for each time. Summing TTᵀ by parts and multiplying x out leaves groups².
    """
    carried = _before(of_later) * steps
    of_now, of_both = of_now + carried * steps, of_both + carried
    ahead = of_now / 2 + of_both * _after(steps)
    half = np.diag(ahead.sum(axis=1)) - (ahead + of_now / 2 + _before(of_both) * steps) @ shares.T
    half += gram(shares, of_now.sum(axis=0)) / 2
    later, upper = np.zeros(half.shape), ~np.tri(_TIMES_AT_ONCE, dtype=bool)
    for times in reversed(list(blocks(shares.shape[1], _TIMES_AT_ONCE))):
        share, step, weight = shares[:, times], steps[:, times], of_both[:, times].T
        within = (weight @ step) * upper[: len(weight), : len(weight)]
        half += share @ (weight @ later + within @ share.T)
        later += step @ share.T
    return half + half.T


def _untied(events: Array, at_risk: Array, least: float) -> Array:
    spare = np.where(np.abs(at_risk - 1) > 1e-9, at_risk - 1, 0)
    return np.where(events > 1, 1 - ratio(events - 1, spare), 1.0).clip(least, 1 if least == 0 else None)


def grays_test(analysis: Analysis, description: Description) -> GroupTest:
    lost, sampling_means = uninformed(analysis.sample), description.sampling_means
    if len(kept := np.flatnonzero(~lost)) < 2:
        raise DataError("There is one group with known outcomes, and the test compares two or more. Fit with `by`.")
    analysis = analysis.of_groups(kept.tolist())
    if len(kept) * max(len(analysis.sample), len(kept) ** 2) > _MOST_CELLS:
        raise DataError(
            f"{len(kept):,} groups of {len(analysis.sample):,} rows in all are too many to compare. Merge some "
            "groups, or use `fine_gray`."
        )
    means = np.ones(len(kept)) if sampling_means is None else sampling_means[kept] / sampling_means[kept].mean()
    arm, stratum = (compact(each[kept])[0] for each in description.compared())
    scores = [partial(_Score, cause, arm, stratum) for cause in range(analysis.sample.n_causes)]
    found = estimate_later(partial(_Tables, sampling_means=means), analysis.uncorrected(), scores)
    sizes = analysis.completed.event_variances.sum(axis=1) * means.min() ** 2
    tests = tuple(
        analysis.score_test(each.value[1:], each.covariance[1:, 1:], size, compared=(arm, stratum))
        for each, size in zip(found, sizes, strict=True)
    )
    if not any(each.df for each in tests):
        raise DataError("There is nothing to compare: no failure occurs while two groups are at risk together.")
    return GroupTest(tests, int(lost.sum()))
