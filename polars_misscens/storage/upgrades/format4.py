"""Bring a result of format 4 up to format 5, which adds missing times, censoring models and few clusters.

An older fit had none of those, and what is computed afresh from its rows keeps to that.
"""

from typing import Any

from .format1 import Values


def upgraded(model: Values) -> Values:
    model = _conditional(model) | {"record": _record(model["record"])}
    if "fits" in model:
        model["fits"] = list(map(upgraded, model["fits"]))
    for key in model.keys() & {"logrank", "diagnosis"}:
        model[key] = model[key] | {"test": {"kind": "chi_square"} | model[key]["test"]}
    return model


def _record(old: Values) -> Values:
    new = old | {"covariance": old["covariance"] | {"corrects": False}, "correction": None}
    new["completion"] = old["completion"] | {"censoring": None}
    if (rows := old["rows"]) is not None:
        fitted = rows["probabilities"] and rows["probabilities"] | {"guess": None}
        new["rows"] = {"sample": rows["sample"] | {"timing": None, "untimed": None}, "probabilities": fitted}
    return new


def _conditional(part: Any) -> Any:
    """Mark each of Beran's estimators and curves, wherever it lies."""
    if isinstance(part, list | tuple):
        return type(part)(map(_conditional, part))
    if not isinstance(part, dict):
        return part
    part = {key: _conditional(each) for key, each in part.items()}
    is_conditional = part.keys() >= {"smoothing", "undersmooth"} or part.keys() >= {"narrow", "totals"}
    return part | {"shows_narrow": False} if is_conditional else part
