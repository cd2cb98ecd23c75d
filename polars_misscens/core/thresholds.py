"""Every size at which the library switches from one algorithm to another, with the reason for it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace


@dataclass
class Thresholds:
    rows_for_cox_subsample: float = 50_000
    cells_of_remembered_fits: float = 1e6
    work_for_gray_in_summary: float = 2e9

    @contextmanager
    def forced(self, **values: float) -> Iterator[None]:
        """Move some thresholds for a while, in this process, so that a test can take either side on a small table."""
        before = replace(self)
        vars(self).update(vars(replace(self, **values)))
        try:
            yield
        finally:
            vars(self).update(vars(before))


THRESHOLDS = Thresholds()
