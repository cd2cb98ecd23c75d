"""Plain Python values as JSON, beside a list of the arrays among them. A file holds the two, and so does a pickle."""

from collections.abc import Callable, Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl

from ..core import Array
from ..errors import DataError
from ..inputs.tables.conversion import plain_value


def encode(value: Any) -> tuple[Any, list[Array]]:
    arrays: dict[int, tuple[int, Array]] = {}  # by identity, so that an array that is shared is stored once

    def walk(node: Any) -> Any:
        if isinstance(node, np.generic):
            node = plain_value(node) if node.dtype.kind in "mM" else node.item()
        match node:
            case None | bool() | int() | float() | str():
                return node
            case date() | timedelta():
                return {"moment": _encode_series(pl.Series([node]))}
            case np.ndarray() if node.dtype.kind in "biuf":
                return {"array": arrays.setdefault(id(node), (len(arrays), node))[0]}
            case list():
                return [walk(each) for each in node]
            case tuple():
                return {"tuple": [walk(each) for each in node]}
            case dict() if all(isinstance(key, str) for key in node):
                return {"keys": {key: walk(each) for key, each in node.items()}}
            case dict():
                return {"dict": [[walk(key), walk(each)] for key, each in node.items()]}
            case pl.Series():
                return {"column": _encode_series(node)}
            case pl.DataFrame():
                return {"frame": [_encode_series(each) for each in node]}
        name = type(node).__name__
        raise TypeError(f"The result holds a {name}, from a function of the formula, and cannot be saved.")

    return walk(value), [array for _, array in arrays.values()]


def decode(tree: Any, arrays: Sequence[Array], upgraded: Callable[[str, dict[str, Any]], Any]) -> Any:
    """The values of a tree. `upgraded` converts each tagged object of format 1, from the innermost outwards."""

    def walk(node: Any) -> Any:
        match node:
            case list():
                return [walk(each) for each in node]
            case {"array": index}:
                return arrays[index]
            case {"tuple": items}:
                return tuple(walk(items))
            case {"keys": values}:
                return {key: walk(each) for key, each in values.items()}
            case {"dict": pairs}:
                return dict(walk(pairs))
            case {"column": column}:
                return _decode_series(column)
            case {"moment": column}:
                return _decode_series(column).item()
            case {"frame": columns}:
                return pl.DataFrame([_decode_series(each) for each in columns])
            case {"type": tag, "fields": fields}:
                return upgraded(tag, walk({"keys": fields}))
        return node

    return walk(tree)


def _encode_series(series: pl.Series) -> dict[str, Any]:
    dtype: Any = series.dtype
    names = ("time_unit", "time_zone", "precision", "scale")
    arguments = [getattr(dtype, name) for name in names if hasattr(dtype, name)]
    if isinstance(dtype, pl.Enum):
        arguments = [dtype.categories.to_list()]
    if isinstance(dtype, pl.Enum | pl.Categorical | pl.Decimal):
        plain = series.cast(pl.String)
    else:
        plain = series.bin.encode("hex") if dtype == pl.Binary else series.to_physical()
    return {"name": series.name, "dtype": dtype.base_type().__name__, "arguments": arguments, "values": plain.to_list()}


def _decode_series(column: dict[str, Any]) -> pl.Series:
    kind = getattr(pl, column["dtype"])
    if not (isinstance(kind, type) and issubclass(kind, pl.DataType)):
        raise DataError(f"The saved result names {column['dtype']!r}, which is no type of polars.")
    dtype = kind(*column["arguments"])
    if dtype == pl.Binary:
        return pl.Series(column["name"], column["values"], pl.String).str.decode("hex")
    stored = pl.Int64 if dtype.is_temporal() else pl.String if kind is pl.Decimal else dtype
    return pl.Series(column["name"], column["values"], stored).cast(dtype)
