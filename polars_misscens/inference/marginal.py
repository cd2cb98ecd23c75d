"""The survival curve of each group, with the errors that were asked for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core.arrays import Array, segments, spread
from ..core.risk_sets import Counts, RiskSets
from ..core.sample import UNKNOWN, Completed
from ..estimators.product_limit import Totals, cumulative_hazard, log_variance, survival
from ..missingness.probabilities import uninformed
from .analysis import Analysis
from .curve import Curve
from .curve_errors import (
    CURVE_PAIRS,
    Reference,
    hazard_influence,
    resampled_moments,
    sieve_products,
    with_influence_errors,
    with_moments,
)
from .replicates import resample
from .robust import clusters_by_segment
from .sandwich import Sandwich, once
from .source import Rows, StepCurves


@dataclass(frozen=True)
class MarginalCurves(StepCurves):
    form: str = "hazard"
    shares_clusters: bool = False

    def refit(self, analysis: Analysis) -> "MarginalCurves":
        return fit_marginal(analysis, self.form)

    def loadings(self, rows: Rows) -> Callable[[int, Array], Array] | None:
        if not self.shares_clusters:
            return None
        sandwich, totals = Sandwich.of(rows().linearised), self.curve.totals
        assert totals is not None
        sample = sandwich.rows.sample
        influence_of = once(partial(hazard_influence, RiskSets.of(sample), totals, log_survival=True))

        def of_curve(segment: int, weights: Array) -> Array:
            def of_rows(rows: Completed) -> Array:
                influence = influence_of(rows)
                own = spread(np.arange(sample.n_segments) == segment, sample.bounds)
                return influence.of_rows(influence.basis * weights) * own

            return sandwich.loadings(of_rows)

        return of_curve


def fit_marginal(analysis: Analysis, form: str) -> MarginalCurves:
    sample, settings, sieve = analysis.sample, analysis.errors, analysis.sieve
    completed = analysis.completed if sieve is None else sieve.completed
    risk = RiskSets.of(completed.sample)
    totals, counts = Totals.of(completed, risk), Counts.of(completed, risk)
    del completed  # the curve can reuse its memory
    estimate, variance = survival(totals, risk.bounds, form), log_variance(totals, risk.bounds)
    curve = Curve(risk.time, risk.bounds, estimate, variance, counts, totals, fractional=analysis.fractional())
    lost = uninformed(sample)
    if settings.resamples:
        curve = _resampled(curve, analysis, form, lost)
    elif sieve is not None and sample.cluster is None:
        curve = _by_influence_curve(curve, risk, analysis, with_influence_errors(curve, risk, sieve_products(sieve)))
    elif settings.cov_type == "robust":
        curve = with_influence_errors(curve, risk, Sandwich.of(analysis.linearised).products)
    curve.blank(lost)
    shares_clusters = False
    if sample.cluster is not None and settings.cov_type != "plugin":  # an expression asks for no errors
        n_clusters, shares_clusters = clusters_by_segment(sample)
        alone = spread(n_clusters < 2, curve.bounds)
        assert curve.area is not None
        curve.log_variance[alone] = curve.area[:, alone] = np.nan
    return MarginalCurves(curve, form, shares_clusters)


def _by_influence_curve(plain: Curve, risk: RiskSets, analysis: Analysis, sieved: Curve) -> Curve:
    """The sieve's errors, except that a group with nothing missing keeps the classical ones, as it would alone."""
    complete = spread(analysis.sample.count(analysis.sample.state == UNKNOWN) == 0, plain.bounds)
    if analysis.errors.cov_type == "robust" or not complete.any():
        return sieved
    width = risk.time - risk.before(risk.time)
    pieces = risk.before(plain.survival) * width
    shared = risk.cumulative(pieces * risk.before(plain.log_variance))  # Cov(∫S, log S)
    of_area = risk.cumulative(pieces * (shared + risk.before(shared)))
    area = np.array([of_area, shared * plain.survival, plain.survival**2 * plain.log_variance])
    assert sieved.area is not None and sieved.hazard_variance is not None
    return replace(
        sieved,
        log_variance=np.where(complete, plain.log_variance, sieved.log_variance),
        hazard_variance=np.where(complete, plain.cumulative_hazard()[1], sieved.hazard_variance),
        area=np.where(complete, area, sieved.area),
    )


@dataclass(frozen=True)
class _Deviation:
    reference: Reference
    form: str

    def __call__(self, analysis: Analysis) -> dict[str, Array]:
        completed = analysis.completed
        risk = RiskSets.of(completed.sample)
        totals = Totals.of(completed, risk)
        return self.reference.deviations(
            risk.time, survival(totals, risk.bounds, self.form), cumulative_hazard(totals, risk.bounds)
        )


def _resampled(curve: Curve, analysis: Analysis, form: str, lost: Array) -> Curve:
    groups = [
        (fit, own)
        for fit, own, gone in zip(analysis.sample.fits(), segments(curve.bounds), lost, strict=True)
        if not gone
    ]
    jobs = ((fit, _Deviation(Reference.of(curve, own), form)) for fit, own in groups)
    errors = np.full((4, len(curve.time)), np.nan)
    for (_, own), moments in zip(groups, resample(jobs, CURVE_PAIRS, analysis), strict=True):
        errors[:, own] = resampled_moments(moments, own.stop - own.start)
    return with_moments(curve, errors[:3], errors[3])
