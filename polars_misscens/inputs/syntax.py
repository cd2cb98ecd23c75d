"""The Python inside a formula: which names are columns, and how a piece of it is run.

A name that is called is a function. Any other name is a column if there is one, and else comes from the
namespace. Names and levels from the data are looked up and never evaluated.
"""

import ast
import unicodedata
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from ..errors import DataError
from .table import first_line, no_such_column

FETCH = "__column__"
_FROM_R = {"factor": "C(...)", "ns": "cr(...)", "pspline": "bs(...)", "cluster": "the argument cluster=..."}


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
    """The column, if the node is nothing but one."""
    if called(node) == FETCH and isinstance(node, ast.Call) and isinstance(node.args[0], ast.Constant):
        return str(node.args[0].value)
    return None


@dataclass(frozen=True)
class Code:
    """A piece of a formula, with each column replaced by a call that fetches it."""

    text: str
    tree: ast.expr
    columns: tuple[str, ...]
    factors: frozenset[str]  # the columns that stand alone inside C()

    @classmethod
    def read(cls, text: str, names: Collection[str] | None, namespace: Mapping[str, Any]) -> "Code":
        """With `names` None the table is not at hand, and any name outside the namespace is a column."""
        finder = _ColumnFinder(names, namespace)
        tree = finder.visit(parse(text))
        return cls(text, tree, tuple(finder.columns), frozenset(finder.factors))

    def run(self, fetch: Callable[..., Any], namespace: Mapping[str, Any]) -> Any:
        program: CodeType = compile(ast.fix_missing_locations(ast.Expression(self.tree)), "<formula>", "eval")
        try:
            return eval(program, {**namespace, FETCH: fetch})
        except DataError:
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
    def __init__(self, names: Collection[str] | None, namespace: Mapping[str, Any]) -> None:
        self.names, self.namespace = names, namespace
        self.columns: dict[str, None] = {}
        self.factors: set[str] = set()

    def _fetch(self, name: str) -> ast.expr:
        if self.names is not None and name not in self.names:
            # Python normalises identifiers, so that a micro sign arrives as a Greek letter.
            same = [each for each in self.names if unicodedata.normalize("NFKC", each) == name]
            if not same:
                raise no_such_column(name, list(self.names))
            name = same[0]
        self.columns[name] = None
        return ast.Call(ast.Name(FETCH, ast.Load()), [ast.Constant(name)], [])

    def visit_Name(self, node: ast.Name) -> ast.expr:
        is_column = self.names is not None and node.id in self.names
        if not is_column and node.id in {*self.namespace, "int", "float", "bool"}:
            return node
        return self._fetch(node.id)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = ast.unparse(node)
        if self.names is not None and dotted in self.names:
            return self._fetch(dotted)  # as R users write OS.time
        if isinstance(node.value, ast.Name) and isinstance(self.namespace.get(node.value.id), ModuleType):
            return node
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if called(node) == "Q":
            argument = node.args[0] if len(node.args) == 1 else None
            if not isinstance(argument, ast.Constant) or not isinstance(argument.value, str):
                raise ValueError('Q() takes one column name in quotes, as in Q("age (years)").')
            return self._fetch(argument.value)
        if not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
        node.args = [self.visit(argument) for argument in node.args]
        for keyword in node.keywords:
            keyword.value = self.visit(keyword.value)
        if called(node) == "C" and node.args and (name := fetched(node.args[0])) is not None:
            self.factors.add(name)
            assert isinstance(node.args[0], ast.Call)
            node.args[0].args.append(ast.Constant(True))
        return node
