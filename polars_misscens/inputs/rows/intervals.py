"""What a parametric model asks of the times: the intervals of `after`, and no event at time 0 in log time."""

from dataclasses import replace

import numpy as np

from ...core import CENSORED, EVENT, OTHER, TIE_TOLERANCE, UNKNOWN, Array
from ...errors import DataError
from ..outcome.states import Outcome
from ..request import Request
from .reading import Rows


def in_interval(rows: Rows) -> Array:
    """The rows whose `after` lies before their time by more than rounding."""
    return rows.arrays.get("after", np.nan) < rows.arrays["time"] * (1 - 4 * TIE_TOLERANCE)


def with_intervals(rows: Rows, outcome: Outcome, request: Request) -> tuple[Rows, Outcome]:
    """Keep `after` only for the failures that lie in an interval, and `possible` only if the fit then needs it."""
    arrays, series, time = dict(rows.arrays), rows.series, rows.arrays["time"]
    failed = outcome.state == EVENT if outcome.may_be_alive else outcome.state != CENSORED
    inside = in_interval(rows)
    if (after := arrays.pop("after", None)) is not None:
        fix = "A failure lies in (`after`, time]. Correct those rows, or swap the two columns."
        rows.origin.refuse(
            outcome.failed & (after > time * (1 + 4 * TIE_TOLERANCE)),
            series["after"],
            f"(the `after`) is later than {series['time'].name!r}",
            fix,
        )
        fix = "Give the time at which it was found; or if it was still working, code it as censored."
        rows.origin.refuse(outcome.failed & arrays["is_open"], series["time"], "is not finite for a failure", fix)
        if outcome.may_be_alive and (inside & outcome.failed).any():
            _check_living(rows, outcome, inside)
        fix = "It is not known whether they were still at risk. Put the landmark at an inspection."
        early = inside & failed & (after < request.landmark * (1 - 4 * TIE_TOLERANCE))
        rows.origin.refuse(early, series["after"], "is before the `landmark`", fix)
        if (inside := inside & failed).any():
            arrays["after"] = np.where(inside, np.maximum(after, arrays.get("entry", request.landmark)), np.nan)
    if request.in_log_time:
        fix = (
            "A model of log time has no room for an event at time 0. If it happened before the first inspection, give "
            "that as its time, and 0 in a column for `after=`."
        )
        counts = failed & ((outcome.state != OTHER) | ("after" in arrays)) | (outcome.state == UNKNOWN)
        rows.origin.refuse(counts & (time == 0), series["time"], "is 0 for a failure", fix)
    needed = "after" in arrays or bool(outcome.causes and request.coding.settled().overlap)
    if not needed and outcome.possible is not None and request.coding.settled().overlap:
        raise DataError("Sets that overlap need a model of every cause. Leave out `event`.")
    return replace(rows, arrays=arrays), outcome if needed else replace(outcome, possible=None)


def _check_living(rows: Rows, outcome: Outcome, inside: Array) -> None:
    """Where nothing says who failed, a row that is not an event is taken to be alive at its time."""
    fix = "With `after`, say who failed: name the label for no failure with `censored=`, or pass `failed=`."
    rows.origin.refuse(
        outcome.state == UNKNOWN, rows.series["status"], "is unknown, and the subject may be alive,", fix
    )
    if sum(meaning == "non-event" for _, meaning, _ in outcome.readings) > 1:
        fault = "is not the event, and may be another cause that lies in an interval,"
        rows.origin.refuse(inside & (outcome.state == OTHER), rows.series["status"], fault, fix)
