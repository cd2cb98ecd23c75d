"""The rows that predictions are standardised over, with one variable set to each of some values."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ...core import MAX_DISCRETE, Array, Sample, Variable, few_values, quantiles, segment_index
from ...errors import DataError, listing
from ..description import Description
from ..formula.operands import Categories
from ..formula.terms import Context
from ..formula.transforms import recode
from ..tables.conversion import from_values
from ..tables.readers import NewRows
from ..tables.table import Column, IntoColumn, Table
from ..tables.values import LARGEST, Origin, absent, numbers
from .designs import Covariates
from .where import fitted_columns, typed

_MOST_CELLS = 10**8  # of values by columns by rows
_NO_STRATA = pl.DataFrame()
_SHARES = np.linspace(0.01, 1, 100)


@dataclass(frozen=True)
class Setting:
    """One variable of a fit, which is to be set to some values in every row."""

    variable: str
    covariates: Covariates
    description: Description
    context: Context
    sample: Sample | None

    def __post_init__(self) -> None:
        known = dict.fromkeys([*self.covariates.columns, *self._stratum_columns])
        if not isinstance(self.variable, str) or self.variable not in known:
            raise ValueError(
                f"`variable` must name a column on the right of the formula: {listing(known)}, not {self.variable!r}."
            )

    @property
    def _stratum_columns(self) -> list[str]:
        return self.covariates.stratum_columns(self.description.strata)

    def _levels(self) -> pl.Series | None:
        strata = self.description.strata
        if self.variable in strata.columns:
            return (
                strata[self.variable].unique(maintain_order=True)
                if strata.width == 1
                else strata[self.variable].unique().sort()
            )
        return self.description.levels.get(self.variable)

    def values(self, given: Any) -> pl.Series:
        """The distinct values to set it to, in the order of the fit's levels, or else sorted."""
        levels = self._levels()
        levels = None if levels is None else levels.drop_nulls()  # rare ones, after `remove_data()`
        if given is None:
            return (self._few_numbers() if levels is None else levels).alias(self.variable)
        several = isinstance(given, Iterable) and not isinstance(given, str)
        values = from_values(
            self.variable, (given if hasattr(given, "dtype") else list(given)) if several else [given]
        ).series
        if not len(values) or absent(values) is not None:
            raise ValueError("`values` must hold at least one value, and no null.")
        if levels is None:
            return values.unique().sort()
        known, own = Categories.of(levels), Categories.of(values)
        codes = recode(self.variable, own.codes, own.levels, [known.levels[code] for code in known.codes])
        return levels.gather(np.unique(codes)).alias(self.variable)

    def _few_numbers(self) -> pl.Series:
        own = [each.values for each in (self.sample.variables if self.sample else ()) if each.name == self.variable]
        if not own or not few_values(own[0], MAX_DISCRETE):
            raise ValueError(f"Say which `values` to set {self.variable!r} to. It is continuous, and has no levels.")
        return next(typed({self.variable: pl.Series(np.unique(own[0]))}, self.description.types, in_days=False))[:, 0]

    def designs(self, values: pl.Series, data: Any) -> tuple[Array, Array]:
        """For each value, the design and the strata of `data`."""
        return self._read(values, data, self.description.strata)

    def own_designs(self, values: pl.Series, centre: Array, scale: Array) -> tuple[Array, Array]:
        """The designs and strata of the fit's own rows. Their columns are rebuilt, and checked against its design."""
        assert self.sample is not None
        sample, moves = self.sample, self.variable in self._stratum_columns
        columns = fitted_columns(sample, self.description)
        needed = [*self.covariates.columns, *(self._stratum_columns if moves else ())]
        held = {name: columns[name] for name in needed if name in columns}
        for frame in (
            typed(held, self.description.types, in_days=False) if set(needed) <= {*held, self.variable} else ()
        ):
            design = self._design(frame, _NO_STRATA, None)[0]
            if np.allclose((design - centre[:, None]) / scale[:, None], sample.z, rtol=1e-6, atol=1e-6):
                # With no other column than the variable, this gives one row, which stands for all.
                designs, strata = self._read(values, frame, self.description.strata if moves else _NO_STRATA)
                strata = strata + (0 if moves else 1) * segment_index(sample.bounds)
                return designs if len(designs.T) == len(sample) else designs.repeat(len(sample), axis=2), strata
        raise DataError("The fit does not hold all that its formula was computed from. Pass the rows as `data=`.")

    def _design(self, data: Any, strata: pl.DataFrame, value: pl.Series | None) -> tuple[Array, Array]:
        fitted = fitted_columns(self.sample, self.description) if self.covariates.lacks_memory and self.sample else None
        return self.covariates.read(data, strata, self.context, fitted, value)[:2]

    def _read(self, values: pl.Series, data: Any, strata: pl.DataFrame) -> tuple[Array, Array]:
        design, stratum = self._design(data, strata, values[:1])
        if len(values) * design.size > _MOST_CELLS:
            raise DataError(
                f"{len(values):,} values for {len(stratum):,} rows of {len(design):,} columns are too many: the "
                f"limit is {_MOST_CELLS:,} cells. Ask for fewer `values` at once."
            )
        designs, codes = np.empty((len(values), *design.shape)), np.empty((len(values), len(stratum)), dtype=np.intp)
        designs[0], codes[0] = design, stratum
        for index in range(1, len(values)):
            designs[index], codes[index] = self._design(data, strata, values[index : index + 1])
        return designs, codes

    def along_range(self, reference: Any, others: Mapping[str, Any]) -> tuple[pl.Series, Array, pl.DataFrame]:
        """Values over the variable's range, each one's design less the reference's, and the reference profile.

        That has the fit's median of each number and commonest of each level, unless it is given.
        """
        assert self.sample is not None
        if strays := [name for name in others if name not in self.covariates.columns or name == self.variable]:
            raise ValueError(f"`at` takes the formula's other covariates, not {listing(strays)}.")
        columns = fitted_columns(self.sample, self.description)
        if self.variable not in self.covariates.columns or not set(self.covariates.columns) <= columns.keys():
            raise DataError(f"The formula has no coefficient for {self.variable!r} alone, so it has no effect to plot.")
        own, levels = {each.name: each for each in self.sample.variables}, self.description.levels.get(self.variable)
        typical = {name: columns[name].gather([_typical(own[name], self.sample)]) for name in self.covariates.columns}
        if levels is None and few_values(own[self.variable].values, 2):
            typical[self.variable] = columns[self.variable].sort()[:1]
        types = self.description.types
        profile = next(typed(typical | ({} if levels is None else {self.variable: levels[:1]}), types, in_days=False))
        given = {**others, **({} if reference is None else {self.variable: reference})}
        profile = profile.with_columns(from_values(name, [value]).series for name, value in given.items())
        if levels is None:
            numbers = own[self.variable].values
            if not few_values(numbers, MAX_DISCRETE):
                numbers = np.append(np.linspace(numbers.min(), numbers.max(), 150), quantiles(numbers, None, _SHARES))
            levels = next(typed({self.variable: pl.Series(numbers)}, types, in_days=False))[:, 0].unique().sort()
        values = levels.alias(self.variable)
        design = self._design(profile[[0] * len(values)].with_columns(values), _NO_STRATA, None)[0]
        return values, design - self._design(profile, _NO_STRATA, None)[0], profile


def weighted_rows(data: Any, weights: IntoColumn) -> tuple[pl.DataFrame, Array]:
    """The rows of a standard population that have any weight, and their weights."""
    if data is None:
        raise ValueError("`weights` names a column of `data`, the standard population. Pass that too.")
    frame = Table(NewRows.wrap(data)).collect()
    column = Table(frame).fetch({"weights": Column.of(weights, "weights")}, reduce=False).series["weights"]
    values = np.broadcast_to(numbers(column, Origin()), frame.height)
    Origin().refuse(
        ~((values >= 0) & (values < LARGEST)), column, "is null, negative or infinite", "Correct those rows."
    )
    if not values.any():
        raise DataError(f"No row of the standard population has a weight above 0 in {column.name!r}.")
    return frame.filter(values > 0), values[values > 0]


def _typical(variable: Variable, sample: Sample) -> int:
    """A row that has the commonest level, or the median."""
    values = variable.values
    usual = (
        np.bincount(values, sample.weight).argmax() if variable.is_factor else quantiles(values, sample.weight, [0.5])
    )
    return int(np.argmax(values == usual))
