"""Fit ρ and m for every row of a sample."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, segments, spread, total, weighted
from ..sample import EVENT, UNKNOWN, Sample
from .conditions import Adjustments, Conditions, conditions_of
from .models import Kernel
from .plan import Plan, Recipe, make_plan, set_up, variables_of

RHO_FLOOR = 0.01


@dataclass
class FitNotes:
    """What the summary says about the fits of ρ and m. Each model that ran is listed with its number of groups."""

    event_models: dict[str, int] = field(default_factory=dict)
    observed_models: dict[str, int] = field(default_factory=dict)
    adjustments: Adjustments = field(default_factory=Adjustments)


@dataclass(frozen=True)
class Probabilities:
    event: Array  # m; for incidences, one for each cause
    observed: Array  # ρ
    reweighted_event: Array | None = None  # m*, for the methods that use it

    def take(self, rows: Array | slice) -> "Probabilities":
        starred = self.reweighted_event
        return Probabilities(
            self.event[..., rows], self.observed[rows], None if starred is None else starred[..., rows]
        )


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


def fit_probabilities(
    sample: Sample, recipe: Recipe, notes: FitNotes, plan: Plan | None = None
) -> Probabilities | None:
    if not needs_fit(sample, recipe):
        return None
    side_by_side = (
        not sample.variables
        and sample.known_rho is None
        and recipe.method not in ("sieve", "lo")
        and all(model is None or isinstance(model, Kernel) for model in (recipe.event_model, recipe.observed_model))
    )
    if sample.pooled or sample.n_segments == 1:
        return _fit(sample, recipe, notes, plan)
    lost = uninformed(sample)
    if side_by_side and not lost.any():
        return _fit(sample, recipe, notes, plan)
    fitted = _blank(sample, recipe)
    if side_by_side:
        informed = spread(~lost, sample.bounds)
        if needs_fit(rest := sample.keep(informed), recipe):
            _fill(fitted, informed, _fit(rest, recipe, notes, plan))
        return fitted
    for rows, gone in zip(segments(sample.bounds), lost, strict=True):
        if not gone and needs_fit(group := sample.take(rows), recipe):
            _fill(fitted, rows, _fit(group, recipe, notes, None))
    return fitted


def _blank(sample: Sample, recipe: Recipe) -> Probabilities:
    shape = (sample.n_causes, len(sample)) if sample.n_causes else len(sample)
    starred = np.zeros(shape) if recipe.method in ("smoothed", "imputed_ipw") else None
    return Probabilities(np.zeros(shape), np.ones(len(sample)), starred)


def _fill(target: Probabilities, rows: Array | slice, source: Probabilities) -> None:
    target.event[..., rows], target.observed[rows] = source.event, source.observed
    if target.reweighted_event is not None:
        target.reweighted_event[..., rows] = source.reweighted_event


def _fit(sample: Sample, recipe: Recipe, notes: FitNotes, plan: Plan | None) -> Probabilities:
    if plan is None:
        plan, conditions = make_plan(sample, recipe)
    else:
        conditions = conditions_of(sample, variables_of(sample, recipe), plan.discrete)
    fitted = _fit_failed(sample, conditions, recipe, notes, plan)
    if isinstance(conditions.rows, slice):
        return fitted
    everyone = _blank(sample, recipe)
    _fill(everyone, conditions.rows, fitted)
    return everyone


def _fit_failed(sample: Sample, conditions: Conditions, recipe: Recipe, notes: FitNotes, plan: Plan) -> Probabilities:
    known, weight, adjustments = conditions.state != UNKNOWN, conditions.weight, notes.adjustments
    if recipe.method == "lo":
        return Probabilities(np.zeros(len(known)), np.full(len(known), np.average(known, weights=weight)))
    smoother = set_up(plan.event_model, sample.event_design, sample, conditions, plan, recipe.seed)
    if sample.known_rho is not None:
        observed, observed_name = sample.known_rho[conditions.rows], "known by design"
    else:
        same = plan.observed_model is plan.event_model or plan.observed_model == plan.event_model
        other = (
            smoother
            if same
            else set_up(plan.observed_model, sample.observed_design, sample, conditions, plan, recipe.seed)
        )
        observed, observed_name = other.shares(known.view(np.int8), 2, weight, adjustments)[0], str(plan.observed_model)
        if recipe.method != "sieve" and observed.min() < RHO_FLOOR:  # the sieve must keep each interval's mass
            adjustments.floors += total(observed < RHO_FLOOR, conditions.frequency)
            observed = np.maximum(observed, RHO_FLOOR)
    for names, name in ((notes.event_models, str(plan.event_model)), (notes.observed_models, observed_name)):
        names[name] = names.get(name, 0) + 1

    n_classes = sample.n_causes or 2
    labels = (conditions.state == EVENT).view(np.int8) if sample.cause is None else sample.cause[conditions.rows]
    labels = labels + np.int8(n_classes) * (~known).view(np.int8)

    def chances(case_weight: Array | None) -> Array:
        shares = smoother.shares(labels, n_classes, case_weight, adjustments)
        return np.vstack([(1 - shares.sum(axis=0)).clip(0), shares]) if sample.n_causes else shares[0]

    starred = chances(weighted(1 / observed, weight)) if recipe.method in ("smoothed", "imputed_ipw") else None
    return Probabilities(chances(weight), observed, starred)
