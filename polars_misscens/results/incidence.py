"""Cumulative incidences of competing causes."""

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from ..core.arrays import Array, segment_index, segment_of, segments
from ..errors import DataError, check_choice
from ..inference.curve import band_slots
from ..inference.incidence import Incidences, fit_incidences
from ..inference.intervals import normal_critical, wald_columns
from ..inference.record import Record
from ..inputs.values import query_time
from .base import Results
from .plots import canvas
from .plots.curves import Line, draw_incidences
from .plots.estimates import draw_sensitivity
from .sensitivity import DEFAULT_ODDS, IntoOdds, over_odds
from .summaries import Report, limit_headers
from .tables import IntoTimes, check_cells, crossed, query_range, round_times, sorted_times, table, time_or_tau

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .rendering import Summary


class IncidenceResults(Results):
    """The chance of having failed from each cause by each time, with log-log limits.

    Tables are sorted by group, cause and time. `cause` is the label as text.

    Examples
    --------
    >>> df = mc.simulate(500, seed=1, competing=True)
    >>> df.misscens.cumulative_incidence("X", "cause", censored=0).at(2).columns
    ['cause', 'time', 'incidence', 'std_err', 'lower', 'upper']
    """

    def __init__(self, record: Record, incidences: Incidences) -> None:
        self._record, self._incidences = record, incidences

    @property
    def _groups(self) -> pl.DataFrame:
        return self._record.description.groups

    def _long(self, segment: Array, columns: dict[str, Array]) -> tuple[dict[str, Any], Array]:
        """Columns of shape (causes, rows), sorted by group and then cause; and the group of each row."""
        causes = self._record.description.causes
        shape = (len(causes), len(segment))
        order = np.argsort(np.tile(segment, len(causes)), kind="stable")
        long: dict[str, Any] = {name: np.broadcast_to(values, shape).ravel()[order] for name, values in columns.items()}
        return {"cause": pl.Series(causes).gather(order // max(len(segment), 1)), **long}, np.tile(
            segment, len(causes)
        )[order]

    def _estimates(
        self, segment: Array, time: Array, incidence: Array, variance: Array, alpha: float
    ) -> tuple[dict[str, Any], Array]:
        lower, upper = self._incidences.limits(segment, incidence, variance, normal_critical(alpha))
        return self._long(
            segment,
            {"time": time, "incidence": incidence, "std_err": np.sqrt(variance), "lower": lower, "upper": upper},
        )

    def to_polars(self, alpha: float = 0.05) -> pl.DataFrame:
        """A row for each cause at each distinct time."""
        fit = self._incidences
        columns, rows = self._estimates(segment_index(fit.bounds), fit.time, fit.incidence, fit.variance, alpha)
        return table(columns, self._groups, rows)

    def _at(self, fit: Incidences, times: Array, alpha: float) -> tuple[dict[str, Any], Array]:
        check_cells(len(fit.end) * len(fit.incidence), len(times))
        segment, times = crossed(len(fit.end), times)
        return self._estimates(
            segment, times, *fit.at(segment, self._snapped(times, segment, fit.time, fit.bounds)), alpha
        )

    def at(self, times: IntoTimes, alpha: float = 0.05) -> pl.DataFrame:
        """The incidences at some times. They are null past the last follow-up, unless everyone has failed."""
        columns, rows = self._at(self._incidences, sorted_times(times), alpha)
        return table(columns, self._groups, rows)

    def band(self, start: float | None = None, stop: float | None = None, alpha: float = 0.05) -> pl.DataFrame:
        """For each cause, limits that hold at all times at once, by default over the middle 80% of its events."""
        fit, parts = self._incidences, []
        for group, own in enumerate(segments(fit.bounds)):
            for cause, name in enumerate(self._record.description.causes):
                slots, lower, upper = self._band(own, cause, start, stop, alpha)
                columns = {
                    "cause": pl.Series([name] * len(slots), dtype=pl.String),
                    "time": fit.time[slots],
                    "incidence": fit.incidence[cause, slots],
                    "lower": lower,
                    "upper": upper,
                }
                parts.append(table(columns, self._groups, np.full(len(slots), group)))
        return pl.concat(parts)

    def _band(self, own: slice, cause: int, start: float | None, stop: float | None, alpha: float) -> tuple[Array, ...]:
        fit, ends = self._incidences, query_range(start, stop, self._record.description.tolerance)
        slots = own.start + band_slots(fit.time[own], fit.event_mass[cause, own], fit.variance[cause, own], *ends)
        critical = fit.band_critical(cause, slots, alpha, self._record.recipe.seed)
        return slots, *self._limits(cause, slots, critical)

    def _limits(self, cause: int, slots: Array, critical: float) -> tuple[Array, Array]:
        fit = self._incidences
        segment = segment_of(slots, fit.bounds)
        return fit.limits(segment, fit.incidence[cause, slots], fit.variance[cause, slots], critical)

    def compare(self, at: float | None = None, tau: float | None = None, alpha: float = 0.05) -> pl.DataFrame:
        """Each group less the first, for each cause.

        That is in incidence at the time `at`, or in the area under it up to `tau`, the mean time lost to the cause.
        """
        fit, (at, tau) = self._incidences, time_or_tau(at, tau)
        if len(fit.end) < 2:
            raise DataError("There is one group, and so nothing to compare. Fit with `by`.")
        groups = np.arange(len(fit.end))
        times = self._snapped(np.full(len(groups), tau if at is None else at), groups, fit.time, fit.bounds)
        difference, variance = fit.contrasts(
            times, self._record.errors.cov_type == "plugin", self._record.rows, area=at is None
        )
        columns, rows = self._long(groups[1:], {"difference": difference, "variance": variance})
        tests = wald_columns("difference", columns["difference"], np.sqrt(columns["variance"]), alpha)
        return table({"cause": columns["cause"], **tests}, self._groups, rows)

    def sensitivity(
        self, odds: IntoOdds, at: IntoTimes, where: pl.Expr | None = None, alpha: float = 0.05
    ) -> pl.DataFrame:
        """The table of `at` for each `unknown_odds` in `odds`. The fit must name its `event`.

        `where` is an expression on the fit's time, groups and auxiliaries. Only its rows get the odds.
        """
        times = sorted_times(at, "at")
        return over_odds(
            self._record, odds, where, lambda shifted: self._at(fit_incidences(shifted), times, alpha)[0], self._groups
        )

    def plot_sensitivity(
        self,
        at: float,
        odds: IntoOdds = DEFAULT_ODDS,
        where: pl.Expr | None = None,
        ax: "Axes | None" = None,
        alpha: float = 0.05,
    ) -> "Axes":
        """Plot the event's incidence at one time, with its limits, against `unknown_odds`."""
        time = query_time(at, "at")
        frame = self.sensitivity(odds, time, where, alpha).filter(pl.col("cause") == "event")
        label = f"Incidence at {self._record.description.time_name} = {time:g}"
        return draw_sensitivity(ax, frame, "incidence", frame[:, : self._groups.width], label)

    def summary(self, at: IntoTimes | None = None, alpha: float = 0.05) -> "Summary":
        """The incidences at some times, by default near the quartiles of the failures, with the counts."""
        fit, report = self._incidences, Report("Cumulative incidence", self._record)
        if at is None:
            times = round_times(fit.time, fit.event_mass.sum(axis=0))
            at = times if len(fit.incidence) * len(fit.end) <= 8 else times[-1:]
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
        fit, names, labels = self._incidences, self._record.description.causes, canvas.group_labels(self._groups)
        wanted = names if causes is None else [causes] if isinstance(causes, str) else causes
        for name in wanted:
            check_choice("causes", name, names)
        limits = len(wanted) * len(labels) <= canvas.MOST_SHADED if limits is None else limits

        def line(label: str, own: slice, cause: int) -> Line:
            slots = own.start + canvas.thinned(fit.time[own])
            shaded: tuple[Array, ...] | None = None
            if band:
                inside, lower, upper = self._band(own, cause, None, None, alpha)
                shown = canvas.thinned(fit.time[inside])
                shaded = fit.time[inside[shown]], lower[shown], upper[shown]
            elif limits:
                shaded = fit.time[slots], *self._limits(cause, slots, normal_critical(alpha))
            return Line(
                ", ".join(filter(None, (canvas.plain(names[cause]), label))),
                fit.time[slots],
                fit.incidence[cause, slots],
                shaded,
            )

        ax = canvas.axes(ax)
        lines = [
            [line(label, own, names.index(name)) for name in wanted]
            for label, own in zip(labels, segments(fit.bounds), strict=True)
        ]
        draw_incidences(ax, lines, self._record.description.time_name)
        return ax
