"""What `remove_data()` leaves of a fit: nothing that describes fewer than ten subjects."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from ..core import (
    FEWEST_SUBJECTS,
    Array,
    Counts,
    Events,
    Grid,
    RiskSets,
    from_here,
    last_point,
    points_of,
    segment_index,
    segments,
    thinned,
    weighted,
    whole,
)
from ..errors import plural
from ..estimators.aalen.effects import Effects
from ..estimators.incidence import AtRisk
from ..estimators.parametric.curves import SmoothCurves
from ..estimators.regression.averages import AveragedCurves
from ..estimators.regression.curves import PredictedCurves
from ..estimators.regression.model import Hazard
from ..inference.analysis import Analysis, Record
from ..inference.curves import Curves
from ..inference.steps import RiskSteps, Steps, SurvivalSteps
from ..inputs.tables.conversion import gather_or_null
from ..missingness.completion.methods import known_events
from .coarsening import ToGrid, coarse_effects, coarse_hazard, coarse_steps, moved_counts

_REMARK = (
    "The rows were removed. Curves and baselines are kept on a grid of round times, with at least ten events between "
    "points, and are interpolated in between, least exactly in the tail. They end while ten subjects are at risk. A "
    "group or stratum of fewer than ten subjects is null, and so is a curve of one to nine events."
)


@dataclass
class Removal:
    """The removal of one model's rows. All the fits of a pooled model get the first one's grids."""

    analysis: Analysis | None  # None if an earlier release has removed the rows, and left the exact times
    is_pooled: bool
    named_strata: Array | None = None
    _grids: dict[tuple[str, int], tuple[Grid, Array]] = field(default_factory=dict)

    def _move(
        self, kind: str, time: Array, bounds: Array, totals: Sequence[Array], chosen: Callable[[], Iterable[Array]]
    ) -> ToGrid:
        if (key := (kind, len(bounds))) not in self._grids:
            points = list(chosen())
            self._grids[key] = Grid.of(points, time, bounds, np.array(totals)), np.concatenate(points)
        return ToGrid(*self._grids[key], time, bounds, _blurred if self.is_pooled else np.asarray)

    def _failures(self, some: Sequence[int]) -> list[Events]:
        """The known failures of each cause in some segments, if the fit has several causes and its rows."""
        if self.analysis is None or not (sample := self.analysis.sample).n_causes:
            return []
        rows = np.concatenate([np.arange(*sample.bounds[each : each + 2]) for each in some])
        own = sample.take(rows[np.argsort(sample.time[rows], kind="stable")])
        return _by_time(own.time, known_events(own) * own.frequency)

    def _points(self, time: Array, counts: Counts, some: Sequence[int], end: float, k: int = 0) -> list[Array]:
        """The grid for all the failures in some segments, and then the grid for each of `k` causes."""
        causes = self._failures(some)
        events: Events = time, 1.0 * counts.events
        if causes:
            events = causes[0][0], np.sum([each for _, each in causes], axis=0)
        points = points_of(events, last_point(time, counts.at_risk, counts.n_leaving, end))
        return [points, *(thinned(points, each) for each in (causes or [events] * k)[:k])]

    def _of_segments(self, own: AtRisk, ends: Array, k: int = 0) -> list[list[Array]]:
        parts = (np.arange(each.start, each.stop) for each in segments(own.bounds))
        return [self._points(own.time[x], own.counts.take(i, x), [i], ends[i], k) for i, x in enumerate(parts)]

    def hazard(self, hazard: Hazard, end: float) -> Hazard:
        if hazard.coarse is not None:
            return hazard
        baseline, k = hazard.baseline, len(hazard.baseline.level) * (hazard.baseline.level.ndim - 1)
        ends = np.minimum(np.full(len(baseline.bounds) - 1, end), np.inf if hazard.ends is None else hazard.ends)
        own = AtRisk(baseline.time, baseline.bounds, hazard.counts)
        total = np.atleast_2d(baseline.level).sum(axis=0)
        variance = total if hazard.noise is None else hazard.noise.total()
        move = self._move(
            "hazard", own.time, own.bounds, (total, variance), lambda: (x[0] for x in self._of_segments(own, ends))
        )
        self.named_strata = np.maximum.reduceat(hazard.counts.at_risk, own.bounds[:-1]) >= FEWEST_SUBJECTS
        kept = np.ones((k * (self.analysis is not None), len(move.time)), dtype=bool)
        for stratum, slots in enumerate(segments(move.bounds)) if len(kept) else ():
            for cause, events in enumerate(self._failures([stratum])):
                kept[cause, slots][1:-1] = np.isin(move.points[slots], thinned(move.points[slots], events))[1:-1]
        return coarse_hazard(hazard, move, list(kept))

    def steps(self, steps: Steps, of_causes: Callable[[], Iterable[Array]] | None = None) -> Steps:
        """Curves on their grids. Incidences hold no counts, and so need the grids of their causes."""

        def chosen() -> Iterable[Array]:
            if isinstance(steps, SurvivalSteps):
                return (
                    each[0] for each in self._of_segments(AtRisk(steps.time, steps.bounds, steps.counts), _ends(steps))
                )
            assert isinstance(steps, RiskSteps)
            return (
                _by_events(steps.time[x], steps.events[x], end)
                for x, end in zip(segments(steps.bounds), _ends(steps), strict=True)
            )

        totals = steps.value - steps.start, steps.variance
        return coarse_steps(steps, self._move("steps", steps.time, steps.bounds, totals, of_causes or chosen))

    def at_risk(self, own: AtRisk, curves: Curves | Array) -> AtRisk:
        """The counts on a grid that ends with some curves, or at some times."""
        ends = _ends(curves.table)[:: curves.per_group] if isinstance(curves, Curves) else curves
        move = self._move(
            "at risk", own.time, own.bounds, [0 * own.time] * 2, lambda: (x[0] for x in self._of_segments(own, ends))
        )
        return AtRisk(move.time, move.bounds, moved_counts(own.counts, move))

    def curves(self, curves: Curves, at_risk: AtRisk | None = None) -> Curves:
        if isinstance(curves, PredictedCurves):
            fitted = replace(curves.fitted, hazard=self.hazard(curves.fitted.hazard, curves.fitted.model.end))
            return curves.of_profiles(fitted, curves.profiles, curves.strata, curves.population.monotone)
        if isinstance(curves, SmoothCurves):
            return self._smooth(curves)
        if isinstance(curves, AveragedCurves):
            return self._averaged(curves)
        if at_risk is None:
            return replace(curves, table=self.steps(curves.table))
        k, ends = curves.per_group, _ends(curves.table)[:: curves.per_group]
        steps = self.steps(curves.table, lambda: (x for each in self._of_segments(at_risk, ends, k) for x in each[1:]))
        return replace(curves, table=steps)

    def _averaged(self, curves: AveragedCurves) -> AveragedCurves:
        """Mean predictions without their population. Profiles are not data, and stay."""
        hazard, population, k = curves.fitted.hazard, curves.estimator.population, curves.per_group
        time, bounds = hazard.baseline.time, hazard.baseline.bounds

        def chosen() -> Iterable[Array]:
            for group, end in enumerate(curves.ends[::k]):
                strata = np.unique(segment_index(bounds) if population is None else population.strata[group])
                pooled = hazard.counts.pooled(time, bounds, np.flatnonzero(np.isin(segment_index(bounds), strata)))
                yield from self._points(*pooled, strata.tolist(), end, k)[1:]

        profiles = population if population is not None and population.size == 1 else None
        kept = None if profiles is not None and hazard.noise is not None else self.steps(curves.steps, chosen)
        return curves.of(replace(curves.fitted, hazard=self.hazard(hazard, curves.fitted.model.end)), profiles, kept)

    def _smooth(self, curves: SmoothCurves) -> SmoothCurves:
        """Profiles keep their exact curves. Means lose their population, and move to the grid."""
        at_risk = curves.at_risk if curves.analysis is None else self.at_risk(curves.at_risk, np.array([np.inf]))
        if curves.population.size == 1:
            return curves.of(curves.estimator, curves.estimate, at_risk, None)
        kept = self.steps(curves.steps)
        return curves.of(replace(curves.estimator, population=None), curves.estimate, at_risk, kept)

    def effects(self, effects: Effects) -> Effects:
        points = _by_events(effects.time, effects.mass, effects.end)
        if self.analysis is not None:
            risk = RiskSets.of(self.analysis.sample)
            counts = Counts.of(self.analysis.sample, risk)
            # With fewer than ten at risk for each term, single events move the effects too far to interpolate.
            end = risk.time[counts.at_risk >= FEWEST_SUBJECTS * len(effects.value)].max(initial=0)
            [points] = self._points(risk.time, counts, [0], min(end, effects.end))
        totals, bounds = (np.cumsum(effects.mass), effects.variance[0]), whole(len(effects.time))
        return coarse_effects(effects, self._move("effects", effects.time, bounds, totals, lambda: [points]))

    @staticmethod
    def large_groups(record: Record) -> Array:
        return record.sizes >= FEWEST_SUBJECTS

    def in_large_groups(self, record: Record, *arrays: Array) -> list[Array]:
        """Arrays whose first axis is of groups, with NaN for the small ones."""
        return [np.where(self.large_groups(record), each.T, np.nan).T for each in arrays]

    def record(self, record: Record, named: Collection[str]) -> Record:
        """The record without rows, rare levels, warnings or findings. The `named` columns keep their common levels."""
        if record.is_coarse:
            return record
        description, large, levels = record.description, self.large_groups(record), {}
        for name in (name for name in named if name in description.levels):
            levels[name] = only(description.levels[name], self._are_common(record, name))
        strata, named_strata = description.strata, self.named_strata
        if named_strata is None or len(named_strata) != strata.height:
            named_strata = np.zeros(strata.height, dtype=bool)
        description = replace(
            description,
            groups=pl.DataFrame([only(each, large) for each in description.groups]),
            strata=pl.DataFrame([only(each, named_strata) for each in strata]),
            levels=levels,
            readings=_common_readings(description.readings),
            sampling_means=None,
        )
        remarks = [each for each in record.remarks if not each.startswith(("Warning: ", "Merged in "))]
        if count := sum(each.startswith("Warning: ") for each in record.remarks):
            remarks.append(f"The fit gave {plural(count, 'warning')}, whose text went with the rows.")
        return replace(
            record,
            description=description,
            notes=replace(record.notes, fits=replace(record.notes.fits, findings={})),
            by_group=np.where(large[:, None] | (not description.groups.width), record.by_group, np.nan),
            sizes=np.where(large | (not description.groups.width), record.sizes, np.nan),
            remarks=(*remarks, _REMARK),
            analysis=None,
            places=None,
            recorded=None,
            is_coarse=True,
        )

    def _are_common(self, record: Record, name: str) -> Array:
        size = len(record.description.levels[name])
        if record.analysis is None:
            return np.ones(size, dtype=bool)
        sample = record.as_recorded().sample
        codes = next(each.values for each in sample.variables if each.name == name)
        return np.bincount(codes, weighted(sample.frequency, sample.first_rows()), size) >= FEWEST_SUBJECTS


def only(labels: pl.Series, kept: Array) -> pl.Series:
    """The labels that are `kept`. The others become null, and leave an Enum's type too."""
    labels = gather_or_null(labels, np.where(kept, np.arange(len(kept)), -1))
    if not isinstance(labels.dtype, pl.Enum):
        return labels
    return labels.cast(pl.String).cast(pl.Enum(labels.drop_nulls().unique().sort().cast(pl.String)))


