"""Each row's influence on a whole curve, held in O(n) and never as a rows × times array.

The influence of row i at slot t is Σₖ basisₖ(t)·xₖᵢ(t), where x changes twice: when the row enters, and when it
leaves. So any sum of products of influences is a running sum over those changes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from .arrays import (
    Array,
    blocks,
    padded,
    product,
    run_bounds,
    run_starts,
    running,
    segment_index,
    segment_of,
    weighted,
    whole,
)
from .ordering import group_rows
from .risk_sets import RiskSets

_BAND = 1e4  # the ratio of sizes within which squares can be added and taken away again
_MOST_BANDS = 8


def size_bands(at_risk: Array, weight: Array | None) -> Array | None:
    """Which slots have risk sets of like size, of shape (bands, slots). None if no row dwarfs a risk set.

    The square of a heavy row's load would swamp the sums at the light slots, before its entry and after its exit.
    With a component for each band, it has no load on those.
    """
    heaviest, occupied = 1.0 if weight is None else weight.max(), at_risk > 0
    if heaviest <= _BAND * at_risk.min(initial=np.inf, where=occupied):
        return None
    depth = (np.log(heaviest) - np.log(at_risk, out=np.full(len(at_risk), np.inf), where=occupied)).clip(0)
    width = np.log(_BAND)
    while len(used := np.unique(band := depth // width)) > _MOST_BANDS:
        width *= 1.5
    return band == used[:, None]


def by_band(steps: Array, bands: Array | None) -> Array:
    """Each component of the steps, cut into one for each band."""
    return steps if bands is None else (steps[:, None] * bands).reshape(-1, steps.shape[-1])


@dataclass(frozen=True)
class Influence:
    risk: RiskSets
    start: Array  # the slot of each row's first change
    on_entry: Array  # (k, n)
    on_exit: Array
    basis: Array  # (k, slots)

    @classmethod
    def of(cls, risk: RiskSets, own: Array, loads: Array, steps: Array, bands: Array | None) -> "Influence":
        """The influence  own·[X ≤ t] + Σₖ loadₖ·(the sum of stepₖ up to t, while the row is at risk)."""
        if bands is not None:
            meets = np.array([risk.while_at_risk(1.0 * (band & steps.any(axis=0))) > 0 for band in bands])
            loads, steps = by_band(loads, meets), by_band(steps, bands)
        cumulative = risk.cumulative(steps)
        start = risk.bounds[segment_index(risk.bounds)[risk.slot]]
        offset = np.zeros(len(own))
        if risk.entered is not None:
            start = np.maximum(risk.entered - 1, start)
            offset = (loads * risk.before(cumulative)[:, risk.entered]).sum(axis=0)
        settled = own + (loads * risk.of_rows(cumulative)).sum(axis=0)
        basis = np.vstack([np.ones(len(risk)), cumulative])
        return cls(risk, start, np.vstack([-offset, loads]), np.vstack([settled, -loads]), basis)

    def scaled(self, factor: Array) -> "Influence":
        """The influence times a function of time."""
        return replace(self, basis=self.basis * factor)

    def plus(self, other: "Influence") -> "Influence":
        parts = ((self.on_entry, other.on_entry), (self.on_exit, other.on_exit), (self.basis, other.basis))
        return Influence(self.risk, self.start, *map(np.vstack, parts))

    def with_area(self) -> tuple["Influence", Array]:
        """The same influence with one more component, and the basis that then gives its integral over time."""
        risk = self.risk
        area = risk.cumulative(risk.before(self.basis) * (risk.time - risk.before(risk.time)))
        on_entry = np.vstack([self.on_entry, (self.on_entry * area[:, self.start]).sum(axis=0)])
        on_exit = np.vstack([self.on_exit, (self.on_exit * risk.of_rows(area)).sum(axis=0)])
        basis, area = np.vstack([self.basis, np.zeros(len(risk))]), np.vstack([area, -np.ones(len(risk))])
        return Influence(risk, self.start, on_entry, on_exit, basis), area

    def of_rows(self, weights: Array) -> Array:
        """Each row's influence on a sum over slots. `weights` is a basis times the weight of each slot."""
        later = self.risk.remaining(weights)
        return (self.on_entry * later[:, self.start] + self.on_exit * self.risk.of_rows(later)).sum(axis=0)

    def at(self, slots: Array) -> Array:
        """Each row's influence at some slots of a single curve, of shape (slots, n)."""
        basis, slots = self.basis[:, slots].T, slots[:, None]
        return basis @ self.on_entry * (self.start <= slots) + basis @ self.on_exit * (self.risk.slot <= slots)

    def summed(self, weight: Array) -> Array:
        """Σᵢ weightᵢ·xᵢ(t), of shape (k, slots)."""
        risk = self.risk
        return risk.cumulative(risk.scatter(self.start, self.on_entry * weight) + risk.total(self.on_exit * weight))

    def jumps(self, weight: Array) -> Array:
        """Σ weight·x·xᵀ, of shape (k, k, slots), for an influence that changes only when its row leaves."""
        out = np.zeros((len(self.basis), len(self.basis), len(self.risk)))
        for i, j in combinations_with_replacement(np.flatnonzero(self.on_exit.any(axis=1)), 2):
            out[i, j] = out[j, i] = self.risk.cumulative(self.risk.total(self.on_exit[i] * self.on_exit[j] * weight))
        return out

    def products(self, unit: Array | None, left: Array | None = None, right: Array | None = None) -> Array:
        """Σ over units of (Σ left·x)(Σ right·x)ᵀ, of shape (k, k, slots). With `unit` None each row is one."""
        risk, k = self.risk, len(self.basis)
        out = np.zeros((k, k, len(risk)))
        if unit is None:
            final, weight = self.on_entry + self.on_exit, product(left, right)
            enters, stays = (list(map(np.any, each)) for each in (self.on_entry, final))  # most do only one
            for i, j in zip(*np.triu_indices(k), strict=True):
                changes = risk.total(weighted(final[i] * final[j], weight)) if stays[i] and stays[j] else None
                if enters[i] and enters[j]:
                    first = weighted(self.on_entry[i] * self.on_entry[j], weight)
                    changes = risk.scatter(self.start, first) - risk.total(first) + (0 if changes is None else changes)
                if changes is not None:
                    out[i, j] = out[j, i] = risk.cumulative(changes)
            return out
        slots, units = np.append(self.start, risk.slot), np.tile(unit, 2)
        order = np.argsort(units.astype(np.int64) * len(risk) + slots)
        slots = slots[order]
        everything = whole(len(order))
        new_run = run_starts(units[order], everything) | run_starts(segment_index(risk.bounds)[slots], everything)
        runs = run_bounds(new_run)
        a, b = (np.hstack([weighted(self.on_entry, w), weighted(self.on_exit, w)])[:, order] for w in (left, right))
        a_so_far = running(np.add, a, runs)
        b_before = (a_so_far if right is left else running(np.add, b, runs)) - b
        for i, j in np.ndindex(k, k):
            out[i, j] = risk.cumulative(risk.scatter(slots, a_so_far[i] * b[j] + a[i] * b_before[j]))
        return out


