"""Check what a call says of the outcome's labels against the data, so that none is misspelt or silently misread."""

import ast
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from ...errors import DataError, listing
from ..formula.syntax import fetched
from ..tables.table import Column
from ..tables.values import is_text
from .coding import Coding, keys_of
from .labels import Labels, key_of, labels_in

_READS_AS_UNKNOWN = re.compile(
    r"unknown|\bunkn?\b|missing|unavailable|discrepan|\bpending\b|ill[ _-]?defined|indetermin|don.?t know|^blank"
    r"|not[ _-]?(available|known|recorded|reported|stated|specified|evaluat|ascertain|determin|documented|given|coded)"
    r"|not[ _-]?(collected|provided|assessed|applicable|adjudicated|sure|clear|certain)"
    r"|un(determin|record|report|ascertain|classifi|coded|certain|clear|sure)"
    r"|^unspecified|cause unspecified|no[ _-](information|info|data|cod|record)\b|^n/a\b|^\W*n\W*[akrd]\W*$|^r99$"
    r"|^\W*(none|nat|nan|nil|null|tbd)\W*$|^\\n$|^[?_.*\s-]+$"
)
_READS_AS_CENSORED = re.compile(
    r"^\W*lost\b|los[st][ _-]?(to|of|from)?[ _-]?(follow|f/?u\b)|\bl(tf|tfu|fu)\b|withdr[ae]w|migrat"
    r"|drop(ped)?[ _-]?out|^\W*(moved|relocated|transferred[ _-]out)|censor|\balive\b"
    r"|^(living|survived|suspended|ongoing)$"
    r"|end[ _-]of[ _-](study|follow)|no[ _-]event|event[ _-]free"
)
_READS_AS_DEATH = re.compile(r"\b(dead|died|death|deceased)\b")
_RANGE = 4  # codes, from which a list of them may well hold some that a table lacks


def check_occurrence(status: pl.Series, labels: Labels, seen: Sequence[Any], coding: Coding) -> None:
    """Refuse a label that is named but occurs nowhere. `seen` are the labels of the rows whose status is read."""
    if coding.competing is not None:  # then the label that was meant is named nowhere, and is refused
        return
    present, others = {*labels.keys, *map(key_of, _declared(status)), *coding.elsewhere}, _unnamed(seen, coding)
    groups = [(name, getattr(coding, name) or ()) for name in ("event", "censored")]
    groups += [("unknown", each) for _, each in coding.sets if not coding.overlap]  # those may reveal a cause together
    groups += [("causes", each) for _, each in coding.merged]
    if others and not keys_of(coding.unknown) & present:  # a list may hold spellings that this table lacks
        groups.append(("unknown", coding.unknown or ()))
    for name, named in groups if others or not coding.partial else ():  # polars may stream the groups in batches
        absent = [each for each in named if key_of(each) not in {*present, None}]
        if not labels.is_text and all(map(_is_code, absent)):  # 0 for nobody censored, or a table of no failures
            is_range = len(absent) < len(named) and (len(named) >= _RANGE or name == "causes")
            could_be_meant = keys_of(others) - ({"0"} if name == "event" else set())
            absent = [] if is_range or not could_be_meant else [x for x in absent if (name, x) != ("censored", 0)]
        if absent:
            raise DataError(
                f"{absent[0]!r}, in `{name}`, occurs nowhere in {status.name!r}. Its labels are "
                f"{listing(seen) or 'all null'}. Correct it; or if this table merely lacks it, name all the other "
                f"causes: `competing={_with(coding.competing, others)}`."
            )


def check_unnamed(name: str, coding: Coding, seen: Sequence[Any], as_failures: Sequence[Any]) -> None:
    """Refuse a label that would count as another cause, but may not be one.

    `seen` are those of possible failures, and `as_failures` those that would always count as failures.
    """
    others = _unnamed(seen, coding)
    texts = {each: key_of(each) or "" for each in others if isinstance(each, str)}
    competing = f"`competing={_with(coding.competing, others)}`"

    def refuse(suspects: list[Any], fault: str, meaning: str, argument: str) -> None:
        if suspects:
            raise DataError(
                f"In {name!r}, {listing(suspects)} {fault}. If it {meaning}, pass "
                f"`{argument}={_extended(coding, argument, suspects)}`. If it is another cause, pass {competing}."
            )

    if coding.unknown != ():
        suspects = [each for each, key in texts.items() if _READS_AS_UNKNOWN.search(key)]
        refuse(suspects, "reads like an unknown outcome, and is named nowhere", "is one", "unknown")
    for argument in ("event", "censored", "unknown"):
        plain = set(map(_without_punctuation, coding.keys(argument)))
        slips = [each for each, key in texts.items() if _without_punctuation(key) in plain and key.islower()]
        refuse(slips, f"differs only in punctuation from a label in `{argument}`", "means the same", argument)
    suspects = [each for each, key in texts.items() if each in as_failures and _READS_AS_CENSORED.search(key)]
    suspects = [each for each in suspects if not _READS_AS_DEATH.search(texts[each])]
    refuse(suspects, "reads like a censoring, but would count as a failure", "is a censoring", "censored")
    if coding.competing is not None:
        refuse(others, "is named nowhere, and with `competing` every label must be", "is a censoring", "censored")


