"""Make a `Pooled` model: from our own imputations, or from fits to tables that were imputed elsewhere."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..core import Array, Sample, crossed, round_times, table
from ..errors import DataError, listing, warn
from ..estimators.beran.curves import ConditionalCurves
from ..estimators.partial_likelihood import penalty_of
from ..estimators.regression.model import Hazard, Regression
from ..estimators.relative.net import NetSteps
from ..inference.analysis import Analysis
from ..inference.cov_types import CovarianceOptions
from ..inference.engine import Estimate
from ..inference.imputation import impute
from ..inference.parallel import in_parallel
from ..inference.rubin import Combined
from ..inputs.covariates.designs import Covariates
from ..inputs.dataset import Dataset
from ..inputs.formula.terms import Context
from ..inputs.formula.trust import Untrusted
from ..inputs.tables.values import label_of
from ..missingness.imputation.own_hazard import Assumed
from ..missingness.plan import Recipe
from .coefficients import coefficients
from .curves import FittedCurves, curves_of
from .model import Answers, FittedModel, Pooled
from .pooled_curves import PooledCurves
from .regression import FittedRegression

_MOST_NOISE = 0.2  # the simulation error that draws a warning, as a share of the standard error


def fit_imputed(
    fit: Callable[[Dataset], FittedRegression],
    dataset: Dataset,
    context: Context,
    count: int,
    seed: int,
    cov: CovarianceOptions,
    assumed: Assumed,
) -> Pooled[FittedRegression]:
    """Draw `count` imputations, and fit each completed table as `fit` does the first."""
    dataset, imputed = impute(dataset, context, count, seed, cov, assumed)
    size = len(dataset.sample.z)
    sample = imputed.completer(dataset.sample, context, np.zeros(size), np.ones(size))(0)
    first = replace(fit(replace(dataset, sample=sample)), reload=None)
    record, model, tallies = replace(first.record, analysis=replace(first.record.rows())), first.model, [first.counts()]
    # A fit's rows are completed again whenever they are needed, unless that would take a classifier or resamples.
    holds_rows, bare = cov.resamples or bool(record.recipe.learners), replace(record, analysis=None, places=None)
    completed = imputed.completer(record.rows().sample, context, model.centre, model.scale)

    def task(index: int) -> Callable[[], tuple[Analysis | None, Estimate, Hazard | None]]:
        tallies.append(first.counts_in(own := completed(index)))
        return partial(_fit_one, index, own, record.recipe, record.cov, model, holds_rows)

    outer = replace(cov, n_jobs=1, progress=False) if cov.resamples else cov  # the resamples have the workers
    fits = [replace(first, record=record if holds_rows else bare)]
    for rows, estimate, hazard in in_parallel(map(task, range(1, count)), [1] * (count - 1), outer, "fitting", "table"):
        own = bare if rows is None else replace(record, analysis=rows, notes=rows.notes)
        fits.append(
            replace(first, record=own, coefficients=estimate, hazard=hazard, answers=Answers(tallies[len(fits)]))
        )
    pooled = Pooled[Any](record=record, context=context, fits=tuple(fits), imputed=None if holds_rows else imputed)
    return _with_enough_imputations(pooled, "Pass `n_imputations={}`.")


def _fit_one(
    index: int, sample: Sample, recipe: Recipe, cov: CovarianceOptions, model: Regression, holds_rows: bool
) -> tuple[Analysis | None, Estimate, Hazard | None]:
    try:
        estimate, hazard = model.estimate(analysis := Analysis.fit(sample, recipe, cov))
    except DataError as error:
        raise DataError(f"In imputation {index + 1}: {error}") from None
    return replace(analysis) if holds_rows else None, estimate, hazard


def pool_fits(fits: Sequence[Any]) -> Pooled[Any]:
    """Pool regressions or curves that one call gave on each of several imputed tables."""
    _check_alike(fits)
    first, problems = fits[0], list(_doubts(fits))
    for each in problems:
        warn(each)
    means = {name: np.mean([getattr(x.record, name) for x in fits], axis=0).round() for name in ("by_group", "sizes")}
    record = replace(first.record, **means, remarks=(*first.record.remarks, *(f"Warning: {x}" for x in problems)))
    # The first fit's context serves the terms of them all.
    context = Untrusted(first.context) if any(isinstance(x.context, Untrusted) for x in fits) else first.context
    own = tuple(replace(each, reload=None) if isinstance(each, FittedRegression) else each for each in fits)
    return _with_enough_imputations(Pooled(record=record, context=context, fits=own), "Impute about {} tables.")


def imputation_cost(model: FittedModel[Any], combined: Combined | None, size: int) -> dict[str, Array]:
    """The columns of an `imputation` table. Where nothing had to be imputed, there is no `combined` and no cost."""
    if combined is not None:
        return {name: getattr(combined, name) for name in ("df", "fraction_missing", "simulation_error")}
    if model.record.description.imputed is None:
        raise ValueError('This result pools no imputations. Fit with `missing="impute"`, or use `mc.pool`.')
    return {"df": np.full(size, np.inf), "fraction_missing": np.zeros(size), "simulation_error": np.zeros(size)}


def combined_curves(model: FittedModel[FittedCurves], curve: Array, times: Array) -> Combined | None:
    """What Rubin's rules give for the curves at some times, if there were imputations."""
    return curves.pooled_at(curve, times) if isinstance(curves := curves_of(model), PooledCurves) else None


