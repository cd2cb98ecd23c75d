"""Nadaraya-Watson estimates of ρ and m.

Tied rows share a bin, and bins are set by weighted ranks alone, so neither the order of the rows nor their
aggregation into weights can change a result.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ...core import THRESHOLDS, Array, bounds_from, segment_index, segment_sums, segments, spread, taken
from ...core.ordering import NEAREST, compact, distinct_rows, first_of_rank, mean_and_spread, mid_ranks
from ...errors import listing
from ..conditions import Conditions
from .local import LocalShares
from .named import Kernel
from .windows import KERNELS, window_sums

_PRIOR = 0.5
NARROW_BINS = 4  # in one bandwidth of the narrow kernel
_NARROW_PRIOR = 0.25
_FEWEST = 12  # subjects in a window


@dataclass(frozen=True)
class Narrow:
    """The default where there is only time.

    Estimates are sums of m, so its noise averages out and its bias does not.
    """

    def __str__(self) -> str:
        return "Kernel (the default: narrow, in time)"


def kernel_smoother(model: Kernel, conditions: Conditions) -> LocalShares:
    order, bounds = conditions.by_cell
    columns = [each if order is None else each.take(order) for each in conditions.continuous.values()]
    frequency = conditions.frequency
    frequency = frequency if order is None or frequency is None else frequency.take(order)
    sizes = np.diff(bounds).astype(float) if frequency is None else segment_sums(frequency, bounds)
    local = None
    if model == Kernel() and len(columns) == 1 and sizes.max() <= THRESHOLDS.subjects_for_sliced_kernel:
        local = _on_lines(columns[0], frequency, bounds, sizes)
    elif model == Kernel() and len(columns) == 2:
        local = _on_squares(columns, frequency, bounds, sizes)
    if local is None:
        local = _on_points(model, dict(zip(conditions.continuous, columns, strict=True)), frequency, bounds, sizes)
    if order is not None:
        bins = np.empty_like(order)
        bins[order] = local.of_rows(np.arange(len(local.cell_of_bin)))
        local = replace(local, bins=bins, runs=None)
    return replace(local, frequency=conditions.frequency, prior=_PRIOR if model.bandwidth is None else 0.0)


def narrow_smoother(conditions: Conditions) -> LocalShares:
    frequency, (_, bounds) = conditions.frequency, conditions.by_cell
    sizes = np.diff(bounds).astype(float) if frequency is None else segment_sums(frequency, bounds)
    reach = narrow_reach(sizes)
    local = _in_slices(conditions.time, frequency, bounds, sizes, NARROW_BINS / reach, NARROW_BINS)
    assert local.runs is not None
    in_bin = np.zeros(len(local.cell_of_bin))
    in_bin[local.bins] = np.diff(local.runs) if frequency is None else segment_sums(frequency, local.runs)
    smooth = narrow_sums(in_bin, reach[local.cell_of_bin])
    return replace(local, frequency=frequency, smooth=smooth, prior=_NARROW_PRIOR)


def narrow_on_bins(bins: Array, in_bin: Array, frequency: Array | None) -> LocalShares:
    """The narrow kernel for one cell whose bins are settled."""
    smooth = narrow_sums(in_bin, narrow_reach(in_bin.sum()))
    return LocalShares(bins, np.zeros(len(in_bin), dtype=np.intp), frequency, smooth, _NARROW_PRIOR)


def narrow_reach(size: Array | float) -> Array:
    """The bandwidth in ranks: 0.8·√n, but at least 12, or in a tiny sample that of `Kernel()`.

    Beyond 10⁷ subjects it is a fixed share of them, so that large weights cannot outgrow the bins.
    """
    return np.maximum(0.8 * size / np.sqrt(np.minimum(size, 1e7)), np.minimum(2 * size ** (2 / 3), _FEWEST))


def narrow_sums(in_bin: Array, reach: Array) -> Callable[[Array], Array]:
    """The narrow kernel's smoother. A time that many share, as where a trial ends, is a window of its own."""
    alone = in_bin >= np.maximum(0.75 * reach, _FEWEST)
    if not alone.any():
        return partial(_convolved, half=NARROW_BINS)
    return lambda counts: np.where(alone, counts, _convolved(counts * ~alone, NARROW_BINS))


def default_width(size: Array, dimensions: int) -> Array:
    return 2 * size ** (-1 / (dimensions + 2))


