"""Refuse a job that memory could not hold, before it starts.

Each limit is in cells, and is set so that a job at the limit runs in 8 GB, of which 2 are left to the rest of the
process. Any further memory goes to the job.
"""

import os
import sys
from pathlib import Path

from ..errors import DataError

_BASE, _RESERVED = 8 * 2**30, 2 * 2**30
_CONTAINER_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _allowed_bytes() -> float:
    """The least of the machine's memory, its container's and the process's cap. Windows tells none of them."""
    if sys.platform == "win32":
        return float("inf")
    import resource

    caps = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    texts = (path.read_text().strip() for path in map(Path, _CONTAINER_FILES) if os.access(path, os.R_OK))
    return min((each for each in (*caps, *map(int, filter(str.isdigit, texts))) if each > 0), default=_BASE)


def check_room(cells: int, most: int, what: str, fix: str) -> None:
    """`most` is the limit in 8 GB, and `what` names the sizes that make up the cells."""
    if cells <= most:
        return
    allowed = max(_allowed_bytes(), _BASE)
    if cells > (limit := most * (allowed - _RESERVED) / (_BASE - _RESERVED)):
        raise DataError(
            f"{what} are too many for the memory here: that is {cells:,} cells, and the limit in "
            f"{allowed / 2**30:,.0f} GB is {limit:,.0f}. {fix}"
        )
