"""Fit ρ and m for every row of a sample."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..core import (
    CENSORED,
    EVENT,
    UNKNOWN,
    Array,
    Deferred,
    Sample,
    in_threads,
    ratio,
    rows_of,
    segments,
    spread,
    taken,
    total,
    weighted,
)
from .conditions import Adjustments, Conditions, Smoother, conditions_of
from .default.model import AdaptiveShares
from .default.selection import Adaptive
from .default.unnamed import are_examined, confounders
from .models.kernel import Narrow
from .models.local import LocalShares
from .models.named import Kernel
from .plan import NestedPlan, Plan, Plans, Recipe, make_plan, set_up, variables_of
from .sets import Nested, class_of_rows, is_nested, levels_of, unlearnt_sets
from .time_table import TimeTable
from .uneven import Uneven

RHO_FLOOR = 0.01
_PLAIN = ("imputed", "aipw", "ipw")  # the methods that need only m, and ρ with its floor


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
        count(self.findings, (("unnamed", name) for name in plan.unnamed))


@dataclass(frozen=True)
class Runs:
    """ρ and m, where they are the same for all the failures in a run of rows."""

    bounds: Array
    event: Array
    observed: Array

    def of_rows(self, values: Array, if_censored: float, state: Array) -> Array:
        values = spread(values, self.bounds)
        return values if state.min() > CENSORED else np.where(state != CENSORED, values, if_censored)


@dataclass(frozen=True)
class Probabilities:
    event: Deferred[Array] = Deferred()  # m; for incidences, one for each cause
    observed: Deferred[Array] = Deferred()  # ρ
    reweighted_event: Array | None = None  # m*, for the methods that use it
    inflation: Array | None = None  # the share by which v is raised, or lowered, for the noise in the default models
    nested: Nested | None = None  # with sets of causes. `observed` is then ρ₁, times the ρ₂ of a row's class
    guess: Array | None = None  # what v is raised by where next to nothing is known
    runs: Runs | None = field(default=None, init=False)  # which a changed copy loses

    @classmethod
    def of_runs(cls, runs: Runs, state: Array) -> "Probabilities":
        """Probabilities that are constant over runs of rows. No array for the rows is made until one is read."""
        event, observed = (partial(runs.of_rows, *each, state) for each in ((runs.event, 0.0), (runs.observed, 1.0)))
        fitted = cls(event, observed)
        vars(fitted)["runs"] = runs
        return fitted

    @property
    def least_observed(self) -> float:
        return float((self.runs or self).observed.min())

    def rows_below(self, level: float) -> Array:
        """The failures whose ρ is below a level, and perhaps some censored rows among them."""
        low = np.flatnonzero((self.runs or self).observed < level)
        return low if self.runs is None else rows_of(low, self.runs.bounds)[0]

    def of_causes(self, sample: Sample) -> Array:
        """m with an axis of causes, even for one event."""
        return self.event if sample.n_causes else np.array([self.event, (sample.state != CENSORED) - self.event])

    def take(self, rows: Array | slice) -> "Probabilities":
        starred, inflation = taken(self.reweighted_event, rows), taken(self.inflation, rows)
        nested = self.nested and Nested(*(each[..., rows] for each in vars(self.nested).values()))
        return Probabilities(
            self.event[..., rows], self.observed[rows], starred, inflation, nested, taken(self.guess, rows)
        )

    def guessed(self, sample: Sample) -> Array | float:
        """The `guess` under the sample's odds. Those of 0 or infinity leave nothing to guess."""
        odds = np.clip(sample.odds, 1e-100, 1e100)
        return 0.0 if self.guess is None else self.guess * (4 / (odds + 2 + 1 / odds))


def uninformed(sample: Sample) -> Array:
    """The segments that have unknown outcomes and no known one, in all or within a set of causes; or likewise times."""
    unknown = sample.count(sample.state == UNKNOWN) * (sample.possible is None)
    lost = unlearnt_sets(sample) if sample.parts else False
    if sample.untimed is not None:
        lost = lost | TimeTable.of(sample).untimeable()
    if sample.pooled:
        return np.full(sample.n_segments, 0 < unknown.sum() == sample.count(sample.state > 0).sum()) | lost
    return (unknown > 0) & (unknown == sample.count(sample.state > 0)) | lost


