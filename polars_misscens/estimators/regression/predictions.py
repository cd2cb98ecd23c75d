"""A regression's predictions for many profiles at once, and the derivatives that give their standard errors."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ...core import Array

FEWEST_FOR_ERRORS = 24  # steps that time is cut into, however many the profiles


@dataclass(frozen=True)
class Profiles:
    """Some profiles of one stratum."""

    z: Array  # standardised, (p, n)
    stratum: int
    weight: Array | None  # to sum their predictions with; None to keep them apart
    n_in_all: int  # in every stratum, which decides how finely time is cut
    most_places: int | None = None  # for their standard errors, if the caller decides that
    monotone: bool = True  # an additive cumulative hazard is taken as its running maximum


@dataclass(frozen=True)
class Question:
    """Sums of the form Σ weight·prediction(time), each for one cause."""

    times: Array
    weights: Array  # (sums, times)
    causes: Array

    @classmethod
    def of_values(cls, times: Array, n_causes: int) -> "Question":
        """The question whose answers are the predictions for each cause at each time."""
        return cls(times, np.tile(np.eye(len(times)), (n_causes, 1)), np.arange(n_causes).repeat(len(times)))

    def scaled(self, factors: Array) -> "Question":
        return replace(self, weights=self.weights * factors[:, None])

    def answer(self, values: Array) -> Array:
        """The sums, one profile after another, from predictions of shape (profiles, causes, times)."""
        return np.einsum("nst,st->ns", values[:, self.causes], self.weights).ravel()


@dataclass(frozen=True)
class Slopes:
    """The derivatives of some sums: `on_noise` in the baselines' N at some times, and `gradient` in β."""

    slots: Array
    gaps: Array
    on_noise: Array  # (sums, baselines, places)
    gradient: Array  # (sums, coefficients)
    each: Array  # the sums of each profile alone, (sums, profiles)

    def plus(self, other: "Slopes | None") -> "Slopes":
        """These derivatives plus those of another group in the same stratum, without `each`."""
        if other is None:
            return replace(self, each=np.empty(0))
        if np.array_equal(self.slots, other.slots) and np.array_equal(self.gaps, other.gaps):
            return replace(other, on_noise=self.on_noise + other.on_noise, gradient=self.gradient + other.gradient)
        slots, gaps = np.append(self.slots, other.slots), np.append(self.gaps, other.gaps)
        order, on_noise = np.lexsort([gaps, slots]), np.concatenate([self.on_noise, other.on_noise], axis=-1)
        return Slopes(slots[order], gaps[order], on_noise[..., order], self.gradient + other.gradient, other.each)


@dataclass(frozen=True)
class Periods:
    """The stretches of time between some cuts, and which of one cause's coefficients each column has in each."""

    cuts: Array
    index: Array  # (periods, columns)

    @classmethod
    def one(cls, n_columns: int) -> "Periods":
        return cls(np.empty(0), np.arange(n_columns)[None])

    @property
    def size(self) -> int:
        return int(self.index.max()) + 1


class Predictions(Protocol):
    def values(self, profiles: Profiles, times: Array) -> Array:
        """The predictions, of shape (profiles, causes, times). The first axis has one entry if they are summed."""

    def slopes(self, profiles: Profiles, question: Question) -> Slopes: ...


def knots(n: int, size: int, level: Array | None = None) -> Array:
    """About `size` of n places, or all if there are no more. They crowd at both ends, and where `level` rises fast."""
    if n <= size:
        return np.arange(n)
    rank = np.arange(1, n + 1)
    travelled = 2 * rank / n + np.log(rank / rank[::-1]) / (2 * np.log(n))
    if level is not None:
        travelled += level / level[-1]
    chosen = np.searchsorted(travelled, np.linspace(travelled[0], travelled[-1], size)).clip(max=n - 1)
    jumps = chosen[1:][np.diff(chosen) == 0]  # one that is worth several knots stands alone
    return np.union1d(chosen, (jumps - 1).clip(0))
