"""Sums over the rows that leave at each distinct time, and over those at risk at it.

A *slot* is one distinct time of one segment. A row is at risk at t where entry < t ≤ X.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import arrays
from .arrays import Array, gram, run_bounds, run_starts, running, search, segment_index, spread, weighted
from .sample import EVENT, UNKNOWN, Completed, Sample, endings
from .spans import sum_covering, sum_within
from .thresholds import THRESHOLDS

# Under delayed entry a sum is the difference of two running sums. One that is a smaller share of those than this has
# lost too many digits, and is added up afresh.
_LEAST_SHARE = 1e-4


@dataclass(frozen=True)
class RiskSets:
    """The slots of a sample, and the sums over them that every estimator is written in."""

    time: Array
    bounds: Array  # of the segments, in slots
    row_bounds: Array | None  # of the slots, in rows; None where each row has its own
    entered: Array | None  # each row's first slot after its entry

    @classmethod
    def of(cls, sample: Sample, *, knots: bool = False) -> "RiskSets":
        """The slots of a sample. `knots` adds time 0 and the entry times, so that no risk set changes between slots."""
        starts = run_starts(sample.time, sample.bounds)
        time, bounds, row_bounds = sample.time, sample.bounds, None
        if knots or not starts.all():
            row_bounds = run_bounds(starts)
            time, bounds = time.take(row_bounds[:-1]), np.searchsorted(row_bounds, bounds)
        if knots:
            assert row_bounds is not None
            time, bounds, row_bounds = _with_knots(sample, time, bounds, row_bounds)
        entered = None if sample.entry is None else search(time, bounds, segment_index(sample.bounds), sample.entry)
        return cls(time, bounds, row_bounds, entered)

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def slot(self) -> Array:
        """The slot at which each row leaves."""
        return np.arange(len(self)) if self.row_bounds is None else segment_index(self.row_bounds)

    def of_rows(self, values: Array, rows: slice | None = None) -> Array:
        """Each row's value from its own slot."""
        if self.row_bounds is None:
            return values if rows is None else values[..., rows]
        return arrays.looked_up(values, self.slot if rows is None else self.slot[rows])

    def residual(self, z: Array, mean: Array, size: Array, rows: slice = slice(None)) -> Array:
        """g = z − z̄(X). It is 0 in a risk set of no weight, which has no mean, as can happen under `ipw`."""
        residual = z[:, rows] - self.of_rows(mean, rows)
        if (empty := self.of_rows(size, rows) == 0).any():
            residual[:, empty] = 0.0
        return residual

    def residual_blocks(self, z: Array, mean: Array, size: Array) -> Iterator[tuple[slice, Array]]:
        """The residuals g for a few rows at a time, where only their sums are needed."""
        return ((rows, self.residual(z, mean, size, rows)) for rows in arrays.blocks(z.shape[1], 8192))

    def residual_gram(self, z: Array, mean: Array, size: Array, weight: Array) -> Array:
        """Σ weight·g·gᵀ."""
        parts = (gram(residual, weight[rows]) for rows, residual in self.residual_blocks(z, mean, size))
        return sum(parts, np.zeros((len(z), len(z))))

    def total(self, values: Array) -> Array:
        """The sum over the rows that leave at each slot."""
        if self.row_bounds is None:
            return values
        if len(self) * THRESHOLDS.rows_per_time_for_few_ties > self.row_bounds[-1]:
            empty, repeats, slots = self._irregular
            sums = values.take(self.row_bounds[:-1], axis=-1, mode="clip")
            sums = sums.astype(np.min_scalar_type(-2 - len(repeats))) if sums.dtype == bool else sums
            sums[..., empty] = 0
            np.add.at(sums.T, slots, values[..., repeats].T)
            return sums
        return self.scatter(self.slot, values)

    @cached_property
    def _irregular(self) -> tuple[Array, Array, Array]:
        """The slots that have no row, the rows that are not the first of their slot, and the slots of those."""
        assert self.row_bounds is not None
        sizes = self.sizes
        tied = np.flatnonzero(sizes > 1)
        slots = np.repeat(tied, sizes[tied] - 1)
        repeats = self.row_bounds[slots] + 1 + np.arange(len(slots)) - np.searchsorted(slots, slots)
        return np.flatnonzero(sizes == 0), repeats, slots

    @cached_property
    def sizes(self) -> Array:
        """The number of rows that leave at each slot, where there are ties."""
        assert self.row_bounds is not None
        return np.subtract(self.row_bounds[1:], self.row_bounds[:-1], out=np.empty(len(self), np.int32))

    def scatter(self, slots: Array, values: Array) -> Array:
        """The sum of the values that are assigned to each slot."""
        if values.ndim == 1:
            return np.bincount(slots, values, len(self))
        return np.array([self.scatter(slots, each) for each in values]).reshape(*values.shape[:-1], len(self))

    def at_risk(self, values: Array | None) -> Array:
        """The sum over each slot's risk set; for None, its number of rows."""
        if values is None:
            if self.entered is None:
                return self._not_yet_left
            return self._not_yet_left - self._not_yet_entered(np.ones(len(self.entered)))
        sums = self.remaining(self.total(values))
        if self.entered is None:
            return sums
        sizes = _sizes(values)
        plain = values.ndim == 1 and values.min() >= 0
        whole = sums if plain else self.remaining(self.total(sizes))
        waiting = self._not_yet_entered(values)
        cancels = whole * (1 - _LEAST_SHARE) < (waiting if plain else self._not_yet_entered(sizes))
        sums -= waiting
        if count := int(np.count_nonzero(cancels)):
            before = np.append(0, np.cumsum(cancels))
            sums[..., cancels] = sum_covering(before[self.entered], before[self.slot + 1], values, count)
        return sums

    @cached_property
    def _not_yet_left(self) -> Array:
        if self.row_bounds is None and len(self.bounds) == 2:
            return np.arange(float(len(self)), 0, -1)
        row_bounds = np.arange(len(self) + 1.0) if self.row_bounds is None else self.row_bounds
        ends = row_bounds[self.bounds[1:]].astype(float)
        return (ends if len(ends) == 1 else spread(ends, self.bounds)) - row_bounds[:-1]

    def _not_yet_entered(self, values: Array) -> Array:
        assert self.entered is not None
        arriving = self.scatter(self.entered, values)
        arriving[..., self.bounds[:-1][np.diff(self.bounds) > 0]] = 0
        return self.remaining(np.roll(arriving, -1, axis=-1))

    def cumulative(self, steps: Array) -> Array:
        """The sum up to and including each slot."""
        return running(np.add, steps, self.bounds)

    def remaining(self, steps: Array) -> Array:
        """The sum from each slot on."""
        return running(np.add, steps, self.bounds, reverse=True)

    def before(self, values: Array, first: float = 0.0) -> Array:
        """The value at the slot before."""
        return arrays.previous(values, self.bounds, first)

    def while_at_risk(self, steps: Array) -> Array:
        """For each row, the sum over the slots at which it is at risk."""
        cumulative = self.cumulative(steps)
        if self.entered is None:
            return self.of_rows(cumulative)
        sums = self.of_rows(cumulative) - self.before(cumulative).take(self.entered, axis=-1)
        whole = self.cumulative(_sizes(steps))
        rows = np.flatnonzero(self.of_rows(whole) * (1 - _LEAST_SHARE) < self.before(whole).take(self.entered))
        sums[..., rows] = sum_within(self.entered[rows], self.slot[rows] + 1, steps)
        return sums


