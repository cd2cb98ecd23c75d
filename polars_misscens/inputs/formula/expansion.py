"""Multiply a right side out into its terms, unless they would be too many."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from ...core import MAX_COLUMNS
from ...errors import DataError

_SLACK = 10  # on the limit, where terms may yet merge or be taken away


def expand(text: str) -> list[tuple[str, ...]]:
    """The code of each factor of each term."""
    from patsy import ModelDesc, PatsyError
    from patsy.parse_formula import parse_formula

    try:
        with _room_for(text):
            tree = _balanced(parse_formula("~ " + " ".join(text.splitlines())))
            _check_count(tree)
            terms = ModelDesc.from_formula(tree).rhs_termlist
    except (PatsyError, SyntaxError) as error:
        raise ValueError(
            f"Cannot read the formula's right side {text!r}: {getattr(error, 'message', error)}. "
            'Write a column whose name is no Python name as Q("age (years)").'
        ) from None
    codes = [tuple(factor.code for factor in term.factors) for term in terms if term.factors]
    if (count := sum(not each[0].startswith("strata(") for each in codes)) > MAX_COLUMNS:
        _refuse(f"{count:,}")
    return codes


def _balanced(node: Any) -> Any:
    """Regroup long sums in pairs. patsy goes through all the terms so far at each `+`."""
    first, addends = node, []
    while first.type == "+" and len(first.args) == 2:
        addends.append(first.args[1])
        first = first.args[0]
    if not addends:
        return type(node)(node.type, node.token, [_balanced(each) for each in node.args], node.origin)
    parts = [_balanced(each) for each in (first, *addends[::-1])]
    while len(parts) > 1:
        pairs = (parts[start : start + 2] for start in range(0, len(parts), 2))
        parts = [type(node)("+", node.token, pair, node.origin) if pair[1:] else pair[0] for pair in pairs]
    return parts[0]


def _count(node: Any, factors: list[str]) -> tuple[int, int]:
    """The fewest terms that can be left, if none of the `factors` repeats, and the most that are made on the way."""
    if node.type == "PYTHON_EXPR":
        factors.append(node.token.extra)
        return int(not node.token.extra.startswith("strata(")), 1
    if node.type == "-" and len(node.args) == 2:
        (least, most), (_, removed) = _count(node.args[0], factors), _count(node.args[1], [])
        return max(least - removed, 0), max(most, removed)

    def joined(sizes: list[int]) -> int:
        if node.type == "**" and (power := str(node.args[1].token.extra)).isdigit():
            return sum(math.comb(sizes[0], k + 1) for k in range(min(int(power), sizes[0], 20)))
        return (node.type != ":") * sum(sizes) + (node.type in (":", "*")) * math.prod(sizes)

    counts = [_count(each, factors) for each in node.args]
    return joined([each[0] for each in counts]), joined([each[1] for each in counts])


def _check_count(tree: Any) -> None:
    """Count the terms without making them, which for a power of a long sum would take minutes."""
    factors: list[str] = []
    least, most = _count(tree, factors)
    if least > MAX_COLUMNS and len(set(factors)) == len(factors):
        _refuse(f"{least:,}")
    if most > _SLACK * MAX_COLUMNS and 2 ** len(set(factors)) > _SLACK * MAX_COLUMNS:
        _refuse(f"as many as {most:,}")


def _refuse(count: str) -> NoReturn:
    raise DataError(
        f"The formula multiplies out to {count} columns, and the limit is {MAX_COLUMNS:,}. "
        "Use fewer variables or interactions."
    )


@contextmanager
def _room_for(text: str) -> Iterator[None]:
    """Raise the recursion limit for a long formula, since patsy recurses twice for each operator in a chain."""
    limit, needed = sys.getrecursionlimit(), 3 * sum(map(text.count, "+-:*/"))
    if needed < 300:
        yield
        return
    sys.setrecursionlimit(limit + needed)
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)