class Influences:
    """Several influences on the same risk sets, for weighted sums over them all at a few slots."""

    def __init__(self, parts: Sequence[Influence]) -> None:
        self.parts, self.risk = parts, parts[0].risk
        self.owner = np.repeat(np.arange(len(parts)), [len(each.basis) for each in parts])

    def of_rows(self, slots: Array, weights: Array) -> Array:
        """Each row's influence on some sums, whose `weights` have the shape (sums, parts, slots)."""
        risk, order = self.risk, np.argsort(slots, kind="stable")
        slots, out = slots[order], np.zeros((len(risk.slot), len(weights)))
        later = weights[:, self.owner][..., order] * np.vstack([each.basis[:, slots] for each in self.parts])
        later = running(np.add, later, np.searchsorted(slots, risk.bounds), reverse=True).T
        # A change at a slot acts on the next of the `slots` in its segment, and on all that follow.
        every = np.arange(len(risk))
        place = np.searchsorted(slots, every)
        is_last = np.append(segment_of(slots, risk.bounds), -1)[place] != segment_of(every, risk.bounds)
        place[is_last] = len(slots)
        for when, name in ((self.parts[0].start, "on_entry"), (risk.slot, "on_exit")):
            changes = [getattr(each, name) for each in self.parts]
            if any(each.any() for each in changes):
                _add_products(out, later, place[when], np.vstack(changes).T)
        return out.T


def _add_products(out: Array, table: Array, place: Array, values: Array) -> None:
    """Add valuesᵢ·table[placeᵢ] to each row of `out`. A place past the table adds nothing."""
    order, bounds = group_rows(place, len(table) + 1)
    if n := bounds[len(table)]:
        edges = np.union1d(bounds[:-1], np.arange(0, n, n // len(table) + 1))
        rows, inside = padded(edges)
        out[order[:n]] += (values[order[rows]] @ np.ascontiguousarray(table[place[order[edges[:-1]]]]))[inside]


def bilinear(products: Array, left: Array, right: Array) -> Array:
    """A variance or covariance at each slot, from the output of `Influence.products`."""
    out = np.zeros(products.shape[-1])
    for slots in blocks(len(out)):
        out[slots] = (left[:, slots] * (products[..., slots] * right[:, slots]).sum(axis=1)).sum(axis=0)
    return out
