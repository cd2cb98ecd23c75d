"""Cumulative incidences of competing causes."""

from typing import Any

import polars as pl

from ..core import segment_index
from ..errors import check_choice, plural, warn
from ..estimators.gray import Gray
from ..estimators.incidence import AalenJohansen
from ..inference.analysis import Record
from ..inference.curves import Curves
from ..inference.intervals import normal_critical
from ..inference.rubin import combined
from .curves import _CurveResults
from .plots import canvas
from .plots.canvas import Axes
from .plots.curves import draw_incidences
from .pooled import pool_tests
from .sensitivity import IntoOdds
from .summaries import MOST_GROUPS, Summary, limit_headers, round_times, test_text
from .tables import IntoTimes, sorted_times

_QUICK = 2e9  # groups³ × rows, up to which a summary waits for Gray's test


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

    def __init__(
        self,
        record: Record,
        curves: Curves,
        groups: pl.DataFrame,
        title: str = "Cumulative incidence",
        notes: tuple[str, ...] = (),
    ) -> None:
        super().__init__(record, curves, groups)
        self._title, self._notes = title, notes
        self._gray: Gray | None = None

    @property
    def _causes(self) -> tuple[str, ...]:
        return self._record.description.incidences

    def to_polars(self, alpha: float = 0.05) -> pl.DataFrame:
        """A row for each cause at each distinct time."""
        steps = self._shown.steps
        estimates = self._estimates(steps.value, steps.variance, *steps.limits(None, normal_critical(alpha), "log-log"))
        return self._table(segment_index(steps.bounds), {"time": steps.time, **estimates})

    def at(self, times: IntoTimes, alpha: float = 0.05) -> pl.DataFrame:
        """The incidences at some times. They are null past the last follow-up, unless everyone has failed."""
        return self._at(sorted_times(times), "log-log", alpha)

    def band(self, start: float | None = None, stop: float | None = None, alpha: float = 0.05) -> pl.DataFrame:
        """For each cause, limits that hold at all times at once, by default over the middle 80% of its events."""
        return self._band(start, stop, "log-log", alpha)

    def sensitivity(
        self, odds: IntoOdds, at: IntoTimes, where: pl.Expr | None = None, alpha: float = 0.05, *, cause: Any = None
    ) -> pl.DataFrame:
        """The table of `at` for each `unknown_odds` in `odds`. Those are of the fit's `event`, or else of `cause`.

        `where` is an expression on the fit's time, groups and auxiliaries. Only its rows get the odds.
        """
        return self._shifted_at(odds, at, where, "log-log", alpha, cause)

    def test(self) -> pl.DataFrame:
        """Gray's test that a cause's incidence is the same in every group: `cause`, `statistic`, `df`, `p_value`.

        With nothing unknown and plug-in errors it is that of R's `cmprsk::cuminc`.
        """
        if not isinstance(self._shown.estimator, AalenJohansen):
            raise ValueError("Gray's test is for the groups of `cumulative_incidence`. Here, use `compare`.")
        if self._pool is not None:
            return pool_tests(each.test() for each in self._each())
        self._gray = self._gray or Gray.of(self._record.rows(), self._record.description.sampling_means)
        if left_out := self._gray.n_left_out:
            warn(f"Gray's test leaves out {plural(left_out, 'group')} with no known outcome.")
        return pl.DataFrame(
            [{"cause": name, **each.row()} for name, each in zip(self._causes, self._gray.tests, strict=True)]
        )

    def _settle(self) -> None:
        self._test_notes()

    def _test_notes(self) -> list[str]:
        record, n_groups = self._record, self._groups.height
        has_groups = n_groups > 1 and isinstance(self._shown.estimator, AalenJohansen)
        if self._pool is not None and has_groups:
            for each in self._each():
                if not (notes := each._test_notes()) or each._gray is None:
                    return notes
            own = zip(self._causes, *(each._gray.tests for each in self._each() if each._gray), strict=True)
            return [f"Gray's test for {name}: {test_text(combined(tests))}." for name, *tests in own]
        if self._gray is None and has_groups and record.analysis is not None:
            if n_groups > MOST_GROUPS or n_groups**3 * len(record.analysis.sample) > _QUICK:
                return ["For Gray's test between so many groups, call `test()`."]
            try:
                self._gray = Gray.of(record.analysis, record.description.sampling_means)
            except ValueError as error:
                return [f"No Gray's test. {error}"]
        if self._gray is None:
            return []
        left_out = f", without the {self._gray.n_left_out} with no known outcome" if self._gray.n_left_out else ""
        tests = zip(self._causes, self._gray.tests, strict=True)
        return [f"Gray's test for {name}: {test_text(each)}{left_out}." for name, each in tests]

    def summary(self, at: IntoTimes | None = None, alpha: float = 0.05) -> "Summary":
        """The counts, the incidences at some times, by default near the failures' quartiles, and Gray's test."""
        steps, report = self._shown.table, self._new_report(self._title)
        if at is None:
            times = round_times(steps.time, steps.event_mass)
            at = times if len(self._shown.outline) <= 8 else times[-1:]
        report.add_by_group(self.at(at, alpha), self._groups, headers=limit_headers(alpha), n_keys=1)
        report.notes += [*self._notes, *self._test_notes()]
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
        of_profiles = self._groups.width > 1 and not isinstance(self._shown.estimator, AalenJohansen)
        names, groups = self._causes, canvas.group_labels(self._groups.drop("row") if of_profiles else self._groups)
        wanted = names if causes is None else list(dict.fromkeys([causes] if isinstance(causes, str) else causes))
        for name in wanted:
            check_choice("causes", name, names)
        texts = [", ".join(filter(None, (canvas.plain(name), group))) for group in groups for name in names]
        curves = [first + names.index(name) for first in range(0, len(texts), len(names)) for name in wanted]
        labels = {curve: texts[curve] for curve in curves}
        lines, ax = self._lines(labels, limits, band, "log-log", alpha), canvas.axes(ax)
        draw_incidences(ax, lines, len(wanted), self._record.description.time_name)
        return ax
