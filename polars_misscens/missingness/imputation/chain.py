"""The chained equations. A null value x is drawn in proportion to

    P(x | the other covariates) × L(the row's outcome | x and the other covariates) × the auxiliaries' tilt

so that it agrees with a model for the hazards that has the formula's own terms. Levels are drawn from that exactly. A
continuous covariate is drawn among some candidates and its present value, which has the same equilibrium.
"""

import copy
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ...core import CENSORED, THRESHOLDS, Array, RiskSets, Sample, blocks, product, weighted
from ...inputs.covariates.refill import Refill
from ...inputs.formula.terms import Context
from .columns import IncompleteColumn, Levels, Matching
from .exit_causes import ExitCauses
from .features import HazardFeatures
from .fits import RIDGE, WorkingFit, choose
from .frailties import Frailties
from .hazards import Exit, PartialLikelihood, RowLikelihood, TiedFailures
from .predictors import Predictors
from .subjects import Together, random_weights, totals
from .tilts import Offer, Tilt

Generator = np.random.Generator

_CELLS = 1 << 15  # of candidates by rows, at once


@dataclass
class ChainState:
    codes: dict[str, Array]  # of each incomplete column
    causes: Array
    features: Array
    predictors: Array
    early: Array | None  # as `TiedFailures` has it
    periods: dict[int, list[Array]]  # for each cause of exit, the rows whose time lies in each
    fits: dict[object, WorkingFit] = field(default_factory=dict)
    tilts: dict[str, WorkingFit] = field(default_factory=lambda: defaultdict(WorkingFit))
    frailties: dict[int, Array] = field(default_factory=dict)  # of each cause
    settled: bool = False


