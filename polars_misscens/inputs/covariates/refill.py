"""The columns of a design that depend on incomplete covariates, worked out again for imputed values.

Every term keeps what it learnt from the known values, so a coefficient means the same in every imputation.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ...core import Array
from ...errors import DataError, listing
from ..formula.design import Design
from ..formula.factors import Factor, apply_factor
from ..formula.terms import Columns, Context


@dataclass(frozen=True)
class Refill:
    factors: tuple[Factor, ...]
    widths: Mapping[str, int]  # of the factors
    design: Design
    places: Array  # of its columns in the whole design
    columns: Columns  # that the factors are made from, in the table's own types

    def involving(self, names: Collection[str]) -> "Refill":
        """The part that depends on some columns."""
        codes = {each.code for each in self.factors if not set(each.columns).isdisjoint(names)}
        design, places = self.design.involving(codes, self.widths)
        used = {code for block in design.products for code, _ in block}
        factors = tuple(each for each in self.factors if each.code in used)
        if fixed := [each.code for each in factors if each.memory is None or not each.memory.portable]:
            raise DataError(
                f'{listing(fixed)} depends on the other rows in a way that `missing="impute"` cannot follow. Compute '
                "it as a column of the data, and put that in the formula."
            )
        columns = {name: self.columns[name] for each in factors for name in each.columns}
        return Refill(factors, self.widths, design, self.places[places], columns)

    def bare(self) -> "Refill":
        return replace(self, columns={})

    def take(self, rows: Array | slice) -> "Refill":
        return replace(self, columns={name: each[rows] for name, each in self.columns.items()})


class Refiller:
    """Computes those columns. A factor of one covariate is evaluated once and looked up, without polars."""

    def __init__(self, refill: Refill, incomplete: Collection[str], context: Context) -> None:
        self.refill = refill.bare()
        single = (each for each in refill.factors if len(each.columns) == 1 or set(each.columns).isdisjoint(incomplete))
        self.tables = {each.code: apply_factor(each, refill.columns, context, None) for each in single}
        several = [each for each in refill.factors if each.code not in self.tables]
        self.columns = {name: refill.columns[name] for each in several for name in each.columns}
        self.context = context if several else {}

    def matrix(self, rows: Array, donors: Mapping[str, Array], part: Refill | None = None) -> Array:
        """The columns, or a `part` of them, for some rows that take their incomplete covariates from their donors."""
        part, values = part or self.refill, {}
        for factor in part.factors:
            if factor.code in self.tables:
                values[factor.code] = self.tables[factor.code].take(donors.get(factor.columns[0], rows), axis=-1)
                continue
            columns = {name: self.columns[name].gather(donors.get(name, rows)) for name in factor.columns}
            values[factor.code] = self._of_several(factor, columns)
        return part.design.matrix(values, len(rows)) if len(part.places) else np.empty((0, len(rows)))

    def _of_several(self, factor: Factor, columns: Mapping[str, pl.Series]) -> Array:
        try:
            return apply_factor(factor, columns, self.context, None)
        except DataError:
            raise DataError(
                f"{factor.code!r} has no value for some imputed {listing(factor.columns)}: they take it beyond its "
                "range or its levels. Compute what it is a function of as a column of the data, so that "
                '`missing="impute"` imputes that.'
            ) from None
