"""Read a status or yes-or-no column as a few labels, whatever its type and spelling."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from ...core import THRESHOLDS, Array
from ..tables.values import NULL_TEXTS, Origin, is_text, levels

Label = str | int | float | bool
IntoLabels = Label | Iterable[Label]

_WORDS = {"true": "1", "yes": "1", "false": "0", "no": "0"}


def key_of(value: Any) -> str | None:
    """A label in a standard spelling, so that two spellings of it compare equal. None stands for null."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool | int):
        return str(int(value))
    if isinstance(value, float | Decimal):
        number = float(value)
        return None if math.isnan(number) else str(int(number)) if number.is_integer() else repr(number)
    if value is None:
        return None
    text = unicodedata.normalize("NFKC", str(value)).strip().casefold()
    if text in NULL_TEXTS:
        return None
    if re.fullmatch(r"[+-]?\d{1,15}(\.\d*)?", text):
        return key_of(float(text))
    return _WORDS.get(text, text)


def as_labels(value: IntoLabels | None, argument: str) -> tuple[Any, ...] | None:
    """One label or several, as a tuple."""
    if value is None:
        return None
    if isinstance(value, pl.Expr):
        raise TypeError(f"`{argument}` takes labels of the status, not an expression. Pass the expression as `status`.")
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def labels_in(column: pl.Series) -> list[Any]:
    """The labels that occur, sorted, and without the blank ones."""
    return [each for each in column.unique().sort().to_list() if key_of(each) is not None]


@dataclass(frozen=True)
class Labels:
    """A column as codes into its distinct values. Some of those may not occur."""

    codes: Array
    values: list[Any]
    keys: list[str | None]
    is_text: bool

    @classmethod
    def read(cls, series: pl.Series) -> "Labels":
        codes = _binary_codes(series)
        if codes is not None:
            flags: list[Any] = [False, True, None] if series.dtype == pl.Boolean else [0, 1, None]
            return cls(codes, flags, ["0", "1", None], False)
        codes, seen = levels(series, narrow=True)
        values = seen.to_list()
        return cls(codes, values, [key_of(value) for value in values], is_text(series.dtype))

    def among(self, keys: Iterable[str | None]) -> Array:
        """Which rows carry one of the keys."""
        wanted = set(keys)
        chosen = [code for code, key in enumerate(self.keys) if key in wanted]
        if len(chosen) == 1:
            return self.codes == chosen[0]
        if len(chosen) > THRESHOLDS.codes_for_comparisons:
            return np.isin(self.codes, chosen)
        mask = np.zeros(len(self.codes), dtype=bool)
        for code in chosen:
            mask |= self.codes == code
        return mask


def _binary_codes(series: pl.Series) -> Array | None:
    """The codes 0, 1, and 2 for null, if the column holds nothing else. This common case needs no hashing."""
    if series.dtype.is_float():
        values = series.to_numpy()
        codes = (values == 1).view(np.int8) + 2 * np.isnan(values).view(np.int8)
        return codes if np.count_nonzero(codes) + np.count_nonzero(values == 0) == len(codes) else None
    if series.dtype == pl.Boolean or (series.dtype.is_integer() and {series.min(), series.max()} <= {0, 1, None}):
        codes = series.cast(pl.Int8)
        if not series.null_count():
            return codes.to_numpy()
        # For a few rows, setting up a polars query costs more than a detour through floats.
        return (
            np.fmin(codes.to_numpy(), 2).astype(np.int8)
            if len(codes) < THRESHOLDS.rows_for_fast_levels
            else codes.fill_null(2).to_numpy()
        )
    return None


def yes_or_no(series: pl.Series, origin: Origin, argument: str) -> tuple[Array, Array]:
    """Which rows say yes, and which are null."""
    labels = Labels.read(series)
    strays = set(labels.keys) - {"0", "1", None}
    if strays:
        test = f'`pl.col("{series.name}") == ...`'
        fix = f"`{argument}` takes 0 and 1, true and false, or yes and no, or a test such as {test}."
        origin.refuse(labels.among(strays), series, "is neither yes nor no", fix)
    return labels.among(["1"]), labels.among([None])
