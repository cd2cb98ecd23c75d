"""The log-rank test."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from ..errors import DataError
from ..estimators.logrank import Logrank, between_groups
from ..estimators.removal import Removal
from ..inference.analysis import Analysis, Record
from ..inference.rubin import combined
from .plots import canvas
from .plots.canvas import Axes
from .sensitivity import IntoOdds, _Shiftable
from .summaries import Report, Summary, strata_notes, stratified_by, test_text
from .tables import counted, table


class LogrankResults(_Shiftable):
    """The test that the hazard of the event is the same in every group.

    Examples
    --------
    >>> test = mc.simulate(500, seed=1).misscens.logrank("X", "delta", "xi", by="sex")
    >>> test.df
    1
    """

    def __init__(self, record: Record, logrank: Logrank) -> None:
        self._record, self._logrank = record, logrank

    @property
    def statistic(self) -> float:
        """The chi-square statistic."""
        return self._logrank.test.statistic

    @property
    def df(self) -> int:
        """Its degrees of freedom."""
        return self._logrank.test.df

    @property
    def pvalue(self) -> float:
        """Its p-value."""
        return self._logrank.test.pvalue

    def to_polars(self) -> pl.DataFrame:
        """For each group: `n`, and the `observed` and `expected` events, with the unknown outcomes completed."""
        sizes = counted(self._record.sizes)
        columns: dict[str, Any] = {"n": sizes, "observed": self._logrank.observed, "expected": self._logrank.expected}
        return table(columns, self._record.description.groups)

    def _coarsen(self, removal: Removal) -> None:
        observed, expected = map(self._in_large_groups, (self._logrank.observed, self._logrank.expected))
        self._logrank = replace(self._logrank, observed=observed, expected=expected)

    def _refit(self, analysis: Analysis) -> dict[str, Any]:
        return {"_logrank": Logrank.of(analysis, len(self._logrank.observed), self._logrank.rho)}

    def sensitivity(self, odds: IntoOdds, where: pl.Expr | None = None) -> pl.DataFrame:
        """The `statistic`, `df` and `p_value` for each `unknown_odds` in `odds`.

        `where` is an expression on the fit's time, groups, strata and auxiliaries. Only its rows get the odds.
        """
        return self._sensitivity(odds, where, lambda result: pl.DataFrame([result._logrank.test.row()]))

    def tipping_point(self, where: pl.Expr, alpha: float = 0.05) -> float | None:
        """The `unknown_odds` nearest 1, for the rows of `where`, at which p crosses `alpha`; None if it never does."""
        return self._tipping_point(where, alpha, lambda test: test._logrank.z())

    def summary(self) -> "Summary":
        """The groups' events and the test."""
        report, description = Report("Log-rank test", self._record), self._record.description
        report.add_by_group(self.to_polars(), description.groups)
        report.notes.append(f"Log-rank test: {test_text(self._logrank.test)}.")
        if self._logrank.rho:
            report.notes.append(f"Each time is weighted by S(t-) to the power {self._logrank.rho:g}.")
        report.notes += strata_notes(description.strata)
        return report.finish()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot each group's observed events beside those expected under equal hazards."""
        labels = canvas.group_labels(self._record.description.groups)
        ax, rows = canvas.axes(ax, height=min(1.6 + 0.5 * len(labels), 40)), np.arange(len(labels))
        ax.barh(rows - 0.2, self._logrank.observed, 0.38, color=canvas.colour(0), label="observed")
        ax.barh(rows + 0.2, self._logrank.expected, 0.38, color="0.7", label="expected")
        ax.set_yticks(rows, labels)
        ax.set_title(f"Log-rank test: {test_text(self._logrank.test)}")
        ax.set(xlabel="Events, with the unknown outcomes completed", ylim=(len(rows) - 0.4, -0.6))
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
        return ax


def logrank_note(records: list[Record]) -> str:
    """The test between the groups of a curve, for its summary. There is a record for each imputation."""
    tests = []
    for record in records:
        if record.analysis is None:
            return "No log-rank test: the rows were removed."
        try:
            analysis, n_left_out = between_groups(record.analysis, record.description)
            tests.append(Logrank.of(analysis, int(record.description.compared()[0].max()) + 1, 0.0).test)
        except DataError as error:
            return f"No log-rank test. {error}"
    test = tests[0] if len(tests) == 1 else combined(tests)
    within = stratified_by(records[0].description)
    left_out = f", without the {n_left_out} with no known outcome" if n_left_out else ""
    return f"Log-rank test: {test_text(test)}{within} ({analysis.recipe.method}, {analysis.errors.cov_type}{left_out})."
