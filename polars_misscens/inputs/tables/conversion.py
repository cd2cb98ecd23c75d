"""Turn one column of NumPy, pandas, Arrow or plain Python into polars, with its type and its declared order."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from functools import cache
from typing import Any

import numpy as np
import polars as pl

from ...core import Array
from ...errors import DataError


@dataclass(frozen=True)
class Converted:
    """A column and its declared levels. For text those are an Enum's, and for other types they are kept beside it."""

    series: pl.Series
    declared: pl.Series | None = None


def from_values(name: str, values: Any) -> Converted:
    """A column from any kind of sequence."""
    if isinstance(values, pl.Series):
        return Converted(values.alias(name))
    if type(values).__module__.startswith("pandas"):
        return from_pandas(name, values)
    return Converted(from_array(name, values) if isinstance(values, np.ndarray) else _from_items(name, values))


def from_array(name: str, array: Array) -> pl.Series:
    kind = array.dtype.kind
    if kind in "mM" and np.datetime_data(array.dtype)[0] not in ("ms", "us", "ns") and array.dtype != "M8[D]":
        array = array.astype(f"{kind}8[ms]")
    if kind not in "iufbmMU":
        return _from_items(name, array)
    array = array.astype(float if kind == "f" and array.itemsize > 8 else array.dtype.newbyteorder("="))
    return pl.Series(name, array, nan_to_null=True)


def from_pandas(name: str, column: Any) -> Converted:
    """A column from pandas. This needs no pyarrow, unless the column is held in it."""
    import pandas as pd

    column = pd.Series(column)
    dtype = column.dtype
    if isinstance(dtype, pd.PeriodDtype | pd.IntervalDtype):
        column = column.astype("category").cat.as_ordered()
    if column.dtype.name == "category":
        categories, codes = column.cat.categories, column.cat.codes.to_numpy()
        if isinstance(categories, pd.PeriodIndex | pd.IntervalIndex):
            categories = pd.Index([str(level) for level in categories], dtype=object)
        return from_codes(codes, from_pandas(name, categories).series, ordered=column.cat.ordered)
    if isinstance(dtype, pd.ArrowDtype):
        import pyarrow

        return from_arrow(name, pyarrow.table({name: pyarrow.array(column)}))
    if isinstance(dtype, pd.DatetimeTZDtype):
        instants = from_array(name, column.dt.tz_convert(None).to_numpy()).dt.replace_time_zone("UTC")
        zone = getattr(dtype.tz, "key", getattr(dtype.tz, "zone", "UTC"))  # a bare offset has no name
        return Converted(instants.dt.convert_time_zone(zone))
    if isinstance(dtype, np.dtype | pd.SparseDtype) and dtype.kind != "O":
        return Converted(from_array(name, np.asarray(column)))
    if (plain := getattr(dtype, "numpy_dtype", None)) is not None and plain.kind in "iufb":
        values = from_array(name, column.to_numpy(plain, na_value=plain.type(0)))
        return Converted(values.scatter(np.flatnonzero(column.isna()), None))
    return Converted(_from_items(name, column.astype(object).where(column.notna(), None).tolist()))


def gather_or_null(series: pl.Series, rows: Array) -> pl.Series:
    """Some rows of a column, and a null for each -1, which polars would take for the last row."""
    return series.gather(pl.Series(rows).replace(-1, None).cast(pl.UInt32))


def from_days(days: pl.Series) -> pl.Series:
    """Numbers of days as a Duration."""
    return (days * 86_400e6).round().cast(pl.Int64, strict=False).cast(pl.Duration("us"))


def from_codes(codes: Array, levels: pl.Series, *, ordered: bool) -> Converted:
    """A column from codes and levels. Text whose levels are merely sorted stays text, and is checked as such."""
    if levels.dtype == pl.String and (ordered or not levels.is_sorted()):
        levels = levels.cast(pl.Enum(levels.drop_nulls().unique(maintain_order=True)))
    is_text = isinstance(levels.dtype, pl.String | pl.Enum)
    return Converted(gather_or_null(levels, codes), None if is_text else levels.drop_nulls())


def in_declared_order(series: pl.Series, declared: pl.Series | None) -> pl.Series:
    """A column that sorts in its declared order. It becomes an Enum if it would not otherwise."""
    if declared is None or declared.is_sorted():
        return series
    return series.cast(pl.String).cast(pl.Enum(declared.cast(pl.String)))


