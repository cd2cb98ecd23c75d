"""Aalen-Johansen cumulative incidences on completed rows.

    Fₖ(t) = Σ S(s−)·dₖ(s)/r(s)

S is the all-cause curve. The variance is the classical one on the completed counts, plus Σ vₖ·(S(X−)/r(X))².
"""

import numpy as np

from ..core.arrays import Array, ratio, running
from ..core.influence import Influence, size_bands
from ..core.risk_sets import RiskSets
from ..core.sample import Completed
from .product_limit import Totals, survivors_of


class IncidenceFit:
    """Arrays are (causes, slots)."""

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

    def variance(self) -> Array:
        first, both, second = self.moments()
        return (first - self.stable * (2 * both - self.stable * second)).clip(0)

    def influence(self, rows: Completed, cause: int) -> Influence:
        risk, incidence, load = self.risk, self.stable[cause], -rows.risk_weight[None]
        per_survivor = ratio(np.ones(1), self.survivors)
        failed, hazard = rows.events.sum(axis=0) * risk.of_rows(per_survivor), self.failures * self.share * per_survivor
        own = rows.events[cause] * risk.of_rows(self.step) + failed * risk.of_rows(incidence)
        steps = self.totals.events[cause] * self.share * self.step + hazard * incidence
        bands = size_bands(self.totals.at_risk, rows.sample.case_weight)
        all_causes = Influence.of(risk, failed, load, hazard[None], bands)
        return Influence.of(risk, own, load, steps[None], bands).plus(all_causes.scaled(-incidence))
