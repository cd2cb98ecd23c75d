"""Survival curves for profiles, from a regression. They share the coefficients, and so their errors."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ..core.arrays import CELLS_AT_ONCE, Array, blocks, previous, running
from ..core.influence import Influence
from ..core.ordering import rows_by_code
from ..core.risk_sets import Counts
from ..core.sample import Completed
from ..estimators.regression.prediction import Predictor
from .analysis import Analysis
from .bands import multiplier_critical
from .curve import Curve, join
from .intervals import limits
from .sandwich import Sandwich, once
from .source import Rows, Source


def survival_of(hazard: Array, variance: Array, critical: float, interval: str, fractional: bool) -> tuple[Array, ...]:
    """S, Var log S and the limits. A raw additive curve can lie above 1, where only limits for log S exist."""
    if interval == "likelihood":
        raise ValueError('Curves from a regression have no `interval="likelihood"`. Use "log-log", "log" or "plain".')
    survival = np.exp(-hazard.clip(-700))
    lower, upper = limits(survival, variance, critical, interval, fractional)
    if (above := survival > 1).any():
        reach = critical * np.sqrt(variance[above])
        with np.errstate(over="ignore"):
            lower[above], upper[above] = survival[above] * np.exp(-reach), survival[above] * np.exp(reach)
    return survival, variance, lower, upper


@dataclass(frozen=True)
class _Functional:
    """A weighted sum of the errors of H: on the baseline's noise at some knots, and on the coefficients."""

    slots: Array
    gaps: Array
    weights: Array
    gradient: Array

    def less(self, other: "_Functional") -> "_Functional":
        weights = np.append(self.weights, -other.weights)
        return _Functional(
            np.append(self.slots, other.slots),
            np.append(self.gaps, other.gaps),
            weights,
            self.gradient - other.gradient,
        )


