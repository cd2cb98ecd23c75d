"""What a result's methods cost: with ten times the causes, and in the search for a tipping point."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl

import polars_misscens as mc

from .measure import duration, in_fresh_process, megabytes, peak_bytes, seconds


def with_causes(n: int, n_causes: int) -> pl.DataFrame:
    """The failures have equally likely causes, of which a third are unknown."""
    cause = pl.Series(np.random.default_rng(1).integers(1, n_causes + 1, n))
    return mc.simulate(n, seed=0, competing=True).with_columns(pl.col("cause").clip(0, 1) * cause)


JOBS: dict[str, tuple[int, Callable[[Any, pl.DataFrame], object]]] = {
    "`predict`, ten rows at three times": (7, lambda fit, df: fit.predict(df.head(10), [1, 2, 3])),
    "`standardize`, at three times": (2, lambda fit, _: fit.standardize("sex").at([1, 2, 3])),
    "`standardize`, its whole table": (2, lambda fit, _: fit.standardize("sex").to_polars()),
}


def _cost(job: str, n: int, n_causes: int, cov_type: Any) -> tuple[float, float]:
    """The time and the memory of the first request to a fit, which includes its baselines."""
    warnings.simplefilter("ignore", mc.MisscensWarning)
    df, ask = with_causes(n, n_causes), JOBS[job][1]
    fits = [mc.cause_specific_cox(df, "Surv(X, cause, censored=0) ~ sex + age", cov_type=cov_type) for _ in range(4)]
    memory = peak_bytes(lambda: ask(fits.pop(), df))
    return seconds(lambda: ask(fits.pop(), df))[0], memory


def by_causes(scale: float) -> Iterator[list[str]]:
    n = max(round(10_000 * scale), 3000)
    yield [
        f"`cause_specific_cox`, {n:,} rows",
        "standard errors",
        "causes",
        "time",
        "with ten times the causes",
        "growth",
        "memory then",
    ]
    for cov_type in ("plugin", "robust"):
        for job, (few, _) in JOBS.items():
            (short, _), (long, memory) = (in_fresh_process(_cost, job, n, each, cov_type) for each in (few, 10 * few))
            yield [job, cov_type, str(few), duration(short), duration(long), f"{long / short:.1f}", megabytes(memory)]


def _tipping(name: str, n: int, margin: float) -> list[str]:
    """The margin puts the tipping point near 1, far from it, or nowhere."""
    warnings.simplefilter("ignore", mc.MisscensWarning)
    df = mc.simulate(n, seed=0, competing=True).with_columns(pl.when(pl.int_range(n) % 4 > 0).then("age"))
    event = "" if name == "cause_specific_cox" else ", event=1"
    fit = partial(getattr(mc, name), df, f"Surv(X, cause, censored=0{event}) ~ sex + age", missing="impute")
    options = {"at": 2, "margin": margin} | ({} if event else {"cause": 1})
    adjusted = fit().standardize("sex")
    search = partial(adjusted.tipping_point, pl.col("sex") == "M", **options)
    one, whole = seconds(lambda: fit().standardize("sex").compare(at=2), search, repeats=2)
    return [
        "none" if (found := search()) is None else f"{found:.3g}",
        duration(one),
        duration(whole),
        f"{whole / one:.1f}",
    ]


def tipping(scale: float) -> Iterator[list[str]]:
    n = max(round(500 * scale), 300)
    yield [f"{n:,} rows, 20 imputations", "margin", "tipping point", "a fit and its contrast", "the search", "in fits"]
    for name in ("cox", "fine_gray", "cause_specific_cox"):
        for margin in (0.0, 0.05, 0.9):
            yield [f"`{name}`", f"{margin:g}", *in_fresh_process(_tipping, name, n, margin)]
