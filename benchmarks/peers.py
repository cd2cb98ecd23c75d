"""Our fits with unknown outcomes, beside the peers' on the complete data. Both give estimates and standard errors."""

import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import polars_misscens as mc

from .measure import FIVE, Timed, data, duration, in_fresh_process, megabytes, peak_bytes, seconds

Call = Callable[[], object]
RIGHT = " + ".join(FIVE)
_R = "R's bare `coxph.fit`"

_BARE_COX = """
x <- matrix(readBin(commandArgs(TRUE)[1], "double", 1e9), ncol = 7)
y <- survival::Surv(x[, 1], x[, 2]); z <- x[, 3:7]
control <- survival::coxph.control()
fit <- function() survival::coxph.fit(z, y, NULL, NULL, NULL, control, NULL, "efron", NULL, resid = FALSE)
cat(min(replicate(2, system.time(fit())[["elapsed"]])))
"""


def _outcome(df: pl.DataFrame) -> str:
    return "Surv(X, cause, event=1, censored=0)" if "cause" in df else "Surv(X, delta, xi)"


def curve(df: pl.DataFrame) -> tuple[Call, Call]:
    from statsmodels.duration.survfunc import SurvfuncRight

    time, status = df["X"].to_numpy(), df["delta_full"].to_numpy()
    return lambda: mc.km_mar(df, _outcome(df)), lambda: SurvfuncRight(time, status)


def curve_table(df: pl.DataFrame) -> tuple[Call, Call]:
    return lambda: mc.km_mar(df, _outcome(df)).to_polars(), curve(df)[1]


def groups(df: pl.DataFrame) -> tuple[Call, Call]:
    from statsmodels.duration.survfunc import SurvfuncRight

    def loop() -> list[object]:
        parts = df.select("g", "X", "delta_full").partition_by("g")
        return [SurvfuncRight(each["X"].to_numpy(), each["delta_full"].to_numpy()) for each in parts]

    return lambda: mc.km_mar(df, _outcome(df), by="g"), loop


def aggregated(df: pl.DataFrame) -> tuple[Call, Call]:
    time: Any = pl.col("X")
    at = time.misscens.survival_at
    value = at(1, "cause", event=1, censored=0) if "cause" in df else at(1, "delta", "xi")
    return lambda: df.group_by("g").agg(value), groups(df)[1]


def _additive(df: pl.DataFrame, right: str, columns: list[str]) -> tuple[Call, Call]:
    import surpyval

    time, design, censored = df["X"].to_numpy(), df.select(columns).to_numpy(), 1 - df["delta_full"].to_numpy()
    return lambda: mc.additive_hazards(df, f"{_outcome(df)} ~ {right}"), lambda: surpyval.AdditiveHazards.fit(
        time, design, censored
    )


def additive_two(df: pl.DataFrame) -> tuple[Call, Call]:
    return _additive(df, "sex + age", FIVE[:2])


def additive_five(df: pl.DataFrame) -> tuple[Call, Call]:
    return _additive(df, RIGHT, FIVE)


def cox(df: pl.DataFrame) -> tuple[Call, Call]:
    import survival

    frame = df.select("X", "delta_full", *FIVE).to_pandas()
    return lambda: mc.cox(df, f"{_outcome(df)} ~ {RIGHT}"), lambda: survival.coxph(
        f"Surv(X, delta_full) ~ {RIGHT}", frame
    )


def bare_cox(df: pl.DataFrame) -> tuple[Call, Callable[[], Timed]]:
    def theirs() -> Timed:
        with tempfile.TemporaryDirectory() as folder:
            df.select("X", "delta_full", *FIVE).cast(pl.Float64).to_numpy().T.tofile(path := Path(folder, "data"))
            return Timed(float(subprocess.check_output(["Rscript", "-e", _BARE_COX, path], text=True)))

    return lambda: mc.cox(df, f"{_outcome(df)} ~ {RIGHT}"), theirs


def fine_gray(df: pl.DataFrame) -> tuple[Call, Call]:
    """It must be known who failed. In the first design, half of the censored rows fail of another cause."""
    from comprisk import FineGrayRegression

    if "cause" not in df:
        full = pl.when(delta_full=1).then(1).otherwise(2 * (pl.int_range(pl.len()) % 2))
        df = df.with_columns(cause_full=full, cause=pl.when((pl.col("xi") == 1) | (full == 0)).then(full))
    design, time, cause = df.select(FIVE).to_numpy(), df["X"].to_numpy(), df["cause_full"].to_numpy()
    return lambda: mc.fine_gray(df, f"{_outcome(df)} ~ {RIGHT}"), lambda: FineGrayRegression(robust_se=True).fit(
        design, time=time, event=cause
    )


