"""Designs in which ρ and m jump, burst or interact, as they do in real studies.

In each, the event of interest has a known hazard whatever the other causes do. The arm is drawn by a coin, age is
standard normal, and `noise` is uniform and affects nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit, log_ndtr

from . import designs
from .harness import Array, Rng

DEAD = "Surv(X, delta, failed=failed)"
EFFECTS = np.array([0.4, 0.3, 0.0])


def race(
    rng: Rng, lives: list[Array], log_odds: Callable[[Array], Array], end: Array | float = 4, **columns: Array
) -> pl.DataFrame:
    """The first of some causes, or censoring that is uniform on (0, `end`). Only the dead can be unknown."""
    times = np.array([rng.uniform(0, end, len(lives[0])), *lives])
    time, cause = times.min(axis=0), times.argmin(axis=0)
    known = (cause == 0) | (rng.random(len(time)) < expit(log_odds(time)))
    first = np.array(lives)
    drawn = designs.frame(time, cause == 1, known, failed=cause > 0, true_cause=cause, **columns)
    return drawn.with_columns(
        cause=pl.when("xi").then("true_cause"), uncensored=first.min(axis=0), eventual=first.argmin(axis=0) + 1
    )


@dataclass(frozen=True)
class Curve:
    name: str
    draw: Callable[[Rng, int], pl.DataFrame]
    survival: Callable[[Array], Array]
    times: tuple[float, ...]
    outcome: str = DEAD
    auxiliary: tuple[str, ...] = ()


@dataclass(frozen=True)
class Trial:
    """The event's hazard is 0.5·exp(0.4·arm + 0.3·age), or under the null 0.5."""

    name: str
    others: Callable[[Rng, Array, Array], Array]  # the times of the other causes, from the arm and age
    log_odds: Callable[[Array, Array, Array], Array]  # of a known cause, from the time, arm and age

    def draw(self, rng: Rng, n: int, null: bool = False) -> pl.DataFrame:
        arm, age = rng.integers(0, 2, n), rng.standard_normal(n)
        life = rng.exponential(2 * np.exp(-(0.4 * arm + 0.3 * age) * (not null)))
        lives = [life, *np.atleast_2d(self.others(rng, arm, age))]
        return race(rng, lives, lambda time: self.log_odds(time, arm, age), arm=arm, age=age, noise=rng.random(n))


@cache
def incidences(design: Any, times: tuple[float, ...]) -> Array:
    """The true incidence of each cause at each time, from four million subjects who are never censored."""
    shares = []
    for seed in range(4):
        df = design.draw(np.random.default_rng(seed), 1_000_000)
        time, cause = df["uncensored"].to_numpy(), df["eventual"].to_numpy()
        shares.append([[np.mean((time <= t) & (cause == k)) for t in times] for k in np.unique(cause)])
    return np.mean(shares, axis=0).ravel()


def _fixed_end(rng: Rng, n: int) -> pl.DataFrame:
    return designs.censor(rng, rng.exponential(1, n), np.minimum(rng.exponential(6, n), 1.5), lambda x: 1.5 - 1.2 * x)


def _staggered_end(rng: Rng, n: int) -> pl.DataFrame:
    censoring = np.minimum(rng.exponential(10, n), rng.uniform(1, 1.4, n))
    return designs.censor(rng, rng.exponential(1, n), censoring, lambda x: 1.8 - 1.6 * x)


def _surgery(rng: Rng, n: int) -> pl.DataFrame:
    other = np.where(rng.random(n) < 0.12, rng.uniform(0, 0.05, n), rng.exponential(5, n))
    return race(rng, [rng.weibull(1.3, n), other], lambda x: np.where(x < 0.05, 3, 0))


def _marker(rng: Rng, n: int) -> pl.DataFrame:
    life, other = rng.weibull(1.3, n), rng.exponential(1.3, n)
    a = rng.normal(1.8 * (life < other))
    return race(rng, [life, other], lambda _: 1.8 - 1.3 * a, a=a)


def _two_markers(rng: Rng, n: int) -> pl.DataFrame:
    life, other, b = rng.weibull(1.3, n), rng.exponential(1.3, n), rng.standard_normal(n)
    a = rng.normal(1.5 * (life < other) * (b > 0))
    return race(rng, [life, other], lambda _: 1.3 - 1.2 * a * (b > 0), a=a, b=b)


def exponential(time: Array) -> Array:
    return np.exp(-time)


def weibull(time: Array) -> Array:
    return np.exp(-(time**1.3))


