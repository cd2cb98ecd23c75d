"""Survival curves, whichever model made them."""

import re
from collections.abc import Iterable
from typing import Any, cast

import numpy as np
import polars as pl

from ..core import EVENT, UNKNOWN, Array, segments
from ..errors import DataError, check_choice
from ..estimators.incidence import AtRisk
from ..estimators.product_limit.curves import KaplanMeier, ProductLimitSteps
from ..inference.analysis import Record
from ..inference.cov_types import Route
from ..inference.curves import Curves
from ..inference.intervals import checked_critical, normal_critical, standard_error, wald_columns
from ..inference.steps import SurvivalSteps
from .curves import _CurveResults
from .logrank import logrank_note
from .plots import canvas
from .plots.canvas import Axes
from .plots.curves import Chart, Line, Marks, Panel
from .sensitivity import IntoOdds
from .summaries import MOST_GROUPS, Summary, is_net, limit_headers, net_notes, p_text, round_times
from .tables import IntoTimes, counted, crossed, mean_numbers, query_shares, query_tau, sorted_times, table
from .wording import IntoCurveLabels


class SurvivalResults(_CurveResults):
    """One survival curve, or one for each group or profile.

    Tables start with the groups' columns and are sorted by them and then by time. Methods that give limits take
    `alpha`, and `interval`: `"log-log"`, `"log"`, `"plain"`, or `"likelihood"` for empirical-likelihood limits.

    Examples
    --------
    >>> curve = mc.simulate(500, seed=1).misscens.km_mar("X", "delta", "xi", by="sex")
    >>> curve.at([1, 2]).columns
    ['sex', 'time', 'n_risk', 'survival', 'std_err', 'lower', 'upper']
    """

    _value = "survival"

    def __init__(
        self, record: Record, curves: Curves, groups: pl.DataFrame, title: str, notes: tuple[str, ...] | None = None
    ) -> None:
        super().__init__(record, curves, groups)
        self._title, self._notes = title, notes  # the notes are None until the log-rank test has been tried

    def to_polars(self, interval: str = "log-log", alpha: float = 0.05) -> pl.DataFrame:
        """A row for each distinct time, with the counts, the curve, its limits and the cumulative hazard.

        `n_event` counts the known events only. The limits are null where survival is 0.
        """
        steps = cast(SurvivalSteps, self._shown.steps)
        limits = steps.limits(None, checked_critical(interval, alpha), interval)
        hazard, hazard_variance = steps.cumulative_hazard()
        counts = {"n_risk": steps.counts.at_risk, "n_event": steps.counts.events, "n_unknown": steps.counts.unknown}
        columns: dict[str, Any] = {"time": steps.time} | {name: counted(each) for name, each in counts.items()}
        columns |= self._estimates(steps.value, steps.variance, *limits)
        columns |= {"cumhaz": hazard, "cumhaz_std_err": np.sqrt(hazard_variance)}
        if self._record.description.repeats:
            columns |= mean_numbers(hazard, hazard_variance, normal_critical(alpha))
        return self._whole_table(steps, columns)

    def _std_err(self, value: Array, variance: Array) -> Array:
        """Greenwood's formula has no value at 0, but the robust one has."""
        error = standard_error(value, variance)
        if self._record.errors.route() is Route.INFLUENCE:
            error[(value == 0) & ~np.isnan(variance)] = 0.0
        return error

    def at(self, times: IntoTimes, interval: str = "log-log", alpha: float = 0.05) -> pl.DataFrame:
        """Survival at some times, in increasing order. It is null past the last follow-up, unless it has reached 0.

        Where events repeat it is null throughout, and `cumhaz` gives the mean number of events, with its limits.
        """
        return self._at(sorted_times(times), interval, alpha)

    def _at(self, times: Array, interval: str, alpha: float) -> pl.DataFrame:
        frame = super()._at(times, interval, alpha)
        if not self._record.description.repeats:
            return frame
        (curve, _, own), steps = self._own_times(times), cast(SurvivalSteps, self._shown.steps)
        if isinstance(self._curves.table, ProductLimitSteps):
            slots, known = steps.locate(curve, own)
            known &= own <= steps.time[steps.bounds[curve + 1] - 1]
            hazard, variance = np.where(known, np.array(steps.cumulative_hazard())[:, slots] * (slots >= 0), np.nan)
        else:
            survival, variance, *_ = self._shown.at(curve, own, 1.0, "plain")
            hazard = 0.0 - np.log(survival.clip(1e-300))
        return frame.hstack(table(mean_numbers(hazard, variance, normal_critical(alpha))))

    def _counts(self, curve: Array, times: Array) -> dict[str, pl.Series]:
        return {"n_risk": counted(self._at_risk_of(curve, times))}

    def _at_risk_of(self, curve: Array, times: Array) -> Array:
        if self._pool is not None and isinstance(self._curves.estimator, KaplanMeier):
            return np.mean([each._at_risk_of(curve, times) for each in self._each()], axis=0)
        steps = cast(SurvivalSteps, self._shown.table)
        return self._n_risk(AtRisk(steps.time, steps.bounds, steps.counts), self._shown.outline[curve], times)

    def band(
        self, start: float | None = None, stop: float | None = None, interval: str = "log-log", alpha: float = 0.05
    ) -> pl.DataFrame:
        """Limits that hold at all times from `start` to `stop` at once, by default over the middle 80% of events.

        Each group has its own band. Times at which the curve is 1 or 0 have no error to scale by, and are left out.
        """
        return self._band(start, stop, interval, alpha)

    def quantile(
        self, q: float | Iterable[float] = 0.5, interval: str = "log-log", alpha: float = 0.05
    ) -> pl.DataFrame:
        """The first time by which a share `q` has had the event, with limits read off those of the curve.

        Where the curve sits exactly on 1 − q it is the midpoint, and where the curve never gets there it is null.
        """
        levels, critical, parts = query_shares(q), checked_critical(interval, alpha), []
        for part in cast(Iterable[SurvivalSteps], self._shown.parts()):
            curves = part.value, *part.limits(None, critical, interval)
            parts.append([np.array([part.crossing(each, 1 - q) for q in levels]).T.ravel() for each in curves])
        time, lower, upper = np.hstack(parts) * (np.nan if self._record.description.repeats else 1)
        segment, levels = crossed(len(time) // len(levels), levels)
        return table({"q": levels, "time": time, "lower": lower, "upper": upper}, self._groups, segment)

    def rmst(self, tau: float, alpha: float = 0.05) -> pl.DataFrame:
        """The restricted mean, the area under the curve up to `tau`. It is null where `at(tau)` is."""
        curves, asked, ends = self._own_times(np.array([query_tau(tau)]))
        mean, variance, *df = self._shown.measure(ends, True, self._record)
        columns = wald_columns("rmst", mean, np.sqrt(variance), alpha, *df)
        del columns["z"], columns["p_value"]
        return self._table(curves, {"tau": asked, **columns})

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
        return self._shifted_at(odds, at, where, interval, alpha)

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The counts, each curve's median, survival at a few times, and for groups the log-rank test."""
        self._settle()
        title = "Mean number of events" if self._record.description.repeats else self._title
        report, groups, curve = self._new_report(title), self._groups, self._shown.table
        medians = self.quantile(alpha=alpha)
        columns: dict[str, Any] = {"median": medians["time"], "lower": medians["lower"], "upper": medians["upper"]}
        if isinstance(self._shown.estimator, KaplanMeier):
            counts = self._record.by_group
            columns = {"n": self._record.sizes, "events": counts[:, EVENT], "unknown": counts[:, UNKNOWN], **columns}
        at_times = self.at(round_times(curve.time, curve.event_mass), alpha=alpha)
        if self._record.description.repeats:
            columns = {name: each for name, each in columns.items() if name not in ("median", "lower", "upper")}
            shown = {"cumhaz": "mean_number", **{f"cumhaz_{name}": name for name in ("std_err", "lower", "upper")}}
            at_times = at_times.drop("survival", "std_err", "lower", "upper").rename(shown)
        if columns:
            report.add_by_group(table(columns, groups), groups, headers=limit_headers(alpha))
        report.add_by_group(at_times, groups, headers={"n_risk": "at risk", **limit_headers(alpha)})
        report.notes += [*(self._notes or ()), *net_notes(self._record.description), *self._reference_notes()]
        if any(each.has_nulls() for each in (*table(columns), at_times["lower"])):
            report.notes.append("A dash: the curve or its limit does not get that far, or does not exist.")
        return report.finish()

    def _settle(self) -> None:
        if self._notes is None:
            records = [each._record for each in ([self] if self._pool is None else self._each())]
            self._notes = (logrank_note(records),) if 1 < self._groups.height <= MOST_GROUPS else ()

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
        ticks: IntoTimes | None = None,
        xmax: float | None = None,
        labels: IntoCurveLabels = None,
        pvalue: bool = False,
        risk: bool = False,
    ) -> "Axes":
        """Plot the curves, and return the axes.

        Parameters
        ----------
        limits
            Whether to shade the pointwise limits. By default they are drawn for up to six curves.
        band
            Shade the simultaneous band instead.
        marks
            Mark the times of censored rows and of unknown outcomes. It is on by default, as `at_risk` is.
        at_risk
            Write the numbers at risk beneath the axis, where they follow its ticks. It is on by default for up to ten
            groups, but not for a regression's curves, whose counts are those of the whole fit.
        ticks
            The times to mark, or one number for the step between them.
        xmax
            The time at which the axis ends.
        labels
            A text for each group. Or a dict of texts for groups' values, causes and the time's name, as in
            `{"F": "Women", "X": "Years"}`.
        pvalue
            Write the p-value of the log-rank test.
        risk
            Draw 1 minus survival. With competing causes that is the net risk, and no incidence.
        """
        check_choice("risk", risk, (False, True))
        (names, wording), of_rows = self._labels(labels), isinstance(self._curves.table, ProductLimitSteps)
        time, counted = self._time_axis(wording, ticks, xmax), self._counted(at_risk, names, of_rows)
        wording.check()
        test = self._test_text() if self._wants_test(pvalue) else ""
        shaded = len(names) <= canvas.MOST_SHADED if limits is None else limits
        if self._record.description.repeats:
            if risk or band:
                self._check_probabilities()
            panel = Panel("", self._mean_lines(names, shaded, alpha), test)
            return Chart([panel], time, "Mean number of events", 0.0, counted, bounded=False).draw(ax)
        lines = self._lines(enumerate(names), shaded, band, interval, alpha)
        of_rows = of_rows and not self._record.is_coarse
        marked = self._marks() if (of_rows and len(names) <= 20 if marks is None else marks) else []
        label = self._quantity
        if risk:
            lines, marked = [line.flipped() for line in lines], [(i, kind, x, 1 - y) for i, kind, x, y in marked]
            label = "Net risk" if is_net(self._record.description) else "Risk"
        return Chart([Panel("", lines, test, marked)], time, label, 1.0 - risk, counted).draw(ax)

    def _mean_lines(self, names: list[str], shaded: bool, alpha: float) -> list[Line]:
        steps, lines = cast(SurvivalSteps, self._shown.steps), []
        mean, _, lower, upper = mean_numbers(*steps.cumulative_hazard(), normal_critical(alpha)).values()
        for name, own in zip(names, segments(steps.bounds), strict=True):
            time = steps.time[slots := own.start + canvas.thinned(steps.time[own])]
            lines.append(Line(name, time, mean[slots], (time, lower[slots], upper[slots]) if shaded else None))
        return lines

    @property
    def _quantity(self) -> str:
        return "Net survival" if is_net(self._record.description) else "Survival"

    def _at_risk_at(self, times: Array) -> Array:
        curve, _, own = self._own_times(times)
        return self._at_risk_of(curve, own).reshape(-1, len(times))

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

    def _test_text(self) -> str:
        """From the summary's note, which is all that a result keeps of the test."""
        self._settle()
        note = self._notes[0] if self._notes else f"For a test between over {MOST_GROUPS} groups, use `logrank`."
        if not (found := re.search(r" df, p ?([<=]) ?([\d.e-]*\d)", note)):
            raise DataError(f"There is no `pvalue`. {note}")
        stratified = ", stratified" * bool(self._record.description.test_strata)
        return f"Log-rank test{stratified}: {p_text(float(found[2]) * (found[1] == '='))}"
