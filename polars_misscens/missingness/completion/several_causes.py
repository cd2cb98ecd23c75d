"""The completion for several causes at once, from the outcomes that a failure could have shown.

It shows nothing, or its class, or its cause. With c the expectation of δ given the class, under missing at random

    aipw's e = m + [class known]·(c − m)/ρ₁ + [cause known]·(δ − c)/(ρ₁ρ₂)

and v is the covariance of that over the outcomes, less the covariance of δ. With `unknown_odds`, m and c are tilted
where they fill in for a row, and the two corrections pass through the derivative of the tilt.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from ...core import UNKNOWN, Array, Sample, gram, ratio, weighted
from ..probabilities import Probabilities

RankOne = tuple[Array, Array]  # u of shape (causes, n) and a weight of either sign: each row's matrix is Σ weight·u·uᵀ


@dataclass(frozen=True)
class Cost:
    """Each row's v between the causes: a diagonal matrix, plus terms of rank one that can be read once."""

    own: Array  # (causes, n)
    terms: Iterator[RankOne]

    def of_rows(self, rows: Array | slice, weight: Array | None) -> "Cost":
        terms = ((direction[:, rows], weighted(own[rows], weight)) for direction, own in self.terms)
        return Cost(weighted(self.own[:, rows], weight), terms)

    def diagonal(self) -> Array:
        return sum((weight * direction**2 for direction, weight in self.terms), self.own)

    def of_rank_one(self) -> Iterator[RankOne]:
        """The whole of v as such terms."""
        for unit, own in zip(np.eye(len(self.own)), self.own, strict=True) if self.own.any() else ():
            yield np.broadcast_to(unit[:, None], self.own.shape), own
        yield from self.terms

    def through(self, slopes: Array) -> Array:
        """Σ g·v·gᵀ for each cause's estimates, whose `slopes` in its own events have the shape (causes, p, n)."""
        from scipy.linalg import block_diag

        terms = (gram((slopes * each[:, None]).reshape(-1, len(weight)), weight) for each, weight in self.terms)
        return sum(terms, block_diag(*map(gram, slopes, self.own)))


@dataclass(frozen=True)
class _Outcome:
    rows: Array  # that did show it
    probability: Array
    imputed: Array
    augmented: Array
    hidden: Array | float  # the probability of not learning this much; 0 where nothing is learnt


def is_shifted(sample: Sample) -> bool:
    return bool(np.ndim(sample.odds) or sample.odds != 1)


def needs_outcomes(sample: Sample) -> bool:
    """Whether a cause's completion depends on more than its own m."""
    return bool(sample.parts) or (is_shifted(sample) and (sample.n_causes > 2 or sample.odds_cause > 0))


