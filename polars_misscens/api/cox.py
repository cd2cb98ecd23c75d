"""Cox regression."""

from typing import Any, Unpack

import numpy as np

from ..core.ordering import few_values
from ..core.sample import EVENT
from ..errors import DataError, check_choice, warn
from ..inference.record import Record
from ..inference.regression import Specification, fit_regression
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
    check_choice("ties", ties, ("efron", "breslow"))
    record, covariates, context, centre, scale = prepare_regression(
        data, {"formula": formula, "method": method, **options}
    )
    barren = _barren_levels(record, {name for factor in covariates.factors for name in factor.columns})
    try:
        estimate, hazard = fit_regression(record.rows(), Specification(False, centre, scale, ties=ties))
    except DataError as error:
        raise DataError(f"{error} {barren}".strip()) from None
    if barren:
        warn(f"{barren} A hazard ratio that involves it is not to be trusted. Merge it with another level.")
    return CoxResults(record, estimate, hazard, covariates, context)


def _barren_levels(record: Record, columns: set[str]) -> str:
    """Name the levels whose completed events sum to 0 or less, or to less than 1 with no known event."""
    analysis, labels = record.rows(), []
    factors = [
        each
        for each in analysis.sample.variables
        if each.name in columns and (each.is_factor or few_values(each.values, 2))
    ]
    events = analysis.completed.events if factors else None
    for factor in factors:
        levels: Any = record.description.levels.get(factor.name, (factor.values.min(), factor.values.max()))
        codes = factor.values if factor.is_factor else factor.values == levels[1]
        barren = (sums := np.bincount(codes, events)) <= 1e-9
        if (sums < 1).any():
            barren |= (sums < 1) & (np.bincount(codes, analysis.sample.state == EVENT) == 0)
        labels += [f"{factor.name}={levels[int(index)]}" for index in np.flatnonzero(barren)]
    named = ", ".join(labels[:10])
    return f"The completed events sum to 0 or less, or hold no known one, at the level {named}." if labels else ""


class Cox(FormulaModel[CoxResults]):
    """`cox`, called as in statsmodels.

    Examples
    --------
    >>> mc.Cox.from_formula("Surv(X, delta, xi) ~ sex", mc.simulate(300, seed=1), ties="breslow").fit().nobs
    300
    """

    _function = staticmethod(cox)
