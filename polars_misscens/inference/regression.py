"""A regression's coefficients and baseline, with the errors that were asked for."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, segment_index
from ..core.influence import Influence
from ..core.risk_sets import Counts
from ..core.sample import Completed
from ..errors import DataError
from ..estimators.additive import AdditiveFit
from ..estimators.cox.likelihood import fit_cox
from ..estimators.linear import Baseline, Regression, along
from .analysis import Analysis
from .replicates import resample
from .sandwich import MOST_REMOVED, Sandwich, once


@dataclass(frozen=True)
class Specification:
    """Which regression, and how its covariates were standardised."""

    additive: bool
    centre: Array
    scale: Array
    tau: float = np.inf
    ties: str = "efron"

    def fit(self, completed: Completed, start: Array | None = None, *, knots: bool = False) -> Regression:
        if self.additive:
            return AdditiveFit(completed, self.tau, knots=knots)
        return fit_cox(completed, self.ties, start, knots=knots)

    def standardise(self, design: Array) -> Array:
        return (design - self.centre[:, None]) / self.scale[:, None]


@dataclass(frozen=True)
class Noise:
    """The part of the baseline's error that does not come through the coefficients."""

    variance: Array
    cross: Array  # its covariance with the coefficients, (p, slots)
    with_slope: Array | None = None  # for a noise that moves between knots: its covariance with its own slope,
    slope_variance: Array | None = None  # the variance of that slope,
    slope_cross: Array | None = None  # and the slope's covariance with the coefficients

    def at(self, slots: Array, gaps: Array) -> tuple[Array, Array]:
        variance = self.variance[slots]
        if self.with_slope is not None and self.slope_variance is not None:
            variance = variance + gaps * (2 * self.with_slope[slots] + gaps * self.slope_variance[slots])
        return variance, along(self.cross, self.slope_cross, slots, gaps)


@dataclass(frozen=True)
class Hazard:
    baseline: Baseline
    noise: Noise
    counts: Counts
    fractional: bool = False  # it may hold less than a whole event


@dataclass(frozen=True)
class Estimate:
    """On the standardised scale."""

    specification: Specification
    coefficients: Array
    covariance: Array
    plug_in: bool  # the noise of the baseline has independent increments


def sandwich_of(analysis: Analysis) -> Sandwich | None:
    """What gives the covariance, or None where the plug-in formula holds."""
    plug_in = analysis.errors.cov_type == "plugin"
    if plug_in and (analysis.recipe.method != "ipw" or analysis.fitted is None):
        return None
    linearised = analysis.linearised
    efficient = linearised.parameters is None and analysis.sample.known_rho is None
    return None if plug_in and efficient else Sandwich.of(linearised)


def fit_regression(analysis: Analysis, specification: Specification) -> tuple[Estimate, Hazard | None]:
    """The baseline comes too if it had to be resampled. Otherwise `fit_hazard` gives it when it is wanted."""
    if analysis.errors.resamples:
        return _resampled(analysis, specification)
    fit, sandwich = specification.fit(analysis.completed), sandwich_of(analysis)
    covariance = fit.covariance() if sandwich is None else sandwich.covariance(fit.influence)
    return Estimate(specification, fit.coefficients, (covariance + covariance.T) / 2, sandwich is None), None


def fit_hazard(analysis: Analysis, estimate: Estimate) -> Hazard:
    completed = analysis.completed
    fit, sandwich = estimate.specification.fit(completed, estimate.coefficients, knots=True), sandwich_of(analysis)
    noise = Noise(*fit.noise()) if sandwich is None else _robust_noise(fit, sandwich, estimate.covariance)
    return Hazard(fit.baseline(), noise, Counts.of(completed, fit.risk), bool(analysis.fractional()[0]))


def _robust_noise(fit: Regression, sandwich: Sandwich, covariance: Array) -> Noise:
    noise_influence = once(fit.noise_influence)
    own, slope_basis = noise_influence(sandwich.rows)

    def of_curve(rows: Completed) -> Influence:
        return noise_influence(rows)[0]

    bases = np.array([own.basis] if slope_basis is None else [own.basis, slope_basis])
    cross, products = sandwich.against(of_curve, fit.influence, bases), sandwich.products(of_curve)
    variance = products.variance(own.basis)
    if sandwich.noise is not None:  # the three parts were corrected apart, and no profile's variance may vanish
        explained = (cross[0] * (np.linalg.pinv(covariance, 1e-10, hermitian=True) @ cross[0])).sum(axis=0)
        variance = np.where(explained > variance, explained + (1 - MOST_REMOVED) * variance, variance)
    if slope_basis is None:
        return Noise(variance, cross[0])
    with_slope, of_slope = (products.covariance(each, slope_basis) for each in bases)
    return Noise(variance, cross[0], with_slope, of_slope, cross[1])


@dataclass(frozen=True)
class _Deviation:
    specification: Specification
    coefficients: Array
    baseline: Baseline

    def __call__(self, analysis: Analysis) -> dict[str, Array]:
        fit, whole = self.specification.fit(analysis.completed, self.coefficients, knots=True), self.baseline
        own, change = fit.baseline(), fit.coefficients - self.coefficients
        slots, gaps = own.locate(segment_index(whole.bounds), whole.time)
        noise = along(own.level, own.slope, slots, gaps) - whole.level - change @ whole.drift
        deviations = {"row": change, "column": change[:, None], "noise": noise}
        if own.slope is not None and whole.slope is not None and whole.drift_slope is not None:
            deviations["slope"] = own.slope[slots] - whole.slope - change @ whole.drift_slope
        return deviations


def _resampled(analysis: Analysis, specification: Specification) -> tuple[Estimate, Hazard]:
    completed = analysis.completed
    fit = specification.fit(completed, knots=True)
    baseline = fit.baseline()
    pairs = [("column", "row"), ("noise", "noise"), ("column", "noise")]
    pairs += [("noise", "slope"), ("slope", "slope"), ("column", "slope")] if specification.additive else []
    job = analysis.sample, _Deviation(specification, fit.coefficients, baseline)
    [moments] = resample([job], pairs, analysis)
    if moments.count < 2:
        raise DataError("Fewer than two resamples could be fitted. Simplify the model, or use another `cov_type`.")
    covariance, *noise = (moments.covariance(*pair) for pair in pairs)
    hazard = Hazard(baseline, Noise(*noise), Counts.of(completed, fit.risk), bool(analysis.fractional()[0]))
    return Estimate(specification, fit.coefficients, covariance, plug_in=False), hazard
