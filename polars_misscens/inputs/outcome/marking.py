"""Write "known, and did not fail" in the user's own coding, for the pieces that `split` makes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from ...core import tally
from ...errors import DataError, listing
from ..tables.values import Origin, is_text
from .coding import Coding
from .labels import Labels, key_of, yes_or_no


def with_censored_row(columns: Mapping[str, pl.Series], coding: Coding) -> list[pl.Series]:
    """The status and its flags, each with one more row: that of a known outcome without a failure."""
    status = columns["status"]
    label = coding.censored[0] if coding.censored else _no_failure(columns, coding)
    flags = [_with_label(columns[role], value) for role, value in (("observed", 1), ("failed", 0)) if role in columns]
    marked = [_with_label(status, label), *flags]
    return list({each.name: each for each in reversed(marked)}.values())  # one column may play two parts


def _no_failure(columns: Mapping[str, pl.Series], coding: Coding) -> Any:
    """The label that means no failure, where `censored` does not name one."""
    flags = {role: yes_or_no(columns[role], Origin(), role) for role in ("observed", "failed") if role in columns}
    labels = Labels.read(status := columns["status"])
    rows = np.logical_or(*flags["observed"]) if "observed" in flags else np.ones(len(status), dtype=bool)
    if "failed" in flags:  # the commonest among those who did not fail
        living = tally(labels.codes[rows & ~np.logical_or(*flags["failed"])], len(labels.keys))
        return labels.values[int(living.argmax())] if living.any() else None
    seen = {labels.keys[code]: labels.values[code] for code in np.unique(labels.codes[rows])}
    taken = {None} | (coding.keys("event") or {"1"}) | coding.keys("unknown")
    others = [value for key, value in seen.items() if key not in taken]
    if "0" not in taken and ("0" in seen or not (others or (labels.is_text and coding.event))):
        return 0
    if len(others) != 1 or not coding.event:
        raise DataError(
            f"{status.name!r} holds {listing(seen.values())}. Name the label for no failure with `censored=`."
        )
    return others[0]


def _with_label(column: pl.Series, label: Any) -> pl.Series:
    """The column with one more row that holds the label, spelt as the column has it."""
    labels = Labels.read(column)
    if label is None:
        return column.extend_constant(None, 1)
    if (rows := labels.among([key_of(label)])).any():
        return column.gather(np.append(np.arange(len(column)), rows.argmax()))
    if not is_text(column.dtype):
        if not (key := key_of(label) or "").lstrip("-").replace(".", "").isdigit():
            raise DataError(f"`censored={label!r}` occurs nowhere in {column.name!r}, which holds numbers.")
        return pl.concat([column, pl.Series([float(key)]).cast(column.dtype)])
    if isinstance(label, str) and key_of(label) not in ("0", "1"):
        raise DataError(
            f"`censored={label!r}` occurs nowhere in {column.name!r}. Its labels are {listing(labels.values)}."
        )
    return column.cast(pl.String).extend_constant(str(label), 1)
