"""Turn `status`, `observed`, `failed` and the labels into one state per row."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ...core import CENSORED, EVENT, OTHER, THRESHOLDS, UNKNOWN, Array, endings, tally
from ...errors import DataError, listing, plural, warn
from ..tables.values import Origin
from .causes import read_causes, read_parts, spelling
from .coding import Coding
from .labels import Labels, key_of, yes_or_no
from .masking import possible_causes
from .naming import check_occurrence, check_unnamed

DEATH = "a death"  # what a label is read as beside a life table, whatever cause it names


@dataclass(frozen=True)
class Outcome:
    state: Array
    cause: Array | None
    causes: tuple[str, ...]
    readings: tuple[tuple[str, str, float], ...]  # each label as spelt, what it was read as, and its count
    may_be_alive: bool
    part: Array | None
    parts: tuple[tuple[int, int], ...]
    continues: Array | None = None  # the rows that end without a failure where their subject's next row begins
    possible: Array | None = None  # as a `Sample` has it

    @property
    def failed(self) -> Array:
        """The rows that end in a failure, or may."""
        return (self.state == EVENT) | (self.state == UNKNOWN) if self.may_be_alive else self.state != CENSORED


def read_outcome(
    status: pl.Series,
    observed: pl.Series | None,
    failed: Array | None,
    coding: Coding,
    weight: Array | None,
    origin: Origin,
    followed: Array | None = None,
) -> Outcome:
    labels, as_given, coding = Labels.read(status), coding, coding.settled()
    blank = labels.among({None} | coding.keys("unknown"))
    hidden = _hidden(observed, status, labels, blank, failed, origin)
    says_censored = labels.among(coding.keys("censored"))
    unknown = blank
    if hidden is not None:
        unknown, says_censored = blank | hidden, says_censored & ~hidden
    counts = tally(labels.codes, len(labels.keys)) if hidden is None else _tally(labels, ~hidden)
    unknown_keys = {None} | as_given.keys("unknown")
    in_use = [code for code, key in enumerate(labels.keys) if counts[code] and key not in unknown_keys]
    if coding.undecided:
        decided = _decided(as_given, labels, ~unknown & ~says_censored & (True if failed is None else failed))
        return read_outcome(status, observed, failed, decided, weight, origin, followed)
    _check_event(status.name, labels, in_use, as_given, has_observed=observed is not None)
    if not coding.partial:
        check_occurrence(status, labels, [labels.values[code] for code in in_use], as_given)
    as_failures = in_use if coding.censored is not None else []
    if failed is not None and (labels.is_text or coding.competing is not None):
        in_use, living = np.flatnonzero(_tally(labels, failed & ~unknown)).tolist(), _tally(labels, ~failed)
        # A label that the living share, such as "censored", says only that the event of interest did not occur.
        as_failures = [code for code in in_use if not living[code]]
    check_unnamed(status.name, as_given, *([labels.values[code] for code in each] for each in (in_use, as_failures)))

    every_cause = coding.causes and coding.event is None
    event = ~says_censored if every_cause else labels.among(coding.keys("event") or {"1"})
    event = event & ~unknown
    may_be_alive, unsaid = failed is None and coding.censored is None, failed is None
    if failed is not None:
        origin.refuse(says_censored & failed, status, "says censored, but `failed` is 1,", "Correct one of them.")
        wrong = _causes_among_living(labels, event, failed) if every_cause else event & ~failed
        fix = "`failed` must be 1 for a failure of any cause."
        origin.refuse(wrong, status, "is an event, but `failed` is 0,", fix)
    elif coding.censored is not None:
        failed = ~says_censored
    state = np.int8(OTHER) - event.view(np.int8) + unknown.view(np.int8)
    if failed is not None:
        state *= failed
    continues = None
    if followed is not None:
        continues = followed & (state == (OTHER if may_be_alive else CENSORED))
        if unsaid and (state == UNKNOWN).any():
            doubtful = (state == UNKNOWN) & (may_be_alive | labels.among(coding.keys("censored")))
            continues = _question_continuations(status.name, labels, state, followed, continues, doubtful, may_be_alive)
        state, weight = state * ~continues, endings(weight, continues)

    if coding.any_cause:
        state, coding = _of_any_cause(status.name, labels, state, may_be_alive), Coding(any_cause=not may_be_alive)
    cause, causes = read_causes(status, labels, state, coding) if coding.causes else (None, ())
    readings = _readings(labels, state, hidden, weight, failed is not None, coding)
    parts = (None, ()) if coding.overlap else read_parts(status.name, labels, state, cause, hidden, coding)
    possible = None
    if coding.overlap or coding.in_intervals:
        possible = possible_causes(
            labels, state * (state != OTHER) if may_be_alive else state, cause, causes, hidden, coding
        )
    return Outcome(state, cause, causes, readings, may_be_alive, *parts, continues, possible)


def _of_any_cause(name: str, labels: Labels, state: Array, may_be_alive: bool) -> Array:
    """Every failure as the event. Where an event is named, nothing else may be a death."""
    others = {labels.keys[code]: labels.values[code] for code in np.flatnonzero(_tally(labels, state == OTHER))}
    if len(others) > may_be_alive:
        raise DataError(
            f"Beside a life table the event is death from any cause, and {name!r} also holds "
            f"{listing(others.values())}. Leave out `event`, and name the labels of the living with `censored=`."
        )
    return state if may_be_alive else state.clip(max=EVENT)


def _decided(coding: Coding, labels: Labels, failures: Array) -> Coding:
    """Failures that are coded 0 and 1, or have one label, have one event. Several labels are several causes."""
    seen = {labels.keys[code]: labels.values[code] for code in np.flatnonzero(_tally(labels, failures))}
    coding = replace(coding, undecided=False)
    if seen.keys() <= {"0", "1"} and "1" not in coding.keys("censored"):
        return coding
    return replace(coding, event=tuple(seen.values())) if len(seen) == 1 else replace(coding, causes=True)


def _question_continuations(
    name: str, labels: Labels, state: Array, followed: Array, continues: Array, doubtful: Array, may_be_alive: bool
) -> Array:
    """The rows that the subject's next row continues. Without `failed`, the status alone must tell them apart."""
    if may_be_alive and len(seen := {labels.keys[code] for code in np.flatnonzero(_tally(labels, continues))}) > 1:
        warn(
            f"In {name!r}, rows that a subject's next row follows hold {listing(sorted(map(str, seen)))}, and are all "
            "taken for mere cuts in follow-up. If some are failures of another type, pass `censored=` or `failed=`."
        )
    if (doubtful := doubtful & followed).any() and not (followed & ~continues & (state != UNKNOWN)).any():
        warn(
            f"{name!r} is unknown in {plural(doubtful.sum(), 'row')} that the subject's next row follows. No known "
            "failure is ever followed, so those are taken for mere cuts in follow-up. Mark them as known and "
            "censored, as `split` does."
        )
        return continues | doubtful
    return continues


