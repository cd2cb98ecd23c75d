"""Curves at their own times, one segment for each, with their pointwise variances."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from ..core import Array, Counts, Deferred, Grid, bounds_from, previous, running, search, segment_sums, spread
from .bands import band_grid, multiplier_critical
from .intervals import at_slots, incidence_limits
from .paths import Pointwise

_EXACTLY = 1.5e-8  # how near a curve must be to a level to sit on it


@dataclass(frozen=True, kw_only=True)
class Steps(ABC):
    start: ClassVar[float] = 0.0  # the value before a curve's first time

    time: Array
    bounds: Array
    value: Array  # NaN throughout a curve that does not exist
    variance: Array  # on the scale that `limits` works on
    fractional: Array  # which curves may hold less than a whole event
    area: Pointwise | None = None  # where the fit has worked out standard errors that are not the plug-in
    coarse: tuple["Steps", Grid] | None = None  # what it is interpolated from, once the rows are removed

    @abstractmethod
    def known(self, curve: Array, times: Array, slots: Array) -> Array:
        """Whether a curve is estimated as far as a time."""

    @abstractmethod
    def limits(self, slots: Array | None, critical: float, interval: str) -> tuple[Array, ...]:
        """The confidence limits at some slots, or at all."""

    @abstractmethod
    def increments(self, slots: Array | slice) -> tuple[Array, Array]:
        """The plug-in estimation error is c(t)ᵀM(t), where M has independent increments. This gives c and Cov M."""

    @property
    @abstractmethod
    def event_mass(self) -> Array:
        """Where the events lie, which sets a band's default range."""

    @property
    def n_curves(self) -> int:
        return len(self.bounds) - 1

    def value_variance(self, slots: Array | None) -> Array:
        return self.values(slots)[1]

    def values(self, slots: Array | None) -> tuple[Array, Array]:
        if slots is None:
            return self.value, self.variance
        return np.where(slots < 0, self.start, self.value[slots]), np.where(slots < 0, 0.0, self.variance[slots])

    def shown(self, slots: Array | None) -> tuple[Array, Array]:
        """The values, with the variance that their confidence limits use."""
        return self.values(slots)

    def locate(self, curve: Array, times: Array) -> tuple[Array, Array]:
        """The slot in force at each time, −1 before the first; and whether the curve is known there."""
        slots = search(self.time, self.bounds, curve, times) - 1
        slots[slots < self.bounds[curve]] = -1
        return slots, self.known(curve, times, slots)

    def at(self, curve: Array, times: Array, critical: float, interval: str) -> tuple[Array, ...]:
        """The value, the variance and the confidence limits, with NaN past the end of follow-up."""
        slots, known = self.locate(curve, times)
        columns = (*self.shown(slots), *self.limits(slots, critical, interval))
        return tuple(np.where(known, each, np.nan) for each in columns)

    def measure(self, ends: Array, area: bool) -> tuple[Array, Array]:
        """Each curve's value at its end, or its area up to there; and the variance of that."""
        slots, known = self.locate(np.arange(self.n_curves), ends)
        value, variance = self.values(slots)[0], self.value_variance(slots)
        if area:
            following, limit = np.roll(self.time, -1), spread(ends, self.bounds)
            following[self.bounds[1:] - 1] = np.inf
            widths = np.minimum(following, limit) - np.minimum(self.time, limit)
            value = self.start * np.minimum(self.time[self.bounds[:-1]], ends)
            value += segment_sums(np.nan_to_num(self.value) * widths, self.bounds)
            if self.area is None:
                loadings, covariance = map(np.nan_to_num, self.increments(slice(None)))
                of_area = segment_sums(of_increments(loadings * widths, covariance, self.bounds), self.bounds)
            else:
                of_area = np.where(slots < 0, 0.0, self.area.of_area(slots, ends - self.time[slots]))
            variance = np.where(np.isnan(variance), np.nan, of_area.clip(0))
        return np.where(known, value, np.nan), np.where(known, variance, np.nan)

    def band_critical(self, slots: Array, alpha: float, seed: int) -> float:
        """The critical value for a band over some slots of one curve, with the plug-in's correlation over time."""
        loadings, covariance = self.increments(grid := slots[band_grid(self.variance[slots])])
        earlier = covariance[..., np.minimum.outer(np.arange(len(grid)), np.arange(len(grid)))]
        return multiplier_critical(np.einsum("as,abst,bt->st", loadings, earlier, loadings), len(slots), alpha, seed)

    def blank(self, lost: Array, without_errors: Array | bool = False) -> None:
        """Set to NaN the curves that do not exist, and the variances that do not."""
        for curves, values in ((lost, self.value), (lost | without_errors, self.variance)):
            if curves.any():
                values[spread(curves, self.bounds)] = np.nan

    def end_at(self, ends: Array) -> None:
        """Set to NaN whatever lies beyond a gap in each curve's follow-up."""
        if ends.min() < np.inf:
            beyond = self.time > spread(ends, self.bounds)
            self.value[beyond] = self.variance[beyond] = np.nan


