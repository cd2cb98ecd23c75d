"""The columns of the default models: functions of binned variables, and products of those.

A function is a table with a value for each bin, so a large fit never builds its matrix.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ...core import Array, blocks, bounds_from, gram, looked_up, segments
from ..models.multinomial import Features
from .bins import Binned

RIDGE = 0.25  # on an indicator: a prior standard deviation of 2 on the log odds


@dataclass(frozen=True)
class Functions:
    """Functions of one variable: a factor's contrasts, a step at `cut`, or the rows `low` to `high` of `smooth`."""

    name: str
    low: int = 1
    high: int = 1
    cut: float | None = None

    def table(self, binned: Binned) -> Array:
        """Each function's value in each bin."""
        if binned.values is None:
            return binned.contrasts
        return binned.smooth[self.low : self.high + 1] if self.cut is None else (binned.values > self.cut)[None] - 0.5

    def tightness(self, binned: Binned) -> Array:
        """The relative size of each function's ridge penalty, which grows with its degree."""
        if binned.values is None or self.cut is not None:
            return np.ones(len(binned.sizes) - 1 if binned.values is None else 1)
        return np.array([2.0 * degree if degree else 4.0 for degree in range(self.low, self.high + 1)])


ModelTerm = tuple[Functions, ...]  # the product of its parts


@dataclass(frozen=True)
class Basis:
    """An intercept and some terms, for `Likelihood`. It works from the tables, a block of rows at a time."""

    variables: Mapping[str, Binned]
    terms: Sequence[ModelTerm]
    n_rows: int

    def take(self, rows: Array) -> "Basis":
        variables = {name: binned.with_codes(binned.codes.take(rows)) for name, binned in self.variables.items()}
        return Basis(variables, self.terms, len(rows))

    def columns(self, term: ModelTerm, rows: slice = slice(None)) -> Array:
        parts = (looked_up(part.table(binned := self.variables[part.name]), binned.codes[rows]) for part in term)
        return products(parts)

    def ridge_of(self, term: ModelTerm) -> Array:
        tightness = (part.tightness(self.variables[part.name]) for part in term)
        return RIDGE * reduce(np.maximum.outer, tightness).ravel()

    @cached_property
    def ridge(self) -> Array:
        return np.concatenate([[0.0], *map(self.ridge_of, self.terms)])

    @cached_property
    def places(self) -> list[Array]:
        """The columns of each term."""
        own = segments(1 + bounds_from([len(self.ridge_of(term)) for term in self.terms]))
        return [np.arange(each.start, each.stop) for each in own]

    @cached_property
    def additive(self) -> list[str]:
        """The variables that have smooth terms of their own. In any other, only steps are sought."""
        return list(dict.fromkeys(term[0].name for term in self.terms if len(term) == 1 and term[0].cut is None))

    @property
    def width(self) -> int:
        return len(self.ridge)

    def matrix(self, rows: slice = slice(None)) -> Array:
        return np.vstack([np.ones(len(range(self.n_rows)[rows])), *(self.columns(term, rows) for term in self.terms)])

    def built(self) -> Features:
        """The same columns in memory, which is quicker for few rows."""
        return Features(self.matrix())

    def blocks(self) -> Iterator[slice]:
        return blocks(self.n_rows, 1 << 15)

    @cached_property
    def _placed(self) -> list[tuple[ModelTerm, Array, Binned, Array]]:
        """For each product: all parts but the last, that part's table and bins, and the product's columns.

        The terms of one variable alone go together, so that its bins are visited once.
        """
        merged: dict[ModelTerm | str, list[tuple[ModelTerm, Array]]] = {}
        for term, own in zip(self.terms, self.places, strict=True):
            merged.setdefault(term if term[1:] else term[0].name, []).append((term, own))
        placed = []
        for terms, columns in (zip(*each, strict=True) for each in merged.values()):
            binned = self.variables[terms[0][-1].name]
            table = np.vstack([term[-1].table(binned) for term in terms])
            placed.append((terms[0][:-1], table, binned, np.concatenate(columns)))
        return placed

    def linear(self, coefficients: Array) -> Callable[[slice], Array]:
        k = len(coefficients)
        tables = [coefficients[:, own].reshape(k, -1, len(table)) @ table for _, table, _, own in self._placed]

        def of_block(rows: slice) -> Array:
            linear = np.empty((k, rows.stop - rows.start))
            linear[:] = coefficients[:, :1]
            for (leading, _, binned, _), table in zip(self._placed, tables, strict=True):
                values = looked_up(table, binned.codes[rows])
                linear += np.einsum("kjn,jn->kn", values, self.columns(leading, rows)) if leading else values[:, 0]
            return linear

        return of_block

    def sums(self, values: Array, rows: slice) -> Array:
        sums = np.empty((len(values), self.width))
        sums[:, 0] = values.sum(axis=1)
        for leading, table, binned, own in self._placed:
            products = values[:, None] * self.columns(leading, rows) if leading else values
            by_bin = binned.sums(products.reshape(-1, values.shape[1]), rows)
            sums[:, own] = (by_bin @ table.T).reshape(len(values), -1)
        return sums

    def gram(self, weight: Array) -> Array:
        return np.sum([gram(self.matrix(rows), weight[rows]) for rows in self.blocks()], axis=0)


def products(parts: Iterable[Array]) -> Array:
    """Every product of one column from each part."""
    return reduce(lambda left, right: (left[:, None] * right).reshape(-1, right.shape[1]), parts)
