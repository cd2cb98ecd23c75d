"""Prediction models with a third of the causes unknown: scores, pseudo-values, cross-validation and Firth's penalty."""

from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np
import polars as pl
import statsmodels.api as sm
from scipy.special import expit

import polars_misscens as mc

from .harness import Array, Rng, Run, covers, main, markdown, mean, percents

AT = 2.0
OUTCOME = "Surv(X, cause, event=1, censored=0)"
RATIO = 0.25  # of the hazard, at a rare level


def cohort(rng: Rng, n: int, *, uneven: bool = False, steep: bool = False) -> pl.DataFrame:
    """`true` is the risk by `AT`, and `overfit` is too extreme and too high.

    If `uneven`, the frail leave sooner. If `steep`, their causes are seldom known.
    """
    x, male = rng.normal(size=n), rng.integers(0, 2, n)
    rates = np.array([0.15 * np.exp(0.7 * x + 0.4 * male), 0.12 * np.exp(0.3 * x)])
    times = np.vstack([np.minimum(rng.exponential(6 * np.exp(-0.5 * x * uneven)), 4), rng.exponential(1 / rates)])
    time, cause, total = times.min(axis=0), times.argmin(axis=0), rates.sum(axis=0)
    true = rates[0] / total * -np.expm1(-AT * total)
    known = rng.random(n) > (expit(1.4 * x - 1) if steep else 0.17 + 0.15 * male + 0.07 * time)
    own = {"X": time, "cause": cause, "x": x, "male": male, "true": true}
    own |= {"overfit": -np.expm1(-2 * (-np.log1p(-true)) ** 1.4)}
    return pl.DataFrame(own).with_columns(pl.when(pl.Series(known | (cause == 0))).then("cause"))


@cache
def truth(size: int) -> tuple[Array, Array, Array]:
    """Each model's explained variation, observed over expected, and slope; net benefit; and the regression."""
    df, values = cohort(np.random.default_rng(0), size), []
    true = df["true"].to_numpy()
    for risk, slope in ((true, 1), (df["overfit"].to_numpy(), 1 / 1.4)):
        brier = (true * (1 - risk) ** 2 + (1 - true) * risk**2).mean()
        values.append([1 - brier / (true.mean() * (1 - true.mean())), true.mean() / risk.mean(), slope])
    design = sm.add_constant(df["x", "male"].to_numpy())
    return np.array(values), ((true > 0.3) * (true - (1 - true) * 3 / 7)).mean(), np.linalg.lstsq(design, true)[0][1:]


def score_run(rng: Rng, n: int, uneven: bool, size: int) -> Array:
    scores, (values, benefit, _) = (
        mc.score(cohort(rng, n, uneven=uneven), OUTCOME, risk=["true", "overfit"], at=AT),
        truth(size),
    )
    fits = covers(scores.calibration_fit(), values[:, 1:].ravel())
    return np.r_[
        covers(scores.explained(), values[:, 0]),
        fits[::2],
        fits[1::2],
        scores.decision_curve(0.3)["net_benefit"][0] - benefit,
    ]


def usefulness(run: Run) -> Iterator[str]:
    rows = []
    for uneven, n in run.some((uneven, n) for uneven in (False, True) for n in (300, 3000)):
        out = run.repeat(1000, score_run, n, uneven, run.count(1000) * 4000)
        cells = map(percents, np.split(out[:, :6], 3, axis=1))
        rows.append(["by risk" if uneven else "independent", f"{n:,}", *cells, mean(out[:, 6], 4)])
    headers = [
        "censoring",
        "n",
        "explained variation",
        "observed ÷ expected",
        "slope",
        "bias of the net benefit at 0.3",
    ]
    yield markdown(f"Coverage for the true and the overfitted model, %, {run.count(1000):,} runs", headers, rows)


def pseudo_run(rng: Rng, n: int, steep: bool, size: int) -> Array:
    df, out = cohort(rng, n, steep=steep), []
    for method in ("aipw", "imputed"):
        coding = {"event": 1, "censored": 0, "auxiliary": ["x", "male"], "method": method}
        try:
            values = df.select(pl.col("X").misscens.pseudo(AT, "cause", kind="incidence", **coding))  # type: ignore[attr-defined]
        except mc.DataError:
            return np.full(4, np.nan)
        fit = sm.OLS(values["X"].to_numpy(), sm.add_constant(df["x", "male"].to_numpy())).fit(cov_type="HC3")
        out.append(np.abs(fit.params[1:] - truth(size)[2]) <= 1.96 * fit.bse[1:])
    return np.concatenate(out)


def pseudo_values(run: Run) -> Iterator[str]:
    rows = []
    for steep, n in run.some(product((False, True), (300, 3000))):
        out = np.ma.masked_invalid(run.repeat(1000, pseudo_run, n, steep, run.count(1000) * 4000))
        cells = (percents(each) for each in (out[:, :2], out[:, 2:], np.ma.getmaskarray(out)[:, 0]))
        rows.append(["steeply with x" if steep else "with sex and time", f"{n:,}", *cells])
    yield markdown(
        f"Coverage of a linear regression on the pseudo-values of an incidence, %, {run.count(1000):,} runs",
        ["causes go unknown", "n", "`aipw`: x, male", "`imputed`: x, male", "refused"],
        rows,
    )


