"""A regression's survival curves at their own times, with confidence limits that come from the cumulative hazard."""

from dataclasses import dataclass

import numpy as np

from ...core import Array
from ...inference.intervals import limits
from ...inference.steps import SurvivalSteps


def survival_of(hazard: Array, variance: Array, critical: float, interval: str, fractional: bool) -> tuple[Array, ...]:
    """S, Var log S and the confidence limits.

    A raw additive curve can lie above 1, where only confidence limits for log S exist.
    """
    if interval == "likelihood":
        raise ValueError('Curves from a regression have no `interval="likelihood"`. Use "log-log", "log" or "plain".')
    survival = np.exp(-hazard.clip(-700))
    lower, upper = limits(survival, variance, critical, interval, fractional)
    if (above := survival > 1).any():
        reach = critical * np.sqrt(variance[above])
        with np.errstate(over="ignore"):
            lower[above], upper[above] = survival[above] * np.exp(-reach), survival[above] * np.exp(reach)
    return survival, variance, lower, upper


@dataclass(frozen=True, kw_only=True)
class PredictedSteps(SurvivalSteps):
    hazard: Array

    def cumulative_hazard(self) -> tuple[Array, Array]:
        return self.hazard, self.variance

    def limits(self, slots: Array | None, critical: float, interval: str) -> tuple[Array, ...]:
        hazard, variance = (
            each if slots is None else np.where(slots < 0, 0.0, each[slots]) for each in self.cumulative_hazard()
        )
        return survival_of(hazard, variance, critical, interval, bool(self.fractional[0]))[2:]
