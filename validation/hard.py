"""Coverage and size with no options, where ρ and m are hard to fit or few outcomes are known."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import polars as pl

import polars_misscens as mc

from . import designs, hard_designs
from .hard_designs import DEAD, EFFECTS, Curve, Surface, Trial
from .harness import Array, Rng, Run, covers, main, markdown, percents, span

SIZES = (500, 5000)
CAUSES = "Surv(X, cause, censored=0)"
TIMES = (0.25, 0.5, 1.0)
SMOOTH = tuple(Curve(each.name, each.draw, each.survival, each.times, each.outcome) for each in designs.MARGINAL)


def curve_run(rng: Rng, design: Curve, n: int, truth: tuple[float, ...] | None = None) -> list[bool]:
    """Coverage at three times: of the full data's curve, of ours, and given their truth, of the incidences."""
    df, times, auxiliary = design.draw(rng, n), np.array(design.times), list(design.auxiliary)
    curves = mc.km_mar(df, "X", "full"), mc.km_mar(df, design.outcome, auxiliary=auxiliary)
    covered = [hit for curve in curves for hit in covers(curve.at(times), design.survival(times))]
    if truth is not None:
        covered += list(covers(mc.cumulative_incidence(df, CAUSES, auxiliary=auxiliary).at(times), np.array(truth)))
    return covered


def _curves(run: Run, chosen: tuple[Curve, ...]) -> str:
    rows = []
    for design, n in product(run.some(chosen), run.some(SIZES)):
        competing = "cause" in design.draw(np.random.default_rng(0), 10).columns
        truth = tuple(hard_designs.incidences(design, design.times).round(5).tolist()) if competing else None
        out = run.repeat(1000, curve_run, design, n, truth)
        rows.append([design.name, f"{n:,}", percents(out[:, 3:6]), span(out[:, :3]), span(out[:, 6:]) if truth else ""])
    headers = ["design", "n", "survival at three times", "the full data's", "incidences"]
    return markdown(f"Coverage of curves, %, {run.count(1000):,} runs", headers, rows)


def hard_curves(run: Run) -> Iterator[str]:
    yield _curves(run, (*hard_designs.CURVES, *SMOOTH))


def predicted(fit: mc.CoxResults | mc.AdditiveHazardsResults, rate: float, times: Array, null: bool = False) -> Array:
    """Coverage of survival for a typical subject of arm 0, and for an old one of arm 1."""
    hazards = rate * np.exp(np.array([0, 0.7]) * (not null))
    table = fit.predict({"arm": [0, 1], "age": [0.0, 1.0], "noise": 0.5}, times)
    return covers(table, np.exp(-np.outer(hazards, times)).ravel())


def trial_run(rng: Rng, design: Trial, n: int, truth: tuple[float, ...]) -> list[bool]:
    """Whether the log-rank test rejects a true null; and coverage of 3 coefficients, 4 predictions and incidences."""
    df, null = design.draw(rng, n), design.draw(rng, n, null=True)
    fit = mc.cox(df, f"{DEAD} ~ arm + age + noise")
    return [
        mc.logrank(null, DEAD, by="arm", auxiliary="age").pvalue < 0.05,
        *covers(fit.to_polars(), EFFECTS),
        *predicted(fit, 0.5, np.array(TIMES[1:])),
        *covers(mc.cumulative_incidence(df, CAUSES, auxiliary=["arm", "age"]).at(TIMES), np.array(truth)),
    ]


def _trials(run: Run, chosen: tuple[Trial, ...]) -> str:
    rows = []
    for design, n in product(run.some(chosen), run.some(SIZES)):
        out = run.repeat(1000, trial_run, design, n, tuple(hard_designs.incidences(design, TIMES).round(5).tolist()))
        cells = percents(out[:, 1:4]), span(out[:, 4:8]), span(out[:, 8:]), percents(out[:, 0])
        rows.append([design.name, f"{n:,}", *cells])
    headers = ["design", "n", "Cox: arm, age, noise", "its predictions", "incidences", "size of `logrank`"]
    return markdown(f"Coverage and size in trials, %, {run.count(1000):,} runs", headers, rows)