def needs_fit(sample: Sample, recipe: Recipe) -> bool:
    """Whether ρ and m must be fitted. With nothing missing, only the method that always smooths needs them."""
    if recipe.method == "complete_case" or sample.possible is not None:
        return False
    return bool(sample.state.max(initial=0) >= (EVENT if recipe.method == "smoothed" else UNKNOWN))


def fit_probabilities(sample: Sample, recipe: Recipe, notes: FitNotes, plans: Plans | None) -> Probabilities | None:
    if not needs_fit(sample, recipe):
        return None
    if sample.parts:
        _check_serves_sets(sample, recipe)
    lost = uninformed(sample)
    if len(sample.fit_bounds) == 2 and (sample.pooled or not lost.any()):
        return _fit(sample, recipe, notes, plans[0] if plans else None)
    local = all(each is None or isinstance(each, Kernel) for each in (recipe.event_model, recipe.observed_model))
    on_time_alone = not sample.variables and sample.known_rho is None and not sample.parts
    side_by_side = ~lost & (local and on_time_alone and not plans and recipe.method not in ("sieve", "lo"))
    for index in np.flatnonzero(side_by_side & are_examined(sample) & recipe.chooses_both).tolist():
        group = sample.take(slice(*sample.bounds[index : index + 2]))
        side_by_side[index] = not confounders(group, conditions_of(group, (), frozenset()))
    if side_by_side.all():
        return _fit(sample, recipe, notes, None)
    fitted = _blank(sample, recipe)
    if side_by_side.any() and needs_fit(rest := sample.keep(together := spread(side_by_side, sample.bounds)), recipe):
        fitted = _filled(fitted, together, _fit(rest, recipe, notes, None))
    for index, rows in enumerate(segments(sample.bounds)):
        if not (lost[index] or side_by_side[index]) and needs_fit(group := sample.take(rows), recipe):
            fitted = _filled(fitted, rows, _fit(group, recipe, notes, plans[index] if plans else None))
    return fitted


def _check_serves_sets(sample: Sample, recipe: Recipe) -> None:
    sets = "causes that are known in part, as a set in `unknown` says"
    if recipe.method not in ("imputed", "aipw"):
        raise ValueError(f'`method={recipe.method!r}` is not defined for {sets}. Use "imputed" or "aipw".')
    if sample.known_rho is not None:
        raise ValueError(
            f"A column as `observed_model` gives one probability, and there are two for {sets}. Use a model."
        )


def _blank(sample: Sample, recipe: Recipe) -> Probabilities:
    shape = (sample.n_causes, len(sample)) if sample.n_causes else len(sample)
    starred = np.zeros(shape) if recipe.method in ("smoothed", "imputed_ipw") else None
    return Probabilities(
        np.zeros(shape), np.ones(len(sample)), starred, None, Nested.blank(sample) if sample.parts else None
    )


def _filled(target: Probabilities, rows: Array | slice, source: Probabilities) -> Probabilities:
    target.event[..., rows], target.observed[rows] = source.event, source.observed
    if target.reweighted_event is not None:
        target.reweighted_event[..., rows] = source.reweighted_event
    if target.nested is not None:
        for name, values in vars(source.nested).items():
            getattr(target.nested, name)[..., rows] = values
    if source.inflation is None:
        return target
    inflation = np.zeros(target.event.shape) if target.inflation is None else target.inflation
    inflation[..., rows] = source.inflation
    return replace(target, inflation=inflation)


def _fit(sample: Sample, recipe: Recipe, notes: FitNotes, plan: Plan | NestedPlan | None) -> Probabilities:
    if isinstance(plan, NestedPlan) or is_nested(sample):
        return _fit_nested(sample, recipe, notes, plan if isinstance(plan, NestedPlan) else None)
    if not sample.parts:
        return _fit_level(sample, recipe, notes, plan)
    fitted = _fit_level(replace(sample, parts=(), part=None), recipe, notes, plan)
    return replace(fitted, nested=Nested.of_causes(sample, fitted.of_causes(sample), fitted.observed))


