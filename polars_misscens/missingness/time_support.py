"""Refuse weights for missing times where many rows have next to no like row with a time.

So it is if no death in the early years has a date. The dated deaths of later years would stand in for them, and no
standard error could show how wrong that is.
"""

import numpy as np

from ..core import UNKNOWN, Array, Sample
from ..errors import DataError, plural
from .traits import mostly_where, traits

_FEW, _NEXT = 3, 13  # rows with a time, counted from the lowest π
_TOLERATED, _FEWEST = 3.0, 15  # rows with none: times the root of all the rows, and a number
# Beyond this many times the rows up to the `_NEXT`, less a few, they are no mere tail, and half as many are tolerated.
_CLIFF, _SPARE = 3.0, 5
_CHANCE = 1e-4  # of so long a run without a time, were the times missing alike everywhere


def check_support(sample: Sample, known: Array, *, is_balanced: bool) -> None:
    """The sample's unknown outcomes stand for the missing times of one kind of row. `known` is their fitted π.

    Balanced weights extrapolate to small levels that have no time, so only the ends of each number are checked then.
    """
    ends = (sign * each.values for each in sample.variables if not each.is_factor for sign in (1, -1))
    for order in ends if is_balanced else [known.astype(np.float32)]:
        _check_lowest(sample, np.unique(order, return_inverse=True)[1])


def _check_lowest(sample: Sample, place: Array) -> None:
    from scipy.special import betainc

    lacks, weight = sample.state == UNKNOWN, sample.frequency
    so_far = np.cumsum(np.bincount(place, weight * ~lacks))[place]
    count, following = weight @ (lowest := lacks & (so_far < _FEW)), weight @ ((so_far >= _FEW) & (so_far < _NEXT))
    is_cliff = count > _CLIFF * (following - _SPARE)
    is_many = count > np.maximum(_TOLERATED * np.sqrt(weight.sum()) / (1 + is_cliff), _FEWEST)
    if is_many and betainc(count, _FEW, np.average(lacks, weights=weight)) < _CHANCE:
        where = mostly_where(traits(sample.variables, {}, lowest, weight))
        raise DataError(
            f"{sample.time_name!r} is null in {plural(count, 'row')}{where}. Next to no like "
            "row has a time, so nothing shows when they ended. Leave out all such subjects, whatever their outcome; or "
            "extrapolate their times with `impute_times` and its `auxiliary`."
        )
