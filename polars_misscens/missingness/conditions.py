"""What ρ and m are conditioned on, among the rows that failed."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..core import (
    Array,
    codes_among,
    cross,
    few_values,
    group_rows,
    looked_up,
    product,
    quantiles,
    segment_index,
    taken,
    values_if_few,
    whole,
)
from ..core.sample import ASIDE, CENSORED, EVENT, MAX_DISCRETE, UNKNOWN, Sample, Variable

STRATA = "strata"  # their name among the variables


@dataclass
class Adjustments:
    """The number of subjects whose probability was not the plain formula's."""

    floors: float = 0.0
    clips: float = 0.0
    empty_windows: float = 0.0


class Smoother(Protocol):
    """A model that has been set up on some rows."""

    def shares(self, labels: Array, n_classes: int, weight: Array | None, adjustments: Adjustments) -> Array:
        """Each row's probability of each class but the first. A row labelled `n_classes` is only predicted."""


@dataclass(frozen=True)
class Conditions:
    rows: Array | slice  # of the sample
    state: Array
    continuous: dict[str, Array]  # time first, sorted within each cell
    discrete: list[Array]
    discrete_names: list[str]
    cause: Array | None
    n_classes: int
    frequency: Array | None
    weight: Array | None
    separate: Array | None = None  # the bounds of the cells, where those are whole fits that lie side by side
    source: Sample | None = None  # for its rows that have no time
    cache: dict[str, Any] = field(default_factory=dict)  # what the models for ρ and m share

    def __len__(self) -> int:
        return len(self.state)

    @cached_property
    def size(self) -> float:
        """The number of subjects."""
        return float(len(self) if self.frequency is None else self.frequency.sum())

    @cached_property
    def labels(self) -> Array:
        """The class of each known outcome, and `n_classes` for an unknown one."""
        labels = (self.state == EVENT).view(np.int8) if self.cause is None else self.cause
        return labels + np.int8(self.n_classes) * (~self.known).view(np.int8)

    @cached_property
    def known(self) -> Array:
        return self.state < UNKNOWN

    @cached_property
    def known_labels(self) -> Array:
        """What ρ is learnt from: 1 for a known outcome, 0 for an unknown one, and 2 for a row that is set aside."""
        labels = self.known.view(np.int8)
        return labels + 2 * (self.state == ASIDE).view(np.int8) if self.state.max() == ASIDE else labels

    @cached_property
    def untimed(self) -> "Conditions | None":
        """The failures that have no time. They are not fitted, but it is known whether their outcome is."""
        if self.source is None or self.source.untimed is None or not (rows := self.source.untimed > CENSORED).any():
            return None
        sample = replace(self.source.keep(rows).as_recorded(), untimed=None)
        return conditions_of(sample, sample.variables, frozenset())

    @property
    def variables(self) -> dict[str, Array]:
        return dict(zip(self.discrete_names, self.discrete, strict=True)) | self.continuous

    @property
    def time(self) -> Array:
        return next(iter(self.continuous.values()))

    @cached_property
    def cell(self) -> Array:
        return cross(self.discrete, len(self))[0] if self.separate is None else segment_index(self.separate)

    @cached_property
    def by_cell(self) -> tuple[Array | None, Array]:
        """The order that brings each cell together, if one is needed, and the cells' bounds."""
        if not self.discrete:
            return None, whole(len(self)) if self.separate is None else self.separate
        return group_rows(self.cell, int(self.cell.max()) + 1)


def discrete_names(variables: tuple[Variable, ...], state: Array | None = None) -> frozenset[str]:
    """The variables that have few values: in all rows, or given their states, in the rows that failed."""

    def few(values: Array) -> bool:
        if state is None:
            return few_values(values, MAX_DISCRETE)
        return all(few_values(values[rows][state[rows] != CENSORED], MAX_DISCRETE) for rows in (np.s_[:1000], np.s_[:]))

    return frozenset(each.name for each in variables if each.is_factor or few(each.values))


def conditions_of(sample: Sample, variables: tuple[Variable, ...], discrete: frozenset[str]) -> Conditions:
    """The rows and variables that the models are fitted to. Rows that did not fail have m = 0 and ρ = 1."""
    rows: Array | slice = slice(None) if sample.state.min() > CENSORED else np.flatnonzero(sample.state != CENSORED)

    def failed(values: Array) -> Array:
        return values if isinstance(rows, slice) else looked_up(values, rows)

    frequency = taken(sample.weight, rows)
    continuous, factors = {sample.time_name: failed(sample.time)}, []
    if sample.pooled and sample.n_segments > 1:
        factors.append((STRATA, segment_index(sample.bounds)[rows]))
    if sample.arm is not None:
        factors.append(("group", sample.arm[rows]))
    for variable in variables:
        values = failed(variable.values)
        if variable.is_factor:
            factors.append((variable.name, values))
        elif variable.name in discrete:
            factors.append((variable.name, _codes(values)))
        elif not (null := np.isnan(values)).any():
            continuous[variable.name] = values
        elif not null.all():
            median = quantiles(values[~null], None if frequency is None else frequency[~null], [0.5])
            continuous[variable.name] = np.where(null, median, values)
            factors.append((f"[{variable.name} is null]", null.astype(np.intp)))
    separate = None
    if not sample.pooled and sample.n_segments > 1:
        separate = np.unique(sample.bounds if isinstance(rows, slice) else np.searchsorted(rows, sample.bounds))
    weight = product(frequency, taken(sample.uneven, rows))
    names, codes = [name for name, _ in factors], [each for _, each in factors]
    causes = taken(sample.cause, rows), sample.n_causes or 2
    state = failed(sample.state)
    return Conditions(rows, state, continuous, codes, names, *causes, frequency, weight, separate, sample)


def _codes(values: Array) -> Array:
    """Codes for a variable with few values, of which null is one."""
    distinct = values_if_few(values, MAX_DISCRETE)
    return np.searchsorted(np.unique(values), values) if distinct is None else codes_among(distinct, values)
