"""Interactions and curves that a working model of the chain lacks, and that the data show.

If x rises with age in one sex and falls in the other, or hastens dropout in one arm alone, then draws that ignore this
bias the fit, even where the values are missing completely at random.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core import THRESHOLDS, Array, gram, standardised
from ..evidence import log_tail

TAIL = 2.75  # the score beyond which an atom or a tilt is flat, so that none reaches far beyond the known values
MOST_ATOMS = 40  # among which they are sought
MOST_PRODUCTS, _ROWS_PER_PRODUCT = 12, 30
_CANDIDATES_PER_TEST = 20  # with more, the significance level is lowered in proportion


@dataclass(frozen=True, eq=False)
class Atom:
    """An indicator or a score. It has a value for each row, or for each code of the incomplete `column`."""

    values: Array
    column: str | None = None

    @classmethod
    def of_rows(cls, values: Array, weight: Array | None) -> "Atom":
        return cls(standardised(values, weight).clip(-TAIL, TAIL))


Product = tuple[Atom, ...]


def multiplied(product: Product, rows: Array | slice, codes: Mapping[str, Array]) -> Array:
    """Its value in some rows, whose incomplete columns have the `codes`."""
    return np.prod([each.values[rows if each.column is None else codes[each.column]] for each in product], axis=0)


def chosen_products(
    targets: Array,
    features: Array,
    parents: Sequence[Atom],
    atoms: Sequence[Atom],
    codes: Mapping[str, Array],
    weight: Array,
    level: float,
) -> list[Product]:
    """The products that a linear regression of the `targets` on the `features` lacks, by forward selection.

    A candidate is one of the `parents`, or a product that has been chosen; alone, or times one of the `atoms`.
    """
    if not parents or not len(targets):
        return []
    rows = slice(None, None, -(-len(weight) // THRESHOLDS.rows_for_products))
    targets, features, weight = targets[:, rows], features[:, rows], weight[rows]
    codes = {name: each[rows] for name, each in codes.items()}

    def matrix(products: Sequence[Product]) -> Array:
        return np.reshape([multiplied(each, rows, codes) for each in products], (-1, len(weight)))

    chosen, factors = list[Product](), [(), *((each,) for each in atoms)]
    right = matrix(factors[1:])
    right -= (right @ weight / weight.sum())[:, None]
    for _ in range(int(min(MOST_PRODUCTS, weight.sum() / _ROWS_PER_PRODUCT))):
        columns, left = np.vstack([features, matrix(chosen)]), matrix(firsts := [(each,) for each in parents] + chosen)
        inverse = np.linalg.inv(gram(columns, weight) + 1e-6 * np.eye(len(columns)))
        residuals, alone = (each - (each * weight) @ columns.T @ inverse @ columns for each in (targets, left))
        left -= (left @ weight / weight.sum())[:, None]
        pairs = (alone, np.ones((1, len(weight)))), (left, right)
        statistics = np.hstack([_chi_squares(residuals, x, y, weight) for x, y in pairs]).astype(np.float32)
        first, second = np.unravel_index(statistics.argmax(), statistics.shape)
        if log_tail(float(statistics.max()), len(targets)) > np.log(
            level / max(statistics.size / _CANDIDATES_PER_TEST, 1)
        ):
            break
        chosen.append(firsts[first] + factors[second])
    return chosen


def _chi_squares(residuals: Array, left: Array, right: Array, weight: Array) -> Array:
    """For each product of a left column and a right one, its robust score statistic, summed over the targets."""
    parts = (((left * (x * weight)) @ right.T, (left**2 * (x * x * weight)) @ (right**2).T) for x in residuals)
    return np.sum([score**2 / (variance + 1e-3) for score, variance in parts], axis=0)
