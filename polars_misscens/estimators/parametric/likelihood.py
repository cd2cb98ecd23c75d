"""One log-likelihood for every family, and its maximum. With exact times and completed rows it is

    Σ e·log h(X) − w·[H(X) − H(entry)]

so each cause is fitted alone, and the others need no model. Beside a life table, h is the excess hazard, and log h(X)
becomes the logarithm of its sum with the expected hazard.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...core import Array, Completed, Sample
from ...core.newton import Concave
from .families import Family, Hazards

_SHORT, _LONGEST_STEP = 0.01, 2.0
_FLAT = 1e-9  # a χ² below which a long step shows that the likelihood rises for ever


@dataclass(frozen=True)
class Arrangement:
    """The order of one cause's parameters: the terms, the baseline, and then each varying term on each shape."""

    n_terms: int
    n_predictors: int
    n_shapes: int
    varying: tuple[int, ...]

    @cached_property
    def places(self) -> tuple[Array, Array]:
        """Each parameter's predictor; and its column of the design, counted from 1, or 0 for an intercept."""
        pairs = [(0, column + 1) for column in range(self.n_terms)] + [(each, 0) for each in range(self.n_predictors)]
        pairs += [(each + 1, column + 1) for column in self.varying for each in range(self.n_shapes)]
        predictor, column = np.array(pairs).T
        return predictor, column

    def __len__(self) -> int:
        return len(self.places[0])

    def matrix(self, theta: Array) -> Array:
        """The coefficients of each predictor, with its intercept first."""
        out = np.zeros((self.n_predictors, self.n_terms + 1))
        out[self.places] = theta
        return out

    def predictors(self, theta: Array, z: Array) -> list[Array]:
        """η for each column of `z`, or one value for all where no term acts on it."""
        n_acted_on = 1 + self.n_shapes * bool(self.varying)
        rows = enumerate(self.matrix(theta))
        return [row[1:] @ z + row[0] if index < n_acted_on else row[:1] for index, row in rows]

    def design(self, z: Array) -> Array:
        """What multiplies each parameter."""
        return np.array([z[each - 1] if each else np.broadcast_to(1.0, z.shape[1]) for each in self.places[1]])


class NoMaximum(Exception):
    """The likelihood has no proper maximum, and `direction` is that in which it rises or is flat."""

    def __init__(self, direction: Array, *, is_flat: bool) -> None:
        self.direction, self.is_flat = direction, is_flat


