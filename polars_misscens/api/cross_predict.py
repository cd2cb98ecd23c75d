"""Predictions for each row from a fit that did not see it."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import polars as pl

from ..errors import DataError, MisscensWarning, plural, warn
from ..inputs.rows.folds import folds_of
from ..inputs.tables.table import Subgroup, Table
from ..results.predictions import _Predicts
from ..results.tables import IntoTimes, sorted_times
from .regressions import cox
from .settings import read_seed, whole_number


def cross_predict(
    data: Any,
    formula: str,
    at: IntoTimes,
    model: Callable[..., Any] = cox,
    folds: int = 10,
    seed: int | None = 0,
    *,
    cause: Any = None,
    **options: Any,
) -> Any:
    """Each row's risk by a time, from a fit that saw neither its subject nor its cluster. Pass those to `score`.

    Everything is learnt again in each fold: the knots of a spline, the models for unknown outcomes, and any
    imputations. The folds are balanced in their outcomes, and do not depend on the order of the rows. Since `bs`
    does not extrapolate, a value beyond its range in the other folds is moved to the end of that range.

    Parameters
    ----------
    data
        The table, as the regression takes it.
    formula
        That of the regression.
    at
        The time, or several times.
    model
        The regression: `cox`, `additive_hazards`, `fine_gray`, `cause_specific_cox` or `parametric`. The risk is its
        incidence, or 1 minus its survival. With competing causes, only an incidence is the share who really fail.
    folds
        The number of parts, each of which is predicted from all the others.
    seed
        For the folds, and for the regression. None takes a fresh one.
    cause
        In a fit of every cause, the one whose risk is wanted.
    options
        Those of the regression.

    Returns
    -------
    Series or DataFrame
        `risk`, in the table's order. It is null for a row that the fit leaves out, or that lacks a covariate. A list of
        times gives a column for each, such as `risk_5`.

    Examples
    --------
    >>> df = mc.simulate(500, seed=1)
    >>> df = df.with_columns(df.misscens.cross_predict("Surv(X, delta, xi) ~ sex + age", at=3))
    >>> df.misscens.score("Surv(X, delta, xi)", risk="risk", at=3).explained()["model"].to_list()
    ['risk']
    """
    times, folds = np.unique(sorted_times(at, "at")), whole_number("folds", folds, 2)
    frame, options = Table(data).collect(), options | {"seed": read_seed(seed)}
    whole = model(frame, formula, **options)  # which says what is wrong with the table, in its own row numbers
    if not isinstance(whole, _Predicts):
        raise TypeError("`model` must be a regression that predicts, such as `mc.cox` or `mc.fine_gray`.")
    whole._check_probabilities()
    whole._one_cause(cause)
    if (places := whole._record.places) is None:
        raise DataError("Subjects with several rows and with `weights` cannot be both imputed and cross-validated.")
    fold = folds_of(whole._record.as_recorded().sample, places, frame.height, folds, options["seed"])
    risks = np.full((frame.height, len(times)), np.nan)
    splines = (each for each in whole._fit.covariates.factors if "bs(" in each.code and "_bound" not in each.code)
    bounded = {name for each in splines for name in each.columns if frame[name].dtype.is_numeric()}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MisscensWarning)
        for index in range(folds):
            try:
                fit = model(Subgroup(seen := frame.filter((fold >= 0) & (fold != index))), formula, **options)
                within = (pl.col(x).clip(*seen[x].drop_nans().drop_nulls().sort()[[0, -1]]) for x in bounded)
                found = fit._probabilities(frame.filter(fold == index).with_columns(within), times, cause, varies=False)
            except DataError as error:
                raise DataError(f"Without fold {index + 1} of {folds}: {error}") from None
            risk = found["incidence"] if "incidence" in found else 1 - found["survival"]
            risks[fold == index] = risk.to_numpy().reshape(-1, len(times))
    if caught:
        warn(f"The fits within the folds gave {plural(len(caught), 'warning')}. The first is: {caught[0].message}")
    if lacking := int(np.isnan(risks[fold >= 0]).any(axis=1).sum()):
        warn(
            f"The risk is null in {plural(lacking, 'row')} of the fit. They lack a covariate, or the other folds are "
            f"not followed as far as {times[-1]:g}."
        )
    columns = [pl.Series(f"risk_{time:g}", each, nan_to_null=True) for time, each in zip(times, risks.T, strict=True)]
    return pl.DataFrame(columns) if isinstance(at, Iterable) else columns[0].alias("risk")
