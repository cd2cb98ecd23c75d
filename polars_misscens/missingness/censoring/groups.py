"""Put the rows into groups that are censored alike, each of which then has its own curve G.

Factors give cells. Within those, the rows are cut at quantiles of a score: the one continuous variable, or else the
linear predictor of a Cox model for the censoring. What a group leaves of the dependence falls with the square of their
number, so that number grows with the cube root of the χ² for the dependence.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core import (
    CENSORED,
    MAX_DISCRETE,
    Array,
    RiskSets,
    Sample,
    Variable,
    compact,
    cross,
    few_values,
    gram,
    mid_ranks,
    ratio,
    rows_by_code,
    segment_index,
    segments,
    standardised,
    taken,
    weighted,
)
from ...core.newton import Concave
from .curve import by_group

_LEVEL, _FOR_SHAPES = 0.05, 0.1  # the share of the level that is spent on squares and on trends in time
_MOST_LEVELS = 50  # of a factor that is tested
_MOST_CELLS, _ROWS_PER_CELL = 30, 50  # where the factors were not named
_MOST_QUANTILES, _ROWS_PER_GROUP = 30, 25
_FEW_CODES = 20
_MOST_WORK = 1e8  # groups times rows


@dataclass(frozen=True)
class CensoringRule:
    """What the censoring is modelled on."""

    variables: tuple[str, ...]
    strata: tuple[int, ...]  # the level of each stratum, if strata are among them
    is_tested: bool  # they were not named, and are used only if they matter
    of_non_events: bool  # other causes count as censored
    reweights: bool  # the events are weighted, as for curves. Other estimators use the groups themselves
    end: float = np.inf  # from which the censoring does not matter

    def is_fine(self, sample: Sample) -> bool:
        """Whether the groups are of our own making, and not just the levels that the user named."""
        own = (each for each in sample.variables if each.name in self.variables)
        return self.is_tested or any(not each.is_factor and not few_values(each.values, _FEW_CODES) for each in own)

    def censored(self, sample: Sample, weight: Array, events: Array) -> Array:
        """The part of each row's weight that is censored."""
        return weight - events if self.of_non_events else weight * (sample.state == CENSORED)


def curve_of_rows(sample: Sample) -> Array:
    """The curve that each row belongs to: its segment's, or in a test its arm's within that."""
    segment = segment_index(sample.bounds)
    return segment if sample.arm is None else cross([segment, sample.arm], len(sample))[0]


def censoring_groups(sample: Sample, censored: Array, rule: CensoringRule) -> tuple[Array | None, list[str]]:
    """Each row's group within its curve or fit, or None if all are alike; and the variables that were used.

    `censored` is the censored share of each row.
    """
    variables = [each for each in sample.variables if each.name in rule.variables]
    if rule.strata:
        variables.append(Variable("the strata", np.array(rule.strata)[segment_index(sample.bounds)]))
    censored = censored * (sample.time < rule.end * (1 - 1e-9))
    codes, used = np.zeros(len(sample), dtype=np.intp), dict[str, None]()
    parts = [x for _, x in rows_by_code(curve_of_rows(sample))] if rule.reweights else segments(sample.fit_bounds)
    for rows in parts if variables else ():
        own = _Cohort(sample.time[rows], censored[rows], *(taken(x, rows) for x in (sample.weight, sample.uneven)))
        codes[rows], names = own.groups([Variable(each.name, each.values[rows]) for each in variables], rule.is_tested)
        used |= dict.fromkeys(names)
    return codes if codes.any() else None, list(used)


