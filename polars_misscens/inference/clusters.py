"""The correction to a sandwich of few clusters: a factor on each, and degrees of freedom for t.

A cluster with the leverage h pulls the fit towards itself, so its term is weighted by a = 1/(1 − h)², as a jackknife's
is. A common factor and the degrees of freedom then match the first two moments of that sandwich, in a linear model of
the same rows and design with independent errors. With M(g) the cross-products of cluster g, M their sum and b = M⁻¹c
for a contrast c, it is on average tr A, where A(g, k) = √(a(g)·a(k))·([g = k]·bᵀM(g)b − bᵀM(g)M⁻¹M(k)b). So

    factor = cᵀM⁻¹c / tr A        df = (tr A)² / tr A²

For G equal clusters, that is G/(G − 1) and G − 1 for a mean, and G/(G − 2) and G − 2 for an arm that is set by cluster.
Without the weights it would hold for independent errors alone: if they are correlated, most of the variance comes from
the largest clusters, whose terms are the ones that the fit shrinks.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core import OTHER, THRESHOLDS, Array, RiskSets, Sample
from ..core.arrays import gram, ratio, segment_index, segment_sums, spread, weighted
from ..core.ordering import cross, example_rows, rows_by_code
from ..errors import DataError
from .intervals import ChiSquare, FTest

FEWEST_CLUSTERS = 4
_FEW_SUBJECTS = 30  # whose events repeat, and who then count as few clusters
_UNUSUAL = 0.8  # predictions are corrected as for the cluster whose mean covariates are further out than this share's
_DOMINANT = 1 / 3  # of the rows. To weight smaller clusters would make a score test conservative
_MOST_FACTOR = 4.0  # for predictions. It is reached where each cluster has a coefficient of its own


@dataclass(frozen=True)
class Correction:
    """For the curves or predictions of each fit, and for each column of a design."""

    factor: Array
    df: Array
    term_factor: Array  # which multiplies `factor`
    term_df: Array

    @property
    def with_intercept(self) -> Array:
        """The degrees of freedom of a baseline, and then of each coefficient."""
        return np.append(self.df, self.term_df)

    def of_groups(self, group: Array) -> Array:
        """The degrees of freedom of some groups, or of some profiles of one fit."""
        return self.df.take(group, mode="clip")

    def of_pairs(self, groups: Array, shared: bool) -> Array:
        """Those of the differences within pairs of groups. Unless they share clusters, they are Satterthwaite's."""
        df = self.of_groups(groups)
        return df.min(axis=0) if shared else (1 / (df + 1)).sum(axis=0) ** 2 / (1 / (df + 1) ** 2 / df).sum(axis=0)


class FewClusters(NamedTuple):
    correction: Correction
    of_rows: Array  # the factor on each row's term in a sandwich

    @classmethod
    def of(cls, sample: Sample, *, resampled: bool) -> "FewClusters | None":
        """None if the units are so many that nothing would change. Resamples give the clusters no weights."""
        if (unit := sample.unit) is None or (sample.cluster is None and unit.max() >= _FEW_SUBJECTS):
            return None
        if sample.cluster is None and sample.weight is not None:  # each subject stands for many
            return None
        weight, fit = weighted(1.0 * _take_part(sample), sample.case_weight), segment_index(sample.fit_bounds)
        codes, size = cross([fit, unit], len(sample)) if fit[-1] else cross([unit], len(sample))
        sizes, fit = np.bincount(codes, weight), fit[example_rows(codes, size)]
        shares = ratio(sizes, np.bincount(fit, sizes)[fit])
        most = np.bincount(fit, shares**2).max()
        if size == sample.frequency.sum() or most * THRESHOLDS.clusters_without_correction < 1:
            return None
        n_terms = len(sample.z) if sample.pooled and sample.design is not None else 0
        if not n_terms or size * n_terms**3 > THRESHOLDS.work_for_cluster_leverage:
            weights, plain, factor, df = _of_means(shares, fit)
            correction = Correction(plain, df, np.ones(n_terms), np.full(n_terms, df[0]))
            return cls(correction, (weights * factor[fit])[codes])
        weights, plain, factor, df = _of_design(sample, codes, weight)
        if plain.max() > 1e6:
            raise DataError(
                f"A coefficient is fitted to single clusters of the {size}, so nothing shows how clusters vary, and it "
                "has no standard error. Leave out that covariate, or `cluster`."
            )
        common, factor = plain[:1].clip(max=_MOST_FACTOR), plain if resampled else factor
        on_weights = factor[0] * common[0] / plain[0]
        return cls(Correction(common, df[:1], factor[1:] / on_weights, df[1:]), (weights * on_weights)[codes])


class _Moments(NamedTuple):
    weights: Array  # of the clusters
    plain: Array  # the factors that a sandwich without them would need
    factor: Array
    df: Array


