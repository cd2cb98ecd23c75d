"""G, the probability of remaining uncensored: the one estimate behind every model that weights for censoring."""

import numpy as np

from ...core import Array, RiskSets, Sample, bounds_from, compact, ratio, running, survivors_of


def by_group(time: Array, group: Array) -> tuple[Array | slice, RiskSets]:
    """The order that sorts the rows by group and time, and then their slots, with a segment for each group."""
    group, order = compact(group)[0] if group.any() else group, slice(None)
    if ((np.diff(group) < 0) | ((np.diff(group) == 0) & (np.diff(time) < 0))).any():
        order = np.lexsort([time, group])  # type: ignore[assignment]
    return order, RiskSets.of(Sample(time[order], np.zeros(len(time), np.int8), bounds_from(np.bincount(group))))


class CensoringCurve:
    """The Kaplan-Meier curve of the censoring in each segment, from each row's weight and the censored part of that.

    With `failures_first`, a row that fails at a time is not at risk of being censored at that time.
    """

    def __init__(self, risk: RiskSets, weight: Array, censored: Array, *, failures_first: bool) -> None:
        self.risk, self.failures_first, self.censored = risk, failures_first, risk.total(censored)
        self.at_risk = risk.at_risk(weight) - (risk.total(weight - censored) if failures_first else 0)
        self.hazard = ratio(self.censored, self.at_risk)

    def survival(self, hazard: Array | None = None) -> Array:
        """G at each slot; or the same product of another `hazard`."""
        return running(np.multiply, (1 - (self.hazard if hazard is None else hazard)).clip(0), self.risk.bounds)

    def influence(self, loads: Array) -> tuple[Array, Array]:
        """For each row, the derivatives of Σ load·(the step in −log G) in its weight and in its censored part."""
        risk, per_survivor = self.risk, ratio(loads, survivors_of(self.at_risk, self.censored))
        so_far = -risk.cumulative(per_survivor * self.hazard)
        if self.failures_first:
            return risk.of_rows(risk.before(so_far)), risk.of_rows(ratio(loads, self.at_risk))
        return risk.of_rows(so_far), risk.of_rows(per_survivor)
