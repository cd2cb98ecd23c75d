"""What sets some rows apart from the others, so that a message can tell a user where to look."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from ..core import Array, Sample, Variable, quantiles, ratio, segment_index
from ..inputs.description import UNNAMED, Description
from ..inputs.tables.values import label_of

LevelLabels = Mapping[str, pl.DataFrame]  # a row for each level of a factor

_BINS, _MOST_TRAITS, _MOST_LEVELS = 10, 3, 6
_MOST_OTHERS = 20_000  # that the rows are compared with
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
    others = np.flatnonzero(weight * ~rows)
    step = len(others) // _MOST_OTHERS + 1
    among = np.append(np.flatnonzero(weight * rows), others[::step])
    left, found = [each for each in variables if not each.name.startswith("[")], dict[str, str]()
    while left and len(found) < _MOST_TRAITS:
        n_others, n_rows = np.bincount(flag := rows[among], weight[among], 2)
        if not 0 < n_rows < _NEARLY_ALL * (n_rows + step * n_others):
            break
        own = [Variable(each.name, each.values[among]) for each in left]
        shares = [_explained(each, flag, weight[among]) for each in own]
        if shares[best := int(np.argmax(shares))] < _TELLING:
            break
        name, (phrase, holds) = left.pop(best).name, _trait(own[best], labels, flag, weight[among])
        found |= {} if holds.all() else {name: phrase}
        among = among[holds]
    return found


def mostly_where(found: Mapping[str, str]) -> str:
    return f", mostly where {' and '.join(found.values())}" if found else ""


def _explained(variable: Variable, flag: Array, weight: Array) -> float:
    """The share of the flag's variance, were the rows as many as the others; less what chance would explain."""
    totals, level = np.bincount(flag, weight), np.unique(variable.values, return_inverse=True)[1]
    even = weight / totals[1 * flag] / 2
    if not variable.is_factor:
        level = (np.cumsum(np.bincount(level, even)) * (_BINS - 0.01)).astype(np.intp)[level]
    sizes, excess = np.bincount(level, even), np.bincount(level, even * (2 * flag - 1))
    return float(ratio(excess**2, sizes).sum() - (np.count_nonzero(sizes) - 1) * (1 / totals).sum() / 4)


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
