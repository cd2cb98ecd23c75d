"""Net survival of patients who are followed for up to 15 years, beside R's relsurv if that is installed."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import polars_misscens as mc
from validation.registry import cohort, life_table, rates

from .measure import duration, in_fresh_process, megabytes, peak_bytes, seconds

JOBS: dict[str, dict[str, Any]] = {
    "one curve": {},
    "by sex, standardised by age": {"by": "sex", "age_weights": "ICSS1"},
    "one curve, robust": {"cov_type": "robust"},
}
_RELSURV = """
suppressMessages(library(relsurv)); setwd(commandArgs(TRUE)[1]); d <- read.csv("cohort.csv"); r <- read.csv("rates.csv")
of <- function(own) exp(-unclass(xtabs(rate ~ age + year, subset(r, sex == own))))
table <- transrate(of("M"), of("F"), yearlim = range(r$year), int.length = 1)
d <- transform(d, sex = ifelse(sex == "M", "male", "female"), year = .Date((diagnosed - 1970) * 365.25))
cat(system.time(rs.surv(Surv(round(years * 365.25), dead) ~ 1, d, table, method = "pohar-perme",
                        rmap = list(age = age * 365.25)))[["elapsed"]])
"""


def _patients(n: int) -> pl.DataFrame:
    """Times are in whole days, as a registry has them."""
    df = cohort(np.random.default_rng(0), n).select("age", "diagnosed", "sex", "years", pl.col("dead").cast(int))
    return df.with_columns((pl.col("years") * 365.25).ceil() / 365.25)


def _ours(job: str, n: int) -> tuple[float, float]:
    df, table = _patients(n), life_table()

    def fit() -> pl.DataFrame:
        return mc.relative_survival(df, "years", "dead", table, **JOBS[job]).at([1, 5, 10])

    return *seconds(fit, repeats=2), peak_bytes(fit)  # type: ignore[return-value]


def _relsurv(n: int) -> float:
    if not shutil.which("Rscript") or subprocess.call(["Rscript", "-e", "library(relsurv)"], stderr=subprocess.DEVNULL):
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        _patients(n).write_csv(Path(folder, "cohort.csv"))
        rates().write_csv(Path(folder, "rates.csv"))
        return float(subprocess.check_output(["Rscript", "-e", _RELSURV, folder], text=True))


def rows(scale: float) -> Iterator[list[str]]:
    n = max(round(100_000 * scale), 2000)
    yield ["job", f"{n:,} patients", "relsurv", "times as fast", f"{10 * n:,} patients", "times as long", "its memory"]
    for job in JOBS:
        (small, _), (large, memory) = (in_fresh_process(_ours, job, each) for each in (n, 10 * n))
        theirs = np.nan if JOBS[job] else _relsurv(n)
        beside = ["", ""] if np.isnan(theirs) else [duration(theirs), f"{theirs / small:.0f}"]
        yield [job, duration(small), *beside, duration(large), f"{large / small:.1f}", megabytes(memory)]
