"""The weighted partial likelihood of Fine and Gray, with its score residuals."""

from functools import cached_property
from typing import Self

import numpy as np

from ...core import Array, Completed, weighted
from ...errors import DataError
from ...inference.analysis import Analysis
from ...inference.baseline import NoiseReader
from ...inference.sandwich import Sandwich, expected_sandwich
from ..cox.likelihood import CoxFit
from ..cox.relative_risks import MODERATE, RelativeRisks
from ..cox.ties import Ties
from .staying import Staying

DOUBT = 3.0  # expected events, beyond which a row's probability of another cause is bounded


class FineGrayFit(CoxFit):
    bounded: Analysis | None = None  # what its standard errors are made from, if m had to be bounded

    def __init__(self, completed: Completed, censoring: Staying, ties: Ties, coefficients: Array, hasty: bool) -> None:
        """If `hasty`, a risk set of negative weight is an error. Otherwise it makes Newton's method halve its step."""
        self.censoring, self.hasty = censoring, hasty
        super().__init__(completed, censoring.risk, ties, coefficients)
        if (self.share[ties.events != 0] < 0).any():  # rows of negative weight outweigh the rest
            if hasty:
                raise DataError("A risk set has a negative weight.")
            self.log_likelihood = -np.inf

    def moved(self, coefficients: Array) -> Self:
        return type(self)(self.completed, self.censoring, self.ties, coefficients, self.hasty)

    def _relative_risks(self) -> RelativeRisks:
        if self.linear.max(initial=0, where=self.ties.exposed) > 2 * MODERATE:
            raise DataError("The hazard ratios between rows are too large to compute with. Check the covariates.")
        self.odds = np.exp(self.linear.clip(max=2 * MODERATE)) * self.ties.exposed
        self.stays = self.censoring.stays(self.completed) * self.odds
        return RelativeRisks(self.risk, [(self.odds, None)])

    def _at_risk(self, values: Array | None) -> Array:
        sums = self.censoring.staying(weighted(self.stays, values))
        sums += super()._at_risk(values)
        return sums

    def _exposure(self, steps: Array, rows: Completed) -> Array:
        sums = self.censoring.after(steps)
        sums *= self.censoring.stays(rows) * self.odds
        sums += super()._exposure(steps, rows)
        return sums

    def _apart_later(self, steps: Array) -> Array:
        """For each row, Σ (z − z̄)·step·G(t−) over the slots after its own."""
        out, later = np.empty(self.z.shape), self.censoring.after(steps)
        for own, z, mean in zip(out, self.z, self.mean, strict=True):
            np.subtract(z * later, self.censoring.after(steps * mean), out=own)
        return out

    @cached_property
    def _own_apart_later(self) -> Array:
        return self._apart_later(self.ties.events * self.share)

    def score_residuals(self, rows: Completed, by_time: Array | None = None) -> Array:
        steps, stays = weighted(self.ties.events, by_time) * self.share, self.censoring.stays(rows) * self.odds
        later = self._own_apart_later if by_time is None else self._apart_later(steps)
        residuals = self.residual * weighted(rows.events, None if by_time is None else self.risk.of_rows(by_time))
        for own, each in zip(residuals, later, strict=True):
            own -= each * stays
        if rows.risk_weight.any():
            exposure = super()._exposure(steps, rows)
            for own, z, mean in zip(residuals, self.z, self.mean, strict=True):
                own += super()._exposure(steps * mean, rows) - z * exposure
            residuals -= self.censoring.influence(rows, self.stays, steps, (self.z, self.mean, later))
        return residuals

    def plugin_holds(self, analysis: Analysis) -> bool:
        return False

    def sandwich(self, analysis: Analysis) -> Sandwich:
        return expected_sandwich(self.bounded or analysis)

    def least_probabilities(self, doubt: float = DOUBT) -> Array:
        """The least m that agrees with this fit."""
        expected = self.censoring.after(self.ties.events * self.share) * self.censoring.inverse * self.odds
        return (1 - (doubt / expected.clip(doubt)) ** 4) * self.censoring.failed

    def noise_reader(self, rows: Completed, *, censoring: bool = True) -> NoiseReader:
        risk, at_risk = self.risk, censoring and rows.risk_weight.any()

        def of_sum(slots: Array, weights: Array) -> Array:
            per_event = risk.remaining(risk.scatter(slots, weights)) * self.share
            steps = per_event * self.ties.events * self.share
            influence = rows.events * risk.of_rows(per_event) - self._exposure(steps, rows)
            return influence - self.censoring.influence(rows, self.stays, steps) if at_risk else influence

        return lambda slots, gaps, weights: np.array([of_sum(slots, each) for [each] in weights])