class Chain:
    """The parts of the chained equations that stay the same from round to round."""

    def __init__(
        self,
        sample: Sample,
        gaps: Mapping[str, Array],
        covariates: Collection[str],
        refill: Refill,
        context: Context,
        generator: Generator,
    ) -> None:
        self.sample, self.risk, self.first = sample, RiskSets.of(sample), sample.first_rows()
        self.causes = ExitCauses(sample)
        self.ties = TiedFailures.of(sample, self.risk)
        self.frailties = Frailties(sample)
        weight = weighted(weighted(sample.frequency, sample.sampling), self.first)
        variables = {each.name: each for each in sample.variables}
        self.columns = [IncompleteColumn.of(variables[name], null, weight) for name, null in gaps.items()]
        self.known = {name: Together.of(sample, np.flatnonzero(~null)) for name, null in gaps.items()}
        self.complete = ~np.logical_or.reduce(list(gaps.values()))
        self.codes = {each.name: each.codes.copy() for each in self.columns}
        for each in self.columns:
            own, probabilities = Together.of(sample, each.rows), weight * ~gaps[each.name]
            donors = generator.choice(len(sample), len(own.first), p=probabilities / probabilities.sum())
            self.codes[each.name][own.rows] = own.to_rows(each.codes[donors])
        self.features = HazardFeatures(sample, self.columns, self.codes, refill, context)
        self.predictors = predictors = Predictors(sample, self.columns, gaps, covariates, weight)
        for each in self.columns:
            predictors.set(predictors.start, each.name, each.rows, self.codes[each.name][each.rows])
        terms = np.delete(sample.z, refill.places, axis=0)
        predictors.choose_products(self.codes, gaps, terms, totals(sample, self.causes.features(self.causes.given)))
        if means := predictors.among_others(self.codes, gaps):
            self.features.start = np.vstack([self.features.start, self.features.add(means, self.codes, sample.weight)])
        # A round forgets all but about the share that is missing.
        among = [each for each in (sample.frequency, sample.frequency * (sample.state != CENSORED)) if each.any()]
        share = np.clip(max(each @ null / each.sum() for null in gaps.values() for each in among), 1e-9, 0.95)
        is_large = weight.sum() >= THRESHOLDS.subjects_for_short_chains
        self.n_candidates = 6 if is_large else 16
        self.n_rounds = int(np.clip(np.ceil(np.log(0.3 if is_large else 0.08) / np.log(share)), 2, 30))
        self.n_rounds *= 2 if self.frailties.units else 1

    def imputations(self, start: ChainState, generator: Generator, count: int) -> Iterator[dict[str, Array]]:
        """The codes of the null cells, taken every few rounds."""
        state = copy.deepcopy(start)
        for _ in range(count):
            for _ in range(self.n_rounds):
                self.round(state, generator)
            yield {x.name: state.codes[x.name][x.rows].astype(np.min_scalar_type(len(x.donors))) for x in self.columns}

    def likelihood(
        self, state: ChainState, cause: int, span: Array, random: Array, rows: Array | None = None
    ) -> PartialLikelihood:
        frailty = state.frailties[cause].prod(axis=0) if cause in state.frailties else None
        weight, leaves = product(self.sample.case_weight, rows, frailty), (state.causes == cause) & span
        ridge = self.features.ridge
        return PartialLikelihood(self.risk, state.features, weight, leaves, weighted(random, rows), ridge, state.early)

    def exits(
        self, state: ChainState, cause: int, random: Array, rows: Array | None, generator: Generator
    ) -> list[Exit]:
        """The working hazards of one cause of exit, in each period."""
        exits = []
        for index, span in enumerate(state.periods[cause]):
            likelihood = self.likelihood(state, cause, span, random, rows)
            value = state.fits.setdefault((cause, index), WorkingFit()).refit(likelihood, (1, len(state.features)))
            exits.append(likelihood.exit(value, apart=self.ties.coarse and cause < self.causes.n_causes))
        if not self.frailties.units or rows is not None:
            return exits
        present = state.frailties.get(cause, np.ones((len(self.frailties.units), len(random))))
        expected = np.sum([each.expected(state.features, state.early) for each in exits], axis=0) * present.prod(axis=0)
        state.frailties[cause] = drawn = self.frailties.redraw(present, state.causes == cause, expected, generator)
        return [each.with_frailty(drawn.prod(axis=0)) for each in exits]

    def round(self, state: ChainState, generator: Generator, rows: Array | None = None) -> None:
        """One round of the chained equations. The hazards are fitted to `rows`, or to all."""
        random, causes, predictors = random_weights(self.sample, generator), self.causes, self.predictors
        if len(causes.unknown):
            fit, ridge = state.fits.setdefault(None, WorkingFit()), self.features.ridge
            others = [predictors.for_causes]
            if any(len(spans) > 1 for cause, spans in state.periods.items() if cause < causes.n_causes):
                others += [state.features[self.features.incomplete] * each for each in causes.clock[1:3]]
            causes.redraw(state.causes, state.features, ridge, np.vstack(others), random, fit, generator)
        exits = [each for cause in state.periods for each in self.exits(state, cause, random, rows, generator)]
        of_subjects = weighted(random, self.first)
        for column in (each for each in self.columns if len(each.donors) > 1 and len(each.rows)):
            self._redraw(state, column, exits, of_subjects, generator)
        state.early = self.ties.updated(exits, state.features)

    def _redraw(
        self, state: ChainState, column: IncompleteColumn, exits: list[Exit], random: Array, generator: Generator
    ) -> None:
        """Draw one of each subject's candidates, by the weight that it is offered with, its outcome and its tilt."""
        name, tilt = column.name, None
        (own, ridge), codes = self.predictors.of(column, state.predictors, state.codes), state.codes[name]
        model: Levels | Matching
        if column.scores is None:
            model = Levels(column, codes, own, ridge, random, state.fits.setdefault(name, WorkingFit()))
            tiers = [(Together.of(self.sample, column.rows), 0)]
        else:
            model, tiers = Matching(column, codes, own, ridge, random, generator), self._tiers(column.rows, exits)
        if len(self.predictors.auxiliary):
            known, outcome = self.known[name], totals(self.sample, self.causes.features(state.causes))
            offer = self._weighed(state, name, exits, known, model.candidates(known.first, self.n_candidates))
            features, fit = np.vstack([own, *self.predictors.for_tilt(name, state.codes), outcome]), state.tilts[name]
            tilt = Tilt.fitted(column, features, np.full(len(features), RIDGE), known.first, offer, random, fit)
        for nulls, count in tiers:
            candidates, log_weights = self._weighed(state, name, exits, nulls, model.candidates(nulls.first, count))
            chosen = choose(log_weights + (tilt.log_weights(nulls.first, candidates) if tilt else 0), generator)
            codes[nulls.rows] = drawn = nulls.to_rows(candidates[chosen, np.arange(len(chosen))])
            values = self.features.varied(name, nulls.rows, drawn, state.codes)
            state.features[np.ix_(self.features.places[name], nulls.rows)] = values
            self.predictors.set(state.predictors, name, nulls.rows, drawn)

    def _tiers(self, rows: Array, exits: list[Exit]) -> list[tuple[Together, int]]:
        """Groups of rows with their number of candidates.

        The first to leave may need an extreme value, and get many.
        """
        count = self.n_candidates
        if self.sample.subject is not None:
            return [(Together.of(self.sample, rows), 2 * count)]
        hazard, cuts = np.sum([each.hazard[rows] for each in exits], axis=0), [len(rows) // 200, len(rows) // 25]
        tier = 2 - np.searchsorted(np.partition(hazard, cuts)[cuts] * (1 - 1e-9) - 1e-300, hazard)
        return [(Together(rows[own], None), count * 8**each) for each in range(3) if (own := tier == each).any()]

    def _weighed(self, state: ChainState, name: str, exits: list[Exit], subjects: Together, offer: Offer) -> Offer:
        """The candidates, with each one's weight multiplied by the likelihood of the subject's outcome."""
        (candidates, log_weights), rows, places = offer, subjects.rows, self.features.places[name]
        likelihood, tried = RowLikelihood(exits, state.features, rows, places), subjects.to_rows(candidates)
        by_row = np.empty(tried.shape)
        for some in blocks(len(rows), _CELLS // len(tried)):
            values = self.features.varied(name, np.tile(rows[some], len(tried)), tried[:, some].ravel(), state.codes)
            by_row[:, some] = likelihood(values.reshape(len(places), len(tried), some.stop - some.start), some)
        return candidates, subjects.summed(by_row) + log_weights
