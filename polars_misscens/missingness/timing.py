"""Rows with no time. The others stand in for them, with the weight 1/π, where π is the probability of a known time.

Each of its stages is a share of the rows in a cell, as `time_table` gives them. Where enough are missing to matter, the
default logistic model spreads that share within the cells, by the covariates, strata, auxiliaries and labels.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core import (
    CENSORED,
    EVENT,
    LABEL,
    THRESHOLDS,
    UNKNOWN,
    Array,
    Sample,
    Variable,
    compact,
    cross,
    example_rows,
    gram,
    ratio,
    segment_index,
    total,
    weighted,
)
from .completion.parameters import Parameters
from .conditions import Adjustments, Conditions, conditions_of, discrete_names
from .default.bins import binned_variables
from .default.model import AdaptiveShares
from .default.selection import Adaptive
from .default.unnamed import confounders_of_times
from .plan import Plan, Recipe, kept_plan, make_plan, set_up, variables_of
from .time_balance import Balance, shares_to_balance
from .time_support import check_support
from .time_table import MOST_ARMS, TimeTable

Key = tuple[int, int]  # the fit, and the outcome, which is negative in the earlier stages
TimingPlans = Mapping[Key, Plan]

_FEWEST_TO_MODEL = 5
_SHARE_TO_MODEL = 0.35  # over the root of the failures. Fewer missing times cannot move an estimate by much
_LEAST = 0.01
_RECIPE = Recipe("ipw")


class _Model(NamedTuple):
    key: Key
    rows: Array
    shares: AdaptiveShares
    known: Array  # π
    balance: Balance | None


@dataclass(frozen=True)
class _Stage:
    sample: Sample
    table: TimeTable
    outcome: Array
    asked: Array  # the rows that reach this stage
    passed: Array
    plans: TimingPlans | None
    chosen: dict[Key, Plan]  # where there are no `plans`, those that the stages choose are put here
    _wider: dict[Key, tuple[Array, Conditions]] = field(default_factory=dict)

    @cached_property
    def weight(self) -> Array:
        return weighted(1.0 * self.asked, self.sample.case_weight)

    @cached_property
    def cell(self) -> Array:
        return cross([self.table.level, self.outcome + 2], len(self.sample))[0]

    def _sample_of(self, rows: Array, *more: Variable) -> Sample:
        """Some rows as a sample whose unknown outcomes are the missing times."""
        sample = replace(self.sample, variables=(*self.sample.variables, *more))
        own = sample.keep(rows) if sample.pooled else sample.take(np.flatnonzero(rows))
        state = np.where(self.passed[rows], EVENT, UNKNOWN).astype(np.int8)
        return replace(own, time=np.zeros(len(own)), state=state, cause=None, n_causes=0, known_rho=None)

    def _with_other_failures(self, key: Key) -> tuple[Array, Sample]:
        """The rows that tell how well a level records: for a failure, all the kinds that may lack a time."""
        rows = self.asked & (segment_index(self.sample.fit_bounds) == key[0]) & ((self.outcome > 0) == (key[1] > 0))
        rows &= np.isin(self.outcome, [key[1], *np.unique(self.outcome[rows & ~self.passed])])
        return rows, self._sample_of(rows, Variable("[outcome]", self.outcome + 2))

    def _of_levels(self, key: Key, plan: Plan) -> tuple[Array, Conditions]:
        """Those rows, and their variables."""
        if key not in self._wider:
            rows, sample = self._with_other_failures(key)
            variables = variables_of(sample, _RECIPE, plan.unnamed)
            self._wider[key] = rows, conditions_of(sample, variables, discrete_names(variables))
            binned_variables(self._wider[key][1], plan.bins)
        return self._wider[key]

    def unnamed(self, key: Key) -> tuple[str, ...]:
        if self.sample.cluster is None:
            return ()
        rows, sample = self._with_other_failures(key)
        return confounders_of_times(sample, self.sample.time[rows])

    def with_balance(self, key: Key, own: Sample, plan: Plan) -> Plan:
        names, n_known = (*(each.name for each in own.variables), *plan.unnamed), total(own.state == EVENT, own.weight)
        return replace(plan, balanced=shares_to_balance(self._of_levels(key, plan)[1], names, n_known))

    def to_model(self) -> Iterator[tuple[Key, Array, Sample]]:
        """The fits and outcomes that lack enough times: their rows, and those as a sample."""
        sample, fit = self.sample, segment_index(self.sample.fit_bounds)
        if not _has_predictors(sample):
            return
        kind = cross([fit, self.outcome + 2], len(sample))[0]
        sizes, lacking = (
            np.bincount(kind, sample.frequency * each) for each in (self.asked, self.asked & ~self.passed)
        )
        example = example_rows(kind, len(sizes))
        matters = lacking * np.sqrt(self.table.failures)[fit[example]] > _SHARE_TO_MODEL * sizes
        matters &= np.minimum(lacking, sizes - lacking) >= _FEWEST_TO_MODEL
        for index, row in enumerate(example.tolist()):
            key = int(fit[row]), int(self.outcome[row])
            is_modelled = matters[index] if self.plans is None else key in self.plans
            if is_modelled and (rows := self.asked & (kind == index)).any():
                yield key, rows, self._sample_of(rows)

    @cached_property
    def models(self) -> list[_Model]:
        models = []
        for key, rows, own in self.to_model():
            if self.plans is None:
                plan, conditions = make_plan(own, _RECIPE, self.unnamed(key))
                plan = self.chosen[key] = self.with_balance(key, own, plan)
            else:
                plan = self.plans[key]
                conditions = conditions_of(own, variables_of(own, _RECIPE, plan.unnamed), plan.discrete)
            if isinstance(plan.observed_model, Adaptive):
                smoother = set_up("observed", own, conditions, plan, 0)
                assert isinstance(smoother, AdaptiveShares)
                [known], balance = smoother.shares(conditions.known_labels, 2, conditions.weight, Adjustments()), None
                if self.plans is None and not self.table.untimeable()[key[0]]:  # such a fit is null already
                    check_support(own, known, is_balanced=bool(plan.balanced))
                if plan.balanced:
                    wider, theirs = self._of_levels(key, plan)
                    balance = Balance.of(theirs, rows[wider], plan.balanced, smoother, self.cell[rows])
                models.append(_Model(key, rows, smoother, known, balance))
        return models

    @cached_property
    def odds(self) -> Array:
        """(1 − π)/π, scaled so that the rows that pass stand for exactly those of their cell."""
        odds = np.ones(len(self.sample))
        for model in self.models:
            odds[model.rows] = 1 / model.known.clip(_LEAST, 1 - 1e-9) - 1
        lacking, offered = (np.bincount(self.cell, self.weight * each) for each in (~self.passed, self.passed * odds))
        return odds * ratio(lacking, offered)[self.cell] * self.asked

    @cached_property
    def weights(self) -> Array:
        """1/π, balanced on any small levels."""
        weights = 1 + self.odds
        for _, rows, _, _, balance in self.models:
            if balance is not None:
                weights[rows] *= balance.factors(self.weight[rows], (self.weight * self.passed * weights)[rows])
        return weights

    def _of_model(self, model: _Model) -> tuple[Array, Array]:
        """The scores and moves of a model's coefficients; or, if its weights are balanced, of those that do that."""
        weight, passed = self.weight[model.rows], self.passed[model.rows]
        if model.balance is not None:
            return model.balance.parameters(weight, passed * self.weights[model.rows])
        x, known = model.shares.features.matrix(), 1 / (1 + self.odds[model.rows])
        information = gram(x, weight * known * (1 - known)) + np.diag(model.shares.features.ridge + 1e-9)
        return x * (weight * (passed - known)), -np.linalg.solve(information, x * (1 - known))

    def parameters(self) -> tuple[Array, Array]:
        """The scores and moves of each cell's share, or of its model's coefficients. Fits share their places."""
        sample, fit, known = self.sample, segment_index(self.sample.fit_bounds), 1 / (1 + self.odds)
        residual, plain = self.weight * (self.passed - known), self.odds > 0
        blocks, widths = [], np.zeros(fit[-1] + 1, dtype=np.intp)
        fits_in = sum(each.shares.features.width for each in self.models) * len(sample) <= THRESHOLDS.cells_of_scores
        for model in self.models if fits_in or len(widths) > 1 else ():
            blocks.append((widths[model.key[0]], np.flatnonzero(model.rows), *self._of_model(model)))
            widths[model.key[0]] += len(blocks[-1][-1])
            plain &= ~model.rows
        cell, used = compact(self.cell[plain], int(self.cell.max()) + 1)
        of_cell = fit[plain][example_rows(cell, len(used))]
        place = (widths[of_cell] + np.arange(len(used)) - np.searchsorted(of_cell, of_cell))[cell]
        scores, moves = np.zeros((2, max(widths.max(), place.max(initial=-1) + 1), len(sample)))
        information = np.bincount(cell, (self.weight * known * (1 - known))[plain])
        scores[place, plain], moves[place, plain] = residual[plain], -(1 - known[plain]) / information[cell]
        for first, own, own_scores, own_moves in blocks:
            scores[first : first + len(own_scores), own] = own_scores
            moves[first : first + len(own_scores), own] = own_moves
        return scores, moves


