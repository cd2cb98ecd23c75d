"""The variance of a curve that is estimated beside coefficients, as a regression's baseline hazard is."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core import Array, Completed, Deferred, Influence, RiskSets, search, segment_index
from .analysis import Analysis
from .engine import Estimate, Estimator, Fit, resampled
from .joint_noise import JointNoise
from .resampling import Pair
from .sandwich import MOST_REMOVED, Sandwich, once

# From some slots, the times since them, and weights of shape (sums, baselines, places), to an array (sums, rows).
NoiseReader = Callable[[Array, Array, Array], Array]


@dataclass(frozen=True)
class Baseline:
    """H₀ at each knot, and its slope from there to the next.

    Its error is a noise N(t) plus drift(t)ᵀ times the error of β. With a baseline for each cause, `level`
    and `drift` have a leading axis of causes.
    """

    time: Array
    bounds: Array
    level: Array
    drift: Array  # (p, slots)
    slope: Array | None = None  # this and the next three are None for a step function
    drift_slope: Array | None = None
    exposure: Array | None = None  # the time so far during which someone was at risk
    exposure_slope: Array | None = None

    def locate(self, stratum: Array, times: Array) -> tuple[Array, Array]:
        """The knot at or before each time, and the time since."""
        slots = search(self.time, self.bounds, stratum, times) - 1
        return slots, times - self.time[slots]

    def levels(self, slots: Array, gaps: Array) -> tuple[Array, Array]:
        """H₀, and what multiplies a profile in the derivative of its own hazard in β."""
        level = along(self.level, self.slope, slots, gaps)
        return level, level if self.exposure is None else along(self.exposure, self.exposure_slope, slots, gaps)

    def pieces(self, slots: Array, gaps: Array) -> tuple[Array, Array, Array]:
        """H₀, its derivative in β, and what multiplies a profile in the derivative of its own hazard."""
        level, reach = self.levels(slots, gaps)
        return level, along(self.drift, self.drift_slope, slots, gaps), reach


def along(level: Array, slope: Array | None, slots: Array, gaps: Array) -> Array:
    """A function that is linear between knots."""
    return level[..., slots] if slope is None else level[..., slots] + slope[..., slots] * gaps


@dataclass(frozen=True)
class Noise:
    """The part N of the baseline's estimation error that does not come through the coefficients."""

    variance: Deferred[Array] = Deferred()
    cross: Deferred[Array] = Deferred()  # its covariance with the coefficients, (p, slots)
    with_slope: Array | None = None  # for a noise that moves between knots: its covariance with its own slope,
    slope_variance: Array | None = None  # the variance of that slope,
    slope_cross: Array | None = None  # and the slope's covariance with the coefficients

    def total(self) -> Array:
        """The variance of the sum of the causes' noises, at every slot."""
        return self.variance.reshape(-1, self.variance.shape[-1]).sum(axis=0)

    def at(self, slots: Array, gaps: Array) -> tuple[Array, Array]:
        variance = self.variance[..., slots]
        if self.with_slope is not None and self.slope_variance is not None:
            variance = variance + gaps * (2 * self.with_slope[slots] + gaps * self.slope_variance[slots])
        return variance, along(self.cross, self.slope_cross, slots, gaps)


