"""The cause of each failure: in a fit of every cause, and where a label stands for a set of causes."""

from typing import Any

import numpy as np
import polars as pl

from ...core import EVENT, OTHER, UNKNOWN, Array, tally
from ...errors import DataError, listing
from .coding import Coding, keys_of
from .labels import Labels, key_of

MAX_CAUSES = 100


def spelling(value: Any) -> str:
    return str(key_of(value)) if isinstance(value, float) else "null" if value is None else str(value)


def read_causes(status: pl.Series, labels: Labels, state: Array, coding: Coding) -> tuple[Array, tuple[str, ...]]:
    """Each row's cause, and their names. Merged causes come first, and the others keep the column's order."""
    if coding.event is not None:
        return (state == OTHER).view(np.int8), ("event", "other")
    counts, keys = tally(labels.codes[state == EVENT], len(labels.keys)), list(map(coding.cause_of, labels.keys))
    names = {keys[code]: "" for code in np.flatnonzero(counts)}
    for code in np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :]:  # the commonest spelling wins
        names[keys[code]] = spelling(labels.values[code]).strip()
    for label, members in coding.sets if coding.overlap else ():  # a cause may be known only through its sets
        if (labels.among([key_of(label)]) & (state == UNKNOWN)).any():
            names |= {key: spelling(each) for each in members if (key := coding.cause_of(key_of(each))) not in names}
    if len(names) > MAX_CAUSES:
        fix = "Group them with `causes=`, or use `event=`."
        raise DataError(f"{status.name!r} has {len(names):,} causes, and the limit is {MAX_CAUSES}. {fix}")
    if not names:
        raise DataError(f"{status.name!r} shows no failure of a known cause, so there is no incidence to estimate.")
    if status.dtype in (pl.String, pl.Categorical):
        names = dict(sorted(names.items(), key=lambda item: item[1]))
    seen, merged = {labels.keys[code] for code in np.flatnonzero(counts)}, {}
    for name, members in coding.merged:
        if key_of(name) in seen - keys_of(each for _, others in coding.merged for each in others):
            raise DataError(f"In `causes`, {name!r} is also a label of {status.name!r}. Add it to its own list.")
        if key_of(name) not in names:
            raise DataError(f"In `causes`, no failure in {status.name!r} is one of {name!r}: {listing(members)}.")
        merged[key_of(name)] = spelling(name)
    names = merged | {key: name for key, name in names.items() if key not in merged}
    position = {key: index for index, key in enumerate(names)}
    lookup = np.array([position.get(key, 0) for key in keys], dtype=np.int8)
    return lookup[labels.codes] * (state == EVENT), tuple(names.values())


def read_parts(
    name: str, labels: Labels, state: Array, cause: Array | None, hidden: Array | None, coding: Coding
) -> tuple[Array | None, tuple[tuple[int, int], ...]]:
    """The `part` and `parts` of a `Sample`. There are none unless some row is known only in part."""
    vague = (state == UNKNOWN) if hidden is None else (state == UNKNOWN) & ~hidden
    if not coding.sets or not (vague & labels.among(key_of(label) for label, _ in coding.sets)).any():
        return None, ()
    known = (state == EVENT) | (state == OTHER)
    cause_of_label = np.full(len(labels.keys), -1)
    cause_of_label[labels.codes[known]] = ((state == OTHER) if cause is None else cause)[known]
    sets = list(dict.fromkeys(frozenset(keys_of(members)) for _, members in coding.sets))
    set_of_key = {key: index for index, members in enumerate(sets) for key in members}
    pairs = {  # of each known label: its cause and its class
        code: (int(own), set_of_key.get(labels.keys[code], len(sets) + int(own)))
        for code, own in enumerate(cause_of_label)
        if own >= 0
    }
    classes, parts = sorted({each for _, each in pairs.values()}), sorted(set(pairs.values()))
    part_of_label = np.full(len(labels.keys), -1, dtype=np.int16)
    part_of_label[list(pairs)] = [parts.index(each) for each in pairs.values()]
    part = np.where(known, part_of_label[labels.codes], np.int16(-1))
    for label, members in coding.sets:
        rows, own = vague & labels.among([key_of(label)]), sets.index(frozenset(keys_of(members)))
        if own in classes:
            part[rows] = len(parts) + classes.index(own)
        elif rows.any():
            raise DataError(
                f"In {name!r}, {label!r} stands for one of {listing(members)}, but no row is known to have any of "
                "those, so they cannot be told apart. Merge them into one cause."
            )
    return part, tuple((own, classes.index(each)) for own, each in parts)
