"""The lifetime density, when times are missing."""

from dataclasses import replace
from typing import Any, Literal, Unpack, get_args

import numpy as np

from ..errors import DataError, check_choice, plural, warn
from ..estimators.density.availability import Mechanism
from ..estimators.density.estimator import CosineSeries, fit_densities
from ..estimators.density.series import Tuning
from ..fitting.others import FittedDensity
from ..inputs.dataset import Dataset
from ..inputs.request import IntoColumns
from ..inputs.tables.table import IntoColumn, Table
from ..inputs.tables.values import query_time
from ..missingness.imputation.times import TimeImputation
from ..missingness.probabilities import uninformed
from ..results.density import DensityResults
from .call import Call, name_groups
from .options import Method, OutcomeAndOptions
from .settings import real_number, whole_number
from .signature import entry_point

_MOST_TERMS = 500
_MOST_VALUES = 1_000_000  # of a discrete time


@entry_point
def density(
    data: Any,
    time: IntoColumn,
    status: IntoColumn | None = None,
    observed: IntoColumn | bool | None = None,
    *,
    by: IntoColumns | None = None,
    upper: float | None = None,
    mechanism: Mechanism = "auto",
    impute: TimeImputation | None = None,
    n_imputations: int = 1,
    monotone: Literal["decreasing", "increasing"] | None = None,
    discrete: bool = False,
    threshold: float = 4,
    base_terms: float = 4,
    terms_per_log: float = 0.5,
    method: Method = "imputed",
    **options: Unpack[OutcomeAndOptions],
) -> DensityResults:
    """The density of the time to the event, by an adaptive cosine series (Efromovich and Fuksman 2024).

    Rows with a null time are kept: they tell how often a time is available. Where only the status is unknown,
    it is completed as in `km_mar`. For confidence limits, pass `cov_type="bootstrap"`.

    Parameters
    ----------
    upper
        The density is estimated on [0, upper]. By default that is each group's last known time.
    mechanism
        Times are missing completely at random (`"mcar"`), or at random given the status and any `auxiliary` (`"mar"`).
        `"auto"` takes `"mar"` unless nothing that is recorded sets apart the rows with no time.
    impute
        Fill the missing times in first, as `impute_times` does: `"mean"`, `"resample"` or `"hot_deck"`. Only the last
        takes account of an `auxiliary`.
    n_imputations
        The number of imputations whose densities are averaged.
    monotone
        `"decreasing"` or `"increasing"`, to project the estimate on such functions.
    discrete
        Estimate the probability of each whole number instead.
    threshold
        A coefficient is kept if its square exceeds this many times its variance.
    base_terms
        With the next, it bounds the series at `base_terms + terms_per_log·⌈log(n + 3)⌉` terms beyond the constant.
    terms_per_log
        See `base_terms`.

    References
    ----------
    Efromovich, S. and Fuksman, L. (2024). Study of imputation procedures for nonparametric density estimation based on
    missing censored lifetimes. Computational Statistics & Data Analysis 198, 107994.

    Examples
    --------
    >>> df = mc.simulate(500, seed=1).with_columns(X=pl.when(pl.int_range(500) % 5 > 0).then("X"))
    >>> df.misscens.density("X", "delta_full", upper=6).availability["mechanism"].item()
    'mar'
    """
    check_choice("mechanism", mechanism, Mechanism)
    check_choice("impute", impute, (None, *get_args(TimeImputation)))
    check_choice("monotone", monotone, (None, "decreasing", "increasing"))
    check_choice("discrete", discrete, (False, True))
    constants = {"threshold": threshold, "base_terms": base_terms, "terms_per_log": terms_per_log}
    checked = {name: real_number(name, value, 0) for name, value in constants.items()}
    tuning = Tuning(**checked, monotone=monotone, discrete=discrete)
    end = np.nan if upper is None else query_time(upper, "upper")
    estimator = CosineSeries(tuning, mechanism, end, impute, whole_number("n_imputations", n_imputations, 1))
    _check_estimator(estimator)
    arguments = {"time": time, "status": status, "observed": observed, "by": by, "method": method, **options}
    call = Call.read(Table(data), arguments, "other")
    if not call.cov.resamples and options.get("cluster") is not None:
        raise ValueError(
            'A density has confidence limits only from resampling. With `cluster`, pass `cov_type="bootstrap"`.'
        )
    call = replace(call, request=replace(call.request, keep_null_times=True))
    dataset = call.load(reduce=not impute)
    _check_times(dataset, estimator)
    sample, record = dataset.sample, call.fit_unknowns(dataset)
    densities, lost = fit_densities(record.rows(), [estimator] * sample.n_segments), uninformed(sample)
    if timeless := [index for index, each in enumerate(densities) if not each.series and not lost[index]]:
        warn(f"No known time is above 0 for {name_groups(record.description, timeless)}, so the density there is null.")
    n_timeless = sample.count(np.zeros(len(sample), dtype=bool) if sample.has_time is None else ~sample.has_time)
    return DensityResults(FittedDensity(record=record, densities=densities, mechanism=mechanism, n_timeless=n_timeless))


def _check_estimator(estimator: CosineSeries) -> None:
    tuning = estimator.tuning
    if estimator.upper in (0, np.inf):
        raise ValueError("`upper` must be finite and above 0.")
    if tuning.discrete and estimator.upper % 1 > 0:
        raise ValueError("With `discrete=True`, `upper` must be a whole number.")
    if estimator.n_imputations > 1 and estimator.impute not in ("resample", "hot_deck"):
        raise ValueError('`n_imputations` above 1 needs a random imputation: `impute="resample"` or `"hot_deck"`.')
    if tuning.base_terms + 20 * tuning.terms_per_log > _MOST_TERMS:
        raise ValueError(f"`base_terms` and `terms_per_log` must not allow more than {_MOST_TERMS} terms.")


def _check_times(dataset: Dataset, estimator: CosineSeries) -> None:
    sample, name = dataset.sample, dataset.description.time_name
    known = sample.time if sample.has_time is None else sample.time[sample.has_time]
    if not estimator.tuning.discrete:
        if known.max() == 0 and np.isnan(estimator.upper):
            raise DataError(f"Every known {name!r} is 0, so no density exists.")
    elif (broken := known != np.round(known)).any():
        raise DataError(
            f"`discrete=True` needs whole numbers, but {name!r} is not one in {plural(broken.sum(), 'row')}, such as "
            f"{float(known[broken][0])!r}. Round it, or leave out `discrete`."
        )
    elif (known.max() if np.isnan(estimator.upper) else estimator.upper) > _MOST_VALUES:
        raise DataError(f"A discrete {name!r} can run up to {_MOST_VALUES:,}. Use a larger unit, or a smaller `upper`.")
