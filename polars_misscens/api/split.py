"""Make (start, time] rows from ordinary tables."""

import re
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import polars as pl

from ..core import Array, check_room
from ..errors import DataError, listing, no_such_column
from ..inputs.outcome.marking import with_censored_row
from ..inputs.request import Request
from ..inputs.rows.reading import check_times
from ..inputs.rows.splitting import Cuts, Pieces, overlaid, read_changes
from ..inputs.rows.subjects import link
from ..inputs.tables.conversion import from_days, gather_or_null
from ..inputs.tables.table import IntoColumn, Table
from ..inputs.tables.values import Origin, absent, query_times, times
from ..results.tables import IntoTimes
from .options import OutcomeOptions
from .signature import after_formula, entry_point

_MOST_CELLS = 2 * 10**8


@entry_point
def split(
    data: Any,
    time: IntoColumn,
    status: IntoColumn | None = None,
    observed: IntoColumn | bool | None = None,
    *,
    at: IntoTimes | None = None,
    changes: Any = None,
    **options: Unpack[OutcomeOptions],
) -> pl.DataFrame:
    """Cut follow-up into (start, time] rows, for covariates or effects that change with time.

    The table comes back in its own order, with a row for each piece. It gains `start`, and `period`: the number of
    the times `at` that have passed by then, from 0. The time is shortened, and all pieces but the last are marked as
    known and censored, in the outcome's own coding. Fit them with `Surv(..., entry=start, id=...)`.

    Parameters
    ----------
    at
        Times at which to cut everyone.
    changes
        A table with the `id`, a time under the outcome's name for it, and values that hold from then on. Until its
        first change a column has the data's own value, or else is null. A null leaves a value as it was, and changes
        from the end of follow-up on are ignored. It is an error if no change is left.
    id
        The subject. It is required.

    Returns
    -------
    DataFrame
        The table with a row for each piece, and the columns `start` and `period`.

    Examples
    --------
    >>> df = pl.DataFrame({"who": ["a"], "t": [10], "died": [1], "dose": [0]})
    >>> changes = pl.DataFrame({"who": ["a"], "t": [3], "dose": [20]})
    >>> df.misscens.split("t", "died", id="who", at=5, changes=changes).drop("who").rows()
    [(3, 0, 0, 0, 0), (5, 0, 20, 3, 0), (10, 1, 20, 5, 1)]
    """
    given = {"time": time, "status": status, "observed": observed, "at": at, **options}
    given, frame = after_formula(given, "id", "at"), Table(data).collect()
    request = Request.read(Table(frame), given)
    columns = _outcome_columns(frame, request)
    if given["at"] is None and changes is None:
        raise ValueError("Say where to cut: with the times `at`, a table of `changes`, or both.")
    start, end = _follow_up(columns)
    periods = Cuts.for_all(np.unique(query_times([] if given["at"] is None else given["at"], "at")), len(end))
    cuts, values = [periods], pl.DataFrame()
    if changes is not None:
        of_changes, values = read_changes(
            _changes(changes, columns, frame.columns), columns["id"], columns["time"].name
        )
        cuts.append(of_changes)
    again = _check_names(frame, columns, given["at"] is not None)
    pieces = Pieces.of(start, end, cuts)
    n, width = len(pieces.row), frame.width + values.width
    check_room(n * width, _MOST_CELLS, f"{n:,} pieces by {width:,} columns", "Keep only the columns that you need.")
    out, in_force = frame[pieces.row], pieces.in_force(cuts[-1])
    if changes is not None and (in_force < 0).all():
        name = columns["time"].name
        raise DataError(
            f"No change applies: each comes after its subject's follow-up has ended. {name!r} is "
            f"{cuts[-1].time.min():g} or more in `changes`, and {np.nanmax(end):g} at most in the data. Use one unit."
        )
    for column in values:
        new = gather_or_null(column, in_force)
        out = out.with_columns(overlaid(new, out[new.name]) if new.name in frame.columns else new)
    if not pieces.is_last.all():
        kept = np.where(pieces.is_last, pieces.row, len(end))
        out = out.with_columns(each.gather(kept) for each in with_censored_row(columns, request.coding))
    starts, ends = _like(columns["time"], pieces.start, pieces.end)
    period = pieces.in_force(periods) + 1
    out = out.with_columns(ends, start=starts)
    return out if again else out.with_columns(period=pl.Series(period, dtype=pl.Int64))


