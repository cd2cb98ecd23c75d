"""Decide which rows enter a fit, and check their times and weights."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl

from ..core import TIE_TOLERANCE, Array, product, taken, total
from ..errors import DataError, listing, plural, warn
from .formula.terms import Memory
from .labels import Labels, yes_or_no
from .request import Request
from .subjects import link
from .table import Column, Fetched
from .values import LARGEST, Origin, absent, numbers, times, warn_of_lookalikes

_MUST_BE_PRESENT = ("id", "cluster", "by", "strata", "censoring", "risks")


class NoRowsLeft(DataError):
    """Every row was dropped. An expression answers this with nulls for the group."""


@dataclass(frozen=True)
class Rows:
    """The rows that enter the fit, in the table's order."""

    series: Mapping[str, pl.Series]
    arrays: Mapping[str, Array]  # the columns that have been read as numbers, `failed`, and what `link` gives
    origin: Origin
    declared: Mapping[str, pl.Series]  # the levels of categories that are not text
    memories: Mapping[str, Memory] = field(default_factory=dict)  # of the terms
    n_dropped: float = 0.0
    dropped_for: tuple[str, ...] = ()  # the columns with nulls
    gaps: Mapping[str, Array] = field(default_factory=dict)  # the null cells of covariates, which hold a stand-in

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


def read_rows(request: Request, fetched: Fetched) -> Rows:
    series, origin = fetched.series, Origin(fetched.copies)
    if not series:
        raise DataError("The outcome uses no column of the data.")
    if len(next(iter(series.values()))) == 0:
        raise NoRowsLeft("The data have no rows.")
    if request.keep_null_times and "entry" in request.roles:
        raise ValueError("Missing times and delayed entry cannot be combined, so `entry` does not apply here.")
    arrays = {role: numbers(series[role], origin) for role in ("weights", "sampling_weights") if role in series}
    _check_weights(arrays, series, origin)
    rows = Rows(series, arrays, origin, fetched.declared)
    for name in list(arrays):  # a row of no weight is no row, so nothing else in it is read
        rows = keep(rows, rows.arrays[name] != 0)
    rows = _with_terms(rows, request.named())

    series, origin, arrays = rows.series, rows.origin, dict(rows.arrays)
    arrays |= {role: times(series[role], origin) for role in ("time", "entry") if role in series}
    check_times(arrays, series, origin)
    nulls = {role: np.isnan(values) for role, values in arrays.items()}
    if request.keep_null_times:
        arrays["time"] = np.where(nulls.pop("time"), np.inf, arrays["time"])
    if "failed" in series:
        arrays["failed"], nulls["failed"] = yes_or_no(series["failed"], origin, "failed")
    needed = (*_MUST_BE_PRESENT, *(() if request.missing == "impute" else ("covariate",)))
    for key, column in series.items():
        if key.partition(":")[0] in needed and (mask := absent(column)) is not None:
            nulls[key] = mask
    if "id" in series:
        arrays |= link(series, arrays, origin)
    rows = _drop(replace(rows, arrays=arrays), {key: mask for key, mask in nulls.items() if mask.any()}, request)
    for name in dict.fromkeys(
        name for column in _group_terms(request).values() if not column.is_plain for name in column.roots
    ):
        if f"covariate:{name}" not in series and series[f"term:{name}"].dtype in (pl.String, pl.Categorical):
            warn_of_lookalikes(rows.series[f"term:{name}"].unique().sort())
    return with_groups(rows, request) if rows.n_dropped else rows


def _group_terms(request: Request) -> dict[str, Column]:
    return {key: column for key, column in request.named().items() if column.pending and key not in request.roles}


def with_groups(rows: Rows, request: Request) -> Rows:
    """Compute the groups again: a median that makes groups is that of the fitted rows, as it is in a design."""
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
    for role in ("time", "entry"):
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


def _drop(rows: Rows, nulls: Mapping[str, Array], request: Request) -> Rows:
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
    count = total(dropped, rows.weight)
    message = f"Dropped {plural(count, 'row')} with a null in {columns}."
    if "time" in nulls and _differs_by_status(rows, nulls["time"], rows.weight):
        message += (
            " The share with a null time differs by status, so dropping them is biased. `density` allows for "
            "missing times, and `impute_times` fills them in."
        )
    if request.missing == "impute":
        message += " Only covariates are imputed, and never a time, a weight, an id, a cluster or a stratum."
    warn(message + offer + ' Pass `missing="raise"` to make this an error.')
    return replace(keep(rows, ~dropped), n_dropped=count, dropped_for=names)


def _differs_by_status(rows: Rows, no_time: Array, weight: Array | None) -> bool:
    """Whether a likelihood-ratio test at 5% finds that times are missing more for some labels than for others."""
    from scipy.special import chdtrc, xlogy

    labels = Labels.read(rows.series["status"])
    known = ~labels.among([None])
    merged = np.unique([str(key) for key in labels.keys], return_inverse=True)[1][labels.codes]
    size = 2 * len(labels.keys)
    counts = np.bincount((2 * merged + no_time)[known], taken(weight, known), size).reshape(-1, 2)
    counts = counts[counts.any(axis=1)]
    if len(counts) < 2 or not counts.any(axis=0).all():
        return False
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    return bool(chdtrc(len(counts) - 1, max(2 * xlogy(counts, counts / expected).sum(), 0)) < 0.05)
