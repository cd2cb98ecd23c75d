"""Choose the terms of the default models, once for the whole sample. Resamples keep them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from ...core import Array, taken, total, weighted
from ..conditions import STRATA, Conditions
from ..models.logistic import among_present
from ..models.multinomial import Features, Likelihood, class_probabilities
from .basis import Basis, Functions, ModelTerm
from .bins import Binned, binned_variables, subsample_of
from .derived import CodedLevels, Derived, Index, evidence_of_codes, possible_codes, with_derived
from .known_share import KnownShare
from .search import LEVEL, Addition, Residuals, additions, log_pvalues

Targets = Mapping[str, tuple[Array, int]]  # by role: the labels, and the number of classes

_MOST_ADDITIONS = 12
_KNOWN_PER_COLUMN = 8  # with fewer, the covariates start with lower degrees
_MOST_COLUMNS = 120  # and so they do beyond this many
_KNOWN_PER_LEVEL = 15  # with fewer, a factor of more than eight levels enters by each level's share of known outcomes
_KNOWN_FOR_SHARE = 2  # and with fewer than this it is left out, unless its levels differ in ρ
_CAUSES_TESTED = 4
_CONFIRMING_LEVEL = 0.05  # for all the candidates of a round together
_BEYOND_DOUBT = 1e-12  # a p-value that needs no confirming
_LENIENCY_ALONE = 25  # on the level for codes, where no m makes up for a wrong ρ: as for missing times
_MOST_COARSE_CODES = 200  # more are tested on all the rows, since a subsample has too few of each
_STEP_REACH = 0.02  # the share of the rows by which a step may be moved


@dataclass(frozen=True)
class Adaptive:
    """The default where more than time is conditioned on. The mappings are by role: "observed" or "event"."""

    additive: tuple[ModelTerm, ...]
    added: tuple[ModelTerm, ...]
    derived: tuple[Derived, ...]
    left_out: tuple[str, ...]
    starts: Mapping[str, Array] = field(compare=False)
    enough: float = 0.0  # the χ² of a step at which a resample may stop fitting

    def __str__(self) -> str:
        return "Logistic (the default: smooth, with a Kernel correction in time)"

    def findings(self) -> list[tuple[str, str]]:
        """For the summary: what was "added", read "as codes", taken "by share" or "left out", by name."""
        shown = [term for term in self.added if len(term) > 1 or term[0].cut is not None]
        added = [":".join(x.name if x.cut is None else f"({x.name} > {x.cut:.4g})" for x in term) for term in shown]
        by_share = [each.of for each in self.derived if isinstance(each, KnownShare)]
        codes = [each.of for each in self.derived if isinstance(each, CodedLevels)]
        named = {"added": dict.fromkeys(added), "as codes": codes, "by share": by_share, "left out": self.left_out}
        return [(kind, name) for kind, names in named.items() for name in names]


@dataclass(frozen=True)
class _Rows:
    """The rows that candidate terms are tested on."""

    basis: Basis
    targets: Targets
    weight: Array | None
    rows: Array | slice = field(default_factory=lambda: slice(None))  # of the conditions

    def take(self, rows: Array, copies: Array) -> "_Rows":
        targets = {role: (labels[rows], n_classes) for role, (labels, n_classes) in self.targets.items()}
        return _Rows(self.basis.take(rows), targets, copies, rows)

    def with_index(self, index: Index | None, conditions: Conditions) -> "_Rows":
        copies = None if isinstance(self.rows, slice) else self.weight
        if index is None or (binned := index.binned(conditions, self.rows, copies)) is None:
            return self
        return replace(self, basis=replace(self.basis, variables={**self.basis.variables, index.name: binned}))

    def likelihoods(self, matrix: Array, ridge: Array) -> dict[str, Likelihood]:
        features = Features(matrix)
        return {role: Likelihood.of(features, *target, self.weight, ridge) for role, target in self.targets.items()}


def choose(conditions: Conditions, codes: Mapping[str, int] | None = None) -> Adaptive:
    """`codes` are the numeric variables that have been found to be codes, with their numbers of levels."""
    given, n_known, codes = binned_variables(conditions), total(conditions.known, conditions.frequency), codes or {}
    most = np.clip(n_known / _KNOWN_PER_LEVEL, 8, 50)
    many = [name for name, binned in given.items() if binned.values is None and len(binned.sizes) > most]
    tiny = (name for name in many if _typical_size(given[name]) * n_known / conditions.size < _KNOWN_FOR_SHARE)
    # A comparison within strata is hardly confounded by them, and their share would make its test conservative.
    left_out = tuple(name for name in tiny if name == STRATA or not KnownShare(name).counts(conditions).differ)
    derived: tuple[Derived, ...] = tuple(KnownShare(name) for name in many if name not in left_out)
    derived += tuple(KnownShare(name) if count > most else CodedLevels(name) for name, count in codes.items())
    variables = with_derived(conditions, derived)
    varying = {name: binned for name, binned in variables.items() if name not in many and binned.varies}
    additive, degree = _additive(varying, next(iter(variables)), n_known)

    targets = {"observed": (conditions.known_labels, 2), "event": (conditions.labels, conditions.n_classes)}
    targets = {role: among_present(*target)[:2] for role, target in targets.items()}
    targets = {role: target for role, target in targets.items() if target[1] > 1}
    basis, weight = Basis(varying, additive, len(conditions)), conditions.weight
    whole = _Rows(basis, targets, _informative(weight, conditions.frequency))
    subsamples = [each for each in (subsample_of(conditions), subsample_of(conditions, second=True)) if each]
    parts = [whole.take(*each) for each in subsamples] or [whole]
    index = Index.of(conditions, parts[0].rows, parts[0].weight) if "observed" in targets else None
    parts = [each.with_index(index, conditions) for each in parts]
    size = parts[0].basis.n_rows if parts[0].weight is None else parts[0].weight.sum()
    levels = possible_codes(conditions, parts[0].rows) if "observed" in targets else {}
    levels = {name: level for name, level in levels.items() if name not in codes}
    coarse = {name: level for name, level in levels.items() if level.max() < min(size / 3, _MOST_COARSE_CODES)}
    found = next((name for name in levels if name not in coarse and KnownShare(name).counts(conditions).jump), None)
    if found is None:
        terms, starts, found = _grown(parts[0], degree, n_known, parts[1] if subsamples else None, coarse)
    if found is not None:
        return choose(conditions, {**codes, found: int(levels[found].max()) + 1})
    if index is not None and any(part.name == Index.name for term in terms for part in term):
        derived += (index,)
    for step in [term[0] for term in terms if len(term) == 1 and term[0].cut is not None] if subsamples else ():
        terms = _placed(Basis(with_derived(conditions, derived), terms, len(conditions)), step, targets, starts, weight)
    return Adaptive(tuple(additive), tuple(terms[len(additive) :]), derived, left_out, starts)


def _typical_size(binned: Binned) -> float:
    """The size of the level that a typical subject is in."""
    return float(binned.sizes @ binned.sizes / binned.sizes.sum())


def _informative(weight: Array | None, frequency: Array | None) -> Array | None:
    """The weights scaled to their effective size, since uneven ones hold less information than their sum."""
    if weight is None:
        return None
    return weight * (weight.sum() / (weight @ (weight if frequency is None else weight / frequency)))


def _additive(variables: Mapping[str, Binned], time: str, n_known: float) -> tuple[list[ModelTerm], int]:
    """The terms to start from, and the degree that a covariate's polynomials may reach."""
    of_time, degree = (3, 2) if n_known < 300 else (4, 3) if n_known < 1500 else (5, 4)
    widths = [len(binned.sizes) - 1 for binned in variables.values() if binned.values is None]
    spare = min(n_known / _KNOWN_PER_COLUMN - of_time - sum(widths), _MOST_COLUMNS)
    high = int(np.clip(spare / max(len(variables) - len(widths) - 1, 1) - 1, 0, degree))
    highest = {name: of_time if name == time else high for name in variables}
    return [
        (Functions(name) if variables[name].values is None else Functions(name, 0, highest[name]),)
        for name in variables
    ], degree


