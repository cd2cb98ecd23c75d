"""Find each row of a cohort in a life table."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from ...core import Array, Mortality, cross, example_rows, weighted
from ...errors import DataError, listing
from ..outcome.labels import key_of
from ..request import Request
from ..rows.reading import Rows
from ..tables.table import Column
from ..tables.values import Origin, is_text, label_of, levels, numbers
from .table import OLDEST, LifeTable

_PER_YEAR = {"days": 365.25, "months": 12.0, "years": 1.0}
_MOST_EARLY, _MOST_LATE = 5, 100  # years by which follow-up may start before a table's first year, or after its last


def read_mortality(rows: Rows, table: LifeTable) -> tuple[Rows, dict[str, Any]]:
    """The rows, with remarks on the match; and the `mortality` and `standing` of a `Sample`."""
    columns, per_year = rows.named("life"), _per_year(rows.series["time"], table)
    of_age, of_date, years = columns.pop("age"), columns.pop("year"), rows.arrays["time"] / per_year
    age, year = _ages(of_age, rows.origin), _decimal_years(of_date, rows.origin)
    _check_reach(rows, table, age, year, years)
    level, of_table = _levels(table, columns, rows)
    ages, dates = np.unique(table._age), np.unique(table._year)
    given = _cells(table, of_table, list(columns), ages, dates)
    grid = [
        np.arange(int(start.min().clip(own[0], own[-1])), int((start + years).max().clip(own[0], own[-1])) + 1)
        for start, own in ((age, ages), (year, dates))
    ]
    bands = [np.searchsorted(own, each, side="right") - 1 for own, each in zip((ages, dates), grid, strict=True)]
    rates = _carried_on(_carried_on(given, 1), 2)[:, bands[0]][:, :, bands[1]]
    if np.isnan(rates).any():
        hole, row = np.argwhere(np.isnan(rates))[0], example_rows(level, len(rates))
        where = [label_of(pl.DataFrame(columns), int(row[hole[0]]))] * bool(columns)
        cell = ", ".join([*where, f"age={grid[0][hole[1]]}", f"year={grid[1][hole[2]]}"])
        raise DataError(f"The life table has no rate for {cell}, though it goes on after that. Fill it in.")

    # The person-time before the first year, and from the end of the last band of ages or of years.
    ends = [_ends(own, np.isfinite(given).sum(axis=axis) > 0)[level] for own, axis in ((ages, 2), (dates, 1))]
    entry = rows.arrays.get("entry", np.zeros(1)).clip(0) / per_year
    within = np.minimum(years, np.minimum(ends[0] - age, ends[1] - year)) - np.maximum(entry, dates[0] - year)
    outside, whole = (weighted(each, rows.weight).sum() for each in (years - entry - within.clip(0), years - entry))
    remarks = [
        f"Life table: matched on {listing([of_age.name, of_date.name, *columns])}, with time in "
        f"{table._unit or 'days'}. Share of the person-time beyond its ages or years, where the nearest rates are "
        f"carried on: {outside / (whole or 1):.1%}."
    ]
    if rounded := [each.name for each, values in ((of_age, age), (of_date, year)) if not (values % 1).any()]:
        remarks.append(f"Whole years in {listing(rounded)} are taken as exact. If they were rounded down, add 0.5.")
    mortality = Mortality(np.ascontiguousarray(rates), int(grid[0][0]), int(grid[1][0]), per_year)
    series = {**rows.series, "life:age": pl.Series(of_age.name, age), "life:year": pl.Series(of_date.name, year)}
    rows = replace(rows, series=series, remarks=(*remarks, *rows.remarks))
    return rows, {"mortality": mortality, "standing": np.array([age, year, level])}


def as_auxiliaries(rows: Rows, request: Request) -> tuple[Rows, Request]:
    """What the expected hazard depends on, for the models that complete an outcome, a time or a covariate."""
    taken = {each.name for each in request.auxiliary}
    own = {each.name: each for each in rows.named("life").values() if each.name not in taken}
    series = {**rows.series, **{f"auxiliary:{name}": each for name, each in own.items()}}
    return replace(rows, series=series), replace(request, auxiliary=(*request.auxiliary, *map(Column, own)))


def _per_year(time: pl.Series, table: LifeTable) -> float:
    if not isinstance(time.dtype, pl.Duration) and table._unit is None:
        raise DataError(f"The life table needs the unit of {time.name!r}. Give it a `unit`: {listing(_PER_YEAR)}.")
    if isinstance(time.dtype, pl.Duration) and table._unit not in (None, "days"):
        raise DataError(f"{time.name!r} is a Duration, which counts in days. Leave out `unit={table._unit!r}`.")
    return _PER_YEAR[table._unit or "days"]


def _ages(column: pl.Series, origin: Origin) -> Array:
    age = numbers(column, origin) / (_PER_YEAR["days"] if isinstance(column.dtype, pl.Duration) else 1)
    fix = "It is the age in years at time 0. If it is in days, divide it by 365.25."
    origin.refuse(~((age >= 0) & (age <= OLDEST)), column, f"is not an age from 0 to {OLDEST} years", fix)
    return age


def _decimal_years(column: pl.Series, origin: Origin) -> Array:
    if is_text(column.dtype):
        dates = (text := column.cast(pl.String).str.strip_chars()).str.to_date("%Y-%m-%d", strict=False)
        if not dates.has_nulls():
            return _decimal_years(dates, origin)
        fix = "Convert it with `.str.to_date(format)`."
        origin.refuse(text.cast(pl.Float64, strict=False).is_null().to_numpy(), column, "is no Date or year", fix)
    if column.dtype not in (pl.Date, pl.Datetime):
        return numbers(column, origin)
    return (
        column.dt.year() + (column.dt.ordinal_day() - 1) / (365 + column.dt.is_leap_year().cast(pl.Int16))
    ).to_numpy()


def _check_reach(rows: Rows, table: LifeTable, age: Array, year: Array, years: Array) -> None:
    """A table of a single year stands for all years."""
    series, origin, first, last = rows.series, rows.origin, table._year.min(), table._year.max()
    fix = f"That is in {table._unit or 'days'}, from the age in {series['life:age'].name!r}. Check the `unit`."
    origin.refuse(age + years > OLDEST, series["time"], f"makes a subject live past {OLDEST} years", fix)
    fault = f"is below the life table's first age, {table._age.min()},"
    origin.refuse(age < table._age.min(), series["life:age"], fault, "Extend the table, or filter those rows.")
    inside = (year >= first - (_MOST_EARLY if first < last else _MOST_LATE)) & (year <= last + _MOST_LATE)
    fix = "It must be a Date, or a year such as 2015.5. Expected survival counts from it, so the table must reach it."
    origin.refuse(~inside, series["life:year"], f"is far outside the life table's years, {first} to {last},", fix)


def _levels(table: LifeTable, columns: dict[str, pl.Series], rows: Rows) -> tuple[Array, Array]:
    """The level of each row of the cohort; and that of each row of the table, or −1 if the cohort has no such row."""
    n, both = len(rows), []
    for name, column in columns.items():
        (ours, our_levels), (theirs, their_levels) = levels(column), levels(table._others[name])
        known = {_key(each): code for code, each in enumerate(their_levels)}
        found = np.array([known.get(_key(each), -1) for each in our_levels])[ours]
        fix = f"The table has {listing(their_levels)}, and the cohort {listing(our_levels)}. Recode one of them."
        rows.origin.refuse(found < 0, column, "has a value that the life table lacks", fix)
        both.append(np.append(found, np.array([known[_key(each)] for each in their_levels])[theirs]))
    codes, size = cross(both, n + len(table._age))
    is_used, is_given = (np.bincount(each, minlength=size) > 0 for each in (codes[:n], codes[n:]))
    if (lacking := ~is_given[codes[:n]]).any():
        label = label_of(pl.DataFrame(columns), int(lacking.argmax()))
        raise DataError(f"The life table has no rates for {label}, in {rows.origin.describe(lacking)} of the cohort.")
    codes = np.where(is_used, np.cumsum(is_used) - 1, -1)[codes]
    return codes[:n], codes[n:]


def _key(level: Any) -> Any:
    """As for a status, case and outer spaces do not matter. But "NA" may be a region."""
    return key_of(level) or (level and str(level).strip())


def _cells(table: LifeTable, level: Array, matched: list[str], ages: Array, dates: Array) -> Array:
    """The rates by level, band of ages and band of years, with NaN where there is none."""
    rows, out = np.flatnonzero(level >= 0), np.full((level.max() + 1, len(ages), len(dates)), np.nan)
    places = level[rows], np.searchsorted(ages, table._age[rows]), np.searchsorted(dates, table._year[rows])
    cell = np.ravel_multi_index(places, out.shape)
    if (counts := np.bincount(cell)).max() > 1:
        same = rows[cell == counts.argmax()]
        where = [label_of(table._others[matched], int(same[0]))] if matched else []
        label = ", ".join([*where, f"age={table._age[same[0]]}", f"year={table._year[same[0]]}"])
        differing = [each.name for each in table._others if each.gather(same).n_unique() > 1]
        fix = f"They differ in {listing(differing)}, and the cohort has no such column. Add it, or filter the table."
        raise DataError(
            f"The life table has {len(same)} rates for {label}: {listing(table._rate[same].tolist(), 4)}. "
            + (fix if differing else "Keep one row for each.")
        )
    out.flat[cell] = table._rate[rows]
    return out


def _last(is_given: Array, axis: int) -> Array:
    return is_given.shape[axis] - 1 - np.flip(is_given, axis).argmax(axis=axis, keepdims=True)


def _carried_on(rates: Array, axis: int) -> Array:
    """Fill in what lies past the last rate along an axis, as where the early years have fewer ages."""
    place = np.arange(rates.shape[axis]).reshape([-1 if each == axis else 1 for each in range(3)])
    return np.take_along_axis(rates, np.minimum(place, _last(~np.isnan(rates), axis)), axis)


def _ends(starts: Array, is_given: Array) -> Array:
    """Where each level's last band ends. The table's last is as wide as the one before it."""
    return np.append(starts[1:], 2 * starts[-1] - starts[-2] if len(starts) > 1 else starts + 1)[
        _last(is_given, 1)[:, 0]
    ]
