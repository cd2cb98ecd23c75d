"""The Python inside a formula: which names are columns, and what can be told of it without running it.

A name that is called is a function. Any other name is a column if there is one, and else comes from the
namespace. Names and levels from the data are looked up and never evaluated.
"""

import ast
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import polars as pl

from ...errors import DataError, first_line, no_such_column
from .operands import is_scalar

FETCH = "__column__"
_FROM_R = {"factor": "C(...)", "ns": "cr(...)", "pspline": "bs(...)", "cluster": "the argument cluster=..."}

# Calls whose result for a row is that row's alone: given all their arguments, or given the first and constants.
_OF_ALL = ("I", "abs", "np.where", "np.clip", "np.round", "np.timedelta64", "np.datetime64")
_OF_FIRST = ("C", "np.digitize", "np.isin")
_METHODS = ("abs", "round", "floor", "ceil", "clip", "cast", "is_null", "is_not_null", "is_between", "is_in", "isin")
_CENTRING = ("center", "standardize", "scale")


def parse(text: str) -> ast.expr:
    try:
        return ast.parse(text.strip(), mode="eval").body
    except SyntaxError as error:
        raise ValueError(
            f"Cannot read {text.strip()!r} in the formula: {error.msg}. "
            'Write a column whose name is no Python name as Q("age (years)").'
        ) from None


def called(node: ast.AST) -> str | None:
    """The name of the function, if the node is a plain call."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def fetched(node: ast.AST) -> str | None:
    """The name of the column, if the node is nothing but one column."""
    if called(node) == FETCH and isinstance(node, ast.Call) and isinstance(node.args[0], ast.Constant):
        return str(node.args[0].value)
    return None


def columns_in(node: ast.AST) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for each in ast.walk(node) if (name := fetched(each)) is not None))


def run(node: ast.expr, namespace: Mapping[str, Any]) -> Any:
    """Evaluate a node as plain Python."""
    if isinstance(node, ast.Slice) or (isinstance(node, ast.Tuple) and ast.Slice in map(type, node.elts)):
        node = ast.Subscript(ast.Name("__index__", ast.Load()), node, ast.Load())
        namespace = {**namespace, "__index__": np.s_}
    return eval(compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval"), dict(namespace))


def is_rowwise(node: ast.expr, namespace: Mapping[str, Any], *, centring: bool) -> bool:
    """Whether each row's value surely depends on that row alone, or with `centring` also on a mean and a scale."""

    def check(*nodes: ast.expr) -> bool:
        return all(is_rowwise(each, namespace, centring=centring) for each in nodes)

    match node:
        case ast.Constant():
            return True
        case ast.Name(id=name):
            return is_scalar(namespace.get(name))
        case ast.Attribute(value=ast.Name(id="np"), attr=name):
            return is_scalar(getattr(np, name, None))
        case ast.BinOp(left=left, right=right):
            return check(left, right)
        case ast.UnaryOp(operand=operand):
            return check(operand)
        case ast.BoolOp(values=values):
            return check(*values)
        case ast.Compare(left=left, ops=[ast.In() | ast.NotIn()], comparators=[right]):
            return check(left) and not columns_in(right)
        case ast.Compare(left=left, comparators=others):
            return check(left, *others)
        case ast.Call(func=function, args=arguments, keywords=keywords) if fetched(node) is None:
            given, name = [*arguments, *(each.value for each in keywords)], ast.unparse(function)
            if isinstance(function, ast.Attribute) and columns_in(function):
                owner = function.value
                if isinstance(owner, ast.Attribute) and owner.attr == "dt":
                    return check(owner.value, *given)
                constant = function.attr in ("cast", "is_in", "isin") and not any(map(columns_in, given))
                return function.attr in _METHODS and check(owner) and (constant or check(*given))
            if not _is_ours(name, namespace):
                return False
            if name in _OF_ALL or (name.startswith("np.") and isinstance(getattr(np, name[3:], None), np.ufunc)):
                return check(*given)
            has_edges = name == "pd.cut" and len(arguments) > 1 and isinstance(arguments[1], ast.List | ast.Tuple)
            if name in _OF_FIRST or has_edges or (centring and name in _CENTRING):
                return bool(arguments) and check(given[0]) and not any(map(columns_in, given[1:]))
    return fetched(node) is not None


def _is_ours(name: str, namespace: Mapping[str, Any]) -> bool:
    """Whether the name has its usual meaning, and not one from the user's context."""
    found = namespace.get(name.partition(".")[0], abs)
    origin = found.__name__ if isinstance(found, ModuleType) else str(getattr(found, "__module__", ""))
    return origin.partition(".")[0] in ("numpy", "pandas", "patsy", "polars_misscens", "builtins")