def _with_enough_imputations(model: Pooled[Any], fix: str) -> Pooled[Any]:
    """Warn if other imputations would give a noticeably different answer."""
    if isinstance(first := model.first, FittedRegression):
        combined, names = coefficients(model).combined(), list(first.names)
    else:
        steps, causes = curves_of(model).table, () if first.is_survival else model.record.description.incidences
        curve, times = crossed(len(first.curves.outline), round_times(steps.time, steps.event_mass))
        group, cause = np.divmod(curve, len(causes) or 1)
        keys = table(({"cause": np.array(causes)[cause]} if causes else {}) | {"time": times}, first.groups, group)
        combined, names = combined_curves(model, curve, times), [label_of(keys, row) for row in range(len(times))]
    assert combined is not None
    noise = np.sqrt(np.nan_to_num(combined.share) / (combined.size + 1))
    if noisy := [name for name, each in zip(names, noise, strict=True) if each > _MOST_NOISE]:
        enough = max(10 * math.ceil(10 * np.nanmax(combined.share)), 2 * combined.size)
        problem = (
            f"More imputations are needed: with {combined.size}, the simulation error of {listing(noisy, 5)} is "
            f"up to {noise.max():.0%} of its standard error. {fix.format(enough)}"
        )
        warn(problem)
        model.record = replace(model.record, remarks=(*model.record.remarks, f"Warning: {problem}"))
    return model


def _check_alike(fits: Sequence[Any]) -> None:
    for each in fits:
        if isinstance(each, Pooled):
            raise ValueError("One of the results is pooled already. Pass the fit to each imputed table.")
        if isinstance(each, FittedCurves) and isinstance(each.curves, ConditionalCurves):
            raise ValueError(
                "The curves of `conditional_survival` cannot be pooled: their confidence intervals do not follow "
                "from their standard errors."
            )
        if isinstance(each, FittedCurves) and isinstance(each.curves.table, NetSteps):
            raise ValueError(
                "The curves of `relative_survival` cannot be pooled, since they may pass 1. Pool the fits of "
                "`parametric` with the `life_table`, and `standardize` those."
            )
    if len(fits) < 2:
        raise ValueError(f"`pool` needs the fits to two imputed tables or more, and has {len(fits)}.")
    expected = _traits(fits[0])
    for index, each in enumerate(fits):
        for name, value in _traits(each).items():
            if value != expected[name]:
                shown = [listing(x, 8) if isinstance(x, list) else repr(x) for x in (expected[name], value)]
                raise DataError(
                    f"The results differ in their {name}: the first has {shown[0]}, and number {index + 1} has "
                    f"{shown[1]}. Pool only what the same call gave on each table."
                )


def _traits(fit: FittedRegression | FittedCurves) -> dict[str, Any]:
    """What the fits must share."""
    record, description = fit.record, fit.record.description
    traits: dict[str, Any] = {"kind": fit.model.title if isinstance(fit, FittedRegression) else fit.title}
    traits |= {"time": description.time_name, "status": description.status_name, "`method`": record.recipe.method}
    traits |= {"`cov_type`": record.cov.cov_type, "causes": list(description.causes)}
    traits |= {"strata": description.strata.columns, "`landmark`": description.landmark}
    traits |= {"event": sorted({label for label, meaning, _ in description.readings if meaning == "event"})}
    if isinstance(fit, FittedRegression):
        own = vars(getattr(fit.model, "inner", fit.model))
        settings = {f"`{name}`": value for name, value in own.items() if np.isscalar(value)}
        traits["`penalty`"] = (penalty := penalty_of(fit.model)) and (penalty.theta or "firth")
        return traits | {"terms": list(fit.names)} | settings | {"`tau`": float(f"{fit.model.end:.6g}")}
    return traits | {"profile": [x for x in fit.notes if x.startswith("Profile: ")], "groups": fit.groups.to_dicts()}


def _doubts(fits: Sequence[Any]) -> Iterator[str]:
    if len(sizes := {round(each.record.description.n_subjects) for each in fits}) > 1:
        yield (
            f"The fits have from {min(sizes):,} to {max(sizes):,} subjects. Rubin's rules are for the same subjects, "
            "imputed in different ways."
        )
    covariates = [each.covariates for each in fits if isinstance(each, FittedRegression)]
    if moved := dict.fromkeys(code for each in covariates for code in _moved(covariates[0], each)):
        yield (
            f"{listing(moved)} took other knots, cuts or means from each table, so its pooled coefficients mix "
            "slightly different things. Predictions are not affected. To mend it, give those numbers in the formula."
        )


def _moved(first: Covariates, other: Covariates) -> Iterator[str]:
    """The factors whose knots, cuts or means differ. A mean that is subtracted matters only in an interaction."""
    for one, two in zip(first.factors, other.factors, strict=True):
        is_shift = one.code.startswith("center(") and not any(map(first.partners, one.columns))
        if (a := one.memory) and (b := two.memory) and not is_shift:
            yield from [one.code] * (not _same([a.constants, a.states], [b.constants, b.states]))


def _same(one: Any, two: Any) -> bool:
    if isinstance(one, dict) and isinstance(two, dict):
        return one.keys() == two.keys() and all(_same(one[key], two[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(two, list | tuple):
        return len(one) == len(two) and all(map(_same, one, two))
    try:
        return np.shape(one) == np.shape(two) and bool(np.allclose(one, two, rtol=1e-9, atol=0))
    except TypeError:
        return bool(np.all(one == two))
