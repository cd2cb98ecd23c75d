"""Additive hazards, λ(t | z) = λ₀(t) + βᵀz (Lin and Ying 1994; Song, Sun, Mu and Dinse 2010).

With z̄(t) the mean of the risk set and g = z − z̄(X), over [0, τ]:

    A = Σ w ∫ Y(t)(z − z̄)(z − z̄)ᵀ dt      β = A⁻¹ Σ e·g      V = A⁻¹ [Σ (e + v) g gᵀ] A⁻¹      H(t | z) = H₀(t) +
    βᵀz·t
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core import (
    THRESHOLDS,
    Array,
    Completed,
    Influence,
    RiskSets,
    by_band,
    gram,
    ratio,
    run_starts,
    size_bands,
    weighted,
    whole,
)
from ..errors import DataError
from ..inference.analysis import Analysis
from ..inference.baseline import Baseline, BaselineFit
from ..inputs.description import Description
from .regression.model import HazardModel, checked_inverse


class AdditiveFit(BaselineFit):
    def __init__(self, completed: Completed, tau: float, *, knots: bool = False) -> None:
        sample = completed.sample
        self.z = z = sample.z
        self.risk = risk = RiskSets.of(sample, knots=knots or sample.entry is not None)
        self.within = None if tau >= sample.time.max() else sample.time <= tau
        self.events = weighted(completed.events, self.within)
        if not completed.stable_events.any(where=True if self.within is None else self.within):
            raise DataError("There are no events in the follow-up, so there is nothing to regress.")
        self.spread = weighted(completed.spread, self.within)

        self.at_risk = risk.at_risk(completed.risk)
        self.share = ratio(np.ones(1), self.at_risk)
        self.mean = risk.at_risk(weighted(z, completed.risk))
        self.mean *= self.share
        clock = risk.time if self.within is None else np.minimum(risk.time, tau)
        self.width = risk.before(clock)
        np.subtract(clock, self.width, out=self.width)
        self.width *= self.at_risk > 0
        followed = risk.of_rows(clock) if sample.entry is None else risk.while_at_risk(self.width)
        person_time = weighted(followed, completed.risk)
        if not person_time.any():
            raise DataError("There is no follow-up time, so no hazard can be estimated.")
        about_zero = gram(z, person_time)
        information = about_zero - gram(self.mean, self.at_risk * self.width)
        self.inverse = checked_inverse(information, np.diag(about_zero).clip(person_time.sum()), sample.design_names)
        residuals = risk.residual_blocks(z, self.mean, self.at_risk)
        self.value = self.inverse @ np.sum([each @ self.events[rows] for rows, each in residuals], axis=0)

    @cached_property
    def residual(self) -> Array:
        return self.risk.residual(self.z, self.mean, self.at_risk)

    def plugin(self) -> Array:
        return self.inverse @ self.risk.residual_gram(self.z, self.mean, self.at_risk, self.spread) @ self.inverse

    def _baseline_steps(self) -> Array:
        return self.risk.total(self.events) * self.share - (self.value @ self.mean) * self.width

    def _expected(self, steps: Array, excess: Array) -> Array:
        """The integral of each row's hazard while it is at risk."""
        return self.risk.while_at_risk(steps) + excess * self.risk.while_at_risk(self.width)

    def expected(self) -> Array:
        return self._expected(self._baseline_steps(), self.value @ self.z)

    def influence(self, rows: Completed) -> Array:
        over, steps, excess = self.risk.while_at_risk, self._baseline_steps(), self.value @ self.z
        expected = self.z * self._expected(steps, excess)
        expected -= over(self.mean * steps) + excess * over(self.mean * self.width)
        return self.inverse @ (self.residual * weighted(rows.events, self.within) - weighted(expected, rows.risk))

    def _ahead(self, values: Array) -> Array:
        """The value over the interval after each slot. The next segment starts at time 0 and adds nothing."""
        return np.roll(values * (self.width > 0), -1, axis=-1)

    def baseline(self) -> Baseline:
        risk, drift_slope = self.risk, -self._ahead(self.mean)
        level, drift = risk.cumulative(self._baseline_steps()), -risk.cumulative(self.mean * self.width)
        exposure = risk.cumulative(self.width), self._ahead(np.ones(len(risk)))
        return Baseline(risk.time, risk.bounds, level, drift, self.value @ drift_slope, drift_slope, *exposure)

    def noise(self) -> tuple[Array, Array]:
        risk = self.risk
        variance = risk.cumulative(risk.total(self.spread) * self.share**2)
        return variance, self.inverse @ risk.cumulative(risk.total(self.residual * self.spread) * self.share)

    def noise_influence(self, rows: Completed) -> tuple[Influence, Array | None]:
        own = weighted(rows.events, self.within) * self.risk.of_rows(self.share)
        loads = -rows.risk_weight * np.array([np.ones(len(own)), self.value @ self.z])
        steps = np.array([self._baseline_steps(), self.width]) * self.share
        bands = size_bands(self.at_risk, rows.sample.case_weight)
        rates = by_band(np.array([-(self.value @ self.mean) * self.share, self.share]), bands)
        slope_basis = self._ahead(np.vstack([np.zeros(len(self.risk)), rates]))
        return Influence.of(self.risk, own, loads, steps, bands), slope_basis


