"""The regressions on the hazard, as functions and in statsmodels' way of calling."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Generic, Self, TypeVar, Unpack

import numpy as np

from ..core import Array
from ..errors import DataError, MisscensWarning, check_choice, warn
from ..estimators.additive import AdditiveModel
from ..estimators.cox.model import TIES, CoxModel, barren_levels
from ..estimators.regression.model import standardise
from ..inference.analysis import Analysis, Record
from ..inputs.covariates import Covariates
from ..inputs.dataset import Dataset
from ..inputs.formula.terms import Context
from ..inputs.pieces import Places
from ..inputs.table import Table
from ..inputs.values import query_time
from ..results.hazards import AdditiveHazardsResults, CoxResults
from .call import Call
from .imputing import fit_imputed
from .options import DEFAULTS, RegressionOptions
from .settings import whole_number
from .signature import entry_point

R = TypeVar("R")
H = TypeVar("H", AdditiveHazardsResults, CoxResults)


def read_call(data: Any, arguments: Mapping[str, Any]) -> Call:
    return Call.read(Table(data), arguments, "regression", "design")


def read_imputing_call(data: Any, arguments: Mapping[str, Any]) -> Call:
    count = whole_number("n_imputations", arguments.get("n_imputations", DEFAULTS["n_imputations"]), 2)
    call = read_call(data, {**arguments, "can_impute": True})
    if "n_imputations" in arguments and call.request.missing != "impute":
        raise ValueError('`n_imputations` needs `missing="impute"`.')
    return replace(call, n_imputations=count)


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


def read_tau(tau: float | None) -> float:
    if (end := np.inf if tau is None else query_time(tau, "tau")) == 0:
        raise ValueError("`tau` must be above 0.")
    return end


def widened(end: float, record: Record) -> float:
    """A time that differs from the end only by rounding is within it."""
    time, tolerance = record.rows().sample.time, record.description.tolerance
    return end if end == np.inf else float(time.max(where=time <= end * (1 + tolerance), initial=end))


def _with_rereading(results: H, call: Call) -> H:
    """A scan that was reduced to its distinct rows is read again, whole, if residuals are asked for."""
    model, value, nobs = results._model, results._estimate.value, results.nobs

    def reread() -> tuple[Analysis, Places]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MisscensWarning)  # the fit gave them
            dataset = call.load(reduce=False, lean=True)
        if (
            dataset.places is not None
            and dataset.description.n_subjects == nobs
            and len(dataset.sample.z) == len(value)
        ):
            sample = replace(dataset.sample, design=model.standardise(dataset.sample.z))
            analysis = Analysis.fit(sample, call.recipe, call.errors)
            if np.allclose(model.fit(analysis, value).value, value, 1e-4, 1e-4 * np.abs(value).max()):
                return analysis, dataset.places
        raise DataError("The LazyFrame no longer gives the rows that were fitted. Collect it, and fit again.")

    results._reread = reread if results._record.places is None and results._pool is None else None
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
    data: Any, formula: str, *, tau: float | None = None, method: str = "aipw", **options: Unpack[RegressionOptions]
) -> AdditiveHazardsResults:
    """Fit λ(t | z) = λ₀(t) + βᵀz, with unknown outcomes missing at random (Song, Sun, Mu and Dinse 2010).

    `"aipw"` is their fully augmented estimator and `"ipw"` their simple weighted one. With `Logistic(formula)` for
    the two models they are Lu and Liang's (2008). With nothing missing both are Lin and Ying's (1994).

    Parameters
    ----------
    tau
        The end of the follow-up that is used. By default, the last time.

    References
    ----------
    Lin, D. Y. and Ying, Z. (1994). Semiparametric analysis of the additive risk model. Biometrika 81, 61–71.

    Song, X., Sun, L., Mu, X. and Dinse, G. E. (2010). Additive hazards regression with censoring indicators missing at
    random. The Canadian Journal of Statistics 38, 333–351.

    Lu, W. and Liang, Y. (2008). Analysis of competing risks data with missing cause of failure under additive hazards
    model. Statistica Sinica 18, 219–234.

    Examples
    --------
    >>> fit = mc.simulate(500, seed=1).misscens.additive_hazards("Surv(X, delta, xi) ~ sex + age")
    >>> fit.to_polars().columns
    ['term', 'estimate', 'std_err', 'z', 'p_value', 'lower', 'upper']
    """
    end = read_tau(tau)
    call = read_imputing_call(data, {"formula": formula, "method": method, **options})

    def fit(dataset: Dataset) -> AdditiveHazardsResults:
        record, covariates, context, centre, scale = prepare(call, dataset)
        return AdditiveHazardsResults(record, AdditiveModel(centre, scale, widened(end, record)), covariates, context)

    return _with_rereading(fit_imputed(call, call.load(lean=True), fit), call)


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
    data: Any, formula: str, *, ties: str = "efron", method: str = "aipw", **options: Unpack[RegressionOptions]
) -> CoxResults:
    """Fit λ(t | z) = λ₀(t)·exp(βᵀz), with unknown outcomes missing at random.

    It solves Cox's score equation on the completed events. The covariance is the inverse information plus the cost of
    the unknowns. With nothing missing it equals R's `coxph`.

    Parameters
    ----------
    ties
        `"efron"` or `"breslow"`.

    References
    ----------
    Cox, D. R. (1972). Regression models and life-tables. Journal of the Royal Statistical Society B 34, 187–220.

    Andersen, P. and Gill, R. (1982). Cox's regression model for counting processes, a large sample study. The Annals of
    Statistics 10, 1100–1120.

    Therneau, T. M. and Grambsch, P. M. (2000). Modeling Survival Data: Extending the Cox Model. Springer.

    Examples
    --------
    >>> fit = mc.simulate(500, seed=1).misscens.cox("Surv(X, delta, xi) ~ age + strata(sex)")
    >>> fit.hazard_ratios()["term"].to_list()
    ['age']
    """
    check_choice("ties", ties, TIES)
    call = read_imputing_call(data, {"formula": formula, "method": method, **options})

    def fit(dataset: Dataset) -> CoxResults:
        record, covariates, context, centre, scale = prepare(call, dataset)
        model = CoxModel(centre, scale, ties)
        return with_ratios(lambda: CoxResults(record, model, covariates, context), record, covariates)

    return _with_rereading(fit_imputed(call, call.load(lean=True), fit), call)


class Cox(FormulaModel[CoxResults]):
    """`cox`, called as in statsmodels.

    Examples
    --------
    >>> mc.Cox.from_formula("Surv(X, delta, xi) ~ sex", mc.simulate(300, seed=1), ties="breslow").fit().nobs
    300
    """

    _function = staticmethod(cox)