JOBS = (
    ("one curve", curve, 10**6, "statsmodels"),
    ("one curve", curve, 10**7, "statsmodels"),
    ("one curve and its whole table of confidence intervals", curve_table, 10**6, "statsmodels"),
    ("1,000 groups", groups, 10**6, "statsmodels"),
    ("1,000 groups, by `agg(survival_at(...))`", aggregated, 200_000, "statsmodels"),
    ("additive hazards, `sex + age`", additive_two, 10**6, "surpyval"),
    ("additive hazards, five covariates", additive_five, 10**6, "surpyval"),
    ("Cox, five covariates", cox, 10**6, "survival"),
    ("Cox, five covariates", bare_cox, 10**6, _R),
    ("Fine–Gray, five covariates", fine_gray, 10**5, "comprisk"),
    ("one curve", curve, 200, "statsmodels"),
)


def _race(job: Callable[[pl.DataFrame], tuple[Call, Call]], n: int, only_dead: bool) -> list[float]:
    """Our memory and the peer's, and then the two times."""
    warnings.simplefilter("ignore", mc.MisscensWarning)
    df = data(n, only_dead=only_dead)
    for call in job(df.head(50_000)):  # imports are not timed
        call()
    ours, theirs = job(df)
    return [peak_bytes(ours), peak_bytes(theirs), *seconds(ours, theirs, repeats=5 if n > 1000 else 500)]


def _is_installed(peer: str) -> bool:
    if peer != _R:
        return find_spec(peer) is not None
    return bool(shutil.which("Rscript")) and not subprocess.call(["Rscript", "-e", "library(survival)"])


def _import_time() -> float:
    code = "import time, numpy, polars; t = time.time(); import polars_misscens; print(time.time() - t)"
    return float(np.min([float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5)]))


def rows(scale: float) -> Iterator[list[str]]:
    """The times are those of the design in which we do worse, and the memory is the larger of the two."""
    yield ["job", "rows", "ours", "peer", "its time", "times as fast", "other design", "our memory", "its memory"]
    for name, job, size, peer in JOBS:
        n = max(round(size * scale), min(size, 50_000))
        if not _is_installed(peer):
            yield [name, f"{n:,}", "", f"{peer}, which is not installed", "", "", "", "", ""]
            continue
        races = np.array([in_fresh_process(_race, job, n, only_dead) for only_dead in (False, True)])
        ratios = races[:, 3] / races[:, 2]
        ours, theirs = map(duration, races[ratios.argmin(), 2:])
        memory = [megabytes(each) if n > 1000 and peer != _R else "" for each in races[:, :2].max(axis=0)]
        yield [name, f"{n:,}", ours, peer, theirs, *(f"{each:.2g}" for each in np.sort(ratios)), *memory]
    yield ["`import`, after polars and NumPy", "", duration(_import_time()), "", "", "", "", "", ""]


def threads(scale: float) -> Iterator[list[str]]:
    """The jobs that share their work between the cores."""
    n = max(round(10**6 * scale), 50_000)
    yield [f"{n:,} rows, on every core", "unknown", "ours", "statsmodels", "times as fast"]
    for name, job in (("one curve", curve), ("with its whole table of confidence intervals", curve_table)):
        for only_dead, who in enumerate(("any row", "only the dead")):
            ours, theirs = in_fresh_process(_race, job, n, bool(only_dead))[2:]
            yield [name, who, duration(ours), duration(theirs), f"{theirs / ours:.2f}"]


def _resampling(only_dead: bool, right: str, n_resamples: int) -> list[str]:
    df = data(2000, only_dead=only_dead)
    fit = partial(mc.cox, df, f"{_outcome(df)} ~ {right}")
    resampled = partial(fit, cov_type="bootstrap", n_resamples=n_resamples, progress=False)
    twenty, all_of_them = seconds(lambda: [fit() for _ in range(20)], resampled)
    return [duration(twenty / 20), duration(all_of_them), f"{20 * all_of_them / twenty:.0f}"]


def bootstrap(scale: float) -> Iterator[list[str]]:
    n_resamples = max(round(999 * scale), 50)
    yield ["Cox, 2,000 rows", "unknown", "one fit", f"{n_resamples} resamples", "in fits"]
    for name, right in (("`sex + age`", "sex + age"), ("five covariates", RIGHT)):
        for only_dead, who in enumerate(("any row", "only the dead")):
            yield [name, who, *in_fresh_process(_resampling, bool(only_dead), right, n_resamples)]
