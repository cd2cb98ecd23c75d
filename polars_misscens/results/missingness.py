"""Where outcomes are unknown, and what ignoring that would do."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from ..core import CENSORED, FEWEST_SUBJECTS, UNKNOWN, Array, bounds_from, segments
from ..estimators.diagnosis import Diagnosis, fit_diagnosis, rounded_up
from ..estimators.product_limit.curves import KaplanMeier
from ..estimators.removal import Removal
from ..inference.analysis import Analysis, Record
from .plots import canvas
from .plots.canvas import Axes
from .sensitivity import IntoOdds, _Shiftable
from .summaries import Report, Summary, net_notes, number, round_times, test_text
from .survival import SurvivalResults
from .tables import IntoTimes, counted, crossed, sorted_times, table


class MissingnessResults(_Shiftable):
    """A description of the unknown outcomes.

    In its tables `n_eligible` counts the rows whose outcome could have been unknown: those that failed, or all rows
    if the data do not say who failed. `share_unknown` is among those.

    Examples
    --------
    >>> report = mc.simulate(500, seed=1).misscens.diagnose("X", "delta", "xi", by="sex")
    >>> report.comparison([1, 2]).columns
    ['sex', 'time', 'survival', 'dropped', 'censored']
    """

    def __init__(self, record: Record, diagnosis: Diagnosis) -> None:
        self._record, self._diagnosis = record, diagnosis

    @property
    def mcar_pvalue(self) -> float:
        """The p-value of the test that being unknown does not depend on the time, the groups or the auxiliaries."""
        return self._diagnosis.test.pvalue

    @property
    def min_rho(self) -> float:
        """The smallest estimated chance of a known outcome."""
        return float(self._diagnosis.min_rho.min())

    @property
    def effective_size(self) -> float:
        """Kish's effective number of subjects, once each known outcome is weighted by 1/ρ, summed over the groups."""
        return float(self._diagnosis.effective_size.sum())

    def to_polars(self) -> pl.DataFrame:
        """For each group: the counts, `share_unknown`, `min_rho` and `effective_size`."""
        own = {"min_rho": self._diagnosis.min_rho, "effective_size": self._diagnosis.effective_size}
        columns = _shares(self._record.by_group) | {"n": counted(self._record.sizes)} | own
        return table(columns, self._record.description.groups)

    def over_time(self) -> pl.DataFrame:
        """The share unknown in each group, within up to five intervals (`start`, `stop`] of about equal count."""
        edges, counts = self._diagnosis.edges, self._diagnosis.over_time
        group, interval = crossed(len(counts), np.arange(len(edges) - 1))
        columns = {"start": edges[interval], "stop": edges[interval + 1], **_shares(counts.reshape(-1, 4))}
        return table(columns, self._record.description.groups, group)

    def by_auxiliary(self) -> pl.DataFrame:
        """The share unknown at each level of each auxiliary, or within each quarter of a continuous one."""
        names, levels = [], []
        for name, (values, intervals) in self._diagnosis.auxiliary_levels.items():
            names += [name] * len(values)
            if name in self._record.description.levels:
                levels += self._record.description.levels[name].gather(values).to_list()
            else:
                prefix = "up to " if intervals else ""
                levels += [None if each != each else prefix + number(each) for each in values.tolist()]
        texts = [None if each is None else str(each) for each in levels]
        keys = pl.DataFrame({"auxiliary": names, "level": texts}, {"auxiliary": pl.String, "level": pl.String})
        return table(_shares(self._diagnosis.by_auxiliary), keys)

    def _times(self, times: IntoTimes | None) -> Array:
        ours = self._diagnosis.curves["survival"]
        return round_times(ours.time, ours.event_mass) if times is None else sorted_times(times)

    def comparison(self, times: IntoTimes | None = None) -> pl.DataFrame:
        """Our `survival` beside what comes out with the unknown rows `dropped` or `censored`.

        The times are by default near the quartiles of the events.
        """
        curves = self._diagnosis.curves
        first = curves["survival"]
        group, asked = crossed(first.n_curves, self._times(times))
        snapped = self._snapped(asked, group, first.time, first.bounds)
        columns = {name: steps.at(group, snapped, 1.0, "plain")[0] for name, steps in curves.items()}
        values = self._if_probabilities(table(columns)).to_dict()
        return table({"time": asked, **values}, self._record.description.groups, group)

    def _coarsen(self, removal: Removal) -> None:
        """The three curves share one grid."""
        own = self._diagnosis
        if removal.analysis is not None:
            own = fit_diagnosis(removal.analysis, self._record.description.sampling_means, rounded_up)
        else:
            levels = {k: (rounded_up(x) if cut else x, cut) for k, (x, cut) in own.auxiliary_levels.items()}
            own = replace(own, edges=np.append(0, rounded_up(own.edges[1:])), auxiliary_levels=levels)
        common, levels = own.by_auxiliary.sum(axis=1) >= FEWEST_SUBJECTS, own.auxiliary_levels
        parts = zip(levels.items(), segments(bounds_from([len(each) for each, _ in levels.values()])), strict=True)
        self._diagnosis = replace(
            own,
            min_rho=self._in_large_groups(own.min_rho),
            effective_size=self._in_large_groups(own.effective_size),
            over_time=np.where(own.over_time.sum(axis=2, keepdims=True) >= FEWEST_SUBJECTS, own.over_time, np.nan),
            auxiliary_levels={name: (values[common[some]], cut) for (name, (values, cut)), some in parts},
            by_auxiliary=own.by_auxiliary[common],
            curves={name: removal.steps(each) for name, each in own.curves.items()},
        )

    def _named_columns(self) -> list[str]:
        return list(self._diagnosis.auxiliary_levels)

    def _refit(self, analysis: Analysis) -> dict[str, Any]:
        return {"_diagnosis": self._diagnosis.with_curve_of(analysis)}

    def sensitivity(self, odds: IntoOdds, where: pl.Expr | None = None, at: IntoTimes | None = None) -> pl.DataFrame:
        """The table of `comparison` for each `unknown_odds` in `odds`, given to the rows of `where` or to all."""
        times = self._times(at)
        return self._sensitivity(odds, where, lambda result: result.comparison(times), self._record.description.groups)

    def tipping_point(
        self, where: pl.Expr, at: float | None = None, tau: float | None = None, alpha: float = 0.05
    ) -> float | None:
        """The tipping point of the groups' survival curves, as `km_mar` gives it."""
        curves, groups = KaplanMeier().curves(self._record.rows()), self._record.description.groups
        return SurvivalResults(self._record, curves, groups, "").tipping_point(where, at, tau, alpha)

    def summary(self) -> "Summary":
        """All the tables, and the test."""
        report = Report("Unknown outcomes", self._record)
        groups, test = self._record.description.groups, self._diagnosis.test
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

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the share unknown over time, for each group."""
        ax, edges = canvas.axes(ax), self._diagnosis.edges
        for index, label in enumerate(canvas.group_labels(self._record.description.groups)):
            shares = _shares(self._diagnosis.over_time[index])["share_unknown"]
            ax.step(edges, np.append(shares, shares[-1]), where="post", label=label, **canvas.style(index))
        among = "" if self._record.description.may_be_alive else " of failures"
        time_name = canvas.plain(self._record.description.time_label)
        ax.set(xlabel=time_name, ylabel=f"Share{among} with an unknown outcome", ylim=(0, 1.02))
        canvas.legend(ax)
        return ax


def _shares(counts: Array) -> dict[str, Any]:
    """From counts by state."""
    eligible = counts.sum(axis=1) - counts[:, CENSORED]
    share = counts[:, UNKNOWN] / np.where(eligible > 0, eligible, np.nan)
    sizes = {"n": counts.sum(axis=1), "n_eligible": eligible, "n_unknown": counts[:, UNKNOWN]}
    return {name: counted(each) for name, each in sizes.items()} | {"share_unknown": share}
