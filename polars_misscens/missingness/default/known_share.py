"""A factor of many small levels, which enters the default models by each level's share of known outcomes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core import Array, compact, example_rows, ratio, weighted
from ..conditions import Conditions
from .bins import Binned, binned_variables

_CRITICAL = 1.28  # of a one-sided test at 10%: to overlook a difference leaves a bias, and a needless share is cheap
_FOR_CODES = 2.33  # at 1%, as for any other term


@dataclass(frozen=True)
class Half:
    """The rows above a variable's median, or those in one level of a factor."""

    name: str
    level: int

    def of_rows(self, binned: Binned) -> Array:
        return binned.codes == self.level if binned.values is None else (binned.ranks > 0.5 + 1e-9).take(binned.codes)


@dataclass(frozen=True)
class KnownShare:
    """The log odds of a known outcome in a row's level, the row itself included.

    Given that share, which rows of a level are known no longer depends on the level. So it removes the confounding by
    levels that are too small for effects of their own, where shrinking those effects would leave most of it in.
    """

    of: str
    half: Half | None = None  # each level is two, if the levels differ in its effect

    @property
    def name(self) -> str:
        return f"[share known by {self.of}]"

    @property
    def levels(self) -> str:
        return self.of if self.half is None else f"{self.of} (divided in two by {self.half.name})"

    def counts(self, conditions: Conditions) -> "LevelCounts":
        if (key := f"counts of {self}") not in conditions.cache:
            variable = binned_variables(conditions)[self.of]
            is_factor = variable.values is None
            level = variable.codes if is_factor else np.unique(conditions.continuous[self.of], return_inverse=True)[1]
            if self.half and (other := binned_variables(conditions).get(self.half.name)):
                level = compact(2 * level + self.half.of_rows(other))[0]
            counts = (np.bincount(level, weighted(conditions.known_labels == x, conditions.frequency)) for x in (1, 0))
            conditions.cache[key] = LevelCounts(level, *counts)
        return conditions.cache[key]

    def all_counts(self, conditions: Conditions) -> "LevelCounts":
        """With the failures that have no time, or the share would depend on which those are."""
        counts, untimed = self.counts(conditions), conditions.untimed
        if self.half or untimed is None or self.of not in untimed.variables:
            return counts
        levels, theirs = np.unique(conditions.variables[self.of]), untimed.variables[self.of]
        level = np.searchsorted(levels[:-1], theirs)
        copies = weighted(levels[level] == theirs, untimed.frequency)
        known, unknown = (np.bincount(level, copies * (untimed.known_labels == x), len(levels)) for x in (1, 0))
        return LevelCounts(counts.level, counts.known + known, counts.unknown + unknown)

    def binned(self, conditions: Conditions) -> Binned | None:
        if self.of not in binned_variables(conditions):
            return None
        values, codes = (counts := self.all_counts(conditions)).log_odds
        return Binned(codes[counts.level], np.bincount(codes[counts.level], conditions.frequency).astype(float), values)


@dataclass(frozen=True)
class LevelCounts:
    """The level of each row, and the known and the unknown outcomes of each level."""

    level: Array
    known: Array
    unknown: Array

    @cached_property
    def log_odds(self) -> tuple[Array, Array]:
        """The distinct log odds of a known outcome, and which of them each level has.

        A level with no known outcome joins those with one or two, so that some rows stand for it.
        """
        moved = (np.clip((self.known + self.unknown) / 5, 1, 2) - self.known).clip(0, self.unknown)
        odds = (self.known + moved + 0.5) / (self.unknown - moved + 0.5)
        return np.unique(np.log(odds).round(12), return_inverse=True)

    @cached_property
    def _share(self) -> float:
        return float(self.known.sum() / (self.known + self.unknown).sum())

    @cached_property
    def _correlation(self) -> tuple[float, float]:
        """That of being known, between two outcomes of one level; and its standard error if there is none."""
        known, unknown, p = self.known, self.unknown, self._share
        size = (known + unknown).clip(1)
        # The products of two residuals, summed over the pairs in each level.
        products = (known - p * (known + unknown)) ** 2 - known * (1 - p) ** 2 - unknown * p**2
        sums = np.array([ratio((products / size).sum(), np.array(p * (1 - p))), np.sqrt(2 * (1 - 1 / size).sum())])
        correlation, error = ratio(sums, (size - 1).sum())
        return correlation, error

    @property
    def differ(self) -> bool:
        """Whether the levels differ in ρ by more than chance."""
        return bool(self._correlation[0] > _CRITICAL * self._correlation[1])

    @property
    def jump(self) -> bool:
        """Whether ρ jumps from each level to the next, as between codes. Along a quantity, neighbours are alike."""
        (within, error), size, p = self._correlation, self.known + self.unknown, self._share
        sums, pairs = ratio(self.known - p * size, np.sqrt(size * p * (1 - p))), np.sqrt(size[1:] * size[:-1]).sum()
        between, its_error = ratio(np.array([sums[1:] @ sums[:-1], np.sqrt(len(size) - 1)]), pairs)
        return bool(within - max(between, 0) > _FOR_CODES * np.hypot(error, its_error))

    @cached_property
    def expected(self) -> Array:
        """Each level's expected log odds of ρ, if ρ has a beta distribution, less their mean."""
        prior, p = 1 / np.clip(self._correlation[0], 0.01, 0.5) - 1, self._share
        expected = np.log((self.known + prior * p + 1e-9) / (self.unknown + prior * (1 - p) + 1e-9))
        return expected - np.average(expected, weights=self.known)

    @property
    def _for_slope(self) -> Array:
        """Each level's weight in a slope on those."""
        return self.expected * self.known / max(self.expected**2 @ self.known, 1e-9)

    def extrapolation(self, effect: Array) -> Array:
        """What to add to each row's log odds in m, given the `effect` that the share has on them.

        A level with no known outcome most likely has a lower ρ than those that it has joined. So it is put on the line
        that the other levels' effects follow.
        """
        own = effect[:, example_rows(self.level, len(self.known))]
        line = np.average(own, axis=1, weights=self.known)[:, None] + np.outer(own @ self._for_slope, self.expected)
        return ((line - own) * (self.known == 0))[:, self.level]

    @property
    def inflation(self) -> float:
        """The share by which the extrapolation raises v, in a mean over all the levels."""
        known, unknown, expected, for_slope = self.known, self.unknown, self.expected, self._for_slope
        beyond, codes = unknown * (known == 0), self.log_odds[1]
        alike, joined, own = (np.bincount(codes, each) for each in (known, unknown, unknown - beyond))
        # The unknown rows that the known ones of each level stand for: with the extrapolation, and as ρ has it.
        stood_for = known * (ratio(own, alike)[codes] + beyond.sum() / known.sum()) + for_slope * (beyond @ expected)
        variance, allowed = (ratio(x**2, y).sum() + unknown.sum() for x, y in ((stood_for, known), (joined, alike)))
        return float(max(variance / allowed - 1, 0)) if beyond.any() else 0.0
