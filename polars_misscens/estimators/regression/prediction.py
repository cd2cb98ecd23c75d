"""The cumulative hazard of a profile, from a regression.

Its error is the baseline's noise plus c(t)ᵀ times the error of β, where c is the derivative of H in β.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...inference.engine import Estimate
from .model import Hazard, HazardModel


@dataclass(frozen=True)
class Predictor:
    model: HazardModel
    estimate: Estimate
    hazard: Hazard

    def end(self, stratum: int) -> float:
        """The last time at which a stratum's hazard is estimated."""
        baseline = self.hazard.baseline
        own = slice(baseline.bounds[stratum], baseline.bounds[stratum + 1])
        return min(float(baseline.time[own][self.hazard.counts.at_risk[own] > 0].max(initial=0)), self.model.end)

    def observed_slots(self, stratum: int) -> Array:
        """The knots of a stratum at which a subject leaves, as far as the end of the fit; or else its first."""
        baseline, counts = self.hazard.baseline, self.hazard.counts
        slots = np.arange(baseline.bounds[stratum], baseline.bounds[stratum + 1])
        observed = (counts.n_leaving[slots] + counts.unknown[slots] > 0) & (baseline.time[slots] <= self.end(stratum))
        return slots[observed] if observed.any() else slots[:1]

    def cumulative(self, profiles: Array, stratum: int, times: Array, monotone: bool) -> tuple[Array, Array]:
        """H and its variance, of shape (profiles, times), and NaN past the end."""
        end = self.end(stratum)
        slots, gaps = self.hazard.baseline.locate(np.full(len(times), stratum), np.minimum(times, end))
        hazard, variance = self.at_knots(profiles, stratum, slots, gaps, monotone)
        hazard[:, times > end] = variance[:, times > end] = np.nan
        return hazard, variance

    def at_knots(self, profiles: Array, stratum: int, slots: Array, gaps: Array, monotone: bool) -> tuple[Array, Array]:
        baseline, covariance, linear = self.hazard.baseline, self.estimate.covariance, self.estimate.value @ profiles
        hazard = self.model.cumulative(baseline, linear, slots, gaps, baseline.bounds[stratum] if monotone else None)
        (_, drift, reach), (noise, cross) = baseline.pieces(slots, gaps), self.hazard.noise.at(slots, gaps)
        shared, relative = covariance @ drift + cross, self.model.relative(linear)[:, None]
        variance = noise + (drift * (shared + cross)).sum(axis=0) + 2 * reach * (profiles.T @ shared)
        variance += reach**2 * (profiles * (covariance @ profiles)).sum(axis=0)[:, None]
        with np.errstate(over="ignore"):
            return hazard, relative * (relative * variance.clip(0))
