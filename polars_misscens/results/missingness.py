"""Where outcomes are unknown, and what ignoring that would do."""

from typing import Any

import numpy as np
import polars as pl

from ..core import CENSORED, UNKNOWN, Array, counted, crossed, round_times, table
from ..errors import number
from ..fitting.others import FittedDiagnosis
from .base import IntoOdds, Results
from .plots import canvas
from .plots.canvas import Axes
from .summaries import Report, Summary, net_notes, test_text
from .survival import SurvivalResults
from .tables import IntoTimes, sorted_times
from .wording import IntoWording, groups_and_time


class MissingnessResults(Results[FittedDiagnosis]):
    """A description of the unknown outcomes.

    In its tables `n_eligible` counts the rows whose outcome could have been unknown: those that failed, or all rows
    if the data do not say who failed. `share_unknown` is among those.

    Examples
    --------
    >>> report = mc.simulate(500, seed=1).misscens.diagnose("X", "delta", "xi", by="sex")
    >>> report.comparison([1, 2]).columns
    ['sex', 'time', 'survival', 'dropped', 'censored']
    """

    @property
    def mcar_pvalue(self) -> float:
        """The p-value of the test that being unknown does not depend on the time, the groups or the auxiliaries."""
        return self._fit.diagnosis.test.pvalue

    @property
    def min_rho(self) -> float:
        """The smallest estimated probability of a known outcome."""
        return float(self._fit.diagnosis.min_rho.min())

    @property
    def effective_size(self) -> float:
        """Kish's effective number of subjects, once each known outcome is weighted by 1/ρ, summed over the groups."""
        return float(self._fit.diagnosis.effective_size.sum())

    def to_polars(self) -> pl.DataFrame:
        """How many outcomes are unknown in each group.

        Returns
        -------
        DataFrame
            `n`, `n_eligible`, `n_unknown`, `share_unknown`, `min_rho` and `effective_size`.
        """
        own = {"min_rho": self._fit.diagnosis.min_rho, "effective_size": self._fit.diagnosis.effective_size}
        columns = _shares(self._record.by_group) | {"n": counted(self._record.sizes)} | own
        return table(columns, self._record.description.groups)

    def over_time(self) -> pl.DataFrame:
        """The share unknown in each group, within up to five intervals of time that hold about equally many failures.

        Returns
        -------
        DataFrame
            The interval (`start`, `stop`], with `n`, `n_eligible`, `n_unknown` and `share_unknown`.
        """
        edges, counts = self._fit.diagnosis.edges, self._fit.diagnosis.over_time
        group, interval = crossed(len(counts), np.arange(len(edges) - 1))
        columns = {"start": edges[interval], "stop": edges[interval + 1], **_shares(counts.reshape(-1, 4))}
        return table(columns, self._record.description.groups, group)

    def by_auxiliary(self) -> pl.DataFrame:
        """The share unknown at each level of each auxiliary variable, or within each quarter of a continuous one.

        Returns
        -------
        DataFrame
            `auxiliary`, `level`, `n`, `n_eligible`, `n_unknown` and `share_unknown`.
        """
        names, levels = [], []
        for name, (values, intervals) in self._fit.diagnosis.auxiliary_levels.items():
            names += [name] * len(values)
            if name in self._record.description.levels:
                levels += self._record.description.levels[name].gather(values).to_list()
            else:
                prefix = "up to " if intervals else ""
                levels += [None if each != each else prefix + number(each) for each in values.tolist()]
        texts = [None if each is None else str(each) for each in levels]
        keys = pl.DataFrame({"auxiliary": names, "level": texts}, {"auxiliary": pl.String, "level": pl.String})
        return table(_shares(self._fit.diagnosis.by_auxiliary), keys)

    def _times(self, times: IntoTimes | None) -> Array:
        ours = self._fit.diagnosis.curves["survival"]
        return round_times(ours.time, ours.event_mass) if times is None else sorted_times(times)

    def comparison(self, times: IntoTimes | None = None) -> pl.DataFrame:
        """Our survival estimate beside the naive ones, by default near the quartiles of the events.

        Returns
        -------
        DataFrame
            `time` and `survival`, and survival with the unknown rows `dropped` or `censored`.
        """
        curves = self._fit.diagnosis.curves
        first = curves["survival"]
        group, asked = crossed(first.n_curves, self._times(times))
        snapped = self._fit.snapped(asked, group, first.time, first.bounds)
        columns = {name: steps.at(group, snapped, 1.0, "plain")[0] for name, steps in curves.items()}
        values = self._if_probabilities(table(columns)).to_dict()
        return table({"time": asked, **values}, self._record.description.groups, group)

    def sensitivity(self, odds: IntoOdds, where: pl.Expr | None = None, at: IntoTimes | None = None) -> pl.DataFrame:
        """Survival under departures from missing at random.

        Returns
        -------
        DataFrame
            The table of `comparison` for each `unknown_odds`.
        """
        times = self._times(at)
        return self._sensitivity(odds, where, lambda result: result.comparison(times), self._record.description.groups)

    def tipping_point(
        self, where: pl.Expr, at: float | None = None, tau: float | None = None, alpha: float = 0.05
    ) -> float | None:
        """The tipping point of the groups' survival curves, as `km_mar` gives it."""
        return SurvivalResults(self._fit.survival_curves()).tipping_point(where, at, tau, alpha)

    def summary(self) -> "Summary":
        """All the tables, and the test."""
        report = Report("Unknown outcomes", self._fitted)
        groups, test = self._record.description.groups, self._fit.diagnosis.test
        headers = {"n_eligible": "eligible", "n_unknown": "unknown", "share_unknown": "share"}
        headers |= {"effective_size": "effective n"}
        report.add_by_group(self.to_polars(), groups, headers=headers)
        report.add_by_group(self.over_time(), groups, "Over time", headers)
        report.add(self.by_auxiliary().head(100), 2, "By auxiliary", headers)
        title = "Survival, beside that with the unknown rows dropped or censored"
        report.add_by_group(self.comparison(), groups, title)
        outcome = test_text(test) if test.df else "there is nothing to test"
        report.notes += [
            f"Test of missing completely at random: {outcome}. A small p says that being unknown depends "
            "on the time, the groups or the auxiliaries, which our estimators allow for.",
            "No test can confirm missing at random: the data cannot show whether being unknown depends on the "
            "outcome itself. Use `sensitivity` to see how much that would matter.",
            "Eligible rows are those whose outcome could have been unknown.",
            *net_notes(self._record.description),
        ]
        return report.finish()

    def plot(self, ax: "Axes | None" = None, *, labels: IntoWording = None) -> "Axes":
        """Plot the share unknown over time, for each group."""
        names, time_name = groups_and_time(labels, self._record.description)
        ax, edges = canvas.axes(ax), self._fit.diagnosis.edges
        for index, label in enumerate(map(canvas.plain, names)):
            shares = _shares(self._fit.diagnosis.over_time[index])["share_unknown"]
            ax.step(edges, np.append(shares, shares[-1]), where="post", label=label, **canvas.style(index))
        among = "" if self._record.description.may_be_alive else " of failures"
        ax.set(xlabel=canvas.plain(time_name), ylabel=f"Share{among} with an unknown outcome", ylim=(0, 1.02))
        canvas.legend(ax)
        return ax


def _shares(counts: Array) -> dict[str, Any]:
    """The columns of a table, from counts by state."""
    eligible = counts.sum(axis=1) - counts[:, CENSORED]
    share = counts[:, UNKNOWN] / np.where(eligible > 0, eligible, np.nan)
    sizes = {"n": counts.sum(axis=1), "n_eligible": eligible, "n_unknown": counts[:, UNKNOWN]}
    return {name: counted(each) for name, each in sizes.items()} | {"share_unknown": share}
