"""Critical values that make limits hold at all times at once."""

import math
from collections.abc import Callable

import numpy as np

from ..core.arrays import Array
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


def multiplier_critical(covariance: Callable[[Array], Array], variance: Array, alpha: float, seed: int) -> float:
    """The 1 − α quantile of the largest standardised error, under Gaussian multipliers on the influence terms.

    Given the data, such a sum is exactly Gaussian, so it is drawn from its covariance at some of the times, which
    `covariance` gives for indices into `variance`. Siegmund's correction stands for the times in between.
    """
    pointwise = normal_critical(alpha)
    usable = np.flatnonzero(variance > 0)
    if len(usable) < 2:
        return pointwise
    chosen = usable
    if len(usable) > _GRID:
        travelled = np.cumsum(
            np.abs(np.diff(np.log(variance[usable]), prepend=np.log(variance[usable[0]]))) + 1 / len(usable)
        )
        chosen = usable[
            np.unique(np.searchsorted(travelled, np.linspace(0, travelled[-1], _GRID)).clip(max=len(usable) - 1))
        ]
    matrix = covariance(chosen)
    deviation = np.sqrt(np.diag(matrix).clip(1e-300))
    correlation = matrix / np.outer(deviation, deviation)
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    root /= np.sqrt((root**2).sum(axis=0)).clip(1e-300)
    largest = np.abs(np.random.default_rng(seed).standard_normal((_DRAWS, len(chosen))) @ root).max(axis=1)
    step = float(np.sqrt(2 * (1 - np.diag(correlation, 1)).clip(0)).mean())
    skipped = _OVERSHOOT * step * (1 - math.sqrt(len(chosen) / len(usable)))
    return max(float(np.quantile(largest, 1 - alpha)) + skipped, pointwise)
