"""Whether a fit's rows, columns and causes fit in memory together."""

from dataclasses import dataclass

from ..core import check_room

_MOST_CELLS = 8 * 10**7
_MOST_LEAN_CELLS = 15 * 10**7


@dataclass(frozen=True)
class Size:
    n_rows: int
    n_causes: int = 0  # if each is fitted
    is_lean: bool = False  # the fit keeps no influence of each row on each coefficient

    def check(self, n_columns: int) -> None:
        """Refuse a fit that is too large.

        Beside the design, it needs about two columns for each cause and three more.
        """
        parts = [f"{self.n_rows:,} rows"] + [f"{n_columns:,} columns"] * (n_columns > 0)
        check_room(
            self.n_rows * (max(self.n_causes, 1) * (n_columns + 2) + 3),
            _MOST_LEAN_CELLS if self.is_lean else _MOST_CELLS,
            " by ".join(parts + [f"{self.n_causes} causes"] * (self.n_causes > 0)),
            "Use fewer terms, levels or causes. Or round the times and covariates, and pass a LazyFrame, whose equal "
            "rows are fitted as one.",
        )
