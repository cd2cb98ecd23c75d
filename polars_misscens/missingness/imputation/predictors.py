"""What an incomplete column is predicted from, apart from the outcome."""

from collections.abc import Collection, Mapping, Sequence
from itertools import islice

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
    outcome_codes,
    ratio,
    segment_index,
    taken,
    weighted,
)
from .columns import MOST_LEVELS, IncompleteColumn
from .fits import RIDGE, scaling
from .products import MOST_ATOMS, TAIL, Atom, Product, chosen_products, multiplied
from .subjects import at_last, over_time, totals
from .unlearnt import Unlearnt, at_ends

_STRATA, _ENTRY = "\0strata", "\0entry"
_MOST_LABELS = _MOST_MEANS = 10
_LEVEL = 0.05  # for a product
ROWS_PER_CURVE = 30  # known rows for each variable, below which only its normal score is used


class Predictors:
    """The other covariates, the strata and any entry; and the *auxiliaries*, which may be consequences of the outcome.

    Those include the sampling weight, the flag of an unknown outcome, the labels of an outcome that has several, and
    the last and the mean value of a covariate that changes.
    """

    def __init__(
        self,
        sample: Sample,
        columns: Sequence[IncompleteColumn],
        gaps: Mapping[str, Array],
        covariates: Collection[str],
        weight: Array,
        terms: Sequence[Array] = (),
    ) -> None:
        """The `terms` are the formula's columns that no incomplete covariate enters."""
        self.sample, self.gaps, self.weight, variables = sample, gaps, weight, list(sample.variables)
        variables += [Variable(_STRATA, segment_index(sample.bounds))] if sample.n_segments > 1 else []
        variables += [] if (entry := sample.first_entries()) is None else [Variable(_ENTRY, entry)]
        variables += [] if sample.sampling is None else [Variable("\0weights", sample.sampling)]
        many = {each.name: compact(each.values) for each in variables if each.is_factor}
        many = {name: each for name, each in many.items() if len(each[1]) > MOST_LEVELS}
        self.many = [codes for codes, _ in many.values()]
        self.groups = self.many + ([] if sample.cluster is None else [sample.cluster])
        curved = bool(min(weight @ ~null for null in gaps.values()) > ROWS_PER_CURVE * (len(variables) - len(many)))
        parts, later, self.places = [np.ones((1, len(sample)))], [], dict[str, Array]()
        donors, self.atoms = {each.name: each.donors for each in columns}, list[Atom]()
        self.products, self.tilts = dict[str, list[Product]](), dict[str, list[Product]]()
        self.terms, self.unlearnt = terms, Unlearnt(gaps, weight)
        self.scales = [scaling(each[None], weight)[1] for each in terms]
        for each in (each for each in variables if each.name not in many):
            ends = at_ends(each, gaps, weight)
            own = features_of(each, sample.weight, gaps.get(each.name), curved=curved, extrapolated=bool(ends))
            last = at_last(sample, own)
            if each.name in covariates or each.name in (_STRATA, _ENTRY):
                self.places[each.name] = sum(map(len, parts)) + np.arange(len(own))
                atoms = own if np.isin(own, (0, 1)).all() else own[:1].clip(-TAIL, TAIL)
                self.atoms += [Atom(x[donors[each.name]], each.name) if each.name in donors else Atom(x) for x in atoms]
                parts.append(own)
                self.unlearnt.add_ends(ends)
                later += [] if np.array_equal(last, own) else [last, over_time(sample, own)]
            else:
                later.append(last)
        self.atoms.sort(key=lambda each: each.column is None)
        self.start, self.auxiliary = np.vstack(parts), np.vstack([np.empty((0, len(sample))), *later])
        self.tables = {each.name: self.start[np.ix_(self.places[each.name], each.donors)] for each in columns}
        self.ridge = np.append(1e-6, scaling(self.start[1:], None)[2])
        self.for_causes = np.vstack([self.start[self.places.get(_STRATA, [])], self.auxiliary])
        if (unknown := sample.state == UNKNOWN).any():
            failed = sample.state != CENSORED
            flag = failed * (unknown - np.average(unknown[failed], weights=taken(sample.weight, failed)))
            self.auxiliary = np.vstack([self.auxiliary, totals(sample, flag[None])])
        self.auxiliary = np.vstack([self.auxiliary, totals(sample, _labels(sample, gaps))])
        self.has_auxiliaries = bool(len(self.auxiliary) or many.keys() - {*covariates, _STRATA})

    def plain(self, name: str, codes: Mapping[str, Array]) -> Array:
        """A constant, the strata, the formula's complete columns, and the other incomplete ones with no curves."""
        atoms = (multiplied((each,), slice(None), codes) for each in self.atoms if each.column not in (None, name))
        terms = map(np.divide, self.terms, self.scales)
        return np.array([self.start[0], *self.start[self.places.get(_STRATA, [])], *terms, *atoms])

    def choose_products(self, codes: Mapping[str, Array], outcome: Array) -> None:
        """Find what else predicts each column, among the covariates and among the auxiliaries."""
        weight = weighted(self.sample.frequency, self.sample.first_rows())
        formula, auxiliary, exits = (
            [Atom.of_rows(each, weight) for each in rows[:MOST_ATOMS]] for rows in (self.terms, self.auxiliary, outcome)
        )
        for name, null in self.gaps.items():
            own, others = ([x for x in self.atoms if (x.column == name) == same][:MOST_ATOMS] for same in (True, False))
            targets, known = np.array([x.values[codes[name]] for x in own[: max(len(own) - 1, 1)]]), weight * ~null
            features = np.delete(self.start, self.places[name], axis=0)
            found = chosen_products(targets, features, others + formula, others, codes, known, _LEVEL)
            features = np.vstack(
                [features, *(multiplied(x, slice(None), codes) for x in found), self.auxiliary, outcome]
            )
            tilts = chosen_products(targets, features, auxiliary, others + auxiliary + exits, codes, known, _LEVEL / 5)
            self.products[name], self.tilts[name] = found, tilts

    def among_others(self, codes: Mapping[str, Array]) -> list[Product]:
        """For the hazards: the mean of each column's known values in the rest of a row's cluster.

        A cluster's mean may act otherwise than a subject's own value does, which a frailty alone would deny.
        """
        if (cluster := self.sample.cluster) is None:
            return []
        parts = ((x.values[codes[x.column]][None], self.weight * ~self.gaps[x.column]) for x in self.atoms if x.column)
        means = (_among_others(values, cluster, weight)[0] for values, weight in islice(parts, _MOST_MEANS))
        return [(Atom(each),) for each in means if np.ptp(each)]

    def for_tilt(self, name: str, codes: Mapping[str, Array], without: Collection[str]) -> list[Array]:
        return [self.auxiliary, *_values_of(self.tilts[name], codes, without)]

    def set(self, values: Array, name: str, rows: Array, codes: Array) -> None:
        for place, table in zip(self.places[name], self.tables[name], strict=True):
            values[place, rows] = table[codes]

    def of(
        self, column: IncompleteColumn, values: Array, codes: Mapping[str, Array], without: Collection[str] = ()
    ) -> tuple[Array, Array]:
        """The covariates that predict one column, `without` some; and their ridges."""
        own = self.places[column.name]
        others = np.delete(np.arange(len(values)), np.concatenate([own, *(self.places[each] for each in without)]))
        itself = own if column.scores is None else own[:1]
        groups = (_among_others(values[itself], each, self.weight * ~self.gaps[column.name]) for each in self.groups)
        products = _values_of(self.products.get(column.name, ()), codes, without)
        features = np.vstack([*(values[each] for each in others), *groups, *products])
        ridge = np.append(self.ridge[others], np.full(len(features) - len(others), RIDGE))
        if column.scores is None:  # levels can be told apart perfectly
            ridge[1:] = RIDGE
        return features, ridge