def hard_trials(run: Run) -> Iterator[str]:
    yield _trials(run, hard_designs.TRIALS)


def further(run: Run) -> Iterator[str]:
    yield _curves(run, hard_designs.FURTHER_CURVES)
    yield _trials(run, hard_designs.FURTHER_TRIALS)


def unseen(run: Run) -> Iterator[str]:
    yield _curves(run, hard_designs.UNSEEN_CURVES)
    yield _trials(run, hard_designs.UNSEEN_TRIALS)


def large_run(rng: Rng, design: Curve | Trial, n: int) -> Array:
    """The errors, in standard errors, of a curve at three times or of three coefficients."""
    df = design.draw(rng, n)
    if isinstance(design, Trial):
        fit = mc.cox(df, f"{DEAD} ~ arm + age + noise")
        return (np.asarray(fit.params) - EFFECTS) / np.asarray(fit.bse)
    times = np.array(design.times)
    table = mc.km_mar(df, design.outcome, auxiliary=list(design.auxiliary)).at(times)
    return (table["survival"].to_numpy() - design.survival(times)) / table["std_err"].to_numpy()


def many_rows(run: Run) -> Iterator[str]:
    curves = (*hard_designs.CURVES, *hard_designs.FURTHER_CURVES, *hard_designs.UNSEEN_CURVES)
    trials = (*hard_designs.TRIALS, *hard_designs.FURTHER_TRIALS, *hard_designs.UNSEEN_TRIALS)
    rows = []
    for design in (*run.some(curves), *run.some(trials)):
        rows.append([design.name])
        for n in (15_000, 100_000):
            errors = run.repeat(400, large_run, design, n)
            rows[-1] += [percents(np.abs(errors) < 1.96), f"{np.abs(errors.mean(axis=0)).max():.2f}"]
    headers = [
        "design",
        "n = 15,000",
        "largest bias, in standard errors",
        "n = 100,000",
        "largest bias, in standard errors",
    ]
    yield markdown(
        f"Coverage of a curve at three times, or of three coefficients, %, {run.count(400):,} runs", headers, rows
    )


def additive_run(rng: Rng, design: Trial, n: int) -> list[bool]:
    """Under the null the additive model holds too."""
    fit = mc.additive_hazards(design.draw(rng, n, null=True), f"{DEAD} ~ arm + age + noise")
    return [*covers(fit.to_polars(), 0), *predicted(fit, 0.5, np.array(TIMES[1:]), null=True)]


def hard_additive(run: Run) -> Iterator[str]:
    rows = []
    for design, n in product(run.some(hard_designs.TRIALS), run.some(SIZES)):
        out = run.repeat(1000, additive_run, design, n)
        rows.append([design.name, f"{n:,}", percents(out[:, :3]), span(out[:, 3:])])
    headers = ["design", "n", "arm, age, noise", "predictions"]
    yield markdown(f"Coverage of additive hazards, %, {run.count(1000):,} runs", headers, rows)


# The rows, the size of a cluster, and the rate of each cause.
COMMON, RARE = (1000, 10, 0.4), (5000, 10, 0.0087)


def robust_run(rng: Rng, n: int, size: int, rate: float) -> list[float]:
    """The failures and the share of them unknown; coverage of 2 coefficients, 2 predictions, 2 curves, 2 incidences."""
    df, time = hard_designs.clustered(rng, n, size, rate), np.array([1.5])
    options: dict[str, Any] = {"cluster": "site"} if size > 1 else {"cov_type": "robust"}
    fit = mc.cox(df, f"{DEAD} ~ arm + age", **options)
    survival, incidence = np.hstack([hard_designs.clustered_survival(rate, time, arm) for arm in (0, 1)])
    curves = mc.km_mar(df, DEAD, by="arm", auxiliary="age", **options).at(time)
    incidences = mc.cumulative_incidence(df, CAUSES, by="arm", auxiliary="age", **options).at(time).filter(cause="1")
    failures = df["failed"].to_numpy().sum()
    return [
        failures,
        df["cause"].null_count() / failures,
        *covers(fit.to_polars(), EFFECTS[:2]),
        *predicted(fit, rate, time),
        *covers(curves, survival),
        *covers(incidences, incidence),
    ]


