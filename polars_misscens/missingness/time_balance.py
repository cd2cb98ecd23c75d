"""The weights for missing times, in small levels such as hospitals, some of which have no time for an outcome.

No row of its own can stand for such a level. So the weights are calibrated, as in a survey, to give the rows with a
time the same mean as all the rows in their level's expected log odds of π. That extrapolates to such levels.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ..core import Array, gram, ratio, standardised
from .conditions import Conditions
from .default.bins import binned_variables
from .default.derived import possible_codes
from .default.known_share import KnownShare
from .default.selection import most_levels
from .default.within_levels import WithinLevels, stand_ins

RIDGE = 2.0  # in rows, for an outcome that has few
_LEAST_FACTOR = 0.2


def shares_to_balance(conditions: Conditions, names: Iterable[str], n_known: float) -> tuple[KnownShare, ...]:
    """Those of the variables that have too many levels for an effect each, and whose levels differ in π."""
    variables, codes = binned_variables(conditions), possible_codes(conditions, slice(None))
    factors = [name for name in names if name in codes or (name in variables and variables[name].values is None)]
    counts = {name: KnownShare(name).counts(conditions) for name in factors}
    many = (name for name in factors if len(counts[name].known) > most_levels(n_known))
    differing = [name for name in many if (counts[name].jump if name in codes else counts[name].differ)]
    return tuple(stand_ins(conditions, name)[0] for name in differing)


def to_balance(conditions: Conditions, shares: Sequence[KnownShare]) -> Array:
    """Each level's expected log odds and its square; and what those would unbalance: its size and case mix."""
    columns = []
    for share in (each for each in shares if each.of in binned_variables(conditions)):
        within, expected = WithinLevels.of(conditions, share), share.counts(conditions).expected
        of_levels = expected, expected**2, np.log(within.size.clip(1)), within.case_mix
        columns += [each[within.level] for each in of_levels]
    return np.reshape([standardised(each, conditions.frequency) for each in columns], (-1, len(conditions)))


def balancing_factors(columns: Array, cell: Array, everyone: Array, timed: Array) -> Array:
    """The factors on the weights `timed` that give the columns `everyone`'s sums. Each cell keeps its total."""

    def means(values: Array) -> Array:
        return ratio(np.bincount(cell, timed * values), np.bincount(cell, timed))[cell]

    x = columns - np.reshape([means(each) for each in columns], columns.shape)
    slopes = np.linalg.solve(gram(x, timed) + RIDGE * np.eye(len(x)), x @ everyone)
    factors = (1 + slopes @ x).clip(_LEAST_FACTOR)
    return ratio(factors, means(factors))
