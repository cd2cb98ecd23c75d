"""Corrections to a sandwich of few units. For few clusters they are a factor, and degrees of freedom for t.

Both match the sandwich's first two moments in a linear model of the same rows and design with independent errors.
With M(g) the cross-products of cluster g, M their sum and b = M⁻¹c for a contrast c, the sandwich is on average tr A,
where A(g, h) = [g = h]·bᵀM(g)b − bᵀM(g)M⁻¹M(h)b. So

    factor = cᵀM⁻¹c / tr A        df = (tr A)² / tr A²

For G equal clusters, that is G/(G − 1) and G − 1 for a mean, and G/(G − 2) and G − 2 for an arm that is set by cluster.
"""

from dataclasses import dataclass

import numpy as np

from ..core import OTHER, THRESHOLDS, Array, Completed, RiskSets, Sample
from ..core.arrays import gram, ratio, segment_index, segment_sums, spread, weighted
from ..core.ordering import cross, example_rows, rows_by_code
from ..errors import DataError
from ..missingness.censoring.weights import CensoringWeights
from ..missingness.completion.parameters import Parameters
from .intervals import ChiSquare, FTest

FEWEST_CLUSTERS = 4
_FEW_SUBJECTS = 30  # whose events repeat, and who then count as few clusters
_UNUSUAL = 0.8  # predictions are corrected as for the cluster whose mean covariates are further out than this share's
_MOST_LEVERAGE = 0.5
_MOST_FACTOR = 4.0  # for predictions. It is reached where each cluster has a coefficient of its own


@dataclass(frozen=True)
class Correction:
    """For the curves or predictions of each fit, and for each column of a design."""

    factor: Array
    df: Array
    term_factor: Array  # which multiplies `factor`
    term_df: Array

    @classmethod
    def of(cls, sample: Sample) -> "Correction | None":
        """None if the units are so many that nothing would change."""
        if (unit := sample.unit) is None or (sample.cluster is None and unit.max() >= _FEW_SUBJECTS):
            return None
        if sample.cluster is None and sample.weight is not None:  # each subject stands for many
            return None
        weight, fit = weighted(1.0 * _take_part(sample), sample.case_weight), segment_index(sample.fit_bounds)
        codes, size = cross([fit, unit], len(sample)) if fit[-1] else cross([unit], len(sample))
        sizes, fit = np.bincount(codes, weight), fit[example_rows(codes, size)]
        shares = ratio(sizes, np.bincount(fit, sizes)[fit])
        second, third = np.bincount(fit, shares**2), np.bincount(fit, shares**3)
        if size == sample.frequency.sum() or second.max() * THRESHOLDS.clusters_without_correction < 1:
            return None
        several = second < 1 - 1e-9
        factor = np.where(several, ratio(np.ones(1), 1 - second), 1.0)
        df = np.where(several, ratio((1 - second) ** 2, second - 2 * third + second**2), 1.0).round(1)
        if not (sample.pooled and sample.design is not None):
            return cls(factor, df, np.empty(0), np.empty(0))
        if size * len(sample.z) ** 3 > THRESHOLDS.work_for_cluster_leverage:
            return cls(factor, df, np.ones(len(sample.z)), np.full(len(sample.z), df[0]))
        factors, df = _of_design(sample, codes, weight)
        if factors.max() > 1e6:
            raise DataError(
                f"A coefficient is fitted to single clusters of the {size}, so nothing shows how clusters vary, and it "
                "has no standard error. Leave out that covariate, or `cluster`."
            )
        factor = factors[:1].clip(max=_MOST_FACTOR)
        return cls(factor, df[:1], factors[1:] / factor, df[1:])

    @property
    def with_intercept(self) -> Array:
        """The degrees of freedom of a baseline, and then of each coefficient."""
        return np.append(self.df, self.term_df)

    def of_rows(self, sample: Sample) -> Array:
        return (
            np.broadcast_to(self.factor, len(sample))
            if len(self.factor) == 1
            else spread(self.factor, sample.fit_bounds)
        )

    def of_groups(self, group: Array) -> Array:
        """The degrees of freedom of some groups, or of some profiles of one fit."""
        return self.df.take(group, mode="clip")

    def of_pairs(self, groups: Array, shared: bool) -> Array:
        """Those of the differences within pairs of groups. Unless they share clusters, they are Satterthwaite's."""
        df = self.of_groups(groups)
        return df.min(axis=0) if shared else (1 / (df + 1)).sum(axis=0) ** 2 / (1 / (df + 1) ** 2 / df).sum(axis=0)


