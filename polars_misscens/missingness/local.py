"""Local shares: count the classes in bins, smooth the counts, and look each row up. Kernels and partitions do this."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, blocks, ratio, total
from .conditions import Adjustments


@dataclass(frozen=True)
class LocalShares:
    bin_of_row: Array
    cell_of_bin: Array
    frequency: Array | None
    smooth: Callable[[Array], Array] = np.copy
    prior: float = 0.0  # observations at the cell's mean that are added to every window

    def counts(self, labels: Array, n_classes: int, weight: Array | None) -> Array:
        size = len(self.cell_of_bin) * (n_classes + 1)
        counts = np.zeros(size)
        for rows in blocks(len(labels), max(1 << 16, 8 * size)):
            codes = self.bin_of_row[rows] * (n_classes + 1) + labels[rows]
            counts += np.bincount(codes, None if weight is None else weight[rows], size)
        return np.ascontiguousarray(counts.reshape(-1, n_classes + 1).T[:n_classes])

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
            adjustments.empty_windows += total(empty[self.bin_of_row], self.frequency)
        if shares.min() < 0:  # as the fourth-order kernel can give
            adjustments.clips += total((shares.min(axis=0) < -1e-12)[self.bin_of_row], self.frequency)
            shares = shares.clip(0)
            shares /= shares.sum(axis=0)
        return shares[1:].take(self.bin_of_row, axis=1)