def _stages(sample: Sample, plans: TimingPlans | None) -> list[_Stage]:
    table, everyone = TimeTable.of(sample), np.ones(len(sample), dtype=bool)
    told, matched, outcome = table.of_rows(table.told), table.of_rows(table.timed > 0), table.column - 1
    plain = replace(sample, timing=None, untimed=None, label=None, part=None, parts=())
    labels = () if sample.label is None else (Variable(LABEL, sample.label),)
    stages = [
        (plain, -2 * everyone, everyone, told),
        (plain, -1 * everyone, told & (outcome > CENSORED), matched),
        (replace(plain, variables=(*plain.variables, *labels)), outcome.clip(0), matched, table.has_time),
    ]
    chosen: dict[Key, Plan] = {}
    return [
        _Stage(own, table, outcomes, asked, passed, plans, chosen)
        for own, outcomes, asked, passed in stages
        if (asked & ~passed).any()
    ]


def _has_predictors(sample: Sample) -> bool:
    """Whether anything but the cells is known of the rows."""
    has_many_arms = sample.arm is not None and sample.arm.max() >= MOST_ARMS
    has_strata = sample.pooled and sample.n_segments > 1
    has_codes = sample.label is not None or sample.cluster is not None
    return bool(sample.variables) or has_strata or has_many_arms or has_codes


