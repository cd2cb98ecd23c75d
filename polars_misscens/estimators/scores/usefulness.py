"""How much predicted risks p explain, how well they are calibrated, and what it is worth to act on them.

With the cases a and the controls b of `Weights`, F = Σa/n is the observed risk, and F(1 − F) its Brier score.
"""

from dataclasses import dataclass

import numpy as np

from ...core import Array, argsort, from_here, gram, ratio
from ...core.newton import Concave
from .weights import Weights

MEASURES = ("null_brier", "explained", "observed_expected", "slope")


def measures(weights: Weights, risk: Array) -> list[tuple[float, Array]]:
    """Each of `MEASURES`, with the form of its influence. It is NaN if it does not exist."""
    observed, weight = weights.mean(1.0, 0.0), weights.rows.risk_weight
    mean = float(risk @ weight / weight.sum())
    expected = mean, np.array([0 * risk, risk - mean]) / weight.sum()
    null = weights.mean((1 - observed[0]) ** 2, observed[0] ** 2)
    left, form = _quotient(weights.mean((1 - risk) ** 2, risk**2), null)
    return [null, (1 - left, -form), _quotient(observed, expected), _slope(weights, risk)]


def _quotient(top: tuple[float, Array], bottom: tuple[float, Array]) -> tuple[float, Array]:
    value = top[0] / bottom[0] if bottom[0] > 1e-12 else np.nan
    return value, (top[1] - value * bottom[1]) / (bottom[0] or 1)


@dataclass(frozen=True)
class _Cloglog(Concave):
    """The binomial likelihood of weighted cases and controls, with the complementary log-log link."""

    x: Array
    cases: Array
    controls: Array

    def slopes(self, coefficients: Array) -> tuple[Array, Array]:
        """The derivatives in the linear predictor, for a case and for a control."""
        hazard = np.exp((coefficients @ self.x).clip(-100, 6))
        return hazard / np.expm1(hazard), -hazard

    def value(self, coefficients: Array) -> float:
        hazard = -self.slopes(coefficients)[1]
        return float(self.cases @ np.log(-np.expm1(-hazard)) - self.controls @ hazard)

    def gradient(self, coefficients: Array) -> Array:
        of_case, of_control = self.slopes(coefficients)
        return self.x @ (self.cases * of_case + self.controls * of_control)

    def inverse_curvature(self, coefficients: Array) -> Array:
        of_case, of_control = self.slopes(coefficients)
        curvature = self.cases * of_case * (of_case - of_control - 1) - self.controls * of_control
        return np.linalg.pinv(gram(self.x, curvature), hermitian=True)


def _slope(weights: Weights, risk: Array) -> tuple[float, Array]:
    """A risk of 0 or 1 has no complementary log-log, and is left out."""
    inside, none = (risk > 0) & (risk < 1), (np.nan, np.zeros((2, len(risk))))
    x = np.log(-np.log1p(-np.where(inside, risk, 0.5)))
    cases, controls = weights.of(weights.case) * inside, weights.of(weights.control) * inside
    if not (cases.sum() > 0 and controls.sum() > 0 and (spread := x[inside].std()) > 1e-9):
        return none
    model = _Cloglog(np.array([inside, inside * (x - x[inside].mean()) / spread]), cases, controls)
    best, _ = model.newton(np.array([np.log(np.log1p(cases.sum() / controls.sum())), 0.0]), 1e-16)
    inverse = model.inverse_curvature(best)
    if (
        np.abs(inverse @ model.gradient(best)).max() > 1e-6
        or not np.linalg.eigvalsh(inverse)[0] > 0
        or inverse[1, 1] > 1e6
    ):
        return none  # the risks separate the cases from the controls
    load = inverse[1] @ model.x * weights.rows.risk_weight.sum() / spread
    return best[1] / spread, weights.mean(*(load * each for each in model.slopes(best)))[1]


def net_benefit(weights: Weights, risk: Array, thresholds: Array) -> Array:
    """P(risk > p)·[F − (1 − F)·p/(1 − p)] at each threshold p, where F is the observed risk of those above it."""
    order, ordered = argsort(risk)
    own = np.array([weights.rows.risk_weight, weights.of(weights.case), weights.of(weights.control)])[:, order]
    above, cases, controls = np.pad(from_here(own), ((0, 0), (0, 1)))[:, np.searchsorted(ordered, thresholds, "right")]
    benefit = ratio(cases - controls * thresholds / (1 - thresholds), cases + controls) * above / own[0].sum()
    return np.where((cases + controls == 0) & (above > 0), np.nan, benefit)
