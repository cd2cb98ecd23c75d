"""Refuse a job that memory could not hold, before it starts.

Each limit is in cells, and is set so that a job at the limit runs in 8 GB. How much a process may really take cannot be
told cheaply under containers and schedulers, so it is never guessed: the user may state it.
"""

import os
from typing import Literal

from ..errors import DataError

_VARIABLE, _DEFAULT = "POLARS_MISSCENS_MEMORY_GB", "8"
_MOST_CELLS = 10**8  # in a table of predictions
_ROOM = {"in blocks": _MOST_CELLS, "whole": 5 * 10**7, "by pooling": 2 * 10**7}  # by how the table is made


def check_room(cells: int, most: int, what: str, fix: str) -> None:
    """Refuse more cells than `most`, which is the limit in 8 GB. `what` names the sizes that make up the cells."""
    if not (given := os.environ.get(_VARIABLE, _DEFAULT)).replace(".", "", 1).isdecimal():
        raise ValueError(f"{_VARIABLE} must be a number of GB, such as 64, not {given!r}.")
    if cells > (limit := most * float(given) / float(_DEFAULT)):
        raise DataError(
            f"{what} are too many for the memory: that is {cells:,} cells, and the limit in {given} GB is "
            f"{limit:,.0f}. {fix} If you have more memory, give its GB in the environment variable {_VARIABLE}."
        )


def check_cells(n_curves: int, n_times: int, made: Literal["in blocks", "whole", "by pooling"] = "whole") -> None:
    """Refuse a table of curves by times that would not fit in memory."""
    cells, what = n_curves * n_times, f"{n_curves:,} rows at {n_times:,} times"
    fix = "Ask for fewer times, or for a part of the rows at once."
    if cells > _MOST_CELLS:
        raise DataError(f"{what} are {cells:,} cells, and the limit is {_MOST_CELLS:,}. {fix}")
    check_room(cells, _ROOM[made], what, fix)
