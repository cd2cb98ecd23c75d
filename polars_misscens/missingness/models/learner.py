"""Cross-fitting: each row is predicted by a classifier that did not see it."""

from dataclasses import dataclass

import numpy as np

from ...core import MAX_COLUMNS, Array, check_room, compact, taken
from ...errors import DataError
from ..conditions import Adjustments, Conditions
from .classifiers import fit_weighted, fresh_copy
from .named import Learner

_MOST_CELLS = 2 * 10**8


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
        units = np.arange(len(order)) if self.cluster is None else compact(self.cluster[order])[0]
        generator = np.random.default_rng(self.seed)
        fold = (generator.permutation(units.max() + 1) % self.model.folds)[units]
        shares = np.zeros((n_classes, len(labels)))
        for held in np.unique(fold):
            train, test = order[(fold != held) & (labels[order] < n_classes)], order[fold == held]
            classes = np.unique(labels[train])
            if len(classes) == 0:
                raise DataError("There are too few known outcomes to cross-fit a `Learner`. Use another model.")
            if len(classes) == 1:
                shares[classes[0], test] = 1.0
                continue
            train = generator.permutation(train)  # an inner cross-validation cuts the rows in their order
            classifier = fresh_copy(self.model.classifier, self.seed % 2**32)
            fit_weighted(classifier, features[train], labels[train].astype(int), taken(weight, train))
            predicted = np.asarray(classifier.predict_proba(features[test]), dtype=float)
            if predicted.shape != (len(test), len(classes)) or not ((predicted >= 0) & (predicted <= 1 + 1e-6)).all():
                raise ValueError("The classifier's `predict_proba` must give a probability for each row and class.")
            shares[np.ix_(getattr(classifier, "classes_", classes), test)] = predicted.T / predicted.sum(axis=1)
        return shares[1:]

    def _features(self) -> Array:
        factors = [compact(codes) for codes in self.conditions.discrete]
        if (n_levels := sum(len(used) for _, used in factors)) > MAX_COLUMNS:
            raise DataError(f"The `Learner` would have more than {MAX_COLUMNS:,} features. Merge or drop some levels.")
        n = len(self.conditions)
        what = f"For a `Learner`, {n:,} rows by {n_levels:,} levels"
        check_room(n * n_levels, _MOST_CELLS, what, "Merge or drop some levels.")
        indicators = [codes == level for codes, used in factors for level in range(len(used) == 2, len(used))]
        return np.column_stack([*self.conditions.continuous.values(), *indicators])
