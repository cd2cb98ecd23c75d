"""Read one column as numbers, times or levels, and say which rows are at fault when it cannot be."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ...core import THRESHOLDS, Array, compact, cross, example_rows, taken, total
from ...errors import DataError, plural
from .conversion import as_decimals, from_values

NULL_TEXTS = ("", "na", "n/a", "#n/a", "nan", "null", ".")
_FEW_LEVELS = 30
LARGEST = 1e100  # beyond this, squares and products overflow


@dataclass(frozen=True)
class Origin:
    """Where the rows in hand stood in the user's table, for messages."""

    copies: Array | None = None  # of each row, if the table was reduced to distinct ones
    rows: Array | None = None  # if some have been dropped

    def keep(self, mask: Array) -> "Origin":
        rows = np.flatnonzero(mask) if self.rows is None else self.rows[mask]
        return Origin(taken(self.copies, mask), rows)

    def describe(self, mask: Array, values: pl.Series | None = None) -> str:
        """Some rows in words, such as "3 rows (the first is row 17, with -2.0)"."""
        first, count = int(mask.argmax()), total(mask, self.copies)
        details = []
        if self.copies is None:
            row = first if self.rows is None else int(self.rows[first])
            details.append(f"row {row}" if count == 1 else f"the first is row {row}")
        if values is not None:
            value = values[first]
            shown = "null" if value is None else repr(value) if isinstance(value, str) else str(value)
            details.append(f"with {shown}" if details else f"for example {shown}")
        return plural(count, "row") + (f" ({', '.join(details)})" if details else "")

    def refuse(self, mask: Array, values: pl.Series, fault: str, fix: str) -> None:
        """Raise if any row is in the mask."""
        if mask.any():
            raise DataError(f"{values.name!r} {fault} in {self.describe(mask, values)}. {fix}")


def is_text(dtype: pl.DataType) -> bool:
    return isinstance(dtype, pl.String | pl.Categorical | pl.Enum)


def is_number(dtype: pl.DataType) -> bool:
    return dtype.is_numeric() or isinstance(dtype, pl.Duration)


def numbers(series: pl.Series, origin: Origin) -> Array:
    """Floats, with NaN for null. A Duration is read in days, a Float32 as it prints, and text must hold numbers."""
    dtype = series.dtype
    if isinstance(dtype, pl.Duration):
        per_day = 86_400 * {"ms": 1e3, "us": 1e6, "ns": 1e9}[dtype.time_unit]
        return series.to_physical().cast(pl.Float64).to_numpy() / per_day
    if is_text(dtype):
        return _parse(series.cast(pl.String), origin)
    if dtype.is_temporal():
        raise DataError(
            f"{series.name!r} holds dates or times of day ({dtype}), where a number or a length of time is "
            f'needed. Subtract the start date, as in `pl.col("{series.name}") - pl.col("start")`.'
        )
    if not (dtype.is_numeric() or dtype in (pl.Boolean, pl.Null)):
        raise DataError(f"{series.name!r} has the type {dtype}, but must hold numbers.")
    return (series if dtype == pl.Float64 else as_decimals(series).cast(pl.Float64)).to_numpy()


def times(series: pl.Series, origin: Origin) -> Array:
    if series.dtype == pl.Boolean:
        raise DataError(f"{series.name!r} is Boolean, but must hold times. The order is time, then status.")
    return numbers(series, origin)


def _parse(text: pl.Series, origin: Origin) -> Array:
    stripped = text.str.strip_chars()
    parsed = stripped.cast(pl.Float64, strict=False)
    stray = (parsed.is_null() & ~stripped.str.to_lowercase().is_in(NULL_TEXTS)).fill_null(False).to_numpy()
    if stray.any():
        origin.refuse(stray, text, "is not a plain number", _repair(stripped[int(stray.argmax())]))
    return parsed.to_numpy()


def _repair(stray: str) -> str:
    if "," in stray and stray.replace(",", "").replace(".", "").lstrip("+-").isdigit():
        return (
            "If the comma is a decimal mark, read the file with `decimal_comma=True`; "
            "if it separates thousands, remove it."
        )
    return "Correct those values, or read them as null with `null_values=`."


def absent(series: pl.Series) -> Array | None:
    """Which rows of a group or covariate are null, NaN or blank; None if none is."""
    if series.dtype.is_float():
        mask = series.is_nan()
    elif is_text(series.dtype):
        blank = [each for each in _maybe_blank(series).to_list() if not each.strip()]
        mask = series.cast(pl.String).is_in(blank) if blank else series.is_null()
    elif series.null_count():
        mask = series.is_null()
    else:
        return None
    mask = mask.fill_null(True)
    return mask.to_numpy() if mask.any() else None


def _maybe_blank(series: pl.Series) -> pl.Series:
    """Some distinct texts, among them all the blank ones. A blank would sort first."""
    if isinstance(series.dtype, pl.Enum) and len(series.dtype.categories) < len(series):
        return series.dtype.categories
    if series.dtype == pl.String and not (series < "!").any():
        return series.head(0)
    return series.unique().drop_nulls().cast(pl.String)