class Outcomes:
    def __init__(self, sample: Sample, fitted: Probabilities) -> None:
        self.sample, self.fitted, self.m = sample, fitted, fitted.of_causes(sample)
        self.unit = np.eye(len(self.m))[:, :, None]

    @cached_property
    def _tilt(self) -> Array:
        """k/(1 + k) for the shifted cause and 1/(1 + k) for the others, which are never quite 0."""
        odds = np.atleast_1d(self.sample.odds).clip(1e-100, 1e100)
        return np.where(self.unit[self.sample.odds_cause] > 0, odds, 1.0) / (1 + odds)

    def _tilted(self, probabilities: Array, possible: Array) -> tuple[Array, Array]:
        """The probabilities under the odds, and their divisor.

        Odds of 0 or infinity prevail over a probability of 0.
        """
        weights = (probabilities + 1e-30 * possible) * self._tilt
        return weights / (divisor := weights.sum(axis=0)), divisor

    def _classes(self) -> Iterator[tuple[Array, Array, Array | float, list[tuple[int, Array, Array | float]]]]:
        """Each class's probability, its rows of unknown cause, and ρ₂; and each part's cause, rows and probability."""
        sample, nested = self.sample, self.fitted.nested
        if nested is None:
            for cause, probability in enumerate(self.m):
                rows = (sample.cause == cause) & (sample.state > 0) & (sample.state != UNKNOWN)
                yield probability, np.zeros(len(sample), dtype=bool), 1.0, [(cause, rows, 1.0)]
            return
        for index, parts in enumerate(sample.classes):
            own = [(sample.parts[part][0], sample.part == part, nested.within[part]) for part in parts]
            yield nested.of_class[index], sample.of_class(index)[1], nested.part_known[index], own

    def _each(self) -> Iterator[_Outcome]:
        sample, nested = self.sample, self.fitted.nested
        first = self.fitted.observed if nested is None else nested.class_known
        (m, divisor), odds_unknown = self._tilted(self.m, np.ones(1)), ratio(1 - first, first)
        unknown = sample.state == UNKNOWN
        yield _Outcome(unknown if sample.part is None else unknown & (sample.part < 0), 1 - first, m, m, 0.0)
        for probability, vague, second, parts in self._classes():
            given = np.sum([self.unit[cause] * within for cause, _, within in parts], axis=0)
            c, own_divisor = self._tilted(given, np.sum([self.unit[cause] for cause, _, _ in parts], axis=0))
            of_class = odds_unknown * own_divisor / divisor * (c - m)
            if len(parts) > 1 or vague.any():
                yield _Outcome(vague, probability * first * (1 - second), c, c + of_class, 1 - first)
            for cause, rows, within in parts:
                delta, tilt = self.unit[cause], self._tilt[cause]
                of_cause = odds_unknown * tilt / divisor * (delta - m) - of_class
                of_cause += (1 - second) * tilt / own_divisor * (delta - c)
                augmented = delta + of_class + of_cause / second
                yield _Outcome(rows, probability * within * first * second, delta, augmented, 1 - first * second)

    @cached_property
    def events(self) -> tuple[Array, Array, Array]:
        """The e of `imputed` and of `aipw`, and their expectation."""
        imputed, augmented, mean = np.zeros((3, *self.m.shape))
        for each in self._each():
            np.copyto(imputed, each.imputed, where=each.rows)
            np.copyto(augmented, each.augmented, where=each.rows)
            mean += each.probability * each.imputed
        return imputed, augmented, mean

    def _inflated(self, direction: Array) -> Array:
        return direction if self.fitted.inflation is None else direction * np.sqrt(1 + self.fitted.inflation)

    def _guessed(self) -> Iterator[RankOne]:
        """A guess is between the causes that its row may have, so that of a set leaves the other causes alone."""
        if self.fitted.guess is None:
            return
        possible = np.ones(self.m.shape, dtype=bool)
        for _, vague, _, parts in self._classes():
            possible[:, vague] = np.any([self.unit[cause] for cause, _, _ in parts], axis=0)
        k = possible.sum(axis=0)
        weight = self.fitted.guessed(self.sample) * ratio(k, k - 1)
        for delta, own in zip(self.unit, possible, strict=True):
            yield (delta - 1 / k) * possible, weight * own

    def cost(self) -> Cost:
        """The extra covariance v of one subject. Under missing at random it is (diag(m) − m·mᵀ)·(1/ρ − 1)."""
        if self.sample.parts or is_shifted(self.sample):
            return Cost(np.zeros(self.m.shape), chain(self._guessed(), self._spread_of_outcomes()))
        odds_unknown, k = ratio(1 - self.fitted.observed, self.fitted.observed), len(self.m)
        own = self._inflated(self._inflated(self.m * odds_unknown))
        terms = [(self._inflated(self.m), (self.m.sum(axis=0) - 2) * odds_unknown)]
        if self.fitted.guess is not None and k > 1:
            own += (guessed := np.multiply(self.fitted.guessed(self.sample), k / (k - 1)))
            terms.append((np.ones(own.shape), -guessed / k))
        return Cost(own, iter(terms))

    def _spread_of_outcomes(self) -> Iterator[RankOne]:
        mean = self.events[2]
        for each in self._each():
            yield self._inflated(each.augmented - mean), each.probability
        for delta, probability in zip(self.unit, mean, strict=True):
            yield self._inflated(delta - mean), -probability

    def noise(self) -> Cost:
        """The expected squares of e − m less the realised ones, each in the share that is due to the unknowns."""
        if self.sample.parts or is_shifted(self.sample):
            return Cost(np.zeros(self.m.shape), self._noise_of_outcomes())
        cost, rho = self.cost(), self.fitted.observed
        delta = np.array([rows for _, _, _, [(_, rows, _)] in self._classes()])
        realised = ratio(delta - self.m, rho), (rho - 1) * (delta.any(axis=0) & (self.m.sum(axis=0) > 0))
        return Cost(cost.own, chain(cost.terms, [realised]))

    def _noise_of_outcomes(self) -> Iterator[RankOne]:
        yield from self._guessed()
        realised = np.zeros(len(self.sample))
        for each in self._each():
            if np.ndim(each.hidden):
                yield self._inflated(each.augmented - self.m), each.probability * each.hidden
                realised += each.rows * each.hidden
        yield self.events[1] - self.m, -realised * (self.m.sum(axis=0) > 0)
