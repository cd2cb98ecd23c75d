"""Cox regression."""

from typing import Any, Unpack

from ..errors import DataError, check_choice, warn
from ..estimators.cox.model import TIES, CoxModel, barren_levels
from ..results.regression import CoxResults
from .options import Options
from .regression import FormulaModel, prepare_regression
from .signature import entry_point


@entry_point
def cox(
    data: Any, formula: str, *, ties: str = "efron", method: str = "aipw", **options: Unpack[Options]
) -> CoxResults:
    """Fit λ(t | z) = λ₀(t)·exp(βᵀz), with unknown outcomes missing at random.

    It solves Cox's score equation on the completed events. The covariance is the inverse information plus the cost of
    the unknowns. With nothing missing it equals R's `coxph`.

    Parameters
    ----------
    ties
        `"efron"` or `"breslow"`.

    Examples
    --------
    >>> fit = mc.simulate(500, seed=1).misscens.cox("Surv(X, delta, xi) ~ age + strata(sex)")
    >>> fit.hazard_ratios()["term"].to_list()
    ['age']
    """
    check_choice("ties", ties, TIES)
    record, covariates, context, centre, scale = prepare_regression(
        data, {"formula": formula, "method": method, **options}
    )
    model, columns = CoxModel(centre, scale, ties), {name for factor in covariates.factors for name in factor.columns}
    barren = barren_levels(record.rows(), record.description.levels, columns)
    try:
        results = CoxResults(record, model, covariates, context)
    except DataError as error:
        raise DataError(f"{error} {barren}".strip()) from None
    if barren:
        warn(f"{barren} A hazard ratio that involves it is not to be trusted. Merge it with another level.")
    return results


class Cox(FormulaModel[CoxResults]):
    """`cox`, called as in statsmodels.

    Examples
    --------
    >>> mc.Cox.from_formula("Surv(X, delta, xi) ~ sex", mc.simulate(300, seed=1), ties="breslow").fit().nobs
    300
    """

    _function = staticmethod(cox)
