"""Tables 1 to 4 of Song, Sun, Mu and Dinse (2010): bias, mean squared error and coverage in the additive model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import polars as pl
from scipy.optimize import brentq
from scipy.special import expit

import polars_misscens as mc

from . import designs
from .harness import Array, Figure, Rng, Run, covers, main, markdown, worst_error
from .published import SONG_MNAR, SONG_ONE, SONG_PARAMETRIC, SONG_TWO

RUNS = 1000
FOUR = ("Full", "SWE", "FAWE", "CC")


@dataclass(frozen=True)
class Design:
    """The hazard is 1 + βᵀz, and logit ρ = X + θ·Σz + `on_event`·δ, with θ set to give the share unknown."""

    kinds: str  # u for a uniform covariate and b for a binary one
    beta: tuple[float, ...]
    n: int
    censored: float
    unknown: float = 0.5
    on_event: float = 0.0
    completely: bool = False

    def subjects(self, rng: Rng, n: int, end: float) -> tuple[Array, Array, Array]:
        z = np.array([rng.random(n) if kind == "u" else rng.integers(0, 2, n) for kind in self.kinds])
        life, censoring = rng.exponential(1 / (1 + np.array(self.beta) @ z)), rng.uniform(0, end, n)
        return z, np.minimum(life, censoring), life <= censoring

    def chance(self, z: Array, time: Array, event: Array, theta: float) -> Array:
        return (
            np.full(len(time), 1 - self.unknown)
            if self.completely
            else expit(time + theta * z.sum(axis=0) + self.on_event * event)
        )

    def draw(self, rng: Rng) -> pl.DataFrame:
        end, theta = _constants(self)
        z, time, event = self.subjects(rng, self.n, end)
        known = rng.random(self.n) < self.chance(z, time, event, theta)
        return designs.frame(time, event, known, **{f"z{j}": each for j, each in enumerate(z)})

    def options(self, estimator: str) -> dict[str, Any]:
        if estimator in ("SWE", "FAWE"):
            kernel = mc.Kernel("gaussian", 0.5 * self.n ** (-1 / 3), "raw")
            if "u" in self.kinds:
                kernel = mc.Kernel("gaussian4", {"X": 1.5 * self.n**-0.2, "z0": self.n**-0.2}, "raw")
            return {"method": "ipw" if estimator == "SWE" else "aipw", "event_model": kernel, "observed_model": kernel}
        if estimator.startswith("L"):
            observed_model = mc.Logistic("X + z0" if estimator.endswith("1") else "1")
            return {
                "method": "ipw" if "IPW" in estimator else "aipw",
                "event_model": mc.Logistic("1"),
                "observed_model": observed_model,
            }
        return {"method": "complete_case"} if estimator == "CC" else {}


@cache
def _constants(design: Design) -> tuple[float, float]:
    """The end of the censoring's range, and θ."""

    def population(end: float) -> tuple[Array, Array, Array]:
        return design.subjects(np.random.default_rng(0), 200_000, end)

    end = brentq(lambda end: 1 - population(end)[2].mean() - design.censored, 0.1, 200, xtol=1e-4)
    fixed = population(end)
    return end, 0.0 if design.completely else brentq(
        lambda theta: 1 - design.chance(*fixed, theta).mean() - design.unknown, -20, 20
    )


def estimates(rng: Rng, design: Design, estimators: Sequence[str]) -> list[list[Array]]:
    """The error of each coefficient, and whether its intervals cover."""
    df, out = design.draw(rng), []
    for each in estimators:
        formula = designs.formula(len(design.beta), "Surv(X, full)" if each == "Full" else "Surv(X, delta, xi)")
        table = mc.additive_hazards(df, formula, cov_type="plugin", **design.options(each)).to_polars()
        out.append([table["estimate"].to_numpy() - design.beta, covers(table, np.array(design.beta))])
    return out


