"""The regressions on the hazard, as functions and in statsmodels' way of calling."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Generic, Self, TypeVar, Unpack

import numpy as np

from ..core import Array
from ..errors import DataError, check_choice, warn
from ..estimators.additive import AdditiveModel
from ..estimators.cox.model import TIES, CoxModel, barren_levels
from ..estimators.regression.model import standardise
from ..inference.analysis import Record
from ..inputs.covariates import Covariates
from ..inputs.dataset import Dataset
from ..inputs.formula.terms import Context
from ..inputs.table import Table
from ..inputs.values import query_time
from ..results.hazards import AdditiveHazardsResults, CoxResults
from .call import Call
from .options import Options
from .signature import entry_point

R = TypeVar("R")


def read_call(data: Any, arguments: Mapping[str, Any]) -> Call:
    return Call.read(Table(data), arguments, "regression", "design")


def prepare(call: Call, dataset: Dataset) -> tuple[Record, Covariates, Context, Array, Array]:
    """Also gives the centre and the scale of each column."""
    assert dataset.covariates is not None
    centre, scale = standardise(dataset.sample)
    return call.fit_unknowns(dataset), dataset.covariates, call.request.context, centre, scale


def with_ratios(make: Callable[[], R], record: Record, covariates: Covariates) -> R:
    """Fit a model of hazard ratios, and name the levels that have no event in its error or in a warning."""
    analysis, description, columns = record.rows(), record.description, set(covariates.columns)
    barren = "" if description.causes else barren_levels(analysis, description.levels, columns)
    for index, cause in enumerate(description.causes):
        if own := barren_levels(analysis, description.levels, columns, index):
            barren = f"{barren} For the cause {cause!r}: {own}".strip()
    try:
        results = make()
    except DataError as error:
        raise DataError(f"{error} {barren}".strip()) from None
    if barren:
        warn(f"{barren} A hazard ratio that involves it is not to be trusted. Merge it with another level.")
    return results


class FormulaModel(Generic[R]):
    """A formula and its data, waiting to be fitted."""

    _function: ClassVar[Callable[..., Any]]

    def __init__(self, formula: str, data: Any, **options: Any) -> None:
        self.formula, self._data, self._options = formula, data, options

    @classmethod
    def from_formula(cls, formula: str, data: Any, **options: Any) -> Self:
        """Describe the model. The options of the plain function may be given here or to `fit`."""
        return cls(formula, data, **options)

    def fit(self, **options: Any) -> R:
        """Fit the model."""
        return type(self)._function(self._data, self.formula, **{**self._options, **options})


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
    call = read_call(data, {"formula": formula, "method": method, **options})
    record, covariates, context, centre, scale = prepare(call, call.load())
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
    call = read_call(data, {"formula": formula, "method": method, **options})
    record, covariates, context, centre, scale = prepare(call, call.load())
    return with_ratios(
        lambda: CoxResults(record, CoxModel(centre, scale, ties), covariates, context), record, covariates
    )


class Cox(FormulaModel[CoxResults]):
    """`cox`, called as in statsmodels.

    Examples
    --------
    >>> mc.Cox.from_formula("Surv(X, delta, xi) ~ sex", mc.simulate(300, seed=1), ties="breslow").fit().nobs
    300
    """

    _function = staticmethod(cox)
