"""Logistic and multinomial regression by Newton's method, a block of rows at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations_with_replacement
from typing import Protocol

import numpy as np

from ...core import THRESHOLDS, Array, blocks, check_room, gram, in_threads
from ...core.newton import Concave

_THINNING = 8
_MOST_SCORES = 10**8


class Regressors(Protocol):
    """The features x of a model, the intercept first."""

    @property
    def n_rows(self) -> int: ...

    @property
    def width(self) -> int: ...

    def blocks(self) -> Iterator[slice]: ...

    def linear(self, coefficients: Array) -> Callable[[slice], Array]:
        """What gives, for a block of rows, the log odds of each class against the first."""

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

    def check_scores(self, n_rows: int) -> None:
        """Whether there is room for each row's score on each feature."""
        what = (
            f"With robust standard errors, {n_rows:,} rows by the {self.width:,} columns of the model for being known"
        )
        check_room(n_rows * self.width, _MOST_SCORES, what, "Use fewer groups, auxiliaries or levels.")

    def blocks(self) -> Iterator[slice]:
        return blocks(self.dense.shape[1], 4096)

    def linear(self, coefficients: Array) -> Callable[[slice], Array]:
        return partial(self._linear, coefficients)

    def _linear(self, coefficients: Array, rows: slice) -> Array:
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


def class_probabilities(features: Regressors, coefficients: Array) -> Array:
    """The probability of each class but the first."""
    out, linear = np.empty((len(coefficients), features.n_rows)), features.linear(coefficients)

    def fill(rows: slice) -> None:
        _softmax(linear(rows), out[:, rows])

    in_threads(fill, features.blocks(), features.n_rows)
    return out


def _softmax(linear: Array, out: Array | None = None) -> Array:
    """Probabilities from log odds, which are overwritten."""
    odds = np.exp(linear if linear.max(initial=0) <= 600 else np.minimum(linear, 600), out=linear)
    return np.divide(odds, 1 + (odds[0] if len(odds) == 1 else odds.sum(axis=0)), out=odds if out is None else out)


