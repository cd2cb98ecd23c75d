"""The one object behind every set of curves: their values, areas, contrasts and bands.

Survival and incidence differ only in their `Steps`. What the fit did not work out is asked of the engine, which
honours the fit's `cov_type`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any, Protocol

import numpy as np

from ..core import Array, segments
from ..errors import warn
from ..missingness.probabilities import uninformed
from .analysis import Analysis, Record
from .bands import band_grid, band_slots, multiplier_critical
from .cov_types import Route
from .engine import estimate_later
from .intervals import student
from .paths import Sum, Sums
from .sandwich import clusters_by_segment
from .steps import Steps

_ROW_GRID = 40  # the times of a band at which the rows are asked for a covariance; each costs a pass over them


class CurveEstimator(Protocol):
    def paths(self, analysis: Analysis) -> Any:
        """What values and areas are read from: usually `Path`s, starting with a group's curves in their order."""

    def curves(self, analysis: Analysis) -> "Curves": ...


@dataclass(frozen=True)
class Curves:
    """Curves in the order of their groups, which were fitted apart. Profiles are all of one group."""

    estimator: CurveEstimator
    table: Steps
    per_group: int
    dependent: bool  # two curves that are compared share subjects or clusters

    @classmethod
    def of_groups(cls, estimator: CurveEstimator, steps: Steps, analysis: Analysis) -> "Curves":
        """A group with no known outcome gets no curve, and a group of one cluster gets no standard errors."""
        sample, dependent = analysis.sample, False
        per_group, alone = steps.n_curves // sample.n_segments, np.zeros(sample.n_segments, dtype=bool)
        if sample.unit is not None and analysis.cov.route() is not Route.PLUGIN:
            n_clusters, dependent = clusters_by_segment(sample)
            alone = n_clusters < 2
        steps.blank(uninformed(sample).repeat(per_group), alone.repeat(per_group))
        steps.end_at(analysis.ends().repeat(per_group))
        return cls(estimator, steps, per_group, dependent)

    @property
    def steps(self) -> Steps:
        """Every curve at every time of its own."""
        return self.table

    @property
    def outline(self) -> Array:
        """For each curve, the index of the one in `table` that has the same times and counts."""
        return np.arange(self.table.n_curves)

    @property
    def is_smooth(self) -> bool:
        """Whether they exist at any time, and not only as steps."""
        return False

    def hazard_at(self, times: Array) -> Array:
        """−log S alone, for each smooth survival curve at its own row of `times`."""
        raise NotImplementedError

    def parts(self) -> Iterator[Steps]:
        """The `steps`, as many curves at once as memory allows."""
        yield self.steps

    def at(self, curve: Array, times: Array, critical: float, interval: str) -> tuple[Array, ...]:
        return self.steps.at(curve, times, critical, interval)

    def measure(self, ends: Array, area: bool, record: Record) -> tuple[Array, Array]:
        """Each curve's value at its end, or its area up to there; and the variance of that."""
        value, variance = self.steps.measure(ends, area)
        if area and self.steps.start:
            value = value - record.description.landmark
        if area and self.steps.area is None and record.cov.route() is not Route.PLUGIN:
            curves = np.flatnonzero(~np.isnan(variance)).tolist()
            targets = [[self._sum(curve, ends[curve], area)] for curve in curves]
            variance[curves] = [each.item() for each in self._covariances(targets, record)]
        return value, variance

    def contrast(self, pairs: Array, ends: Array, area: bool, log: bool, record: Record) -> tuple[Array, Array]:
        """The first curve of each pair less the second, or the logarithm of their ratio; and the variance of that."""
        value, variance = (each[pairs] for each in self.measure(ends, area, record))
        shared = np.zeros(pairs.shape[1])
        if self.dependent:
            usable = np.flatnonzero((variance > 0).all(axis=0))
            targets = [[self._sum(curve, ends[curve], area) for curve in pair] for pair in pairs.T[usable]]
            for index, each in zip(usable, self._covariances(targets, record, correlation_only=True), strict=True):
                if (scale := np.sqrt(np.diag(each).clip(0)).prod()) > 0:
                    shared[index] = each[0, 1] / scale * np.sqrt(variance[:, index]).prod()
        return contrasted(value, variance, shared, log)

    def bands(
        self, start: float | None, stop: float | None, alpha: float, interval: str, record: Record
    ) -> list[tuple[Array, ...]]:
        """The slots, the lower confidence limits and the upper confidence limits of each curve's band."""
        steps, slots = self.steps, slots_of_bands(self.steps, start, stop)
        criticals = self.band_criticals(slots, alpha, record).tolist()
        return [(own, *steps.limits(own, each, interval)) for own, each in zip(slots, criticals, strict=True)]

    def band_criticals(self, slots: list[Array], alpha: float, record: Record) -> Array:
        steps, seed = self.steps, record.recipe.seed
        curves, criticals = [index for index, own in enumerate(slots) if len(own)], np.ones(len(slots))
        criticals[curves] = [self._band_critical(curve, slots[curve], alpha, seed) for curve in curves]
        if _asks_rows(record):  # which can only widen a band: few clusters overstate how a curve moves as a whole
            grids = ((curve, slots[curve][band_grid(steps.variance[slots[curve]], _ROW_GRID)]) for curve in curves)
            targets = [[self._sum(curve, time, False) for time in steps.time[grid]] for curve, grid in grids]
            for curve, each in zip(curves, self._covariances(targets, record, correlation_only=True), strict=True):
                criticals[curve] = max(criticals[curve], multiplier_critical(each, len(slots[curve]), alpha, seed))
        if (df := record.df(np.arange(len(slots)) // self.per_group)) is not None:
            criticals = np.array([student(each, own) for each, own in zip(criticals, df, strict=True)])
        return criticals

    def _band_critical(self, curve: int, slots: Array, alpha: float, seed: int) -> float:
        return self.steps.band_critical(slots, alpha, seed)

    def _sum(self, curve: int, end: float, area: bool) -> Sum:
        group, path = divmod(int(curve), self.per_group)
        return Sum(path, group, *(self._quadrature(curve, end) if area else (np.array([end]), np.ones(1))))

    def _quadrature(self, curve: int, end: float) -> tuple[Array, Array]:
        """The times and weights that give the area under a curve, except its first piece, which has no variance."""
        time = self.steps.time[self.steps.bounds[curve] : self.steps.bounds[curve + 1]]
        return time[time < end], np.diff(np.append(time[time < end], end))

    def _covariances(self, targets: list[list[Sum]], record: Record, *, correlation_only: bool = False) -> list[Array]:
        """The covariance of the sums within each target. Only the groups that it involves are fitted again."""
        covariances = []
        for groups, own in groupby(targets, lambda sums: sorted({each.segment for each in sums})):
            local = [[replace(each, segment=groups.index(each.segment)) for each in sums] for sums in own]
            asked = [partial(Sums, sums, correlation_only) for sums in local]
            estimates = estimate_later(self.estimator.paths, record.rows().of_groups(groups), asked)
            covariances += [each.covariance for each in estimates]
        return covariances


def slots_of_bands(steps: Steps, start: float | None, stop: float | None) -> list[Array]:
    mass, varies = steps.event_mass, (steps.value_variance(None) > 0)
    return [o.start + band_slots(steps.time[o], mass[o], varies[o], start, stop) for o in segments(steps.bounds)]


def contrasted(value: Array, variance: Array, shared: Array | float, log: bool) -> tuple[Array, Array]:
    """The difference or log ratio of each pair, and its variance. The inputs have the shape (2, pairs)."""
    if log:
        value = np.where(value > 0, value, np.nan)
        value, variance, shared = np.log(value), variance / value / value, shared / value[0] / value[1]
    return value[0] - value[1], (variance[0] + variance[1] - 2 * shared).clip(0)


def _asks_rows(record: Record) -> bool:
    """Whether a band takes its correlation over time from the rows, as robust and resampled variances do."""
    cov = record.cov
    if cov.route() is Route.PLUGIN:
        return False
    unsaved = cov.resamples and any(each.classifier is None for each in record.recipe.learners)
    if record.analysis is None or unsaved:
        warn(
            f"The result no longer holds its {'classifier' if unsaved else 'rows'}. The band has the fit's own "
            "standard errors, but takes their correlation over time from the formula alone. Fit again to mend that."
        )
    return record.analysis is not None and not unsaved
