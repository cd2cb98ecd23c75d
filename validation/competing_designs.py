"""Designs with competing causes, in which a cause-specific or a Fine-Gray model holds while ρ and m are hard to fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl
from scipy.special import expit

from .hard_designs import TRIALS, Trial, race
from .harness import Array, Rng

SMOOTH = Trial(
    "smooth",
    lambda rng, arm, age: rng.exponential(2.5 * np.exp(0.3 * arm - 0.3 * age)),
    lambda time, arm, age: 1.4 - 0.8 * arm - 0.3 * age - 0.3 * time,
)
SURGERY = Trial(
    "surgery",
    lambda rng, arm, age: np.where(
        rng.random(len(arm)) < 0.12, rng.uniform(0, 0.05, len(arm)), rng.exponential(5, len(arm))
    ),
    lambda time, arm, age: np.where(time < 0.05, 3, 0.3),
)


@dataclass(frozen=True)
class CauseSpecific:
    """A trial, a right side that is true of both causes, and its coefficients."""

    trial: Trial
    right: str
    effects: tuple[float, ...]
    equal: str = "noise"  # a term with the same effect on both

    @property
    def name(self) -> str:
        return self.trial.name


CAUSE_SPECIFIC = (
    CauseSpecific(SMOOTH, "arm + age + noise", (0.4, 0.3, 0, -0.3, 0.3, 0), "age"),
    CauseSpecific(SURGERY, "arm + age + noise", (0.4, 0.3, 0, 0, 0, 0)),
    CauseSpecific(TRIALS[0], "arm + age + noise + I(1 * (age > 0.8))", (0.4, 0.3, 0, 0, 0, 0, 0, np.log(13.5))),
    CauseSpecific(TRIALS[1], "age + noise + strata(arm)", (0.3, 0, 0, 0)),
    CauseSpecific(TRIALS[2], "arm + age + noise + arm:age", (0.4, 0.3, 0, 0, 0, -1, 0, 2)),
)


@cache
def risks(trial: Trial, arm: int, age: float | None, times: tuple[float, ...]) -> Array:
    """The true incidences and net survival, from four million subjects; without `age`, of all ages."""
    rng, n = np.random.default_rng(0), 4_000_000
    ages = rng.standard_normal(n) if age is None else np.full(n, age)
    life, other = rng.exponential(2 * np.exp(-0.4 * arm - 0.3 * ages)), trial.others(rng, np.full(n, arm), ages)
    first = np.where(life < other, life, np.inf), np.where(other < life, other, np.inf)
    return np.array([*([np.mean(each <= t) for t in times] for each in first), [np.mean(life > t) for t in times]])


@dataclass(frozen=True)
class Subdistribution:
    """F(t) = 1 − (1 − (1 − exp(−t))/2)^exp(0.4·arm + 0.3·age). The rest fail as the trial's other causes do."""

    trial: Trial
    short_arm: bool = False  # arm 1 is followed for half as long

    @property
    def name(self) -> str:
        return self.trial.name + ", one arm followed half as long" * self.short_arm

    def draw(self, rng: Rng, n: int, null: bool = False) -> pl.DataFrame:
        arm, age = rng.integers(0, 2, n), rng.standard_normal(n)
        reached = 2 * (1 - rng.random(n) ** np.exp(-(0.4 * arm + 0.3 * age) * (not null)))
        life = np.where(reached < 1, -np.log1p(-reached.clip(max=1 - 1e-12)), np.inf)
        lives = [life, np.where(reached < 1, np.inf, self.trial.others(rng, arm, age))]
        end = 4 - 2 * arm * self.short_arm
        return race(
            rng, lives, lambda time: self.trial.log_odds(time, arm, age), end, arm=arm, age=age, noise=rng.random(n)
        )


SUBDISTRIBUTION = (*map(Subdistribution, (SMOOTH, SURGERY, *TRIALS)), Subdistribution(SMOOTH, short_arm=True))


def subdistribution_risk(arm: int, age: float | None, times: tuple[float, ...]) -> Array:
    ages, weights = np.polynomial.hermite_e.hermegauss(30) if age is None else (np.array([age]), np.ones(1))
    free = (1 + np.expm1(-np.array(times)) / 2) ** np.exp(0.4 * arm + 0.3 * ages)[:, None]
    return 1 - weights @ free / weights.sum()


@dataclass(frozen=True)
class InPart:
    """Three causes, of which 1 and 2 are a set. A failure's class is recorded, and then perhaps its cause."""

    name: str
    second: Callable[[Rng, Array], Array]  # the times of cause 2, from the arm
    of_class: Callable[[Array, Array], Array]  # the log odds of knowing it, from the time and the arm
    of_cause: Callable[[Array, Array], Array]

    def draw(self, rng: Rng, n: int) -> pl.DataFrame:
        arm = rng.integers(0, 2, n)
        lives = [rng.exponential(2 * np.exp(-0.4 * arm)), self.second(rng, arm), 3 * rng.weibull(1.5, n)]
        df = race(rng, lives, lambda time: self.of_class(time, arm), arm=arm)
        vague = pl.Series(rng.random(n) > expit(self.of_cause(df["X"].to_numpy(), arm)))
        return df.with_columns(
            pl.when(vague & pl.col("cause").is_in([1, 2])).then(12).otherwise("cause").alias("cause")
        )


IN_PART = (
    InPart(
        "smooth",
        lambda rng, arm: rng.exponential(2.5 * np.exp(0.3 * arm)),
        lambda time, arm: 1.3 - 0.7 * arm - 0.3 * time,
        lambda time, arm: -0.3 - 0.6 * arm + 0.3 * time,
    ),
    InPart(
        "a burst in one arm, seldom typed",
        lambda rng, arm: np.where(
            rng.random(len(arm)) < 0.3 * arm, rng.uniform(0.3, 0.45, len(arm)), rng.exponential(3, len(arm))
        ),
        lambda time, arm: np.where(time < 0.5, 1.2, 0.1),
        lambda time, arm: np.where((time > 0.3) & (time < 0.45), -1, -0.2),
    ),
)
