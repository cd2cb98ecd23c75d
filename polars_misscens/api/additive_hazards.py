"""Additive hazards regression."""

from typing import Any, Unpack

import numpy as np

from ..estimators.additive import AdditiveModel
from ..inputs.values import query_time
from ..results.regression import AdditiveHazardsResults
from .options import Options
from .regression import FormulaModel, prepare_regression
from .signature import entry_point


@entry_point
def additive_hazards(
    data: Any, formula: str, *, tau: float | None = None, method: str = "aipw", **options: Unpack[Options]
) -> AdditiveHazardsResults:
    """Fit λ(t | z) = λ₀(t) + βᵀz, with unknown outcomes missing at random (Song, Sun, Mu and Dinse 2010).

    `"aipw"` is their fully augmented estimator and `"ipw"` their simple weighted one. With `Logistic(formula)` for
    the two models they are Lu and Liang's (2008). With nothing missing both are Lin and Ying's (1994).

    Parameters
    ----------
    tau
        The end of the follow-up that is used. By default, the last time.

    Examples
    --------
    >>> fit = mc.simulate(500, seed=1).misscens.additive_hazards("Surv(X, delta, xi) ~ sex + age")
    >>> fit.to_polars().columns
    ['term', 'estimate', 'std_err', 'z', 'p_value', 'lower', 'upper']
    """
    end = np.inf if tau is None else query_time(tau, "tau")
    if end == 0:
        raise ValueError("`tau` must be above 0.")
    record, covariates, context, centre, scale = prepare_regression(
        data, {"formula": formula, "method": method, **options}
    )
    if tau is not None:  # a time that differs from it only by rounding is within it
        time = record.rows().sample.time
        end = float(time.max(where=time <= end * (1 + record.description.tolerance), initial=end))
    return AdditiveHazardsResults(record, AdditiveModel(centre, scale, end), covariates, context)


class AdditiveHazards(FormulaModel[AdditiveHazardsResults]):
    """`additive_hazards`, called as in statsmodels.

    Examples
    --------
    >>> model = mc.AdditiveHazards.from_formula("Surv(X, delta, xi) ~ sex", mc.simulate(300, seed=1))
    >>> model.fit(cov_type="robust").nobs
    300
    """

    _function = staticmethod(additive_hazards)
