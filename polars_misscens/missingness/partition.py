"""Shares within intervals of time."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import TIE_TOLERANCE, Array
from ..core.ordering import compact, quantiles
from .conditions import Conditions
from .local import LocalShares
from .models import Partition


def left_ends(model: Partition, conditions: Conditions) -> Array:
    """The left end of each interval. The first is closed on both sides, and the last has no right end."""
    if isinstance(model.intervals, Sequence):
        cuts = np.unique([0.0, *model.intervals])
        return cuts[np.isfinite(cuts)]
    size = len(conditions) if conditions.frequency is None else conditions.frequency.sum()
    count = int(min(model.intervals or round(size**0.5), size))
    steps = np.arange(min(count, len(conditions) + 2))
    if len(steps) < count:  # large weights: of the steps that end at one time, the last is enough
        assert conditions.frequency is not None
        below = np.cumsum(conditions.frequency[np.argsort(conditions.time)])
        steps = np.append(0, np.floor(below / size * count * (1 + 1e-12)).clip(1, count - 1))
    ends = quantiles(conditions.time, conditions.frequency, steps / count)
    return np.append(ends[0], np.unique(ends[1:]))


def interval_of(time: Array, ends: Array) -> Array:
    return np.searchsorted(ends[1:] * (1 + TIE_TOLERANCE), time)


def partition_smoother(ends: Array, conditions: Conditions) -> LocalShares:
    codes = conditions.cell * len(ends) + interval_of(conditions.time, ends)
    bins, used = compact(codes, int(codes.max()) + 1)
    return LocalShares(bins, used // len(ends), conditions.frequency)
