"""Move curves and baselines to a grid of round times, and interpolate them from there.

What is saved is the object on the grid. What is used is the same kind of object on finer steps, which is made from that
alone and holds it as `coarse`. So all that reads a curve works on either.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from ..core import Array, Counts, Grid, bent, previous, ratio, search, segment_index, significant, spread
from ..estimators.aalen.effects import Effects
from ..estimators.beran.curves import UndersmoothedSteps
from ..estimators.product_limit.curves import ProductLimitSteps
from ..estimators.product_limit.formulas import Totals
from ..estimators.regression.model import Hazard
from ..estimators.relative.net import NetSteps
from ..inference.baseline import Baseline, Noise
from ..inference.joint_noise import JointNoise
from ..inference.paths import Pointwise
from ..inference.steps import RiskSteps, Steps, SurvivalSteps

T = TypeVar("T", Steps, Hazard, Effects)

_TOTALS, _VARIANCES = ("hazard", "stable"), ("variance", "p_variance", "pq_covariance", "q_variance")


class Move(Protocol):
    """A way of carrying a curve's arrays from one set of times to another."""

    time: Array
    bounds: Array

    def level(self, values: Array, start: float = 0.0) -> Array:
        """Carry a running total."""

    def variance(self, values: Array) -> Array: ...

    def sums(self, values: Array) -> Array:
        """Carry what happens at each time, by adding it up."""

    def at_risk(self, counts: Counts) -> Array: ...

    def area(self, errors: Pointwise) -> Pointwise: ...


@dataclass
class ToGrid:
    grid: Grid
    points: Array  # the grid's times, but −1 for a time 0 whose few events belong to the first interval
    source: Array  # the times that are left, and their bounds
    source_bounds: Array
    blur: Callable[[Array], Array]

    def __post_init__(self) -> None:
        self.time, self.bounds, self.segment = self.grid.time, self.grid.bounds, segment_index(self.grid.bounds)
        self.stops = search(self.source, self.source_bounds, self.segment, self.points)
        self.begun, self.slots = self.stops > self.source_bounds[self.segment], (self.stops - 1).clip(0)
        self.gaps, self.exists = (self.time - self.source[self.slots]) * self.begun, np.diff(self.bounds) > 1

    def level(self, values: Array, start: float = 0.0, slope: Array | None = None) -> Array:
        own = values[..., self.slots] + (0 if slope is None else slope[..., self.slots] * self.gaps)
        return self.blur(np.where(self.begun, own, start))

    def variance(self, values: Array) -> Array:
        return self.level(values)

    def sums(self, values: Array) -> Array:
        totals = np.append(0, np.cumsum(values, dtype=float))
        so_far, before = totals[self.stops], totals[self.source_bounds[self.segment]]
        return so_far - np.where(self.grid.earlier < np.arange(len(so_far)), so_far[self.grid.earlier], before)

    def at_risk(self, counts: Counts) -> Array:
        return 1.0 * counts.at(self.source, self.source_bounds, self.segment, self.time) * self.exists[self.segment]

    def area(self, errors: Pointwise) -> Pointwise:
        assert errors.area_covariance is not None
        of_area = self.blur(np.where(self.begun, errors.of_area(self.slots, self.gaps), 0))
        return Pointwise(self.level(errors.variance), of_area, self.level(errors.area_covariance, 0, errors.variance))


class _FromGrid:
    def __init__(self, grid: Grid) -> None:
        (self.time, self.point, self.share), self.earlier = grid.fine, grid.earlier[grid.fine[1]]
        self.bounds, self.left = np.searchsorted(self.point, grid.bounds), grid.time[self.point] - self.time
        self.width = grid.time[self.point] - grid.time[self.earlier]
        self.bent = bent(self.share, grid.ramps[2, self.point])

    def level(self, values: Array, start: float = 0.0, share: Array | None = None) -> Array:
        later, share = values[..., self.point], self.share if share is None else share
        return later - (1 - share) * (later - values[..., self.earlier])

    def variance(self, values: Array) -> Array:
        return self.level(values, 0, self.bent)

    def sums(self, values: Array) -> Array:
        return values[self.point] * (self.left == 0)

    def at_risk(self, counts: Counts) -> Array:
        return counts.at_risk[self.point]

    def area(self, errors: Pointwise) -> Pointwise:
        assert errors.area_variance is not None and errors.area_covariance is not None
        # What the standard errors before an interval carry into it is exact. Those within it add to the area by higher
        # powers.
        gaps, elapsed = np.array([self.width - self.left, self.width]), 1 - ratio(self.left, self.width)
        of_area = errors.of_area(self.earlier, gaps)
        both = errors.area_covariance[self.earlier] + gaps * errors.variance[self.earlier]
        return Pointwise(
            self.variance(errors.variance),
            of_area[0] + elapsed**3 * (errors.area_variance[self.point] - of_area[1]),
            both[0] + elapsed**2 * (errors.area_covariance[self.point] - both[1]),
        )


def moved_counts(counts: Counts, move: Move) -> Counts:
    events, unknown, leaving = map(move.sums, (counts.events, counts.unknown, counts.n_leaving))
    return Counts(move.at_risk(counts), events, unknown, leaving)


