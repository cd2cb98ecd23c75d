"""Copy, seed and fit a classifier as scikit-learn would, without depending on it."""

import copy
import inspect
import sys
from contextlib import nullcontext
from typing import Any

import numpy as np

from ...core import Array

_MOST_COPIES = 10_000_000


def fresh_copy(classifier: Any, seed: int) -> Any:
    """An unfitted copy in which nothing is left to chance."""
    fresh = copy.deepcopy(classifier)
    if not hasattr(fresh, "get_params"):
        return fresh
    if "sklearn" in sys.modules:
        from sklearn.base import BaseEstimator, clone

        fresh = clone(fresh) if isinstance(fresh, BaseEstimator) else fresh
    _seed(fresh, seed)
    return fresh


def _seed(part: Any, seed: int) -> None:
    """Seed an estimator's parts at any depth: steps, splitters, and the candidates of a search."""
    if isinstance(part, type):
        return
    if isinstance(part, list | tuple | dict):
        for each in part.values() if isinstance(part, dict) else part:
            _seed(each, seed)
    elif hasattr(part, "get_params") and hasattr(part, "set_params"):
        parameters = part.get_params()
        unseeded = [name for name, value in parameters.items() if name.endswith("random_state") and value is None]
        part.set_params(**dict.fromkeys(unseeded, seed))
        _seed({name: value for name, value in parameters.items() if "__" not in name}, seed)
    elif hasattr(part, "split") and getattr(part, "random_state", seed) is None:
        part.random_state = seed


def fit_weighted(classifier: Any, features: Array, labels: Array, weight: Array | None) -> None:
    if weight is None or (weight == 1).all():
        classifier.fit(features, labels)
        return
    keywords = _weight_keywords(classifier)
    can_copy = (weight == np.round(weight)).all() and (weight.sum() <= _MOST_COPIES or not keywords)
    if can_copy and not _takes_weights(classifier):
        classifier.fit(np.repeat(features, weight.astype(int), axis=0), np.repeat(labels, weight.astype(int)))
    elif keywords:
        sklearn = sys.modules.get("sklearn")  # with its routing on, it would refuse the names of steps
        with sklearn.config_context(enable_metadata_routing=False) if sklearn else nullcontext():
            classifier.fit(features, labels, **dict.fromkeys(keywords, weight))
    else:
        raise ValueError(
            f"This {type(classifier).__name__} cannot be fitted with `sampling_weights`: its `fit` must take "
            "`sample_weight`, and so must that of every classifier within it. Put a Pipeline's steps outside it."
        )


def _takes_weights(estimator: Any) -> bool:
    """Whether `sample_weight` reaches every member. An ensemble may fit one that refuses it without weights."""
    if not hasattr(estimator, "fit"):
        return False
    parameters, inner = inspect.signature(estimator.fit).parameters, getattr(estimator, "estimator", None)
    members = [each for _, each, *_ in getattr(estimator, "estimators", ()) if each != "drop"]
    takes = "sample_weight" in parameters or bool(members and any(x.kind is x.VAR_KEYWORD for x in parameters.values()))
    members += [each for each in (inner, getattr(estimator, "final_estimator", None)) if each is not None]
    return takes and all(map(_takes_weights, members))


def _weight_keywords(estimator: Any) -> list[str]:
    """The keywords of `fit` that carry weights to the classifier itself, and to any step before it that takes them."""
    if _takes_weights(estimator):
        return ["sample_weight"]
    if hasattr(estimator, "steps") and _weight_keywords(estimator.steps[-1][1]):
        return [f"{name}__{keyword}" for name, step in estimator.steps for keyword in _weight_keywords(step)]
    if hasattr(estimator, "estimator") and hasattr(estimator, "refit"):  # a search hands its keywords on
        return _weight_keywords(estimator.estimator)
    return []
