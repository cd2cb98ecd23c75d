"""Who dropped out, until when they would have been followed, and what their hazard is taken to be."""

import numpy as np
import polars as pl

from ...core import TIE_TOLERANCE, UNKNOWN, Array
from ..outcome.labels import yes_or_no
from ..outcome.states import Outcome
from ..request import Request
from ..tables.values import numbers, times
from .reading import Rows


def read_lost(rows: Rows, outcome: Outcome) -> Array | None:
    """Which rows end in a dropout."""
    if "lost" not in rows.series:
        return None
    column, origin = rows.series["lost"], rows.origin
    lost, null = yes_or_no(column, origin, "lost")
    lost = lost & ~((rows.arrays["time"] == np.inf) & (outcome.state == UNKNOWN))  # nothing at all is known of those
    ends = np.ones(len(rows), dtype=bool) if outcome.continues is None else ~outcome.continues
    fix = "A dropout is censored, at the time when it was last seen. Correct the flag or the status."
    origin.refuse(lost & outcome.failed, column, "is 1, but the status is a failure or unknown,", fix)
    fix = "Set it to 1 for a dropout, and to 0 for one who was followed to the end."
    origin.refuse(null & ~outcome.failed & ends, column, "is null for a censored subject", fix)
    return lost & ends


def with_lost(labels: tuple[Array, pl.Series] | None, lost: Array, outcome: Outcome) -> tuple[Array, pl.Series]:
    """The labels that `telling_labels` gives, and one each for the dropouts and for the other censored rows."""
    label, texts = labels or (np.zeros(len(lost), dtype=np.intp), pl.Series([""]))
    stayed = ~outcome.failed & (label == 0)
    return np.select([lost, stayed], [len(texts), len(texts) + 1], label), pl.Series([*texts, "`lost`", "not `lost`"])


def read_dropouts(rows: Rows, lost: Array | None, request: Request) -> dict[str, Array]:
    """The `lost`, `until` and `lost_hazard` of a `Sample`. The last two are read in the lost rows alone."""
    if lost is None:
        return {}
    series, origin, time = rows.series, rows.origin, rows.arrays["time"]
    own = {"lost": lost, "lost_hazard": np.where(lost, request.lost_hazard, 1.0)}
    if "lost_hazard" in series:
        own["lost_hazard"] = np.where(lost, numbers(series["lost_hazard"], origin), 1.0)
        fix = "`lost_hazard` runs from 0 to infinity, and 1 means like those who stayed."
        origin.refuse(~(own["lost_hazard"] >= 0), series["lost_hazard"], "is negative or null for a dropout", fix)
    if "until" in series or request.until is not None:
        column = series.get("until", series["time"])
        until = np.where(lost, times(column, origin) if request.until is None else request.until, time)
        fault = "(the `until`) is null or before the time" if request.until is None else "is later than `until`"
        fix = "`until` is the time, counted from the same start, at which follow-up would have ended."
        origin.refuse(~(until >= time * (1 - 4 * TIE_TOLERANCE)), column, f"{fault} for a dropout", fix)
        own["until"] = np.maximum(until, time)
    return own
