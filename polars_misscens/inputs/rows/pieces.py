"""Join a subject's rows where nothing that the fit uses changes between them, and keep the way back to the table.

So it makes no difference how follow-up was cut: not to a spline's knots, a bandwidth or a resample either.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core import EVENT, Array, compact, example_rows, looked_up, taken, tally
from ...errors import plural
from ..outcome.states import Outcome
from ..request import Request
from .reading import Rows, keep, with_groups


@dataclass(frozen=True)
class Places:
    """The rows of the user's table that entered a fit. Unless some were joined, they are the sample's, in its order."""

    row: Array  # their numbers in the table
    source: Array | None = None  # the sample's row that each is a piece of
    entry: Array | None = None
    time: Array | None = None
    is_last: Array | None = None  # of the pieces of that row

    def after_sorting(self, order: Array) -> "Places":
        if self.source is None:
            is_whole = self.row[-1] == len(order) - 1  # they ascend, so none was dropped
            return Places(order if is_whole else looked_up(self.row, order))
        return replace(self, source=example_rows(order, len(order))[self.source])


def places_of(rows: Rows) -> Places:
    return Places(np.arange(len(rows)) if rows.origin.rows is None else rows.origin.rows)


@dataclass(frozen=True)
class Subjects:
    """What is known about the subjects once their rows are joined."""

    rows: Rows
    outcome: Outcome
    places: Places
    subject: Array | None  # None if each has one row
    n_subjects: float
    n_repeating: float  # that fail more than once, or may have
    remark: str
    repeats: bool  # some subject has a row after a failure
    changing: tuple[str, ...]  # the covariates and strata that change within a subject


def join_pieces(rows: Rows, outcome: Outcome, request: Request) -> Subjects:
    assert outcome.continues is not None
    places, n_rows, n_continuing = places_of(rows), len(rows), np.count_nonzero(outcome.continues)
    rank, subject = rows.arrays["rank"], rows.arrays["subject"]
    order = example_rows(compact(rank, int(rank.max()) + 1)[0], n_rows)
    goes_on = np.flatnonzero(rows.arrays["followed"][order[:-1]] & (np.diff(rank[order]) == 1))
    joins = goes_on[outcome.continues[order[goes_on]]]
    for key in _steady(rows, request):
        column = rows.series[key]
        joins = joins[column.gather(order[joins]).eq_missing(column.gather(order[joins + 1])).to_numpy()]
    if "entry" in rows.arrays:
        entry, time = rows.arrays["entry"].copy(), rows.arrays["time"]
        entry[order[goes_on + 1]] = time[order[goes_on]]  # exactly, whatever the rounding
        if (time == 0).any():  # a subject's first row must then hold time 0 itself
            entry[order[np.append(True, np.diff(subject[order]) != 0) & (entry[order] == 0)]] = -1.0
        rows = replace(rows, arrays={**rows.arrays, "entry": entry})
    if len(joins):
        rows, outcome, places = _joined(rows, outcome, order, joins)
        rows = with_groups(rows, request)
    subject, _ = compact(rows.arrays["subject"])
    size = int(subject.max()) + 1
    if size == len(rows) and "entry" in rows.arrays and rows.arrays["entry"].max() <= 0:
        rows = replace(rows, arrays={key: each for key, each in rows.arrays.items() if key != "entry"})
    copies = np.ones(size) if rows.weight is None else rows.weight[example_rows(subject, size)]
    n_repeating = float(copies @ (tally(subject[outcome.failed], size) > 1))
    remark = f"Subjects: {copies.sum():,.0f}, by {rows.series['id'].name}, in {plural(n_rows, 'row')}."
    if n_continuing:
        remark += f" Continuations, which are not counted as censored: {n_continuing:,}."
    if n_repeating:
        known = copies @ (tally(subject[outcome.state == EVENT], size) > 1)
        remark += f" Subjects with several failures: {n_repeating:,.0f}; with several known events: {known:,.0f}."
    if not np.any(outcome.continues):
        outcome = replace(outcome, continues=None)
    last, time = np.zeros(size), rows.arrays["time"]
    np.maximum.at(last, subject, time)
    repeats, alike = bool((outcome.failed & (time < last[subject])).any()), example_rows(subject, size)[subject]
    columns = rows.named("covariate") | rows.named("strata")
    changing = tuple(name for name, each in columns.items() if each.ne_missing(each.gather(alike)).any())
    own = subject if size < len(rows) else None
    return Subjects(rows, outcome, places, own, float(copies.sum()), n_repeating, remark, repeats, changing)


def _steady(rows: Rows, request: Request) -> list[str]:
    """The columns that act on a row all the while it is at risk. The others matter only where it ends."""
    keys = [key for key in rows.series if key.partition(":")[0] in ("covariate", "sampling_weights")]
    for key, column in request.named().items():
        if key.partition(":")[0] in ("by", "strata"):
            keys += [key] if column.pending is None else [f"term:{name}" for name in column.roots]
    return keys


def _joined(rows: Rows, outcome: Outcome, order: Array, joins: Array) -> tuple[Rows, Outcome, Places]:
    """The rows with each of the `joins` merged into the next. The last piece stands for them all."""
    ends = np.ones(len(rows), dtype=bool)
    ends[joins] = False
    run = np.cumsum(ends) - ends
    last, first = order[ends], order[np.append(True, ends[:-1])]
    is_last, source, entry = np.zeros(len(rows), dtype=bool), np.empty(len(rows), np.intp), rows.arrays["entry"].copy()
    is_last[last], entry[last] = True, entry[first]
    source[order] = (np.cumsum(is_last) - 1)[last][run]
    places = Places(places_of(rows).row, source, rows.arrays["entry"], rows.arrays["time"], is_last)
    own = {name: taken(getattr(outcome, name), is_last) for name in ("state", "cause", "part", "continues", "possible")}
    joined = keep(replace(rows, arrays={**rows.arrays, "entry": entry}), is_last)
    return joined, replace(outcome, **own), places  # type: ignore[arg-type]
