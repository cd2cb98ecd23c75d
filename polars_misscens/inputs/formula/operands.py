"""The values inside a term, and Python's operators on them. A null in an operand is a null in the result.

A value has rows (a Series, `Categories` or a `Matrix`) or is a constant. A length of time is a number of days as soon
as it meets a number.
"""

import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl

from ...core import Array
from ..tables.conversion import Converted, as_decimals, from_array, from_values, gather_or_null, plain_value
from ..tables.values import NULL_TEXTS, Origin, absent, is_text, levels, numbers

Operator = Callable[[Any, Any], Any]

_KEEP_WHOLE = (operator.add, operator.sub, operator.mul, operator.floordiv, operator.mod)


@dataclass(frozen=True)
class Categories:
    """A categorical value. A null has the code -1."""

    codes: Array
    levels: tuple[Any, ...]
    contrast: Any = None

    @classmethod
    def of(cls, series: pl.Series, declared: pl.Series | None = None) -> "Categories":
        codes, seen = levels(series, declared)
        names = [as_level(level) for level in as_decimals(seen).to_list()]
        if names and names[-1] is None:
            names, codes = names[:-1], np.where(codes == len(names) - 1, -1, codes)
        return cls(codes, tuple(names))


@dataclass(frozen=True)
class Matrix:
    """Several numbers for each row, as a spline gives."""

    values: Array


Rowed = pl.Series | Categories | Matrix


def as_level(level: Any) -> Any:
    """A level as a value that can be saved."""
    level = plain_value(level)
    return level if level is None or isinstance(level, str | int | float | bool) else str(level)


def rows_in(value: Any) -> Iterator[Rowed]:
    """The values with rows, at any depth of lists and dicts."""
    if isinstance(value, Rowed):
        yield value
    elif isinstance(value, list | tuple | dict):
        for each in value.values() if isinstance(value, dict) else value:
            yield from rows_in(each)


def has_rows(value: Any) -> bool:
    return next(rows_in(value), None) is not None


def is_scalar(value: Any) -> bool:
    return value is None or isinstance(value, str | int | float | date | timedelta | np.generic)


def as_column(value: Any) -> Converted:
    """A value as a column. A constant has one row, which polars broadcasts."""
    if isinstance(value, pl.Series):
        return Converted(value)
    if isinstance(value, Categories):
        known = from_values("", value.levels).series
        return Converted(gather_or_null(known, value.codes), known)
    if isinstance(value, Matrix):
        if value.values.shape[1] != 1:
            raise ValueError("it gives several columns, where one is needed")
        return Converted(from_array("", value.values[:, 0]))
    if value is None or value != value:
        return Converted(pl.Series([None]))
    if not is_scalar(value):
        raise TypeError(f"it gives a {type(value).__name__}, where one value for each row is needed")
    return Converted(pl.Series([plain_value(value)]))


def as_series(value: Any) -> pl.Series:
    return as_column(value).series


def tidy(series: pl.Series) -> pl.Series:
    """Numbers as Int64 or Float64, so that none wraps round or loses digits, and NaN as null."""
    if series.dtype.is_integer():
        wide = series.cast(pl.Int64, strict=False)
        return wide if wide.null_count() == series.null_count() else series.cast(pl.Float64)
    if series.dtype.is_numeric() or series.dtype == pl.Null:
        series = as_decimals(series).cast(pl.Float64)
        return series.fill_nan(None) if series.is_nan().any() else series
    return series


def folded(text: pl.Series) -> pl.Series:
    return text.cast(pl.String).str.strip_chars().str.to_lowercase()


def without_blanks(text: pl.Series, *, labels: bool) -> pl.Series:
    """Blank text as null; in labels, "NA" and the like too."""
    if labels:
        distinct = text.unique().cast(pl.String)
        blank = distinct.filter(folded(distinct).is_in(NULL_TEXTS))
        mask = text.cast(pl.String).is_in(blank.to_list()).fill_null(True).to_numpy() if len(blank) else None
    else:
        mask = absent(text)
    return text if mask is None else gather_or_null(text, np.where(mask, -1, np.arange(len(text))))


def parsed(value: Any) -> Any:
    """A text column that holds only numbers, read as such so that "10" is not below "9". Other values are kept."""
    if not isinstance(value, pl.Series) or value.dtype != pl.String:
        return value
    read = value.str.strip_chars().cast(pl.Float64, strict=False)
    return tidy(read) if read.null_count() == value.null_count() else value


