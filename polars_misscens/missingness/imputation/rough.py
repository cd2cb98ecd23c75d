"""Rough draws of null values: from a regression of the known ones on the other covariates and on the outcome.

That is only nearly compatible with a model for the hazards. It starts the chain, and serves the rows with no time.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ...core import Array
from .columns import IncompleteColumn, draw_from_predictors
from .fits import RIDGE
from .predictors import Predictors
from .subjects import Together


def draw_roughly(
    predictors: Predictors,
    columns: Sequence[IncompleteColumn],
    codes: Mapping[str, Array],
    outcome: Array,
    weight: Array,
    generator: np.random.Generator,
) -> None:
    """Fill the `codes` of the columns' null rows, and the `start` of the predictors.

    Each column is first drawn without the later ones. Close correlates would be slow to forget values at random.
    """
    needy, values = [each for each in columns if len(each.rows) and len(each.donors) > 1], predictors.start
    names = [each.name for each in needy]
    first = [(each, names[index + 1 :]) for index, each in enumerate(needy)]
    for each, without in first + [(each, []) for each in needy if len(needy) > 1]:
        (own, ridge), known = predictors.of(each, values, codes, without), weight.copy()
        own = np.vstack([own, predictors.auxiliary, outcome])
        ridge = np.append(ridge, np.full(len(own) - len(ridge), RIDGE))
        known[each.rows], nulls = 0, Together.of(predictors.sample, each.rows)
        drawn = draw_from_predictors(each, codes[each.name], nulls.first, own, ridge, known, generator)
        codes[each.name][nulls.rows] = nulls.to_rows(drawn)
        predictors.set(values, each.name, each.rows, codes[each.name][each.rows])
