"""What a model says of its own hazards, which the working ones must be able to follow."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ...core import Array, Completed, Sample, taken, weighted


class OwnHazard(Protocol):
    """One cause's hazard, as a function of a design and of some parameters."""

    def refitted(self, rows: Completed, start: Array | None) -> Array | None:
        """The parameters at about the maximum of the likelihood, or None if it has none."""

    def hazards(self, parameters: Array, z: Array, sample: Sample, rows: Array) -> tuple[Array, Array]:
        """With a design for some rows: the log hazard at each one's time, and the cumulative hazard since its entry."""


@dataclass(frozen=True)
class Assumed:
    proportional: bool = True  # for each cause
    cuts: tuple[float, ...] = ()  # the times at which some effect changes
    own: OwnHazard | None = None


@dataclass(frozen=True)
class OwnExit:
    """The working hazard of one cause of failure. Its design is the first of the features."""

    model: OwnHazard
    parameters: Array
    sample: Sample
    leaves: Array
    frailty: Array | None = None

    def with_frailty(self, frailty: Array | None) -> "OwnExit":
        return replace(self, frailty=frailty)

    def at(self, features: Array, rows: Array) -> tuple[Array, Array]:
        """The log hazards and cumulative hazards of some rows, had they these features."""
        log_hazard, cumulative = self.model.hazards(self.parameters, features[: len(self.sample.z)], self.sample, rows)
        return log_hazard, weighted(cumulative, taken(self.frailty, rows))

    def baseline(self, rows: Array) -> Array:
        return self.at(np.zeros((len(self.sample.z), len(rows))), rows)[1]

    def expected(self, features: Array, early: Array | None) -> Array:
        return self.at(features, np.arange(len(self.leaves)))[1]

    def log_likelihood(self, features: Array, rows: Array) -> Array:
        log_hazard, cumulative = self.at(features, rows)
        return log_hazard * self.leaves[rows] - cumulative
