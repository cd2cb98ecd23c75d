"""The scores of predictions, at one horizon or at several."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..core import FEWEST_SUBJECTS, Array
from ..estimators.scores.metrics import METRICS as METRICS
from ..estimators.scores.metrics import Metric as Metric
from ..estimators.scores.model import Calibration, Scoring
from ..estimators.scores.usefulness import MEASURES as MEASURES
from ..inference.analysis import Analysis
from .model import C, FittedModel, Single, T
from .removal import Removal


@dataclass(kw_only=True, eq=False, repr=False)
class FittedScores(Single):
    scoring: Scoring
    models: tuple[str, ...]  # the names of the predictions
    value: Array  # (groups, models × metrics)
    covariance: Array
    calibration: Calibration | None = None  # the last that was asked for
    measures: Array | None = None  # as `Scoring.measures` gives them, once they are asked for

    def estimates_from(self, analysis: Analysis) -> dict[str, Any]:
        value, covariance, _ = self.scoring.scores(analysis)
        return {"value": value, "covariance": covariance, "calibration": None, "measures": None}

    def calibrated(self, bins: int) -> Calibration:
        if self.calibration is None or self.calibration.bins != bins:
            self.calibration = self.scoring.calibration(self.record.rows(), bins)
        return self.calibration

    def measured(self) -> Array:
        if self.measures is None:
            self.measures = self.scoring.measures(self.record.rows())
        return self.measures

    def net_benefit(self, thresholds: Array) -> Array:
        return self.scoring.net_benefit(self.record.rows(), thresholds)

    def coarse_estimates(self, removal: Removal) -> dict[str, Any]:
        """The calibration in ten bins stays, or in fewer if each would be too small."""
        measures = self.measures if removal.analysis is None else self.measured()
        measures = None if measures is None else np.array(removal.in_large_groups(self.record, *measures))
        own, bins = self.calibration, int(np.clip(self.record.sizes.max() // FEWEST_SUBJECTS, 1, 10))
        if removal.analysis is not None:
            own = replace(self.scoring.calibration(removal.analysis, bins), bins=10)
        own = own and replace(own, values=np.where(own.values[0] >= FEWEST_SUBJECTS, own.values, np.nan))
        value, covariance = removal.in_large_groups(self.record, self.value, self.covariance)
        return {"value": value, "covariance": covariance, "calibration": own, "measures": measures}


@dataclass(kw_only=True, eq=False, repr=False)
class Horizons(FittedModel[FittedScores]):
    """Each horizon is scored alone, so that it does not depend on the others. The `record` is that of the first."""

    fits: tuple[Any, ...]

    @classmethod
    def of(cls, fits: tuple[Any, ...]) -> Self:
        return cls(record=fits[0].record, fits=fits)

    def __iter__(self) -> Iterator[FittedScores]:
        return iter(self.fits)

    @property
    def remarks(self) -> list[str]:
        later = [each for fit in self.fits[1:] for each in fit.record.remarks if each not in self.record.remarks]
        first = "Each time is scored alone. The counts, and what is said below of the models, are those of the first."
        return [first, *dict.fromkeys(f"At a later time: {each}" for each in later)]

    def estimate(self, read: Callable[[FittedScores], T], pool: Callable[[Iterator[T]], T]) -> T:
        return pool(map(read, self))

    def refit(self, change: Callable[[FittedScores], C]) -> Any:
        return self.of(tuple(map(change, self)))

    def settle(self) -> None:
        """Scores put nothing off that the rows cannot give later."""

    def _without_rows(self) -> Self:
        return self.of(tuple(each.without_rows() for each in self))
