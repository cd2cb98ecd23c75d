"""Robust covariances: the one place that joins the rows' influence, the fitted coefficients and the expected noise.

An estimator's influence is linear in a row's e and w. So at e = 1 and w = 0 it is g, the derivative in e.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..core import Completed, Influence, Sample, bilinear, cross, example_rows
from ..core.arrays import Array, gram, product, segment_index, segment_of, segments, spread, taken, weighted
from ..missingness.censoring.weights import CensoringWeights
from ..missingness.completion.linearisation import Linearised
from .analysis import Analysis
from .cov_types import Route
from .thinning import missed_in_thin_risk_sets

OfRows = Callable[[Completed], Array]  # each row's influence on some numbers
OfCurve = Callable[[Completed], Influence]
_T = TypeVar("_T")

# The expected noise may take away this share of a variance at most. That keeps the variance positive, and where one
# row with a tiny ρ did move the estimate, the standard error goes on showing it.
MOST_REMOVED = 0.5


def with_noise(plain: Array, noise: Array, most_removed: float) -> Array:
    """Sandwich variances plus their correction for the expected noise, which may lower them only so far."""
    return plain + np.maximum(noise, -most_removed * plain)


class Units:
    """The independent units: clusters, or else subjects. A row with a frequency weight stands for several subjects."""

    def __init__(self, sample: Sample, factor: Array | None = None) -> None:
        """`factor` is each row's correction for few clusters."""
        self.sample, self.cluster = sample, sample.unit
        copies = None if sample.weight is None or sample.cluster is not None else 1 / sample.weight
        self.copies, self.factor = product(copies, None if copies is None else sample.share), factor
        self.per_subject = product(self.copies, factor)

    def partner(self, values: Array) -> Array:
        """What each row's influence is multiplied by in a covariance with `values`: its unit's total."""
        if self.cluster is None:
            return weighted(values, self.per_subject)
        root = None if self.factor is None else np.sqrt(self.factor)  # a cluster has another factor in each group
        totals = [np.bincount(self.cluster, each)[self.cluster] for each in np.atleast_2d(weighted(values, root))]
        return weighted(np.array(totals).reshape(values.shape), product(self.copies, root))

    def covariance(self, values: Array) -> Array:
        return values @ self.partner(values).T


def clusters_by_segment(sample: Sample) -> tuple[Array, bool]:
    """The number of clusters, or else of subjects, in each segment, and whether any lies in more than one."""
    assert sample.unit is not None
    codes, size = cross([segment_index(sample.bounds), sample.unit], len(sample))
    return np.bincount(segment_of(example_rows(codes, size), sample.bounds)), size > len(np.unique(sample.unit))


def once(function: Callable[[Completed], _T]) -> Callable[[Completed], _T]:
    """Keep what a function gives for each set of rows. A sandwich asks about the same two sets again and again."""
    kept: dict[int, tuple[Completed, _T]] = {}  # holding the rows keeps their id from being reused

    def remembered(rows: Completed) -> _T:
        if id(rows) not in kept:
            kept[id(rows)] = rows, function(rows)
        return kept[id(rows)][1]

    return remembered


@dataclass(frozen=True)
class Products:
    """Sums of products of the components of an `Influence`, and what the expected noise adds to them."""

    plain: Array
    noise: Array | None = None
    most_removed: float = MOST_REMOVED

    def variance(self, basis: Array) -> Array:
        plain = bilinear(self.plain, basis, basis).clip(0)
        if self.noise is None:
            return plain
        return with_noise(plain, bilinear(self.noise, basis, basis), self.most_removed)

    def covariance(self, left: Array, right: Array) -> Array:
        plain = bilinear(self.plain, left, right)
        return plain if self.noise is None else plain + bilinear(self.noise, left, right)


@dataclass(frozen=True)
class _Channel:
    """How the fitted `Parameters` act on one cause, with their scores' totals by unit and covariance."""

    scores: Array
    moves: Array
    through_events: int
    partners: Array
    covariance: Array  # (q, q, fits)


