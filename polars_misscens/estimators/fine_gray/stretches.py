"""The stretches of time over which the weight of those who stay in a risk set does not change.

A *cell* is the rows of one stratum and one censoring group. Its G, and the set of its rows that have left, change only
at the group's own times. So its slots fall into stretches, and many groups have no more of those than one has.
"""

import numpy as np

from ...core import Array, RiskSets, bounds_from, ratio, rows_of, run_starts, search, segment_index, spread

_DIED_OUT = 0.15  # a group that ends with a lower G was all but censored out, and `crr` is about right


class Stretches:
    """With one censoring group, each slot is a stretch."""

    def __init__(self, risk: RiskSets, grid: RiskSets, curve: Array) -> None:
        """`grid` has the times of each censoring group, and `curve` G after each."""
        self.risk = self.cells = risk  # `cells` has a segment for each cell, and a slot for each stretch
        same = len(risk.bounds) == 2 and len(grid) == len(risk)
        self.place = np.arange(len(grid)) if same else np.searchsorted(grid.time, risk.time)  # of G's next step
        self.curve = grid.before(curve, 1.0)[self.place]  # G(t−)

    def total(self, values: Array) -> Array:
        """The sum over the rows that leave at the end of each stretch."""
        return self.risk.total(values)

    def within(self, steps: Array) -> Array:
        """The sum over the slots of each stretch."""
        return steps

    def earlier(self, values: Array) -> Array:
        """For each stretch, Σ value·G(t−) over the rows of its cell that left before it."""
        sums = self.cells.before(self.cells.cumulative(self.total(values)))
        sums *= self.curve
        return sums

    def later(self, steps: Array) -> Array:
        """For each stretch, Σ step·G(t−) over the slots after it."""
        sums = self.cells.remaining(own := self.within(steps) * self.curve)
        sums -= own
        return sums

    def staying(self, values: Array) -> Array:
        """For each slot, Σ value·G(t−) over the rows that left before it."""
        return self.earlier(values)

    def after(self, steps: Array) -> Array:
        """For each row, Σ step·G(t−) over the slots after its own."""
        return self.risk.of_rows(self.later(steps))


class Cells:
    """The pairs of a stratum and a censoring group that have rows."""

    def __init__(self, risk: RiskSets, grid: RiskSets, stratum: Array, group: Array) -> None:
        n_groups = len(grid.bounds) - 1
        pairs, self.of_row = np.unique(stratum * n_groups + group, return_inverse=True)
        self.stratum, self.group = np.divmod(pairs, n_groups)
        # A cell's stretches end among its stratum's times, and at most one for each of its group's: try the fewer.
        self._times, self._bounds = np.append(risk.time, grid.time), np.append(risk.bounds, len(risk) + grid.bounds[1:])
        sizes, of_group = np.diff(self._bounds), len(risk.bounds) - 1 + self.group
        self._lists = np.where(sizes[self.stratum] < sizes[of_group], self.stratum, of_group)
        self.most_stretches = int(sizes[self._lists].sum())

    def times(self) -> tuple[Array, Array]:
        """The times at which a stretch may end, and the cell of each."""
        places, bounds = rows_of(self._lists, self._bounds)
        return self._times[places], segment_index(bounds)


class GroupedStretches(Stretches):
    """After a group's last time, its G is 0, or else falls as `pooled` does: the times, and G before each and after."""

    def __init__(
        self, risk: RiskSets, grid: RiskSets, curve: Array, cells: Cells, pooled: tuple[Array, Array] | None
    ) -> None:
        time, cell = cells.times()
        stratum, group = cells.stratum[cell], cells.group[cell]
        last = search(risk.time, risk.bounds, stratum, time) - 1
        place = search(grid.time, grid.bounds, group, np.nextafter(risk.time[last], -np.inf))
        key = cell * len(risk) + last
        kept = run_starts(key, np.zeros(1, np.intp)) & (last >= risk.bounds[stratum]) & (place < grid.bounds[group + 1])
        self.risk, self.last, self.place = risk, last[kept], place[kept]
        self.cells = RiskSets(risk.time[self.last], bounds_from(np.bincount(cell[kept])), None, None)
        self.of_row = np.searchsorted(key[kept], cells.of_row * len(risk) + risk.slot)
        self.curve, self.final = grid.before(curve, 1.0)[self.place], self.cells.bounds[1:] - 1

        self.first_beyond = (self.last[self.final] + 1).clip(max=len(risk) - 1)
        self.falling, self.at_end = np.zeros(len(risk)), np.zeros(len(self.final))  # G is their product from there on
        if pooled is not None:
            (times, of_all), ends = pooled, grid.bounds[cells.group + 1] - 1
            goes_on = (curve[ends] > _DIED_OUT) & (self.last[self.final] + 1 < risk.bounds[cells.stratum + 1])
            self.at_end = ratio(curve[ends] * goes_on, of_all[np.searchsorted(times, grid.time[ends], side="right")])
            self.falling = of_all[np.searchsorted(times, risk.time)]

    def total(self, values: Array) -> Array:
        return self.cells.scatter(self.of_row, values)

    def within(self, steps: Array) -> Array:
        so_far = self.risk.cumulative(steps)[..., self.last]
        return so_far - self.cells.before(so_far)

    def staying(self, values: Array) -> Array:
        """The changes are added from the last slot back, so that any rounding is small beside the risk set."""
        so_far = self.cells.cumulative(self.total(values))
        changes = self.cells.before(so_far) * self.curve
        changes[..., :-1] -= changes[..., 1:]  # each cell begins at 0
        beyond = self.risk.cumulative(self.risk.scatter(self.first_beyond, so_far[..., self.final] * self.at_end))
        return self.risk.remaining(self.risk.scatter(self.last, changes)) + beyond * self.falling

    def after(self, steps: Array) -> Array:
        beyond = self.risk.remaining(steps * self.falling)[..., self.first_beyond] * self.at_end
        return (self.later(steps) + spread(beyond, self.cells.bounds))[..., self.of_row]
