"""Find the sum of continuous variables along which ρ or m may step, as they do in calendar time: entry plus time.

One step shows in the linear predictor of ρ. A step up and another down, as at the start and the end of an epidemic,
cancel there. So the sums of two variables are searched too.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations

import numpy as np

from ...core import Array, mean_and_spread, ratio
from ..conditions import Conditions
from ..evidence import log_tail
from ..models.multinomial import Features, Likelihood
from .basis import RIDGE
from .bins import Binned
from .derived import Index
from .search import LEVEL, Residuals, scan

_GRID, _REACH = 24, 3.0  # the cells along each variable, and the standard deviations that they cover on each side
_ANGLES = np.radians([15, 30, 45, 60, 75, 105, 120, 135, 150, 165])
_BANDS, _DEVIATIONS_PER_BAND = 12, 0.4  # across each of those directions
_BINS_PER_BAND = 24  # once a direction is roughly known
_ANGLE_TRIES = 4  # the number of independent tests that the directions are worth
_MOST_PAIRED = 5  # with more variables, each is paired only with time


@dataclass(frozen=True)
class Directions:
    """The continuous variables of some rows, time first. Slopes are those of the standardised variables `x`."""

    names: list[str]
    mean: Array
    scale: Array  # which is 0 for a constant
    x: Array
    weight: Array | None
    known_labels: Array

    @classmethod
    def of(cls, conditions: Conditions, rows: Array | slice, weight: Array | None) -> "Directions | None":
        x = np.array([values[rows] for values in conditions.continuous.values()])
        mean, spread = np.transpose([mean_and_spread(each, weight) for each in x])
        scale = ratio(np.ones(1), spread * (spread > 1e-14 * np.abs(mean)))
        if np.count_nonzero(scale) < 2:
            return None
        x = (x - mean[:, None]) * scale[:, None]
        return cls(list(conditions.continuous), mean, scale, x, weight, conditions.known_labels[rows])

    def best(self, residuals: Residuals) -> Index | None:
        """The sum that accounts for most of the residuals."""
        if (slopes := self._oblique(residuals)) is None:
            return self._linear_predictor
        first, second = np.flatnonzero(slopes)
        slopes = slopes / (slopes * self.scale)[first]
        factor = f"{'+' if slopes[second] > 0 else '-'} {abs(slopes * self.scale)[second]:.3g}"
        return self._index(f"{self.names[first]} {factor} * {self.names[second]}", slopes)

    def _index(self, name: str, slopes: Array) -> Index:
        weights, spread = slopes * self.scale, float(mean_and_spread(slopes @ self.x, self.weight)[1])
        return Index(name, tuple(zip(self.names, weights.tolist(), strict=True)), float(weights @ self.mean), spread)

    @cached_property
    def _linear_predictor(self) -> Index | None:
        return self._index("[linear predictor of rho]", self._of_rho) if np.abs(self._of_rho).max() > 1e-6 else None

    @cached_property
    def _of_rho(self) -> Array:
        """The slopes of a plain logistic ρ."""
        features = Features(np.vstack([np.ones(self.x.shape[1]), self.x]))
        ridge = np.append(0.0, np.full(len(self.x), 0.01))
        return Likelihood.of(features, self.known_labels, 2, self.weight, ridge).maximise()[0][0, 1:]

    def _oblique(self, residuals: Residuals) -> Array | None:
        """A sum of two variables across which the residuals differ beyond chance, and more than across any rival."""
        if not (pairs := self._pairs):
            return None
        if (evidence := self._evidence(residuals)).min() > np.log(LEVEL / (len(pairs) * _ANGLE_TRIES)):
            return None
        pair, place = np.unravel_index(evidence.argmin(), evidence.shape)
        axes, angle = np.eye(len(self.x))[pairs[pair]], _ANGLES[place]
        for step in np.radians([1.9, 0.2]):  # which never reach an axis
            angles = angle + step * np.arange(-7, 8)
            tried = np.transpose([np.cos(angles), np.sin(angles)]) @ axes
            strengths = [self._strength(each, residuals) for each in tried]
            angle = angles[best := int(np.argmax(strengths))]
        is_best = strengths[best] > max(self._strength(each, residuals) for each in (*axes, self._of_rho))
        return tried[best] if is_best else None

    def _strength(self, slopes: Array, residuals: Residuals) -> float:
        """The χ² of bands across a sum, which finds the direction, plus that of the best step, which sharpens it."""
        values = slopes @ self.x
        binned = Binned.of_deviations(values, self.weight, 0, max(mean_and_spread(values, self.weight)[1], 1e-6))
        sums, variance = _by_code(binned.codes // _BINS_PER_BAND, residuals)
        return float(np.float32(((sums**2 - variance) / (variance + RIDGE)).sum() + scan(binned, None, residuals)[0]))

    @cached_property
    def _pairs(self) -> list[list[int]]:
        varying = np.flatnonzero(self.scale).tolist()
        return [[i, j] for i, j in combinations(varying, 2) if i == 0 or len(varying) <= _MOST_PAIRED]

    @cached_property
    def _cells(self) -> list[Array]:
        places = ((self.x + _REACH) * (_GRID / 2 / _REACH) + 1e-7).clip(0, _GRID - 1).astype(np.intp)
        return [places[i] * _GRID + places[j] for i, j in self._pairs]

    def _evidence(self, residuals: Residuals) -> Array:
        """For each pair and each direction, the log of the p-value of a χ² over the bands."""
        cells = np.array([_by_code(each, residuals, _GRID**2) for each in self._cells])
        bands = (cells.reshape(-1, _GRID**2) @ _bands()).reshape(*cells.shape[:3], len(_ANGLES), _BANDS)
        sums, variance = bands.swapaxes(0, 1)
        return log_tail(*((x / (variance + RIDGE)).sum(axis=(1, 3)) for x in (sums**2, variance))).astype(np.float32)


def _by_code(codes: Array, residuals: Residuals, size: int = 0) -> list[Array]:
    return [np.array([np.bincount(codes, x, size) for x in each]) for each in (residuals.values, residuals.variance)]


@cache
def _bands() -> Array:
    """Whether each cell lies in each band, of shape (cells, directions × bands)."""
    centres = (np.indices((_GRID, _GRID)).reshape(2, -1) + 0.5) * (2 * _REACH / _GRID) - _REACH
    along = np.transpose([np.cos(_ANGLES), np.sin(_ANGLES)]) @ centres / _DEVIATIONS_PER_BAND
    return np.hstack(np.eye(_BANDS)[(along + _BANDS / 2 + 1e-7).clip(0, _BANDS - 1).astype(np.intp)])
