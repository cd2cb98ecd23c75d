"""A model's own hazard as the working one, where no Cox model follows it: a log-normal's, or one whose shape varies."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ...core import Array, Completed, Sample, taken, weighted


class OwnHazard(Protocol):
    """One cause's hazard, as a function of a design and of some parameters."""

    def refitted(self, rows: Completed, start: Array | None) -> Array | None:
        """The parameters at about the maximum of the likelihood, or None if it has none."""

    def hazards(self, parameters: Array, z: Array, time: Array, entry: Array | None) -> tuple[Array, Array]:
        """The log hazard at each time, and the cumulative hazard since the entry."""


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
        z, time, entry = features[: len(self.sample.z)], self.sample.time[rows], taken(self.sample.entry, rows)
        log_hazard, cumulative = self.model.hazards(self.parameters, z, time, entry)
        return log_hazard, weighted(cumulative, taken(self.frailty, rows))

    def baseline(self, rows: Array) -> Array:
        return self.at(np.zeros((len(self.sample.z), len(rows))), rows)[1]

    def expected(self, features: Array, early: Array | None) -> Array:
        return self.at(features, np.arange(len(self.leaves)))[1]

    def log_likelihood(self, features: Array, rows: Array) -> Array:
        log_hazard, cumulative = self.at(features, rows)
        return log_hazard * self.leaves[rows] - cumulative
