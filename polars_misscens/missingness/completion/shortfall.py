"""The noise of the unknown outcomes that a sample's own weights do not show.

Where ρ is low, the rare known row with a large 1/ρ is usually absent, so a sum of squares of `aipw` rows is too small.
The library's sandwich adds the expectation in its place. Other software sees only the rows, so they must carry it.
"""

from collections.abc import Callable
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
    if fitted.least_observed >= _LOW_RHO:
        return np.zeros(len(sample))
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
    fit, weight, ones = segment_index(sample.bounds), weighted(sample.frequency, sample.sampling), np.ones(len(sample))

    def remover(group: Array, x: Array) -> Callable[[Array], Array]:
        """What takes from some values their regression on x within each group."""
        load = weight * x
        squares = np.bincount(group, load * x)
        return lambda own: own - x * ratio(np.bincount(group, load * own), squares)[group]

    centred = remover(fit, ones)
    removers = [
        remover(cross([fit, x.values], len(fit))[0], ones)
        if x.is_factor
        else remover(fit, centred(np.nan_to_num(x.values)))
        for x in sample.variables
    ]
    for remove in [centred, *removers * _SWEEPS]:
        values = remove(values)
    return values
