"""Split a formula, and read its left side and its groups as polars expressions.

patsy never sees the left side, so a null status can never drop a row.
"""

import ast
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import polars as pl

from ..errors import listing
from .syntax import FETCH, Code, called, fetched, parse
from .table import Column, Table
from .values import NULL_TEXTS, is_text

Context = Mapping[str, Any]

_POSITIONAL = ("time", "status", "observed")
_COLUMNS = (*_POSITIONAL, "failed", "entry")
_LABELS = ("event", "censored", "unknown")
_TOKENS = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[()\[\]{}~])""")


def is_formula(value: object) -> bool:
    return isinstance(value, str) and ("~" in value or value.lstrip().startswith("Surv("))


def split(formula: str) -> tuple[str, str]:
    """The two sides. A `~` inside brackets or quotes is Python's."""
    if not isinstance(formula, str):
        raise TypeError(f"The formula must be text, such as 'Surv(X, delta, xi) ~ sex', not {type(formula).__name__}.")
    depth = 0
    for token in _TOKENS.finditer(formula):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if token[0] == "~" and depth == 0:
            return formula[: token.start()], formula[token.end() :].strip()
    return formula, "1"


def read_surv(text: str, table: Table, context: Context) -> dict[str, Any]:
    """The arguments of `Surv(...)`: columns, and labels."""
    call = parse(text) if text.strip() else None
    if not isinstance(call, ast.Call) or called(call) != "Surv":
        raise ValueError(f"The left side of the formula must be `Surv(time, status, ...)`, not {text.strip()!r}.")
    if len(call.args) > len(_POSITIONAL):
        raise ValueError("`Surv` takes time, status and observed by position, and the rest by keyword.")
    nodes = dict(zip(_POSITIONAL, call.args, strict=False))
    for keyword in call.keywords:
        if keyword.arg is None or keyword.arg not in _COLUMNS + _LABELS or keyword.arg in nodes:
            raise ValueError(f"`Surv` takes {listing(_COLUMNS + _LABELS)} once each, but was given {keyword.arg!r}.")
        nodes[keyword.arg] = keyword.value
    if not {"time", "status"} <= nodes.keys():
        raise ValueError("`Surv` needs a time and a status, as in `Surv(X, delta)`.")
    arguments: dict[str, Any] = {}
    for name, node in nodes.items():
        if isinstance(node, ast.Constant) and node.value is None:
            continue
        if name in _COLUMNS:
            is_name = isinstance(node, ast.Constant) and isinstance(node.value, str)
            arguments[name] = column_of(f"Q({ast.unparse(node)})" if is_name else ast.unparse(node), table, context)
        elif isinstance(node, ast.Name) and node.id not in context:
            raise ValueError(f"`{name}` takes labels. Put quotes around it: {name}={node.id!r}.")
        else:
            namespace = {"np": np, **context}
            arguments[name] = Code.read(ast.unparse(node), (), namespace).run(pl.col, namespace)
    return arguments


@dataclass(frozen=True)
class RightSide:
    terms: tuple[tuple[str, ...], ...]  # the code of each factor of each term
    strata: tuple[str, ...]

    @classmethod
    def read(cls, text: str) -> "RightSide":
        if text.strip() == "1":
            return cls((), ())
        from patsy import ModelDesc, PatsyError

        try:
            description = ModelDesc.from_formula("~ " + " ".join(text.splitlines()))
        except (PatsyError, SyntaxError) as error:
            raise ValueError(
                f"Cannot read the formula's right side {text!r}: {getattr(error, 'message', error)}. "
                'Write a column whose name is no Python name as Q("age (years)").'
            ) from None
        terms, strata = [], []
        for term in description.rhs_termlist:
            codes = tuple(factor.code for factor in term.factors)
            calls = [node for code in codes if isinstance(node := parse(code), ast.Call) and called(node) == "strata"]
            if calls and (len(codes) > 1 or not calls[0].args or calls[0].keywords):
                raise ValueError("`strata(x)` must be a term of its own. For an effect by stratum, write `z:C(x)`.")
            if calls:
                strata += [ast.unparse(argument) for argument in calls[0].args]
            elif codes:
                terms.append(codes)
        return cls(tuple(terms), tuple(dict.fromkeys(strata)))

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(code for term in self.terms for code in term))