@dataclass(frozen=True)
class Code:
    """A piece of a formula, with each column replaced by a call that fetches it."""

    text: str
    tree: ast.expr
    columns: tuple[str, ...]
    factors: frozenset[str]  # the columns that stand alone inside C()

    @classmethod
    def read(
        cls, text: str, names: Collection[str] | None, namespace: Mapping[str, Any], context: Collection[str] | None
    ) -> "Code":
        """Parse a piece of a formula. Without the table's `names`, any name outside the namespace is a column.

        With `context` None the term has been fitted, and `names` are all of its columns.
        """
        finder, tree = _ColumnFinder(names, namespace, is_fitted=context is None), parse(text)
        is_column = isinstance(tree, ast.Name) and tree.id not in (context or ())  # even if it is called `scale`
        tree = finder.fetch(ast.unparse(tree)) if is_column else finder.visit(tree)
        return cls(text, tree, tuple(finder.columns), frozenset(finder.factors))

    @property
    def is_bare(self) -> bool:
        """Whether it is one column, or `C` of one."""
        tree = self.tree
        is_wrapped = isinstance(tree, ast.Call) and called(tree) == "C" and len(self.factors) == len(self.columns) == 1
        return fetched(tree.args[0] if isinstance(tree, ast.Call) and is_wrapped else tree) is not None

    @property
    def spelt_out(self) -> set[str | None]:
        """The columns whose levels it lists in `C()`, or whose case it folds."""
        columns: set[str | None] = set()
        for node in ast.walk(self.tree):
            match node:
                case ast.Call(ast.Name("C"), [column, *rest], keywords):
                    is_listed = len(rest) > 1 or any(each.arg == "levels" for each in keywords)
                    columns.update(columns_in(column) if is_listed else ())
                case ast.Attribute(column, "to_lowercase" | "to_uppercase" | "to_titlecase" | "lower" | "upper"):
                    columns.update(columns_in(column))
        return columns

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn any exception from evaluating it into one message that names the term."""
        try:
            yield
        except (DataError, MemoryError, Warning):
            raise
        except NameError as error:
            instead = f"np.{error.name}(...)" if hasattr(np, str(error.name)) else _FROM_R.get(str(error.name))
            raise DataError(
                f"{self.text!r} needs {error.name!r}, which is not defined. Pass it in `context={{...}}`; "
                "a saved result takes it again in `load(path, context=...)`."
                + (f" Or did you mean `{instead}`?" if instead else "")
            ) from None
        except Exception as error:
            raise DataError(f"{self.text!r} could not be evaluated: {first_line(error)}") from None


class _ColumnFinder(ast.NodeTransformer):
    def __init__(self, names: Collection[str] | None, namespace: Mapping[str, Any], *, is_fitted: bool) -> None:
        self.names, self.namespace, self.is_fitted = names, namespace, is_fitted
        self.columns: dict[str, None] = {}
        self.factors: set[str] = set()
        self.bound: set[str] = set()  # by a lambda or a comprehension

    def _spelt(self, name: str) -> str | None:
        """A name as the user typed it. Python normalises identifiers, so a micro sign arrives as a Greek letter."""
        if self.names is None or name in self.names:
            return name
        return next((each for each in self.names if unicodedata.normalize("NFKC", each) == name), None)

    def fetch(self, name: str) -> ast.expr:
        if (spelt := self._spelt(name)) is None:
            raise no_such_column(name, list(self.names or ()))
        self.columns[spelt] = None
        return ast.Call(ast.Name(FETCH, ast.Load()), [ast.Constant(spelt)], [])

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self.bound:
            return node
        if self.names is not None and self._spelt(node.id) is not None:
            return self.fetch(node.id)
        is_known = node.id in self.namespace and not isinstance(self.namespace[node.id], ModuleType)
        return node if is_known or self.is_fitted or node.id in ("int", "float", "bool", "str") else self.fetch(node.id)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = ast.unparse(node)
        if self.names is not None and dotted in self.names:
            return self.fetch(dotted)  # as R users write OS.time
        if isinstance(node.value, ast.Name) and isinstance(module := self.namespace.get(node.value.id), ModuleType):
            is_method = node.value.id in ("pd", "pl") and (node.attr in dir(pl.Expr) or not hasattr(module, node.attr))
            if not (is_method and node.value.id in (self.names or ()) and node.attr not in ("cut", "qcut")):
                return node
        return self.generic_visit(node)

    def _scope(self, node: ast.expr) -> ast.AST:
        outer = self.bound
        stored = {each.id for each in ast.walk(node) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)}
        self.bound = outer | stored | {each.arg for each in ast.walk(node) if isinstance(each, ast.arg)}
        visited, self.bound = self.generic_visit(node), outer
        return visited

    visit_Lambda = visit_ListComp = visit_GeneratorExp = visit_SetComp = visit_DictComp = _scope

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if called(node) == "Q":
            argument = node.args[0] if len(node.args) == 1 else None
            if not isinstance(argument, ast.Constant) or not isinstance(argument.value, str):
                raise ValueError('Q() takes one column name in quotes, as in Q("age (years)").')
            return self.fetch(argument.value)
        if not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
        node.args = [self.visit(argument) for argument in node.args]
        if isinstance(node.func, ast.Attribute) and node.func.attr == "over":  # where polars reads text as a column
            node.args = [self.fetch(str(each.value)) if isinstance(each, ast.Constant) else each for each in node.args]
        for keyword in node.keywords:
            keyword.value = self.visit(keyword.value)
        if called(node) == "C" and node.args and (name := fetched(node.args[0])) is not None:
            self.factors.add(name)
        return node
