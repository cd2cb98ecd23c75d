"""The one sort of a fit, and the merging of times that differ only by rounding."""

import numpy as np

from ...core import TIE_TOLERANCE, Array, argsort, blocks, group_rows, looked_up, segments, whole

_SHRINK = 2.0**-512  # exact, and frees the two top bits of any time below 1e100


def sort_outcomes(time: Array, state: Array, codes: Array | None, size: int) -> tuple[Array, Array, Array]:
    """Sorted times, their states, and the bounds, where no other column has to follow.

    Non-negative floats sort as their bits, so the state rides in the key and `np.sort` does all the work.
    """
    key = np.empty(len(time), dtype=np.uint64)
    for rows in blocks(len(time)):
        np.bitwise_or((time[rows] * _SHRINK).view(np.uint64) << 2, state[rows].view(np.uint8), out=key[rows])
    bounds = whole(len(time))
    if codes is not None:
        order, bounds = group_rows(codes, size)
        key = looked_up(key, order)
    for rows in segments(bounds):
        key[rows].sort()
    time, state = key.view(np.float64), np.empty(len(key), dtype=np.int8)
    for rows in blocks(len(key), 1 << 16):
        state[rows] = key[rows].astype(np.int8) & 3
        key[rows] >>= 2
        time[rows] *= 1 / _SHRINK
    return merge_ties(time), state, bounds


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
    near = [
        rows.start + np.flatnonzero(bits[rows.start + 1 : rows.stop + 1] - bits[rows] - np.uint64(1) < steps)
        for rows in blocks(len(time) - 1, 1 << 16)
    ]
    lower = np.concatenate(near) if near else np.empty(0, dtype=np.intp)
    if len(lower) == 0:
        return time
    starts = np.append(True, time[1:] != time[:-1])
    starts[lower + 1] = False
    return time[starts][np.cumsum(starts) - 1]
