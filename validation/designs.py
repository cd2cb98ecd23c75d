"""Data with a known truth, for the studies of our defaults. About a third of the outcomes are unknown in each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

from .harness import Array, Rng


def frame(time: Array, event: Array, known: Array, **others: Array) -> pl.DataFrame:
    """`delta` is hidden where `xi` is false, and `full` is the truth."""
    return pl.DataFrame({"X": time, "full": event, "xi": known, **others}).with_columns(
        delta=pl.when("xi").then("full")
    )


def censor(
    rng: Rng, life: Array, censoring: Array, log_odds: Callable[[Array], Array], **others: Array
) -> pl.DataFrame:
    """The outcome is known with the given log odds, as a function of the follow-up time."""
    time = np.minimum(life, censoring)
    return frame(time, life <= censoring, rng.random(len(time)) < expit(log_odds(time)), **others)


@dataclass(frozen=True)
class Marginal:
    name: str
    draw: Callable[[Rng, int], pl.DataFrame]
    survival: Callable[[Array], Array]
    times: tuple[float, ...]  # near the quartiles of follow-up
    end: float  # of the integrated error
    outcome: str = "Surv(X, delta, xi)"


def _rising(rng: Rng, n: int) -> pl.DataFrame:
    return censor(rng, rng.weibull(2, n), rng.exponential(2, n), lambda x: 2.5 - 2.6 * x)


def _falling(rng: Rng, n: int) -> pl.DataFrame:
    return censor(rng, rng.weibull(0.7, n), 1.8 * rng.weibull(2.5, n), lambda x: 2.5 * x - 0.5)


def _tied(rng: Rng, n: int) -> pl.DataFrame:
    return censor(rng, np.ceil(5 * rng.weibull(1.5, n)), np.ceil(rng.exponential(12, n)), lambda x: 2.4 - 0.42 * x)


def _waving(rng: Rng, n: int) -> pl.DataFrame:
    """Censoring comes in two bursts, and outcomes are seldom known in the middle of follow-up."""
    censoring = np.abs(rng.normal(rng.choice([0.35, 1.1, 3.0], n, p=[0.25, 0.35, 0.4]), 0.12))
    return censor(rng, rng.exponential(1, n), censoring, lambda x: 0.5 + 1.5 * np.cos(4.5 * x))


def _registry(rng: Rng, n: int) -> pl.DataFrame:
    life, other, lost = rng.weibull(1.5, n), rng.exponential(4, n), rng.uniform(0, 5, n)
    time = np.minimum.reduce([life, other, lost])
    failed = time < lost
    return frame(time, time == life, ~failed | (rng.random(n) < expit(1.5 - 1.5 * time)), failed=failed)


MARGINAL = (
    Marginal("m rises, ρ falls", _rising, lambda t: np.exp(-(t**2)), (0.35, 0.65, 1.0), 1.3),
    Marginal("m falls, ρ rises", _falling, lambda t: np.exp(-(t**0.7)), (0.17, 0.55, 1.1), 1.6),
    Marginal("heavy ties", _tied, lambda t: np.exp(-((np.floor(t) / 5) ** 1.5)), (2, 4, 6), 8),
    Marginal(
        "only the dead unknown",
        _registry,
        lambda t: np.exp(-(t**1.5)),
        (0.3, 0.6, 1.0),
        1.4,
        "Surv(X, delta, failed=failed)",
    ),
)
WAVING = Marginal("m and ρ wave", _waving, lambda t: np.exp(-t), (0.25, 0.5, 1.05), 1.5)

EFFECTS = np.array([0.5, 0.8, -0.3, 0.4, 0.0, 0.3])


def hazard_of(z: Array, model: str) -> Array:
    """The constant hazard of covariates of shape (n, p)."""
    linear = z @ EFFECTS[: z.shape[1]]
    return 0.8 + linear if model == "additive_hazards" else 0.8 * np.exp(linear)


def regression(rng: Rng, n: int, p: int, model: str, odds: float = 1.0) -> pl.DataFrame:
    """z0 and z4 are binary and the rest uniform. Being known depends on the time and on up to three of them.

    `odds` is the true value of `unknown_odds`.
    """
    z = rng.random((n, p))
    z[:, ::4] = z[:, ::4] < 0.5
    life, censoring = rng.exponential(1 / hazard_of(z, model)), rng.uniform(0, 3.5, n)
    slopes = np.array([-0.8, 1.0, -0.8, 0, 0, 0])[:p]
    shift = (z - 0.5) @ slopes - np.log(odds) * ((life <= censoring) - 0.75)
    return censor(rng, life, censoring, lambda x: 0.25 + x + shift, **{f"z{j}": z[:, j] for j in range(p)})


def formula(p: int, outcome: str = "Surv(X, delta, xi)") -> str:
    return f"{outcome} ~ " + " + ".join(f"z{j}" for j in range(p))


@dataclass(frozen=True)
class Conditional:
    name: str
    hazard: Callable[[Array], Array]
    censoring: Callable[[Array], Array]  # its hazard
    profile: float  # at which coverage is measured

    def draw(self, rng: Rng, n: int) -> pl.DataFrame:
        z = rng.random(n)
        return censor(
            rng,
            rng.exponential(1 / self.hazard(z)),
            rng.exponential(1 / self.censoring(z)),
            lambda x: 0.6 * (x + z),
            z=z,
        )

    def survival(self, z: Any, times: Array) -> Array:
        return np.exp(-np.multiply.outer(self.hazard(np.asarray(z)), times))


CONDITIONAL = (
    Conditional("Wang and Shen's", lambda z: 1 / (1 + z + z * z), lambda z: 1 / (1 + z + z * z), 0.5),
    Conditional("flat", lambda z: 1 + 0 * z, lambda z: 0.4 + 0 * z, 0.5),
    Conditional("waving, at its peak", lambda z: np.exp(np.sin(4 * np.pi * z)), lambda z: 0.4 + 0 * z, 0.625),
    Conditional("gently waving, at its peak", lambda z: 1 + np.sin(4 * np.pi * z) / 2, lambda z: 0.5 + 0 * z, 0.625),
)


def competing(rng: Rng, n: int, odds: float = 1.0) -> pl.DataFrame:
    """Cause 1 has the hazard 2t in both arms. Cause 2 and the chance of a known cause differ by arm and stratum."""
    arm, stratum = rng.random(n) < 0.5, rng.random(n) < 0.4
    times = np.array([rng.uniform(0, 3, n), rng.weibull(2, n), rng.exponential(1 / (0.3 + 0.7 * arm + 0.4 * stratum))])
    time, cause = times.min(axis=0), times.argmin(axis=0)
    log_odds = 1.9 - 1.3 * arm - 0.7 * stratum - 0.8 * time - np.log(odds) * ((cause == 1) - 0.5)
    known = (cause == 0) | (rng.random(n) < expit(log_odds))
    drawn = frame(time, cause == 1, known, failed=cause > 0, cause=cause, arm=arm, stratum=stratum)
    return drawn.with_columns(cause=pl.when("xi").then("cause"))


def incidences(times: Array) -> Array:
    """The true incidences of `competing`, of shape (2, times)."""
    grid = np.linspace(0, 3, 30_001)
    other, shares = np.array([[0.3], [0.7], [1.0], [1.4]]), np.array([0.3, 0.2, 0.3, 0.2])
    middle = (grid[1:] + grid[:-1]) / 2
    alive = np.exp(-(middle**2) - other * middle)
    densities = shares @ (2 * middle * alive), shares @ (other * alive)
    return np.array([np.interp(times, grid, np.append(0, np.cumsum(each * np.diff(grid)))) for each in densities])
