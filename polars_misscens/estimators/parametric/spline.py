"""Royston and Parmar's family: log H is a natural cubic spline in log time, and so is linear beyond its last knot."""

import numpy as np

from ...core import Array
from .families import Family, Hazards, LinearPredictors


class Spline(Family):
    """It is fitted on an orthonormal basis, since the usual truncated powers are nearly collinear."""

    title, simpler = "Royston-Parmar", 'a smaller `df`, or `distribution="weibull"`, which is `df=1`'
    may_fall = True

    def __init__(self, knots: Array) -> None:
        self.knots, self.names = knots, tuple(f"gamma{index}" for index in range(len(knots)))
        self.shapes = self.names[1:]
        grid = np.interp(np.linspace(0, 1, 20 * len(knots)), np.linspace(0, 1, len(knots)), knots)
        root = np.linalg.qr(self._powers(grid)[0].T / np.sqrt(len(grid))).R
        self.root: Array = root * np.sign(np.diag(root))[:, None]
        self.mixture = np.linalg.inv(self.root)

    def _powers(self, x: Array) -> Array:
        """Royston and Parmar's basis and its derivative, of shape (2, functions, ...)."""
        knots = self.knots.reshape(-1, *[1] * x.ndim)
        past, share = (np.minimum(x, knots[-1]) - knots).clip(0), (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])
        values, slopes = (each[1:-1] - share * each[0] for each in (past**3, 3 * past**2))
        values += slopes * (x - knots[-1]).clip(0)
        one = np.ones(x.shape)
        return np.array([[one, x, *values], [0 * one, one, *slopes]])

    def basis(self, x: Array) -> tuple[Array, Array, Array]:
        values, slopes = (np.tensordot(self.mixture.T, each, 1) for each in self._powers(x))
        return x, values, slopes

    def hazards(self, basis: tuple[Array, Array, Array], eta: LinearPredictors) -> Hazards:
        """The log hazard is NaN where the spline falls."""
        x, values, slopes = basis
        logarithm, slope = (sum(a * b for a, b in zip(eta, each, strict=True)) for each in (values, slopes))
        cumulative = np.exp(logarithm)
        on_log_hazard = [value + each / slope for value, each in zip(values, slopes, strict=True)]
        return Hazards(logarithm + np.log(slope) - x, cumulative, on_log_hazard, [cumulative * x for x in values])

    def with_expected(self, basis: tuple[Array, Array, Array], eta: LinearPredictors, log_expected: Array) -> Hazards:
        """An excess hazard may be negative while the sum is not. Where patients are cured, it lies about 0."""
        (x, values, slopes), own = basis, self.hazards(basis, eta)
        slope, per_slope = sum(a * b for a, b in zip(eta, slopes, strict=True)), own.cumulative * np.exp(-x)
        total = np.exp(log_expected) + per_slope * slope
        on_log_hazard = [(value * slope + each) * per_slope / total for value, each in zip(values, slopes, strict=True)]
        return own._replace(log_hazard=np.log(total), on_log_hazard=on_log_hazard)

    def start(self, log_rate: float) -> Array:
        return self.root[:, :2] @ [log_rate, 1]

    def reported(self, unit: float) -> tuple[Array, Array]:
        matrix = self.mixture.copy()
        matrix[0] -= np.log(unit) * matrix[1]
        return matrix, np.zeros(len(matrix))


def knots_of(x: Array, events: Array, df: int) -> Array:
    """The interior knots: quantiles of some log times, which count by their events.

    Each is the mean time of one event's worth of the mass, which for whole events is R's default quantile.
    """
    order = np.argsort(x, kind="stable")
    so_far, sums = (np.append(0, np.cumsum(each[order])) for each in (events, events * x))
    start = np.arange(1, df) / df * (so_far[-1] - 1)
    return np.interp(start + 1, so_far, sums) - np.interp(start, so_far, sums)
