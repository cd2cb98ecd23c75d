"""Newton's method: to maximise a log-likelihood, and to find the roots of many increasing functions at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .arrays import Array


class Concave(ABC):
    """A concave log-likelihood. A subclass gives it and its two derivatives, and may refine the steps or the stop."""

    most_iterations = 60

    @abstractmethod
    def value(self, coefficients: Array) -> float: ...

    @abstractmethod
    def gradient(self, coefficients: Array) -> Array: ...

    @abstractmethod
    def inverse_curvature(self, coefficients: Array) -> Array:
        """The inverse of the information matrix."""

    def direction(self, coefficients: Array, gradient: Array) -> tuple[Array, Array | None]:
        """Newton's step, and the inverse curvature if that was computed for it."""
        inverse = self.inverse_curvature(coefficients)
        return inverse @ gradient, inverse

    def is_last(self, coefficients: Array, step: Array, gain: float, enough: float) -> bool:
        """Whether to stop after a step. Its `gain` is its χ²: twice the rise in the log-likelihood that it promises."""
        return gain < enough

    def newton(
        self, coefficients: Array, enough: float = 1e-14, *, hurried: bool = False
    ) -> tuple[Array, Callable[[], Array]]:
        """The maximum, by step halving; and what gives the inverse curvature near it.

        If `hurried`, a step that is too short to overshoot is taken without a look at the log-likelihood.
        """
        value = None

        def near() -> Array:
            return self.inverse_curvature(coefficients) if inverse is None else inverse

        for _ in range(self.most_iterations):
            step, inverse = self.direction(coefficients, gradient := self.gradient(coefficients))
            step, gain = step.reshape(coefficients.shape), float(step @ gradient)
            if self.is_last(coefficients, step, gain, enough):
                return coefficients + step, near
            if hurried and gain < 4 and np.abs(step).max() < 1:
                coefficients, value = coefficients + step, None
                continue
            value = self.value(coefficients) if value is None else value
            for halvings in range(30):
                moved = coefficients + step / 2**halvings
                if (trial := self.value(moved)) >= value - 1e-10 * (1 + abs(value)):
                    break
            coefficients, value = moved, trial
        return coefficients, near

    def polish(self, coefficients: Array, inverse: Array, enough: float, gradient: Array | None = None) -> Array | None:
        """From a good start, BFGS steps until one's χ² is below `enough`. None if they do not converge fast.

        Each costs one gradient, and no curvature.
        """
        gradient, last = self.gradient(coefficients) if gradient is None else gradient, np.inf
        for _ in range(25):
            step = inverse @ gradient
            coefficients, gain = coefficients + step.reshape(coefficients.shape), step @ gradient
            if gain < enough:
                return coefficients
            if not gain < last:
                return None
            change, last = gradient - (gradient := self.gradient(coefficients)), gain
            if not change @ step > 0:
                return None
            scaled, bent = step / (change @ step), inverse @ change
            inverse = inverse + np.outer(scaled, (change @ bent) * scaled + step - bent) - np.outer(bent, scaled)
        return None


def find_roots(step_at: Callable[[Array, Array], Array], x: Array, low: Array, high: Array, active: Array) -> None:
    """Move the `active` values of `x` to their roots. A step that would leave the bracket gives way to bisection.

    `step_at` gives Newton's step at some values, for the functions of those indices.
    """
    for iteration in range(100):
        if len(active) == 0:
            break
        step = step_at(now := x[active], active)
        low[active], high[active] = np.where(step < 0, low[active], now), np.where(step < 0, now, high[active])
        inside = (now + step > low[active]) & (now + step < high[active]) & (iteration % 8 < 7)
        x[active] = np.where(inside, now + step, (low[active] + high[active]) / 2)
        active = active[~(np.abs(step) < 1e-11) & (high[active] - low[active] > 1e-11)]
