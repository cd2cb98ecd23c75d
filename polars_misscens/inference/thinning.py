"""What a sandwich of clusters misses at times when only a few of them are at risk, as when few centres follow for long.

With s the sum of the clusters' squared shares of a risk set, it misses the share s of the variance there: all of it, if
one cluster is left. That part is taken from a model in which each cluster has a frailty, whose variance θ is estimated
from them all.
"""

import numpy as np

from ..core import Array, Completed, RiskSets, Sample, ratio, segment_index, spread, weighted
from .cluster_moments import ClusterCells

_STAGES, _STAGES_TO_HALVE = 32, 3  # follow-up is cut into stages, in which those who have yet to leave fall by a fifth
_MOST_CELLS = 10**7  # of clusters by stages. So many clusters do not thin out to a few
_MARGIN = 1.5  # on what is missed, since what is seen has few degrees of freedom


def missed_in_thin_risk_sets(rows: Completed) -> Array | None:
    """What to add to the variance of each row's event count, or None for nothing."""
    sample = rows.sample
    if sample.cluster is None:
        return None
    cells, risk = ClusterCells.of(sample, segment_index(sample.bounds)), RiskSets.of(sample)
    if len(cells.unit) * _STAGES > _MOST_CELLS or (share := _beyond_chance(cells, risk, sample)) is None:
        return None
    at_risk, missed = risk.at_risk(rows.risk_weight), []
    for events in np.atleast_2d(rows.stable_events):
        hazard = ratio(risk.total(events), at_risk)
        expected = rows.risk_weight * risk.while_at_risk(hazard)
        seen, due, chance = (np.bincount(cells.of_rows, x) for x in (events, expected, weighted(events, sample.uneven)))
        excess, scale = (seen - due) ** 2 - chance, (due * (1 - cells.shares)) ** 2
        frailty = ratio(np.bincount(cells.segment, excess), np.bincount(cells.segment, scale))
        shared = 2 * spread(frailty.clip(0), risk.bounds) * at_risk * risk.cumulative(share * hazard)
        missed.append(events * risk.of_rows(share) * (weighted(np.ones(1), sample.uneven) + risk.of_rows(shared)))
    return _MARGIN * np.reshape(missed, rows.stable_events.shape)


def _stages(weight: Array, risk: RiskSets) -> Array:
    left = risk.remaining(risk.total(weight))
    left /= spread(left[risk.bounds[:-1]].clip(1e-300), risk.bounds)
    return (1e-6 - _STAGES_TO_HALVE * np.log2(left.clip(1e-9))).clip(0, _STAGES - 1).astype(np.int8)


def _beyond_chance(cells: ClusterCells, risk: RiskSets, sample: Sample) -> Array | None:
    """At each slot, the part of s that the usual correction leaves. It is 0 unless s is clearly more than at first."""
    stage = _stages(cells.weight, risk)

    def from_then_on(stages: Array, values: Array) -> Array:
        table = np.bincount(cells.of_rows * np.intp(_STAGES) + stages, values, len(cells.unit) * _STAGES)
        table = table.reshape(-1, _STAGES)
        return np.cumsum(table[:, ::-1], axis=1)[:, ::-1] - table / 2

    def midway(values: Array) -> Array:
        """Each cell's sum over those who are at risk in the middle of each stage."""
        sums = from_then_on(risk.of_rows(stage), values)
        if sample.entry is not None:
            sums -= from_then_on(stage[risk.entered], values * (sample.entry > 0))
        return sums.clip(0)

    def by_segment(table: Array) -> Array:
        return np.transpose([np.bincount(cells.segment, each) for each in table.T])

    sizes, usual = midway(cells.weight), np.bincount(cells.segment, cells.shares**2)[:, None]
    squares = by_segment(sizes) ** 2
    s = ratio(by_segment(sizes**2), squares)
    chance = ratio(by_segment(midway(weighted(cells.weight, sample.uneven))), squares)
    shares = np.minimum(s - usual, 3 * (s - 1.5 * usual - 3 * chance)).clip(0)
    return shares[segment_index(risk.bounds), stage] if shares.any() else None
