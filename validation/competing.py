"""Coverage and size for competing causes: regressions, standardised curves, Gray's test and causes known in part."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import polars as pl
from scipy.stats import norm

import polars_misscens as mc

from . import competing_designs as designs
from .competing_designs import CauseSpecific, InPart, Subdistribution
from .hard import CAUSES, SIZES
from .hard_designs import DEAD, EFFECTS, clustered, clustered_survival, incidences
from .harness import Array, Rng, Run, covers, main, markdown, midpoints, percents, span

TIMES = (0.5, 1.0)
PROFILES = {"arm": [0, 1], "age": [0.0, 1.0], "noise": 0.5}
EVENT = "Surv(X, cause, event=1, censored=0)"
IN_PART = "Surv(X, cause, censored=0, unknown={12: [1, 2]})"


def contrasts(curves: mc.IncidenceResults | mc.SurvivalResults, first: Array, second: Array) -> list[bool]:
    """Coverage of the difference and of the ratio at the last time."""
    tables = (curves.compare(at=TIMES[-1], scale=scale) for scale in ("difference", "ratio"))
    return [
        hit
        for table, truth in zip(tables, (second - first, second / first), strict=True)
        for hit in covers(table, truth)
    ]


def unknown_share(df: pl.DataFrame) -> float:
    return df["cause"].null_count() / int(df["failed"].sum())


def cause_specific_run(rng: Rng, design: CauseSpecific, n: int, truth: tuple[float, ...]) -> list[float]:
    df, risks = design.trial.draw(rng, n), np.reshape(truth, (4, 3, len(TIMES)))
    fit = mc.cause_specific_cox(df, f"{CAUSES} ~ {design.right}")
    return [
        unknown_share(df),
        fit.test_equal().filter(term=design.equal)["p_value"].item() < 0.05,
        *covers(fit.predict(PROFILES, TIMES), risks[:2, :2].ravel()),
        *contrasts(fit.standardize("arm"), risks[2, :2, -1], risks[3, :2, -1]),
        *contrasts(mc.cox(df, f"{DEAD} ~ {design.right}").standardize("arm"), risks[2, 2, -1], risks[3, 2, -1]),
        *covers(fit.to_polars(), np.array(design.effects)),
    ]


def cause_specific(run: Run) -> Iterator[str]:
    rows = []
    for design, n in product(run.some(designs.CAUSE_SPECIFIC), run.some(SIZES)):
        truth = [designs.risks(design.trial, arm, age, TIMES) for arm, age in ((0, 0), (1, 1), (0, None), (1, None))]
        out = run.repeat(1000, cause_specific_run, design, n, tuple(np.ravel(truth).round(5).tolist()))
        cells = span(out[:, 16:]), span(out[:, 2:10]), span(out[:, 10:14]), span(out[:, 14:16]), percents(out[:, 1])
        rows.append([design.name, f"{n:,}", f"{out[:, 0].mean():.0%}", *cells])
    headers = ["design", "n", "unknown", "coefficients", "absolute risks", "standardised contrasts"]
    headers += ["those of `cox`", "size of `test_equal`"]
    yield markdown(f"`cause_specific_cox`: coverage and size, %, {run.count(1000):,} runs", headers, rows)


def fine_gray_run(rng: Rng, design: Subdistribution, n: int) -> list[float]:
    df, by = design.draw(rng, n), "arm" if design.short_arm else None
    fit = mc.fine_gray(df, f"{EVENT} ~ arm + age + noise", censoring_by=by)
    risks = [designs.subdistribution_risk(arm, age, TIMES) for arm, age in ((0, 0), (1, 1), (0, None), (1, None))]
    return [
        unknown_share(df),
        *covers(fit.to_polars(), EFFECTS),
        *covers(fit.predict(PROFILES, TIMES), np.ravel(risks[:2])),
        *contrasts(fit.standardize("arm"), risks[2][-1], risks[3][-1]),
    ]


def fine_gray(run: Run) -> Iterator[str]:
    rows = []
    for design, n in product(run.some(designs.SUBDISTRIBUTION), run.some(SIZES)):
        out = run.repeat(1000, fine_gray_run, design, n)
        rows.append(
            [design.name, f"{n:,}", f"{out[:, 0].mean():.0%}", span(out[:, 1:4]), span(out[:, 4:8]), span(out[:, 8:])]
        )
    headers = ["design", "n", "unknown", "coefficients", "absolute risks", "standardised contrasts"]
    yield markdown(f"`fine_gray`: coverage, %, {run.count(1000):,} runs", headers, rows)


def gray_run(rng: Rng, design: Subdistribution, n: int) -> list[bool]:
    df = design.draw(rng, n, null=True)
    fits = [mc.cumulative_incidence(df, f"{CAUSES} ~ arm", auxiliary="age")]
    fits.append(mc.cumulative_incidence(df, "X", "true_cause", censored=0, by="arm"))
    fits.append(mc.cumulative_incidence(df.drop_nulls("cause"), f"{CAUSES} ~ arm"))
    return [each.test()["p_value"][0] < 0.05 for each in fits]


def gray(run: Run) -> Iterator[str]:
    rows = []
    for design, n in product(run.some(designs.SUBDISTRIBUTION), run.some(SIZES)):
        rows.append([design.name, f"{n:,}", *map(percents, run.repeat(2000, gray_run, design, n).T)])
    headers = ["design", "n", "ours", "the full data's", "dropping the unknown"]
    yield markdown(f"Size of Gray's test, %, {run.count(2000):,} runs", headers, rows)


def in_part_run(rng: Rng, design: InPart, n: int, truth: tuple[float, ...]) -> list[float]:
    df = design.draw(rng, n)
    table = mc.cumulative_incidence(df, IN_PART, auxiliary="arm").at(TIMES)
    effect = mc.cox(df, IN_PART.replace("censored", "event=1, censored") + " ~ arm").to_polars()
    return [
        unknown_share(df),
        df.filter(cause=12).height / int(df["failed"].sum()),
        *covers(effect, 0.4),
        *covers(table, np.array(truth)),
    ]


def in_part(run: Run) -> Iterator[str]:
    rows = []
    for design, n in product(run.some(designs.IN_PART), run.some(SIZES)):
        out = run.repeat(1000, in_part_run, design, n, tuple(incidences(design, TIMES).round(5).tolist()))
        rows.append(
            [
                design.name,
                f"{n:,}",
                *(f"{each:.0%}" for each in out[:, :2].mean(axis=0)),
                span(out[:, 3:]),
                percents(out[:, 2]),
            ]
        )
    headers = ["design", "n", "unknown", "known in part", "incidences", "`cox` for a cause in the set"]
    yield markdown(f"Causes known in part: coverage, %, {run.count(1000):,} runs", headers, rows)


OPTIONS: dict[str, dict[str, Any]] = {
    "the defaults": {},
    "robust standard errors": {"cov_type": "robust"},
    "100 clusters": {"cluster": "site"},
    "sampling weights": {"sampling_weights": "weight"},
    "delayed entry": {},
}


def options_run(rng: Rng, name: str) -> list[bool]:
    """The groups of Gray's test are drawn by cluster, and differ only in how they are sampled or enter."""
    df, options, outcome = clustered(rng, 1000, 10 if "clusters" in name else 1, 0.5), OPTIONS[name], CAUSES
    df = df.with_columns(g=pl.col("site") % 2, u=rng.random(1000))
    if "weights" in name:
        df = df.with_columns(weight=1 + (pl.col("age") < 0) * (1 + pl.col("g"))).filter(
            pl.col("u") < 1 / pl.col("weight")
        )
    if "entry" in name:
        df = df.with_columns(entry=(pl.col("u") - 0.5).clip(0) * (1 + pl.col("g"))).filter(
            pl.col("entry") < pl.col("X")
        )
        outcome = CAUSES.replace(")", ", entry=entry)")
    fit = mc.cause_specific_cox(df, f"{outcome} ~ arm + age", **options)
    band = fit.curve({"arm": 0, "age": 0.0}).band()
    test = mc.cumulative_incidence(df, f"{outcome} ~ g", auxiliary=["arm", "age"], **options).test()
    population = {"age": norm.ppf(midpoints(1))} if "entry" in name else None  # those who entered are a selection
    lost = [clustered_survival(0.5, midpoints(1), arm)[1].mean() for arm in (0, 1)]
    return [
        test["p_value"][0] < 0.05,
        covers(fit.standardize("arm", data=population).compare(tau=1), lost[1] - lost[0])[0],
        *(all(covers(own, -np.expm1(-own["time"].to_numpy()) / 2)) for own in band.partition_by("cause")),
        *covers(fit.to_polars(), np.array([0.4, 0.3, 0, 0])),
    ]


def competing_options(run: Run) -> Iterator[str]:
    rows = []
    for name in run.some(OPTIONS):
        out = run.repeat(1000, options_run, name)
        rows.append([name, span(out[:, 4:]), percents(out[:, 2:4]), percents(out[:, 1]), percents(out[:, 0])])
    headers = ["with", "coefficients", "a profile's two bands", "standardised time lost", "size of Gray's test"]
    yield markdown(
        f"`cause_specific_cox` under other options, from 1,000 subjects, %, {run.count(1000):,} runs", headers, rows
    )


if __name__ == "__main__":
    main(__doc__, [cause_specific, fine_gray, gray, in_part, competing_options])
