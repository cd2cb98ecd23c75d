"""A basis on coarser bins, with a few variables crossed into each bins, so that a pass over many rows is short.

Each column is replaced by its mean in a coarse bin. That leaves the coefficients all but unchanged. The probabilities must
still come from the fine bins: coarse ones would flatten every effect, by more standard errors the more rows there are.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ...core import Array, blocks, blockwise, gram, looked_up
from .basis import Basis, Functions, ModelTerm
from .bins import Binned

_CELLS = 1 << 14  # of a bins, whose values then stay in the processor's cache


@dataclass(frozen=True)
class CrossedBins:
    cells: Array  # of the rows
    table: Array  # some columns, in each cell
    own: Array  # their places in the basis


@dataclass(frozen=True)
class CoarseBasis:
    """The columns for `Likelihood`. The first bins holds the intercept."""

    crossed: Sequence[CrossedBins]
    offset: Array | None = None

    @property
    def n_rows(self) -> int:
        return len(self.crossed[0].cells)

    @property
    def width(self) -> int:
        return sum(len(each.own) for each in self.crossed)

    def blocks(self) -> Iterator[slice]:
        return blocks(self.n_rows, 1 << 15)

    def linear(self, coefficients: Array) -> Callable[[slice], Array]:
        first, *others = [(coefficients[:, each.own] @ each.table, each.cells) for each in self.crossed]

        def of_block(rows: slice) -> Array:
            linear = looked_up(first[0], first[1][rows])
            for values, cells in others:
                linear += looked_up(values, cells[rows])
            return linear if self.offset is None else linear + self.offset[:, rows]

        return of_block

    def sums(self, values: Array, rows: slice) -> Array:
        sums = np.empty((len(values), self.width))
        for bins in self.crossed:
            by_cell = np.array([np.bincount(bins.cells[rows], each, bins.table.shape[1]) for each in values])
            sums[:, bins.own] = by_cell @ bins.table.T
        return sums

    def gram(self, weight: Array) -> Array:
        out, own = np.zeros((self.width, self.width)), np.concatenate([each.own for each in self.crossed])
        for rows in self.blocks():
            matrix = np.vstack([looked_up(each.table, each.cells[rows]) for each in self.crossed])
            out[np.ix_(own, own)] += gram(matrix, weight[rows])
        return out


def crossed_bins_of(basis: Basis) -> list[CrossedBins] | None:
    """None if the variables of one product alone have too many cells."""
    steps = [(part.name, part.cut) for term in basis.terms for part in term if part.cut is not None]
    coarse = {
        name: binned.coarse_bins(cut for own, cut in steps if own == name) for name, binned in basis.variables.items()
    }
    if (shared := _shared_out(basis.terms, {name: int(each.max()) + 1 for name, each in coarse.items()})) is None:
        return None
    crossed = []
    for index, (shape, members) in enumerate(shared):
        table = [_columns(basis.variables, coarse, shape, basis.terms[each]) for each in members]
        own = [basis.places[each] for each in members]
        if index == 0:
            table, own = [np.ones((1, table[0].shape[1])), *table], [np.zeros(1, dtype=np.intp), *own]
        crossed.append(CrossedBins(_cells(basis.variables, coarse, shape), np.vstack(table), np.concatenate(own)))
    return crossed or None


def _shared_out(terms: Sequence[ModelTerm], sizes: Mapping[str, int]) -> list[tuple[dict[str, int], list[int]]] | None:
    """The shape of each bins, and the numbers of its terms. Each goes where it adds the fewest variables."""
    shared: list[tuple[dict[str, int], list[int]]] = []
    for index, term in sorted(enumerate(terms), key=lambda each: -len(each[1])):
        needed = {part.name: sizes[part.name] for part in term}
        if math.prod(needed.values()) > _CELLS:
            return None
        roomy = [each for each in shared if math.prod((each[0] | needed).values()) <= _CELLS]
        if not roomy:
            shared += (roomy := [({}, [])])
        shape, own = min(roomy, key=lambda each: len(needed.keys() - each[0].keys()))
        shape.update(needed)
        own.append(index)
    return shared


def _columns(
    variables: Mapping[str, Binned], coarse: Mapping[str, Array], shape: Mapping[str, int], term: ModelTerm
) -> Array:
    def of_part(part: Functions) -> Array:
        binned, codes = variables[part.name], coarse[part.name]
        sums = np.array([np.bincount(codes, each * binned.sizes) for each in part.table(binned)])
        means = sums / np.bincount(codes, binned.sizes).clip(1e-300)
        along = means.reshape(len(means), *(size if name == part.name else 1 for name, size in shape.items()))
        return np.broadcast_to(along, (len(means), *shape.values())).reshape(len(means), -1)

    return reduce(lambda left, right: (left[:, None] * right).reshape(-1, right.shape[1]), map(of_part, term))


def _cells(variables: Mapping[str, Binned], coarse: Mapping[str, Array], shape: Mapping[str, int]) -> Array:
    strides = [math.prod(list(shape.values())[index + 1 :]) for index in range(len(shape))]
    steps = [(coarse[name] * stride).astype(np.int16) for name, stride in zip(shape, strides, strict=True)]
    return blockwise(
        lambda *codes: (reduce(np.add, map(looked_up, steps, codes)),), *(variables[x].codes for x in shape)
    )[0]
