"""A long curve's robust variances, a chunk of rows at a time. They equal `by_influence`'s, in far less memory.

With C the running sum of the hazard's steps over those at risk, a unit's influence on −log S is F − W·C(t). W is the
weight that it still has at risk, and F the sum over its rows that have left. Its influence on the area under the
curve is −(A + F·∫S − W·∫SC). The three change only when one of its rows leaves, and so do the sums of their products.
"""

from dataclasses import dataclass

import numpy as np

from ...core import (
    THRESHOLDS,
    Array,
    Chunk,
    Chunks,
    cross,
    example_rows,
    ratio,
    run_bounds,
    run_starts,
    running,
    segment_index,
    segment_of,
    segment_sums,
    size_bands,
    spread,
    survivors_of,
    taken,
    weighted,
    whole,
)
from ...inference.analysis import Analysis
from ...inference.cov_types import Route
from ...inference.paths import Pointwise
from ...inference.sandwich import Sandwich, with_noise
from .formulas import Totals

_PAIRS = ((0, 0), (1, 1), (0, 2), (2, 2), (3, 3), (0, 3), (1, 3), (2, 3))  # of a unit's state
_VARIANCES = [0, 1, 3]  # of S, of its area and of the hazard. The third is the covariance of the first two


def can_stream(analysis: Analysis, totals: Totals) -> bool:
    """Whether many rows are all at risk from the start, act only through their own outcome, and weigh alike."""
    if len(analysis.sample) <= THRESHOLDS.rows_per_chunk:
        return False
    if analysis.cov.route() is not Route.INFLUENCE or analysis.sample.entry is not None or analysis.sieve:
        return False
    if analysis.linearised.parameters is not None or analysis.censoring_weights is not None:
        return False
    return size_bands(totals.at_risk, analysis.sample.case_weight) is None


def streamed_errors(sandwich: Sandwich, totals: Totals, survival: Array) -> list[Pointwise]:
    """The variances of S with its area, and of the cumulative hazard."""
    sample, units = sandwich.rows.sample, _Units.of(sandwich)
    out = np.empty((4, len(survival)))
    for each in Chunks(sample.time, sample.bounds):
        out[:, each.slots] = _of_chunk(each, sandwich, units, totals, survival)
    return [Pointwise(*out[:3]), Pointwise(out[3])]


def _of_chunk(each: Chunk, sandwich: Sandwich, units: "_Units", totals: Totals, survival: Array) -> Array:
    """The variances of S and of its area, their covariance, and the variance of the cumulative hazard."""
    risk = each.risk
    at_risk = totals.at_risk[each.slots]
    events = totals.events[each.slots]
    curve = survival[each.slots]
    share = ratio(np.ones(1), np.array([survivors_of(at_risk, events), at_risk]))  # for S, and for the hazard
    sums = each.running("C", np.add, ratio(events, at_risk) * share)
    earlier = each.before("S, SC, time", np.array([curve, curve * sums[0], risk.time]))
    b, d = each.running("areas", np.add, earlier[:2] * (risk.time - earlier[2]))

    weight = np.ones(1) if sandwich.rows.risk is None else sandwich.rows.risk[each.rows]
    f = sandwich.rows.events[each.rows] * risk.of_rows(share) - weight * risk.of_rows(sums)
    a = -weight * risk.of_rows(d) - f[0] * risk.of_rows(b)
    ff, hh, fa, aa, ww, *mixed = units.products(each, np.array([*f, a, np.broadcast_to(-weight, len(a))]))
    plain = np.array(
        [
            ff + sums[0] ** 2 * ww,
            aa + b * (2 * fa + b * ff) + d**2 * ww,
            fa + b * ff + sums[0] * d * ww,
            hh + sums[1] ** 2 * ww,
        ]
    )
    if mixed:
        fw, hw, aw = mixed
        of_area = aw + b * fw
        plain -= [2 * sums[0] * fw, 2 * d * of_area, sums[0] * of_area + d * fw, 2 * sums[1] * hw]
    plain[_VARIANCES] = plain[_VARIANCES].clip(0)
    if sandwich.noise is not None:
        noise = _noise(each, risk.total(sandwich.noise[each.rows]) * share**2, b)
        plain[_VARIANCES] = with_noise(plain[_VARIANCES], noise[_VARIANCES], sandwich.most_removed)
        plain[2] += noise[2]
    plain[0] *= curve**2
    plain[2] *= curve
    return plain


def _noise(each: Chunk, steps: Array, b: Array) -> Array:
    """What the expected noise adds to the three variances and the covariance. It acts only through a row's event."""
    ff, hh, fa, aa = each.running("noise", np.add, np.array([*steps, -steps[0] * b, steps[0] * b**2]))
    return np.array([ff, aa + b * (2 * fa + b * ff), fa + b * ff, hh])


@dataclass(frozen=True)
class _Units:
    per_subject: Array | None
    codes: Array | None  # of the clusters, apart in each segment
    so_far: Array  # each one's F for S, F for the hazard, A and W
    first_squares: Array  # ΣW² at the start of each segment

    @classmethod
    def of(cls, sandwich: Sandwich) -> "_Units":
        rows, units = sandwich.rows, sandwich.units
        sample = rows.sample
        if units.cluster is None:
            squares = segment_sums(weighted(rows.risk_weight**2, units.per_subject), sample.bounds)
            return cls(units.per_subject, None, np.empty(0), squares)
        codes, size = cross([segment_index(sample.bounds), units.cluster], len(sample))
        so_far, one_row = np.zeros((4, size)), example_rows(codes, size)
        so_far[3] = np.bincount(codes, rows.risk, size)
        squares = weighted(so_far[3] ** 2, taken(units.per_subject, one_row))
        return cls(units.per_subject, codes, so_far, np.bincount(segment_of(one_row, sample.bounds), squares))

    def products(self, each: Chunk, change: Array) -> Array:
        """At each slot the sums of the `_PAIRS`. Where each row is a unit, the last three are 0 and left out."""
        if self.codes is None:
            steps = np.array([change[i] * change[j] for i, j in _PAIRS[:5]])
            steps[4] *= -1
        else:
            after = self._moved_on(self.codes[each.rows], change)
            before = after - change
            steps = np.array([after[i] * change[j] + change[i] * before[j] for i, j in _PAIRS])
        if self.per_subject is not None:
            steps *= self.per_subject[each.rows]
        sums = each.running("products", np.add, each.risk.total(steps))
        sums[4] += spread(self.first_squares[each.segments], each.risk.bounds)
        return sums

    def _moved_on(self, codes: Array, change: Array) -> Array:
        """The state of each row's cluster once that row has left."""
        order = np.argsort(codes, kind="stable")
        codes, change = codes[order], change[:, order]
        runs = run_bounds(run_starts(codes, whole(len(codes))))
        change[:, runs[:-1]] += self.so_far[:, codes[runs[:-1]]]
        running(np.add, change, runs, out=change)
        self.so_far[:, codes[runs[:-1]]] = change[:, runs[1:] - 1]
        return change[:, example_rows(order, len(order))]
