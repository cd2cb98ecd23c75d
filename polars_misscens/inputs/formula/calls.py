"""Call NumPy's, pandas', polars' or the user's own functions and methods on the values inside a term."""

import sys
from collections.abc import Callable, Mapping, Sequence
from datetime import date, timedelta
from enum import Enum, auto
from functools import reduce
from typing import Any

import numpy as np
import polars as pl

from ...core import Array
from ...errors import DataError
from ..tables.conversion import from_values, gather_or_null, plain_value
from ..tables.values import Origin, is_text, levels, numbers
from .operands import Categories, Matrix, Rowed, as_series, has_rows, in_days, rows_in, tidy

ABOUT_NULLS = ("isnan", "isnat", "isfinite", "isna", "isnull", "notna", "notnull", "fillna", "fmin", "fmax")


class View(Enum):
    """A form in which a function can be given its columns. Each is tried in turn, until one works."""

    FLOATS = auto()  # and days, and text as a pandas Categorical
    WHOLE = auto()  # integers stay so, and text is an array of objects
    NATIVE = auto()  # lengths of time stay so too
    PANDAS = auto()


def nulls_of(value: Rowed) -> Array:
    if isinstance(value, Matrix):
        return np.isnan(value.values).sum(axis=1) > 0
    return value.codes < 0 if isinstance(value, Categories) else value.is_null().to_numpy()


def complete_rows(arguments: Any) -> Array:
    return ~np.logical_or.reduce([nulls_of(each) for each in rows_in(arguments)])


def call(
    function: Callable[..., Any],
    arguments: Sequence[Any],
    keywords: Mapping[str, Any],
    *,
    sees_nulls: bool = False,
    views: Sequence[View] = tuple(View),
) -> Any:
    """Call a function.

    One that knows nothing of nulls gets the complete rows, and the others are null in its result.
    """
    complete = complete_rows([arguments, keywords])
    kept = None if sees_nulls or complete.all() else np.flatnonzero(complete)
    if kept is not None and not len(kept):
        return pl.Series(np.full(len(complete), np.nan), nan_to_null=True)
    errors = []
    for view in views:
        try:
            result = function(*_shown(list(arguments), view, kept), **_shown(dict(keywords), view, kept))
        except (DataError, MemoryError, Warning):
            raise
        except Exception as error:
            errors.append(error)
        else:
            return _taken_back(result, len(complete), kept)
    raise next((each for each in errors if not isinstance(each, AttributeError)), errors[0])


def _shown(value: Any, view: View, kept: Array | None) -> Any:
    if isinstance(value, dict):
        return {key: _shown(each, view, kept) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_shown(each, view, kept) for each in value)
    if isinstance(value, Matrix):
        return value.values.copy() if kept is None else value.values[kept]
    if isinstance(value, timedelta | np.timedelta64) and view in (View.FLOATS, View.WHOLE):
        return plain_value(value) / timedelta(days=1)
    if isinstance(value, date) and view is not View.PANDAS and getattr(value, "tzinfo", None) is None:
        return np.datetime64(value)
    if not isinstance(value, pl.Series | Categories):
        return value
    series = as_series(value) if kept is None else as_series(value).gather(kept)
    if view is View.PANDAS:
        import pandas as pd

        return pd.Series(_categorical(series) if series.dtype == pl.Enum else _shown(series, View.NATIVE, None))
    if is_text(series.dtype):
        return _categorical(series) if view is View.FLOATS else series.cast(pl.String).to_numpy()
    if series.dtype == pl.Boolean:
        return series.cast(pl.Float64 if series.null_count() else pl.Boolean).to_numpy(writable=True)
    if view is View.FLOATS and series.dtype.is_numeric():
        return numbers(series, Origin()).copy()
    return (series if view is View.NATIVE else in_days(series)).to_numpy(writable=True)


def _categorical(text: pl.Series) -> Any:
    import pandas as pd

    is_ordered = isinstance(text.dtype, pl.Enum)
    if not isinstance(text.dtype, pl.Enum):
        text = text.cast(pl.String).cast(pl.Enum(levels(text)[1].drop_nulls().cast(pl.String)))
    assert isinstance(text.dtype, pl.Enum)
    codes = text.to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
    return pd.Categorical.from_codes(codes, pd.Index(text.dtype.categories.to_list(), dtype=object), ordered=is_ordered)


