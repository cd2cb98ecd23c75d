"""The first two moments of a sandwich of clusters, in a linear model of the same rows with independent errors.

A cluster with the leverage h pulls the fit towards itself, so its term is weighted by a = 1/(1 − h)², as a jackknife's
is. Let an estimate be ℓᵀy, let ℓ(g) be ℓ in the rows of cluster g and 0 elsewhere, and let H project on the design and
the strata. The sandwich is then on average tr A, where A(g, k) = √(a(g)·a(k))·ℓ(g)ᵀ(I − H)ℓ(k). So

    factor = ℓᵀℓ / tr A        df = (tr A)² / tr A²

For G equal clusters, that is G/(G − 1) and G − 1 for a mean, and G/(G − 2) and G − 2 for an arm that is set by cluster.
If they are matched in pairs, as strata, the arm's factor is about 2. Without the weights all this would hold for
independent errors alone: if they are correlated, most of the variance comes from the largest clusters, whose terms are
the ones that the fit shrinks.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core import OTHER, THRESHOLDS, Array, RiskSets, Sample
from ..core.arrays import gram, ratio, segment_sums, spread, weighted
from ..core.ordering import cross, example_rows, rows_by_code

_UNUSUAL = 0.8  # predictions are corrected as for the cluster whose mean covariates are further out than this share's


class SandwichMoments(NamedTuple):
    weights: Array  # of the cells, or in a regression of the clusters
    plain: Array  # the factors that a sandwich without them would need
    factor: Array
    df: Array


@dataclass(frozen=True)
class ClusterCells:
    """The rows of each cluster within each group or stratum."""

    weight: Array  # of each row, and 0 for one that takes no part
    of_rows: Array
    segment: Array  # of each cell
    unit: Array

    @classmethod
    def of(cls, sample: Sample, segment: Array, like: "ClusterCells | None" = None) -> "ClusterCells":
        """Other cells of the sample, `like` these, spare the work of finding the rows that take part."""
        assert sample.unit is not None
        codes, size = cross([segment, sample.unit], len(sample))
        one = example_rows(codes, size)
        weight = like.weight if like else weighted(1.0 * _take_part(sample), sample.case_weight)
        return cls(weight, codes, segment[one], sample.unit[one])

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.of_rows, self.weight)

    @cached_property
    def _totals(self) -> Array:
        """The size of each segment."""
        return np.bincount(self.segment, self.sizes)

    @cached_property
    def shares(self) -> Array:
        return ratio(self.sizes, self._totals[self.segment])

    @cached_property
    def is_lone(self) -> Array:
        """Which segments hold a single cluster."""
        return np.bincount(self.segment, self.sizes > 0) == 1

    @property
    def crowding(self) -> float:
        """The mean share of a row's cluster in its segment, counted as 0 in a segment that holds no other."""
        return float(np.average(self.shares * ~self.is_lone[self.segment], weights=self.sizes))

    def centred(self, columns: Array) -> Array:
        segment = self.segment[self.of_rows]
        sums = np.array([np.bincount(segment, each * self.weight) for each in columns])
        return columns - ratio(sums, self._totals)[:, segment]

    def kept(self, centred: Array) -> float:
        """The share of the sandwich of some centred columns' scores that is left once each segment's mean is fitted."""
        totals = self._totals[self.segment]
        lost = sum(ratio(np.bincount(self.of_rows, each * self.weight) ** 2, totals).sum() for each in centred)
        return float(1 - lost / max((centred**2 @ self.weight).sum(), 1e-300))

    def of_means(self) -> SandwichMoments:
        """For each segment. A cluster's leverage is its share of the rows."""
        p, segment = self.shares, self.segment
        weights = ratio(np.ones(1), (1 - p) ** 2) * (p < 1 - 1e-9)
        plain, trace = (np.bincount(segment, each * p * (1 - p)) for each in (1, weights))
        squares = np.bincount(segment, (weights * p) ** 2 * (1 - 2 * p)) + np.bincount(segment, weights * p**2) ** 2
        plain, factor = 1 / np.where(trace > 0, [plain, trace], 1)
        return SandwichMoments(
            weights + (trace <= 0)[segment], plain, factor, ratio(trace**2, squares).round(1).clip(1)
        )

    def of_design(self, z: Array) -> SandwichMoments:
        """For a prediction, and then for each coefficient. `z` is centred within the strata.

        A cluster's leverage is that of its mean row, but at most about twice its share of the rows. Or else a cluster
        with a coefficient of its own would outweigh the others, also for the covariates that vary within it.
        """
        unit, sizes, total = self.unit[self.of_rows], np.bincount(self.unit, self.sizes), self.sizes.sum()
        scale = np.sqrt(np.diag(products := gram(z, self.weight))).clip(1e-9)
        values, vectors = np.linalg.eigh(products / np.outer(scale, scale))
        z = (whitening := (vectors / np.sqrt(values.clip(1e-10))).T / scale) @ z
        centres = ratio(np.array([np.bincount(unit, each * self.weight) for each in z]), sizes)
        distances, rest = (centres**2).sum(axis=0), 1 - sizes / total
        weights = np.maximum(rest - sizes * distances, rest**2).clip(1e-6) ** -2
        unusual = centres[:, np.argsort(distances)[int(_UNUSUAL * len(sizes))]]
        grams, is_few = None, len(sizes) <= THRESHOLDS.clusters_without_correction
        if is_few and len(sizes) * len(z) ** 3 <= THRESHOLDS.work_for_cluster_leverage:
            grams = np.zeros((len(sizes), len(z), len(z)))
            for code, rows in rows_by_code(unit):
                grams[code] = gram(z[:, rows], self.weight[rows])
        found = []
        for level, slopes in ((1 / total, unusual), (1 / total, 0 * unusual), *((0, each) for each in whitening.T)):
            if grams is None:  # as if each cluster had its share of every product
                on_design = (1 - rest[:, None]) * np.linalg.norm(slopes)
            else:
                on_design = grams @ slopes + (level * sizes * centres).T
            found.append(self._of_loads(level + slopes @ z, on_design, weights))
        found[0][2] = min(found[0][2], found.pop(1)[2])  # the mean row has fewer, if it lies in a very large cluster
        return SandwichMoments(weights, *np.transpose(found))

    def _of_loads(self, loads: Array, on_design: Array, weights: Array) -> list[float]:
        """The two factors and the degrees of freedom. `on_design` is each ℓ(g) on the orthonormal covariates.

        The strata of one cluster count as one, since how those differ is how clusters do.
        """
        from scipy.sparse import csr_array

        stratum = np.where(self.is_lone[self.segment], len(self.is_lone), self.segment)
        sums = np.bincount(self.of_rows, loads * self.weight)
        on_strata = csr_array((ratio(sums, np.sqrt(np.bincount(stratum, self.sizes))[stratum]), (self.unit, stratum)))
        own = np.bincount(self.unit, np.bincount(self.of_rows, loads**2 * self.weight))
        if not own.any():  # the covariate is constant within the strata, which the fit will refuse
            return [1, 1, 1]
        shared = (on_design**2).sum(axis=1) + on_strata.power(2).sum(axis=1)
        plain, trace = (max(each @ (own - shared), 1e-12 * own.sum()) for each in (np.ones(len(own)), weights))
        on_design, on_strata = (each * np.sqrt(weights)[:, None] for each in (on_design, on_strata))
        by_cluster = (np.bincount(stratum) ** 2).sum() < (np.bincount(self.unit) ** 2).sum()  # whichever is less work
        between = (on_strata @ on_strata.T if by_cluster else on_strata.T @ on_strata).power(2).sum()
        between += ((on_design.T @ on_design) ** 2).sum() + 2 * ((on_strata.T @ on_design) ** 2).sum()
        squares = weights**2 @ (own * (own - 2 * shared)) + between
        return [own.sum() / plain, own.sum() / trace, max(trace**2 / squares, 1) if squares > 0 else 1]


def _take_part(sample: Sample) -> Array:
    """The rows that are at risk at some event that may count; or all the rows of a fit that has none."""
    counts = (sample.state > 0) & ((sample.state != OTHER) | (sample.n_causes > 0))
    risk = RiskSets.of(sample)
    exposed = risk.while_at_risk(risk.total(1.0 * counts)) > 0
    return exposed | spread(segment_sums(exposed, sample.fit_bounds) == 0, sample.fit_bounds)
