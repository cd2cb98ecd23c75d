"""The columns of the tables of scores, at one horizon. Each starts with the index of its `group`."""

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from ..core import Array, counted, ratio
from ..fitting.scores import MEASURES, METRICS, FittedScores
from ..inference.intervals import critical_values, incidence_limits, normal_critical, wald_columns

ScoreColumns = dict[str, Any]


def _keys(fit: FittedScores, metrics: Sequence[str], first: int = 0) -> ScoreColumns:
    """A row for each group, each model from the `first`, and each metric."""
    group, model, metric = np.indices((len(fit.value), len(fit.models) - first, len(metrics))).reshape(3, -1)
    return {
        "group": group,
        "model": pl.Series(fit.models).gather(model + first),
        "metric": pl.Series(metrics).gather(metric),
    }


def score_columns(fit: FittedScores, alpha: float) -> ScoreColumns:
    keys, value, std_err = (
        _keys(fit, METRICS),
        fit.value.ravel(),
        np.einsum("gaa->ga", fit.covariance).ravel().clip(0) ** 0.5,
    )
    reach, inside = critical_values(alpha, fit.record.df(keys["group"])) * std_err, (value > 1e-9) & (value < 1 - 1e-9)
    factor, limits = np.exp(ratio(reach, value * (1 - value) * inside).clip(max=300)), []
    for sign in (-1, 1):
        odds = value * factor**sign
        limits.append(np.where(inside, odds / (1 - value + odds), value + sign * reach).clip(0, 1))
    return keys | {"estimate": value, "std_err": std_err, "lower": limits[0], "upper": limits[1]}


def contrast_columns(fit: FittedScores, alpha: float) -> ScoreColumns:
    keys, own = _keys(fit, METRICS, 1), np.arange(len(METRICS), fit.value.shape[1])
    first, both = own % len(METRICS), fit.covariance
    variance = both[:, own, own] + both[:, first, first] - 2 * both[:, own, first]
    variance *= ~(variance < 1e-12 * both[:, own, own])  # as for two models that rank alike
    difference, std_err = (fit.value[:, own] - fit.value[:, first]).ravel(), np.sqrt(variance.ravel() + 0.0)
    return keys | wald_columns("difference", difference, std_err, alpha, fit.record.df(keys["group"]))


def measure_columns(fit: FittedScores, names: Sequence[str], alpha: float) -> ScoreColumns:
    """The confidence interval of a ratio is on the log scale, and the explained variation is 1 less a ratio."""
    keys, wanted = _keys(fit, names), [MEASURES.index(name) for name in names]
    value, variance = fit.measured().reshape(2, -1, len(MEASURES))[..., wanted].reshape(2, -1)
    reach = np.outer([-1, 1], critical_values(alpha, fit.record.df(keys["group"])) * np.sqrt(variance))
    origin = 1.0 * (keys["metric"] == "explained").to_numpy()
    as_ratio = origin + (value - origin) * np.exp(ratio(reach, value - origin).clip(max=300))
    lower, upper = np.where((keys["metric"] == "slope").to_numpy(), value + reach, as_ratio)
    return keys | {"estimate": value, "std_err": np.sqrt(variance), "lower": lower, "upper": upper}


def calibration_columns(fit: FittedScores, bins: int, alpha: float) -> ScoreColumns:
    critical, own = normal_critical(alpha), fit.calibrated(bins)
    (group, model, index), (n, predicted, observed, variance) = own.keys, own.values
    widened = variance * (critical_values(alpha, fit.record.df(group)) / critical) ** 2
    lower, upper = incidence_limits(observed, widened, critical, own.fractional)
    columns: ScoreColumns = {
        "group": group,
        "model": pl.Series(fit.models).gather(model),
        "bin": index,
        "n": counted(n),
    }
    columns |= {"predicted": predicted, "observed": observed, "std_err": np.sqrt(variance)}
    return columns | {"lower": lower, "upper": upper}


def read_thresholds(given: float | Iterable[float] | None) -> Array:
    if given is None:
        return np.arange(1, 100) / 100
    values: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    if not values or not all(isinstance(each, Real) and 0 <= float(each) < 1 for each in values):
        raise ValueError(f"`thresholds` are risks, from 0 up to but not at 1, and not {given!r}.")
    return np.sort(np.array(values, dtype=float))
