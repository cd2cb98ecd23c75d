"""Fit ρ and m for every row of a sample."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core import EVENT, UNKNOWN, Array, Sample, segments, spread, taken, total, weighted
from .adaptive import AdaptiveShares
from .conditions import Adjustments, Conditions, conditions_of
from .models import Kernel
from .plan import Plan, Plans, Recipe, make_plan, set_up, variables_of
from .selection import Adaptive

RHO_FLOOR = 0.01


@dataclass
class FitNotes:
    """What the summary says about the fits of ρ and m. Each model that ran is listed with its number of groups."""

    event_models: dict[str, int] = field(default_factory=dict)
    observed_models: dict[str, int] = field(default_factory=dict)
    adjustments: Adjustments = field(default_factory=Adjustments)
    findings: dict[tuple[str, str], int] = field(default_factory=dict)  # as `Adaptive.findings` gives them

    def record(self, plan: Plan, known_rho: bool) -> None:
        def count(counts: dict[Any, int], keys: Iterable[Any]) -> None:
            counts.update({key: counts.get(key, 0) + 1 for key in keys})

        models = [plan.event_model] if known_rho else [plan.event_model, plan.observed_model]
        count(self.event_models, [str(plan.event_model)])
        count(self.observed_models, ["known by design" if known_rho else str(plan.observed_model)])
        count(self.findings, (key for each in models if isinstance(each, Adaptive) for key in each.findings()))


@dataclass(frozen=True)
class Probabilities:
    event: Array  # m; for incidences, one for each cause
    observed: Array  # ρ
    reweighted_event: Array | None = None  # m*, for the methods that use it
    inflation: Array | None = None  # the share by which v is raised for the noise in a default m

    def take(self, rows: Array | slice) -> "Probabilities":
        starred, inflation = taken(self.reweighted_event, rows), taken(self.inflation, rows)
        return Probabilities(self.event[..., rows], self.observed[rows], starred, inflation)


def uninformed(sample: Sample) -> Array:
    """The segments that have unknown outcomes and no known one."""
    unknown = sample.count(sample.state == UNKNOWN)
    if sample.pooled:
        return np.full(sample.n_segments, 0 < unknown.sum() == sample.count(sample.state > 0).sum())
    return (unknown > 0) & (unknown == sample.count(sample.state > 0))


def needs_fit(sample: Sample, recipe: Recipe) -> bool:
    """Nothing is fitted when nothing is missing, except by the one method that always smooths."""
    if recipe.method == "complete_case":
        return False
    return bool(sample.state.max(initial=0) >= (EVENT if recipe.method == "smoothed" else UNKNOWN))


def fit_probabilities(sample: Sample, recipe: Recipe, notes: FitNotes, plans: Plans | None) -> Probabilities | None:
    if not needs_fit(sample, recipe):
        return None
    if len(sample.fit_bounds) == 2:
        return _fit(sample, recipe, notes, plans[0] if plans else None)
    local = all(each is None or isinstance(each, Kernel) for each in (recipe.event_model, recipe.observed_model))
    on_time_alone = not sample.variables and sample.known_rho is None
    side_by_side = local and on_time_alone and not plans and recipe.method not in ("sieve", "lo")
    lost = uninformed(sample)
    if side_by_side and not lost.any():
        return _fit(sample, recipe, notes, None)
    fitted = _blank(sample, recipe)
    if side_by_side:
        informed = spread(~lost, sample.bounds)
        if needs_fit(rest := sample.keep(informed), recipe):
            fitted = _filled(fitted, informed, _fit(rest, recipe, notes, None))
        return fitted
    for index, rows in enumerate(segments(sample.bounds)):
        if not lost[index] and needs_fit(group := sample.take(rows), recipe):
            fitted = _filled(fitted, rows, _fit(group, recipe, notes, plans[index] if plans else None))
    return fitted


def _blank(sample: Sample, recipe: Recipe) -> Probabilities:
    shape = (sample.n_causes, len(sample)) if sample.n_causes else len(sample)
    starred = np.zeros(shape) if recipe.method in ("smoothed", "imputed_ipw") else None
    return Probabilities(np.zeros(shape), np.ones(len(sample)), starred)


def _filled(target: Probabilities, rows: Array | slice, source: Probabilities) -> Probabilities:
    target.event[..., rows], target.observed[rows] = source.event, source.observed
    if target.reweighted_event is not None:
        target.reweighted_event[..., rows] = source.reweighted_event
    if source.inflation is None:
        return target
    inflation = np.zeros(target.event.shape) if target.inflation is None else target.inflation
    inflation[..., rows] = source.inflation
    return replace(target, inflation=inflation)


def _fit(sample: Sample, recipe: Recipe, notes: FitNotes, plan: Plan | None) -> Probabilities:
    if plan is None:
        plan, conditions = make_plan(sample, recipe)
    else:
        conditions = conditions_of(sample, variables_of(sample, recipe), plan.discrete)
    fitted = _fit_failed(sample, conditions, recipe, notes, plan)
    return fitted if isinstance(conditions.rows, slice) else _filled(_blank(sample, recipe), conditions.rows, fitted)


def _fit_failed(sample: Sample, conditions: Conditions, recipe: Recipe, notes: FitNotes, plan: Plan) -> Probabilities:
    known, weight, adjustments = conditions.state != UNKNOWN, conditions.weight, notes.adjustments
    if recipe.method == "lo":
        return Probabilities(np.zeros(len(known)), np.full(len(known), np.average(known, weights=weight)))
    smoother = set_up("event", sample, conditions, plan, recipe.seed)
    if sample.known_rho is not None:
        observed = sample.known_rho[conditions.rows]
    else:
        shared = plan.observed_model == plan.event_model and not isinstance(smoother, AdaptiveShares)
        other = smoother if shared else set_up("observed", sample, conditions, plan, recipe.seed)
        shares = other.shares(known.view(np.int8), 2, weight, adjustments)
        if isinstance(other, AdaptiveShares):
            shares = other.corrected(shares, known.view(np.int8), weight)
        [observed] = shares
        if recipe.method != "sieve" and observed.min() < RHO_FLOOR:  # the sieve must keep each interval's mass
            adjustments.floors += total(observed < RHO_FLOOR, conditions.frequency)
            observed = np.maximum(observed, RHO_FLOOR)
    notes.record(plan, sample.known_rho is not None)

    def chances(case_weight: Array | None, itself: float) -> Array:
        """A known row stands for 1/ρ rows, and so for 1/ρ − 1 unknown ones. Matching those is doubly robust."""
        shares = smoother.shares(conditions.labels, conditions.n_classes, case_weight, adjustments)
        if isinstance(smoother, AdaptiveShares) and len(shares):
            stands_for = 1 / observed
            stands_for -= itself
            shares = smoother.corrected(shares, conditions.labels, weighted(stands_for, weight))
        return np.vstack([(1 - shares.sum(axis=0)).clip(0), shares]) if sample.n_causes else shares[0]

    starred = chances(weighted(1 / observed, weight), 0) if recipe.method in ("smoothed", "imputed_ipw") else None
    event = chances(weight, 1)
    inflation = smoother.inflation(event) if isinstance(smoother, AdaptiveShares) else None
    return Probabilities(event, observed, starred, inflation)
