"""A family's hazard, for the imputation of covariates to draw by."""

from dataclasses import dataclass, replace

import numpy as np

from ...core import Array, Completed, Sample, taken, whole
from .families import Family
from .likelihood import Arrangement, CompletedLikelihood, NoMaximum

_LARGEST = 1e6  # of a log hazard or a cumulative one. Far out in a tail they overflow


@dataclass(frozen=True)
class FamilyHazard:
    family: Family
    arrangement: Arrangement
    unit: float

    def _likelihood(self, rows: Completed) -> CompletedLikelihood:
        return CompletedLikelihood(self.arrangement, self.family, rows, self.unit, rows.events)

    def refitted(self, rows: Completed, start: Array | None) -> Array | None:
        likelihood = self._likelihood(rows)
        if start is None:
            start = np.zeros(len(self.arrangement))
            start[self.arrangement.places[1] == 0] = self.family.start(np.log(np.mean(rows.events > 0)))
        try:
            found = likelihood.newton(start, 1.0)[0]
        except NoMaximum:
            return None
        return found if likelihood.has_stopped and np.isfinite(likelihood.value(found)) else None

    def hazards(self, parameters: Array, z: Array, sample: Sample, rows: Array) -> tuple[Array, Array]:
        few = Sample(sample.time[rows], sample.state[rows], whole(len(rows)), design=z, mortality=sample.mortality)
        few = replace(few, entry=taken(sample.entry, rows), standing=taken(sample.standing, rows))
        likelihood = self._likelihood(Completed(few, none := np.zeros(0), none, None, none, none))
        with np.errstate(all="ignore"):
            own = likelihood.hazards(self.arrangement.predictors(parameters, z))
        log_hazard = np.nan_to_num(own.log_hazard, nan=-_LARGEST).clip(-_LARGEST, _LARGEST)
        return log_hazard, np.nan_to_num(own.cumulative, nan=_LARGEST).clip(0, _LARGEST)
