"""The likelihood of a row's outcome given its covariates, from a working Cox model for each cause of exit.

Censoring is one of those causes, so it may depend on the missing values too. Up to a constant, with x the features:

    log L = βₖᵀx for the cause k of the row's exit  −  Σ over the causes of Hₖ(X)·exp(βₖᵀx)

A cause may have other coefficients in each of a few periods. The baselines are Breslow's.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core import CENSORED, Array, RiskSets, Sample, gram, ratio, weighted
from ...core.newton import Concave

_LARGEST = 100.0  # log hazard ratio against the centre
_RUNAWAY = 10.0  # a standard deviation of the log hazard ratios that no finite effect gives


@dataclass(frozen=True)
class Exit:
    """The working hazard of one cause of exit, within one period."""

    coefficients: Array
    leaves: Array  # the rows that do
    hazard: Array  # each row's baseline while it is at risk
    last: Array | None  # the whole step at its own time, for a failure that is tied

    def with_frailty(self, frailty: Array) -> "Exit":
        return replace(self, hazard=self.hazard * frailty, last=None if self.last is None else self.last * frailty)

    def baseline(self, rows: Array) -> Array:
        return self.hazard[rows]

    def expected(self, features: Array, early: Array | None) -> Array:
        hazard = self.hazard if self.last is None or early is None else self.hazard + self.last * (1 - early)
        return hazard * np.exp((self.coefficients @ features).clip(max=_LARGEST))


@dataclass(frozen=True)
class TiedFailures:
    """Tied failures happened somewhere within one instant, and were at risk for only a part of it.

    That is half, unless times are coarse. Then a row of high risk fails early in it, and all that a failure shows is
    that it did not outlast the instant: its likelihood has (1 − exp(−Λ))/Λ, with Λ its hazard there.
    """

    early: Array | None  # the share of its last instant for which each row is not at risk
    coarse: bool

    @classmethod
    def of(cls, sample: Sample, risk: RiskSets) -> "TiedFailures":
        failed = sample.state != CENSORED
        counts = risk.total(weighted(1.0 * failed, sample.weight))
        if counts.max() <= 1:
            return cls(None, False)
        share = np.average(ratio((counts - 1).clip(0), risk.at_risk(sample.weight)), weights=counts)
        return cls(0.5 * (failed & risk.of_rows(counts > 1)), bool(share > 0.01))

    def updated(self, exits: list[Exit], features: Array) -> Array | None:
        """The value of `early` that these hazards imply on average."""
        if not self.coarse:
            return self.early
        rates = (x.last * np.exp((x.coefficients @ features).clip(max=_LARGEST)) for x in exits if x.last is not None)
        rate = sum(rates, np.zeros(features.shape[1])).clip(1e-4, 1e4)
        return (1 - 1 / rate + 1 / np.expm1(rate.clip(max=50))) * (2 * self.early)  # type: ignore[operator]


class PartialLikelihood(Concave):
    """Cox's partial likelihood. The random weights multiply each row's own term, and leave the risk sets alone."""

    def __init__(
        self,
        risk: RiskSets,
        features: Array,
        weight: Array | None,
        leaves: Array,
        random: Array,
        ridge: Array,
        early: Array | None,
    ) -> None:
        self.risk, self.features, self.weight, self.ridge, self.early = risk, features, weight, ridge, early
        self.events = risk.total(own := leaves * random)
        self.leaves, self.own, self.sums = leaves, own, features @ own

    def _relative(self, coefficients: Array) -> Array:
        linear = coefficients[0] @ self.features
        return weighted(np.exp(linear.clip(-_LARGEST, _LARGEST, out=linear), out=linear), self.weight)

    def _at_risk(self, values: Array) -> Array:
        sums = self.risk.at_risk(values)
        return sums if self.early is None else sums - self.risk.total(values * self.early)

    def _steps(self, relative: Array) -> Array:
        return self.events / np.maximum(self._at_risk(relative), 1e-200)

    def _hazard(self, steps: Array) -> Array:
        hazard = self.risk.while_at_risk(steps)
        return hazard if self.early is None else hazard - self.early * self.risk.of_rows(steps)

    def exit(self, coefficients: Array, *, apart: bool) -> Exit:
        """With `apart`, a tied failure's last step is left out of its `hazard`."""
        steps = self._steps(self._relative(coefficients))
        if not apart or self.early is None:
            return Exit(coefficients[0], self.leaves, self._hazard(steps), None)
        last = self.risk.of_rows(steps) * (self.early > 0)
        return Exit(coefficients[0], self.leaves, (self.risk.while_at_risk(steps) - last).clip(0), last)

    def runs_away(self, coefficients: Array | None) -> bool:
        """Whether the covariates all but fix the time, as a date of diagnosis does if follow-up ends on one day."""
        if coefficients is None or np.abs(coefficients).sum() < _RUNAWAY:
            return False
        return bool(np.subtract(*np.quantile(coefficients[0] @ self.features, [0.84, 0.16])) > 2 * _RUNAWAY)

    def is_last(self, coefficients: Array, step: Array, gain: float, enough: float) -> bool:
        return gain < enough or self.runs_away(coefficients)

    def value(self, coefficients: Array) -> float:
        at_risk, beta = np.maximum(self._at_risk(self._relative(coefficients)), 1e-200), coefficients[0]
        own = (beta @ self.features).clip(-_LARGEST, _LARGEST) @ self.own
        return float(own - self.ridge @ beta**2 / 2 - self.events @ np.log(at_risk))

    def gradient(self, coefficients: Array) -> Array:
        relative = self._relative(coefficients)
        relative *= self._hazard(self._steps(relative))
        return self.sums - self.features @ relative - self.ridge * coefficients[0]

    def inverse_curvature(self, coefficients: Array) -> Array:
        relative, slots = self._relative(coefficients), np.flatnonzero(self.events)
        means = ratio(
            np.array([self._at_risk(relative * x)[slots] for x in self.features]), self._at_risk(relative)[slots]
        )
        curvature = gram(self.features, relative * self._hazard(self._steps(relative))) - gram(
            means, self.events[slots]
        )
        return np.linalg.inv(curvature + np.diag(self.ridge))


class RowLikelihood:
    """The log-likelihood of some rows' outcomes, as some of their features vary."""

    def __init__(self, exits: list[Exit], features: Array, rows: Array, places: Array) -> None:
        coefficients = np.reshape([each.coefficients for each in exits], (-1, len(features)))
        self.slopes = coefficients[:, places].copy()
        coefficients[:, places] = 0.0
        self.rest = coefficients @ features.take(rows, axis=1)
        self.hazard = np.reshape([each.hazard[rows] for each in exits], self.rest.shape)
        self.own = self.slopes.T @ np.reshape([1.0 * each.leaves[rows] for each in exits], self.rest.shape)
        self.last = None
        if any(each.last is not None for each in exits):
            self.last = np.array([np.zeros(len(rows)) if each.last is None else each.last[rows] for each in exits])

    def __call__(self, varied: Array, some: slice) -> Array:
        """Its value for some of the rows, from features of shape (varied features, candidates, rows)."""
        linear = np.tensordot(self.slopes, varied, 1)
        linear += self.rest[:, None, some]
        relative = np.exp(np.minimum(linear, _LARGEST, out=linear), out=linear)
        out = np.einsum("pcn,pn->cn", varied, self.own[:, some]) - np.einsum(
            "kcn,kn->cn", relative, self.hazard[:, some]
        )
        if self.last is not None:
            rate = np.einsum("kcn,kn->cn", relative, self.last[:, some]) + 1e-12
            out += np.log(-np.expm1(-rate) / rate)
        return out
