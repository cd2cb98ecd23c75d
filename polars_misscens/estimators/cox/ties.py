"""The events at each slot, and the slots at which Efron's rule applies."""

from functools import cached_property

import numpy as np

from ...core import Array, Completed, RiskSets, rows_of, whole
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

    @cached_property
    def _layout(self) -> tuple[Array | slice, RiskSets, Array | slice]:
        """`rows`, their slots, and the places of the ties among those."""
        risk, slots = self._risk, self.slots
        row_bounds = np.arange(len(risk) + 1) if risk.row_bounds is None else risk.row_bounds
        if 4 * np.diff(row_bounds)[slots].sum() > row_bounds[-1]:
            return slice(None), risk, slots
        rows, bounds = rows_of(slots, row_bounds)
        return rows, RiskSets(risk.time[slots], whole(len(slots)), bounds, None), slice(None)

    @property
    def rows(self) -> Array | slice:
        """The rows that leave at a tie, or all the rows if many do."""
        return self._layout[0]

    def total(self, values: Array) -> Array:
        """The sum at each tie of a value for each of `rows`."""
        _, risk, places = self._layout
        return risk.total(values)[..., places]

    def of_rows(self, values: Array) -> Array:
        """For each of `rows`, the value of its tie, or 0."""
        _, risk, places = self._layout
        by_slot = np.zeros((*values.shape[:-1], len(risk)))
        by_slot[..., places] = values
        return risk.of_rows(by_slot)