ANY = "Surv(X, delta, xi)"
CURVES = (
    Curve("fixed end", _fixed_end, exponential, (0.5, 1.0, 1.45), ANY),
    Curve("staggered end", _staggered_end, exponential, (0.5, 1.0, 1.2), ANY),
    Curve("waving", designs.WAVING.draw, exponential, designs.WAVING.times, ANY),
    Curve("surgery", _surgery, weibull, (0.1, 0.5, 1.0)),
    Curve("marker", _marker, weibull, (0.3, 0.6, 1.0), auxiliary=("a",)),
    Curve("two markers", _two_markers, weibull, (0.3, 0.6, 1.0), auxiliary=("a", "b")),
)
TRIALS = (
    Trial(
        "elderly",
        lambda rng, arm, age: rng.exponential(1 / np.where(age > 0.8, 2.7, 0.2)),
        lambda time, arm, age: np.where(age > 0.8, -1, 1.6),
    ),
    Trial(
        "crossing arms",
        lambda rng, arm, age: np.where(arm, 1.5 * rng.weibull(0.6, len(arm)), 1.3 * rng.weibull(3, len(arm))),
        lambda time, arm, age: 0.6 + (2 * arm - 1) * 2 * (np.minimum(time, 1.6) - 0.7),
    ),
    Trial(
        "arm by age",
        lambda rng, arm, age: rng.exponential(2 * np.exp(-(2 * arm - 1) * age)),
        lambda time, arm, age: 0.7 - (2 * arm - 1) * age,
    ),
)


def _epidemic(rng: Rng, n: int) -> pl.DataFrame:
    """A wave of deaths from another cause, during which few causes are recorded."""
    other = np.where(rng.random(n) < 0.3, rng.uniform(0.45, 0.6, n), rng.exponential(6, n))
    return race(rng, [rng.weibull(1.3, n), other], lambda x: np.where((x > 0.45) & (x < 0.6), -0.6, 1.4))


def _places(rng: Rng, n: int) -> pl.DataFrame:
    """Three causes. The place of death and a count of earlier admissions tell of the cause, and of its being known."""
    lives = [rng.weibull(1.3, n), rng.exponential(2.5, n), 1.8 * rng.weibull(2, n)]
    cause = np.argmin(lives, axis=0)
    place = np.where(rng.random(n) < 0.55, cause, rng.integers(0, 5, n))
    admissions = rng.poisson(np.where((cause == 0) & (place < 2), 5, 1.5))
    log_odds = np.array([1.8, -0.3, 0.6, 0, 1])[place] - 1.2 * (admissions >= 4) * (place == 0)
    return race(rng, lives, lambda _: log_odds, place=np.array(list("abcde"))[place], admissions=admissions)


FURTHER_CURVES = (
    Curve("epidemic", _epidemic, weibull, (0.4, 0.65, 1.0)),
    Curve("places of death", _places, weibull, (0.3, 0.6, 1.0), auxiliary=("place", "admissions")),
)
FURTHER_TRIALS = (
    Trial(
        "late toxicity in the young",
        lambda rng, arm, age: np.array(
            [rng.exponential(4, len(arm)), 0.4 + rng.exponential(np.where((arm == 1) & (age < 0), 0.6, 8))]
        ),
        lambda time, arm, age: 1.3 - 1.8 * ((arm == 1) & (age < 0) & (time > 0.4)),
    ),
    Trial(
        "waves in age",
        lambda rng, arm, age: rng.exponential(2 * np.exp(-1.2 * np.sin(2.5 * age) - 0.5 * arm)),
        lambda time, arm, age: 1.1 - 1.2 * np.sin(2.5 * age) - 0.5 * arm,
    ),
)


def _registry(rng: Rng, n: int) -> pl.DataFrame:
    """Other causes grow rarer with the year of entry, and recording worsens for good at a date in the calendar."""
    year = rng.integers(0, 12, n)
    other = rng.exponential(np.where(year / 6 < 0.9, 0.9, 3.5))
    return race(rng, [rng.weibull(1.3, n), other], lambda x: np.where(year / 6 + x > 1.4, -0.2, 1.8), year=year)


def _assay(rng: Rng, n: int) -> pl.DataFrame:
    """A long-tailed assay is high before the event, and both of its extremes are seldom followed up."""
    life, other = rng.weibull(1.3, n), rng.exponential(1.5, n)
    level = rng.normal(1.2 * (life < other), np.where(life < other, 1.2, 0.7))
    return race(rng, [life, other], lambda _: 1.7 - 1.1 * np.abs(level - 0.3), assay=np.exp(1.5 * level))


