"""A model's columns in a table of coarse bins, so that many rows can be fitted as counts in its cells.

Each column is replaced by its mean in a coarse bin, which leaves the coefficients all but unchanged. The probabilities
must still come from the fine bins: coarse ones would flatten every effect, by more standard errors the more rows there
are.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ...core import THRESHOLDS, Array, blockwise, looked_up
from .basis import Basis, Functions, products


@dataclass(frozen=True)
class CoarseTable:
    cells: Array  # the cell of each row
    columns: Array  # the model's columns in each cell

    @classmethod
    def of(cls, basis: Basis) -> "CoarseTable | None":
        """None if the variables have too many cells between them."""
        parts, variables = [part for term in basis.terms for part in term], basis.variables
        cuts = {x.name: [each.cut for each in parts if each.name == x.name and each.cut is not None] for x in parts}
        coarse = {name: variables[name].coarse_bins(own) for name, own in cuts.items()}
        shape = [int(each.max()) + 1 for each in coarse.values()]
        if not shape or math.prod(shape) > THRESHOLDS.cells_of_coarse_table:
            return None
        places = dict(zip(coarse, np.indices(shape).reshape(len(shape), -1), strict=True))

        def means(part: Functions) -> Array:
            own, codes = variables[part.name], coarse[part.name]
            sums = np.array([np.bincount(codes, each * own.sizes) for each in part.table(own)])
            return (sums / np.bincount(codes, own.sizes).clip(1e-300))[:, places[part.name]]

        columns = [np.ones((1, math.prod(shape))), *(products(map(means, term)) for term in basis.terms)]
        steps = [(each * math.prod(shape[index + 1 :])).astype(np.int16) for index, each in enumerate(coarse.values())]
        [cells] = blockwise(
            lambda *own: (reduce(np.add, map(looked_up, steps, own)),), *(variables[x].codes for x in coarse)
        )
        return cls(cells, np.vstack(columns))
