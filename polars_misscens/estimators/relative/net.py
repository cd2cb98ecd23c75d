"""Net survival by Pohar Perme's estimator, which weights each subject by W(t), the inverse of its expected survival.

With R = Σ W·Y over the risk set and D = Σ W·dN over the deaths, the excess hazard is (D − Σ W·Y·dΛ)/R, where Λ is the
expected cumulative hazard. Since W·dΛ = dW, the second term is just the rise of log R since the slot before, so

    S(t) = Π (1 − D/R + rise of log R)        Var log S = Σ W²·dN / R²

The two parts of a slot's hazard share one factor, as in R's relsurv. The curve rises between deaths, and may pass 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...core import (
    CELLS_AT_ONCE,
    THRESHOLDS,
    Array,
    Completed,
    Counts,
    blocks,
    bounds_from,
    fatal_gaps,
    from_here,
    previous,
    ratio,
    segment_sums,
    segments,
    spread,
    survivors_of,
    whole,
)
from ...inference.analysis import Analysis
from ...inference.cov_types import Route
from ...inference.curves import Curves
from ...inference.paths import Path, Pointwise, Sum, resampled_paths
from ...inference.sandwich import Sandwich
from ...inference.steps import SurvivalSteps, join
from ..regression.predictions import knots
from .ages import AgeGroups
from .follow_up import FollowUp, inverse_survival, risk_sets_at, slots_of

_FEWEST_TIMES = 48  # at which robust variances are exact


def end_of(rows: Completed) -> float:
    """The last time at which some rows give a curve, or −1 if there are none."""
    if not (counted := rows.risk_weight > 0).any():
        return -1.0
    return float(min(rows.sample.time[counted].max(), fatal_gaps(rows.sample, product_limit=True)[0][0]))


@dataclass(frozen=True, kw_only=True)
class NetSteps(SurvivalSteps):
    slope: Array | None = None  # of the curve just after each slot; None once the rows are removed

    def cumulative_hazard(self) -> tuple[Array, Array]:
        with np.errstate(divide="ignore"):
            return 0.0 - np.log(self.value), self.variance

    def known(self, curve: Array, times: Array, slots: Array) -> Array:
        """Unlike a product-limit curve, it does not stay at 0 if the last subject dies, perhaps of another cause."""
        last = np.maximum.reduceat(np.where(np.isnan(self.value), -1, self.time), self.bounds[:-1])
        return times <= last[curve]

    def limits(self, slots: Array | None, critical: float, interval: str) -> tuple[Array, ...]:
        """They are on the log scale, and may pass 1."""
        value, variance = self.values(slots)
        return tuple(np.where(value > 0, value, np.nan) * np.exp(np.outer([-critical, critical], np.sqrt(variance))))

    def _growth(self, curve: Array, times: Array) -> Array:
        """The factor by which each curve has risen since its last slot."""
        slots = self.locate(curve, times)[0]
        return (
            np.ones(1)
            if self.slope is None
            else 1 + ratio(self.slope[slots], self.value[slots]) * (times - self.time[slots])
        )

    def at(self, curve: Array, times: Array, critical: float, interval: str) -> tuple[Array, ...]:
        (value, variance, *limits), growth = super().at(curve, times, critical, interval), self._growth(curve, times)
        return value * growth, variance, *(each * growth for each in limits)

    def measure(self, ends: Array, area: bool) -> tuple[Array, Array]:
        value, variance = super().measure(ends, area)
        if not area:
            growth = self._growth(np.arange(len(ends)), ends)
            return value * growth, variance * growth**2
        widths = (np.minimum(np.roll(self.time, -1), spread(ends, self.bounds)) - self.time).clip(0)
        rises = 0 * widths if self.slope is None else self.slope * widths**2 / 2
        return value + segment_sums(rises, self.bounds), variance


class NetCurve:
    """The curve of one age group, times its weight. It is fitted at its own slots, and given at those of its group."""

    def __init__(self, weight: float, rows: Array, completed: Completed, time: Array) -> None:
        self.rows, self.completed, self.time, own = rows, completed, time, slots_of(completed.sample)
        self.follow_up, self.place = (
            FollowUp(completed.sample, own, inverse_survival),
            np.searchsorted(own, time, "right") - 1,
        )
        self.at_risk, rise, self.on_leaving = self.follow_up.sums(completed.risk_weight)
        self.deaths = self.follow_up.risk.total(completed.events * self.on_leaving)
        self.before, survive = self.at_risk - rise, ratio(survivors_of(self.at_risk, self.deaths), self.at_risk)
        expected = np.log1p(ratio(rise, self.before))
        self.factor = np.where(self.at_risk > 0, survive + expected * (survive > 0), 1)
        value = weight * np.cumprod(self.factor)
        self.slope = np.append(value[:-1] * expected[1:] / np.diff(own), 0)[self.place]
        self.value = value[self.place] + self.slope * (time - own[self.place])

    def plugin(self) -> Array:
        """The three of `Pointwise`. Each of several tied deaths has a smaller R, as in Greenwood's formula."""
        rows, risk = self.completed, self.follow_up.risk
        noise = risk.total((rows.event_variances + (0 if rows.extra is None else rows.extra)) * self.on_leaving**2)
        others = 1 - 1 / risk.total(rows.unweighted_events * rows.sample.frequency).clip(1)
        of_log = np.cumsum(ratio(noise, self.at_risk * (self.at_risk - self.deaths * others).clip(0)))[self.place]
        before = partial(previous, bounds=whole(len(self.time)), first=0.0)
        pieces = before(self.value) * np.diff(self.time, prepend=0.0)
        shared = np.cumsum(pieces * before(of_log))  # Cov(∫S, log S)
        return np.array([self.value**2 * of_log, np.cumsum(pieces * (shared + before(shared))), shared * self.value])

    def influence(self, weights: Array, rows: Completed) -> Array:
        """That of its own rows on some sums of the curve, each with a weight for each slot."""
        on_factor = ratio(
            from_here(weights * self.value)[:, np.searchsorted(self.time, self.follow_up.risk.time)], self.factor
        )
        on_deaths, on_rise = -ratio(on_factor, self.at_risk), ratio(on_factor, self.before)
        out = self.follow_up.risk.of_rows(on_deaths) * (rows.events[self.rows] * self.on_leaving)
        if (weight := rows.risk_weight[self.rows]).any():
            on_sum = -on_deaths * (1 + ratio(self.deaths, self.at_risk)) - on_rise
            out += self.follow_up.of_rows(on_sum, on_rise) * weight
        return out