def survivors_of(at_risk: Array, events: Array) -> Array:
    """r − d, and exactly 0 where everyone at risk fails."""
    survivors = at_risk - events
    if (exhausted := survivors < 1e-11 * at_risk).any():
        survivors[exhausted] = 0.0
    return survivors


def _sizes(values: Array) -> Array:
    """For each row or slot, the size of all its values together."""
    return sum(np.abs(each, dtype=float) for each in values.reshape(-1, values.shape[-1]))  # type: ignore[return-value]


def _with_knots(sample: Sample, time: Array, bounds: Array, row_bounds: Array) -> tuple[Array, Array, Array]:
    segment, knots = np.arange(sample.n_segments), np.zeros(sample.n_segments)
    if sample.entry is not None:
        segment, knots = np.append(segment, segment_index(sample.bounds)), np.append(knots, sample.entry.clip(0))
        order = np.lexsort([knots, segment])
        segment, knots = segment[order], knots[order]
    place = search(time, bounds, segment, knots)
    new = (place == bounds[segment]) | (time[np.maximum(place - 1, 0)] != knots)
    new[1:] &= (knots[1:] != knots[:-1]) | (segment[1:] != segment[:-1])
    added = np.append(0, np.cumsum(np.bincount(segment[new], minlength=sample.n_segments)))
    place = place[new]
    return np.insert(time, place, knots[new]), bounds + added, np.insert(row_bounds, place, row_bounds[place])