def _leniency(basis: Basis, n_known: float) -> float:
    """The factor on the significance level, which is raised in a small sample of few variables.

    A pattern just too weak to be found leaves a bias of order 1/√n standard errors, and a needless term costs little.
    """
    pairs = max(math.comb(len(basis.variables.keys() - {Index.name}), 2), 1)
    return float(np.clip(10_000 / (n_known * pairs), 1, 10)) if basis.width * _KNOWN_PER_COLUMN < n_known else 1.0


def _grown(
    rows: _Rows, degree: int, n_known: float, others: _Rows | None, levels: Mapping[str, Array]
) -> tuple[list[ModelTerm], dict[str, Array], str | None]:
    """Add terms while the rows ask for them, and any `others` agree. Also gives each model's coefficients, roughly.

    It stops early, with the name of a variable among `levels`, if to read that as codes beats every term. Steps and
    polynomials would otherwise take up enough of the differences between codes to hide them.
    """
    basis, matrix = rows.basis, rows.basis.matrix()
    starts = {role: np.zeros((n_classes - 1, len(matrix))) for role, (_, n_classes) in rows.targets.items()}
    leniency = 1 if "event" in rows.targets else _LENIENCY_ALONE
    for _ in range(_MOST_ADDITIONS if rows.targets else 0):
        likelihoods = rows.likelihoods(matrix, basis.ridge)
        starts = {role: each.maximise(starts[role], enough=0.1)[0] for role, each in likelihoods.items()}
        residuals = _all_residuals(likelihoods, starts)
        evidence = additions(basis, matrix, residuals, degree, _leniency(basis, n_known))
        for name, level in levels.items():
            as_codes = evidence_of_codes(level, residuals.values[0], residuals.variance[0])
            if as_codes - np.log(leniency) < min(evidence.values(), default=np.log(LEVEL)):
                return [], starts, name
        if (found := list(evidence)) and others is not None and evidence[found[0]] > np.log(_BEYOND_DOUBT):
            found = _confirmed(found, others, basis.terms, starts)
        if not found:
            break
        basis = replace(basis, terms=[*basis.terms, *found[0]])
        matrix = np.vstack([matrix, *map(basis.columns, found[0])])
        starts = {role: np.pad(each, ((0, 0), (0, len(matrix) - each.shape[1]))) for role, each in starts.items()}
    return list(basis.terms), starts, None


def _confirmed(
    found: list[Addition], others: _Rows, terms: Sequence[ModelTerm], coefficients: Mapping[str, Array]
) -> list[Addition]:
    """The candidates that other rows confirm.

    The search is lenient, and with many rows a needless term costs much time.

    A real pattern that was strong enough to be found is all but sure to show again, in twice as many.
    """
    basis = replace(others.basis, terms=terms)
    matrix = basis.matrix()
    residuals = _all_residuals(others.likelihoods(matrix, basis.ridge), coefficients)
    return list(compress(found, log_pvalues(basis, matrix, residuals, found) < np.log(_CONFIRMING_LEVEL / len(found))))


def _placed(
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
