"""Coverage of parametric models: with unknown causes, with masked failures and with inspections."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import polars as pl
from scipy import integrate, stats

import polars_misscens as mc

from .harness import Array, Rng, Run, covers, main, markdown, percents, span

END = 2.0  # of follow-up
EFFECTS = np.array([0.4, -0.2])  # of the arm and of age
PROFILES = {"arm": [0, 1], "age": [0.0, 0.5]}
_GRID = np.geomspace(1e-7, 1e4, 40_000)


# The baseline's survival, its parameters as they are reported, and whether covariates act on log time.
# The spline's truth is a Weibull, which it can follow wherever its knots lie.
TRUTHS: dict[str, tuple[Callable[[Array], Array], list[float], bool]] = {
    "exponential": (lambda t: np.exp(-0.3 * t), [np.log(0.3)], False),
    "weibull": (stats.weibull_min(1.3, scale=2.5).sf, [np.log(2.5), np.log(1.3)], True),
    "gompertz": (lambda t: np.exp(-0.25 * np.expm1(0.1 * t.clip(max=500)) / 0.1), [np.log(0.25), 0.1], False),
    "lognormal": (stats.lognorm(1.1, scale=2.0).sf, [np.log(2.0), np.log(1.1)], True),
    "loglogistic": (lambda t: 1 / (1 + (t / 2) ** 1.6), [np.log(2.0), np.log(1.6)], True),
    "gengamma": (lambda t: stats.gamma(4).sf(4 * (t / 2) ** (0.5 / 0.9)), [np.log(2.0), np.log(0.9), 0.5], True),
    "spline": (lambda t: np.exp(-((t / 3.5) ** 1.2)), [-1.2 * np.log(3.5), 1.2, 0, 0], False),
}


def survival(family: str, linear: Array, t: Array) -> Array:
    baseline, _, accelerates = TRUTHS[family]
    return baseline(t * np.exp(-linear)) if accelerates else baseline(t) ** np.exp(linear)


def trial(rng: Rng, n: int, family: str) -> pl.DataFrame:
    """The other causes come early or in a late bump, which no family follows. A third of the causes are unknown."""
    arm, age, share = rng.integers(0, 2, n), rng.normal(size=n).round(1), rng.random(n)
    (baseline, _, accelerates), linear = TRUTHS[family], EFFECTS @ [arm, age]
    event = np.interp(-(share if accelerates else share ** np.exp(-linear)), -baseline(_GRID), _GRID)
    kind = rng.random(n) * np.exp(-0.3 * age)
    other = np.where(kind < 0.1, rng.uniform(0, 0.2, n), np.where(kind < 0.3, rng.normal(1.2, 0.15, n), np.inf))
    times = np.array([rng.uniform(1, 4, n).clip(max=END), event * np.exp(linear * accelerates), other])
    time, cause = times.min(axis=0), times.argmin(axis=0)
    is_known = (cause == 0) | (rng.random(n) < 0.82 - 0.1 * time - 0.14 * arm)
    return pl.DataFrame({"X": time, "cause": cause, "arm": arm, "age": age}).with_columns(
        pl.when(pl.Series(is_known)).then("cause")
    )


def family_run(rng: Rng, family: str, n: int) -> list[float]:
    """Coverage of two effects, survivals, medians and restricted means; an adjusted difference; and the baseline."""
    try:
        fit = mc.parametric(trial(rng, n, family), "Surv(X, cause, event=1, censored=0) ~ arm + age", family)  # type: ignore[arg-type]
    except mc.DataError:
        return [np.nan] * (9 + len(TRUTHS[family][1]))
    linear, curves, grid = EFFECTS @ list(PROFILES.values()), fit.curve(PROFILES), np.linspace(0, 3 * END, 601)
    medians = [np.interp(-0.5, -survival(family, each, _GRID[::10]), _GRID[::10]) for each in linear]
    ages, shares = np.polynomial.hermite_e.hermegauss(15)
    means = [
        integrate.simpson(survival(family, x[:, None], grid), x=grid)
        for x in (linear, EFFECTS[1] * ages, EFFECTS[1] * ages + EFFECTS[0])
    ]
    hits = covers(fit.to_polars(), np.append(EFFECTS, TRUTHS[family][1]))
    return [
        *hits[:2],
        *covers(fit.predict(PROFILES, 3 * END), survival(family, linear, np.array(3 * END))),
        *covers(curves.quantile(), np.array(medians)),
        *covers(curves.rmst(3 * END), means[0]),
        *covers(fit.standardize("arm").compare(tau=3 * END), np.average(means[2] - means[1], weights=shares)),
        *hits[2:],
    ]


def families(run: Run) -> Iterator[str]:
    rows = []
    for family in run.some(TRUTHS):
        for n in run.some((300, 5000)):
            out = np.ma.masked_invalid(run.repeat(1000, family_run, family, n))
            cells = (span(out[:, own]) for own in np.split(np.arange(out.shape[1]), [2, 4, 6, 8, 9]))
            rows.append([family, f"{n:,}", *cells, percents(np.ma.getmaskarray(out)[:, 0])])
    headers = ["family", "n", "effects", "late survival", "median", "late mean", "adjusted difference", "baseline"]
    yield markdown(f"Coverage, %, {run.count(1000):,} runs", [*headers, "refused"], rows)


PARTS = ("pump", "seal", "valve")
SHAPES, SCALES, LOADS = np.array([1.6, 0.8, 1.2]), np.array([4.0, 7.0, 5.0]), np.array([-0.4, 0.0, -0.2])
SETS = {"pump or seal": ["pump", "seal"], "seal or valve": ["seal", "valve"], "?": None}
DESIGNS = {"overlapping sets": (True, None), "inspections": (False, 0.4), "both": (True, 0.4)}


def fleet(rng: Rng, n: int, masks: bool, every: float | None = None, end: float = END) -> pl.DataFrame:
    """Three Weibull parts in series. A third of the causes are hidden, more of the late ones, in part if it `masks`."""
    load = rng.integers(0, 2, n)
    lives = SCALES[:, None] * np.exp(LOADS[:, None] * load) * rng.weibull(SHAPES[:, None], (3, n))
    time, part = lives.min(axis=0), lives.argmin(axis=0)
    found = time if every is None else np.ceil(time / every) * every
    share = rng.random(n) / (0.75 + 0.25 * found.clip(max=2))
    label = np.where(share < (0.1 if masks else 1 / 3), "?", np.array(PARTS)[part])
    if masks:  # each set is as likely whichever of its causes acted
        label = np.where((share >= 0.1) & (share < 0.27) & (part < 2), "pump or seal", label)
        label = np.where((share >= 0.27) & (share < 0.44) & (part > 0), "seal or valve", label)
    after = np.full(n, np.nan) if every is None else np.where(time <= end, (found - every).round(9), np.nan)
    columns = {"X": found.clip(max=end), "after": after, "cause": np.where(time <= end, label, "ok"), "load": load}
    return pl.DataFrame(columns)


def fit_fleet(df: pl.DataFrame, masks: bool, right: str = "load", **options: Any) -> mc.ParametricResults:
    formula = f"Surv(X, cause, censored='ok', competing=parts, unknown=sets, after=after) ~ {right}"
    return mc.parametric(df, formula, context={"parts": PARTS, "sets": SETS if masks else "?"}, **options)


def fleet_run(rng: Rng, design: str, n: int) -> list[float]:
    """Coverage of 9 parameters, 3 late incidences, late survival, and the mean life."""
    try:
        fit = fit_fleet(fleet(rng, n, *DESIGNS[design]), DESIGNS[design][0])
    except mc.DataError:
        return [np.nan] * 14
    cumulative = (_GRID / SCALES[:, None]) ** SHAPES[:, None]
    alive, system = np.exp(-cumulative.sum(axis=0)), fit.survival({"load": 0})
    incidences = [np.interp(3 * END, _GRID, integrate.cumulative_trapezoid(alive, x, initial=0)) for x in cumulative]
    return [
        *covers(fit.to_polars(), np.transpose([LOADS, np.log(SCALES), np.log(SHAPES)]).ravel()),
        *covers(fit.predict({"load": 0}, 3 * END), np.array(incidences)),
        *covers(system.at(3 * END), np.interp(3 * END, _GRID, alive)),
        *covers(system.rmst(np.inf), np.trapezoid(alive, _GRID)),
    ]


def masked_failures(run: Run) -> Iterator[str]:
    rows = []
    for design in run.some(DESIGNS):
        for n in run.some((300, 5000)):
            out = np.ma.masked_invalid(run.repeat(1000, fleet_run, design, n))
            cells = (span(out[:, own]) for own in ([0, 3, 6], [1, 2, 4, 5, 7, 8], [9, 10, 11], [12], [13]))
            rows.append([design, f"{n:,}", *cells, percents(np.ma.getmaskarray(out)[:, 0])])
    headers = [
        "design",
        "n",
        "effects",
        "scales and shapes",
        "late incidences",
        "late survival",
        "mean life",
        "refused",
    ]
    yield markdown(f"Coverage, %, {run.count(1000):,} runs", headers, rows)


def few_run(rng: Rng, masks: bool, every: float | None) -> list[float]:
    """Whether a fit to thirty failures gives numbers; or else whether some cause was known in one at most."""
    df = fleet(rng, 30, masks, every, np.inf)
    try:
        return [bool(np.isfinite(fit_fleet(df, masks, "1").bse).all()), False]
    except mc.DataError:
        return [False, min((df["cause"] == each).sum() for each in PARTS) < 2]


def thirty_failures(run: Run) -> Iterator[str]:
    designs = {"a third unknown": (False, None), **DESIGNS}
    rows = [[name, *map(percents, run.repeat(1000, few_run, *designs[name]).T)] for name in run.some(designs)]
    headers = ["design", "converged", "refused, with a cause that is known in one failure or none"]
    yield markdown(f"Thirty failures of three causes, %, {run.count(1000):,} runs", headers, rows)


if __name__ == "__main__":
    main(__doc__, [families, masked_failures, thirty_failures])
