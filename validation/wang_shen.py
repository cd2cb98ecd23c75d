"""Tables 1 to 3 of Wang and Shen (2008): the conditional curve at z = 0.5, its limits and its bands."""

from collections.abc import Iterator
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
from .defaults import holds
from .harness import Array, Rng, Run, beside, covers, main, markdown, midpoints, steps, worst_error
from .published import WANG_SHEN_BANDS, WANG_SHEN_ERROR, WANG_SHEN_LIMITS

SIZES = (40, 80, 120)
LEVELS = (0.9, 0.95)
INTERVALS = ("likelihood", "log-log")


@dataclass(frozen=True)
class Design:
    """The mean lifetime and the mean censoring time are polynomials in z, given from the constant up."""

    life: tuple[float, ...]
    censoring: tuple[float, ...]

    def subjects(self, rng: Rng, n: int) -> tuple[Array, ...]:
        z = rng.random(n)
        return z, *(rng.exponential(np.polyval(each[::-1], z)) for each in (self.life, self.censoring))

    def draw(self, rng: Rng, n: int, known: float) -> pl.DataFrame:
        z, life, censoring = self.subjects(rng, n)
        slope = _slope(self, known)
        return designs.censor(
            rng, life, censoring, lambda x: np.full(n, np.inf) if known == 1 else -slope * (x + z), z=z
        )

    def survival(self, times: Any) -> Array:
        return np.exp(-times / np.polyval(self.life[::-1], 0.5))


@cache
def _slope(design: Design, known: float) -> float:
    z, life, censoring = design.subjects(np.random.default_rng(0), 200_000)
    return (
        0.0 if known == 1 else brentq(lambda c: expit(-c * (np.minimum(life, censoring) + z)).mean() - known, -20, 20)
    )


def curve(df: pl.DataFrame, bandwidth: float | str, nuisance: float | None) -> mc.SurvivalResults:
    model = None if nuisance is None else mc.Kernel("epanechnikov", nuisance, "raw")
    options: dict[str, Any] = {"event_model": model, "observed_model": model, "n_resamples": 25, "progress": False}
    return mc.conditional_survival(df, "Surv(X, delta, xi) ~ z", bandwidth=bandwidth, **options).curve({"z": 0.5})


def errors(rng: Rng, design: Design, n: int, known: float) -> list[float]:
    df, grid = design.draw(rng, n, known), midpoints(3)
    curves = curve(df, "bootstrap", n**-0.25), curve(df, "auto", None)
    return [3 * ((steps(each, grid) - design.survival(grid)) ** 2).mean() for each in curves]


def wang_shen_error(run: Run) -> Iterator[str]:
    rows, shares = [], (1, 0.75, 0.45, 0.35)
    settings = product({"33%": Design((0, 1, 1), (0, 2, 2)), "50%": Design((0, 1, 1), (0, 1, 1))}.items(), SIZES)
    for row, ((censored, design), n) in run.some(enumerate(settings)):
        out = 1e4 * np.array([run.repeat(200, errors, design, n, known) for known in shares])
        ours = out.mean(axis=1)
        defaults = ", ".join(f"{each:.0f}" for each in ours[:, 1])
        rows.append(
            [censored, n, *beside(ours[:, 0], WANG_SHEN_ERROR[row], 0), defaults, worst_error(np.hstack(list(out)))]
        )
    headers = ["censored", "n", *(f"{each:.0%} known" for each in shares), "default", "error"]
    yield markdown(
        f'Table 1, integrated squared error over [0, 3] times 10,000, `bandwidth="bootstrap"`, {run.count(200):,} runs',
        headers,
        rows,
    )


def _fits(rng: Rng, design: Design, n: int, known: float) -> list[tuple[mc.SurvivalResults, str]]:
    df = design.draw(rng, n, known)
    papers = curve(df, 0.7 * n ** (-1 / 3), n ** (-1 / 3))
    return [(papers, INTERVALS[0]), (papers, INTERVALS[1]), (curve(df, "auto", None), "log-log")]


def _width(limits: pl.DataFrame) -> float:
    return float((limits["upper"] - limits["lower"]).fill_null(0).to_numpy().sum() / max(limits.height, 1))


def pointwise(rng: Rng, n: int, known: float) -> Any:
    design = Design((1, 1, 1), (1, 1, 1))
    fits = _fits(rng, design, n, known)
    tables = [[fit.at(0.5, interval, 1 - level) for fit, interval in fits] for level in LEVELS]
    return [[[covers(each, design.survival(0.5))[0], _width(each)] for each in own] for own in tables]


def simultaneous(rng: Rng, n: int, known: float) -> Any:
    design = Design((0.5, 1), (2, 1))
    fits = _fits(rng, design, n, known)
    tables = [[fit.band(0.1, 0.9, interval, 1 - level) for fit, interval in fits] for level in LEVELS]
    return [[[each.height > 0 and holds(each, design.survival), _width(each)] for each in own] for own in tables]


def _limits(run: Run, title: str, replicate: Any, shares: tuple[float, ...], published: Array) -> Iterator[str]:
    rows = []
    for row, (known, n) in run.some(enumerate(product(shares, SIZES))):
        ours = run.repeat(1000, replicate, n, known).mean(axis=0).reshape(2, 6)
        for index, level in enumerate(LEVELS):
            rows.append(
                [
                    f"{level:.0%}",
                    f"{known:.0%}",
                    n,
                    *beside(ours[index, :4], published[index, row], 3),
                    *(f"{each:.3f}" for each in ours[index, 4:]),
                ]
            )
    headers = [
        "level",
        "known",
        "n",
        "likelihood: coverage",
        "width",
        "log-log: coverage",
        "width",
        "default: coverage",
        "width",
    ]
    error = (0.9 * 0.1 / run.count(1000)) ** 0.5
    yield markdown(
        f"{title}, {run.count(1000):,} runs (a coverage of 0.9 is ± {error:.3f})",
        headers,
        sorted(rows, key=lambda row: str(row[0])),
    )


def wang_shen_limits(run: Run) -> Iterator[str]:
    return _limits(run, "Table 2, limits at t = 0.5", pointwise, (0.75, 0.45, 0.3), WANG_SHEN_LIMITS)


def wang_shen_bands(run: Run) -> Iterator[str]:
    return _limits(run, "Table 3, bands over [0.1, 0.9]", simultaneous, (0.8, 0.5), WANG_SHEN_BANDS)


if __name__ == "__main__":
    main(__doc__, [wang_shen_error, wang_shen_limits, wang_shen_bands])