class ParametricLikelihood(Concave):
    """A log-likelihood of some causes' parameters, given row by row. It is concave only near its maximum."""

    most_iterations = 150
    nudge = 1e-5  # of a predictor, for the curvature

    def __init__(self, arrangement: Arrangement, families: Sequence[Family], sample: Sample, unit: float) -> None:
        self.arrangement, self.families, self.z = arrangement, families, sample.z
        self.design, k = arrangement.design(sample.z), arrangement.n_predictors
        self.predictor = (arrangement.places[0] + k * np.arange(len(families))[:, None]).ravel()  # of each parameter
        with np.errstate(divide="ignore"):
            self.x = np.log(sample.time / unit)
            self.entry = None if sample.entry is None else np.log(sample.entry.clip(0) / unit)
        self.at_exit = [each.at(self.x) for each in families]
        self.at_entry = [] if self.entry is None else [each.at(self.entry) for each in families]
        self._last: tuple[bytes, tuple[float, list[Array]]] | None = None

    @abstractmethod
    def by_row(self, eta: list[list[Array]]) -> tuple[float, list[Array]]:
        """The log-likelihood, and each row's derivative in each predictor of each cause in turn."""

    def predictors(self, theta: Array) -> list[list[Array]]:
        return [self.arrangement.predictors(each, self.z) for each in theta.reshape(len(self.families), -1)]

    def evaluated(self, theta: Array) -> tuple[float, list[Array]]:
        if self._last is None or self._last[0] != theta.tobytes():
            with np.errstate(all="ignore"):
                self._last = theta.tobytes(), self.by_row(self.predictors(theta))
        return self._last[1]

    def on_parameters(self, on_predictors: Any) -> Array:
        """Each row's derivatives in the parameters, from those in the predictors."""
        out = np.empty((len(self.predictor), self.design.shape[1]))
        for index, each in enumerate(self.predictor):
            np.multiply(self.design[index % len(self.design)], on_predictors[each], out=out[index])
        return out

    def value(self, coefficients: Array) -> float:
        value, scores = self.evaluated(coefficients)
        with np.errstate(all="ignore"):
            return value if np.isfinite(value + sum(each.sum() for each in scores)) else -np.inf

    def gradient(self, coefficients: Array) -> Array:
        scores, size = self.evaluated(coefficients)[1], len(self.design)
        with np.errstate(all="ignore"):
            return np.array([self.design[index % size] @ scores[each] for index, each in enumerate(self.predictor)])

    def information(self, theta: Array, *, exact: bool = True) -> Array:
        """The observed information. A row's second derivatives are differences of its first, in the few predictors."""
        eta, size, k = self.predictors(theta), len(self.design), self.arrangement.n_predictors
        own = [np.flatnonzero(self.predictor == each) for each in range(k * len(eta))]
        designs, out = [self.design[each % size] for each in own[:k]], np.empty((len(theta), len(theta)))

        def scores(moved: int, step: float) -> list[Array]:
            shifted = [[x + step if c * k + j == moved else x for j, x in enumerate(xs)] for c, xs in enumerate(eta)]
            return self.by_row(shifted)[1]

        with np.errstate(all="ignore"):
            for first in range(len(own)):
                low, high = scores(first, -self.nudge) if exact else self.evaluated(theta)[1], scores(first, self.nudge)
                for second in range(first + 1):
                    block = designs[first % k] @ (designs[second % k] * (low[second] - high[second])).T
                    out[np.ix_(own[first], own[second])], out[np.ix_(own[second], own[first])] = block, block.T
            out /= self.nudge * (1 + exact)
        if not np.isfinite(out).all():
            raise NoMaximum(1.0 * ~np.isfinite(np.diag(out)), is_flat=False)
        return out

    def inverse_curvature(self, coefficients: Array) -> Array:
        """Where the likelihood curves upwards, this turns Newton's step uphill."""
        values, vectors = _scaled_eigen(self.information(coefficients, exact=False))
        return (vectors / np.abs(values).clip(1e-9)) @ vectors.T

    def direction(self, coefficients: Array, gradient: Array) -> tuple[Array, Array | None]:
        step = self.inverse_curvature(coefficients) @ gradient
        self.step = step / max(np.abs(step).max() / _LONGEST_STEP, 1)
        return self.step, None

    def is_last(self, coefficients: Array, step: Array, gain: float, enough: float) -> bool:
        self.has_stopped = gain < enough
        return self.has_stopped

    def maximum(self, start: Array, inverse: Array | None = None) -> Array:
        """With the `inverse` curvature near the maximum, no other need be computed."""
        if inverse is not None and (near := self.polish(start, inverse, _FLAT / 1000)) is not None:
            return near
        theta, _ = self.newton(start, _FLAT)
        if not self.has_stopped or np.abs(self.step).max() > _SHORT or self.value(theta) == -np.inf:
            raise NoMaximum(self.step, is_flat=False)
        return theta

    def covariance(self, theta: Array) -> Array:
        """The inverse of the information at a maximum."""
        values, vectors = _scaled_eigen(self.information(theta))
        if values[0] < 1e-9:
            raise NoMaximum(vectors[:, 0], is_flat=True)
        inverse = (vectors / values) @ vectors.T
        if np.abs(step := inverse @ self.gradient(theta)).max() > _SHORT:
            raise NoMaximum(step, is_flat=False)
        return inverse


def _scaled_eigen(information: Array) -> tuple[Array, Array]:
    scale = np.abs(np.diag(information)).clip(1e-100) ** -0.5
    values, vectors = np.linalg.eigh(information * scale * scale[:, None])
    return values, vectors * scale[:, None]


class CompletedLikelihood(ParametricLikelihood):
    """That of one cause, from its completed rows."""

    def __init__(self, arrangement: Arrangement, family: Family, rows: Completed, unit: float, events: Array) -> None:
        super().__init__(arrangement, [family], rows.sample, unit)
        self.events, self.weight, sample, self.log_expected = events, rows.risk_weight, rows.sample, None
        if sample.mortality is not None and sample.standing is not None:
            if family.may_fall:  # its hazard can then all but cancel the expected one, where log h bends sharply
                self.nudge = 1e-8
            with np.errstate(divide="ignore"):
                self.log_expected = np.log(sample.mortality.hazard(sample.standing, sample.time) * unit)

    def hazards(self, eta: list[Array]) -> Hazards:
        """At each row's exit, with the cumulative hazard counted from its entry."""
        own = self.at_exit[0](eta, self.log_expected)
        return own.since(self.at_entry[0](eta)) if self.at_entry else own

    def by_row(self, eta: list[list[Array]]) -> tuple[float, list[Array]]:
        own = self.hazards(eta[0])
        of_events = self.events @ own.log_hazard
        if np.isnan(of_events):  # a spline may fall where no event is
            of_events = self.events @ np.where(self.events == 0, 0.0, own.log_hazard)
        return float(of_events - self.weight @ own.cumulative), scores_of(own, self.events, self.weight)


def scores_of(hazards: Hazards, events: Array, weight: Array) -> list[Array]:
    """The derivatives of e·log h − w·H in the predictors."""
    return [events * a - weight * b for a, b in zip(hazards.on_log_hazard, hazards.on_cumulative, strict=True)]