def _values_of(products: Sequence[Product], codes: Mapping[str, Array], without: Collection[str]) -> list[Array]:
    return [multiplied(each, slice(None), codes) for each in products if not any(x.column in without for x in each)]


def features_of(
    variable: Variable, weight: Array | None, gap: Array | None, *, curved: bool, extrapolated: bool
) -> Array:
    """Indicators for a factor. For a continuous variable, its normal score; and if `curved`, its square and the value.

    If it is `extrapolated` a curve would run wild, so it has the value alone. They mean nothing in a `gap`.
    A null auxiliary has an indicator.
    """
    from scipy.special import ndtri

    values = variable.values
    null = np.isnan(values)
    rows, flag = np.flatnonzero(~null if gap is None else ~gap), null[None][: int(null.any())]
    if variable.is_factor or few_values(values[rows], MAX_DISCRETE):
        levels = np.unique(values[rows])
        return 1.0 * np.vstack([values == levels[int(len(levels) <= 2) :, None], flag])
    own, out = taken(weight, rows), np.zeros((3, len(values)))
    score = ndtri(mid_ranks(values[rows], own) / (len(rows) if own is None else own.sum()))
    mean, spread = mean_and_spread(values[rows], own)
    out[:, rows] = score, score**2, ((values[rows] - mean) / spread).clip(-6, 6)
    return np.vstack([out[2:] if extrapolated else out[: 3 if curved else 1], flag])


def _labels(sample: Sample, gaps: Mapping[str, Array]) -> Array:
    """A flag for each label whose rows lack a value more often, or less, than the others of its outcome (p < 0.05)."""
    if sample.label is None:
        return np.empty((0, len(sample)))
    weight, label = sample.frequency * (sample.label > 0), sample.label
    weight = weight if sample.continues is None else weight * ~sample.continues
    outcome = compact(outcome_codes(sample.state, sample.cause))[0]

    def centred(values: Array) -> Array:
        means = ratio(np.bincount(outcome, weight * values), np.bincount(outcome, weight))
        return (values - means[outcome]) * (weight > 0)

    def statistics(residuals: Array) -> Array:
        sizes, whole = np.bincount(label, weight), np.bincount(outcome, weight)[outcome]
        variance = np.bincount(outcome, weight * residuals**2)[outcome] * ratio(1 - ratio(sizes[label], whole), whole)
        return np.bincount(label, weight * residuals) ** 2 / (np.bincount(label, weight * variance) + 1)

    evidence = np.max([statistics(centred(null)) for null in gaps.values()], axis=0).astype(np.float32)
    found = [each for each in np.argsort(-evidence, kind="stable")[:_MOST_LABELS] if evidence[each] > 3.84]
    return np.reshape([centred(label == each) for each in found], (-1, len(sample)))


def _among_others(values: Array, group: Array, weight: Array) -> Array:
    """For each row, the mean of the others in its group, shrunk as a random effect is, in place of many indicators.

    Only known values may have a weight. Imputed ones would let the mean of a group that has none drift without end.
    """
    sizes, own, out = np.bincount(group, weight), np.minimum(weight, 1), np.empty(values.shape)
    for index, each in enumerate(values):
        centred = each - np.average(each, weights=weight)
        out[index] = (np.bincount(group, centred * weight)[group] - centred * own) / (sizes[group] - own + 1)
    return out
