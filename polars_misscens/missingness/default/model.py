"""The default models for ρ and m, where they depend on more than time.

1. A logistic model, additive in smooth functions of the variables, with the steps and interactions that `selection`
   found. A factor of many small levels enters by its share of known outcomes, and by its case mix.
2. With many rows, a correction along each continuous variable in which they show misfit.
3. A correction to the observed counts in narrow windows of time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core import Array, gram, product, ratio, tally, weighted
from ..conditions import Adjustments, Conditions
from ..models.kernel import narrow_on_bins
from ..models.local import LocalShares
from ..models.logistic import among_present, with_absent_classes
from ..models.multinomial import Features, Likelihood, Regressors, class_probabilities
from .basis import Basis
from .bins import binned_variables, subsample_of
from .calibration import Windows
from .coarse_bins import CoarseTable
from .derived import with_derived
from .known_share import KnownShare
from .misfit import without_misfit
from .selection import Adaptive

_PRIOR_ROWS = {"observed": 4.0, "event": 2.0}  # added to each window of time
_KNOWN_FOR_ZERO = 10


@dataclass(frozen=True)
class AdaptiveShares:
    model: Adaptive
    conditions: Conditions
    role: str  # "observed" or "event"

    @cached_property
    def features(self) -> Basis:
        """The model's columns. A resample may have lost a variable, or all but one level of it."""
        variables = with_derived(self.conditions, self.model.derived)
        variables = {name: binned for name, binned in variables.items() if binned.varies}
        terms = [
            term for term in self.model.additive + self.model.added if all(part.name in variables for part in term)
        ]
        return Basis(variables, terms, len(self.conditions))

    def shares(self, labels: Array, n_classes: int, weight: Array | None, adjustments: Adjustments) -> Array:
        """The logistic model's probabilities, not yet `corrected`."""
        basis, (labels, n_present, present) = self.features, among_present(labels, n_classes)
        if n_present < 2:
            return with_absent_classes(np.empty((0, len(labels))), present, n_classes)
        start = self.model.starts.get(self.role)
        start = start if start is not None and start.shape == (n_present - 1, basis.width) else None
        features, coefficients = self._fit(basis, labels, n_present, weight, start)
        fitted = without_misfit(class_probabilities(features, coefficients), labels, weight, self.conditions)
        if self.role == "event":
            fitted = self._with_zeros(self._extrapolated(fitted, coefficients), labels)
        return with_absent_classes(fitted, present, n_classes)

    @property
    def _shares(self) -> list[KnownShare]:
        return [x for x in self.model.derived if isinstance(x, KnownShare) and x.name in self.features.variables]

    def _extrapolated(self, fitted: Array, coefficients: Array) -> Array:
        """Move the levels that have no known outcome further along the trend of m in the share."""
        basis = self.features
        for share in self._shares:
            binned, terms = basis.variables[share.name], zip(basis.terms, basis.places, strict=True)
            own = [
                coefficients[:, at] @ x.table(binned) for (x, *rest), at in terms if x.name == share.name and not rest
            ]
            effect = np.sum(own, axis=0)[:, binned.codes]
            odds = fitted * np.exp(share.all_counts(self.conditions).extrapolation(effect))
            fitted = odds / ((1 - fitted.sum(axis=0)).clip(0) + odds.sum(axis=0))
        return fitted

    def _with_zeros(self, fitted: Array, labels: Array) -> Array:
        """Give probability 0 to a cause that a sizeable level never shows, where the ridge would invent some."""
        variables = [self.features.variables[term[0].name] for term in self.features.terms if len(term) == 1]
        allowed = None
        for binned in (each for each in variables if each.values is None):
            counts = Windows(binned.codes, len(binned.sizes)).counts(labels, len(fitted) + 1, self.conditions.frequency)
            if not (possible := (counts > 0) | (counts.sum(axis=0) < _KNOWN_FOR_ZERO)).all():
                allowed = product(allowed, possible.take(binned.codes, axis=1))
        if allowed is None:
            return fitted
        probabilities = np.vstack([1 - fitted.sum(axis=0), fitted]).clip(1e-12) * (allowed | ~allowed.any(axis=0))
        return probabilities[1:] / probabilities.sum(axis=0)

    def _fit(
        self, basis: Basis, labels: Array, n_classes: int, weight: Array | None, start: Array | None
    ) -> tuple[Regressors, Array]:
        """The columns in their quickest form, and the coefficients.

        Many rows are counted in a table of coarse bins, if one holds all the variables. Otherwise a subsample gives the
        start and the curvature, and a few passes over the rows finish the fit.
        """
        subsample, coefficients = subsample_of(self.conditions), None
        features: Regressors = basis.built() if subsample is None or basis.width < 2 * n_classes else basis
        if subsample is not None and (table := self._table(basis)) is not None:
            counts = Windows(table.cells, table.columns.shape[1]).counts(labels, n_classes, weight)
            shares, sizes = ratio(counts[1:], counts.sum(axis=0)), counts.sum(axis=0)
            coefficients = Likelihood(Features(table.columns), shares, sizes, basis.ridge).maximise(start, enough=1)[0]
            return basis, coefficients
        likelihood, enough = Likelihood.of(features, labels, n_classes, weight, basis.ridge), self.model.enough or 1e-6
        if subsample is not None:
            rows, copies = subsample
            drawn = tally(labels[rows], n_classes + 1, copies)
            if drawn[:n_classes].all():
                counts = tally(labels, n_classes + 1, weight)
                copies = copies * (counts / drawn.clip(1))[labels[rows]]
                few = Likelihood.of(basis.take(rows).built(), labels[rows], n_classes, copies, basis.ridge)
                near, inverse = few.maximise(start, enough=counts.sum() / drawn.sum())
                if likelihood.is_wide:
                    start, enough = near, basis.width
                else:
                    coefficients = likelihood.polish(near, inverse(), enough=basis.width)
        if coefficients is None:
            coefficients = likelihood.maximise(start, enough)[0]
        return features, coefficients

    def _table(self, basis: Basis) -> CoarseTable | None:
        if "table" not in self.conditions.cache:
            self.conditions.cache["table"] = CoarseTable.of(basis)
        return self.conditions.cache["table"]

    @cached_property
    def windows(self) -> LocalShares:
        """The narrow windows of time."""
        time = next(iter(binned_variables(self.conditions).values()))
        return narrow_on_bins(time.codes, time.sizes, self.conditions.frequency)

    def corrected(self, shares: Array, labels: Array, weight: Array | None) -> Array:
        """Move the odds, in place, towards the weighted counts in each window of time."""
        time = next(iter(binned_variables(self.conditions).values()))
        windows = Windows(time.codes, len(time.sizes), self.windows.smooth, time.runs)
        return windows.applied(shares, windows.factors(shares, labels, weight, _PRIOR_ROWS[self.role]), out=shares)

    def inflation(self, probabilities: Array, observed: Array | None) -> Array | None:
        """The share by which v is raised: for any extrapolation, and by twice the leverage Var(m̂)/(m(1 − m)).

        The noise in m̂ lowers m̂(1 − m̂) by the leverage, and adds as much again to what the unknown rows are given. With
        very many rows that is nothing.

        ρ is `observed` under `aipw`. In small levels it follows their own rows, so v would count on heavy known rows
        where there are none. There, v is made conditional on which rows are known, by a factor whose expectation is 1.
        """
        conditions = self.conditions
        extrapolated = sum(each.all_counts(conditions).inflation for each in self._shares)
        if self._shares and observed is not None:
            odds = ratio(1 - observed, observed)
            factor = np.choose(conditions.known_labels, [ratio(np.ones(1), odds), odds, np.ones(1)])
            return np.full(probabilities.shape, 1 + extrapolated) * factor - 1
        if subsample_of(conditions) is not None:
            return np.full(probabilities.shape, extrapolated) if extrapolated else None
        matrix, learnt = self.features.matrix(), weighted(conditions.labels < conditions.n_classes, conditions.weight)
        leverage = probabilities * (1 - probabilities)
        for each in np.atleast_2d(leverage):
            inverse = np.linalg.inv(gram(matrix, each * learnt) + np.diag(self.features.ridge + 1e-9))
            each *= (inverse @ matrix * matrix).sum(axis=0)
        return 2 * leverage.clip(0, 1) + extrapolated
