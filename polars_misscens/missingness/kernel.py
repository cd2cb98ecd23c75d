"""Nadaraya-Watson estimates of ρ and m.

Tied rows share a bin, and bins are set by weighted ranks alone, so neither the order of the rows nor their
aggregation into weights can change a result.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from ..arrays import Array, bounds_from, segment_index, segment_sums, segments, spread
from ..errors import listing
from ..ordering import distinct_rows, first_of_rank, mean_and_spread, mid_ranks
from .conditions import Conditions
from .local import LocalShares
from .models import Kernel
from .windows import KERNELS, window_sums

_PRIOR = 0.5
_NEAREST = 0.5 + 1e-7  # rounds to the nearest bin, and the same way in every order of operations


def kernel_smoother(model: Kernel, conditions: Conditions) -> LocalShares:
    order, bounds = conditions.by_cell
    columns = [each if order is None else each.take(order) for each in conditions.continuous.values()]
    frequency = conditions.frequency
    frequency = frequency if order is None or frequency is None else frequency.take(order)
    sizes = np.diff(bounds).astype(float) if frequency is None else segment_sums(frequency, bounds)
    if model == Kernel() and len(columns) == 1:
        local = _on_lines(columns[0], frequency, bounds, sizes)
    elif model == Kernel() and len(columns) == 2:
        local = _on_squares(columns, frequency, bounds, sizes)
    else:
        local = _on_points(model, dict(zip(conditions.continuous, columns, strict=True)), frequency, bounds, sizes)
    if order is not None:
        bins = np.empty_like(order)
        bins[order] = local.of_rows(np.arange(len(local.cell_of_bin)))
        local = replace(local, bins=bins, runs=None)
    return replace(local, frequency=conditions.frequency, prior=_PRIOR if model.bandwidth is None else 0.0)


def default_width(size: Array, dimensions: int) -> Array:
    return 2 * size ** (-1 / (dimensions + 2))


def _on_lines(time: Array, frequency: Array | None, bounds: Array, sizes: Array) -> LocalShares:
    """The default on time alone.

    A cell's bins are a fixed fraction of its bandwidth, so all cells lie end to end under one convolution.
    The rows are in order of time, so each bin is a slice of them.
    """
    fineness = np.where(sizes < 50, 16, np.where(sizes < 2000, 32, 128))
    bins_per_rank = fineness / (default_width(sizes, 1) * sizes)
    lengths = (bins_per_rank * sizes).astype(np.intp) + 2 + fineness  # the padding keeps cells apart
    layout = np.argsort(fineness, kind="stable")
    edges = bounds_from(lengths[layout])
    offsets = np.empty_like(lengths)
    offsets[layout] = edges[:-1]

    used = bounds_from(lengths - fineness)
    cell = segment_index(used)
    within = np.arange(len(cell)) - used[cell]
    firsts = first_of_rank(time, frequency, bounds, cell, (within - _NEAREST) / bins_per_rank[cell])

    def smooth(counts: Array) -> Array:
        for half in set(fineness.tolist()):
            start, stop = edges[np.searchsorted(fineness[layout], [half, half + 1])]
            counts[:, start:stop] = _convolved(counts[:, start:stop], half)
        return counts

    return LocalShares(offsets[cell] + within, spread(layout, edges), None, smooth, runs=np.append(firsts, len(time)))


def _convolved(counts: Array, half: int) -> Array:
    """Smooth each row with a biweight that reaches `half` bins. Block by block it is three matrix products."""
    padded = np.zeros((len(counts), (counts.shape[1] // half + 3) * half))
    padded[:, half : half + counts.shape[1]] = counts
    pieces, (before, own, after) = padded.reshape(len(counts), -1, half), _stencils(half)
    sums = pieces[:, :-2] @ before + pieces[:, 1:-1] @ own + pieces[:, 2:] @ after
    return sums.reshape(len(counts), -1)[:, : counts.shape[1]]


@cache
def _stencils(half: int) -> Array:
    return KERNELS["biweight"]((np.arange(-half, 2 * half)[:, None] - np.arange(half)) / half).reshape(3, half, half)


def _on_squares(columns: list[Array], frequency: Array | None, bounds: Array, sizes: Array) -> LocalShares:
    """The default on time and one more variable: a square grid for each cell."""
    fineness = np.where((sizes < 50) | (sizes > 20_000), 16, 32)  # a large cell averages its rounding away
    bins_per_rank = fineness / (default_width(sizes, 2) * sizes)
    sides = (bins_per_rank * sizes).astype(np.intp) + 2
    edges = bounds_from(sides**2)
    bins = np.empty(len(columns[0]), dtype=np.intp)
    for cell, rows in enumerate(segments(bounds)):
        ranks = (mid_ranks(each[rows], None if frequency is None else frequency[rows]) for each in columns)
        down, across = ((each * bins_per_rank[cell] + _NEAREST).astype(np.intp) for each in ranks)
        bins[rows] = edges[cell] + down * sides[cell] + across

    def smooth(counts: Array) -> Array:
        for side, half, grid in zip(sides, fineness, segments(edges), strict=True):
            nodes = np.arange(side)
            weights = KERNELS["biweight"](nodes / half)[np.abs(nodes[:, None] - nodes)]
            counts[:, grid] = (weights @ counts[:, grid].reshape(-1, side, side) @ weights).reshape(len(counts), -1)
        return counts

    return LocalShares(bins, segment_index(edges), None, smooth)


def _on_points(
    model: Kernel, columns: dict[str, Array], frequency: Array | None, bounds: Array, sizes: Array
) -> LocalShares:
    """Any other kernel: the bins are the distinct points themselves."""
    shape = KERNELS[model.kernel]
    bins = np.empty(bounds[-1], dtype=np.intp)
    cells, n_bins = [], 0
    for size, rows in zip(sizes, segments(bounds), strict=True):
        weight = None if frequency is None else frequency[rows]
        values = [each[rows] for each in columns.values()]
        if model.scale == "rank":
            values = [mid_ranks(each, weight) / size for each in values]
        codes, examples = distinct_rows(values)
        bins[rows], n_bins = n_bins + codes, n_bins + len(examples)
        if model.bandwidth is None:  # as wide as the default's biweight, on a variable as spread as a rank
            spans = [
                1.0 if model.scale == "rank" else 12**0.5 * mean_and_spread(each, weight)[1] or 1.0 for each in values
            ]
            widths = (
                np.array(spans) * default_width(size, len(values)) * KERNELS["biweight"].deviation / shape.deviation
            )
        else:
            widths = _given_widths(model.bandwidth, list(columns))
        cells.append((np.array([each[examples] for each in values]), widths))
    edges = bounds_from([points.shape[1] for points, _ in cells])

    def smooth(counts: Array) -> Array:
        for (points, widths), own in zip(cells, segments(edges), strict=True):
            counts[:, own] = window_sums(points, counts[:, own], widths, shape)
        return counts

    return LocalShares(bins, segment_index(edges), None, smooth)


def _given_widths(bandwidth: float | Mapping[str, float], names: list[str]) -> Array:
    if not isinstance(bandwidth, Mapping):
        return np.full(len(names), float(bandwidth))
    if lacking := [name for name in names if name not in bandwidth]:
        raise ValueError(f"The kernel's `bandwidth` lacks {listing(lacking)}. It smooths over {listing(names)}.")
    return np.array([float(bandwidth[name]) for name in names])