def _fit_nested(sample: Sample, recipe: Recipe, notes: FitNotes, plan: NestedPlan | None) -> Probabilities:
    """Fit the classes, and then the parts within each. If every row's class is known, it needs no model."""
    nested, own, fits = Nested.blank(sample), class_of_rows(sample), list[Probabilities | None]()
    nested.of_class[:] = own == np.arange(len(sample.classes))[:, None]
    for index, level in enumerate(levels_of(sample)):
        named = FitNotes(adjustments=notes.adjustments, findings=notes.findings) if any(fits) else notes
        kept = None if plan is None else plan.levels[index]
        fits.append(fitted := None if level is None else _fit_level(level, recipe, named, kept, nested.class_known))
        if fitted and index == 0:
            nested.of_class[:], nested.class_known[:] = fitted.event, fitted.observed
        elif fitted:
            nested.within[sample.classes[index - 1]], nested.part_known[index - 1] = fitted.event, fitted.observed
    observed = nested.class_known * np.where(own < 0, 1.0, nested.part_known[own, np.arange(len(own))])
    event, inflation = nested.by_cause(sample), _nested_inflation(sample, nested, fits)
    first = slice(None) if sample.n_causes else 0
    return Probabilities(event[first], observed, None, inflation[first], nested)


def _nested_inflation(sample: Sample, nested: Nested, fits: list[Probabilities | None]) -> Array:
    """For each cause, the inflation of its two models, weighted by what each adds to v."""
    classes = [each for _, each in sample.parts]
    of_class, within = np.zeros(nested.of_class.shape), np.zeros(nested.within.shape)
    of_levels = [0.0 if each is None or each.inflation is None else each.inflation for each in fits]
    of_class[:] = of_levels[0]
    for parts, inflation in zip(sample.classes, of_levels[1:], strict=True):
        within[parts] = inflation
    first = nested.within * (1 - nested.of_class[classes]) * (1 / nested.class_known - 1)
    second = (1 - nested.within) * (1 / (nested.class_known * nested.part_known[classes]) - 1)
    raised = nested.by_cause(sample, first * of_class[classes] + second * within)
    return ratio(raised, nested.by_cause(sample, first + second))


def _fit_level(
    sample: Sample, recipe: Recipe, notes: FitNotes, plan: Plan | None, reached: Array | None = None
) -> Probabilities:
    """Fit one level of the nested causes. `reached` is the probability that a row's class was known."""
    if plan is None:
        plan, conditions = make_plan(sample, recipe)
    else:
        conditions = conditions_of(sample, variables_of(sample, recipe, plan.unnamed), plan.discrete)
    if recipe.method == "lo":
        known = conditions.known
        fitted = Probabilities(np.zeros(len(known)), np.full(len(known), np.average(known, weights=conditions.weight)))
    else:
        smoother = set_up("event", sample, conditions, plan, recipe.seed)
        notes.record(plan, sample.known_rho is not None)
        plain = plan.observed_model == plan.event_model and sample.known_rho is None and recipe.method in _PLAIN
        uneven = None if recipe.method == "sieve" else Uneven.of(sample, conditions)
        if plain and isinstance(smoother, LocalShares) and smoother.runs is not None and uneven is None:
            return Probabilities.of_runs(_fit_runs(sample, conditions, smoother, notes.adjustments), sample.state)
        reached = taken(reached, conditions.rows)
        fitted = _fit_failed(sample, conditions, recipe, notes.adjustments, plan, smoother, reached)
        if uneven is not None:
            fitted = _for_uneven_weights(sample, fitted, uneven, plan, smoother)
    return fitted if isinstance(conditions.rows, slice) else _filled(_blank(sample, recipe), conditions.rows, fitted)


