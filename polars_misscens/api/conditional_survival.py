"""Survival given covariates, by kernel weights."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from ..core import MAX_DISCRETE, Array, few_values
from ..errors import DataError, check_choice, listing
from ..estimators.beran.bandwidth import RULES, bandwidth_for_limits, choose_bandwidth
from ..estimators.beran.curves import Beran
from ..estimators.beran.smoothing import Smoothing
from ..inputs.covariates import Covariates
from ..inputs.table import Table
from ..missingness.models import check_bandwidth
from ..results.conditional import ConditionalSurvivalResults
from .call import Call
from .options import Options
from .signature import entry_point

Bandwidth = str | float | Sequence[float] | Mapping[str, float]


@entry_point
def conditional_survival(
    data: Any,
    formula: str,
    *,
    bandwidth: Bandwidth = "auto",
    kernel: str = "epanechnikov",
    method: str = "imputed",
    **options: Unpack[Options],
) -> ConditionalSurvivalResults:
    """Beran's estimator of S(t | z), with unknown outcomes missing at random (Wang and Shen 2008).

    It is the curve of `km_mar` with each row weighted by a kernel at the profile z. It takes up to three continuous
    covariates, and any discrete ones, which must match exactly. A number with at most five values is discrete.

    Parameters
    ----------
    bandwidth
        A number, or a dict or list with one for each continuous covariate, in its own units. Or a rule: `"auto"`
        cross-validates, `"amise"` is a plug-in, `"bootstrap"` minimises a bootstrap MISE, and `"coverage"` a
        bootstrap coverage error. Under the first three, limits come from a narrower window, where bias is small.
    kernel
        `"epanechnikov"`, `"biweight"`, `"uniform"` or `"gaussian"`.

    Examples
    --------
    >>> fit = mc.simulate(500, seed=1).misscens.conditional_survival("Surv(X, delta, xi) ~ sex + age")
    >>> fit.curve({"sex": "F", "age": 60}).at(2).height
    1
    """
    check_choice("kernel", kernel, ("epanechnikov", "biweight", "uniform", "gaussian"))
    if isinstance(bandwidth, str):
        check_choice("bandwidth", bandwidth, RULES)
    call = Call.read(Table(data), {"formula": formula, "method": method, **options}, "other", "profiles")
    dataset = call.load()
    covariates, design = dataset.covariates, dataset.sample.z
    assert covariates is not None
    continuous = _continuous(covariates, design, bandwidth)
    widths = np.full(len(continuous), np.nan)
    if not isinstance(bandwidth, str):
        widths[continuous] = _given(bandwidth, np.array(covariates.names)[continuous].tolist())
    record = call.fit_unknowns(dataset, as_risk=True)
    rule = bandwidth if isinstance(bandwidth, str) else "given"
    if rule != "given" and continuous.any():
        widths = choose_bandwidth(record.rows(), kernel, continuous, rule)
    smoothing, undersmooth = Smoothing(kernel, widths), rule not in ("given", "coverage") and bool(continuous.any())
    narrow = bandwidth_for_limits(dataset.sample, smoothing) if undersmooth else None
    beran = Beran(smoothing, undersmooth, narrow, profiles=np.empty((len(widths), 0)))
    return ConditionalSurvivalResults(record, beran, covariates, rule, call.request.context)


def _continuous(covariates: Covariates, design: Array, bandwidth: Bandwidth) -> Array:
    """Which covariates are smoothed over. A number with few values is, if a bandwidth was meant for it."""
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
