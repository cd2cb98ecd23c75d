"""Set aside the rows that have no time, in the way that `Sample.untimed` describes."""

from dataclasses import replace

import numpy as np
import polars as pl

from ...core import CENSORED, SILENT, TIMED, UNKNOWN, Array, Variable, outcome_codes
from ..outcome.causes import spelling
from ..outcome.labels import Labels
from ..outcome.states import Outcome
from .reading import NoRowsLeft, Rows


def silent_rows(rows: Rows, outcome: Outcome) -> Array:
    """The rows of which nothing is known, not even that they failed.

    Without `failed`, a null status beside a null time may also be a failure that lacks both its cause and its date. It
    is read so only if other rows lack each of those alone.
    """
    blank, has_time, unknown = rows.arrays["blank"], rows.arrays["time"] < np.inf, outcome.state == UNKNOWN
    by_chance = "failed" not in rows.series and (has_time & unknown).any() and (~has_time & ~unknown).any()
    return blank & unknown & (not by_chance)


def set_aside(rows: Rows, outcome: Outcome, segment: Array | None) -> tuple[Rows, Outcome, Array]:
    """The rows and outcomes with stand-ins, and the codes of those that were set aside."""
    arrays, has_time = dict(rows.arrays), rows.arrays["time"] < np.inf
    if not has_time.any():
        raise NoRowsLeft(f"No rows are left that have a time in {rows.series['time'].name!r}.")
    lacking = np.flatnonzero(~has_time)
    for role in arrays.keys() & {"time", "entry"}:
        values = arrays[role] = arrays[role].copy()
        values[lacking] = np.inf
        if segment is not None:
            first = np.full(int(segment.max()) + 1, np.inf)
            np.minimum.at(first, segment, values)
            values[lacking] = first[segment[lacking]]
        values[lacking[values[lacking] == np.inf]] = values.min()
    part = outcome.part
    codes = outcome_codes(outcome.state, part)
    untimed = np.where(has_time, TIMED, np.where(silent_rows(rows, outcome), SILENT, codes)).astype(codes.dtype)
    state, part = (
        np.where(has_time, outcome.state, np.int8(CENSORED)),
        part if part is None else np.where(has_time, part, -1),
    )
    return replace(rows, arrays=arrays), replace(outcome, state=state, part=part), untimed


def telling_labels(status: pl.Series, outcome: Outcome) -> tuple[Array, pl.Series] | None:
    """`Sample.label` and the text of each code; or None if no outcome has several labels.

    The lost lack a date more often than those who are alive at the end, and they also leave sooner.
    """
    meanings = [meaning for spelt, meaning, _ in outcome.readings if spelt != spelling(None)]
    if len(set(meanings)) == len(meanings):
        return None
    labels = Labels.read(status)
    keys = ["" if key is None else key for key in labels.keys]
    names, spelt, of_value = np.unique(keys, return_index=True, return_inverse=True)
    label, kind = of_value.take(labels.codes), outcome_codes(outcome.state, outcome.cause)
    counts = np.bincount(kind * np.intp(len(names)) + label, minlength=(int(kind.max()) // 4 + 1) * 4 * len(names))
    occurs = counts.reshape(-1, 4, len(names)) > 0  # by cause, state and label
    several = (occurs & (names != "")).sum(axis=2) > 1
    several[:, UNKNOWN] = False
    if not several.any():
        return None
    texts = pl.Series(["", *(repr(labels.values[each]) for each in spelt.tolist())])
    return (label + 1) * several.ravel()[kind], texts


def with_entry(variables: list[Variable], name: str, entry: Array) -> list[Variable]:
    """The entry bounds a missing time from below, so it matters if those who enter late lack theirs more often."""
    entry = entry.clip(0)
    if entry.min() == entry.max() or any(np.array_equal(each.values, entry) for each in variables):
        return variables
    return [*variables, Variable(f"{name} (entry)", entry)]
