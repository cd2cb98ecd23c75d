"""Decide which rows enter a fit, and check their times and weights."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from ..arrays import TIE_TOLERANCE, Array, product, total
from ..errors import DataError, listing, plural, warn
from .labels import Labels, yes_or_no
from .request import Request
from .values import LARGEST, Origin, absent, numbers, times

_MUST_BE_PRESENT = ("cluster", "by", "strata", "covariate")


class NoRowsLeft(DataError):
    """Every row was dropped. An expression answers this with nulls for the group."""


@dataclass(frozen=True)
class Rows:
    """The rows that enter the fit, in the table's order."""

    series: Mapping[str, pl.Series]
    arrays: Mapping[str, Array]  # the columns that have been read as numbers, and `failed`
    origin: Origin
    weight: Array | None
    n_dropped: float

    def named(self, role: str) -> dict[str, pl.Series]:
        """The columns of a role that can have several, by name."""
        return {key.partition(":")[2]: each for key, each in self.series.items() if key.startswith(role + ":")}


def read_rows(request: Request, series: Mapping[str, pl.Series], copies: Array | None) -> Rows:
    if len(series["time"]) == 0:
        raise NoRowsLeft("The data have no rows.")
    if request.keep_null_times and "entry" in series:
        raise ValueError("Missing times and delayed entry cannot be combined, so `entry` does not apply here.")
    origin = Origin(copies)
    arrays = {role: numbers(series[role], origin) for role in ("weights", "sampling_weights") if role in series}
    _check_weights(arrays, series, origin)
    rows = Rows(series, arrays, origin, None, 0.0)
    for name in list(arrays):  # a row of no weight is no row, so nothing else in it is read
        rows = _keep(rows, rows.arrays[name] != 0)

    series, origin, arrays = rows.series, rows.origin, dict(rows.arrays)
    arrays |= {role: times(series[role], origin) for role in ("time", "entry") if role in series}
    _check_times(arrays, series, origin)
    nulls = {role: np.isnan(values) for role, values in arrays.items()}
    if request.keep_null_times:
        arrays["time"] = np.where(nulls.pop("time"), np.inf, arrays["time"])
    if "failed" in series:
        arrays["failed"], nulls["failed"] = yes_or_no(series["failed"], origin, "failed")
    for key, column in series.items():
        if key.partition(":")[0] in _MUST_BE_PRESENT and (mask := absent(column)) is not None:
            nulls[key] = mask
    rows = _drop(Rows(series, arrays, origin, None, 0.0), {k: mask for k, mask in nulls.items() if mask.any()}, request)
    weight = product(rows.arrays.get("weights"), rows.origin.copies)
    return Rows(rows.series, rows.arrays, rows.origin, weight, rows.n_dropped)


def _check_weights(arrays: Mapping[str, Array], series: Mapping[str, pl.Series], origin: Origin) -> None:
    for role, values in arrays.items():
        origin.refuse(values < 0, series[role], "is negative", "A weight must be 0 or more.")
        origin.refuse(values > (1e15 if role == "weights" else LARGEST), series[role], "is too large", "Correct it.")
    if "weights" in arrays:
        fix = "`weights` are numbers of copies. For survey or propensity weights, use `sampling_weights`."
        origin.refuse(arrays["weights"] > np.floor(arrays["weights"]), series["weights"], "is not a whole number", fix)


def _check_times(arrays: Mapping[str, Array], series: Mapping[str, pl.Series], origin: Origin) -> None:
    for role in ("time", "entry"):
        if role in arrays and not (arrays[role].min() >= 1 / LARGEST and arrays[role].max() < LARGEST):
            fix = "Correct those rows, or set them to null if the time is not known."
            origin.refuse(arrays[role] < 0, series[role], "is negative", fix)
            origin.refuse(arrays[role] >= LARGEST, series[role], "is infinite or too large", fix)
            tiny = (arrays[role] > 0) & (arrays[role] < 1 / LARGEST)
            origin.refuse(tiny, series[role], "is too close to 0 to compute with", "Round it, or use a smaller unit.")
    if "entry" in arrays:
        late = arrays["entry"] >= arrays["time"] * (1 - 4 * TIE_TOLERANCE)
        fix = "A subject must enter before it leaves. Correct those rows or filter them out."
        origin.refuse(late, series["entry"], f"(the `entry`) is not before {series['time'].name!r}", fix)


def _keep(rows: Rows, mask: Array) -> Rows:
    if mask.all():
        return rows
    if not mask.any():
        raise NoRowsLeft("No rows are left: every weight is 0.")
    flags = pl.Series(mask)
    series = {key: column.filter(flags) for key, column in rows.series.items()}
    return Rows(series, {key: values[mask] for key, values in rows.arrays.items()}, rows.origin.keep(mask), None, 0.0)


def _drop(rows: Rows, nulls: Mapping[str, Array], request: Request) -> Rows:
    if not nulls:
        return rows
    dropped = np.logical_or.reduce(list(nulls.values()))
    columns = listing(dict.fromkeys(rows.series[key].name for key in nulls))
    if request.missing == "raise":
        raise DataError(
            f"There is a null in {columns} in {rows.origin.describe(dropped)}. Fill or filter those rows, or pass "
            '`missing="drop"`.'
        )
    if dropped.all():
        raise NoRowsLeft(f"No rows are left: every one has a null in {columns}.")
    frequency = np.nan_to_num(rows.arrays["weights"], nan=1.0) if "weights" in rows.arrays else None
    weight = product(frequency, rows.origin.copies)
    count = total(dropped, weight)
    message = f"Dropped {plural(count, 'row')} with a null in {columns}."
    if "time" in nulls and _differs_by_status(rows, nulls["time"], weight):
        message += (
            " The share with a null time differs by status, so dropping them is biased. `density` allows for "
            "missing times, and `impute_times` fills them in."
        )
    warn(message + ' Pass `missing="raise"` to make this an error.')
    kept = _keep(rows, ~dropped)
    return Rows(kept.series, kept.arrays, kept.origin, None, count)


def _differs_by_status(rows: Rows, no_time: Array, weight: Array | None) -> bool:
    """Whether a likelihood-ratio test at 5% finds that times are missing more for some labels than for others."""
    from scipy.special import chdtrc, xlogy

    labels = Labels.read(rows.series["status"])
    known = ~labels.among([None])
    merged = np.unique([str(key) for key in labels.keys], return_inverse=True)[1][labels.codes]
    size = 2 * len(labels.keys)
    counts = np.bincount((2 * merged + no_time)[known], None if weight is None else weight[known], size).reshape(-1, 2)
    counts = counts[counts.any(axis=1)]
    if len(counts) < 2 or not counts.any(axis=0).all():
        return False
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    return bool(chdtrc(len(counts) - 1, max(2 * xlogy(counts, counts / expected).sum(), 0)) < 0.05)
