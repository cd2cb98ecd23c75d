"""Sums over spans of slots by additions alone, so that no small term is lost beside a large one elsewhere.

A span `start:stop` is the union of at most two nodes on each level of a binary tree over the slots.
"""

from collections.abc import Iterator

import numpy as np

from .arrays import Array


def _nodes(start: Array, stop: Array) -> Iterator[list[tuple[Array, Array]]]:
    """For each level from the leaves up: the spans that take a node on their left and on their right, and the nodes."""
    spans = np.arange(len(start))
    while (rest := start < stop).any():
        spans, start, stop = spans[rest], start[rest], stop[rest]
        left, right = np.flatnonzero(start & 1), np.flatnonzero(stop & 1)
        yield [(spans[left], start[left]), (spans[right], stop[right] - 1)]
        start, stop = (start + 1) >> 1, stop >> 1


def sum_covering(start: Array, stop: Array, values: Array, size: int) -> Array:
    """For each of `size` slots, the sum of the values of the spans that hold it."""
    columns = values.reshape(-1, values.shape[-1])
    sums = np.zeros((len(columns), size))
    for level, sides in enumerate(_nodes(start, stop)):
        spans, nodes = map(np.concatenate, zip(*sides, strict=True))
        ancestors = np.arange(size) >> level
        for column, out in zip(columns, sums, strict=True):
            out += np.bincount(nodes, column[spans], ancestors[-1] + 1)[ancestors]
    return sums.reshape(*values.shape[:-1], size)


def sum_within(start: Array, stop: Array, steps: Array) -> Array:
    """For each span, the sum of the steps at its slots."""
    sums = np.zeros((*steps.shape[:-1], len(start)))
    for sides in _nodes(start, stop):
        for spans, nodes in sides:
            sums[..., spans] += steps[..., nodes]
        steps = steps[..., :-1:2] + steps[..., 1::2]
    return sums
