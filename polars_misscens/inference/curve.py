"""A set of survival curves as arrays, one segment for each, and what can be read off them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..core.arrays import Array, bounds_from, previous, running, search, segment_sums, segments, spread
from ..core.risk_sets import Counts
from ..estimators import product_limit
from ..estimators.product_limit import Totals
from .intervals import at_slots, limits
from .likelihood import likelihood_limits

_EXACTLY = 1.5e-8  # how near a curve must be to a level to sit on it


@dataclass(frozen=True)
class Curve:
    time: Array
    bounds: Array
    survival: Array  # NaN throughout a curve that does not exist
    log_variance: Array
    counts: Counts
    totals: Totals | None = None  # of a product-limit curve
    hazard: Array | None = None  # this and the next, where they are not the plug-in from the totals
    hazard_variance: Array | None = None
    area: Array | None = None  # Var ∫S, Cov(∫S, S) and Var S, where the errors are not the plug-in
    companion: "Curve | None" = None  # a less smoothed curve on the same slots, which gives the limits
    fractional: Array | None = None  # which curves may hold less than a whole event

    @property
    def n_curves(self) -> int:
        return len(self.bounds) - 1

    def cumulative_hazard(self) -> tuple[Array, Array]:
        """The cumulative hazard and its variance."""
        hazard, variance = self.hazard, self.hazard_variance
        if hazard is None:
            assert self.totals is not None
            hazard = product_limit.cumulative_hazard(self.totals, self.bounds)
        if variance is None:
            assert self.totals is not None
            variance = product_limit.hazard_variance(self.totals, self.bounds)
        if np.isnan(self.log_variance[self.bounds[:-1]]).any():
            hazard, variance = (
                np.where(np.isnan(self.survival), np.nan, hazard),
                np.where(np.isnan(self.log_variance), np.nan, variance),
            )
        return hazard, variance

    def locate(self, segment: Array, times: Array) -> tuple[Array, Array]:
        """The slot in force at each time, −1 before the first; and whether the curve is known there."""
        slots = search(self.time, self.bounds, segment, times) - 1
        early, last = slots < self.bounds[segment], self.bounds[segment + 1] - 1
        following = np.minimum(search(self.time, self.bounds, segment, np.nextafter(times, -np.inf)), last)
        followed = (times <= self.time[last]) & (self.counts.at_risk[following] > 0)
        if self.totals is not None:
            followed |= (times <= self.time[last]) & (self.totals.at_risk[following] > 0)
        known = (followed | early | (self.survival[slots] == 0)) & ~np.isnan(self.survival[self.bounds[segment]])
        if self.counts.entries is not None:  # an empty risk set may yet fill again
            later = running(np.maximum, self.counts.at_risk, self.bounds, reverse=True)[following] > 0
            known |= later & (times <= self.time[last]) & ~np.isnan(self.survival[following])
        return np.where(early, -1, slots), known

    def values(self, slots: Array | None) -> tuple[Array, Array]:
        """S and Var log S at some slots, or at all."""
        if slots is None:
            return self.survival, self.log_variance
        return np.where(slots < 0, 1.0, self.survival[slots]), np.where(slots < 0, 0.0, self.log_variance[slots])

    def limits(self, slots: Array | None, critical: float, interval: str) -> tuple[Array, Array]:
        survival, log_variance = self.values(slots)
        if interval == "likelihood":
            lower, upper = self._likelihood(np.arange(len(self.time)) if slots is None else slots, survival, critical)
        else:
            lower, upper = limits(
                survival, log_variance, critical, interval, at_slots(self.fractional, self.bounds, slots)
            )
        if self.companion is None:
            return lower, upper
        # The companion's limits, widened to hold the estimate. Where it has too few rows to speak, both count.
        narrow = self.companion.limits(slots, critical, interval)
        index = np.arange(len(self.time)) if slots is None else slots
        mute = (
            ~(self.companion.values(slots)[1] > 0) | np.isnan(narrow[0]) | (self.companion.counts.at_risk[index] == 0)
        )
        low, high = np.where(mute, lower, survival), np.where(mute, upper, survival)
        return np.where(np.isnan(lower), np.nan, np.fmin(narrow[0], low)), np.where(
            np.isnan(upper), np.nan, np.fmax(narrow[1], high)
        )

    def _likelihood(self, slots: Array, survival: Array, critical: float) -> tuple[Array, Array]:
        assert self.totals is not None
        factors = np.ones((2, len(slots)))
        order = np.argsort(slots, kind="stable")
        for own, asked in zip(segments(self.bounds), segments(np.searchsorted(slots[order], self.bounds)), strict=True):
            if len(rows := order[asked]):
                terms = self.totals.at_risk[own], self.totals.stable_events[own], self.log_variance[own]
                factors[:, rows] = likelihood_limits(*terms, slots[rows] - own.start, critical)
        lower, upper = np.where(survival > 0, np.minimum(survival * factors, 1), np.nan)
        return lower, upper

    def crossing(self, values: Array, level: float) -> Array:
        """When each curve first reaches a level: the midpoint where it sits on it, and NaN if it never does."""
        slots = np.arange(len(values))
        reached, passed = (
            np.minimum.reduceat(np.where(mask, slots, len(values)), self.bounds[:-1])
            for mask in (values <= level + _EXACTLY, values < level - _EXACTLY)
        )
        last = np.maximum.reduceat(np.where(self.counts.at_risk > 0, slots, 0), self.bounds[:-1])
        passed = np.where(passed < len(values), passed, np.maximum(last, reached) if level > _EXACTLY else reached)
        time = np.append(self.time, np.nan)
        return (time[reached] + time[passed]) / 2

    def areas(self, tau: float) -> Array:
        """The area under each curve from each slot to the next, as far as τ."""
        end = np.roll(self.time, -1)
        end[self.bounds[1:] - 1] = np.inf
        return self.survival * (np.minimum(end, tau) - np.minimum(self.time, tau))

    def restricted_mean(self, tau: float) -> tuple[Array, Array]:
        """The area under each curve up to τ, and its variance."""
        pieces, everyone = self.areas(tau), np.arange(self.n_curves)
        mean = np.minimum(self.time[self.bounds[:-1]], tau) + segment_sums(pieces, self.bounds)
        slots, known = self.locate(everyone, np.full(self.n_curves, tau))
        if self.area is None:
            steps = self.log_variance - previous(self.log_variance, self.bounds, 0.0)
            variance = segment_sums(running(np.add, pieces, self.bounds, reverse=True) ** 2 * steps, self.bounds)
        else:
            gap, final = tau - self.time[slots], self.area[:, slots]
            variance = np.where(slots < 0, 0.0, final[0] + gap * (2 * final[1] + gap * final[2])).clip(0)
        return np.where(known, mean, np.nan), np.where(known, variance, np.nan)

    def event_mass(self) -> Array:
        """Where the events lie, which sets a band's default range."""
        return self.counts.events * 1.0 if self.totals is None else self.totals.stable_events

    def blank(self, curves: Array) -> None:
        """Mark some curves as not existing."""
        if curves.any():
            rows = spread(curves, self.bounds)
            self.survival[rows] = self.log_variance[rows] = np.nan


