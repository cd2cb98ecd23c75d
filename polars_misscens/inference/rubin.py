"""Rubin's rules. With Ū the mean variance within m imputations and B the variance between them:

    T = Ū + (1 + 1/m)·B      λ = 1 − Ū/T      1/df = λ²/(m − 1) + (ν + 3)/((ν + 1)·ν·(1 − λ))

The degrees of freedom are Barnard and Rubin's (1999), where ν are those of one complete table.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..core import Array, ratio
from .intervals import ChiSquare, FTest

_LEAST_SHARE = 1e-4  # λ, as R's mice has it
_FLOOR = 0.75


@dataclass(frozen=True)
class Combined:
    """Estimates combined by Rubin's rules, each on its own."""

    value: Array
    variance: Array  # T
    share: Array  # λ
    size: int  # m
    complete_df: float = math.inf

    @classmethod
    def of(cls, parts: Iterable[Iterable[Array]], complete_df: float = math.inf) -> "Combined":
        """Combine each imputation's values and variances."""
        sums = _Sums()
        for value, variance in parts:
            sums.add(value, variance)
        return sums.pooled(complete_df)

    @property
    def df(self) -> Array:
        share, df = self.share.clip(_LEAST_SHARE), self.complete_df
        inverse = share**2 / (self.size - 1)
        return 1 / (inverse if df == math.inf else inverse + (df + 3) / ((df + 1) * df * (1 - share).clip(1e-12)))

    @property
    def fraction_missing(self) -> Array:
        """The fraction of missing information."""
        return self.share + (1 - self.share) * 2 / (self.df + 3)

    @property
    def simulation_error(self) -> Array:
        """√(B/m): how far another set of imputations would typically move the estimate."""
        return np.sqrt(self.share * self.variance / (self.size + 1))


class _Sums:
    """Welford's running mean and variance, so that only one imputation is held at a time."""

    def __init__(self) -> None:
        self.size = 0
        self.mean = self.squares = self.within = np.zeros(())

    def add(self, value: Array, variance: Array) -> None:
        self.size += 1
        step = value - self.mean
        self.mean = self.mean + step / self.size
        self.squares, self.within = self.squares + step * (value - self.mean), self.within + variance

    def pooled(self, complete_df: float = math.inf) -> Combined:
        between = (1 + 1 / self.size) * self.squares / (self.size - 1)
        variance = self.within / self.size + between
        return Combined(self.mean, variance, ratio(between, variance), self.size, complete_df)


def pool_hazards(parts: Iterable[Iterable[Array]], *, floor: float = _FLOOR) -> Combined:
    """Cumulative hazards H = −log S and their variances, pooled as log H. The result is on the scale of H again.

    That scale fails where only some imputations have had an event, or have anyone left. There the standard errors are
    those of pooling S itself, and H is kept up to a `floor` times the H of that.
    """
    logs, plain = _Sums(), _Sums()
    interior, ended = np.ones((), dtype=bool), np.zeros((), dtype=bool)
    with np.errstate(all="ignore"):
        for hazard, variance in parts:
            interior = interior & (inside := (hazard > 0) & (hazard < np.inf))
            ended = ended | (hazard == np.inf)
            logs.add(np.log(np.where(inside, hazard, 1.0)), np.where(inside, variance / hazard / hazard, 0.0))
            survival = np.exp(-hazard.clip(-300))
            plain.add(-np.expm1(-hazard.clip(-300)), np.where(survival == 0, 0.0, variance * survival * survival))
        first, second = logs.pooled(), plain.pooled()
        value, mean = np.exp(first.value), -np.log1p(-second.value.clip(max=1))
        kept = interior & ((value >= floor * mean) | (mean > 20))
        other = np.where(ended | (mean <= 0), mean, (floor or 1.0) * mean)
        variance = np.where(kept, first.variance * value * value, ratio(second.variance, (1 - second.value) ** 2))
    return Combined(np.where(kept, value, other), variance, np.where(kept, first.share, second.share), first.size)


def wald(values: Array, within: Array, complete_df: float) -> FTest:
    """Li, Raghunathan and Rubin's (1991) D₁ test that the mean of some estimates, of shape (m, k), is 0.

    Its degrees of freedom are Reiter's, as in `mice::D1`. For one number it is the square of the t test.
    """
    m, scale = len(values), np.sqrt(np.where(np.diag(within) > 0, np.diag(within), 1.0))
    roots, vectors = np.linalg.eigh(within / np.outer(scale, scale))
    kept = roots > 1e-10 * roots.max()
    whitened, k = values / scale @ (vectors[:, kept] / np.sqrt(roots[kept])), int(kept.sum())
    if not k:
        return FTest(0.0, 0, math.inf)
    increase = (1 + 1 / m) * float(whitened.var(axis=0, ddof=1).mean())
    statistic = float((whitened.mean(axis=0) ** 2).sum()) / (1 + increase)
    if (df := _reiter(increase, k * (m - 1), complete_df) if k > 1 else None) is None:
        share = np.array(increase / (1 + increase))
        df = float(Combined(share, share, share, 1 + (k + 1) * (m - 1) // 2 if k > 1 else m, complete_df).df)
    return FTest(statistic, k, df)


def _reiter(increase: float, t: int, complete_df: float) -> float | None:
    """Reiter's denominator degrees of freedom; None where the imputations or the events are too few for them."""
    if t <= 4:
        return None
    a, df = increase * t / (t - 2), (complete_df + 1) / (complete_df + 3) * complete_df
    first, second = df - 2 * (1 + a), df - 4 * (1 + a)
    if second <= 0:
        return None
    terms = first / (1 + a) ** 2 + (8 * first / second + 4) / (1 + a) + 4 / first + 16 * first / second**2 + 8 / second
    return 4 + second / (1 + a * a * terms / (t - 4))


def combined(tests: Sequence[ChiSquare]) -> FTest:
    """Li, Meng, Raghunathan and Rubin's (1991) D₂ test, which combines the statistics alone."""
    m, k, statistics = len(tests), max(each.df for each in tests), np.array([each.statistic for each in tests])
    increase = max((1 + 1 / m) * float(np.sqrt(statistics).var(ddof=1)), 1e-12)
    statistic = max(statistics.mean() - k * increase * (m + 1) / (m - 1), 0) / (1 + increase)
    return FTest(float(statistic), k, max(k, 1) ** (-3 / m) * (m - 1) * (1 + 1 / increase) ** 2)
