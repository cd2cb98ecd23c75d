"""What the weights for missing times and for censoring cost, against the same fit without them."""

import warnings
from collections.abc import Iterator
from typing import Any

import polars as pl

import polars_misscens as mc

from .measure import duration, in_fresh_process, seconds

EVENT = "Surv(X, cause, event=1, censored=0)"
_UNDATED: tuple[dict[str, Any], ...] = ({}, {"missing": "drop"})
# The function, the right side, the rows, one in how many has no time, and the options with and without the weights.
JOBS: dict[str, tuple[str, str, int, int | None, tuple[dict[str, Any], ...]]] = {
    "one in 200 times missing, a curve": ("km_mar", "1", 10_000, 200, _UNDATED),
    "one in 200 times missing, Cox": ("cox", "sex + age", 10_000, 200, _UNDATED),
    "one in five times missing, Cox": ("cox", "sex + age", 100_000, 5, _UNDATED),
    "the test of the censoring in `fine_gray`": ("fine_gray", "sex + age", 1_000_000, None, ({}, {"censoring_by": []})),
    "a curve with `censoring_by`": (
        "km_mar",
        "1",
        100_000,
        None,
        ({"censoring_by": ["sex", "age"]}, {"auxiliary": ["sex", "age"]}),
    ),
}


def _cost(job: str, scale: float) -> list[str]:
    warnings.simplefilter("ignore", mc.MisscensWarning)
    name, right, n, every, options = JOBS[job]
    df = mc.simulate(max(round(n * scale), 1000), seed=0, competing=True)
    df = df if every is None else df.with_columns(pl.when(pl.int_range(pl.len()) % every > 0).then("X"))
    fits = [lambda each=each: getattr(mc, name)(df, f"{EVENT} ~ {right}", **each) for each in options]
    weighted, plain = seconds(*fits, repeats=5)
    return [job, f"{df.height:,}", duration(weighted), f"{weighted / plain:.2f}"]


def rows(scale: float) -> Iterator[list[str]]:
    yield ["weights for", "rows", "one fit", "against none"]
    yield from (in_fresh_process(_cost, job, scale) for job in JOBS)
