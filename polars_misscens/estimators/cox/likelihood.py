"""Cox regression on completed rows.

Solve Σ e·g = 0, where g = z − z̄(X) and z̄ is weighted by w·exp(βᵀz). With information I,

    V = I⁻¹ + I⁻¹ [Σ v g gᵀ] I⁻¹
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from ...core import (
    CELLS_AT_ONCE,
    Array,
    Completed,
    Influence,
    RiskSets,
    blocks,
    gram,
    in_threads,
    product,
    ratio,
    size_bands,
    weighted,
)
from ...inference.analysis import Analysis
from ...inference.baseline import Baseline, BaselineFit, NoiseReader
from ...inference.engine import Fit
from ...inference.sandwich import Sandwich
from ..regression.model import checked_inverse
from .efron import efron_means
from .relative_risks import MODERATE, RelativeRisks
from .ties import Ties


class CoxFit(BaselineFit):
    """The partial likelihood and its derivatives at some coefficients. `fit_cox` finds the best."""

    ridge: Array | None = None  # what a penalty adds to the diagonal of the information
    is_firth = False

    def __init__(self, completed: Completed, risk: RiskSets, ties: Ties, coefficients: Array) -> None:
        self.completed, self.risk, self.ties, self.value = completed, risk, ties, coefficients
        self.z = completed.sample.z
        self.linear = coefficients @ self.z
        self.relative = relative = self._relative_risks()
        self.denominator = self._at_risk(None)
        self.first = self.share = ratio(np.ones(1), self.denominator)
        if len(tied := ties.slots):  # Efron: the j-th of k denominators is lowered by j/k of the tied rows' weight
            self.failing = completed.stable_events * relative.on_leaving()
            self.tied_weight = ties.total(self.failing)
            self.h1, self.h2, self.lowered = efron_means(np.minimum(self.tied_weight * self.share[tied], 1), ties.sizes)
            self.first = self._share_times(self.h1)

    def _share_times(self, at_ties: Array) -> Array:
        share = self.share.copy()
        share[self.ties.slots] *= at_ties
        return share

    @cached_property
    def second(self) -> Array:
        return self._share_times(self.h2) if len(self.ties.slots) else self.share

    @cached_property
    def log_likelihood(self) -> float:
        logarithm = np.log(self.denominator, out=np.zeros(len(self.risk)), where=self.denominator > 0)
        if len(tied := self.ties.slots):
            logarithm[tied] += self.lowered
        if self.relative.level is not None:
            logarithm += self.relative.level
        return float(self.completed.events @ self.linear - self.ties.events @ logarithm)

    @cached_property
    def tied_mean(self) -> Array:
        return ratio(self.ties.total(self.z * self.failing), self.tied_weight)

    @cached_property
    def _means(self) -> tuple[Array, Array]:
        return self.mean_of(self.z)

    def mean_of(self, z: Array) -> tuple[Array, Array]:
        """The `mean` and the `apart` of any columns."""
        mean, tied = np.empty((len(z), len(self.risk))), self.ties.slots

        def fill(columns: slice) -> None:
            np.multiply(self._at_risk(z[columns]), self.share, out=mean[columns])

        in_threads(fill, blocks(len(mean), CELLS_AT_ONCE // 8 // z.shape[1]), z.shape[1])
        apart = mean[:, tied]
        if len(tied):
            apart -= self.tied_mean if z is self.z else ratio(self.ties.total(z * self.failing), self.tied_weight)
            mean[:, tied] += (self.h1 - 1) * apart
        return mean, apart

    @property
    def mean(self) -> Array:
        """z̄ at each slot."""
        return self._means[0]

    @property
    def apart(self) -> Array:
        """At each tie, the risk set's mean less that of the tied rows."""
        return self._means[1]

    @property
    def of_causes(self) -> Sequence["CoxFit"]:
        return [self]

    def moved(self, coefficients: Array) -> Self:
        return type(self)(self.completed, self.risk, self.ties, coefficients)

    def _relative_risks(self) -> RelativeRisks:
        return RelativeRisks.of(self.linear, self.completed, self.risk)

    def _at_risk(self, values: Array | None) -> Array:
        """Σ w·exp(βᵀz)·value over each slot's risk set."""
        return self.relative.at_risk(product(values, self.completed.risk))

    def _exposure(self, steps: Array, rows: Completed) -> Array:
        """For each row, Σ w·exp(βᵀz)·step over the slots at which it is at risk."""
        return weighted(self.relative.while_at_risk(steps), rows.risk)

    def score(self, by_time: Array | None = None) -> Array:
        """Σ e·g, with each time weighted by `by_time`."""
        rows = None if by_time is None else self.risk.of_rows(by_time)
        return self.z @ weighted(self.completed.events, rows) - self.mean @ weighted(self.ties.events, by_time)

    def _on_tied_rows(self, values: Array) -> Array:
        """Spread a value for each tie over its failing rows, by their share of its weight."""
        return self.failing * self.ties.of_rows(ratio(values, self.tied_weight))

    def expected(self, events: Array | None = None) -> Array:
        """Each row's expected number of events, given the events at each slot: by default the fit's own."""
        return self._own_expected if events is None or events is self.ties.events else self._expected(events)

    @cached_property
    def _own_expected(self) -> Array:
        return self._expected(self.ties.events)

    def _expected(self, events: Array) -> Array:
        exposure = self._exposure(events * self.first, self.completed)
        if len(tied := self.ties.slots):
            exposure += self._on_tied_rows(events[tied] * (1 - self.h1))
        return exposure

    def _moments(self, events: Array) -> tuple[Array, Array]:
        """Two matrices whose difference is the information."""
        of_means = gram(self.mean, events)
        if len(tied := self.ties.slots):
            of_means += gram(self.apart, events[tied] * (self.h2 - self.h1**2))
        return gram(self.z, self.expected(events)), of_means

    def information(self, events: Array) -> Array:
        """The information, had there been these events at each slot."""
        return np.subtract(*self._moments(events))

    @cached_property
    def residual(self) -> Array:
        return self.risk.residual(self.z, self.mean, self.share)

    def _inverse(self, events: Array) -> Array:
        about_zero, of_means = self._moments(events)
        size = np.diag(about_zero).clip(self.ties.stable_events.sum())
        if self.ridge is not None:
            about_zero += np.diag(self.ridge)
        return checked_inverse(about_zero - of_means, size, self.completed.sample.design_names)

    @cached_property
    def inverse(self) -> Array:
        return self._inverse(self.ties.events)

    @cached_property
    def stable_inverse(self) -> Array:
        return self._inverse(self.ties.stable_events)

    def plugin(self) -> Array:
        inverse, extra = self.stable_inverse, self.completed.extra
        if extra is None:
            return inverse
        return inverse + inverse @ self.risk.residual_gram(self.z, self.mean, self.share, extra) @ inverse

    def unseen(self, covariance: Array) -> Array | None:
        """A ridge adds the part of the plug-in that stands for its bias.

        A level with no event hardly varies, however uncertain it is. So under Firth's penalty, no contrast has less
        variance than the information gives it.
        """
        if not self.is_firth:
            return None if self.ridge is None else self.stable_inverse * self.ridge @ self.stable_inverse
        root = np.linalg.cholesky(self.stable_inverse)
        values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, covariance).T))
        return (root @ vectors * (1 - values).clip(0)) @ (root @ vectors).T

    def _mean_steps(self) -> Array:
        """The step in ∫ z̄ dH₀ for one event at each slot."""
        steps = self.mean * self.share
        if len(tied := self.ties.slots):
            steps[:, tied] = (self.h1 * self.tied_mean + self.h2 * self.apart) * self.share[tied]
        return steps

    def score_residuals(self, rows: Completed, by_time: Array | None = None) -> Array:
        events = weighted(self.ties.events, by_time)
        residuals = self.residual * weighted(rows.events, None if by_time is None else self.risk.of_rows(by_time))
        residuals -= self.z * self._exposure(events * self.first, rows)
        residuals += self.expected_means(events, rows)
        if len(tied := self.ties.slots) and rows.risk_weight.any():  # this term belongs to the time at risk
            residuals += self.z * self._on_tied_rows(events[tied] * (self.h1 - 1))
        return residuals

    def expected_means(self, events: Array, rows: Completed | None = None) -> Array:
        """As `expected`, with each event weighted by z̄."""
        out = self._exposure(events * self._mean_steps(), rows := rows or self.completed)
        if len(tied := self.ties.slots) and rows.risk_weight.any():
            of_mean = (self.h1 - 1) * self.tied_mean + (self.h2 - self.h1) * self.apart
            out -= self._on_tied_rows(events[tied] * of_mean)
        return out

    def influence(self, rows: Completed) -> Array:
        return self.inverse @ self.score_residuals(rows)

    @cached_property
    def _unit(self) -> Array | float:
        """The factor that turns 1/Σ exp(βᵀz − level) at each slot into 1/Σ exp(βᵀz).

        It stops where a step in the baseline is as good as 0 or infinite for every moderate profile.
        """
        if self.relative.level is None:
            return 1.0
        log_share = np.log(self.share, out=np.zeros(len(self.risk)), where=self.share > 0)
        return np.exp((log_share - self.relative.level).clip(-2 * MODERATE, 2 * MODERATE) - log_share)

    @property
    def per_event(self) -> Array:
        """The step in the baseline for one event at each slot."""
        return self.first * self._unit

    def baseline(self) -> Baseline:
        risk, events = self.risk, self.ties.events * self._unit
        level, drift = risk.cumulative(events * self.first), -risk.cumulative(events * self._mean_steps())
        return Baseline(risk.time, risk.bounds, level, drift)

    def classical_noise(self) -> Array:
        """The steps in the variance of the noise, were every outcome known."""
        return self.ties.stable_events * (self.second * self._unit) * (self.share * self._unit)

    def noise(self) -> tuple[Array, Array]:
        risk, extra, first, steps = self.risk, self.completed.extra, self.per_event, self.classical_noise()
        if extra is None:
            return risk.cumulative(steps), np.zeros(self.mean.shape)
        shared = risk.cumulative(risk.total(self.residual * extra) * first)
        return risk.cumulative(steps + risk.total(extra) * first**2), self.stable_inverse @ shared

    def noise_influence(self, rows: Completed) -> tuple[Influence, Array | None]:
        events, share = self.ties.events, self.share * self._unit
        own = rows.events * self.risk.of_rows(self.per_event)
        if len(tied := self.ties.slots) and rows.risk_weight.any():
            own += self._on_tied_rows(events[tied] * (self.h2 - self.h1) * share[tied])
        relative = np.exp(self.linear.clip(max=2 * MODERATE))  # as far as `_unit` goes
        bands = size_bands(ratio(np.ones(1), share), weighted(relative, self.completed.risk))
        steps = events * (self.second * self._unit) * share
        return Influence.of(self.risk, own, -weighted(relative, rows.risk)[None], steps[None], bands), None

    def noise_reader(self, rows: Completed) -> NoiseReader:
        """Rows of no weight act through their own events alone, which is far less work."""
        if rows.risk_weight.any():
            return super().noise_reader(rows)
        risk, own = self.risk, rows.events * self.risk.of_rows(self.per_event)
        return lambda slots, gaps, weights: own * risk.of_rows(risk.remaining(risk.scatter(slots, weights[:, 0])))

    def moves(self, step: Array) -> float:
        """How far a step would move βᵀz, among the rows that are at risk at an event. Rounding grows with βᵀz."""
        return float((np.abs(step @ self.z) / (1 + np.abs(self.linear) / 100)).max(initial=0, where=self.ties.exposed))


class OfCoxFit(Fit):
    """Estimates that are read off a Cox fit, and get the same kind of standard error."""

    fit: CoxFit

    def plugin_holds(self, analysis: Analysis) -> bool:
        return self.fit.plugin_holds(analysis)

    def sandwich(self, analysis: Analysis) -> Sandwich:
        return self.fit.sandwich(analysis)
