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

from ...core import BLOCK, THRESHOLDS, Array, blocks, from_here, running
from ...inference.baseline import Baseline
from ..regression.predictions import FEWEST_FOR_ERRORS, Profiles, Question, Slopes, knots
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


@dataclass(frozen=True)
class AbsoluteRisk:
    coefficients: Array  # (causes, p)
    baseline: Baseline

    @cached_property
    def _level(self) -> Array:
        return running(np.maximum, self.baseline.level, self.baseline.bounds).clip(0)

    def _steps(self, stratum: int, times: Array, most: float) -> _Steps:
        asked = self.baseline.locate(np.full(len(times), stratum), times)[0]
        first = self.baseline.bounds[stratum]
        total = self._level[:, first : self.baseline.bounds[stratum + 1]].sum(axis=0)
        rising = np.flatnonzero(np.diff(total, prepend=0.0) > 0)
        kept = first + rising[knots(len(rising), int(most), total[rising])]
        slots = np.union1d(kept[kept < asked.max()], asked)
        rises = np.diff(self._level[:, slots], prepend=0.0)
        return _Steps(slots, rises, np.searchsorted(slots, asked), len(kept) < len(rising))

    def _walk(
        self, z: Array, steps: _Steps, *, with_slope: bool = False
    ) -> Iterator[tuple[slice, Array, Array, Array]]:
        """For each block of profiles: r, E, and if it is wanted the derivative of E in its own x."""
        level = self._level[:, steps.slots]
        before = level - steps.rises
        for own in blocks(z.shape[1], 4 * BLOCK // len(steps.slots)):
            relative = np.exp((self.coefficients @ z[:, own]).clip(max=1.5 * MODERATE))
            check_range(relative, level)
            alive, minus_x = np.exp(-relative.T @ before), np.minimum(-relative.T @ steps.rises, -1e-300)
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
                out[own] = relative.T[:, :, None] * np.cumsum(shares[:, None] * steps.rises, axis=2)[..., steps.asked]
            return out.clip(max=1)
        steps = self._steps(profiles.stratum, times, max(THRESHOLDS.cells_of_summed_risks / profiles.n_in_all, _FEWEST))
        single, pairs = np.zeros(steps.rises.shape), np.zeros((n_causes, *steps.rises.shape))
        for own, relative, shares, _ in self._walk(z, steps):
            single += (relative * weight[own]) @ shares
            if steps.merged:
                pairs += (relative[:, None] * relative * weight[own]) @ shares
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

        # E·rₗ, E·rₖrₗ and E′·rₖrₗ: for each profile, or else summed with the weights and with those times z.
        shape = (z.shape[1] if weight is None else n_loads, n_causes)
        single, (pairs, bends) = np.zeros((*shape, size)), np.zeros((2, *shape, n_causes, size))
        each = np.empty((len(causes), z.shape[1]))
        for own, relative, shares, slope in self._walk(z, steps, with_slope=True):
            each[:, own], both = relative[causes] * (counted @ shares.T), relative[:, None] * relative
            if weight is None:
                single[own] = relative.T[..., None] * shares[:, None]
                pairs[own], bends[own] = (both.T[..., None] * x[:, None, None] for x in (shares, slope))
                continue
            loads = np.vstack([weight[own], weight[own] * z[:, own]])[:, None]
            single += _summed(loads * relative, shares)
            both = loads[:, None] * both
            pairs += _summed(both, shares)
            bends += _summed(both, slope)

        # A step in Hₗ adds to its own cause, bends every cause's share of that step, and thins all that follows.
        thinned = pairs[:, causes] * counted[:, None]
        on_rises = bends[:, causes] * counted[:, None] + thinned - from_here(thinned)
        on_rises[:, np.arange(len(causes)), causes] += single[:, causes] * later
        scaled = (on_rises * steps.rises).sum(axis=-1)
        if weight is None:
            direct, on_rises = scaled[..., None] * z.T[:, None, None], on_rises.reshape(-1, n_causes, size)
        else:
            direct, on_rises = np.moveaxis(scaled[1:], 0, -1), on_rises[0]
        on_noise = -np.diff(on_rises, append=0.0)
        gradient = np.einsum("slg,lpg->slp", on_noise, self.baseline.drift[..., steps.slots], optimize=True)
        gradient += direct.reshape(gradient.shape)
        return Slopes(steps.slots, np.zeros(size), on_noise, gradient.reshape(len(gradient), -1), each)


def _summed(loads: Array, values: Array) -> Array:
    """Σ load·value over the profiles, as one product of matrices."""
    return (loads.reshape(-1, len(values)) @ values).reshape(*loads.shape[:-1], -1)
