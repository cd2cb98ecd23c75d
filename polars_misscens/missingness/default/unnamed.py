"""Variables that nobody named, but that `entry`, `id` and `cluster` record.

A death soon after entry may have another cause than a late one, and be recorded less often. The default models take up
such a variable if both ρ and m depend on it, since only then does leaving it out cause a bias. A sampling weight is
never one of them, because it may have been set by the outcome itself.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core import (
    CENSORED,
    UNKNOWN,
    Array,
    Sample,
    Variable,
    compact,
    cross,
    mid_ranks,
    segment_sums,
    standardised,
    weighted,
)
from ..conditions import Conditions, conditions_of, discrete_names
from .basis import Basis, Functions
from .bins import Binned, binned_variables
from .search import LEVEL, Residuals, log_pvalues

_CLUSTER = "[cluster]"
_LENIENT = 0.2  # the level for the outcome: to overlook a variable leaves a bias, and a needless one is cheap
_CRITICAL = 2.33  # of a one-sided test at the `LEVEL`
_FEWEST = 10  # known outcomes, and unknown ones
_MOST_LEVELS = 50  # of a factor that the tests adjust for
_MOST_CURVED = 10  # variables. Any others are adjusted for by a line
_MOST_CLASSES = 4  # that are tested
_BINS = 200


def unnamed_variables(sample: Sample) -> list[Variable]:
    rows, count, entry = np.flatnonzero(sample.state != CENSORED), np.zeros(len(sample)), sample.first_entries()
    found, start = ({}, np.zeros(len(sample))) if entry is None else ({"[entry]": entry}, entry.copy())
    if (subject := sample.subject) is not None:
        rows = rows[np.lexsort([sample.time[rows], subject[rows]])]
        count[rows] = np.arange(len(rows)) - np.searchsorted(subject[rows], subject[rows])
        later = np.flatnonzero(count[rows])
        start[rows[later]] = sample.time[rows[later - 1]]
        found |= {"[earlier failures]": count} | ({"[id]": subject} if len(later) and sample.weight is None else {})
    starts = {"[time since entry or the last failure]" if count.any() else "[time since entry]": start}
    if sample.entry is not None and (sample.entry.clip(0) != start)[rows].any():
        starts["[time since the last change]"] = sample.entry.clip(0)
    unit = 2.0 ** (np.frexp(sample.time.max())[1] - 32)  # so that equal differences stay tied
    found |= {name: np.round((sample.time - x) / unit) * unit for name, x in starts.items() if np.ptp(x[rows])}
    found |= {} if sample.cluster is None else {_CLUSTER: sample.cluster}
    return [Variable(name, values) for name, values in found.items() if np.ptp(values[rows])]


def are_examined(sample: Sample) -> Array:
    """The fits that may have such variables, and enough outcomes to test them."""
    if (sample.entry is None and sample.cluster is None) or sample.known_rho is not None:
        return np.zeros(len(sample.fit_bounds) - 1, dtype=bool)
    kinds = sample.state == UNKNOWN, (sample.state != CENSORED) & (sample.state < UNKNOWN)
    return np.minimum(*(segment_sums(weighted(x, sample.weight), sample.fit_bounds) for x in kinds)) >= _FEWEST


def confounders(sample: Sample, conditions: Conditions) -> tuple[str, ...]:
    """The unnamed variables of one fit that predict both whether an outcome is known and what it is."""
    if conditions.separate is not None or not are_examined(sample).all():
        return ()
    if not np.ptp(conditions.labels[conditions.known]):
        return ()
    screen = _Screen(conditions, _from_mean(conditions.labels, conditions.n_classes, conditions.frequency))
    return tuple(each.name for each in unnamed_variables(sample) if screen.passes(each))


def confounders_of_times(sample: Sample, time: Array) -> tuple[str, ...]:
    """The same for π, where the unknown outcomes of the sample stand for missing times. Only a cluster can be one."""
    if sample.cluster is None or not are_examined(sample).all():
        return ()
    conditions = conditions_of(sample, sample.variables, discrete_names(sample.variables))
    weight = weighted(1.0 * conditions.known, conditions.frequency)
    ranks = standardised(mid_ranks(time, weight), weight)
    screen = _Screen(conditions, Residuals((ranks * weight)[None], weight[None]))
    return (_CLUSTER,) * screen.passes(Variable(_CLUSTER, sample.cluster))


@dataclass(frozen=True)
class _Screen:
    """Tests in linear models that hold the named variables. They need no fit of ρ or m."""

    conditions: Conditions
    outcome: Residuals

    @cached_property
    def _known(self) -> Residuals:
        return _from_mean(self.conditions.known_labels, 2, self.conditions.frequency)

    @cached_property
    def _basis(self) -> Basis:
        given = {name: x for name, x in binned_variables(self.conditions).items() if x.varies}
        given = {name: x for name, x in given.items() if x.values is not None or len(x.sizes) <= _MOST_LEVELS}
        terms = [(Functions(name, 0, 3 * (index < _MOST_CURVED)),) for index, name in enumerate(given)]
        return Basis(given, terms, len(self.conditions))

    def _pvalue(self, values: Array, degree: int, residuals: Residuals) -> float:
        binned = Binned.of_numbers(values, self.conditions.frequency, _BINS / self.conditions.size)
        basis = replace(self._basis, variables={**self._basis.variables, "": binned})
        return float(np.exp(log_pvalues(basis, residuals, [((Functions("", 0, degree),),)])[0]))

    def passes(self, variable: Variable) -> bool:
        """A factor's outcomes are tested along its levels' shares, which say nothing if whole levels are unknown."""
        conditions, values = self.conditions, variable.values[self.conditions.rows]
        if not variable.is_factor:
            return self._pvalue(values, 3, self._known) < LEVEL and self._pvalue(values, 3, self.outcome) < _LENIENT
        level = compact(values)[0]
        if any(_are_same_levels(level, each) for each in conditions.variables.values()):
            return False
        if not _are_alike_within(level, _adjusted(self._basis, self._known), conditions.frequency):
            return False
        known = np.bincount(level, weighted(conditions.known, conditions.frequency))
        return self._pvalue((known / np.bincount(level, conditions.frequency))[level], 0, self.outcome) < _LENIENT


def _from_mean(labels: Array, n_classes: int, frequency: Array | None) -> Residuals:
    """The residuals of the commonest classes from their overall shares. Of two classes, one is enough."""
    weight = weighted(1.0 * (labels < n_classes), frequency)
    common = np.argsort(-np.bincount(labels, weight, n_classes)[:n_classes], kind="stable")
    indicators = labels == common[: 1 if n_classes == 2 else _MOST_CLASSES, None]
    shares = (indicators @ weight / weight.sum())[:, None]
    return Residuals((indicators - shares) * weight, shares * (1 - shares) * weight)


def _adjusted(basis: Basis, residuals: Residuals) -> Array:
    """The residuals of one class, less their regression on the basis."""
    [values], [variance] = residuals.values, residuals.variance
    [score] = basis.sums(values[None], slice(0, len(values)))
    fitted = basis.linear(np.linalg.solve(basis.gram(variance) + np.diag(basis.ridge), score)[None])
    return values - variance * np.concatenate([fitted(rows)[0] for rows in basis.blocks()])


def _are_alike_within(level: Array, residuals: Array, frequency: Array | None) -> bool:
    """Whether the products of two residuals in one level are positive beyond chance."""
    size, squares = np.bincount(level, frequency), residuals**2 / (1 if frequency is None else frequency)
    products = (np.bincount(level, residuals) ** 2 - np.bincount(level, squares)) / size
    return bool(products.sum() > _CRITICAL * squares.sum() / size.sum() * np.sqrt(2 * (1 - 1 / size).clip(0).sum()) > 0)


def _are_same_levels(level: Array, values: Array) -> bool:
    """Whether a variable that the models have is this factor under another name."""
    if (values[:20] != np.round(values[:20])).any():
        return False
    codes = np.unique(values, return_inverse=True)[1]
    return bool(codes.max() == level.max() == cross([codes, level], len(level))[1] - 1)