def from_arrow(name: str, table: Any) -> Converted:
    """The only column of a pyarrow table."""
    import pyarrow as pa

    column, kind = table.column(0), table.schema.types[0]
    if pa.types.is_dictionary(kind):
        pandas = (table.schema.pandas_metadata or {}).get("columns", ())
        declares = any(each.get("field_name") == name and each["pandas_type"] == "categorical" for each in pandas)
        whole = column.combine_chunks()
        levels = from_arrow(name, pa.table({name: whole.dictionary})).series
        codes = pl.Series(whole.indices).cast(pl.Int64).fill_null(-1).to_numpy()
        # An unordered dictionary lists its values as it met them, which says nothing.
        if kind.ordered or declares:
            return from_codes(codes, levels, ordered=kind.ordered)
        if levels.dtype != pl.String:  # whole numbers are codes, but any others were only compressed
            declared = levels.drop_nulls().sort() if levels.dtype.is_integer() else None
            return Converted(gather_or_null(levels, codes), declared)
    if pa.types.is_interval(kind):
        parts = [(None,) * 3 if each is None else tuple(each) for each in column.to_pylist()]
        months, days, rest = pl.DataFrame(parts, dict.fromkeys("mdn", pl.Int64), orient="row")
        return Converted(from_interval(name, months, days * 86_400_000_000 + rest // 1000))
    if pa.types.is_decimal256(kind):
        table = pa.table({name: column.cast(pa.string()).cast(pa.float64())})
    if pa.types.is_union(kind):
        raise unreadable(name, kind)
    try:
        return Converted(pl.DataFrame(table).to_series().alias(name))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        raise unreadable(name, kind) from None


def from_interval(name: str, months: pl.Series, microseconds: pl.Series) -> pl.Series:
    if (months != 0).any():
        raise DataError(
            f"{name!r} is an interval with months or years in {(months != 0).sum():,} of its rows, and those have no "
            "fixed length. Subtract one date or timestamp from the other instead."
        )
    return microseconds.cast(pl.Duration("us")).alias(name)


def unreadable(name: str, kind: object) -> DataError:
    return DataError(f"{name!r} has the type {kind}, which cannot be read. Cast it to a number or to text.")


def _from_items(name: str, values: Iterable[Any]) -> pl.Series:
    items = list(values)
    kinds = set(map(type, items)) - {type(None)}
    if not kinds <= {str, bool, int, float}:
        lengths = [getattr(each, "asm8", each) for each in items]  # pandas' own hold nanoseconds
        if lengths and all(isinstance(each, np.timedelta64) for each in lengths):
            return from_array(name, np.array(lengths))
        items = [plain_value(item) for item in items]
        kinds = set(map(type, items)) - {type(None)}
    if Decimal in kinds and kinds <= {Decimal, int, float}:  # polars would take one scale for them all
        scales = {Decimal(item).as_tuple().exponent for item in items if item is not None and item == item}
        items = [None if item is None or item != item else float(item) if len(scales) > 1 else item for item in items]
        kinds = set(map(type, items)) - {type(None)}
    if float in kinds and len(kinds) > 1:
        items = [None if isinstance(item, float) and item != item else item for item in items]
        kinds = set(map(type, items)) - {type(None)}
    if len(kinds) > 1:
        convert = float if kinds <= {bool, int, float} else str
        items = [None if item is None else convert(item) for item in items]
    return pl.Series(name, items, strict=False)


def plain_value(item: Any) -> Any:
    """A value of NumPy or pandas as one of Python."""
    if isinstance(item, np.float32 | np.float16):
        return float(item) if float(item).is_integer() else float(str(item))
    if isinstance(item, np.timedelta64 | np.datetime64) and item.dtype != "M8[D]":
        return item.astype(f"{item.dtype.kind}8[us]").item()
    if isinstance(item, np.generic):
        return item.item()
    if not type(item).__module__.startswith("pandas"):
        return item
    import pandas as pd

    if item is pd.NA or item is pd.NaT:
        return None
    if isinstance(item, pd.Period | pd.Interval):
        return str(item)
    if isinstance(item, timedelta):
        return item.to_pytimedelta()  # type: ignore[attr-defined]
    return item.to_pydatetime(warn=False) if isinstance(item, datetime) else item  # type: ignore[attr-defined]


def as_decimals(series: pl.Series) -> pl.Series:
    """A narrow float as the Float64 that it prints as, so that 0.1 stays 0.1. Whole numbers stay as they are."""
    if series.dtype == pl.Float16:
        series = without_halves(series)
    if series.dtype != pl.Float32:
        return series
    wide = series.cast(pl.Float64)
    return wide.zip_with((wide == wide.floor()).fill_null(True), series.cast(pl.String).cast(pl.Float64))


def without_halves(series: pl.Series) -> pl.Series:
    """A Float16, which polars can do little with, as the Float32 that it prints as."""
    if series.dtype != pl.Float16:
        return series
    return from_array(series.name, _halves()[series.cast(pl.Float32).to_numpy().astype(np.float16).view(np.uint16)])


@cache
def _halves() -> Array:
    halves = np.arange(1 << 16, dtype=np.uint16).view(np.float16)
    with np.errstate(invalid="ignore"):
        return np.where(halves == np.floor(halves), halves, halves.astype(str).astype(np.float32))
