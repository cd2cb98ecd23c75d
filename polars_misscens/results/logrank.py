"""The log-rank test."""

from typing import Any

import numpy as np
import polars as pl

from ..core import counted, table
from ..fitting.others import FittedLogrank
from .base import Assumption, IntoOdds, Results
from .plots import canvas
from .plots.canvas import Axes
from .summaries import Report, Summary, strata_notes, test_text
from .wording import IntoWording, Wording


class LogrankResults(Results[FittedLogrank]):
    """The test that the hazard of the event is the same in every group.

    Examples
    --------
    >>> test = mc.simulate(500, seed=1).misscens.logrank("X", "delta", "xi", by="sex")
    >>> test.df
    1
    """

    @property
    def statistic(self) -> float:
        """The chi-square statistic."""
        return self._fit.logrank.test.statistic

    @property
    def df(self) -> int:
        """The degrees of freedom of the statistic."""
        return self._fit.logrank.test.df

    @property
    def pvalue(self) -> float:
        """The p-value."""
        return self._fit.logrank.test.pvalue

    def to_polars(self) -> pl.DataFrame:
        """The events of each group, with the unknown outcomes completed.

        Returns
        -------
        DataFrame
            `n`, `observed` and `expected`.
        """
        sizes = counted(self._record.sizes)
        columns: dict[str, Any] = {
            "n": sizes,
            "observed": self._fit.logrank.observed,
            "expected": self._fit.logrank.expected,
        }
        return table(columns, self._record.description.groups)

    def sensitivity(self, odds: IntoOdds, where: pl.Expr | None = None, *, of: Assumption = "unknown") -> pl.DataFrame:
        """The test under departures from missing at random.

        Returns
        -------
        DataFrame
            `statistic`, `df` and `p_value` for each `unknown_odds` or `lost_hazard`.
        """
        return self._sensitivity(odds, where, lambda result: pl.DataFrame([result._fit.logrank.test.row()]), of=of)

    def tipping_point(self, where: pl.Expr, alpha: float = 0.05, *, of: Assumption = "unknown") -> float | None:
        """The `unknown_odds` or `lost_hazard` nearest 1 at which the p-value crosses `alpha`."""
        return self._tipping_point(where, alpha, lambda test: test._fit.logrank.z(), of=of)

    def plot_tipping_region(
        self,
        by: str,
        values: IntoOdds | None = None,
        ax: "Axes | None" = None,
        alpha: float = 0.05,
        *,
        of: Assumption = "unknown",
        labels: IntoWording = None,
    ) -> "Axes":
        """Plot the p-value over the assumptions for two arms at once.

        Parameters
        ----------
        values
            The `unknown_odds` or `lost_hazard`s to try in each arm.
        """
        return self._plot_region(by, values, ax, alpha, lambda test: test._fit.logrank.z(), None, of, labels)

    def summary(self) -> "Summary":
        """The groups' events and the test."""
        report, description = Report("Log-rank test", self._fitted), self._record.description
        report.add_by_group(self.to_polars(), description.groups)
        trend = " for a trend over the groups in this order" if self._fit.logrank.trend else ""
        report.notes.append(f"Log-rank test{trend}: {test_text(self._fit.logrank.test)}.")
        if self._fit.logrank.gamma:
            report.notes.append(f"Each time is weighted by 1 - S(t-) to the power {self._fit.logrank.gamma:g}.")
        if self._fit.logrank.rho:
            report.notes.append(f"Each time is weighted by S(t-) to the power {self._fit.logrank.rho:g}.")
        report.notes += strata_notes(description.strata)
        return report.finish()

    def plot(self, ax: "Axes | None" = None, *, labels: IntoWording = None) -> "Axes":
        """Plot each group's observed events beside those expected under equal hazards."""
        names = (wording := Wording(labels)).groups(self._record.description.groups)
        wording.check()
        ax, rows = canvas.axes(ax, height=min(1.6 + 0.5 * len(names), 40)), np.arange(len(names))
        ax.barh(rows - 0.2, self._fit.logrank.observed, 0.38, color=canvas.colour(0), label="observed")
        ax.barh(rows + 0.2, self._fit.logrank.expected, 0.38, color="0.7", label="expected")
        ax.set_yticks(rows, list(map(canvas.plain, names)))
        ax.set_title(f"Log-rank test: {test_text(self._fit.logrank.test)}")
        ax.set(xlabel="Events, with the unknown outcomes completed", ylim=(len(rows) - 0.4, -0.6))
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
        return ax
