"""The warnings of an imputation."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ...core import Array, Sample, Variable, segment_index
from ...errors import listing, plural
from ...inputs.description import Description
from ...inputs.tables.values import label_of
from ..traits import most_telling, usual_range
from .chain import Chain
from .state import ChainState
from .unlearnt import in_many_levels

_STRATA = "\0strata"
_NEARLY_ALL = 0.9  # of the variance of the rows' flag. Below it, one variable does not tell which rows they are


def doubts(chain: Chain, start: ChainState, description: Description) -> Iterator[str]:
    """Where the values are guesses, and whether the chain settled."""
    unlearnt, weight = chain.predictors.unlearnt, chain.sample.frequency
    levels = dict(unlearnt.levels)
    for level, (name, null) in product(chain.predictors.many, unlearnt.gaps.items()):
        if (rows := in_many_levels(level, null, unlearnt.weight)).any():
            levels.setdefault(name, rows)
    for name, rows in (*levels.items(), *unlearnt.ends.items()):
        null, where = unlearnt.gaps[name][rows], _where(chain.sample, name, rows, description)
        count = plural(float(weight[rows] @ null), "row")
        yield (
            f"{name!r} is {'' if null.all() else 'almost '}wholly missing {where} ({count}), so its values there are "
            "guesses from the other rows. If it has no meaning there, leave those rows out."
        )
    if not start.settled:
        yield (
            "The imputation did not settle, as can happen when nearly all of a column is missing. The estimates may "
            "still depend on where it began: compare fits with other values of `seed`."
        )


def _where(sample: Sample, name: str, rows: Array, description: Description) -> str:
    variables = [each for each in sample.variables if each.name != name]
    variables += [Variable(_STRATA, segment_index(sample.bounds))] if description.strata.width else []
    share, variable = most_telling(variables, rows, sample.frequency)
    if variable is None or np.isnan(variable.values[rows]).any():
        return "in some kinds of row"
    if not variable.is_factor:
        where = f"{variable.name!r} is {usual_range(variable, rows, sample.frequency)}"
    else:
        keys = (
            description.strata
            if variable.name == _STRATA
            else description.levels[variable.name].to_frame(variable.name)
        )
        where = listing((label_of(keys, int(each)) for each in np.unique(variable.values[rows])), 6).replace("'", "")
    return f"{'in some rows ' * (share < _NEARLY_ALL)}where {where}"
