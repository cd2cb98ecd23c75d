"""What sets some rows apart from the others, so that a message can tell a user where to look."""

from collections.abc import Iterable

import numpy as np

from ..core import Array, Variable, quantiles, standardised

_BINS = 10


def most_telling(variables: Iterable[Variable], rows: Array, weight: Array) -> tuple[float, Variable | None]:
    """The variable that explains the largest share of the variance of the rows' flag, after that share."""
    flag = standardised(1.0 * rows, weight)
    shares = ((_explained(each, flag, weight), each) for each in variables if not each.name.startswith("["))
    return max(shares, key=lambda each: each[0], default=(0.0, None))


def _explained(variable: Variable, flag: Array, weight: Array) -> float:
    level = np.unique(variable.values, return_inverse=True)[1]
    if not variable.is_factor:
        level = (np.cumsum(np.bincount(level, weight)) * (_BINS - 0.01) / weight.sum()).astype(np.intp)[level]
    return float(np.bincount(level, weight * flag) ** 2 @ (1 / np.bincount(level, weight).clip(1)) / weight.sum())


def usual_range(variable: Variable, rows: Array, weight: Array) -> str:
    """Such as "from 2000 to 2004"."""
    low, high = quantiles(variable.values[rows], weight[rows], [0.02, 0.98])
    return f"from {low:g} to {high:g}" if low < high else f"equal to {low:g}"
