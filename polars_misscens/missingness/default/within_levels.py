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

_LEVEL = 0.01  # for all the ways in which the levels may differ, together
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
class Drift:
    """What a level's own slope along a continuous variable adds to a row's log odds of ρ, the row itself included.

    One hospital's recording improves over the years while another's declines.
    """

    of: str
    along: str

    @property
    def name(self) -> str:
        return f"[drift of {self.of} along {self.along}]"

    def binned(self, conditions: Conditions) -> Binned | None:
        if not {self.of, self.along} <= set(binned_variables(conditions)):
            return None
        drift = WithinLevels.of(conditions, KnownShare(self.of)).drift(self.along)
        return Binned.of_deviations(standardised(drift, conditions.frequency), conditions.frequency, 0, 1)


def stand_ins(conditions: Conditions, name: str) -> tuple[KnownShare, CaseMix] | tuple[KnownShare, CaseMix, Drift]:
    """The variables that take the place of a factor of many small levels."""
    found = WithinLevels.of(conditions, KnownShare(name)).differing_effect
    share = KnownShare(name, found if isinstance(found, Half) else None)
    return (share, CaseMix(share), Drift(name, found)) if isinstance(found, str) else (share, CaseMix(share))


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
    def linear(self) -> Array:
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
        return ratio(self._sums(self.linear), self.size)

    @cached_property
    def _residuals(self) -> Array:
        return self._centred(self.conditions.known - self._variance[self.level] * self.linear)

    def _ranks(self, name: str) -> Array:
        """A continuous variable's ranks, with variance 1, less their mean in the level."""
        binned = binned_variables(self.conditions)[name]
        return self._centred(12**0.5 * binned.ranks.take(binned.codes)).round(10)

    def drift(self, along: str) -> Array:
        """Each level's slope is shrunk, as by a standard normal prior."""
        x = self._ranks(along)
        return (self._sums(self._residuals * x) / (self._variance * self._sums(x**2) + 1))[self.level] * x

    @property
    def differing_effect(self) -> Half | str | None:
        """The half of the rows, or the continuous variable, whose effect on ρ differs most between levels, if any."""
        variance = ratio(self._sums(self._residuals**2), (self.size - 1).clip(0))

        def evidence_for(x: Array) -> float:
            return evidence_of_sums(self._sums(self._residuals * x), variance * self._sums(x**2), RIDGE)

        evidence: dict[Half | str, float] = {}
        for name, binned in self._basis.variables.items():
            for level in range(len(binned.sizes) if binned.values is None and len(binned.sizes) > 2 else 1):
                evidence[Half(name, level)] = evidence_for(self._centred(Half(name, level).of_rows(binned)))
            if binned.values is not None:
                evidence[name] = evidence_for(self._ranks(name) / 2)  # on the scale of a half
        best = min(evidence, key=lambda each: np.float32(evidence[each]))
        return best if evidence[best] < np.log(_LEVEL / len(evidence)) else None
