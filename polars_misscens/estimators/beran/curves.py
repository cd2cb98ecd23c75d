"""Conditional survival curves (Wang and Shen 2008).

Var log S(t | z) = Σ [ ΣK²e/(r(r − d)) + ΣK²v/(r − d)² ]

A profile has one window for its estimate. Where that was chosen for least error, a narrower one gives its confidence
limits.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ...core import UNKNOWN, Array, Completed, Counts, RiskSets, fatal_gaps, ratio, survivors_of, weighted
from ...inference.analysis import Analysis, Record
from ...inference.bands import equal_precision_critical
from ...inference.curves import Curves, contrasted
from ...inference.paths import Path, Pointwise, Sum, pointwise
from ...inference.sandwich import OfCurve, Products, Sandwich
from ...inference.steps import SurvivalSteps, join
from ..product_limit.curves import ProductLimit, ProductLimitSteps
from .bandwidth import shrunk_at_edges
from .smoothing import Neighbours, Smoothing, effective_size

_SLOTS_AT_ONCE = 2_000_000  # that are resampled together


class Window(ProductLimit):
    """The rows near one profile, and their curve."""

    def __init__(self, places: Array, rows: Completed, risk: RiskSets, kernel: Array, shared: "_Shared") -> None:
        super().__init__(rows, risk, kernel=kernel)
        self.places, self.rows, self.kernel, self.shared = places, rows, kernel, shared

    def own_paths(self) -> list[Path]:
        return self.paths(partial(_WindowPath, window=self))

    def own_steps(self, errors: list[Pointwise] | None) -> ProductLimitSteps:
        rows, inside, cluster = self.rows, self.kernel > 0, self.rows.sample.cluster
        counts = Counts.of(rows if inside.all() else replace(rows, counted=weighted(inside, rows.counted)), self.risk)
        steps = self.steps(counts, self.shared.fractional, errors)
        alone = cluster is not None and len(np.unique(cluster[inside])) < 2
        steps.blank(np.array([not self.totals.at_risk.any()]), alone)
        steps.end_at(fatal_gaps(rows.sample, product_limit=True)[0])
        return steps


@dataclass(frozen=True)
class _Shared:
    n_rows: int
    fractional: Array
    sandwich: Callable[[], Sandwich]


def _sandwich(analysis: Analysis) -> Sandwich:
    """The sandwich of a window, which is too small a part of the sample for `ipw` to gain from estimating ρ."""
    linearised = analysis.linearised
    if linearised.parameters is not None and not linearised.parameters.through_events:
        linearised = replace(linearised, parameters=None)
    return Sandwich.of(linearised)


@dataclass(frozen=True, kw_only=True)
class _WindowPath(Path):
    window: Window

    def sandwich(self, analysis: Analysis) -> Sandwich:
        return self.window.shared.sandwich()

    def products(self, analysis: Analysis, of_curve: OfCurve) -> Products:
        return self.sandwich(analysis).near(self.window.places, self.window.kernel).products(of_curve)

    def influence_on(self, part: Sum, rows: Completed) -> Array:
        window, out = self.window, np.zeros(len(rows.sample))
        out[window.places] = super().influence_on(part, rows.restricted(window.places)) * window.kernel
        return out

    def loadings(self, part: Sum) -> Array:
        """A vector whose inner products with its like are plug-in covariances."""
        window, out = self.window, np.zeros((2, self.window.shared.n_rows))
        risk, totals, rows = window.risk, window.totals, window.rows
        survivors = survivors_of(totals.at_risk, totals.stable_events)
        later = risk.remaining(self.by_slot(part) * self.value)
        of_events = np.sqrt(rows.stable_events) * risk.of_rows(ratio(later, np.sqrt(totals.at_risk * survivors)))
        out[0, window.places] = window.kernel * of_events
        if rows.extra is not None:
            out[1, window.places] = window.kernel * np.sqrt(rows.extra.clip(0)) * risk.of_rows(ratio(later, survivors))
        return out.ravel()


@dataclass(frozen=True, kw_only=True)
class UndersmoothedSteps(ProductLimitSteps):
    narrow: ProductLimitSteps  # on the same slots
    shows_narrow: bool  # a file of format 4 or earlier keeps the standard errors that it was saved with

    def limits(self, slots: Array | None, critical: float, interval: str) -> tuple[Array, ...]:
        """The narrow window's confidence limits, widened to the estimate, or with few rows to the wide one's."""
        value = self.values(slots)[0]
        narrow: SurvivalSteps = self.narrow
        lower, upper = super().limits(slots, critical, interval)
        low, high = narrow.limits(slots, critical, interval)
        at_risk = narrow.counts.at_risk if slots is None else narrow.counts.at_risk[slots]
        mute = ~(narrow.values(slots)[1] > 0) | np.isnan(low) | (at_risk == 0)
        low, high = np.fmin(low, np.where(mute, lower, value)), np.fmax(high, np.where(mute, upper, value))
        return np.where(np.isnan(lower), np.nan, low), np.where(np.isnan(upper), np.nan, high)

    def shown(self, slots: Array | None) -> tuple[Array, Array]:
        value, variance = self.values(slots)
        narrow = np.nan_to_num(ratio(self.narrow.value_variance(slots), value**2))
        return value, np.maximum(variance, narrow * self.shows_narrow)

    def measure(self, ends: Array, area: bool) -> tuple[Array, Array]:
        value, variance = super().measure(ends, area)
        return value, np.maximum(variance, np.nan_to_num(self.narrow.measure(ends, area)[1]))

    def band_critical(self, slots: Array, alpha: float, seed: int) -> float:
        growth = max(self.variance[slots[-1]] / self.variance[slots[0]], self.narrow.variance_growth(slots))
        return equal_precision_critical(growth, alpha)


@dataclass(frozen=True)
class Beran:
    smoothing: Smoothing
    undersmooth: bool  # confidence limits come from a narrower window, where the smoothing bias is small
    narrow: Array | None  # its bandwidth; None for half the estimate's, with the estimate's own e
    profiles: Array
    shows_narrow: bool = True

    @property
    def for_limits(self) -> Smoothing | None:
        if not self.undersmooth:
            return None
        return self.smoothing.times(0.5) if self.narrow is None else replace(self.smoothing, bandwidth=self.narrow)

    def _windows(self, analysis: Analysis) -> Iterator[list[Window]]:
        """For each profile, the window of its estimate and then perhaps that of its confidence intervals."""
        design, narrow = analysis.sample.z, self.for_limits
        neighbours = Neighbours(design, self.smoothing)
        shared = _Shared(len(analysis.sample), analysis.fractional(), cache(partial(_sandwich, analysis)))
        # An imputed e borrows from beyond the window, and would bring back the bias that narrowing it removes.
        borrows = self.narrow is not None and analysis.recipe.method in ("imputed", "smoothed", "imputed_ipw")
        for profile in self.profiles.T:
            places, kernel = neighbours.of(profile)
            if len(places) == 0:  # a row of no weight keeps every array in shape
                places, kernel = np.zeros(1, dtype=np.intp), np.zeros(1)
            rows = analysis.completed.restricted(places)
            windows = [Window(places, rows, RiskSets.of(rows.sample), kernel, shared)]
            if narrow is not None:
                near = design.take(places, axis=1)
                weights = narrow.weights(near, profile) * (kernel > 0)
                if self.narrow is not None:
                    shrunk = shrunk_at_edges(narrow, rows.sample, near - profile[:, None], weights)
                    weights = shrunk.weights(near, profile) * (kernel > 0)
                rows = analysis.efficient.restricted(places) if borrows else rows
                weights = ratio(weights, weights.max(keepdims=True))
                windows.append(Window(places, rows, windows[0].risk, weights, shared))
            yield windows

    def paths(self, analysis: Analysis) -> list[Path]:
        """The curves that confidence limits and tests rest on."""
        return [windows[-1].own_paths()[0] for windows in self._windows(analysis)]

    def _all_paths(self, analysis: Analysis) -> list[Path]:
        return _paths_of(self._windows(analysis))

    def each(self, analysis: Analysis) -> Iterator[tuple[ProductLimitSteps, float]]:
        """Each profile's curve and effective size. Several share a pass over the resamples."""
        batch: list[list[Window]] = []
        for stop, windows in enumerate(self._windows(analysis), 1):
            batch.append(windows)
            has_room = analysis.cov.resamples and sum(len(each[0].risk) for each in batch) < _SLOTS_AT_ONCE
            if has_room and stop < self.profiles.shape[1]:
                continue
            some = replace(self, profiles=self.profiles[:, stop - len(batch) : stop])
            errors = pointwise(some._all_paths, analysis, partial(_paths_of, batch))
            for own in batch:
                wide, *narrow = (each.own_steps(errors and [errors.pop(0), errors.pop(0)]) for each in own)
                steps = wide
                if narrow:
                    widened = self._widened(narrow[0], own[1])
                    steps = UndersmoothedSteps(**vars(wide), narrow=widened, shows_narrow=self.shows_narrow)
                yield steps, effective_size(own[0].kernel, own[0].rows.sample)
            batch = []

    def _widened(self, steps: ProductLimitSteps, window: Window) -> ProductLimitSteps:
        """Widen the variance about as Student's t would, since a narrow window may hold only a few known outcomes."""
        n_known = effective_size(window.kernel * (window.rows.sample.state != UNKNOWN), window.rows.sample)
        factor = 1.0 if self.narrow is None else 1 + 3 / max(n_known, 3)
        area = steps.area and Pointwise(*(each * factor for each in vars(steps.area).values()))
        return replace(steps, variance=steps.variance * factor, area=area)

    def curves(self, analysis: Analysis) -> "ConditionalCurves":
        steps, sizes = zip(*self.each(analysis), strict=True)
        return ConditionalCurves(self, join(steps), len(sizes), True, np.array(sizes))


def _paths_of(profiles: Iterable[list[Window]]) -> list[Path]:
    """The paths of some windows, with NaN for an empty one."""
    paths = ((path, window.kernel.any()) for windows in profiles for window in windows for path in window.own_paths())
    return [path if exists else replace(path, value=path.value * np.nan) for path, exists in paths]


@dataclass(frozen=True)
class ConditionalCurves(Curves):
    estimator: Beran
    sizes: Array

    def contrast(self, pairs: Array, ends: Array, area: bool, log: bool, record: Record) -> tuple[Array, Array]:
        """Where the narrow windows differ from the wide by more than chance, the excess counts as squared bias."""
        (value, variance), steps = super().contrast(pairs, ends, area, log, record), self.steps
        if self.estimator.narrow is None or not isinstance(steps, UndersmoothedSteps):
            return value, variance
        measures = (ProductLimitSteps.measure(each, ends, area) for each in (steps, steps.narrow))
        wide, narrow = (contrasted(values[pairs], variances[pairs], 0.0, log) for values, variances in measures)
        excess = (narrow[0] - wide[0]) ** 2 - (narrow[1] - wide[1]).clip(0)
        return value, variance + np.nan_to_num(excess).clip(0)
