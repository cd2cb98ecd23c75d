"""Sums over the rows that stay in a risk set after failing of another cause, weighted by the censoring curve G.

A row that failed of another cause at X stays at risk at t > X with the weight G(t−)/G(X−). That is a factor of the row
times a factor of the time, so every sum over such pairs is a running sum.
"""

import numpy as np

from ...core import CENSORED, Array, Completed, RiskSets, Sample, check_room, compact, ratio, segment_index, weighted
from ...missingness.censoring.curve import CensoringCurve, by_group
from .stretches import Cells, GroupedStretches, Stretches

_MOST_CELLS = 7 * 10**7


def _check_room(sample: Sample, n_groups: int = 1, further_stretches: int = 0) -> None:
    what = f"{len(sample):,} rows by {len(sample.z):,} columns" + f" and {n_groups:,} censoring groups" * (n_groups > 1)
    fix = "Fit a sample of the rows" + ", or name coarser groups in `censoring_by`" * (n_groups > 1) + "."
    check_room(len(sample) * (len(sample.z) + 7) + further_stretches, _MOST_CELLS, f"In `fine_gray`, {what}", fix)


def _pooled(completed: Completed) -> tuple[Array, Array]:
    """The times of all rows, and their G: 1 before the first time, and then its value after each."""
    sample, weight = completed.sample, completed.risk_weight
    order, everyone = by_group(sample.time, np.zeros(len(sample), np.intp))
    censoring = CensoringCurve(
        everyone, weight[order], (weight * (sample.state == CENSORED))[order], failures_first=False
    )
    return everyone.time, np.append(1.0, censoring.survival())


class Staying:
    """G is estimated in each censoring group, over all strata.

    A group whose last row fails says nothing of its later censoring. In `crr`, nobody then stays. Among many small
    groups that would bias the fit, so if it `extends`, such a group's G goes on falling as that of all rows does.
    """

    def __init__(self, completed: Completed, risk: RiskSets, *, extends: bool = False) -> None:
        sample, self.risk = completed.sample, risk
        _check_room(sample)
        group = np.zeros(len(sample), np.intp) if sample.censoring is None else sample.censoring.astype(np.intp)
        group = compact(group)[0] if group.any() else group
        self.order, grid = by_group(sample.time, group)
        self.grid, self.failed, self.censored = grid, sample.state != CENSORED, sample.state[self.order] == CENSORED
        weight = completed.risk_weight[self.order]
        self.censoring = CensoringCurve(grid, weight, weight * self.censored, failures_first=False)  # as in `crr`
        curve = self.censoring.survival()
        self.inverse = np.empty(len(sample))  # 1/G(X−)
        self.inverse[self.order] = ratio(np.ones(1), grid.of_rows(grid.before(curve, 1.0)))
        if group.any():
            cells = Cells(risk, grid, segment_index(sample.bounds), group)
            _check_room(sample, len(grid.bounds) - 1, cells.most_stretches - len(sample))
            self.stretches: Stretches = GroupedStretches(
                risk, grid, curve, cells, _pooled(completed) if extends else None
            )
        else:
            self.stretches = Stretches(risk, grid, curve)
        self._own_stays = completed, self._stays(completed)
        # Under `aipw`, 1 − e can be negative. If those who stay would cancel half of a risk set, none stays.
        wild = self.stretches.staying(self.stays(completed)) < -risk.at_risk(completed.risk) / 2
        self.allowed = ~wild if wild.any() else None

    def stays(self, rows: Completed) -> Array:
        """The part of each row that failed of another cause, over G(X−)."""
        return self._own_stays[1] if rows is self._own_stays[0] else self._stays(rows)

    def _stays(self, rows: Completed) -> Array:
        return (rows.risk_weight * self.failed - rows.events) * self.inverse

    def staying(self, values: Array) -> Array:
        """For each slot, Σ value·G(t−) over the rows that left before it."""
        return weighted(self.stretches.staying(values), self.allowed)

    def after(self, steps: Array) -> Array:
        """For each row, Σ step·G(t−) over the slots after its own."""
        return self.stretches.after(weighted(steps, self.allowed))

    def influence(
        self, rows: Completed, values: Array, steps: Array, apart: tuple[Array, Array, Array] | None = None
    ) -> Array:
        """Each row's influence, through G, on Σ value·step·G(t−) over all pairs of a row and a later slot.

        `values` hold 1/G(X−). A censoring at u acts on the pairs with X ≤ u < t. With `apart`, each term has the factor
        z − z̄. It holds z for the rows, z̄ for the slots, and the sums `after` each row with that factor.
        """
        stretches, allowed = self.stretches, weighted(steps, self.allowed)
        earlier, within = stretches.earlier(values), stretches.within(allowed)
        if apart is None:
            return self._of_pairs(rows, values * self.after(steps), earlier * within)
        out = np.empty(apart[0].shape)
        for index, (z, mean, later) in enumerate(zip(*apart, strict=True)):
            ending = stretches.earlier(values * z) * within - earlier * stretches.within(allowed * mean)
            out[index] = self._of_pairs(rows, values * later, ending)
        return out

    def _of_pairs(self, rows: Completed, starting: Array, ending: Array) -> Array:
        """The influence through G, from the sums over the pairs that start at each row and that end in each stretch."""
        grid = self.grid
        spanning = grid.total(starting[self.order]) - grid.scatter(self.stretches.place, ending)
        (on_weight, on_censored), out = self.censoring.influence(grid.cumulative(spanning)), np.empty(len(starting))
        out[self.order] = -on_weight - self.censored * on_censored
        return out * rows.risk_weight