def _unnamed(seen: Iterable[Any], coding: Coding) -> list[Any]:
    named = {None} | coding.keys("censored") | coding.keys("unknown") | coding.failures
    return [each for each in seen if key_of(each) not in named]


def _with(named: Iterable[Any] | None, more: Iterable[Any]) -> list[Any]:
    return [*(named or ()), *(each if isinstance(each, str | int) else float(each) for each in more)]


def _extended(coding: Coding, argument: str, labels: list[Any]) -> list[Any] | dict[Any, Any]:
    """The user's own argument, with more labels."""
    longer = _with(getattr(coding, argument), labels)
    has_sets = argument == "unknown" and coding.sets
    return dict.fromkeys(longer) | {label: list(each) for label, each in coding.sets} if has_sets else longer


def _declared(column: pl.Series) -> list[str]:
    return column.dtype.categories.to_list() if isinstance(column.dtype, pl.Enum) else []


def _is_code(label: Any) -> bool:
    return (key_of(label) or "").lstrip("-").replace(".", "").isdigit()


def _without_punctuation(key: str | None) -> str:
    return re.sub(r"(?<=\w)-|-(?!\d)|[^\w<>=+-]|_", "", key or "")


@dataclass(frozen=True)
class Comparison:
    """A part of the outcome such as `label == 'cancer'`, which a slip would make false in every row."""

    column: str
    values: tuple[Any, ...]
    exact: bool  # polars tells the cases of text apart, and a formula does not

    def check(self, column: pl.Series) -> None:
        seen, of_text = labels_in(column), is_text(column.dtype)
        spelling = str if self.exact and of_text else key_of
        present = set(map(spelling, [*seen, *_declared(column)]))
        absent = [each for each in self.values if spelling(each) not in present and key_of(each) is not None]
        if not of_text and (len(absent) < len(self.values) or {"0"} in (keys_of(absent), keys_of(seen))):
            return
        if absent and seen and column.dtype != pl.Boolean:
            raise DataError(
                f"The outcome compares {self.column!r} with {absent[0]!r}, which occurs nowhere in it. Its labels are "
                f"{listing(seen)}. Correct it; or if this table merely lacks it, make the comparison a column first."
            )


def comparisons_in(roles: Mapping[str, Column]) -> tuple[Comparison, ...]:
    found: list[Comparison] = []
    for column in (roles[role] for role in ("status", "observed", "failed") if role in roles):
        if column.term is not None:
            found += _in_formula(column.term.code.tree, column.term.namespace)
        elif column.expression is not None:
            found += _in_expression(column.expression)
    return tuple(each for each in found if all(isinstance(x, str | int | float) for x in each.values))


def _in_formula(tree: ast.expr, namespace: Mapping[str, Any]) -> Iterator[Comparison]:
    for node in ast.walk(tree):
        match node:
            case (
                ast.Compare(one, [ast.Eq() | ast.NotEq() | ast.In() | ast.NotIn()], [other])
                | ast.Call(ast.Attribute(attr="isin"), [one, other])
                | ast.Call(ast.Attribute(one, "is_in" | "isin" | "eq" | "ne"), [other])
            ):
                one, other = (one, other) if fetched(one) else (other, one)
                try:
                    value = namespace.get(other.id) if isinstance(other, ast.Name) else ast.literal_eval(other)
                except (TypeError, ValueError):
                    continue
                if name := fetched(one):
                    yield Comparison(name, tuple(value) if isinstance(value, list | tuple | set) else (value,), False)


def _in_expression(expression: pl.Expr) -> Iterator[Comparison]:
    parts = expression.meta.pop()
    for part in parts:
        yield from _in_expression(part)
    columns, literals = [x for x in parts if x.meta.is_column()], [x for x in parts if x.meta.is_literal()]
    if len(columns) == len(literals) == 1:
        [one], [other] = columns, literals
        if any(map(expression.meta.eq, (one == other, other == one, one != other, one.is_in(other)))):
            value = pl.select(other).to_series()
            values = value.explode(empty_as_null=False) if value.dtype == pl.List else value
            yield Comparison(one.meta.output_name(), tuple(values), True)
