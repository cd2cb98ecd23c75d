"""Incomplete columns that are nested, as pack-years are in smoking: one is 0 just where another says "never".

Drawn in turn, each given the other, neither could ever leave that value or reach it. So where all are null they are
also drawn together: the factor with the most levels leads, and the others copy a like row that has its candidate value.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ...core import THRESHOLDS, Array, gram, ratio
from .columns import IncompleteColumn

_COMMON = 0.03  # the share of the known rows from which a value is looked at
_COINCIDE = 0.9  # the overlap of two values' rows, and of the rest, as a share of their union
_REACH = 0.05  # how far a donor may be from the nearest, as a share of those that have the value


def nests(columns: Sequence[IncompleteColumn], gaps: Mapping[str, Array], weight: Array) -> list[list[str]]:
    """The names in each set of nested columns, with its leader first."""
    if len(columns) < 2:
        return []
    from scipy.sparse.csgraph import connected_components

    rows = slice(None, None, -(-len(weight) // THRESHOLDS.rows_for_products))
    columns = sorted(columns, key=lambda each: (each.scores is not None, -len(each.donors)))
    known, weight = np.array([~gaps[each.name][rows] for each in columns]), weight[rows]
    owners, flags = list[int](), list[Array]()
    for index, (each, own) in enumerate(zip(columns, known, strict=True)):
        shares = np.bincount(each.codes[rows], weight * own) / max(weight @ own, 1e-300)
        for is_it in (each.codes[rows] == code for code in np.flatnonzero(shares > _COMMON)):
            owners += [index, index]
            flags += [own & is_it, own & ~is_it]
    has = np.reshape(flags, (len(flags), len(weight))) * weight
    both, one, total = has @ (has > 0).T, (has @ known.T)[:, owners], ((known * weight) @ known.T)[owners][:, owners]
    either, of_column = one + one.T - both, np.eye(len(columns))[owners]
    coincide = (both > _COINCIDE * either) & (total - either > _COINCIDE * (total - both))
    linked = of_column.T @ coincide @ of_column
    count, nest = connected_components(linked, directed=False)
    found = ([each.name for each, own in zip(columns, nest, strict=True) if own == index] for index in range(count))
    return [names for names in found if len(names) > 1 and np.all([gaps[each] for each in names], axis=0).any()]


class Donors:
    """Rows in the order of the leader's code, and then of what the other covariates predict for a follower."""

    def __init__(
        self, leader: Array, follower: Array, predictors: Array, weight: Array, generator: np.random.Generator
    ) -> None:
        apart = follower - ratio(np.bincount(leader, weight * follower), np.bincount(leader, weight))[leader]
        slopes = np.linalg.solve(gram(predictors, weight) + np.eye(len(predictors)), predictors @ (weight * apart))
        predicted, self.generator = (slopes @ predictors).round(6), generator
        self.rank = np.argsort(np.lexsort([generator.random(len(leader)), predicted]))
        self.order = np.argsort(keys := leader * len(leader) + self.rank)
        self.keys, self.running = keys[self.order], np.append(0, np.cumsum(weight[self.order]))

    def of(self, rows: Array, candidates: Array) -> Array:
        """For each of some rows' candidates, a like row that has that code."""
        size = len(self.rank)
        start, near, stop = (np.searchsorted(self.keys, candidates * size + x) for x in (0, self.rank[rows], size))
        low, high = self.running[start], self.running[stop]
        middle = ((self.running[near] - low) / (high - low)).clip(_REACH, 1 - _REACH)
        drawn = low + (high - low) * (middle + self.generator.uniform(-_REACH, _REACH, candidates.shape))
        return self.order[(np.searchsorted(self.running, drawn, side="right") - 1).clip(start, stop - 1)]
