"""Newton's method for the likelihoods of the working models."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..core import Array, updated_inverse


class Concave(ABC):
    @abstractmethod
    def value(self, coefficients: Array) -> float: ...

    @abstractmethod
    def gradient(self, coefficients: Array) -> Array: ...

    @abstractmethod
    def inverse_curvature(self, coefficients: Array) -> Array: ...

    def direction(self, coefficients: Array, gradient: Array) -> tuple[Array, Array | None]:
        """Newton's step, and the inverse curvature if that was made for it."""
        inverse = self.inverse_curvature(coefficients)
        return inverse @ gradient, inverse

    def newton(self, coefficients: Array, enough: float, *, hurried: bool) -> tuple[Array, Callable[[], Array]]:
        """The maximum, and what gives the inverse curvature near it. A step whose χ² is below `enough` is the last."""
        value = None

        def near() -> Array:
            return self.inverse_curvature(coefficients) if inverse is None else inverse

        for _ in range(60):
            step, inverse = self.direction(coefficients, gradient := self.gradient(coefficients))
            step = step.reshape(coefficients.shape)
            gain = step.ravel() @ gradient
            if gain < enough:
                return coefficients + step, near
            if hurried and gain < 4 and np.abs(step).max() < 1:  # too short to overshoot
                coefficients, value = coefficients + step, None
                continue
            value = self.value(coefficients) if value is None else value
            for _ in range(30):
                if (trial := self.value(coefficients + step)) >= value - 1e-10 * abs(value) - 1e-12:
                    break
                step /= 2
            coefficients, value = coefficients + step, trial
        return coefficients, near

    def polish(self, coefficients: Array, inverse: Array, enough: float, gradient: Array | None = None) -> Array | None:
        """Quasi-Newton steps from a good start, each one pass over the rows. None if they do not converge fast.

        The last is the first whose χ² is below `enough`.
        """
        gradient, last = self.gradient(coefficients) if gradient is None else gradient, np.inf
        for _ in range(25):
            step = inverse @ gradient
            gain = step @ gradient
            coefficients = coefficients + step.reshape(coefficients.shape)
            if gain < enough:
                return coefficients
            if not gain < last:
                return None
            new = self.gradient(coefficients)
            change = gradient - new
            if not change @ step > 0:
                return None
            inverse = updated_inverse(inverse, step, change)
            gradient, last = new, gain
        return None
