"""What the other variables do to ρ within the small levels of a factor, for which a level's share is not enough."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core import Array, blocks, gram, ratio, standardised, weighted
from ..conditions import Conditions
from ..evidence import evidence_of_sums
from .basis import RIDGE, Basis, Functions
from .bins import Binned, binned_variables
from .known_share import Half, KnownShare

_LEVEL = 0.01  # for all the ways of halving together
_MOST_LEVELS = 8  # of another factor. One with more may have a share of its own


@dataclass(frozen=True)
class CaseMix:
    """The mean, in a row's level, of what the other variables add to the log odds of ρ.

    A hospital may have few known outcomes because it records badly, or because its patients are old. Its share alone
    cannot tell which.
    """

    share: KnownShare

    @property
    def name(self) -> str:
        return f"[case mix of {self.share.of}]"

    def binned(self, conditions: Conditions) -> Binned | None:
        if self.share.of not in binned_variables(conditions):
            return None
        within = WithinLevels.of(conditions, self.share)
        if not (mix := within.case_mix).std() > 1e-9:
            return None
        return Binned.of_deviations(standardised(mix, within.size)[within.level], conditions.frequency, 0, 1)


@dataclass(frozen=True)
class WithinLevels:
    """A logistic model for ρ that is conditional on each level's count, by one Newton step from no effects."""

    conditions: Conditions
    level: Array
    known: Array  # for each level
    size: Array

    @classmethod
    def of(cls, conditions: Conditions, share: KnownShare) -> "WithinLevels":
        if (key := f"within {share}") not in conditions.cache:
            counts = share.counts(conditions)
            conditions.cache[key] = cls(conditions, counts.level, counts.known, counts.known + counts.unknown)
        return conditions.cache[key]

    @cached_property
    def _basis(self) -> Basis:
        variables = binned_variables(self.conditions)
        few = {name: x for name, x in variables.items() if x.values is not None or len(x.sizes) <= _MOST_LEVELS}
        return Basis(few, [(Functions(name, 0, 2),) for name in few if few[name].varies], len(self.level))

    @cached_property
    def _variance(self) -> Array:
        """That of being known, in each level."""
        return ratio(self.known * (self.size - self.known), self.size * (self.size - 1).clip(0))

    def _sums(self, values: Array) -> Array:
        return np.bincount(self.level, weighted(values, self.conditions.frequency), len(self.size))

    def _centred(self, values: Array) -> Array:
        return values - ratio(self._sums(values), self.size)[self.level]

    @cached_property
    def _linear(self) -> Array:
        """The linear predictor of each row."""
        basis, frequency = self._basis, self.conditions.frequency
        sums = np.array([self.size, *(self._sums(x) for term in basis.terms for x in basis.columns(term))])
        information = basis.gram(weighted(self._variance[self.level], frequency))
        information -= gram(sums, ratio(self._variance, self.size))
        residuals = weighted(self._centred(1.0 * self.conditions.known), frequency)
        score = basis.sums(residuals[None], slice(0, len(residuals)))[0]
        slopes = np.append(0, np.linalg.solve(information[1:, 1:] + np.diag(basis.ridge[1:]), score[1:]))
        return np.concatenate([basis.linear(slopes[None])(rows)[0] for rows in blocks(len(residuals), 1 << 15)])

    @property
    def case_mix(self) -> Array:
        return ratio(self._sums(self._linear), self.size)

    @property
    def half(self) -> Half | None:
        """The half of the rows whose effect on ρ differs most between the levels, if any does beyond chance."""
        residuals = self._centred(self.conditions.known - self._variance[self.level] * self._linear)
        variance, evidence = ratio(self._sums(residuals**2), (self.size - 1).clip(0)), {}
        for name, binned in self._basis.variables.items():
            for level in range(len(binned.sizes) if binned.values is None and len(binned.sizes) > 2 else 1):
                inside = self._centred(Half(name, level).of_rows(binned))
                sums, spread = self._sums(residuals * inside), variance * self._sums(inside**2)
                evidence[Half(name, level)] = evidence_of_sums(sums, spread, RIDGE)
        best = min(evidence, key=lambda each: np.float32(evidence[each]))
        return best if evidence[best] < np.log(_LEVEL / len(evidence)) else None
