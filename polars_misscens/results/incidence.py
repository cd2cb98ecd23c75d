"""Cumulative incidences of competing causes."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from ..errors import plural, warn
from ..fitting.curves import between_groups
from .base import Assumption, IntoOdds
from .curve_figures import _CurveFigures
from .plots import canvas
from .plots.canvas import Axes
from .plots.curves import Chart, Panel
from .summaries import Report, Summary, limit_headers
from .tables import IntoTimes, sorted_times
from .wording import IntoCurveLabels, cause_text, places_of


class IncidenceResults(_CurveFigures):
    """The probability of having failed of each cause by each time, with log-log confidence intervals.

    Tables are sorted by group, cause and time. `cause` is the label as text.

    Examples
    --------
    >>> df = mc.simulate(500, seed=1, competing=True)
    >>> df.misscens.cumulative_incidence("X", "cause", censored=0).at(2).columns
    ['cause', 'time', 'n_risk', 'incidence', 'std_err', 'lower', 'upper']
    """

    _value = "incidence"

    @property
    def _shown_causes(self) -> list[str]:
        """The causes as a summary names them. The one event goes by its label."""
        description = self._record.description
        return [cause_text(name, description) if description.names_event else name for name in self._causes]

    def to_polars(self, alpha: float = 0.05) -> pl.DataFrame:
        """The whole curves, with a row for each cause at each distinct time.

        Returns
        -------
        DataFrame
            `cause`, `time`, `incidence`, `std_err`, `lower` and `upper`.
        """
        steps = self._shown.steps
        estimates = self._estimates(steps.value, steps.variance, *self._limits(steps, None, "log-log", alpha))
        return self._whole_table(steps, {"time": steps.time, **estimates})

    def at(self, times: IntoTimes, alpha: float = 0.05) -> pl.DataFrame:
        """The incidences at some times. They are null past follow-up, unless all have failed or a model goes on.

        Returns
        -------
        DataFrame
            `cause`, `time`, `n_risk`, `incidence`, `std_err`, `lower` and `upper`. A regression's curves have no
            `n_risk`.
        """
        return self._at(sorted_times(times), "log-log", alpha)

    def band(self, start: float | None = None, stop: float | None = None, alpha: float = 0.05) -> pl.DataFrame:
        """A simultaneous confidence band for each cause: one that holds at all its times at once.

        Returns
        -------
        DataFrame
            `cause`, `time`, `incidence`, `lower` and `upper`.
        """
        return self._band(start, stop, "log-log", alpha)

    def time_lost(self, tau: float, alpha: float = 0.05) -> pl.DataFrame:
        """The mean time lost to each cause before `tau`, which is the area under its incidence.

        Over all the causes it adds up to `tau` less the restricted mean survival time.

        Returns
        -------
        DataFrame
            `cause`, `tau`, `time_lost`, `std_err`, `lower` and `upper`. They are null where `at(tau)` is. The
            confidence interval lies between 0 and `tau`.
        """
        return self._area("time_lost", tau, alpha, is_bounded=True)

    def sensitivity(
        self,
        odds: IntoOdds,
        at: IntoTimes,
        where: pl.Expr | None = None,
        alpha: float = 0.05,
        *,
        cause: Any = None,
        of: Assumption = "unknown",
    ) -> pl.DataFrame:
        """The incidences under departures from missing at random, or from independent dropout.

        Returns
        -------
        DataFrame
            The table of `at` for each `unknown_odds` or `lost_hazard`.
        """
        return self._shifted_at(odds, at, where, "log-log", alpha, cause, of)

    def test(self) -> pl.DataFrame:
        """Gray's test that a cause's incidence is the same in every group.

        With nothing unknown and plug-in standard errors it is that of R's `cmprsk::cuminc`. If the formula has
        `strata()`, the other groups are compared within those.

        Returns
        -------
        DataFrame
            `cause`, `statistic`, `df` and `p_value`.
        """
        if not self._fit.is_marginal:
            raise ValueError("Gray's test is for the groups of `cumulative_incidence`. Here, use `compare`.")
        self._check_probabilities()
        if (found := between_groups(self._fitted)).n_left_out:
            warn(f"Gray's test leaves out {plural(found.n_left_out, 'group')} with no known outcome.")
        return pl.DataFrame([{"cause": name, **x.row()} for name, x in zip(self._causes, found.tests, strict=True)])

    def _pvalues(self) -> pl.Series:
        return self.test()["p_value"]

    def summary(self, at: IntoTimes | None = None, alpha: float = 0.05) -> "Summary":
        """The counts, the incidences at some times, by default near the failures' quartiles, and Gray's test."""
        report, shown = Report(self._fit.title, self._fitted), dict(zip(self._causes, self._shown_causes, strict=True))
        if at is None:
            at = self._round_times()[0 if len(self._shown.outline) <= 8 else -1 :]
        frame = self.at(at, alpha).with_columns(pl.col("cause").replace(shown))
        report.add_by_group(frame, self._groups, headers={"n_risk": "at risk", **limit_headers(alpha)}, n_keys=1)
        report.notes += self._closing_notes("Gray's test", [f"Gray's test for {name}" for name in shown.values()])
        return report.finish()

    def plot(
        self,
        ax: "Axes | Sequence[Axes] | None" = None,
        *,
        causes: Any = None,
        limits: bool | None = None,
        band: bool = False,
        alpha: float = 0.05,
        cause: Any = None,
        at_risk: bool | None = None,
        ticks: IntoTimes | None = None,
        xmax: float | None = None,
        labels: IntoCurveLabels = None,
        pvalue: bool = False,
    ) -> "Axes":
        """Plot the incidences, each cause in its own panel.

        Parameters
        ----------
        ax
            Axes for each cause, or one for them all. By default a new figure is made.
        cause
            One cause to draw, or a list of them.
        causes
            Another name for `cause`.
        """
        self._check_probabilities()
        if cause is not None and causes is not None:
            raise ValueError("`cause` and `causes` are one option. Give one of them.")
        wanted, (names, wording) = (
            places_of(self._record.description, causes if cause is None else cause),
            self._labels(labels),
        )
        description, k = self._record.description, len(self._causes)
        titles = [wording.cause(name, description) for name in self._causes]
        time, counted = self._time_axis(wording, ticks, xmax), self._counted(at_risk, names)
        wording.check()
        tests = self._test_texts(pvalue, "Gray's test")
        together = len(wanted) if ax is not None and np.size(np.array(ax, dtype=object)) == 1 else 1
        shaded = len(names) * together <= canvas.MOST_SHADED if limits is None else limits
        curves = [(group * k + place, name) for place in wanted for group, name in enumerate(names)]
        lines = iter(self._lines(curves, shaded, band, "log-log", alpha, time))
        panels = [Panel(titles[place], list(islice(lines, len(names))), tests[place]) for place in wanted]
        return Chart(panels, time, self._adjusted(self._quantity), 0.0, counted).draw(ax)

    @property
    def _quantity(self) -> str:
        return "Cumulative incidence"
