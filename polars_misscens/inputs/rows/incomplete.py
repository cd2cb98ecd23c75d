"""What becomes of the rows that lack a value which the fit needs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...core import EVENT, OTHER, UNKNOWN, Array, ratio, taken, total, weighted
from ...errors import DataError, listing, plural, warn
from ..outcome.labels import Labels
from ..outcome.states import read_outcome
from ..request import Request
from ..tables.values import levels
from .dropping import Cohort, is_linked
from .reading import NoRowsLeft, Rows, keep, with_groups

_RIGHT_SIDE = ("covariate:", "by:", "strata:")
_MOST_CAUSES = 4  # that are tested apart


def without_incomplete(rows: Rows, nulls: Mapping[str, Array], request: Request) -> Rows:
    """Drop the incomplete rows, or refuse to. `nulls` are the masks of the columns that have any."""
    if not nulls:
        return rows
    dropped = np.logical_or.reduce(list(nulls.values()))
    names = tuple(dict.fromkeys(rows.series[key].name for key in nulls))
    columns, others = listing(names), [mask for key, mask in nulls.items() if not key.startswith("covariate:")]
    could_keep = request.can_impute and (dropped & ~np.logical_or.reduce(others, initial=False)).any()
    offer = ' To keep those that lack only a covariate, pass `missing="impute"`.' if could_keep else ""
    if request.missing == "raise":
        raise DataError(
            f"There is a null in {columns} in {rows.origin.describe(dropped)}. Fill or filter those rows, or pass "
            f'`missing="drop"`.{offer}'
        )
    if dropped.all():
        raise NoRowsLeft(f"No rows are left: every one has a null in {columns}.{offer}")
    if request.missing is None and (key := _linked_column(rows, nulls, request)) is not None:
        raise DataError(
            f"{rows.series[key].name!r} is null in {rows.origin.describe(nulls[key])}, and those rows do not fail at "
            f"the rate of others like them (p < 0.001), so dropping them may bias the estimate. "
            f'{_remedy(key, request)} To drop them all the same, pass `missing="drop"`.'
        )
    count = total(dropped, rows.weight)
    message = f"Dropped {plural(count, 'row')} with a null in {columns}."
    if request.missing == "impute":
        message += " Only covariates are imputed, and never a weight, an id, a cluster or a stratum."
    warn(message + offer + ' Pass `missing="raise"` to make this an error.')
    return with_groups(replace(keep(rows, ~dropped), n_dropped=count, dropped_for=names), request)


def _remedy(key: str, request: Request) -> str:
    if key == "time":
        if request.landmark:
            return "To keep them with a `landmark`, fill in the times with `impute_times`, and `pool` the fits."
        return "Rows with no time can be kept only where each subject has one row."
    if request.can_impute and key.startswith("covariate:"):
        return 'To keep them, pass `missing="impute"`.'
    if key.startswith(_RIGHT_SIDE):
        return 'To keep them, make it a covariate of `cox` or another regression with missing="impute".'
    return "To keep them, fill it in."


def _linked_column(rows: Rows, nulls: Mapping[str, Array], request: Request) -> str | None:
    """A column whose nulls are linked to the outcome, given the columns with fewer nulls, in rows that have those."""
    series, arrays, n = rows.series, rows.arrays, len(rows)
    failures, blank = _failures(rows, request)
    weight = weighted(np.ones(n), rows.weight)
    unit = next((levels(series[role])[0] for role in ("cluster", "id") if role in series), None)
    silent = blank & (np.isnan(arrays["time"]) | nulls.get("failed", False))  # nothing is known of their outcome
    left = ~silent & (arrays["time"] != np.inf)
    left &= ~nulls.get("sampling_weights", np.False_)  # a row with no such weight was not sampled
    given = [key for key in series if key.startswith(_RIGHT_SIDE) and key not in nulls]
    for key in sorted(nulls, key=lambda key: (key not in ("time", "entry"), weight @ nulls[key])):
        is_timed, own = key not in ("time", "entry"), np.flatnonzero(left)
        seen = failures[failures[:, own].any(axis=1)][:, own]
        time, entry = (arrays["time"][own], taken(arrays.get("entry"), own)) if is_timed else (np.ones(len(own)), None)
        cohort = Cohort(time, entry, seen, weight[own], taken(unit, own))
        if len(seen) and is_linked(nulls[key][own], cohort, [series[each][own] for each in given], len(nulls)):
            return key
        left &= ~nulls[key]
        given += [key] * key.startswith(_RIGHT_SIDE)
    return None


def _failures(rows: Rows, request: Request) -> tuple[Array, Array]:
    """Each row's failure of each of the commonest causes, with unknown ones shared out; and the null statuses."""
    series, failed = rows.series, rows.arrays.get("failed")
    blank = Labels.read(series["status"]).among([None])
    coding = replace(request.coding, partial=True)
    outcome = read_outcome(series["status"], series.get("observed"), failed, coding, rows.weight, rows.origin)
    known = (outcome.state == EVENT) | (outcome.state == OTHER)
    cause = outcome.state == OTHER if outcome.cause is None else outcome.cause
    weight = weighted(1.0 * known, rows.weight)
    rank = np.argsort(np.argsort(-np.bincount(cause, weight, 2), kind="stable")) if outcome.causes else np.arange(2)
    causes = 1.0 * (rank.clip(max=_MOST_CAUSES - 1)[1 * cause] == np.arange(min(len(rank), _MOST_CAUSES))[:, None])
    shares = ratio(causes @ weight, weight.sum(keepdims=True))[:, None]
    causes = causes * known + shares * (outcome.state == UNKNOWN)
    return causes[:1] if outcome.may_be_alive else causes, blank
