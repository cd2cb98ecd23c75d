"""A regression's coefficients and baseline, with the errors that were asked for."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, segment_index
from ..errors import DataError
from ..estimators.additive import AdditiveFit
from ..estimators.cox import fit_cox
from ..estimators.influence import bilinear
from ..estimators.linear import Baseline, Regression, along
from ..estimators.risk_sets import Counts
from ..sample import Completed
from .analysis import Analysis
from .resampling import resample
from .robust import Units, less_scores, score_regressors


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


@dataclass(frozen=True)
class Estimate:
    """On the standardised scale."""

    specification: Specification
    coefficients: Array
    covariance: Array
    plug_in: bool  # the noise of the baseline has independent increments


def influence_rows(analysis: Analysis) -> Completed | None:
    """The rows whose influence values give the covariance, or None where the plug-in formula holds."""
    if analysis.settings.cov_type != "plugin":
        return analysis.linearise()
    if analysis.settings.recipe.method != "ipw" or analysis.fitted is None:
        return None
    rows = analysis.linearise()
    return rows if rows.scores is not None or analysis.sample.known_rho is not None else None


def fit_regression(analysis: Analysis, specification: Specification) -> tuple[Estimate, Hazard | None]:
    """The baseline comes too if it had to be resampled. Otherwise `fit_hazard` gives it when it is wanted."""
    if analysis.settings.resamples:
        return _resampled(analysis, specification)
    fit, rows = specification.fit(analysis.complete()), influence_rows(analysis)
    covariance = (
        fit.covariance() if rows is None else Units(rows.sample).covariance(less_scores(fit.influence(rows), rows))
    )
    return Estimate(specification, fit.coefficients, (covariance + covariance.T) / 2, rows is None), None


def fit_hazard(analysis: Analysis, estimate: Estimate) -> Hazard:
    completed = analysis.complete()
    fit, rows = estimate.specification.fit(completed, estimate.coefficients, knots=True), influence_rows(analysis)
    noise = Noise(*fit.noise()) if rows is None else _robust_noise(fit, rows)
    return Hazard(fit.baseline(), noise, Counts.of(completed, fit.risk))


def _robust_noise(fit: Regression, rows: Completed) -> Noise:
    units = Units(rows.sample)
    influence, slope_basis = fit.noise_influence(rows)
    bases = [influence.basis] if slope_basis is None else [influence.basis, slope_basis]

    def against(partners: Array) -> Array:
        """Σᵢ influenceᵢ(t)·partnerᵢ, for the level and for the slope."""
        return np.array(
            [[(basis * sums).sum(axis=0) for basis in bases] for sums in map(influence.summed, partners)]
        ).swapaxes(0, 1)

    on_coefficients = less_scores(fit.influence(rows), rows)
    cross = against(units.partner(on_coefficients))
    products = influence.products(units.cluster, units.per_subject)
    moments = np.array([[bilinear(products, left, right) for right in bases] for left in bases])
    if rows.scores is not None:
        slopes, shared = against(score_regressors(rows)), against(units.partner(rows.scores))
        cross -= units.covariance(on_coefficients, rows.scores) @ slopes
        overlap = np.einsum("aqt,bqt->abt", slopes, shared - units.covariance(rows.scores) @ slopes / 2)
        moments -= overlap + overlap.swapaxes(0, 1)
    if slope_basis is None:
        return Noise(moments[0, 0], cross[0])
    return Noise(moments[0, 0], cross[0], moments[0, 1], moments[1, 1], cross[1])


@dataclass(frozen=True)
class _Deviation:
    specification: Specification
    coefficients: Array
    baseline: Baseline

    def __call__(self, analysis: Analysis) -> dict[str, Array]:
        fit, whole = self.specification.fit(analysis.complete(), self.coefficients, knots=True), self.baseline
        own, change = fit.baseline(), fit.coefficients - self.coefficients
        slots, gaps = own.locate(segment_index(whole.bounds), whole.time)
        noise = along(own.level, own.slope, slots, gaps) - whole.level - change @ whole.drift
        deviations = {"row": change, "column": change[:, None], "noise": noise}
        if own.slope is not None and whole.slope is not None and whole.drift_slope is not None:
            deviations["slope"] = own.slope[slots] - whole.slope - change @ whole.drift_slope
        return deviations


def _resampled(analysis: Analysis, specification: Specification) -> tuple[Estimate, Hazard]:
    completed = analysis.complete()
    fit = specification.fit(completed, knots=True)
    baseline = fit.baseline()
    pairs = [("column", "row"), ("noise", "noise"), ("column", "noise")]
    pairs += [("noise", "slope"), ("slope", "slope"), ("column", "slope")] if specification.additive else []
    job = analysis.sample, _Deviation(specification, fit.coefficients, baseline)
    [moments] = resample([job], pairs, analysis.settings, analysis.notes)
    if moments.count < 2:
        raise DataError("Fewer than two resamples could be fitted. Simplify the model, or use another `cov_type`.")
    covariance, *noise = (moments.covariance(*pair) for pair in pairs)
    hazard = Hazard(baseline, Noise(*noise), Counts.of(completed, fit.risk))
    return Estimate(specification, fit.coefficients, covariance, plug_in=False), hazard
