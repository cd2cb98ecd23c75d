"""Efron's averages over k tied events, in closed form, so that a tie of any size costs the same."""

import numpy as np

from ...core import THRESHOLDS, Array, bounds_from, spread


def efron_means(share: Array, k: Array) -> tuple[Array, Array, Array]:
    """The means over j < k of u⁻¹, u⁻² and log u, where u = 1 − share·j/k."""
    if k.max(initial=0) <= THRESHOLDS.events_for_summed_ties:
        bounds = bounds_from(k.astype(np.intp))
        lowered = spread(share / k, bounds) * (spread(bounds[:-1], bounds) - np.arange(bounds[-1]))
        inverse = 1 / (1 + lowered)
        first, second, logarithm = np.add.reduceat([inverse, inverse**2, np.log1p(lowered)], bounds[:-1], axis=1) / k
        return first, second, logarithm
    from scipy.special import digamma, gammaln, zeta

    # A small share would lose its digits in the differences below, and needs only a few terms of the series.
    top = (k - 1) / k
    powers = (top / 2, top * (2 - 1 / k) / 6, top**2 / 4, top * (2 - 1 / k) * (3 * top - 1 / k**2) / 30)
    terms = [share ** (j + 1) * power for j, power in enumerate(powers)]
    first = 1 + sum(terms, np.zeros(len(k)))
    second = 1 + sum(((j + 2) * term for j, term in enumerate(terms)), np.zeros(len(k)))
    logarithm = -sum((term / (j + 1) for j, term in enumerate(terms)), np.zeros(len(k)))
    large = share > 2e-3
    k = k[large]
    x = k / share[large]
    first[large] = (digamma(x + 1) - digamma(x - k + 1)) * x / k
    second[large] = (zeta(2, x - k + 1) - zeta(2, x + 1)) * x * x / k
    logarithm[large] = (gammaln(x + 1) - gammaln(x - k + 1)) / k - np.log(x)
    return first, second, logarithm


def efron_cube(share: Array, k: Array) -> Array:
    """The mean of u⁻³, which Firth's penalty needs."""
    from scipy.special import zeta

    x = k / share.clip(1e-8, 1)
    return (zeta(3, x - k + 1) - zeta(3, x + 1)) * x**3 / k
