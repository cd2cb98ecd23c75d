"""Survival given covariates, by kernel weights."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np

from ..core import MAX_DISCRETE, Array, few_values
from ..errors import DataError, check_choice, listing
from ..estimators.beran.bandwidth import bandwidth_for_limits
from ..estimators.beran.curves import Beran
from ..estimators.beran.rules import Aim, Rule, choose_bandwidth
from ..estimators.beran.smoothing import Smoothing
from ..fitting.conditional import FittedConditional
from ..inference.intervals import Interval, checked_critical
from ..inputs.covariates.designs import Covariates
from ..inputs.tables.table import Table
from ..inputs.tables.values import label_of, query_times
from ..missingness.models.named import check_bandwidth
from ..results.conditional import ConditionalSurvivalResults
from ..results.tables import IntoTimes
from .call import Call
from .options import Method, Options
from .signature import entry_point

ConditionalKernel = Literal["epanechnikov", "biweight", "uniform", "gaussian"]
Bandwidth = Rule | float | Sequence[float] | Mapping[str, float]

_MOST_PROFILES = 100


@entry_point
def conditional_survival(
    data: Any,
    formula: str,
    *,
    bandwidth: Bandwidth = "auto",
    kernel: ConditionalKernel = "epanechnikov",
    method: Method = "imputed",
    profile: Any = None,
    times: IntoTimes | None = None,
    interval: Interval | None = None,
    band: bool = False,
    alpha: float | None = None,
    **options: Unpack[Options],
) -> ConditionalSurvivalResults:
    """Beran's estimator of S(t | z), with unknown outcomes missing at random (Wang and Shen 2008).

    It is the curve of `km_mar` with each row weighted by a kernel at the profile z. It takes up to three continuous
    covariates, and any discrete ones, which must match exactly. A numeric one with at most five values is discrete.

    Parameters
    ----------
    bandwidth
        A number, or a dict or list with one for each continuous covariate, in its own units. Or a rule: `"auto"`
        cross-validates, `"amise"` is a plug-in, `"bootstrap"` minimises a bootstrap MISE, and `"coverage"` a
        bootstrap coverage error. Under the first three, confidence limits come from a narrower window, where bias is
        small. Under `"coverage"` they do not, and at a peak they cover too seldom.
    kernel
        `"epanechnikov"`, `"biweight"`, `"uniform"` or `"gaussian"`.
    profile
        A dict or a table of covariate values at which `"amise"`, `"bootstrap"` or `"coverage"` is to do best. By
        default they judge the curves at the covariates' deciles. The bandwidth then serves every profile.
    times
        Likewise one time, or the two ends of a range. By default it is that of the middle 80% of events.
    interval
        The kind of confidence limits that `"coverage"` judges, by default `"log-log"`. Ask the curve for the same.
    band
        Whether it judges a band over `times`, in place of pointwise confidence limits.
    alpha
        The level of those confidence limits, by default 0.05.

    References
    ----------
    Beran, R. (1981). Nonparametric regression with randomly censored survival data. Technical report, Department of
    Statistics, University of California, Berkeley.

    Wang, Q. and Shen, J. (2008). Estimation and confidence bands of a conditional survival function with censoring
    indicators missing at random. Elsevier, online from 12 June 2007.

    Examples
    --------
    >>> fit = mc.simulate(500, seed=1).misscens.conditional_survival("Surv(X, delta, xi) ~ sex + age")
    >>> fit.curve({"sex": "F", "age": 60}).at(2).height
    1
    """
    check_choice("kernel", kernel, ConditionalKernel)
    if isinstance(bandwidth, str):
        check_choice("bandwidth", bandwidth, Rule)
    aim = _read_aim(bandwidth, profile, times, interval, band, alpha)
    call = Call.read(Table(data), {"formula": formula, "method": method, **options}, "other", "profiles")
    dataset = call.load()
    covariates, design = dataset.covariates, dataset.sample.z
    assert covariates is not None
    continuous = _continuous(covariates, design, bandwidth)
    widths = np.full(len(continuous), np.nan)
    if not isinstance(bandwidth, str):
        widths[continuous] = _given(bandwidth, np.array(covariates.names)[continuous].tolist())
    record = call.fit_unknowns(dataset, as_risk=True)
    rule: str = bandwidth if isinstance(bandwidth, str) else "given"
    aims = _in_words(aim)
    if profile is not None:
        profiles, _, used = covariates.read(profile, record.description.strata, call.request.context, None)
        if used.height > _MOST_PROFILES:
            raise DataError(f"`profile` has {used.height:,} rows, and a bandwidth can aim at {_MOST_PROFILES}.")
        aim = replace(aim, profiles=profiles)
        aims.insert(0, label_of(used, 0) if used.height == 1 else f"{used.height} profiles")
    if rule != "given" and continuous.any():
        widths = choose_bandwidth(record.rows(), kernel, continuous, rule, aim)
    smoothing, undersmooth = Smoothing(kernel, widths), rule not in ("given", "coverage") and bool(continuous.any())
    narrow = bandwidth_for_limits(dataset.sample, smoothing) if undersmooth else None
    beran = Beran(smoothing, undersmooth, narrow, profiles=np.empty((len(widths), 0)))
    rule += f", aimed at {'; '.join(aims)}" if aims else ""
    fitted = FittedConditional(
        record=record, context=call.request.context, beran=beran, covariates=covariates, rule=rule
    )
    return ConditionalSurvivalResults(fitted)


def _read_aim(
    rule: object, profile: Any, times: IntoTimes | None, interval: str | None, band: bool, alpha: float | None
) -> Aim:
    check_choice("band", band, (False, True))
    rule = rule if isinstance(rule, str) else "given"
    if rule in ("auto", "given") and (profile is not None or times is not None):
        raise ValueError('`profile` and `times` aim a rule. Pass `bandwidth="amise"`, `"bootstrap"` or `"coverage"`.')
    if rule != "coverage" and (band or interval is not None or alpha is not None):
        raise ValueError(
            '`interval`, `band` and `alpha` aim `bandwidth="coverage"`. For confidence limits, ask the curve.'
        )
    aim = Aim(None, None, Aim.interval if interval is None else interval, band, Aim.alpha if alpha is None else alpha)
    checked_critical(aim.interval, aim.alpha)
    if times is None:
        return aim
    ends = query_times(times)
    if len(ends) not in (1, 2) or not ends[0] <= ends[-1] < np.inf:
        raise ValueError("`times` must be one finite time, or the start and the stop of a range.")
    if band and ends[0] == ends[-1]:
        raise ValueError("A band is over a range, so give `times` its start and its stop.")
    return replace(aim, times=(float(ends[0]), float(ends[-1])))


def _in_words(aim: Aim) -> list[str]:
    words = []
    if aim.times is not None:
        start, stop = aim.times
        words.append(f"time {start:g}" if start == stop else f"times {start:g} to {stop:g}")
    if replace(aim, times=None) != Aim():
        words.append(f"{100 * (1 - aim.alpha):g}% {aim.interval} {'bands' if aim.band else 'confidence limits'}")
    return words


def _continuous(covariates: Covariates, design: Array, bandwidth: Bandwidth) -> Array:
    """Which covariates are smoothed over. A numeric one with few values is, if a bandwidth was meant for it."""
    numeric = np.array([factor.levels is None for factor in covariates.factors])
    continuous = numeric & [not few_values(values, MAX_DISCRETE) for values in design]
    if isinstance(bandwidth, Mapping):
        continuous |= numeric & [name in bandwidth for name in covariates.names]
    elif not isinstance(bandwidth, str) and not continuous.any():
        continuous = numeric
    if continuous.sum() > 3:
        raise DataError(
            f"{listing(np.array(covariates.names)[continuous].tolist())} are continuous, and with more than three a "
            "window holds almost no rows. Use a regression: `additive_hazards` or `cox`."
        )
    return continuous


def _given(bandwidth: Any, names: list[str]) -> list[float]:
    if not isinstance(bandwidth, Mapping):
        values = list(bandwidth) if isinstance(bandwidth, Iterable) else [bandwidth] * len(names)
        bandwidth = dict(zip(names, values, strict=True)) if len(values) == len(names) else dict(enumerate(values))
    check_bandwidth(bandwidth)
    if bandwidth.keys() != set(names):
        raise ValueError(f"`bandwidth` needs one number for each continuous covariate: {listing(names) or 'none'}.")
    return [float(bandwidth[name]) for name in names]
