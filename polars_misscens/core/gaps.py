"""Gaps in follow-up. Under delayed entry, everyone may have left before the next subject enters."""

import numpy as np

from .arrays import Array, ratio, running, segment_of, weighted
from .risk_sets import RiskSets
from .sample import CENSORED, EVENT, UNKNOWN, Sample

_TOLERATED = 0.2  # the standard errors of the cumulative hazard that gaps may hide
_NEIGHBOURS = 10  # the events on each side of a gap that give the hazard within it


def fatal_gaps(sample: Sample, *, product_limit: bool = False) -> tuple[Array, Array]:
    """The start and the end of the gap past which each segment's curve cannot be estimated; infinite for none.

    A gap hides about its length times the hazard around it. That is set against the standard error at the median event,
    or at the gap if that is later. A `product_limit` curve also ends where everyone at risk failed, as it stays at 0.
    """
    starts, ends = np.full((2, sample.n_segments), np.inf)
    if sample.entry is None:
        return starts, ends
    next_entry = running(np.minimum, sample.entry, sample.bounds, reverse=True)[1:]
    rows = np.setdiff1d(np.flatnonzero(next_entry > sample.time[:-1]), sample.bounds - 1)
    of_segment = segment_of(rows, sample.bounds)
    for segment in np.unique(of_segment).tolist():
        own, some = sample.take(slice(*sample.bounds[segment : segment + 2])), rows[of_segment == segment]
        if (fatal := _are_fatal(own, sample.time[some], next_entry[some], product_limit)).any():
            starts[segment], ends[segment] = sample.time[some[fatal][0]], next_entry[some[fatal][0]]
    return starts, ends


def _are_fatal(sample: Sample, starts: Array, ends: Array, product_limit: bool) -> Array:
    """Which gaps in one segment's follow-up hide too much of the hazard for the curve to go on."""
    risk = RiskSets.of(sample)
    failed = sample.state != CENSORED if sample.n_causes else (sample.state == EVENT) | (sample.state == UNKNOWN)
    events, at_risk = risk.total(weighted(1.0 * failed, sample.weight)), risk.at_risk(sample.weight)
    so_far, hazard, variance = np.cumsum([events, ratio(events, at_risk), ratio(events, at_risk**2)], axis=1)
    slots, last = np.searchsorted(risk.time, starts), len(risk) - 1
    before = np.searchsorted(so_far, so_far[slots] - _NEIGHBOURS, side="right") - 1
    after = np.searchsorted(so_far, so_far[slots] + _NEIGHBOURS).clip(max=last)
    assert sample.entry is not None
    since, earlier = np.where(before < 0, [[sample.entry.min()], [0]], [risk.time[before], hazard[before]])
    unseen = np.append(0, np.cumsum(ends - starts))
    followed = risk.time[after] - since
    followed -= unseen[np.searchsorted(starts, risk.time[after])] - unseen[np.searchsorted(starts, since)]
    hidden = np.cumsum(ratio(hazard[after] - earlier, followed) * (ends - starts))
    std_err = np.sqrt(variance[np.maximum(slots, np.searchsorted(so_far, so_far[-1] / 2))])
    return (hidden > _TOLERATED * std_err) | (product_limit & (events[slots] >= at_risk[slots]))
