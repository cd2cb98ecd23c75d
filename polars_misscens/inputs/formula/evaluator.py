"""The one evaluator of a term, for the outcome, groups, strata, designs and new rows.

It walks the syntax tree. On the fitted rows it notes whatever it takes from them as a whole, such as a mean or a
spline's knots, under that node's place in the text. On new rows it reads those notes instead.
"""

import ast
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import polars as pl

from ...core import Array, cross, group_rows, segments
from ...errors import plural, warn
from ..tables.lookalikes import tidied
from ..tables.values import is_text, levels
from . import operands, transforms
from .calls import ABOUT_NULLS, View, as_constant, call, complete_rows, member, nulls_of
from .operands import Categories, Matrix, Rowed, as_series, has_rows, in_days, is_scalar, tidy
from .syntax import FETCH, Code, called, columns_in, fetched, run

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod, ast.Pow: operator.pow, ast.MatMult: operator.matmul,
    ast.LShift: operator.lshift, ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_, ast.BitOr: operator.or_, ast.BitXor: operator.xor,
    ast.And: operator.and_, ast.Or: operator.or_,
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le,
    ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip


def identity(value: Any) -> Any:
    """patsy's `I`."""
    return value


@dataclass(frozen=True)
class Reading:
    """How a term's columns are read, which depends on whether it is in the outcome, the groups or a design."""

    labels: bool = False  # in the outcome, text is a label: its case does not matter, and "NA" is null
    floats: bool = False  # in a design, integers are floats, as the names of levels show
    released: bool = False  # release 0.1 widened Float32 and took `+` of Booleans for "or", and its results still do


