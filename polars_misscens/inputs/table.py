"""Fetch the columns that a fit needs from a polars, pandas, Arrow or DuckDB table."""

import difflib
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ..arrays import Array
from ..errors import DataError, listing

IntoColumn = str | pl.Expr


@dataclass(frozen=True, eq=False)
class Column:
    """A column by name, or an expression with the name that messages and results call it by."""

    name: str
    expression: pl.Expr | None = None

    @classmethod
    def of(cls, value: "IntoColumn | Column", argument: str) -> "Column":
        if isinstance(value, Column):
            return value
        if isinstance(value, str):
            return cls(value)
        if isinstance(value, pl.Expr):
            return cls(value.meta.output_name(raise_if_undetermined=False) or argument, value)
        raise TypeError(f"`{argument}` takes a column name or a polars expression, not {type(value).__name__}.")

    @property
    def expr(self) -> pl.Expr:
        return pl.col(self.name) if self.expression is None else self.expression

    @property
    def roots(self) -> list[str]:
        return [self.name] if self.expression is None else self.expression.meta.root_names()


class Table:
    """A user's table, read only as far as it is needed and never changed."""

    def __init__(self, data: Any) -> None:
        pandas = sys.modules.get("pandas")
        self._pandas: dict[str, Any] | None = None
        self.frame: pl.DataFrame | pl.LazyFrame
        if isinstance(data, pl.DataFrame | pl.LazyFrame):
            self.frame = data
        elif pandas is not None and isinstance(data, pandas.DataFrame):
            self._pandas = {str(name): column for name, column in data.items()}
            self._doubled = {str(name) for name in data.columns[data.columns.duplicated()]}
            self.frame = pl.DataFrame()
        elif hasattr(data, "__arrow_c_stream__") and not isinstance(data, pl.Series):
            self.frame = pl.DataFrame(data)
        else:
            raise TypeError(
                f"`data` must be a polars DataFrame or LazyFrame, or a pandas, Arrow or DuckDB table, "
                f"not {type(data).__name__}."
            )
        if self._pandas is not None:
            self.names = list(self._pandas)
        else:
            self.names = self.frame.columns if isinstance(self.frame, pl.DataFrame) else self._schema().names()

    def _schema(self) -> pl.Schema:
        try:
            return self.frame.collect_schema()
        except pl.exceptions.PolarsError as error:
            raise DataError(f"The data could not be read: {first_line(error)}") from None

    def require(self, names: list[str]) -> None:
        """Make sure that the columns exist, and convert them if they come from pandas."""
        for name in names:
            if name not in self.names:
                raise no_such_column(name, self.names)
            if self._pandas is not None and name not in self.frame.collect_schema():
                if name in self._doubled:
                    raise DataError(f"Two columns are named {name!r}. Rename or drop one.")
                assert isinstance(self.frame, pl.DataFrame)
                self.frame = pl.DataFrame([*self.frame.get_columns(), _from_pandas(name, self._pandas[name])])

    def expand(self, given: Any) -> list[Any]:
        """The names that a selector, or `pl.col("a", "b")`, stands for. Anything else stands for itself."""
        if not (isinstance(given, pl.Expr) and given.meta.is_column_selection() and given.meta.has_multiple_outputs()):
            return [given]
        self.require(self.names)
        try:
            return self.frame.lazy().select(given).collect_schema().names()
        except pl.exceptions.PolarsError as error:
            raise DataError(f"The columns could not be selected: {first_line(error)}") from None

    def dtype(self, name: str) -> pl.DataType:
        self.require([name])
        return self._schema()[name]

    def collect(self) -> pl.DataFrame:
        """The whole table."""
        self.require(self.names)
        frame = self.frame.lazy().collect()
        return pl.DataFrame([frame.get_column(name) for name in self.names])

    def fetch(self, columns: Mapping[str, Column], *, reduce: bool) -> tuple[dict[str, pl.Series], Array | None]:
        """Evaluate the columns. With `reduce`, a lazy table comes as distinct rows and their numbers of copies."""
        for column in columns.values():
            self.require(column.roots)
            if column.name == "*" or (column.name.startswith("^") and column.name.endswith("$")):
                raise DataError(f"polars reads the name {column.name!r} as a pattern. Rename the column.")
        frame = self.frame
        if isinstance(frame, pl.DataFrame) and all(each.expression is None for each in columns.values()):
            return {key: frame.get_column(column.name) for key, column in columns.items()}, None
        keys = list(columns)
        query = frame.lazy().select(column.expr.alias(key) for key, column in columns.items())
        copies = None
        try:
            if (
                reduce
                and isinstance(frame, pl.LazyFrame)
                and not any(map(_ungroupable, query.collect_schema().dtypes()))
            ):
                taken = query.group_by(keys).agg(pl.len().alias("copies")).collect(engine="streaming")
                taken = taken.sort(keys) if taken.height < 1_000_000 else taken  # the same rounding in every run
                copies = taken["copies"].cast(pl.Float64).to_numpy()
            else:
                taken = query.collect()
        except pl.exceptions.PolarsError as error:
            names = [each.name for each in columns.values() if each.expression is not None]
            what = (
                f"The expression for {listing(names)} could not be evaluated" if names else "The data could not be read"
            )
            raise DataError(f"{what}: {first_line(error)}") from None
        return {key: taken[key].alias(column.name) for key, column in columns.items()}, copies


