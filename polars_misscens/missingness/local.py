"""Local shares: count the classes in bins, smooth the counts, and look each row up. Kernels and partitions do this."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, ratio, segment_sums, spread, tally, total, weighted
from .conditions import Adjustments


@dataclass(frozen=True)
class LocalShares:
    bins: Array  # of each row, or of each run of rows
    cell_of_bin: Array
    frequency: Array | None
    smooth: Callable[[Array], Array] = np.copy
    prior: float = 0.0  # observations at the cell's mean that are added to every window
    runs: Array | None = None  # the bounds of the runs

    def of_rows(self, values: Array) -> Array:
        """Each row's value from its bin."""
        values = values.take(self.bins, axis=-1)
        return values if self.runs is None else spread(values, self.runs)

    def counts(self, labels: Array, n_classes: int, weight: Array | None) -> Array:
        size = len(self.cell_of_bin)
        if self.runs is None:
            counts = tally(self.bins * (n_classes + 1) + labels, size * (n_classes + 1), weight)
            return np.ascontiguousarray(counts.reshape(size, -1).T[:n_classes])
        counts = np.zeros((n_classes, size))
        counts[:, self.bins] = [segment_sums(weighted(labels == each, weight), self.runs) for each in range(n_classes)]
        return counts

    def shares(self, labels: Array, n_classes: int, weight: Array | None, adjustments: Adjustments) -> Array:
        counts = self.counts(labels, n_classes, weight)
        in_cell = np.array([np.bincount(self.cell_of_bin, each) for each in counts])
        barren = in_cell.sum(axis=0) == 0
        in_cell[:, barren] = in_cell.sum(axis=1, keepdims=True)
        mean = ratio(in_cell, in_cell.sum(axis=0)).take(self.cell_of_bin, axis=1)

        sums = self.smooth(counts) + self.prior * mean
        mass = sums.sum(axis=0)
        shares = ratio(sums, mass)
        if (empty := (mass == 0) | barren[self.cell_of_bin]).any():
            shares[:, empty] = mean[:, empty]
            adjustments.empty_windows += total(self.of_rows(empty), self.frequency)
        if shares.min() < 0:  # as the fourth-order kernel can give
            adjustments.clips += total(self.of_rows(shares.min(axis=0) < -1e-12), self.frequency)
            shares = shares.clip(0)
            shares /= shares.sum(axis=0)
        return self.of_rows(shares[1:])
