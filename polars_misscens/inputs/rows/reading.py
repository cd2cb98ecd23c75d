"""The rows of a fit, with their times and weights checked and their terms worked out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl

from ...core import TIE_TOLERANCE, Array, product
from ...errors import DataError
from ..formula.terms import Memory
from ..outcome.labels import Labels
from ..outcome.states import read_failed
from ..request import Request
from ..tables.lookalikes import with_merged_levels
from ..tables.table import Column, Fetched
from ..tables.values import LARGEST, Origin, absent, numbers, times
from .subjects import link

_MUST_BE_PRESENT = ("id", "cluster", "by", "strata", "censoring", "risks", "life")
_OF_LEVELS = ("id", "cluster", "by", "strata", "censoring", "auxiliary", "covariate", "model")


class NoRowsLeft(DataError):
    """Every row was dropped. An expression answers this with nulls for the group."""


@dataclass(frozen=True)
class Rows:
    """The rows that enter the fit, in the table's order."""

    series: Mapping[str, pl.Series]
    arrays: Mapping[str, Array]  # the columns that have been read as numbers or flags, and what `link` gives
    origin: Origin
    declared: Mapping[str, pl.Series]  # the levels of categories that are not text
    memories: Mapping[str, Memory] = field(default_factory=dict)  # of the terms
    n_dropped: float = 0.0
    dropped_for: tuple[str, ...] = ()  # the columns with nulls
    gaps: Mapping[str, Array] = field(default_factory=dict)  # the null cells of covariates, which hold a stand-in
    remarks: tuple[str, ...] = ()  # for the summary
    labels: frozenset[str | None] = frozenset()  # of the status, before a landmark took rows away

    def __len__(self) -> int:
        return len(next(iter(self.series.values())))

    @cached_property
    def weight(self) -> Array | None:
        """The copies of each row. A row whose weight is null counts as one, until it is dropped."""
        given = self.arrays.get("weights")
        return product(None if given is None else np.nan_to_num(given, nan=1.0), self.origin.copies)

    def named(self, role: str) -> dict[str, pl.Series]:
        """The columns of a role that can have several, by name."""
        return _of_role(self.series, role)

    def declared_for(self, role: str) -> dict[str, pl.Series]:
        return _of_role(self.declared, role)


def _of_role(columns: Mapping[str, pl.Series], role: str) -> dict[str, pl.Series]:
    return {key.partition(":")[2]: each for key, each in columns.items() if key.startswith(role + ":")}


def read_rows(request: Request, fetched: Fetched) -> tuple[Rows, dict[str, Array]]:
    """The checked rows, and the nulls of each column that a row cannot do without."""
    series, origin = fetched.series, Origin(fetched.copies)
    if not series:
        raise DataError("The outcome uses no column of the data.")
    if len(next(iter(series.values()))) == 0:
        raise NoRowsLeft("The data have no rows.")
    if request.keep_null_times and "entry" in request.roles:
        raise ValueError("Missing times and delayed entry cannot be combined, so `entry` does not apply here.")
    arrays = {role: numbers(series[role], origin) for role in ("weights", "sampling_weights") if role in series}
    _check_weights(arrays, series, origin)
    if not request.coding.partial:
        request.check_comparisons(series)
    rows = Rows(series, arrays, origin, fetched.declared)
    for name in list(arrays):  # a row of no weight is no row, so nothing else in it is read
        rows = keep(rows, rows.arrays[name] != 0)
    rows = _with_terms(_with_merged_levels(rows, request), request.named())

    series, origin, arrays = rows.series, rows.origin, dict(rows.arrays)
    arrays |= {role: times(series[role], origin) for role in ("time", "entry", "after") if role in series}
    if "after" in arrays:  # an interval with no end stands for a subject that was last seen at its start
        arrays["is_open"] = ~np.isfinite(arrays["time"]) & ~np.isnan(arrays["after"])
        arrays["time"] = np.where(arrays["is_open"], arrays["after"], arrays["time"])
    check_times(arrays, series, origin)
    if request.landmark:
        rows = _after_landmark(replace(rows, arrays=arrays), request)
        series, origin, arrays = rows.series, rows.origin, dict(rows.arrays)
    nulls = {role: np.isnan(values) for role, values in arrays.items() if role != "after"}
    if "failed" in series:
        arrays["failed"], nulls["failed"] = read_failed(series, request.coding, origin)
    if nulls["time"].any() and not nulls["time"].all() and _weighs_times(request, series):
        arrays["time"] = np.where(timeless := nulls.pop("time"), np.inf, arrays["time"])
        arrays["blank"] = timeless & Labels.read(series["status"]).among([None])
        if "failed" in series:  # where that is null too, the outcome is wholly unknown
            arrays["blank"] &= nulls["failed"]
            arrays["failed"], nulls["failed"] = arrays["failed"] | arrays["blank"], nulls["failed"] & ~arrays["blank"]
    needed = (*_MUST_BE_PRESENT, *(() if request.missing == "impute" else ("covariate",)))
    for key, column in series.items():
        if key.partition(":")[0] in needed and (mask := absent(column)) is not None:
            nulls[key] = mask
    if "id" in series:
        arrays |= link(series, arrays, origin)
    return replace(rows, arrays=arrays), {key: mask for key, mask in nulls.items() if mask.any()}


