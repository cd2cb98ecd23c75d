"""Survival curves, whichever model made them."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from ..core.arrays import Array, segment_index, segments
from ..core.sample import EVENT, UNKNOWN
from ..errors import DataError
from ..inference.curve import band_slots
from ..inference.intervals import checked_critical, standard_error, wald_columns
from ..inference.marginal import MarginalCurves
from ..inference.record import Record
from ..inference.source import Source
from ..inputs.values import query_time
from .base import Results
from .logrank import logrank_note
from .plots import canvas
from .plots.curves import Line, draw_numbers_at_risk, draw_survival
from .plots.estimates import draw_sensitivity
from .sensitivity import DEFAULT_ODDS, IntoOdds, over_odds
from .summaries import MOST_GROUPS, Report, limit_headers
from .tables import (
    IntoTimes,
    check_cells,
    counted,
    crossed,
    query_range,
    query_shares,
    query_tau,
    round_times,
    sorted_times,
    table,
    time_or_tau,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .rendering import Summary


class SurvivalResults(Results):
    """One survival curve, or one for each group or profile.

    Tables start with the groups' columns and are sorted by them and then by time. Methods that give limits take
    `alpha`, and `interval`: `"log-log"`, `"log"`, `"plain"`, or `"likelihood"` for empirical-likelihood limits.

    Examples
    --------
    >>> curve = mc.simulate(500, seed=1).misscens.km_mar("X", "delta", "xi", by="sex")
    >>> curve.at([1, 2]).columns
    ['sex', 'time', 'n_risk', 'survival', 'std_err', 'lower', 'upper']
    """

    def __init__(
        self, record: Record, source: Source, groups: pl.DataFrame, title: str, notes: tuple[str, ...] | None = None
    ) -> None:
        self._record, self._source, self._groups, self._title = record, source, groups, title
        self._notes = notes  # for the summary; None until the log-rank test has been tried

    def to_polars(self, interval: str = "log-log", alpha: float = 0.05) -> pl.DataFrame:
        """A row for each distinct time, with the counts, the curve, its limits and the cumulative hazard.

        `n_event` counts the known events only. The limits are null where survival is 0.
        """
        curve = self._source.curve
        lower, upper = self._source.limits(None, checked_critical(interval, alpha), interval)
        hazard, hazard_variance = curve.cumulative_hazard()
        columns = {
            "time": curve.time,
            "n_risk": counted(curve.counts.at_risk),
            "n_event": counted(curve.counts.events),
            "n_unknown": counted(curve.counts.unknown),
            "survival": curve.survival,
            "std_err": self._std_err(curve.survival, curve.log_variance),
            "lower": lower,
            "upper": upper,
            "cumhaz": hazard,
            "cumhaz_std_err": np.sqrt(hazard_variance),
        }
        return table(columns, self._groups, segment_index(curve.bounds) if self._groups.width else None)

    def _std_err(self, survival: Array, log_variance: Array) -> Array:
        """Greenwood's formula has no value at 0, but the robust one has."""
        error = standard_error(survival, log_variance)
        if self._record.errors.cov_type == "robust":
            error[(survival == 0) & ~np.isnan(log_variance)] = 0.0
        return error

    def at(self, times: IntoTimes, interval: str = "log-log", alpha: float = 0.05) -> pl.DataFrame:
        """Survival at some times, in increasing order. It is null past the last follow-up, unless it has reached 0."""
        columns = self._at(self._source, sorted_times(times), interval, alpha)
        n_curves = len(self._source.outline[1])
        return table(columns, self._groups, np.repeat(np.arange(n_curves), len(columns["time"]) // n_curves))

    def _at(self, source: Source, times: Array, interval: str, alpha: float) -> dict[str, Array]:
        curve, which = source.outline
        check_cells(len(which), len(times))
        segment, times = crossed(len(which), times)
        snapped = self._snapped(times, which[segment], curve.time, curve.bounds)
        survival, log_variance, lower, upper = source.at(segment, snapped, checked_critical(interval, alpha), interval)
        return {
            "time": times,
            "n_risk": counted(curve.counts.at(curve.time, curve.bounds, which[segment], snapped)),
            "survival": survival,
            "std_err": self._std_err(survival, log_variance),
            "lower": lower,
            "upper": upper,
        }

    def band(
        self, start: float | None = None, stop: float | None = None, interval: str = "log-log", alpha: float = 0.05
    ) -> pl.DataFrame:
        """Limits that hold at all times from `start` to `stop` at once, by default over the middle 80% of events.

        Each group has its own band. Times at which the curve is 1 or 0 have no error to scale by, and are left out.
        """
        curve, bands = self._source.curve, self._bands(start, stop, interval, alpha)
        slots, lower, upper = map(np.concatenate, zip(*bands, strict=True))
        columns = {"time": curve.time[slots], "survival": curve.survival[slots], "lower": lower, "upper": upper}
        return table(columns, self._groups, segment_index(curve.bounds)[slots])

    def _bands(self, start: float | None, stop: float | None, interval: str, alpha: float) -> list[tuple[Array, ...]]:
        """The slots, lower limits and upper limits of each curve's band."""
        pointwise, source, curve = checked_critical(interval, alpha), self._source, self._source.curve
        start, stop = query_range(start, stop, self._record.description.tolerance)
        mass, variance = curve.event_mass(), np.where(curve.survival > 0, curve.log_variance, 0.0)
        bands = []
        for index, own in enumerate(segments(curve.bounds)):
            slots = own.start + band_slots(curve.time[own], mass[own], variance[own], start, stop)
            critical = source.band_critical(index, slots, alpha, self._record.recipe.seed) if len(slots) else pointwise
            bands.append((slots, *source.limits(slots, critical, interval)))
        return bands

    def quantile(
        self, q: float | Iterable[float] = 0.5, interval: str = "log-log", alpha: float = 0.05
    ) -> pl.DataFrame:
        """The first time by which a share `q` has had the event, with limits read off those of the curve.

        Where the curve sits exactly on 1 − q it is the midpoint, and where the curve never gets there it is null.
        """
        levels, critical, parts = query_shares(q), checked_critical(interval, alpha), []
        for part in self._source.parts():
            curves = part.curve.survival, *part.limits(None, critical, interval)
            parts.append([np.array([part.curve.crossing(each, 1 - q) for q in levels]).T.ravel() for each in curves])
        time, lower, upper = np.hstack(parts)
        segment, levels = crossed(len(time) // len(levels), levels)
        return table({"q": levels, "time": time, "lower": lower, "upper": upper}, self._groups, segment)

    def rmst(self, tau: float, alpha: float = 0.05) -> pl.DataFrame:
        """The restricted mean, the area under the curve up to `tau`. It is null where `at(tau)` is."""
        tau = query_tau(tau)
        mean, variance = self._source.restricted_mean(self._snapped_once(tau), self._record.rows)
        columns = wald_columns("rmst", mean, np.sqrt(variance), alpha)
        del columns["z"], columns["p_value"]
        return table({"tau": np.full(len(mean), tau), **columns}, self._groups)

    def compare(self, at: float | None = None, tau: float | None = None, alpha: float = 0.05) -> pl.DataFrame:
        """Each group less the first: in survival at the time `at`, or in restricted mean up to `tau`."""
        at, tau = (None if each is None else self._snapped_once(each) for each in time_or_tau(at, tau))
        if len(self._source.outline[1]) < 2:
            raise DataError("There is one curve, and so nothing to compare. Fit with `by`.")
        difference, variance = self._source.contrasts(at, tau, self._record.rows)
        return table(wald_columns("difference", difference, np.sqrt(variance), alpha), self._groups[1:])

    def _snapped_once(self, time: float) -> float:
        curve = self._source.outline[0]
        snapped = self._snapped(np.full(curve.n_curves, time), np.arange(curve.n_curves), curve.time, curve.bounds)
        return float(snapped[np.abs(snapped - time).argmax()]) if time < np.inf else time

    def sensitivity(
        self,
        odds: IntoOdds,
        at: IntoTimes,
        where: pl.Expr | None = None,
        interval: str = "log-log",
        alpha: float = 0.05,
    ) -> pl.DataFrame:
        """The table of `at` for each `unknown_odds` in `odds`.

        `where` is an expression on the fit's time, groups, covariates and auxiliaries. Only its rows get the odds.
        """
        times = sorted_times(at, "at")
        return over_odds(
            self._record,
            odds,
            where,
            lambda shifted: self._at(self._source.refit(shifted), times, interval, alpha),
            self._groups,
        )

    def plot_sensitivity(
        self,
        at: float,
        odds: IntoOdds = DEFAULT_ODDS,
        where: pl.Expr | None = None,
        ax: "Axes | None" = None,
        alpha: float = 0.05,
    ) -> "Axes":
        """Plot survival at one time, with its limits, against `unknown_odds`."""
        time = query_time(at, "at")
        frame = self.sensitivity(odds, time, where, alpha=alpha)
        label = f"Survival at {self._record.description.time_name} = {time:g}"
        return draw_sensitivity(ax, frame, "survival", frame[:, : self._groups.width], label)

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The counts, each curve's median, survival at a few times, and for groups the log-rank test."""
        self._settle()
        report, groups, curve = Report(self._title, self._record), self._groups, self._source.outline[0]
        medians = self.quantile(alpha=alpha)
        columns: dict[str, Array | pl.Series] = {
            "median": medians["time"],
            "lower": medians["lower"],
            "upper": medians["upper"],
        }
        if isinstance(self._source, MarginalCurves):
            counts = self._record.by_group
            columns = {"n": counts.sum(axis=1), "events": counts[:, EVENT], "unknown": counts[:, UNKNOWN], **columns}
        report.add_by_group(table(columns, groups), groups, headers=limit_headers(alpha))
        at_times = self.at(round_times(curve.time, curve.event_mass()), alpha=alpha)
        report.add_by_group(at_times, groups, headers={"n_risk": "at risk", **limit_headers(alpha)})
        report.notes += self._notes or ()
        if None in medians["time"].to_list() + medians["upper"].to_list() + at_times["lower"].to_list():
            report.notes.append("A dash: the curve or its limit does not get that far, or does not exist.")
        return report.finish()

    def _settle(self) -> None:
        if self._notes is None:
            self._notes = (logrank_note(self._record),) if 1 < self._groups.height <= MOST_GROUPS else ()

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        limits: bool | None = None,
        band: bool = False,
        at_risk: bool | None = None,
        marks: bool | None = None,
        interval: str = "log-log",
        alpha: float = 0.05,
    ) -> "Axes":
        """Plot the curves, and return the axes.

        Parameters
        ----------
        limits
            Whether to shade the pointwise limits. By default they are drawn for up to six curves.
        band
            Shade the simultaneous band instead.
        at_risk
            Write the numbers at risk beneath the axis, for up to ten curves.
        marks
            Mark the times of censored rows and of unknown outcomes. This and `at_risk` are on by default, except
            for a regression's curves, whose counts are those of the whole fit.
        """
        curve, critical = self._source.curve, checked_critical(interval, alpha)
        at_risk, marks = (curve.totals is not None if each is None else each for each in (at_risk, marks))
        labels = canvas.group_labels(
            self._groups.drop("row")
            if self._groups.width > 1 and not isinstance(self._source, MarginalCurves)
            else self._groups
        )
        ax = canvas.axes(ax, height=4.2 + (0.2 * (len(labels) + 1) if at_risk and len(labels) <= 10 else 0))
        bands = self._bands(None, None, interval, alpha) if band else None
        counts = curve.counts
        non_events = (1 if counts.leaving is None else counts.leaving) - 1.0 * counts.events - counts.unknown
        lines, marked = [], []
        for index, own in enumerate(segments(curve.bounds)):
            slots = own.start + canvas.thinned(curve.time[own])
            shaded: tuple[Array, ...] | None = None
            if bands is not None:
                inside, lower, upper = bands[index]
                shown = canvas.thinned(curve.time[inside])
                shaded = curve.time[inside[shown]], lower[shown], upper[shown]
            elif limits or (limits is None and len(labels) <= canvas.MOST_SHADED):
                shaded = curve.time[slots], *self._source.limits(slots, critical, interval)
            lines.append(Line(labels[index], curve.time[slots], curve.survival[slots], shaded))
            if marks and len(labels) <= canvas.MOST_NAMED:
                kinds = {"censored": non_events[own] > 0, "unknown": counts.unknown[own] > 0}
                marked.append(
                    {kind: (curve.time[own][mask], curve.survival[own][mask]) for kind, mask in kinds.items()}
                )
        draw_survival(ax, lines, marked, self._record.description.time_name)
        if at_risk:
            draw_numbers_at_risk(ax, labels, lambda ticks: self.at(ticks)["n_risk"].to_numpy().reshape(len(labels), -1))
        return ax