def robust(run: Run) -> Iterator[str]:
    rows = []
    for n, size, rate in run.some([COMMON, RARE, (RARE[0], 1, RARE[2])]):
        out = run.repeat(1000, robust_run, n, size, rate)
        kind = f"clusters of {size}" if size > 1 else "robust"
        facts = f"{n:,}", f"{out[:, 0].mean():.0f}", f"{out[:, 1].mean():.0%}"
        rows.append([kind, *facts, *(percents(out[:, each : each + 2]) for each in (2, 4, 6, 8))])
    headers = [
        "standard errors",
        "n",
        "failures",
        "unknown",
        "Cox",
        "its predictions",
        "survival by arm",
        "incidence by arm",
    ]
    yield markdown(f"Coverage with robust standard errors, %, {run.count(1000):,} runs", headers, rows)


def learner_run(rng: Rng, n: int, rate: float) -> list[bool]:
    from sklearn.ensemble import HistGradientBoostingClassifier

    learner, df = mc.Learner(HistGradientBoostingClassifier()), hard_designs.clustered(rng, n, 1, rate)
    try:
        fit = mc.cox(df, f"{DEAD} ~ arm + age", event_model=learner, observed_model=learner)
    except mc.DataError:
        return [False] * 5
    return [True, *covers(fit.to_polars(), EFFECTS[:2]), *predicted(fit, rate, np.array([1.5]))]


def learner(run: Run) -> Iterator[str]:
    rows = []
    for n, _, rate in run.some([RARE, COMMON]):
        out = run.repeat(500, learner_run, n, rate)
        fitted = out[out[:, 0] == 1]
        rows.append([f"{n:,}", rate, percents(out[:, 0]), percents(fitted[:, 1:3]), percents(fitted[:, 3:])])
    headers = ["n", "rate of each cause", "fitted", "Cox", "its predictions"]
    yield markdown(f"Coverage with stock gradient boosting, %, {run.count(500):,} runs", headers, rows)


def strata_run(rng: Rng, n: int, size: int) -> list[bool]:
    fit = mc.cox(hard_designs.stratified(rng, n, size), f"{DEAD} ~ arm + age + strata(site)")
    test = mc.logrank(hard_designs.stratified(rng, n, size, null=True), DEAD, by="arm", strata="site", auxiliary="age")
    return [test.pvalue < 0.05, *covers(fit.to_polars(), EFFECTS[:2])]


def small_strata(run: Run) -> Iterator[str]:
    rows = []
    for n, size in run.some([(500, 2), (5000, 2), (500, 20), (5000, 20)]):
        out = run.repeat(1000, strata_run, n, size)
        rows.append([f"{n:,}", size, percents(out[:, 1:]), percents(out[:, 0])])
    headers = ["n", "rows in a stratum", "Cox: arm, age", "size of `logrank`"]
    yield markdown(f"Coverage and size with small strata, %, {run.count(1000):,} runs", headers, rows)


def edge_run(rng: Rng, design: Surface, n: int) -> Array:
    z, times = np.array(design.profiles), np.array([0.2, 0.5])
    table = mc.conditional_survival(design.draw(rng, n), "Surv(X, delta, xi) ~ z").predict(
        pl.DataFrame({"z": z}), times
    )
    return covers(table, np.exp(-np.outer(design.hazard(z), times)).ravel())


def peaks_and_edges(run: Run) -> Iterator[str]:
    rows = []
    for design, n in product(run.some(hard_designs.SURFACES), run.some((500, 3000))):
        out = run.repeat(1000, edge_run, design, n)
        rows.append([design.name, f"{n:,}", percents(out[:, :2]), percents(out[:, 2:])])
    headers = ["hazard: profiles", "n", "first profile, at two times", "second profile"]
    yield markdown(f"Coverage of conditional survival, %, {run.count(1000):,} runs", headers, rows)


if __name__ == "__main__":
    main(
        __doc__,
        [
            hard_curves,
            hard_trials,
            hard_additive,
            further,
            unseen,
            many_rows,
            robust,
            learner,
            small_strata,
            peaks_and_edges,
        ],
    )
