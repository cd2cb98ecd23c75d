"""Survival curves, whichever model made them."""

from collections.abc import Iterable
from operator import call
from typing import Any, Literal, cast

import numpy as np
import polars as pl

from ..core import EVENT, UNKNOWN, Array, counted, crossed, in_threads, segments, table
from ..errors import DataError, check_choice
from ..fitting.curves import smooth_quantiles, test_for_summary
from ..inference.cov_types import Route
from ..inference.intervals import GroupTest, Interval, critical_values, standard_error
from ..inference.steps import SurvivalSteps
from .base import Assumption, IntoOdds
from .curve_figures import _CurveFigures
from .plots import canvas
from .plots.canvas import Axes
from .plots.curves import Chart, Line, Marks, Panel, draw_log_log
from .summaries import Report, Summary, is_net, limit_headers, net_notes
from .tables import IntoTimes, mean_numbers, query_shares, sorted_times
from .wording import IntoCurveLabels


class SurvivalResults(_CurveFigures):
    """One survival curve, or one for each group or profile.

    Tables start with the groups' columns and are sorted by them and then by time.

    Examples
    --------
    >>> curve = mc.simulate(500, seed=1).misscens.km_mar("X", "delta", "xi", by="sex")
    >>> curve.at([1, 2]).columns
    ['sex', 'time', 'n_risk', 'survival', 'std_err', 'lower', 'upper']
    """

    _value = "survival"

    def to_polars(self, interval: Interval = "log-log", alpha: float = 0.05) -> pl.DataFrame:
        """The whole curves, with a row for each distinct time.

        Returns
        -------
        DataFrame
            `time`, `n_risk`, `n_event`, `n_unknown`, `survival`, `std_err`, `lower`, `upper`, `cumhaz` and
            `cumhaz_std_err`. `n_event` counts only the known events. The confidence interval is null where survival is
            0.
        """
        steps = cast(SurvivalSteps, self._shown.steps)

        def estimates() -> dict[str, Any]:
            return self._estimates(*steps.shown(None), *self._limits(steps, None, interval, alpha))

        def sums() -> tuple[dict[str, Any], dict[str, Any]]:
            (hazard, variance), own = steps.cumulative_hazard(), steps.counts
            counts = {"n_risk": counted(own.at_risk), "n_event": counted(own.events), "n_unknown": counted(own.unknown)}
            hazards = {"cumhaz": hazard, "cumhaz_std_err": np.sqrt(variance)}
            if self._record.description.repeats:
                hazards |= mean_numbers(hazard, variance, critical_values(alpha, self._df_of_slots(steps)))
            return counts, hazards

        parts: list[Any] = in_threads(call, [estimates, sums], len(steps.time))
        columns = {"time": steps.time} | parts[1][0] | parts[0] | parts[1][1]
        return self._whole_table(steps, columns)

    def _std_err(self, value: Array, variance: Array) -> Array:
        """Greenwood's formula has no value at 0, but the robust one has."""
        error = standard_error(value, variance)
        if self._record.cov.route() is Route.INFLUENCE:
            error[(value == 0) & ~np.isnan(variance)] = 0.0
        return error

    def at(self, times: IntoTimes, interval: Interval = "log-log", alpha: float = 0.05) -> pl.DataFrame:
        """Survival at some times. It is null past the last follow-up, unless it has reached 0 or a model goes on.

        Returns
        -------
        DataFrame
            `time`, `n_risk`, `survival`, `std_err`, `lower` and `upper`. Where events repeat, survival is null, and
            `cumhaz` gives the mean number of events, with its confidence interval.
        """
        return self._at(sorted_times(times), interval, alpha)

    def _at(self, times: Array, interval: str, alpha: float) -> pl.DataFrame:
        frame = super()._at(times, interval, alpha)
        if not self._record.description.repeats:
            return frame
        (curve, _, own), steps = self._own_times(times), cast(SurvivalSteps, self._shown.steps)
        if self._fit.is_product_limit:
            slots, known = steps.locate(curve, own)
            known &= own <= steps.time[steps.bounds[curve + 1] - 1]
            hazard, variance = np.where(known, np.array(steps.cumulative_hazard())[:, slots] * (slots >= 0), np.nan)
        else:
            survival, variance, *_ = self._shown.at(curve, own, 1.0, "plain")
            hazard = 0.0 - np.log(survival.clip(1e-300))
        return frame.hstack(table(mean_numbers(hazard, variance, critical_values(alpha, self._df(curve)))))

    def band(
        self, start: float | None = None, stop: float | None = None, interval: Interval = "log-log", alpha: float = 0.05
    ) -> pl.DataFrame:
        """A simultaneous confidence band for each curve: one that holds at all its times at once.

        Returns
        -------
        DataFrame
            `time`, `survival`, `lower` and `upper`. Times at which the curve is 1 or 0 are left out.
        """
        return self._band(start, stop, interval, alpha)

    def quantile(
        self, q: float | Iterable[float] = 0.5, interval: Interval = "log-log", alpha: float = 0.05
    ) -> pl.DataFrame:
        """The first time by which a given share has had the event.

        Parameters
        ----------
        q
            One share or several. 0.5 gives the median.

        Returns
        -------
        DataFrame
            `q`, `time`, `lower` and `upper`. The confidence interval is read off that of the curve. Where the curve
            sits exactly on 1 − q the time is the midpoint, and where it never gets there the time is null.
        """
        levels, parts = query_shares(q), []
        if self._shown.is_smooth:
            parts.append(self._smooth_quantiles(levels, interval, alpha))
        for part in () if parts else cast(Iterable[SurvivalSteps], self._shown.parts()):
            curves = part.value, *self._limits(part, None, interval, alpha)
            parts.append([np.array([part.crossing(each, 1 - q) for q in levels]).T.ravel() for each in curves])
        time, lower, upper = np.hstack(parts) * (np.nan if self._record.description.repeats else 1)
        segment, levels = crossed(len(time) // len(levels), levels)
        return table({"q": levels, "time": time, "lower": lower, "upper": upper}, self._groups, segment)

    def _smooth_quantiles(self, levels: Array, interval: str, alpha: float) -> list[Array]:
        """The curve's confidence limits at a quantile are carried along its tangent, in log H against log time."""
        time, slope = (each.ravel() for each in smooth_quantiles(self._shown, levels))
        curve, levels = crossed(len(self._shown.outline), levels)
        limits = self._values(curve, np.nan_to_num(time), interval, alpha)[2:]
        with np.errstate(all="ignore"):
            return [time, *(time * np.abs(np.log1p(-levels) / np.log(each)) ** (1 / slope) for each in limits)]

    def rmst(self, tau: float, alpha: float = 0.05) -> pl.DataFrame:
        """The restricted mean survival time: the area under the curve up to `tau`.

        For the curves of `parametric`, `np.inf` gives the mean itself.

        Returns
        -------
        DataFrame
            `tau`, `rmst`, `std_err`, `lower` and `upper`. They are null where `at(tau)` is.
        """
        return self._area("rmst", tau, alpha, is_bounded=self._shown.is_smooth)

    def sensitivity(
        self,
        odds: IntoOdds,
        at: IntoTimes,
        where: pl.Expr | None = None,
        interval: Interval = "log-log",
        alpha: float = 0.05,
        *,
        cause: Any = None,
        of: Assumption = "unknown",
    ) -> pl.DataFrame:
        """Survival under departures from missing at random, or from independent dropout.

        Returns
        -------
        DataFrame
            The table of `at` for each `unknown_odds` or `lost_hazard`.
        """
        return self._shifted_at(odds, at, where, interval, alpha, cause, of)

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The counts, each curve's median, survival at a few times, and for groups the log-rank test."""
        title = "Mean number of events" if self._record.description.repeats else self._fit.title
        report, groups = Report(title, self._fitted), self._groups
        medians = self.quantile(alpha=alpha)
        columns: dict[str, Any] = {"median": medians["time"], "lower": medians["lower"], "upper": medians["upper"]}
        if self._fit.is_marginal:
            counts = self._record.by_group
            columns = {"n": self._record.sizes, "events": counts[:, EVENT], "unknown": counts[:, UNKNOWN], **columns}
        at_times = self.at(self._round_times(), alpha=alpha)
        if self._record.description.repeats:
            columns = {name: each for name, each in columns.items() if name not in ("median", "lower", "upper")}
            shown = {"cumhaz": "mean_number", **{f"cumhaz_{name}": name for name in ("std_err", "lower", "upper")}}
            at_times = at_times.drop("survival", "std_err", "lower", "upper").rename(shown)
        if columns:
            report.add_by_group(table(columns, groups), groups, headers=limit_headers(alpha))
        report.add_by_group(at_times, groups, headers={"n_risk": "at risk", **limit_headers(alpha)})
        method = "complete_case" if self._record.recipe.method == "complete_case" else "aipw"
        report.notes += self._closing_notes(
            "log-rank test", ["Log-rank test"], f" ({method}, {self._record.cov.cov_type})"
        )
        report.notes += net_notes(self._record.description)
        if any(each.has_nulls() for each in (*table(columns), at_times["lower"])):
            report.notes.append("A dash: the curve or its confidence limit does not get that far, or does not exist.")
        return report.finish()

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        limits: bool | None = None,
        band: bool = False,
        at_risk: bool | None = None,
        marks: bool | None = None,
        interval: Interval = "log-log",
        alpha: float = 0.05,
        ticks: IntoTimes | None = None,
        xmax: float | None = None,
        labels: IntoCurveLabels = None,
        pvalue: bool = False,
        risk: bool = False,
        scale: Literal["plain", "log-log"] = "plain",
    ) -> "Axes":
        """Plot the curves.

        Parameters
        ----------
        marks
            Mark the times of censored rows and of unknown outcomes. It is on by default, as `at_risk` is.
        risk
            Draw 1 minus survival. With competing causes that is the net risk, and not a cumulative incidence.
        scale
            `"log-log"` draws log(−log S) against log time, where proportional hazards give parallel curves. It has no
            marks, numbers at risk or ticks to choose, and confidence intervals only if they are asked for.
        """
        check_choice("scale", scale, ("plain", "log-log"))
        check_choice("risk", risk, (False, True))
        (names, wording), of_rows = self._labels(labels), self._fit.is_product_limit
        time, counted = self._time_axis(wording, ticks, xmax), self._counted(at_risk, names)
        wording.check()
        [test] = self._test_texts(pvalue, "Log-rank test")
        shaded = len(names) <= canvas.MOST_SHADED if limits is None else limits
        if scale == "log-log":
            if risk or marks or at_risk or ticks is not None:
                raise ValueError('`scale="log-log"` takes no `risk`, `marks`, `at_risk` or `ticks`.')
            self._check_probabilities()
            lines = self._lines(enumerate(names), bool(limits), band, interval, alpha, time)
            return draw_log_log(ax, lines, time, f"log(−log {self._adjusted('survival').lower()})", test)
        if self._record.description.repeats:
            if risk or band:
                self._check_probabilities()
            panel = Panel("", self._mean_lines(names, shaded, alpha), test)
            return Chart([panel], time, "Mean number of events", 0.0, counted, bounded=False).draw(ax)
        lines = self._lines(enumerate(names), shaded, band, interval, alpha, time)
        of_rows = of_rows and not self._record.is_coarse
        marked = self._marks() if (of_rows and len(names) <= 20 if marks is None else marks) else []
        label = self._quantity
        if risk:
            lines, marked = [line.flipped() for line in lines], [(i, kind, x, 1 - y) for i, kind, x, y in marked]
            label = "Net risk" if is_net(self._record.description) else "Risk"
        return Chart([Panel("", lines, test, marked)], time, self._adjusted(label), 1.0 - risk, counted).draw(ax)

    def _mean_lines(self, names: list[str], shaded: bool, alpha: float) -> list[Line]:
        steps, lines = cast(SurvivalSteps, self._shown.steps), []
        critical = critical_values(alpha, self._df_of_slots(steps))
        mean, _, lower, upper = mean_numbers(*steps.cumulative_hazard(), critical).values()
        for name, own in zip(names, segments(steps.bounds), strict=True):
            time = steps.time[slots := own.start + canvas.thinned(steps.time[own])]
            lines.append(Line(name, time, mean[slots], (time, lower[slots], upper[slots]) if shaded else None))
        return lines

    @property
    def _quantity(self) -> str:
        return "Net survival" if is_net(self._record.description) else "Survival"

    def _marks(self) -> list[Marks]:
        steps = cast(SurvivalSteps, self._shown.steps)
        counts = steps.counts
        kinds = {
            "censored": counts.n_leaving - 1.0 * counts.events - counts.unknown > 1e-9,
            "unknown": counts.unknown > 0,
        }
        return [
            (index, kind, steps.time[own][at[own]], steps.value[own][at[own]])
            for index, own in enumerate(segments(steps.bounds))
            for kind, at in kinds.items()
        ]

    def _pvalues(self) -> list[float]:
        if not isinstance(found := test_for_summary(self._fitted), GroupTest):
            raise DataError(f"There is no `pvalue`. No log-rank test. {found}")
        return [found.tests[0].pvalue]
