"""The columns of the default models: functions of binned variables, and products of those.

A function is a table with a value for each bin, so a large fit never builds its matrix.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from ..core import Array, blocks, gram, looked_up
from .axes import Axis
from .multinomial import Features

RIDGE = 0.25  # on an indicator: a prior standard deviation of 2 on the log odds
_CELLS = 10_000  # of a grid, if that leaves each number enough bins
_FEWEST_BINS = 48


@dataclass(frozen=True)
class Part:
    """Functions of one variable: a factor's contrasts, a step at `cut`, or the rows `low` to `high` of `smooth`."""

    name: str
    low: int = 1
    high: int = 1
    cut: float | None = None

    def table(self, axis: Axis) -> tuple[Array, Array]:
        """Each function's value in each bin, and how tightly it is held: the wavier, the tighter."""
        if axis.values is None:
            return axis.contrasts, np.ones(len(axis.contrasts))
        if self.cut is not None:
            return (axis.values > self.cut)[None] - 0.5, np.ones(1)
        degrees = np.arange(self.low, self.high + 1)
        return axis.smooth[self.low : self.high + 1], np.where(degrees == 0, 4.0, 2.0 * degrees)


Term = tuple[Part, ...]  # the product of its parts


@dataclass(frozen=True)
class Basis:
    """An intercept and some terms, for `Likelihood`. It works from the tables, a block of rows at a time."""

    axes: Mapping[str, Axis]
    terms: Sequence[Term]
    n_rows: int
    offset: Array | None = None

    def take(self, rows: Array) -> "Basis":
        axes = {name: axis.with_codes(axis.codes.take(rows)) for name, axis in self.axes.items()}
        return Basis(axes, self.terms, len(rows), None if self.offset is None else self.offset[:, rows])

    def columns(self, term: Term, rows: slice = slice(None)) -> Array:
        parts = (looked_up(part.table(axis := self.axes[part.name])[0], axis.codes[rows]) for part in term)
        return reduce(lambda left, right: (left[:, None] * right).reshape(-1, right.shape[1]), parts)

    def ridge_of(self, term: Term) -> Array:
        tightness = (part.table(self.axes[part.name])[1] for part in term)
        return RIDGE * reduce(np.maximum.outer, tightness).ravel()

    @cached_property
    def ridge(self) -> Array:
        return np.concatenate([[0.0], *map(self.ridge_of, self.terms)])

    @property
    def width(self) -> int:
        return len(self.ridge)

    def matrix(self, rows: slice = slice(None)) -> Array:
        return np.vstack([np.ones(len(range(self.n_rows)[rows])), *(self.columns(term, rows) for term in self.terms)])

    def built(self) -> Features:
        """The same columns in memory, which is quicker for few rows."""
        return Features(self.matrix(), offset=self.offset)

    def gridded(self, most: float) -> tuple[Array, Features] | None:
        """Each row's cell in a grid of coarser bins, and the cells' columns. None if that takes over `most` cells."""
        parts = [part for term in self.terms for part in term]
        axes = {part.name: self.axes[part.name] for part in parts}
        numbers = [name for name, axis in axes.items() if axis.values is not None]
        levels = math.prod(len(axis.sizes) for name, axis in axes.items() if name not in numbers)
        if levels * _FEWEST_BINS ** len(numbers) > most or not axes:
            return None
        count = int(np.clip((_CELLS / levels) ** (1 / max(len(numbers), 1)), _FEWEST_BINS, 1000))
        coarse = {name: replace(axis, codes=np.arange(len(axis.sizes))) for name, axis in axes.items()}
        for name in numbers:
            cuts = sorted({part.cut for part in parts if part.name == name and part.cut is not None})
            coarse[name] = axes[name].merged(count, cuts)
        shape = [len(axis.sizes) for axis in coarse.values()]
        cells = np.zeros(self.n_rows, dtype=np.intp)
        for index, (name, axis) in enumerate(coarse.items()):
            scaled = axis.codes * math.prod(shape[index + 1 :])
            for rows in self.blocks():
                cells[rows] += looked_up(scaled, axes[name].codes[rows])
        places = np.indices(shape).reshape(len(shape), -1)
        grid = {name: replace(axis, codes=own) for (name, axis), own in zip(coarse.items(), places, strict=True)}
        return cells, Basis(grid, self.terms, places.shape[1]).built()

    def blocks(self) -> Iterator[slice]:
        return blocks(self.n_rows, 1 << 15)

    @cached_property
    def _placed(self) -> list[tuple[Term, Array, Array, Array]]:
        """For each product: all parts but the last, that part's table and codes, and the product's columns.

        The terms of one variable alone go together, so that its bins are visited once.
        """
        merged: dict[Term | str, list[tuple[Term, Array]]] = {}
        start = 1
        for term in self.terms:
            own = np.arange(start, start := start + len(self.ridge_of(term)))
            merged.setdefault(term if term[1:] else term[0].name, []).append((term, own))
        placed = []
        for terms, columns in (zip(*each, strict=True) for each in merged.values()):
            axis = self.axes[terms[0][-1].name]
            table = np.vstack([term[-1].table(axis)[0] for term in terms])
            placed.append((terms[0][:-1], table, axis.codes, np.concatenate(columns)))
        return placed

    def linear(self, coefficients: Array, rows: slice) -> Array:
        linear = np.repeat(coefficients[:, :1], rows.stop - rows.start, axis=1)
        for leading, table, codes, own in self._placed:
            values = looked_up(coefficients[:, own].reshape(len(linear), -1, len(table)) @ table, codes[rows])
            linear += np.einsum("kjn,jn->kn", values, self.columns(leading, rows)) if leading else values[:, 0]
        return linear if self.offset is None else linear + self.offset[:, rows]

    def sums(self, values: Array, rows: slice) -> Array:
        sums = np.empty((len(values), self.width))
        sums[:, 0] = values.sum(axis=1)
        for leading, table, codes, own in self._placed:
            products = values[:, None] * self.columns(leading, rows) if leading else values
            products = products.reshape(-1, values.shape[1])
            by_bin = np.array([np.bincount(codes[rows], each, table.shape[1]) for each in products])
            sums[:, own] = (by_bin @ table.T).reshape(len(values), -1)
        return sums

    def gram(self, weight: Array) -> Array:
        return np.sum([gram(self.matrix(rows), weight[rows]) for rows in self.blocks()], axis=0)
