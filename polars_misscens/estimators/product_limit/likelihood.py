"""Empirical-likelihood confidence limits (Thomas and Grunkemeier 1975; Wang and Shen 2008).

Over the times up to t that have events, with s = r − d survivors:

    p(λ) = Π (s + λ)/(r + λ)        L(λ) = −2 Σ [ s·log(1 + λ/s) − r·log(1 + λ/r) ]

The confidence limits are p at the two roots of L(λ) = target. Summing afresh for each t would be quadratic. But where λ
is small beside s, both sums are power series in λ whose coefficients are running sums. So the series serves for the
large risk sets, the few smallest are summed exactly, and "few" grows for the times at which that was not enough.
"""

import numpy as np

from ...core import THRESHOLDS, Array, blocks, survivors_of
from ...core.newton import find_roots

_TERMS = 22
_RADIUS = 0.3  # of |λ|/s, within which the series is good to about 1e-11


def likelihood_limits(
    at_risk: Array, events: Array, log_variance: Array, slots: Array, critical: float
) -> tuple[Array, Array]:
    """The confidence limits at some slots of one curve, as multiples of the product-limit estimate."""
    survivors = survivors_of(at_risk, events)
    used = (events > 1e-13 * at_risk) & (survivors > 0)
    count = np.cumsum(used)[slots]
    r, d, s = at_risk[used], events[used], survivors[used]
    target = critical**2 * log_variance[slots] / np.append(1.0, np.cumsum(d / r / s))[count]
    solvable = (count > 0) & (target > 0)
    problems, which = np.unique(count[solvable] + 1j * target[solvable], return_inverse=True)
    factors = []
    for sign in (-1, 1):
        factor = np.where(np.isnan(target), np.nan, 1.0)
        if len(problems):
            factor[solvable] = np.exp(_log_factors(r, d, s, problems.real.astype(np.intp), problems.imag, sign))[which]
        factors.append(factor)
    return factors[0], factors[1]


def _log_factors(r: Array, d: Array, s: Array, count: Array, target: Array, sign: int) -> Array:
    out = np.full(len(count), np.nan)
    pending, smallest = np.arange(len(count)), np.argsort(s, kind="stable")
    for n_exact in (0, 32, 256, 2048, 16384, len(s)):
        if count[pending].sum() < THRESHOLDS.terms_for_likelihood_series:
            n_exact = len(s)
        sums = _Sums(r, d, s, np.sort(smallest[:n_exact]))
        for block in blocks(len(pending), min(8192, 200_000 // max(len(sums.exact), 1))):
            rows = pending[block]
            out[rows] = sums.solve(count[rows], target[rows], sign)
        pending = pending[np.isnan(out[pending])]
        if len(pending) == 0 or n_exact >= len(s):
            break
    return out


class _Sums:
    def __init__(self, r: Array, d: Array, s: Array, exact: Array) -> None:
        self.exact, self.r, self.d, self.s = exact, r[exact], d[exact], s[exact]
        far = s.copy()
        far[exact] = np.inf
        self.pole, self.nearest_far = np.minimum.accumulate(s), np.minimum.accumulate(far)
        self.scale = np.cumsum(d / r / s) ** -0.5  # a root is about this times √target
        self.unit = float(np.sqrt(s.min() * s.max()))
        self.series = None
        if len(exact) < len(s):
            k = np.arange(1, _TERMS + 1)[:, None]
            with np.errstate(over="ignore", invalid="ignore"):
                self.series = np.cumsum((self.unit / far) ** k * -np.expm1(k * np.log1p(-d / r)), axis=1)

    def evaluate(self, multiplier: Array, count: Array) -> tuple[Array, Array, Array]:
        """L(λ), its derivative, and log p(λ)/p(0)."""
        value, slope, log_factor = np.zeros((3, len(count)))
        if self.series is not None:
            x = -multiplier / self.unit
            for k in range(_TERMS, 0, -1):
                term = self.series[k - 1][count - 1]
                value, slope, log_factor = value * x + term / (k + 1), slope * x + term, log_factor * x + term / k
            value, slope, log_factor = 2 * self.unit * x * x * value, -2 * x * slope, -x * log_factor
        if n := int(np.searchsorted(self.exact, count.max())):
            r, d, s = self.r[:n], self.d[:n], self.s[:n]
            m = multiplier[:, None] * (self.exact[:n] < count[:, None])
            change = np.log1p(m * d / (s * (r + m)))
            value = value - 2 * (change @ s - np.log1p(m / r) @ d)
            slope = slope + 2 * (m * d / ((s + m) * (r + m))).sum(axis=1)
            log_factor = log_factor + change.sum(axis=1)
        return value, slope, log_factor

    def solve(self, count: Array, target: Array, sign: int) -> Array:
        """Safeguarded Newton steps on log L against logit(|λ|/cap). NaN where the root is beyond the series."""
        natural = self.pole[count - 1] if sign < 0 else 1e13 * np.maximum(self.scale[count - 1], self.unit)
        cap = np.minimum(natural, _RADIUS * self.nearest_far[count - 1])
        low, high = np.full(len(count), -120.0), np.full(len(count), 30.0)
        guess = np.minimum(self.scale[count - 1] * np.sqrt(target) / cap, 0.9)
        x, out = np.log(guess / (1 - guess)).clip(-100), np.full(len(count), np.nan)

        def step_at(now: Array, active: Array) -> Array:
            share = 1 / (1 + np.exp(-now))
            multiplier = sign * cap[active] * share
            value, slope, out[active] = self.evaluate(multiplier, count[active])
            return np.log(target[active] / value) * value / (slope * multiplier * (1 - share))

        with np.errstate(all="ignore"):
            value, _, at_cap = self.evaluate(sign * cap / (1 + np.exp(-high)), count)
            unreached = (value <= target) & (cap == natural)  # L grows so slowly that the limit is the extreme
            out[unreached] = at_cap[unreached]
            find_roots(step_at, x, low, high, np.flatnonzero(value > target))
        return out