def _tally(labels: Labels, mask: Array) -> Array:
    """The number of some rows that have each label."""
    if len(labels.keys) <= THRESHOLDS.codes_for_comparisons:
        return np.array([np.count_nonzero(mask & (labels.codes == code)) for code in range(len(labels.keys))], float)
    return tally(labels.codes[mask], len(labels.keys))


def _hidden(
    observed: pl.Series | None, status: pl.Series, labels: Labels, blank: Array, failed: Array | None, origin: Origin
) -> Array | None:
    """The rows whose status `observed` sets aside."""
    if observed is None:
        return None
    try:
        seen, unsaid = yes_or_no(observed, origin, "observed")
    except DataError:
        _refuse_start_stop(status.name, labels)
        raise
    matters = np.ones(len(seen), dtype=bool) if failed is None else failed
    if unsaid.any():
        origin.refuse(unsaid & ~blank & matters, observed, "is null beside a known status", "Set it to 0 or 1.")
    null = labels.among([None])
    origin.refuse(seen & null & matters, status, "is null, but `observed` is 1,", "Fill it in, or set `observed` to 0.")
    return ~seen & ~(unsaid & ~blank)


def _refuse_start_stop(name: str, labels: Labels) -> None:
    if not labels.is_text and len(labels.keys) > 5:
        raise DataError(
            f"The status {name!r} holds many numbers, such as {listing(labels.values, 3)}. If this is R's "
            "`Surv(start, stop, status)`, write `Surv(stop, status, entry=start)`: here the third place is `observed`."
        ) from None


