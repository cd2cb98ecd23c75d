"""Variables that the default models make for themselves. They stand for ρ, along which an error in m does harm."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ...core import Array, taken
from ..conditions import Conditions
from ..evidence import evidence_of_sums
from .basis import RIDGE
from .bins import Binned, binned_variables
from .known_share import KnownShare
from .within_levels import CaseMix, Drift


@dataclass(frozen=True)
class CodedLevels:
    """A variable of whole numbers as a factor, since they are codes."""

    of: str

    @property
    def name(self) -> str:
        return f"[levels of {self.of}]"

    def binned(self, conditions: Conditions) -> Binned | None:
        if (values := conditions.continuous.get(self.of)) is None:
            return None
        return Binned.of_levels(np.unique(values, return_inverse=True)[1], conditions.frequency)


@dataclass(frozen=True)
class Index:
    """A weighted sum of the continuous variables, in which a step is sought: calendar time is entry plus time."""

    name: str
    weights: tuple[tuple[str, float], ...]
    mean: float  # of the sum
    spread: float

    def binned(
        self, conditions: Conditions, rows: Array | slice = slice(None), copies: Array | None = None
    ) -> Binned | None:
        if any(name not in conditions.continuous for name, _ in self.weights):
            return None
        values = reduce(np.add, (conditions.continuous[name][rows] * each for name, each in self.weights))
        frequency = taken(conditions.frequency, rows) if copies is None else copies
        return Binned.of_deviations(values, frequency, self.mean, self.spread)


Derived = KnownShare | CaseMix | Drift | CodedLevels | Index


def with_derived(conditions: Conditions, derived: tuple[Derived, ...]) -> dict[str, Binned]:
    """The binned variables, and after them the derived ones that these rows allow."""
    made = conditions.cache.setdefault("derived", {})
    for each in derived:
        if each not in made:
            made[each] = each.binned(conditions)
    return binned_variables(conditions) | {each.name: made[each] for each in derived if made[each] is not None}


def possible_codes(conditions: Conditions, rows: Array | slice) -> dict[str, Array]:
    """The variables that hold whole numbers, and the level of each of some rows."""
    _, *others = ((name, values[rows]) for name, values in conditions.continuous.items())
    whole = ((name, x) for name, x in others if all((each == np.round(each)).all() for each in (x[:20], x)))
    return {name: np.unique(values, return_inverse=True)[1] for name, values in whole}


def evidence_of_codes(level: Array, residuals: Array, variance: Array) -> float:
    """The log of the p-value that levels differ in ρ beyond what was fitted, as those of sites do."""
    return evidence_of_sums(np.bincount(level, residuals), np.bincount(level, variance), RIDGE)