@dataclass(frozen=True)
class _Cohort:
    time: Array
    censored: Array
    frequency: Array | None
    uneven: Array | None

    @cached_property
    def weight(self) -> Array:
        return weighted(weighted(np.ones(len(self.time)), self.frequency), self.uneven)

    @cached_property
    def size(self) -> float:
        return float(len(self.time) if self.frequency is None else self.frequency.sum())

    def groups(self, variables: Sequence[Variable], is_tested: bool) -> tuple[Array, list[str]]:
        n, variables = len(self.time), [self._typed(each, is_tested) for each in variables]
        variables = [each for each in variables if each.values.min() < each.values.max()]
        cell, n_cells, names = np.zeros(n, dtype=np.intp), 1, [each.name for each in variables]
        tested = [x for x in variables if not x.is_factor or (is_tested and x.values.max() < _MOST_LEVELS)]
        test = _ScoreTest(self, tested)
        if is_tested:
            if not tested or test.log_p(tested) > np.log(_LEVEL):
                return cell, []
            ranked = sorted(((test.log_p([each]), index) for index, each in enumerate(tested)))
            variables = [tested[index] for log_p, index in ranked if log_p <= max(np.log(_LEVEL), ranked[0][0])]
            names = [each.name for each in variables]
        rest = [each for each in variables if not each.is_factor]
        for factor in (each for each in variables if each.is_factor):
            finer, count = cross([cell, factor.values], n)
            if not is_tested or count <= np.clip(self.size / _ROWS_PER_CELL, 2, _MOST_CELLS):
                cell, n_cells = finer, count
            else:
                rest.append(factor)
        if not rest:
            return cell, names
        most = min(self.size / _ROWS_PER_GROUP, _MOST_WORK / self.size, 2 * _MOST_QUANTILES) / n_cells
        count = int(np.clip(2 * np.cbrt(-2 * test.log_p(rest)), 1, np.clip(most, 2, _MOST_QUANTILES)))
        score = rest[0].values if len(rest) == 1 and not rest[0].is_factor else self._linear_predictor(rest, cell)
        group = cell.astype(np.intp) * count
        for _, rows in rows_by_code(cell):
            frequency = taken(self.frequency, rows)
            size = len(rows) if frequency is None else frequency.sum()
            pieces = min(count, max(2 * size // _ROWS_PER_GROUP, 1))
            group[rows] += (mid_ranks(score[rows], frequency) * pieces / size).astype(np.intp)
        return compact(group)[0], names

    def _typed(self, variable: Variable, is_tested: bool) -> Variable:
        """A factor, or numbers. A named column of whole numbers is a factor if its values are few or common."""
        values = variable.values
        if variable.is_factor:
            return Variable(variable.name, compact(values)[0])
        is_few = few_values(values, MAX_DISCRETE)
        if is_few or (not is_tested and (values == np.round(values)).all()):
            codes = np.searchsorted(np.unique(values), values)
            if codes.max() < _FEW_CODES or np.bincount(codes, self.frequency).min() >= _ROWS_PER_GROUP / 2:
                return Variable(variable.name, codes)
        return variable

    def columns(self, variable: Variable) -> tuple[Array, Array]:
        """Its linear columns, and its square if it has one. A long tail is cut off before it is squared."""
        if variable.is_factor:
            return 1.0 * (variable.values == np.arange(1, variable.values.max() + 1)[:, None]), np.empty(
                (0, len(self.time))
            )
        values = standardised(variable.values, self.frequency)[None]
        return values, (values**2).clip(max=9)

    def _linear_predictor(self, variables: Sequence[Variable], cell: Array) -> Array:
        x, (order, risk) = np.vstack([x for each in variables for x in self.columns(each)]), by_group(self.time, cell)
        cox = _Cox(risk, x[:, order], self.weight[order], (self.weight * self.censored)[order])
        score = cox.newton(np.zeros(len(x)), enough=1e-8)[0] @ x
        return score.round(9)  # so that equal rows stay equal


class _ScoreTest:
    """Score tests in a Cox model for the censoring: of linear effects, and of their squares and trends in time."""

    def __init__(self, cohort: _Cohort, variables: Sequence[Variable]) -> None:
        self.places: dict[str, tuple[list[int], list[int]]] = {}
        if not variables:
            return
        order, risk = by_group(cohort.time, np.zeros(len(cohort.time), dtype=np.intp))
        weight = cohort.weight[order]
        left = weight * cohort.censored[order]
        rows, at_risk = np.flatnonzero(left), risk.at_risk(weight)
        slots, left = risk.slot[rows], left[rows]
        steps = np.bincount(slots, left, len(risk))
        trend, parts = ratio(np.cumsum(steps) - steps / 2, steps.sum(keepdims=True))[slots] - 0.5, list[Array]()

        def placed(columns: Sequence[Array]) -> list[int]:
            parts.extend(columns)
            return list(range(len(parts) - len(columns), len(parts)))

        def apart(x: Array) -> Array:
            return x[order][rows] - risk.at_risk(weight * x[order])[slots] / at_risk[slots]

        for variable in variables:
            linear, square = (list(map(apart, each)) for each in cohort.columns(variable))
            self.places[variable.name] = placed(linear), placed(square + [each * trend for each in linear])
        spread = weighted(left * (1 - steps[slots] / at_risk[slots]), taken(taken(cohort.uneven, order), rows))
        residuals = np.array(parts)
        self.score, self.variance, self.size = residuals @ left, gram(residuals, spread), float(spread.sum())

    def log_p(self, variables: Sequence[Variable]) -> float:
        linear, shapes = ([i for each in variables for i in self.places[each.name][kind]] for kind in (0, 1))
        first, both = self._chi_square(linear), self._chi_square(linear + shapes)
        tests = (*first, 1 - _FOR_SHAPES), (both[0] - first[0], both[1] - first[1], _FOR_SHAPES)
        return min(0.0, *(_log_tail(statistic, df) - np.log(share) for statistic, df, share in tests))

    def _chi_square(self, places: list[int]) -> tuple[float, int]:
        values, vectors = np.linalg.eigh(self.variance[np.ix_(places, places)])
        kept = values > 1e-8 * max(self.size, 1)
        return float(((self.score[places] @ vectors[:, kept]) ** 2 / values[kept]).sum()), int(kept.sum())


def _log_tail(statistic: float, df: int) -> float:
    from scipy.special import chdtrc

    p = chdtrc(df, max(statistic, 0)) if df > 0 else 1.0
    return float(np.log(p)) if p > 1e-250 else min(-575.0, -(statistic - df) / 2)


@dataclass(frozen=True)
class _Cox(Concave):
    """Breslow's partial likelihood, with a light ridge that keeps it finite."""

    risk: RiskSets
    x: Array
    weight: Array
    left: Array

    def _parts(self, coefficients: Array) -> tuple[Array, Array, Array]:
        odds = self.weight * np.exp((coefficients @ self.x).clip(-30, 30))
        size = self.risk.at_risk(odds)
        return odds, size, odds * self.risk.while_at_risk(ratio(self.risk.total(self.left), size))

    def value(self, coefficients: Array) -> float:
        logs = np.log(self._parts(coefficients)[1].clip(1e-300))
        return float(coefficients @ (self.x @ self.left - coefficients / 2) - self.risk.total(self.left) @ logs)

    def gradient(self, coefficients: Array) -> Array:
        return self.x @ (self.left - self._parts(coefficients)[2]) - coefficients

    def inverse_curvature(self, coefficients: Array) -> Array:
        odds, size, expected = self._parts(coefficients)
        mean = ratio(self.risk.at_risk(odds * self.x), size)
        return np.linalg.inv(gram(self.x, expected) - gram(mean, self.risk.total(self.left)) + np.eye(len(self.x)))
