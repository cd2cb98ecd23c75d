"""Effects that differ between periods of time.

The model is fitted to rows that are cut into a piece for each period, but only after they are completed. So ρ, m, the
sandwich, resamples and imputations all see whole rows, and a row's influence is the sum of its pieces'.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..core import CELLS_AT_ONCE, CENSORED, Array, Completed, blocks, bounds_from, segment_index, taken
from ..inference.analysis import Analysis
from ..inference.baseline import Baseline, BaselineFit, NoiseReader
from ..inference.engine import Estimate, Fit, Target
from ..inference.sandwich import Sandwich
from ..inputs.description import Description
from ..missingness.completion.several_causes import Cost
from .cox.absolute_risk import AbsoluteRisk
from .regression.model import BaselineRegression, Hazard, HazardModel
from .regression.predictions import Periods, Predictions, Profiles, Question, Slopes


@dataclass(frozen=True, kw_only=True)
class CutAnalysis(Analysis):
    """The pieces, as far as a fit and its plug-in standard errors need them."""

    whole: Analysis
    source: Array  # the row of each piece
    is_last: Array

    @classmethod
    def of(cls, whole: Analysis, periods: Periods, names: Sequence[str]) -> "CutAnalysis":
        sample, edges = whole.sample, np.r_[-1.0, periods.cuts, np.inf]
        entry = np.full(len(sample), -1.0) if sample.entry is None else sample.entry
        period, source = np.nonzero((sample.time > edges[:-1, None]) & (entry < edges[1:, None]))
        order = np.argsort(segment := segment_index(sample.bounds)[source], kind="stable")
        period, source = period[order], source[order]
        pieces = replace(sample, variables=(), event_design=None, observed_design=None)
        pieces = pieces.take(source, bounds_from(np.bincount(segment, minlength=sample.n_segments)))
        design, is_last = np.zeros((periods.size, len(source))), pieces.time <= edges[period + 1]
        design[periods.index[period].T, np.arange(len(source))] = pieces.z
        pieces = replace(
            pieces,
            time=np.minimum(pieces.time, edges[period + 1]),
            entry=np.maximum(entry[source], edges[period]),
            state=np.where(is_last, pieces.state, np.int8(CENSORED)),
            continues=~is_last if pieces.continues is None else ~is_last | pieces.continues,
            design=design,
            design_names=tuple(names),
        )
        return cls(
            pieces, whole.recipe, whole.cov, whole.fitted, whole.notes, whole=whole, source=source, is_last=is_last
        )

    def _at_ends(self, values: Array) -> Array:
        return values[..., self.source] * self.is_last

    def cut(self, rows: Completed) -> Completed:
        events, stable, counts = map(self._at_ends, (rows.events, rows.stable_events, rows.event_counts))
        extra, risk = None if rows.extra is None else self._at_ends(rows.extra), taken(rows.risk, self.source)
        return Completed(self.sample, events, risk, extra, stable, counts, taken(rows.counted, self.source))

    def joined(self, values: Array) -> Array:
        return np.array([np.bincount(self.source, each) for each in values])

    @cached_property
    def completed(self) -> Completed:
        return self.cut(self.whole.completed)

    def cost(self) -> Cost:
        return self.whole.cost().of_rows(self.source, self.is_last)


class CutFit(BaselineFit):
    """A fit to the pieces, or a target of one, as a fit to the whole rows."""

    def __init__(self, pieces: CutAnalysis, fit: Fit) -> None:
        self.pieces, self.fit, self.value = pieces, fit, fit.value

    @property
    def _with_baseline(self) -> BaselineFit:
        assert isinstance(self.fit, BaselineFit)
        return self.fit

    def read(self, target: Target) -> "CutFit":
        return CutFit(self.pieces, target(self.fit))

    def influence(self, rows: Completed) -> Array:
        return self.pieces.joined(self.fit.influence(self.pieces.cut(rows)))

    def plugin(self) -> Array:
        return self.fit.plugin()

    def sandwich(self, analysis: Analysis) -> Sandwich:
        return self.fit.sandwich(analysis)

    def unseen(self, covariance: Array) -> Array | None:
        return self.fit.unseen(covariance)

    def baseline(self) -> Baseline:
        return self._with_baseline.baseline()

    def noise_reader(self, rows: Completed) -> NoiseReader:
        read = self._with_baseline.noise_reader(self.pieces.cut(rows))
        return lambda *places: self.pieces.joined(read(*places))


@dataclass(frozen=True)
class ByPeriod(BaselineRegression):
    """Another regression, in which some columns have a coefficient for each period."""

    inner: BaselineRegression
    cuts: tuple[tuple[float, ...], ...]  # of each column of the design
    start: float  # of the first period

    kind = "periods"

    @property
    def title(self) -> str:  # type: ignore[override]
        return self.inner.title

    @property
    def ratio(self) -> str | None:  # type: ignore[override]
        return self.inner.ratio

    @property
    def end(self) -> float:
        return self.inner.end

    @property
    def n_incidences(self) -> int:
        return self.inner.n_incidences

    def remarks(self, description: Description) -> list[str]:
        return self.inner.remarks(description)

    def spans(self, column: int) -> list[tuple[float, float]]:
        return list(pairwise([self.start, *self.cuts[column], np.inf])) if self.cuts[column] else []

    @property
    def columns(self) -> Array:
        return np.repeat(np.arange(len(self.cuts)), [len(each) + 1 for each in self.cuts])

    def parameter_names(self, terms: Sequence[str]) -> tuple[str, ...]:
        each = ([f"{name}:{span_text(*x)}" for x in self.spans(column)] or [name] for column, name in enumerate(terms))
        return tuple(name for own in each for name in own)

    @cached_property
    def periods(self) -> Periods:
        cuts, first = np.unique(np.concatenate(self.cuts)), np.searchsorted(self.columns, np.arange(len(self.cuts)))
        return Periods(cuts, first + np.transpose([np.searchsorted(own, np.append(cuts, np.inf)) for own in self.cuts]))

    def _pieces(self, analysis: Analysis) -> CutAnalysis:
        return CutAnalysis.of(analysis, self.periods, self.parameter_names(analysis.sample.design_names))

    def fit(self, analysis: Analysis, start: Array | None = None, *, knots: bool = False) -> CutFit:
        return CutFit(pieces := self._pieces(analysis), self.inner.fit(pieces, start, knots=knots))

    def hazard(self, analysis: Analysis, coefficients: Estimate) -> Hazard:
        """A prediction joins the baseline at several times. Without the rows, only the plug-in has their covariance."""
        if coefficients.plug_in:
            return self.inner.hazard(self._pieces(analysis), coefficients)
        fit = self.inner.fit(pieces := self._pieces(analysis), coefficients.value, knots=True)
        return Hazard.of(pieces, fit, fit.baseline(), None)

    def predictions(self, coefficients: Array, baseline: Baseline) -> Predictions:
        if isinstance(self.inner, HazardModel):
            return HazardByPeriod(self.inner, coefficients, baseline, self.periods)
        return AbsoluteRisk(coefficients.reshape(self.n_incidences, -1), baseline, self.periods)


def span_text(start: float, stop: float) -> str:
    return f"({start:.12g}, {stop:.12g}{')' if stop == np.inf else ']'}"


@dataclass(frozen=True)
class HazardByPeriod:
    """H is the sum of what accrues in each period. Profiles that are kept apart give H, and summed ones exp(−H)."""

    model: HazardModel
    coefficients: Array
    baseline: Baseline
    periods: Periods

    def _places(self, stratum: int, times: Array) -> tuple[Array, Array, list[tuple[Array, int | None]]]:
        """The slots and gaps of the times and cuts; and for each period, the place of each time in it, and its own."""
        places = np.union1d(times, cuts := self.periods.cuts[self.periods.cuts < times.max()])
        edges, own = np.searchsorted(places, cuts).tolist(), np.searchsorted(places, times)
        spans = [(own.clip(start or 0, stop), start) for start, stop in pairwise([None, *edges, len(places)])]
        return *self.baseline.locate(np.full(len(places), stratum), places), spans

    def _hazard(self, profiles: Profiles, own: slice, times: Array) -> Array:
        slots, gaps, spans = self._places(profiles.stratum, times)
        so_far = highest = np.zeros(1)
        for index, (reached, start) in zip(self.periods.index, spans, strict=False):
            linear = self.coefficients[index] @ profiles.z[:, own]
            raw = self.model.cumulative(self.baseline, linear, slots, gaps, None)
            before = so_far - (0 if start is None else raw[:, [start]])
            so_far = before + raw[:, reached]
            if profiles.monotone:
                first = self.baseline.bounds[profiles.stratum] if start is None else slots[start]
                peak = before + self.model.cumulative(self.baseline, linear, slots[reached], gaps[reached], first)
                highest = np.maximum(highest, peak if start is None else np.where(reached > start, peak, 0.0))
        return highest if profiles.monotone else so_far

    def _blocks(self, profiles: Profiles, times: Array) -> list[slice]:
        return list(blocks(profiles.z.shape[1], CELLS_AT_ONCE // len(times)))

    def values(self, profiles: Profiles, times: Array) -> Array:
        if (weight := profiles.weight) is None:
            return self._hazard(profiles, slice(None), times)[:, None]
        parts = (
            weight[x] @ np.exp(-self._hazard(profiles, x, times).clip(-700)) for x in self._blocks(profiles, times)
        )
        return sum(parts, np.zeros((1, 1, len(times))))

    def slopes(self, profiles: Profiles, question: Question) -> Slopes:
        (slots, gaps, spans), weights = self._places(profiles.stratum, question.times), question.weights
        moments, each = self._moments(profiles, question, len(spans))
        _, drift, reach = self.baseline.pieces(slots, gaps)
        on_noise: Array = np.zeros((len(slots), len(weights), moments.shape[1]))
        direct = np.zeros((moments.shape[1], len(weights), self.periods.size))
        for index, (reached, start), own in zip(self.periods.index, spans, moments, strict=False):
            loads = weights * own[:, :1]
            np.add.at(on_noise, reached, loads.T)
            if start is not None:
                on_noise[start] -= loads.T.sum(axis=0)
            direct[..., index] += weights @ (own[:, 1:] * (reach[reached] - (0 if start is None else reach[start]))).mT
        on_noise = on_noise.T.reshape(-1, len(slots))
        return Slopes(slots, gaps, on_noise[:, None], on_noise @ drift.T + direct.reshape(len(on_noise), -1), each)

    def _moments(self, profiles: Profiles, question: Question, n_periods: int) -> tuple[Array, Array]:
        """The slope in each period's baseline, and that times z: (periods, profiles or their sum, 1 + p, times)."""
        z, times = np.vstack([np.ones(profiles.z.shape[1]), profiles.z]), question.times
        relative = [self.model.relative(self.coefficients[x] @ profiles.z) for x in self.periods.index[:n_periods]]
        loads, each = np.minimum(relative, 1e100)[:, None] * z, np.empty((len(question.weights), z.shape[1]))
        if profiles.weight is None:
            return loads.mT[..., None] * np.ones(len(times)), each
        moments = np.zeros((n_periods, len(z), len(times)))
        for own in self._blocks(profiles, times):
            survival = np.exp(-self._hazard(profiles, own, times).clip(-700))
            moments -= loads[..., own] * profiles.weight[own] @ survival
            each[:, own] = question.weights @ survival.T
        return moments[:, None], each
