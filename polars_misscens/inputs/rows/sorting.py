"""The one sort of a fit, and the merging of times that differ only by rounding."""

import numpy as np

from ...core import TIE_TOLERANCE, Array, argsort, blocks, group_rows, in_threads, looked_up, sort_within, whole

_SHRINK = 2.0**-512  # exact, and frees the two top bits of any time below 1e100


def sort_outcomes(time: Array, state: Array, codes: Array | None, size: int) -> tuple[Array, Array, Array]:
    """Sorted times, their states, and the bounds, where no other column has to follow.

    Non-negative floats sort as their bits, so the state rides in the key and `np.sort` does all the work.
    """
    key = np.empty(len(time), dtype=np.uint64)
    n, sorted_state = len(time), np.empty(len(time), dtype=np.int8)

    def pack(rows: slice) -> None:
        np.multiply(time[rows], _SHRINK, out=key[rows].view(np.float64))
        key[rows] <<= 2
        key[rows] |= state[rows].view(np.uint8)

    def unpack(rows: slice) -> None:
        sorted_state[rows] = key[rows].astype(np.int8) & 3
        key[rows] >>= 2
        key.view(np.float64)[rows] *= 1 / _SHRINK

    in_threads(pack, blocks(n, 1 << 16), n)
    bounds = whole(n)
    if codes is not None:
        order, bounds = group_rows(codes, size)
        key = looked_up(key, order)
    sort_within(key, bounds)
    in_threads(unpack, blocks(n, 1 << 16), n)
    return merge_ties(key.view(np.float64)), sorted_state, bounds


def sort_rows(time: Array, codes: Array | None, size: int) -> tuple[Array, Array, Array]:
    """Sorted times, the order of the rows, and the bounds."""
    order, time = argsort(time)
    if codes is None:
        return merge_ties(time), order, whole(len(time))
    within, bounds = group_rows(codes.take(order), size)
    return merge_ties(time.take(within)), order.take(within), bounds


def merge_ties(time: Array) -> Array:
    """Give each time that is within rounding of the one before it that one's value."""
    steps = int(TIE_TOLERANCE * 2**52)  # the tolerance, as a count of representable values
    bits = time.view(np.uint64)

    def near_in(rows: slice) -> Array:
        return rows.start + np.flatnonzero(bits[rows.start + 1 : rows.stop + 1] - bits[rows] - np.uint64(1) < steps)

    near = in_threads(near_in, blocks(len(time) - 1, 1 << 16), len(time))
    lower = np.concatenate(near) if near else np.empty(0, dtype=np.intp)
    if len(lower) == 0:
        return time
    starts = np.append(True, time[1:] != time[:-1])
    starts[lower + 1] = False
    return time[starts][np.cumsum(starts) - 1]