def _ungroupable(dtype: pl.DataType) -> bool:
    return dtype.is_nested() or dtype in (pl.Object, pl.Null)


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


def no_such_column(name: str, names: list[str]) -> DataError:
    """Name the nearest columns, and the ways in which a file is commonly misread."""
    folded = {each.strip().casefold(): each for each in names}
    near = [folded[each] for each in difflib.get_close_matches(name.strip().casefold(), folded, cutoff=0.5)]
    message = f"There is no column {name!r}. "
    message += f"The nearest names are {listing(near)}." if near else f"The columns are {listing(names)}."
    separator = next((mark for mark in ";\t|" for each in names if mark in each and name in each), None)
    if separator is not None:
        message += f" The header was not split: read the file with `separator={separator!r}`."
    elif any("\x00" in each or "\ufffd" in each for each in names):
        message += " The header is garbled: read the file with its own `encoding`, such as 'utf-16' or 'cp1252'."
    elif not near and (len(names) == 1 or any(each[:1] in "#" or "_duplicated_" in each for each in names)):
        message += " If the file has lines above its header, read it with `skip_rows` or `comment_prefix`."
    return DataError(message)


def _from_pandas(name: str, column: Any) -> pl.Series:
    """Convert one column without pyarrow, keeping the order of ordered categories."""
    if column.dtype.name == "category":
        levels = column.cat.categories
        if column.cat.ordered and not (levels.dtype.kind in "iufb" and levels.is_monotonic_increasing):
            texts = [str(level) for level in levels]
            values = pl.Series(name, texts, dtype=pl.Enum(texts))
        else:
            values = _from_pandas(name, levels.to_series())
        return values.gather(pl.Series(column.cat.codes.to_numpy()).replace(-1, None).cast(pl.UInt32))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufbmM":
        array = column.to_numpy(copy=True)
        if array.dtype.kind in "mM":
            array = array.astype(f"{array.dtype.kind}8[us]")
        return pl.Series(name, array, nan_to_null=True)
    items = column.astype(object).where(column.notna(), None).tolist()
    items = [item.item() if isinstance(item, np.generic) else item for item in items]
    kinds = {type(item) for item in items if item is not None}
    if len(kinds) > 1 and kinds <= {bool, int, float}:
        items = [None if item is None else float(item) for item in items]
    elif len(kinds) > 1 or any(kind.__module__.startswith("pandas._libs.interval") for kind in kinds):
        items = [None if item is None else str(item) for item in items]
    return pl.Series(name, items, strict=False)
