"""How time and memory grow with ten times the rows, or ten times the groups."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import polars as pl

import polars_misscens as mc

from .measure import FIVE, data, duration, in_fresh_process, megabytes, peak_bytes, seconds

OUTCOME = "Surv(X, delta, xi)"
FORMULA = f"{OUTCOME} ~ sex + age"
CAUSES = "Surv(X, cause, censored=0)"
EVENT = "Surv(X, cause, censored=0, event=2)"
GAPS = "Surv(gappy, delta_full)"
KINDS: tuple[Any, ...] = ("martingale", "deviance", "dfbeta", "schoenfeld")


def pieces(df: pl.DataFrame) -> pl.DataFrame:
    df = df.with_row_index("id")
    return mc.split(df, OUTCOME, id="id", at=4, changes=df.select("id", X=pl.col("z4").exp(), z2="z3"))


BY_ROWS: dict[str, Callable[[pl.DataFrame], object]] = {
    "`km_mar`, robust": lambda df: mc.km_mar(df, OUTCOME, cov_type="robust"),
    "`km_mar` and a likelihood band": lambda df: mc.km_mar(df, OUTCOME).band(interval="likelihood"),
    "`additive_hazards`, five covariates": lambda df: mc.additive_hazards(df, f"{OUTCOME} ~ {' + '.join(FIVE)}"),
    "`cox`, five covariates": lambda df: mc.cox(df, f"{OUTCOME} ~ {' + '.join(FIVE)}"),
    "`additive_hazards`, predicting every row": lambda df: mc.additive_hazards(df, FORMULA).predict(df, [1, 2]),
    "`conditional_survival`": lambda df: mc.conditional_survival(df, FORMULA),
    "that and 100 profiles": lambda df: mc.conditional_survival(df, FORMULA).predict(df[:100], [1, 2]),
    "that and a likelihood band": lambda df: (
        mc.conditional_survival(df, FORMULA).curve(df[0]).band(interval="likelihood")
    ),
    "that and predicting every row": lambda df: mc.conditional_survival(df, FORMULA).predict(df, 1),
    "`cumulative_incidence`": lambda df: mc.cumulative_incidence(df, CAUSES),
    "`logrank`": lambda df: mc.logrank(df, f"{OUTCOME} ~ sex"),
    "Gray's test": lambda df: mc.cumulative_incidence(df, CAUSES, by="sex").test(),
    "`cause_specific_cox`": lambda df: mc.cause_specific_cox(df, f"{CAUSES} ~ sex + age"),
    "that and `standardize`": lambda df: mc.cause_specific_cox(df, f"{CAUSES} ~ sex + age").standardize("sex").at(3),
    "`fine_gray`": lambda df: mc.fine_gray(df, f"{EVENT} ~ sex + age"),
    '`cox`, `missing="impute"`, twice': lambda df: mc.cox(
        df, f"{OUTCOME} ~ sex + patchy", missing="impute", n_imputations=2, progress=False
    ),
    "`split`, into about two rows each": pieces,
    "that and `cox` with `id`": lambda df: mc.cox(
        pieces(df), "Surv(X, delta, xi, entry=start, id=id) ~ sex + age + z2"
    ),
    "`cox` and its four residuals": lambda df: list(map(mc.cox(df, FORMULA).residuals, KINDS)),
    "`cox` and `plot_ph`": lambda df: mc.cox(df, FORMULA).plot_ph("age"),
    "`aalen`, five covariates": lambda df: mc.aalen(df, f"{OUTCOME} ~ {' + '.join(FIVE)}").band(),
    "`aalen`, two covariates, robust": lambda df: mc.aalen(df, FORMULA, cov_type="robust").band(),
    "`score`, with its calibration": lambda df: mc.score(df, EVENT, risk="risk", at=3).calibration(),
    "`diagnose`": lambda df: mc.diagnose(df, f"{OUTCOME} ~ sex"),
    "`density`": lambda df: mc.density(df, GAPS),
    "`impute_times`": lambda df: mc.impute_times(df, GAPS),
}
BY_GROUPS: dict[str, Callable[[pl.DataFrame], object]] = {
    "`km_mar`": lambda df: mc.km_mar(df, OUTCOME, by="g"),
    "`cumulative_incidence`": lambda df: mc.cumulative_incidence(df, CAUSES, by="g"),
    "`diagnose`": lambda df: mc.diagnose(df, OUTCOME, by="g"),
    "`density`": lambda df: mc.density(df, GAPS, by="g"),
    "`logrank`": lambda df: mc.logrank(df, OUTCOME, by="g"),
    "`cox` with strata": lambda df: mc.cox(df, f"{OUTCOME} ~ age + strata(g)"),
    "`cause_specific_cox` with strata": lambda df: mc.cause_specific_cox(df, f"{CAUSES} ~ age + strata(g)"),
    "`fine_gray` with strata": lambda df: mc.fine_gray(df, f"{EVENT} ~ age + strata(g)"),
    "`score`": lambda df: mc.score(df, EVENT, risk="risk", at=3, by="g"),
}


def _cost(name: str, n: int, groups: int) -> tuple[float, float]:
    warnings.simplefilter("ignore", mc.MisscensWarning)
    call = (BY_GROUPS if groups else BY_ROWS)[name]
    cause = pl.when(pl.col("z2") > 0.5).then(0).otherwise(pl.col("delta") + 1)
    df = data(n, groups or 1).with_columns(cause=cause, gappy=pl.when(pl.col("z3") < 0.8).then("X"))
    df = df.with_columns(risk=pl.col("age") / 100, patchy=pl.when(pl.col("z3") < 0.8).then("age"))
    call(df.filter(pl.col("g") < 2).head(2000))  # imports are not timed
    return peak_bytes(lambda: call(df)), seconds(lambda: call(df))[0]


def _row(name: str, small: tuple[int, int], large: tuple[int, int]) -> list[str]:
    (small_peak, small_time), (peak, time) = (in_fresh_process(_cost, name, *each) for each in (small, large))
    growth = f"{peak / small_peak:.1f}" if small_peak > 0 else ""
    return [name, duration(small_time), duration(time), f"{time / small_time:.1f}", megabytes(peak), growth]


def by_rows(scale: float) -> Iterator[list[str]]:
    n = round(100_000 * scale)
    yield ["call", f"{n:,} rows", f"{10 * n:,} rows", "growth", "memory then", "growth"]
    yield from (_row(name, (n, 0), (10 * n, 0)) for name in BY_ROWS)


def by_groups(scale: float) -> Iterator[list[str]]:
    n = round(100_000 * scale)
    yield [f"call, on {n:,} rows", "100 groups", "1,000 groups", "growth", "memory then", "growth"]
    yield from (_row(name, (n, 100), (n, 1000)) for name in BY_GROUPS)
