"""Logistic and multinomial regression by Newton's method, a block of rows at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Protocol

import numpy as np

from ..core import Array, blocks, gram
from .newton import Concave

_LARGE = 40_000  # rows above which a subsample gives the start and the curvature
_THINNING = 8


class Columns(Protocol):
    """The features x of a model, the intercept first."""

    @property
    def n_rows(self) -> int: ...

    @property
    def width(self) -> int: ...

    def blocks(self) -> Iterator[slice]: ...

    def linear(self, coefficients: Array, rows: slice) -> Array:
        """The log odds of each class against the first."""

    def sums(self, values: Array, rows: slice) -> Array:
        """Σ value·x, for each row of `values`."""

    def gram(self, weight: Array) -> Array:
        """Σ weight·x·xᵀ."""


@dataclass(frozen=True)
class Features:
    """Dense features, the intercept first, and then factors, whose many indicators are never built."""

    dense: Array
    factors: Sequence[tuple[Array, int]] = ()
    offset: Array | None = None

    @property
    def n_rows(self) -> int:
        return self.dense.shape[1]

    @property
    def width(self) -> int:
        return len(self.dense) + sum(size for _, size in self.factors)

    def _placed(self) -> Iterator[tuple[Array, int, slice]]:
        """Each factor, with its range of columns."""
        start = len(self.dense)
        for codes, size in self.factors:
            yield codes, size, slice(start, start := start + size)

    def blocks(self) -> Iterator[slice]:
        return blocks(self.dense.shape[1], 4096)

    def linear(self, coefficients: Array, rows: slice) -> Array:
        linear = coefficients[:, : len(self.dense)] @ self.dense[:, rows]
        for codes, _, own in self._placed():
            linear += coefficients[:, own].take(codes[rows], axis=1)
        return linear if self.offset is None else linear + self.offset[:, rows]

    def sums(self, values: Array, rows: slice) -> Array:
        by_level = ([np.bincount(codes[rows], each, size) for each in values] for codes, size in self.factors)
        return np.hstack([values @ self.dense[:, rows].T, *by_level])

    def gram(self, weight: Array) -> Array:
        out, dense = np.empty((self.width, self.width)), slice(len(self.dense))
        out[dense, dense] = gram(self.dense, weight)
        for codes, size, own in self._placed():
            out[dense, own] = [np.bincount(codes, each * weight, size) for each in self.dense]
            out[own, dense] = out[dense, own].T
            for others, other_size, other in self._placed():
                out[own, other] = np.bincount(codes * other_size + others, weight, size * other_size).reshape(size, -1)
        return out

    def eliminated(self, matrix: Array) -> tuple[Array, Array, Array]:
        """Take the largest factor, whose own block is diagonal, out of a matrix like `gram`'s.

        Gives the factor's columns, L, and the Schur complement C, so that the inverse is L·C⁻¹·Lᵀ plus the inverse of
        that diagonal. The cost then grows with the square of the number of levels, and not with its cube.
        """
        everything = np.arange(self.width)
        own = max((everything[own] for _, _, own in self._placed()), key=len, default=everything[:0])
        rest = np.delete(everything, own)
        lift = np.zeros((self.width, len(rest)))
        lift[rest], lift[own] = np.eye(len(rest)), -matrix[np.ix_(own, rest)] / matrix[own, own][:, None]
        return own, lift, matrix[rest] @ lift

    def matrix(self) -> Array:
        return np.vstack([self.dense, *(codes == np.arange(size)[:, None] for codes, size in self.factors)])

    def thinned(self, step: int) -> "Features":
        return Features(self.dense[:, ::step].copy(), [(codes[::step], size) for codes, size in self.factors])


def probabilities(features: Columns, coefficients: Array) -> Array:
    """The chance of each class but the first."""
    out = np.empty((len(coefficients), features.n_rows))
    for rows in features.blocks():
        out[:, rows] = _softmax(features.linear(coefficients, rows))
    return out


def _softmax(linear: Array) -> Array:
    odds = np.exp(np.minimum(linear, 600))
    odds /= 1 + (odds[0] if len(odds) == 1 else odds.sum(axis=0))
    return odds


@dataclass(frozen=True)
class Likelihood(Concave):
    features: Columns
    targets: Array  # an indicator, or a share, for each class but the first
    weight: Array
    ridge: Array  # for each feature

    @classmethod
    def of(cls, features: Columns, labels: Array, n_classes: int, weight: Array | None, ridge: Array) -> "Likelihood":
        """A row labelled `n_classes` is not learnt from."""
        learnt = (labels < n_classes) * (1.0 if weight is None else weight)
        return cls(features, labels == np.arange(1, n_classes, dtype=labels.dtype)[:, None], learnt, ridge)

    @cached_property
    def _contrasts(self) -> Array:
        """The penalty shrinks the classes towards their mean, so that the choice of the first does not matter."""
        k = len(self.targets)
        return 2 * (np.eye(k) - 1 / (k + 1))

    @cached_property
    def _penalty(self) -> Array:
        return np.kron(self._contrasts, np.diag(self.ridge))

    def value(self, coefficients: Array) -> float:
        value = -(coefficients * (self._contrasts @ coefficients) * self.ridge).sum() / 2
        for rows in self.features.blocks():
            linear = self.features.linear(coefficients, rows)
            top = linear.max(axis=0, initial=0.0)
            normaliser = top + np.log(np.exp(-top) + np.exp(linear - top).sum(axis=0))
            value += ((linear * self.targets[:, rows]).sum(axis=0) - normaliser) @ self.weight[rows]
        return float(value)

    def gradient(self, coefficients: Array) -> Array:
        gradient = -(self._contrasts @ coefficients) * self.ridge
        for rows in self.features.blocks():
            chance = _softmax(self.features.linear(coefficients, rows))
            gradient += self.features.sums((self.targets[:, rows] - chance) * self.weight[rows], rows)
        return gradient.ravel()

    def inverse_curvature(self, coefficients: Array) -> Array:
        chance, p = probabilities(self.features, coefficients), self.features.width
        curvature = self._penalty.copy()
        for a, b in combinations_with_replacement(range(len(chance)), 2):
            part = self.features.gram(self.weight * chance[a] * ((a == b) - chance[b]))
            for i, j in {(a, b), (b, a)}:
                curvature[i * p : (i + 1) * p, j * p : (j + 1) * p] += part
        if len(self.ridge) == 1 or not self.ridge[1:].all():
            return np.linalg.pinv(curvature, 1e-13, hermitian=True)  # a formula may be collinear within a group
        if len(chance) > 1 or not isinstance(self.features, Features) or not self.features.factors:
            return np.linalg.inv(curvature)
        own, lift, complement = self.features.eliminated(curvature)
        inverse = lift @ np.linalg.solve(complement, lift.T)
        inverse[own, own] += 1 / curvature[own, own]
        return inverse

    def maximise(self, start: Array | None = None, enough: float = 0.0) -> tuple[Array, Array]:
        """The coefficients, and the inverse curvature near them. A step whose χ² is below `enough` is the last."""
        coefficients = np.zeros((len(self.targets), self.features.width)) if start is None else start
        if len(self.weight) > _LARGE and start is None and isinstance(self.features, Features):
            every = slice(None, None, _THINNING)
            features, weight = self.features.thinned(_THINNING), self.weight[every] * _THINNING
            thin = Likelihood(features, self.targets[:, every], weight, self.ridge)
            near, inverse = thin.maximise()
            if (polished := self.polish(near, inverse, 1e-20 * self.weight.sum())) is not None:
                return polished, self.inverse_curvature(polished) if len(self.weight) < 8 * _LARGE else inverse
        return self.newton(coefficients, max(enough, 1e-16 * self.weight.sum()), hurried=enough > 0)
