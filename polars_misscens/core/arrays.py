"""Array tools that every step shares. Rows run along the last axis, and a group is a segment of it.

`bounds` holds the offsets of the segments: segment g is `bounds[g]:bounds[g + 1]`.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .threads import in_threads
from .thresholds import THRESHOLDS

Array = NDArray[Any]

BLOCK = 1 << 14  # rows whose temporaries stay in the processor's cache
CELLS_AT_ONCE = 1 << 20  # of a table of rows by times
TIE_TOLERANCE = 1e-12  # relative distance within which two times differ only by rounding


def blocks(n: int, size: int = BLOCK) -> Iterator[slice]:
    """Cut `range(n)` into slices."""
    size = max(size, 1)
    return (slice(start, min(start + size, n)) for start in range(0, n, size))


def blockwise(function: Callable[..., tuple[Array, ...]], *arguments: Any) -> tuple[Array, ...]:
    """Apply a row-wise formula a block of rows at a time, which spares the memory of its temporaries."""
    n = arguments[0].shape[-1]
    if n <= THRESHOLDS.rows_for_blocks:
        return function(*arguments)

    def of_block(rows: slice) -> tuple[Array, ...]:
        return function(*(each[..., rows] if np.ndim(each) else each for each in arguments))

    def fill(rows: slice) -> None:
        for output, part in zip(outputs, of_block(rows) if rows.start else first, strict=True):
            output[..., rows] = part

    first = of_block(slice(0, 2 * BLOCK))
    outputs = tuple(np.empty((*part.shape[:-1], n), part.dtype) for part in first)
    in_threads(fill, blocks(n, 2 * BLOCK), n)
    return outputs


def segments(bounds: Array) -> Iterator[slice]:
    """The slice of each segment."""
    return (slice(start, stop) for start, stop in pairwise(bounds.tolist()))


def whole(n: int) -> Array:
    """The bounds of a single segment."""
    return np.array([0, n])


def bounds_from(sizes: Array | list[int]) -> Array:
    """The bounds of segments of the given sizes."""
    bounds = np.zeros(len(sizes) + 1, dtype=np.intp)
    np.cumsum(sizes, out=bounds[1:])
    return bounds


def spread(values: Array, bounds: Array) -> Array:
    """Repeat each segment's value over its rows."""
    return np.repeat(values, bounds[1:] - bounds[:-1], axis=-1)


def segment_index(bounds: Array) -> Array:
    """The segment of each row."""
    return spread(np.arange(len(bounds) - 1), bounds)


def segment_of(rows: Array, bounds: Array) -> Array:
    """The segment that each of some rows lies in."""
    return np.searchsorted(bounds, rows, side="right") - 1


def rows_of(chosen: Array, bounds: Array) -> tuple[Array, Array]:
    """The rows of some segments, and the bounds of those segments among them."""
    own = bounds_from(bounds[chosen + 1] - bounds[chosen])
    return spread(bounds[chosen] - own[:-1], own) + np.arange(own[-1]), own


def segment_sums(values: Array, bounds: Array) -> Array:
    """The sum over each segment; 0 for an empty one."""
    filled = bounds[1:] > bounds[:-1]
    sums = np.zeros((*values.shape[:-1], len(filled)))
    if values.dtype == bool and sums.shape == (1,):
        sums[0] = np.count_nonzero(values)
    elif filled.any():
        small_counts = values.dtype == bool and values.shape[-1] < 2**31
        dtype = np.int32 if small_counts else float
        sums[..., filled] = np.add.reduceat(values, bounds[:-1][filled], axis=-1, dtype=dtype)
    return sums


def running(
    operation: np.ufunc, values: Array, bounds: Array, *, reverse: bool = False, out: Array | None = None
) -> Array:
    """Accumulate within each segment, so that no group's rounding or infinity reaches another."""
    out = np.empty(values.shape) if out is None else out
    source, target = values, out
    if reverse:
        source, target, bounds = values[..., ::-1], out[..., ::-1], bounds[-1] - bounds[::-1]
    if values.ndim == 2 and values.shape[1] > 4 * THRESHOLDS.rows_for_blocks:
        n = values.shape[1]
        in_threads(lambda k: running(operation, source[k], bounds, out=target[k]), range(len(values)), n)
        return out
    if len(bounds) < THRESHOLDS.segments_for_joint_steps:
        for rows in segments(bounds):
            operation.accumulate(source[..., rows], axis=-1, out=target[..., rows])
        return out
    sizes = np.diff(bounds)
    short = sizes < THRESHOLDS.rows_of_short_segment  # all short segments advance together, a position at a time
    for start, stop in zip(bounds[:-1][~short].tolist(), bounds[1:][~short].tolist(), strict=True):
        operation.accumulate(source[..., start:stop], axis=-1, out=target[..., start:stop])
    for position in range(sizes[short].max(initial=0)):
        at = bounds[:-1][short & (sizes > position)] + position
        target[..., at] = operation(target[..., at - 1], source[..., at]) if position else source[..., at]
    return out


