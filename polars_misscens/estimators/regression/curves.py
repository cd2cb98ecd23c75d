"""Survival curves for profiles, from a regression. They share its coefficients, and so are dependent."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from ...core import CELLS_AT_ONCE, Array, Completed, blocks, rows_by_code, whole
from ...inference.analysis import Analysis, Record
from ...inference.bands import band_grid, multiplier_critical
from ...inference.baseline import Baseline, NoiseReader
from ...inference.curves import Curves, contrasted
from ...inference.intervals import limits
from ...inference.paths import Sum
from ...inference.steps import Steps, SurvivalSteps, join, of_increments
from .model import HazardModel, Predictor


def survival_of(hazard: Array, variance: Array, critical: float, interval: str, fractional: bool) -> tuple[Array, ...]:
    """S, Var log S and the confidence limits.

    A raw additive curve can lie above 1, where only confidence limits for log S exist.
    """
    if interval == "likelihood":
        raise ValueError('Curves from a regression have no `interval="likelihood"`. Use "log-log", "log" or "plain".')
    survival = np.exp(-hazard.clip(-700))
    lower, upper = limits(survival, variance, critical, interval, fractional)
    if (above := survival > 1).any():
        reach = critical * np.sqrt(variance[above])
        with np.errstate(over="ignore"):
            lower[above], upper[above] = survival[above] * np.exp(-reach), survival[above] * np.exp(reach)
    return survival, variance, lower, upper


def quadrature(knots: Array, end: float, curved: bool) -> tuple[Array, Array]:
    """The times and weights of Gauss-Legendre quadrature, between knots that start at 0."""
    edges, (nodes, shares) = np.append(knots[knots < end], end), leggauss(3 if curved else 1)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (nodes + 1) / 2).ravel(), (widths * shares / 2).ravel()


@dataclass(frozen=True, kw_only=True)
class PredictedSteps(SurvivalSteps):
    hazard: Array

    def cumulative_hazard(self) -> tuple[Array, Array]:
        return self.hazard, self.variance

    def limits(self, slots: Array | None, critical: float, interval: str) -> tuple[Array, ...]:
        hazard, variance = (
            each if slots is None else np.where(slots < 0, 0.0, each[slots]) for each in self.cumulative_hazard()
        )
        return survival_of(hazard, variance, critical, interval, bool(self.fractional[0]))[2:]


@dataclass(frozen=True)
class _Profile:
    """One profile's curve in one fit, as a path for `Sums`."""

    model: HazardModel
    coefficients: Array
    baseline: Baseline
    z: Array
    stratum: int
    monotone: bool
    influences: Callable[[Completed], tuple[Array, NoiseReader]] | None = None

    def locate(self, times: Array) -> tuple[Array, Array]:
        return self.baseline.locate(np.full(len(times), self.stratum), times)

    def at(self, segment: int, times: Array) -> Array:
        first, linear = self.baseline.bounds[self.stratum] if self.monotone else None, self.coefficients @ self.z
        return np.exp(-self.model.cumulative(self.baseline, linear, *self.locate(times), first)[0].clip(-700))

    def linearised(self, part: Sum) -> tuple[Array, Array, Array, Array]:
        """The slots, gaps, weights and gradient through which a sum depends on N and on β, with the sign reversed."""
        slots, gaps = self.locate(part.times)
        _, drift, reach = self.baseline.pieces(slots, gaps)
        weights = part.weights * self.at(0, part.times) * self.model.relative(self.coefficients @ self.z)
        return slots, gaps, weights, (drift + self.z * reach) @ weights

    def influence_on(self, part: Sum, rows: Completed) -> Array:
        assert self.influences is not None
        slots, gaps, weights, gradient = self.linearised(part)
        on_value, on_noise = self.influences(rows)
        return -on_noise(slots, gaps, weights[None, None])[0] - gradient @ on_value


@dataclass(frozen=True)
class Prediction:
    """A model and its profiles, as an estimator of their curves."""

    model: HazardModel
    start: Array  # the coefficients that a fit starts from
    profiles: Array  # standardised, (p, curves)
    strata: Array
    monotone: bool

    def profile(self, coefficients: Array, baseline: Baseline, curve: int) -> _Profile:
        z, stratum = self.profiles[:, [curve]], int(self.strata[curve])
        return _Profile(self.model, coefficients, baseline, z, stratum, self.monotone)

    def paths(self, analysis: Analysis) -> list[_Profile]:
        fit = self.model.fit(analysis, self.start, knots=True)
        influences = fit.readers()
        profiles = map(partial(self.profile, fit.value, fit.baseline()), range(len(self.strata)))
        return [replace(each, influences=influences) for each in profiles]

    def curves(self, analysis: Analysis) -> "PredictedCurves":
        estimate, hazard = self.model.estimate(analysis)
        predictor = Predictor(self.model, estimate, hazard or self.model.hazard(analysis, estimate))
        return PredictedCurves.of(predictor, self.profiles, self.strata, self.monotone)


