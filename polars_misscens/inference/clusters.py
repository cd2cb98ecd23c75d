"""The correction for few clusters, in all or in each stratum: a factor on each, and degrees of freedom for t."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core import THRESHOLDS, Array, Sample, compact, segment_index, spread
from ..errors import DataError
from .cluster_moments import ClusterCells
from .intervals import ChiSquare, FTest

FEWEST_CLUSTERS = 4
_FEW_SUBJECTS = 30  # whose events repeat, and who then count as few clusters
_ARMS_EXAMINED = 20  # for how much of their differences the strata take
_DOMINANT = 1 / 3  # of the rows. To weight smaller clusters would make a score test conservative
_MOST_FACTOR = 4.0  # for predictions. It is reached where each cluster has a coefficient of its own


@dataclass(frozen=True)
class Correction:
    """For the curves or predictions of each fit, and for each column of a design."""

    factor: Array
    df: Array
    term_factor: Array  # which multiplies `factor`
    term_df: Array
    stratum_df: Array | None = None  # for the predictions within each stratum

    @property
    def with_intercept(self) -> Array:
        """The degrees of freedom of a baseline, and then of each coefficient."""
        return np.append(self.df, self.term_df)

    def of_groups(self, group: Array) -> Array:
        """The degrees of freedom of some groups, or of some profiles of one fit."""
        return self.df.take(group, mode="clip")

    def of_curves(self, strata: Array) -> "Correction":
        """That of a regression's curves, if each lies within one stratum. `strata` has the shape (curves, members)."""
        if self.stratum_df is None or np.ptp(strata, axis=1).any():
            return self
        df = self.stratum_df[strata[:, 0]]
        return replace(self, factor=np.resize(self.factor, len(df)), df=df, stratum_df=None)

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
        cells = ClusterCells.of(sample, segment_index(sample.fit_bounds))
        has_strata = sample.pooled and sample.n_segments > 1
        strata = ClusterCells.of(sample, segment_index(sample.bounds), cells) if has_strata else cells
        most = np.bincount(cells.segment, cells.shares**2).max()
        are_many = len(cells.unit) == sample.frequency.sum() or most * THRESHOLDS.clusters_without_correction < 1
        if are_many and (strata is cells or strata.crowding < THRESHOLDS.share_missed_in_strata):
            return None
        if not sample.pooled or sample.design is None or not len(sample.z):
            weights, plain, factor, df = cells.of_means()
            correction = Correction(plain, df, np.empty(0), np.empty(0))
            return cls(correction, (weights * factor[cells.segment])[cells.of_rows])
        # A resample that loses a cluster loses what its stratum says, and so varies enough.
        weights, plain, factor, df = (cells if resampled else strata).of_design(strata.centred(sample.z))
        if plain.max() > 1e6:
            raise DataError(
                f"A coefficient is fitted to single clusters of the {len(cells.unit)}, so nothing shows how clusters "
                "vary, and it has no standard error. Leave out that covariate, or `cluster`."
            )
        common, factor = plain[:1].clip(max=_MOST_FACTOR), plain if resampled else factor
        on_weights = factor[0] * common[0] / plain[0]
        within = None if strata is cells else np.where(strata.is_lone, df[0], strata.of_means().df.clip(max=df[0]))
        return cls(Correction(common, df[:1], factor[1:] / on_weights, df[1:], within), (weights * on_weights)[unit])


def within_strata(sample: Sample) -> Sample | None:
    """The sample in which a stratum of a single cluster has its subjects as the units; or None if there is no such.

    Its baseline is that cluster's own, and only the subjects can show how uncertain a prediction from it is.
    """
    if sample.cluster is None or sample.n_segments == 1:
        return None
    if not (lone := ClusterCells.of(sample, segment_index(sample.bounds)).is_lone).any():
        return None
    subject = np.arange(len(sample)) if sample.subject is None else sample.subject
    units = np.where(spread(lone, sample.bounds), subject + sample.cluster.max() + 1, sample.cluster)
    return replace(sample, cluster=None if lone.all() else compact(units)[0])


def for_score(sample: Sample) -> Array:
    """The factor on each row's term in the sandwich of a score. Only a dominant cluster needs one."""
    cells = ClusterCells.of(sample, np.zeros(len(sample), dtype=np.intp))
    return (((1 - _DOMINANT) / (1 - cells.shares).clip(1e-6)).clip(1) ** 2)[cells.of_rows]


def kept_in_strata(sample: Sample, columns: Array | None, compared: tuple[Array, Array] | None) -> float:
    """The share of a score's sandwich that the strata leave. The arguments are those of `Analysis.score_test`."""
    segment = segment_index(sample.bounds)
    arm, stratum = (sample.arm, segment) if compared is None else (compared[0][segment], compared[1][segment])
    if columns is not None and stratum.any():
        x = sample.z[columns]
    elif arm is not None and stratum.any():
        x = np.equal.outer(np.unique(arm)[:_ARMS_EXAMINED], arm)
    else:
        return 1.0
    strata = ClusterCells.of(sample, stratum)
    x = strata.centred(x)
    return min(strata.kept(x) / ClusterCells.of(sample, 0 * stratum, strata).kept(x), 1)


def wald_test(test: ChiSquare, df: float) -> FTest:
    """Hotelling's test, from a Wald statistic whose covariance has `df` degrees of freedom."""
    left = df - test.df + 1
    return FTest(test.statistic * left / df, test.df, left) if left > 0.5 else FTest(np.nan, test.df, np.nan)


def score_test(test: ChiSquare, n_units: int, kept: float, *, resampled: bool) -> FTest:
    """The F test, from a score statistic whose covariance has no correction.

    A sandwich of the clusters' scores holds the effect that is tested, so the statistic is G times a squared multiple
    correlation. Strata take some of its degrees of freedom, and leave the share `kept`. Resamples are centred, so
    their statistic is Wald's.
    """
    if resampled:
        return wald_test(ChiSquare(test.statistic * (n_units - 1) / n_units, test.df), n_units - 2)
    if (left := (n_units - 1) * kept - test.df) < 1:
        return FTest(np.nan, test.df, np.nan)
    return FTest(left * test.statistic / max(n_units - test.statistic, 1e-9), test.df, left)
