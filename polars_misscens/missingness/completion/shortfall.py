"""The noise of the unknown outcomes that a sample's own weights do not show.

Where ρ is low, the rare known row with a large 1/ρ is usually absent, so a sum of squares of `aipw` rows is too small.
The library's sandwich adds the expectation in its place. Other software sees only the rows, so they must carry it.
"""

from dataclasses import replace

import numpy as np

from ...core import Array, Sample, cross, ratio, segment_index, weighted
from ..probabilities import Probabilities
from .methods import complete

_LOW_RHO = 1 / 3  # above it a sample has enough known rows of each kind
_MOST_POWER, _HALVINGS, _SWEEPS = 1.0, 40, 10


def missing_noise(sample: Sample, fitted: Probabilities, end: float) -> Array:
    """What to add to each e of `aipw`, so that its corrections up to `end` have their expected sum of squares.

    Where ρ is low, each is multiplied by a power of 1/ρ, one for each fit, so the heaviest stand for the absent ones.
    """
    alone = replace(sample, weight=None, sampling=None, timing=None)
    augmented, imputed = (complete(alone, fitted, each) for each in ("aipw", "imputed"))
    assert augmented.extra is not None
    correction, rho, fit = augmented.events - imputed.events, fitted.observed, segment_index(sample.bounds)
    is_low = (rho < _LOW_RHO) & (sample.time <= end)
    weight = weighted(weighted(1.0 * is_low, sample.case_weight), sample.uneven)
    expected, squares = np.bincount(fit, weight * augmented.extra * (1 - rho)), weight * correction**2
    power, known = np.zeros(len(expected)), np.flatnonzero(squares)
    for step in _MOST_POWER / 2.0 ** np.arange(1, _HALVINGS):
        sums = np.bincount(fit[known], squares[known] * rho[known] ** (-2 * (power + step)[fit[known]]), len(power))
        power += step * (sums < expected)
    return correction * is_low * (rho ** -power[fit] - 1)


def unexplained(values: Array, sample: Sample) -> Array:
    """Nearly the residuals of each fit's linear regression on its variables, by backfitting. Their mean is 0."""
    fit, columns = segment_index(sample.bounds), list[tuple[Array, Array]]()
    weight = weighted(sample.frequency, sample.sampling)

    def without(values: Array, group: Array, x: Array) -> Array:
        return values - x * ratio(np.bincount(group, weight * x * values), np.bincount(group, weight * x * x))[group]

    ones = np.ones(len(sample))
    for each in sample.variables:
        if each.is_factor:
            columns.append((cross([fit, each.values], len(fit))[0], ones))
        else:
            columns.append((fit, without(np.nan_to_num(each.values), fit, ones)))
    for group, x in [(fit, ones), *columns * _SWEEPS]:
        values = without(values, group, x)
    return values