@dataclass(frozen=True)
class Counts:
    """The subjects at risk at each slot, and those that leave at it, as a table reports them."""

    at_risk: Array
    events: Array
    unknown: Array
    leaving: Array | None = None  # None for one each
    entries: tuple[Array, Array, Array] | None = None  # sorted entry times, their bounds, and the weight not yet in

    @classmethod
    def of(cls, rows: Completed | Sample, risk: RiskSets) -> "Counts":
        sample, counted = (rows, None) if isinstance(rows, Sample) else (rows.sample, rows.counted)
        weight = sample.weight if counted is None else weighted(counted * 1.0, sample.weight)
        events, unknown = (risk.total(weighted(sample.state == state, sample.weight)) for state in (EVENT, UNKNOWN))
        ending = endings(weight, sample.continues)
        leaving = None if ending is None else risk.total(ending)
        if ending is None and risk.row_bounds is not None:
            leaving = risk.sizes
        entries = None
        if sample.entry is not None:
            order = np.lexsort([sample.entry, segment_index(sample.bounds)])
            waiting = weighted(np.ones(len(sample)), weight)[order]
            entries = sample.entry[order], sample.bounds, running(np.add, waiting, sample.bounds, reverse=True)
        return cls(risk.at_risk(weight), events, unknown, leaving, entries)

    @classmethod
    def join(cls, parts: Sequence["Counts"]) -> "Counts":
        """The counts of several single curves, end to end."""
        entries = None
        if present := [each.entries for each in parts if each.entries is not None]:
            entry, _, waiting = zip(*present, strict=True)
            entries = np.concatenate(entry), arrays.bounds_from([len(each) for each in entry]), np.concatenate(waiting)
        columns = [(each.at_risk, each.events, each.unknown, each.n_leaving) for each in parts]
        at_risk, events, unknown, leaving = map(np.concatenate, zip(*columns, strict=True))
        return cls(at_risk, events, unknown, leaving, entries)

    @property
    def n_leaving(self) -> Array:
        return np.ones(len(self.at_risk)) if self.leaving is None else self.leaving

    def take(self, segment: int, slots: Array) -> "Counts":
        """The counts at some slots of one segment."""
        entries = None
        if self.entries is not None:
            entry, bounds, waiting = self.entries
            own = slice(bounds[segment], bounds[segment + 1])
            entries = entry[own], arrays.bounds_from([own.stop - own.start]), waiting[own]
        return Counts(self.at_risk[slots], self.events[slots], self.unknown[slots], self.n_leaving[slots], entries)

    def pooled(self, time: Array, bounds: Array, slots: Array) -> tuple[Array, "Counts"]:
        """The distinct times of some whole segments, and their counts together. Entry times must be slots."""
        following = np.append(self.at_risk[1:], 0)
        following[bounds[1:] - 1] = 0
        times, place = np.unique(time[slots], return_inverse=True)
        columns = (self.at_risk - following, self.events, self.unknown, self.n_leaving)
        falls, events, unknown, leaving = (np.bincount(place, each[slots]) for each in columns)
        return times, Counts(arrays.from_here(falls), events, unknown, leaving)

    def at(self, time: Array, bounds: Array, segment: Array, targets: Array) -> Array:
        """The number at risk at any times."""
        just_before = np.nextafter(targets, -np.inf)
        following = search(time, bounds, segment, just_before)
        inside = following < bounds[segment + 1]
        following = np.minimum(following, len(time) - 1)
        count = self.at_risk[following]
        if self.entries is not None:  # some of those enter after the target
            entry, entry_bounds, waiting = self.entries
            start = np.maximum(just_before, 0)  # at time 0, all who enter then
            for sign, limit in ((1, np.nextafter(time[following], -np.inf)), (-1, start)):
                place = search(entry, entry_bounds, segment, limit)
                count = count + sign * np.where(place < entry_bounds[segment + 1], waiting[place % len(entry)], 0)
        return np.where(inside, count, 0)
