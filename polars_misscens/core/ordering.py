"""Sorting, ranks, quantiles and codes, all with weights counted as copies."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from . import arrays
from .arrays import (
    Array,
    blocks,
    run_bounds,
    run_starts,
    search,
    segment_index,
    segments,
    spread,
    taken,
    weighted,
    whole,
)
from .threads import in_threads, n_threads
from .thresholds import THRESHOLDS

NEAREST = 0.5 + 1e-7  # added before truncating: rounds to the nearest bin, the same way in every order of operations


def sort_within(keys: Array, bounds: Array) -> None:
    """Sort each segment in place. A long one is first split at its median, until each thread has a part."""
    n, parts = len(keys), [keys[rows] for rows in segments(bounds)]
    while len(parts) < n_threads(n):
        in_threads(lambda each: each.partition(len(each) // 2) if len(each) else None, parts, n)
        parts = [half for each in parts for half in np.split(each, [len(each) // 2])]
    in_threads(np.ndarray.sort, parts, n)


def argsort(values: Array) -> tuple[Array, Array]:
    """The order of finite or infinite floats, and the sorted values.

    `np.sort` is several times as fast as `np.argsort`, so each row's index rides in the low bits of its
    value. The few rows that only those bits would have told apart are then put right.
    """
    n = len(values)
    if n < THRESHOLDS.rows_for_packed_sort:
        order = np.argsort(values, kind="stable")
        return order, values[order]
    low_bits = (1 << n.bit_length()) - 1
    order = np.empty(n, dtype=np.int64)
    for rows in blocks(n):
        bits = (values[rows] + 0.0).view(np.int64)
        bits ^= (bits >> 63) & np.iinfo(np.int64).max  # negative floats then order as integers too
        order[rows] = (bits & ~low_bits) | np.arange(rows.start, rows.stop)
    sort_within(order, whole(n))
    order &= low_bits
    ordered = values.take(order)
    for _ in range(8):
        swap = np.flatnonzero(ordered[1:] < ordered[:-1])
        if len(swap) == 0:
            return order, ordered
        swap = swap[np.diff(swap, prepend=-2) > 1]
        for array in (order, ordered):
            array[swap], array[swap + 1] = array[swap + 1], array[swap]
    again = np.argsort(ordered, kind="stable")
    return order[again], ordered[again]


def group_rows(codes: Array, size: int) -> tuple[Array, Array]:
    """The stable order that brings equal codes together, and the bounds of the segments that result."""
    index_bits = len(codes).bit_length()
    key: Array = codes.astype(np.uint32 if index_bits + size.bit_length() <= 32 else np.uint64)
    key <<= index_bits  # as above, the index rides in the low bits
    key |= np.arange(len(codes), dtype=key.dtype)
    key.sort()
    bounds = np.searchsorted(key, np.arange(size + 1, dtype=key.dtype) << index_bits)
    key &= (1 << index_bits) - 1
    return key.astype(np.intp), bounds


def rows_by_code(codes: Array) -> Iterator[tuple[int, Array]]:
    """Each code that occurs, with its rows in their order."""
    order, bounds = group_rows(codes, int(codes.max(initial=0)) + 1)
    for code in np.flatnonzero(np.diff(bounds)).tolist():
        yield code, order[bounds[code] : bounds[code + 1]]


def mid_ranks(values: Array, weight: Array | None) -> Array:
    """The weight below each value plus half the weight at it."""
    if (values[1:] >= values[:-1]).all():
        return _sorted_mid_ranks(values, weight)
    order, ordered = argsort(values)
    ranks = np.empty(len(values))
    ranks[order] = _sorted_mid_ranks(ordered, taken(weight, order))
    return ranks


def _sorted_mid_ranks(values: Array, weight: Array | None) -> Array:
    starts = run_starts(values, whole(len(values)))
    if weight is None and starts.all():
        return np.arange(0.5, len(values))
    runs = run_bounds(starts)
    edges = runs if weight is None else np.append(0.0, np.cumsum(weight))[runs]
    return spread((edges[1:] + edges[:-1]) * 0.5, runs)


def rank_bins(values: Array, weight: Array | None, bins_per_rank: float) -> tuple[Array, Array]:
    """Each value's bin, the one nearest its mid-rank, and the weight in each bin.

    Many values are ranked on an even grid, with no sort, unless they are too skewed for it to tell them apart.
    """
    size, low, high = len(values) if weight is None else weight.sum(), values.min(), values.max()
    if size > THRESHOLDS.subjects_for_ranking_on_grid and high > low:
        n_cells = int(min(24 * size * bins_per_rank, 1e6))
        per_unit = n_cells / (high - low)
        [cells] = arrays.blockwise(lambda x: (((x - low) * per_unit + NEAREST).astype(np.intp),), values)
        in_cell = np.bincount(cells, weight)
        crowded = in_cell * bins_per_rank > 1
        if crowded.any():  # which does no harm if each such cell is one tied value
            example = np.empty(len(in_cell))
            example[cells] = values
        if not crowded.any() or not (crowded.take(cells) & (example.take(cells) != values)).any():
            bins = ((np.cumsum(in_cell) - in_cell / 2) * bins_per_rank + NEAREST).astype(np.intp)
            return arrays.looked_up(bins, cells), np.bincount(bins, in_cell)
    bins = (mid_ranks(values, weight) * bins_per_rank + NEAREST).astype(np.intp)
    return bins, np.bincount(bins, weight).astype(float)


def rank_runs(values: Array, weight: Array | None, bins_per_rank: float) -> Array:
    """For sorted values, the bounds of the bins that `rank_bins` gives."""
    n, size = len(values), len(values) if weight is None else weight.sum()
    ranks = (np.arange(1, int(size * bins_per_rank + NEAREST) + 1) - NEAREST) / bins_per_rank
    firsts = first_of_rank(values, weight, whole(n), np.zeros(len(ranks), dtype=np.intp), ranks)
    return np.concatenate([[0], firsts[firsts < n], [n]])


def first_of_rank(values: Array, weight: Array | None, bounds: Array, segment: Array, ranks: Array) -> Array:
    """For values sorted within segments: the first row of each segment whose mid-rank there is at least a rank."""
    below = None if weight is None else np.append(0.0, np.cumsum(weight))
    ranks = ranks + (bounds if below is None else below[bounds])[segment]
    row = ranks.astype(np.intp) if below is None else np.searchsorted(below, ranks, side="right") - 1
    start = row.clip(bounds[segment], bounds[segment + 1] - 1)
    stop, value = start + 1, values[start]
    if (tied := (values[start - 1] == value) | (values.take(stop, mode="clip") == value)).any():
        start[tied] = search(values, bounds, segment[tied], np.nextafter(value[tied], -np.inf))
        stop[tied] = search(values, bounds, segment[tied], value[tied])
    return np.where((start + stop if below is None else below[start] + below[stop]) >= 2 * ranks, start, stop)


def quantiles(values: Array, weight: Array | None, shares: Array | Sequence[float]) -> Array:
    """The smallest values that have the given shares of the weight at or below them."""
    order, ordered = argsort(values)
    below = np.arange(1.0, len(values) + 1) if weight is None else np.cumsum(weight[order])
    return ordered[np.searchsorted(below, np.asarray(shares) * below[-1] * (1 - 1e-12))]


def mean_and_spread(values: Array, weight: Array | None) -> tuple[float, float]:
    """The weighted mean and standard deviation."""
    size = len(values) if weight is None else weight.sum()
    mean, squares = float(weighted(values, weight).sum() / size), 0.0
    for rows in blocks(len(values), 1 << 16):
        centred = values[rows] - mean
        squares += float(weighted(centred, taken(weight, rows)) @ centred)
    return mean, float(np.sqrt(squares / size))


def compact(codes: Array, size: int | None = None) -> tuple[Array, Array]:
    """Renumber codes, which are below `size`, so that none is unused. Also gives the old code of each new one."""
    size = int(codes.max()) + 1 if size is None else size
    if size > THRESHOLDS.codes_per_row_for_sorting * (len(codes) + 250):
        used, new = np.unique(codes, return_inverse=True)
        return new, used
    present = arrays.tally(codes, size) > 0
    return (codes if present.all() else (np.cumsum(present) - 1)[codes]), np.flatnonzero(present)


def cross(columns: Sequence[Array], n: int) -> tuple[Array, int]:
    """One code for each combination of codes that occurs, in lexical order, and their number."""
    codes, size = np.zeros(0 if len(columns) else n, dtype=np.intp), 1
    for column in columns:
        levels = int(column.max(initial=0)) + 1
        codes, used = compact(column if size == 1 else codes.astype(np.intp) * levels + column, size * levels)
        size = len(used)
    return codes, size


def distinct_rows(columns: Sequence[Array]) -> tuple[Array, Array]:
    """A code for each distinct row of the columns, in lexical order, and one row of each code."""
    codes, size = cross([np.unique(column, return_inverse=True)[1] for column in columns], len(columns[0]))
    return codes, example_rows(codes, size)


def example_rows(codes: Array, size: int) -> Array:
    """One row for each code."""
    rows = np.empty(size, dtype=np.intp)
    rows[codes] = np.arange(len(codes))
    return rows


def systematic_samples(keys: Sequence[Array], weight: Array | None, count: int) -> list[tuple[Array, Array]]:
    """Evenly spaced subjects in the order of a hash of their codes: their rows, and the copies taken of each.

    The first sample has `count` subjects, and the second twice as many that lie between those. Rows with the same codes
    stand for one another, so the codes that are drawn depend neither on the order of the rows nor on their aggregation.
    """
    n = len(keys[0])
    multipliers = np.random.default_rng(0).integers(2**62, size=len(keys), dtype=np.int64) * 4 + 1
    low_bits, order = (1 << n.bit_length()) - 1, np.empty(n, dtype=np.int64)
    for rows in blocks(n):
        hashed = np.zeros(rows.stop - rows.start, dtype=np.int64)
        for codes, multiplier in zip(keys, multipliers, strict=True):
            hashed += codes[rows] * multiplier
        order[rows] = (hashed & ~low_bits) | np.arange(rows.start, rows.stop)
    order.sort()
    below = None if weight is None else np.cumsum(weight[order & low_bits])

    def drawn(*starts: float) -> tuple[Array, Array]:
        places = np.add.outer(np.arange(count), starts).ravel()
        places *= (n if below is None else below[-1]) / count
        chosen = (
            places.astype(np.intp) if below is None else np.searchsorted(below, np.floor(places, out=places), "right")
        )
        runs = run_bounds(run_starts(chosen, whole(len(chosen))))
        rows = order[chosen[runs[:-1]]] & low_bits
        return np.sort(rows), np.diff(runs)[np.argsort(rows)].astype(float)

    return [drawn(1 / 2), drawn(1 / 6, 5 / 6)]


def values_if_few(values: Array, most: int) -> Array | None:
    """The distinct values, NaN aside, if there are at most `most`."""
    first = values[:200]
    distinct = np.unique(first[~np.isnan(first)])
    if len(distinct) > most:
        return None
    if len(distinct) > 4 or sum(np.count_nonzero(values == each) for each in distinct) < len(values):
        distinct = np.unique(values[~np.isnan(values)])
    return distinct if len(distinct) <= most else None


def few_values(values: Array, most: int) -> bool:
    return values_if_few(values, most) is not None


def codes_among(distinct: Array, values: Array) -> Array:
    """Each value's place among a few sorted ones. NaN comes after them."""
    codes = np.full(len(values), len(distinct), dtype=np.min_scalar_type(len(distinct)))
    for each in distinct:
        codes -= values <= each
    return codes.astype(np.intp)


