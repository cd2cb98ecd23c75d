"""Local shares: count the classes in bins, smooth the counts, and look each row up. A partition does not smooth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core import (
    TIE_TOLERANCE,
    Array,
    compact,
    quantiles,
    ratio,
    run_bounds,
    run_starts,
    segment_sums,
    spread,
    tally,
    total,
    weighted,
    whole,
)
from ..conditions import Adjustments, Conditions
from .named import Partition


@dataclass(frozen=True)
class LocalShares:
    bins: Array  # of each row, or of each run of rows
    cell_of_bin: Array
    frequency: Array | None
    smooth: Callable[[Array], Array] = np.copy
    prior: float = 0.0  # observations at the cell's mean that are added to every window
    runs: Array | None = None  # the bounds of the runs

    @cached_property
    def _cell_runs(self) -> Array:
        """The bounds of the runs of bins that share a cell."""
        return run_bounds(run_starts(self.cell_of_bin, whole(len(self.cell_of_bin))))

    def of_rows(self, values: Array) -> Array:
        """Each row's value from its bin."""
        values = values.take(self.bins, axis=-1)
        return values if self.runs is None else spread(values, self.runs)

    def subjects_in(self, bins: Array) -> float:
        """The number of subjects in a mask of the bins."""
        if self.runs is not None and self.frequency is None:
            return float(np.diff(self.runs)[bins.take(self.bins)].sum())
        return total(self.of_rows(bins), self.frequency)

    def counts(self, labels: Array, n_classes: int, weight: Array | None) -> Array:
        size = len(self.cell_of_bin)
        if self.runs is None:
            counts = tally(self.bins * (n_classes + 1) + labels, size * (n_classes + 1), weight)
            return np.ascontiguousarray(counts.reshape(size, -1).T[:n_classes])
        counts = np.zeros((n_classes, size))
        for each in range(n_classes):
            counts[each][self.bins] = segment_sums(weighted(labels == each, weight), self.runs)
        return counts

    def shares(self, labels: Array, n_classes: int, weight: Array | None, adjustments: Adjustments) -> Array:
        return self.of_rows(self.in_bins(self.counts(labels, n_classes, weight), adjustments))

    def in_bins(self, counts: Array, adjustments: Adjustments) -> Array:
        bounds = self._cell_runs
        cells = self.cell_of_bin[bounds[:-1]]
        in_cell = np.array([np.bincount(cells, each) for each in segment_sums(counts, bounds)])
        barren = in_cell.sum(axis=0) == 0
        in_cell[:, barren] = in_cell.sum(axis=1, keepdims=True)
        mean = ratio(in_cell, in_cell.sum(axis=0))[:, cells]

        sums = spread(self.prior * mean, bounds)
        sums += self.smooth(counts)
        mass = sums.sum(axis=0)
        shares = ratio(sums, mass)
        if (empty := (mass == 0) | spread(barren[cells], bounds)).any():
            shares[:, empty] = spread(mean, bounds)[:, empty]
            adjustments.empty_windows += self.subjects_in(empty)
        if shares.min() < 0:  # as the fourth-order kernel can give
            adjustments.clips += self.subjects_in(shares.min(axis=0) < -1e-12)
            shares = shares.clip(0)
            shares /= shares.sum(axis=0)
        return shares[1:]


def left_ends(model: Partition, conditions: Conditions) -> Array:
    """The left end of each interval. The first is closed on both sides, and the last has no right end."""
    if isinstance(model.intervals, Sequence):
        cuts = np.unique([0.0, *model.intervals])
        return cuts[np.isfinite(cuts)]
    size = len(conditions) if conditions.frequency is None else conditions.frequency.sum()
    count = int(min(model.intervals or round(size**0.5), size))
    steps = np.arange(min(count, len(conditions) + 2))
    if len(steps) < count:  # large weights: of the steps that end at one time, the last is enough
        assert conditions.frequency is not None
        below = np.cumsum(conditions.frequency[np.argsort(conditions.time)])
        steps = np.append(0, np.floor(below / size * count * (1 + 1e-12)).clip(1, count - 1))
    ends = quantiles(conditions.time, conditions.frequency, steps / count)
    return np.append(ends[0], np.unique(ends[1:]))


def interval_of(time: Array, ends: Array) -> Array:
    return np.searchsorted(ends[1:] * (1 + TIE_TOLERANCE), time)


def partition_smoother(ends: Array, conditions: Conditions) -> LocalShares:
    codes = conditions.cell * len(ends) + interval_of(conditions.time, ends)
    bins, used = compact(codes)
    return LocalShares(bins, used // len(ends), conditions.frequency)
