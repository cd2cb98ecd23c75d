"""The variances of a density's coefficients.

A coefficient is Σ φ·dF over the jumps of the Kaplan-Meier curve, so it has that curve's influence values. The paper's
own variance, which chooses the terms, takes G and the availability as known.
"""

from functools import partial

import numpy as np

from ...core import Array, Completed, RiskSets, ratio, running, survivors_of
from ...inference.analysis import Analysis
from ...inference.sandwich import expected_sandwich
from .series import Series


def coefficient_variances(analysis: Analysis, series: Series) -> Array:
    rows, risk, sandwich = analysis.completed_by("imputed"), RiskSets.of(analysis.sample), expected_sandwich(analysis)
    at_risk, events = risk.at_risk(rows.risk_weight), risk.total(rows.events)
    hazard, survivors = ratio(events, at_risk), survivors_of(at_risk, events)
    before = risk.before(running(np.multiply, 1 - hazard, risk.bounds), 1.0)

    def influence(per_event: Array, own: Completed) -> Array:
        return (own.events * risk.of_rows(per_event) - own.risk_weight * risk.while_at_risk(per_event * hazard))[None]

    variances = []
    for cosine in series.cosines(risk.time):
        terms = cosine * before * hazard
        per_event = ratio(cosine * before, at_risk) - ratio(risk.remaining(terms) - terms, survivors)
        variances.append(sandwich.variances(partial(influence, per_event)))
    return np.concatenate(variances).clip(0)
