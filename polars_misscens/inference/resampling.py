"""The bootstrap and the jackknife, with ρ and m fitted again each time.

Resampling only changes the frequency weights. Each draw has its own seed, and the work is cut into chunks that
depend on nothing but the data, so the numbers are the same on any number of processes or machines. Only sums of
products are kept, never the replicates.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..core import THRESHOLDS, Array, Sample, blocks, bounds_from, distinct_rows, run_starts, segment_index
from ..errors import DataError, warn
from ..missingness.plan import Plans, Recipe, plan_for_resamples
from ..missingness.probabilities import needs_fit, uninformed
from ..missingness.timing import TimingPlans, timing_plans
from .analysis import Analysis
from .clusters import FewClusters
from .cov_types import CovarianceOptions
from .parallel import in_parallel

# A statistic gives deviations from the whole sample's estimate, in pairs whose covariance is wanted: of shapes
# (a, ...) and (b, ...) for one of shape (a, b, ...).
Pair = tuple[Array, Array]
Statistic = Callable[[Analysis], list[Pair]]

_BLOCKS = 200
_CHUNK = 25
_FOLLOWING = ("weight", "design", "profile", "timing")  # arrays that do not make two rows differ


@dataclass
class Moments:
    """Sums and sums of products over the replicates."""

    count: float = 0.0
    n_failed: int = 0
    sums: list[Array] = field(default_factory=list)  # for each pair: of its left, its right, and their products
    jackknife: bool = False
    factor: float = 1.0  # the bootstrap's correction for few clusters, which the jackknife does not need

    def add(self, terms: list[Array], count: float) -> None:
        self.count += count
        for index, term in enumerate(terms if self.sums else ()):
            self.sums[index] += term
        self.sums = self.sums or [each.copy() for each in terms]

    def mean(self, pair: int) -> Array:
        return self.sums[3 * pair] / self.count

    def covariance(self, pair: int) -> Array:
        left, right, products = self.sums[3 * pair : 3 * pair + 3]
        centred = products - left[:, None] * right / self.count
        return centred * ((self.count - 1) / self.count if self.jackknife else self.factor / (self.count - 1))


@dataclass(frozen=True)
class _Work:
    """All that a worker needs for one fit: arrays and plain settings, and no frame."""

    sample: Sample
    recipe: Recipe
    cov: CovarianceOptions
    plans: Plans
    timing_plans: TimingPlans
    statistic: Statistic
    unit_of_row: Array
    unit_sizes: Array  # the copies of each unit, which are 1 for a cluster

    def run(self, replicates: Sequence[int | tuple[Array, Array, float]]) -> Moments:
        """Fit some replicates: bootstrap numbers, or for a jackknife the units removed, their copies and a count."""
        moments = Moments()
        for replicate in replicates:
            if isinstance(replicate, int):
                generator = np.random.default_rng([self.recipe.seed, replicate])
                size = int(self.unit_sizes.sum())
                kept, times = generator.multinomial(size, self.unit_sizes / size), 1.0
            else:
                units, copies, times = replicate
                kept = self.unit_sizes.copy()
                kept[units] -= copies
            if (pairs := self._evaluate(kept[self.unit_of_row])) is None:
                moments.n_failed += 1
            else:
                terms = [each for left, right in pairs for each in (left, right, left[:, None] * right)]
                moments.add(terms if times == 1 else [times * each for each in terms], times)
        return moments

    def _evaluate(self, kept: Array) -> list[Pair] | None:
        sample = self.sample.reweighted(kept if self.sample.cluster is None else kept * self.sample.frequency)
        if not np.diff(sample.fit_bounds).all() or uninformed(sample).any():
            return None
        try:
            pairs = self.statistic(Analysis.fit(sample, self.recipe, self.cov, self.plans, self.timing_plans))
        except (DataError, np.linalg.LinAlgError):
            return None
        return pairs if all(np.isfinite(each.sum()) for pair in pairs for each in pair) else None

    def replicates(self) -> list[Any]:
        if not self.cov.leaves_out:
            return list(range(self.cov.n_resamples))
        sizes, total = self.unit_sizes, int(self.unit_sizes.sum())
        if total <= THRESHOLDS.units_for_leave_one_out:
            return [(np.array([unit]), np.ones(1, dtype=int), float(size)) for unit, size in enumerate(sizes)]
        generator = np.random.default_rng(self.recipe.seed)
        if total <= THRESHOLDS.copies_for_dealt_blocks:
            dealt = generator.permutation(np.repeat(np.arange(len(sizes)), sizes))
            return [(*np.unique(dealt[block::_BLOCKS], return_counts=True), 1.0) for block in range(_BLOCKS)]
        left, replicates = sizes.copy(), []  # too many copies to list, so each falls in a block by chance
        for block in range(_BLOCKS):
            taken = generator.binomial(left, 1 / (_BLOCKS - block))
            left -= taken
            replicates.append((np.flatnonzero(taken), taken[taken > 0], 1.0))
        return replicates


def canonical(sample: Sample, recipe: Recipe) -> Sample:
    """The distinct rows in a fixed order, so that shuffled or aggregated data draw the same resamples."""
    if run_starts(sample.time, sample.bounds).all():
        return sample
    arrays = sample.row_arrays()
    segment = segment_index(sample.bounds)
    keys = [segment, arrays.pop("time"), *(each.values for each in sample.variables)]
    keys += [row for name in arrays if name not in _FOLLOWING for row in np.atleast_2d(arrays[name])]
    if recipe.learners:
        return sample.take(np.lexsort([sample.frequency, *keys[::-1]]), sample.bounds)  # equal rows may differ in fold
    codes, rows = distinct_rows(keys)
    distinct = sample.take(rows, bounds_from(np.bincount(segment[rows], minlength=sample.n_segments)))
    return replace(distinct, weight=np.bincount(codes, sample.frequency))


def _work(sample: Sample, analysis: Analysis, statistic: Statistic) -> _Work:
    recipe, sample = analysis.recipe, canonical(sample, analysis.recipe)
    enough = 0.0 if analysis.cov.leaves_out else THRESHOLDS.chi_square_of_last_bootstrap_step
    plans = [plan_for_resamples(each, recipe, enough) if needs_fit(each, recipe) else None for each in sample.fits()]
    unit, sizes = np.arange(len(sample)), sample.frequency.astype(np.int64)
    if sample.unit is not None:
        _, rows, unit = np.unique(sample.unit, return_index=True, return_inverse=True)
        sizes = sizes[rows] if sample.cluster is None else np.ones(len(rows), dtype=np.int64)
    return _Work(sample, recipe, analysis.cov, plans, timing_plans(sample, enough), statistic, unit, sizes)


def resample(jobs: Iterable[tuple[Sample, Statistic]], analysis: Analysis) -> list[Moments]:
    """Resample each job's part of the analysis on its own, as it would be if it were the only one."""
    cov, notes, tasks = analysis.cov, analysis.notes, []
    results: list[Moments] = []
    for sample, statistic in jobs:
        work = _work(sample, analysis, statistic)
        replicates = work.replicates()
        tasks += [(len(results), work, replicates[chunk]) for chunk in blocks(len(replicates), _CHUNK)]
        few = FewClusters.of(sample, resampled=True) if cov.corrects else None
        results.append(Moments(jackknife=cov.leaves_out, factor=float(few.correction.factor.mean()) if few else 1.0))
    sizes = [len(chunk) for _, _, chunk in tasks]
    parts = in_parallel([partial(work.run, chunk) for _, work, chunk in tasks], sizes, cov, cov.cov_type, "fit")
    n_tried, n_failed = sum(sizes), 0
    for part, (job, _, _) in zip(parts, tasks, strict=True):
        results[job].add(part.sums, part.count)
        n_failed += part.n_failed
    notes.n_resamples += n_tried
    notes.n_failed_resamples += n_failed
    if n_failed:
        warn(
            f"{n_failed:,} of {n_tried:,} resamples could not be fitted, as when one holds no known outcome or no "
            "event for a level. They were left out, so the standard errors may be too small."
        )
    return results
