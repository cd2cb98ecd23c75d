"""A grid of round times, on which a curve reveals nothing about any one subject.

At least ten known events lie between two points, and at least ten subjects are at risk at the last. Each interval also
has a *ramp*: the part of it over which the curve is taken to move evenly. Its *bend* says how much of the variance
comes late, when fewer are at risk.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Array, bounds_from, ratio, segment_index, segments

FEWEST_SUBJECTS = 10  # that any number in a shared result may describe
_SLACK = 2  # further events before an interval is halved, or its cut would fall between two neighbouring events
_MOST_INTERVALS = 500  # about; more would add nothing to a curve, and need times that are no longer round
_STEPS = 20  # in which a ramp is climbed
_ENDS = np.concatenate([[1e-6, 1e-3, 0.002, 0.005, 0.01, 0.02], np.arange(1, 20) / 20, [0.98, 0.99, 1]])
_ROUND_RAMPS = _ENDS[np.array(np.triu_indices(len(_ENDS)))]
_ROUND_BENDS = np.array([1, 0.5, 0.2, 0.1, 0.05, 0.02, 2, 5, 10])

Events = tuple[Array, Array]  # their sorted times, and their numbers at each


def significant(values: Array, digits: int) -> Array:
    return np.reshape([float(f"{each:.{digits}g}") for each in np.ravel(values)], np.shape(values))


def roundest(low: float, high: float, near: float) -> float:
    """The number with the fewest digits from `low` up to but not at `high`. Of several, that closest to `near`."""
    top = math.ceil(math.log10(max(abs(low), abs(high), 1e-300)))
    for unit in (part * 10.0**power for power in range(top, top - 13, -1) for part in (1, 0.5)):
        count = min(max(round(near / unit), math.ceil(low / unit)), math.ceil(high / unit) - 1)
        if low <= (value := float(f"{count * unit:.14g}")) < high:
            return value
    return low


def last_point(time: Array, at_risk: Array, leaving: Array, end: float) -> float:
    """A round time up to `end` at which enough are still at risk, or 0. A time that as many share is round enough."""
    enough = np.flatnonzero((at_risk >= FEWEST_SUBJECTS) & (time <= end))
    if not len(enough) or leaving[enough[-1]] >= FEWEST_SUBJECTS:
        return float(time[enough].max(initial=0))
    last = time[enough[-1]]
    twice = time[(at_risk >= 2 * FEWEST_SUBJECTS) & (time < last)].max(initial=0)
    return roundest(max(0.95 * last, math.nextafter(twice, math.inf)), last, last) if last else 0.0


def points_of(events: Events, last: float) -> Array:
    """The grid for some events.

    It starts at 0 if enough occur then, and otherwise at −1, which alone means no curve.
    """
    time, count = (each[(events[1] > 0) & (events[0] <= last)] for each in events)
    so_far, least = np.append(0, np.cumsum(count)), max(FEWEST_SUBJECTS, count.sum() / _MOST_INTERVALS)
    if last == 0 or 0 < so_far[-1] < FEWEST_SUBJECTS:
        return np.array([-1.0])
    many_at_zero = count[time == 0].sum() >= FEWEST_SUBJECTS and not 0 < count[time > 0].sum() < FEWEST_SUBJECTS
    points = [0.0 if many_at_zero else -1.0, last, *time[-1:][(count[-1:] >= FEWEST_SUBJECTS) & (time[-1:] > 0)]]
    waiting = [(points[0], last)]
    while waiting:
        first, stop = so_far[np.searchsorted(time, interval := waiting.pop(), side="right")]
        if stop - first < 2 * least:
            continue
        low, middle = time[np.searchsorted(so_far, [first + least, (first + stop) / 2]) - 1]
        high = time[np.searchsorted(so_far, stop - least, side="right") - 1]
        if low < high:
            cut = roundest(max(low, high * 1e-9), high, middle)
            tied = np.searchsorted(time, cut, side="right") - 1
            is_shared = count[tied] >= FEWEST_SUBJECTS and time[tied] > 0
            if is_shared or stop - first >= 2 * least + _SLACK:
                points.append(cut := time[tied] if is_shared else cut)
                waiting += [(interval[0], cut), (cut, interval[1])]
    return np.unique(points)


def thinned(points: Array, events: Events) -> Array:
    """Those of the points that have enough of one cause's events between them."""
    so_far, kept = np.append(0, np.cumsum(events[1]))[np.searchsorted(events[0], points, side="right")], [0]
    if len(points) == 1 or 0 < so_far[-1] < FEWEST_SUBJECTS:
        return np.array([-1.0])
    passed = so_far[0] if FEWEST_SUBJECTS <= so_far[0] <= so_far[-1] - FEWEST_SUBJECTS else 0
    first = points[0] if passed else -1.0
    for index in range(1, len(points) - 1):
        if min(so_far[index] - passed, so_far[-1] - so_far[index]) >= FEWEST_SUBJECTS:
            kept, passed = [*kept, index], so_far[index]
    return np.array([first, *points[kept[1:]], points[-1]])


