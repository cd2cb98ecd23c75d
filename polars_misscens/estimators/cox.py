"""Cox regression on completed rows.

Solve Σ e·g = 0, where g = z − z̄(X) and z̄ is weighted by w·exp(βᵀz). With information I,

    V = I⁻¹ + I⁻¹ [Σ v g gᵀ] I⁻¹
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array, gram, ratio, weighted
from ..errors import DataError, listing
from ..sample import Completed
from .efron import efron_means
from .influence import Influence
from .linear import Baseline, checked_inverse
from .risk_sets import RiskSets

_LARGE = 50_000  # rows above which a subsample gives the start


class CoxFit:
    """The partial likelihood and its derivatives at some coefficients. `fit_cox` finds the best."""

    def __init__(self, completed: Completed, risk: RiskSets, ties: "Ties", coefficients: Array) -> None:
        assert completed.sample.design is not None
        self.completed, self.risk, self.ties, self.coefficients = completed, risk, ties, coefficients
        self.z = z = completed.sample.design
        linear = coefficients @ z
        self.relative = np.exp(linear.clip(-300, 300))
        self.weight = weighted(self.relative, completed.risk)
        denominator = np.maximum(risk.at_risk(self.weight), 0)
        self.share = ratio(np.ones(1), denominator)
        self.mean = risk.at_risk(z * self.weight)
        self.mean *= self.share
        self.first = self.second = self.share
        logarithm = np.log(denominator, out=np.zeros(len(risk)), where=denominator > 0)

        if len(tied := ties.slots):  # Efron: the j-th of k denominators is lowered by j/k of the tied rows' weight
            self.failing = completed.stable_events * self.relative
            self.tied_weight = risk.total(self.failing)[tied]
            self.tied_mean = ratio(risk.total(z * self.failing)[:, tied], self.tied_weight)
            self.apart = self.mean[:, tied] - self.tied_mean
            self.h1, self.h2, lowered = efron_means(np.minimum(self.tied_weight * self.share[tied], 1), ties.sizes)
            self.mean[:, tied] += (self.h1 - 1) * self.apart
            self.first, self.second = self.share.copy(), self.share.copy()
            self.first[tied] *= self.h1
            self.second[tied] *= self.h2
            logarithm[tied] += lowered
        self.log_likelihood = float(completed.events @ linear - ties.events @ logarithm)

    def score(self, by_time: Array | None = None) -> Array:
        """Σ e·g, with each time weighted by `by_time`."""
        rows = None if by_time is None else self.risk.of_rows(by_time)
        return self.z @ weighted(self.completed.events, rows) - self.mean @ weighted(self.ties.events, by_time)

    def _on_tied_rows(self, values: Array) -> Array:
        """Spread a value for each tie over its failing rows, by their share of its weight."""
        by_slot = np.zeros((*values.shape[:-1], len(self.risk)))
        by_slot[..., self.ties.slots] = ratio(values, self.tied_weight)
        return self.failing * self.risk.of_rows(by_slot)

    def information(self, events: Array) -> Array:
        """The information, had there been these events at each slot."""
        exposure = self.weight * self.risk.while_at_risk(events * self.first)
        if not len(tied := self.ties.slots):
            return gram(self.z, exposure) - gram(self.mean, events)
        exposure += self._on_tied_rows(events[tied] * (1 - self.h1))
        return (
            gram(self.z, exposure) - gram(self.mean, events) - gram(self.apart, events[tied] * (self.h2 - self.h1**2))
        )

    @cached_property
    def residual(self) -> Array:
        return self.risk.residual(self.z, self.mean, self.share)

    def _inverse(self, events: Array) -> Array:
        return checked_inverse(
            self.information(events), self.ties.stable_events.sum(), self.completed.sample.design_names
        )

    @cached_property
    def stable_inverse(self) -> Array:
        return self._inverse(self.ties.stable_events)

    def covariance(self) -> Array:
        inverse, extra = self.stable_inverse, self.completed.extra
        return inverse if extra is None else inverse + inverse @ gram(self.residual, extra) @ inverse

    def _mean_steps(self) -> Array:
        """The step in ∫ z̄ dH₀ for one event at each slot."""
        steps = self.mean * self.share
        if len(tied := self.ties.slots):
            steps[:, tied] = (self.h1 * self.tied_mean + self.h2 * self.apart) * self.share[tied]
        return steps

    def score_residuals(self, rows: Completed, by_time: Array | None = None) -> Array:
        over, events = self.risk.while_at_risk, weighted(self.ties.events, by_time)
        expected = self.z * over(events * self.first) - over(events * self._mean_steps())
        observed = weighted(rows.events, None if by_time is None else self.risk.of_rows(by_time))
        residuals = self.residual * observed - expected * weighted(self.relative, rows.risk)
        if len(tied := self.ties.slots) and rows.risk_weight.any():  # these terms belong to the time at risk
            residuals += self.z * self._on_tied_rows(events[tied] * (self.h1 - 1))
            residuals -= self._on_tied_rows(
                events[tied] * ((self.h1 - 1) * self.tied_mean + (self.h2 - self.h1) * self.apart)
            )
        return residuals

    def influence(self, rows: Completed) -> Array:
        return self._inverse(self.ties.events) @ self.score_residuals(rows)

    def baseline(self) -> Baseline:
        risk, events = self.risk, self.ties.events
        return Baseline(
            risk.time, risk.bounds, risk.cumulative(events * self.first), -risk.cumulative(events * self._mean_steps())
        )

    def noise(self) -> tuple[Array, Array]:
        risk, extra = self.risk, self.completed.extra
        steps = self.ties.stable_events * self.second * self.share
        if extra is None:
            return risk.cumulative(steps), np.zeros(self.mean.shape)
        shared = risk.cumulative(risk.total(self.residual * extra) * self.first)
        return risk.cumulative(steps + risk.total(extra) * self.first**2), self.stable_inverse @ shared

    def noise_influence(self, rows: Completed) -> tuple[Influence, Array | None]:
        events, own = self.ties.events, rows.events * self.risk.of_rows(self.first)
        if len(tied := self.ties.slots) and rows.risk_weight.any():
            own = own + self._on_tied_rows(events[tied] * (self.h2 - self.h1) * self.share[tied])
        load = -weighted(self.relative, rows.risk)
        return Influence.of(self.risk, own, load[None], (events * self.second * self.share)[None]), None


class Ties:
    """The events at each slot, and the slots at which Efron's rule applies."""

    def __init__(self, completed: Completed, risk: RiskSets, rule: str) -> None:
        self.events, self.stable_events = risk.total(completed.events), risk.total(completed.stable_events)
        counts = risk.total(completed.event_counts) - 1e-9
        self.slots = np.flatnonzero(counts > 1) if rule == "efron" else np.empty(0, dtype=np.intp)
        self.sizes = np.ceil(counts[self.slots])