def _of_means(shares: Array, fit: Array) -> _Moments:
    """For each fit. A cluster's leverage is its share of the rows."""
    weights = ratio(np.ones(1), (1 - shares) ** 2) * (shares < 1 - 1e-9)
    plain, trace = (np.bincount(fit, each * shares * (1 - shares)) for each in (1, weights))
    squares = np.bincount(fit, (weights * shares) ** 2 * (1 - 2 * shares)) + np.bincount(fit, weights * shares**2) ** 2
    several = trace > 0
    plain, factor = 1 / np.where(several, [plain, trace], 1)
    return _Moments(weights + ~several[fit], plain, factor, ratio(trace**2, squares).round(1).clip(1))


def _take_part(sample: Sample) -> Array:
    """The rows that are at risk at some event that may count; or all the rows of a fit that has none."""
    counts = (sample.state > 0) & ((sample.state != OTHER) | (sample.n_causes > 0))
    risk = RiskSets.of(sample)
    exposed = risk.while_at_risk(risk.total(1.0 * counts)) > 0
    return exposed | spread(segment_sums(exposed, sample.fit_bounds) == 0, sample.fit_bounds)


def _of_design(sample: Sample, codes: Array, weight: Array) -> _Moments:
    """For a prediction, and then for each coefficient.

    A cluster's leverage is that of its mean row, but at most about twice its share of the rows. Or else a cluster with
    a coefficient of its own would outweigh the others, also for the covariates that vary within it.
    """
    means = ratio(segment_sums(sample.z * weight, sample.bounds), segment_sums(weight, sample.bounds))
    stratum, parts = segment_index(sample.bounds), []
    for _, rows in rows_by_code(codes):
        parts.append(gram(np.vstack([np.ones(len(rows)), sample.z[:, rows] - means[:, stratum[rows]]]), weight[rows]))
    products = np.array(parts)
    scale = np.sqrt(np.diag(products.sum(axis=0))).clip(1e-300)
    values, vectors = np.linalg.eigh(products.sum(axis=0) / np.outer(scale, scale))
    whitening = (vectors / np.sqrt(values.clip(1e-10))).T / scale
    profiles = whitening @ ratio(products[:, 0].T, products[:, 0, 0])
    distances, shares = (profiles**2).sum(axis=0), products[:, 0, 0] / weight.sum()
    weights = np.maximum(1 - products[:, 0, 0] * distances, (1 - shares) ** 2).clip(1e-6) ** -2
    contrasts = np.column_stack([profiles[:, np.argsort(distances)[int(_UNUSUAL * len(products))]], whitening])
    moved = whitening @ products @ whitening.T @ contrasts  # (clusters, columns, contrasts)
    own, shared = (moved * contrasts).sum(axis=1), (moved**2).sum(axis=1)
    between = ((moved.T * weights @ moved.T.swapaxes(1, 2)) ** 2).sum(axis=(1, 2))
    variance = own.sum(axis=0)
    plain, trace = ((each @ (own - shared)).clip(1e-12 * variance) for each in (np.ones(len(own)), weights))
    df = ratio(trace**2, weights**2 @ (own * (own - 2 * shared)) + between).clip(1)
    df[0] = df[:2].min()  # the mean profile has fewer, if it lies in a very large cluster
    return _Moments(weights, *np.delete([variance / plain, variance / trace, df], 1, axis=1))


def for_score(sample: Sample) -> Array | None:
    """The factor on each row's term in the sandwich of a score. Only a dominant cluster needs one."""
    if sample.unit is None:
        return None
    sizes = np.bincount(sample.unit, weighted(1.0 * _take_part(sample), sample.case_weight))
    return (((1 - _DOMINANT) / (1 - sizes / sizes.sum()).clip(1e-6)).clip(1) ** 2)[sample.unit]


def wald_test(test: ChiSquare, df: float) -> FTest:
    """Hotelling's test, from a Wald statistic whose covariance has `df` degrees of freedom."""
    left = df - test.df + 1
    return FTest(test.statistic * left / df, test.df, left) if left > 0.5 else FTest(np.nan, test.df, np.nan)


def score_test(test: ChiSquare, n_units: int, *, resampled: bool) -> FTest:
    """The F test, from a score statistic whose covariance has no correction.

    A sandwich of the clusters' scores holds the effect that is tested, so the statistic is G times a squared multiple
    correlation. Resamples are centred, so their statistic is Wald's.
    """
    if resampled:
        return wald_test(ChiSquare(test.statistic * (n_units - 1) / n_units, test.df), n_units - 2)
    if (left := n_units - 1 - test.df) < 1:
        return FTest(np.nan, test.df, np.nan)
    return FTest(left * test.statistic / max(n_units - test.statistic, 1e-9), test.df, left)
