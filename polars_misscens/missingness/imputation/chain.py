"""The chained equations. A null value x is drawn in proportion to

    P(x | the other covariates) × L(the row's outcome | x and the other covariates) × the auxiliaries' tilt

so that it agrees with a model for the hazards that has the formula's own terms. Levels are drawn from that exactly. A
continuous covariate is drawn among some candidates and its present value, which has the same equilibrium.
"""

import copy
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ...core import THRESHOLDS, Array, Sample, blocks, weighted
from ...inputs.covariates.refill import Refill
from ...inputs.formula.terms import Context
from .columns import IncompleteColumn, Levels, Matching, model_for
from .exit_causes import ExitCauses
from .features import HazardFeatures
from .fits import RIDGE, WorkingFit, choose
from .hazards import Exit, RowLikelihood
from .mixing import rounds_to_leave
from .nested import Donors, nests
from .own_hazard import OwnExit, OwnHazard
from .predictors import Predictors
from .rough import draw_roughly
from .state import ChainState
from .subjects import Together, random_weights, totals
from .tilts import Tilt
from .working_hazards import AnyExit, WorkingHazards

Generator = np.random.Generator

_CELLS = 1 << 15  # of candidates by rows, at once


class Chain:
    """The parts of the chained equations that stay the same from round to round."""

    def __init__(
        self,
        sample: Sample,
        gaps: Mapping[str, Array],
        covariates: Collection[str],
        refill: Refill,
        context: Context,
        own_hazard: OwnHazard | None,
        generator: Generator,
    ) -> None:
        self.sample, self.first, self.causes = sample, sample.first_rows(), ExitCauses(sample)
        weight = weighted(weighted(sample.frequency, sample.sampling), self.first)
        variables = {each.name: each for each in sample.variables}
        self.columns = [IncompleteColumn.of(variables[name], null, weight) for name, null in gaps.items()]
        self.known = {name: Together.of(sample, np.flatnonzero(~null)) for name, null in gaps.items()}
        self.complete = ~np.logical_or.reduce(list(gaps.values()))
        self.codes = {each.name: each.codes.copy() for each in self.columns}
        terms = [each for place, each in enumerate(sample.z) if place not in refill.places]
        self.predictors = predictors = Predictors(sample, self.columns, gaps, covariates, weight, terms)
        for each in self.columns:
            predictors.set(predictors.start, each.name, each.rows, each.codes[each.rows])
        outcome = totals(sample, self.causes.features(self.causes.given))
        draw_roughly(predictors, self.columns, self.codes, outcome, weight, generator)
        self.features = HazardFeatures(sample, self.columns, self.codes, refill, context)
        self.hazards = WorkingHazards(sample, self.causes, self.features, own_hazard)
        for name in gaps:
            predictors.unlearnt.find_levels(name, predictors.plain(name, self.codes))
        predictors.choose_products(self.codes, outcome)
        if means := predictors.among_others(self.codes):
            self.features.start = np.vstack([self.features.start, self.features.add(means, self.codes, sample.weight)])
        named, self.steps = {each.name: each for each in self.columns}, list[tuple[IncompleteColumn, list[str]]]()
        for leader, *followers in nests(self.columns, gaps, weight):
            rows = np.flatnonzero(np.all([gaps[each] for each in (leader, *followers)], axis=0))
            self.steps.append((replace(named[leader], rows=rows), followers))
        self.steps += [(each, []) for each in self.columns if len(each.donors) > 1 and len(each.rows)]
        self.is_large = weight.sum() >= THRESHOLDS.subjects_for_short_chains
        self.n_candidates = 6 if self.is_large else 16

    def n_rounds(self, state: ChainState) -> int:
        """Those between two imputations."""
        count = rounds_to_leave(0.3 if self.is_large else 0.15, self.predictors, state, self.features.incomplete)
        return count * (2 if self.hazards.frailties.units else 1)

    def imputations(self, start: ChainState, generator: Generator, count: int) -> Iterator[dict[str, Array]]:
        """The codes of the null cells, taken every few rounds."""
        state, n_rounds = copy.deepcopy(start), self.n_rounds(start)
        for _ in range(count):
            self._hold(state, generator)
            for _ in range(n_rounds):
                self.round(state, generator)
            yield {x.name: state.codes[x.name][x.rows].astype(np.min_scalar_type(len(x.donors))) for x in self.columns}

    def _hold(self, state: ChainState, generator: Generator) -> None:
        """Draw what one imputation keeps for all its rounds. Drawn in each, its variance would average out."""
        state.held = weighted(random_weights(self.sample, generator), self.first)
        for column in (each for each in self.columns if each.name in self.predictors.unlearnt.levels):
            features = self.predictors.plain(column.name, state.codes)
            state.guesses[column.name] = self.predictors.unlearnt.guess(column, features, generator)

    def round(self, state: ChainState, generator: Generator) -> None:
        """One round of the chained equations."""
        random, causes, hazards = random_weights(self.sample, generator), self.causes, self.hazards
        if len(causes.unknown):
            fit, ridge = state.fits.setdefault(None, WorkingFit()), self.features.ridge
            others = np.vstack([self.predictors.for_causes, *hazards.changes_with_time(state)])
            causes.redraw(state.causes, state.features, ridge, others, random, fit, generator)
        exits = [each for cause in state.periods for each in hazards.exits(state, cause, random, generator)]
        of_subjects = weighted(random, self.first)
        for column, followers in self.steps:
            self._redraw(state, column, followers, exits, of_subjects, generator)
        state.early = hazards.ties.updated([each for each in exits if isinstance(each, Exit)], state.features)

    def _prior(
        self, state: ChainState, column: IncompleteColumn, without: list[str], random: Array, generator: Generator
    ) -> tuple[Levels | Matching, Array]:
        """The model for a column given the other covariates, `without` some; and its predictors."""
        own, ridge = self.predictors.of(column, state.predictors, state.codes, without)
        fit = state.fits.setdefault("\0".join([column.name, *without]), WorkingFit())
        weight, shift = self.predictors.unlearnt.left_out(column.name, random), state.guesses.get(column.name, 0.0)
        return model_for(column, state.codes[column.name], own, ridge, weight, fit, generator, shift), own

    def known_likelihoods(self, state: ChainState, choices: list[list[AnyExit]], generator: Generator) -> Array:
        """How well each choice of hazards tells the known values from their candidates, as a log-likelihood."""
        from scipy.special import logsumexp

        weight, sums = weighted(self.sample.frequency, self.sample.sampling), np.zeros(len(choices))
        of_subjects = weighted(weight, self.first)
        for column in (each for each in self.columns if len(each.donors) > 1):
            known, model = self.known[column.name], self._prior(state, column, [], of_subjects, generator)[0]
            candidates, offered = model.candidates(known.first, self.n_candidates)
            true = column.present(state.codes[column.name], known.first)
            for index, exits in enumerate(choices):
                log_weights = offered + self._log_likelihood(state, exits, known, {column.name: candidates})
                sums[index] += weight[known.first] @ (log_weights[true] - logsumexp(log_weights, axis=0))
        return sums

    def _redraw(
        self,
        state: ChainState,
        column: IncompleteColumn,
        followers: list[str],
        exits: list[AnyExit],
        random: Array,
        generator: Generator,
    ) -> None:
        """Draw one of each subject's candidates, by the weight that it is offered with, its outcome and its tilt."""
        name, tilt, (model, own) = column.name, None, self._prior(state, column, followers, random, generator)
        like = Donors(state.codes[name], state.codes[followers[0]], own, random, generator) if followers else None

        def offer(subjects: Together, count: int) -> tuple[dict[str, Array], Array]:
            candidates, log_weights = model.candidates(subjects.first, count)
            tried = {name: candidates}
            if like is not None:
                donors = like.of(subjects.first, candidates)
                donors[column.present(state.codes[name], subjects.first)] = subjects.first
                tried |= {each: state.codes[each][donors] for each in followers}
            return tried, log_weights + self._log_likelihood(state, exits, subjects, tried)

        if self.predictors.has_auxiliaries or self.hazards.frailties.units:
            known, outcome = self.known[name], totals(self.sample, self.causes.features(state.causes))
            tried, log_weights = offer(known, self.n_candidates)
            features = np.vstack([own, *self.predictors.for_tilt(name, state.codes, followers), outcome])
            ridge, fit = np.full(len(features), RIDGE), state.tilts["\0".join([name, *followers])]
            tilt = Tilt.fitted(column, features, ridge, known.first, (tried[name], log_weights), state.held, fit)
        for nulls, count in self._tiers(column, exits):
            tried, log_weights = offer(nulls, count)
            chosen = choose(log_weights + (tilt.log_weights(nulls.first, tried[name]) if tilt else 0), generator)
            drawn = {each: nulls.to_rows(x[chosen, np.arange(len(chosen))]) for each, x in tried.items()}
            for each, codes in drawn.items():
                state.codes[each][nulls.rows] = codes
                self.predictors.set(state.predictors, each, nulls.rows, codes)
            values = self.features.varied(nulls.rows, drawn, state.codes)
            state.features[np.ix_(self.features.places_of(drawn), nulls.rows)] = values

    def _tiers(self, column: IncompleteColumn, exits: list[AnyExit]) -> list[tuple[Together, int]]:
        """Groups of rows with their number of candidates.

        The first to leave may need an extreme value, and get many.
        """
        count, rows = self.n_candidates, column.rows
        if self.sample.subject is not None or column.scores is None:
            return [(Together.of(self.sample, rows), 2 * count)]
        hazard, cuts = np.sum([each.baseline(rows) for each in exits], axis=0), [len(rows) // 200, len(rows) // 25]
        tier = 2 - np.searchsorted(np.partition(hazard, cuts)[cuts] * (1 - 1e-9) - 1e-300, hazard)
        return [(Together(rows[own], None), count * 8**each) for each in range(3) if (own := tier == each).any()]

    def _log_likelihood(
        self, state: ChainState, exits: list[AnyExit], subjects: Together, candidates: Mapping[str, Array]
    ) -> Array:
        """That of each subject's outcome, under each of its candidates for some columns."""
        rows, places = subjects.rows, self.features.places_of(candidates)
        tried = {name: subjects.to_rows(each) for name, each in candidates.items()}
        [count] = {len(each) for each in tried.values()}
        likelihood = RowLikelihood([each for each in exits if isinstance(each, Exit)], state.features, rows, places)
        own_exits = [each for each in exits if isinstance(each, OwnExit)]
        by_row = np.empty((count, len(rows)))
        for some in blocks(len(rows), _CELLS // count):
            tiled = np.tile(rows[some], count)
            values = self.features.varied(tiled, {name: x[:, some].ravel() for name, x in tried.items()}, state.codes)
            by_row[:, some] = likelihood(values.reshape(len(places), count, some.stop - some.start), some)
            if own_exits:
                features = state.features.take(tiled, axis=1)
                features[places] = values
                for own in own_exits:
                    by_row[:, some] += own.log_likelihood(features, tiled).reshape(count, -1)
        return subjects.summed(by_row)
