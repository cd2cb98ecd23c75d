"""Fit a regression under `missing="impute"`: draw the imputations, fit each completed table as usual, and pool."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from ..core import Sample
from ..errors import DataError
from ..estimators.regression.model import Hazard, Regression
from ..inference.analysis import Analysis
from ..inference.cov_types import Errors
from ..inference.engine import Estimate
from ..inference.imputation import impute
from ..inference.parallel import in_parallel
from ..inference.pool import Pool
from ..inputs.dataset import Dataset
from ..inputs.gaps import check_events, guesses
from ..missingness.plan import Recipe
from ..results.pooled import parts_of
from ..results.regression import _Regression
from .call import Call

R = TypeVar("R", bound=_Regression)


def fit_imputed(call: Call, dataset: Dataset, fit: Callable[[Dataset], R], *, proportional: bool = True) -> R:
    """With no null covariate it is the plain `fit`. `proportional` is whether the causes' own hazards may be so."""
    if not dataset.gaps:
        return fit(dataset)
    description, context, errors, count = dataset.description, call.request.context, call.errors, call.n_imputations
    check_events(dataset.sample, dataset.gaps, description.causes)
    problems = guesses(dataset.sample, dataset.gaps, description.strata, description.levels)
    dataset, imputed = impute(dataset, context, count, call.recipe.seed, errors, proportional=proportional)
    size, remarks = len(dataset.sample.z), (*dataset.remarks, *(f"Warning: {each}" for each in problems))
    sample = imputed.completer(dataset.sample, context, np.zeros(size), np.ones(size))(0)
    first = fit(replace(dataset, sample=sample, remarks=remarks))
    record = replace(first._record, analysis=replace(first._record.rows()))

    # The rows of a fit are made again whenever they are needed, unless that would take a classifier or resamples.
    held, model = errors.resamples or bool(call.recipe.learners), first._model
    completed = imputed.completer(record.rows().sample, context, model.centre, model.scale)
    tasks = (partial(_fit, index, completed(index), call.recipe, errors, model, held) for index in range(1, count))
    outer = replace(errors, n_jobs=1, progress=False) if errors.resamples else errors  # those have the workers
    fits = [{**parts_of(first), "record": record if held else None}]
    for analysis, estimate, hazard in in_parallel(tasks, [1] * (count - 1), outer, "fitting", "table"):
        own = analysis and replace(record, analysis=analysis, notes=analysis.notes)
        fits.append({**fits[0], "record": own, "estimate": estimate, "hazard": hazard})
    return first._pooling(Pool(tuple(fits), None if held else imputed), record, "Pass `n_imputations={}`.")


def _fit(
    index: int, sample: Sample, recipe: Recipe, errors: Errors, model: Regression, held: bool
) -> tuple[Analysis | None, Estimate, Hazard | None]:
    try:
        estimate, hazard = model.estimate(analysis := Analysis.fit(sample, recipe, errors))
    except DataError as error:
        raise DataError(f"In imputation {index + 1}: {error}") from None
    return replace(analysis) if held else None, estimate, hazard
