"""Variables that the default models make for themselves. They stand for ρ, along which an error in m does harm."""

from dataclasses import dataclass

import numpy as np

from ...core import Array, mean_and_spread, ratio, taken
from ..conditions import Conditions
from ..evidence import log_tail
from ..models.multinomial import Features, Likelihood
from .basis import RIDGE
from .bins import Binned, binned_variables
from .known_share import KnownShare

_BINS_PER_DEVIATION, _DEVIATIONS = 128, 4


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

    weights: tuple[tuple[str, float], ...]
    constant: float  # the sum has mean 0 and variance 1
    name = "[linear predictor of rho]"

    @classmethod
    def of(cls, conditions: Conditions, rows: Array | slice, weight: Array | None) -> "Index | None":
        """The linear predictor of a logistic ρ in some rows."""
        x = np.array([values[rows] for values in conditions.continuous.values()])
        mean, spread = np.transpose([mean_and_spread(each, weight) for each in x])
        scale = ratio(np.ones(1), spread * (spread > 1e-14 * np.abs(mean)))
        if np.count_nonzero(scale) < 2:
            return None
        x = np.vstack([np.ones(x.shape[1]), (x - mean[:, None]) * scale[:, None]])
        ridge = np.append(0.0, np.full(len(scale), 0.01))
        [[_, *slopes]] = Likelihood.of(Features(x), conditions.known_labels[rows], 2, weight, ridge).maximise()[0]
        if not (size := mean_and_spread(slopes @ x[1:], weight)[1]) > 1e-6:
            return None
        weights = slopes * scale / size
        return cls(tuple(zip(conditions.continuous, weights.tolist(), strict=True)), -float(weights @ mean))

    def values(self, conditions: Conditions, rows: Array | slice) -> Array:
        return sum(conditions.continuous[name][rows] * each for name, each in self.weights) + self.constant  # type: ignore[return-value]

    def binned(
        self, conditions: Conditions, rows: Array | slice = slice(None), copies: Array | None = None
    ) -> Binned | None:
        """In bins of equal width, which a resample keeps."""
        if any(name not in conditions.continuous for name, _ in self.weights):
            return None
        half = _BINS_PER_DEVIATION * _DEVIATIONS
        codes = (self.values(conditions, rows) * _BINS_PER_DEVIATION + half + 0.5).clip(0, 2 * half).astype(np.intp)
        sizes = np.bincount(codes, taken(conditions.frequency, rows) if copies is None else copies, 2 * half + 1)
        return Binned(codes, sizes.astype(float), np.arange(-half, half + 1) / _BINS_PER_DEVIATION)


Derived = KnownShare | CodedLevels | Index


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
    sums, spread = (np.bincount(level, each) for each in (residuals, variance))
    return float(log_tail((sums**2 / (spread + RIDGE)).sum(), (spread / (spread + RIDGE)).sum()))
