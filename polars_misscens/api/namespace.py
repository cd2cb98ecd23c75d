"""`.misscens` on DataFrame and LazyFrame. Each method only forwards to the function of its name."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import polars as pl

from .aalen import aalen
from .competing import cause_specific_cox, fine_gray
from .conditional_survival import conditional_survival
from .cross_predict import cross_predict
from .cumulative_incidence import cumulative_incidence
from .density import density
from .diagnose import diagnose
from .impute_times import impute_times
from .km_mar import km_mar
from .logrank import logrank
from .parametric import parametric
from .regressions import additive_hazards, cox
from .relative_survival import relative_survival
from .score import score
from .split import split
from .subgroups import subgroups

P = ParamSpec("P")
R = TypeVar("R")


def _forward(function: Callable[Concatenate[Any, P], R]) -> Callable[Concatenate["FrameNamespace", P], R]:
    @wraps(function)
    def method(self: "FrameNamespace", /, *arguments: P.args, **keywords: P.kwargs) -> R:
        return function(self._data, *arguments, **keywords)

    return method


class FrameNamespace:
    """What `df.misscens` is. Type checkers cannot see that attribute, but follow `mc.km_mar(df, ...)` and the like."""

    def __init__(self, data: pl.DataFrame | pl.LazyFrame) -> None:
        self._data = data

    km_mar = _forward(km_mar)
    additive_hazards = _forward(additive_hazards)
    aalen = _forward(aalen)
    cox = _forward(cox)
    cause_specific_cox = _forward(cause_specific_cox)
    parametric = _forward(parametric)
    relative_survival = _forward(relative_survival)
    fine_gray = _forward(fine_gray)
    conditional_survival = _forward(conditional_survival)
    cumulative_incidence = _forward(cumulative_incidence)
    logrank = _forward(logrank)
    diagnose = _forward(diagnose)
    density = _forward(density)
    impute_times = _forward(impute_times)
    score = _forward(score)
    subgroups = _forward(subgroups)  # type: ignore[arg-type]  # its options could hold a `data`
    cross_predict = _forward(cross_predict)  # type: ignore[arg-type]
    split = _forward(split)
