"""The polars tables that results return, and the times that they are asked for."""

from collections.abc import Callable, Iterable
from datetime import timedelta
from numbers import Real

import numpy as np
import polars as pl

from ..core import CELLS_AT_ONCE, Array, blocks, ratio, table
from ..inference.intervals import deviates, survival_columns
from ..inputs.tables.values import query_time, query_times

IntoTimes = float | timedelta | Iterable[float] | Iterable[timedelta]


def mean_numbers(hazard: Array, variance: Array, critical: Array | float) -> dict[str, Array]:
    """The cumulative hazard as a mean number of events, with confidence limits on the log scale."""
    std_err = np.sqrt(variance)
    factor = np.exp((critical * ratio(std_err, np.abs(hazard))).clip(max=700))
    lower, upper = np.where(
        hazard > 0, [hazard / factor, hazard * factor], hazard + np.outer([-1, 1], critical * std_err)
    )
    return {"cumhaz": hazard, "cumhaz_std_err": std_err, "cumhaz_lower": lower, "cumhaz_upper": upper}


def sorted_times(times: object, name: str = "times") -> Array:
    return np.sort(query_times(times, name))


def query_range(start: object, stop: object, tolerance: float) -> tuple[float | None, float | None]:
    """The ends of a band, widened by rounding."""
    first = None if start is None else query_time(start, "start") * (1 - tolerance)
    last = None if stop is None else query_time(stop, "stop") * (1 + tolerance)
    if first is not None and last is not None and first > last:
        raise ValueError(f"`start` ({start}) must not be after `stop` ({stop}).")
    return first, last


def time_or_tau(at: object, tau: object, *, has_mean: bool = False) -> tuple[float, bool]:
    """The time, and whether it is the end of an area."""
    if (at is None) == (tau is None):
        raise ValueError("Give either `at`, to compare at one time, or `tau`, to compare the areas up to it.")
    return (query_time(at, "at"), False) if tau is None else (query_tau(tau, has_mean=has_mean), True)


def query_tau(tau: object, *, has_mean: bool = False) -> float:
    if (value := query_time(tau, "tau")) == np.inf and not has_mean:
        raise ValueError("`tau` must be finite. Only the survival curves of `parametric` have a mean.")
    return value


def prediction_table(times: Array, n_rows: int, values_of: Callable[[slice], Array]) -> pl.DataFrame:
    """The table of every row at every time. It is made in blocks of rows, which share their column of times."""
    size, parts = min(max(CELLS_AT_ONCE // max(len(times), 1), 1), n_rows), []
    time = pl.Series(np.tile(times, size))
    for rows in blocks(n_rows, size):
        row = np.repeat(np.arange(rows.start, rows.stop), len(times))
        parts.append(table({"row": row, "time": time[: len(row)], **survival_columns(values_of(rows))}))
    return pl.concat(parts, rechunk=False)


def query_shares(q: object) -> Array:
    shares = list(q) if isinstance(q, Iterable) and not isinstance(q, str) else [q]
    if not shares or not all(isinstance(each, Real) and 0 < float(each) <= 1 for each in shares):
        raise ValueError(f"`q` must be above 0 and at most 1, as 0.5 is for the median, not {q!r}.")
    return np.sort(np.array(shares, dtype=float))


def deviates_of(tests: pl.DataFrame) -> Array:
    """The normal deviates of a table of tests, which may have come from t."""
    return deviates(tests["z"].to_numpy(), tests["p_value"].to_numpy())


def read_margin(margin: object, *, is_ratio: bool) -> float:
    """The value that a test is against, which for a ratio is its logarithm."""
    if margin is None:
        return 0.0
    if (
        isinstance(margin, bool)
        or not isinstance(margin, Real)
        or not (0 if is_ratio else -np.inf) < float(margin) < np.inf
    ):
        raise ValueError(
            f"`margin` must be a finite {'ratio, and so above 0' if is_ratio else 'number'}, not {margin!r}."
        )
    return float(np.log(float(margin))) if is_ratio else float(margin)
