"""A family's hazard, for the imputation of covariates to draw by."""

from dataclasses import dataclass

import numpy as np

from ...core import Array, Completed
from .families import Family
from .likelihood import Arrangement, CompletedLikelihood, NoMaximum

_LARGEST = 1e6  # of a log hazard or a cumulative one. Far out in a tail they overflow


@dataclass(frozen=True)
class FamilyHazard:
    family: Family
    arrangement: Arrangement
    unit: float

    def refitted(self, rows: Completed, start: Array | None) -> Array | None:
        likelihood = CompletedLikelihood(self.arrangement, self.family, rows, self.unit, rows.events)
        if start is None:
            start = np.zeros(len(self.arrangement))
            start[self.arrangement.places[1] == 0] = self.family.start(np.log(np.mean(rows.events > 0)))
        try:
            found = likelihood.newton(start, 1.0)[0]
        except NoMaximum:
            return None
        return found if likelihood.has_stopped and np.isfinite(likelihood.value(found)) else None

    def hazards(self, parameters: Array, z: Array, time: Array, entry: Array | None) -> tuple[Array, Array]:
        eta = self.arrangement.predictors(parameters, z)
        with np.errstate(all="ignore"):
            own = self.family.at(np.log(time / self.unit))(eta)
            own = own if entry is None else own.since(self.family.at(np.log(entry.clip(0) / self.unit))(eta))
        log_hazard = np.nan_to_num(own.log_hazard, nan=-_LARGEST).clip(-_LARGEST, _LARGEST)
        return log_hazard, np.nan_to_num(own.cumulative, nan=_LARGEST).clip(0, _LARGEST)
