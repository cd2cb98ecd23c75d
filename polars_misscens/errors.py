"""The one error and the one warning that the library raises about data."""

import sys
import warnings
from collections.abc import Iterable, Sequence
from types import FrameType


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


def check_choice(name: str, value: object, valid: Sequence[object]) -> None:
    """Refuse an option value that is not one of `valid`, and list those."""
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
