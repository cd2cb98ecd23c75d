"""Add the terms that the rows ask for to the default models, one at a time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from ...core import Array, taken, weighted
from ..conditions import Conditions
from ..models.multinomial import Features, Likelihood, Regressors, class_probabilities
from .basis import Basis, Functions, ModelTerm
from .derived import Index, evidence_of_codes
from .direction import Directions
from .search import LEVEL, Addition, Residuals, additions, log_pvalues

Targets = Mapping[str, tuple[Array, int]]  # by role: the labels, and the number of classes

_MOST_ADDITIONS = 12
KNOWN_PER_COLUMN = 8  # with fewer, the covariates start with lower degrees
_CAUSES_TESTED = 4
_CONFIRMING_LEVEL = 0.05  # for all the candidates of a round together
_BEYOND_DOUBT = 1e-12  # a p-value that needs no confirming
_LENIENCY_ALONE = 25  # on the level for codes, where no m makes up for a wrong ρ: as for missing times
_ROUGH = 0.1  # the χ² of a last step
_STEP_REACH = 0.02  # the share of the rows by which a step may be moved


@dataclass(frozen=True)
class SearchRows:
    """The rows that candidate terms are tested on."""

    conditions: Conditions
    basis: Basis
    targets: Targets
    weight: Array | None
    rows: Array | slice = field(default_factory=lambda: slice(None))  # of the conditions

    def take(self, rows: Array, copies: Array) -> "SearchRows":
        targets = {role: (labels[rows], n_classes) for role, (labels, n_classes) in self.targets.items()}
        return SearchRows(self.conditions, self.basis.take(rows), targets, copies, rows)

    def basis_of(self, terms: Sequence[ModelTerm], index: Index | None) -> Basis:
        copies, variables = None if isinstance(self.rows, slice) else self.weight, dict(self.basis.variables)
        if index is not None and (binned := index.binned(self.conditions, self.rows, copies)) is not None:
            variables[index.name] = binned
        return Basis(variables, terms, self.basis.n_rows)

    def likelihoods(self, features: Regressors, ridge: Array) -> dict[str, Likelihood]:
        return {role: Likelihood.of(features, *target, self.weight, ridge) for role, target in self.targets.items()}


@dataclass(frozen=True)
class Grown:
    terms: list[ModelTerm]
    starts: dict[str, Array]  # each model's coefficients, roughly
    index: Index | None  # if a term uses one


def grown(
    rows: SearchRows, degree: int, n_known: float, levels: Mapping[str, Array], others: SearchRows | None = None
) -> Grown | str:
    """Add terms while the rows ask for them, and any `others` agree.

    It stops early, with the name of a variable among `levels`, if to read that as codes beats every term. Steps and
    polynomials would otherwise take up enough of the differences between codes to hide them.
    """
    basis, matrix, index, is_used = rows.basis, rows.basis.matrix(), None, False
    starts = {role: np.zeros((n_classes - 1, len(matrix))) for role, (_, n_classes) in rows.targets.items()}
    refuted = set[Addition]()  # by the others, who are not asked twice
    leniency = 1 if "event" in rows.targets else _LENIENCY_ALONE
    directions = Directions.of(rows.conditions, rows.rows, rows.weight) if "observed" in rows.targets else None
    for _ in range(_MOST_ADDITIONS if rows.targets else 0):
        likelihoods = rows.likelihoods(Features(matrix), basis.ridge)
        starts = {role: _roughly_fitted(each, starts[role], others is not None) for role, each in likelihoods.items()}
        residuals = _all_residuals(likelihoods, starts)
        if directions and not is_used and (best := directions.best(residuals)) != index:
            basis = rows.basis_of(basis.terms, index := best)
        evidence = additions(basis, residuals, degree, _leniency(basis, n_known))
        for name, level in levels.items():
            as_codes = evidence_of_codes(level, residuals.values[0], residuals.variance[0])
            if as_codes - np.log(leniency) < min(evidence.values(), default=np.log(LEVEL)):
                return name
        if (found := list(evidence)) and others is not None and evidence[found[0]] > np.log(_BEYOND_DOUBT):
            asked = [each for each in found if each not in refuted]
            found = asked and _confirmed(asked, others, others.basis_of(basis.terms, index), starts)
            refuted |= set(asked) - set(found)
        if not found:
            break
        is_used |= any(part.name not in rows.basis.variables for term in found[0] for part in term)
        basis = replace(basis, terms=[*basis.terms, *found[0]])
        matrix = np.vstack([matrix, *map(basis.columns, found[0])])
        starts = {role: np.pad(each, ((0, 0), (0, len(matrix) - each.shape[1]))) for role, each in starts.items()}
    return Grown(list(basis.terms), starts, index if is_used else None)


def _roughly_fitted(likelihood: Likelihood, start: Array, is_large: bool) -> Array:
    """With many rows, one curvature will mostly do. The score tests allow for what is left of the gradient."""
    near = None
    if is_large and not likelihood.is_wide:
        near = likelihood.polish(start, likelihood.inverse_curvature(start), _ROUGH / 10)
    return likelihood.maximise(start, _ROUGH)[0] if near is None else near


def _leniency(basis: Basis, n_known: float) -> float:
    """The factor on the significance level, which is raised in a small sample of few variables.

    A pattern just too weak to be found leaves a bias of order 1/√n standard errors, and a needless term costs little.
    """
    pairs = max(math.comb(len(basis.additive), 2), 1)
    return float(np.clip(10_000 / (n_known * pairs), 1, 10)) if basis.width * KNOWN_PER_COLUMN < n_known else 1.0


def _confirmed(
    found: list[Addition], others: SearchRows, basis: Basis, coefficients: Mapping[str, Array]
) -> list[Addition]:
    """The candidates that other rows confirm.

    The search is lenient, and with many rows a needless term costs much time.

    A real pattern that was strong enough to be found is all but sure to show again, in twice as many.
    """
    residuals = _all_residuals(others.likelihoods(basis, basis.ridge), coefficients)
    return list(compress(found, log_pvalues(basis, residuals, found) < np.log(_CONFIRMING_LEVEL / len(found))))


def placed(
    basis: Basis, step: Functions, targets: Targets, starts: Mapping[str, Array], weight: Array | None
) -> list[ModelTerm]:
    """The terms with a step moved to where all the rows want it. A subsample finds its place only roughly."""

    def moved(cut: float) -> list[ModelTerm]:
        return [tuple(replace(part, cut=cut) if part == step else part for part in term) for term in basis.terms]

    binned = basis.variables[step.name]
    assert binned.values is not None and step.cut is not None
    place = binned.sizes[binned.values <= step.cut].sum() / binned.sizes.sum()
    near = (binned.sizes > 0) & (np.abs(binned.ranks - place) < _STEP_REACH)
    if np.count_nonzero(near) < 3:
        return list(basis.terms)
    rows = np.flatnonzero(near.take(binned.codes))
    few, gain = basis.take(rows), np.zeros(len(rows))  # of each row, from lying below the step rather than above
    below, above = (replace(few, terms=moved(cut)) for cut in (np.inf, -np.inf))
    for role, (labels, _) in targets.items():
        gain += _log_probabilities(below, starts[role], labels[rows]) - _log_probabilities(
            above, starts[role], labels[rows]
        )
    gain = weighted(gain, taken(weight, rows))
    best = int(np.cumsum(np.bincount(binned.codes[rows], gain, len(near))[near])[:-1].argmax())
    return moved(float(binned.values[near][best : best + 2].mean()))


def _log_probabilities(basis: Basis, coefficients: Array, labels: Array) -> Array:
    """The log probability of each row's own class, and 0 for a row that the model is not fitted to."""
    shares = class_probabilities(basis, coefficients)
    probabilities = np.vstack([1 - shares.sum(axis=0), shares, np.ones(len(labels))])
    places = np.minimum(labels, len(shares) + 1, dtype=np.intp) * len(labels) + np.arange(len(labels))
    return np.log(np.maximum(probabilities.take(places), 1e-12))


def _all_residuals(likelihoods: Mapping[str, Likelihood], coefficients: Mapping[str, Array]) -> Residuals:
    return Residuals(*np.hstack([_residuals(each, coefficients[role]) for role, each in likelihoods.items()]))


def _residuals(likelihood: Likelihood, coefficients: Array) -> Array:
    """The residuals and their variances. Of several causes, the commonest are each set against the rest."""
    fitted = class_probabilities(likelihood.features, coefficients)
    observed = likelihood.targets
    weight = likelihood.weight
    if len(fitted) > 1:
        fitted, observed = np.vstack([1 - fitted.sum(axis=0), fitted]), np.vstack([~observed.any(axis=0), observed])
        counts = (observed @ weight).astype(np.float32)
        tested = counts >= np.sort(counts)[-_CAUSES_TESTED:][0]
        fitted, observed = fitted[tested].clip(0), observed[tested]
    return np.array([observed - fitted, fitted * (1 - fitted)]) * weight