@dataclass(frozen=True)
class PredictedCurves(Curves):
    """The curves of some profiles. Their `table` holds one of each stratum, and the rest are computed on demand."""

    estimator: Prediction
    predictor: Predictor

    @classmethod
    def of(cls, predictor: Predictor, profiles: Array, strata: Array, monotone: bool) -> "PredictedCurves":
        estimator = Prediction(predictor.model, predictor.estimate.value, profiles, strata, monotone)
        table = _steps(predictor, estimator, np.unique(strata, return_index=True)[1])
        return cls(estimator, table, len(strata), True, predictor)

    @cached_property
    def steps(self) -> Steps:
        return _steps(self.predictor, self.estimator, range(self.per_group))

    @cached_property
    def outline(self) -> Array:
        return np.unique(self.estimator.strata, return_inverse=True)[1]

    def parts(self) -> Iterator[Steps]:
        for own in blocks(self.per_group, CELLS_AT_ONCE // int(np.diff(self.table.bounds).max())):
            yield _steps(self.predictor, self.estimator, range(own.start, own.stop))

    def at(self, curve: Array, times: Array, critical: float, interval: str) -> tuple[Array, ...]:
        values, own = np.empty((2, len(times))), self.estimator
        for stratum, cells in rows_by_code(own.strata[curve]):
            (curves, row), (asked, column) = (np.unique(each[cells], return_inverse=True) for each in (curve, times))
            table = self.predictor.cumulative(own.profiles[:, curves], stratum, asked, own.monotone)
            values[:, cells] = [each[row, column] for each in table]
        return survival_of(values[0], values[1], critical, interval, self.predictor.hazard.fractional)

    def _profile(self, curve: int) -> _Profile:
        return self.estimator.profile(self.predictor.estimate.value, self.predictor.hazard.baseline, curve)

    def _quadrature(self, curve: int, end: float) -> tuple[Array, Array]:
        baseline, stratum = self.predictor.hazard.baseline, self.estimator.strata[curve]
        knots = baseline.time[baseline.bounds[stratum] : baseline.bounds[stratum + 1]]
        return quadrature(knots, end, baseline.slope is not None)

    def _jointly(self, curves: Array, ends: Array, area: bool, record: Record) -> tuple[Array, Array]:
        """For each column of `curves`, their values and their covariance; NaN for one that is past its end."""
        sums = [self._sum(curve, ends[curve], area) for curve in range(self.per_group)]
        value = np.full(len(sums), np.nan)
        for curve, part in enumerate(sums):
            if ends[curve] <= self.predictor.end(self.estimator.strata[curve]):
                value[curve] = self._profile(curve).at(0, part.times) @ part.weights
        covariance, asked = np.full((curves.shape[1], len(curves), len(curves)), np.nan), {}
        for index in np.flatnonzero(~np.isnan(value[curves]).any(axis=0)):
            target = [sums[curve] for curve in curves[:, index]]
            if (stored := self._from_moments(target)) is None:
                asked[index] = target
            else:
                covariance[index] = stored
        for index, each in zip(asked, self._covariances(list(asked.values()), record), strict=True):
            covariance[index] = each
        return value[curves], covariance.T

    def _from_moments(self, sums: list[Sum]) -> Array | None:
        """The covariance from the stored moments; None if it needs that of N between times, and so the rows."""
        estimate, hazard = self.predictor.estimate, self.predictor.hazard
        baseline, noise = hazard.baseline, hazard.moments
        linearised = [self._profile(part.path).linearised(part) for part in sums]
        slots, gaps, weights, gradients = zip(*linearised, strict=True)
        if all(len(np.unique(np.concatenate(each))) <= 1 for each in (slots, gaps)):
            totals = np.array([each.sum() for each in weights])
            own = noise.at(slots[0], gaps[0])[0][:1].sum() * np.outer(totals, totals)
        elif estimate.plug_in:
            by_slot = [np.bincount(a, b, len(baseline.time))[None] for a, b in zip(slots, weights, strict=True)]
            variance = noise.variance[None, None]
            own = np.array([[of_increments(a, variance, baseline.bounds, b).sum() for a in by_slot] for b in by_slot])
        else:
            return None
        cross = np.array([noise.at(a, b)[1] @ c for a, b, c in zip(slots, gaps, weights, strict=True)])
        return own + self._through_coefficients(np.array(gradients), cross)

    def _through_coefficients(self, gradients: Array, cross: Array) -> Array:
        return gradients @ self.predictor.estimate.covariance @ gradients.T + gradients @ cross.T + cross @ gradients.T

    def measure(self, ends: Array, area: bool, record: Record) -> tuple[Array, Array]:
        value, covariance = self._jointly(np.arange(self.per_group)[None], ends, area, record)
        return value[0], covariance[0, 0].clip(0)

    def contrast(self, pairs: Array, ends: Array, area: bool, log: bool, record: Record) -> tuple[Array, Array]:
        value, covariance = self._jointly(pairs, ends, area, record)
        return contrasted(value, covariance[[0, 1], [0, 1]], covariance[0, 1], log)

    def _band_critical(self, curve: int, slots: Array, alpha: float, seed: int) -> float:
        profile, hazard = self._profile(curve), self.predictor.hazard
        places = profile.locate(self.steps.time[slots[band_grid(self.steps.variance[slots])]])
        (_, drift, reach), (noise, cross) = hazard.baseline.pieces(*places), hazard.moments.at(*places)
        covariance = np.minimum.outer(noise, noise) + self._through_coefficients((drift + profile.z * reach).T, cross.T)
        return multiplier_critical(covariance, len(slots), alpha, seed)


def _steps(predictor: Predictor, own: Prediction, curves: Iterable[int]) -> PredictedSteps:
    def of(curve: int) -> PredictedSteps:
        fitted, slots = predictor.hazard, predictor.observed_slots(stratum := int(own.strata[curve]))
        [hazard], [variance] = predictor.at_knots(own.profiles[:, [curve]], stratum, slots, 0.0 * slots, own.monotone)
        own_steps: dict[str, Any] = {"value": np.exp(-hazard.clip(-700)), "variance": variance, "hazard": hazard}
        own_steps |= {"counts": fitted.counts.take(stratum, slots), "fractional": np.array([fitted.fractional])}
        return PredictedSteps(time=fitted.baseline.time[slots], bounds=whole(len(slots)), **own_steps)

    return join([of(curve) for curve in curves])
