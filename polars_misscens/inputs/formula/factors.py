"""The factors of a design, on the fitted rows and again on new ones."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from ...core import Array, compact
from ...errors import DataError, listing
from ..tables.values import LARGEST, Origin, is_text, numbers
from .evaluator import Reading
from .operands import Categories, Matrix, Rowed
from .terms import Columns, Context, Memory, Term
from .transforms import categorical, recode

DESIGN = Reading(floats=True)


@dataclass(frozen=True)
class Factor:
    """What is remembered of a factor or a stratum, so that new rows are coded as the fitted ones were."""

    code: str
    columns: tuple[str, ...]
    levels: tuple[Any, ...] | None = None  # None for a numeric covariate
    states: tuple[dict[str, Any], ...] = ()  # all that release 0.1 remembered, and empty since
    text_columns: tuple[str, ...] = ()
    memory: Memory | None = None  # None if release 0.1 saved it

    def recall(self, columns: Columns, n: int, context: Context, reading: Reading, fitted: Columns | None) -> Rowed:
        """The value on new rows. A factor with no memory learns it again from the fitted rows, if they were saved."""
        memory = self.memory
        if memory is None:
            reading = replace(reading, released=True, labels=not reading.floats)
        term = Term.saved(self.code, self.columns, context, reading)
        if memory is not None:
            return term.recall(memory, columns, n)
        if fitted is not None and not term.is_reducible and set(self.columns) <= set(fitted):
            size = len(fitted[self.columns[0]])
            return term.recall(term.learn(fitted, size, states=self.states)[1], columns, n)
        # Each row twice, as the mean of one row would pass for a value of its own.
        doubled = {name: columns[name].gather(np.tile(np.arange(n), 2)) for name in self.columns}
        memory = term.learn(doubled, 2 * n, states=self.states)[1]
        is_binned = any("edges" in state for state in memory.states.values() if isinstance(state, dict))
        if memory.constants or is_binned:
            raise DataError(
                f"{self.code!r} depends on the fitted rows, and this result of release 0.1 does not hold what it "
                "took from them. Fit again."
            )
        return term.recall(memory, columns, n)


def fit_factor(
    term: Term, columns: Columns, declared: Columns, weight: Array | None, origin: Origin
) -> tuple[Factor, Array | Categories]:
    """Evaluate a factor on the fitted rows. A numeric one comes back with one row for each of its columns."""
    code = term.code
    if not code.columns:
        raise DataError(f"{code.text!r} must give one value for each row, from the columns of the data.")
    given, memory = term.learn(columns, len(columns[code.columns[0]]), declared, weight)
    value = _checked(code.text, given, columns[code.columns[0]], origin)
    text_columns = tuple(name for name in code.columns if is_text(columns[name].dtype))
    factor = Factor(code.text, code.columns, None, (), text_columns, memory)
    if isinstance(value, Categories):
        codes, used = compact(value.codes, len(value.levels))
        value = replace(value, codes=codes, levels=tuple(value.levels[index] for index in used))
        factor = replace(factor, levels=value.levels)
    return factor, value


def apply_factor(factor: Factor, columns: Columns, context: Context, fitted: Columns | None) -> Array:
    """Evaluate a factor on new rows: a numeric one as `fit_factor` does, and any other as codes into its levels."""
    for name in set(factor.columns) - set(factor.text_columns):
        if is_text(columns[name].dtype) and factor.levels is None:
            example = columns[name][0]
            raise DataError(
                f"{name!r} was fitted as a numeric covariate, but the new data hold text, such as {example!r}."
            )
    source = columns[factor.columns[0]]
    given = factor.recall(columns, len(source), context, DESIGN, fitted)
    if isinstance(given, pl.Series) and factor.levels and isinstance(factor.levels[0], str):
        given = Categories.of(given)  # a declared category of Durations is named by them, and not by days
    value = _checked(factor.code, given if factor.levels is None else categorical(given), source, Origin())
    if not isinstance(value, Categories):
        return value
    if factor.levels is None:
        raise DataError(
            f"{factor.code!r} was fitted as a numeric covariate, but the new data hold {listing(value.levels)}."
        )
    return recode(factor.code, value.codes, value.levels, factor.levels)


def _checked(text: str, given: Rowed, source: pl.Series, origin: Origin) -> Array | Categories:
    value: Array | Categories
    if isinstance(given, Categories) or (isinstance(given, pl.Series) and _has_levels(given.dtype)):
        value = categorical(given)
        bad = value.codes < 0
    else:
        value = given.values.T if isinstance(given, Matrix) else numbers(given.alias(text), origin)[None]
        if value.min(initial=0) > -LARGEST and value.max(initial=0) < LARGEST:
            return value
        bad = np.count_nonzero(np.abs(value) < LARGEST, axis=0) < len(value)
    if bad.any():
        raise DataError(
            f"{text!r} is infinite or undefined, given {source.name!r}, in {origin.describe(bad, source)}. "
            "Correct those rows, or change the term."
        )
    return value


def _has_levels(dtype: pl.DataType) -> bool:
    return is_text(dtype) or dtype == pl.Boolean
