"""The search for a tipping point.

Each trial refits the model, so few are made. A z statistic is smooth in the log odds, and levels off at both ends. So a
cubic spline through the trials so far shows where it crosses a critical value, and the next trial is made there.
"""

import contextlib
import math
from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np

from ..core import Array
from ..errors import DataError
from ..inference.intervals import normal_critical

_DISTANCES = (0, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 11, 16, 40)  # in log odds; the last stands for infinity
_FEW_DISTANCES = (0, 1.5, 4, 40)
_SCALE = 6  # the spline is in tanh(log odds / 6), which brings infinity within reach


def tipping_point(statistics: Callable[[float], Array], alpha: float, *, is_costly: bool) -> float | None:
    """The value nearest 1, by ratio, at which one of some z statistics crosses a critical value.

    If a trial `is_costly`, as with imputations or dropouts, the first ones lie further apart.
    """
    critical, tolerance = normal_critical(alpha), 2e-3 if is_costly else 1e-5
    trials: dict[float, Array] = {}

    def attempt(log_odds: float) -> None:
        trials[log_odds] = np.add.outer(statistics(math.exp(log_odds)), [-critical, critical]).ravel()

    attempt(0.0)
    if np.isnan(trials[0.0]).all():
        raise DataError("There is no test to tip: the contrast or its standard error is null. Try another time.")
    sides = [1, -1]
    for near, far in pairwise(_FEW_DISTANCES if is_costly else _DISTANCES):
        for sign in list(sides):
            for distance in (each for each in reversed(_DISTANCES) if near < each <= far):
                with contextlib.suppress(DataError):  # so far out, a coefficient can run to infinity
                    attempt(sign * distance)
                    break
            if sign * far not in trials:
                sides.remove(sign)
        while (root := _nearest_root(trials)) is not None:
            if min(abs(root - each) for each in trials) < tolerance:
                return math.exp(root)
            attempt(root)
    return None


def _nearest_root(trials: Mapping[float, Array]) -> float | None:
    """The root nearest 0 of the splines through the trials, one for each statistic and critical value."""
    from scipy.interpolate import CubicSpline

    ordered, roots = sorted(trials), list[float]()
    places = np.tanh(np.array(ordered) / _SCALE)
    for values in np.transpose([trials[each] for each in ordered]):
        if np.count_nonzero(known := np.isfinite(values)) > 1:
            roots += CubicSpline(places[known], values[known]).roots(extrapolate=False).tolist()
    nearest = min((each for each in roots if not math.isnan(each)), key=abs, default=None)
    return None if nearest is None else _SCALE * math.atanh(nearest)
