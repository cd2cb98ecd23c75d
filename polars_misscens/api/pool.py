"""Pool fits to tables that were imputed elsewhere."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from ..errors import DataError, listing, warn
from ..estimators.beran.curves import ConditionalCurves
from ..estimators.product_limit.curves import KaplanMeier
from ..inference.pool import Pool
from ..inputs.covariates import Covariates
from ..inputs.formula.trust import Untrusted
from ..results.curves import _CurveResults
from ..results.pooled import _Poolable, made_of, parts_of
from ..results.regression import _Regression
from ..results.survival import SurvivalResults

R = TypeVar("R", bound=_Poolable)

_MORE = "Impute about {} tables."


def pool(results: Iterable[R]) -> R:
    """Pool fits to imputed tables by Rubin's rules, and give the same kind of result.

    Coefficients, their errors and their degrees of freedom are those of R's `mice::pool`. Curves are pooled as
    log(−log S), and incidences as log(−log(1 − F)). The imputations must have allowed for the outcome. To have them
    made here, pass `missing="impute"` to a regression.

    Parameters
    ----------
    results
        Two or more, from one call on each table: of `additive_hazards`, `cox`, `cause_specific_cox`, `fine_gray`,
        `km_mar` or `cumulative_incidence`, or those regressions' curves. They are left as they are.

    References
    ----------
    Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. New York: Wiley.

    Barnard, J. and Rubin, D. B. (1999). Small sample degrees of freedom with multiple imputation. Biometrika 86,
    948–955.

    Examples
    --------
    >>> df = mc.simulate(500, seed=1)
    >>> tables = [df.with_columns(pl.col("age").head(20).shuffle(k).append(df["age"][20:])) for k in range(10)]
    >>> pooled = mc.pool(mc.cox(each, "Surv(X, delta, xi) ~ sex + age") for each in tables)
    >>> pooled.imputation().columns
    ['term', 'df', 'fraction_missing', 'simulation_error']
    """
    fits = _checked(results)
    first, own = fits[0], Pool(tuple(map(parts_of, fits)))
    result: Any
    if any(isinstance(each._context, Untrusted) for each in fits):  # the first's context serves the terms of them all
        first = made_of(type(first), parts_of(first), Untrusted(first._context))
    problems = list(_doubts(fits))
    for each in problems:
        warn(each)
    means = {
        name: np.mean([getattr(each._record, name) for each in fits], axis=0).round() for name in ("by_group", "sizes")
    }
    record = replace(
        first._record, **means, remarks=(*first._record.remarks, *(f"Warning: {each}" for each in problems))
    )
    if isinstance(first, _Regression):
        return cast(R, first._pooling(own, record, _MORE))
    result = made_of(type(first), {**parts_of(first), "record": record}, first._context, own)
    if not isinstance(result, SurvivalResults):  # the tests between groups are made again, from all the fits
        result._gray = None
    elif isinstance(result._curves.estimator, KaplanMeier):
        result._notes = None
    result._question_imputations(_MORE)
    return result


def _checked(results: Any) -> list[Any]:
    fits = list(results) if isinstance(results, Iterable) else [results]
    for each in fits:
        if not isinstance(each, _Regression | _CurveResults):
            raise TypeError(
                f"`pool` takes a list of results, and cannot pool a {type(each).__name__}. It takes those of "
                "`additive_hazards`, `cox`, `cause_specific_cox`, `fine_gray`, `km_mar` and `cumulative_incidence`."
            )
        if each._pool is not None:
            raise ValueError("One of the results is pooled already. Pass the fit to each imputed table.")
        if isinstance(each, _CurveResults) and isinstance(each._curves, ConditionalCurves):
            raise ValueError(
                "The curves of `conditional_survival` cannot be pooled: their limits are not their errors'."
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
    return fits


def _traits(result: Any) -> dict[str, Any]:
    """What the fits must share."""
    record, description = result._record, result._record.description
    traits = {"kind": type(result).__name__, "time": description.time_name, "status": description.status_name}
    traits |= {
        "`method`": record.recipe.method,
        "`cov_type`": record.errors.cov_type,
        "causes": list(description.causes),
    }
    traits |= {"strata": description.strata.columns}
    traits |= {"event": sorted({label for label, meaning, _ in description.readings if meaning == "event"})}
    if isinstance(result, _Regression):
        model = result._model
        return traits | {
            "terms": list(result._names),
            "`ties`": getattr(model, "ties", None),
            "`tau`": float(f"{model.end:.6g}"),
        }
    profile = [each for each in result._notes or () if each.startswith("Profile: ")]
    return traits | {"curves": result._title, "profile": profile, "groups": result._groups.rows(named=True)}


def _doubts(fits: list[Any]) -> Iterator[str]:
    if len(sizes := {each.nobs for each in fits}) > 1:
        yield (
            f"The fits have from {min(sizes):,} to {max(sizes):,} subjects. Rubin's rules are for the same subjects, "
            "imputed in different ways."
        )
    covariates = [each._covariates for each in fits if isinstance(each, _Regression)]
    if moved := dict.fromkeys(code for each in covariates for code in _moved(covariates[0], each)):
        yield (
            f"{listing(moved)} took other knots, cuts or means from each table, so its pooled coefficients mix "
            "slightly different things. Predictions are not affected. To mend it, give those numbers in the formula."
        )


def _moved(first: Covariates, other: Covariates) -> Iterator[str]:
    """A centre that differs matters only in an interaction."""
    for one, two in zip(first.factors, other.factors, strict=True):
        if one.memory is None or two.memory is None:
            continue
        is_shift = one.code.startswith("center(") and not any(map(first.partners, one.columns))
        if not is_shift and not _same(
            [one.memory.constants, one.memory.states], [two.memory.constants, two.memory.states]
        ):
            yield one.code


def _same(one: Any, two: Any) -> bool:
    if isinstance(one, dict) and isinstance(two, dict):
        return one.keys() == two.keys() and all(_same(one[key], two[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(two, list | tuple):
        return len(one) == len(two) and all(map(_same, one, two))
    try:
        return np.shape(one) == np.shape(two) and bool(np.allclose(one, two, rtol=1e-9, atol=0))
    except TypeError:
        return bool(np.all(one == two))
