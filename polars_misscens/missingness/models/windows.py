"""Kernel-weighted sums at every point of a set: exact where that is cheap, and on a grid elsewhere.

No array of all pairs is ever built. Points are (d, P) and sorted on their first axis; values are (k, P).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...core import BLOCK, THRESHOLDS, Array, blocks

_EDGE = 1e-12  # a point this close to the end of a window is at its end, whatever the units
_GRID_NODES = 3_000_000
_THIN = 40  # a window of less weight than this feels each point too much to be binned


@dataclass(frozen=True)
class Shape:
    """A kernel, on the scale K(0) = 1."""

    of_square: Callable[[Array], Array]
    reach: float  # K is 0 beyond it
    practical_reach: float
    deviation: float

    def __call__(self, u: Array) -> Array:
        return self.of_square(u * u)


def _parabola(square: Array) -> Array:
    return np.where(square < 1 - _EDGE, 1 - square, 0.0)


KERNELS = {
    "uniform": Shape(lambda square: (square <= 1 + _EDGE).astype(float), 1, 1, 3**-0.5),
    "epanechnikov": Shape(_parabola, 1, 1, 5**-0.5),
    "biweight": Shape(lambda square: _parabola(square) ** 2, 1, 1, 7**-0.5),
    "gaussian": Shape(lambda square: np.exp(-square / 2), 39, 7, 1),
    "gaussian4": Shape(lambda square: (1 - square / 3) * np.exp(-square / 2), 39, 7, 1),
}


def window_sums(points: Array, values: Array, widths: Array, shape: Shape) -> Array:
    """Σⱼ K((pᵢ − pⱼ)/h)·valueⱼ for each point i, with a product kernel."""
    everything = np.arange(points.shape[1])
    low, high = _windows(points[0], shape.reach * widths[0])
    sums = None
    affordable = (
        THRESHOLDS.pairs_for_binned_kernel // 10 if len(points) == 1 else THRESHOLDS.pairs_for_binned_kernel
    )  # a grid on one axis costs next to nothing
    if len(everything) > THRESHOLDS.points_for_binned_kernel and (high - low).sum() > affordable:
        sums = _grid_sums(points, values, widths, shape)
    if sums is None:
        return _exact_sums(points, values, widths, shape, everything, shape.reach)
    thinnest = np.argsort(np.abs(sums.sum(axis=0)).round(6), kind="stable")
    thinnest = thinnest[np.abs(sums.sum(axis=0))[thinnest] < _THIN]
    thinnest = np.sort(
        thinnest[np.cumsum((high - low)[thinnest]) <= THRESHOLDS.pairs_for_binned_kernel + 200 * len(everything)]
    )
    sums[:, thinnest] = _exact_sums(points, values, widths, shape, thinnest, shape.reach)
    return sums


def _windows(axis: Array, reach: float) -> tuple[Array, Array]:
    reach *= 1 + 1e-9
    return np.searchsorted(axis, axis - reach), np.searchsorted(axis, axis + reach, side="right")


def _exact_sums(points: Array, values: Array, widths: Array, shape: Shape, targets: Array, reach: float) -> Array:
    low, high = _windows(points[0], reach * widths[0])
    sums = np.zeros((len(values), len(targets)))
    for block in blocks(len(targets), 48):
        chosen = targets[block]
        first, last = low[chosen[0]], high[chosen[-1]]
        if last - first > 4 * (high - low)[chosen].max() + 1000:  # scattered targets share no window
            for index, target in zip(range(block.start, block.stop), chosen, strict=True):
                near = slice(low[target], high[target])
                sums[:, index] = values[:, near] @ _weights(points[:, [target]], points[:, near], widths, shape)[0]
            continue
        for part in blocks(last - first, BLOCK // 64):
            near = slice(first + part.start, first + part.stop)
            sums[:, block] += values[:, near] @ _weights(points[:, chosen], points[:, near], widths, shape).T
    return sums


def _weights(targets: Array, sources: Array, widths: Array, shape: Shape) -> Array:
    weights = shape((targets[0][:, None] - sources[0]) / widths[0])
    for axis in range(1, len(widths)):
        weights *= shape((targets[axis][:, None] - sources[axis]) / widths[axis])
    return weights


def _grid_sums(points: Array, values: Array, widths: Array, shape: Shape) -> Array | None:
    """Bin linearly, smooth one axis at a time, and interpolate back. None if no grid is both fine and small."""
    for fineness in (128, 64, 32, 16, 8, 4, 2):
        per_width = max(int(fineness / shape.practical_reach**0.5), 2) + 0.5  # no node lies on a window's end
        axes = [_nodes(axis, width / per_width) for axis, width in zip(points, widths, strict=True)]
        sizes = [len(nodes) for nodes, _, _ in axes]
        if len(axes) == 1 or math.prod(sizes) * fineness <= _GRID_NODES * 16:
            break
    else:
        return None

    def corner(offsets: tuple[int, ...]) -> tuple[Array, Array]:
        nodes = [below + up for (_, below, _), up in zip(axes, offsets, strict=True)]
        index = np.ravel_multi_index(nodes, sizes, "clip")
        return index, np.prod([far if up else 1 - far for (_, _, far), up in zip(axes, offsets, strict=True)], axis=0)

    corners = list(product(*((0, 1) if far.any() else (0,) for _, _, far in axes)))
    grid = np.zeros((len(values), math.prod(sizes)))
    for index, share in map(corner, corners):
        grid += [np.bincount(index, each * share, grid.shape[1]) for each in values]
    grid = grid.reshape(-1, *sizes)
    for axis, (nodes, _, _) in enumerate(axes):
        moved = np.moveaxis(grid, axis + 1, -1)
        flat, width = moved.reshape(-1, len(nodes)), widths[axis : axis + 1]
        flat = _exact_sums(nodes[None], flat, width, shape, np.arange(len(nodes)), shape.practical_reach)
        grid = np.moveaxis(flat.reshape(moved.shape), -1, axis + 1)
    grid = grid.reshape(len(values), -1)
    sums = np.zeros(values.shape)
    for index, share in map(corner, corners):
        sums += grid[:, index] * share
    return sums


def _nodes(axis: Array, spacing: float) -> tuple[Array, Array, Array]:
    """The occupied nodes of an axis, the node below each value, and how far the value is towards the next.

    An axis with few values, as from ties, keeps them as its nodes and is smoothed exactly.
    """
    distinct, index = np.unique(axis, return_inverse=True)
    position = (distinct - distinct[0]) / spacing
    below = np.floor(position)
    occupied = np.union1d(below, below + 1)
    if len(distinct) <= 2 * len(occupied):
        return distinct, index, np.zeros(len(axis))
    nodes = distinct[0] + occupied * spacing if math.isfinite(spacing) else distinct[[0, -1]]
    return nodes, np.searchsorted(occupied, below)[index], (position - below)[index]
