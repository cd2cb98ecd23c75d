"""Newton's method for the likelihoods of the working models."""

from abc import ABC, abstractmethod

import numpy as np

from ..core import Array


class Concave(ABC):
    @abstractmethod
    def value(self, coefficients: Array) -> float: ...

    @abstractmethod
    def gradient(self, coefficients: Array) -> Array: ...

    @abstractmethod
    def inverse_curvature(self, coefficients: Array) -> Array: ...

    def newton(self, coefficients: Array, enough: float, *, hurried: bool) -> tuple[Array, Array]:
        """The maximum, and the inverse curvature near it. A step whose χ² is below `enough` is the last."""
        value = None
        for _ in range(60):
            gradient, inverse = self.gradient(coefficients), self.inverse_curvature(coefficients)
            step = (inverse @ gradient).reshape(coefficients.shape)
            gain = step.ravel() @ gradient
            if gain < enough:
                return coefficients + step, inverse
            if hurried and gain < 4 and np.abs(step).max() < 1:  # too short to overshoot
                coefficients, value = coefficients + step, None
                continue
            value = self.value(coefficients) if value is None else value
            for _ in range(30):
                if (trial := self.value(coefficients + step)) >= value - 1e-10 * abs(value) - 1e-12:
                    break
                step /= 2
            coefficients, value = coefficients + step, trial
        return coefficients, inverse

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
            scaled, bent = step / (change @ step), inverse @ change  # for the BFGS update
            inverse = inverse + np.outer(scaled, (change @ bent) * scaled + step - bent) - np.outer(bent, scaled)
            gradient, last = new, gain
        return None
