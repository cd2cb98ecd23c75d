"""Fine and Gray's (1999) model: 1 − F(t | z) = exp(−exp(βᵀz)·H₀(t)).

It is Cox's score equation, with Breslow's ties, on risk sets that keep those who failed of another cause. A failure
counts as e of an event, and 1 − e of it stays. The standard errors are the sandwich, with its term for the censoring
curve.

A row of extreme risk that stays would outweigh all the others, so for it even a small error in m matters. If it would
expect E events by staying, the model gives it a probability of the order of exp(−E) of having done so. Under the
default m, 1 − m is therefore kept to (3/E)⁴ at most. `aipw` is consistent with any such m.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ...core import Array, Completed, RiskSets
from ...errors import DataError
from ...inference.analysis import Analysis
from ...inference.baseline import Noise
from ...inference.engine import Estimate
from ...inputs.description import Description
from ..cox.model import CoxModel, TieRule
from ..cox.solving import from_subsample, maximise
from ..cox.ties import Ties
from ..regression.model import Hazard
from .likelihood import DOUBT, FineGrayFit
from .noise import noise_of
from .staying import Staying


@dataclass(frozen=True)
class FineGrayModel(CoxModel):
    ties: TieRule = "breslow"

    kind, title, ratio, proportional = "fine_gray", "Fine-Gray regression", "Subdistribution hazard ratio", False

    def remarks(self, description: Description) -> list[str]:
        meaning = "The ratios are of subdistribution hazards: they order the incidences, not the rates."
        return [meaning, *super().remarks(description)]

    @property
    def n_incidences(self) -> int:
        return 1

    def fit(self, analysis: Analysis, start: Array | None = None, *, knots: bool = False) -> FineGrayFit:
        risk, fitted, recipe = RiskSets.of(analysis.sample, knots=knots), analysis.fitted, analysis.recipe
        solve = partial(self._solve, extends=recipe.censoring is not None and recipe.censoring.is_fine(analysis.sample))
        if fitted is None or fitted.nested or recipe.event_model or recipe.method not in ("aipw", "imputed"):
            return solve(analysis.completed, risk, start)
        with contextlib.suppress(DataError):
            fit = solve(analysis.completed, risk, start, hasty=True)
            if (fit.least_probabilities() <= fitted.event).all():
                return fit

        def within(doubt: float) -> Analysis:
            return replace(
                analysis, fitted=replace(fitted, event=np.maximum(fitted.event, fit.least_probabilities(doubt)))
            )

        bounded, start = analysis, None  # before the bound, the solution can be a very poor start
        for _ in range(3):
            fit = solve(bounded.completed_by("imputed"), risk, start)
            bounded, start = within(DOUBT), fit.value
        for doubt in DOUBT / 2.0 ** np.arange(5):
            try:
                fit = solve(within(doubt).completed, risk, start)
            except DataError as error:  # in a small sample, negative weights can still leave no maximum
                failure = error
                continue
            fit.bounded = within(DOUBT)
            return fit
        raise failure

    def at_zero(self, rows: Completed) -> FineGrayFit:
        return self._fits(rows, RiskSets.of(rows.sample), extends=False, hasty=False)(np.zeros(len(rows.sample.z)))

    def _fits(self, rows: Completed, risk: RiskSets, *, extends: bool, hasty: bool) -> Callable[[Array], FineGrayFit]:
        ties, censoring = Ties(rows, risk, self.ties), Staying(rows, risk, extends=extends)
        ties.exposed |= (censoring.stays(rows) != 0) & (censoring.after(1.0 * (ties.events != 0)) > 0)
        return partial(FineGrayFit, rows, censoring, ties, hasty=hasty)

    def _solve(
        self, rows: Completed, risk: RiskSets, start: Array | None, *, extends: bool, hasty: bool = False
    ) -> FineGrayFit:
        at, zero = self._fits(rows, risk, extends=extends, hasty=hasty), np.zeros(len(self.scale))
        if self.penalty is not None:
            return self.penalty.maximise(at(zero if start is None else start))
        if start is None and (hasty or rows.extra is None):  # else a step may have to be shortened
            return from_subsample(
                at, rows, lambda few: self._solve(few, RiskSets.of(few.sample), None, extends=extends, hasty=True)
            )
        return maximise(at(zero if start is None else start))

    def hazard(self, analysis: Analysis, coefficients: Estimate) -> Hazard:
        """The variance of the baseline is put off, since an average over the fit's own rows does without it."""
        refit = partial(self.fit, analysis, coefficients.value, knots=True)

        @cache
        def noise() -> Noise:
            return noise_of(fit := refit(), fit.sandwich(analysis), coefficients.covariance)

        fit = refit()
        return Hazard.of(analysis, fit, fit.baseline(), Noise(lambda: noise().variance, lambda: noise().cross))
