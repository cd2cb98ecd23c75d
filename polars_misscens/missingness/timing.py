"""Rows with no time. The others stand in for them, with the weight 1/π, where π is the probability of a known time.

π has two stages. First, whether anything is known of a row's outcome, given its group and variables. Then whether its
time is, given its outcome too, of which "unknown" is a level. Each stage is the share of rows in a *cell*: those of one
fit, arm and outcome. Where enough are missing to matter, the default logistic model shares that out within the cells,
by the covariates, strata and auxiliaries.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core import (
    CENSORED,
    EVENT,
    OTHER,
    SILENT,
    THRESHOLDS,
    TIMED,
    UNKNOWN,
    Array,
    Sample,
    compact,
    example_rows,
    gram,
    ratio,
    segment_index,
    segment_sums,
    weighted,
)
from .completion.parameters import Parameters
from .conditions import Adjustments, conditions_of
from .default.model import AdaptiveShares
from .default.selection import Adaptive
from .plan import Plan, Recipe, kept_plan, make_plan, set_up

# By the fit and the outcome, which is negative in the earlier stages.
TimingPlans = Mapping[tuple[int, int], Plan]

_MOST_ARMS = 20  # that have cells of their own
_FEWEST_TO_MODEL = 5
_SHARE_TO_MODEL = 0.35  # over the root of the failures. Fewer missing times cannot move an estimate by much
_HARMLESS = 0.25  # times the root of the failures: the rows with no time that need no like row with one
_LEAST = 0.01


def _arms(sample: Sample) -> Array:
    is_few = sample.arm is not None and sample.arm.max(initial=0) < _MOST_ARMS
    return sample.arm if is_few and sample.arm is not None else np.zeros(len(sample), dtype=np.intp)


def _outcomes(sample: Sample) -> Array:
    """A code for each outcome, a cause included; or SILENT."""
    codes = sample.outcomes.astype(np.intp)
    if sample.cause is None or sample.part is not None:
        return codes
    return codes + 4 * sample.cause.astype(np.intp) * ((codes == EVENT) | (codes == OTHER))


def _failures(sample: Sample) -> Array:
    return segment_sums(weighted(sample.outcomes != CENSORED, sample.weight), sample.fit_bounds)


def _cells(sample: Sample, *codes: Array) -> Array:
    cell = segment_index(sample.fit_bounds)
    for each in codes:
        cell = compact(cell * (int(each.max()) + 3) + each + 2)[0]
    return cell


def _alone(sample: Sample, level: Array, outcomes: Array) -> Array:
    """The rows that share their level and outcome with no row that has a time."""
    cell = _cells(sample, level, outcomes)
    return np.bincount(cell, sample.has_time)[cell] == 0


def unmatched(sample: Sample, codes: Array | None = None) -> Array:
    """The rows with no time that no row of their arm, or other `codes`, can stand in for.

    Any row can stand in for one with no outcome, and any failure for one of unknown cause.
    """
    outcomes, level = _outcomes(sample), _arms(sample) if codes is None else codes
    kinds = [0 * outcomes, 1 * (outcomes > CENSORED), outcomes]
    anyone, failures, like = (_alone(sample, level, each) for each in kinds)
    return np.where(outcomes == SILENT, anyone, np.where(outcomes == UNKNOWN, failures, like))


def untimeable(sample: Sample) -> Array:
    """The fits in which too many rows with no time have no like row to stand in for them."""
    lost = segment_sums(weighted(unmatched(sample), sample.weight), sample.fit_bounds)
    has_none = segment_sums(np.asarray(sample.has_time), sample.fit_bounds) == 0
    return (lost > np.maximum(_HARMLESS * np.sqrt(_failures(sample)), 1)) | has_none


@dataclass(frozen=True)
class _Stage:
    sample: Sample
    outcome: Array
    asked: Array  # the rows that reach this stage
    passed: Array
    plans: TimingPlans | None

    @cached_property
    def weight(self) -> Array:
        return weighted(1.0 * self.asked, self.sample.case_weight)

    @cached_property
    def cell(self) -> Array:
        return _cells(self.sample, _arms(self.sample), self.outcome)

    def to_model(self) -> Iterator[tuple[tuple[int, int], Array, Sample]]:
        """The fits and outcomes that lack enough times: their rows, and those as a sample whose unknowns lack one."""
        sample, fit = self.sample, segment_index(self.sample.fit_bounds)
        if not (sample.variables or (sample.pooled and (sample.n_segments > 1 or sample.arm is not None))):
            return
        kind = _cells(sample, self.outcome)
        sizes, lacking = (
            np.bincount(kind, sample.frequency * each) for each in (self.asked, self.asked & ~self.passed)
        )
        example = example_rows(kind, len(sizes))
        matters = lacking * np.sqrt(_failures(sample))[fit[example]] > _SHARE_TO_MODEL * sizes
        matters &= np.minimum(lacking, sizes - lacking) >= _FEWEST_TO_MODEL
        for index, row in enumerate(example.tolist()):
            key = int(fit[row]), int(self.outcome[row])
            if matters[index] if self.plans is None else key in self.plans:
                rows = self.asked & (kind == index)
                own = sample.keep(rows) if sample.pooled else sample.take(np.flatnonzero(rows))
                state = np.where(self.passed[rows], EVENT, UNKNOWN).astype(np.int8)
                if len(own):
                    yield (
                        key,
                        rows,
                        replace(own, time=0 * own.time, state=state, cause=None, n_causes=0, known_rho=None),
                    )

    @cached_property
    def models(self) -> list[tuple[Array, AdaptiveShares]]:
        models = []
        for key, rows, own in self.to_model():
            if self.plans is None:
                plan, conditions = make_plan(own, Recipe("ipw"))
            else:
                plan = self.plans[key]
                conditions = conditions_of(own, own.variables, plan.discrete)
            if isinstance(plan.observed_model, Adaptive):
                smoother = set_up("observed", own, conditions, plan, 0)
                assert isinstance(smoother, AdaptiveShares)
                models.append((rows, smoother))
        return models

    @cached_property
    def odds(self) -> Array:
        """(1 − π)/π, scaled so that the rows that pass stand for exactly those of their cell."""
        odds = np.ones(len(self.sample))
        for rows, model in self.models:
            [known] = model.shares(model.conditions.known_labels, 2, model.conditions.weight, Adjustments())
            odds[rows] = 1 / known.clip(_LEAST, 1 - 1e-9) - 1
        lacking, offered = (np.bincount(self.cell, self.weight * each) for each in (~self.passed, self.passed * odds))
        return odds * ratio(lacking, offered)[self.cell] * self.asked

    def parameters(self) -> tuple[Array, Array]:
        """The scores and moves of each cell's share, or of its model's coefficients. Fits share their places."""
        sample, fit, known = self.sample, segment_index(self.sample.fit_bounds), 1 / (1 + self.odds)
        residual, plain = self.weight * (self.passed - known), self.odds > 0
        blocks, widths = [], np.zeros(fit[-1] + 1, dtype=np.intp)
        fits_in = sum(model.features.width for _, model in self.models) * len(sample) <= THRESHOLDS.cells_of_scores
        for rows, model in self.models if fits_in or len(widths) > 1 else ():
            x, own, first = model.features.matrix(), np.flatnonzero(rows), widths[fit[rows][0]]
            information = gram(x, (self.weight * known * (1 - known))[rows]) + np.diag(model.features.ridge + 1e-9)
            blocks.append((first, own, x * residual[rows], -np.linalg.solve(information, x * (1 - known[rows]))))
            widths[fit[own[0]]] += len(x)
            plain &= ~rows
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
    """A failure with no like row that has a time is made up for by all failures, and failing that by everyone."""
    outcomes, arms, everyone = _outcomes(sample), _arms(sample), np.ones(len(sample), dtype=bool)
    failed = outcomes > CENSORED
    told = (outcomes != SILENT) & ~_alone(sample, arms, 1 * failed)
    matched = told & ~_alone(sample, arms, outcomes)
    plain = replace(sample, timing=None, untimed=None, part=None, parts=())
    stages = [
        (-2 * everyone, everyone, told),
        (-1 * everyone, told & failed, matched),
        (outcomes, matched, np.asarray(sample.has_time)),
    ]
    return [_Stage(plain, *each, plans) for each in stages if (each[1] & ~each[2]).any()]


def with_timing(sample: Sample, plans: TimingPlans | None) -> Sample:
    if sample.untimed is None:
        return sample
    timing = 1.0 * (sample.untimed == TIMED)
    for stage in _stages(sample, plans):
        timing *= 1 + stage.odds
    return replace(sample, timing=timing)


def timing_plans(sample: Sample, enough: float) -> TimingPlans:
    """The models that the whole sample chooses, for its resamples."""
    stages = [] if sample.untimed is None else _stages(sample, None)
    return {key: kept_plan(own, Recipe("ipw"), enough) for stage in stages for key, _, own in stage.to_model()}


def timing_parameters(sample: Sample) -> Parameters | None:
    """The effect of estimating π, which takes from each row's influence its regression on the scores."""
    if sample.timing is None or not (stages := _stages(sample, None)):
        return None
    scores, moves = map(np.vstack, zip(*(each.parameters() for each in stages), strict=True))
    return Parameters(scores, lambda _: moves, 0)
