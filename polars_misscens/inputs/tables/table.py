"""Fetch the columns that a fit needs from a polars, pandas, Arrow or DuckDB table."""

import contextlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import polars as pl

from ...core import Array
from ...errors import DataError, first_line, listing, no_such_column, plural
from .conversion import in_declared_order, without_halves
from .readers import reader_of
from .texts import expression_text

if TYPE_CHECKING:
    from ..formula.terms import Term

IntoColumn = str | pl.Expr


@dataclass(frozen=True, eq=False)
class Column:
    """A column by name, or an expression or a term with the name that messages and results call it by."""

    name: str
    expression: pl.Expr | None = None
    term: "Term | None" = None  # it has an expression too if a scan can compute it

    @classmethod
    def of(cls, value: "IntoColumn | Column", argument: str) -> "Column":
        if isinstance(value, Column):
            return value
        if isinstance(value, str):
            return cls(value)
        if isinstance(value, pl.Expr):
            name = value.meta.output_name(raise_if_undetermined=False) or argument
            return cls(name, None if value.meta.is_column() else value)
        raise TypeError(f"`{argument}` takes a column name or a polars expression, not {type(value).__name__}.")

    @property
    def text(self) -> str:
        """The name that messages use. Without an alias, polars' own would be "literal" or the first column's."""
        if self.expression is None or self.term is not None:
            return self.name
        bare = self.expression.meta.undo_aliases()
        has_alias = str(self.expression).endswith(f'.alias("{self.name}")')
        return self.name if has_alias or bare.meta.is_column() else expression_text(bare)

    @property
    def is_plain(self) -> bool:
        """Whether it is the table's own column of that name."""
        return self.expression is None and self.roots == [self.name]

    @property
    def pending(self) -> "Term | None":
        """The term, if it is computed from fetched columns."""
        return self.term if self.expression is None else None

    @property
    def expr(self) -> pl.Expr:
        return pl.col(self.name) if self.expression is None else self.expression

    @property
    def roots(self) -> list[str]:
        if self.term is not None:
            return list(self.term.code.columns)
        return [self.name] if self.expression is None else self.expression.meta.root_names()


@dataclass(frozen=True)
class Fetched:
    """Columns, under the keys by which they were asked for."""

    series: Mapping[str, pl.Series]
    copies: Array | None = None  # of each row, if the table was reduced to distinct ones
    declared: Mapping[str, pl.Series] = field(default_factory=dict)  # the levels of categories that are not text


class Table:
    """A user's table, read only as far as it is needed and never changed. A stream can be fetched from only once."""

    def __init__(self, data: Any) -> None:
        self._frame = data if isinstance(data, pl.DataFrame | pl.LazyFrame) else None
        self._reader = reader_of(data) if self._frame is None else None
        self.schema: pl.Schema | None = None  # of a lazy table
        if isinstance(data, pl.LazyFrame):
            try:
                self.schema = data.collect_schema()
            except pl.exceptions.PolarsError as error:
                raise DataError(f"The data could not be read: {first_line(error)}") from None
            self.names = self.schema.names()
        elif self._reader is not None:
            self.names = self._reader.names
        elif isinstance(data, pl.DataFrame):
            self.names = data.columns
        else:
            raise TypeError(
                f"`data` must be a polars DataFrame or LazyFrame, or a pandas, Arrow or DuckDB table, "
                f"not {type(data).__name__}."
            )

    def _with(self, names: list[str]) -> tuple[pl.DataFrame | pl.LazyFrame, dict[str, pl.Series]]:
        """A polars frame that has these columns, and their declared levels."""
        counts = Counter(self.names)
        for name in names:
            if not counts[name]:
                raise no_such_column(name, self.names)
            if counts[name] > 1:
                raise DataError(f"Two columns are named {name!r}. Rename or drop one.")
        if self._frame is not None:
            return self._frame, {}
        assert self._reader is not None
        columns = self._reader.read([self.names.index(name) for name in dict.fromkeys(names or self.names[:1])])
        declared = {each.series.name: each.declared for each in columns if each.declared is not None}
        return pl.DataFrame([each.series for each in columns]), declared

    def expand(self, given: Any) -> list[Any]:
        """The names that a selector, or `pl.col("a", "b")`, stands for. Anything else stands for itself."""
        if not (isinstance(given, pl.Expr) and given.meta.is_column_selection() and given.meta.has_multiple_outputs()):
            return [given]
        frame = self._frame
        if frame is None:
            assert self._reader is not None
            schema: dict[str, Any] = dict.fromkeys(self.names, pl.Null)
            for position, name in enumerate(self.names):
                with contextlib.suppress(DataError):  # which is raised again if the column is chosen
                    schema[name] = self._reader.read([position], empty=True)[0].series.dtype
            frame = pl.DataFrame(schema=schema)
        try:
            return frame.lazy().select(given).collect_schema().names()
        except pl.exceptions.PolarsError as error:
            raise DataError(f"The columns could not be selected: {first_line(error)}") from None

    def collect(self) -> pl.DataFrame:
        """The whole table."""
        frame, declared = self._with(self.names)
        return pl.DataFrame([in_declared_order(each, declared.get(each.name)) for each in frame.lazy().collect()])

    def fetch(self, columns: Mapping[str, Column], *, reduce: bool) -> Fetched:
        """Evaluate the columns. With `reduce`, a lazy table comes as distinct rows and their numbers of copies."""
        frame, levels = self._with([name for column in columns.values() for name in column.roots])
        for column in columns.values():
            if column.name == "*" or (column.name.startswith("^") and column.name.endswith("$")):
                raise DataError(f"polars reads the name {column.name!r} as a pattern. Rename the column.")
        copies = None
        if isinstance(frame, pl.DataFrame) and all(each.expression is None for each in columns.values()):
            series = {key: frame.get_column(column.name) for key, column in columns.items()}
        else:
            taken, copies = _evaluated(frame, columns, reduce=reduce and isinstance(frame, pl.LazyFrame))
            series = {key: taken[key].alias(column.name) for key, column in columns.items()}
        plain = [key for key, each in columns.items() if levels and each.expr.meta.undo_aliases().meta.is_column()]
        declared = {key: levels[root] for key in plain if (root := columns[key].roots[0]) in levels}
        return Fetched({key: without_halves(each) for key, each in series.items()}, copies, declared)


