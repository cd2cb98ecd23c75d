"""Logistic and multinomial regression by Newton's method, a block of rows at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, blocks

_LARGE = 40_000  # rows above which a subsample gives the start and the curvature
_THINNING = 8


@dataclass(frozen=True)
class Features:
    """Dense features, the intercept first, and factors whose many indicators are made only block by block."""

    dense: Array
    factors: Sequence[tuple[Array, int]] = ()

    @property
    def width(self) -> int:
        return len(self.dense) + sum(size for _, size in self.factors)

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        for rows in blocks(self.dense.shape[1], 4096):
            indicators = [codes[rows] == np.arange(size)[:, None] for codes, size in self.factors]
            yield rows, np.vstack([self.dense[:, rows], *indicators]) if indicators else self.dense[:, rows]

    def thinned(self, step: int) -> "Features":
        return Features(self.dense[:, ::step].copy(), [(codes[::step], size) for codes, size in self.factors])


def probabilities(features: Features, coefficients: Array) -> Array:
    """The chance of each class but the first."""
    out = np.empty((len(coefficients), features.dense.shape[1]))
    for rows, block in features.blocks():
        out[:, rows] = _softmax(coefficients @ block)
    return out


def _softmax(linear: Array) -> Array:
    odds = np.exp(np.minimum(linear, 600))
    odds /= 1 + (odds[0] if len(odds) == 1 else odds.sum(axis=0))
    return odds


@dataclass(frozen=True)
class Likelihood:
    features: Features
    targets: Array  # an indicator for each class but the first
    weight: Array
    ridge: Array  # for each feature

    @property
    def penalty(self) -> Array:
        """Shrinks the classes towards their mean, so that the choice of the first does not matter."""
        k = len(self.targets)
        return np.kron(2 * (np.eye(k) - 1 / (k + 1)), np.diag(self.ridge))

    def value(self, coefficients: Array) -> float:
        value = -coefficients.ravel() @ self.penalty @ coefficients.ravel() / 2
        for rows, block in self.features.blocks():
            linear = coefficients @ block
            normaliser = np.logaddexp.reduce(linear, axis=0, initial=0.0)
            value += ((linear * self.targets[:, rows]).sum(axis=0) - normaliser) @ self.weight[rows]
        return float(value)

    def gradient(self, coefficients: Array) -> Array:
        gradient = -self.penalty @ coefficients.ravel()
        for rows, block in self.features.blocks():
            residual = (self.targets[:, rows] - _softmax(coefficients @ block)) * self.weight[rows]
            gradient += (residual @ block.T).ravel()
        return gradient

    def inverse_curvature(self, coefficients: Array) -> Array:
        curvature, p = self.penalty, self.features.width
        for rows, block in self.features.blocks():
            chance, weight = _softmax(coefficients @ block), self.weight[rows]
            if len(chance) == 1:
                scaled = block * np.sqrt(weight * chance[0] * (1 - chance[0]))
                curvature += scaled @ scaled.T
                continue
            scaled = (block * (chance * np.sqrt(weight))[:, None]).reshape(-1, block.shape[1])
            curvature -= scaled @ scaled.T
            for k, each in enumerate(chance):
                curvature[k * p : (k + 1) * p, k * p : (k + 1) * p] += (block * (weight * each)) @ block.T
        return np.linalg.pinv(curvature, 1e-13, hermitian=True)  # a formula may be collinear within a group

    def maximise(self) -> tuple[Array, Array]:
        """The coefficients, and the inverse curvature near them."""
        coefficients = np.zeros((len(self.targets), self.features.width))
        if len(self.weight) > _LARGE:
            every = slice(None, None, _THINNING)
            thin = Likelihood(
                self.features.thinned(_THINNING), self.targets[:, every], self.weight[every] * _THINNING, self.ridge
            )
            start, inverse = thin.maximise()
            if (polished := self._polish(start, inverse)) is not None:
                return polished, self.inverse_curvature(polished) if len(self.weight) < 8 * _LARGE else inverse
        value = self.value(coefficients)
        for _ in range(60):
            gradient, inverse = self.gradient(coefficients), self.inverse_curvature(coefficients)
            step = (inverse @ gradient).reshape(coefficients.shape)
            gain = step.ravel() @ gradient
            if gain < 1e-16 * self.weight.sum():
                return coefficients + step, inverse
            for _ in range(30):
                if (trial := self.value(coefficients + step)) >= value - 1e-10 * abs(value) - 1e-12:
                    break
                step /= 2
            coefficients, value = coefficients + step, trial
        return coefficients, inverse

    def _polish(self, coefficients: Array, inverse: Array) -> Array | None:
        """Quasi-Newton steps from a good start, each one pass over the rows. None if they do not converge fast."""
        gradient, size = self.gradient(coefficients), self.weight.sum()
        last = np.inf
        for _ in range(25):
            step = inverse @ gradient
            gain = step @ gradient / size
            coefficients = coefficients + step.reshape(coefficients.shape)
            if gain < 1e-20:
                return coefficients
            if not gain < last:
                return None
            new = self.gradient(coefficients)
            change = gradient - new
            if not change @ step > 0:
                return None
            turn = np.eye(len(step)) - np.outer(step, change) / (change @ step)
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / (change @ step)
            gradient, last = new, gain
        return None
