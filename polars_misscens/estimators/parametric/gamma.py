"""The generalised gamma family in Prentice's form, which is the Weibull at Q = 1 and the log-normal at Q = 0.

log T = μ + σ·W, where u = exp(Q·W)/Q² has the gamma distribution of shape 1/Q². No covariate acts on Q.
"""

import math

import numpy as np

from ...core import Array
from .families import Family, Hazards, LinearPredictors, LocationScale, exprel2

_NEARLY_NORMAL = 0.01  # a smaller Q loses digits in u
_STEP = 1e-4  # in Q, whose derivative has no closed form
_UNDERFLOW = 1e-250


class GeneralisedGamma(Family):
    title, names, shapes, accelerates = "Generalised gamma", ("mu", "log(sigma)", "Q"), ("sigma",), True
    simpler = '`distribution="weibull"`, which is Q = 1, or `"lognormal"`, which is Q = 0'

    def hazards(self, basis: Array, eta: LinearPredictors) -> Hazards:
        w, q = (basis - eta[0]) * (precision := np.exp(-eta[1])), float(eta[2].flat[0])
        (log_hazard, cumulative), below, above = (_standard(w, q + step) for step in (0, -_STEP, _STEP))
        slope = np.exp(log_hazard) - w * (1 + q * w * exprel2(q * w))
        own = LocationScale.from_standard(basis, eta, w, precision, log_hazard, cumulative, slope)
        on_q = [(high - low) / (2 * _STEP) for low, high in zip(below, above, strict=True)]
        return Hazards(*own[:2], [*own.on_log_hazard, on_q[0]], [*own.on_cumulative, on_q[1]])


def _standard(w: Array, q: float) -> tuple[Array, Array]:
    """The log hazard and the cumulative hazard of W."""
    from scipy.special import gammainc, gammaincc, hyp1f1

    deviance = w * w * exprel2(q * w)
    log_density = -deviance - math.log(2 * math.pi) / 2 - _stirling_error(q)
    if abs(q) < _NEARLY_NORMAL:
        cumulative = _near_normal(np.sign(w) * np.sqrt(2 * deviance), q)
        return log_density + cumulative, cumulative
    k, (survives, fails) = q**-2, (gammaincc, gammainc)[:: 1 if q > 0 else -1]
    u, late = k * np.exp(q * w), w > 0
    cumulative, survival = np.empty(w.shape), survives(k, u[late])
    cumulative[late], cumulative[~late] = -np.log(survival), -np.log1p(-fails(k, u[~late]))
    if (tiny := u < 1e-100).any():  # u underflows long before its power k does
        lower = k * (math.log(k) + q * w[tiny]) - math.lgamma(k + 1)
        cumulative[tiny] = -np.log1p(-np.exp(lower)) if q > 0 else -lower
    log_hazard = log_density + cumulative
    if (far := cumulative > -math.log(_UNDERFLOW)).any():  # S is lost there, but its ratio to the density is not
        log_hazard[far] = np.log(q * _fraction(k, u[far]) if q > 0 else -1 / q / hyp1f1(1, k + 1, u[far]))
        cumulative[far] = np.where(np.isinf(u[far]), np.inf, log_hazard[far] - log_density[far])
    return log_hazard, cumulative


def _stirling_error(q: float) -> float:
    """log Γ(k) less Stirling's formula, at k = 1/Q²."""
    if abs(q) < 0.15:
        return q**2 / 12 - q**6 / 360 + q**10 / 1260
    return math.lgamma(k := q**-2) - (k - 0.5) * math.log(k) + k - math.log(2 * math.pi) / 2


def _near_normal(r: Array, q: float) -> Array:
    """The cumulative hazard from the signed root deviance, by the incomplete gamma function's uniform expansion."""
    from scipy.special import log_ndtr

    y, normal = (q * r).clip(-0.5, 0.5), -log_ndtr(-r)
    series = -1 / 3 + y * (1 / 12 + y * (-2 / 135 + y * (1 / 864 + y / 2835))) - q * q * (1 / 540 + y / 288)
    hazard = np.exp(normal - r * r / 2).clip(max=np.abs(r) * 3 + 3) / math.sqrt(2 * math.pi)
    return normal - np.log1p((hazard * q * series).clip(-0.5, 0.5))


def _fraction(k: float, u: Array) -> Array:
    """u^k·exp(−u)/Γ(k, u), by Legendre's continued fraction, for u far above k."""
    value = u + 17 - k
    for index in range(8, 0, -1):
        value = u + 2 * index - 1 - k - index * (index - k) / value
    return value