class Subgroup(pl.DataFrame):
    """Some rows of a table that has been fitted whole, which may therefore lack a label."""


class Batch(Table):
    """The columns that polars has evaluated for an expression."""

    def __init__(self, given: Mapping[str, pl.Series]) -> None:
        self._series = given

    def fetch(self, columns: Mapping[str, Column], *, reduce: bool) -> Fetched:
        return Fetched({key: without_halves(self._series[key]).alias(each.name) for key, each in columns.items()})


def _evaluated(
    frame: pl.DataFrame | pl.LazyFrame, columns: Mapping[str, Column], *, reduce: bool
) -> tuple[pl.DataFrame, Array | None]:
    keys = list(columns)
    query = frame.lazy().select(column.expr.alias(key) for key, column in columns.items())
    try:
        given = {key: each.expr for key, each in columns.items() if each.expression is not None and each.term is None}
        doubtful = [key for key, expression in given.items() if not keeps_length(expression)]
        constants = [key for key in doubtful if is_constant(key, given[key])]
        if len(doubtful) > len(constants):
            sizes = {key: given[key].len() if key in doubtful else pl.len() for key in keys if key not in constants}
            common_length(frame.lazy().select(**sizes).collect().row(0, named=True), columns)
        if not reduce or any(map(_ungroupable, query.collect_schema().dtypes())):
            return query.collect(), None
        taken = query.group_by(keys).agg(pl.len().alias("copies")).collect(engine="streaming")
    except DataError as error:  # from a term in the scan, with polars' plan appended
        raise DataError(first_line(error)) from None
    except pl.exceptions.PolarsError as error:
        names = [each.name for each in columns.values() if each.expression is not None]
        what = f"The expression for {listing(names)} could not be evaluated" if names else "The data could not be read"
        raise DataError(f"{what}: {first_line(error)}") from None
    taken = taken.sort(keys) if taken.height < 1_000_000 else taken  # the same rounding in every run
    return taken, taken["copies"].cast(pl.Float64).to_numpy()


def _ungroupable(dtype: pl.DataType) -> bool:
    return dtype.is_nested() or dtype in (pl.Object, pl.Null)


def is_constant(key: str, expression: pl.Expr) -> bool:
    """Whether it is meant for every row: a literal, or outside the outcome an aggregate such as a mean."""
    names = expression.meta.root_names()
    if names and (key in ("time", "status", "observed") or expression.meta.is_column()):
        return False
    # The table may not be at hand, and any type that fits will do.
    for dtype in (pl.Float64, pl.String, pl.Boolean, pl.Date):
        empty = pl.LazyFrame(schema=dict.fromkeys([*names, "\0key"], dtype))
        try:
            return empty.group_by("\0key").agg(expression.alias("value")).collect_schema()["value"] != pl.List
        except pl.exceptions.PolarsError:
            continue
    return False


def keeps_length(expression: pl.Expr) -> bool:
    """Whether polars can promise one value for each row. Its older releases cannot."""
    try:
        return expression.meta.is_length_preserving()
    except (AttributeError, pl.exceptions.PolarsError):
        return False


def common_length(lengths: Mapping[str, int], columns: Mapping[str, Column]) -> int:
    first, n = next(iter(lengths.items()), ("", 1))
    for key, length in lengths.items():
        if length != n:
            raise DataError(
                f"The lengths differ: {columns[first].name!r} has {plural(n, 'row')}, and {columns[key].name!r} has "
                f"{length:,}. Filter the table, and not one of its columns, so that the rows stay together."
            )
    return n
