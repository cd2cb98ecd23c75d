"""What the auxiliaries say of a missing value, beyond what the covariates and the outcome do.

An auxiliary may be a consequence of the outcome, so it cannot join the covariates in P(x | ...): the outcome would
count twice. It *tilts* the probabilities that P × L gives a subject's candidate values, by the factor

    exp( f(x)ᵀ Θ u )

Here f(x) is an indicator of each level, or a spline in a number's normal score; and u holds the other covariates, the
auxiliaries and the outcome. Θ is fitted to the subjects whose value is known, as a conditional logistic regression
of that value among their own candidates, with log(P × L) as the offset. So the draws have the same association with the
outcome as the known values of like subjects, however an auxiliary came about.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ...core import Array, gram
from ..multinomial import Features, Likelihood
from ..newton import Concave
from .columns import Column
from .fits import Coefficients

Offer = tuple[Array, Array]  # the codes of each subject's candidates and their log weights, (candidates, subjects)

_KNOTS, _TAIL = (-1.5, -0.5, 0.5, 1, 1.5, 2), 2.75  # normal scores; skewed covariates mostly have a long upper tail


@dataclass(frozen=True)
class Tilt:
    column: Column
    features: Array  # u, for every row
    coefficients: Array

    @classmethod
    def fitted(
        cls, column: Column, features: Array, ridge: Array, known: Array, offer: Offer, weight: Array, fit: Coefficients
    ) -> "Tilt":
        """To the `known` rows. The first candidate of a number is the row's own value."""
        (candidates, offset), own, weight = offer, features.take(known, axis=1), weight[known]
        likelihood: Concave
        if column.scores is None:
            size, offset = len(candidates) - 1, offset[1:] - offset[0]
            likelihood = Likelihood.of(Features(own, offset=offset), column.codes[known], size + 1, weight, ridge)
        else:
            shapes = _spline(column.scores[candidates])
            size, likelihood = len(shapes), _FirstChosen(shapes, own, offset, weight, ridge)
        return cls(column, features, fit.refit(likelihood, (size, len(features))))

    def log_weights(self, rows: Array, candidates: Array) -> Array:
        slopes = self.coefficients @ self.features.take(rows, axis=1)
        if self.column.scores is None:
            return np.vstack([np.zeros(len(rows)), slopes])
        return np.einsum("fcn,fn->cn", _spline(self.column.scores[candidates]), slopes)


def _spline(scores: Array) -> Array:
    """A quadratic, and bends that are scaled down so that the ridge leaves them out of a small sample.

    It is flat in the far tails, where few known values could correct it and one wrong value can move a Cox fit.
    """
    bounded = scores.clip(-_TAIL, _TAIL)
    bends = [((bounded - knot) * np.sign(knot)).clip(0) / 4 for knot in _KNOTS]
    return np.array([bounded, bounded**2 / 2, *bends])


class _FirstChosen(Concave):
    """The conditional likelihood that each row's first candidate is the true one."""

    def __init__(self, shapes: Array, features: Array, offset: Array, weight: Array, ridge: Array) -> None:
        self.apart, self.offset = np.subtract(shapes, shapes[:, :1].copy(), out=shapes), offset - offset[0]
        self.features, self.weight, self.ridge = features, weight, ridge

    def _probabilities(self, coefficients: Array) -> tuple[Array, Array]:
        """Those of the candidates, and minus the logarithm of the first's."""
        linear = np.einsum("fcn,fn->cn", self.apart, coefficients @ self.features) + self.offset
        top = linear.max(axis=0)
        odds = np.exp(linear - top)
        return odds / (total := odds.sum(axis=0)), top + np.log(total)

    def value(self, coefficients: Array) -> float:
        return float(-self._probabilities(coefficients)[1] @ self.weight - (coefficients**2 @ self.ridge).sum() / 2)

    def gradient(self, coefficients: Array) -> Array:
        means = np.einsum("fcn,cn->fn", self.apart, self._probabilities(coefficients)[0])
        return (-(means * self.weight) @ self.features.T - coefficients * self.ridge).ravel()

    def inverse_curvature(self, coefficients: Array) -> Array:
        probabilities, size = self._probabilities(coefficients)[0], len(self.ridge)
        centred = self.apart - np.einsum("fcn,cn->fn", self.apart, probabilities)[:, None]
        curvature = np.empty((k := len(centred), size, k, size))
        for a, b in combinations_with_replacement(range(k), 2):
            covariance = (centred[a] * centred[b] * probabilities).sum(axis=0)
            curvature[a, :, b] = curvature[b, :, a] = gram(self.features, self.weight * covariance)
        return np.linalg.inv(curvature.reshape(k * size, -1) + np.diag(np.tile(self.ridge, k)))