def in_order(unsorted: Sequence[Array], order: Array) -> list[Array]:
    """Some arrays with their rows reordered. A column that two of them hold is gathered once, and then copied."""
    if len(order) < THRESHOLDS.rows_for_shared_gathers:
        return [each.take(order, axis=-1) for each in unsorted]
    outputs = [np.empty(each.shape, each.dtype) for each in unsorted]
    firsts: dict[bytes, tuple[Array, Array]] = {}
    gathered, copied = [], []
    pairs = (zip(*map(np.atleast_2d, both), strict=True) for both in zip(unsorted, outputs, strict=True))
    for column, target in sorted(chain(*pairs), key=lambda pair: pair[0].dtype.kind == "f"):
        twin, done = firsts.setdefault(column[:: len(order) // 64 + 1].astype(float).tobytes(), (column, target))
        if done is not target and np.array_equal(twin, column):
            copied.append((target, done))
        else:
            gathered.append((target, column))

    def gather(target: Array, column: Array) -> None:
        if column.dtype == np.intp and column.view(np.uintp).max() < 128:  # a byte a row stays in the cache
            target[:] = arrays.looked_up(column.astype(np.int8), order)
        else:
            column.take(order, out=target, mode="clip")

    in_threads(lambda pair: gather(*pair), gathered, len(order))
    in_threads(lambda pair: np.copyto(*pair, casting="unsafe"), copied, len(order))
    return outputs


def snap(
    targets: Array, segment: Array | None, time: Array, bounds: Array, tolerance: float = arrays.TIE_TOLERANCE
) -> Array:
    """Move each target to the nearest time of its segment, if that is within rounding of it."""
    segment = segment_index(bounds) if segment is None else segment
    after = search(time, bounds, segment, targets)
    below = time[np.maximum(after - 1, bounds[segment])]
    above = time[np.minimum(after, bounds[segment + 1] - 1)]
    with np.errstate(invalid="ignore"):
        nearest = np.where(np.abs(targets - below) <= np.abs(above - targets), below, above)
        return np.where(np.abs(targets - nearest) <= tolerance * nearest, nearest, targets)


def standardised(values: Array, frequency: Array | None) -> Array:
    """The values less their mean, over their standard deviation; all 0 if they are constant."""
    mean, deviation = mean_and_spread(values, frequency)
    return (values - mean) * (1 / deviation if deviation > 1e-14 * abs(mean) else 0.0)
