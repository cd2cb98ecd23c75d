"""Critical values that make limits hold at all times at once."""

import math

import numpy as np

from ..core import Array
from .intervals import normal_critical

_GRID = 150
_DRAWS = 10_000
_OVERSHOOT = 0.5826  # −ζ(1/2)/√(2π): how far a Brownian path rises between steps of unit variance


def equal_precision_critical(variance_ratio: float, alpha: float) -> float:
    """The 1 − α quantile of sup |B(u)|/√(u(1 − u)), from α ≈ φ(c)·[4/c + (c − 1/c)·log R]."""
    from scipy.optimize import brentq

    pointwise = normal_critical(alpha)
    if not variance_ratio > 1:
        return pointwise

    def excess(c: float) -> float:
        return math.exp(-c * c / 2) / math.sqrt(2 * math.pi) * (4 / c + (c - 1 / c) * math.log(variance_ratio)) - alpha

    start = max(pointwise, 1.0)
    return float(brentq(excess, start, 40, xtol=1e-13)) if excess(start) > 0 else start


def band_slots(time: Array, mass: Array, varies: Array, start: float | None, stop: float | None) -> Array:
    """The slots of one curve that a band covers: by default, the middle 80% of its events."""
    if not mass.sum() > 0:
        return np.empty(0, dtype=np.intp)
    low, high = time[np.searchsorted(np.cumsum(mass), np.array([0.1, 0.9]) * mass.sum() * (1 - 1e-12))]
    inside = (time >= (low if start is None else start)) & (time <= (high if stop is None else stop))
    return np.flatnonzero(inside & varies)


def band_grid(variance: Array, size: int = _GRID) -> Array:
    """Some of a band's places, evenly far apart in the logarithm of its variance."""
    if len(variance) <= size:
        return np.arange(len(variance))
    travelled = np.cumsum(np.abs(np.diff(np.log(variance), prepend=np.log(variance[0]))) + 1 / len(variance))
    return np.unique(np.searchsorted(travelled, np.linspace(0, travelled[-1], size)).clip(max=len(variance) - 1))


def multiplier_critical(covariance: Array, n_times: int, alpha: float, seed: int) -> float:
    """The 1 − α quantile of the largest standardised error, under Gaussian multipliers on the influence terms.

    Given the data, such a sum is exactly Gaussian, so it is drawn from its covariance on a grid. Siegmund's correction
    stands for the rest of the band's `n_times`.
    """
    pointwise, varies = normal_critical(alpha), np.diag(covariance) > 0
    if len(matrix := covariance[np.ix_(varies, varies)]) < 2:
        return pointwise
    deviation = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(deviation, deviation)
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    root /= np.sqrt((root**2).sum(axis=0)).clip(1e-300)
    largest = np.abs(np.random.default_rng(seed).standard_normal((_DRAWS, len(matrix))) @ root).max(axis=1)
    step = float(np.sqrt(2 * (1 - np.diag(correlation, 1)).clip(0)).mean())
    skipped = _OVERSHOOT * step * (1 - math.sqrt(len(matrix) / n_times))
    return max(float(np.quantile(largest, 1 - alpha)) + skipped, pointwise)
