"""Cut each row's follow-up at some times, and wherever a table of changes says so."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ...core import TIE_TOLERANCE, Array, argsort, bounds_from, group_rows, search, segment_index, whole
from ...errors import DataError, listing, plural, warn
from ..tables.conversion import gather_or_null
from ..tables.values import Origin, absent, is_text, levels, times

_AFTER, _BEFORE = 1 + 8 * TIE_TOLERANCE, 1 - 8 * TIE_TOLERANCE  # a cut within rounding of an end is that end
_MOST_CUTS = 2 * 10**7


@dataclass(frozen=True)
class Cuts:
    """Times, sorted within segments, and the segment that applies to each row of the data."""

    time: Array
    bounds: Array
    segment: Array

    @classmethod
    def for_all(cls, time: Array, n: int) -> "Cuts":
        return cls(time, whole(len(time)), np.zeros(n, dtype=np.intp))

    def passed(self, rows: Array, time: Array) -> Array:
        """For some rows, the index just past the last cut at or before a time."""
        if not len(self.time):
            return np.zeros(len(rows), dtype=np.intp)
        return search(self.time, self.bounds, self.segment[rows], time)

    def inside(self, start: Array, end: Array) -> tuple[Array, Array]:
        """The row and the time of each cut that lies within its row."""
        rows = np.flatnonzero(start < end)
        first = self.passed(rows, start[rows] * _AFTER)
        counts = (self.passed(rows, end[rows] * _BEFORE) - first).clip(0)
        if counts.sum() > _MOST_CUTS:
            raise DataError(f"That would be {counts.sum():,} cuts, and the limit is {_MOST_CUTS:,}. Use fewer times.")
        bounds = bounds_from(counts)
        own = segment_index(bounds)
        return rows[own], self.time[(first - bounds[:-1])[own] + np.arange(len(own))]


@dataclass(frozen=True)
class Pieces:
    row: Array
    start: Array
    end: Array
    is_last: Array

    @classmethod
    def of(cls, start: Array, end: Array, cuts: list[Cuts]) -> "Pieces":
        """Cut the rows. The pieces are in the order of the rows, and then of time."""
        parts = [(np.arange(len(start)), start), *(each.inside(start, end) for each in cuts)]
        row, time = (np.concatenate(each) for each in zip(*parts, strict=True))
        row, time = (each.to_numpy() for each in pl.DataFrame({"row": row, "time": time}).sort("row", "time"))
        distinct = np.append(True, (row[1:] != row[:-1]) | (time[1:] > time[:-1] * _AFTER))
        row, time = row[distinct], time[distinct]
        is_last = np.append(row[1:] != row[:-1], True)
        return cls(row, time, np.where(is_last, end[row], np.roll(time, -1)), is_last)

    def in_force(self, cuts: Cuts) -> Array:
        """The last cut at or before the start of each piece, within its segment; −1 if there is none."""
        place = cuts.passed(self.row, np.nan_to_num(self.start) * _AFTER) - 1
        return np.where(place < cuts.bounds[cuts.segment[self.row]], -1, place)


def read_changes(changes: pl.DataFrame, subjects: pl.Series, time_name: str) -> tuple[Cuts, pl.DataFrame]:
    """The times of the changes, and the values in force from each. A null leaves a value as it was."""
    own, origin = changes[subjects.name], Origin()
    time = times(changes[time_name], origin)
    origin.refuse(~np.isfinite(time), changes[time_name], "is null or infinite in `changes`,", "Correct those rows.")
    if (mask := absent(own)) is not None:
        origin.refuse(mask, own, "is null in `changes`,", "Correct those rows.")
    codes, seen = levels(_together(subjects, own))
    of_data, codes = codes[: len(subjects)], codes[len(subjects) :]
    if (strays := np.bincount(of_data, minlength=len(seen))[codes] == 0).any():
        if strays.all():
            raise DataError(f"No {own.name!r} of `changes` is in the data. It has {listing(own.unique().sort(), 3)}.")
        warn(f"`changes` is not used in {origin.describe(strays, own)}, whose {own.name!r} is not in the data.")
    order = argsort(time)[0]
    within, bounds = group_rows(codes[order], len(seen))
    order = order[within]
    time, codes, values = time[order], codes[order], []
    again = np.append(False, (codes[1:] == codes[:-1]) & np.isclose(time[1:], time[:-1], _AFTER - 1, 0))
    moment = np.cumsum(~again)
    for column in changes.drop(subjects.name, time_name):
        column, blank = column.gather(order), absent(column)
        given = np.arange(len(time)) if blank is None else np.flatnonzero(~blank[order])
        tied = np.flatnonzero(moment[given[1:]] == moment[given[:-1]])
        if len(tied) and (clash := (column.gather(given[tied]) != column.gather(given[tied + 1])).to_numpy()).any():
            first = given[tied[clash.argmax()]]
            raise DataError(
                f"`changes` gives {column.name!r} two values at once in {plural(clash.sum(), 'case')}, such as "
                f"{own.name}={seen[int(codes[first])]} at {time[first]:g}. Keep one of them."
            )
        latest = np.append(-1, given)[np.searchsorted(given, np.arange(len(time)), side="right")]
        values.append(gather_or_null(column, np.where(latest < bounds[codes], -1, latest)))
    return Cuts(time, bounds, of_data), pl.DataFrame(values)


def overlaid(new: pl.Series, old: pl.Series) -> pl.Series:
    """The new values where there are any. Declared levels stay if they hold them all."""
    if isinstance(old.dtype, pl.Enum) and is_text(new.dtype):
        labels = new.cast(pl.String)
        new = labels.cast(old.dtype) if labels.drop_nulls().is_in(old.dtype.categories.to_list()).all() else labels
    both = _together(old, new)
    return both[len(old) :].fill_null(both[: len(old)])


def _together(first: pl.Series, second: pl.Series) -> pl.Series:
    """A column of the data and the matching column of `changes`, end to end."""
    pair = [first, second]
    if first.dtype != second.dtype and first.null_count() < len(first) and second.null_count() < len(second):
        if all(is_text(each.dtype) for each in pair):
            pair = [each.cast(pl.String) for each in pair]
        elif first.dtype.base_type() != second.dtype.base_type() and not all(
            each.dtype.is_numeric() or each.dtype == pl.Boolean for each in pair
        ):
            raise DataError(f"{first.name!r} is {first.dtype} in the data, but {second.dtype} in `changes`. Cast one.")
    elif first.dtype != second.dtype:
        dtype = first.dtype if first.null_count() < len(first) else second.dtype
        pair = [
            each if each.dtype == dtype else pl.Series(each.name, [], dtype).extend_constant(None, len(each))
            for each in pair
        ]
    return pl.concat([each.to_frame() for each in pair], how="vertical_relaxed").to_series()
