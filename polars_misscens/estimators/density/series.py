"""The adaptive cosine series of Efromovich and Fuksman (2024), for one group.

    θⱼ = mean of  A·δ·φⱼ(X)·[X ≤ b] / (w₁·G(X))

A is 1 where the time is known, w₁ is its probability among events, and G is the survival curve of the censoring.
The work is done on [0, 1], so a change of the time unit changes nothing but the scale.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core import Array, Completed, RiskSets, blocks, ratio, weighted
from ...missingness.censoring.curve import CensoringCurve

GRID = 2001  # points on which a density is tabulated and projected


@dataclass(frozen=True)
class Tuning:
    threshold: float = 4
    base_terms: float = 4
    terms_per_log: float = 0.5
    monotone: str | None = None
    discrete: bool = False


@dataclass(frozen=True)
class Series:
    upper: float
    discrete: bool
    coefficients: Array  # on [0, 1], or on the whole numbers up to `upper`
    variances: Array
    kept: Array
    cutoff: int
    shift: float  # that is taken off, so that the positive part keeps the area
    projected: Array | None  # the values on the grid, where a monotone projection has changed the series' shape

    @property
    def length(self) -> float:
        """What a density on the series' own scale is divided by."""
        return 1.0 if self.discrete else self.upper

    def density(self, times: Array) -> Array:
        """The density at times in [0, upper]."""
        if self.projected is not None:
            values = np.interp(times, grid(self.upper, self.discrete), self.projected)
        else:
            values = _sum(self.coefficients * self.kept, times, self.upper, self.discrete)
        return np.maximum(values - self.shift, 0) / self.length

    def cosines(self, times: Array) -> Iterator[Array]:
        """Each φ at some times, and 0 beyond `upper`."""
        angle, inside = _angle(times, self.upper, self.discrete), times <= self.upper * (1 + 1e-12)
        for j in range(len(self.coefficients)):
            yield np.cos(j * angle) * inside * math.sqrt((2 if j else 1) / (self.upper + 1 if self.discrete else 1))


def grid(upper: float, discrete: bool) -> Array:
    return np.arange(upper + 1.0) if discrete else np.linspace(0, upper, GRID)


def _angle(times: Array, upper: float, discrete: bool) -> Array:
    return np.pi * ((times + 0.5) / (upper + 1) if discrete else times / upper)


def _basis(times: Array, upper: float, discrete: bool, count: int) -> Array:
    """φ₀, φ₁, ... at the times, by Chebyshev's recurrence. NumPy's own is slower for a small group."""
    first = np.cos(_angle(times, upper, discrete))
    basis = np.ones((count, len(times)))
    basis[1:2] = first
    for j in range(2, count):
        basis[j] = 2 * first * basis[j - 1] - basis[j - 2]
    basis[1:] *= math.sqrt(2)
    return basis / math.sqrt(upper + 1) if discrete else basis


def _sum(coefficients: Array, times: Array, upper: float, discrete: bool) -> Array:
    parts = [coefficients @ _basis(times[rows], upper, discrete, len(coefficients)) for rows in blocks(len(times))]
    return np.concatenate(parts) if parts else np.empty(0)


def _uncensored(rows: Completed, events: Array, censorings: Array, discrete: bool) -> Array:
    """G just before each row's time. Without ties it is the paper's, the exponential of a Nelson-Aalen estimate."""
    risk = RiskSets.of(rows.sample)
    tied = (risk.total(events) > 0) & (risk.total(censorings) > 0) & (risk.total(rows.sample.frequency) > 1)
    curve = CensoringCurve(risk, events + censorings, censorings, failures_first=discrete or bool(tied.any()))
    hazard = curve.hazard.clip(0) if curve.failures_first else -np.expm1(-curve.hazard)
    return risk.of_rows(risk.before(curve.survival(hazard), 1.0))


def fit_series(rows: Completed, factors: Array, size: float, upper: float, tuning: Tuning) -> Series:
    """Fit the `rows` of `size` subjects. The `factors` are on the weights of the non-events and of the events."""
    rows = rows if rows.sample.timing is None else rows.restricted(np.flatnonzero(rows.sample.timing))
    sample, events, censorings = rows.sample, rows.events * factors[1], (rows.risk_weight - rows.events) * factors[0]
    per_event = ratio(factors[1:], _uncensored(rows, events, censorings, tuning.discrete))
    used = np.flatnonzero(((events != 0) | (rows.spread != 0)) & (sample.time <= upper * (1 + 1e-12)))
    mass, times = (rows.events * per_event)[used], sample.time[used]
    squared = weighted(rows.spread, sample.sampling)[used] * per_event[used] ** 2

    most = int(tuning.base_terms + tuning.terms_per_log * math.ceil(math.log(size + 3)))
    count = 1 + (min(most, int(upper)) if tuning.discrete else most)
    sums, squares = np.zeros((2, count))
    for block in blocks(len(times)):
        basis = _basis(times[block], upper, tuning.discrete, count)
        sums += basis @ mass[block]
        squares += basis**2 @ squared[block]
    coefficients = sums / size
    variances = ((squares - size * coefficients**2) / (size * max(size - 1, 1))).clip(0)

    cutoff = int(np.argmin(np.append(0.0, np.cumsum(2 * variances[1:] - coefficients[1:] ** 2))))
    kept = (np.arange(count) <= cutoff) & (coefficients**2 > tuning.threshold * variances)
    shift, projected = _project(_sum(coefficients * kept, grid(upper, tuning.discrete), upper, tuning.discrete), tuning)
    return Series(upper, tuning.discrete, coefficients, variances, kept, cutoff, shift, projected)


def _project(values: Array, tuning: Tuning) -> tuple[float, Array | None]:
    """The nearest monotone function if that is asked for, and the c with which max(0, f − c) keeps its area."""
    weights = np.ones(len(values))
    if not tuning.discrete:
        weights[[0, -1]] = 0.5  # the trapezoid rule, which is exact for cosines
    projected = None
    if tuning.monotone is not None:
        from scipy.optimize import isotonic_regression

        values = projected = isotonic_regression(values, weights=weights, increasing=tuning.monotone == "increasing").x
    if values.min() >= 0:
        return 0.0, projected
    if not (area := weights @ values) > 0:
        return float(np.abs(values).max() * 2), projected
    order = np.argsort(-values)
    shifts = (np.cumsum((weights * values)[order]) - area) / np.cumsum(weights[order])
    return float(shifts.max()), projected