def _rows(
    run: Run, labels: Sequence[object], design: Design, estimators: Sequence[str], published: Array
) -> Iterator[list[object]]:
    """`published` holds the bias, error and coverage of each estimator, for each coefficient in turn."""
    out = run.repeat(RUNS, estimates, design, (*estimators, "default"))
    for j in range(len(design.beta)):
        error, covered = out[:, :, 0, j], out[:, :, 1, j]
        cells = [
            f"{a:.2f}, {b:.3f}, {100 * c:.0f}"
            for a, b, c in zip(error.mean(0), (error**2).mean(0), covered.mean(0), strict=True)
        ]
        theirs = [f" ({a:.2f}, {b:.3f}, {100 * c:.0f})" for a, b, c in published.reshape(len(estimators), -1, 3)[:, j]]
        which = [f"β{'₁₂'[j]} = {design.beta[j]:g}"] if len(design.beta) > 1 else []
        yield [*labels, *which, *(a + b for a, b in zip(cells, [*theirs, ""], strict=True)), worst_error(error**2)]


def _markdown(run: Run, title: str, labels: list[str], estimators: Sequence[str], rows: list[list[object]]) -> str:
    return markdown(
        f"{title}: bias, squared error and coverage in %, {run.count(RUNS):,} runs",
        [*labels, *estimators, "default", "error"],
        rows,
    )


def song_one(run: Run) -> Iterator[str]:
    rows: list[list[object]] = []
    for (block, (kind, censored)), (column, beta) in product(
        run.some(enumerate(product("bu", (0.15, 0.55)))), run.some(enumerate((1, 0.5, 0)))
    ):
        design = Design(kind, (beta,), 100 if kind == "b" else 400, censored)
        labels = ["binary, n = 100" if kind == "b" else "uniform, n = 400", f"{censored:.0%}", beta]
        rows += _rows(run, labels, design, FOUR, SONG_ONE[block, :, column])
    yield _markdown(run, "Table 1, one covariate", ["covariate", "censored", "β"], FOUR, rows)


def song_two(run: Run) -> Iterator[str]:
    rows: list[list[object]] = []
    for block, (beta, censored) in run.some(enumerate(product(((0, 0), (1, -1)), (0.15, 0.55)))):
        rows += _rows(run, [f"{censored:.0%}"], Design("ub", beta, 400, censored), FOUR, SONG_TWO[block])
    yield _markdown(run, "Table 2, two covariates", ["censored", "coefficient"], FOUR, rows)


def song_parametric(run: Run) -> Iterator[str]:
    for mechanism, estimators in run.some(
        {
            "at random": (*FOUR[:3], "LIPW1", "LDR1", "LIPW2", "LDR2"),
            "completely at random": (*FOUR[:3], "LIPW2", "LDR2", "CC"),
        }.items()
    ):
        rows: list[list[object]] = []
        for beta in (0, 1):
            design = Design("b", (beta,), 200, 0.55, completely=mechanism != "at random")
            rows += _rows(run, [beta], design, estimators, SONG_PARAMETRIC[design.completely][:, beta])
        yield _markdown(run, f"Table 3, missing {mechanism}", ["β"], estimators, rows)


def song_not_at_random(run: Run) -> Iterator[str]:
    rows: list[list[object]] = []
    for block, unknown in run.some(enumerate((0.2, 0.5))):
        rows += _rows(
            run, [f"{unknown:.0%}"], Design("u", (0,), 400, 0.2, unknown, on_event=0.5), FOUR, SONG_MNAR[block]
        )
    yield _markdown(run, "Table 4, missing not at random", ["unknown"], FOUR, rows)


def figures(run: Run) -> Iterator[Figure]:
    out = run.repeat(150, estimates, Design("b", (1,), 100, 0.15), ("FAWE",))[:, 0, :, 0]
    (error, covered), (bias, squared, coverage) = out.T, SONG_ONE[0, 2, 0]
    yield Figure.of("table 1, binary, FAWE: mean estimate", 1 + error, 1 + bias, 0.03)
    yield Figure.of("its squared error", error**2, squared, 0.25)
    yield Figure.of("its coverage", covered, coverage, 0.02)


if __name__ == "__main__":
    main(__doc__, [song_one, song_two, song_parametric, song_not_at_random], figures)
