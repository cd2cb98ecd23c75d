"""Check the options of a fit, alone and in combination, before any data are read."""

import os
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, Literal

import polars as pl

from ..errors import check_choice, warn
from ..inference.cov_types import CovarianceOptions, CovType
from ..missingness.completion.methods import Method, check_shiftable
from ..missingness.models.named import Model, Partition
from ..missingness.plan import Recipe, has_formula
from .options import DEFAULTS

# "rows" gives no standard errors, so no rule about them applies.
Purpose = Literal["marginal", "regression", "other", "rows"]


def read_settings(arguments: Mapping[str, Any], estimator: Purpose) -> tuple[Recipe, CovarianceOptions]:
    given = {**DEFAULTS, **arguments}
    method, cov_type = given["method"], "plugin" if (is_default := given.get("cov_type") is None) else given["cov_type"]
    check_choice("method", method, Method)
    check_choice("cov_type", cov_type, CovType)
    corrects = is_default or cov_type != "plugin"
    if cov_type == "plugin" and any(given.get(name) is not None for name in ("cluster", "sampling_weights")):
        cov_type = "robust"
    known_rho = is_column(given.get("observed_model"))
    event_model, observed_model = _model(given, "event_model"), None if known_rho else _model(given, "observed_model")
    # The plug-in would trust a named model's probabilities, and would take `ipw` for efficient under a logistic ρ.
    is_named = (event_model or observed_model) is not None and method not in ("sieve", "lo", "complete_case")
    conditioned = given.get("auxiliary") is not None or "formula" in given or "risk" in given
    inefficient = method == "ipw" and given.get("observed_model") is None and conditioned and estimator != "regression"
    if is_default and (is_named or inefficient):
        cov_type = "robust"
    elif cov_type == "plugin" and inefficient and estimator != "rows":
        warn("Given more than time, `ipw` is less efficient than plug-in standard errors assume. Leave out `cov_type`.")
    n_jobs = None if given["n_jobs"] is None else whole_number("n_jobs", given["n_jobs"], -1024)
    if n_jobs == 0:
        raise ValueError("`n_jobs` must be a number of workers, or -1 for all.")
    recipe = Recipe(method, event_model, observed_model, read_seed(given["seed"]))
    progress = None if given.get("progress") is None else bool(given["progress"])
    cov = CovarianceOptions(cov_type, whole_number("n_resamples", given["n_resamples"], 2), n_jobs, progress, corrects)
    _check_method(recipe, estimator, known_rho)
    if not cov.resamples and estimator not in ("regression", "rows"):
        _check_formula_exists(recipe, known_rho)
    if (odds := given["unknown_odds"]) is not None and not (isinstance(odds, Real) and odds == 1):
        check_shiftable(method)
    return recipe, cov


def _check_method(recipe: Recipe, estimator: Purpose, known_rho: bool) -> None:
    method = recipe.method
    if method in ("sieve", "lo") and estimator not in ("marginal", "rows"):
        raise ValueError(
            f'`method={method!r}` is defined for the marginal curve of `km_mar` only. Use "aipw" or "imputed".'
        )
    if method == "sieve" and (known_rho or not isinstance(recipe.observed_model, Partition | None)):
        raise ValueError("The sieve estimates ρ within intervals, so its `observed_model` must be a `Partition`.")
    if method != "aipw" and recipe.learners:
        raise ValueError(
            "A `Learner` needs `method=\"aipw\"`: only that method's standard errors survive a classifier's bias."
        )


def _check_formula_exists(recipe: Recipe, known_rho: bool) -> None:
    resample, model = 'Pass `cov_type="bootstrap"` or `"jackknife"`', recipe.observed_model
    if recipe.method == "lo":
        raise ValueError(f"Lo's estimator has no formula for its standard error here. {resample}.")
    if recipe.method == "ipw" and (known_rho or has_formula(model)):
        raise ValueError(
            "With a known or parametric ρ, `ipw` is less efficient than the formula for its standard error assumes, "
            f'so the confidence limits would be too narrow. {resample}, or use `method="aipw"`.'
        )


def is_column(value: object) -> bool:
    return isinstance(value, str | pl.Expr)


def _model(given: Mapping[str, Any], name: str) -> Model | None:
    model = given.get(name)
    if model is not None and not isinstance(model, Model):
        choices = "a column, " * (name == "observed_model")
        choices += "`Kernel()`, `Logistic()`, `Partition()` or `Learner(classifier)`"
        raise ValueError(f"`{name}` must be {choices}, not {model!r}.")
    return model


def read_seed(seed: object) -> int:
    return int.from_bytes(os.urandom(4)) if seed is None else whole_number("seed", seed, 0)


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        bound = f" of at least {least}" if least >= 0 else ""
        raise ValueError(f"`{name}` must be a whole number{bound}, not {value!r}.")
    return int(value)


def real_number(name: str, value: object, least: float = -1e100) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) < 1e100:
        bound = f" of at least {least:g}" if least >= 0 else ""
        raise ValueError(f"`{name}` must be a finite number{bound}, not {value!r}.")
    return float(value)