def column_of(text: str, table: Table, context: Context) -> Column:
    """A piece of a formula as a polars expression, through which nulls carry."""
    namespace = {"np": np, **context}
    code = Code.read(text, table.names, namespace)
    tree = code.tree
    while called(tree) in ("C", "I") and isinstance(tree, ast.Call) and tree.args:
        tree = tree.args[0]
    if (name := fetched(tree)) is not None:
        return Column(name)
    helpers = {"__apply__": _apply, "__compare__": _compare, "I": lambda value: value}
    code = Code(text, _ForPolars().visit(tree), code.columns, code.factors)
    value = code.run(lambda name, *_: _operand(name, table.dtype(name)), {**helpers, **namespace})
    return Column(text, value if isinstance(value, pl.Expr) else pl.repeat(value, pl.len()))


def _operand(name: str, dtype: pl.DataType) -> pl.Expr:
    """A column made safe for arithmetic: no integer wraps round, and NaN and "NA" are null."""
    column = pl.col(name)
    if dtype.is_integer():
        return column.cast(pl.Int64)
    if dtype.is_float():
        return column.fill_nan(None)
    if is_text(dtype):
        return pl.when(~_folded(column).is_in(NULL_TEXTS)).then(column)
    return column


def _folded(text: pl.Expr) -> pl.Expr:
    return text.cast(pl.String).str.strip_chars().str.to_lowercase()


def _compare(left: Any, right: Any) -> Any:
    """`==` and `in`. Text is compared as labels are, whatever its case and outer spaces."""
    if not isinstance(left, pl.Expr):
        left, right = right, left
    several = isinstance(right, list | tuple | set)
    values = list(right) if several else [right]
    if isinstance(left, pl.Expr) and all(isinstance(value, str) for value in values):
        return _folded(left).is_in([value.strip().lower() for value in values])
    return reduce(lambda a, b: a | b, [left == value for value in values])


def _apply(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Call NumPy's or the user's function on arrays. The result is a number, and null where an input is."""
    columns = [each for each in arguments if isinstance(each, pl.Expr)]
    if not columns:
        return function(*arguments, **keywords)

    def run(series: Any) -> pl.Series:
        arrays = iter([(s.fill_null(False) if s.dtype == pl.Boolean else s).to_numpy() for s in series])
        with np.errstate(all="ignore"):
            out = function(*(next(arrays) if isinstance(a, pl.Expr) else a for a in arguments), **keywords)
        return pl.Series(np.broadcast_to(np.asarray(out, dtype=float), len(series[0])).copy(), nan_to_null=True)

    value = pl.map_batches(columns, run, return_dtype=pl.Float64)
    keeps_nulls = function is np.where or isinstance(function, np.ufunc)
    deciding = columns[:1] if function is np.where else columns
    return pl.when(pl.all_horizontal(each.is_not_null() for each in deciding)).then(value) if keeps_nulls else value


class _ForPolars(ast.NodeTransformer):
    """Rewrite the parts of Python's syntax that an expression cannot overload."""

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if called(node) == FETCH:
            return node
        self.generic_visit(node)
        is_method = isinstance(node.func, ast.Attribute) and FETCH in ast.unparse(node.func)
        if is_method or called(node) == "I":
            return node
        return ast.Call(ast.Name("__apply__", ast.Load()), [node.func, *node.args], node.keywords)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        joined: ast.expr = reduce(lambda a, b: ast.BinOp(a, operator, b), map(self.visit, node.values))
        return joined

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.Not | ast.Invert):  # `~` on 0 and 1 must not flip bits
            return ast.Compare(_method(operand, "cast", ast.Name("int", ast.Load())), [ast.Eq()], [ast.Constant(0)])
        return ast.UnaryOp(node.op, operand)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        sides = [self.visit(side) for side in (node.left, *node.comparators)]
        parts: list[ast.expr] = []
        for left, operator, right in zip(sides, node.ops, sides[1:], strict=False):
            if isinstance(operator, ast.Eq | ast.NotEq | ast.In | ast.NotIn):
                same = ast.Call(ast.Name("__compare__", ast.Load()), [left, right], [])
                parts.append(same if isinstance(operator, ast.Eq | ast.In) else _method(same, "not_"))
            else:
                parts.append(ast.Compare(left, [operator], [right]))
        return reduce(lambda a, b: ast.BinOp(a, ast.BitAnd(), b), parts)


def _method(target: ast.expr, name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Attribute(target, name, ast.Load()), list(arguments), [])
