"""Curves and the log-rank test, weighted by u = 1/G(t−) of each row's censoring group (Robins and Rotnitzky 1992).

The weighted hazard is Σ e·u / Σ Y·u. So it is the plain one with e·u/ū in place of e, where ū is the mean of u over
those at risk. That makes a curve the average of its groups' own curves. A group's Σ Y·u changes only at its own times,
so every sum is a running one.
"""

from dataclasses import replace

import numpy as np

from ...core import Array, Completed, cross, example_rows, ratio, segments
from .curve import CensoringCurve, by_group
from .groups import CensoringRule, curve_of_rows

_MOST_BIAS = 0.5  # standard errors


class CensoringWeights:
    """`grid` holds the slots of each group, and `outer` those of each curve."""

    def __init__(self, rows: Completed, rule: CensoringRule) -> None:
        sample, weight, curve = rows.sample, rows.risk_weight, curve_of_rows(rows.sample)
        assert sample.censoring is not None
        self.rows, self.rule = rows, rule
        self.order, self.grid = order, grid = by_group(sample.time, cross([curve, sample.censoring], len(sample))[0])
        self.outer_order, self.outer = outer_order, outer = by_group(sample.time, curve)
        self.slot, self.outer_slot = np.empty((2, len(sample)), dtype=np.intp)
        self.slot[order], self.outer_slot[outer_order] = grid.slot, outer.slot
        self.place = self.outer_slot[example_rows(self.slot, len(grid))]
        self.curve = CensoringCurve(grid, weight[order], self.censored(rows)[order], failures_first=True)
        self.inverse = ratio(np.ones(1), grid.before(self.curve.survival(), 1.0))
        self.mass = grid.at_risk(weight[order]) * self.inverse
        following = np.append(self.mass[1:], 0.0)
        following[grid.bounds[1:] - 1] = 0.0
        self.at_risk = outer.at_risk(weight[outer_order])
        self.total = outer.remaining(outer.scatter(self.place, self.mass - following)) * (self.at_risk > 0)
        self.factor = self.inverse[self.slot] * ratio(self.at_risk, self.total)[self.outer_slot]

    def censored(self, rows: Completed) -> Array:
        return self.rule.censored(rows.sample, rows.risk_weight, rows.events)

    def applied(self, rows: Completed) -> Completed:
        events = rows.events * self.factor
        stable = events if rows.stable_events is rows.events else rows.stable_events * self.factor
        extra = None if rows.extra is None else rows.extra * self.factor**2
        return replace(rows, events=events, stable_events=stable, extra=extra)

    def influence(self, loads: Array) -> tuple[Array, Array]:
        """For each row, the derivatives of Σ load·log(u/ū) in its weight and in its censored part."""
        grid, outer = self.grid, self.outer
        by_time = outer.total(loads[..., self.outer_order])
        so_far = outer.cumulative(ratio(by_time, self.total))[..., self.place]
        since = so_far - grid.before(so_far)
        on_inverse = grid.total(loads[..., self.order]) - since * self.mass
        on_weight, on_censored = np.empty((2, *loads.shape))
        on_weight[..., self.order], on_censored[..., self.order] = self.curve.influence(
            grid.remaining(on_inverse) - on_inverse
        )
        on_weight += outer.cumulative(ratio(by_time, self.at_risk))[..., self.outer_slot]
        return on_weight - grid.cumulative(since * self.inverse)[..., self.slot], on_censored

    def ends(self) -> Array:
        """The last time of each curve that can be trusted.

        Once a group's last row is censored, its survivors are given the hazard of the others. The curve ends where
        their having none, or twice as much, would move it by half a standard error.
        """
        outer, last = self.outer, self.curve.hazard > 1 - 1e-9
        gone = outer.scatter(self.place[last], (self.curve.censored * self.inverse)[last])
        events = np.atleast_2d(self.rows.stable_events).sum(axis=0) * self.factor
        hazard = ratio(outer.total(events[self.outer_order]), self.at_risk)
        left = np.exp(-outer.cumulative(hazard)).clip(1e-300)
        gone = outer.before(outer.cumulative(gone / left) * left)
        variance = outer.cumulative(ratio(outer.total((events * self.factor)[self.outer_order]), self.at_risk**2))
        beyond = (
            outer.cumulative(hazard * ratio(gone, gone + self.total)) > _MOST_BIAS * np.sqrt(variance.clip(0)) + 1e-12
        )
        earlier = outer.before(outer.time)
        return np.array([earlier[own][beyond[own]].min(initial=np.inf) for own in segments(outer.bounds)])
