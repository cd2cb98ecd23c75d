"""Other libraries' tables. Only the columns that are asked for are converted, so no other can stop a fit."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import polars as pl

from ...errors import DataError
from .conversion import Converted, from_arrow, from_interval, from_pandas, from_values, unreadable


class Reader(Protocol):
    names: list[str]

    def read(self, positions: Sequence[int], *, empty: bool = False) -> list[Converted]:
        """Some columns, in one pass. With `empty`, their types are enough."""


def reader_of(data: Any) -> Reader | None:
    def is_a(module: str, kind: str) -> bool:
        return module in sys.modules and isinstance(data, getattr(sys.modules[module], kind))

    if isinstance(data, NewRows):
        return data
    if is_a("pandas", "DataFrame"):
        return _Pandas(data)
    if is_a("duckdb", "DuckDBPyRelation"):
        return _DuckDB(data)
    if hasattr(data, "__arrow_c_stream__") and not isinstance(data, pl.Series) and not is_a("pandas", "Series"):
        try:
            return _Arrow(data)
        except ImportError:
            return NewRows(pl.DataFrame(data).to_dict())
    return None


class _Pandas:
    def __init__(self, frame: Any) -> None:
        self.frame, self.names = frame, [str(name) for name in frame.columns]

    def read(self, positions: Sequence[int], *, empty: bool = False) -> list[Converted]:
        return [from_pandas(self.names[each], self.frame.iloc[:, each]) for each in positions]


class _Arrow:
    def __init__(self, data: Any) -> None:
        import pyarrow

        try:
            self.stream = pyarrow.RecordBatchReader.from_stream(data)
        except pyarrow.ArrowInvalid:
            raise TypeError(f"`data` must be a table, and this {type(data).__name__} is one column.") from None
        self.names = self.stream.schema.names

    def read(self, positions: Sequence[int], *, empty: bool = False) -> list[Converted]:
        import pyarrow

        whole = self.stream.schema
        schema = pyarrow.schema([whole.field(each) for each in positions], whole.metadata)
        table = pyarrow.Table.from_batches([] if empty else [each.select(positions) for each in self.stream], schema)
        return [from_arrow(name, table.select([index])) for index, name in enumerate(schema.names)]


class _DuckDB:
    def __init__(self, relation: Any) -> None:
        self.relation, self.names = relation, list(relation.columns)

    def read(self, positions: Sequence[int], *, empty: bool = False) -> list[Converted]:
        types, selected = self.relation.types, []
        for each in positions:  # by position, as DuckDB's names ignore case
            column = f"#{each + 1}"
            if types[each].id == "union":
                raise unreadable(self.names[each], types[each])
            if types[each].id == "interval":
                selected.append(f"12 * year({column}) + month({column}) AS months{each}")
                column = f"epoch_us({column})"
            selected.append(f"{column} AS column{each}")
        query = self.relation.project(", ".join(selected))
        frame, columns = pl.DataFrame(query.limit(0) if empty else query), []
        for each in positions:
            series = frame[f"column{each}"].alias(self.names[each])
            if types[each].id == "interval":
                series = from_interval(series.name, frame[f"months{each}"], series)
            elif types[each].id == "enum":
                series = series.cast(pl.String).cast(pl.Enum(dict(types[each].children)["values"]))
            columns.append(Converted(series))
        return columns


class NewRows:
    """A dict of values, which is one row, or of sequences, which are several."""

    def __init__(self, columns: Mapping[Any, Any]) -> None:
        self.names, self.values = [str(name) for name in columns], list(columns.values())

    @classmethod
    def wrap(cls, data: Any) -> Any:
        """New data as a table. A list of dicts is several rows, and one row of a pandas frame is a dict."""
        if isinstance(data, list) and all(isinstance(each, Mapping) for each in data):
            data = {name: [row.get(name) for row in data] for name in dict.fromkeys(key for row in data for key in row)}
        elif "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].Series):
            data = dict(zip(data.index, data.array, strict=True))
        return cls(data) if isinstance(data, Mapping) else data

    def read(self, positions: Sequence[int], *, empty: bool = False) -> list[Converted]:
        given = {self.names[each]: self.values[each] for each in positions}
        columns = [from_values(name, each if np.ndim(each) else [each]).series for name, each in given.items()]
        sizes = {len(each) for each in self.values if isinstance(each, list | tuple | pl.Series) or np.ndim(each)} - {1}
        if len(sizes) > 1:
            raise DataError("The lists of covariate values differ in length.")
        n = max(sizes, default=1)
        return [Converted(each if len(each) == n else each.new_from_index(0, n)) for each in columns]
