"""Where a column is hardly ever known, as in a hospital or in years that did not record it.

The draws there would only confirm themselves, so the column's model is not fitted to those *unlearnt* rows. Along a
continuous variable it is continued as a straight line. A level's mean is drawn from a prior for each imputation.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...core import MAX_DISCRETE, Array, Variable, gram
from .columns import IncompleteColumn

_SCARCE = 0.1  # the share that is known there, over that among all the rows
_SHORTEST_END, _FEWEST_AT_END = 0.05, 15  # a share of the rows, and a number
_PRIOR_OF_SCORES, _PRIOR_OF_LOG_ODDS = 0.55, 0.8  # standard deviations of each feature's effect


def at_ends(variable: Variable, gaps: Mapping[str, Array], weight: Array) -> dict[str, Array]:
    """The rows at either end of a continuous variable in which another column is scarce, for each that has any.

    The few known ones are among them, as they would bend the line.
    """
    if variable.is_factor or gaps.keys() == {variable.name}:
        return {}
    place = np.unique(variable.values, return_inverse=True)[1]
    weight, found = weight * ~(np.isnan(variable.values) | gaps.get(variable.name, False)), dict[str, Array]()
    if np.count_nonzero(sizes := np.bincount(place, weight)) <= MAX_DISCRETE:
        return {}
    for name, null in gaps.items():
        known = np.bincount(place, weight * ~null)
        lacking, is_far = _SCARCE * sizes * known.sum() / sizes.sum() - known, np.zeros(len(sizes), dtype=bool)
        for inwards in (np.s_[:], np.s_[::-1]):
            count = np.append(0, np.cumsum(lacking[inwards])).argmax()
            is_far[inwards][:count] |= sizes[inwards][:count].sum() >= max(_SHORTEST_END * sizes.sum(), _FEWEST_AT_END)
        found |= {name: is_far[place] & (weight > 0)} if is_far.any() else {}
    return found


def _inverse(x: Array, weight: Array, ridge: float = 1.0) -> Array:
    return np.linalg.inv(gram(x, weight) + ridge * np.eye(len(x)))


def in_levels(x: Array, null: Array, weight: Array) -> Array:
    """The rows that have next to no known row like them in some features, as their leverage shows.

    In a level of k rows that is 1/k. It is turned into 1/(k + 1), whichever level is the reference.
    """
    known = weight * ~null
    among_known, among_all = ((_inverse(x, each, 1e-4) @ x * x).sum(axis=0) for each in (known, weight))
    return _SCARCE * known.sum() * among_known / (1 + among_known) > weight.sum() * among_all / (1 + among_all)


def in_many_levels(level: Array, null: Array, weight: Array) -> Array:
    """As `in_levels`, for a factor with too many levels to have a feature for each."""
    known, size = np.bincount(level, weight * ~null), np.bincount(level, weight)
    return (_SCARCE * known.sum() / (known + 1) > size.sum() / (size + 1))[level]


@dataclass(frozen=True)
class Unlearnt:
    """Those rows, for each incomplete column that has any."""

    gaps: Mapping[str, Array]
    weight: Array
    ends: dict[str, Array] = field(default_factory=dict)
    levels: dict[str, Array] = field(default_factory=dict)

    def add_ends(self, ends: Mapping[str, Array]) -> None:
        self.ends.update({name: rows | self.ends.get(name, False) for name, rows in ends.items()})

    def find_levels(self, name: str, x: Array) -> None:
        if (rows := in_levels(x, self.gaps[name], self.weight) & ~self.ends.get(name, np.False_)).any():
            self.levels[name] = rows

    def left_out(self, name: str, weight: Array) -> Array:
        """The weights with which a column's model is fitted. A level keeps its few known rows."""
        weight = weight * ~self.ends[name] if name in self.ends else weight
        return weight * ~(self.levels[name] & self.gaps[name]) if name in self.levels else weight

    def guess(self, column: IncompleteColumn, x: Array, generator: np.random.Generator) -> Array:
        """A shift in each row's predicted normal score, or in its log odds. It vanishes where like rows are known.

        The unlearnt levels also share one, since a reference level has no feature of its own.
        """
        size, prior = (len(column.donors), _PRIOR_OF_LOG_ODDS) if column.scores is None else (1, _PRIOR_OF_SCORES)
        x, known = np.vstack([x, self.levels[column.name]]), self.weight * ~self.gaps[column.name]
        return generator.normal(0, prior, (size, len(x))) @ _inverse(x, known) @ x