def padded(edges: Array) -> tuple[Array, Array]:
    """The rows between each two edges, repeating the last to make them equally many; and which are no repeats.

    A stack of matrices can then be multiplied in one call.
    """
    rows = edges[:-1, None] + np.arange(np.diff(edges).max(initial=1))
    return np.minimum(rows, edges[1:, None] - 1), rows < edges[1:, None]


def from_here(values: Array) -> Array:
    """The sum from each position to the end."""
    return running(np.add, values, whole(values.shape[-1]), reverse=True)


def previous(values: Array, bounds: Array, first: float) -> Array:
    """Each row's predecessor within its segment, and `first` where there is none."""
    out = np.empty(values.shape)
    out[..., 1:] = values[..., :-1]
    out[..., bounds[:-1][bounds[1:] > bounds[:-1]]] = first
    return out


def run_starts(values: Array, bounds: Array) -> Array:
    """True where a run of equal values, or a segment, begins."""
    starts = np.empty(len(values) + 1, dtype=bool)
    np.not_equal(values[1:], values[:-1], out=starts[1:-1])
    starts[bounds] = True
    return starts[:-1]


def run_bounds(starts: Array) -> Array:
    """The bounds of the runs that begin where `starts` is true."""
    return np.flatnonzero(np.append(starts, True))


def search(values: Array, bounds: Array, segment: Array, targets: Array) -> Array:
    """For each target, the index just past the last value at or below it in its own segment."""
    if len(bounds) == 2:
        return np.searchsorted(values, targets, side="right")
    low, high = bounds[segment], bounds[segment + 1]
    for _ in range(int(np.diff(bounds).max()).bit_length()):
        middle = (low + high) >> 1
        above = (low < high) & (values[np.minimum(middle, len(values) - 1)] <= targets)
        low, high = np.where(above, middle + 1, low), np.where(above, high, middle)
    return low


def product(*factors: Array | None) -> Array | None:
    """Multiply weights, of which None stands for all ones."""
    result = None
    for factor in factors:
        if factor is not None:
            result = factor if result is None else result * factor
    return result


def taken(values: Array | None, rows: Array | slice) -> Array | None:
    """Some rows of an array that may be None."""
    return None if values is None else values[rows] if values.ndim == 1 else values[..., rows]


def looked_up(table: Array, codes: Array) -> Array:
    """The table's value for each code. The codes must be within it, as checking them would take longer."""
    return table.take(codes, axis=-1, mode="clip")


def weighted(values: Array, weight: Array | None) -> Array:
    """Multiply by a weight that may be None."""
    return values if weight is None else values * weight


def ratio(numerator: Array, denominator: Array) -> Array:
    """Divide, with 0 where the denominator is 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        out = np.asarray(numerator / denominator)
    if (zero := denominator == 0).any():
        np.copyto(out, 0.0, where=zero)
    return out


def tally(codes: Array, size: int, weight: Array | None = None) -> Array:
    """The total weight of each code."""
    if weight is None and size <= THRESHOLDS.codes_for_comparisons * (1 + (codes.itemsize == 1)):
        return np.array([np.count_nonzero(codes == code) for code in range(size)], dtype=float)
    counts = np.zeros(size)
    for rows in blocks(len(codes), max(1 << 16, 8 * size)):  # bincount copies narrow codes into wide ones
        counts += np.bincount(codes[rows], None if weight is None else weight[rows], size)
    return counts


def total(mask: Array, weight: Array | None) -> float:
    """The total weight of the rows in a mask."""
    return float(np.count_nonzero(mask) if weight is None else weight[mask].sum())


def gram(columns: Array, weight: Array | None) -> Array:
    """Σ weight·x·xᵀ over the rows of a (p, n) array, with no temporary of its size."""
    if weight is None:
        return columns @ columns.T
    out = np.zeros((len(columns), len(columns)))
    for rows in blocks(columns.shape[1], BLOCK if len(columns) < 8 else 512 if len(columns) < 64 else 4096):
        out += (columns[:, rows] * weight[rows]) @ columns[:, rows].T
    return out
