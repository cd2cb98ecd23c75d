"""The contract of an estimator of whole curves, and the variances that they then get under any `cov_type`.

It hands over a `Path` for each curve. `pointwise` gives the variance at every time in O(n). Covariances between times
or curves exist only for a few `Sum`s at once, which are a target of the engine.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..core import (
    CELLS_AT_ONCE,
    THRESHOLDS,
    Array,
    Completed,
    Influence,
    bilinear,
    blocks,
    previous,
    search,
    segments,
    whole,
)
from ..missingness.probabilities import uninformed
from .analysis import Analysis
from .cov_types import Route
from .engine import Estimator, Fit
from .resampling import Pair, resample
from .sandwich import OfCurve, Products, Sandwich

_MOST_KNOTS = 80  # at which the variance of a weighted curve is exact


@dataclass(frozen=True)
class Sum:
    """Σ weight·curve(time), in one segment of one path: a value or an area."""

    path: int
    segment: int
    times: Array
    weights: Array


@dataclass(frozen=True)
class Path:
    """A step curve, with a segment for each group that is fitted apart. It is NaN if it does not exist."""

    time: Array
    bounds: Array
    value: Array
    start: float = 0.0  # before the first time
    influence: OfCurve | None = None
    cause: int = 0
    with_area: bool = False  # whether `pointwise` is to give the standard errors of the area under it too

    def sandwich(self, analysis: Analysis) -> Sandwich:
        return Sandwich.of(analysis.linearised, self.cause)

    def products(self, analysis: Analysis, of_curve: OfCurve) -> Products:
        return self.sandwich(analysis).products(of_curve)

    def at(self, segment: int, times: Array) -> Array:
        own = slice(self.bounds[segment], self.bounds[segment + 1])
        return np.append(self.start, self.value[own])[np.searchsorted(self.time[own], times, side="right")]

    def by_slot(self, part: Sum) -> Array:
        """The weight that a sum puts on each slot."""
        slots = search(self.time, self.bounds, np.full(len(part.times), part.segment), part.times) - 1
        return np.bincount(slots.clip(0), part.weights * (slots >= self.bounds[part.segment]), len(self.time))

    def influence_on(self, part: Sum, rows: Completed) -> Array:
        assert self.influence is not None
        influence = self.influence(rows)
        return influence.of_rows(influence.basis * self.by_slot(part))


@dataclass(frozen=True)
class Pointwise:
    """The variance of a curve at each slot; and perhaps that of its area so far, and the covariance of the two."""

    variance: Array
    area_variance: Array | None = None
    area_covariance: Array | None = None

    def of_area(self, slots: Array, gaps: Array) -> Array:
        """The variance of the area up to a little past some slots."""
        assert self.area_variance is not None and self.area_covariance is not None
        return self.area_variance[slots] + gaps * (2 * self.area_covariance[slots] + gaps * self.variance[slots])


def pointwise(estimator: Estimator, analysis: Analysis, made: Callable[[], Sequence[Path]]) -> list[Pointwise] | None:
    """The variances of the paths that an estimator `made`. None means that its plug-in formula applies."""
    match analysis.cov.route():
        case Route.INFLUENCE if analysis.censoring_weights is not None:
            groups = (analysis.of_groups([each]) for each in range(analysis.sample.n_segments))
            variances = ([_at_knots(path, each) for path in estimator(each)] for each in groups)
            return [Pointwise(np.concatenate(each)) for each in zip(*variances, strict=True)]
        case Route.INFLUENCE:
            return [by_influence(path, analysis) for path in made()]
        case Route.RESAMPLES:
            return resampled_paths(estimator, analysis, made())
    return None


def by_influence(path: Path, analysis: Analysis) -> Pointwise:
    bases: list[Array] = []

    def of_curve(rows: Completed) -> Influence:
        assert path.influence is not None
        influence, *area = path.influence(rows).with_area() if path.with_area else (path.influence(rows),)
        bases[:] = influence.basis, *area
        return influence

    products = path.products(analysis, of_curve)
    of_area = (products.variance(bases[1]), products.covariance(bases[1], bases[0])) if path.with_area else ()
    return Pointwise(products.variance(bases[0]), *of_area)


def _at_knots(path: Path, analysis: Analysis) -> Array:
    """The variances of one curve that is weighted for censoring. The weights tie each time to all the others.

    So each time costs a pass over the rows. Between some times, the variance follows that with the weights held fixed.
    """
    assert path.influence is not None
    sample, sandwich, fixed = analysis.sample, path.sandwich(analysis), path.influence(analysis.completed)
    shape = bilinear(fixed.products(None, 1 / sample.frequency), fixed.basis, fixed.basis).clip(0)
    moves = np.flatnonzero((path.value != previous(path.value, path.bounds, path.start)) & (shape > 0))
    if not len(moves):
        return shape
    count = int(np.clip(THRESHOLDS.cells_of_weighted_variances / sample.frequency.sum(), 48, _MOST_KNOTS))
    crowded = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    knots = moves if len(moves) <= count else moves[np.unique(np.round(crowded * (len(moves) - 1)).astype(np.intp))]

    def of_rows(slots: Array, rows: Completed) -> Array:
        assert path.influence is not None
        return path.influence(rows).at(slots)

    parts = blocks(len(knots), max(CELLS_AT_ONCE // len(sample), 1))
    exact = np.concatenate([sandwich.variances(partial(of_rows, knots[some])) for some in parts])
    at_moves = shape[moves] * np.interp(moves, knots, exact / shape[knots])
    return np.append(0.0, at_moves)[np.searchsorted(moves, np.arange(len(shape)), side="right")] * (shape > 0)


def resampled_paths(estimator: Estimator, analysis: Analysis, paths: Sequence[Path]) -> list[Pointwise]:
    """The variances of some paths by resampling each group on its own; NaN for a group that cannot be."""
    fits = analysis.sample.fits()
    slots = zip(*(segments(path.bounds) for path in paths), strict=True)
    groups = [(fit, own) for fit, own in zip(fits, slots, strict=True) if not uninformed(fit).any()]
    jobs = ((fit, _Deviations(estimator, list(map(_segment, paths, own)))) for fit, own in groups)
    sums = [np.full((1 + path.with_area, 1 + path.with_area, len(path.time)), np.nan) for path in paths]
    for (_, own), moments in zip(groups, resample(jobs, analysis), strict=True):
        for index in range(len(paths)) if moments.count > 1 else ():
            sums[index][..., own[index]] = moments.covariance(index)
    return [Pointwise(each[0, 0].clip(0), *((each[1, 1], each[1, 0]) if len(each) > 1 else ())) for each in sums]


def _segment(path: Path, slots: slice) -> Path:
    """One segment of a path, with no more than a worker needs."""
    return Path(path.time[slots], whole(slots.stop - slots.start), path.value[slots], with_area=path.with_area)


@dataclass(frozen=True)
class _Deviations:
    estimator: Estimator
    references: list[Path]

    def __call__(self, analysis: Analysis) -> list[Pair]:
        pairs = []
        for own, reference in zip(self.estimator(analysis), self.references, strict=True):
            apart = (own.at(0, reference.time) - reference.value)[None]
            if np.isnan(own.value[0] + reference.value[0]):  # it says nothing, and is not a curve without events
                apart[:] = 0.0
            if reference.with_area:
                area = np.cumsum(previous(apart[0], reference.bounds, 0.0) * np.diff(reference.time, prepend=0.0))
                apart = np.vstack([apart, area])
            pairs.append((apart, apart))
        return pairs


@dataclass
class Sums(Fit):
    """Values or areas of one cause's paths. With its first two fields bound, it is a target of the engine.

    Paths that have `loadings` have plug-in standard errors.
    """

    parts: Sequence[Sum]
    correlation_only: bool  # the expected noise belongs to each variance, and not to how they go together
    paths: Sequence[Any]

    def __post_init__(self) -> None:
        self._paths = [(self.paths[part.path], part) for part in self.parts]
        self.value = np.array([path.at(part.segment, part.times) @ part.weights for path, part in self._paths])

    def influence(self, rows: Completed) -> Array:
        out = np.empty((len(self.parts), len(rows.sample)))
        for index, (path, part) in enumerate(self._paths):
            out[index] = path.influence_on(part, rows)
        return out

    def plugin_holds(self, analysis: Analysis) -> bool:
        return hasattr(self._paths[0][0], "loadings")

    def plugin(self) -> Array:
        loadings = np.array([path.loadings(part) for path, part in self._paths])
        return loadings @ loadings.T

    def sandwich(self, analysis: Analysis) -> Sandwich:
        sandwich = self._paths[0][0].sandwich(analysis)
        thin = None if analysis.thin is None else np.atleast_2d(analysis.thin)[sandwich.cause]
        return replace(sandwich, noise=thin) if self.correlation_only else sandwich
