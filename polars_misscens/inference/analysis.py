"""A sample with its fitted ρ and m, ready for any estimator. It completes its rows once by each method."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..core import (
    UNKNOWN,
    Array,
    Completed,
    Deferred,
    Sample,
    bounds_from,
    cross,
    example_rows,
    fatal_gaps,
    product,
    segment_index,
    segment_sums,
)
from ..inputs.description import Description
from ..inputs.rows.pieces import Places
from ..missingness.censoring.groups import censoring_groups
from ..missingness.censoring.weights import CensoringWeights
from ..missingness.completion.linearisation import Linearised, efficient_method, linearise
from ..missingness.completion.methods import complete
from ..missingness.completion.parameters import Parameters, joined
from ..missingness.completion.several_causes import Cost, Outcomes
from ..missingness.completion.sieve import Sieve, sieve
from ..missingness.guesses import guess_variance
from ..missingness.plan import Plans, Recipe
from ..missingness.probabilities import FitNotes, Probabilities, fit_probabilities
from ..missingness.timing import TimingPlans, timing_parameters, with_timing
from .clusters import Correction, FewClusters, for_score, kept_in_strata, score_test, within_strata
from .cov_types import CovarianceOptions, Route
from .intervals import ChiSquare, student
from .leverage import for_fitted_weights, for_heavy_rows, for_small_risk_sets, missed_in_small_groups
from .thinning import missed_in_thin_risk_sets

_T = TypeVar("_T")


@dataclass
class Notes:
    """What happened along the way, for the summary and for warnings."""

    fits: FitNotes = field(default_factory=FitNotes)
    n_resamples: int = 0
    n_failed_resamples: int = 0
    censored_by: tuple[str, ...] = ()  # a remark says so, and is what is saved


@dataclass(frozen=True)
class Analysis:
    sample: Sample
    recipe: Recipe
    cov: CovarianceOptions
    fitted: Probabilities | None
    notes: Notes
    plans: Plans | None = None  # set in a resample, which keeps the models that the whole sample chose
    is_for_score: bool = False  # its covariance is that of a score, in few clusters
    _completions: dict[str, Completed] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def fit(
        cls,
        sample: Sample,
        recipe: Recipe,
        cov: CovarianceOptions,
        plans: Plans | None = None,
        timing_plans: TimingPlans | None = None,
    ) -> "Analysis":
        sample, notes = with_timing(sample, timing_plans), Notes()
        fitted = fit_probabilities(evidence := sample.without_imputed(), recipe, notes.fits, plans)
        if fitted is not None and plans is None and recipe.guesses:
            guess = guess_variance(evidence, fitted)
            fitted = fitted if guess is None else replace(fitted, guess=guess)
        if (rule := recipe.censoring) is not None and plans is None:
            events = complete(sample, fitted, "imputed").unweighted_events if rule.of_non_events else np.zeros(1)
            groups, names = censoring_groups(sample, rule.censored(sample, np.ones(len(sample)), events), rule)
            notes.censored_by, sample = tuple(names), replace(sample, censoring=groups)
        return cls(sample, recipe, cov, fitted, notes, plans)

    def completed_by(self, method: str) -> Completed:
        key = "" if self.fitted is None else method  # with no model, every method gives the same rows
        if key not in self._completions:
            self._completions[key] = complete(self.sample, self.fitted, method)
        return self._completions[key]

    def release(self) -> None:
        """Free the memory of the completed rows, unless robust or resampled standard errors still need them."""
        if self.cov.route() is Route.PLUGIN:
            self._completions.clear()

    @cached_property
    def sieve(self) -> Sieve | None:
        if self.recipe.method != "sieve" or self.fitted is None:
            return None
        return sieve(self.completed_by("ipw"), self.recipe, self.plans)

    @cached_property
    def censoring_weights(self) -> CensoringWeights | None:
        if (rule := self.recipe.censoring) is None or not rule.reweights or self.sample.censoring is None:
            return None
        return CensoringWeights(self.completed_by("imputed"), rule)

    @property
    def completed(self) -> Completed:
        """The rows that estimates are made from."""
        rows = self.completed_by(self.recipe.method) if self.sieve is None else self.sieve.completed
        return rows if self.censoring_weights is None else self.censoring_weights.applied(rows)

    @property
    def efficient(self) -> Completed:
        """The completed rows whose complete-data influence values are those of an efficient method."""
        return self.completed_by(efficient_method(self.sample, self.recipe))

    @cached_property
    def thin(self) -> Array | None:
        """What a curve's sandwich misses where few clusters are at risk. A regression adds that to its baseline."""
        if self._few_clusters is None or self.sample.pooled:
            return None
        return missed_in_thin_risk_sets(self.completed_by("imputed") if self.sieve is None else self.completed)

    @cached_property
    def linearised(self) -> Linearised:
        thin = self.thin  # first, while less is held in memory
        linearised = linearise(self.sample, self.fitted, self.recipe, self.completed_by)
        if self.sieve is not None:
            linearised, timing = Linearised(self.sieve.padded(linearised.rows)), None
        else:
            timing = timing_parameters(self.sample)
            linearised = replace(linearised, parameters=joined(linearised.parameters, timing, self._of_dropouts()))
        source = slice(None) if self.sieve is None else self.sieve.source
        factor = None if self._few_clusters is None else self._few_clusters.of_rows[source]
        factor = for_score(linearised.rows.sample) if self.is_for_score else factor
        is_classical = self.fitted is None and self.sample.timing is None and self.censoring_weights is None
        if factor is None and self.cov.corrects and not is_classical:  # which keeps R's sandwich
            heavy = product(for_heavy_rows(linearised.rows.sample), for_fitted_weights(self.sample, timing))
            factor = product(for_small_risk_sets(linearised.rows, self.censoring_weights), heavy)
            linearised = linearised.with_more(missed_in_small_groups(linearised.rows, self.censoring_weights))
        return replace(linearised.with_more(thin), factor=factor, censoring=self.censoring_weights)

    def _of_dropouts(self) -> Parameters | None:
        scores, moves = self.sample.hazard_scores, self.sample.hazard_moves
        return None if scores is None or moves is None else Parameters(scores, lambda _: moves, 0)

    @cached_property
    def _few_clusters(self) -> FewClusters | None:
        corrects = self.cov.corrects and self.cov.route() is not Route.PLUGIN
        return FewClusters.of(self.sample, resampled=self.cov.resamples) if corrects else None

    @property
    def correction(self) -> Correction | None:
        """That for few clusters."""
        return self._few_clusters and self._few_clusters.correction

    def uncorrected(self) -> "Analysis":
        """The analysis for the covariance of a score, whose `score_test` allows for the number of clusters."""
        if self.correction is None:
            return self
        other = replace(self, cov=replace(self.cov, corrects=False), is_for_score=True)
        other._completions.update(self._completions)
        return other

    def score_test(
        self,
        score: Array,
        covariance: Array,
        size: float,
        columns: Array | None = None,
        compared: tuple[Array, Array] | None = None,
    ) -> ChiSquare:
        """The score is that of some `columns` of the design, or else of the arms.

        Where groups that were fitted apart are `compared`, that gives the arm and the stratum of each.
        """
        test = ChiSquare.of(score, covariance, size)
        if self.correction is None or self.sample.unit is None:
            return test
        n_units, kept = len(np.unique(self.sample.unit)), kept_in_strata(self.sample, columns, compared)
        return score_test(test, n_units, kept, resampled=self.cov.resamples)

    @property
    def for_profiles(self) -> "Analysis":
        """The analysis that the standard errors of predictions come from, unless they average over the fit's rows."""
        return self._within_strata or self

    @cached_property
    def _within_strata(self) -> "Analysis | None":
        sample = within_strata(self.sample) if self.cov.corrects else None
        return None if sample is None else replace(self, sample=sample)

    @property
    def is_efficient(self) -> bool:
        """Whether v is the whole cost of the unknowns. Under `ipw` it is not, if ρ is known or logistic."""
        if self.recipe.method != "ipw" or self.fitted is None:
            return True
        return self.sample.known_rho is None and self.linearised.parameters is None

    def cost(self) -> Cost:
        """Each row's v between the causes."""
        if self.fitted is None:
            return Cost(np.zeros((self.sample.n_causes, len(self.sample))), iter(()))
        return Outcomes(self.sample, self.fitted).cost().of_rows(slice(None), self.sample.case_weight)

    def fractional(self) -> Array:
        """Which fits may count less than a whole event. The others keep the classical confidence intervals."""
        sample, recipe = self.sample, self.recipe
        undecided, open_odds = sample.state == UNKNOWN, (sample.odds > 0) & (sample.odds < np.inf)
        if not np.all(open_odds):
            undecided &= open_odds
        unknown = segment_sums(undecided, sample.fit_bounds) > 0
        return (unknown | (recipe.method == "smoothed")) & (self.fitted is not None)

    def ends(self) -> Array:
        """The time after which each group's curve cannot be estimated, for a gap in follow-up; or infinity."""
        if self.censoring_weights is not None:
            return self.censoring_weights.ends()
        return fatal_gaps(self.sample, product_limit=True)[0]

    def of_groups(self, groups: Sequence[int]) -> "Analysis":
        """The analysis of some of the groups that are fitted apart, given in increasing order."""
        bounds = self.sample.fit_bounds
        if len(groups) == len(bounds) - 1:
            return self
        parts = [np.arange(bounds[group], bounds[group + 1]) for group in groups]
        rows, bounds = np.concatenate(parts), bounds_from([len(each) for each in parts])
        return replace(self, sample=self.sample.take(rows, bounds), fitted=self.fitted and self.fitted.take(rows))

    def with_odds(self, odds: float, where: Array | None, cause: int = 0) -> "Analysis":
        """The same ρ and m under another departure from missing at random, for all rows or some."""
        shifted = odds if where is None else np.where(where, odds, self.sample.odds)
        return replace(self, sample=replace(self.sample, odds=shifted, odds_cause=cause), notes=Notes(self.notes.fits))


