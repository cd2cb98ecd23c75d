"""The regressions on a million rows: the memory of a fit, and what standardising costs beside it."""

import warnings
from collections.abc import Iterator

import numpy as np
import polars as pl

import polars_misscens as mc

from .measure import FIVE, duration, in_fresh_process, megabytes, peak_bytes, seconds

EVENT = "Surv(X, cause, event=1, censored=0)"
OUTCOMES = {
    "cause_specific_cox": "Surv(X, cause, censored=0)",
    "fine_gray": EVENT,
    "cox": EVENT,
    "additive_hazards": EVENT,
}


def _cost(name: str, cov_type: str, n: int) -> list[str]:
    warnings.simplefilter("ignore", mc.MisscensWarning)
    noise = dict(zip(FIVE[2:], np.random.default_rng(1).standard_normal((3, n)), strict=True))
    df = mc.simulate(n, seed=0, competing=True).select("X", "cause", z0=pl.col("sex") == "M", z1="age", **noise)

    def fit(data: pl.DataFrame = df) -> mc.CoxResults:
        return getattr(mc, name)(data, f"{OUTCOMES[name]} ~ {' + '.join(FIVE)}", cov_type=cov_type)

    times = np.quantile(df["X"], np.linspace(0.05, 0.9, 10))
    fit(df.head(2000)).standardize("z0").at(times)  # imports are not timed
    memory = peak_bytes(fit)
    alone, both = seconds(fit, lambda: fit().standardize("z0").at(times), repeats=2)
    return [f"`{name}`", cov_type, duration(alone), megabytes(memory), f"{both / alone - 1:.1f}"]


def rows(scale: float) -> Iterator[list[str]]:
    n = round(1_000_000 * scale)
    yield [
        f"{n:,} rows, five covariates",
        "standard errors",
        "one fit",
        "its memory",
        "standardising at ten times, in fits",
    ]
    yield from (in_fresh_process(_cost, name, each, n) for name in OUTCOMES for each in ("plugin", "robust"))