def with_timing(sample: Sample, plans: TimingPlans | None) -> Sample:
    if sample.untimed is None:
        return sample
    table, stages = TimeTable.of(sample), _stages(sample, plans) if _has_predictors(sample) else []
    modelled = [model for stage in stages for model in stage.models]
    weights = np.prod([each.weights for each in stages], axis=0) if modelled else table.of_rows(table.weights())
    sample = table.kept_by(replace(sample, timing=weights * table.has_time))
    if stages:  # so that the sandwich need not choose the models again
        vars(sample)["timing_plans"] = plans or stages[0].chosen
    return sample


def timing_plans(sample: Sample, enough: float) -> TimingPlans:
    """The models that the whole sample chooses, for its resamples."""
    stages = [] if sample.untimed is None else _stages(sample, None)
    return {
        key: stage.with_balance(key, own, kept_plan(own, _RECIPE, enough, stage.unnamed(key)))
        for stage in stages
        for key, _, own in stage.to_model()
    }


def timing_parameters(sample: Sample) -> Parameters | None:
    """The effect of estimating π, which takes from each row's influence its regression on the scores."""
    if sample.timing is None or not (stages := _stages(sample, vars(sample).get("timing_plans"))):
        return None
    scores, moves = map(np.vstack, zip(*(each.parameters() for each in stages), strict=True))
    return Parameters(scores, lambda _: moves, 0)
