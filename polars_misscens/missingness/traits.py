"""What sets some rows apart from the others, so that a message can tell a user where to look."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from ..core import Array, Sample, Variable, quantiles, ratio, segment_index, standardised
from ..inputs.description import UNNAMED, Description
from ..inputs.tables.values import label_of

LevelLabels = Mapping[str, pl.DataFrame]  # a row for each level of a factor

_BINS, _MOST_TRAITS, _MOST_LEVELS = 10, 3, 6
_TELLING = 0.1  # of the variance of the rows' flag
_NEARLY_ALL = 0.8  # of those who have the traits


def named_variables(sample: Sample, description: Description) -> tuple[list[Variable], LevelLabels]:
    """The sample's variables, with its groups and strata as factors; and the labels of the factors."""
    labels = {name: each.to_frame(name) for name, each in description.levels.items()}
    labels |= {"\0arm": description.groups, "\0segment": description.strata if sample.pooled else description.groups}
    codes = {"\0arm": sample.arm, "\0segment": segment_index(sample.bounds)}
    is_named = {name: labels[name].width > 0 and UNNAMED not in labels[name] for name in codes}
    keys = [Variable(name, each) for name, each in codes.items() if each is not None and is_named[name]]
    return [*sample.variables, *keys], labels


def traits(variables: Sequence[Variable], labels: LevelLabels, rows: Array, weight: Array) -> dict[str, str]:
    """The few variables that best mark the rows out, each with a phrase such as "'year' is from 2000 to 2004"."""
    among = np.flatnonzero(weight)
    left, found = [each for each in variables if not each.name.startswith("[")], dict[str, str]()
    while left and len(found) < _MOST_TRAITS and 0 < weight[among] @ rows[among] < _NEARLY_ALL * weight[among].sum():
        flag = standardised(1.0 * rows[among], weight[among])
        shares = [_explained(Variable(each.name, each.values[among]), flag, weight[among]) for each in left]
        if max(shares) < _TELLING:
            break
        best = left.pop(int(np.argmax(shares)))
        found[best.name], holds = _trait(Variable(best.name, best.values[among]), labels, rows[among], weight[among])
        among = among[holds]
    return found


def mostly_where(found: Mapping[str, str]) -> str:
    return f", mostly where {' and '.join(found.values())}" if found else ""


def _explained(variable: Variable, flag: Array, weight: Array) -> float:
    """The share of the flag's variance, less what so many levels would explain by chance."""
    level = np.unique(variable.values, return_inverse=True)[1]
    if not variable.is_factor:
        level = (np.cumsum(np.bincount(level, weight)) * (_BINS - 0.01) / weight.sum()).astype(np.intp)[level]
    sizes = np.bincount(level, weight)
    return float((ratio(np.bincount(level, weight * flag) ** 2, sizes) - (sizes > 0)).sum() / weight.sum())


def _trait(variable: Variable, labels: LevelLabels, rows: Array, weight: Array) -> tuple[str, Array]:
    """A phrase for the values that the rows mostly have, and all who have those."""
    name, values = variable.name, variable.values
    if variable.is_factor:
        is_common = np.bincount(values, weight * (rows - np.average(rows, weights=weight))) > 0
        if name not in labels:
            return f"{name!r} has certain values", is_common[values]
        levels = np.flatnonzero(is_common).tolist()
        more = [f"one of {len(levels) - _MOST_LEVELS:,} more"] * (len(levels) > _MOST_LEVELS)
        shown = [label_of(labels[name], each) for each in levels[:_MOST_LEVELS]]
        return (f"({' or '.join(shown + more)})" if len(shown) > 1 else shown[0]), is_common[values]
    if np.average((null := np.isnan(values))[rows], weights=weight[rows]) > 0.5:
        return f"{name!r} is null", null
    low, high = quantiles(values[rows & ~null], weight[rows & ~null], [0.02, 0.98])
    phrase = f"from {low:.5g} to {high:.5g}" if low < high else f"equal to {low:g}"
    return f"{name!r} is {phrase}", (values >= low) & (values <= high)
