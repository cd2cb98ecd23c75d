"""Put the rows into groups that are censored alike, each of which then has its own curve G.

Factors give cells. Within those, the rows are cut at quantiles of a score: the one continuous variable, or else the
linear predictor of a Cox model for the censoring. What a group leaves of the dependence falls with the square of their
number, so that number grows with the cube root of the χ² for the dependence.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core import (
    CENSORED,
    MAX_DISCRETE,
    Array,
    Sample,
    Variable,
    compact,
    cross,
    few_values,
    mid_ranks,
    rows_by_code,
    segment_index,
    segments,
    taken,
)
from .dependence import LEVEL, CensoredCohort, ScoreTests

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
        own = CensoredCohort(
            sample.time[rows], censored[rows], *(taken(x, rows) for x in (sample.weight, sample.uneven))
        )
        codes[rows], names = _groups(
            own, [Variable(each.name, each.values[rows]) for each in variables], rule.is_tested
        )
        used |= dict.fromkeys(names)
    return codes if codes.any() else None, list(used)


def _groups(cohort: CensoredCohort, variables: Sequence[Variable], is_tested: bool) -> tuple[Array, list[str]]:
    n, variables = len(cohort.time), [_typed(each, cohort.frequency, is_tested) for each in variables]
    variables = [each for each in variables if each.values.min() < each.values.max()]
    cell, n_cells, names = np.zeros(n, dtype=np.intp), 1, [each.name for each in variables]
    testable = [each for each in variables if not each.is_factor or each.values.max() < _MOST_LEVELS]
    tested = [each for each in testable if is_tested or not each.is_factor]
    if not tested:
        return (cell, []) if is_tested or not variables else (cross([each.values for each in variables], n)[0], names)
    tests = ScoreTests(cohort, tested, [each for each in testable if each.is_factor and not is_tested])
    if is_tested:
        if tests.log_p(tested) > np.log(LEVEL):
            return cell, []
        ranked = sorted(((tests.log_p([each]), index) for index, each in enumerate(tested)))
        variables = [tested[index] for log_p, index in ranked if log_p <= max(np.log(LEVEL), ranked[0][0])]
        names = [each.name for each in variables]
    rest = [each for each in variables if not each.is_factor]
    for factor in (each for each in variables if each.is_factor):
        finer, count = cross([cell, factor.values], n)
        if not is_tested or count <= np.clip(cohort.size / _ROWS_PER_CELL, 2, _MOST_CELLS):
            cell, n_cells = finer, count
        else:
            rest.append(factor)
    if not rest:
        return cell, names
    most = min(cohort.size / _ROWS_PER_GROUP, _MOST_WORK / cohort.size, 2 * _MOST_QUANTILES) / n_cells
    count = int(np.clip(2 * np.cbrt(-2 * tests.log_p(rest)), 1, np.clip(most, 2, _MOST_QUANTILES)))
    is_alone = len(rest) == 1 and not rest[0].is_factor
    score = rest[0].values if is_alone else cohort.linear_predictor(rest, tests.interactions.found(rest), cell)
    return _cut(cell, score, count, cohort.frequency), names


def _cut(cell: Array, score: Array, count: int, frequency: Array | None) -> Array:
    """Each cell in `count` pieces at quantiles of the score, or fewer if it is small."""
    group = cell.astype(np.intp) * count
    for _, rows in rows_by_code(cell):
        own = taken(frequency, rows)
        size = len(rows) if own is None else own.sum()
        pieces = min(count, max(2 * size // _ROWS_PER_GROUP, 1))
        group[rows] += (mid_ranks(score[rows], own) * pieces / size).astype(np.intp)
    return compact(group)[0]


def _typed(variable: Variable, frequency: Array | None, is_tested: bool) -> Variable:
    """A factor, or numbers. A named column of whole numbers is a factor if its values are few or common."""
    values = variable.values
    if variable.is_factor:
        return Variable(variable.name, compact(values)[0])
    if few_values(values, MAX_DISCRETE) or (not is_tested and (values == np.round(values)).all()):
        codes = np.searchsorted(np.unique(values), values)
        if codes.max() < _FEW_CODES or np.bincount(codes, frequency).min() >= _ROWS_PER_GROUP / 2:
            return Variable(variable.name, codes)
    return variable