def join(curves: Sequence[Curve]) -> Curve:
    """Several single curves of one kind, as one set."""
    first = curves[0]
    if len(curves) == 1:
        return first

    def joined(parts: Sequence[object], name: str) -> Any:
        arrays = [getattr(part, name) for part in parts]
        return None if arrays[0] is None else np.concatenate(arrays, axis=-1)

    counts = [each.counts for each in curves]
    leaving = [np.ones(len(each.at_risk)) if each.leaving is None else each.leaving for each in counts]
    entries = None
    if first.counts.entries is not None:
        entry, _, waiting = zip(*(each.entries for each in counts), strict=True)
        entries = np.concatenate(entry), bounds_from([len(each) for each in entry]), np.concatenate(waiting)
    plain = ("time", "survival", "log_variance", "hazard", "hazard_variance", "area", "fractional")
    at_risk, events, unknown = (joined(counts, name) for name in ("at_risk", "events", "unknown"))
    return Curve(
        **{name: joined(curves, name) for name in plain},
        bounds=bounds_from([len(each.time) for each in curves]),
        counts=Counts(at_risk, events, unknown, np.concatenate(leaving), entries),
        totals=first.totals and Totals(*(joined([each.totals for each in curves], f.name) for f in fields(Totals))),
        companion=first.companion and join([each.companion for each in curves if each.companion]),
    )


def band_slots(time: Array, mass: Array, variance: Array, start: float | None, stop: float | None) -> Array:
    """The slots of one curve that a band covers: by default, the middle 80% of its events."""
    if not mass.sum() > 0:
        return np.empty(0, dtype=np.intp)
    low, high = time[np.searchsorted(np.cumsum(mass), np.array([0.1, 0.9]) * mass.sum() * (1 - 1e-12))]
    inside = (time >= (low if start is None else start)) & (time <= (high if stop is None else stop))
    return np.flatnonzero(inside & (variance > 0))
