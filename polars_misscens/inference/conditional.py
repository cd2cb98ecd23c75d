"""Conditional survival curves (Wang and Shen 2008), with the errors that were asked for.

Var log S(t | z) = Σ [ ΣK²e/(r(r − d)) + ΣK²v/(r − d)² ]
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..core.arrays import Array, bounds_from, ratio, segments, weighted
from ..core.ordering import distinct_rows
from ..core.risk_sets import Counts, RiskSets
from ..core.sample import UNKNOWN, Completed
from ..estimators.beran import Neighbours, Smoothing, effective_size
from ..estimators.product_limit import Totals, cumulative_hazard, log_variance, survival, survivors_of
from .analysis import Analysis
from .bandwidth import shrunk_at_edges
from .curve import Curve, join
from .curve_errors import (
    CURVE_PAIRS,
    Reference,
    hazard_influence,
    resampled_moments,
    with_influence_errors,
    with_moments,
)
from .replicates import resample
from .sandwich import Sandwich
from .source import Rows, StepCurves

_EXACT_PROFILES = 1000
_NODES_PER_BANDWIDTH = (32, 12, 5)  # with one, two and three continuous covariates
_SLOTS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Window:
    """The rows near one profile: completed and weighted for the estimate, and then perhaps for its limits."""

    rows: Array
    risk: RiskSets
    views: list[tuple[Completed, Array]]


class Windows:
    def __init__(self, analysis: Analysis, fit: "ConditionalFit") -> None:
        assert analysis.sample.design is not None
        self.design, self.completed = analysis.sample.design, analysis.completed
        self.neighbours, self.narrow = Neighbours(self.design, fit.smoothing), fit.for_limits
        self.shrinks = fit.narrow is not None
        # An imputed e borrows from beyond the window, and would bring back the bias that narrowing it removes.
        borrows = analysis.recipe.method in ("imputed", "smoothed", "imputed_ipw")
        self.unbiased = analysis.efficient if borrows and fit.undersmooth and fit.narrow is not None else None

    def at(self, profile: Array) -> Window:
        rows, kernel = self.neighbours.of(profile)
        if len(rows) == 0:  # a row of no weight keeps every array in shape
            rows, kernel = np.zeros(1, dtype=np.intp), np.zeros(1)
        completed = self.completed.restricted(rows)
        views = [(completed, kernel)]
        if self.narrow is not None:
            design = self.design.take(rows, axis=1)
            narrow = self.narrow.weights(design, profile) * (kernel > 0)
            if self.shrinks:
                shrunk = shrunk_at_edges(self.narrow, completed.sample, design - profile[:, None], narrow)
                narrow = shrunk.weights(design, profile) * (kernel > 0)
            unbiased = completed if self.unbiased is None else self.unbiased.restricted(rows)
            views.append((unbiased, ratio(narrow, narrow.max(keepdims=True))))
        return Window(rows, RiskSets.of(completed.sample), views)


def _sandwich(analysis: Analysis) -> Sandwich:
    """A window is too small a part of the sample for `ipw` to gain from the estimation of ρ."""
    linearised = analysis.linearised
    if linearised.parameters is not None and not linearised.parameters.through_events:
        linearised = replace(linearised, parameters=None)
    return Sandwich.of(linearised)


def _curve(window: Window, completed: Completed, kernel: Array, sandwich: Sandwich | None, fractional: Array) -> Curve:
    risk = window.risk
    totals = Totals.of(completed, risk, kernel)
    inside = kernel > 0
    counts = Counts.of(
        completed if inside.all() else replace(completed, counted=weighted(inside, completed.counted)), risk
    )
    estimate, variance = survival(totals, risk.bounds), log_variance(totals, risk.bounds)
    curve = Curve(risk.time, risk.bounds, estimate, variance, counts, totals, fractional=fractional)
    if sandwich is not None:
        curve = with_influence_errors(curve, risk, sandwich.near(window.rows, kernel).products)
        if completed.sample.cluster is not None and len(np.unique(completed.sample.cluster[inside])) < 2:
            curve.log_variance[:] = np.nan
    curve.blank(np.array([not totals.at_risk.any()]))
    return curve


@dataclass(frozen=True)
class _Deviation:
    fit: "ConditionalFit"
    profiles: Array
    references: list[list[Reference]]

    def __call__(self, analysis: Analysis) -> dict[str, Array]:
        windows, parts = Windows(analysis, self.fit), []
        for profile, references in zip(self.profiles.T, self.references, strict=True):
            window = windows.at(profile)
            for (completed, kernel), reference in zip(window.views, references, strict=True):
                totals, bounds = Totals.of(completed, window.risk, kernel), window.risk.bounds
                part = reference.deviations(
                    window.risk.time, survival(totals, bounds), cumulative_hazard(totals, bounds)
                )
                # A window that this resample empties says nothing, and must not count as a curve with no events.
                parts.append({name: np.nan_to_num(values) * kernel.any() for name, values in part.items()})
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


@dataclass(frozen=True)
class ConditionalFit:
    smoothing: Smoothing
    undersmooth: bool  # limits come from a narrower window, where the smoothing bias is small
    narrow: Array | None = None  # its bandwidth; None for half the estimate's, with the estimate's own e

    @property
    def for_limits(self) -> Smoothing | None:
        if not self.undersmooth:
            return None
        return self.smoothing.times(0.5) if self.narrow is None else replace(self.smoothing, bandwidth=self.narrow)

    def curves(self, analysis: Analysis, profiles: Array) -> Iterator[tuple[Curve, float]]:
        """Each profile's curve and effective size."""
        windows, fractional = Windows(analysis, self), analysis.fractional()
        sandwich = _sandwich(analysis) if analysis.errors.cov_type == "robust" else None
        batch: list[list[Curve]] = []
        sizes: list[list[float]] = []
        for index, profile in enumerate(profiles.T):
            window = windows.at(profile)
            batch.append([_curve(window, *view, sandwich, fractional) for view in window.views])
            (completed, kernel), narrowest = window.views[0], window.views[-1][1]
            known = narrowest * (completed.sample.state != UNKNOWN)
            sizes.append([effective_size(each, completed.sample) for each in (kernel, known)])
            if analysis.errors.resamples:
                if index + 1 < profiles.shape[1] and sum(len(each[0].time) for each in batch) < _SLOTS_AT_ONCE:
                    continue
                batch = self._resampled(analysis, profiles[:, index + 1 - len(batch) : index + 1], batch)
            for (curve, *narrow), (size, n_known) in zip(batch, sizes, strict=True):
                yield replace(curve, companion=self._widened(narrow[0], n_known) if narrow else None), size
            batch, sizes = [], []

    def _widened(self, companion: Curve, n_known: float) -> Curve:
        """A narrow window may hold a handful of known outcomes. This widens its limits about as Student's t would."""
        factor = 1.0 if self.narrow is None else 1 + 3 / max(n_known, 3)
        area = None if companion.area is None else companion.area * factor
        return replace(companion, log_variance=companion.log_variance * factor, area=area)

    def _resampled(self, analysis: Analysis, profiles: Array, batch: list[list[Curve]]) -> list[list[Curve]]:
        references = [[Reference.of(curve) for curve in curves] for curves in batch]
        statistic = _Deviation(self, profiles, references)
        [moments] = resample([(analysis.sample, statistic)], CURVE_PAIRS, analysis)
        bounds = bounds_from([len(curve.time) for curves in batch for curve in curves])
        errors = iter([resampled_moments(moments, bounds[-1])[:, own] for own in segments(bounds)])
        return [[with_moments(curve, (own := next(errors))[:3], own[3]) for curve in curves] for curves in batch]

    def predict(
        self, analysis: Analysis, profiles: Array, times: Array, critical: float, interval: str
    ) -> tuple[Callable[[slice], Array], Array]:
        """What gives S, Var log S and the limits for some profiles, of shape (4, profiles, times); and the sizes.

        Beyond a thousand distinct profiles they are interpolated from a fine grid, which keeps the cost linear.
        """

        def exactly(points: Array) -> tuple[Array, Array]:
            values, sizes = np.empty((4, points.shape[1], len(times))), np.empty(points.shape[1])
            for index, (curve, sizes[index]) in enumerate(self.curves(analysis, points)):
                values[:, index] = StepCurves(curve).at(np.zeros(len(times), dtype=np.intp), times, critical, interval)
            return values, sizes

        which, examples = distinct_rows(list(profiles))
        points = profiles[:, examples]
        grid = (
            self._grid(analysis, points) if len(examples) > _EXACT_PROFILES and len(self.smoothing.continuous) else None
        )
        if grid is None:
            values, sizes = exactly(points)
            return lambda rows: values[:, which[rows]], sizes[which]
        nodes, corners, shares = grid
        values, sizes = exactly(nodes)
        filled, exists = np.nan_to_num(values), ~np.isnan(values)

        def interpolated(rows: slice) -> Array:
            sums, present = np.zeros((2, 4, len(which[rows]), len(times)))
            for corner, share in zip(corners[:, which[rows]], shares[:, which[rows], None], strict=True):
                sums += filled[:, corner] * share
                present += exists[:, corner] * share
            out = np.where(present >= 0.5, ratio(sums, present), np.nan)
            out[2], out[3] = np.minimum(out[2], out[0]), np.maximum(out[3], out[0])
            return out

        return interpolated, (sizes[corners] * shares).sum(axis=0)[which]

    def estimates(self, analysis: Analysis, profiles: Array, times: Array) -> Array:
        """S alone, of shape (profiles, times), at no cost for errors."""
        plain = replace(analysis, errors=replace(analysis.errors, cov_type="plugin"))
        return replace(self, undersmooth=False).predict(plain, profiles, times, 1.0, "plain")[0](slice(None))[0]

    def _grid(self, analysis: Analysis, points: Array) -> tuple[Array, Array, Array] | None:
        """The nodes around the points, and each point's corners and their shares. None if that saves nothing."""
        assert analysis.sample.design is not None
        axes = self.smoothing.continuous
        observed = analysis.sample.design[axes]
        spacing = np.minimum(self.smoothing.bandwidth[axes], np.ptp(observed, axis=1).clip(1e-300))[:, None]
        spacing, origin = spacing / _NODES_PER_BANDWIDTH[len(axes) - 1], observed.min(axis=1, keepdims=True)
        below, beyond = np.divmod((points[axes] - origin) / spacing, 1)
        ups = np.array(list(product((0, 1), repeat=len(axes))))[:, :, None]
        nodes = np.tile(points, len(ups))
        nodes[axes] = np.hstack(list(origin + (below + ups) * spacing))
        corners, examples = distinct_rows(list(nodes))
        if len(examples) >= points.shape[1]:
            return None
        return nodes[:, examples], corners.reshape(len(ups), -1), np.where(ups, beyond, 1 - beyond).prod(axis=1)


