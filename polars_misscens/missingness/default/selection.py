"""Choose the terms of the default models, once for the whole sample. Resamples keep them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...core import Array, total
from ..conditions import STRATA, Conditions
from ..models.logistic import among_present
from .basis import Basis, Functions, ModelTerm
from .bins import Binned, binned_variables, subsample_of
from .derived import CodedLevels, Derived, possible_codes, with_derived
from .growth import KNOWN_PER_COLUMN, SearchRows, grown, placed
from .known_share import KnownShare
from .within_levels import Drift, stand_ins

_MOST_COLUMNS = 120  # beyond this many, the covariates start with lower degrees
_KNOWN_PER_LEVEL = 15  # with fewer, a factor of more than eight levels enters by each level's share of known outcomes
_KNOWN_FOR_SHARE = 2  # and with fewer than this it is left out, unless its levels differ in ρ
_MOST_COARSE_CODES = 200  # more are tested on all the rows, since a subsample has too few of each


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
        drifts = {each.of: f" (with a slope along {each.along})" for each in self.derived if isinstance(each, Drift)}
        by_share = [each.levels + drifts.get(each.of, "") for each in self.derived if isinstance(each, KnownShare)]
        codes = [each.of for each in self.derived if isinstance(each, CodedLevels)]
        named = {"added": dict.fromkeys(added), "as codes": codes, "by share": by_share, "left out": self.left_out}
        return [(kind, name) for kind, names in named.items() for name in names]


def choose(conditions: Conditions, codes: Mapping[str, int] | None = None) -> Adaptive:
    """`codes` are the numeric variables that have been found to be codes, with their numbers of levels."""
    given, n_known, codes = binned_variables(conditions), total(conditions.known, conditions.frequency), codes or {}
    most = most_levels(n_known)
    many = [name for name, binned in given.items() if binned.values is None and len(binned.sizes) > most]
    tiny = (name for name in many if _typical_size(given[name]) * n_known / conditions.size < _KNOWN_FOR_SHARE)
    # A comparison within strata is hardly confounded by them, and their share would make its test conservative.
    left_out = tuple(name for name in tiny if name == STRATA or not KnownShare(name).counts(conditions).differ)
    by_share = [name for name in (*many, *codes) if name not in left_out and codes.get(name, np.inf) > most]
    derived: tuple[Derived, ...] = tuple(each for name in by_share for each in stand_ins(conditions, name))
    derived += tuple(CodedLevels(name) for name in codes if name not in by_share)
    variables = with_derived(conditions, derived)
    varying = {name: binned for name, binned in variables.items() if name not in many and binned.varies}
    additive, degree = _additive(varying, next(iter(variables)), n_known)

    targets = {"observed": (conditions.known_labels, 2), "event": (conditions.labels, conditions.n_classes)}
    targets = {role: among_present(*target)[:2] for role, target in targets.items()}
    targets = {role: target for role, target in targets.items() if target[1] > 1}
    basis, weight = Basis(varying, additive, len(conditions)), conditions.weight
    whole = SearchRows(conditions, basis, targets, _informative(weight, conditions.frequency))
    subsamples = [each for each in (subsample_of(conditions), subsample_of(conditions, second=True)) if each]
    first, *others = [whole.take(*each) for each in subsamples] or [whole]
    size = first.basis.n_rows if first.weight is None else first.weight.sum()
    levels = possible_codes(conditions, first.rows) if "observed" in targets else {}
    levels = {name: level for name, level in levels.items() if name not in codes}
    coarse = {name: level for name, level in levels.items() if level.max() < min(size / 3, _MOST_COARSE_CODES)}
    jumps = (name for name in levels if name not in coarse and KnownShare(name).counts(conditions).jump)
    if isinstance(found := next(jumps, None) or grown(first, degree, n_known, coarse, *others), str):
        return choose(conditions, {**codes, found: int(levels[found].max()) + 1})
    terms, derived = found.terms, (*derived, found.index) if found.index else derived
    for step in [term[0] for term in terms if len(term) == 1 and term[0].cut is not None] if subsamples else ():
        basis = Basis(with_derived(conditions, derived), terms, len(conditions))
        terms = placed(basis, step, targets, found.starts, weight)
    return Adaptive(tuple(additive), tuple(terms[len(additive) :]), derived, left_out, found.starts)


def most_levels(n_known: float) -> float:
    """The number of a factor's levels that can each have an effect."""
    return float(np.clip(n_known / _KNOWN_PER_LEVEL, 8, 50))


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
    spare = min(n_known / KNOWN_PER_COLUMN - of_time - sum(widths), _MOST_COLUMNS)
    high = int(np.clip(spare / max(len(variables) - len(widths) - 1, 1) - 1, 0, degree))
    highest = {name: of_time if name == time else high for name in variables}
    return [
        (Functions(name) if variables[name].values is None else Functions(name, 0, highest[name]),)
        for name in variables
    ], degree
