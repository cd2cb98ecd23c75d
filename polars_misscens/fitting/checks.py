"""Checks of a regression: proportional hazards, effects over time and over a covariate, and residuals."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from ..core import Array
from ..errors import DataError, MisscensWarning
from ..estimators.additive import AdditiveModel
from ..estimators.cox.causes import CauseSpecificModel
from ..estimators.cox.model import CoxModel
from ..estimators.cox.proportional import proportional_hazards, trend_of
from ..estimators.cox.varying import over_time
from ..estimators.partial_likelihood import penalty_of
from ..estimators.periods import ByPeriod, CutFit
from ..estimators.regression.residuals import ResidualKind as ResidualKind
from ..estimators.regression.residuals import of_cox, table_rows
from ..inference.analysis import Analysis
from ..inference.intervals import ChiSquare, fewest_df
from ..inference.rubin import Combined, combined
from ..inputs.covariates.population import Setting
from ..inputs.rows.pieces import Places
from .predictions import AnyRegression
from .regression import FittedRegression


def proportional_hazards_tests(model: AnyRegression) -> list[ChiSquare]:
    """For each cause in turn, the test of each term and then the global test."""

    def read(fit: FittedRegression) -> list[ChiSquare]:
        rows, start, terms = fit.record.rows(), fit.coefficients.value, [*fit.terms.values(), slice(None)]
        own = fit.model.inner if isinstance(fit.model, ByPeriod) else fit.model
        trends = own.trends(rows.completed) if isinstance(own, CauseSpecificModel) else [trend_of(rows.completed)]
        if isinstance(fit.model, ByPeriod):
            trends = [partial(CutFit.read, target=each) for each in trends]
        return proportional_hazards(rows, partial(fit.model.fit, start=start), trends, terms, fit.model.columns)

    return model.estimate(read, lambda parts: list(map(combined, zip(*parts, strict=True))))


def effects_over_time(model: AnyRegression, columns: list[int]) -> tuple[Any, ...]:
    """Some times, and at those each column's coefficient, its variance, and its degrees of freedom or None."""

    def read(fit: FittedRegression) -> tuple[Any, ...]:
        if not isinstance(fit.model, CoxModel):
            raise ValueError("With `periods`, `plot_ph` draws the terms that have them. For another, fit without them.")
        if penalty_of(fit.model):
            raise ValueError("`plot_ph` takes no `penalty`. Use `test_ph`, or fit the term with `periods`.")
        time, value, variance = over_time(fit.record.rows(), fit.model, fit.coefficients.value, columns)
        scale = fit.model.scale[columns, None]
        return time, value / scale, variance.clip(0) / scale**2, fit.record.df(np.zeros(1, np.intp))

    def pool(parts: Iterator[tuple[Any, ...]]) -> tuple[Any, ...]:
        time = (each := list(parts))[0][0]
        pooled = Combined.of([np.array([np.interp(time, own[0], row) for row in x]) for x in own[1:3]] for own in each)
        return time, pooled.value, pooled.variance, fewest_df(pooled.df, each[0][3])

    return model.estimate(read, pool)


def contrasts_along(
    model: AnyRegression, variable: str, reference: Any, others: Mapping[str, Any]
) -> tuple[pl.Series, Array, pl.DataFrame]:
    """Values over a variable's range, the design at each less that at the reference, and the reference's profile."""
    record = model.record
    setting = Setting(variable, model.first.covariates, record.description, model.context, record.as_recorded().sample)
    values, contrasts, profile = setting.along_range(reference, others)
    own = model.first.model
    if any(own.spans(each) for each in np.flatnonzero(contrasts.any(axis=1)).tolist()):
        raise ValueError(f"{variable!r} has an effect for each period. Draw those with `plot_ph`.")
    return values, contrasts[own.columns], profile


def residuals(model: AnyRegression, kind: str) -> tuple[Array, Array]:
    """The row, or for Schoenfeld's the time, and the residuals along the last axis. Imputations are averaged."""

    def read(fit: FittedRegression) -> tuple[Array, Array]:
        if fit.record.recorded is not None:
            raise ValueError("A fit with `lost_hazard` has no residuals. Take those of the fit without it.")
        if isinstance(fit.model, ByPeriod):
            raise ValueError("A fit with `periods` has no residuals. For those, `split` the rows and fit the pieces.")
        rows, row = table_rows(*_rows_in_order(fit))
        shown = np.flatnonzero((rows.events if kind == "schoenfeld" else rows.risk_weight) > 0)
        shown, value = shown[np.argsort(row[shown])], fit.coefficients.value
        assert isinstance(fit.model, AdditiveModel | CoxModel)
        own = (
            of_cox(kind, fit.model, rows, value)
            if isinstance(fit.model, CoxModel)
            else fit.model.martingale(rows, value)
        )
        return rows.sample.time[shown] if kind == "schoenfeld" else row[shown].astype(np.int64), own[..., shown]

    def pool(parts: Iterator[tuple[Array, Array]]) -> tuple[Array, Array]:
        (key, total), count = next(parts), 1
        for own, values in parts:
            if not np.array_equal(own, key):
                name = "time" if kind == "schoenfeld" else "row"
                raise ValueError(f"The pooled fits differ in their `{name}`. Take the residuals of each fit.")
            total, count = total + values, count + 1
        if kind == "schoenfeld":
            return key, total / count
        key, starts, copies = np.unique(key, return_index=True, return_counts=True)  # copies were imputed apart
        return key, np.add.reduceat(total, starts, axis=-1) / (count * copies)

    return model.estimate(read, pool)


def _rows_in_order(fit: FittedRegression) -> tuple[Analysis, Places]:
    """A LazyFrame that was reduced to its distinct rows is read again, and must give the same fit."""
    record, rows, value = fit.record, fit.record.rows(), fit.coefficients.value
    if record.places is not None:
        return rows, record.places
    if fit.reload is None:
        raise DataError(
            "This result does not know the order of its rows: it was saved or pooled from a LazyFrame or by "
            "release 0.1, or its subjects were both joined and copied for imputation. Fit again for residuals."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MisscensWarning)  # the fit gave them
        dataset = fit.reload()
    sample, places = dataset.sample, dataset.places
    if places and dataset.description.n_subjects == record.description.n_subjects and len(sample.z) == len(value):
        rows = Analysis.fit(replace(sample, design=fit.model.standardise(sample.z)), rows.recipe, rows.cov)
        if np.allclose(fit.model.fit(rows, value).value, value, 1e-4, 1e-4 * np.abs(value).max()):
            return rows, places
    raise DataError("The LazyFrame no longer gives the rows that were fitted. Collect it, and fit again.")


def end_of_follow_up(model: AnyRegression) -> float:
    own = model.first.with_baseline()
    return max(map(own.end, range(len(own.hazard.baseline.bounds) - 1)))
