"""Tables 2 to 8 of Efromovich and Fuksman (2024): the error of the density without imputation, over that with it.

Tables 7 and 8 need `--data`: a CSV file of Ying, Jung and Wei's (1995) small-cell lung cancer trial, as in `smallcell`
of the R package emplik, with the columns arm, survival and indicator.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.stats import norm

import polars_misscens as mc

from .harness import Array, Figure, Rng, Run, main, markdown, midpoints, ratio
from .published import DENSITY_LUNG_MAR, DENSITY_LUNG_MCAR, DENSITY_MAR, DENSITY_MCAR, DENSITY_REPEATS

Procedure = tuple[str, int]

RUNS = 500
SIZES = (50, 100, 200, 1000)
SHARES = (0.95, 0.9, 0.85, 0.8, 0.75, 0.7)
BY_STATUS = ((0.7, 0.9), (0.9, 0.7), (0.5, 0.7), (0.7, 0.5))  # the availability of a censored time, and of an event's
FIVE: Any = (("mean", 1), ("resample", 1), ("hot_deck", 1), ("resample", 5), ("hot_deck", 5))
GRID = midpoints(1)


def _subjects(rng: Rng, shape: str, n: int) -> tuple[pl.DataFrame, Array]:
    life, truth = rng.random(n), np.ones(len(GRID))
    if shape == "bimodal":
        first = rng.random(2 * n) < 0.5
        life = rng.normal(np.where(first, 0.4, 0.7), np.where(first, 0.12, 0.08))
        life, truth = life[(life >= 0) & (life <= 1)][:n], norm.pdf(GRID, 0.4, 0.12) + norm.pdf(GRID, 0.7, 0.08)
    censoring = rng.uniform(0, 2, n)
    return pl.DataFrame({"X": np.minimum(life, censoring), "delta": life <= censoring}), truth / truth.mean()


@cache
def _arm(path: Path, arm: int) -> tuple[pl.DataFrame, Array]:
    """An arm's data, in units of 1,400 days, and their own density, which stands for the truth."""
    df = pl.read_csv(path).filter(arm=arm).select(X=pl.col("survival") / 1400, delta=pl.col("indicator") == 1)
    return df, mc.density(df, "X", "delta", upper=1, threshold=0).at(GRID)["density"].to_numpy()


def _errors(
    rng: Rng,
    df: pl.DataFrame,
    truth: Array,
    available: tuple[float, float],
    procedures: Sequence[Procedure],
    **tuning: Any,
) -> list[float]:
    """Of the paper's benchmark, of our default, and of each imputation."""
    known = np.zeros(df.height, dtype=bool)
    while df["delta"].filter(known).n_unique() < df["delta"].n_unique():  # a hot deck needs a donor of each status
        known = rng.random(df.height) < np.where(df["delta"], available[1], available[0])
    df, seed = df.with_columns(pl.when(pl.Series(known)).then("X").alias("X")), int(rng.integers(2**32))
    calls: list[dict[str, Any]] = [{"mechanism": "mcar" if available[0] == available[1] else "mar"}, {}]
    calls += [{"impute": how, "n_imputations": m, "seed": seed} for how, m in procedures]
    return [
        ((mc.density(df, "X", "delta", upper=1, **each, **tuning).at(GRID)["density"].to_numpy() - truth) ** 2).mean()
        for each in calls
    ]


def simulated(
    rng: Rng, shape: str, n: int, available: tuple[float, float], procedures: Sequence[Procedure]
) -> list[float]:
    return _errors(rng, *_subjects(rng, shape, n), available, procedures)


def censorings_first(rng: Rng, n: int, available: float) -> list[float]:
    """Imputation ties events with censorings. The paper's formula puts the censorings first, as this nudge does."""
    df, truth = _subjects(rng, "bimodal", n)
    df = df.with_columns(pl.when(pl.Series(rng.random(n) < available)).then("X").alias("X"))

    def estimate(rows: pl.DataFrame, mechanism: Any = "mcar") -> Array:
        fit = mc.density(rows, pl.col("X") * (1 + 1e-9 * pl.col("delta")), "delta", upper=1, mechanism=mechanism)
        return fit.at(GRID)["density"].to_numpy()

    estimates = [estimate(df), estimate(df, "auto")]
    for how, m in FIVE:
        filled = (mc.impute_times(df, "X", "delta", impute=how, seed=int(seed)) for seed in rng.integers(2**32, size=m))
        estimates.append(np.mean([estimate(each) for each in filled], axis=0))
    return [((each - truth) ** 2).mean() for each in estimates]


