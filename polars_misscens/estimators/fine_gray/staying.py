"""Sums over the rows that stay in a risk set after failing of another cause, weighted by the censoring curve G.

A row that failed of another cause at X stays at risk at t > X with the weight G(t−)/G(X−). That is a factor of the row
times a factor of the time, so every sum over such pairs is a running sum.
"""

from dataclasses import dataclass

import numpy as np

from ...core import CENSORED, Array, Completed, RiskSets, Sample, check_room, compact, ratio, search, segment_index
from ...missingness.censoring.curve import CensoringCurve, by_group

_MOST_CELLS = 7 * 10**7
_DIED_OUT = 0.15  # a group that ends with a lower G was all but censored out, and `crr` is about right


@dataclass(frozen=True)
class _Layer:
    """One censoring group of each stratum."""

    rows: Array | bool
    curve: Array  # G(t−) at each slot of the fit
    place: Array  # the first time of the group at or after each slot; past all the groups' if there is none


def _check_room(sample: Sample, n_groups: int) -> None:
    what = f"{len(sample):,} rows by {len(sample.z):,} columns" + f" and {n_groups:,} censoring groups" * (n_groups > 1)
    fix = "Fit a sample of the rows" + ", or name coarser groups in `censoring_by`" * (n_groups > 1) + "."
    check_room(len(sample) * (len(sample.z) + 7 + n_groups // 2), _MOST_CELLS, f"In `fine_gray`, {what}", fix)


class Staying:
    """G is estimated in each censoring group, over all strata.

    A group whose last row fails says nothing of its later censoring. In `crr`, nobody then stays. Among many small
    groups that would bias the fit, so if it `extends`, such a group's G goes on falling as that of all rows does.
    """

    def __init__(self, completed: Completed, risk: RiskSets, *, extends: bool = False) -> None:
        sample, self.risk = completed.sample, risk
        _check_room(sample, 1)
        group = np.zeros(len(sample), np.intp) if sample.censoring is None else sample.censoring.astype(np.intp)
        group = compact(group)[0] if group.any() else group
        self.order, grid = by_group(sample.time, group)
        self.grid, self.failed, self.censored = grid, sample.state != CENSORED, sample.state[self.order] == CENSORED
        weight = completed.risk_weight[self.order]
        self.censoring = CensoringCurve(grid, weight, weight * self.censored, failures_first=False)  # as in `crr`
        self.curve = self.censoring.survival()
        self.inverse = np.empty(len(sample))  # 1/G(X−)
        self.inverse[self.order] = ratio(np.ones(1), grid.of_rows(grid.before(self.curve, 1.0)))
        self.pooled: tuple[Array, Array] | None = None  # the times, and G after each, from 1 before the first
        if extends and group.any():
            order, everyone = by_group(sample.time, 0 * group)
            weights = (completed.risk_weight[order], (completed.risk_weight * ~self.failed)[order])
            self.pooled = (
                everyone.time,
                np.append(1.0, CensoringCurve(everyone, *weights, failures_first=False).survival()),
            )
        self.layers = self._layers(group, sample)
        self._own_stays = completed, self._stays(completed)
        self._leave_out_wild_slots(completed)

    def _layers(self, group: Array, sample: Sample) -> list[_Layer]:
        n_groups, n_strata = len(self.grid.bounds) - 1, len(self.risk.bounds) - 1
        if n_groups == n_strata == 1 and len(self.grid) == len(self.risk):  # the two have the same slots
            return [_Layer(True, self.grid.before(self.curve, 1.0), np.arange(len(self.grid)))]
        if n_groups == 1:
            return [self._layer(True, np.zeros(n_strata, dtype=np.intp))]
        pairs, pair_of_row = np.unique(segment_index(sample.bounds) * n_groups + group, return_inverse=True)
        strata, groups = np.divmod(pairs, n_groups)
        rank = np.arange(len(pairs)) - np.searchsorted(strata, strata)
        _check_room(sample, int(rank.max()) + 1)
        layers = []
        for layer in range(rank.max() + 1):
            of_stratum = np.zeros(n_strata, dtype=np.intp)
            of_stratum[strata[rank == layer]] = groups[rank == layer]
            layers.append(self._layer((rank == layer)[pair_of_row], of_stratum))
        return layers

    def _layer(self, rows: Array | bool, of_stratum: Array) -> _Layer:
        grid, group = self.grid, of_stratum[segment_index(self.risk.bounds)]
        place = search(grid.time, grid.bounds, group, np.nextafter(self.risk.time, -np.inf))
        curve = np.where(place > grid.bounds[group], self.curve[place - 1], 1.0)
        followed = place < grid.bounds[group + 1]
        later: Array | float = 0.0
        if self.pooled is not None:
            time, pooled = self.pooled
            at_end = pooled[np.searchsorted(time, grid.time[grid.bounds[1:] - 1], side="right")]
            later = ratio(pooled[np.searchsorted(time, self.risk.time)], at_end[group]) * (curve > _DIED_OUT)
        return _Layer(rows, curve * np.where(followed, 1.0, later), np.where(followed, place, len(grid)))

    def _leave_out_wild_slots(self, completed: Completed) -> None:
        """Under `aipw`, 1 − e can be negative. If those who stay would cancel half of a risk set, none stays."""
        wild = self.staying(self.stays(completed)) < -self.risk.at_risk(completed.risk) / 2
        for layer in self.layers:
            layer.curve[wild] = 0.0

    def stays(self, rows: Completed) -> Array:
        """The part of each row that failed of another cause, over G(X−)."""
        return self._own_stays[1] if rows is self._own_stays[0] else self._stays(rows)

    def _stays(self, rows: Completed) -> Array:
        return (rows.risk_weight * self.failed - rows.events) * self.inverse

    def _by_layer(self, values: Array, layer: _Layer) -> Array:
        earlier = self.risk.cumulative(self.risk.total(values if layer.rows is True else values * layer.rows))
        earlier = self.risk.before(earlier)
        earlier *= layer.curve
        return earlier

    def staying(self, values: Array) -> Array:
        """For each slot, Σ value·G(t−) over the rows that left before it."""
        sums = self._by_layer(values, self.layers[0])
        for layer in self.layers[1:]:
            sums += self._by_layer(values, layer)
        return sums

    def after(self, steps: Array) -> Array:
        """For each row, Σ step·G(t−) over the slots after its own."""
        out = self._after(steps, self.layers[0])
        for layer in self.layers[1:]:
            np.copyto(out, self._after(steps, layer), where=layer.rows)
        return out

    def _after(self, steps: Array, layer: _Layer) -> Array:
        later = self.risk.remaining(own := steps * layer.curve)
        later -= own
        return self.risk.of_rows(later)

    def influence(
        self, rows: Completed, values: Array, steps: Array, apart: tuple[Array, Array, Array] | None = None
    ) -> Array:
        """Each row's influence, through G, on Σ value·step·G(t−) over all pairs of a row and a later slot.

        `values` hold 1/G(X−). A censoring at u acts on the pairs with X ≤ u < t. With `apart`, each term has the factor
        z − z̄. It holds z for the rows, z̄ for the slots, and the sums `after` each row with that factor.
        """
        earlier = [self._by_layer(values, layer) for layer in self.layers]
        if apart is None:
            return self._of_pairs(rows, values * self.after(steps), [steps * each for each in earlier])
        out = np.empty(apart[0].shape)
        for index, (z, mean, later) in enumerate(zip(*apart, strict=True)):
            own = values * z
            ending = [
                self._by_layer(own, layer) - mean * each for layer, each in zip(self.layers, earlier, strict=True)
            ]
            out[index] = self._of_pairs(rows, values * later, [steps * each for each in ending])
        return out

    def _of_pairs(self, rows: Completed, starting: Array, ending: list[Array]) -> Array:
        """The influence through G, from the sums over the pairs that start at each row and that end at each slot."""
        grid = self.grid
        spanning = grid.total(starting[self.order])
        for layer, own in zip(self.layers, ending, strict=True):
            spanning = spanning - np.bincount(layer.place, own, len(grid) + 1)[:-1]
        (on_weight, on_censored), out = self.censoring.influence(grid.cumulative(spanning)), np.empty(len(starting))
        out[self.order] = -on_weight - self.censored * on_censored
        return out * rows.risk_weight
