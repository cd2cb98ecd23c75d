"""Aalen-Johansen cumulative incidences on completed rows.

    Fₖ(t) = Σ S(s−)·dₖ(s)/r(s)

S is the all-cause curve. The variance is the classical one on the completed counts, plus Σ vₖ·(S(X−)/r(X))².
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..core import (
    Array,
    Completed,
    Counts,
    Influence,
    RiskSets,
    bounds_from,
    ratio,
    running,
    segment_index,
    size_bands,
    survivors_of,
)
from ..inference.analysis import Analysis
from ..inference.curves import Curves
from ..inference.paths import Path, pointwise
from ..inference.steps import RiskSteps
from ..missingness.probabilities import uninformed
from .product_limit.formulas import Totals


class IncidenceFit:
    """The incidences of some completed rows. Arrays are (causes, slots)."""

    def __init__(self, completed: Completed) -> None:
        self.risk = risk = RiskSets.of(completed.sample)
        self.totals = totals = Totals.of(completed, risk)
        self.failures = totals.stable_events.sum(axis=0)
        self.share = ratio(np.ones(1), totals.at_risk)
        self.survivors = survivors_of(totals.at_risk, self.failures)
        alive = running(np.multiply, np.where(totals.at_risk > 0, self.survivors * self.share, 1.0), risk.bounds)
        self.step = risk.before(alive, 1.0) * self.share  # what one failure adds
        self.stable = self.incidence = risk.cumulative(totals.stable_events * self.step)
        if totals.events is not totals.stable_events:
            self.incidence = running(np.maximum, risk.cumulative(totals.events * self.step), risk.bounds)
        self.incidence = self.incidence.clip(0, 1)

    def moments(self) -> tuple[Array, Array, Array]:
        """The error of F(t) is P(t) − F(t)·Q(t), where P and Q have independent increments.

        These are Var P, Cov(P, Q) and Var Q.
        """
        events, incidence, cumulative = self.totals.stable_events, self.stable, self.risk.cumulative
        greenwood = ratio(self.failures * self.share, self.survivors)
        own = self.step**2 * events * (1 - events * self.share).clip(0)
        if self.totals.extra is not None:
            own += self.step**2 * self.totals.extra
        shared = self.step * events * self.share * (self.survivors > 0)
        both = incidence * greenwood + shared
        return cumulative(own + incidence * (both + shared)), cumulative(both), cumulative(greenwood)

    def paths(self) -> list[Path]:
        path = partial(Path, self.risk.time, self.risk.bounds)
        return [path(each, 0.0, partial(self.influence, cause=k), k) for k, each in enumerate(self.incidence)]

    def influence(self, rows: Completed, cause: int) -> Influence:
        risk, incidence, load = self.risk, self.stable[cause], -rows.risk_weight[None]
        per_survivor = ratio(np.ones(1), self.survivors)
        failed, hazard = rows.events.sum(axis=0) * risk.of_rows(per_survivor), self.failures * self.share * per_survivor
        own = rows.events[cause] * risk.of_rows(self.step) + failed * risk.of_rows(incidence)
        steps = self.totals.events[cause] * self.share * self.step + hazard * incidence
        bands = size_bands(self.totals.at_risk, rows.sample.case_weight)
        all_causes = Influence.of(risk, failed, load, hazard[None], bands)
        return Influence.of(risk, own, load, steps[None], bands).plus(all_causes.scaled(-incidence))


@dataclass(frozen=True, kw_only=True)
class IncidenceSteps(RiskSteps):
    """A curve for each cause of each group."""

    stable: Array  # F on the stable events, and the three of `IncidenceFit.moments`
    p_variance: Array
    pq_covariance: Array
    q_variance: Array

    def increments(self, slots: Array | slice) -> tuple[Array, Array]:
        first, both, second = self.p_variance[slots], self.pq_covariance[slots], self.q_variance[slots]
        return np.array([np.ones(len(first)), -self.stable[slots]]), np.array([[first, both], [both, second]])


@dataclass(frozen=True)
class AtRisk:
    """The subjects at risk in each segment. Incidences do not need them, so they are counted when a plot does."""

    time: Array
    bounds: Array
    counts: Counts

    @classmethod
    def of(cls, completed: Completed) -> "AtRisk":
        risk = RiskSets.of(completed.sample)
        return cls(risk.time, risk.bounds, Counts.of(completed, risk))


@dataclass(frozen=True)
class AalenJohansen:
    def paths(self, analysis: Analysis) -> list[Path]:
        return IncidenceFit(analysis.completed).paths()

    def curves(self, analysis: Analysis) -> Curves:
        fit = IncidenceFit(analysis.completed)
        (first, both, second), time, bounds = fit.moments(), fit.risk.time, fit.risk.bounds
        if (errors := pointwise(self.paths, analysis, fit.paths)) is None:
            variance = (first - fit.stable * (2 * both - fit.stable * second)).clip(0)
        else:
            variance = np.array([each.variance for each in errors])
        end = np.maximum.reduceat(np.where(fit.totals.at_risk > 0, time, 0), bounds[:-1])
        end[fit.stable[:, bounds[1:] - 1].sum(axis=0) > 1 - 1e-10] = np.inf
        end = np.minimum(end, analysis.ends())
        end[uninformed(analysis.sample)] = np.nan
        k = len(variance)
        own: dict[str, Any] = {"value": fit.incidence, "variance": variance, "events": fit.totals.stable_events}
        own |= {"stable": fit.stable, "p_variance": first, "pq_covariance": both, "q_variance": np.tile(second, k)}
        # From an axis of causes to one curve after another, by group and then by cause.
        order = slice(None) if len(bounds) == 2 else np.argsort(np.tile(segment_index(bounds), k), kind="stable")
        own = {name: each.ravel()[order] for name, each in (own | {"time": np.tile(time, k)}).items()}
        own |= {"end": end.repeat(k), "fractional": analysis.fractional().repeat(k)}
        return Curves.of_groups(self, IncidenceSteps(bounds=bounds_from(np.diff(bounds).repeat(k)), **own), analysis)