def _common_readings(readings: Sequence[tuple[str, str, float]]) -> tuple[tuple[str, str, float], ...]:
    """How the labels were read, with the rare labels of one meaning counted together."""
    counts: dict[tuple[str, str], float] = {}
    for label, meaning, count in readings:
        is_rare = count < FEWEST_SUBJECTS and sum(each == meaning for _, each, _ in readings) > 1
        key = "(rare labels)" if is_rare else label, meaning
        counts[key] = counts.get(key, 0) + count
    return tuple((*key, count) for key, count in counts.items())


def _by_time(time: Array, counts: Array) -> list[Events]:
    distinct, place = np.unique(time, return_inverse=True)
    return [(distinct, np.bincount(place, each)) for each in counts]


def _by_events(time: Array, events: Array, end: float) -> Array:
    """A grid from the events alone. Those who fail later are then all who are known to be at risk."""
    return points_of((time, events), last_point(time, from_here(events), events, end))


def _ends(steps: Steps) -> Array:
    """The last time at which each curve is estimated."""
    return np.maximum.reduceat(np.where(np.isnan(steps.value), 0, steps.time), steps.bounds[:-1])


def _blurred(values: Array) -> Array:
    """Round to about four digits. Imputations differ in few rows, which exact differences between them would reveal."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2**12) / 2**12, exponent)
