"""Residuals: the classical ones at the fitted coefficients, with the imputed e for δ throughout.

With E a row's expected events, the martingale residual is M = e − E, and the deviance residual is
sign(M)·√(2·[e·log(e/E) − M]), which is Poisson's and so holds for a fraction of an event too.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from ...core import Array, Completed, RiskSets, bounds_from, ratio, segment_index, snap, taken, total
from ...inference.analysis import Analysis
from ...inputs.rows.pieces import Places
from ..cox.likelihood import CoxFit
from ..cox.model import CoxModel
from ..cox.ties import Ties

ResidualKind = Literal["martingale", "deviance", "dfbeta", "schoenfeld"]


def table_rows(analysis: Analysis, places: Places) -> tuple[Completed, Array]:
    """The imputed rows, cut as the user's table has them; and their numbers there."""
    rows = analysis.completed_by("imputed")
    if places.source is None:
        return rows, places.row
    assert places.time is not None and places.entry is not None and places.is_last is not None
    sample = rows.sample
    segment = segment_index(sample.bounds)[places.source]
    time, entry = (snap(each, segment, sample.time, sample.bounds) for each in (places.time, places.entry))
    time = np.where(places.is_last, sample.time[places.source], time)
    order = np.lexsort([time, segment])
    source, is_last = places.source[order], places.is_last[order]
    pieces = replace(sample, variables=()).take(source, bounds_from(np.bincount(segment)))
    pieces = replace(pieces, time=time[order], entry=entry[order], state=pieces.state * is_last)
    events, counts = rows.events[source] * is_last, rows.event_counts[source] * is_last
    return Completed(pieces, events, taken(rows.risk, source), None, events, counts), places.row[order]


def of_cox(kind: str, model: CoxModel, rows: Completed, coefficients: Array) -> Array:
    """The residuals of one subject in each row. `"dfbeta"` and `"schoenfeld"` are in the units of the design."""
    from scipy.special import kl_div

    risk = RiskSets.of(rows.sample)
    fit, events = CoxFit(rows, risk, Ties(rows, risk, model.ties), coefficients), rows.unweighted_events
    fit = fit if model.penalty is None else model.penalty.put_on(fit)
    if kind == "dfbeta":
        return fit.influence(rows) / rows.sample.frequency / model.scale[:, None]
    if kind == "schoenfeld":  # scaled by the number that there are, so that their local mean is β(t)
        scaled = fit.stable_inverse @ fit.residual * events * total(events > 0, rows.sample.weight)
        return (coefficients[:, None] + scaled) / model.scale[:, None]
    expected = ratio(fit.expected(), rows.risk_weight).clip(0)
    if kind == "martingale":
        return events - expected
    return np.sign(events - expected) * np.sqrt(2 * kl_div(events, expected).clip(0))
