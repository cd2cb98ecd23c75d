"""The regressions for competing causes."""

from dataclasses import replace
from typing import Any, Unpack

from ..core import MAX_COLUMNS
from ..errors import DataError, check_choice
from ..estimators.cox.causes import CauseSpecificModel, check_pairs
from ..estimators.cox.model import TieRule
from ..estimators.fine_gray.model import FineGrayModel
from ..fitting.likelihood import FittedLikelihood
from ..inference.cov_types import Route
from ..inputs.outcome.coding import IntoCauses
from ..inputs.request import IntoColumns
from ..results.hazards import CauseSpecificResults, FineGrayResults
from .call import Call
from .options import Method, RegressionOptions
from .regressions import IntoPenalty, fit_regression, read_regression
from .signature import entry_point
from .terms import IntoPeriods


def refuse_odds(call: Call) -> None:
    if call.request.has_odds:
        raise ValueError(
            "`unknown_odds` are the odds of one event, and this fit has every cause. Fit without them, and call "
            "`sensitivity(odds, cause=...)` on the result."
        )


@entry_point
def cause_specific_cox(
    data: Any,
    formula: str,
    *,
    causes: IntoCauses | None = None,
    ties: TieRule = "efron",
    periods: IntoPeriods | None = None,
    penalty: IntoPenalty | None = None,
    method: Method = "aipw",
    **options: Unpack[RegressionOptions],
) -> CauseSpecificResults:
    """Fit λₖ(t | z) = λ₀ₖ(t)·exp(βₖᵀz) for every cause k at once, with unknown causes missing at random.

    The result compares effects between causes, and predicts absolute risk. The outcome needs `censored` or `failed`,
    and no `event`. With nothing missing it equals R's multi-state `coxph` and `survfit`.

    Parameters
    ----------
    ties
        `"efron"` or `"breslow"`.
    unknown_odds
        Only 1, as there is no one event to have odds. Use the result's `sensitivity`, which takes a `cause`.

    References
    ----------
    Cox, D. R. (1972). Regression models and life-tables. Journal of the Royal Statistical Society B 34, 187–220.

    Benichou, J. and Gail, M. H. (1990). Estimates of absolute cause-specific risk in cohort studies. Biometrics 46,
    813–826.

    Ozenne, B. M. H., Scheike, T. H., Staerk, L. and Gerds, T. A. (2020). On the estimation of average treatment effects
    with right-censored time to event outcome and competing risks. Biometrical Journal 62, 751–763.

    Examples
    --------
    >>> df = mc.simulate(500, seed=1, competing=True)
    >>> fit = df.misscens.cause_specific_cox("Surv(X, cause, censored=0) ~ sex + age")
    >>> fit.standardize("sex").compare(at=2)["cause"].to_list()
    ['1', '2']
    """
    check_choice("ties", ties, TieRule)
    call = read_regression(data, formula=formula, causes=causes, method=method, **options)
    if call.request.coding.event is not None:
        raise ValueError("`cause_specific_cox` fits every cause, and takes no `event`. Leave it out, or use `cox`.")
    refuse_odds(call)
    call = call.of_every_cause()
    dataset = call.load()
    names, status = dataset.description.causes, dataset.description.status_name
    if len(names) < 2:
        raise DataError(f"{status!r} shows one cause, {names[0]!r}, so none competes with it. Use `cox`.")
    if (size := len(names) * len(dataset.sample.z)) > MAX_COLUMNS:
        raise DataError(
            f"{len(names)} causes would have {size:,} coefficients, and the limit is {MAX_COLUMNS:,}. Merge some with "
            "`causes=`."
        )
    if call.cov.route() is Route.INFLUENCE:
        check_pairs(dataset.sample)
    return CauseSpecificResults(
        fit_regression(call, CauseSpecificModel, dataset, FittedLikelihood, periods, penalty, ties=ties, causes=names)
    )


@entry_point
def fine_gray(
    data: Any,
    formula: str,
    *,
    censoring_by: IntoColumns | None = None,
    penalty: IntoPenalty | None = None,
    method: Method = "aipw",
    **options: Unpack[RegressionOptions],
) -> FineGrayResults:
    """Fit 1 − F(t | z) = exp(−H₀(t)·exp(βᵀz)) for the event's incidence F, with unknown causes missing at random.

    This is Fine and Gray's (1999) model. The outcome needs `event`, and `censored` or `failed`. Ties are Breslow's, and
    the standard errors allow for the estimated censoring. With nothing missing and `censoring_by=[]`, it equals R's
    `cmprsk::crr`.

    Parameters
    ----------
    censoring_by
        Columns on which the censoring depends, continuous ones too. They also join the auxiliaries. By default the
        covariates and strata are tested at the 5% level, and used if they matter. `[]` gives all rows one curve.

    References
    ----------
    Fine, J. P. and Gray, R. J. (1999). A proportional hazards model for the subdistribution of a competing risk.
    Journal of the American Statistical Association 94, 496–509.

    Examples
    --------
    >>> df = mc.simulate(500, seed=1, competing=True)
    >>> df.misscens.fine_gray("Surv(X, cause, event=1, censored=0) ~ sex + age").hazard_ratios()["term"].to_list()
    ['sex[T.M]', 'age']
    """
    call = read_regression(data, formula=formula, censoring_by=censoring_by, method=method, **options)
    call.check_failures()
    if "entry" in call.request.roles:
        raise ValueError("`fine_gray` takes no `entry`. With delayed entry, use `cause_specific_cox`.")
    return FineGrayResults(
        fit_regression(replace(call, censoring="risk"), FineGrayModel, fitted=FittedLikelihood, penalty=penalty)
    )
