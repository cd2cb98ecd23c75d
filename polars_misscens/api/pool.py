"""Pool fits to tables that were imputed elsewhere."""

from collections.abc import Iterable
from typing import Any, TypeVar

from ..fitting.pooling import pool_fits
from ..results.curves import _CurveResults
from ..results.regression import RegressionResults

R = TypeVar("R", bound=RegressionResults | _CurveResults)


def pool(results: Iterable[R]) -> R:
    """Pool fits to imputed tables by Rubin's rules, and give the same kind of result.

    Coefficients, standard errors and degrees of freedom are those of R's `mice::pool`. Curves are pooled as
    log(−log S), and incidences as log(−log(1 − F)). The imputations must have allowed for the outcome. To have them
    made here, pass `missing="impute"` to a regression.

    Parameters
    ----------
    results
        Two or more, from one call on each table: of `additive_hazards`, `cox`, `cause_specific_cox`, `fine_gray`,
        `parametric`, `km_mar` or `cumulative_incidence`, or those regressions' curves. They are left as they are.

    Returns
    -------
    result
        One of the same class as those that were given.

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
    given: list[Any] = list(results) if isinstance(results, Iterable) else [results]
    for each in given:
        if not isinstance(each, RegressionResults | _CurveResults):
            raise TypeError(
                f"`pool` takes a list of results, and cannot pool a {type(each).__name__}. It takes those of "
                "`additive_hazards`, `cox`, `cause_specific_cox`, `fine_gray`, `parametric`, `km_mar` and "
                "`cumulative_incidence`."
            )
    pooled = pool_fits([each._fitted for each in given])
    return type(given[0])(pooled)
