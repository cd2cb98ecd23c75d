"""Our fits with unknown outcomes, beside the peers' on the complete data. Both give estimates and standard errors."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import polars as pl

import polars_misscens as mc

from .measure import FIVE, data, duration, in_fresh_process, megabytes, peak_bytes, seconds

Call = Callable[[], object]
OUTCOME = "Surv(X, delta, xi)"

_BARE_COX = """
x <- matrix(readBin(commandArgs(TRUE)[1], "double", 1e9), ncol = 7)
y <- survival::Surv(x[, 1], x[, 2]); z <- x[, 3:7]
control <- survival::coxph.control()
fit <- function() survival::coxph.fit(z, y, NULL, NULL, NULL, control, NULL, "efron", NULL, resid = FALSE)
cat(min(replicate(3, system.time(fit())[["elapsed"]])))
"""


def curve(df: pl.DataFrame) -> tuple[Call, Call]:
    from statsmodels.duration.survfunc import SurvfuncRight

    time, status = df["X"].to_numpy(), df["delta_full"].to_numpy()
    return lambda: mc.km_mar(df, "X", "delta", "xi"), lambda: SurvfuncRight(time, status)


def curve_table(df: pl.DataFrame) -> tuple[Call, Call]:
    return lambda: mc.km_mar(df, "X", "delta", "xi").to_polars(), curve(df)[1]


def groups(df: pl.DataFrame) -> tuple[Call, Call]:
    from statsmodels.duration.survfunc import SurvfuncRight

    def loop() -> list[object]:
        parts = df.select("g", "X", "delta_full").partition_by("g")
        return [SurvfuncRight(each["X"].to_numpy(), each["delta_full"].to_numpy()) for each in parts]

    return lambda: mc.km_mar(df, "X", "delta", "xi", by="g"), loop


def _additive(df: pl.DataFrame, right: str, columns: list[str]) -> tuple[Call, Call]:
    import surpyval

    time, design, censored = df["X"].to_numpy(), df.select(columns).to_numpy(), 1 - df["delta_full"].to_numpy()
    return lambda: mc.additive_hazards(df, f"{OUTCOME} ~ {right}"), lambda: surpyval.AdditiveHazards.fit(
        time, design, censored
    )


def additive_two(df: pl.DataFrame) -> tuple[Call, Call]:
    return _additive(df, "sex + age", FIVE[:2])


def additive_five(df: pl.DataFrame) -> tuple[Call, Call]:
    return _additive(df, " + ".join(FIVE), FIVE)


def cox(df: pl.DataFrame) -> tuple[Call, Call]:
    import survival

    frame, right = df.select("X", "delta_full", *FIVE).to_pandas(), " + ".join(FIVE)
    return lambda: mc.cox(df, f"{OUTCOME} ~ {right}"), lambda: survival.coxph(f"Surv(X, delta_full) ~ {right}", frame)


JOBS = (
    ("one curve", curve, 10**6, "statsmodels"),
    ("one curve", curve, 10**7, "statsmodels"),
    ("one curve and its whole table of limits", curve_table, 10**6, "statsmodels"),
    ("1,000 groups", groups, 10**6, "statsmodels"),
    ("additive hazards, `sex + age`", additive_two, 10**6, "surpyval"),
    ("additive hazards, five covariates", additive_five, 10**6, "surpyval"),
    ("Cox, five covariates", cox, 10**6, "survival"),
    ("one curve", curve, 200, "statsmodels"),
)


def _race(job: Callable[[pl.DataFrame], tuple[Call, Call]], n: int) -> list[float]:
    df = data(n)
    for call in job(df.head(50_000)):  # imports are not timed
        call()
    ours, theirs = job(df)
    return [peak_bytes(ours), peak_bytes(theirs), *seconds(ours, theirs, repeats=5 if n > 1000 else 500)]


def _bare_cox(n: int) -> float | None:
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        data(n).select("X", "delta_full", *FIVE).cast(pl.Float64).to_numpy().T.tofile(path)
        done = subprocess.run(["Rscript", "-e", _BARE_COX, path], capture_output=True, text=True, check=False)
    return None if done.returncode else float(done.stdout)


def _import_time() -> float:
    code = "import time, numpy, polars; t = time.time(); import polars_misscens; print(time.time() - t)"
    return float(np.min([float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5)]))


def rows(scale: float) -> Iterator[list[str]]:
    yield ["job", "rows", "ours", "peer", "its time", "times as fast", "our memory", "its memory"]
    for name, job, size, peer in JOBS:
        n = max(round(size * scale), min(size, 50_000))
        if find_spec(peer) is None:
            yield [name, f"{n:,}", "", f"{peer}, which is not installed", "", "", "", ""]
            continue
        our_peak, their_peak, ours, theirs = in_fresh_process(_race, job, n)
        memory = [megabytes(each) if n > 1000 else "" for each in (our_peak, their_peak)]
        yield [
            name,
            f"{n:,}",
            duration(ours),
            peer,
            duration(theirs),
            f"{theirs / ours:.2g}" if theirs < 10 * ours else f"{theirs / ours:.0f}",
            *memory,
        ]
        if job is cox and (bare := _bare_cox(n)) is not None:
            yield [name, f"{n:,}", duration(ours), "R's bare `coxph.fit`", duration(bare), f"{bare / ours:.2g}", "", ""]
    yield ["`import`, after polars and NumPy", "", duration(_import_time()), "", "", "", "", ""]
