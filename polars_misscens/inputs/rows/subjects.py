"""Several (entry, time] rows for one subject: their order, their checks, and their signs where there is no `id`."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from ...core import TIE_TOLERANCE, Array, argsort, group_rows, run_starts, snap, taken, tally, whole
from ...errors import DataError, plural, warn
from ..tables.values import Origin, absent, levels

_NEAR = 4 * TIE_TOLERANCE


def link(series: Mapping[str, pl.Series], arrays: Mapping[str, Array], origin: Origin) -> dict[str, Array]:
    """Each row's `subject`, its `rank` by subject and time, and whether it is `followed` at once by the next.

    This comes before any row is dropped, so that a null in one piece does not make the one before it an ending.
    """
    time, entry, name = arrays["time"], arrays.get("entry"), series["id"]
    subject, seen = levels(name)
    usable = ~np.isnan(time if entry is None else time + entry)
    rows = np.flatnonzero(usable if (no_id := absent(name)) is None else usable & ~no_id)
    rank, followed = np.zeros(len(time), dtype=np.intp), np.zeros(len(time), dtype=bool)
    if len(rows) > 1:
        rows = rows[argsort(time[rows])[0]]
        rows = rows[group_rows(subject[rows], len(seen))[0]]
    rank[rows] = np.arange(len(rows))
    same = subject[rows[1:]] == subject[rows[:-1]]
    earlier, later = rows[:-1][same], rows[1:][same]

    def refuse(pairs: Array, column: pl.Series, fault: str, fix: str) -> None:
        if pairs.any():
            origin.refuse(np.isin(np.arange(len(time)), later[pairs]), column, fault, fix)

    if entry is None:
        fix = "Say where each row starts with `entry=`. For rows that are merely related, use `cluster=`."
        refuse(np.ones(len(later), dtype=bool), name, "repeats with no `entry`, so a subject's rows overlap,", fix)
        return {"subject": subject, "rank": rank, "followed": followed}
    ends, starts = time[earlier], entry[later]
    fix = "A subject's next row must not start before the last one ends."
    refuse((starts < ends * (1 - _NEAR)) | (time[later] == ends), name, "has rows that overlap in time,", fix)
    for role, fix in (
        ("weights", "`weights` count copies of a whole subject. For weights that change, use `sampling_weights`."),
        ("cluster", "Each subject must lie in one cluster."),
        *((key, "A life table is matched on what holds at time 0.") for key in series if key.startswith("life:")),
    ):
        if role in series:
            differs = series[role].gather(earlier) != series[role].gather(later)
            refuse(differs.fill_null(False).to_numpy(), series[role], "changes within a subject", fix)
    followed[earlier] = starts <= ends * (1 + _NEAR)
    return {"subject": subject, "rank": rank, "followed": followed}


def count_pieces(time: Array, entry: Array, failed: Array, weight: Array | None, clustered: bool) -> float:
    """How many rows start where others end, if more do than tied times would explain."""
    if not (late := entry > 0).any():
        return 0
    order, ordered = argsort(time)
    is_new = run_starts(ordered, whole(len(ordered)))
    times, place = ordered[is_new], np.cumsum(is_new) - 1
    ends = tally(2 * place + failed[order], 2 * len(times), taken(weight, order)).reshape(-1, 2)
    by_start, entries = argsort(entry[late])
    entries, entering = snap(entries, 0 * by_start, times, whole(len(times))), taken(taken(weight, late), by_start)
    slot = np.searchsorted(times, entries).clip(max=len(times) - 1)
    starts = tally(np.where(times[slot] == entries, slot, len(times)), len(times) + 1, entering)
    (n_quiet, n_failed), n_late, starts = ends.sum(axis=0), starts.sum(), starts[:-1]
    pieces, repeats = (np.minimum(starts, each).sum() for each in (ends[:, 0], ends.sum(axis=1)))
    by_chance = (ends[starts > 0, 1].sum() + 1) / (n_failed + 1)  # failures show how often times merely tie
    every_entry = pieces >= 0.98 * n_late and pieces >= 0.2 * n_quiet
    untied = len(times) > 0.5 * (n_quiet + n_failed)
    repeated = not clustered and repeats >= 0.98 * n_late and (untied or repeats >= 0.4 * (n_quiet + n_failed))
    count = repeats if repeated else pieces
    return count if count >= 2 and (every_entry or repeated or pieces > 5 * by_chance * n_quiet) else 0


def question_pieces(count: float, *, matters: bool) -> None:
    """Warn of pieces without `id`, which pass for known non-events; or refuse them, if that `matters` to m."""
    fault = f"{plural(count, 'row')} start exactly where another ends, and look like continuations of one subject."
    fix = "Name the subject with `id`. If the rows are all different subjects, pass `id=pl.int_range(pl.len())`."
    if matters:
        raise DataError(f"{fault} Each would pass for a known non-event, and bias the unknown outcomes. {fix}")
    warn(f"{fault} Each counts as a subject, as in R, which is right unless events repeat. {fix}")
