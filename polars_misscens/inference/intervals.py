"""Confidence intervals and tests from an estimate and its variance. The normal distribution needs no SciPy."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from numbers import Real
from statistics import NormalDist
from typing import Any, Literal

import numpy as np

from ..core import THRESHOLDS, Array, blockwise, ratio, segment_of, spread
from ..core.ordering import rows_by_code
from ..errors import check_choice

Interval = Literal["log-log", "log", "plain", "likelihood"]


def normal_critical(alpha: float) -> float:
    if not isinstance(alpha, Real) or not 0 < alpha < 1:
        raise ValueError(f"`alpha` must lie between 0 and 1, as 0.05 does for 95% confidence limits, not {alpha!r}.")
    return -NormalDist().inv_cdf(alpha / 2)


def checked_critical(interval: str, alpha: float) -> float:
    """The pointwise critical value, once the user's `interval` and `alpha` are known to be valid."""
    check_choice("interval", interval, Interval)
    return normal_critical(alpha)


def student(critical: float, df: Array) -> Array:
    """The critical values of t that have the level of a normal one. Of very many, most are interpolated."""
    from scipy.special import ndtr, stdtrit

    level, inverse = ndtr(-critical), np.nan_to_num(1 / df).clip(1e-12)
    if inverse.size <= THRESHOLDS.values_for_interpolated_t:
        return -stdtrit(1 / inverse, level)
    grid = np.linspace(1e-12, max(inverse.max(), 1e-6), 5000)
    return np.interp(inverse, grid, -stdtrit(1 / grid, level))


def critical_values(alpha: float, df: Array | None) -> Array | float:
    """Those of t, or without degrees of freedom that of the normal distribution."""
    return normal_critical(alpha) if df is None else student(normal_critical(alpha), df)


def with_t(critical: float, df: Array | None, compute: Callable[[float, Any], Sequence[Array]]) -> Sequence[Array]:
    """What `compute` gives for some items from a critical value, with that of t for each item's degrees of freedom.

    It is given the items as their positions, or None for all.
    """
    if df is None or not len(df):
        return compute(critical, None)
    distinct, codes = np.unique(df, return_inverse=True)
    if len(criticals := student(critical, distinct).tolist()) == 1:
        return compute(criticals[0], None)
    parts = [compute(criticals[code], items) for code, items in rows_by_code(codes)]
    return list(np.hstack(parts)[:, np.argsort(np.argsort(codes, kind="stable"))])


def fewest_df(*each: Array | None) -> Array | None:
    """The least of some degrees of freedom, of which None stands for the normal distribution."""
    given = [df for df in each if df is not None]
    return reduce(np.minimum, given) if given else None


def deviates(estimate: Array, p_value: Array) -> Array:
    """The normal deviates that have the signs of some estimates, and their two-sided p-values."""
    from scipy.special import ndtri

    return np.copysign(ndtri(p_value.clip(1e-300) / 2), estimate)


def two_sided(z: Array, df: Array | None) -> Array:
    if df is None:
        return np.array([math.erfc(abs(each) / math.sqrt(2)) for each in z.tolist()])
    from scipy.special import stdtr

    return 2 * stdtr(df, -np.abs(z))


def wald_columns(name: str, estimate: Array, std_err: Array, alpha: float, df: Array | None = None) -> dict[str, Array]:
    """An estimate with its Wald test and confidence interval, from t if it has degrees of freedom."""
    z = estimate / np.where(std_err > 0, std_err, np.nan)
    p_value = two_sided(z, df)
    lower, upper = estimate + np.outer([-1, 1], critical_values(alpha, df) * std_err)
    return {name: estimate, "std_err": std_err, "z": z, "p_value": p_value, "lower": lower, "upper": upper}


def standard_error(estimate: Array, log_variance: Array) -> Array:
    """The standard error of a probability, from the variance of its logarithm. It is undefined at 0."""

    def of_block(estimate: Array, log_variance: Array) -> tuple[Array]:
        error = np.sqrt(log_variance)
        with np.errstate(over="ignore", invalid="ignore"):  # as for a profile far outside the data
            error *= estimate
        error[estimate == 0] = np.nan
        return (error,)

    return blockwise(of_block, estimate, log_variance)[0]


def at_slots(flags: Array, bounds: Array, slots: Array | None) -> Array | bool:
    """A flag for each curve, spread to some slots or to all."""
    if flags.all() or not flags.any():
        return bool(flags.any())
    return spread(flags, bounds) if slots is None else flags[segment_of(slots, bounds)]


def limits(
    estimate: Array, log_variance: Array, critical: float, interval: str, fractional: Array | bool = False
) -> tuple[Array, ...]:
    """Confidence limits for a probability, within [0, 1], and NaN where it is 0.

    Log-log confidence limits explode where se(H) > H, which a `fractional` event allows. There the upper limit of H is
    H + (exp(z) − 1)·se, which joins the usual one at se = H.
    """
    return blockwise(partial(_limits, interval, critical), estimate, log_variance, fractional)


