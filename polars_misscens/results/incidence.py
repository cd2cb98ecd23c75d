"""Cumulative incidences of competing causes."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from ..core import Array
from ..errors import listing, plural, warn
from ..estimators.gray import Gray
from ..estimators.incidence import AalenJohansen, AtRisk
from ..estimators.regression.averages import AveragedCurves
from ..estimators.removal import Removal
from ..inference.analysis import Record
from ..inference.curves import Curves
from ..inference.intervals import normal_critical
from ..inference.rubin import combined
from ..inputs.labels import key_of
from .curves import _CurveResults
from .plots import canvas
from .plots.canvas import Axes
from .plots.curves import Chart, Counted, Panel
from .pooled import pool_tests
from .sensitivity import IntoOdds
from .summaries import MOST_GROUPS, Summary, limit_headers, p_text, round_times, stratified_by, test_text
from .tables import IntoTimes, counted, crossed, sorted_times
from .wording import IntoCurveLabels, cause_text, event_labels

_QUICK = 2e9  # groups³ × rows, up to which a summary waits for Gray's test


class IncidenceResults(_CurveResults):
    """The chance of having failed from each cause by each time, with log-log limits.

    Tables are sorted by group, cause and time. `cause` is the label as text.

    Examples
    --------
    >>> df = mc.simulate(500, seed=1, competing=True)
    >>> df.misscens.cumulative_incidence("X", "cause", censored=0).at(2).columns
    ['cause', 'time', 'n_risk', 'incidence', 'std_err', 'lower', 'upper']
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
        self._at_risk: AtRisk | None = None

    @property
    def _causes(self) -> tuple[str, ...]:
        return self._record.description.incidences

    @property
    def _shown_causes(self) -> list[str]:
        """In a summary, the one event goes by its label."""
        description = self._record.description
        return [cause_text(name, description) if description.names_event else name for name in self._causes]

    def to_polars(self, alpha: float = 0.05) -> pl.DataFrame:
        """A row for each cause at each distinct time."""
        steps = self._shown.steps
        estimates = self._estimates(steps.value, steps.variance, *steps.limits(None, normal_critical(alpha), "log-log"))
        return self._whole_table(steps, {"time": steps.time, **estimates})

    def at(self, times: IntoTimes, alpha: float = 0.05) -> pl.DataFrame:
        """The incidences at some times. They are null past the last follow-up, unless everyone has failed."""
        return self._at(sorted_times(times), "log-log", alpha)

    def _counts(self, curve: Array, times: Array) -> dict[str, pl.Series]:
        if not self._is_marginal:
            return {}
        return {"n_risk": counted(self._at_risk_of(curve // len(self._causes), times))}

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

        With nothing unknown and plug-in errors it is that of R's `cmprsk::cuminc`. If the formula has `strata()`, the
        other groups are compared within those.
        """
        if not isinstance(self._shown.estimator, AalenJohansen):
            raise ValueError("Gray's test is for the groups of `cumulative_incidence`. Here, use `compare`.")
        self._check_probabilities()
        if self._pool is not None:
            return pool_tests(each.test() for each in self._each())
        self._gray = self._gray or Gray.of(self._record.rows(), self._record.description)
        if left_out := self._gray.n_left_out:
            warn(f"Gray's test leaves out {plural(left_out, 'group')} with no known outcome.")
        return pl.DataFrame(
            [{"cause": name, **each.row()} for name, each in zip(self._causes, self._gray.tests, strict=True)]
        )

    def _settle(self) -> None:
        self._test_notes()

    def _test_notes(self) -> list[str]:
        record, n_groups = self._record, self._groups.height
        has_groups = (
            n_groups > 1 and isinstance(self._shown.estimator, AalenJohansen) and not record.description.repeats
        )
        within = stratified_by(record.description)
        if self._pool is not None and has_groups:
            for each in self._each():
                if not (notes := each._test_notes()) or each._gray is None:
                    return notes
            own = zip(self._shown_causes, *(each._gray.tests for each in self._each() if each._gray), strict=True)
            return [f"Gray's test for {name}: {test_text(combined(tests))}{within}." for name, *tests in own]
        if self._gray is None and has_groups and record.analysis is not None:
            if n_groups > MOST_GROUPS or n_groups**3 * len(record.analysis.sample) > _QUICK:
                return ["For Gray's test between so many groups, call `test()`."]
            try:
                self._gray = Gray.of(record.analysis, record.description)
            except ValueError as error:
                return [f"No Gray's test. {error}"]
        if self._gray is None:
            return []
        left_out = f", without the {self._gray.n_left_out} with no known outcome" if self._gray.n_left_out else ""
        tests = zip(self._shown_causes, self._gray.tests, strict=True)
        return [f"Gray's test for {name}: {test_text(each)}{within}{left_out}." for name, each in tests]

    def summary(self, at: IntoTimes | None = None, alpha: float = 0.05) -> "Summary":
        """The counts, the incidences at some times, by default near the failures' quartiles, and Gray's test."""
        steps, report = self._shown.table, self._new_report(self._title)
        if at is None:
            times = round_times(steps.time, steps.event_mass)
            at = times if len(self._shown.outline) <= 8 else times[-1:]
        frame, shown = self.at(at, alpha), dict(zip(self._causes, self._shown_causes, strict=True))
        report.add_by_group(
            frame.with_columns(pl.col("cause").replace(shown)),
            self._groups,
            headers={"n_risk": "at risk", **limit_headers(alpha)},
            n_keys=1,
        )
        report.notes += [*(self._notes or ()), *self._test_notes(), *self._reference_notes()]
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
        """Plot the incidences, each cause in its own panel, and return the first panel's axes.

        Parameters
        ----------
        ax
            Axes for each cause, or one for them all.
        cause
            One cause to draw, or a list of them. `causes` is another name for it.
        limits
            Whether to shade the pointwise limits. By default they are drawn for up to six curves in a panel.
        band
            Shade the simultaneous band instead.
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
            Write the p-value of Gray's test.
        """
        self._check_probabilities()
        if cause is not None and causes is not None:
            raise ValueError("`cause` and `causes` are one option. Give one of them.")
        wanted, (names, wording) = self._places(causes if cause is None else cause), self._labels(labels)
        description, k = self._record.description, len(self._causes)
        titles = [wording.cause(name, description) for name in self._causes]
        has_counts = self._is_marginal and (self._at_risk is not None or self._record.analysis is not None)
        time, counted = self._time_axis(wording, ticks, xmax), self._counted(at_risk, names, has_counts)
        wording.check()
        stratified = ", stratified" * bool(description.test_strata)
        tests = (
            [f"Gray's test{stratified}: {p_text(p)}" for p in self.test()["p_value"]]
            if self._wants_test(pvalue)
            else [""] * k
        )
        together = len(wanted) if ax is not None and np.size(np.array(ax, dtype=object)) == 1 else 1
        shaded = len(names) * together <= canvas.MOST_SHADED if limits is None else limits
        curves = [(group * k + place, name) for place in wanted for group, name in enumerate(names)]
        lines = iter(self._lines(curves, shaded, band, "log-log", alpha))
        panels = [Panel(titles[place], list(islice(lines, len(names))), tests[place]) for place in wanted]
        return Chart(panels, time, self._quantity, 0.0, counted).draw(ax)

    @property
    def _quantity(self) -> str:
        return "Cumulative incidence"

    def _places(self, causes: Any) -> list[int]:
        """The one event also goes by its own label."""
        description, keys = self._record.description, [key_of(name) for name in self._causes]
        aliases = dict.fromkeys(map(key_of, event_labels(description)), 0)
        places = aliases | {key: place for place, key in enumerate(keys)}
        given = self._causes if causes is None else list(causes) if np.ndim(causes) else [causes]
        for name in given or [None]:
            if key_of(name) not in places:
                raise ValueError(f"`cause` must be among the causes, {listing(self._causes)}, not {name!r}.")
        return list(dict.fromkeys(places[key_of(name)] for name in given))

    def _at_risk_at(self, times: Array) -> Array:
        if isinstance(curves := self._curves, AveragedCurves):
            baseline, counts = curves.fitted.hazard.baseline, curves.fitted.hazard.counts
            own, segments = AtRisk(baseline.time, baseline.bounds, counts), len(baseline.bounds) - 1
            return self._count(own, *crossed(segments, times)).reshape(segments, -1).sum(axis=0)[None]
        return self._at_risk_of(*crossed(max(self._groups.height, 1), times)).reshape(-1, len(times))

    def _at_risk_of(self, group: Array, times: Array) -> Array:
        if self._pool is not None:
            return np.mean([each._at_risk_of(group, times) for each in self._each()], axis=0)
        return np.full(len(times), np.nan) if (own := self._followed()) is None else self._count(own, group, times)

    def _counted(self, at_risk: bool | None, labels: list[str], by_default: bool) -> Counted | None:
        counted = super()._counted(at_risk, labels, by_default)
        return counted if self._is_marginal or counted is None else Counted(self._at_risk_at, [""])

    def _count(self, own: AtRisk, segment: Array, times: Array) -> Array:
        return self._n_risk(own, segment, self._snapped(times, segment, own.time, own.bounds))

    def _followed(self) -> AtRisk | None:
        if self._is_marginal and self._at_risk is None and self._record.analysis is not None:
            self._at_risk = AtRisk.of(self._record.analysis.completed)
        return self._at_risk

    def _coarsen(self, removal: Removal) -> None:
        at_risk = None if (own := self._followed()) is None else removal.at_risk(own, self._curves)
        super()._coarsen(removal)
        self._at_risk = at_risk
