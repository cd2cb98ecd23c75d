"""Net survival against a life table."""

from typing import Any, cast

import numpy as np
import polars as pl

from ..core import EVENT, Array, counted, table
from ..fitting.relative import crude_probabilities
from ..inference.intervals import standard_error, wald_columns
from ..inference.steps import Steps, SurvivalSteps
from .base import IntoOdds
from .curve_figures import _CurveFigures
from .plots import canvas
from .plots.canvas import Axes
from .plots.curves import Chart, Panel
from .summaries import Report, Summary, limit_headers
from .tables import IntoTimes, sorted_times
from .wording import IntoCurveLabels

_MEANING = (
    "Survival is net: that of the patients if they could die of the disease alone. It rests on the life table, and may "
    "rise or pass 1. For the share who really die of the disease, use `crude`."
)


class RelativeSurvivalResults(_CurveFigures):
    """Net survival: one curve, or one for each group. Confidence intervals are on the log scale, and may pass 1.

    Examples
    --------
    >>> rates = pl.DataFrame({"age": [0, 50, 70], "year": 2020, "rate": [0.001, 0.008, 0.05]})
    >>> table = mc.LifeTable(rates, age="age", date=pl.lit(2020), unit="years")
    >>> mc.relative_survival(mc.simulate(500, seed=1), "X", "delta_full", table).crude(1).columns[:3]
    ['time', 'disease', 'other']
    """

    _value = "survival"

    @property
    def _quantity(self) -> str:
        return self._fit.title.partition(" (")[0]

    def _std_err(self, value: Array, variance: Array) -> Array:
        return standard_error(value, variance)

    def _listed(self, steps: Steps) -> Array | None:
        """The curves are also held at the end of each month, which a table leaves out."""
        return super()._listed(steps) if self._record.is_coarse else cast(SurvivalSteps, steps).counts.n_leaving > 0

    def to_polars(self, alpha: float = 0.05) -> pl.DataFrame:
        """The whole curves, with a row for each distinct time. They also move between those, which `at` follows.

        Returns
        -------
        DataFrame
            `time`, `n_risk`, `n_event`, `survival`, `std_err`, `lower` and `upper`.
        """
        steps = cast(SurvivalSteps, self._shown.steps)
        counts = {"n_risk": counted(steps.counts.at_risk), "n_event": counted(steps.counts.events)}
        estimates = self._estimates(*steps.shown(None), *self._limits(steps, None, "log", alpha))
        return self._whole_table(steps, {"time": steps.time, **counts, **estimates})

    def at(self, times: IntoTimes, alpha: float = 0.05) -> pl.DataFrame:
        """Net survival at some times. It is null past the end of follow-up.

        Returns
        -------
        DataFrame
            `time`, `n_risk`, `survival`, `std_err`, `lower` and `upper`.
        """
        return self._at(sorted_times(times), "log", alpha)

    def band(self, start: float | None = None, stop: float | None = None, alpha: float = 0.05) -> pl.DataFrame:
        """A simultaneous confidence band for each curve: one that holds at all its times at once.

        Returns
        -------
        DataFrame
            `time`, `survival`, `lower` and `upper`.
        """
        return self._band(start, stop, "log", alpha)

    def rmst(self, tau: float, alpha: float = 0.05) -> pl.DataFrame:
        """The area under the curve up to `tau`: the mean time lived if the disease were the only cause of death.

        Returns
        -------
        DataFrame
            `tau`, `rmst`, `std_err`, `lower` and `upper`.
        """
        return self._area("rmst", tau, alpha, is_bounded=False)

    def crude(self, times: IntoTimes, alpha: float = 0.05) -> pl.DataFrame:
        """The probabilities of having died of the disease and of other causes, while both act (Cronin and Feuer 2000).

        They add up to the probability of death. They are standardised by age if the curves are. `disease` is below 0
        where fewer patients have died than the life table expects.

        Returns
        -------
        DataFrame
            `time`, `disease` and `other`; and for each of those its standard error and confidence limits, as in
            `disease_std_err`, `disease_lower` and `disease_upper`.
        """
        curve, asked, own = self._own_times(sorted_times(times))
        values, variances = crude_probabilities(self._fit, own.reshape(len(self._shown.outline), -1))
        columns: dict[str, Any] = {"time": asked, "disease": values[0].ravel(), "other": values[1].ravel()}
        for name, variance in zip(("disease", "other"), variances, strict=True):
            wald = wald_columns(name, columns[name], np.sqrt(variance.ravel().clip(0)), alpha, self._df(curve))
            columns |= {f"{name}_{each}": wald[each] for each in ("std_err", "lower", "upper")}
        return self._table(curve, columns)

    def sensitivity(
        self, odds: IntoOdds, at: IntoTimes, where: pl.Expr | None = None, alpha: float = 0.05
    ) -> pl.DataFrame:
        """Net survival under departures from missing at random, where it is unknown whether some subjects died.

        Returns
        -------
        DataFrame
            The table of `at` for each `unknown_odds`.
        """
        return self._shifted_at(odds, at, where, "log", alpha, None, "unknown")

    def summary(self, at: IntoTimes | None = None, alpha: float = 0.05) -> "Summary":
        """The counts, and net survival at some times, by default near the quartiles of the deaths."""
        report, groups, record = Report(self._fit.title, self._fitted), self._groups, self._record
        if groups.width:
            report.add_by_group(table({"n": record.sizes, "deaths": record.by_group[:, EVENT]}, groups), groups)
        frame = self.at(self._round_times() if at is None else at, alpha)
        report.add_by_group(frame, groups, headers={"n_risk": "at risk", **limit_headers(alpha)})
        report.notes += [_MEANING, *self._closing_notes("", [])]
        return report.finish()

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        limits: bool | None = None,
        band: bool = False,
        at_risk: bool | None = None,
        alpha: float = 0.05,
        ticks: IntoTimes | None = None,
        xmax: float | None = None,
        labels: IntoCurveLabels = None,
    ) -> "Axes":
        """Plot the curves, with the numbers at risk."""
        names, wording = self._labels(labels)
        time, counts = self._time_axis(wording, ticks, xmax), self._counted(at_risk, names)
        wording.check()
        shaded = len(names) <= canvas.MOST_SHADED if limits is None else limits
        lines = self._lines(enumerate(names), shaded, band, "log", alpha, time)
        return Chart([Panel("", lines)], time, self._quantity, 1.0, counts).draw(ax)
