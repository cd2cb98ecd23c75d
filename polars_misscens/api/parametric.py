"""Parametric regression."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

from ..core import MAX_COLUMNS, UNKNOWN
from ..errors import DataError, check_choice
from ..estimators.parametric.model import FAMILIES, Distribution, ParametricModel
from ..fitting.parametric import FittedParametric
from ..inputs.dataset import Dataset
from ..inputs.life_table.table import LifeTable
from ..inputs.outcome.coding import IntoCauses
from ..missingness.completion.methods import FULL_LIKELIHOOD, check_shiftable
from ..results.parametric import ParametricResults
from .call import Call
from .competing import refuse_odds
from .options import Method, RegressionOptions
from .regressions import fit_regression, read_regression
from .settings import whole_number
from .signature import entry_point
from .terms import columns_of

_DF, _MOST_DF = 3, 15


@entry_point
def parametric(
    data: Any,
    formula: str,
    distribution: Distribution = "weibull",
    *,
    df: int = _DF,
    varying: str | Sequence[str] | None = None,
    life_table: LifeTable | None = None,
    causes: IntoCauses | None = None,
    method: Method = "aipw",
    **options: Unpack[RegressionOptions],
) -> ParametricResults:
    """Fit a distribution to the time of failure, with unknown outcomes missing at random.

    It fits one event. Given labels, `censored` or `failed`, and no `event`, it fits every cause. With exact times the
    unknown outcomes are completed, so the other causes need follow no family. With `Surv(..., after=)`, or with sets
    in `unknown` that overlap, all the causes are fitted together by the full likelihood. With nothing missing it equals
    R's flexsurv.

    Parameters
    ----------
    formula
        Such as `"Surv(hours, cause, censored='ok') ~ load"`, or with `~ 1`. In `Surv`, `after=` names a column which
        says that a failure happened in (`after`, time]. Null, or the time itself, is an exact time, and 0 is left
        censoring. A formula is run as Python code, so it must come from someone you trust.
    distribution
        Covariates act on log time for `"weibull"`, `"lognormal"`, `"loglogistic"` and `"gengamma"`. They act on the log
        hazard for `"exponential"`, `"gompertz"`, and Royston and Parmar's `"spline"`.
    df
        The degrees of freedom of the spline, which has one interior knot fewer.
    varying
        Terms of the formula that also act on the shape, so that their effect changes with time. That is σ in the
        log-normal and the generalised gamma, and every coefficient of the spline.
    life_table
        A `LifeTable`. The event is then death from any cause, and the model is of the hazard in excess of the
        population's. Its predictions are net survival.

    References
    ----------
    Jackson, C. (2016). flexsurv: a platform for parametric survival modeling in R. Journal of Statistical Software
    70(8), 1–33.

    Royston, P. and Parmar, M. (2002). Flexible parametric proportional-hazards and proportional-odds models for
    censored survival data, with application to prognostic modelling and estimation of treatment effects. Statistics in
    Medicine 21, 2175–2197.

    Prentice, R. L. (1974). A log gamma model and its maximum likelihood estimation. Biometrika 61, 539–544.

    Examples
    --------
    >>> fit = mc.simulate(500, seed=1).misscens.parametric("Surv(X, delta, xi) ~ sex + age", "weibull")
    >>> fit.time_ratios()["term"].to_list()
    ['sex[T.M]', 'age']
    """
    check_choice("distribution", distribution, Distribution)
    if whole_number("df", df, 1) > _MOST_DF or (df != _DF and distribution != "spline"):
        raise ValueError(f'`df` is for `distribution="spline"`, and is {_MOST_DF} at most.')
    if varying and distribution == "exponential":
        raise ValueError('The exponential has no shape for `varying` to act on. Use `distribution="weibull"`.')
    own = {"causes": causes, "method": method, "is_parametric": True, "in_log_time": FAMILIES[distribution].in_log_time}
    call = read_regression(data, formula=formula, starts_at_landmark=True, life_table=life_table, **own, **options)
    request, coding = call.request, call.request.coding
    if request.strata:
        raise ValueError("`parametric` takes no `strata(x)`. Write `C(x)`, and name it in `varying` too.")
    if {"after", "id"} <= request.roles.keys():
        raise ValueError("`after` needs one row for each subject, and so takes no `id`.")
    has_causes = coding.event is None and life_table is None
    if has_causes and (coding.merged or coding.sets):
        refuse_odds(call)
        call = call.of_every_cause()
    elif has_causes and (coding.censored is not None or "failed" in request.roles):
        call = replace(call, request=request.with_coding(undecided=True))
    dataset = call.load()
    if dataset.sample.possible is not None:
        call = _by_full_likelihood(call, dataset, options)
    if names := dataset.description.causes:
        refuse_odds(call)
    terms = [varying] if isinstance(varying, str) else varying or ()
    columns = tuple(sorted({each for name in terms for each in columns_of(name, dataset, "varying")}))
    if (size := max(len(names), 1) * (len(dataset.sample.z) + df * len(columns))) > MAX_COLUMNS:
        raise DataError(f"The model would have {size:,} coefficients, and the limit is {MAX_COLUMNS:,}.")
    settings: dict[str, Any] = {"distribution": distribution, "df": int(df), "varying": columns, "causes": names}
    settings |= {"landmark": dataset.description.landmark, "excess": life_table is not None}
    return ParametricResults(fit_regression(call, ParametricModel, dataset, FittedParametric, **settings))


def _by_full_likelihood(call: Call, dataset: Dataset, options: Mapping[str, Any]) -> Call:
    """It completes no row, so the options of a completion are refused."""
    if call.request.has_odds:
        check_shiftable(FULL_LIKELIHOOD)
    unused = [name for name in ("event_model", "observed_model") if options.get(name) is not None]
    unused += ["method"] * (call.recipe.method != "aipw")
    unused += ["auxiliary"] * bool(call.request.auxiliary and dataset.description.counts[UNKNOWN])
    unused += ['missing="impute"'] * bool(dataset.gaps)
    if unused:
        raise ValueError(
            "With `after`, or with sets that overlap, all the causes are fitted by the full likelihood. That completes "
            f"no row, and so takes no `{unused[0]}`. What predicts both a cause and its masking belongs in the formula."
        )
    return replace(call, recipe=replace(call.recipe, method=FULL_LIKELIHOOD))
