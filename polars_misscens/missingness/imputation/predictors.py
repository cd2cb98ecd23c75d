"""What an incomplete column is predicted from, apart from the outcome."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...core import (
    CENSORED,
    MAX_DISCRETE,
    UNKNOWN,
    Array,
    Sample,
    Variable,
    compact,
    few_values,
    mean_and_spread,
    mid_ranks,
    segment_index,
    taken,
)
from .columns import MOST_LEVELS, IncompleteColumn
from .fits import RIDGE, scaling
from .subjects import at_last, totals

_STRATA, _ENTRY = "\0strata", "\0entry"
_ROWS_PER_CURVE = 30  # known rows for each variable, below which only its normal score is used


class Predictors:
    """The other covariates, the strata and any entry; and the *auxiliaries*, which may be consequences of the outcome.

    Those include the sampling weight, the flag of an unknown outcome, and the last value of a covariate that changes.
    """

    def __init__(
        self,
        sample: Sample,
        columns: Sequence[IncompleteColumn],
        gaps: Mapping[str, Array],
        covariates: Collection[str],
        weight: Array,
    ) -> None:
        self.sample, self.weight, variables = sample, weight, list(sample.variables)
        variables += [Variable(_STRATA, segment_index(sample.bounds))] if sample.n_segments > 1 else []
        variables += [] if (entry := sample.first_entries()) is None else [Variable(_ENTRY, entry)]
        variables += [] if sample.sampling is None else [Variable("\0weights", sample.sampling)]
        many = {each.name: compact(each.values) for each in variables if each.is_factor}
        many = {name: each for name, each in many.items() if len(each[1]) > MOST_LEVELS}
        self.groups = [codes for codes, _ in many.values()] + ([] if sample.cluster is None else [sample.cluster])
        curved = bool(min(weight @ ~null for null in gaps.values()) > _ROWS_PER_CURVE * (len(variables) - len(many)))
        parts, later, self.places = [np.ones((1, len(sample)))], [], dict[str, Array]()
        for each in (each for each in variables if each.name not in many):
            own = _features(each, sample.weight, gaps.get(each.name), curved=curved)
            last = at_last(sample, own)
            if each.name in covariates or each.name in (_STRATA, _ENTRY):
                self.places[each.name] = sum(map(len, parts)) + np.arange(len(own))
                parts.append(own)
            if each.name not in self.places or not np.array_equal(last, own):
                later.append(last)
        self.start, self.auxiliary = np.vstack(parts), np.vstack([np.empty((0, len(sample))), *later])
        self.tables = {each.name: self.start[np.ix_(self.places[each.name], each.donors)] for each in columns}
        self.ridge = np.append(1e-6, scaling(self.start[1:], None)[2])
        self.for_causes = np.vstack([self.start[self.places.get(_STRATA, [])], self.auxiliary])
        if (unknown := sample.state == UNKNOWN).any():
            failed = sample.state != CENSORED
            flag = failed * (unknown - np.average(unknown[failed], weights=taken(sample.weight, failed)))
            self.auxiliary = np.vstack([self.auxiliary, totals(sample, flag[None])])

    def set(self, values: Array, name: str, rows: Array, codes: Array) -> None:
        for place, table in zip(self.places[name], self.tables[name], strict=True):
            values[place, rows] = table[codes]

    def of(self, column: IncompleteColumn, values: Array) -> tuple[Array, Array]:
        """The covariates that predict one column, and their ridges."""
        own = self.places[column.name]
        others, itself = np.delete(np.arange(len(values)), own), own if column.scores is None else own[:1]
        groups = (_among_others(values[itself], each, self.weight) for each in self.groups)
        features = np.vstack([*(values[each] for each in others), *groups])
        ridge = np.append(self.ridge[others], np.full(len(features) - len(others), RIDGE))
        if column.scores is None:  # levels can be told apart perfectly
            ridge[1:] = RIDGE
        return features, ridge


def _features(variable: Variable, weight: Array | None, gap: Array | None, *, curved: bool) -> Array:
    """Indicators for a factor. For a continuous variable, its normal score; and if `curved`, its square and the value.

    They mean nothing in a `gap`. A null auxiliary has an indicator.
    """
    from scipy.special import ndtri

    values = variable.values
    null = np.isnan(values)
    rows, flag = np.flatnonzero(~null if gap is None else ~gap), null[None][: int(null.any())]
    if variable.is_factor or few_values(values[rows], MAX_DISCRETE):
        levels = np.unique(values[rows])
        return 1.0 * np.vstack([values == levels[int(len(levels) <= 2) :, None], flag])
    own, out = taken(weight, rows), np.zeros((3 if curved else 1, len(values)))
    out[0, rows] = score = ndtri(mid_ranks(values[rows], own) / (len(rows) if own is None else own.sum()))
    if curved:
        mean, spread = mean_and_spread(values[rows], own)
        out[1:, rows] = score**2, ((values[rows] - mean) / spread).clip(-6, 6)
    return np.vstack([out, flag])


def _among_others(values: Array, group: Array, weight: Array) -> Array:
    """For each row, the mean of the others in its group, shrunk as a random effect is, in place of many indicators."""
    sizes, own, out = np.bincount(group, weight), np.minimum(weight, 1), np.empty(values.shape)
    for index, each in enumerate(values):
        centred = each - np.average(each, weights=weight)
        out[index] = (np.bincount(group, centred * weight)[group] - centred * own) / (sizes[group] - own + 1)
    return out
