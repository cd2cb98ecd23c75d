"""Pseudo-values: an estimate, plus n times each subject's influence on it (the infinitesimal jackknife).

The estimate is made from the completed events as they are, so the pseudo-values have it as their mean. With
censoring groups, each group has its own estimate and its own n.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from ..core import (
    CENSORED,
    Array,
    Completed,
    RiskSets,
    cross,
    group_rows,
    product,
    ratio,
    segment_index,
    segment_sums,
    spread,
    survivors_of,
    weighted,
)
from ..inference.analysis import Analysis
from ..missingness.completion.shortfall import missing_noise, unexplained
from .product_limit.formulas import Totals, survival

PseudoKind = Literal["survival", "incidence", "rmst"]


def pseudo_values(analysis: Analysis, at: float, kind: str, tolerance: float) -> Array:
    """Under `aipw` they are spread as widely as is expected, in a way that hardly moves a regression's estimates."""
    sample, rows = analysis.sample, analysis.completed_by(analysis.recipe.method)
    values = _of_rows(rows, at, kind, tolerance)
    if analysis.fitted is None or analysis.recipe.method != "aipw":
        return values
    noise = weighted(missing_noise(sample, analysis.fitted, at * (1 + tolerance)), sample.case_weight)
    if not noise.any():
        return values
    wider = _of_rows(replace(rows, events=rows.events + noise), at, kind, tolerance)
    return values + unexplained(np.nan_to_num(wider - values), sample)


def _of_rows(rows: Completed, at: float, kind: str, tolerance: float) -> Array:
    if (sample := rows.sample).censoring is None:
        return _of_segments(rows, at, kind, tolerance)
    order, bounds = group_rows(*cross([segment_index(sample.bounds), sample.censoring], len(sample)))
    rows, values = rows.restricted(order), np.empty(len(sample))
    values[order] = _of_segments(replace(rows, sample=replace(rows.sample, bounds=bounds)), at, kind, tolerance)
    return values


def _of_segments(rows: Completed, at: float, kind: str, tolerance: float) -> Array:
    """They are NaN in a group whose follow-up ends before `at` with someone left.

    Each estimate is a sum of load·S(t−) over the slots, where S is the curve of the event, or for an incidence of every
    failure. The last load stands for all later times.
    """
    sample, risk, events = rows.sample, RiskSets.of(rows.sample), rows.events
    ends = events if kind != "incidence" else weighted(1.0 * (sample.state != CENSORED), rows.risk)
    totals = Totals.of(replace(rows, events=ends, stable_events=ends, extra=None), risk)
    curve, inside, last = survival(totals, risk.bounds), risk.time <= at * (1 + tolerance), risk.bounds[1:] - 1
    if kind == "survival":
        value = np.where(
            count := segment_sums(inside, risk.bounds).astype(np.intp), curve[risk.bounds[:-1] + count - 1], 1
        )
        later = spread(value, risk.bounds) * inside
    else:
        if kind == "rmst":
            steps = risk.before(curve, 1.0) * (risk.time.clip(max=at) - risk.before(risk.time.clip(max=at)))
        else:
            per_event = ratio(risk.before(curve, 1.0), totals.at_risk) * inside
            steps = per_event * risk.total(events)
        value, later = segment_sums(steps, risk.bounds), risk.remaining(steps) - steps
    # `later` is the derivative of the estimate in the logarithm of each slot's factor of S.
    on_ends = ratio(later, survivors_of(totals.at_risk, totals.events))
    on_risk = on_ends * totals.events - (steps if kind == "incidence" else 0)
    influence = weighted(risk.of_rows(risk.cumulative(ratio(on_risk, totals.at_risk))), rows.risk)
    influence -= ends * risk.of_rows(on_ends)
    if kind == "incidence":
        influence += events * risk.of_rows(per_event)
    value[(risk.time[last] * (1 + tolerance) < at) & (curve[last] != 0)] = np.nan
    own = product(sample.weight, sample.sampling)  # the weight for a missing time stays in
    size = np.diff(sample.bounds) if own is None else segment_sums(own, sample.bounds)
    return spread(value, sample.bounds) + spread(size, sample.bounds) * (influence if own is None else influence / own)
