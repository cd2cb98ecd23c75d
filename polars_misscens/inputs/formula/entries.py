"""A design as a manuscript lists it: an entry for each coefficient, and one for each reference level."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...core import Array
from .design import Design
from .factors import Factor


@dataclass(frozen=True)
class Part:
    """What one factor gives to an entry: a level of its own, or else what patsy appends to its name, if anything."""

    factor: Factor
    level: int | None = None
    suffix: str = ""
    reference: int | None = None


@dataclass(frozen=True)
class Entry:
    key: str  # the coefficient's name
    column: int | None  # None for a reference
    parts: tuple[Part, ...]


def blocks_of(design: Design, factors: Sequence[Factor]) -> Iterator[list[Entry]]:
    """The entries of each product of factors, in the design's order. A reference comes first."""
    of_code, names, start = {factor.code: factor for factor in factors}, design.names, 0
    for block in design.products:
        pattern = ":".join(re.escape(code) + (r"(\[\d+\]|)" if each is None else "(.*)") for code, each in block)
        choices, size = [], 1
        for index, (code, contrast) in enumerate(block):
            suffixes = _suffixes(re.compile(pattern, re.DOTALL), index, names[start::size], contrast)
            choices.append(_parts(of_code[code], contrast, suffixes))
            size *= len(suffixes)
        crossed = (each[::-1] for each in product(*choices[::-1]))  # the leftmost factor varies fastest
        entries = [Entry(names[column], column, parts) for column, parts in enumerate(crossed, start)]
        if len(block) == 1 and (first := choices[0][0]).reference is not None:
            entries.insert(0, Entry(f"{first.factor.code} (reference)", None, (Part(first.factor, first.reference),)))
        yield entries
        start += size


def held_for(block: Sequence[Entry], blocks: Sequence[Sequence[Entry]]) -> list[Part]:
    """The factors that a block interacts with. Its coefficients are effects where their columns are all 0."""
    own, held = {part.factor.code for part in block[-1].parts}, dict[str, Part]()
    for parts in (each[-1].parts for each in blocks):
        if own < {part.factor.code for part in parts}:
            held |= {part.factor.code: part for part in parts if part.factor.code not in own}
    return list(held.values())


def _suffixes(pattern: re.Pattern[str], index: int, names: Sequence[str], contrast: Array | None) -> list[str]:
    """What patsy appends to the names of one factor's columns. Only those names tell the width of a spline."""
    suffixes: list[str] = []
    for name in names if contrast is None else names[: contrast.shape[1]]:
        suffix = found[index + 1] if (found := pattern.fullmatch(name)) else ""
        if contrast is None and suffix != f"[{len(suffixes)}]":
            break
        suffixes.append(suffix)
    return suffixes or [""]


def _parts(factor: Factor, contrast: Array | None, suffixes: list[str]) -> list[Part]:
    if contrast is None:
        return [Part(factor, None, f"basis {index + 1}" if each else "") for index, each in enumerate(suffixes)]
    used = (contrast == 1).sum(axis=1)
    are_flags = np.isin(contrast, (0, 1)).all() and used.max() <= 1 and (contrast.sum(axis=0) == 1).all()
    if not are_flags or np.count_nonzero(used == 0) > 1:
        return [Part(factor, None, each.removeprefix("[").removesuffix("]").removeprefix(".")) for each in suffixes]
    reference = int(used.argmin()) if used.min() == 0 else None
    return [Part(factor, int(level), reference=reference) for level in contrast.argmax(axis=0)]
