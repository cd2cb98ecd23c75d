"""The polars tables that results return, and the times that they are asked for."""

from collections.abc import Callable, Iterable, Mapping
from datetime import timedelta
from numbers import Real
from typing import Literal

import numpy as np
import polars as pl

from ..core import CELLS_AT_ONCE, Array, blocks, check_room, ratio
from ..errors import DataError
from ..inference.intervals import standard_error
from ..inputs.values import label_of, query_time, query_times

IntoTimes = float | timedelta | Iterable[float] | Iterable[timedelta]

_MOST_CELLS = 10**8
_ROOM = {"in blocks": _MOST_CELLS, "whole": 5 * 10**7, "by pooling": 2 * 10**7}  # by how the table is made


def table(
    columns: Mapping[str, Array | pl.Series], keys: pl.DataFrame | None = None, rows: Array | None = None
) -> pl.DataFrame:
    """The columns, with NaN as null, after the given rows of the keys. A key gives way to a column of its name."""
    series = [pl.Series(name, values, nan_to_null=True) for name, values in columns.items()]
    leading = []
    if keys is not None and keys.width:
        taken = {*columns, *keys.columns}
        for key in keys:
            name = key.name
            if name in columns:
                while name in taken:
                    name = f"by_{name}"
                taken.add(name)
            leading.append((key if rows is None else key.gather(rows)).alias(name))
    return pl.DataFrame([*leading, *series])


def counted(values: Array) -> pl.Series:
    """Numbers of subjects, as integers. NaN is null."""
    return pl.Series(np.rint(values) if values.dtype.kind == "f" else values, nan_to_null=True).cast(pl.Int64)


def mean_numbers(hazard: Array, variance: Array, critical: float) -> dict[str, Array]:
    """The cumulative hazard as a mean number of events, with limits on the log scale."""
    std_err = np.sqrt(variance)
    factor = np.exp((critical * ratio(std_err, np.abs(hazard))).clip(max=700))
    lower, upper = np.where(
        hazard > 0, [hazard / factor, hazard * factor], hazard + np.outer([-critical, critical], std_err)
    )
    return {"cumhaz": hazard, "cumhaz_std_err": std_err, "cumhaz_lower": lower, "cumhaz_upper": upper}


def sorted_times(times: object, name: str = "times") -> Array:
    return np.sort(query_times(times, name))


def crossed(n_groups: int, values: Array) -> tuple[Array, Array]:
    """Every group with every value."""
    return np.repeat(np.arange(n_groups), len(values)), np.tile(values, n_groups)


def check_cells(n_curves: int, n_times: int, made: Literal["in blocks", "whole", "by pooling"] = "whole") -> None:
    cells, what = n_curves * n_times, f"{n_curves:,} rows at {n_times:,} times"
    fix = "Ask for fewer times, or for a part of the rows at once."
    if cells > _MOST_CELLS:
        raise DataError(f"{what} are {cells:,} cells, and the limit is {_MOST_CELLS:,}. {fix}")
    check_room(cells, _ROOM[made], what, fix)


def query_range(start: object, stop: object, tolerance: float) -> tuple[float | None, float | None]:
    """The ends of a band, widened by rounding."""
    first = None if start is None else query_time(start, "start") * (1 - tolerance)
    last = None if stop is None else query_time(stop, "stop") * (1 + tolerance)
    if first is not None and last is not None and first > last:
        raise ValueError(f"`start` ({start}) must not be after `stop` ({stop}).")
    return first, last


def time_or_tau(at: object, tau: object) -> tuple[float, bool]:
    """The time, and whether it is the end of an area."""
    if (at is None) == (tau is None):
        raise ValueError("Give either `at`, to compare at one time, or `tau`, to compare the areas up to it.")
    return (query_time(at, "at"), False) if tau is None else (query_tau(tau), True)


def query_tau(tau: object) -> float:
    if (value := query_time(tau, "tau")) == np.inf:
        raise ValueError("`tau` must be finite.")
    return value


def survival_columns(values: Array) -> dict[str, Array]:
    """`values` holds S, Var log S and the limits."""
    survival, log_variance, lower, upper = values.reshape(4, -1)
    columns = {"survival": survival, "std_err": standard_error(survival, log_variance), "lower": lower, "upper": upper}
    return {name: each.copy() for name, each in columns.items()}  # a view would keep the variances too


def prediction_table(n_rows: int, times: Array, values_of: Callable[[slice], Array]) -> pl.DataFrame:
    """Every row at every time. It is made a block of rows at once, and the blocks share their column of times."""
    size, parts = min(max(CELLS_AT_ONCE // max(len(times), 1), 1), n_rows), []
    time = pl.Series(np.tile(times, size))
    for rows in blocks(n_rows, size):
        row = np.repeat(np.arange(rows.start, rows.stop), len(times))
        parts.append(table({"row": row, "time": time[: len(row)], **survival_columns(values_of(rows))}))
    return pl.concat(parts, rechunk=False)


def profile_keys(profile: object, used: pl.DataFrame) -> tuple[pl.DataFrame, tuple[str, ...]]:
    """The columns that tell profiles' curves apart, and for a single profile a line for the summary instead."""
    if isinstance(profile, Mapping) and used.height == 1:
        return pl.DataFrame(), (f"Profile: {label_of(used, 0)}.",)
    covariates = table({"row": np.arange(used.height)}, used)
    return covariates.select("row", pl.nth(range(used.width))), ()


def query_shares(q: object) -> Array:
    shares = list(q) if isinstance(q, Iterable) and not isinstance(q, str) else [q]
    if not shares or not all(isinstance(each, Real) and 0 < float(each) <= 1 for each in shares):
        raise ValueError(f"`q` must be above 0 and at most 1, as 0.5 is for the median, not {q!r}.")
    return np.sort(np.array(shares, dtype=float))
