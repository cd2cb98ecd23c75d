"""Fill in missing times."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import polars as pl

from ..core import Array, segments
from ..errors import check_choice, warn
from ..inputs.dataset import Dataset, load
from ..inputs.request import IntoColumns, Request
from ..inputs.tables.conversion import from_days
from ..inputs.tables.table import Column, IntoColumn, Table
from ..inputs.tables.values import Origin, times
from ..missingness.imputation.times import TimeImputation, draw_properly, mean_time, with_infinite_times
from .call import name_groups, read_request
from .options import OutcomeAndRowOptions
from .settings import read_seed
from .signature import entry_point


@entry_point
def impute_times(
    data: Any,
    time: IntoColumn,
    status: IntoColumn | None = None,
    observed: IntoColumn | bool | None = None,
    *,
    by: IntoColumns | None = None,
    auxiliary: IntoColumns | None = None,
    impute: TimeImputation = "hot_deck",
    **options: Unpack[OutcomeAndRowOptions],
) -> pl.DataFrame:
    """Return the whole table, in its own order, with the missing times filled in.

    Under `"resample"` a status that is missing with the time is filled from the same donor, and under `"mean"` from a
    random row. The hot deck leaves it unknown, and draws the time from the other rows of unknown status.

    A row that a fit would drop, as for a null group, comes back as it was. A fit to one filled table treats the
    times as known, so its standard errors are too small. Fill with several values of `seed` and `pool` the fits, or
    leave the times null, which every estimator allows for.

    Parameters
    ----------
    by
        Donors come from a row's own group.
    auxiliary
        The hot deck draws the times that these columns make likely. Name here or in `by` every covariate of the later
        analysis, whose effect is otherwise diluted.
    impute
        `"hot_deck"` draws from the known times of the same status, `"resample"` from all known times, and `"mean"`
        takes their mean. Weights set a donor's probability; a weighted row is filled once, for all its copies.

    Returns
    -------
    DataFrame
        The table, with the same rows and columns.

    References
    ----------
    Efromovich, S. and Fuksman, L. (2024). Study of imputation procedures for nonparametric density estimation based on
    missing censored lifetimes. Computational Statistics & Data Analysis 198, 107994.

    Examples
    --------
    >>> df = pl.DataFrame({"t": [2, None, 5, None], "died": [1, 1, 0, 0]})
    >>> df.misscens.impute_times("t", "died")["t"].to_list()
    [2, 2, 5, 5]
    """
    check_choice("impute", impute, TimeImputation)
    if auxiliary is not None and impute != "hot_deck":
        raise ValueError('`auxiliary` needs `impute="hot_deck"`.')
    seed, frame = read_seed(options.get("seed", 0)), Table(data).collect()
    given = {"time": time, "status": status, "observed": observed, "by": by, "auxiliary": auxiliary}
    request = read_request(Table(frame), {**given, **options})
    request = replace(request, keep_null_times=True, keep_rows=True, missing=request.missing or "drop")
    time_from, status_from, means = _donors(load(Table(frame), request), impute, seed, frame.height)
    filled = _filled(frame, request.roles["time"], time_from)
    if not np.isnan(means).all():
        filled = _with_means(filled, means)
    moved = (status_from != np.arange(frame.height)).any()
    return frame.with_columns(filled, *(_outcomes(frame, request, status_from) if moved else ()))


def _donors(dataset: Dataset, impute: str, seed: int, n: int) -> tuple[Array, Array, Array]:
    """For each row of the table: the row that gives its time, the row that gives its status, and a mean or NaN."""
    assert dataset.places is not None
    sample, place = dataset.sample, dataset.places.row
    time_from, status_from, means, barren = np.arange(n), np.arange(n), np.full(n, np.nan), []
    for index, rows in enumerate(segments(sample.bounds)):
        group, order = with_infinite_times(sample.take(rows))
        own, needy = place[rows][order], np.flatnonzero(group.time == np.inf)
        if len(needy) == len(group):
            barren.append(index)
        elif len(needy):
            donors, status_donors = draw_properly(group, needy, impute, seed)
            status_from[own[needy]] = own[status_donors]
            if impute == "mean":
                means[own[needy]] = mean_time(group)
            else:
                time_from[own[needy]] = own[donors]
    if barren:
        warn(f"No time is known for {name_groups(dataset.description, barren)}, so the times there stay null.")
    return time_from, status_from, means


def _filled(frame: pl.DataFrame, column: Column, rows: Array) -> pl.Series:
    if not column.is_plain and column.name in frame.columns:
        raise ValueError(f"The filled values would overwrite {column.name!r}. Rename the expression with `.alias()`.")
    if (term := column.pending) is not None:
        return term.column(term.learn(frame.to_dict(), frame.height)[0], column.name).series.gather(rows)
    return frame.select(column.expr).to_series().gather(rows).alias(column.name)


def _outcomes(frame: pl.DataFrame, request: Request, rows: Array) -> list[pl.Series]:
    """The columns behind the outcome, with the donors' values. A `failed` that is known stays."""
    roles, time = request.roles, set(request.roles["time"].roots)
    names = {name for role in ("status", "observed") if role in roles for name in roles[role].roots} - time
    others = set(roles["failed"].roots) - names - time if "failed" in roles else set()
    donated = {name: frame[name].gather(rows) for name in sorted(names | others)}
    return [each if name in names else frame[name].fill_null(each) for name, each in donated.items()]


def _with_means(time: pl.Series, means: Array) -> pl.Series:
    """The times with the means filled in. The column becomes a float, unless it is one or a Duration."""
    given = pl.Series(time.name, means, nan_to_null=True)
    if isinstance(time.dtype, pl.Duration):
        return from_days(given).cast(time.dtype).fill_null(time)
    if time.dtype.is_float():
        return given.cast(time.dtype).fill_null(time)
    return given.fill_null(pl.Series(times(time, Origin()), nan_to_null=True))