@dataclass(frozen=True, kw_only=True)
class SurvivalSteps(Steps):
    """Survival curves. Their `variance` is that of log S."""

    start: ClassVar[float] = 1.0

    counts: Deferred[Counts] = Deferred()

    @property
    def event_mass(self) -> Array:
        return self.counts.events * 1.0

    @abstractmethod
    def cumulative_hazard(self) -> tuple[Array, Array]:
        """The cumulative hazard and its variance."""

    def _occupied(self, slots: Array) -> Array:
        return self.counts.at_risk[slots] > 0

    def known(self, curve: Array, times: Array, slots: Array) -> Array:
        last = self.bounds[curve + 1] - 1
        following = np.minimum(search(self.time, self.bounds, curve, np.nextafter(times, -np.inf)), last)
        followed = self._occupied(following)
        if self.counts.entries is not None:  # an empty risk set may yet fill again
            followed |= running(np.maximum, self.counts.at_risk, self.bounds, reverse=True)[following] > 0
        known = (followed & (times <= self.time[last])) | (slots < 0) | (self.value[slots] == 0)
        return known & ~np.isnan(self.value[following])

    def increments(self, slots: Array | slice) -> tuple[Array, Array]:
        return self.value[slots][None], self.variance[slots][None, None]

    def value_variance(self, slots: Array | None) -> Array:
        survival, log_variance = self.values(slots)
        return survival**2 * log_variance

    def crossing(self, values: Array, level: float) -> Array:
        """When each curve first reaches a level: the midpoint where it sits on it, and NaN if it never does."""
        slots = np.arange(len(values))
        masks = np.array([values <= level + _EXACTLY, values < level - _EXACTLY])
        reached, passed = (np.minimum.reduceat(np.where(mask, slots, len(values)), self.bounds[:-1]) for mask in masks)
        last = np.maximum.reduceat(np.where(self.counts.at_risk > 0, slots, 0), self.bounds[:-1])
        passed = np.where(passed < len(values), passed, np.maximum(last, reached) if level > _EXACTLY else reached)
        time = np.append(self.time, np.nan)
        return (time[reached] + time[passed]) / 2


@dataclass(frozen=True, kw_only=True)
class RiskSteps(Steps):
    """Cumulative incidences. Unless a subclass knows better, they are taken to have independent increments."""

    events: Array
    end: Array  # of each curve's follow-up; infinite once everyone has failed

    @property
    def event_mass(self) -> Array:
        return self.events

    def known(self, curve: Array, times: Array, slots: Array) -> Array:
        return times <= self.end[curve]

    def increments(self, slots: Array | slice) -> tuple[Array, Array]:
        variance = running(np.maximum, self.variance, self.bounds)[slots]
        return np.ones((1, len(variance))), variance[None, None]

    def limits(self, slots: Array | None, critical: float, interval: str) -> tuple[Array, ...]:
        return incidence_limits(*self.values(slots), critical, at_slots(self.fractional, self.bounds, slots))


def of_increments(weights: Array, covariance: Array, bounds: Array, other: Array | None = None) -> Array:
    """What each slot adds to the variance of Σ weightsᵀM, or to its covariance with Σ otherᵀM."""
    left = running(np.add, weights, bounds, reverse=True)
    right = left if other is None else running(np.add, other, bounds, reverse=True)
    return np.einsum("as,abs,bs->s", left, covariance - previous(covariance, bounds, 0.0), right)


def join(parts: Sequence[Any]) -> Any:
    """Several single curves of one kind as one set, and so for each of their parts."""
    first = parts[0]
    if first is None or isinstance(first, bool) or len(parts) == 1:
        return first
    if isinstance(first, np.ndarray | Counts):
        return Counts.join(parts) if isinstance(first, Counts) else np.concatenate(parts)
    joined = {each.name: join([getattr(part, each.name) for part in parts]) for each in fields(first)}
    if "bounds" in joined:
        joined["bounds"] = bounds_from(joined["bounds"][1::2])
    return type(first)(**joined)
