"""The features of the working hazards: the formula's columns, and each incomplete continuous covariate's normal score.

The scores let a hazard bend where the formula is not that of its cause of exit. So do any `products`.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np

from ...core import Array, Sample, few_values, ratio, standardised
from ...inputs.covariates.refill import Refill, Refiller
from ...inputs.formula.terms import Context
from .columns import IncompleteColumn
from .fits import RIDGE, scaling
from .products import TAIL, Atom, Product, multiplied


class HazardFeatures:
    def __init__(
        self,
        sample: Sample,
        columns: Sequence[IncompleteColumn],
        codes: Mapping[str, Array],
        refill: Refill,
        context: Context,
    ) -> None:
        self.columns, self.products = {each.name: each for each in columns}, list[Product]()
        self.refiller = Refiller(refill, self.columns, context)
        self.parts = {name: refill.involving([name]).bare() for name in self.columns}
        self.places, size = {name: part.places for name, part in self.parts.items()}, len(sample.z)
        for name in (each.name for each in columns if each.scores is not None):
            self.places[name], size = np.append(self.places[name], size), size + 1
        self.start = np.vstack([sample.z, np.empty((size - len(sample.z), len(sample)))])
        self.centre, self.scale = np.zeros(size), np.ones(size)
        for name in self.columns:
            self.start[self.places[name]] = self._varied(name, np.arange(len(sample)), {}, codes)
        self.centre, self.scale, self.ridge = scaling(self.start, sample.weight)
        self.start = (self.start - self.centre[:, None]) / self.scale[:, None]

    @property
    def incomplete(self) -> Array:
        """The features that some incomplete column enters."""
        return self.places_of(self.places)

    def bends(self, coefficients: Array, values: Array, codes: Mapping[str, Array], weight: Array) -> list[Product]:
        """The terms in the square of a linear predictor, as a sum of each incomplete column's part and the rest."""
        atoms, rest = [], np.delete(coefficients, self.incomplete) @ np.delete(values, self.incomplete, axis=0)
        for name, column in self.columns.items():
            if (scores := column.scores) is None:
                part = coefficients[self.places[name]] @ values[self.places[name]]
                sums, sizes = (np.bincount(codes[name], each, len(column.donors)) for each in (weight * part, weight))
                scores = standardised(ratio(sums, sizes), sizes)
            atoms.append(Atom(scores.clip(-TAIL, TAIL), name))
        atoms += [Atom.of_rows(rest, weight)] if np.ptp(rest) else []
        return [(a, b) for a, b in combinations_with_replacement(atoms, 2) if a is not b or not few_values(a.values, 2)]

    def add(self, products: Sequence[Product], codes: Mapping[str, Array], weight: Array | None) -> Array:
        """Make some products features too, and give their values."""
        values = np.array([multiplied(each, slice(None), codes) for each in products])
        for place, product in enumerate(products, len(self.ridge)):
            for name in {each.column for each in product} - {None}:
                self.places[name] = np.append(self.places[name], place)  # type: ignore[index]
        centre, scale, _ = scaling(values, weight)
        self.centre, self.scale = np.append(self.centre, centre), np.append(self.scale, scale)
        self.ridge, self.products = np.append(self.ridge, np.full(len(values), RIDGE)), [*self.products, *products]
        return (values - centre[:, None]) / scale[:, None]

    def places_of(self, names: Iterable[str]) -> Array:
        """The features that some of these columns enter."""
        return np.unique(np.concatenate([self.places[name] for name in names]))

    def varied(self, rows: Array, tried: Mapping[str, Array], codes: Mapping[str, Array]) -> Array:
        """The features that depend on some columns, had they the `tried` codes in some rows."""
        first, *others = (self._varied(name, rows, tried, codes) for name in tried)
        if not others:
            return first
        places = np.concatenate([self.places[name] for name in tried])
        return np.vstack([first, *others])[np.unique(places, return_index=True)[1]]

    def _varied(self, name: str, rows: Array, tried: Mapping[str, Array], codes: Mapping[str, Array]) -> Array:
        part, places, column = self.parts[name], self.places[name], self.columns[name]
        products = [each for each in self.products if any(atom.column == name for atom in each)]
        in_terms = {each for factor in part.factors for each in factor.columns if each in self.columns} | {name}
        used = in_terms | {atom.column for each in products for atom in each if atom.column}
        own = {each: tried[each] if each in tried else codes[each][rows] for each in used}
        values = self.refiller.matrix(rows, {each: self.columns[each].donors[own[each]] for each in in_terms}, part)
        more = [] if column.scores is None else [column.scores[own[name]]]
        more += [multiplied(each, rows, own) for each in products]
        values = np.vstack([values, *more]) if more else values
        values -= self.centre[places, None]
        values /= self.scale[places, None]
        return values