def bent(share: Array, bend: Array) -> Array:
    """The share of an interval's variance that comes with a share of its change, if the risk set falls by `bend`."""
    return share * bend / (1 - share + share * bend)


def _closest(shares: Array, totals: Array) -> int:
    """The candidate row of shares that stays closest to both sides of a step function's jumps."""
    distance = np.abs(shares * totals[-1] - (totals[1:] + totals[:-1]) / 2) + np.abs(np.diff(totals)) / 2
    return int(np.argmin((ratio(distance, np.abs(totals).max()) ** 4).sum(axis=1)))  # the maximum would leave ties


def ramps_of(points: Array, time: Array, totals: Array) -> Array:
    """Each interval's start and end, as shares of its length, and its bend. `totals` are a curve and its variance."""
    ramps, edges = np.tile([[0.0], [1.0], [1.0]], len(points)), np.searchsorted(time, points, side="right")
    totals, (low, high) = np.pad(totals, ((0, 0), (1, 0))), _ROUND_RAMPS[:, :, None]
    for index in range(1, len(points)):
        first, stop, start = edges[index - 1], edges[index], max(points[index - 1], 0)
        slots = first + np.flatnonzero(np.diff(totals[0, first : stop + 1]))
        slots = slots[:: -(len(slots) // 100 + 1)][::-1]  # enough to choose by
        curve, variance = np.nan_to_num(totals[:, [first, *(slots + 1)]] - totals[:, [first]], posinf=0)
        if curve[-1]:
            place = (time[slots] - start) / (points[index] - start)
            shares = np.where(place < high, (place - low).clip(0) / (high - low).clip(1e-9), 1)
            best = _closest(shares, curve)
            bend = _ROUND_BENDS[_closest(bent(shares[best], _ROUND_BENDS[:, None]), variance)]
            ramps[:, index] = *_ROUND_RAMPS[:, best], bend
    return ramps


@dataclass(frozen=True)
class Grid:
    """The points of several curves. Each curve's first is at time 0."""

    time: Array
    bounds: Array
    ramps: Array  # each interval's start, end and bend, under the interval's last point

    @classmethod
    def of(cls, points: Sequence[Array], time: Array, bounds: Array, totals: Array) -> "Grid":
        ramps = np.hstack(
            [ramps_of(own, time[x], totals[:, x]) for own, x in zip(points, segments(bounds), strict=True)]
        )
        return cls(np.concatenate(points).clip(0), bounds_from([len(each) for each in points]), ramps)

    @cached_property
    def earlier(self) -> Array:
        """The point before each. A first point is its own."""
        return np.maximum(np.arange(len(self.time)) - 1, self.bounds[segment_index(self.bounds)])

    @cached_property
    def fine(self) -> tuple[Array, Array, Array]:
        """The points, and steps up each ramp: their times, the next point, and their share of the change up to it."""
        start, rungs = self.time[self.earlier][:, None], np.arange(1, _STEPS + 1) / _STEPS
        along = self.ramps[0][:, None] + np.diff(self.ramps[:2], axis=0).T * (rungs - 0.5 / _STEPS)
        time = np.where(along < 1, start + (self.time[:, None] - start) * along, self.time[:, None])
        time = np.column_stack([time, self.time])
        point, step = np.nonzero(np.diff(time, axis=1, append=np.inf) > 0)
        return time[point, step], point, np.append(rungs, 1)[step]


def round_times(time: Array, mass: Array) -> Array:
    """A few round times among the events, for a summary to report at."""
    mass = mass.clip(0) if (mass > 0).any() else np.ones(len(time))
    if len(time) > 100_000:
        kept = np.flatnonzero(mass)
        kept = kept[:: len(kept) // 50_000 + 1]
        time, mass = time[kept], mass[kept]
    order = np.argsort(time, kind="stable")
    shares = np.cumsum(mass[order])
    quartiles = time[order][np.searchsorted(shares, np.array([0.25, 0.5, 0.75]) * shares[-1] * (1 - 1e-9))]
    rounded = np.array([float(f"{each:.2g}") for each in quartiles])
    return np.unique(np.where(rounded <= time.max(), rounded, quartiles))