@dataclass(frozen=True)
class PredictedCurves(Source):
    predictor: Predictor
    profiles: Array  # standardised, (p, curves)
    strata: Array
    monotone: bool

    def _curves(self, indices: Iterable[int]) -> Curve:
        return join(
            [_curve(self.predictor, self.profiles[:, [i]], int(self.strata[i]), self.monotone) for i in indices]
        )

    @cached_property
    def curve(self) -> Curve:  # type: ignore[override]
        """Every profile at every time, which is built only for what needs it all."""
        return self._curves(range(len(self.strata)))

    @cached_property
    def outline(self) -> tuple[Curve, Array]:
        _, examples, which = np.unique(self.strata, return_index=True, return_inverse=True)
        return self._curves(examples), which

    def parts(self) -> Iterator["PredictedCurves"]:
        for own in blocks(len(self.strata), CELLS_AT_ONCE // int(np.diff(self.predictor.hazard.baseline.bounds).max())):
            yield replace(self, profiles=self.profiles[:, own], strata=self.strata[own])

    def refit(self, analysis: Analysis) -> "PredictedCurves":
        estimate, hazard = (model := self.predictor.model).estimate(analysis)
        return replace(self, predictor=Predictor(model, estimate, hazard or model.hazard(analysis, estimate)))

    def _cumulative(self, index: int, times: Array) -> tuple[Array, Array]:
        hazard, variance = self.predictor.cumulative(
            self.profiles[:, [index]], int(self.strata[index]), times, self.monotone
        )
        return hazard[0], variance[0]

    def at(self, segment: Array, times: Array, critical: float, interval: str) -> tuple[Array, ...]:
        values = np.empty((2, len(times)))
        for stratum, cells in rows_by_code(self.strata[segment]):
            (curves, row), (asked, column) = (np.unique(each[cells], return_inverse=True) for each in (segment, times))
            table = self.predictor.cumulative(self.profiles[:, curves], stratum, asked, self.monotone)
            values[:, cells] = [each[row, column] for each in table]
        return survival_of(values[0], values[1], critical, interval, self.predictor.hazard.fractional)

    def limits(self, slots: Array | None, critical: float, interval: str) -> tuple[Array, ...]:
        hazard, variance = (each if slots is None else each[slots] for each in self.curve.cumulative_hazard())
        return survival_of(hazard, variance, critical, interval, self.predictor.hazard.fractional)[2:]

    def band_critical(self, segment: int, slots: Array, alpha: float, seed: int) -> float:
        predictor, profile = self.predictor, self.profiles[:, [segment]]
        knots, gaps = predictor.hazard.baseline.locate(
            np.full(len(slots), self.strata[segment]), self.curve.time[slots]
        )

        def covariance(chosen: Array) -> Array:
            _, drift, reach = predictor.hazard.baseline.pieces(knots[chosen], gaps[chosen])
            noise, cross = predictor.hazard.noise.at(knots[chosen], gaps[chosen])
            gradient = drift + profile * reach
            shared = gradient.T @ cross
            return (
                np.minimum.outer(noise, noise)
                + gradient.T @ predictor.estimate.covariance @ gradient
                + shared
                + shared.T
            )

        return multiplier_critical(covariance, self.curve.log_variance[slots], alpha, seed)

    def _functional(self, index: int, at: float | None, tau: float | None) -> tuple[float, _Functional]:
        """Survival at a time, or the restricted mean by Gaussian quadrature between the knots."""
        predictor, stratum = self.predictor, int(self.strata[index])
        baseline = predictor.hazard.baseline
        times, widths = np.array([at]), np.ones(1)
        if tau is not None:
            knots = baseline.time[baseline.bounds[stratum] : baseline.bounds[stratum + 1]]
            edges = np.append(knots[knots < tau], tau)
            nodes, shares = np.polynomial.legendre.leggauss(3 if baseline.slope is not None else 1)
            times = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
            widths = (np.diff(edges)[:, None] * shares / 2).ravel()
        areas = np.exp(-self._cumulative(index, times)[0].clip(-700)) * widths
        slots, gaps = baseline.locate(np.full(len(times), stratum), times)
        _, drift, reach = predictor.hazard.baseline.pieces(slots, gaps)
        weights = np.nan_to_num(areas) * predictor.model.relative(predictor.estimate.value @ self.profiles[:, [index]])
        value = np.nan if tau is not None and tau > predictor.end(stratum) else float(areas.sum())
        return value, _Functional(slots, gaps, weights, (drift + self.profiles[:, [index]] * reach) @ weights)

    def _variance(self, rows: Rows) -> Callable[[_Functional], float]:
        estimate, hazard = self.predictor.estimate, self.predictor.hazard
        bounds = hazard.baseline.bounds

        @cache
        def influences() -> tuple[Sandwich, Callable[[Completed], tuple[Array, Influence, Array | None]]]:
            fit = self.predictor.model.fit(rows(), estimate.value, knots=True)
            return Sandwich.of(rows().linearised), once(lambda each: (fit.influence(each), *fit.noise_influence(each)))

        def variance(f: _Functional) -> float:
            noise, cross = hazard.noise.at(f.slots, f.gaps)
            of_coefficients = f.gradient @ (estimate.covariance @ f.gradient + 2 * cross @ f.weights)
            if len(np.unique(f.slots)) <= 1 and len(np.unique(f.gaps)) <= 1:
                return float(noise[:1].sum() * f.weights.sum() ** 2 + of_coefficients)
            by_slot, by_slope = (np.bincount(f.slots, each, bounds[-1]) for each in (f.weights, f.weights * f.gaps))
            if estimate.plug_in:
                steps = hazard.noise.variance - previous(hazard.noise.variance, bounds, 0.0)
                return float(running(np.add, by_slot, bounds, reverse=True) ** 2 @ steps + of_coefficients)
            # The noise at two times is then correlated in a way that only the rows can tell.
            sandwich, parts = influences()

            def of_rows(completed: Completed) -> Array:
                on_coefficients, influence, slope_basis = parts(completed)
                weights = influence.basis * by_slot + (0.0 if slope_basis is None else slope_basis * by_slope)
                return influence.of_rows(weights) + f.gradient @ on_coefficients

            return sandwich.covariance(of_rows).item()

        return variance

    def restricted_mean(self, tau: float, rows: Rows) -> tuple[Array, Array]:
        values, functionals = zip(
            *(self._functional(index, None, tau) for index in range(len(self.strata))), strict=True
        )
        variances = np.array(list(map(self._variance(rows), functionals)))
        return np.array(values), np.where(np.isnan(values), np.nan, variances.clip(0))

    def contrasts(self, at: float | None, tau: float | None, rows: Rows) -> tuple[Array, Array]:
        values, functionals = zip(*(self._functional(index, at, tau) for index in range(len(self.strata))), strict=True)
        variance, differences = self._variance(rows), np.array(values[1:]) - values[0]
        variances = np.array([variance(each.less(functionals[0])) for each in functionals[1:]])
        return differences, np.where(np.isnan(differences), np.nan, variances.clip(0))


def _curve(predictor: Predictor, profile: Array, stratum: int, monotone: bool) -> Curve:
    baseline, counts = predictor.hazard.baseline, predictor.hazard.counts
    slots = predictor.observed_slots(stratum)
    hazard, variance = (each[0] for each in predictor.at_knots(profile, stratum, slots, np.zeros(len(slots)), monotone))
    entries = None
    if counts.entries is not None:
        entry, bounds, waiting = counts.entries
        own = slice(bounds[stratum], bounds[stratum + 1])
        entries = entry[own], np.array([0, own.stop - own.start]), waiting[own]
    assert counts.leaving is not None
    own_counts = Counts(
        counts.at_risk[slots], counts.events[slots], counts.unknown[slots], counts.leaving[slots], entries
    )
    survival = np.exp(-hazard.clip(-700))
    return Curve(
        baseline.time[slots], np.array([0, len(slots)]), survival, variance, own_counts, None, hazard, variance
    )