@dataclass(frozen=True)
class Sandwich:
    """The sandwich covariance of any estimate that can give its rows' influence values."""

    rows: Completed
    noise: Array | None = None
    channel: _Channel | None = None
    cause: int = 0
    most_removed: float = MOST_REMOVED
    factor: Array | None = None
    censoring: CensoringWeights | None = None

    @classmethod
    def of(cls, linearised: Linearised, cause: int = 0) -> "Sandwich":
        rows, noise, parameters = linearised.rows, linearised.noise, linearised.parameters
        sample, channel = rows.sample, None
        if parameters is not None and len(scores := parameters.scores):
            if sample.unit is not None and not sample.pooled:  # each group has coefficients of its own
                codes = cross([sample.unit, segment_index(sample.bounds)], len(sample))[0]
                sample = replace(sample, subject=codes) if sample.cluster is None else replace(sample, cluster=codes)
            partners = Units(sample, linearised.factor).partner(scores)
            covariance = np.dstack([scores[:, own] @ partners[:, own].T for own in segments(sample.fit_bounds)])
            channel = _Channel(scores, parameters.moves(cause), parameters.through_events, partners, covariance)
        noise = noise if noise is None or noise.ndim == 1 else noise[cause]
        most_removed = MOST_REMOVED if linearised.trusts_m else 0.0
        return cls(rows, noise, channel, cause, most_removed, linearised.factor, linearised.censoring)

    def near(self, rows: Array, kernel: Array) -> "Sandwich":
        """The sandwich for a curve on some of the rows, each weighted by a kernel."""
        few, channel = self.rows.restricted(rows), self.channel
        if channel is not None:
            moves = channel.moves[:, rows]
            moves[: channel.through_events] *= kernel
            channel = replace(channel, moves=moves, partners=channel.partners[:, rows])
        few = replace(few, events=few.events * kernel, risk=few.risk_weight * kernel)
        noise = None if self.noise is None else self.noise[rows] * kernel**2
        return Sandwich(few, noise, channel, 0, self.most_removed, taken(self.factor, rows))

    @cached_property
    def units(self) -> Units:
        return Units(self.rows.sample, self.factor)

    @cached_property
    def missed_by_baseline(self) -> Array | None:
        """What a regression's baseline misses of each event's variance, where few clusters are at risk."""
        return None if self.factor is None else missed_in_thin_risk_sets(self.rows)

    @cached_property
    def one_event(self) -> Completed:
        """The rows whose influence is g. Among several causes, the event is taken from another."""
        events: Array = np.ones(len(self.rows.sample))
        if n_causes := self.rows.sample.n_causes:
            events = np.outer(np.eye(n_causes)[self.cause] - np.eye(n_causes)[self.cause - 1], events)
        return self.only(events)

    @cached_property
    def each_cause(self) -> list[Completed]:
        """For each cause, rows with one event of it and none of another."""
        sample = self.rows.sample
        if not sample.n_causes:
            return [self.one_event]
        return [self.only(np.outer(unit, np.ones(len(sample)))) for unit in np.eye(sample.n_causes)]

    def only(self, events: Array) -> Completed:
        """Rows with these events, and no weight in any risk set."""
        return replace(self.rows, events=events, risk=np.zeros(len(self.rows.sample)))

    def _weighted(self, of_rows: OfRows) -> OfRows:
        """The influence of rows that are yet to be weighted for censoring, that through those weights included."""
        if (weights := self.censoring) is None:
            return of_rows
        on_weight, on_censored = weights.influence(of_rows(self.only(weights.rows.events * weights.factor)))
        return lambda rows: (
            of_rows(weights.applied(rows)) + on_weight * rows.risk_weight + on_censored * weights.censored(rows)
        )

    def influence(self, of_rows: OfRows) -> Array:
        """Each row's whole influence, that through the fitted coefficients of ρ or m included."""
        values, channel = of_rows(self.rows), self.channel
        if channel is None:
            return values
        out, k = values.copy(), channel.through_events
        moved = [(values, channel.moves[k:], channel.scores[k:])]
        moved += [(of_rows(rows), moves[:k], channel.scores[:k]) for rows, moves in (self._slopes() if k else ())]
        for own in segments(self.rows.sample.fit_bounds):
            for each, moves, scores in moved:
                out[..., own] += (each[..., own] @ moves[:, own].T) @ scores[:, own]
        return out

    def _slopes(self) -> Iterator[tuple[Completed, Array]]:
        """Rows whose influence is a derivative in e, and how the coefficients move that e."""
        assert self.channel is not None
        yield self.one_event, self.channel.moves

    @cached_property
    def _noise_terms(self) -> list[tuple[Completed, Array]]:
        return [] if self.noise is None else [(self.one_event, self.noise)]

    def parts(self, of_rows: OfRows, direct: Array | None = None) -> tuple[Array, Array]:
        """The covariance of the influences, and what the expected noise would add to it.

        `direct` is influence that does not pass through a row's outcome, as that on an average over the rows.
        """
        values = np.atleast_2d(self.influence(of_rows := self._weighted(of_rows)))
        plain = self.units.covariance(values if direct is None else values + direct)
        terms = (gram(np.atleast_2d(of_rows(rows)), weight) for rows, weight in self._noise_terms)
        return plain, sum(terms, np.zeros(plain.shape))

    def variances(self, of_rows: OfRows) -> Array:
        """The variances of many estimates, without forming their covariance."""
        values = self.influence(of_rows := self._weighted(of_rows))
        plain = np.einsum("an,an->a", values, self.units.partner(values))
        noise = sum((of_rows(rows) ** 2 @ weight for rows, weight in self._noise_terms), 0 * plain)
        return with_noise(plain, noise, self.most_removed)

    def covariance(self, of_rows: OfRows) -> Array:
        plain, noise = self.parts(of_rows)
        if self.noise is None:
            return plain
        covariance = plain + noise
        if not np.isfinite(covariance).all():
            return covariance
        scale = np.sqrt(np.where(np.diag(plain) > 0, np.diag(plain), 1.0))
        values, vectors = np.linalg.eigh((covariance - (1 - self.most_removed) * plain) / np.outer(scale, scale))
        return covariance - (vectors * values.clip(max=0)) @ vectors.T * np.outer(scale, scale)

    def _moved(self, own: Influence, of_curve: OfCurve) -> Array:
        """The derivative of the curve's components in each coefficient, of shape (q, k, slots)."""
        assert self.channel is not None
        k = self.channel.through_events
        unit = of_curve(self.one_event) if k else own
        return np.array([(unit if index < k else own).summed(each) for index, each in enumerate(self.channel.moves)])

    def products(self, of_curve: OfCurve) -> Products:
        own, channel = of_curve(self.rows), self.channel
        plain = own.products(self.units.cluster, self.units.per_subject)
        if channel is not None:
            moved, covariance = self._moved(own, of_curve), channel.covariance
            for derivative, partner, row in zip(moved, channel.partners, covariance, strict=True):
                row = row if row.shape[-1] == 1 else spread(row, own.risk.bounds)
                half = derivative[:, None] * (own.summed(partner) + (row[:, None] * moved).sum(axis=0) / 2)
                plain += half + half.swapaxes(0, 1)
        return Products(
            plain, None if self.noise is None else of_curve(self.one_event).jumps(self.noise), self.most_removed
        )

    def against(self, of_curve: OfCurve, of_rows: OfRows, bases: Array) -> Array:
        """In one fit, the covariance of a curve on each basis with some numbers, of shape (bases, numbers, slots)."""

        def read(sums: Array) -> Array:
            return (bases * sums).sum(axis=1)

        own, partners = of_curve(self.rows), self.units.partner(self.influence(of_rows))
        out = np.array([read(own.summed(each)) for each in partners])
        if self.channel is not None:
            moved = np.array([read(each) for each in self._moved(own, of_curve)])
            out += np.tensordot(partners @ self.channel.scores.T, moved, 1)
        if self.noise is not None:
            unit = of_curve(self.one_event)
            out += [read(unit.summed(each * self.noise)) for each in of_rows(self.one_event)]
        return out.swapaxes(0, 1)


