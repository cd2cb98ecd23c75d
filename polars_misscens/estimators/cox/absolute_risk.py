"""Absolute risk from a Cox model for each cause, as R's multi-state `survfit` has it.

With x = Σₖ rₖ·dHₖ at each time, where rₖ = exp(βₖᵀz), and S = exp(−Σ x):

    Fₖ(t | z) = rₖ Σ E(s)·dHₖ(s)        E = S(s−)·(1 − exp(−x))/x

Each baseline is its own running maximum. So no incidence falls, and together they are 1 − S.

The work is profiles × times. Where that is too much, neighbouring times are merged into one step.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core import BLOCK, THRESHOLDS, Array, blocks, from_here, running, segments
from ...inference.baseline import Baseline
from ..regression.predictions import FEWEST_FOR_ERRORS, Periods, Profiles, Question, Slopes, knots
from .model import check_range
from .relative_risks import MODERATE

_FEWEST_APART, _FEWEST = 200, 48  # steps


@dataclass(frozen=True)
class _Steps:
    """The baselines of one stratum, cut at some of its slots."""

    slots: Array
    rises: Array  # (causes, steps)
    asked: Array  # the step that each asked time ends
    merged: bool
    spans: list[slice]  # the steps of each period


@dataclass(frozen=True)
class AbsoluteRisk:
    coefficients: Array  # (causes, p)
    baseline: Baseline
    periods: Periods

    @cached_property
    def _level(self) -> Array:
        return running(np.maximum, self.baseline.level, self.baseline.bounds).clip(0)

    def _steps(self, stratum: int, times: Array, most: float) -> _Steps:
        asked = self.baseline.locate(np.full(len(times), stratum), times)[0]
        first = self.baseline.bounds[stratum]
        total = self._level[:, first : self.baseline.bounds[stratum + 1]].sum(axis=0)
        rising = np.flatnonzero(np.diff(total, prepend=0.0) > 0)
        kept = first + rising[knots(len(rising), int(most), total[rising])]
        cuts = self.baseline.locate(np.full(len(self.periods.cuts), stratum), self.periods.cuts)[0]
        ends = np.append(kept, cuts)
        slots = np.union1d(ends[ends < asked.max()], asked)
        spans = list(segments(np.r_[0, np.searchsorted(slots, cuts, side="right"), len(slots)]))
        rises = np.diff(self._level[:, slots], prepend=0.0)
        return _Steps(slots, rises, np.searchsorted(slots, asked), len(kept) < len(rising), spans)

    def _walk(
        self, z: Array, steps: _Steps, *, with_slope: bool = False
    ) -> Iterator[tuple[slice, Array, Array, Array]]:
        """For each block of profiles: r in each period, E, and if it is wanted the derivative of E in its own x."""
        level = self._level[:, steps.slots]
        coefficients = self.coefficients[:, self.periods.index].swapaxes(0, 1)
        for own in blocks(z.shape[1], 4 * BLOCK // len(steps.slots)):
            relative = np.exp((coefficients @ z[:, own]).clip(max=1.5 * MODERATE))
            check_range(relative, level)
            minus_x = np.hstack([-r.T @ steps.rises[:, span] for r, span in zip(relative, steps.spans, strict=True)])
            minus_x, alive = np.minimum(minus_x, -1e-300, out=minus_x), np.ones(minus_x.shape)
            np.exp(np.cumsum(minus_x[:, :-1], axis=1), out=alive[:, 1:])
            falls = np.expm1(minus_x)
            per_hazard = falls / minus_x
            slope = per_hazard
            if with_slope:
                slope = np.where(minus_x > -1e-6, -0.5, (per_hazard - falls - 1) / minus_x) * alive
            yield own, relative, per_hazard * alive, slope

    def values(self, profiles: Profiles, times: Array) -> Array:
        z, weight, n_causes = profiles.z, profiles.weight, len(self.coefficients)
        if weight is None:
            steps = self._steps(
                profiles.stratum, times, max(THRESHOLDS.cells_of_absolute_risks / profiles.n_in_all, _FEWEST_APART)
            )
            out = np.empty((z.shape[1], n_causes, len(times)))
            for own, relative, shares, _ in self._walk(z, steps):
                rises = shares[:, None] * steps.rises
                for r, span in zip(relative, steps.spans, strict=True):
                    rises[..., span] *= r.T[..., None]
                out[own] = np.cumsum(rises, axis=2)[..., steps.asked]
            return out.clip(max=1)
        steps = self._steps(profiles.stratum, times, max(THRESHOLDS.cells_of_summed_risks / profiles.n_in_all, _FEWEST))
        single, pairs = np.zeros(steps.rises.shape), np.zeros((n_causes, *steps.rises.shape))
        for own, relative, shares, _ in self._walk(z, steps):
            for r, span in zip(relative, steps.spans, strict=True):
                single[:, span] += (r * weight[own]) @ shares[:, span]
                if steps.merged:
                    pairs[..., span] += (r[:, None] * r * weight[own]) @ shares[:, span]
        rises = single * steps.rises
        if steps.merged:
            rises = (rises - (pairs * self._leads(profiles.stratum, steps)).sum(axis=1)).clip(0)
        return np.cumsum(rises, axis=1)[None, :, steps.asked]

    def _leads(self, stratum: int, steps: _Steps) -> Array:
        """Within each merged step, ∫ Hₗ dHₖ beyond what it would be if the causes rose in proportion."""
        first = self.baseline.bounds[stratum]
        level = self._level[:, first : steps.slots[-1] + 1]
        rises, starts = np.diff(level, prepend=0.0), np.append(0, steps.slots[:-1] + 1 - first)
        middles = self._level[:, steps.slots] - steps.rises / 2
        exact = np.array([np.add.reduceat((level - rises / 2) * each, starts, axis=1) for each in rises])
        return exact - steps.rises[:, None] * middles

    def slopes(self, profiles: Profiles, question: Question) -> Slopes:
        z, weight, causes = profiles.z, profiles.weight, question.causes
        n_causes, n_loads = len(self.coefficients), 1 + len(z)
        most = max(
            THRESHOLDS.cells_of_summed_risks / (profiles.n_in_all + n_loads * n_causes * len(causes)), FEWEST_FOR_ERRORS
        )
        steps = self._steps(profiles.stratum, question.times, profiles.most_places or most)
        size = len(steps.slots)
        later = from_here(np.array([np.bincount(steps.asked, each, size) for each in question.weights]))
        counted = steps.rises[causes] * later

        # E·rₗ, E′·rₖrₗ, and E·rₖrₗ with the rₗ of each period so far: for each profile, or else summed with the weights
        # and with those times z.
        shape, spans = (z.shape[1] if weight is None else n_loads, n_causes), steps.spans
        single, (bends, *pairs) = np.zeros((*shape, size)), np.zeros((1 + len(spans), *shape, n_causes, size))
        each = np.zeros((len(causes), z.shape[1]))
        for own, relative, shares, slope in self._walk(z, steps, with_slope=True):
            loads = None if weight is None else np.vstack([weight[own], weight[own] * z[:, own]])
            place = own if weight is None else slice(None)
            for period, (r, span) in enumerate(zip(relative, spans, strict=True)):
                each[:, own] += r[causes] * (counted[:, span] @ shares[:, span].T)
                single[place, ..., span] += _summed(loads, r, shares[:, span])
                bends[place, ..., span] += _summed(loads, r[:, None] * r, slope[:, span])
                for earlier in range(period + 1):
                    pairs[earlier][place, ..., span] += _summed(loads, r[:, None] * relative[earlier], shares[:, span])

        # A step in Hₗ adds to its own cause, bends every cause's share of that step, and thins all that follows.
        on_rises = bends[:, causes] * counted[:, None]
        on_rises[:, np.arange(len(causes)), causes] += single[:, causes] * later
        direct = np.zeros((len(single) if weight is None else 1, len(causes), n_causes, self.periods.size))
        for index, span, own_pairs in zip(self.periods.index, spans, pairs, strict=True):
            thinned = own_pairs[:, causes] * counted[:, None]
            on_rises[..., span] += (thinned - from_here(thinned))[..., span]
            scaled = (on_rises[..., span] * steps.rises[:, span]).sum(axis=-1)
            direct[..., index] += (
                scaled[..., None] * z.T[:, None, None] if weight is None else np.moveaxis(scaled[1:], 0, -1)
            )
        on_noise = -np.diff(on_rises.reshape(-1, n_causes, size) if weight is None else on_rises[0], append=0.0)
        gradient = np.einsum("slg,lpg->slp", on_noise, self.baseline.drift[..., steps.slots], optimize=True)
        gradient += direct.reshape(gradient.shape)
        return Slopes(steps.slots, np.zeros(size), on_noise, gradient.reshape(len(gradient), -1), each)


def _summed(loads: Array | None, factors: Array, values: Array) -> Array:
    """Σ load·factor·value over the profiles, as one product of matrices; or with no loads, each profile's product."""
    if loads is None:
        return np.moveaxis(factors[..., None] * values, -2, 0)
    both = loads.reshape(len(loads), *[1] * (factors.ndim - 1), -1) * factors
    return (both.reshape(-1, len(values)) @ values).reshape(*both.shape[:-1], values.shape[1])
