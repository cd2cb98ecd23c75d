"""Gray's (1988) test that a cause's cumulative incidence is the same in every group, on completed rows.

With h = r/S(t−) and R = h·(1 − F(t−)) in each group, the score of a group is Σ [its d − (all d)·R/ΣR].

An event of the cause moves the score at once, by a, and through every later risk set, by T. With F the pooled
incidence, its load is A = a + T − T·(1 − F)/S, and that of another cause is B = −T·(1 − F)/S. The variance is
Gray's on the completed counts, plus Σ v·g·gᵀ with g = (A − B)/h.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core import TIE_TOLERANCE, Array, Completed, argsort, from_here, gram, ratio, segments
from ..errors import DataError
from ..inference.analysis import Analysis
from ..inference.engine import Fit, estimate_later
from ..inference.intervals import ChiSquare
from ..inference.sandwich import Sandwich
from ..inputs.sorting import merge_ties
from ..missingness.probabilities import uninformed
from .incidence import IncidenceFit

_MOST_CELLS = 3 * 10**7  # of groups by times, or by rows for the sandwich


class _Tables:
    """Every group at every time at which anyone fails. Arrays are (groups, times)."""

    def __init__(self, analysis: Analysis, sampling_means: Array) -> None:
        self.fit = fit = IncidenceFit(analysis.completed)
        self.scale, risk = sampling_means, fit.risk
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
        self.failures = self.by_group(fit.failures)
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

    def by_group(self, by_slot: Array) -> Array:
        own = (np.flatnonzero(self.fails[each]) + each.start for each in segments(self.fit.risk.bounds))
        return (
            np.array([np.bincount(self.place[each], by_slot[each], self.n_times) for each in own]) * self.scale[:, None]
        )


class _Score(Fit):
    def __init__(self, cause: int, tables: _Tables) -> None:
        self.cause, self.tables, totals = cause, tables, tables.fit.totals
        events, self.stable = tables.by_group(totals.events[cause]), tables.by_group(totals.stable_events[cause])
        steps = ratio(events, tables.size)
        staying = tables.size * (1 - np.cumsum(steps, axis=1) + steps).clip(0)
        self.value = (events - events.sum(axis=0) * ratio(staying, staying.sum(axis=0))).sum(axis=1)
        self.pooled = ratio(self.stable.sum(axis=0), tables.size.sum(axis=0))  # the steps of F

    def _loads(self) -> Iterator[tuple[int, Array, Array]]:
        """For each group, A/h and B/h: what one of its failures adds to every group's score."""
        size, free = self.tables.size, 1 - np.cumsum(self.pooled)
        shares, hazard = ratio(size, size.sum(axis=0)), ratio(self.pooled, free + self.pooled)
        for group, own in enumerate(size):
            at_once = ((np.arange(len(size)) == group)[:, None] - shares) * own
            later = from_here(at_once * hazard) - at_once * hazard
            other = -later * ratio(free, self.tables.alive[group])
            yield group, ratio(at_once + later + other, own), ratio(other, own)

    def plugin(self) -> Array:
        tables, extra = self.tables, self.tables.fit.totals.extra
        extra = None if extra is None else tables.by_group(extra[self.cause])
        covariance, tied = np.zeros((len(self.value), len(self.value))), self.stable.sum(axis=0)
        for group, own, other in self._loads():
            others = (tables.failures[group] - self.stable[group]).clip(0)
            expected = tables.size[group] * self.pooled
            covariance += gram(own, expected * _untied(tied, tables.size.sum(axis=0) * tables.alive_before[group]))
            covariance += gram(other, others * _untied(others, tables.at_risk[group]))
            covariance += 0 if extra is None else gram(own - other, extra[group])
        return covariance

    def influence(self, rows: Completed) -> Array:
        tables, out = self.tables, np.empty((len(self.value), len(rows.sample)))
        events, failures, weight = rows.events[self.cause], rows.events.sum(axis=0), rows.risk_weight
        for group, own, other in self._loads():
            some, others = tables.rows[group], tables.failures[group] - self.stable[group]
            steps = own * ratio(self.pooled, tables.alive_before[group]) + other * ratio(others, tables.at_risk[group])
            own, other, expected = (np.pad(each, ((0, 0), (0, 1))) for each in (own, other, np.cumsum(steps, axis=1)))
            left = tables.left[some]  # −1, before the first time, reads the padding
            exposure = expected[:, left] - (0 if tables.entered is None else expected[:, tables.entered[some]])
            jumps = own[:, left] * events[some] + other[:, left] * (failures - events)[some]
            out[:, some] = (jumps - exposure * weight[some]) * tables.scale[group]
        return out

    def sandwich(self, analysis: Analysis) -> Sandwich:
        return Sandwich.of(analysis.linearised, self.cause)


def _untied(events: Array, at_risk: Array) -> Array:
    return np.where(events > 1, 1 - ratio(events - 1, at_risk - 1), 1.0).clip(0, 1)


@dataclass(frozen=True)
class Gray:
    tests: tuple[ChiSquare, ...]  # for each cause
    n_left_out: int  # groups with no known outcome

    @classmethod
    def of(cls, analysis: Analysis, sampling_means: Array | None) -> "Gray":
        lost = uninformed(analysis.sample)
        if len(kept := np.flatnonzero(~lost)) < 2:
            raise DataError("There is one group with known outcomes, and the test compares two or more. Fit with `by`.")
        analysis = analysis.of_groups(kept.tolist()).replaying()
        if len(kept) * max(len(analysis.sample), len(kept) ** 2) > _MOST_CELLS:
            raise DataError(
                f"{len(kept):,} groups of {len(analysis.sample):,} rows in all are too many to compare. Merge some "
                "groups, or use `fine_gray`."
            )
        means = np.ones(len(kept)) if sampling_means is None else sampling_means[kept] / sampling_means[kept].mean()
        scores = [partial(_Score, cause) for cause in range(analysis.sample.n_causes)]
        found = estimate_later(partial(_Tables, sampling_means=means), analysis, scores)
        sizes = analysis.completed.event_variances.sum(axis=1) * means.min() ** 2
        tests = tuple(
            ChiSquare.of(each.value[1:], each.covariance[1:, 1:], size) for each, size in zip(found, sizes, strict=True)
        )
        if not any(each.df for each in tests):
            raise DataError("There is nothing to compare: no failure occurs while two groups are at risk together.")
        return cls(tests, int(lost.sum()))