def _take_part(sample: Sample) -> Array:
    """The rows that are at risk at some event that may count; or all the rows of a fit that has none."""
    counts = (sample.state > 0) & ((sample.state != OTHER) | (sample.n_causes > 0))
    risk = RiskSets.of(sample)
    exposed = risk.while_at_risk(risk.total(1.0 * counts)) > 0
    return exposed | spread(segment_sums(exposed, sample.fit_bounds) == 0, sample.fit_bounds)


def _of_design(sample: Sample, codes: Array, weight: Array) -> tuple[Array, Array]:
    """The factors and the degrees of freedom: for a prediction, and then for each coefficient."""
    means = ratio(segment_sums(sample.z * weight, sample.bounds), segment_sums(weight, sample.bounds))
    stratum, parts = segment_index(sample.bounds), []
    for _, rows in rows_by_code(codes):
        parts.append(gram(np.vstack([np.ones(len(rows)), sample.z[:, rows] - means[:, stratum[rows]]]), weight[rows]))
    products = np.array(parts)
    scale = np.sqrt(np.diag(products.sum(axis=0))).clip(1e-300)
    values, vectors = np.linalg.eigh(products.sum(axis=0) / np.outer(scale, scale))
    whitening = (vectors / np.sqrt(values.clip(1e-10))).T / scale
    profiles = whitening @ ratio(products[:, 0].T, products[:, 0, 0])
    unusual = np.argsort((profiles**2).sum(axis=0))[int(_UNUSUAL * len(products))]
    contrasts = np.column_stack([profiles[:, unusual], whitening[:, 1:]])
    moved = whitening @ products @ whitening.T @ contrasts  # (clusters, columns, contrasts)
    own, shared = (moved * contrasts).sum(axis=1), (moved**2).sum(axis=1)
    between = ((moved.T @ moved.T.swapaxes(1, 2)) ** 2).sum(axis=(1, 2))
    trace = (own - shared).sum(axis=0).clip(1e-12 * own.sum(axis=0))
    return own.sum(axis=0) / trace, ratio(trace**2, (own * (own - 2 * shared)).sum(axis=0) + between).clip(1)


def for_small_risk_sets(rows: Completed, weights: CensoringWeights | None) -> Array | None:
    """The factor on the sandwich of a score in small strata or small censoring groups, or None if it is near 1.

    Those at risk together share each term of a score, so of r rows the sandwich misses 1/r: in matched pairs, a half.
    """
    sample = rows.sample
    if not sample.pooled or (sample.n_segments == 1 and weights is None) or sample.cluster is not None:
        return None
    order, risk = (slice(None), RiskSets.of(sample)) if weights is None else (weights.order, weights.grid)
    share = risk.of_rows(ratio(np.ones(1), risk.at_risk(weighted(sample.frequency, rows.counted)[order])))
    information = np.atleast_2d(rows.stable_events).sum(axis=0)[order] * (1 - share)
    missed = information @ share / max(information.sum(), 1e-300)
    return np.full(len(sample), 1 / (1 - missed)) if missed > THRESHOLDS.share_missed_in_strata else None


def missed_in_small_groups(rows: Completed, weights: CensoringWeights | None) -> Array | None:
    """What the sandwich of a curve misses of each event's variance, where its censoring groups are small.

    A group's own curve misses 1/r of it, with r rows at risk. Of n rows, 1/n returns as a difference between groups.
    """
    sample = rows.sample
    if weights is None or sample.pooled or sample.cluster is not None:
        return None
    grid = weights.grid
    share = ratio(np.ones(1), grid.at_risk(weighted(sample.frequency, rows.counted)[weights.order]))
    missed = (share - spread(share[grid.bounds[:-1]], grid.bounds)).clip(0)[weights.slot]
    return weighted(rows.stable_events * missed, sample.uneven)


def for_heavy_rows(sample: Sample) -> Array | None:
    """The factor 1/(1 − h)² on each row of a regression that is weighted for missing times, where h is its leverage.

    A row that stands for many pulls the fit towards itself, so its residual is too small.
    """
    if sample.timing is None or sample.design is None or not sample.pooled:
        return None
    x = np.vstack([np.ones(len(sample)), sample.z])
    inverse = np.linalg.pinv(gram(x, weighted(sample.frequency, sample.uneven)), hermitian=True)
    return (1 - weighted((inverse @ x * x).sum(axis=0), sample.uneven).clip(0, _MOST_LEVERAGE)) ** -2


def for_fitted_weights(sample: Sample, timing: Parameters | None) -> Array | None:
    """The factor 1/(1 − h) on each row, where fitting the weights for missing times takes h of its own influence."""
    if timing is None:
        return None
    leverage = -np.einsum("qn,qn->n", timing.moves(0), timing.scores) / sample.frequency
    return 1 / (1 - leverage.clip(0, _MOST_LEVERAGE))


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
