"""The log-rank test and its Fleming-Harrington weighting, on completed rows.

U = Σ e·g, with z the indicators of the groups. Its variance is the hypergeometric one plus Σ v g gᵀ.
Each group's risk set is built in turn, so there is never a times × groups array.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core import (
    Array,
    Completed,
    RiskSets,
    Sample,
    argsort,
    compact,
    group_rows,
    ratio,
    segment_index,
    snap,
    spread,
    weighted,
)
from ..errors import DataError
from ..inference.analysis import Analysis
from ..inference.engine import Fit, estimate
from ..inference.intervals import ChiSquare, GroupTest
from ..inputs.description import Description
from ..inputs.rows.sorting import merge_ties
from ..missingness.models.named import Logistic
from ..missingness.probabilities import uninformed
from .product_limit.formulas import Totals, survival


class LogrankFit(Fit):
    def __init__(self, analysis: Analysis, n_arms: int, rho: float, gamma: float) -> None:
        completed = analysis.completed
        self.fractional = bool(analysis.fractional().any())
        assert completed.sample.arm is not None
        self.completed, self.arm, self.n_arms = completed, completed.sample.arm, n_arms
        self.risk = risk = RiskSets.of(completed.sample)
        self.totals = totals = Totals.of(completed, risk)
        self.share = ratio(np.ones(1), totals.at_risk)
        self.emphasis = 1.0 * (totals.at_risk > 0)
        if rho or gamma:
            alive = risk.before(survival(totals, risk.bounds), 1.0)
            self.emphasis *= (
                np.power(alive, rho, out=np.zeros(len(risk)), where=alive > 0) * (1 - alive).clip(0) ** gamma
            )
        self.hazard = self.emphasis * totals.events * self.share
        self.observed = self._by_arm(completed.events * risk.of_rows(self.emphasis))
        self.expected = self._over_risk_sets(self.hazard)
        self.value = self.observed - self.expected

    def _by_arm(self, values: Array) -> Array:
        return np.bincount(self.arm, values, self.n_arms)

    def _over_risk_sets(self, steps: Array) -> Array:
        """Σ step(t)·r(t) for each group's own r."""
        return self._by_arm(weighted(self.risk.while_at_risk(steps), self.completed.risk))

    def _mean(self, arm: int) -> Array:
        return self.risk.at_risk(weighted((self.arm == arm) * 1.0, self.completed.risk)) * self.share

    def plugin(self) -> Array:
        """The variance of U. Less than one event counts as no tie, or (r − d)/(r − 1) would far exceed 1 in a pair."""
        totals, squared = self.totals, self.emphasis**2
        at_risk, events = totals.at_risk, totals.stable_events
        others = (at_risk - (np.maximum(events, 1) if self.fractional else events)).clip(0)
        spread = squared * np.where(at_risk > 1 + 1e-9, ratio(events * others, at_risk - 1), 0.0)
        covariance = np.diag(self._over_risk_sets(spread * self.share))
        extra = None if self.completed.extra is None else self.completed.extra * self.risk.of_rows(squared)
        if extra is not None:
            covariance += np.diag(self._by_arm(extra))
            spread = spread - self.risk.total(extra)
        for arm in range(self.n_arms):
            mean = self._mean(arm)
            covariance[arm] -= self._over_risk_sets(spread * mean * self.share)
            if extra is not None:
                shared = self._by_arm(extra * self.risk.of_rows(mean))
                covariance[arm] -= shared
                covariance[:, arm] -= shared
        return covariance

    def influence(self, rows: Completed) -> Array:
        """Each row's influence on U, of shape (groups, n)."""
        risk, events = self.risk, rows.events * self.risk.of_rows(self.emphasis)
        martingale = events - weighted(risk.while_at_risk(self.hazard), rows.risk)
        out = np.empty((self.n_arms, len(events)))
        for arm in range(self.n_arms):
            mean = self._mean(arm)
            expected = weighted(risk.while_at_risk(self.hazard * mean), rows.risk)
            out[arm] = (self.arm == arm) * martingale - events * risk.of_rows(mean) + expected
        return out


