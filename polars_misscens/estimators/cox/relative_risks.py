"""Sums weighted by exp(βᵀz), however far apart its values lie.

Only ratios within a risk set matter. So where exp(βᵀz) would overflow or vanish, each slot has a *level* near the
largest βᵀz at risk there, and its sums are of exp(βᵀz − level). The slots that share a level are summed together.
"""

from dataclasses import dataclass

import numpy as np

from ...core import Array, Completed, RiskSets, running, spread, weighted
from ...errors import DataError

MODERATE = 100.0  # a βᵀz whose exponential can be raised to the sixth power
_DEPTH = 250.0  # how far below its level the largest βᵀz of a slot may lie
_MOST_LEVELS = 64


@dataclass(frozen=True)
class RelativeRisks:
    risk: RiskSets
    parts: list[tuple[Array, Array | None]]  # each row's relative risk on one level, and the slots of that level
    level: Array | None = None  # of each slot; None for 0 throughout

    @classmethod
    def of(cls, linear: Array, rows: Completed, risk: RiskSets) -> "RelativeRisks":
        if linear.min() > -MODERATE and linear.max() < MODERATE:
            return cls(risk, [(np.exp(linear), None)])
        parts: list[tuple[Array, Array | None]] = []
        bounds, level = rows.sample.bounds, np.zeros(len(risk))
        eventful = (rows.events != 0) | (rows.stable_events != 0) | (rows.extra is not None and rows.extra != 0)
        waiting = risk.total(1.0 * eventful) > 0  # no other slot enters an estimate
        while (needed := (risk.while_at_risk(1.0 * waiting) > 0) & (rows.risk_weight > 0)).any():
            if len(parts) == _MOST_LEVELS:
                raise DataError("The hazard ratios between rows are too large to compute with. Check the covariates.")
            candidates = np.where(needed, linear, linear.min())
            top = spread(running(np.maximum, candidates, bounds)[np.maximum(bounds[1:] - 1, 0)], bounds)
            slots = waiting & (risk.at_risk(1.0 * (needed & (linear >= top - _DEPTH))) > 0)
            parts.append((np.exp(np.where(linear <= top, linear - top, -np.inf)), slots))
            level[risk.slot] += top * risk.of_rows(slots)
            waiting = waiting & ~slots
        return cls(risk, parts, level)

    def at_risk(self, values: Array | None) -> Array:
        """Σ value·relative over each slot's risk set."""
        return _added([weighted(self.risk.at_risk(weighted(own, values)), slots) for own, slots in self.parts])

    def while_at_risk(self, steps: Array) -> Array:
        """For each row, Σ step·relative over the slots at which it is at risk."""
        return _added([self.risk.while_at_risk(weighted(steps, slots)) * own for own, slots in self.parts])

    def on_leaving(self) -> Array:
        """Each row's relative risk on the level of its own slot."""
        return _added([own if slots is None else own * self.risk.of_rows(slots) for own, slots in self.parts])


def _added(parts: list[Array]) -> Array:
    return sum(parts[1:], parts[0])