def noise_run(rng: Rng, n: int) -> list[float]:
    df = cohort(rng, n).select("X", "cause").hstack(pl.DataFrame(rng.normal(size=(n, 40))))
    formula = f"{OUTCOME} ~ {' + '.join(df.columns[2:])}"
    df = df.with_columns(mc.cross_predict(df, formula, AT), own=1 - mc.cox(df, formula).predict(df, AT)["survival"])
    return [mc.score(df, OUTCOME, risk=name, at=AT).to_polars()["estimate"][0] for name in ("risk", "own")]


def noise(run: Run) -> Iterator[str]:
    outs = {n: run.repeat(100, noise_run, n) for n in run.some((500, 2000))}
    yield markdown(
        f"The mean AUC of a Cox model on 40 covariates of pure noise, {run.count(100):,} runs",
        ["n", "cross-validated", "on the fitted rows"],
        [[f"{n:,}", *map(mean, out.T)] for n, out in outs.items()],
    )


def firth_run(rng: Rng, name: str, share: float) -> list[float]:
    """Both the hazard and the subdistribution hazard of the event are `RATIO` times as high at the rare level."""
    n, rare, x = 200, np.arange(200) < 200 * share, rng.normal(size=200)
    ratio = np.exp(0.4 * x) * np.where(rare, RATIO, 1)
    times = np.array([rng.uniform(0, 4, n), rng.exponential(1 / (0.2 * ratio)), rng.exponential(4, n)])
    if name == "fine_gray":
        left = 1 - rng.random(n) ** (1 / ratio)  # of the baseline incidence, which ends at 0.45
        times[1:] = np.where(
            left < 0.45,
            [-np.log1p(-left.clip(max=0.449999) / 0.45), np.full(n, 9)],
            [np.full(n, 9), rng.exponential(1, n)],
        )
    cause = times.argmin(axis=0)
    df = pl.DataFrame({"X": times.min(axis=0), "cause": cause, "rare": rare, "x": x})
    df = df.with_columns(pl.when(pl.Series((cause == 0) | (rng.random(n) > 1 / 3))).then("cause"))
    try:
        table = getattr(mc, name)(df, f"{OUTCOME} ~ rare + x", penalty="firth").to_polars()
    except mc.DataError:
        return [np.nan] * 3
    return [df.filter("rare", cause=1).is_empty(), *covers(table, np.array([np.log(RATIO), 0.4]))]


def firth(run: Run) -> Iterator[str]:
    rows = []
    for name, share in run.some((name, share) for name in ("cox", "fine_gray") for share in (0.3, 0.1)):
        out = run.repeat(1000, firth_run, name, share)
        fitted = out[~np.isnan(out[:, 0])]
        rows.append([f"`{name}`", f"{200 * share:.0f}", percents(np.isnan(out[:, 0])), *map(percents, fitted.T)])
    headers = [
        "regression",
        "at the level",
        "refused",
        "it has no known event",
        "its effect covers",
        "the other covers",
    ]
    yield markdown(f"Firth's penalty in 200 subjects, %, {run.count(1000):,} runs", headers, rows)


def choice_run(rng: Rng, model: str, missing: str) -> list[float]:
    """Whether `aic` leaves out x; whether it takes up an idle covariate; and that again with the same completion."""
    df = cohort(rng, 1000, steep=missing == "steep").with_columns(idle=rng.normal(size=1000))
    if missing == "dates":
        df = df.with_columns(pl.when((pl.col("cause") == 0) | pl.Series(rng.random(1000) < 0.7)).then("X"))

    def aic(right: str, auxiliary: str | None = None) -> float:
        return getattr(mc, model)(df, f"{OUTCOME} ~ male {right}", auxiliary=auxiliary).aic

    true, wider = aic("+ x"), aic("+ x + idle")
    return [aic("") < true, wider < true, wider < aic("+ x", "idle")]


def choosing(run: Run) -> Iterator[str]:
    kinds = {"causes": "causes", "steep": "causes, steeply by x", "dates": "causes and dates"}
    settings = run.some(product(("cox", "fine_gray", "parametric"), kinds))
    rows = [[f"`{x}`", kinds[k], *map(percents, run.repeat(500, choice_run, x, k).T)] for x, k in settings]
    headers = ["model", "missing", "leaves out x", "takes up an idle covariate", "if that is an `auxiliary`"]
    yield markdown(f"What `aic` chooses in 1,000 subjects, %, {run.count(500):,} runs", headers, rows)


if __name__ == "__main__":
    main(__doc__, [usefulness, pseudo_values, noise, firth, choosing])
