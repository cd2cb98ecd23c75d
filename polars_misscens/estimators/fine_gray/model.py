"""Fine and Gray's (1999) model: 1 − F(t | z) = exp(−exp(βᵀz)·H₀(t)).

It is Cox's score equation, with Breslow's ties, on risk sets that keep those who failed of another cause. A failure
counts as e of an event, and 1 − e of it stays. The errors are the sandwich, with its term for the censoring curve.

A row of extreme risk that stays would outweigh all the others, so for it even a small error in m matters. If it would
expect E events by staying, the model gives it a chance of the order of exp(−E) of having done so. Under the default
m, 1 − m is therefore kept to (3/E)⁴ at most. `aipw` is consistent with any such m.
"""

import contextlib
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from ...core import Array, Completed, RiskSets, weighted
from ...errors import DataError
from ...inference.analysis import Analysis
from ...inference.baseline import NoiseReader
from ...inference.engine import Estimate
from ...inference.sandwich import Sandwich, expected_sandwich
from ..cox.likelihood import CoxFit, from_subsample, maximise
from ..cox.model import CoxModel
from ..cox.relative_risks import MODERATE, RelativeRisks
from ..cox.ties import Ties
from ..regression.model import Hazard
from .censoring import Censoring
from .noise import noise_of

_DOUBT = 3.0  # expected events, beyond which a row's chance of another cause is bounded


class FineGrayFit(CoxFit):
    bounded: Analysis | None = None  # what its errors are made from, if m had to be bounded

    def __init__(
        self, completed: Completed, censoring: Censoring, ties: Ties, coefficients: Array, hasty: bool
    ) -> None:
        """If `hasty`, it gives up where it would otherwise take a shorter step."""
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

    def least_chances(self, doubt: float = _DOUBT) -> Array:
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


@dataclass(frozen=True)
class FineGrayModel(CoxModel):
    ties: str = "breslow"

    @property
    def n_incidences(self) -> int:
        return 1

    def fit(self, analysis: Analysis, start: Array | None = None, *, knots: bool = False) -> FineGrayFit:
        risk, fitted, recipe = RiskSets.of(analysis.sample, knots=knots), analysis.fitted, analysis.recipe
        if fitted is None or fitted.nested or recipe.event_model or recipe.method not in ("aipw", "imputed"):
            return self._solve(analysis.completed, risk, start)
        with contextlib.suppress(DataError):
            fit = self._solve(analysis.completed, risk, start, hasty=True)
            if (fit.least_chances() <= fitted.event).all():
                return fit

        def within(doubt: float) -> Analysis:
            return replace(analysis, fitted=replace(fitted, event=np.maximum(fitted.event, fit.least_chances(doubt))))

        bounded, start = analysis, None  # before the bound, the solution can be a very poor start
        for _ in range(3):
            fit = self._solve(bounded.completed_by("imputed"), risk, start)
            bounded, start = within(_DOUBT), fit.value
        for doubt in _DOUBT / 2.0 ** np.arange(5):
            try:
                fit = self._solve(within(doubt).completed, risk, start)
            except DataError as error:  # in a small sample, negative weights can still leave no maximum
                failure = error
                continue
            fit.bounded = within(_DOUBT)
            return fit
        raise failure

    def _solve(self, rows: Completed, risk: RiskSets, start: Array | None, *, hasty: bool = False) -> FineGrayFit:
        ties, censoring, zero = Ties(rows, risk, self.ties), Censoring(rows, risk), np.zeros(len(self.scale))
        ties.exposed |= (censoring.stays(rows) != 0) & (censoring.after(1.0 * (ties.events != 0)) > 0)
        at = partial(FineGrayFit, rows, censoring, ties, hasty=hasty)
        if start is None and (hasty or rows.extra is None):  # else a step may have to be shortened
            return from_subsample(
                at, rows, lambda few: self._solve(few, RiskSets.of(few.sample), None, hasty=True), zero
            )
        return maximise(at(zero if start is None else start))

    def hazard(self, analysis: Analysis, coefficients: Estimate) -> Hazard:
        fit = self.fit(analysis, coefficients.value, knots=True)
        return Hazard.of(analysis, fit, fit.baseline(), noise_of(fit, fit.sandwich(analysis), coefficients.covariance))
