"""One pass over many rows, in chunks that stay in the processor's cache."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .arrays import Array, bounds_from, run_bounds, run_starts, running, segment_sums, spread
from .risk_sets import RiskSets
from .thresholds import THRESHOLDS


@dataclass(frozen=True)
class Chunk:
    """Some whole slots, with risk sets of their own. Its first and last segments may run on outside it."""

    rows: slice
    slots: slice
    segments: slice
    risk: RiskSets
    at_risk: Array  # the number of rows, those of later chunks included
    continued: bool
    carried: dict[str, Array]  # by name, the last values of the chunk before

    def running(self, name: str, operation: np.ufunc, steps: Array, out: Array | None = None) -> Array:
        """Accumulate within each segment. The steps may be overwritten."""
        if self.continued:
            steps[..., 0] = operation(self.carried[name], steps[..., 0])
        out = running(operation, steps, self.risk.bounds, out=steps if out is None else out)
        self.carried[name] = out[..., -1].copy()
        return out

    def before(self, name: str, values: Array) -> Array:
        """The value at the slot before, and 0 at a segment's first."""
        out = self.risk.before(values)
        if self.continued:
            out[..., 0] = self.carried[name]
        self.carried[name] = values[..., -1].copy()
        return out


class Chunks:
    """The chunks of rows that are sorted by time and all at risk from 0. `time` and `bounds` are the slots'."""

    def __init__(self, time: Array, bounds: Array) -> None:
        self._starts, self._row_bounds = run_starts(time, bounds), bounds
        self.time = time if self._starts.all() else time[self._starts]
        self.bounds = bounds if self.time is time else bounds_from(segment_sums(self._starts, bounds).astype(np.intp))

    def __iter__(self) -> Iterator[Chunk]:
        starts, bounds, start, slot, size = self._starts, self._row_bounds, 0, 0, THRESHOLDS.rows_per_chunk
        countdown, carried = np.arange(0.0, -min(size, len(starts)), -1), dict[str, Array]()
        while start < len(starts):
            later = starts[start + size :]
            stop = start + size + ahead if len(later) and later[ahead := int(later.argmax())] else len(starts)
            first, last = np.searchsorted(bounds, [start, stop - 1], side="right")
            own = bounds[first - 1 : last + 1] - start
            ends, continued = own[1:].astype(float), own[0] < 0
            own[0], own[-1], row_bounds = 0, stop - start, None
            if not starts[start:stop].all() or stop - start > size:
                row_bounds = run_bounds(starts[start:stop])
                own = np.searchsorted(row_bounds, own)
            slots = slice(slot, slot := slot + int(own[-1]))
            gone = countdown[: stop - start] if row_bounds is None else -row_bounds[:-1]
            at_risk = (ends if len(ends) == 1 else spread(ends, own)) + gone
            risk = RiskSets(self.time[slots], own, row_bounds, None)
            yield Chunk(slice(start, start := stop), slots, slice(first - 1, last), risk, at_risk, continued, carried)
