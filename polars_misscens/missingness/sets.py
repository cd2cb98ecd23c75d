"""Causes that are known only to lie in a set, as one problem of unknown outcomes after another.

First comes the class of a failure, which is known with the probability ρ₁. Then comes the part within each class, which
is known with the probability ρ₂ once the class is.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core import ASIDE, CENSORED, EVENT, UNKNOWN, Array, Sample, ratio


@dataclass(frozen=True)
class Nested:
    of_class: Array  # the probability of each class, (classes, n)
    within: Array  # of each part, given its class, (parts, n)
    class_known: Array  # ρ₁
    part_known: Array  # ρ₂, (classes, n)

    @classmethod
    def blank(cls, sample: Sample) -> "Nested":
        shape = len(sample.classes), len(sample)
        return cls(np.zeros(shape), np.ones((len(sample.parts), len(sample))), np.ones(len(sample)), np.ones(shape))

    @classmethod
    def of_causes(cls, sample: Sample, probabilities: Array, observed: Array) -> "Nested":
        """The nested form of a fit in which no row is known in part.

        Each cause's probability goes to its first part.
        """
        causes, nested = [cause for cause, _ in sample.parts], cls.blank(sample)
        by_part = probabilities[causes] * np.array([[causes.index(each) == index] for index, each in enumerate(causes)])
        for index, parts in enumerate(sample.classes):
            nested.of_class[index] = by_part[parts].sum(axis=0)
            nested.within[parts] = ratio(by_part[parts], nested.of_class[index])
        return replace(nested, class_known=observed)

    def by_cause(self, sample: Sample, values: Array | float = 1.0) -> Array:
        """The probability of each cause, with that of each part multiplied by a value."""
        causes, classes = np.array(sample.parts).T
        return np.eye(sample.n_causes or 2)[causes].T @ (self.of_class[classes] * self.within * values)


def is_nested(sample: Sample) -> bool:
    return sample.part is not None and bool(sample.part.max(initial=-1) >= len(sample.parts))


def class_of_rows(sample: Sample) -> Array:
    """The class of each row, and −1 where that is not known."""
    assert sample.part is not None
    return np.array([*(each for _, each in sample.parts), *range(len(sample.classes)), -1], dtype=np.int8)[sample.part]


def levels_of(sample: Sample) -> list[Sample | None]:
    """The sample whose causes are the classes, and for each class one whose causes are its parts.

    A level is None if it leaves nothing to estimate.
    """
    assert sample.part is not None

    def level(state: Array, cause: Array, n_causes: int) -> Sample:
        state = (state * (sample.state != CENSORED)).astype(np.int8)
        cause = (cause * (state == EVENT)).astype(np.int8)
        return replace(sample, state=state, cause=cause, n_causes=n_causes, parts=(), part=None, untimed=None)

    own = class_of_rows(sample)
    first = level(np.where(own < 0, UNKNOWN, EVENT), own, len(sample.classes))
    levels = [first if first.state.max() == UNKNOWN else None]
    for index, parts in enumerate(sample.classes):
        known, vague = sample.of_class(index)
        state = np.select([known, vague], [EVENT, UNKNOWN], ASIDE)
        needed = len(parts) > 1 and known.any()
        levels.append(level(state, np.searchsorted(parts, sample.part), len(parts)) if needed else None)
    return levels


def unlearnt_sets(sample: Sample) -> Array:
    """The segments whose fit has rows of a class, and none of those with a known cause."""
    counts = np.array([list(map(sample.count, sample.of_class(index))) for index in range(len(sample.classes))])
    if sample.pooled:
        counts = np.broadcast_to(counts.sum(axis=2, keepdims=True), counts.shape)
    return ((counts[:, 0] == 0) & (counts[:, 1] > 0)).any(axis=0)
