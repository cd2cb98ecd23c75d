"""Keep the rows of several expressions together. polars would stretch any column of one value over all of them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import polars as pl

from ..errors import DataError, plural

if TYPE_CHECKING:
    from .table import Column

_OUTCOME = ("time", "status", "observed")


def is_constant(key: str, expression: pl.Expr) -> bool:
    """Whether it is meant for every row: a literal, or outside the outcome an aggregate such as a mean."""
    names = expression.meta.root_names()
    if names and (key in _OUTCOME or expression.meta.is_column()):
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


def common_length(lengths: Mapping[str, int], columns: Mapping[str, "Column"]) -> int:
    first, n = next(iter(lengths.items()), ("", 1))
    for key, length in lengths.items():
        if length != n:
            raise DataError(
                f"The lengths differ: {columns[first].name!r} has {plural(n, 'row')}, and {columns[key].name!r} has "
                f"{length:,}. Filter the table, and not one of its columns, so that the rows stay together."
            )
    return n