def _moved_steps(steps: Steps, move: Move) -> Any:
    own: dict[str, Any] = {name: move.level(getattr(steps, name)) for name in _TOTALS if hasattr(steps, name)}
    own |= {name: move.variance(getattr(steps, name)) for name in _VARIANCES if hasattr(steps, name)}
    own |= {"time": move.time, "bounds": move.bounds, "value": move.level(steps.value, steps.start)}
    own["area"] = steps.area and move.area(steps.area)
    if isinstance(steps, RiskSteps):
        own["events"] = move.sums(steps.events)
        own["end"] = np.where(np.diff(move.bounds) > 1, move.time[move.bounds[1:] - 1], np.nan)
    if isinstance(steps, SurvivalSteps):
        own["counts"] = moved_counts(steps.counts, move)
    if isinstance(steps, ProductLimitSteps):  # whose totals are made to give the same cumulative hazard
        hazard, variance = steps.cumulative_hazard()
        hazard, own["hazard_variance"] = move.level(hazard), move.variance(variance)
        at_risk = own["counts"].at_risk.clip(1)
        events = np.nan_to_num(hazard - previous(hazard, move.bounds, 0.0)).clip(0) * at_risk
        own["totals"] = Totals(at_risk, events, events, events, None)
    if isinstance(steps, NetSteps):
        own["slope"] = None
    if isinstance(steps, UndersmoothedSteps):
        own["narrow"] = replace(_moved_steps(steps.narrow, move), counts=own["counts"])
    return replace(steps, **own)


def coarse_steps(steps: Steps, move: ToGrid) -> Steps:
    coarse = _moved_steps(steps, move)
    coarse.blank(~move.exists | np.isnan(steps.value[steps.bounds[:-1]]))
    return refined(coarse, move.grid)


def coarse_hazard(hazard: Hazard, move: ToGrid, of_causes: list[Array]) -> Hazard:
    """A baseline on the grid. `of_causes` has each cause's points, between which it rises with all the failures."""
    baseline, noise, counts = hazard.baseline, None, moved_counts(hazard.counts, move)
    level, drift = move.level(baseline.level, 0, baseline.slope), move.level(baseline.drift, 0, baseline.drift_slope)
    exposure = None
    if baseline.exposure is not None:  # the time less that before the first entry, which is one subject's
        exposure = move.time - significant(move.time - move.level(baseline.exposure, 0, baseline.exposure_slope), 2)
    if hazard.noise is not None:
        noise = Noise(*(move.blur(each * move.begun) for each in hazard.noise.at(move.slots, move.gaps)))
    clock = np.cumsum(counts.events / (counts.at_risk + counts.n_leaving / 2).clip(1) + 1e-9)
    for cause, kept in enumerate(of_causes):
        own = () if noise is None else (noise.variance[cause, cause], *noise.cross[cause])
        for values in (level[cause], *drift[cause], *own):
            values[:] = np.interp(clock, clock[kept], values[kept])
    baseline = Baseline(move.time, move.bounds, level, drift, exposure=exposure)
    ends = np.where(move.exists, np.inf, -1.0)
    return refined(replace(hazard, baseline=baseline, noise=noise, counts=counts, ends=ends), move.grid)


def coarse_effects(effects: Effects, move: ToGrid) -> Effects:
    """Aalen's effects on the grid. A band needs only the skewness and the correlations, and those roughly."""
    covariance, places = effects.covariance, np.searchsorted(move.time, effects.time[effects.grid])
    if covariance is not None:
        deviations = np.sqrt(np.einsum("kaa->ka", covariance).clip(0))
        covariance = ratio(covariance, deviations[:, None] * deviations[..., None]).round(2)
    own: dict[str, Any] = {"time": move.time, "value": move.level(effects.value), "mass": move.sums(effects.mass)}
    own |= {"variance": move.level(effects.variance), "grid": places.clip(max=len(move.time) - 1)}
    own |= {"start": float(significant(np.array(effects.start), 1)), "end": float(move.time[-1])}
    return refined(replace(effects, **own, skewness=effects.skewness.round(2), covariance=covariance), move.grid)


def refined(coarse: T, grid: Grid) -> T:
    move, held = _FromGrid(grid), (coarse, grid)
    if isinstance(coarse, Steps):
        return replace(_moved_steps(coarse, move), coarse=held)
    if isinstance(coarse, Effects):
        own: dict[str, Any] = {"value": move.level(coarse.value), "variance": move.variance(coarse.variance)}
        own |= {"time": move.time, "mass": move.sums(coarse.mass), "grid": np.flatnonzero(move.left == 0)[coarse.grid]}
        return replace(coarse, **own, coarse=held)
    assert not isinstance(coarse.noise, JointNoise)
    noise = coarse.noise and Noise(move.variance(coarse.noise.variance), move.level(coarse.noise.cross))
    baseline, counts = _refined_baseline(coarse.baseline, move), moved_counts(coarse.counts, move)
    return replace(coarse, baseline=baseline, noise=noise, counts=counts, coarse=held)


def _refined_baseline(coarse: Baseline, move: _FromGrid) -> Baseline:
    """A baseline on the fine steps. An additive model's exposure and drift grow with time, not with the events."""
    level = move.level(coarse.level)
    if coarse.exposure is None:
        return Baseline(move.time, move.bounds, level, move.level(coarse.drift))
    before, after = coarse.exposure[move.earlier], coarse.exposure[move.point]
    exposure = np.maximum(before, after - move.left)
    drift = move.level(coarse.drift, 0, 1 - ratio(after - exposure, after - before))
    goes_on = move.time < spread(move.time[move.bounds[1:] - 1], move.bounds)
    widths = np.diff(move.time, append=0) * goes_on
    drift_slope, exposure_slope = (ratio(np.diff(each, append=0), widths) for each in (drift, exposure))
    return Baseline(move.time, move.bounds, level, drift, np.zeros(len(level)), drift_slope, exposure, exposure_slope)
