"""Fits to a Parquet file with times in days: scanned lazily, and read whole."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import polars_misscens as mc

from .measure import duration, in_fresh_process, megabytes, resident


def _write(folder: str, n: int) -> None:
    for part in range(10):
        df = mc.simulate(n // 10, seed=part)
        df = df.with_columns((pl.col("X") * 365).ceil().cast(pl.Int32), stage=(pl.col("age") // 10).cast(pl.Int8))
        df.write_parquet(Path(folder, f"{part}.parquet"))


def _fit(folder: str, name: str, right: str, lazy: bool) -> tuple[Any, float, float]:
    start, scan = time.perf_counter(), pl.scan_parquet(Path(folder, "*.parquet"))
    table = getattr(mc, name)(scan if lazy else scan.collect(), f"Surv(X, delta, xi) ~ {right}").to_polars()
    numbers = table.select(pl.selectors.by_name("survival", "estimate", "std_err", require_all=False)).to_numpy()
    return numbers, time.perf_counter() - start, resident("VmHWM")


def rows(scale: float) -> Iterator[list[str]]:
    n = round(5e7 * scale)
    yield [
        f"call, on {n:,} rows",
        "scanned",
        "whole process",
        "read whole",
        "whole process",
        "largest relative difference",
    ]
    with tempfile.TemporaryDirectory() as folder:
        in_fresh_process(_write, folder, n)
        for name, right in (("km_mar", "1"), ("additive_hazards", "sex + C(stage)")):
            lazy, eager = (in_fresh_process(_fit, folder, name, right, each) for each in (True, False))
            costs = [text for _, taken, peak in (lazy, eager) for text in (duration(taken), megabytes(peak))]
            yield [f"`{name}`, `~ {right}`", *costs, f"{np.nanmax(np.abs(lazy[0] / eager[0] - 1)):.0e}"]
