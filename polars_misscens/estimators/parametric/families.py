"""The families of distributions. Each is its log hazard and its cumulative hazard, with their first derivatives.

Time enters as x = log(t / unit), where the unit is near the mean time of an event. A family has a few *predictors* η,
each linear in the covariates. They all act on the first, and those that are `varying` on its shape too.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...core import Array

LinearPredictors = Sequence[Array]  # each broadcasts against the times


class Hazards(NamedTuple):
    log_hazard: Array
    cumulative: Array
    on_log_hazard: Sequence[Any]  # the derivative in each predictor
    on_cumulative: Sequence[Any]

    def since(self, start: "Hazards") -> "Hazards":
        """With the cumulative hazard counted from an earlier time."""
        slopes = [late - early for late, early in zip(self.on_cumulative, start.on_cumulative, strict=True)]
        return self._replace(cumulative=self.cumulative - start.cumulative, on_cumulative=slopes)


def total_cumulative(hazards: Sequence[Hazards]) -> Array:
    return np.sum([each.cumulative for each in hazards], axis=0)


def slopes_of(hazards: Sequence[Hazards], name: str) -> Array:
    """Some causes' derivatives, with a first axis of causes and a second of predictors."""
    return np.array([[np.broadcast_to(x, each.cumulative.shape) for x in getattr(each, name)] for each in hazards])


class Family(ABC):
    title: ClassVar[str]
    names: tuple[str, ...]  # of the intercepts, as they are reported
    shapes: tuple[str, ...] = ()  # of the predictors after the first on which `varying` terms act
    in_log_time: ClassVar[bool] = True  # so that no event can happen at time 0 itself
    accelerates: ClassVar[bool] = False  # the coefficients are log time ratios, and otherwise log hazard ratios
    may_fall: ClassVar[bool] = False  # its hazard can be negative
    simpler: ClassVar[str] = '`distribution="exponential"`'  # what to try if its shape cannot be estimated

    def basis(self, x: Array) -> Any:
        """What `hazards` needs to know of some times."""
        return x

    @abstractmethod
    def hazards(self, basis: Any, eta: LinearPredictors) -> Hazards: ...

    def with_expected(self, basis: Any, eta: LinearPredictors, log_expected: Array) -> Hazards:
        """With a life table's hazard added. Its integral has no parameters, and is left out."""
        own = self.hazards(basis, eta)
        total = np.logaddexp(own.log_hazard, log_expected)
        share = np.nan_to_num(np.exp(own.log_hazard - total))
        return own._replace(log_hazard=total, on_log_hazard=[each * share for each in own.on_log_hazard])

    def start(self, log_rate: float) -> Array:
        """The intercepts that come near a constant hazard."""
        return np.eye(len(self.names))[0] * (-log_rate if self.accelerates else log_rate)

    def reported(self, unit: float) -> tuple[Array, Array]:
        """The matrix and the constant that turn the predictors into flexsurv's, in the user's unit of time."""
        matrix = np.eye(len(self.names))
        return matrix, matrix[0] * np.log(unit) * (1 if self.accelerates else -1)

    def at(self, x: Array) -> "AtTimes":
        return AtTimes(self, x)


class AtTimes:
    """A family at some times, as a function of its predictors. At time 0 nothing has accumulated."""

    def __init__(self, family: Family, x: Array) -> None:
        self.family, self.begun = family, x > -np.inf if family.in_log_time and np.isinf(x).any() else None
        self.basis = family.basis(x if self.begun is None else np.where(self.begun, x, 0.0))

    def __call__(self, eta: LinearPredictors, log_expected: Array | None = None) -> Hazards:
        family, basis = self.family, self.basis
        with np.errstate(all="ignore"):  # a trial step may overflow, and is then halved
            own = family.hazards(basis, eta) if log_expected is None else family.with_expected(basis, eta, log_expected)
        if (begun := self.begun) is None:
            return own
        slopes = ([np.where(begun, each, 0.0) for each in some] for some in own[2:])
        return Hazards(np.where(begun, own.log_hazard, 0.0), np.where(begun, own.cumulative, 0.0), *slopes)