def in_days(series: pl.Series) -> pl.Series:
    return from_array("", numbers(series, Origin())) if series.dtype == pl.Duration else series


def arithmetic(operation: Operator, left: pl.Series, right: pl.Series) -> pl.Series:
    types = left.dtype, right.dtype
    if all(each.is_temporal() for each in types) and operation in (operator.add, operator.sub):
        return pl.select(operation(pl.lit(left), pl.lit(right))).to_series()
    if all(map(is_text, types)) and operation is operator.add:
        return left.cast(pl.String) + right.cast(pl.String)
    rough = operation(numbers(left, Origin()), numbers(right, Origin()))
    if operation in _KEEP_WHOLE and all(each.is_integer() or each == pl.Boolean for each in types):
        defined = np.isfinite(rough)
        if not (np.abs(rough[defined]) > 2**62).any():
            exact = pl.Series(operation(*(each.cast(pl.Int64).fill_null(0).to_numpy() for each in (left, right))))
            exact = exact if defined.all() else exact.set(pl.Series(~defined), None)
            return exact != 0 if operation is operator.mul and left.dtype == right.dtype == pl.Boolean else exact
    return from_array("", rough)


def truth(series: pl.Series) -> pl.Series:
    return series if series.dtype == pl.Boolean else from_array("", numbers(series, Origin())) != 0


def logic(operation: Operator, left: pl.Series, right: pl.Series) -> pl.Series:
    """The operators `&`, `|` and `^`. False and null is false, and true or null is true."""
    if pl.Boolean in (left.dtype, right.dtype):
        sides = truth(left), truth(right)
    elif any((each != each.floor()).any() for each in (left, right) if each.dtype.is_float()):
        raise TypeError("`&` and `|` need true and false. Put brackets round each comparison")
    else:
        sides = left.cast(pl.Int64), right.cast(pl.Int64)
    return pl.select(operation(*map(pl.lit, sides))).to_series()


def _alike(left: pl.Series, right: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The two operands, in types that polars compares and mixes as a reader would expect."""
    left, right = in_days(left), in_days(right)
    if left.dtype == right.dtype:
        return left, right
    if right.dtype == pl.Null or (right.dtype == pl.String and (left.dtype.is_temporal() or left.dtype == pl.Enum)):
        if left.dtype in (pl.Date, pl.Datetime) and right.dtype == pl.String:
            return left, right.str.to_datetime(time_zone=getattr(left.dtype, "time_zone", None))
        return left, right.cast(left.dtype)
    if left.dtype == pl.Null or (left.dtype == pl.String and (right.dtype.is_temporal() or right.dtype == pl.Enum)):
        return _alike(right, left)[::-1]
    if is_text(left.dtype) and is_text(right.dtype):
        return left.cast(pl.String), right.cast(pl.String)
    if left.dtype.is_temporal() and right.dtype.is_temporal():
        return left, right
    if all(each.dtype.is_integer() or each.dtype == pl.Boolean for each in (left, right)):
        return left.cast(pl.Int64), right.cast(pl.Int64)
    return from_array("", numbers(left, Origin())), from_array("", numbers(right, Origin()))


def compare(operation: Operator, left: pl.Series, right: pl.Series) -> pl.Series:
    if operation in (operator.eq, operator.ne) and is_text(left.dtype) and is_text(right.dtype):
        left, right = left.cast(pl.String), right.cast(pl.String)
    return pl.select(operation(*map(pl.lit, _alike(left, right)))).to_series()


def among(series: pl.Series, values: Iterable[Any]) -> pl.Series:
    """Whether each row equals one of some constants."""
    distinct = series.unique().drop_nulls()
    found = np.zeros(len(distinct), dtype=bool)
    for value in values:
        found |= compare(operator.eq, distinct, as_series(value)).fill_null(False).to_numpy()
    return series.is_in(distinct.filter(found).implode())


def choose(condition: pl.Series, first: pl.Series, second: pl.Series) -> pl.Series:
    """`np.where`, in which only the branch that is taken can make a row null."""
    if is_text(first.dtype) or is_text(second.dtype):
        first, second = first.cast(pl.String), second.cast(pl.String)
    if not first.dtype == second.dtype == pl.Duration:
        first, second = _alike(first, second)
    test = pl.lit(truth(condition))
    return pl.select(pl.when(test).then(pl.lit(first)).when(~test).then(pl.lit(second))).to_series()
