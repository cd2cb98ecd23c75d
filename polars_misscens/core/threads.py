"""Share the work on many rows between threads. NumPy lets them run together, and the numbers do not change."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import Context, copy_context
from itertools import pairwise
from typing import TypeVar

from .thresholds import THRESHOLDS

_T = TypeVar("_T")
_R = TypeVar("_R")

_MOST_THREADS = 8  # beyond which they wait for memory, and for one another
_state = threading.local()


def n_threads(n_rows: int) -> int:
    """As many as polars has, so that `POLARS_MAX_THREADS` limits both. A worker has its share of them."""
    if n_rows < 2 * THRESHOLDS.rows_per_thread:
        return 1
    from polars import thread_pool_size

    return min(
        getattr(_state, "share", None) or thread_pool_size(), n_rows // THRESHOLDS.rows_per_thread, _MOST_THREADS
    )


def in_threads(function: Callable[[_T], _R], items: Iterable[_T], n_rows: int) -> list[_R]:
    """The function of each item, in their order. `n_rows` is the length of the arrays that it works on."""
    listed = list(items)
    if (count := min(available := n_threads(n_rows), len(listed))) < 2:
        return [function(each) for each in listed]

    def work(own: list[_T], context: Context) -> list[_R]:
        _state.share = available // count
        return [context.run(function, each) for each in own]  # which holds NumPy's `errstate`

    edges = [len(listed) * index // count for index in range(count + 1)]
    with ThreadPoolExecutor(count) as pool:
        shares = [pool.submit(work, listed[start:stop], copy_context()) for start, stop in pairwise(edges)]
        return [result for share in shares for result in share.result()]
