"""Curves that pool those of several imputations."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..core import Array, Counts, bounds_from, running, segment_index, segments
from ..estimators.regression.steps import survival_of
from ..inference.analysis import Record
from ..inference.curves import CurveEstimator, Curves, slots_of_bands
from ..inference.intervals import at_slots, incidence_limits, limits, normal_critical, student
from ..inference.rubin import Combined, pool_hazards
from ..inference.steps import RiskSteps, Steps, SurvivalSteps

_ALL_AGREE = 1e7  # degrees of freedom, from which the imputations hardly differ


def as_hazard(value: Array, variance: Array, *, risk: bool) -> tuple[Array, Array]:
    """H and its variance, from a curve as `Steps` holds it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return (-np.log1p(-value), variance / (1 - value) ** 2) if risk else (-np.log(value), variance)


def from_hazard(hazard: Array, variance: Array, *, risk: bool) -> tuple[Array, Array]:
    survival = np.exp(-hazard)
    return (-np.expm1(-hazard), variance * survival * survival) if risk else (survival, variance)


def pool_curves(parts: Iterable[Iterable[Array]], *, risk: bool) -> Combined:
    """Values and variances as `Steps` holds them, pooled on the scale of log(−log S), or of log(−log(1 − F))."""
    pooled = pool_hazards(as_hazard(value, variance, risk=risk) for value, variance in parts)
    value, variance = from_hazard(pooled.value, pooled.variance, risk=risk)
    return replace(pooled, value=value, variance=variance)


def pooled_limits(
    value: Array, variance: Array, df: Array, critical: float, interval: str | None, fractional: Array | bool
) -> tuple[Array, ...]:
    """The usual confidence limits, with t in place of z. An incidence has no `interval` to choose.

    With few clusters the `critical` value is already that of t. The two widenings then multiply, which to first order
    adds the reciprocals of their degrees of freedom, as Barnard and Rubin's rule does.
    """
    if interval == "likelihood":
        raise ValueError('Pooled curves have no `interval="likelihood"`. Use "log-log", "log" or "plain".')
    normal = min(critical, 6)  # beyond which a normal tail is too small to invert
    variance = variance * (student(normal, df) / normal) ** 2
    fractional = fractional | (df < _ALL_AGREE)  # an event that only some imputations have is a fraction of one
    if interval is None:
        return incidence_limits(value, variance, critical, fractional)
    lower, upper = limits(value, variance, critical, interval, fractional)
    if (above := value > 1).any():
        lower[above], upper[above] = survival_of(-np.log(value[above]), variance[above], critical, interval, False)[2:]
    return lower, upper


def _limits(steps: Any, slots: Array | None, critical: float, interval: str | None) -> tuple[Array, ...]:
    df, fractional = steps.df if slots is None else steps.df[slots], at_slots(steps.fractional, steps.bounds, slots)
    value, variance = steps.values(slots)
    return pooled_limits(value, variance, df, critical, interval, fractional)


@dataclass(frozen=True, kw_only=True)
class PooledSurvival(SurvivalSteps):
    """Pooled survival curves. Their counts are the means over the imputations."""

    df: Array
    hazard: Array
    hazard_variance: Array

    def cumulative_hazard(self) -> tuple[Array, Array]:
        return self.hazard, self.hazard_variance

    def limits(self, slots: Array | None, critical: float, interval: str) -> tuple[Array, ...]:
        return _limits(self, slots, critical, interval)


@dataclass(frozen=True, kw_only=True)
class PooledRisk(RiskSteps):
    df: Array

    def limits(self, slots: Array | None, critical: float, interval: str) -> tuple[Array, ...]:
        return _limits(self, slots, critical, None)


