"""Levels of text that look alike. Those that differ only in spaces are merged, and other likenesses are refused."""

from collections.abc import Iterable

import polars as pl

from ...errors import DataError, listing, warn
from .values import NULL_TEXTS, distinct


def tidied(texts: pl.Series) -> pl.Series:
    """Text without outer spaces and invisible characters, and with one plain space for any others."""
    texts = texts.cast(pl.String).str.normalize("NFC").str.replace_all(r"\p{Cf}", "")
    return texts.str.replace_all(r"\s+", " ").str.strip_chars()


def with_merged_levels(column: pl.Series, *, check: bool) -> tuple[pl.Series, list[str]]:
    """The columns with such levels merged, and remarks for a summary. An Enum's levels are left as they are.

    With `check`, levels that still look alike are refused: "Aa" and "AA" may be two genotypes, or a slip.
    """
    if column.dtype not in (pl.String, pl.Categorical):
        return column, []
    texts = distinct(column).cast(pl.String).drop_nulls()
    texts = texts.filter(tidied(texts) != "")
    tidy = tidied(texts)
    stray, remarks = tidy.is_duplicated() & (tidy != texts), []
    if stray.any():
        old, new = texts.filter(stray), tidy.filter(stray)
        column = column.cast(pl.String).replace(old, new).cast(column.dtype)
        remarks.append(f"Merged in {column.name}, as they differ only in spaces: {_pairs(zip(old, new, strict=True))}.")
    if check:
        _check(column.name, tidy.unique().sort())
    return column, remarks


def _pairs(pairs: Iterable[tuple[str, str]]) -> str:
    shown = [f"{old!r} with {new!r}" for old, new in sorted(pairs)]
    return ", ".join(shown[:6]) + (f" and {len(shown) - 6:,} more" if len(shown) > 6 else "")


def _check(name: str, texts: pl.Series) -> None:
    folded, own = texts.str.normalize("NFKC").str.to_lowercase(), f"pl.col({name!r}).cast(pl.String)"
    if len(alike := texts.filter(folded.is_duplicated())):
        raise DataError(
            f"{name!r} has levels that differ only in case, or in characters that look alike: {listing(alike)}. To "
            f"merge them, write `df.with_columns({own}.str.normalize('NFKC').str.to_lowercase())`. To keep them apart, "
            f"write `df.with_columns({own}.cast(pl.Enum(df[{name!r}].cast(pl.String).drop_nulls().unique().sort())))`, "
            "or give `levels` to `C` in a formula."
        )
    if len(nulls := texts.filter(folded.is_in(NULL_TEXTS))):
        warn(
            f"{name!r} has the level {listing(nulls)}, which is kept as a level. If it means a missing value, "
            "read the file with `null_values=`; if it is meant, cast the column to an Enum."
        )
