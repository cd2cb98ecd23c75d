"""The AUC, the Brier score and the concordance of predicted risks p at a time t, with the cases a and controls b.

    Brier = Σ [a(1 − p)² + b·p²] / n        AUC = Σᵢⱼ aᵢbⱼhᵢⱼ / Σᵢⱼ aᵢbⱼ

Here h is 1 if pᵢ > pⱼ and ½ if they tie. A subject can be part case and part control, and is never paired with
itself. The concordance is Uno's: a case by t against all who were still free when it failed, with the weight 1/G(Xᵢ−)²,
and against those who had failed of another cause, with 1/(G(Xᵢ−)·G(Xⱼ−)). Where G differs between groups, one who
was still free counts by its own weight as a later case or a control.
"""

from collections.abc import Callable
from typing import Literal, get_args

import numpy as np

from ...core import Array, Pairs, from_here
from .weights import Weights

Metric = Literal["auc", "brier", "concordance"]
METRICS: tuple[str, ...] = get_args(Metric)

# A sum over pairs, the form of its derivative in each row at fixed G, and its derivatives in each row's log 1/G.
PairSum = tuple[float, Array, Array]


def metrics(weights: Weights, risk: Array) -> list[tuple[float, Array]]:
    """Each of `METRICS`, with the form of its influence. It is NaN if it has no pair."""
    pairs = Pairs(risk, weights.risk.slot.clip(max=np.count_nonzero(weights.risk.time <= weights.at)))
    return [_share(weights, _auc, pairs), weights.mean((1 - risk) ** 2, risk**2), _share(weights, _concordance, pairs)]


def _share(weights: Weights, total: Callable[[Weights, Pairs | None], PairSum], pairs: Pairs) -> tuple[float, Array]:
    (top, top_form, top_loads), (bottom, form, loads) = total(weights, pairs), total(weights, None)
    if not bottom > 1e-13 * weights.rows.risk_weight.sum() ** 2:
        return np.nan, np.zeros(form.shape)
    value = top / bottom
    return value, (top_form - value * form + weights.through_censoring(top_loads - value * loads)) / bottom


def _auc(weights: Weights, pairs: Pairs | None) -> PairSum:
    """The sum over pairs of a case and a control. Without `pairs`, h is 1, which gives the denominator."""
    both = np.array([weights.of(weights.case), weights.of(weights.control)])
    everyone, itself = both.sum(axis=1, keepdims=True), both / weights.rows.sample.frequency
    cases, controls = everyone - itself
    if pairs is not None:
        below = pairs.anywhere(both) - itself / 2
        cases, controls = cases - below[0], below[1]
    form = weights.case * controls + weights.control * cases
    return float(both[0] @ controls), form, weights.of(form)


def _concordance(weights: Weights, pairs: Pairs | None) -> PairSum:
    rows, inverse, risk = weights.rows, weights.inverse, weights.risk
    case, other, anyone = weights.of(weights.case), weights.of(weights.other) * inverse, np.array([[0.0], [1.0]])
    if weights.is_pooled:
        if_later, if_tied, factor = anyone, anyone - weights.event, inverse
    else:
        if_later, if_tied, factor = weights.case + weights.control, weights.control, np.ones(1)
    values = np.array([weights.of(if_later), other, case * factor, case])
    of_ties = np.array([weights.of(if_tied), case * factor])
    # Σ over the rows that are earlier, later, and at the same time but not the row itself; with h = 1.
    by_slot = risk.total(values)
    earlier, later = risk.of_rows(risk.before(risk.cumulative(by_slot))), risk.of_rows(from_here(by_slot) - by_slot)
    itself = of_ties / rows.sample.frequency
    at_once = risk.of_rows(risk.total(of_ties)) - itself
    if pairs is not None:  # a case counts those below it, and the others count the cases above them
        first = pairs.earlier(values)
        tied = pairs.at_once(np.vstack([values[[0, 3]], of_ties]))
        last = pairs.anywhere(values[[0, 3]]) - first[[0, 3]] - tied[:2]
        tied = tied[2:] - itself / 2
        earlier[1], later[0], at_once[0] = first[1], last[0], tied[0]
        earlier[2], later[3], at_once[1] = earlier[2] - first[2], later[3] - last[1], at_once[1] - tied[1]
    free, failed = (later[0] + at_once[0]) * factor, earlier[1]
    as_other = later[3] * weights.inside
    as_free = if_later * earlier[2] + if_tied * at_once[1] * weights.inside
    form = weights.case * (free + failed) + weights.other * inverse * as_other + as_free
    loads = case * (free + failed) + other * as_other + (case * free if weights.is_pooled else weights.of(as_free))
    return float(case @ (free + failed)), form, loads