def _check_event(name: str, labels: Labels, in_use: list[int], coding: Coding, has_observed: bool) -> None:
    seen = [labels.values[code] for code in in_use]
    keys = {labels.keys[code] for code in in_use}
    if coding.event is None and not coding.causes and keys - {"0", "1"} - coding.keys("censored"):
        if has_observed:
            _refuse_start_stop(name, labels)
        hint = " If this is R's `Surv(start, stop, status)`, use `entry=`." * (has_observed and not labels.is_text)
        raise DataError(
            f"The status {name!r} holds {listing(seen)}, not only 0 and 1. Name the event of interest with "
            f"`event=`, and if they apply, the labels for `censored=` and `unknown=`.{hint}"
        )
    if coding.event is None and has_observed and any(isinstance(value, float) and value % 1 for value in seen):
        _refuse_start_stop(name, labels)
    if coding.event is None and not coding.causes and "1" in coding.keys("censored"):
        raise DataError(f"In the status {name!r}, 1 is `censored`, so name the event of interest with `event=`.")


def read_failed(series: Mapping[str, pl.Series], coding: Coding, origin: Origin) -> tuple[Array, Array]:
    """Which rows failed, and which do not say. Beside a null `failed`, the status may say.

    It does if its label is named, or if the other rows with that label all failed or all did not.
    """
    failed, null = yes_or_no(series["failed"], origin, "failed")
    if not null.any():
        return failed, null
    labels = Labels.read(series["status"])
    speaks = ~labels.among([None])
    if "observed" in series:
        speaks &= yes_or_no(series["observed"], origin, "observed")[0]
    dead, living = (
        {labels.keys[code] for code in np.flatnonzero(_tally(labels, speaks & ~null & each))}
        for each in (failed, ~failed)
    )
    named = coding.failures if coding.censored is None else set(labels.keys) - coding.keys("censored")
    yes = labels.among(named | (dead - living)) & null & speaks
    no = labels.among(coding.keys("censored") | (living - dead)) & null & speaks
    return failed | yes, null & ~yes & ~no


def _causes_among_living(labels: Labels, labelled: Array, failed: Array) -> Array:
    """Rows that did not fail but carry a cause. Their commonest label may be shared, as 0 often is."""
    living = _tally(labels, labelled & ~failed)
    if not living.any():
        return np.zeros(len(failed), dtype=bool)
    causes = {labels.keys[code] for code in np.flatnonzero(_tally(labels, labelled & failed))}
    return labels.among(causes - {labels.keys[int(living.argmax())]}) & labelled & ~failed


def _readings(
    labels: Labels, state: Array, hidden: Array | None, weight: Array | None, knows_failures: bool, coding: Coding
) -> tuple[tuple[str, str, float], ...]:
    event = "a cause" if coding.causes and coding.event is None else "event"
    event = DEATH if coding.any_cause else event
    other = "other cause" if knows_failures else "non-event"
    special = {(key_of(each), EVENT): f"the cause {name!r}" for name, members in coding.merged for each in members}
    special |= {(key_of(label), UNKNOWN): f"one of [{listing(members)}]" for label, members in coding.sets}
    meanings = {EVENT: event, OTHER: other, CENSORED: "censored", UNKNOWN: "unknown"}
    n_labels = len(labels.keys)
    joint = labels.codes.astype(np.min_scalar_type(-4 * n_labels - 4))
    if hidden is not None:  # such rows count under one more label
        joint = np.maximum(joint, hidden.view(np.int8) * joint.dtype.type(n_labels))
    counts = tally(joint * 4 + state, 4 * n_labels + 4, weight).reshape(-1, 4)
    merged: dict[tuple[str | None, str], tuple[list[str], float]] = {}
    for code, meaning in meanings.items():
        for index in np.flatnonzero(counts[:-1, code]).tolist():
            value, key = labels.values[index], labels.keys[index]
            reading = key, special.get((key, code), meaning)
            spellings, so_far = merged.get(reading, ([], 0.0))
            spelt = repr(value) if isinstance(value, str) else spelling(value)
            merged[reading] = [*spellings, spelt], so_far + float(counts[index, code])
        if counts[-1, code]:
            merged["", meaning] = ["(observed is 0)"], float(counts[-1, code])
    return tuple((" = ".join(spellings), meaning, count) for (_, meaning), (spellings, count) in merged.items())