@dataclass(frozen=True)
class Record:
    """What a result knows of its fit. All but the analysis outlasts `remove_data()`."""

    description: Description
    recipe: Recipe
    cov: CovarianceOptions
    notes: Notes
    by_group: Array  # the number of outcomes in each group and state
    sizes: Array  # the number of subjects in each group
    remarks: tuple[str, ...]  # for the summary
    analysis: Deferred[Analysis | None] = Deferred()  # this and the next are all that holds rows
    places: Places | None = None
    is_coarse: bool = False  # `remove_data()` has moved the curves to a grid
    correction: Correction | None = None  # for few clusters
    recorded: Analysis | None = None  # the rows before their dropouts were spread, if they were

    @classmethod
    def of(
        cls, description: Description, analysis: Analysis, remarks: tuple[str, ...], places: Places | None
    ) -> "Record":
        sample, n_groups = analysis.sample.as_recorded(), description.groups.height
        if n_groups <= 1:
            by_group, sizes = description.counts[None], np.array([description.n_subjects])
        elif sample.arm is None and sample.subject is None and sample.continues is None:
            by_group = np.transpose([sample.count(sample.state == state) for state in range(4)])
            sizes = by_group.sum(axis=1)
        else:
            group = segment_index(sample.bounds) if sample.arm is None else sample.arm
            by_group, each = sample.count_states(group, n_groups), np.s_[:]
            rows = each if sample.subject is None else example_rows(*cross([group, sample.subject], len(sample)))
            sizes = np.bincount(group[rows], sample.frequency[rows], n_groups)
        settings = analysis.recipe, analysis.cov, analysis.notes
        return cls(description, *settings, by_group, sizes, remarks, analysis, places, correction=analysis.correction)

    def df(self, group: Array) -> Array | None:
        """The degrees of freedom of some groups' curves, or of predictions. They are None unless clusters are few."""
        return None if self.correction is None else self.correction.of_groups(group)

    def critical(self, normal: float) -> float:
        """The critical value for the predictions of one fit."""
        return normal if self.correction is None else float(student(normal, self.correction.df)[0])

    def as_recorded(self) -> Analysis:
        return self.recorded or self.rows()

    def rows(self) -> Analysis:
        return rows_of(self.analysis)


def rows_of(held: _T | None) -> _T:
    """Return something that holds rows, or say that `remove_data()` has taken it away."""
    if held is None:
        raise ValueError("This needs the rows of the data, which `remove_data()` has removed. Fit again.")
    return held
