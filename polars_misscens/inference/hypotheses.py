"""Tests: of equal hazards, of proportional hazards, and of missing completely at random."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, gram, weighted
from ..core.ordering import compact
from ..core.risk_sets import RiskSets
from ..core.sample import MAX_COLUMNS, UNKNOWN, Completed, Sample
from ..errors import DataError
from ..estimators.cox.likelihood import fit_cox
from ..estimators.logrank import LogrankFit
from ..estimators.product_limit import Totals, survival
from ..missingness.conditions import conditions_of, discrete_names
from ..missingness.logistic import formula_smoother
from ..missingness.multinomial import Features, Likelihood
from .analysis import Analysis
from .regression import Estimate, sandwich_of
from .resampling import resample
from .robust import Units


@dataclass(frozen=True)
class ChiSquare:
    statistic: float
    df: int

    @classmethod
    def of(cls, score: Array, covariance: Array, size: float | None = None) -> "ChiSquare":
        """The quadratic form, over the directions whose variance is more than rounding beside `size`."""
        values, vectors = np.linalg.eigh((covariance + covariance.T) / 2)
        kept = values > 1e-10 * (values.max(initial=0) if size is None else size)
        return cls(float(((score @ vectors[:, kept]) ** 2 / values[kept]).sum()), int(kept.sum()))

    @property
    def pvalue(self) -> float:
        from scipy.special import chdtrc

        return float(chdtrc(self.df, self.statistic)) if self.df else 1.0


@dataclass(frozen=True)
class Logrank:
    test: ChiSquare
    observed: Array
    expected: Array


@dataclass(frozen=True)
class _Score:
    n_arms: int
    rho: float

    def __call__(self, analysis: Analysis) -> dict[str, Array]:
        fit = LogrankFit(analysis.completed, self.n_arms, self.rho)
        return {"row": fit.observed - fit.expected, "column": (fit.observed - fit.expected)[:, None]}


def _event_variances(completed: Completed) -> Array:
    """About what each row's event adds to the variance of a score."""
    return weighted(completed.stable_events, completed.sample.sampling)


def fit_logrank(analysis: Analysis, n_arms: int, rho: float) -> Logrank:
    settings, fit = analysis.errors, LogrankFit(analysis.completed, n_arms, rho)
    if settings.resamples:
        [moments] = resample([(analysis.sample, _Score(n_arms, rho))], [("column", "row")], analysis)
        if moments.count < 2:
            raise DataError("Fewer than two resamples could be fitted. Use another `cov_type`.")
        covariance = moments.covariance("column", "row")
    elif (sandwich := sandwich_of(analysis)) is not None:
        covariance = sandwich.covariance(fit.influence)
    else:
        covariance = fit.covariance(fractional=analysis.recipe.by_default and bool(analysis.fractional().any()))
    size = float(_event_variances(fit.completed) @ fit.risk.of_rows(fit.emphasis**2))
    test = ChiSquare.of(fit.observed - fit.expected, covariance, size)
    if test.df == 0:
        raise DataError("There is nothing to compare: no event occurs while two groups are at risk together.")
    return Logrank(test, fit.observed, fit.expected)


def proportional_hazards(analysis: Analysis, estimate: Estimate, terms: Sequence[slice]) -> list[ChiSquare]:
    """Score tests for adding z·g(t), with g = 1 − S(t−) by Kaplan-Meier (Grambsch and Therneau 1994)."""
    completed = analysis.completed
    fit = fit_cox(completed, estimate.specification.ties, estimate.coefficients)
    events = fit.ties.stable_events
    g = _failed_before(completed, fit.risk.time)
    g -= g @ events / events.sum()
    plain, mixed, timed = (fit.information(events * g**power) for power in range(3))
    slopes = mixed @ np.linalg.inv(plain)
    if (sandwich := sandwich_of(analysis)) is not None:
        covariance = sandwich.covariance(lambda rows: fit.score_residuals(rows, g) - slopes @ fit.score_residuals(rows))
    else:
        covariance = timed - slopes @ mixed
        if completed.extra is not None:
            covariance += gram(fit.residual * fit.risk.of_rows(g) - slopes @ fit.residual, completed.extra)
    score, size = fit.score(g), 1e-3 * float(_event_variances(completed).sum())
    return [ChiSquare.of(score[term], covariance[term, term], size) for term in terms]


def _failed_before(completed: Completed, times: Array) -> Array:
    """One minus the Kaplan-Meier curve of all strata together, just before each time."""
    pooled = completed.restricted(np.argsort(completed.sample.time, kind="stable"))
    risk = RiskSets.of(pooled.sample)
    return 1 - np.append(1.0, survival(Totals.of(pooled, risk), risk.bounds))[np.searchsorted(risk.time, times)]


def completely_at_random(sample: Sample) -> ChiSquare:
    """Among those who failed, a logistic model of being known on time, groups and auxiliaries against a constant.

    It is the likelihood-ratio test. With clusters or sampling weights that is not valid, and a robust score test runs.
    """
    conditions = conditions_of(sample, sample.variables, discrete_names(sample.variables))
    known = conditions.state != UNKNOWN
    if known.all() or not known.any():
        return ChiSquare(0.0, 0)
    factors = [compact(codes, int(codes.max()) + 1) for codes in conditions.discrete]
    if sum(len(used) for _, used in factors) > MAX_COLUMNS:
        raise DataError(f"The test would have more than {MAX_COLUMNS:,} columns. Use fewer groups or levels.")
    weight = weighted(np.ones(len(known)), conditions.weight)
    dense = formula_smoother(np.array(list(conditions.continuous.values())), conditions.frequency).features.dense
    features, share = Features(dense, [(codes, len(used)) for codes, used in factors]), weight @ known / weight.sum()
    if sample.cluster is not None or sample.sampling is not None:
        columns, scores = features.matrix()[1:], np.zeros((features.width - 1, len(sample)))
        scores[:, conditions.rows] = (columns - (columns @ weight / weight.sum())[:, None]) * weight * (known - share)
        return ChiSquare.of(scores.sum(axis=1), Units(sample).covariance(scores), float(weight.sum()))
    # Every level has a column, so a ridge too light to move the likelihood makes the solution unique.
    likelihood = Likelihood(features, known[None], weight, np.full(features.width, 1e-11 * weight.sum()))
    fitted = replace(likelihood, ridge=0 * likelihood.ridge).value(likelihood.maximise()[0])
    constant = weight.sum() * (share * np.log(share) + (1 - share) * np.log1p(-share))
    levels, _, complement = features.eliminated(features.gram(weight) / weight.sum())
    rank = len(levels) + int(np.linalg.matrix_rank(complement, tol=1e-10, hermitian=True))
    return ChiSquare(max(2 * (fitted - constant), 0.0), rank - 1)
