"""Whether incomplete rows can be dropped: that is so if they fail at the same rate as the rows that are like them.

The flag of an incomplete row is regressed on the covariates, groups and strata, and its residual takes score tests in a
Cox model for each cause: for a constant effect, for one that changes with time, and for one that differs with a
covariate. A link with the censoring alone does no harm, and is not tested. The tests share one level, as Bonferroni's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import polars as pl

from ...core import Array, RiskSets, Sample, argsort, compact, cross, mid_ranks, ratio, standardised, taken, whole
from ..tables.values import is_number, levels

_LEVEL = 0.001
_HARMLESS = 0.25  # the standard errors of a log hazard by which dropping may move it, however sure the link is
_SWEEPS = 8  # of backfitting
_MOST_MODIFIERS = 4


@dataclass(frozen=True)
class Cohort:
    """The rows in which dropping is tested, both complete and incomplete."""

    time: Array
    entry: Array | None
    failures: Array  # (causes, rows)
    weight: Array
    unit: Array | None  # the cluster or subject


def is_linked(incomplete: Array, cohort: Cohort, given: Sequence[pl.Series], n_tried: int) -> bool:
    """Whether being incomplete is linked to the outcome. `n_tried` is the number of columns that are tested."""
    weight, columns = cohort.weight, [_ranks_or_codes(each, cohort.weight) for each in given]
    if weight @ incomplete <= _HARMLESS * np.sqrt((cohort.failures @ weight).min()):
        return False
    flag = _residual(1.0 * incomplete, columns, weight)
    modifiers = [standardised(1.0 * each, weight) for each in columns if each.max() <= 2][:_MOST_MODIFIERS]
    order, time = argsort(cohort.time)
    risk = RiskSets.of(Sample(time, np.zeros(len(time), np.int8), whole(len(time)), entry=taken(cohort.entry, order)))
    weight, unit = weight[order], taken(cohort.unit, order)
    at_risk, n_tests = risk.at_risk(weight), 2 * n_tried * len(cohort.failures)
    for index, values in enumerate([flag[order], *((flag * each)[order] for each in modifiers)]):
        mean = ratio(risk.at_risk(weight * values), at_risk)
        variance = ratio(risk.at_risk(weight * values**2), at_risk) - mean**2
        critical = -NormalDist().inv_cdf(_LEVEL / 2 / n_tests / (len(modifiers) if index else 2))
        for failed in cohort.failures.take(order, axis=1):
            events = risk.total(weight * failed)
            hazard, trend = ratio(events, at_risk), (2 * np.cumsum(events) - events) / events.sum() - 1
            for by_time in [np.ones(len(risk))] + [trend] * (index == 0):
                scores = failed * risk.of_rows(by_time) * (values - risk.of_rows(mean))
                scores -= values * risk.while_at_risk(by_time * hazard) - risk.while_at_risk(by_time * hazard * mean)
                robust = weight @ scores**2 if unit is None else (np.bincount(unit, weight * scores) ** 2).sum()
                # Among few incomplete rows, the model's variance is too small on one side and the robust on the other.
                largest = max(robust, events * (1 - hazard) @ (by_time**2 * variance))
                if abs(weight @ scores) > max(critical * np.sqrt(largest), _HARMLESS * np.sqrt(events.sum())):
                    return True
    return False


def _ranks_or_codes(column: pl.Series, weight: Array) -> Array:
    """The codes of a factor, or the ranks of a continuous covariate as shares."""
    codes, seen = levels(column)
    is_continuous = (is_number(column.dtype) or column.dtype.is_temporal()) and len(seen) > 10
    return mid_ranks(1.0 * codes, weight) / weight.sum() if is_continuous else codes


def _residual(values: Array, columns: Sequence[Array], weight: Array) -> Array:
    """The values less a step function of each column, and of all together while their cells are not too small."""

    def binned(column: Array, size: float) -> Array:
        return (column * int(size)).astype(np.intp) if column.dtype.kind == "f" else column

    size, joint = weight.sum(), np.zeros(len(values), dtype=np.intp)
    for column in columns:
        finer, n_cells = cross([joint, binned(column, np.clip(size ** (1 / 3) / 2, 2, 12))], len(values))
        joint = finer if n_cells * 20 <= size else joint
    factors = [joint, *(compact(binned(each, np.clip(size ** (1 / 3), 2, 100)))[0] for each in columns)]
    sizes = [np.bincount(codes, weight) for codes in factors]
    for _ in range(_SWEEPS if len(columns) > 1 else 1):
        for codes, each in zip(factors, sizes, strict=True):
            values = values - (np.bincount(codes, weight * values) / each)[codes]
    return values