@dataclass
class Evaluation:
    code: Code
    namespace: Mapping[str, Any]
    reading: Reading
    columns: Mapping[str, pl.Series]
    n: int
    declared: Mapping[str, pl.Series] = field(default_factory=dict)
    weight: Array | None = None
    learning: bool = True
    constants: dict[str, Any] = field(default_factory=dict)
    states: dict[str, Any] = field(default_factory=dict)
    given_states: Iterator[Any] | None = None  # release 0.1 saved the transforms' states in the order of their calls
    ignored_weights: bool = False  # something was learnt that copies of the rows could change

    def result(self) -> Rowed:
        with self.code.explained(), np.errstate(all="ignore"):
            if (name := fetched(self.code.tree)) is not None and name in self.declared:
                return self._levels(name)
            value = self.visit(self.code.tree)
            if isinstance(value, np.ndarray | list) and np.shape(value) == (self.n,):
                return tidy(pl.Series(value))
            return value if isinstance(value, Rowed) else as_series(value).new_from_index(0, self.n)

    def visit(self, node: ast.expr) -> Any:
        if (name := fetched(node)) is not None:
            return self._column(name)
        if not columns_in(node):
            return as_constant(run(node, self.namespace))
        if not self.learning and _place(node) in self.constants:
            return self.constants[_place(node)]
        before = dict(self.constants)
        value = getattr(self, f"_{type(node).__name__.lower()}", self._other)(node)
        if self.learning and _can_be_saved(value) and not _has_size(node, value, self.n):
            self.constants, self.ignored_weights = {**before, _place(node): value}, True
        return value

    def _column(self, name: str) -> pl.Series:
        series = self.columns[name]
        if is_text(series.dtype):
            return operands.without_blanks(series, labels=self.reading.labels)
        if self.reading.released and self.reading.floats and series.dtype == pl.Float32:
            series = series.cast(pl.Float64)
        series = tidy(series)
        if self.reading.floats and series.dtype == pl.Int64 and not (series.abs() > 2**53).any():
            return series.cast(pl.Float64)
        return series

    def _levels(self, name: str) -> Categories:
        series = self.columns[name]
        series = operands.without_blanks(series, labels=self.reading.labels) if is_text(series.dtype) else series
        return Categories.of(series, self.declared.get(name))

    def _binop(self, node: ast.BinOp) -> Any:
        operation, left, right = _OPERATORS[type(node.op)], self.visit(node.left), self.visit(node.right)
        if not has_rows([left, right]):
            return operation(left, right)
        if self.reading.labels:  # in groups, `+` joins codes
            left, right = operands.parsed(left), operands.parsed(right)
        if not _are_columns(left, right) or isinstance(node.op, ast.MatMult | ast.LShift | ast.RShift):
            return call(operation, [left, right], {})
        left, right = as_series(left), as_series(right)
        if isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor):
            return operands.logic(operation, left, right)
        adds_booleans = operation is operator.add and left.dtype == right.dtype == pl.Boolean
        if adds_booleans and self.reading.released and self.reading.floats:
            return operands.logic(operator.or_, left, right)
        return operands.arithmetic(operation, left, right)

    def _boolop(self, node: ast.BoolOp) -> Any:
        values = [self.visit(each) for each in node.values]
        if not has_rows(values):
            return all(values) if isinstance(node.op, ast.And) else any(values)
        truths = (operands.truth(as_series(each)) for each in values)
        return reduce(partial(operands.logic, _OPERATORS[type(node.op)]), truths)

    def _unaryop(self, node: ast.UnaryOp) -> Any:
        value = self.visit(node.operand)
        if isinstance(node.op, ast.Not | ast.Invert):  # `~` on 0 and 1 must not flip bits
            return ~operands.truth(as_series(value)) if has_rows(value) else np.logical_not(value)
        sign = -1 if isinstance(node.op, ast.USub) else 1
        if isinstance(value, Matrix):
            return Matrix(sign * value.values)
        return operands.arithmetic(operator.mul, as_series(value), as_series(sign)) if has_rows(value) else sign * value

    def _compare(self, node: ast.Compare) -> Any:
        sides = [self.visit(side) for side in (node.left, *node.comparators)]
        tests = enumerate(zip(node.ops, sides, sides[1:], strict=False))
        parts = [self._test(test, left, right, f"{_place(node)}:{index}") for index, (test, left, right) in tests]
        return reduce(operator.and_, parts)

    def _test(self, test: ast.cmpop, left: Any, right: Any, place: str) -> Any:
        if isinstance(test, ast.Is | ast.IsNot):
            raise TypeError("`is` does not look at the rows. Use `==`, or `x.is_null()`")
        if isinstance(test, ast.Eq | ast.NotEq) and is_scalar(left) and has_rows(right):
            left, right = right, left
        is_in = isinstance(test, ast.In | ast.NotIn)
        if not has_rows([left, right]):
            return (left in right) == isinstance(test, ast.In) if is_in else _OPERATORS[type(test)](left, right)
        if is_in and not has_rows(left):
            raise TypeError("`in` needs the column on its left. To search in text, use `x.str.contains(...)`")
        if is_in or (isinstance(test, ast.Eq | ast.NotEq) and isinstance(right, str)):
            found = self._among(left, right, place)
            return found if isinstance(test, ast.Eq | ast.In) else ~found
        if not _are_columns(left, right):
            return call(_OPERATORS[type(test)], [left, right], {})
        if not isinstance(test, ast.Eq | ast.NotEq) and has_rows(left) and has_rows(right):
            left, right = operands.parsed(left), operands.parsed(right)
        return operands.compare(_OPERATORS[type(test)], as_series(left), as_series(right))

    def _among(self, value: Any, given: Any, place: str) -> pl.Series:
        """Whether each row is one of some values. Case is ignored for a label, or for a spelling that never occurs."""
        series = as_series(value)
        if has_rows(given):
            several = [given] if isinstance(given, Rowed) else given
            return reduce(operator.or_, (operands.compare(operator.eq, series, as_series(each)) for each in several))
        values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        if not all(isinstance(each, str) for each in values) or not (
            is_text(series.dtype) or series.dtype == pl.Boolean
        ):
            return operands.among(series, values)
        distinct = series.unique().drop_nulls().cast(pl.String)
        if self.reading.labels or series.dtype == pl.Boolean:
            loose = values
        elif self.learning and not self.reading.released:
            loose = self.states[place] = sorted(set(values) - set(distinct))
        else:
            loose = self.states.get(place, [])
        matches = distinct.is_in(values) | (series.dtype != pl.Enum and tidied(distinct).is_in(values))
        matches |= operands.folded(distinct).is_in([each.strip().lower() for each in loose])
        return series.cast(pl.String).is_in(distinct.filter(matches).to_list())

    def _ifexp(self, node: ast.IfExp) -> Any:
        test = self.visit(node.test)
        if not has_rows(test):
            return self.visit(node.body if test else node.orelse)
        return operands.choose(as_series(test), as_series(self.visit(node.body)), as_series(self.visit(node.orelse)))

    def _list(self, node: ast.List | ast.Tuple) -> Any:
        values = self._arguments(node.elts)
        return values if isinstance(node, ast.List) else tuple(values)

    _tuple = _list

    def _subscript(self, node: ast.Subscript) -> Any:
        sides = [self.visit(node.value), self.visit(node.slice)]
        if isinstance(index := sides[1], pl.Series) and index.dtype.is_float() and (index == index.floor()).all():
            sides[1] = index.cast(pl.Int64)
        return call(operator.getitem, sides, {}) if has_rows(sides) else sides[0][sides[1]]

    def _attribute(self, node: ast.Attribute) -> Any:
        owner, path = _path(node)
        return member(self.visit(owner), path, None, {})

    def _other(self, node: ast.expr) -> Any:
        """Evaluate any other syntax, such as a comprehension, as a function of its columns."""
        names = columns_in(node)

        def function(*columns: Any) -> Any:
            return run(node, {**self.namespace, FETCH: dict(zip(names, columns, strict=True)).__getitem__})

        return call(function, [self._column(name) for name in names], {})

    def _arguments(self, nodes: Sequence[ast.expr]) -> list[Any]:
        parts = (self.visit(node.value) if isinstance(node, ast.Starred) else [self.visit(node)] for node in nodes)
        return [value for part in parts for value in part]

    def _call(self, node: ast.Call) -> Any:
        is_method = isinstance(node.func, ast.Attribute) and bool(columns_in(node.func))
        if isinstance(node.func, ast.Attribute) and is_method and node.func.attr == "over":
            return self._over(node.func.value, self._arguments(node.args))
        function = None if is_method else self.visit(node.func)
        if function is transforms.categorical and node.args and (name := fetched(node.args[0])) is not None:
            arguments = [self._levels(name), *self._arguments(node.args[1:])]
        else:
            arguments = self._arguments(node.args)
        keywords: dict[str, Any] = {}
        for each in node.keywords:
            keywords |= self.visit(each.value) if each.arg is None else {each.arg: self.visit(each.value)}
        if function is not None:
            return self._function(function, arguments, keywords, _place(node))
        owner, path = _path(node.func)
        value = self.visit(owner)
        if path in (["is_in"], ["isin"]) and len(arguments) == 1 and not keywords:
            return self._among(value, arguments[0], _place(node))
        if path == ["qcut"] and not self.learning:
            return transforms.apply_bins(self.states[_place(node)], value)
        result = member(value, path, arguments, keywords)
        if path == ["qcut"]:
            self._note_bins(transforms.polars_edges(as_series(value), arguments, keywords), value, result, _place(node))
        return result

    def _function(self, function: Any, arguments: list[Any], keywords: dict[str, Any], place: str) -> Any:
        if function in (identity, transforms.categorical) or not has_rows([arguments, keywords]):
            return function(*arguments, **keywords)
        if function is np.where and len(arguments) == 3 and _are_columns(*arguments):
            return operands.choose(*map(as_series, arguments))
        if function is np.isin and len(arguments) == 2 and not keywords and not has_rows(arguments[1]):
            return self._among(arguments[0], arguments[1], place)
        if (kind := transforms.kind_of(function)) is not None:
            return self._transform(kind, arguments, keywords, place)
        name, package = getattr(function, "__name__", ""), _package(function)
        if package == "pandas" and name in ("cut", "qcut"):
            x = arguments[0] if arguments else keywords["x"]
            if not self.learning and place in self.states:
                return transforms.apply_bins(self.states[place], x)
            result = call(function, arguments, keywords)
            if self.learning and (edges := transforms.pandas_edges(function, arguments, keywords)) is not None:
                self._note_bins(edges, x, result, place)
            return result
        if package in ("numpy", "pandas", "scipy", "builtins", "math"):
            if isinstance(function, np.ufunc) or (self.reading.labels and package == "numpy"):
                arguments = [operands.parsed(each) for each in arguments]
            return call(function, arguments, keywords, sees_nulls=name in ABOUT_NULLS or name.startswith("nan"))
        if not self.reading.labels:
            return call(function, arguments, keywords)
        result = call(function, arguments, keywords, sees_nulls=True, views=tuple(View)[1:])
        if not (self.learning and isinstance(result, Rowed)):
            return result
        if (filled := ~complete_rows([arguments, keywords]) & ~nulls_of(result)).any():
            warn(
                f"{self.code.text!r} has a value in {plural(filled.sum(), 'row')} where its function was given a null, "
                "so those count as known. If they are not, have the function return NaN there. If they are, fill "
                "them in before the fit."
            )
        return result

    def _transform(self, kind: Any, arguments: list[Any], keywords: dict[str, Any], place: str) -> Any:
        if self.learning and self.given_states is not None:
            self.states[place] = next(self.given_states)
        weight = None if self.weight is None else self.weight[complete_rows([arguments, keywords])]
        learns = self.learning and self.given_states is None
        self.ignored_weights |= learns and not transforms.counts_copies(kind)

        def function(*given: Any, **named: Any) -> Any:
            if learns:
                self.states[place] = transforms.learn_state(kind, weight, given, named)
            return transforms.apply_state(kind, self.states[place], self.code.text, given, named)

        return call(function, arguments, keywords)

    def _note_bins(self, edges: transforms.State, x: Any, binned: Any, place: str) -> None:
        self.states[place], self.ignored_weights = transforms.with_labels(edges, x, binned), True

    def _over(self, node: ast.expr, keys: Sequence[Any]) -> pl.Series:
        """Evaluate polars' window function. It remembers nothing, and so cannot be applied to new rows."""
        codes, size = cross([levels(as_series(key))[0] for key in keys], self.n)
        order, bounds = group_rows(codes, size)
        parts = []
        for rows in (order[each] for each in segments(bounds)):
            own = {name: self.columns[name].gather(rows) for name in columns_in(node)}
            part = Evaluation(replace(self.code, tree=node), self.namespace, self.reading, own, len(rows))
            parts.append(in_days(as_series(part.result())).to_frame("x"))
        return pl.concat(parts, how="vertical_relaxed").to_series().gather(np.argsort(order))