def _weighs_times(request: Request, series: Mapping[str, pl.Series]) -> bool:
    """Whether rows with no time are kept, and the others weighted for them.

    Where subjects have several rows, one with no time may have had no change, or may only have been left uncut.
    """
    has_pieces = "id" in series and series["id"].drop_nulls().is_duplicated().any()
    return (request.keep_null_times or request.missing in (None, "impute")) and not (request.landmark or has_pieces)


def _after_landmark(rows: Rows, request: Request) -> Rows:
    """The rows that are still at risk, from then on. What is null in the others does not matter."""
    landmark, name = request.landmark, rows.series["time"].name
    tolerance = 1.2e-7 if rows.series["time"].dtype == pl.Float32 else 4 * TIE_TOLERANCE
    if (gone := rows.arrays["time"] <= landmark * (1 + tolerance)).all():
        raise DataError(
            f"Nobody is at risk after the `landmark`, {landmark:g}: {name!r} ends at {rows.arrays['time'].max():g}."
        )
    labels = frozenset(Labels.read(rows.series["status"]).keys)
    rows = _with_terms(replace(keep(rows, ~gone), labels=labels), _group_terms(request))
    if "entry" not in rows.arrays:
        return rows
    return replace(rows, arrays={**rows.arrays, "entry": np.maximum(rows.arrays["entry"], landmark)})


def _with_merged_levels(rows: Rows, request: Request) -> Rows:
    """Merge levels that differ only in spaces. The outcome's labels and the identifiers have rules of their own."""
    series, remarks, spelt_out = dict(rows.series), [], request.spelt_out
    grouping = {name for column in _group_terms(request).values() for name in column.roots}
    for key, column in rows.series.items():
        role, _, name = key.partition(":")
        if role in _OF_LEVELS or (role == "term" and name in grouping):
            series[key], own = with_merged_levels(column, check=bool(name) and name not in spelt_out)
            remarks += own
    return replace(rows, series=series, remarks=tuple(dict.fromkeys(remarks)))


def _group_terms(request: Request) -> dict[str, Column]:
    return {key: column for key, column in request.named().items() if column.pending and key not in request.roles}


def with_groups(rows: Rows, request: Request) -> Rows:
    """Compute the groups again from the fitted rows, so that a median among them is the one that a design would use."""
    rows = _with_terms(rows, groups := _group_terms(request))
    for key in groups:
        if (mask := absent(rows.series[key])) is not None:
            fix = "Compute it as a column of the data."
            rows.origin.refuse(mask, rows.series[key], "is null, once other rows are dropped,", fix)
    return rows


def _with_terms(rows: Rows, columns: Mapping[str, Column]) -> Rows:
    series, declared, memories = dict(rows.series), dict(rows.declared), dict(rows.memories)
    for key, column in columns.items():
        if (term := column.pending) is not None:
            value, memories[key] = term.learn(rows.named("term"), len(rows), rows.declared_for("term"), rows.weight)
            made = term.column(value, column.name)
            series[key] = made.series
            declared |= {} if made.declared is None else {key: made.declared}
    return replace(rows, series=series, declared=declared, memories=memories)


def _check_weights(arrays: Mapping[str, Array], series: Mapping[str, pl.Series], origin: Origin) -> None:
    for role, values in arrays.items():
        origin.refuse(values < 0, series[role], "is negative", "A weight must be 0 or more.")
        origin.refuse(values > (1e15 if role == "weights" else LARGEST), series[role], "is too large", "Correct it.")
    if "weights" in arrays:
        fix = "`weights` are numbers of copies. For survey or propensity weights, use `sampling_weights`."
        origin.refuse(arrays["weights"] > np.floor(arrays["weights"]), series["weights"], "is not a whole number", fix)


def check_times(arrays: Mapping[str, Array], series: Mapping[str, pl.Series], origin: Origin) -> None:
    for role in ("after", "time", "entry"):
        if role in arrays and not (arrays[role].min() >= 1 / LARGEST and arrays[role].max() < LARGEST):
            fix = "Correct those rows, or set them to null if the time is not known."
            origin.refuse(arrays[role] < 0, series[role], "is negative", fix)
            origin.refuse(arrays[role] >= LARGEST, series[role], "is infinite or too large", fix)
            tiny = (arrays[role] > 0) & (arrays[role] < 1 / LARGEST)
            origin.refuse(tiny, series[role], "is too close to 0 to compute with", "Round it, or use a smaller unit.")
    if "entry" in arrays:
        late = arrays["entry"] >= arrays["time"] * (1 - 4 * TIE_TOLERANCE)
        if "id" in series:  # `split` leaves a time of 0 as it is
            late &= arrays["entry"] > 0
        fix = "A subject must enter before it leaves. Correct those rows or filter them out."
        origin.refuse(late, series["entry"], f"(the `entry`) is not before {series['time'].name!r}", fix)


def keep(rows: Rows, mask: Array) -> Rows:
    if mask.all():
        return rows
    if not mask.any():
        raise NoRowsLeft("No rows are left: every weight is 0.")
    flags = pl.Series(mask)
    series = {key: column.filter(flags) for key, column in rows.series.items()}
    arrays = {key: values[mask] for key, values in rows.arrays.items()}
    return replace(rows, series=series, arrays=arrays, origin=rows.origin.keep(mask))
