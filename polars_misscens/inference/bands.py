"""Critical values for simultaneous confidence bands."""

import math
from functools import lru_cache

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
    if not variance_ratio > 1 + 1e-9:  # the curve does not step, but for rounding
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
    """Some of a band's positions, evenly spaced in the logarithm of its variance."""
    if len(variance) <= size:
        return np.arange(len(variance))
    travelled = np.cumsum(np.abs(np.diff(np.log(variance), prepend=np.log(variance[0]))) + 1 / len(variance))
    return np.unique(np.searchsorted(travelled, np.linspace(0, travelled[-1], size)).clip(max=len(variance) - 1))


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T


@lru_cache(maxsize=2)
def _normals(seed: int, size: int) -> Array:
    return np.random.default_rng(seed).standard_normal(_DRAWS * size)


def _draws(seed: int, size: int) -> Array:
    """Standard normal draws of shape (size, draws). They are cached, since drawing takes longer than using them."""
    normals = _normals(seed, _GRID // 3 if size <= _GRID // 3 else max(size, _GRID))
    return normals[: _DRAWS * size].reshape(_DRAWS, size).T


def multiplier_steps(covariance: Array, lumps: Array, seed: int) -> Array:
    """Draws of the steps of a process, as random signs on its rows' terms x would give them.

    A sum of many such terms is Gaussian, and one of a few has lighter tails. So each step is part Gaussian and part a
    sign, in the shares that give it the right kurtosis. `lumps` is √Σx⁴ / Σx² for each step.
    """
    share, size = lumps.clip(0, 1)[:, None], np.diag(covariance).max() or 1.0
    signs = np.random.default_rng([seed, 1]).integers(2, size=(len(lumps), _DRAWS), dtype=np.int8) * 2 - 1
    return (
        np.sqrt(size)
        * _root(covariance / size)
        @ (np.sqrt(1 - share) * _draws(seed, len(lumps)) + np.sqrt(share) * signs)
    )


def multiplier_critical(covariance: Array, n_times: int, alpha: float, seed: int) -> float:
    """The 1 − α quantile of the largest standardised deviation, under Gaussian multipliers on the influence values.

    Given the data, such a sum is exactly Gaussian, so it is drawn from its covariance on a grid. Siegmund's correction
    stands for the rest of the band's `n_times`.
    """
    pointwise, varies = normal_critical(alpha), np.diag(covariance) > 0
    if len(matrix := covariance[np.ix_(varies, varies)]) < 2:
        return pointwise
    deviation = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(deviation, deviation)
    root = _root(correlation)
    root /= np.sqrt((root**2).sum(axis=0)).clip(1e-300)
    largest = np.abs(root.T @ _draws(seed, len(matrix))).max(axis=0)
    step = float(np.sqrt(2 * (1 - np.diag(correlation, 1)).clip(0)).mean())
    skipped = _OVERSHOOT * step * (1 - math.sqrt(len(matrix) / n_times))
    return max(float(np.quantile(largest, 1 - alpha)) + skipped, pointwise)
