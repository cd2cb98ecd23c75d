"""Fine and Gray's (1999) model: 1 − F(t | z) = exp(−exp(βᵀz)·H₀(t)).

It is Cox's score equation, with Breslow's ties, on risk sets that keep those who failed of another cause. A failure
counts as e of an event, and 1 − e of it stays. The errors are the sandwich, with its term for the censoring curve.
"""

from dataclasses import dataclass

import numpy as np

from ...core import Array, Completed, RiskSets, blocks, segments, weighted
from ...errors import DataError
from ...inference.analysis import Analysis
from ...inference.baseline import Noise, NoiseReader, reconciled
from ...inference.cov_types import Route
from ...inference.engine import Estimate
from ...inference.sandwich import Sandwich, once, with_noise
from ..cox.likelihood import CoxFit, Ties, maximise
from ..cox.model import CoxModel
from ..cox.relative_risks import MODERATE, RelativeRisks
from ..regression.model import Hazard
from ..regression.predictions import knots
from .censoring import Censoring


class FineGrayFit(CoxFit):
    def __init__(self, completed: Completed, censoring: Censoring, ties: Ties, coefficients: Array) -> None:
        self.censoring = censoring
        super().__init__(completed, censoring.risk, ties, coefficients)
        if (self.share[ties.events != 0] < 0).any():  # rows of negative weight outweigh the rest
            self.log_likelihood = -np.inf

    def moved(self, coefficients: Array) -> "FineGrayFit":
        return FineGrayFit(self.completed, self.censoring, self.ties, coefficients)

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

    def score_residuals(self, rows: Completed, by_time: Array | None = None) -> Array:
        residuals, steps = super().score_residuals(rows, by_time), weighted(self.ties.events, by_time) * self.share
        for index, (z, mean) in enumerate(zip(self.z, self.mean, strict=True)) if rows.risk_weight.any() else ():
            residuals[index] -= self.censoring.influence(rows, self.stays * z, steps)
            residuals[index] += self.censoring.influence(rows, self.stays, steps * mean)
        return residuals

    def plugin_holds(self, analysis: Analysis) -> bool:
        return False

    def sandwich(self, analysis: Analysis) -> Sandwich:
        """The classical variance is a sandwich too. The plug-in takes its expectation given the data, plus Σ v·g·gᵀ."""
        if analysis.errors.route() is not Route.PLUGIN or not analysis.is_efficient or analysis.fitted is None:
            return super().sandwich(analysis)
        rows = analysis.completed_by("imputed")
        return Sandwich(rows, rows.events * (1 - rows.unweighted_events) + rows.extra)

    def noise_reader(self, rows: Completed) -> NoiseReader:
        risk, at_risk = self.risk, rows.risk_weight.any()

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

    def fit(self, analysis: Analysis, start: Array | None = None, *, knots: bool = False) -> CoxFit:
        rows, risk = analysis.completed, RiskSets.of(analysis.sample, knots=knots)
        ties, censoring = Ties(rows, risk, self.ties), Censoring(rows, risk)
        ties.exposed |= (censoring.stays(rows) != 0) & (censoring.after(1.0 * (ties.events != 0)) > 0)
        return maximise(FineGrayFit(rows, censoring, ties, np.zeros(len(self.scale)) if start is None else start))

    def hazard(self, analysis: Analysis, coefficients: Estimate) -> Hazard:
        fit = self.fit(analysis, coefficients.value, knots=True)
        return Hazard.of(analysis, fit, fit.baseline(), _noise(fit, fit.sandwich(analysis), coefficients.covariance))


def _noise(fit: CoxFit, sandwich: Sandwich, covariance: Array) -> Noise:
    """G ties every time and stratum to the others, so each time costs a pass over the rows.

    A large fit takes the sandwich at some times, and between them follows the shape of the classical variance.
    """
    risk, p, n = fit.risk, len(fit.value), float(fit.completed.sample.frequency.sum())
    shape = risk.cumulative((fit.ties.stable_events + np.abs(fit.ties.events)) * fit.share**2)
    rising = np.flatnonzero(shape > risk.before(shape))
    strata = [rising[own] for own in segments(np.searchsorted(rising, risk.bounds))]
    size = np.clip(5e5 / n, 48, 1000) / len(rising)
    chosen = [own[knots(len(own), max(round(size * len(own)), 3))] for own in strata]
    slots, of_rows = np.concatenate(chosen), once(lambda rows: (fit.influence(rows), fit.noise_reader(rows)))
    at_knots = np.zeros((1 + p, len(risk)))
    for some in (slots[own] for own in blocks(len(slots), int(np.clip(1e7 / len(fit.linear), 1, 64)))):

        def together(rows: Completed, some: Array = some) -> Array:
            on_value, on_noise = of_rows(rows)
            return np.vstack([on_value, on_noise(some, 0 * some, np.eye(len(some))[:, None])])

        plain, noise = sandwich.parts(together)
        at_knots[:, some] = np.vstack([with_noise(np.diag(plain), np.diag(noise))[p:], (plain + noise)[:p, p:]])
    moments = np.zeros(at_knots.shape)
    for own, known in zip(segments(risk.bounds), chosen, strict=True):
        for row, values in zip(moments, at_knots, strict=True):
            row[own] = np.interp(shape[own], np.append(0, shape[known]), np.append(0, values[known]))
    variance, cross = moments[0], moments[1:]
    return Noise(variance if sandwich.noise is None else reconciled(variance, cross, covariance), cross)
