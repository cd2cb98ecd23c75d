"""What the auxiliaries say of a missing value, beyond what the covariates and the outcome do.

An auxiliary may be a consequence of the outcome, so it cannot join the covariates in P(x | ...): the outcome would
count twice. It *tilts* the probabilities that P × L gives a subject's candidate values, by the factor

    exp( f(x)ᵀ Θ u )

Here f(x) is an indicator of each level, or a spline in a continuous covariate's normal score; and u holds the other
covariates, the auxiliaries and the outcome. Θ is fitted to the subjects whose value is known, as a conditional logistic
regression of that value among their own candidates, with log(P × L) as the offset. So the draws have the same
association with the outcome as the known values of like subjects, however an auxiliary came about.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ...core import Array, blocks, gram
from ...core.newton import Concave
from ..models.multinomial import Features, Likelihood
from .columns import IncompleteColumn
from .fits import WorkingFit
from .products import TAIL

Offer = tuple[Array, Array]  # the codes of each subject's candidates and their log weights, (candidates, subjects)

_CELLS = 1 << 14  # of candidates by subjects, at once
_KNOTS = (-1.5, -0.5, 0.5, 1, 1.5, 2)  # normal scores; skewed covariates mostly have a long upper tail


@dataclass(frozen=True)
class Tilt:
    column: IncompleteColumn
    features: Array  # u, for every row
    coefficients: Array

    @classmethod
    def fitted(
        cls,
        column: IncompleteColumn,
        features: Array,
        ridge: Array,
        known: Array,
        offer: Offer,
        weight: Array,
        fit: WorkingFit,
    ) -> "Tilt":
        """Fit the tilt to the `known` rows. For a continuous covariate, the first candidate is the row's own value."""
        (candidates, offset), own, weight = offer, features.take(known, axis=1), weight[known]
        likelihood: Concave
        if column.scores is None:
            size, offset = len(candidates) - 1, offset[1:] - offset[0]
            likelihood = Likelihood.of(Features(own, offset=offset), column.codes[known], size + 1, weight, ridge)
        else:
            size, likelihood = 2 + len(_KNOTS), _FirstChosen(column.scores[candidates], own, offset, weight, ridge)
        return cls(column, features, fit.refit(likelihood, (size, len(features))))

    def log_weights(self, rows: Array, candidates: Array) -> Array:
        slopes = self.coefficients @ self.features.take(rows, axis=1)
        if self.column.scores is None:
            return np.vstack([np.zeros(len(rows)), slopes])
        parts = ((self.column.scores[candidates[:, x]], slopes[:, x]) for x in _blocks(candidates))
        return np.hstack([np.einsum("fcn,fn->cn", _spline(scores), own) for scores, own in parts])


def _blocks(candidates: Array) -> Iterator[slice]:
    return blocks(candidates.shape[1], _CELLS // len(candidates))


def _spline(scores: Array) -> Array:
    """A quadratic, and bends that are scaled down so that the ridge leaves them out of a small sample.

    It is flat in the far tails, where few known values could correct it and one wrong value can move a Cox fit.
    """
    bounded = scores.clip(-TAIL, TAIL)
    bends = [((bounded - knot) * np.sign(knot)).clip(0) / 4 for knot in _KNOTS]
    return np.array([bounded, bounded**2 / 2, *bends])


class _FirstChosen(Concave):
    """The conditional likelihood that each row's first candidate is the true one."""

    def __init__(self, scores: Array, features: Array, offset: Array, weight: Array, ridge: Array) -> None:
        self.apart = [(some, _spline(scores[:, some]) - _spline(scores[:1, some])) for some in _blocks(scores)]
        self.features, self.offset, self.weight, self.ridge = features, offset - offset[0], weight, ridge

    def _probabilities(self, coefficients: Array) -> Iterator[tuple[slice, Array, Array, Array]]:
        """For each block: its splines less the first's, their probabilities, and minus the logarithm of the first's."""
        for some, apart in self.apart:
            linear = np.einsum("fcn,fn->cn", apart, coefficients @ self.features[:, some]) + self.offset[:, some]
            top = linear.max(axis=0)
            odds = np.exp(linear - top)
            yield some, apart, odds / (total := odds.sum(axis=0)), top + np.log(total)

    def value(self, coefficients: Array) -> float:
        loss = sum(own @ self.weight[some] for some, _, _, own in self._probabilities(coefficients))
        return float(-loss - (coefficients**2 @ self.ridge).sum() / 2)

    def gradient(self, coefficients: Array) -> Array:
        gradient = -coefficients * self.ridge
        for some, apart, probabilities, _ in self._probabilities(coefficients):
            gradient -= (np.einsum("fcn,cn->fn", apart, probabilities) * self.weight[some]) @ self.features[:, some].T
        return gradient.ravel()

    def inverse_curvature(self, coefficients: Array) -> Array:
        k, size = coefficients.shape
        curvature = np.zeros((k, size, k, size))
        for some, apart, probabilities, _ in self._probabilities(coefficients):
            centred = apart - np.einsum("fcn,cn->fn", apart, probabilities)[:, None]
            for a, b in combinations_with_replacement(range(k), 2):
                covariance = (centred[a] * centred[b] * probabilities).sum(axis=0)
                curvature[a, :, b] += gram(self.features[:, some], self.weight[some] * covariance)
                curvature[b, :, a] = curvature[a, :, b]
        return np.linalg.inv(curvature.reshape(k * size, -1) + np.diag(np.tile(self.ridge, k)))
