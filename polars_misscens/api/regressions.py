"""The regressions on the hazard, as functions and in statsmodels' way of calling."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar, Unpack

import numpy as np

from ..errors import check_choice
from ..estimators.additive import AdditiveModel
from ..estimators.cox.model import CoxModel, TieRule
from ..estimators.cox.penalty import Penalty
from ..estimators.periods import ByPeriod
from ..estimators.regression.model import Regression, standardise
from ..fitting.dropouts import with_dropouts
from ..fitting.likelihood import FittedLikelihood
from ..fitting.model import FittedModel
from ..fitting.pooling import fit_imputed
from ..fitting.regression import FittedRegression
from ..inputs.dataset import Dataset
from ..inputs.imputable import check_outcomes_known
from ..inputs.tables.table import Subgroup, Table
from ..inputs.tables.values import query_time
from ..results.hazards import AdditiveHazardsResults, CoxResults
from .call import Call
from .options import Method, RegressionOptions
from .settings import real_number, whole_number
from .signature import entry_point
from .terms import IntoPeriods, read_periods

R = TypeVar("R")
IntoPenalty = Literal["firth"] | float
_N_IMPUTATIONS = 20


def read_regression(data: Any, **arguments: Any) -> Call:
    """Read and check the formula and the options of a regression."""
    own = {"can_impute": True, "is_subgroup": isinstance(data, Subgroup)}
    call, count = Call.read(Table(data), arguments | own, "regression", "design"), arguments.get("n_imputations")
    call = replace(call, n_imputations=whole_number("n_imputations", _N_IMPUTATIONS if count is None else count, 2))
    if count is not None and call.request.missing != "impute":
        raise ValueError('`n_imputations` needs `missing="impute"`.')
    return call


def fit_regression(
    call: Call,
    model: type[Regression],
    dataset: Dataset | None = None,
    fitted: type[FittedRegression] = FittedRegression,
    periods: IntoPeriods | None = None,
    penalty: IntoPenalty | None = None,
    **settings: Any,
) -> FittedModel[Any]:
    """Fit a model with some settings to the call's rows, or to each of their imputations."""
    if isinstance(penalty, str) and penalty != "firth":
        raise ValueError(f"penalty={penalty!r} is not valid. Choose from 'firth', or a number for a ridge.")
    theta = None if penalty in (None, "firth") else real_number("penalty", penalty, 0)
    dataset, context = dataset or call.load(), call.request.context
    cuts = None if periods is None else read_periods(periods, dataset, settings.get("tau", np.inf))

    def fit(own: Dataset) -> FittedRegression:
        assert own.covariates is not None
        chosen: Any = model(*standardise(own.sample), **settings)
        if penalty:
            chosen = replace(chosen, penalty=Penalty.of(theta, own.sample, [len(x) + 1 for x in cuts] if cuts else 1))
        if cuts and any(cuts):
            chosen = ByPeriod(chosen.centre, chosen.scale, chosen, cuts, own.description.landmark)
        reload = partial(call.load, reduce=False, lean=True) if own.places is None else None
        return fitted.of(call.fit_unknowns(own, end=chosen.end), chosen, own.covariates, context=context, reload=reload)

    if not dataset.gaps:
        return with_dropouts(fit(dataset))
    plain = model(np.zeros(size := len(dataset.sample.z)), np.ones(size), **settings)
    check_outcomes_known(dataset, cuts, plain.end)
    assumed = plain.assumed(dataset.sample)
    if cuts:
        assumed = replace(assumed, proportional=False, cuts=tuple(sorted(set(assumed.cuts).union(*cuts))))
    return with_dropouts(fit_imputed(fit, dataset, context, call.n_imputations, call.recipe.seed, call.cov, assumed))


def read_tau(tau: float | None) -> float:
    if (end := np.inf if tau is None else query_time(tau, "tau")) == 0:
        raise ValueError("`tau` must be above 0.")
    return end


def widened(end: float, dataset: Dataset) -> float:
    """A time that differs from the end only by rounding is within it."""
    time, tolerance = dataset.sample.time, dataset.description.tolerance
    return end if end == np.inf else float(time.max(where=time <= end * (1 + tolerance), initial=end))


class FormulaModel(Generic[R]):
    """A formula and its data, waiting to be fitted."""

    _function: ClassVar[Callable[..., Any]]

    def __init__(self, formula: str, data: Any, **options: Any) -> None:
        self.formula, self._data, self._options = formula, data, options

    @classmethod
    def from_formula(cls, formula: str, data: Any, **options: Any) -> Self:
        """Describe the model.

        Parameters
        ----------
        formula, data
            As for the plain function.
        options
            Those of the plain function. They may be given here or to `fit`.

        Returns
        -------
        model
            The model, not yet fitted.
        """
        return cls(formula, data, **options)

    def fit(self, **options: Any) -> R:
        """Fit the model.

        Parameters
        ----------
        options
            Those of the plain function. They replace any that the model was given.

        Returns
        -------
        result
            What the plain function returns.
        """
        return type(self)._function(self._data, self.formula, **{**self._options, **options})


@entry_point
def additive_hazards(
    data: Any,
    formula: str,
    *,
    tau: float | None = None,
    periods: IntoPeriods | None = None,
    method: Method = "aipw",
    **options: Unpack[RegressionOptions],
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
    end, call = read_tau(tau), read_regression(data, formula=formula, method=method, starts_at_landmark=True, **options)
    dataset = call.load(lean=True)
    return AdditiveHazardsResults(
        fit_regression(call, AdditiveModel, dataset, periods=periods, tau=widened(end, dataset))
    )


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
    data: Any,
    formula: str,
    *,
    ties: TieRule = "efron",
    periods: IntoPeriods | None = None,
    penalty: IntoPenalty | None = None,
    method: Method = "aipw",
    **options: Unpack[RegressionOptions],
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
    check_choice("ties", ties, TieRule)
    call = read_regression(data, formula=formula, method=method, **options)
    return CoxResults(
        fit_regression(call, CoxModel, call.load(lean=True), FittedLikelihood, periods, penalty, ties=ties)
    )


class Cox(FormulaModel[CoxResults]):
    """`cox`, called as in statsmodels.

    Examples
    --------
    >>> mc.Cox.from_formula("Surv(X, delta, xi) ~ sex", mc.simulate(300, seed=1), ties="breslow").fit().nobs
    300
    """

    _function = staticmethod(cox)
