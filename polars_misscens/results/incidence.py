"""Cumulative incidences of competing causes."""

import polars as pl

from ..core import segment_index
from ..errors import check_choice
from ..inference.intervals import normal_critical
from .curves import _CurveResults
from .plots import canvas
from .plots.canvas import Axes
from .plots.curves import draw_incidences
from .sensitivity import IntoOdds
from .summaries import Report, Summary, limit_headers, round_times
from .tables import IntoTimes, sorted_times


class IncidenceResults(_CurveResults):
    """The chance of having failed from each cause by each time, with log-log limits.

    Tables are sorted by group, cause and time. `cause` is the label as text.

    Examples
    --------
    >>> df = mc.simulate(500, seed=1, competing=True)
    >>> df.misscens.cumulative_incidence("X", "cause", censored=0).at(2).columns
    ['cause', 'time', 'incidence', 'std_err', 'lower', 'upper']
    """

    _value = "incidence"

    def to_polars(self, alpha: float = 0.05) -> pl.DataFrame:
        """A row for each cause at each distinct time."""
        steps = self._curves.steps
        estimates = self._estimates(steps.value, steps.variance, *steps.limits(None, normal_critical(alpha), "log-log"))
        return self._table(segment_index(steps.bounds), {"time": steps.time, **estimates})

    def at(self, times: IntoTimes, alpha: float = 0.05) -> pl.DataFrame:
        """The incidences at some times. They are null past the last follow-up, unless everyone has failed."""
        return self._at(sorted_times(times), "log-log", alpha)

    def band(self, start: float | None = None, stop: float | None = None, alpha: float = 0.05) -> pl.DataFrame:
        """For each cause, limits that hold at all times at once, by default over the middle 80% of its events."""
        return self._band(start, stop, "log-log", alpha)

    def sensitivity(
        self, odds: IntoOdds, at: IntoTimes, where: pl.Expr | None = None, alpha: float = 0.05
    ) -> pl.DataFrame:
        """The table of `at` for each `unknown_odds` in `odds`. The fit must name its `event`.

        `where` is an expression on the fit's time, groups and auxiliaries. Only its rows get the odds.
        """
        return self._shifted_at(odds, at, where, "log-log", alpha)

    def summary(self, at: IntoTimes | None = None, alpha: float = 0.05) -> "Summary":
        """The incidences at some times, by default near the quartiles of the failures, with the counts."""
        steps, report = self._curves.table, Report("Cumulative incidence", self._record)
        if at is None:
            times = round_times(steps.time, steps.event_mass)
            at = times if len(self._curves.outline) <= 8 else times[-1:]
        report.add_by_group(self.at(at, alpha), self._groups, headers=limit_headers(alpha), n_keys=1)
        return report.finish()

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        causes: str | list[str] | None = None,
        limits: bool | None = None,
        band: bool = False,
        alpha: float = 0.05,
    ) -> "Axes":
        """Plot the incidences of all causes, or of some, and return the axes.

        `limits` are shaded for up to six curves by default. `band` shades the simultaneous band instead.
        """
        names, groups = self._causes, canvas.group_labels(self._groups)
        wanted = names if causes is None else list(dict.fromkeys([causes] if isinstance(causes, str) else causes))
        for name in wanted:
            check_choice("causes", name, names)
        texts = [", ".join(filter(None, (canvas.plain(name), group))) for group in groups for name in names]
        curves = [first + names.index(name) for first in range(0, len(texts), len(names)) for name in wanted]
        labels = {curve: texts[curve] for curve in curves}
        lines, ax = self._lines(labels, limits, band, "log-log", alpha), canvas.axes(ax)
        draw_incidences(ax, lines, len(wanted), self._record.description.time_name)
        return ax