def fit_cox(completed: Completed, rule: str, start: Array | None = None, *, knots: bool = False) -> CoxFit:
    """Newton's method with step halving."""
    names = completed.sample.design_names
    if not completed.stable_events.any():
        raise DataError("There are no events in the follow-up, so there is nothing to regress.")
    risk = RiskSets.of(completed.sample, knots=knots)
    ties = Ties(completed, risk, rule)
    start = _start(completed, rule) if start is None else start
    fit = CoxFit(completed, risk, ties, start)
    step = np.zeros(len(names))
    for iteration in range(60):
        try:
            try:
                inverse = fit._inverse(ties.events)
            except DataError:  # negative events can hide the curvature far from the solution
                inverse = fit.stable_inverse
        except DataError:
            if iteration == 0:
                raise
            break
        score = fit.score()
        step = inverse @ score
        if np.abs(step).max() < 1e-11 or (np.abs(step).max() < 1e-8 and iteration > 20):
            return fit
        if step @ score < 1e-10 and np.abs(step).max() > 1e-2:
            break
        step *= min(1, 5 / np.abs(step).max())
        for _ in range(30):
            trial = CoxFit(completed, risk, ties, fit.coefficients + step)
            if trial.log_likelihood >= fit.log_likelihood - 1e-10 * (1 + abs(fit.log_likelihood)):
                break
            step /= 2
        fit = trial
        if np.abs(step).max() < 1e-6 and np.abs(inverse @ fit.score()).max() < 1e-11:
            return fit
    running_off = np.abs(step) >= 0.05 * np.abs(step).max()
    raise DataError(
        f"The coefficient of {listing(np.array(names)[running_off].tolist())} runs to infinity: it separates the "
        "events from the rest, or has too few of them. Merge its levels, leave it out, or put it in `strata()`."
    )


def _start(completed: Completed, rule: str) -> Array:
    sample = completed.sample
    if len(sample) > _LARGE:
        rows = np.arange(0, len(sample), 16)
        events, counts = completed.events[rows], completed.event_counts[rows]
        risk = None if completed.risk is None else completed.risk[rows]
        thin = replace(sample, variables=()).take(rows, np.searchsorted(rows, sample.bounds))
        try:
            return fit_cox(
                Completed(thin, events, risk, None, completed.stable_events[rows], counts), rule
            ).coefficients
        except DataError:
            pass  # a rare level may be absent from the subsample
    return np.zeros(len(sample.design_names))
