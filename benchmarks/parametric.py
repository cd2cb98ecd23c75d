"""Parametric regressions with a third of the outcomes unknown, against lifelines on the complete data."""

import warnings
from collections.abc import Iterator
from typing import Any

import polars as pl

import polars_misscens as mc

from .measure import FIVE, data, duration, in_fresh_process, megabytes, peak_bytes, seconds

# The family, the number of covariates, and whether only the dead are unknown.
JOBS = [("weibull", 2, False), ("weibull", 2, True), ("weibull", 5, False), ("weibull", 5, True), ("spline", 2, True)]


def _ours(df: pl.DataFrame, family: Any, p: int, only_dead: bool) -> mc.ParametricResults:
    outcome = "X, cause, event=1, censored=0" if only_dead else "X, delta, xi"
    return mc.parametric(df, f"Surv({outcome}) ~ {' + '.join(FIVE[:p])}", family)


def _beside_peer(family: str, p: int, only_dead: bool, n: int) -> list[str]:
    import lifelines

    warnings.simplefilter("ignore")
    df = data(n, only_dead=only_dead)
    whole = df.select("X", *FIVE[:p], s=pl.col("cause_full") == 1 if only_dead else pl.col("delta_full")).to_pandas()
    peer = lifelines.WeibullAFTFitter()
    if family == "spline":
        peer = lifelines.CoxPHFitter(baseline_estimation_method="spline", n_baseline_knots=4)
    ours, theirs = seconds(lambda: _ours(df, family, p, only_dead), lambda: peer.fit(whole, "X", "s"))
    return [duration(ours), duration(theirs), f"{theirs / ours:.1f}"]


def _alone(family: str, p: int, only_dead: bool, n: int) -> tuple[float, float]:
    df = data(n, only_dead=only_dead)
    [time] = seconds(lambda: _ours(df, family, p, only_dead))
    return time, peak_bytes(lambda: _ours(df, family, p, only_dead))


def rows(scale: float) -> Iterator[list[str]]:
    n = max(round(100_000 * scale), 1000)
    yield [
        "family",
        "covariates",
        "unknown",
        "ours",
        "lifelines",
        "times as fast",
        "memory",
        "ten times the rows: time",
        "memory",
    ]
    for family, p, only_dead in JOBS:
        small, large = (in_fresh_process(_alone, family, p, only_dead, each) for each in (n, 10 * n))
        growth = (f"{more / (less or 1):.1f}" for less, more in zip(small, large, strict=True))
        beside = in_fresh_process(_beside_peer, family, p, only_dead, n)
        yield [family, str(p), "some of the dead" if only_dead else "any", *beside, megabytes(small[1]), *growth]