@dataclass(frozen=True)
class Logrank:
    rho: float
    gamma: float
    trend: bool
    test: ChiSquare
    observed: Array
    expected: Array

    @classmethod
    def of(
        cls, analysis: Analysis, n_arms: int, rho: float = 0.0, gamma: float = 0.0, trend: bool = False
    ) -> "Logrank":
        fit = (estimator := partial(LogrankFit, n_arms=n_arms, rho=rho, gamma=gamma))(analysis)
        size = float(fit.completed.event_variances @ fit.risk.of_rows(fit.emphasis**2))
        score, covariance = fit.value, estimate(estimator, analysis.uncorrected(), fit).covariance
        if trend:
            ranks = np.arange(n_arms)[None]
            score, covariance = ranks @ score, ranks @ covariance @ ranks.T
        if (test := analysis.score_test(score, covariance, size)).df == 0:
            raise DataError("There is nothing to compare: no event occurs while two groups are at risk together.")
        return cls(rho, gamma, trend, test, fit.observed, fit.expected)

    @property
    def score(self) -> Array:
        """Each group's excess of events, or for a trend their sum by the groups' ranks."""
        excess = self.observed - self.expected
        return np.arange(len(excess))[None] @ excess if self.trend else excess

    def z(self) -> Array:
        """The test as a normal deviate. It has a sign only between two groups, or for a trend."""
        return self.test.z(self.score if len(self.score) <= 2 else np.ones(1))


def pool(sample: Sample, sampling_means: Array | None, kept: Array | None = None) -> tuple[Sample, Array]:
    """The sample, or the groups that are `kept`, with the groups as arms; and the row behind each of its rows."""
    if sample.sampling is not None and sampling_means is not None:
        sample = replace(sample, sampling=sample.sampling * spread(sampling_means, sample.bounds))
    if sample.hazard_scores is not None and sample.hazard_moves is not None:  # each group has its own coefficients
        own = (segment_index(sample.bounds) == np.arange(sample.n_segments)[:, None])[:, None]
        scores, moves = ((own * each).reshape(-1, len(sample)) for each in (sample.hazard_scores, sample.hazard_moves))
        sample = replace(sample, hazard_scores=scores, hazard_moves=moves)
    order, time = argsort(sample.time)
    if kept is not None and not kept.all():
        chosen = spread(kept, sample.bounds)[order]
        order, time = order[chosen], time[chosen]
    pooled = replace(replace(sample, arm=segment_index(sample.bounds)).take(order), time=merge_ties(time), pooled=True)
    if pooled.entry is not None and len(pooled):
        pooled = replace(pooled, entry=snap(pooled.entry, None, pooled.time, pooled.bounds))
    return pooled.rescaled(), order


def logrank_of_curves(analysis: Analysis, description: Description) -> GroupTest:
    """The log-rank test between the groups of some curves, without those that have no known outcome."""
    recipe, cov, lost = analysis.recipe, analysis.cov, uninformed(analysis.sample)
    sample, order = pool(analysis.sample, description.sampling_means, ~lost)
    if description.test_strata and len(sample):
        arm, stratum = (each[sample.arm] for each in description.compared())
        stratum, used = compact(stratum)
        within, bounds = group_rows(stratum, len(used))
        sample, order = replace(sample, arm=arm).take(within, bounds), order[within]
    method = "complete_case" if recipe.method == "complete_case" else "aipw"
    recipe = replace(recipe, event_model=None, observed_model=None) if recipe.method == "sieve" else recipe
    recipe = replace(recipe, method=method)
    # A formula was written for one group, and would be wrong for them all. A classifier is too costly to fit again.
    models = (recipe.event_model, recipe.observed_model)
    if not recipe.learners and not any(isinstance(each, Logistic) and each.formula for each in models):
        analysis = Analysis.fit(sample, recipe, cov)
    elif cov.resamples:
        raise DataError("Each group has its own models, which cannot be resampled as one. Use `logrank`.")
    else:
        analysis = Analysis(sample, recipe, cov, analysis.fitted and analysis.fitted.take(order), analysis.notes)
    return GroupTest((Logrank.of(analysis, int(description.compared()[0].max()) + 1).test,), int(lost.sum()))
