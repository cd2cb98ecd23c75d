"""Split a formula into the arguments of `Surv` and the terms of its right side.

patsy never sees the left side, so a null status can never drop a row.
"""

import ast
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import listing
from ..outcome.coding import LABELS
from ..tables.table import Column, Table
from .evaluator import Reading
from .expansion import expand
from .syntax import Code, called, fetched, parse, run
from .terms import Context, Term

GROUPS, OUTCOME = Reading(), Reading(labels=True)

_POSITIONAL = ("time", "status", "observed")
_COLUMNS = (*_POSITIONAL, "failed", "entry", "id", "after", "lost", "until")
_TOKENS = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[()\[\]{}~])""")


def is_formula(value: object) -> bool:
    return isinstance(value, str) and ("~" in value or value.lstrip().startswith("Surv("))


def split(formula: str) -> tuple[str, str]:
    """The two sides of a formula. A `~` inside brackets or quotes is Python's operator."""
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
        if keyword.arg is None or keyword.arg not in _COLUMNS + LABELS or keyword.arg in nodes:
            raise ValueError(f"`Surv` takes {listing(_COLUMNS + LABELS)} once each, but was given {keyword.arg!r}.")
        nodes[keyword.arg] = keyword.value
    if not {"time", "status"} <= nodes.keys():
        raise ValueError("`Surv` needs a time and a status, as in `Surv(X, delta)`.")
    arguments: dict[str, Any] = {}
    for name, node in nodes.items():
        if isinstance(node, ast.Constant) and node.value is None:
            continue
        if (name == "observed" and isinstance(node, ast.Constant) and isinstance(node.value, bool)) or (
            name == "until" and isinstance(node, ast.Constant) and isinstance(node.value, int | float)
        ):
            arguments[name] = node.value
        elif name in _COLUMNS:
            is_name = isinstance(node, ast.Constant) and isinstance(node.value, str)
            code = f"Q({ast.unparse(node)})" if is_name else ast.unparse(node)
            arguments[name] = column_of(code, table, context, OUTCOME)
        elif isinstance(node, ast.Name) and node.id not in context:
            raise ValueError(f"`{name}` takes labels. Put quotes around it: {name}={node.id!r}.")
        else:
            namespace = {"np": np, **context}
            labels = Code.read(ast.unparse(node), (), namespace, context)
            with labels.explained():
                arguments[name] = run(labels.tree, namespace)
    return arguments


@dataclass(frozen=True)
class RightSide:
    terms: tuple[tuple[str, ...], ...]  # the code of each factor of each term
    strata: tuple[str, ...]

    @classmethod
    def read(cls, text: str) -> "RightSide":
        if text.strip() == "1":
            return cls((), ())
        terms, strata = [], []
        for codes in expand(text):
            calls = [node for code in codes if isinstance(node := parse(code), ast.Call) and called(node) == "strata"]
            if calls and (len(codes) > 1 or not calls[0].args or calls[0].keywords):
                raise ValueError("`strata(x)` must be a term of its own. For an effect by stratum, write `z:C(x)`.")
            if calls:
                strata += [ast.unparse(argument) for argument in calls[0].args]
            else:
                terms.append(codes)
        return cls(tuple(terms), tuple(dict.fromkeys(strata)))

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(code for term in self.terms for code in term))


def column_of(text: str, table: Table, context: Context, reading: Reading = GROUPS) -> Column:
    """A piece of a formula that gives one column: a part of the outcome, a group or a stratum."""
    if text.isidentifier() and text in table.names:
        return Column(text)
    term = Term.read(text, table.names, context, reading)
    tree, is_ordered = term.code.tree, False
    while called(tree) in ("C", "I") and isinstance(tree, ast.Call) and tree.args:
        is_ordered |= len(tree.args) > 2 or any(each.arg == "levels" for each in tree.keywords)
        tree = tree.args[0]
    if (name := fetched(tree)) is not None:
        return Column(name, term=term if is_ordered else None)
    if not is_ordered:
        term = replace(term, code=replace(term.code, tree=tree))
    return Column(text, None if table.schema is None else term.in_scan(table.schema), term)