@dataclass(frozen=True)
class AdditiveModel(HazardModel):
    tau: float

    kind, title = "additive", "Additive hazards regression"

    def remarks(self, description: Description) -> list[str]:
        unit = f"Coefficients are differences in hazard: events per unit of {description.time_label}"
        return [unit + ("." if self.tau == np.inf else f", up to tau = {self.tau:g}.")]

    @property
    def end(self) -> float:
        return self.tau

    def fit(self, analysis: Analysis, start: Array | None = None, *, knots: bool = False) -> AdditiveFit:
        return AdditiveFit(analysis.completed, self.tau, knots=knots)

    def martingale(self, rows: Completed, coefficients: Array) -> Array:
        """The martingale residual of one subject in each row, as far as τ."""
        fit = AdditiveFit(rows, self.tau)
        fit.value = coefficients
        return weighted(rows.unweighted_events, fit.within) - fit.expected()

    def cumulative(self, baseline: Baseline, linear: Array, slots: Array, gaps: Array, first: int | None) -> Array:
        level, exposure = baseline.levels(slots, gaps)
        hazard = level + linear[:, None] * exposure
        if first is None or not len(slots):
            return hazard
        return np.maximum(hazard, _highest_so_far(baseline, linear, first, slots))


def _highest_so_far(baseline: Baseline, excess: Array, first: int, slots: Array) -> Array:
    """The largest additive H at or just before the knots up to each slot. H is linear in between."""
    own = slice(first, int(slots.max()) + 1)
    assert baseline.slope is not None and baseline.exposure is not None
    level, exposure = baseline.level[own], baseline.exposure[own]
    level = np.maximum(level, np.append(0.0, level[:-1] + baseline.slope[own][:-1] * np.diff(baseline.time[own])))
    if len(excess) * len(level) < len(slots) * (THRESHOLDS.cells_per_time_for_envelope + 20 * len(excess)):
        return np.array([np.maximum.accumulate(level + each * exposure)[slots - first] for each in excess])
    stops, which = np.unique(slots - first + 1, return_inverse=True)
    pieces = [_envelope(exposure[a:b], level[a:b], excess) for a, b in zip([0, *stops[:-1]], stops, strict=True)]
    return np.maximum.accumulate(pieces)[which].T


def _envelope(x: Array, y: Array, slopes: Array) -> Array:
    """The maximum of y + slope·x for each slope. Only the corners of the least concave majorant can give it."""
    from scipy.optimize import isotonic_regression

    starts = np.flatnonzero(run_starts(x, whole(len(x))))
    x, y = x[starts], np.maximum.reduceat(y, starts)
    if len(x) == 1:
        return y[0] + slopes * x[0]
    fit = isotonic_regression(-np.diff(y) / np.diff(x), weights=np.diff(x))
    best = fit.blocks[np.searchsorted(fit.x[fit.blocks[:-1]], slopes)]
    return y[best] + slopes * x[best]
