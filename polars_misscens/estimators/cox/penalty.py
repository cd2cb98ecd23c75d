"""Penalties on a partial likelihood, and the profile of a penalised one.

A ridge subtracts θ/2·Σ(sdⱼ·βⱼ)². Firth's penalty adds half the log determinant of the information, which keeps every
coefficient finite (Heinze and Schemper 2001). That information is of the stable events, and so is never negative.
"""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ...core import Array, Sample, mean_and_spread, ratio
from ...core.newton import Concave
from ...errors import DataError
from .efron import efron_cube
from .likelihood import CoxFit

F = TypeVar("F", bound=CoxFit)
_LONGEST_STEP = 2.0  # in a standardised coefficient


@dataclass(frozen=True)
class Penalty:
    theta: float | None  # None for Firth's
    ridge: Array  # on the square of each standardised coefficient

    @classmethod
    def of(cls, theta: float | None, sample: Sample, n_periods: list[int] | int) -> "Penalty":
        """A column has its sample variance in each of its periods."""
        n, spreads = sample.frequency.sum(), np.array([mean_and_spread(each, sample.weight)[1] for each in sample.z])
        return cls(theta, np.repeat((theta or 0.0) * spreads**2 * n / max(n - 1, 1), n_periods))

    @property
    def remark(self) -> str:
        if self.theta is None:
            return "Penalty: Firth's."
        return (
            f"Penalty: a ridge with theta = {self.theta:g}. The coefficients are shrunk towards 0, so their confidence "
            "intervals are those of a normal prior, and not of the unshrunk effects."
        )

    def maximise(self, fit: F) -> F:
        """The best fit, from this one as the start."""
        return _Penalised(self.put_on(fit), self).maximum(fit.value)

    def put_on(self, fit: F) -> F:
        fit.ridge, fit.is_firth = self.ridge, self.theta is None
        return fit


def firth_score(fit: CoxFit) -> Array:
    """The gradient of half the log determinant: ½ Σ d·E[(z − z̄)·(z − z̄)ᵀI⁻¹(z − z̄)], over the events' risk sets."""
    events, inverse, mean, z = fit.ties.stable_events, fit.stable_inverse, fit.mean, fit.z
    size = ((scaled := inverse @ z) * z).sum(axis=0)
    of_size, of_mean = fit.mean_of(size[None]), (inverse @ mean * mean).sum(axis=0)
    on_rows = size * fit.expected(events) - 2 * (scaled * fit.expected_means(events)).sum(axis=0)
    out = z @ on_rows + mean @ (events * (2 * of_mean - of_size[0][0]))
    if len(tied := fit.ties.slots):  # Efron's k risk sets have means that differ along `apart`
        cube = efron_cube(fit.tied_weight * fit.share[tied], fit.ties.sizes)
        second, third = events[tied] * [fit.h2 - fit.h1**2, cube - 3 * fit.h1 * fit.h2 + 2 * fit.h1**3]
        own, shared = ((inverse @ fit.apart * each).sum(axis=0) for each in (fit.apart, mean[:, tied]))
        out += fit.apart @ (second * (4 * shared - of_size[1][0]) + 2 * third * own) + 2 * mean[:, tied] @ (
            second * own
        )
    return out / 2


class _Penalised(Concave, Generic[F]):
    """It holds the fit at the latest coefficients. One of those may be `fixed`."""

    most_iterations = 200

    def __init__(self, fit: F, penalty: Penalty, fixed: int | None = None) -> None:
        self.fit, self.penalty, self.fixed = fit, penalty, fixed

    def at(self, coefficients: Array) -> F:
        if not np.array_equal(coefficients, self.fit.value):
            self.fit = self.penalty.put_on(self.fit.moved(coefficients))
        return self.fit

    def value(self, coefficients: Array) -> float:
        try:
            fit = self.at(coefficients)
            firth = 0 if self.penalty.theta is not None else np.linalg.slogdet(fit.stable_inverse)[1]
        except DataError:  # a trial step has left no information
            return -np.inf
        return float(fit.log_likelihood - (firth + self.penalty.ridge @ coefficients**2) / 2)

    def gradient(self, coefficients: Array) -> Array:
        fit = self.at(coefficients)
        return fit.score() + (firth_score(fit) if self.penalty.theta is None else -self.penalty.ridge * coefficients)

    def inverse_curvature(self, coefficients: Array) -> Array:
        inverse, fixed = self.at(coefficients).stable_inverse, self.fixed
        return inverse if fixed is None else inverse - np.outer(inverse[fixed], inverse[fixed] / inverse[fixed, fixed])

    def direction(self, coefficients: Array, gradient: Array) -> tuple[Array, None]:
        step = self.inverse_curvature(coefficients) @ gradient
        self.gain = float(step @ gradient)
        return step / max(1, np.abs(step).max() / (_LONGEST_STEP + np.abs(coefficients).max())), None

    def maximum(self, start: Array, enough: float = 1e-16) -> F:
        """The information leaves out the curvature of Firth's penalty, so the last steps learn that."""
        self.inverse_curvature(start)  # which refuses columns that are constant or collinear
        try:
            near, _ = self.newton(start, 1e-3)
            if self.gain < enough:
                return self.at(near)
            if (best := self.polish(near, self.inverse_curvature(near), enough)) is not None:
                return self.at(best)
            best, _ = self.newton(near, 1e-10)
            if self.gain < 1e-6:
                return self.at(best)
        except DataError:
            pass
        raise DataError(
            'Even with the `penalty`, the likelihood has no maximum. The weights of "aipw" can take a level with few '
            'events below 0, so pass `method="imputed"`.'
        )


class Profile:
    """The signed root of the penalised likelihood ratio for one coefficient, which falls as that rises."""

    def __init__(self, fit: CoxFit, penalty: Penalty, column: int) -> None:
        self.best, self.column, self.objective = fit, column, _Penalised(fit, penalty, column)
        self.highest, self.variance = self.objective.value(fit.value), float(fit.stable_inverse[column, column])

    def root(self, value: float, near: CoxFit | None = None) -> tuple[float, float]:
        """The root at some value of the coefficient, and its derivative."""
        near, objective, distance = near or self.best, self.objective, value - self.best.value[self.column]
        if abs(distance) < 1e-3 * self.variance**0.5:
            return -distance / self.variance**0.5, -(self.variance**-0.5)
        along = near.stable_inverse[self.column]
        fit = objective.maximum(near.value + along * (value - near.value[self.column]) / along[self.column], 1e-7)
        root = -np.sign(distance) * np.sqrt(2 * max(self.highest - objective.value(fit.value), 0))
        return root, float(ratio(objective.gradient(fit.value)[self.column], np.array(-root)))

    def limit(self, target: float) -> float:
        """The value at which the root is the `target`, by Newton's method from Wald's limit."""
        estimate, near = self.best.value[self.column], self.best
        distance = -target * self.variance**0.5
        for _ in range(50):
            root, slope = self.root(estimate + distance, near)
            step, near = (target - root) / min(slope, -1e-300), self.objective.fit
            distance *= np.clip(1 + step / distance, 0.25, 4)
            if abs(target - root) < 1e-4:
                break
        return float(estimate + distance)
