"""The weights for missing times, in small levels such as hospitals, some of which have no time for an outcome.

No row of its own can stand for such a level. So the weights are calibrated, as in a survey, to give the rows with a
time the same mean as all the rows in their level's expected log odds of π. That extrapolates to such levels.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..core import Array, gram, ratio, standardised
from .conditions import Conditions
from .default.bins import binned_variables
from .default.derived import possible_codes
from .default.known_share import KnownShare
from .default.model import AdaptiveShares
from .default.selection import most_levels
from .default.within_levels import WithinLevels, stand_ins

_RIDGE = 2.0  # in rows, for an outcome that has few
_LEAST_FACTOR = 0.2


def shares_to_balance(conditions: Conditions, names: Iterable[str], n_known: float) -> tuple[KnownShare, ...]:
    """Those of the variables that have too many levels for an effect each, and whose levels differ in π."""
    variables, codes = binned_variables(conditions), possible_codes(conditions, slice(None))
    factors = [name for name in names if name in codes or (name in variables and variables[name].values is None)]
    counts = {name: KnownShare(name).counts(conditions) for name in factors}
    many = (name for name in factors if len(counts[name].known) > most_levels(n_known))
    differing = [name for name in many if (counts[name].jump if name in codes else counts[name].differ)]
    return tuple(stand_ins(conditions, name)[0] for name in differing)


@dataclass(frozen=True)
class Balance:
    """The columns that one model's weights are balanced on, and the cell of each of its rows."""

    columns: Array
    cell: Array

    @classmethod
    def of(
        cls, conditions: Conditions, rows: Array, shares: Sequence[KnownShare], model: AdaptiveShares, cell: Array
    ) -> "Balance":
        """The `model` is fitted to some `rows` of the `conditions`, all of which tell of the levels.

        The columns are each level's expected log odds and their square, and what those would otherwise unbalance: its
        size, its case mix, and the model's terms in the other variables.
        """
        columns = []
        for share in (each for each in shares if each.of in binned_variables(conditions)):
            within, expected = WithinLevels.of(conditions, share), share.counts(conditions).expected
            of_levels = expected, expected**2, np.log(within.size.clip(1)), within.case_mix
            columns += [standardised(each[within.level], conditions.frequency)[rows] for each in of_levels]
        given = binned_variables(model.conditions)
        terms = (term for term in model.features.terms if all(part.name in given for part in term))
        return cls(np.vstack([np.empty((0, len(cell))), *columns, *map(model.features.columns, terms)]), cell)

    def factors(self, everyone: Array, timed: Array) -> Array:
        """The factors on the weights `timed` that give the columns `everyone`'s sums. Each cell keeps its total."""

        def means(values: Array) -> Array:
            return ratio(np.bincount(self.cell, timed * values), np.bincount(self.cell, timed))[self.cell]

        x = self.columns - np.reshape([means(each) for each in self.columns], self.columns.shape)
        slopes = np.linalg.solve(gram(x, timed) + _RIDGE * np.eye(len(x)), x @ everyone)
        factors = (1 + slopes @ x).clip(_LEAST_FACTOR)
        return ratio(factors, means(factors))

    def parameters(self, weight: Array, balanced: Array) -> tuple[Array, Array]:
        """The scores and moves of the cells' totals and of the slopes. `balanced` is 1/π, or 0 with no time."""
        x = np.vstack([cells := self.cell == np.unique(self.cell)[:, None], self.columns])
        information = gram(x, weight * balanced) + np.diag(_RIDGE * (np.arange(len(x)) >= len(cells)) + 1e-9)
        return x * (weight * (balanced - 1)), -np.linalg.solve(information, x)
