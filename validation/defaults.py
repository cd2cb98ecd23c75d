"""Coverage, error and size of the default estimators, on designs with a known truth."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
import polars as pl

import polars_misscens as mc

from . import designs
from .harness import Array, Rng, Run, covers, main, markdown, midpoints, percents, ratio, span, steps

MODELS = ("additive_hazards", "cox")
CAUSES = "Surv(X, cause, censored=0)"
EVENT = "Surv(X, delta, failed=failed)"


def curve_run(rng: Rng, design: designs.Marginal, n: int) -> list[float]:
    """The share unknown, the two integrated squared errors, and coverage at three times."""
    df, grid = design.draw(rng, n), midpoints(design.end)
    ours, full = mc.km_mar(df, design.outcome), mc.km_mar(df, "X", "full")
    errors = [((steps(each, grid) - design.survival(grid)) ** 2).mean() for each in (ours, full)]
    return [
        1 - df["xi"].to_numpy().mean(),
        *errors,
        *covers(ours.at(design.times), design.survival(np.array(design.times))),
    ]


def curves(run: Run) -> Iterator[str]:
    rows = []
    for design, n in product((*designs.MARGINAL, designs.WAVING), run.some((100, 500, 10_000))):
        out = run.repeat(1000, curve_run, design, n)
        rows.append(
            [design.name, f"{n:,}", f"{out[:, 0].mean():.0%}", percents(out[:, 3:]), ratio(out[:, 1], out[:, 2])]
        )
    headers = ["design", "n", "unknown", "coverage at three times, %", "squared error against the full data"]
    yield markdown(f"Curves, {run.count(1000):,} runs", headers, rows)


def regression_run(rng: Rng, model: str, p: int, n: int) -> list[float]:
    """The two squared errors, coverage of predicted survival at three times, and that of each coefficient."""
    df, truth, times = designs.regression(rng, n, p, model), designs.EFFECTS[:p], np.array([0.2, 0.5, 1.0])
    ours, full = (
        getattr(mc, model)(df, designs.formula(p, outcome)) for outcome in ("Surv(X, delta, xi)", "Surv(X, full)")
    )
    errors = [((each.to_polars()["estimate"].to_numpy() - truth) ** 2).sum() for each in (ours, full)]
    profile = np.array([[1, 0.3, 0.6, 0.5, 0, 0.7][:p]])
    predicted = ours.predict({f"z{j}": value for j, value in enumerate(profile[0])}, times)
    return [
        *errors,
        *covers(predicted, np.exp(-designs.hazard_of(profile, model) * times)),
        *covers(ours.to_polars(), truth),
    ]


def regressions(run: Run) -> Iterator[str]:
    rows = []
    for model, p, n in product(MODELS, (1, 2, 6), run.some((400, 5000))):
        out = run.repeat(1000, regression_run, model, p, n)
        rows.append([f"`{model}`", p, f"{n:,}", span(out[:, 5:]), span(out[:, 2:5]), ratio(out[:, 0], out[:, 1])])
    headers = [
        "model",
        "covariates",
        "n",
        "coefficients covered, %",
        "survival covered, %",
        "squared error against the full data",
    ]
    yield markdown(f"Regressions, {run.count(1000):,} runs", headers, rows)


FIXED = (0.04, 0.06, 0.09, 0.13, 0.2, 0.3, 0.45, 0.7, 1.0, np.inf)
RULES = ("auto", "amise", "bootstrap", "coverage")


def _squared_error(fit: mc.ConditionalSurvivalResults, design: designs.Conditional) -> float:
    z, grid = np.linspace(0.1, 0.9, 9), midpoints(1.0, 20)
    predicted = fit.predict({"z": z}, grid)["survival"].fill_null(strategy="forward").to_numpy()
    return ((predicted - design.survival(z, grid).ravel()) ** 2).mean()


def conditional_run(rng: Rng, design: designs.Conditional, n: int, fixed: tuple[float, ...]) -> list[float]:
    """Coverage at three times, then the integrated squared error of the default and of each fixed bandwidth."""
    df, times = design.draw(rng, n), np.array([0.15, 0.35, 0.6])
    bandwidths: list[Any] = ["auto", *fixed]
    fits = [mc.conditional_survival(df, "Surv(X, delta, xi) ~ z", bandwidth=each) for each in bandwidths]
    covered = covers(fits[0].predict({"z": design.profile}, times), design.survival(design.profile, times))
    return [*covered, *(_squared_error(each, design) for each in fits)]


def conditionals(run: Run) -> Iterator[str]:
    rows = []
    for design in designs.CONDITIONAL:
        out = run.repeat(500, conditional_run, design, 500, FIXED)
        best = int(out[:, 4:].mean(axis=0).argmin())
        rows.append([design.name, percents(out[:, :3]), FIXED[best], ratio(out[:, 3], out[:, 4 + best])])
    headers = ["design", "coverage at three times, %", "best fixed bandwidth", "squared error against that"]
    yield markdown(f"Conditional survival, n = 500, {run.count(500):,} runs", headers, rows)


def rules_run(rng: Rng, design: designs.Conditional) -> list[float]:
    """The integrated squared error under each rule, and then the coverage under the last, as it is and aimed."""
    df, profile, times = design.draw(rng, 500), {"z": design.profile}, np.array([0.15, 0.35, 0.6])
    calls: list[dict[str, Any]] = [
        *({"bandwidth": each} for each in RULES),
        {"bandwidth": "coverage", "profile": profile},
    ]
    fits = [
        mc.conditional_survival(df, "Surv(X, delta, xi) ~ z", n_resamples=25, progress=False, **each) for each in calls
    ]
    covered = [
        covers(each.predict(profile, times), design.survival(design.profile, times)).mean() for each in fits[-2:]
    ]
    return [*(_squared_error(each, design) for each in fits[:-1]), *covered]


def bandwidth_rules(run: Run) -> Iterator[str]:
    outs = {design.name: run.repeat(100, rules_run, design) for design in run.some(designs.CONDITIONAL)}
    rows = [
        [name, *(ratio(each, out[:, 0]) for each in out[:, 1:-2].T), percents(out[:, -2]), percents(out[:, -1])]
        for name, out in outs.items()
    ]
    yield markdown(
        f'Squared error of the other rules against `"auto"`, n = 500, {run.count(100)} runs',
        ["design", *(f"`{each}`" for each in RULES[1:]), "its intervals cover, %", "aimed at the profile"],
        rows,
    )


def holds(band: pl.DataFrame, truth: Callable[[Array], Array]) -> bool:
    """Whether the truth lies within a band at every time from its first to its last, between the steps too."""
    time = band["time"].to_numpy()
    return bool(covers(band, truth(time)).all() and covers(band[:-1], truth(time[1:])).all())


def band_run(rng: Rng, kind: str, n: int) -> list[bool]:
    """Whether the log-log band holds the truth, and where there is one, the likelihood band."""
    intervals: tuple[Any, ...] = ("log-log", "likelihood")
    if kind == "marginal":
        curve = mc.km_mar(designs.MARGINAL[0].draw(rng, n), "X", "delta", "xi")
        return [holds(curve.band(interval=each), designs.MARGINAL[0].survival) for each in intervals]
    if kind.startswith("conditional"):
        design = designs.CONDITIONAL[2 if "waving" in kind else 0]
        curve = mc.conditional_survival(design.draw(rng, n), "Surv(X, delta, xi) ~ z").curve({"z": design.profile})
        return [holds(curve.band(interval=each), lambda t: design.survival(design.profile, t)) for each in intervals]
    if kind == "incidence":
        band = mc.cumulative_incidence(designs.competing(rng, n), CAUSES, auxiliary=["arm", "stratum"]).band()
        return [holds(band.filter(cause="1"), lambda t: designs.incidences(t)[0])]
    curve = getattr(mc, kind)(designs.regression(rng, n, 2, kind), designs.formula(2)).curve({"z0": 1, "z1": 0.3})
    return [holds(curve.band(), lambda t: np.exp(-designs.hazard_of(np.array([[1, 0.3]]), kind) * t))]


def bands(run: Run) -> Iterator[str]:
    kinds = ("marginal", "conditional", "conditional, waving", *MODELS, "incidence")
    rows = [[kind, percents(run.repeat(1000, band_run, kind, 500))] for kind in kinds]
    yield markdown(
        f"95% bands, n = 500, {run.count(1000):,} runs", ["curve", "whole curve held, % (log-log, likelihood)"], rows
    )


def clustered_band_run(rng: Rng, n_clusters: int, cov_type: str) -> list[bool]:
    """The members of a cluster share a gamma frailty of variance 1/2. A third of the causes are unknown."""
    n = 600
    cluster, censoring = np.arange(n) % n_clusters, rng.uniform(0, 3, n)
    life = rng.exponential(1 / rng.gamma(2, 0.5, n_clusters)[cluster])
    cause = np.where(life > censoring, 0, np.where(rng.random(n) < 1 / 3, np.nan, 1 + (rng.random(n) < 0.4)))
    df = pl.DataFrame({"X": np.minimum(life, censoring), "cause": cause, "g": cluster, "z": rng.normal(size=n)})
    outcome = "Surv(X, cause, censored=0, event=1)"
    options: dict[str, Any] = {"cluster": "g", "cov_type": cov_type}
    curves = mc.km_mar(df, outcome, **options), mc.cox(df, f"{outcome} ~ z", **options).curve({"z": 0.5})
    incidence = mc.cumulative_incidence(df, outcome, **options).band().filter(cause="event")
    held = [holds(each.band(), lambda t: (1 + t / 2) ** -1.2) for each in curves]
    return [*held, holds(incidence, lambda t: 0.6 * (1 - (1 + t / 2) ** -2))]


def clustered_bands(run: Run) -> Iterator[str]:
    settings = ((30, "robust"), (100, "robust"), (30, "jackknife"))
    rows = [[*each, percents(run.repeat(1000, clustered_band_run, *each))] for each in settings]
    headers = ["clusters", "standard errors", "whole curve held, % (marginal, Cox, incidence)"]
    yield markdown(f"95% bands with clusters, n = 600, {run.count(1000):,} runs", headers, rows)


def errors_run(rng: Rng, kind: str) -> list[float]:
    """The plug-in, jackknife and bootstrap standard errors of one estimate."""

    def std_err(df: pl.DataFrame, **options: Any) -> float:
        if kind == "km_mar":
            return mc.km_mar(df, EVENT, **options).at(0.6)["std_err"][0]
        if kind == "cumulative_incidence":
            return mc.cumulative_incidence(df, CAUSES, **options).at(0.6)["std_err"][0]
        if kind == "conditional_survival":
            return mc.conditional_survival(df, designs.formula(2), bandwidth=0.4, **options).predict(
                {"z0": 1, "z1": 0.5}, 0.4
            )["std_err"][0]
        return getattr(mc, kind)(df, designs.formula(2), **options).to_polars()["std_err"][0]

    df = (
        designs.competing(rng, 400)
        if kind in ("km_mar", "cumulative_incidence")
        else designs.regression(rng, 400, 2, "cox")
    )
    return [
        std_err(df, cov_type=each, progress=False, n_resamples=499) for each in ("plugin", "jackknife", "bootstrap")
    ]


def resampling(run: Run) -> Iterator[str]:
    rows = []
    for kind in run.some(("km_mar", *MODELS, "conditional_survival", "cumulative_incidence")):
        out = run.repeat(30, errors_run, kind)
        ratios = out[:, 1:] / out[:, :1]
        rows.append([f"`{kind}`", *(f"{each.mean():.2f} ({each.min():.2f} to {each.max():.2f})" for each in ratios.T)])
    yield markdown(
        f"Standard errors against the plug-in, n = 400: mean and range over {run.count(30)} data sets",
        ["estimator", "jackknife", "bootstrap"],
        rows,
    )


def competing_run(rng: Rng, n: int) -> list[float]:
    """Whether each of four tests rejects a true null, then coverage of both incidences at three times."""
    df, times = designs.competing(rng, n), np.array([0.4, 0.7, 1.1])
    hidden = df.with_columns(delta=pl.when(pl.Series(rng.random(n) < 0.65) | ~pl.col("failed")).then("full"))
    pvalues = [
        mc.logrank(df, EVENT, by="arm", auxiliary="stratum").pvalue,
        mc.logrank(df, EVENT, by="arm", strata="stratum").pvalue,
        mc.diagnose(hidden, EVENT, by="arm", auxiliary="stratum").mcar_pvalue,
        mc.logrank(df, "X", pl.col("delta").fill_null(False), by="arm").pvalue,
    ]
    estimates = mc.cumulative_incidence(df, CAUSES, auxiliary=["arm", "stratum"]).at(times)
    return [*(np.array(pvalues) < 0.05), *covers(estimates, designs.incidences(times).ravel())]


def competing(run: Run) -> Iterator[str]:
    rows = []
    for n in run.some((200, 500, 5000)):
        out = run.repeat(1000, competing_run, n)
        rows.append([f"{n:,}", span(out[:, 4:]), *(percents(each) for each in out[:, :4].T)])
    headers = [
        "n",
        "incidences covered, %",
        "size of `logrank`, %",
        "stratified",
        "size in `diagnose`",
        "log-rank with unknowns censored",
    ]
    yield markdown(f"Competing causes and 5% tests, {run.count(1000):,} runs", headers, rows)


def shifted_run(rng: Rng, kind: str, n: int) -> list[bool]:
    """Whether the limits cover with the true odds of 3, and with 1."""
    if kind == "km_mar":
        df = designs.competing(rng, n, odds=3)
        fits = [mc.km_mar(df, EVENT, auxiliary=["arm", "stratum"], unknown_odds=each) for each in (3, 1)]
        return [covers(each.at(0.7), np.exp(-0.49))[0] for each in fits]
    df = designs.regression(rng, n, 2, kind, odds=3)
    frame = getattr(mc, kind)(df, designs.formula(2)).sensitivity([1, 3]).filter(term="z0")
    return list(covers(frame, designs.EFFECTS[0])[::-1])


def not_at_random(run: Run) -> Iterator[str]:
    rows = [
        [f"`{kind}`", f"{n:,}", *map(percents, run.repeat(1000, shifted_run, kind, n).T)]
        for kind in ("km_mar", *MODELS)
        for n in run.some((1000, 10_000))
    ]
    yield markdown(
        f"Coverage, %, when the true odds are 3, {run.count(1000):,} runs",
        ["estimator", "n", "`unknown_odds=3`", "`unknown_odds=1`"],
        rows,
    )


if __name__ == "__main__":
    main(
        __doc__,
        [
            curves,
            regressions,
            conditionals,
            bandwidth_rules,
            bands,
            clustered_bands,
            resampling,
            competing,
            not_at_random,
        ],
    )
