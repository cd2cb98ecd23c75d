"""The one error and the one warning that the library raises about data, and helpers for the text of messages."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any, get_args

REPEATS = (
    "Follow-up goes on after a failure, so survival and incidence are no probabilities, and are null. The `cumhaz` of "
    "`km_mar`, `cox` and `additive_hazards` is the mean number of events. For the time to the first failure, keep each "
    "subject's rows up to that one."
)
NO_INTERVALS = "`after` says that a failure happened within an interval, and only `parametric` can fit that."


class DataError(ValueError):
    """The data cannot give the answer that was asked for. The message says why, and what to do."""


class MisscensWarning(UserWarning):
    """The fit ran, but something about the data should be known before its numbers are used."""


def warn(message: str) -> None:
    """Warn at the user's own line, however deep the call."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_back is not None:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in ("polars_misscens", "polars", "functools", "contextlib"):
            break
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MisscensWarning, stacklevel=level)


def check_choice(name: str, value: object, valid: Any) -> None:
    """Refuse a value that is not among the `valid` ones, which are a sequence or a `Literal`, and list those."""
    valid = get_args(valid) or valid
    if not any(type(value) is type(each) or isinstance(value, str) for each in valid) or value not in valid:
        raise ValueError(f"{name}={value!r} is not valid. Choose from {listing(valid, most=20)}.")


def listing(values: Iterable[object], most: int = 12) -> str:
    """Quote the first few values for a message."""
    items = list(values)
    shown = ", ".join(repr(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def plural(count: float, noun: str) -> str:
    """Write "1 row" or "1,200 rows"."""
    return f"{round(count):,} {noun}{'' if round(count) == 1 else 's'}"


def no_such_column(name: str, names: list[str]) -> DataError:
    """Name the nearest columns, and the ways in which a file is commonly misread."""
    folded = {each.strip().casefold(): each for each in names}
    near = [folded[each] for each in difflib.get_close_matches(name.strip().casefold(), folded, cutoff=0.5)]
    message = f"There is no column {name!r}. "
    message += f"The nearest names are {listing(near)}." if near else f"The columns are {listing(names)}."
    separator = next((mark for mark in ";\t|" for each in names if mark in each and name in each), None)
    if separator is not None:
        message += f" The header was not split: read the file with `separator={separator!r}`."
    elif any("\x00" in each or "\ufffd" in each for each in names):
        message += " The header is garbled: read the file with its own `encoding`, such as 'utf-16' or 'cp1252'."
    elif not near and (len(names) == 1 or any(each[:1] in "#" or "_duplicated_" in each for each in names)):
        message += " If the file has lines above its header, read it with `skip_rows` or `comment_prefix`."
    return DataError(message)


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


def number(value: object) -> str:
    """Four significant digits, whatever the size. A null is a dash."""
    if value is None or value != value:
        return "-"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if isinstance(value, int) or (value.is_integer() and abs(value) < 1e9):
        return f"{value:,.0f}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:#.4g}"