def _taken_back(result: Any, n: int, kept: Array | None) -> Any:
    """A function's result as a value with rows, if it has one entry for each row that the function was given."""
    size = n if kept is None else len(kept)
    if isinstance(result, list) and len(result) == size:
        result = np.asarray(result)
    if isinstance(result, np.ma.MaskedArray):
        result = np.ma.filled(result.astype(float), np.nan)
    shape = getattr(result, "shape", ())
    if not isinstance(shape, tuple) or len(shape) not in (1, 2) or shape[0] != size:
        return as_constant(result)
    place = None
    if kept is not None:
        place = np.full(n, -1)
        place[kept] = np.arange(size)
    if len(shape) == 2:
        values = np.asarray(result, dtype=float)
        return Matrix(values if place is None else np.where(place[:, None] < 0, np.nan, values[place]))
    column = from_values("", result)
    series = tidy(column.series if place is None else gather_or_null(column.series, place))
    is_objects = result.dtype == np.dtype(object) if isinstance(result, np.ndarray) else False
    if column.declared is not None or (is_objects and series.dtype.is_numeric()):  # which patsy takes for levels
        return Categories.of(series, column.declared)
    return series


def as_constant(value: Any) -> Any:
    """A constant in a form that cannot be mistaken for a column, as a Series could be."""
    if isinstance(value, pl.Series) or ("pandas" in sys.modules and isinstance(value, sys.modules["pandas"].Series)):
        return value.to_numpy()
    return value[()] if isinstance(value, np.ndarray) and not value.ndim else value


def member(owner: Any, path: Sequence[str], arguments: Sequence[Any] | None, keywords: Mapping[str, Any]) -> Any:
    """The value of `owner.path(...)`, or without `arguments` the attribute: polars', or else NumPy's or pandas'."""

    def plainly(target: Any, *given: Any, **named: Any) -> Any:
        found = reduce(getattr, path, target)
        return found if arguments is None else found(*given, **named)

    if not isinstance(owner, Rowed):
        owner = np.float64(owner) if isinstance(owner, float) else owner
        if hasattr(owner, path[0]) or not hasattr(pl.Expr, path[0]):
            given = [owner, *(arguments or ())]
            return call(plainly, given, keywords) if has_rows([given, keywords]) else plainly(*given, **keywords)
        return _by_polars(as_series(owner), path, arguments or (), keywords).item()
    if path[-1] in ("std", "var") and not arguments:
        keywords = {"ddof": 0, **keywords}  # NumPy's, and so `standardize`'s
    refusal = None
    if arguments is not None and not isinstance(owner, Matrix) and hasattr(pl.Expr, path[0]):
        series = as_series(owner)
        try:
            result = tidy(_by_polars(series, path, arguments, keywords))
        except (pl.exceptions.PolarsError, TypeError, AttributeError, ValueError, OverflowError) as error:
            refusal = None if isinstance(error, AttributeError) else error
        else:
            return result if len(result) == len(series) else result.item() if len(result) == 1 else result.to_numpy()
    try:
        return call(plainly, [owner, *(arguments or ())], keywords, sees_nulls=path[-1] in ABOUT_NULLS)
    except Exception as error:
        raise (refusal or error) from None


def _by_polars(
    series: pl.Series, path: Sequence[str], arguments: Sequence[Any], keywords: Mapping[str, Any]
) -> pl.Series:
    keeps_time = series.dtype.is_temporal() and (series.dtype != pl.Duration or path[0] in ("dt", "cast"))

    def given(value: Any) -> Any:
        if isinstance(value, pl.Series | Categories | timedelta | np.timedelta64):
            return pl.lit(as_series(value) if keeps_time else in_days(as_series(value)))
        return value

    series = series if keeps_time else in_days(series)
    if path[0] == "str":
        series = series.cast(pl.String)
    elif path[0] == "clip" and series.dtype.is_integer():  # or a bound of 2.5 would be cut to 2
        series = series.cast(pl.Float64)
    method: Any = reduce(getattr, path, pl.col("x"))
    expression = method(*map(given, arguments), **{name: given(each) for name, each in keywords.items()})
    return series.to_frame("x").select(expression).to_series()
