"""G, the probability of remaining uncensored: the one estimate behind Fine and Gray's model, scores and the density."""

import numpy as np

from ..core import Array, RiskSets, ratio, running
from .product_limit.formulas import survivors_of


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
