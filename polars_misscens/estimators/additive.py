"""Additive hazards, λ(t | z) = λ₀(t) + βᵀz (Lin and Ying 1994; Song, Sun, Mu and Dinse 2010).

With z̄(t) the mean of the risk set and g = z − z̄(X), over [0, τ]:

    A = Σ w ∫ Y(t)(z − z̄)(z − z̄)ᵀ dt      β = A⁻¹ Σ e·g      V = A⁻¹ [Σ (e + v) g gᵀ] A⁻¹
"""

import numpy as np

from ..core.arrays import Array, gram, ratio, weighted
from ..core.influence import Influence, by_band, size_bands
from ..core.risk_sets import RiskSets
from ..core.sample import Completed
from ..errors import DataError
from .linear import Baseline, checked_inverse


class AdditiveFit:
    def __init__(self, completed: Completed, tau: float, *, knots: bool = False) -> None:
        sample = completed.sample
        assert sample.design is not None
        self.z = z = sample.design
        self.risk = risk = RiskSets.of(sample, knots=knots or sample.entry is not None)
        self.within = None if tau >= sample.time.max() else sample.time <= tau
        self.events = weighted(completed.events, self.within)
        if not completed.stable_events.any(where=True if self.within is None else self.within):
            raise DataError("There are no events in the follow-up, so there is nothing to regress.")
        self.spread = completed.stable_events if completed.extra is None else completed.stable_events + completed.extra
        self.spread = weighted(self.spread, self.within)

        self.at_risk = risk.at_risk(completed.risk)
        self.share = ratio(np.ones(1), self.at_risk)
        self.mean = risk.at_risk(weighted(z, completed.risk))
        self.mean *= self.share
        clock = risk.time if self.within is None else np.minimum(risk.time, tau)
        self.width = (clock - risk.before(clock)) * (self.at_risk > 0)
        person_time = weighted(risk.while_at_risk(self.width), completed.risk)
        if not person_time.any():
            raise DataError("There is no follow-up time, so no hazard can be estimated.")
        about_zero = gram(z, person_time)
        information = about_zero - gram(self.mean, self.at_risk * self.width)
        self.inverse = checked_inverse(information, np.diag(about_zero).clip(person_time.sum()), sample.design_names)
        self.residual = risk.residual(z, self.mean, self.at_risk)
        self.coefficients = self.inverse @ (self.residual @ self.events)

    def covariance(self) -> Array:
        return self.inverse @ gram(self.residual, self.spread) @ self.inverse

    def _baseline_steps(self) -> Array:
        return self.risk.total(self.events) * self.share - (self.coefficients @ self.mean) * self.width

    def influence(self, rows: Completed) -> Array:
        over, steps, excess = self.risk.while_at_risk, self._baseline_steps(), self.coefficients @ self.z
        expected = self.z * (over(steps) + excess * over(self.width))
        expected -= over(self.mean * steps) + excess * over(self.mean * self.width)
        return self.inverse @ (self.residual * weighted(rows.events, self.within) - weighted(expected, rows.risk))

    def _ahead(self, values: Array) -> Array:
        """The value over the interval after each slot. The next segment starts at time 0 and adds nothing."""
        return np.roll(values * (self.width > 0), -1, axis=-1)

    def baseline(self) -> Baseline:
        risk, drift_slope = self.risk, -self._ahead(self.mean)
        return Baseline(
            risk.time,
            risk.bounds,
            level=risk.cumulative(self._baseline_steps()),
            drift=-risk.cumulative(self.mean * self.width),
            slope=self.coefficients @ drift_slope,
            drift_slope=drift_slope,
            exposure=risk.cumulative(self.width),
            exposure_slope=self._ahead(np.ones(len(risk))),
        )

    def noise(self) -> tuple[Array, Array]:
        risk = self.risk
        variance = risk.cumulative(risk.total(self.spread) * self.share**2)
        return variance, self.inverse @ risk.cumulative(risk.total(self.residual * self.spread) * self.share)

    def noise_influence(self, rows: Completed) -> tuple[Influence, Array | None]:
        own = weighted(rows.events, self.within) * self.risk.of_rows(self.share)
        loads = -rows.risk_weight * np.array([np.ones(len(own)), self.coefficients @ self.z])
        steps = np.array([self._baseline_steps(), self.width]) * self.share
        bands = size_bands(self.at_risk, rows.sample.case_weight)
        rates = by_band(np.array([-(self.coefficients @ self.mean) * self.share, self.share]), bands)
        slope_basis = self._ahead(np.vstack([np.zeros(len(self.risk)), rates]))
        return Influence.of(self.risk, own, loads, steps, bands), slope_basis
