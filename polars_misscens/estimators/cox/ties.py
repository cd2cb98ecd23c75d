"""The events at each slot, and the slots at which Efron's rule applies."""

from functools import cached_property

import numpy as np

from ...core import Array, Completed, RiskSets
from ...errors import DataError


class Ties:
    def __init__(self, completed: Completed, risk: RiskSets, rule: str) -> None:
        if not completed.stable_events.any():
            raise DataError("There are no events in the follow-up, so there is nothing to regress.")
        self._risk = risk
        self.events = self.stable_events = risk.total(completed.events)
        if completed.stable_events is not completed.events:
            self.stable_events = risk.total(completed.stable_events)
        counts = risk.total(completed.event_counts) - 1e-9
        self.slots = np.flatnonzero(counts > 1) if rule == "efron" else np.empty(0, dtype=np.intp)
        self.sizes = np.ceil(counts[self.slots])

    @cached_property
    def exposed(self) -> Array:
        """Which rows are at risk at an event."""
        return self._risk.while_at_risk(1.0 * (self.events != 0)) > 0

    def total(self, values: Array) -> Array:
        """The sum over the rows that leave at each tie."""
        return self._risk.total(values)[..., self.slots]

    def of_rows(self, values: Array) -> Array:
        """For each row, the value of the tie at which it leaves, or 0."""
        by_slot = np.zeros((*values.shape[:-1], len(self._risk)))
        by_slot[..., self.slots] = values
        return self._risk.of_rows(by_slot)
