"""The cumulative hazard of a profile, from a regression.

    additive:  H(t | z) = H₀(t) + βᵀz·t          Cox:  H(t | z) = exp(βᵀz)·H₀(t)

Its error is the baseline's noise plus c(t)ᵀ times the error of β, where c is the derivative of H in β.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, run_starts, whole
from ..errors import DataError
from ..estimators.cox.relative_risks import MODERATE
from ..estimators.linear import along
from .regression import Estimate, Hazard


@dataclass(frozen=True)
class Predictor:
    estimate: Estimate
    hazard: Hazard

    def end(self, stratum: int) -> float:
        """The last time at which a stratum's hazard is estimated."""
        baseline = self.hazard.baseline
        own = slice(baseline.bounds[stratum], baseline.bounds[stratum + 1])
        return min(
            float(baseline.time[own][self.hazard.counts.at_risk[own] > 0].max(initial=0)),
            self.estimate.specification.tau,
        )

    def pieces(self, slots: Array, gaps: Array) -> tuple[Array, Array, Array]:
        """H₀, its derivative in β, and what multiplies z in c."""
        baseline = self.hazard.baseline
        level = along(baseline.level, baseline.slope, slots, gaps)
        reach = level if baseline.exposure is None else along(baseline.exposure, baseline.exposure_slope, slots, gaps)
        return level, along(baseline.drift, baseline.drift_slope, slots, gaps), reach

    def relative(self, profiles: Array) -> Array:
        """What multiplies a profile's whole error."""
        if self.estimate.specification.additive:
            return np.ones(profiles.shape[1])
        return np.exp((self.estimate.coefficients @ profiles).clip(max=700))

    def cumulative(self, profiles: Array, stratum: int, times: Array, monotone: bool) -> tuple[Array, Array]:
        """H and its variance, of shape (profiles, times), and NaN past the end."""
        slots, gaps = self.hazard.baseline.locate(np.full(len(times), stratum), np.minimum(times, self.end(stratum)))
        hazard, variance = self.at_knots(profiles, stratum, slots, gaps, monotone)
        hazard[:, times > self.end(stratum)] = variance[:, times > self.end(stratum)] = np.nan
        return hazard, variance

    def at_knots(self, profiles: Array, stratum: int, slots: Array, gaps: Array, monotone: bool) -> tuple[Array, Array]:
        level, drift, reach = self.pieces(slots, gaps)
        noise, cross = self.hazard.noise.at(slots, gaps)
        covariance, relative = self.estimate.covariance, self.relative(profiles)[:, None]
        shared = covariance @ drift + cross
        variance = noise + (drift * (shared + cross)).sum(axis=0) + 2 * reach * (profiles.T @ shared)
        variance += reach**2 * (profiles * (covariance @ profiles)).sum(axis=0)[:, None]
        first = int(self.hazard.baseline.bounds[stratum])
        if not self.estimate.specification.additive:
            _check_range(relative, level)
            if monotone:
                level = np.maximum.accumulate(self.hazard.baseline.level[first : slots.max(initial=first) + 1])[
                    slots - first
                ].clip(0)
            with np.errstate(over="ignore"):
                return relative * level, (relative * np.sqrt(variance.clip(0))) ** 2
        excess = self.estimate.coefficients @ profiles
        hazard = level + excess[:, None] * reach
        if monotone and len(slots):
            hazard = np.maximum(hazard, self._highest_so_far(excess, first, slots))
        return hazard, variance.clip(0)

    def _highest_so_far(self, excess: Array, first: int, slots: Array) -> Array:
        """The largest additive H at or just before the knots up to each slot. H is linear in between."""
        baseline, own = self.hazard.baseline, slice(first, int(slots.max()) + 1)
        assert baseline.slope is not None and baseline.exposure is not None
        level, exposure = baseline.level[own], baseline.exposure[own]
        level = np.maximum(level, np.append(0.0, level[:-1] + baseline.slope[own][:-1] * np.diff(baseline.time[own])))
        if len(excess) * len(level) < len(slots) * (20_000 + 20 * len(excess)):
            return np.array([np.maximum.accumulate(level + each * exposure)[slots - first] for each in excess])
        stops, which = np.unique(slots - first + 1, return_inverse=True)
        stretches = [_envelope(exposure[a:b], level[a:b], excess) for a, b in zip([0, *stops[:-1]], stops, strict=True)]
        return np.maximum.accumulate(stretches)[which].T


def _check_range(relative: Array, level: Array) -> None:
    """An extreme relative risk times a baseline that is extreme the other way is no number to trust."""
    large, level = np.exp(MODERATE), np.abs(level[level != 0])
    if ((relative > large).any() and (level < 1 / large).any()) or (
        (relative < 1 / large).any() and (level > large).any()
    ):
        raise DataError(
            f"A profile's hazard is more than exp({MODERATE:g}) times that of the data's centre, or as many times "
            "less, which is too far to predict. Centre the covariates within each stratum or cohort, and fit again."
        )


def _envelope(x: Array, y: Array, slopes: Array) -> Array:
    """max(y + slope·x) for each slope. Only the corners of the least concave majorant can give it."""
    from scipy.optimize import isotonic_regression

    starts = np.flatnonzero(run_starts(x, whole(len(x))))
    x, y = x[starts], np.maximum.reduceat(y, starts)
    if len(x) == 1:
        return y[0] + slopes * x[0]
    fit = isotonic_regression(-np.diff(y) / np.diff(x), weights=np.diff(x))
    best = fit.blocks[np.searchsorted(fit.x[fit.blocks[:-1]], slopes)]
    return y[best] + slopes * x[best]
