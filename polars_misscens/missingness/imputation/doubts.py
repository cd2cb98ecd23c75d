"""The warnings of an imputation."""

from collections.abc import Iterator
from itertools import product

from ...core import total
from ...errors import plural
from ...inputs.description import Description
from ..traits import mostly_where, named_variables, traits
from .chain import Chain
from .state import ChainState
from .unlearnt import in_many_levels


def doubts(chain: Chain, start: ChainState, description: Description) -> Iterator[str]:
    """Where the values are guesses, and whether the chain settled."""
    unlearnt, weight = chain.predictors.unlearnt, chain.sample.frequency
    levels, (variables, labels) = dict(unlearnt.levels), named_variables(chain.sample, description)
    for level, (name, null) in product(chain.predictors.many, unlearnt.gaps.items()):
        if (rows := in_many_levels(level, null, unlearnt.weight)).any():
            levels.setdefault(name, rows)
    for name, rows in (*levels.items(), *unlearnt.ends.items()):
        null, found = unlearnt.gaps[name][rows], traits([x for x in variables if x.name != name], labels, rows, weight)
        yield (
            f"{name!r} is {'never' if null.all() else 'hardly ever'} known among {plural(total(rows, weight), 'row')}"
            f"{mostly_where(found)}, so its values there are guesses from the other rows. If it has no meaning there, "
            "leave those rows out."
        )
    if not start.settled:
        yield (
            "The imputation did not settle, as can happen when nearly all of a column is missing. The estimates may "
            "still depend on where it began: compare fits with other values of `seed`."
        )