def exprel2(y: Array) -> Array:
    """(exp(y) − 1 − y)/y², which is 1/2 at 0."""
    series = 1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720 + y / 5040))))
    return np.where(np.abs(y) < 0.02, series, (np.expm1(y) - y) / y / y)


class ExponentialFamily(Family):
    """h = rate."""

    title, names, in_log_time = "Exponential", ("log(rate)",), False

    def hazards(self, basis: Array, eta: LinearPredictors) -> Hazards:
        cumulative = np.exp(eta[0] + basis)
        return Hazards(np.broadcast_to(eta[0], cumulative.shape), cumulative, [1.0], [cumulative])


class Gompertz(Family):
    """h = rate·exp(shape·t). With a negative shape, some never fail."""

    title, names, shapes, in_log_time = "Gompertz", ("log(rate)", "shape"), ("shape",), False

    def basis(self, x: Array) -> Array:
        return np.exp(x)

    def hazards(self, basis: Array, eta: LinearPredictors) -> Hazards:
        rate, shape, y = np.exp(eta[0]), eta[1], eta[1] * basis
        near, curved = np.abs(y) < 1, exprel2(y)
        cumulative = rate * np.where(near, basis * (1 + y * curved), np.expm1(y) / shape)
        on_shape = np.where(near, basis**2 * (1 + (y - 1) * curved), (y * np.exp(y) - np.expm1(y)) / shape**2)
        return Hazards(eta[0] + y, cumulative, [1.0, basis], [cumulative, rate * on_shape])

    def reported(self, unit: float) -> tuple[Array, Array]:
        return np.diag([1, 1 / unit]), super().reported(unit)[1]


class LocationScale(Family):
    """log T = μ + σ·W, with the predictors μ and log σ. A subclass gives the distribution of W."""

    accelerates = True

    @abstractmethod
    def standard(self, w: Array) -> tuple[Array, Array, Array | float]:
        """The log hazard of W, its cumulative hazard, and the derivative of the first."""

    def hazards(self, basis: Array, eta: LinearPredictors) -> Hazards:
        w = (basis - eta[0]) * (precision := np.exp(-eta[1]))
        return self.from_standard(basis, eta, w, precision, *self.standard(w))

    @staticmethod
    def from_standard(
        x: Array, eta: LinearPredictors, w: Array, precision: Array, log_hazard: Array, cumulative: Array, slope: Any
    ) -> Hazards:
        falls = -np.exp(log_hazard)
        on_log_hazard, on_cumulative = [-slope * precision, -1 - slope * w], [falls * precision, falls * w]
        return Hazards(log_hazard - x - eta[1], cumulative, on_log_hazard, on_cumulative)


class _ByShape(LocationScale):
    """Reported as a scale exp(μ) and a shape 1/σ."""

    names, shapes = ("log(scale)", "log(shape)"), ("shape",)

    def reported(self, unit: float) -> tuple[Array, Array]:
        return np.diag([1.0, -1.0]), super().reported(unit)[1]


class Weibull(_ByShape):
    """H = (t/scale)^shape."""

    title = "Weibull"

    def standard(self, w: Array) -> tuple[Array, Array, float]:
        return w, np.exp(w), 1.0


class LogLogistic(_ByShape):
    """S = 1/(1 + (t/scale)^shape)."""

    title = "Log-logistic"

    def standard(self, w: Array) -> tuple[Array, Array, Array]:
        tail = np.log1p(np.exp(-np.abs(w)))
        cumulative = np.maximum(w, 0) + tail
        return np.minimum(w, 0) - tail, cumulative, np.exp(-cumulative)


class LogNormal(LocationScale):
    """log T is normal."""

    title, names, shapes = "Log-normal", ("meanlog", "log(sdlog)"), ("sdlog",)

    def standard(self, w: Array) -> tuple[Array, Array, Array]:
        from scipy.special import log_ndtr

        cumulative = -log_ndtr(-w)
        log_hazard = cumulative - (w * w + np.log(2 * np.pi)) / 2
        return log_hazard, cumulative, np.exp(log_hazard) - w