def _for_uneven_weights(
    sample: Sample, fitted: Probabilities, uneven: Uneven, plan: Plan, smoother: Smoother
) -> Probabilities:
    """Any model's v is adjusted, and the default models themselves."""
    m, own = fitted.event, slice(None) if fitted.event.ndim > 1 else 1
    factor = uneven.inflation(np.atleast_2d(m), fitted.observed).reshape(m.shape)
    m = m if m.ndim > 1 else np.array([1 - m, m])
    fitted = replace(fitted, inflation=factor * (1 if fitted.inflation is None else 1 + fitted.inflation) - 1)
    if isinstance(smoother, AdaptiveShares):
        m, rho = uneven.unbiased(m, fitted.observed, smoother.windows, smoother.features.width)
    elif isinstance(plan.event_model, Narrow) and isinstance(smoother, LocalShares):
        m, rho = uneven.unbiased(m, fitted.observed, smoother, 0)
    else:
        return fitted
    is_default = plan.observed_model == plan.event_model and sample.known_rho is None
    return replace(fitted, event=m[own], observed=rho.clip(RHO_FLOOR) if is_default else fitted.observed)


def _fit_runs(sample: Sample, conditions: Conditions, local: LocalShares, adjustments: Adjustments) -> Runs:
    assert local.runs is not None
    asked = (conditions.labels, conditions.n_classes), (conditions.known_labels, 1)
    counts, [unknown] = in_threads(lambda each: local.counts(*each, conditions.weight), asked, len(conditions.labels))
    [observed] = local.in_bins(np.array([unknown, counts.sum(axis=0)]), adjustments)
    if (low := observed < RHO_FLOOR).any():
        adjustments.floors += local.subjects_in(low)
        observed[low] = RHO_FLOOR
    shares = local.in_bins(counts, adjustments)
    filled = np.flatnonzero(local.runs[1:] > local.runs[:-1])
    starts, bins = local.runs.take(filled), local.bins.take(filled)
    bounds = np.append(starts if isinstance(conditions.rows, slice) else conditions.rows.take(starts), len(sample))
    bounds[0] = 0
    return Runs(bounds, _of_outcome(shares.take(bins, axis=1), sample), observed.take(bins))


def _of_outcome(shares: Array, sample: Sample) -> Array:
    """m, from the probabilities of all classes but the first."""
    return np.vstack([(1 - shares.sum(axis=0)).clip(0), shares]) if sample.n_causes else shares[0]


def _fit_failed(
    sample: Sample,
    conditions: Conditions,
    recipe: Recipe,
    adjustments: Adjustments,
    plan: Plan,
    smoother: Smoother,
    reached: Array | None,
) -> Probabilities:
    """Fit ρ and m among the rows that failed. `smoother` is the model for m."""
    weight = conditions.weight
    if sample.known_rho is not None:
        observed = sample.known_rho[conditions.rows]
    else:
        shared = plan.observed_model == plan.event_model and not isinstance(smoother, AdaptiveShares)
        other = smoother if shared else set_up("observed", sample, conditions, plan, recipe.seed)
        shares = other.shares(conditions.known_labels, 2, weight, adjustments)
        if isinstance(other, AdaptiveShares):
            shares = other.corrected(shares, conditions.known_labels, weight)
        [observed] = shares
        if recipe.method != "sieve" and observed.min() < RHO_FLOOR:  # the sieve must keep each interval's mass
            adjustments.floors += total(observed < RHO_FLOOR, conditions.frequency)
            observed = np.maximum(observed, RHO_FLOOR)

    def probabilities(case_weight: Array | None, itself: float) -> Array:
        """A known row stands for 1/ρ rows, and so for 1/ρ − 1 unknown ones. Matching those is doubly robust."""
        shares = smoother.shares(conditions.labels, conditions.n_classes, case_weight, adjustments)
        if isinstance(smoother, AdaptiveShares) and len(shares):
            stands_for = 1 / weighted(observed, reached)
            stands_for -= itself
            shares = smoother.corrected(shares, conditions.labels, weighted(stands_for, weight))
        return _of_outcome(shares, sample)

    starred = probabilities(weighted(1 / observed, weight), 0) if recipe.method in ("smoothed", "imputed_ipw") else None
    event = probabilities(weight, 1)
    augmenting = observed if recipe.method == "aipw" else None
    inflation = smoother.inflation(event, augmenting) if isinstance(smoother, AdaptiveShares) else None
    return Probabilities(event, observed, starred, inflation)
