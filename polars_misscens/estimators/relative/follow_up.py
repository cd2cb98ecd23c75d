"""Sums over the risk set of something that grows with each subject's expected cumulative hazard.

That is exact at the end of each month of follow-up, and linear within a month. So the work is rows × months, in blocks
of rows, whatever the number of distinct times. Slot s stands for the stretch from the slot before it, in which the risk
set and the month do not change.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...core import BLOCK, MONTHS, Array, RiskSets, Sample, blocks, running, whole

_MOST_HAZARD = 200.0  # so that no weight overflows, even long after a row has left


def _month(sample: Sample) -> float:
    assert sample.mortality is not None
    return sample.mortality.per_year / MONTHS


def slots_of(sample: Sample, *asked: Array) -> Array:
    """The times at which someone leaves or enters, or a month ends, and any that are asked for."""
    time = np.concatenate([sample.time, np.zeros(1), *asked, *(() if sample.entry is None else [sample.entry.clip(0)])])
    return np.union1d(time, np.arange(np.ceil(time.max() / _month(sample))) * _month(sample))


def risk_sets_at(sample: Sample, time: Array) -> RiskSets:
    """Those of one group, at some times which include its own."""
    entered = None if sample.entry is None else np.searchsorted(time, sample.entry, side="right")
    return RiskSets(time, whole(len(time)), np.append(np.searchsorted(sample.time, time), len(sample)), entered)


def inverse_survival(hazard: Array) -> Array:
    return np.exp(hazard.clip(max=_MOST_HAZARD, out=hazard), out=hazard)


@dataclass(frozen=True)
class _Block:
    rows: slice
    values: Array  # at the ends of the months, (rows, months + 1)
    is_whole: Array  # the months that a row is at risk to the end of, (rows, months)
    sides: list[tuple[Array, Array]]  # for leaving and entering: the slot, and the signed values at its month's ends


class FollowUp:
    """One group's rows, each with a `function` of its expected cumulative hazard."""

    def __init__(self, sample: Sample, time: Array, function: Callable[[Array], Array]) -> None:
        self.sample, self.risk, self.function = sample, risk_sets_at(sample, time), function
        months = time / _month(sample)
        self.width = np.diff(months, prepend=0.0)
        self.month = (months - self.width / 2).astype(np.intp)
        self.share, self.bounds = months - self.month, np.searchsorted(self.month, np.arange(self.month[-1] + 2))

    def _blocks(self) -> Iterator[_Block]:
        """The rows are sorted by time, so those of a block need about as many months."""
        sample, risk = self.sample, self.risk
        assert sample.mortality is not None and sample.standing is not None
        for rows in blocks(len(sample), BLOCK // 8):
            slots = [risk.slot[rows], *(() if risk.entered is None else [risk.entered[rows] - 1])]
            months = np.arange(self.month[slots[0][-1]] + 1)
            values = self.function(sample.mortality.by_month(sample.standing[:, rows], len(months)))
            is_whole, sides = months < self.month[slots[0], None], []
            for sign, slot in zip((1, -1), slots, strict=False):
                month = self.month[slot.clip(0)]
                sides.append((slot.clip(0), sign * (slot >= 0) * values[np.arange(len(slot)), [month, month + 1]]))
                is_whole &= sign > 0 or months >= month[:, None]
            yield _Block(rows, values, is_whole, sides)

    def sums(self, weight: Array) -> tuple[Array, Array, Array]:
        """The weighted sum at each slot; its rise since the slot before; and each row's own value as it leaves."""
        by_month, partial = np.zeros((2, len(self.bounds) - 1)), np.zeros((2, len(self.risk)))
        on_leaving = np.empty(len(weight))
        for each in self._blocks():
            own, share = each.is_whole * weight[each.rows, None], self.share[each.sides[0][0]]
            for end, values in enumerate((each.values[:, :-1], each.values[:, 1:])):
                by_month[end, : own.shape[1]] += np.einsum("rm,rm->m", own, values)
                for slot, pair in each.sides:
                    np.add.at(partial[end], slot, pair[end] * weight[each.rows])
            on_leaving[each.rows] = (each.sides[0][1] * [1 - share, share]).sum(axis=0)
        ends = by_month[:, self.month] + running(np.add, partial, self.bounds, reverse=True)
        start, stop = ends * (self.risk.at_risk(1.0 * (weight != 0)) > 0)
        return start + self.share * (stop - start), self.width * (stop - start), on_leaving

    def of_rows(self, on_sum: Array, on_rise: Array) -> Array:
        """Each row's part in some linear combinations of those sums and rises, per unit of its weight."""
        on_stop = on_sum * self.share + on_rise * self.width
        so_far = [running(np.add, each, self.bounds) for each in (on_sum - on_stop, on_stop)]
        out = np.zeros((len(on_sum), len(self.sample)))
        for each in self._blocks():
            for end, values in enumerate((each.values[:, :-1], each.values[:, 1:])):
                by_month = so_far[end][:, self.bounds[1 : values.shape[1] + 1] - 1]
                out[:, each.rows] += by_month @ (values * each.is_whole).T
                out[:, each.rows] += sum(so_far[end][:, slot] * pair[end] for slot, pair in each.sides)
        return out