@dataclass(frozen=True)
class PooledCurves:
    """Pooled curves, with the interface of `Curves`. Areas and contrasts also come with their degrees of freedom."""

    first: Curves
    each_fit: Callable[[], Iterable[tuple[Curves, Record]]]

    @property
    def estimator(self) -> CurveEstimator:
        return self.first.estimator

    @property
    def _marginal(self) -> bool:
        """Whether values are read off a table. A regression's are computed at the times that are asked for."""
        return type(self.first) is Curves

    @property
    def _risk(self) -> bool:
        return isinstance(self.first.table, RiskSteps)

    @property
    def table(self) -> Steps:
        return self.steps if self._marginal else self.first.table

    @property
    def outline(self) -> Array:
        return self.first.outline

    @property
    def is_smooth(self) -> bool:
        return self.first.is_smooth

    def hazard_at(self, times: Array) -> Array:
        return pool_hazards((each.hazard_at(times), 0 * times) for each, _ in self.each_fit()).value

    def parts(self) -> Iterator[Steps]:
        yield self.steps

    @cached_property
    def steps(self) -> Steps:
        """The pooled curves at the times of any fit, as far as every fit estimates them."""
        fits = [each.steps for each, _ in self.each_fit()] if self._marginal else [self.first.steps]
        own = zip(*([each.time[slots] for slots in segments(each.bounds)] for each in fits), strict=True)
        times = [np.unique(np.concatenate(each)) for each in own]
        time, curve = np.concatenate(times), segment_index(bounds_from([len(each) for each in times]))
        counts, ends = np.zeros((4, len(time))), []

        def read(steps: Steps) -> Array:
            slots, known = steps.locate(curve, time)
            here = (slots >= 0) & (steps.time[slots] == time)
            hazards = [as_hazard(*steps.values(slots), risk=self._risk)]
            if isinstance(steps, SurvivalSteps):
                counts[0] += steps.counts.at(steps.time, steps.bounds, curve, time)
                counts[1:] += [
                    x[slots] * here for x in (steps.counts.events, steps.counts.unknown, steps.counts.n_leaving)
                ]
                hazards.append(np.where(slots < 0, 0.0, np.array(steps.cumulative_hazard())[:, slots]))  # type: ignore[arg-type]
            elif isinstance(steps, RiskSteps):
                counts[1] += steps.events[slots] * here
                ends.append(steps.end)
            return np.where(known, np.swapaxes(hazards, 0, 1), np.nan)

        pooled = pool_hazards(read(each.steps) for each, _ in self.each_fit())
        kept = ~np.isnan(pooled.value[0])
        kept |= (np.bincount(curve, kept) == 0)[curve]
        bounds, hazard = bounds_from(np.bincount(curve[kept])), pooled.value[:, kept]
        if getattr(self.estimator, "monotone", True):
            hazard = running(np.maximum, hazard, bounds)
        variance, counts = pooled.variance[:, kept], counts[:, kept] / pooled.size
        shared: dict[str, Any] = {"time": time[kept], "bounds": bounds, "df": pooled.df[0, kept]}
        shared |= dict(zip(("value", "variance"), from_hazard(hazard[0], variance[0], risk=self._risk), strict=True))
        shared["fractional"] = np.full(len(times), fits[0].fractional.any())
        if self._risk:
            return PooledRisk(**shared, events=counts[1], end=np.min(ends, axis=0))
        return PooledSurvival(**shared, counts=Counts(*counts), hazard=hazard[1], hazard_variance=variance[1])

    def pooled_at(self, curve: Array, times: Array) -> Combined:
        parts = (each.at(curve, times, 2.0, "plain")[:2] for each, _ in self.each_fit())
        return pool_curves(parts, risk=self._risk)

    def at(self, curve: Array, times: Array, critical: float, interval: str) -> tuple[Array, ...]:
        if self._marginal:
            return self.steps.at(curve, times, critical, interval)
        pooled, fractional = self.pooled_at(curve, times), bool(self.first.table.fractional.any())
        own = pooled.value, pooled.variance
        return *own, *pooled_limits(*own, pooled.df, critical, None if self._risk else interval, fractional)

    def measure(self, ends: Array, area: bool, record: Record) -> tuple[Array, ...]:
        with np.errstate(invalid="ignore"):  # a mean may be infinite
            pooled = Combined.of(each.measure(ends, area, own) for each, own in self.each_fit())
        return pooled.value, pooled.variance, pooled.df

    def contrast(self, pairs: Array, ends: Array, area: bool, log: bool, record: Record) -> tuple[Array, ...]:
        pooled = Combined.of(each.contrast(pairs, ends, area, log, own) for each, own in self.each_fit())
        return pooled.value, pooled.variance, pooled.df

    def bands(
        self, start: float | None, stop: float | None, alpha: float, interval: str, record: Record
    ) -> list[tuple[Array, ...]]:
        """The bands, with the mean of the fits' own critical values."""
        slots, steps = slots_of_bands(self.steps, start, stop), self.steps
        own = [
            each.band_criticals(slots_of_bands(each.steps, start, stop), alpha, own) for each, own in self.each_fit()
        ]
        criticals = np.mean(np.maximum(own, normal_critical(alpha)), axis=0).tolist()
        return [(some, *steps.limits(some, each, interval)) for some, each in zip(slots, criticals, strict=True)]