@dataclass(frozen=True)
class Arm:
    name: str
    path: Path


def lung(rng: Rng, arm: Arm, available: tuple[float, float]) -> list[float]:
    return _errors(rng, *_arm(arm.path, "AB".index(arm.name)), available, FIVE, threshold=0)


def _cells(out: Array, published: Array) -> list[str]:
    ours = [ratio(out[:, 0], each) for each in out[:, 1:].T]
    return [*(f"{each} ({theirs:.2f})" for each, theirs in zip(ours[1:], published, strict=True)), ours[0]]


def _markdown(run: Run, title: str, labels: list[str], procedures: Sequence[Procedure], rows: list[list[Any]]) -> str:
    names = [f"`{how}`" + (f" × {m}" if m > 1 else "") for how, m in procedures]
    return markdown(f"{title}, {run.count(RUNS):,} runs", [*labels, *names, "default"], rows)


def density_mcar(run: Run) -> Iterator[str]:
    for table, shape in enumerate(("uniform", "bimodal")):
        settings = run.some(enumerate(product(SIZES, SHARES)))
        rows = [
            [n, w, *_cells(run.repeat(RUNS, simulated, shape, n, (w, w), FIVE), DENSITY_MCAR[table, row])]
            for row, (n, w) in settings
        ]
        yield _markdown(
            run, f"Table {table + 2}, {shape} density, completely at random", ["n", "available"], FIVE, rows
        )


def density_their_ties(run: Run) -> Iterator[str]:
    settings = run.some(enumerate(product(SIZES[1:3], SHARES), start=len(SHARES)))
    rows = [[n, w, *_cells(run.repeat(RUNS, censorings_first, n, w), DENSITY_MCAR[1, row])] for row, (n, w) in settings]
    yield _markdown(run, "Table 3 again, with ties ordered as in the paper", ["n", "available"], FIVE, rows)


def density_repeats(run: Run) -> Iterator[str]:
    procedures, rows = [("resample", m) for m in (5, 10, 30)], []
    for (block, (shape, n)), (column, w) in product(
        run.some(enumerate(product(("uniform", "bimodal"), SIZES[:3]))), run.some(enumerate(SHARES))
    ):
        rows.append(
            [
                shape,
                n,
                w,
                *_cells(run.repeat(RUNS, simulated, shape, n, (w, w), procedures), DENSITY_REPEATS[block, :, column]),
            ]
        )
    yield _markdown(run, "Table 4, the number of imputations", ["density", "n", "available"], procedures, rows)


def density_mar(run: Run) -> Iterator[str]:
    procedures = FIVE[2::2]
    for table, shape in enumerate(("uniform", "bimodal")):
        settings = product(run.some(enumerate(BY_STATUS)), run.some(enumerate(SIZES)))
        rows = [
            [*w, n, *_cells(run.repeat(RUNS, simulated, shape, n, w, procedures), DENSITY_MAR[table, row, column])]
            for (row, w), (column, n) in settings
        ]
        yield _markdown(
            run,
            f"Table {table + 5}, {shape} density, at random",
            ["available: censored", "event", "n"],
            procedures,
            rows,
        )


def density_lung(run: Run) -> Iterator[str]:
    if run.data is None:
        return
    tables = ((7, [(w, w) for w in (0.95, 0.9, 0.8)], DENSITY_LUNG_MCAR), (8, list(BY_STATUS[:2]), DENSITY_LUNG_MAR))
    for number, shares, published in tables:
        settings = run.some(enumerate(product("AB", shares)))
        rows = [
            [arm, *w, *_cells(run.repeat(RUNS, lung, Arm(arm, run.data), w), published[row])]
            for row, (arm, w) in settings
        ]
        yield _markdown(run, f"Table {number}, lung cancer", ["arm", "available: censored", "event"], FIVE, rows)


def figures(run: Run) -> Iterator[Figure]:
    out = run.repeat(60, simulated, "bimodal", 200, (0.8, 0.8), FIVE[:3])
    for column, (how, _) in enumerate(FIVE[1:3], 1):
        published = DENSITY_MCAR[1, 15, column]
        yield Figure.of(f"table 3, n = 200, 0.8 available, {how}", out[:, 0], published, 0.1, out[:, column + 2])
    out = run.repeat(60, censorings_first, 200, 0.8)
    yield Figure.of("the same, mean", out[:, 0], DENSITY_MCAR[1, 15, 0], 0.1, out[:, 2])


if __name__ == "__main__":
    main(__doc__, [density_mcar, density_their_ties, density_repeats, density_mar, density_lung], figures)