@dataclass(frozen=True)
class Likelihood(Concave):
    """The multinomial log-likelihood, with a ridge penalty."""

    features: Regressors
    targets: Array  # an indicator, or a share, for each class but the first
    weight: Array
    ridge: Array  # for each feature

    @classmethod
    def of(
        cls, features: Regressors, labels: Array, n_classes: int, weight: Array | None, ridge: Array
    ) -> "Likelihood":
        """The likelihood of some labels. A row labelled `n_classes` is predicted, but not fitted to."""
        learnt = (labels < n_classes) * (1.0 if weight is None else weight)
        return cls(features, labels == np.arange(1, n_classes, dtype=labels.dtype)[:, None], learnt, ridge)

    @cached_property
    def _contrasts(self) -> Array:
        """The penalty's matrix over classes. It shrinks them towards their mean, so the reference does not matter."""
        k = len(self.targets)
        return 2 * (np.eye(k) - 1 / (k + 1))

    @cached_property
    def _penalty(self) -> Array:
        size = self._contrasts.shape[0] * len(self.ridge)
        return (self._contrasts[:, None, :, None] * np.diag(self.ridge)[:, None]).reshape(size, size)

    def value(self, coefficients: Array) -> float:
        value = -(coefficients * (self._contrasts @ coefficients) * self.ridge).sum() / 2
        of_block = self.features.linear(coefficients)
        for rows in self.features.blocks():
            linear = of_block(rows)
            top = linear.max(axis=0, initial=0.0)
            normaliser = top + np.log(np.exp(-top) + np.exp(linear - top).sum(axis=0))
            value += ((linear * self.targets[:, rows]).sum(axis=0) - normaliser) @ self.weight[rows]
        return float(value)

    def gradient(self, coefficients: Array) -> Array:
        linear = self.features.linear(coefficients)

        def of_block(rows: slice) -> Array:
            residual = self.targets[:, rows].astype(float)
            residual -= _softmax(linear(rows))
            residual *= self.weight[rows]
            return self.features.sums(residual, rows)

        parts = in_threads(of_block, self.features.blocks(), self.features.n_rows)
        return sum(parts, -(self._contrasts @ coefficients) * self.ridge).ravel()

    def inverse_curvature(self, coefficients: Array) -> Array:
        probability, p = class_probabilities(self.features, coefficients), self.features.width
        curvature = self._penalty.copy()
        for a, b in combinations_with_replacement(range(len(probability)), 2):
            part = self.features.gram(self.weight * probability[a] * ((a == b) - probability[b]))
            for i, j in {(a, b), (b, a)}:
                curvature[i * p : (i + 1) * p, j * p : (j + 1) * p] += part
        if len(self.ridge) == 1 or not self.ridge[1:].all():
            return np.linalg.pinv(curvature, 1e-13, hermitian=True)  # a formula may be collinear within a group
        if len(probability) > 1 or not isinstance(self.features, Features) or not self.features.factors:
            return np.linalg.inv(curvature)
        own, lift, complement = self.features.eliminated(curvature)
        inverse = lift @ np.linalg.solve(complement, lift.T)
        inverse[own, own] += 1 / curvature[own, own]
        return inverse

    @property
    def is_wide(self) -> bool:
        """Whether there are too many classes to form the curvature, which has a block for each pair of them."""
        return (
            len(self.targets) >= THRESHOLDS.classes_for_conjugate_gradients
            and len(self.ridge) > 1
            and bool(self.ridge[1:].all())
        )

    def direction(self, coefficients: Array, gradient: Array) -> tuple[Array, Array | None]:
        """Newton's step; with many classes by conjugate gradients, preconditioned by each class's own block."""
        if not self.is_wide:
            return super().direction(coefficients, gradient)
        from scipy.sparse.linalg import LinearOperator, cg

        features, probability = self.features, class_probabilities(self.features, coefficients)
        plain = replace(features, offset=None)  # type: ignore[type-var]
        classes = [(1 - probability.sum(axis=0)).clip(0), *probability]
        inverses = np.linalg.inv(
            [features.gram(self.weight * each) + np.diag(2 * self.ridge + 1e-9) for each in classes]
        )

        def bent(flat: Array) -> Array:
            step = flat.reshape(coefficients.shape)
            out, linear = (self._contrasts @ step) * self.ridge, plain.linear(step)
            for rows in features.blocks():
                change = probability[:, rows] * linear(rows)
                change -= probability[:, rows] * change.sum(axis=0)
                out += features.sums(change * self.weight[rows], rows)
            return out.ravel()

        def guessed(flat: Array) -> Array:
            scores = flat.reshape(coefficients.shape)
            return (np.einsum("kij,kj->ki", inverses[1:], scores) + inverses[0] @ scores.sum(axis=0)).ravel()

        curvature, guide = (LinearOperator((len(gradient),) * 2, each, dtype=float) for each in (bent, guessed))
        return cg(curvature, gradient, rtol=1e-4, maxiter=200, M=guide)[0], None

    def maximise(self, start: Array | None = None, enough: float = 0.0) -> tuple[Array, Callable[[], Array]]:
        """The maximum, and what gives the inverse curvature there. A step whose χ² is below `enough` is the last."""
        coefficients = np.zeros((len(self.targets), self.features.width)) if start is None else start
        if (
            len(self.weight) > THRESHOLDS.rows_for_logistic_subsample
            and start is None
            and isinstance(self.features, Features)
        ):
            every = slice(None, None, _THINNING)
            features, weight = self.features.thinned(_THINNING), self.weight[every] * _THINNING
            thin = Likelihood(features, self.targets[:, every], weight, self.ridge)
            near, inverse = thin.maximise()
            if self.is_wide:
                coefficients = near
            elif (polished := self.polish(near, inverse(), 1e-20 * self.weight.sum())) is not None:
                return polished, partial(self.inverse_curvature, polished)
        return self.newton(coefficients, max(enough, 1e-16 * self.weight.sum()), hurried=enough > 0)
