"""The counts of subjects and outcomes that a regression's table shows at each level."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from ...core import EVENT, UNKNOWN, Array, Sample, cross, example_rows, tally, weighted
from ..formula.entries import Entry
from ..formula.factors import Factor
from ..formula.operands import Categories
from ..tables.texts import factor_text

Tallies = Mapping[str, tuple[float, ...]]  # by an entry's key: subjects, unknown outcomes, and each cause's events


def tally_entries(
    blocks: Sequence[Sequence[Entry]],
    sample: Sample,
    levels: Mapping[str, pl.Series],
    centre: Array,
    scale: Array,
    end: float,
) -> Tallies:
    """The counts for each row of the table, with outcomes up to the `end`. A row of no one level has none."""
    codes: dict[str, Array | None] = {}
    sample = sample.as_recorded()
    for block in blocks:
        if len(parts := block[0].parts) == 1 and parts[0].level is not None:
            codes[parts[0].factor.code] = _read_off(block, sample.z, (0.5 - centre) / scale)
    tallies, known = {}, {}
    for block in blocks:
        parts = tuple(part for part in block[0].parts if part.factor.levels is not None)
        for part in parts:
            if part.factor.code not in codes:
                codes[part.factor.code] = _of_variable(part.factor, sample, levels)
        columns = [own for part in parts if part.level is not None and (own := codes[part.factor.code]) is not None]
        if len(columns) < len(parts):
            continue
        if (key := tuple(part.factor.code for part in parts)) not in known:
            known[key] = _by_cell(columns, sample, end)
        for entry in block:
            cell = tuple(part.level for part in entry.parts if part.level is not None)
            tallies[entry.key] = known[key].get(cell, (0.0,) * (2 + max(sample.n_causes, 1)))
    return tallies


def _read_off(block: Sequence[Entry], design: Array, halves: Array) -> Array:
    """A factor's codes, recovered from its standardised indicator columns."""
    codes = np.full(design.shape[1], next((each.parts[0].level for each in block if each.column is None), 0))
    for each in block:
        if each.column is not None:
            codes[design[each.column] > halves[each.column]] = each.parts[0].level
    return codes


def _of_variable(factor: Factor, sample: Sample, levels: Mapping[str, pl.Series]) -> Array | None:
    """The codes of a factor that occurs only in interactions, if it is a column."""
    name, position = factor_text(factor.code), {level: index for index, level in enumerate(factor.levels or ())}
    if name not in levels:
        return None
    own, values = Categories.of(levels[name]), next(each.values for each in sample.variables if each.name == name)
    codes = np.array([position.get(own.levels[code], -1) for code in own.codes])[values]
    return None if (codes < 0).any() else codes


def _by_cell(columns: list[Array], sample: Sample, end: float) -> dict[tuple[int, ...], tuple[float, ...]]:
    cell, size = cross(columns, len(sample))
    rows = np.s_[:] if sample.subject is None else example_rows(*cross([cell, sample.subject], len(sample)))
    weight, is_event = weighted(1.0 * (sample.time <= end), sample.weight), sample.state == EVENT
    causes = [is_event] if sample.cause is None else [is_event & (sample.cause == k) for k in range(sample.n_causes)]
    counts = [tally(cell[rows], size, sample.frequency[rows])]
    counts += [tally(cell[mask], size, weight[mask]) for mask in (sample.state == UNKNOWN, *causes)]
    keys = (tuple(int(column[row]) for column in columns) for row in example_rows(cell, size))
    return dict(zip(keys, map(tuple, np.transpose(counts).tolist()), strict=True))