@dataclass(frozen=True)
class ConditionalCurves(StepCurves):
    fit: ConditionalFit
    profiles: Array
    sizes: Array

    @classmethod
    def of(cls, analysis: Analysis, fit: ConditionalFit, profiles: Array) -> "ConditionalCurves":
        curves, sizes = zip(*fit.curves(analysis, profiles), strict=True)
        return cls(join(curves), fit, profiles, np.array(sizes))

    def refit(self, analysis: Analysis) -> "ConditionalCurves":
        return self.of(analysis, self.fit, self.profiles)

    def contrasts(self, at: float | None, tau: float | None, rows: Rows) -> tuple[Array, Array]:
        """Where the narrow windows differ from the wide by more than chance, the excess counts as squared bias."""
        difference, variance = super().contrasts(at, tau, rows)
        if self.fit.narrow is None or self.curve.companion is None:
            return difference, variance
        wide, narrow = (
            StepCurves(each).contrasts(at, tau, rows)
            for each in (replace(self.curve, companion=None), self.curve.companion)
        )
        excess = (narrow[0] - wide[0]) ** 2 - (narrow[1] - wide[1]).clip(0)
        return difference, variance + np.nan_to_num(excess).clip(0)

    def loadings(self, rows: Rows) -> Callable[[int, Array], Array]:
        analysis, bounds = rows(), self.curve.bounds
        windows = Windows(analysis, self.fit)
        sandwich = None if analysis.errors.cov_type == "plugin" else _sandwich(analysis)

        def of_curve(segment: int, weights: Array) -> Array:
            window, weights = windows.at(self.profiles[:, segment]), weights[bounds[segment] : bounds[segment + 1]]
            risk, (near, kernel) = window.risk, window.views[-1]
            totals = Totals.of(near, risk, kernel)

            def of_rows(completed: Completed) -> Array:
                own, out = completed.restricted(window.rows), np.zeros(len(analysis.sample))
                influence = hazard_influence(risk, totals, own, log_survival=True)
                out[window.rows] = influence.of_rows(influence.basis * weights) * kernel
                return out

            if sandwich is not None:
                return sandwich.loadings(of_rows)
            out = np.zeros((2, len(analysis.sample)))
            survivors, later = survivors_of(totals.at_risk, totals.stable_events), risk.remaining(weights)
            out[0, window.rows] = (
                kernel * np.sqrt(near.stable_events) * risk.of_rows(ratio(later, np.sqrt(totals.at_risk * survivors)))
            )
            if near.extra is not None:
                out[1, window.rows] = kernel * np.sqrt(near.extra.clip(0)) * risk.of_rows(ratio(later, survivors))
            return out.ravel()

        return of_curve
