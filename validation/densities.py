"""The coefficients of a density: with unknown causes and missing times, and for a discrete time."""

from collections.abc import Callable, Iterator

import numpy as np
import polars as pl
from scipy import stats

import polars_misscens as mc

from .harness import Array, Rng, Run, main, markdown, mean, midpoints, percents, span

UPPER, OUTCOME = 2.5, "Surv(X, cause, event=1, censored=0)"

# The probabilities that a failure's cause is known, that a row's time is, and that the row is not wholly blank.
Share = Callable[[pl.Expr, pl.Expr], pl.Expr]  # of the recorded cause, and of whether the subject is old
DESIGNS: dict[str, tuple[float, Share, float]] = {
    "nothing missing": (1, lambda cause, old: pl.lit(1), 1),
    "a third of the causes known": (1 / 3, lambda cause, old: pl.lit(1), 1),
    "a tenth of the events dated": (1, lambda cause, old: pl.when(cause == 1).then(0.1).otherwise(1), 1),
    "dates by the recorded cause": (0.7, lambda cause, old: cause.replace_strict({0: 1.0, 1: 0.9}, default=0.5), 1),
    "dates by age": (0.7, lambda cause, old: pl.when(old).then(0.4).otherwise(0.9), 1),
    "half the old wholly blank": (1, lambda cause, old: pl.lit(1), 0.5),
}


def cohort(rng: Rng, n: int, design: str) -> pl.DataFrame:
    (known, dated, traced), old = DESIGNS[design], rng.random(n) < 0.4
    times = np.array([rng.uniform(0.5, 6, n), rng.weibull(1.8, n) * np.where(old, 1.2, 2.4), rng.exponential(4, n)])
    df = pl.DataFrame({"X": times.min(axis=0), "cause": times.argmin(axis=0), "old": old})
    first, second, third = map(pl.Series, rng.random((3, n)))
    df = df.with_columns(pl.when((pl.col("cause") == 0) | (first < known)).then("cause"))
    df = df.with_columns(pl.when(dated(pl.col("cause"), pl.col("old")) > second).then("X"))
    return df.with_columns(pl.when(~pl.col("old") | (third < traced)).then(pl.col("X", "cause")))


def true_coefficients(count: int) -> Array:
    grid = midpoints(UPPER, 4000)
    density = 0.4 * stats.weibull_min(1.8, scale=1.2).pdf(grid) + 0.6 * stats.weibull_min(1.8, scale=2.4).pdf(grid)
    cosines = np.cos(np.pi * np.outer(range(count), grid / UPPER))
    return (cosines * density).mean(axis=1) * np.sqrt(UPPER * np.append(1, np.full(count - 1, 2)))


def coefficient_run(rng: Rng, design: str, n: int) -> Array:
    """The errors of the first five coefficients, and their standard errors."""
    try:
        fit = mc.density(cohort(rng, n, design), OUTCOME, upper=UPPER, auxiliary="old")
    except mc.DataError:
        return np.full((2, 5), np.nan)
    estimate, std_err = fit.coefficients[:5].select("estimate", "std_err").to_numpy().T
    return np.array([estimate - true_coefficients(5), std_err])


def density_coefficients(run: Run) -> Iterator[str]:
    rows = []
    for design in run.some(DESIGNS):
        for n in run.some((500, 5000)):
            out = run.repeat(1000, coefficient_run, design, n)
            errors, std_errs = out[~(refused := np.isnan(out[:, 0, 0]))].swapaxes(0, 1)
            bias, ratios = np.abs([errors.mean(axis=0), std_errs.mean(axis=0)]) / errors.std(axis=0)
            cells = f"{bias.max():.2f}", f"{ratios.min():.2f} to {ratios.max():.2f}"
            rows.append([design, f"{n:,}", *cells, span(np.abs(errors) < 1.96 * std_errs), percents(refused)])
    headers = ["design", "n", "largest bias ÷ spread", "standard error ÷ spread", "coverage, %", "refused, %"]
    yield markdown(f"The first five coefficients, {run.count(1000):,} runs", headers, rows)


MASS = np.array([0.25, 0.2, 0.15, 0.1, 0.08, 0.06, 0.16])  # at 0 to 5, and beyond


def discrete_run(rng: Rng, n: int) -> Array:
    """The error of the whole series, and of the default, which drops the terms that it cannot tell from 0."""
    life, censoring = rng.choice(7, n, p=MASS), rng.integers(0, 9, n)
    event = life <= censoring
    time = np.where(rng.random(n) < np.where(event, 0.85, 0.6), np.minimum(life, censoring), np.nan)
    fit = mc.density(pl.DataFrame({"X": time, "delta": event}), "X", "delta", discrete=True, upper=5)
    basis = np.cos(np.pi * np.outer(range(6), np.arange(6) + 0.5) / 6) * np.sqrt([[1], *[[2]] * 5]) / 6**0.5
    return np.array([fit.coefficients["estimate"].to_numpy() @ basis, fit.to_polars()["density"]]) - MASS[:6]


def discrete(run: Run) -> Iterator[str]:
    out = run.repeat(1000, discrete_run, 20_000)
    rows = [["truth", *MASS[:6]]]
    for index, name in enumerate(("bias with every term", "bias of the default")):
        rows.append([name, *(mean(each, 4) for each in out[:, index].T)])
    yield markdown(
        f"A discrete time whose events and censorings tie, n = 20,000, {run.count(1000):,} runs",
        ["time", *map(str, range(6))],
        rows,
    )


if __name__ == "__main__":
    main(__doc__, [density_coefficients, discrete])