class _Group:
    """One group's curve, which is the weighted mean of those of its age groups. It ends with the first of those."""

    def __init__(self, ages: AgeGroups, completed: Completed, rows: slice) -> None:
        self.time, parts = slots_of(completed.sample.take(rows)), list(ages.split(completed, rows))
        end = min(end_of(own) for _, _, own in parts)
        self.parts = [NetCurve(*each, self.time) for each in parts] if end >= 0 else []
        self.exists = self.time <= end
        self.value = self.total([each.value for each in self.parts])

    def total(self, parts: Sequence[Array]) -> Array:
        return np.where(self.exists, np.sum(parts, axis=0), np.nan)

    def plugin(self) -> Pointwise:
        return Pointwise(
            *(
                self.total(list(each))
                for each in np.reshape([x.plugin() for x in self.parts], (-1, 3, len(self.time))).swapaxes(0, 1)
            )
        )

    def influence(self, weights: Array, rows: Completed) -> Array:
        out = np.zeros((len(weights), len(rows.sample)))
        for each in self.parts:
            out[:, each.rows] = each.influence(weights, rows)
        return out

    def robust(self, analysis: Analysis) -> Pointwise:
        """Each time costs a pass over the rows. Between some times, the variance follows the plug-in."""
        sandwich, shape = Sandwich.of(analysis.linearised), self.plugin().variance
        if not len(slots := np.flatnonzero(shape > 0)):
            return Pointwise(shape)
        count = max(THRESHOLDS.cells_of_weighted_variances / analysis.sample.frequency.sum(), _FEWEST_TIMES)
        some, size = slots[knots(len(slots), int(count))], 32 * CELLS_AT_ONCE // (len(analysis.sample) + 4 * len(shape))
        units = (1.0 * (some[own, None] == np.arange(len(shape))) for own in blocks(len(some), size))
        exact = np.concatenate([sandwich.variances(partial(self.influence, each)) for each in units])
        return Pointwise(shape * np.interp(np.arange(len(shape)), some, exact / shape[some]))


@dataclass(frozen=True)
class _NetPath(Path):
    groups: Sequence[_Group] = field(kw_only=True)

    def influence_on(self, part: Sum, rows: Completed) -> Array:
        weights = self.by_slot(part)[None, self.bounds[part.segment] : self.bounds[part.segment + 1]]
        return self.groups[part.segment].influence(weights, rows)[0]


@dataclass(frozen=True)
class PoharPerme:
    ages: AgeGroups

    def paths(self, analysis: Analysis) -> list[Path]:
        """Past its end a path keeps its last value, as that of a resample must."""
        groups = [_Group(self.ages, analysis.completed, rows) for rows in segments(analysis.sample.bounds)]
        value = np.concatenate([x.value[np.maximum.accumulate(np.arange(len(x.time)) * x.exists)] for x in groups])
        time, bounds = np.concatenate([x.time for x in groups]), bounds_from([len(x.time) for x in groups])
        return [_NetPath(time, bounds, value, 1.0, with_area=True, groups=groups)]

    def _steps(self, analysis: Analysis) -> NetSteps:
        """Those of one group."""
        rows, route = analysis.completed, analysis.cov.route()
        [path] = self.paths(analysis)
        assert isinstance(path, _NetPath)
        [group] = path.groups
        if route is Route.RESAMPLES and group.parts:
            [errors] = resampled_paths(self.paths, analysis, [path])
        elif route is Route.INFLUENCE or not analysis.is_efficient:
            errors = group.robust(analysis)
        else:
            errors = group.plugin()
        own: dict[str, Any] = {"time": group.time, "bounds": whole(len(group.time)), "value": group.value}
        own |= {"variance": ratio(errors.variance, group.value**2), "fractional": analysis.fractional()}
        own |= {"slope": np.nan_to_num(group.total([each.slope for each in group.parts]))}
        counts = Counts.of(rows, risk_sets_at(rows.sample, group.time))
        return NetSteps(**own, counts=counts, area=None if route is Route.INFLUENCE else errors)

    def curves(self, analysis: Analysis) -> Curves:
        steps = join([self._steps(analysis.of_groups([each])) for each in range(analysis.sample.n_segments)])
        return Curves.of_groups(self, steps, analysis)
