"""Curves that average a regression's predictions over a population, and the absolute risks of single profiles.

The work is rows × times, so nothing is worked out until it is asked for, and then at the asked times alone. A whole
curve of many rows is exact at some times, and interpolated between them by the number of steps.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial.legendre import leggauss

from ...core import THRESHOLDS, Array, blocks, ratio, rows_by_code, segment_index, whole
from ...inference.analysis import Analysis, Record, rows_of
from ...inference.bands import band_grid, multiplier_critical
from ...inference.curves import Curves
from ...inference.intervals import incidence_limits
from ...inference.paths import Sum
from ...inference.steps import RiskSteps, Steps, join
from .model import BaselineRegression, HazardEstimate
from .predictions import Question, knots
from .steps import PredictedSteps, survival_of
from .targets import MOST_CELLS, Average, Population, Refit, by_rows

_FEWEST_TIMES, _MOST_ERRORS = 60, 1000


@dataclass(frozen=True)
class Averaging:
    """A model and a population, as an estimator of their curves."""

    model: BaselineRegression
    start: Array
    population: Population | None  # None once the rows are removed

    def paths(self, analysis: Analysis) -> Refit:
        return Refit(self.model, self.start, analysis)

    def curves(self, analysis: Analysis) -> "AveragedCurves":
        return AveragedCurves.of(HazardEstimate.of(self.model, analysis), self.population, None, analysis)


@dataclass(frozen=True)
class AveragedCurves(Curves):
    """Mean predictions. Their `table` has only times and counts, once for each set of strata that a group lies in."""

    estimator: Averaging
    fitted: HazardEstimate[BaselineRegression]
    kept: Steps | None  # the whole curves, once the rows are removed
    analysis: Analysis | None
    outlines: Array = field(kw_only=True)
    ends: Array = field(kw_only=True)  # of each curve

    _most_band_times: ClassVar[int] = 100

    @classmethod
    def of(
        cls,
        fitted: HazardEstimate[BaselineRegression],
        population: Population | None,
        kept: Any,
        analysis: Analysis | None = None,
    ) -> "AveragedCurves":
        k, estimator = max(fitted.model.n_incidences, 1), Averaging(fitted.model, fitted.estimate.value, population)
        if population is None:
            ends = kept.time[kept.bounds[1:] - 1]
            return cls(estimator, kept, k, True, fitted, kept, None, outlines=np.arange(kept.n_curves), ends=ends)
        sets: dict[tuple[int, ...], int] = {}
        which = np.array([sets.setdefault(tuple(np.unique(each).tolist()), len(sets)) for each in population.strata])
        ends = np.array([min(map(fitted.end, strata)) for strata in sets])
        table = join([each for strata, end in zip(sets, ends, strict=True) for each in _outline(fitted, strata, end)])
        outlines = (which[:, None] * k + np.arange(k)).ravel()
        return cls(estimator, table, k, True, fitted, kept, analysis, outlines=outlines, ends=ends[which].repeat(k))

    @property
    def outline(self) -> Array:
        return self.outlines

    @property
    def population(self) -> Population:
        return rows_of(self.estimator.population)

    def _has_moments(self, groups: Sequence[int], *, area: bool = False) -> bool:
        """Whether the stored moments give the variances.

        Unless they are the plug-in's, they serve a single time only.
        """
        if self.fitted.estimate.plug_in or self.fitted.hazard.noise is None:
            return self.fitted.estimate.plug_in
        return not (area or self.population.own or np.ptp(self.population.strata[list(groups)]))

    def _variances(self, asked: list[Average], rows: Callable[[], Analysis], *, area: bool = False) -> list[Array]:
        held = [self._has_moments(each.groups, area=area) for each in asked]
        others = [each for each, own in zip(asked, held, strict=True) if not own]
        others_out = iter(by_rows(self.fitted, rows(), others) if others else ())
        return [
            (self._by_moments(each) if own else next(others_out)).clip(0) for each, own in zip(asked, held, strict=True)
        ]

    def _by_moments(self, asked: Average, *, full: bool = False) -> Array:
        return asked.error(self.fitted.predictions, self.analysis).by_moments(self.fitted, self.analysis, full=full)

    def _average(self, group: int, question: Question) -> Average:
        return Average(self.population, [group], [question])

    def _values(self, group: int, times: Array) -> Array:
        return self.population.values(group, times, self.fitted.predictions, self.analysis)[0]

    def _variances_at(self, times: dict[int, Array]) -> dict[int, Array]:
        """The variances of some groups at their times, each of shape (causes, times)."""
        k, out = self.per_group, {group: np.empty((self.per_group, len(own))) for group, own in times.items()}
        # Each block passes over the population, and its derivatives take causes² × times² cells for each column.
        n_columns, n_members = self.population.z.shape[1:]
        size = min(MOST_CELLS // (k * n_members), math.isqrt(MOST_CELLS // (4 + 4 * n_columns)) // k, 64)
        parts = [(group, some) for group, own in times.items() for some in blocks(len(own), size)]
        asked = [self._average(group, Question.of_values(times[group][some], k)) for group, some in parts]
        for (group, some), variance in zip(parts, self._variances(asked, lambda: rows_of(self.analysis)), strict=True):
            out[group][:, some] = variance.reshape(k, -1)
        return out

    def at(self, curve: Array, times: Array, critical: float, interval: str) -> tuple[Array, ...]:
        if self.kept is not None and (self.estimator.population is None or self.fitted.hazard.noise is None):
            return self.kept.at(curve, times, critical, interval)
        (value, variance), known = np.full((2, len(times)), np.nan), np.flatnonzero(times <= self.ends[curve])
        cells = {group: known[own] for group, own in rows_by_code(curve[known] // self.per_group)}
        asked = {group: np.unique(times[own]) for group, own in cells.items()}
        for group, variances in self._variances_at(asked).items():
            own = cells[group]
            place = curve[own] % self.per_group, np.searchsorted(asked[group], times[own])
            value[own], variance[own] = self._values(group, asked[group])[place], variances[place]
        fractional = self.fitted.hazard.fractional
        if self.fitted.model.n_incidences:
            return value, variance, *incidence_limits(value, variance, critical, fractional)
        return survival_of(*_as_hazard(value, variance), critical, interval, fractional)

    def _moving(self, group: int) -> Array:
        """The times at which a group's curves may change, after 0 itself."""
        baseline, strata = self.fitted.hazard.baseline, np.unique(self.population.strata[group])
        moves = np.atleast_2d(np.diff(baseline.level, prepend=0.0)).any(axis=0) | (baseline.slope is not None)
        time = baseline.time[moves & np.isin(segment_index(baseline.bounds), strata)]
        return np.union1d(time[time <= self.ends[group * self.per_group]], 0.0)

    def _some(self, n: int, cells: float, most: float = np.inf) -> Array:
        return knots(n, int(min(max(cells, _FEWEST_TIMES), most)))

    @cached_property
    def steps(self) -> Steps:
        if self.kept is not None:
            return self.kept
        k, size, groups = self.per_group, self.population.size, range(len(self.population.z))
        passes = size if self._has_moments([0]) else size + float(rows_of(self.analysis).sample.frequency.sum())
        moving = [self._moving(group) for group in groups]
        cells = min(THRESHOLDS.cells_of_averaged_variances / passes, 4000 / len(groups))
        errors = [self._some(len(each), cells, _MOST_ERRORS) for each in moving]
        variances, curves = self._variances_at({g: moving[g][errors[g]] for g in groups}), []
        for group, times in enumerate(moving):
            some = self._some(len(times), THRESHOLDS.cells_of_averaged_values / size)
            for cause, values in enumerate(self._values(group, times[some])):
                outline = _one_curve(self.table, self.outlines[group * k + cause], self.ends[group * k])
                rank = np.searchsorted(times, outline.time, side="right") - 1
                value, variance = np.interp(rank, some, values), np.interp(rank, errors[group], variances[group][cause])
                curves.append(_filled(outline, value, variance))
        return join(curves)

    def _question(self, group: int, end: float, area: bool) -> Question:
        """Each cause's value at the end, or its area."""
        times, weights = np.array([end]), np.ones(1)
        if area and end > 0:
            times, weights = _quadrature(self._moving(group), end, self.fitted.hazard.baseline.slope is not None)
            some = self._some(len(times), THRESHOLDS.cells_of_averaged_values / self.population.size)
            place = np.interp(np.arange(len(times)), some, np.arange(len(some)))
            below, above = place.astype(int), place % 1 * weights
            shared = np.bincount(np.append(below, below + 1), np.append(weights - above, above))
            times, weights = times[some], shared[: len(some)].astype(float)
        return Question(times, np.tile(weights * (end > 0 or not area), (self.per_group, 1)), np.arange(self.per_group))

    def _measured(self, ends: Array, area: bool, record: Record) -> tuple[Array, dict[int, Average]]:
        k, value = self.per_group, np.full(len(ends), np.nan)
        groups = np.flatnonzero(ends[::k] <= self.ends[::k]).tolist()
        asked = {group: self._average(group, self._question(group, ends[group * k], area)) for group in groups}
        for group, each in asked.items():
            value[group * k : group * k + k] = each.value(self.fitted.predictions, self.analysis)
        return value - area * self.table.start * record.description.landmark, asked

    def measure(self, ends: Array, area: bool, record: Record) -> tuple[Array, Array]:
        (value, asked), variance = self._measured(ends, area, record), np.full(len(ends), np.nan)
        variance[~np.isnan(value)] = np.ravel(self._variances(list(asked.values()), record.rows, area=area))
        return value, variance

    def contrast(self, pairs: Array, ends: Array, area: bool, log: bool, record: Record) -> tuple[Array, Array]:
        (value, each), k = self._measured(ends, area, record), self.per_group
        value = np.where(value > 0, value, np.nan)[pairs] if log else value[pairs]
        slopes = np.nan_to_num(1 / value if log else np.ones(value.shape)) * [[1], [-1]]
        asked, variance = [], np.full(pairs.shape[1], np.nan)
        known = [own for own in blocks(pairs.shape[1], k) if set(pairs[:, own.start] // k) <= each.keys()]
        for own in known:
            groups = (pairs[:, own.start] // k).tolist()
            questions = [each[group].questions[0].scaled(by) for group, by in zip(groups, slopes[:, own], strict=True)]
            asked.append(Average(self.population, groups, questions))
        for own, found in zip(known, self._variances(asked, record.rows, area=area), strict=True):
            variance[own] = found
        difference = np.log(value[0] / value[1]) if log else value[0] - value[1]
        return difference, np.where(np.isnan(difference), np.nan, variance)

    def _of_times(self, curve: int, times: Array) -> Average:
        group, cause = divmod(curve, self.per_group)
        return self._average(group, Question(times, np.eye(len(times)), np.full(len(times), cause)))

    def _band_critical(self, curve: int, slots: Array, alpha: float, seed: int) -> float:
        size = int(np.clip(MOST_CELLS / self.population.size, 20, self._most_band_times))
        if self.fitted.hazard.noise is None:  # the rows will be asked, if there are any
            return 0.0 if self.analysis is not None else super()._band_critical(curve, slots, alpha, seed)
        asked = self._of_times(curve, self.steps.time[slots[band_grid(self.steps.variance[slots], size)]])
        return multiplier_critical(self._by_moments(asked, full=True), len(slots), alpha, seed)

    def _covariances(self, targets: list[list[Sum]], record: Record, *, correlation_only: bool = False) -> list[Array]:
        curves = [sums[0].segment * self.per_group + sums[0].path for sums in targets]
        times = [np.concatenate([each.times for each in sums]) for sums in targets]
        return by_rows(self.fitted, record.rows(), list(map(self._of_times, curves, times)), full=True)


def _as_hazard(survival: Array, variance: Array) -> tuple[Array, Array]:
    return -np.log(survival.clip(1e-300)), ratio(variance, survival**2)


def _outline(fitted: HazardEstimate[BaselineRegression], strata: Sequence[int], end: float) -> list[Steps]:
    """A curve without values for each cause, at the times at which someone in these strata leaves or enters."""
    baseline, k = fitted.hazard.baseline, fitted.model.n_incidences
    slots = np.flatnonzero(np.isin(segment_index(baseline.bounds), strata))
    times, counts = fitted.hazard.counts.pooled(baseline.time, baseline.bounds, slots)
    enters = (times > 0) & (fitted.hazard.counts.entries is not None or fitted.hazard.coarse is not None)
    occupied = (counts.n_leaving + counts.unknown > 0) | enters
    occupied[0] |= not occupied[times <= end].any()
    shown = np.flatnonzero(occupied)
    blank, counts = np.full(len(shown), np.nan), replace(counts, events=counts.events * (times <= end)).take(0, shown)
    own: dict[str, Any] = {"time": times[shown], "bounds": whole(len(shown)), "value": blank, "variance": blank}
    own["fractional"] = np.array([fitted.hazard.fractional])
    if not k:
        return [PredictedSteps(**own, counts=counts, hazard=blank)]
    events = [counts.events]
    if k > 1:  # about as many as each cause had
        rises = np.diff(baseline.level, prepend=0.0).clip(0) * fitted.hazard.counts.at_risk
        place = np.searchsorted(times, baseline.time[slots])
        events = [np.bincount(place, each[slots])[shown] * (times[shown] <= end) for each in rises]
    return [RiskSteps(**own, events=each, end=np.array([end])) for each in events]


def _one_curve(table: Any, curve: int, end: float) -> Steps:
    slots = np.arange(table.bounds[curve], table.bounds[curve + 1])
    slots = slots[table.time[slots] <= end]
    own: dict[str, Any] = {
        "time": table.time[slots],
        "bounds": whole(len(slots)),
        "fractional": table.fractional[[curve]],
    }
    if isinstance(table, RiskSteps):
        return replace(table, **own, events=table.events[slots], end=table.end[[curve]])
    return replace(table, **own, counts=table.counts.take(curve, slots))


def _filled(outline: Steps, value: Array, variance: Array) -> Steps:
    if not isinstance(outline, PredictedSteps):
        return replace(outline, value=value, variance=variance)
    hazard, variance = _as_hazard(value, variance)
    return replace(outline, value=value, variance=variance, hazard=hazard)


def _quadrature(knots: Array, end: float, curved: bool) -> tuple[Array, Array]:
    """The times and weights of Gauss-Legendre quadrature, between knots that start at 0."""
    edges, (nodes, shares) = np.append(knots[knots < end], end), leggauss(3 if curved else 1)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (nodes + 1) / 2).ravel(), (widths * shares / 2).ravel()
