"""Sums over all pairs of rows, by how two of their values compare, in O(n log n) and with no array of pairs."""

from functools import cached_property

import numpy as np

from .arrays import Array, run_bounds, run_starts, spread, whole
from .ordering import argsort, group_rows
from .thresholds import THRESHOLDS


class Pairs:
    """For each row i, sums of value·h over rows j, where h is 1 if j scores below i, and ½ if they tie.

    Rows come in the order of their slots. Values have the shape (k, n).
    """

    def __init__(self, score: Array, slot: Array) -> None:
        order, ordered = argsort(score)
        self.slot, self.rank = slot, np.empty(len(score), dtype=np.intp)
        self.rank[order] = np.cumsum(run_starts(ordered, whole(len(score)))) - 1

    def anywhere(self, values: Array) -> Array:
        """The sum over all rows, i itself included."""
        sums = np.array([np.bincount(self.rank, each) for each in values])
        return (np.cumsum(sums, axis=1) - sums / 2).take(self.rank, axis=1)

    @cached_property
    def _orders(self) -> tuple[Array, Array]:
        """The order of the rows by rank and then slot, and their order by slot and then rank."""
        by_rank = group_rows(self.rank, len(self.rank))[0]
        return by_rank, by_rank[group_rows(self.slot[by_rank], int(self.slot[-1]) + 1)[0]]

    def at_once(self, values: Array) -> Array:
        """The sum over the rows of i's own slot, i itself included."""
        before, within = _in_cells(values, self._orders[1], self.slot, self.rank)
        return before + within / 2

    def earlier(self, values: Array) -> Array:
        """The sum over the rows of earlier slots."""
        out = _in_cells(values, self._orders[0], self.rank, self.slot)[0] / 2
        bounds = run_bounds(run_starts(self.slot, whole(len(self.slot))))
        # By falling rank within each slot, no row has a lower one of its own slot before it.
        order = self._orders[1][spread(bounds[:-1] + bounds[1:] - 1, bounds) - np.arange(len(self.slot))]
        rank, used = self.rank[order], np.flatnonzero(values.any(axis=1))
        sums = _lower_before(rank, values[used].take(order, axis=1), int(rank.max()).bit_length())
        for index, each in zip(used, sums, strict=True):
            out[index][order] += each
        return out


def _in_cells(values: Array, order: Array, outer: Array, inner: Array) -> tuple[Array, Array]:
    """Among the rows with the same outer code, the sum over those with a lower inner code, and with the same."""
    groups = run_starts(outer[order], whole(len(order)))
    if groups.all():
        return np.zeros(values.shape), values
    cells = groups | run_starts(inner[order], whole(len(order)))
    sums, cell = np.add.reduceat(values.take(order, axis=1), np.flatnonzero(cells), axis=1), np.empty_like(order)
    cell[order] = np.cumsum(cells) - 1
    return _before_in_run(sums, groups[cells]).take(cell, axis=1), sums.take(cell, axis=1)


def _before_in_run(values: Array, starts: Array) -> Array:
    sums = np.cumsum(values, axis=1) - values
    return sums - sums.take(np.maximum.accumulate(np.arange(len(starts)) * starts), axis=1)


def _lower_before(rank: Array, values: Array, bits: int) -> Array:
    """For each row, the sum over the rows before it that have a lower rank. Only the last `bits` of a rank differ.

    A pair is counted at the highest bit in which its ranks differ. The rows are parted by one bit after another,
    keeping their order, and each part is finished on its own once it fits the cache.
    """
    if len(rank) > THRESHOLDS.rows_for_splitting_pairs and bits:
        is_high, out = (rank >> (bits - 1) & 1).astype(bool), np.empty(values.shape)
        low, high = np.flatnonzero(~is_high), np.flatnonzero(is_high)
        lower = values.take(low, axis=1)
        of_low = _lower_before(rank[low], lower, bits - 1)
        of_high = _lower_before(rank[high], values.take(high, axis=1), bits - 1)
        n_lower = high - np.arange(len(high))
        for each, own, below, above in zip(out, lower, of_low, of_high, strict=True):
            each[low], each[high] = below, above + np.append(0.0, np.cumsum(own))[n_lower]
        return out
    out, place = np.zeros(values.shape), np.arange(len(rank))
    for bit in reversed(range(bits if len(rank) else 0)):
        upper = (rank >> bit & 1).astype(bool)
        out += _before_in_run(values * ~upper, run_starts(rank >> (bit + 1), whole(len(rank)))) * upper
        order = np.argsort(upper, kind="stable")
        rank, place, values, out = rank[order], place[order], values.take(order, axis=1), out.take(order, axis=1)
    return out.take(np.argsort(place), axis=1)
