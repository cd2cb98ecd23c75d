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
from .harness import Array, Figure, Rng, Run, beside, covers, main, markdown, mean, midpoints, steps, worst_error
from .published import WANG_SHEN_BANDS, WANG_SHEN_ERROR, WANG_SHEN_LIMITS

SIZES = (40, 80, 120)
LEVELS = (0.9, 0.95)
INTERVALS = ("likelihood", "log-log")
PROFILE = {"z": 0.5}
THEIR_RANGE = (0.14, 2.2)  # about the times at which σ²/(1 + σ²) is 0.1 and 0.9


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


OF_ERRORS = {"33%": Design((0, 1, 1), (0, 2, 2)), "50%": Design((0, 1, 1), (0, 1, 1))}
OF_LIMITS, OF_BANDS = Design((1, 1, 1), (1, 1, 1)), Design((0.5, 1), (2, 1))


@cache
def _slope(design: Design, known: float) -> float:
    z, life, censoring = design.subjects(np.random.default_rng(0), 200_000)
    return (
        0.0 if known == 1 else brentq(lambda c: expit(-c * (np.minimum(life, censoring) + z)).mean() - known, -20, 20)
    )


def curve(df: pl.DataFrame, bandwidth: Any, nuisance: float | None, **aim: Any) -> mc.SurvivalResults:
    model = None if nuisance is None else mc.Kernel("epanechnikov", nuisance, "raw")
    options: dict[str, Any] = {"event_model": model, "observed_model": model, "cov_type": "plugin", "progress": False}
    fit = mc.conditional_survival(df, "Surv(X, delta, xi) ~ z", bandwidth=bandwidth, **options, **aim)
    return fit.curve(PROFILE)


def _error(fit: mc.SurvivalResults, design: Design) -> float:
    """∫ (Ŝ − S)² dF over [0, 3]."""
    grid, edges = midpoints(3), np.linspace(0, 3, 401)
    return float((steps(fit, grid) - design.survival(grid)) ** 2 @ -np.diff(design.survival(edges)))


def errors(rng: Rng, design: Design, n: int, known: float) -> list[float]:
    df = design.draw(rng, n, known)
    return [_error(each, design) for each in (curve(df, 1.2 * n**-0.2, n**-0.25), curve(df, "auto", None))]


def wang_shen_error(run: Run) -> Iterator[str]:
    rows, shares = [], (1, 0.75, 0.45, 0.35)
    for row, ((censored, design), n) in run.some(enumerate(product(OF_ERRORS.items(), SIZES))):
        out = 1e4 * np.array([run.repeat(1000, errors, design, n, known) for known in shares])
        ours = out.mean(axis=1)
        defaults = ", ".join(f"{each:.0f}" for each in ours[:, 1])
        rows.append(
            [censored, n, *beside(ours[:, 0], WANG_SHEN_ERROR[row], 0), defaults, worst_error(np.hstack(list(out)))]
        )
    headers = ["censored", "n", *(f"{each:.0%} known" for each in shares), "default", "error"]
    yield markdown(f"Table 1, the error times 10,000, {run.count(1000):,} runs", headers, rows)


def _fits(df: pl.DataFrame, factor: float) -> list[tuple[mc.SurvivalResults, str]]:
    rate = df.height ** (-1 / 3)
    papers = curve(df, factor * rate, rate)
    return [(papers, INTERVALS[0]), (papers, INTERVALS[1]), (curve(df, "auto", None), "log-log")]


def _width(limits: pl.DataFrame) -> float:
    return float((limits["upper"] - limits["lower"]).fill_null(0).to_numpy().sum() / max(limits.height, 1))


def _of_limits(fit: mc.SurvivalResults, interval: Any, level: float) -> list[float]:
    limits = fit.at(0.5, interval, 1 - level)
    return [covers(limits, OF_LIMITS.survival(0.5))[0], _width(limits)]


def _of_band(fit: mc.SurvivalResults, interval: Any, level: float, times: tuple[float, float]) -> list[float]:
    band = fit.band(*times, interval, 1 - level)
    return [band.height > 0 and holds(band, OF_BANDS.survival), _width(band)]


def pointwise(rng: Rng, n: int, known: float) -> Any:
    fits = _fits(OF_LIMITS.draw(rng, n, known), 0.7)
    return [[_of_limits(*each, level) for each in fits] for level in LEVELS]