def _place(node: ast.expr) -> str:
    return f"{node.col_offset}:{node.end_col_offset}"


def _path(node: ast.expr) -> tuple[ast.expr, list[str]]:
    """`x.dt.year` as `x` and its two names."""
    path: list[str] = []
    while isinstance(node, ast.Attribute) and (not path or node.attr in ("str", "dt", "cat", "list", "struct")):
        path.insert(0, node.attr)
        node = node.value
    return node, path


def _package(function: Any) -> str:
    if isinstance(function, np.ufunc) or isinstance(getattr(function, "__self__", None), np.ufunc):
        return "numpy"
    return str(getattr(function, "__module__", "")).partition(".")[0]


def _are_columns(*values: Any) -> bool:
    return all(isinstance(each, pl.Series | Categories) or is_scalar(each) for each in values)


def _has_size(node: ast.expr, value: Any, n: int) -> bool:
    """Whether the node asks for the number of rows, as `np.ones(len(x))` does."""
    if isinstance(value, np.ndarray) and len(value) == n:
        return True
    node = node.value if isinstance(node, ast.Subscript) else node
    return called(node) == "len" or (isinstance(node, ast.Attribute) and node.attr in ("shape", "size"))


def _can_be_saved(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_can_be_saved, value))
    return is_scalar(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biuf")
