"""What the working models of a chain share. Each is fitted again in every round, with new random weights."""

from dataclasses import dataclass

import numpy as np

from ...core import THRESHOLDS, Array, mean_and_spread
from ...core.newton import Concave
from ..models.multinomial import Features, Likelihood

RIDGE, LIGHT_RIDGE = 0.25, 0.01  # as from priors with standard deviations of 2 and 10
_SHORT = 0.15  # a step, in the scaled coefficients


@dataclass
class WorkingFit:
    """The latest draw, and a curvature to step to the next with."""

    value: Array | None = None
    inverse: Array | None = None

    def refit(self, likelihood: Concave, shape: tuple[int, int]) -> Array:
        """Fit again from the latest draw. In a large sample one step is enough, as the draws lie close together."""
        size, found = shape[0] * shape[1], None
        if self.value is not None and self.inverse is not None:
            step = self.inverse @ (gradient := likelihood.gradient(self.value))
            if np.abs(step).max() < _SHORT and step @ gradient < 10 * size:
                found = self.value + step.reshape(shape)
            else:
                with np.errstate(all="ignore"):
                    found = likelihood.polish(self.value, self.inverse, 0.05 * size, gradient)
            if found is None and size > THRESHOLDS.coefficients_for_lbfgs:
                found = _quasi_newton(likelihood, self.value, self.inverse)
        if found is None:
            start = np.zeros(shape) if self.value is None else self.value
            found, inverse = likelihood.newton(start, 0.05 * size, hurried=True)
            self.inverse = inverse()
        self.value = found
        return found

    def moved_from(self, earlier: Array | None) -> tuple[Array, Array]:
        """The step, and the curvature times it. Their product is its χ²."""
        assert earlier is not None and self.value is not None and self.inverse is not None
        step = (self.value - earlier).ravel()
        return step, np.linalg.solve(self.inverse, step)

    def log_odds(self, features: Array, ridge: Array, labels: Array, size: int, weight: Array, rows: Array) -> Array:
        """The log odds of each of `size` labels in some rows, by a multinomial regression whose first feature is 1."""
        likelihood = Likelihood.of(Features(features), labels, size, weight, ridge)
        return np.vstack([np.zeros(len(rows)), self.refit(likelihood, (size - 1, len(features))) @ features[:, rows]])


def _quasi_newton(likelihood: Concave, start: Array, inverse: Array) -> Array:
    """L-BFGS, in the coordinates in which an earlier curvature is the identity."""
    from scipy.optimize import minimize

    root = np.linalg.cholesky((inverse + inverse.T) / 2 + 1e-9 * np.diag(np.diag(inverse)))

    def cost(step: Array) -> tuple[float, Array]:
        coefficients = start + (root @ step).reshape(start.shape)
        return -likelihood.value(coefficients), -likelihood.gradient(coefficients) @ root

    step = minimize(cost, np.zeros(start.size), jac=True, method="L-BFGS-B", options={"gtol": 0.25, "maxiter": 60}).x
    return start + (root @ step).reshape(start.shape)


def scaling(features: Array, weight: Array | None) -> tuple[Array, Array, Array]:
    """A centre, a scale and a ridge for each feature.

    An indicator keeps its range, so the ridge holds a rare one too.
    """
    out = np.empty((3, len(features)))
    for index, values in enumerate(features):
        (mean, spread), low, high = mean_and_spread(values, weight), values.min(), values.max()
        is_flag = bool(((values == low) | (values == high)).all())
        out[:, index] = mean, (high - low or 1.0) if is_flag else spread, RIDGE if is_flag else LIGHT_RIDGE
    return out[0], out[1], out[2]


def choose(log_weights: Array, generator: np.random.Generator) -> Array:
    """Draw one row for each column, with probabilities in proportion to the weights, which are overwritten."""
    log_weights -= log_weights.max(axis=0)
    running = np.exp(log_weights, out=log_weights)
    for row in range(1, len(running)):
        running[row] += running[row - 1]
    return (running[:-1] <= generator.random(running.shape[1]) * running[-1]).sum(axis=0)