def _limits(
    interval: str, critical: float, estimate: Array, log_variance: Array, fractional: Array | bool
) -> tuple[Array, Array]:
    reach = critical * np.sqrt(log_variance)
    with np.errstate(all="ignore"):
        if interval == "plain":
            lower, upper = np.maximum(estimate * (1 - reach), 0), np.minimum(estimate * (1 + reach), 1)
        elif interval == "log":
            lower, upper = estimate * np.exp(-reach), np.minimum(estimate * np.exp(reach), 1)
        else:
            logarithm = np.log(estimate)
            power = np.exp(reach / logarithm)
            lower, upper = np.exp(logarithm / power), np.exp(logarithm * power)
            if (top := estimate > 1 - 1e-12).any():  # log(−log S) does not exist there
                lower[top] = estimate[top] * np.exp(-reach[top])
                upper[top] = np.where(np.isnan(reach[top]), np.nan, 1.0)
            if np.any(fractional) and (early := reach > -critical * logarithm).any():
                early &= fractional
                lower[early] = estimate[early] * np.exp(-np.expm1(critical) * np.sqrt(log_variance[early]))
    if not estimate.all():
        lower[estimate == 0] = upper[estimate == 0] = np.nan
    return lower, upper


def incidence_limits(incidence: Array, variance: Array, critical: float, fractional: Array | bool) -> tuple[Array, ...]:
    """Log-log confidence limits for an incidence. At 0 they are 0 and the plain upper limit.

    Where a `fractional` event leaves se > F, both go on from those at se = F in proportion to se.
    """
    lower, upper = limits(incidence, ratio(variance, incidence**2), critical, "log-log", fractional)
    none, std_err = incidence == 0, np.sqrt(variance)
    lower, upper = np.where(none, 0 * variance, lower), np.where(none, critical * std_err, upper)
    if (early := fractional & (std_err > incidence)).any():
        depth = -np.log(incidence[early].clip(1e-300, 1 - 1e-12))
        upper[early] = incidence[early] + np.expm1(-depth * np.expm1(-critical / depth)) * std_err[early]
        below = np.expm1(-depth * np.expm1(np.minimum(critical / depth, 700))) * std_err[early]
        lower[early] = (incidence[early] + below).clip(0)
    return lower, np.minimum(upper, 1)


@dataclass(frozen=True)
class ChiSquare:
    statistic: float
    df: int

    @classmethod
    def of(cls, score: Array, covariance: Array, size: float | None = None) -> "ChiSquare":
        """The quadratic form, over the directions whose variance is more than rounding beside `size`."""
        values, vectors = np.linalg.eigh((covariance + covariance.T) / 2)
        kept = values > 1e-10 * (values.max(initial=0) if size is None else size)
        return cls(float(((score @ vectors[:, kept]) ** 2 / values[kept]).sum()), int(kept.sum()))

    @property
    def pvalue(self) -> float:
        from scipy.special import chdtrc

        return float(chdtrc(self.df, self.statistic)) if self.df else 1.0

    def row(self) -> dict[str, float]:
        return {"statistic": self.statistic, "df": self.df, "p_value": self.pvalue}

    def z(self, score: Array) -> Array:
        """The normal deviate that has the same p-value. On one degree of freedom it has the sign of the score."""
        if self.df == 1:
            return np.copysign([self.statistic**0.5], score[0])
        return self._deviate()

    def _deviate(self) -> Array:
        return np.array([-NormalDist().inv_cdf(max(self.pvalue, 1e-300) / 2)])


@dataclass(frozen=True)
class FTest(ChiSquare):
    """A test whose covariance is itself uncertain, as with imputations or few clusters.

    Its statistic is on the scale of χ², and so is `df` times F.
    """

    df_denom: float

    @property
    def pvalue(self) -> float:
        from scipy.special import fdtrc

        return float(fdtrc(self.df, min(self.df_denom, 1e10), self.statistic / self.df)) if self.df else 1.0

    def z(self, score: Array) -> Array:
        return np.copysign(self._deviate(), score[0]) if self.df == 1 else self._deviate()


def survival_columns(values: Array) -> dict[str, Array]:
    """The columns of a table, from S, the variance of log S and the confidence limits."""
    survival, log_variance, lower, upper = values.reshape(4, -1)
    columns = {"survival": survival, "std_err": standard_error(survival, log_variance), "lower": lower, "upper": upper}
    return {name: each.copy() for name, each in columns.items()}  # a view would keep the variances too


@dataclass(frozen=True)
class GroupTest:
    """The test between the groups of some curves, for each cause."""

    tests: tuple[ChiSquare, ...]
    n_left_out: int  # groups with no known outcome