def simultaneous(rng: Rng, n: int, known: float, times: tuple[float, float]) -> Any:
    fits = _fits(OF_BANDS.draw(rng, n, known), 2)
    return [[_of_band(*each, level, times) for each in fits] for level in LEVELS]


def _limits(
    run: Run, title: str, replicate: Any, shares: tuple[float, ...], published: Array, *more: Any
) -> Iterator[str]:
    rows = []
    for row, (known, n) in run.some(enumerate(product(shares, SIZES))):
        ours = run.repeat(1000, replicate, n, known, *more).mean(axis=0).reshape(2, 6)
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
    return _limits(run, "Table 2, confidence intervals at t = 0.5", pointwise, (0.75, 0.45, 0.3), WANG_SHEN_LIMITS)


def wang_shen_bands(run: Run) -> Iterator[str]:
    for times in (THEIR_RANGE, (0.1, 0.9)):
        title = f"Table 3, bands from t = {times[0]} to {times[1]}"
        yield from _limits(run, title, simultaneous, (0.8, 0.5), WANG_SHEN_BANDS, times)


def aimed(rng: Rng, n: int, resamples: int) -> list[float]:
    """A cell of each table, with the bandwidth from a rule that is aimed at it, and then from the same rule unaimed."""
    design, rate, kind = OF_ERRORS["33%"], n ** (-1 / 3), {"profile": PROFILE, "interval": "likelihood"}
    df, of_limits, of_band = design.draw(rng, n, 0.75), OF_LIMITS.draw(rng, n, 0.75), OF_BANDS.draw(rng, n, 0.8)
    aims: list[list[dict[str, Any]]] = [
        [{"profile": PROFILE, "times": (0, 3)}, kind | {"times": 0.5}, kind | {"times": THEIR_RANGE, "band": True}],
        [{}, {}, {}],
    ]
    out = []
    for first, second, third in aims:
        out.append(1e4 * _error(curve(df, "bootstrap", n**-0.25, n_resamples=resamples, **first), design))
        out += _of_limits(curve(of_limits, "coverage", rate, n_resamples=resamples, **second), "likelihood", 0.95)
        out += _of_band(
            curve(of_band, "coverage", rate, n_resamples=resamples, **third), "likelihood", 0.95, THEIR_RANGE
        )
    return out


def wang_shen_rules(run: Run) -> Iterator[str]:
    rows, resamples = [], run.count(50)
    for row, n in run.some(enumerate(SIZES)):
        out = run.repeat(200, aimed, n, resamples).reshape(-1, 2, 5)
        for index, name in enumerate(("aimed", "not aimed")):
            rows.append([n, name, mean(out[:, index, 0], 0), *(f"{x:.3f}" for x in out[:, index, 1:].mean(axis=0))])
        theirs = *WANG_SHEN_LIMITS[1, row, :2], *WANG_SHEN_BANDS[1, row, :2]
        rows.append([n, "published", f"{WANG_SHEN_ERROR[row, 1]:.0f}", *(f"{each:.3f}" for each in theirs)])
    headers = ["n", "rule", "table 1: error", "table 2: coverage", "width", "table 3: coverage", "width"]
    yield markdown(
        f"With the bandwidth from the bootstrap, {run.count(200):,} runs of {resamples} resamples", headers, rows
    )


def figures(run: Run) -> Iterator[Figure]:
    error = 1e4 * run.repeat(150, errors, OF_ERRORS["33%"], 80, 1)[:, 0]
    yield Figure.of("table 1, n = 80, nothing missing", error, WANG_SHEN_ERROR[1, 0], 0.11)
    for name, out, published, share in (
        ("table 2", run.repeat(40, pointwise, 80, 0.75), WANG_SHEN_LIMITS[0, 1], 0.1),
        ("table 3", run.repeat(40, simultaneous, 80, 0.8, THEIR_RANGE), WANG_SHEN_BANDS[0, 1], 0.17),
    ):
        yield Figure.of(f"{name}, n = 80, 90% likelihood: coverage", out[:, 0, 0, 0], published[0], 0.05)
        yield Figure.of(f"{name}, n = 80, 90% likelihood: width", out[:, 0, 0, 1], published[1], share)


if __name__ == "__main__":
    main(__doc__, [wang_shen_error, wang_shen_limits, wang_shen_bands, wang_shen_rules], figures)