def levels(series: pl.Series, declared: pl.Series | None = None, *, narrow: bool = False) -> tuple[Array, pl.Series]:
    """Codes into the sorted values that occur. An Enum or declared levels keep their order, and null comes last.

    With `narrow`, the codes of a few levels take one byte each.
    """
    if declared is not None:
        codes, seen = levels(series)
        position = {level: index for index, level in enumerate(as_decimals(declared).to_list())}
        order = np.argsort([position.get(level, len(position)) for level in as_decimals(seen).to_list()])
        return np.argsort(order)[codes], seen.gather(order)
    dtype = series.dtype
    if dtype.is_nested() or dtype == pl.Object:
        raise DataError(f"{series.name!r} has the type {dtype}, which cannot be read as labels or levels.")
    if dtype == pl.Null or series.null_count() == len(series):
        return np.zeros(len(series), dtype=np.intp), series.head(1)
    if isinstance(dtype, pl.Enum):
        codes, physical = levels(series.to_physical(), narrow=narrow)
        return codes, dtype.categories.gather(physical).cast(dtype).alias(series.name)
    if dtype.is_integer():
        low, high = series.min(), series.max()
        assert isinstance(low, int) and isinstance(high, int)
        if low >= 0 and high < 1 << 20:
            small, has_nulls = narrow and high < _FEW_LEVELS, bool(series.null_count())
            whole = series if dtype == pl.UInt8 and not has_nulls else series.cast(pl.Int8 if small else pl.Int64)
            codes, used = compact((whole.fill_null(high + 1) if has_nulls else whole).to_numpy(), high + 1 + has_nulls)
            seen = pl.Series(series.name, used).replace(high + 1, None).cast(dtype)
            return codes.astype(np.int8 if small else np.intp, copy=False), seen
    if dtype.is_float():
        series = series.fill_nan(None)
    if dtype == pl.String and (compared := _few_texts(series)) is not None:
        return compared[0] if narrow else compared[0].astype(np.intp), compared[1]
    seen = series.unique().sort(nulls_last=True)
    known = seen.drop_nulls()
    if is_text(dtype):
        found = series.cast(pl.String).cast(pl.Enum(known.cast(pl.String))).to_physical()
    else:
        found = series.rank("dense") - 1
    return found.cast(pl.Int8 if narrow and len(seen) < _FEW_LEVELS else pl.Int64).fill_null(
        len(known)
    ).to_numpy(), seen


def combine(
    columns: Mapping[str, pl.Series], declared: Mapping[str, pl.Series], n: int
) -> tuple[Array | None, pl.DataFrame]:
    """A code for each combination of levels that occurs, and the sorted table of those combinations."""
    if not columns:
        return None, pl.DataFrame()
    read = [levels(column, declared.get(name)) for name, column in columns.items()]
    if len(read) == 1:
        return read[0][0], read[0][1].to_frame()
    codes, size = cross([each for each, _ in read], n)
    rows = example_rows(codes, size)
    return codes, pl.DataFrame([seen.gather(each[rows]) for each, seen in read])


def distinct(series: pl.Series) -> pl.Series:
    few = _few_texts(series) if series.dtype == pl.String else None
    return series.unique() if few is None else few[1]


def refuse_numbers_as_text(series: pl.Series, origin: Origin, seen: pl.Series | None = None) -> None:
    """Refuse a text column of many values, nearly all numeric, since it was not meant as a factor."""
    if series.dtype != pl.String or (series.n_unique() if seen is None else len(seen)) <= 10:
        return
    stripped = series.str.strip_chars()
    distinct = stripped.unique().drop_nulls()
    if distinct.str.replace_all(",", "").cast(pl.Float64, strict=False).is_not_null().sum() < 0.8 * len(distinct):
        return
    meant = f"If levels are meant, write `C({series.name})` in the formula, or cast the column to an Enum."
    stray = (stripped.cast(pl.Float64, strict=False).is_null() & (stripped != "")).fill_null(False).to_numpy()
    if stray.any():
        fix = _repair(stripped[int(stray.argmax())])
        origin.refuse(stray, series, "holds numbers, but was read as text because of its value", f"{fix} {meant}")
    raise DataError(
        f"{series.name!r} holds numbers, such as {series.drop_nulls()[0]!r}, but was read as text. "
        f"Convert it with `.str.strip_chars().cast(pl.Float64, strict=False)`. {meant}"
    )


def label_of(table: pl.DataFrame, row: int) -> str:
    """One row of a table of groups as text, such as "arm=A, sex=F"."""
    return ", ".join(f"{name}={value}" for name, value in table.row(row, named=True).items())


def query_times(value: Any, name: str = "times") -> Array:
    """The times at which a result is asked for: numbers, or durations, which are read in days."""
    if isinstance(value, pl.Series):
        series = value
    else:
        array = np.atleast_1d(np.asarray(value if np.ndim(value) or not hasattr(value, "__next__") else list(value)))
        if array.ndim != 1:
            raise ValueError(f"`{name}` must be a number or a flat list of numbers.")
        series = from_values(name, array).series
    if len(series) and not is_number(series.dtype):
        raise ValueError(f"`{name}` must hold numbers or durations, not {value!r}.")
    values = times(series.alias(name), Origin())
    if not (values >= 0).all():
        raise ValueError(f"`{name}` must not be negative, null or NaN, but holds {values[~(values >= 0)][0]}.")
    return values


def query_time(value: Any, name: str) -> float:
    """One time at which a result is asked for."""
    values = query_times(value, name)
    if len(values) != 1:
        raise ValueError(f"`{name}` must be one time, not {value!r}.")
    return float(values[0])


def _few_texts(series: pl.Series) -> tuple[Array, pl.Series] | None:
    """As `levels`, if a long column holds only the few texts that it starts with. Comparing is quicker than hashing."""
    if (
        len(series) < THRESHOLDS.rows_for_fast_levels
        or series.null_count()
        or len(seen := series.head(1000).unique().sort()) > 5
    ):
        return None
    codes, count = np.zeros(len(series), dtype=np.int8), 0
    for code, text in enumerate(seen):
        mask = (series == text).to_numpy()
        codes += mask.view(np.int8) * np.int8(code)
        count += int(np.count_nonzero(mask))
    return (codes, seen) if count == len(series) else None
