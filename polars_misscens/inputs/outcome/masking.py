"""The causes that each failure may have had, for the full likelihood; and whether those sets tell them apart."""

from collections.abc import Sequence

import numpy as np

from ...core import EVENT, OTHER, UNKNOWN, Array
from ...errors import DataError, listing
from .coding import Coding, keys_of
from .labels import Labels, key_of


def possible_causes(
    labels: Labels, state: Array, cause: Array | None, causes: Sequence[str], hidden: Array | None, coding: Coding
) -> Array:
    """Of shape (causes, rows). With one event, the causes are that and, if there are any, the others."""
    known = (state == EVENT) | (state == OTHER)
    cause = 1 * (state == OTHER) if cause is None else cause
    possible = (known & (cause == np.arange(len(causes) or 1 + cause.max())[:, None])) | (state == UNKNOWN)
    pairs = np.unique([labels.codes[known], cause[known]], axis=1).T.tolist()
    of_label = {key_of(name): index for index, name in enumerate(causes)} | {labels.keys[x]: own for x, own in pairs}
    for label, members in coding.sets:
        rows = (state == UNKNOWN) & labels.among([key_of(label)]) & (True if hidden is None else ~hidden)
        if not rows.any():
            continue
        own = [of_label[key] for each in members if (key := _key(each, of_label, coding)) in of_label]
        if left_out := [
            labels.values[x] for x, each in pairs if each in own and labels.keys[x] not in keys_of(members)
        ]:
            raise DataError(
                f"The set of {label!r} leaves out {listing(left_out)}, but holds another label that is fitted as the "
                "same cause. With `after`, or with sets that overlap, each set must hold whole causes. Fit every label "
                "as a cause of its own, with no `event` and no `causes`."
            )
        possible[:, rows] = np.isin(np.arange(len(possible)), own)[:, None]
    if coding.overlap and causes and not coding.partial:
        _check_told_apart(np.unique(possible[:, state > 0], axis=1), np.array(causes))
    return possible


def _key(label: object, known: dict[str | None, int], coding: Coding) -> str | None:
    return key if (key := key_of(label)) in known else coding.cause_of(key)


def _check_told_apart(sets: Array, causes: Array) -> None:
    """The probabilities of the sets that occur must fix those of the causes, and put none at 0.

    That happens to a cause that never occurs without some other.
    """
    values, vectors = np.linalg.eigh(shared := 1.0 * sets @ sets.T)
    involved = (np.abs(vectors[:, values < 1e-8]) > 1e-6).any(axis=1)
    follows = (shared == np.diag(shared)[:, None]) & ~np.eye(len(causes), dtype=bool)
    if not involved.any():
        involved = follows.any(axis=1) | follows.any(axis=0)
    if involved.any():
        raise DataError(
            f"The causes {listing(causes[involved].tolist())} cannot be told apart: no failure is known to be of "
            f"{listing(causes[involved & ~sets[:, sets.sum(axis=0) == 1].any(axis=1)].tolist())} alone, and the sets "
            "in `unknown` do not separate them. Merge them with `causes=`, or correct a label that is misspelt."
        )