def _outcome_columns(frame: pl.DataFrame, request: Request) -> dict[str, pl.Series]:
    if request.by:
        raise ValueError("`split` keeps every column, and takes the outcome alone. Leave out the formula's right side.")
    if "id" not in request.roles:
        raise ValueError(
            '`split` needs `id`, the subject. If there is no such column, add one: `with_row_index("id")`.'
        )
    if computed := [role for role, each in request.roles.items() if not each.is_plain and role != "entry"]:
        raise ValueError(
            f"`split` writes into the outcome's columns, so `{computed[0]}` must be a column and not be computed. Add "
            "it to the table first, or name labels with `event=` and `censored=`."
        )
    if (entry := request.roles.get("entry")) is not None and entry.pending is not None:
        raise ValueError("For `split`, `entry` must be a column or an expression. Add it to the table first.")
    if not frame.height:
        raise DataError("The data have no rows.")
    columns = dict(Table(frame).fetch(request.roles, reduce=False).series)
    if (mask := absent(columns["id"])) is not None:
        Origin().refuse(mask, columns["id"], "is null", "Every row needs its subject.")
    return columns


def _follow_up(columns: Mapping[str, pl.Series]) -> tuple[Array, Array]:
    """The start and the end of each row.

    A row with a null in either comes back uncut, for the fit to drop and count.
    """
    origin = Origin()
    arrays = {role: times(columns[role], origin) for role in ("time", "entry") if role in columns}
    check_times(arrays, columns, origin)
    link(columns, arrays, origin)
    return arrays.get("entry", np.zeros(len(arrays["time"]))), arrays["time"]


def _changes(changes: Any, columns: Mapping[str, pl.Series], names: list[str]) -> pl.DataFrame:
    frame, keys = Table(changes).collect(), [columns["id"].name, columns["time"].name]
    for name in keys:
        if name not in frame.columns:
            needs = f"`changes` needs {listing(keys)}, under the names that the outcome has for them."
            raise DataError(f"{needs} {no_such_column(name, frame.columns)}")
    taken = {each.name for each in columns.values()} | {"start", "period"}
    if clash := [name for name in frame.columns if name in taken and name not in keys]:
        raise DataError(f"`changes` holds {listing(clash)}, which belongs to the outcome. Drop or rename it.")
    spellings = {_plain(name): name for name in names}
    if slips := {
        name: spellings[_plain(name)] for name in frame.columns if name not in names and _plain(name) in spellings
    }:
        raise DataError(
            f"`changes` has {listing(slips)} where the data have {listing(slips.values())}, which would never change. "
            f"Write `changes.rename({slips})`, or give it a name of its own."
        )
    blanks = [absent(column) for column in frame]
    frame = frame if any(each is None for each in blanks) else frame.filter(~np.logical_and.reduce(np.array(blanks)))
    if not frame.height:
        raise DataError("`changes` has no rows, so nothing would change. Leave it out.")
    return frame


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _check_names(frame: pl.DataFrame, columns: Mapping[str, pl.Series], has_periods: bool) -> bool:
    """Whether the table has been split before, and keeps its `period`."""
    again = "entry" in columns and columns["entry"].name == "start"
    if "start" in frame.columns and not again:
        raise DataError("`split` would overwrite the column 'start'. Rename it, or pass it as `entry` if it is that.")
    if "period" not in frame.columns:
        return False
    if not again or (has_periods and frame["period"].unique().to_list() != [0]):
        raise DataError("`split` would overwrite the column 'period'. Rename or drop it.")
    return not has_periods


def _like(time: pl.Series, *arrays: Array) -> list[pl.Series]:
    """Some times as columns of the outcome's own type, if that can hold them."""
    columns = [pl.Series(time.name, each, nan_to_null=True) for each in arrays]
    if isinstance(time.dtype, pl.Duration):
        return [
            from_days(each).cast(time.dtype if time.dtype.time_unit == "ns" else pl.Duration("us")) for each in columns
        ]
    whole = time.dtype.is_integer() and not any((each % 1 > 0).any() for each in arrays)
    return [each.cast(time.dtype) for each in columns] if whole else columns
