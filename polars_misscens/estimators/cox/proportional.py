"""Score tests of proportional hazards (Grambsch and Therneau 1994).

They test adding z·g(t) to the model, with g = 1 − S(t−) by Kaplan-Meier. The score is Σ e·g(X)·(z − z̄).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...core import Array, Completed, RiskSets, gram
from ...inference.analysis import Analysis
from ...inference.engine import Estimator, Target, estimate_later
from ...inference.intervals import ChiSquare
from ..product_limit.formulas import Totals, survival
from .likelihood import CoxFit, OfCoxFit


@dataclass
class _Trend(OfCoxFit):
    """The score for a trend, less what refitting β takes from it. Resamples keep the whole sample's g."""

    time: Array
    failed_before: Array  # before each of those times, and after the last
    fit: CoxFit

    def __post_init__(self) -> None:
        events, g = self.fit.ties.stable_events, self.failed_before[np.searchsorted(self.time, self.fit.risk.time)]
        self.g = g - g @ events / events.sum()
        self.value = self.fit.score(self.g)
        if self.fit.ridge is not None:  # under a penalty, the score for β need not be 0
            self.value -= self._slopes @ (self.fit.score() - self.fit.ridge * self.fit.value)

    def _information(self, power: int) -> Array:
        return self.fit.information(self.fit.ties.stable_events * self.g**power)

    @cached_property
    def _shared(self) -> Array:
        return self._information(1)

    @cached_property
    def _slopes(self) -> Array:
        return self._shared @ self.fit.stable_inverse

    def influence(self, rows: Completed) -> Array:
        return self.fit.score_residuals(rows, self.g) - self._slopes @ self.fit.score_residuals(rows)

    def plugin(self) -> Array:
        fit, covariance = self.fit, self._information(2) - self._slopes @ self._shared
        if (extra := fit.completed.extra) is not None:
            covariance += gram(fit.residual * fit.risk.of_rows(self.g) - self._slopes @ fit.residual, extra)
        return covariance


def trend_of(rows: Completed) -> Target:
    """The target that reads the score off a `CoxFit`, with g from these rows."""
    pooled = rows.restricted(np.argsort(rows.sample.time, kind="stable"))
    risk = RiskSets.of(pooled.sample)
    return partial(_Trend, risk.time, 1 - np.append(1.0, survival(Totals.of(pooled, risk), risk.bounds)))


def proportional_hazards(
    analysis: Analysis, refit: Estimator, trends: Sequence[Target], terms: Sequence[slice], columns: Array
) -> list[ChiSquare]:
    """The test of each term, for each cause's trend in turn. `columns` are the design's, for each coefficient."""
    scores = estimate_later(refit, analysis.uncorrected(), trends)
    sizes = 1e-3 * np.atleast_2d(analysis.completed.event_variances).sum(axis=1)
    return [
        analysis.score_test(score.value[term], score.covariance[term, term], float(size), columns[term])
        for score, size in zip(scores, sizes, strict=True)
        for term in terms
    ]
