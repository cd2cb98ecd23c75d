"""Survival curves for single profiles. Each is the average over a population of one, and is exact at every time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...core import CELLS_AT_ONCE, Array, blocks, rows_by_code, whole
from ...inference.analysis import Analysis
from ...inference.steps import Steps, join
from .averages import AveragedCurves, Averaging
from .model import HazardEstimate, HazardModel
from .steps import PredictedSteps, survival_of
from .targets import Population


class _Predicting(Averaging):
    def curves(self, analysis: Analysis) -> "PredictedCurves":
        own = self.population
        assert own is not None
        return PredictedCurves.of_profiles(
            HazardEstimate.of(self.model, analysis), own.z[..., 0].T, own.strata[:, 0], own.monotone
        )


@dataclass(frozen=True)
class PredictedCurves(AveragedCurves):
    """The curves of some profiles. Their `table` holds one of each stratum, and the rest are computed on demand."""

    fitted: HazardEstimate[HazardModel]

    _most_band_times: ClassVar[int] = 150

    @classmethod
    def of_profiles(
        cls, fitted: HazardEstimate[Any], profiles: Array, strata: Array, monotone: bool
    ) -> "PredictedCurves":
        own = Population(profiles.T[..., None], strata[:, None], False, 1, monotone)
        present, firsts, outlines = np.unique(strata, return_index=True, return_inverse=True)
        ends = np.array([fitted.end(each) for each in present])[outlines]
        estimator, table = _Predicting(fitted.model, fitted.estimate.value, own), _steps(fitted, own, firsts)
        return cls(estimator, table, 1, True, fitted, None, None, outlines=outlines, ends=ends)

    @property
    def profiles(self) -> Array:
        return self.population.z[..., 0].T

    @property
    def strata(self) -> Array:
        return self.population.strata[:, 0]

    @cached_property
    def steps(self) -> Steps:
        return _steps(self.fitted, self.population, range(len(self.strata)))

    def parts(self) -> Iterator[Steps]:
        for own in blocks(len(self.strata), CELLS_AT_ONCE // int(np.diff(self.table.bounds).max())):
            yield _steps(self.fitted, self.population, range(own.start, own.stop))

    def at(self, curve: Array, times: Array, critical: float, interval: str) -> tuple[Array, ...]:
        values = np.empty((2, len(times)))
        for stratum, cells in rows_by_code(self.strata[curve]):
            (curves, row), (asked, column) = (np.unique(each[cells], return_inverse=True) for each in (curve, times))
            table = self.fitted.cumulative(self.profiles[:, curves], stratum, asked, self.population.monotone)
            values[:, cells] = [each[row, column] for each in table]
        return survival_of(values[0], values[1], critical, interval, self.fitted.hazard.fractional)


def _steps(predictor: HazardEstimate[HazardModel], own: Population, curves: Iterable[int]) -> PredictedSteps:
    def of(curve: int) -> PredictedSteps:
        fitted, slots = predictor.hazard, predictor.observed_slots(stratum := int(own.strata[curve, 0]))
        [hazard], [variance] = predictor.at_knots(own.z[curve], stratum, slots, 0.0 * slots, own.monotone)
        own_steps: dict[str, Any] = {"value": np.exp(-hazard.clip(-700)), "variance": variance, "hazard": hazard}
        own_steps |= {"counts": fitted.counts.take(stratum, slots), "fractional": np.array([fitted.fractional])}
        return PredictedSteps(time=fitted.baseline.time[slots], bounds=whole(len(slots)), **own_steps)

    return join([of(curve) for curve in curves])