# These were made up after the defaults were settled, and played no part in tuning them.
UNSEEN_CURVES = (
    Curve("registry", _registry, weibull, (0.3, 0.6, 1.0), auxiliary=("year",)),
    Curve("assay", _assay, weibull, (0.3, 0.6, 1.0), auxiliary=("assay",)),
)
UNSEEN_TRIALS = (
    Trial(
        "operated in one arm",
        lambda rng, arm, age: np.where(
            rng.random(len(arm)) < arm * expit(age - 1), rng.uniform(0, 0.15, len(arm)), rng.exponential(4, len(arm))
        ),
        lambda time, arm, age: np.where((arm == 1) & (time < 0.15), -0.4, 1.1 - 0.3 * age),
    ),
    Trial(
        "youngest and oldest",
        lambda rng, arm, age: rng.weibull(1.5, len(arm)) * np.where(np.abs(age) > 1.1, 0.7, 2.5),
        lambda time, arm, age: 1.7 - 1.4 * (np.abs(age) > 1.1) - 0.7 * time * arm,
    ),
)


def clustered(rng: Rng, n: int, size: int, rate: float) -> pl.DataFrame:
    """The hazards are `rate`·exp(0.4·arm + 0.3·age) and `rate`, and a third of the failures have an unknown cause.

    Within a cluster the event's times are joined by a Gaussian copula, and the arm is shared.
    """
    site = np.arange(n) // size
    arm, age = rng.integers(0, 2, n)[site], rng.standard_normal(n)
    normal = 0.3**0.5 * rng.standard_normal(n)[site] + 0.7**0.5 * rng.standard_normal(n)
    life = -log_ndtr(normal) / (rate * np.exp(0.4 * arm + 0.3 * age))
    lives = [life, rng.exponential(1 / rate, n)]
    return race(rng, lives, lambda time: 1.75 - 1.2 * arm - 0.4 * age - 0.2 * time, arm=arm, age=age, site=site)


def clustered_survival(rate: float, times: Array, arm: int) -> tuple[Array, Array]:
    """The net survival and the incidence of the event in one arm of `clustered`."""
    age, weight = np.polynomial.hermite_e.hermegauss(30)
    hazard, weight = (rate * np.exp(0.4 * arm + 0.3 * age))[:, None], weight / weight.sum()
    return weight @ np.exp(-hazard * times), weight @ (hazard / (hazard + rate) * -np.expm1(-(hazard + rate) * times))


def stratified(rng: Rng, n: int, size: int, null: bool = False) -> pl.DataFrame:
    """Strata that differ in both hazards and in how often a cause is known, all through one standard normal."""
    site = np.arange(n) // size
    quality, arm, age = rng.standard_normal(n)[site], np.arange(n) % 2, rng.standard_normal(n)
    life = rng.exponential(2 * np.exp(0.5 * quality - (0.4 * arm + 0.3 * age) * (not null)))
    lives = [life, rng.exponential(2.5 * np.exp(0.7 * arm - 0.5 * quality))]
    return race(rng, lives, lambda _: 1.3 - arm - 0.3 * age + 0.8 * quality, arm=arm, age=age, site=site)


@dataclass(frozen=True)
class Surface:
    """A hazard that depends on one covariate, and the profiles at which smoothing hurts most."""

    name: str
    hazard: Callable[[Array], Array]
    profiles: tuple[float, ...]
    normal: bool = False  # else the covariate is uniform on (0, 1)

    def draw(self, rng: Rng, n: int) -> pl.DataFrame:
        z = rng.standard_normal(n) if self.normal else rng.random(n)
        life = rng.exponential(1 / self.hazard(z))
        return designs.censor(rng, life, rng.exponential(2.5, n), lambda x: 0.6 * (x + expit(z)), z=z)


SURFACES = (
    Surface("gentle waves: peak, edge", lambda z: 1 + np.sin(4 * np.pi * z) / 2, (0.625, 0.0)),
    Surface("one narrow bump: peak, foot", lambda z: 0.7 + 1.2 * np.exp(-(((z - 0.5) / 0.1) ** 2)), (0.5, 0.7)),
    Surface("a steep slope: both edges", lambda z: 0.4 * np.exp(2 * z), (0.0, 1.0)),
    Surface("a U in a normal: trough, z = 2", lambda z: 0.6 + 0.35 * z * z, (0.0, 2.0), normal=True),
)