@dataclass(frozen=True, kw_only=True)
class JointSandwich(Sandwich):
    """The sandwich for estimates that depend on several causes, between which an unknown row is shared."""

    linearised: Linearised

    @classmethod
    def of(cls, linearised: Linearised, cause: int = 0) -> "JointSandwich":
        return cls(**vars(Sandwich.of(linearised)), linearised=linearised)

    @cached_property
    def _noise_terms(self) -> list[tuple[Completed, Array]]:
        terms = () if self.noise is None else self.linearised.joint_noise().of_rank_one()
        return [(self.only(direction), weight) for direction, weight in terms]

    def _slopes(self) -> Iterator[tuple[Completed, Array]]:
        assert self.linearised.parameters is not None
        for cause, rows in enumerate(self.each_cause):
            yield rows, self.linearised.parameters.moves(cause)


def expected_sandwich(analysis: Analysis) -> Sandwich:
    """The sandwich for an estimate whose complete-data variance is a sandwich too.

    Its plug-in is then the expectation of that given the data, plus Σ v·g·gᵀ.
    """
    is_plain = analysis.cov.route() is Route.PLUGIN and analysis.sample.timing is None
    if not is_plain or not analysis.is_efficient or analysis.fitted is None:
        return Sandwich.of(analysis.linearised)
    rows = analysis.completed_by("imputed")
    return Sandwich(rows, rows.events * (1 - rows.unweighted_events) + rows.extra)
