"""One pass over many rows, in chunks that stay in the processor's cache."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .arrays import Array, bounds_from, run_bounds, run_starts, running, segment_sums, spread
from .risk_sets import RiskSets
from .threads import in_threads
from .thresholds import THRESHOLDS

_FOR_THREADS = 4  # times as long a chunk, since threads wait for one another between short calls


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
        self._count = np.arange(float(min(_FOR_THREADS * THRESHOLDS.rows_per_chunk, len(time))))

    def _cuts(self, size: int) -> Iterator[tuple[slice, slice]]:
        """The rows and the slots of each chunk."""
        starts, start, slot = self._starts, 0, 0
        while start < len(starts):
            later = starts[start + size :]
            stop = start + size + ahead if len(later) and later[ahead := int(later.argmax())] else len(starts)
            n_slots = int(np.count_nonzero(starts[start:stop]))
            yield slice(start, start := stop), slice(slot, slot := slot + n_slots)

    def _chunk(self, rows: slice, slots: slice, carried: dict[str, Array]) -> Chunk:
        first, last = np.searchsorted(self._row_bounds, [rows.start, rows.stop - 1], side="right")
        own, n = self._row_bounds[first - 1 : last + 1] - rows.start, rows.stop - rows.start
        ends, continued = own[1:].astype(float), own[0] < 0
        own[0], own[-1], row_bounds = 0, n, None
        if slots.stop - slots.start < n:
            row_bounds = run_bounds(self._starts[rows])
            own = np.searchsorted(row_bounds, own)
        gone = self._count[:n] if row_bounds is None else row_bounds[:-1]
        at_risk = (ends if len(ends) == 1 else spread(ends, own)) - gone
        risk = RiskSets(self.time[slots], own, row_bounds, None)
        return Chunk(rows, slots, slice(first - 1, last), risk, at_risk, continued, carried)

    def __iter__(self) -> Iterator[Chunk]:
        carried = dict[str, Array]()
        return (self._chunk(*each, carried) for each in self._cuts(THRESHOLDS.rows_per_chunk))

    def apart(self, function: Callable[[Chunk], None]) -> list[slice]:
        """Call a function on each chunk, in threads, so that nothing is carried from one to the next.

        It returns, for each chunk that goes on with a segment, the slots of that segment within it.
        """

        def work(cut: tuple[slice, slice]) -> slice | None:
            function(each := self._chunk(*cut, {}))
            return slice(each.slots.start, each.slots.start + each.risk.bounds[1]) if each.continued else None

        cuts = self._cuts(_FOR_THREADS * THRESHOLDS.rows_per_chunk)
        return [each for each in in_threads(work, cuts, len(self._starts)) if each is not None]