def _on_lines(time: Array, frequency: Array | None, bounds: Array, sizes: Array) -> LocalShares:
    """`Kernel()` on time alone."""
    fineness = np.where(sizes < 50, 16, np.where(sizes < 2000, 32, 128))
    local = _in_slices(time, frequency, bounds, sizes, fineness / (default_width(sizes, 1) * sizes), fineness)
    of_bin = fineness[local.cell_of_bin]

    def smooth(counts: Array) -> Array:
        for half in set(fineness.tolist()):
            start, stop = np.searchsorted(of_bin, [half, half + 1])
            counts[:, start:stop] = _convolved(counts[:, start:stop], half)
        return counts

    return replace(local, smooth=smooth)


def _in_slices(
    time: Array, frequency: Array | None, bounds: Array, sizes: Array, bins_per_rank: Array, reach: Array | int
) -> LocalShares:
    """Bins of time, not yet smoothed. The rows are in order of time, so each bin is a slice of them.

    A cell's bins are a fixed fraction of its bandwidth, so all cells of one `reach` lie end to end under one
    convolution, with that many empty bins to keep them apart.
    """
    reach = np.broadcast_to(reach, len(sizes))
    lengths = (bins_per_rank * sizes).astype(np.intp) + 2 + reach
    layout = np.argsort(reach, kind="stable")
    edges = bounds_from(lengths[layout])
    offsets = np.empty_like(lengths)
    offsets[layout] = edges[:-1]

    used = bounds_from(lengths - reach)
    cell = segment_index(used)
    within = np.arange(len(cell)) - used[cell]
    firsts = first_of_rank(time, frequency, bounds, cell, (within - NEAREST) / bins_per_rank[cell])
    return LocalShares(offsets[cell] + within, spread(layout, edges), None, runs=np.append(firsts, len(time)))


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


def _on_squares(columns: list[Array], frequency: Array | None, bounds: Array, sizes: Array) -> LocalShares | None:
    """`Kernel()` on time and one more variable: for each cell, the lines of a square grid that hold a row.

    None if large weights make the grid too fine to hold.
    """
    fineness = np.where((sizes < 50) | (sizes > 20_000), 16, 32)  # a large cell averages its rounding away
    bins_per_rank = fineness / (default_width(sizes, 2) * sizes)
    bins, lines, edges = np.empty(len(columns[0]), dtype=np.intp), [], [0]
    for cell, rows in enumerate(segments(bounds)):
        ranks = (mid_ranks(each[rows], taken(frequency, rows)) for each in columns)
        nodes = ((each * bins_per_rank[cell] + NEAREST).astype(np.intp) for each in ranks)
        (down, first), (across, second) = (compact(each) for each in nodes)
        if max(len(first), len(second)) ** 2 > THRESHOLDS.nodes_of_square_kernel:
            return None
        bins[rows] = edges[-1] + down * len(second) + across
        lines.append((first, second))
        edges.append(edges[-1] + len(first) * len(second))

    def smooth(counts: Array) -> Array:
        for own, half, grid in zip(lines, fineness, segments(np.array(edges)), strict=True):
            left, right = (KERNELS["biweight"]((each[:, None] - each) / half) for each in own)
            squares = counts[:, grid].reshape(-1, len(left), len(right))
            counts[:, grid] = (left @ squares @ right).reshape(len(counts), -1)
        return counts

    return LocalShares(bins, segment_index(np.array(edges)), None, smooth)


def _on_points(
    model: Kernel, columns: dict[str, Array], frequency: Array | None, bounds: Array, sizes: Array
) -> LocalShares:
    """Any other kernel: the bins are the distinct points themselves."""
    shape = KERNELS[model.kernel]
    bins = np.empty(bounds[-1], dtype=np.intp)
    cells, n_bins = [], 0
    for size, rows in zip(sizes, segments(bounds), strict=True):
        weight = taken(frequency, rows)
        values = [each[rows] for each in columns.values()]
        if model.scale == "rank":
            values = [mid_ranks(each, weight) / size for each in values]
        codes, examples = distinct_rows(values)
        bins[rows], n_bins = n_bins + codes, n_bins + len(examples)
        if model.bandwidth is None:  # as wide as the default's biweight, on a variable as spread as a rank
            spans = [1.0 if model.scale == "rank" else 12**0.5 * mean_and_spread(x, weight)[1] or 1.0 for x in values]
            widths = np.array(spans) * default_width(size, len(values))
            widths = widths * KERNELS["biweight"].deviation / shape.deviation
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
