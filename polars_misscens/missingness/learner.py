"""Cross-fitting: each row is predicted by a classifier that did not see it."""

import copy
import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import DataError
from ..ordering import compact
from ..sample import MAX_COLUMNS
from .conditions import Adjustments, Conditions
from .models import Learner


@dataclass(frozen=True)
class LearnerShares:
    model: Learner
    conditions: Conditions
    cluster: Array | None
    seed: int

    def shares(self, labels: Array, n_classes: int, weight: Array | None, adjustments: Adjustments) -> Array:
        if self.model.classifier is None:
            raise ValueError("A saved result keeps a Learner's probabilities, not its classifier, so it cannot refit.")
        features = self._features()
        # A canonical order of the rows makes the folds, and the classifier's own draws, independent of the table's.
        order = np.lexsort([*([] if weight is None else [weight]), labels, *features.T])
        units = (
            np.arange(len(order)) if self.cluster is None else np.unique(self.cluster[order], return_inverse=True)[1]
        )
        fold = (np.random.default_rng(self.seed).permutation(units.max() + 1) % self.model.folds)[units]
        shares = np.zeros((n_classes, len(labels)))
        for held in np.unique(fold):
            train, test = order[(fold != held) & (labels[order] < n_classes)], order[fold == held]
            classes = np.unique(labels[train])
            if len(classes) == 0:
                raise DataError(
                    "There are too few known outcomes to cross-fit a `Learner`. Use `Kernel` or `Logistic`."
                )
            if len(classes) == 1:
                shares[classes[0], test] = 1.0
                continue
            classifier = self._fit(
                features[train], labels[train].astype(int), None if weight is None else weight[train]
            )
            predicted = np.asarray(classifier.predict_proba(features[test]), dtype=float)
            if predicted.shape != (len(test), len(classes)) or not ((predicted >= 0) & (predicted <= 1 + 1e-6)).all():
                raise ValueError("The classifier's `predict_proba` must give a probability for each row and class.")
            shares[np.ix_(getattr(classifier, "classes_", classes), test)] = predicted.T / predicted.sum(axis=1)
        return shares[1:]

    def _features(self) -> Array:
        factors = [compact(codes, int(codes.max()) + 1) for codes in self.conditions.discrete]
        if sum(len(used) for _, used in factors) > MAX_COLUMNS:
            raise DataError(f"The `Learner` would have more than {MAX_COLUMNS:,} features. Merge or drop some levels.")
        indicators = [codes == level for codes, used in factors for level in range(len(used) == 2, len(used))]
        return np.column_stack([*self.conditions.continuous.values(), *indicators])

    def _fit(self, features: Array, labels: Array, weight: Array | None) -> Any:
        classifier = copy.deepcopy(self.model.classifier)
        if hasattr(classifier, "get_params") and hasattr(classifier, "set_params"):
            unseeded = [
                name
                for name, value in classifier.get_params().items()
                if name.endswith("random_state") and value is None
            ]
            classifier.set_params(**dict.fromkeys(unseeded, self.seed % 2**32))
        if weight is None or (weight == 1).all():
            classifier.fit(features, labels)
        elif "sample_weight" in inspect.signature(classifier.fit).parameters:
            classifier.fit(features, labels, sample_weight=weight)
        elif (weight == np.round(weight)).all():
            classifier.fit(np.repeat(features, weight.astype(int), axis=0), np.repeat(labels, weight.astype(int)))
        else:
            raise ValueError("With `sampling_weights`, the classifier's `fit` must take `sample_weight`.")
        return classifier