class BaselineFit(Fit):
    """Coefficients with a baseline, which needs risk sets with knots."""

    risk: RiskSets

    def baseline(self) -> Baseline:
        raise NotImplementedError

    def noise(self) -> tuple[Array, Array]:
        """The plug-in variance of N, and its covariance with the coefficients."""
        raise NotImplementedError

    def expected_noise(self, sandwich: Sandwich) -> tuple[JointNoise, Array] | None:
        """What the sandwich's expected noise adds to the moments of N and to the covariance of the coefficients.

        It is None unless that is less work than a pass over the rows for each of its terms.
        """
        return None

    def noise_influence(self, rows: Completed) -> tuple[Influence, Array | None]:
        """Each row's influence on N, and the basis that gives its influence on the slope of N."""
        raise NotImplementedError

    def noise_reader(self, rows: Completed) -> NoiseReader:
        """A function that gives each row's influence on weighted sums of N."""
        influence, slope_basis = self.noise_influence(rows)

        def of_sum(slots: Array, gaps: Array, weights: Array) -> Array:
            by_slot = influence.basis * self.risk.scatter(slots, weights)
            if slope_basis is not None:
                by_slot += slope_basis * self.risk.scatter(slots, weights * gaps)
            return influence.of_rows(by_slot)

        return lambda slots, gaps, weights: np.array([of_sum(slots, gaps, each) for [each] in weights])

    def readers(self) -> Callable[[Completed], tuple[Array, NoiseReader]]:
        """The `influence` and the `noise_reader`, worked out once for each set of rows."""
        return once(lambda rows: (self.influence(rows), self.noise_reader(rows)))


def noise_by_formula(fit: BaselineFit, estimate: Estimate, analysis: Analysis) -> Noise:
    """The moments of N, plug-in or robust as the covariance of the coefficients is."""
    return Noise(*fit.noise()) if estimate.plug_in else _robust_noise(fit, fit.sandwich(analysis), estimate.covariance)


def _robust_noise(fit: BaselineFit, sandwich: Sandwich, covariance: Array) -> Noise:
    noise_influence = once(fit.noise_influence)
    own, slope_basis = noise_influence(sandwich.rows)

    def of_curve(rows: Completed) -> Influence:
        return noise_influence(rows)[0]

    bases = np.array([own.basis] if slope_basis is None else [own.basis, slope_basis])
    cross = sandwich.against(of_curve, fit.influence, bases)
    if (missed := sandwich.missed_by_baseline) is not None:
        sandwich = replace(sandwich, noise=missed + (0 if sandwich.noise is None else sandwich.noise))
    products = sandwich.products(of_curve)
    variance = products.variance(own.basis)
    if sandwich.noise is not None:
        variance = reconciled(variance, cross[0], covariance)
    if slope_basis is None:
        return Noise(variance, cross[0])
    with_slope, of_slope = (products.covariance(each, slope_basis) for each in bases)
    return Noise(variance, cross[0], with_slope, of_slope, cross[1])


def reconciled(variance: Array, cross: Array, covariance: Array) -> Array:
    """The variance of N, raised where its separate corrections would give some profile no variance."""
    explained = (cross * (np.linalg.pinv(covariance, 1e-10, hermitian=True) @ cross)).sum(axis=0)
    return np.where(explained > variance, explained + (1 - MOST_REMOVED) * variance, variance)


def resampled_together(
    estimator: Estimator, analysis: Analysis, value: Array, whole: Baseline
) -> tuple[Estimate, Noise]:
    """The covariance of the coefficients and the moments of N, from one pass over the resamples."""
    moments = resampled(_Deviations(estimator, value, whole), analysis)
    covariance, own, cross = map(moments.covariance, range(3))
    of_slope = () if whole.slope is None else (own[0, 1], own[1, 1], cross[:, 1])
    return Estimate(value, covariance, plug_in=False), Noise(own[0, 0], cross[:, 0], *of_slope)


@dataclass(frozen=True)
class _Deviations:
    estimator: Estimator
    value: Array
    whole: Baseline

    def __call__(self, analysis: Analysis) -> list[Pair]:
        fit, whole = self.estimator(analysis), self.whole
        own, change = fit.baseline(), fit.value - self.value
        slots, gaps = own.locate(segment_index(whole.bounds), whole.time)
        noises = [along(own.level, own.slope, slots, gaps) - whole.level - change @ whole.drift]
        if whole.drift_slope is not None:
            noises.append(own.slope[slots] - whole.slope - change @ whole.drift_slope)
        noise = np.array(noises)
        return [(change, change), (noise, noise), (change[:, None], noise)]
