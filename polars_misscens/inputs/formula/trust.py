"""What a term may use if it comes from a file, which anyone may have written."""

import ast
import builtins
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from ...errors import DataError
from .syntax import FETCH, Code


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_FUNCTIONS = _names(
    "C I center standardize scale bs cr cc te Treatment Sum Poly Diff Helmert ContrastMatrix "
    "abs min max round sum pow len range int float bool str list tuple"
)
_NUMPY = _names(
    "abs absolute sign sqrt cbrt square power float_power reciprocal negative exp exp2 expm1 log log2 log10 log1p "
    "logaddexp sin cos tan arcsin arccos arctan arctan2 sinh cosh tanh arcsinh arccosh arctanh hypot radians degrees "
    "floor ceil trunc rint round around clip add subtract multiply divide floor_divide mod minimum maximum fmin fmax "
    "heaviside where select digitize searchsorted interp polyval isin isnan isfinite isclose nan_to_num logical_and "
    "logical_or logical_not logical_xor mean average median std var min max sum ptp quantile percentile nanmean "
    "nanmedian nanstd nanvar nanmin nanmax nanquantile nanpercentile array asarray column_stack arange linspace ones "
    "zeros full float64 int64 datetime64 timedelta64 pi e inf nan"
)
_PANDAS = _names("cut qcut Categorical Timedelta Timestamp isna isnull notna notnull")
_POLARS = _names("Float32 Float64 Int8 Int16 Int32 Int64 UInt8 UInt16 UInt32 UInt64 Boolean String Utf8 Date Enum")
_METHODS = _names(
    "abs sign sqrt cbrt pow exp log log10 log1p floor ceil round clip cast astype mean median std var min max sum "
    "quantile cut qcut is_in isin is_between between eq ne lt le gt ge not_ is_null is_not_null is_nan is_not_nan isna "
    "notna fill_null fill_nan fillna replace replace_all replace_strict map str contains starts_with ends_with "
    "startswith endswith to_lowercase to_uppercase to_titlecase lower upper strip strip_chars slice head tail "
    "len_chars normalize dt year quarter month week weekday day hour ordinal_day days total_days total_hours "
    "total_minutes total_seconds"
)
_SYNTAX = (
    *(ast.Constant, ast.List, ast.Tuple, ast.Set, ast.Dict, ast.Subscript, ast.Slice, ast.Call, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Starred),
    *(ast.operator, ast.unaryop, ast.boolop, ast.cmpop, ast.Load),
)


class Untrusted(dict[str, Any]):
    """The context of a result that was loaded without `trusted=True`."""


def check_trusted(code: Code, namespace: Mapping[str, Any], context: Mapping[str, Any]) -> None:
    if isinstance(context, Untrusted) and (refused := _refused(code.tree, namespace, context)):
        raise DataError(
            f"The saved term {code.text!r} uses {refused!r}, which a file is not allowed to run. If you trust whoever "
            "wrote the file, open it with `mc.load(path, trusted=True)`."
        )


def _refused(node: ast.AST, namespace: Mapping[str, Any], context: Mapping[str, Any]) -> str | None:
    """The first thing that is not allowed. A name that is defined nowhere can do no harm."""
    import pandas as pd

    match node:
        case ast.Name(name):
            is_defined = name in namespace or hasattr(builtins, name) or name.startswith("_")
            return name if is_defined and name not in {*context, *_FUNCTIONS, FETCH} else None
        case ast.Attribute(ast.Name(name), attribute) if name in namespace:
            for module, allowed in ((np, _NUMPY), (pd, _PANDAS), (pl, _POLARS)):
                if namespace[name] is module:
                    return None if attribute in allowed else f"{name}.{attribute}"
            return None if name in context and not attribute.startswith("_") else f"{name}.{attribute}"
        case ast.Attribute(owner, attribute):
            return _refused(owner, namespace, context) or (None if attribute in _METHODS else attribute)
    if not isinstance(node, _SYNTAX):
        return ast.unparse(node)
    return next(filter(None, (_refused(each, namespace, context) for each in ast.iter_child_nodes(node))), None)
