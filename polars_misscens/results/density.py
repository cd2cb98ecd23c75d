"""The density of the lifetime."""

from operator import methodcaller
from typing import Any

import numpy as np
import polars as pl

from ..core import EVENT, UNKNOWN, Array, check_cells, segments, table
from ..errors import DataError, plural
from ..fitting.curves import MOST_GROUPS
from ..fitting.others import Density, FittedDensity
from ..inference.intervals import critical_values, wald_columns
from ..inputs.tables.values import label_of, query_time
from .base import IntoOdds, Results
from .plots import canvas
from .plots.canvas import Axes
from .plots.curves import Line, draw_densities
from .summaries import Report, Summary, net_notes
from .tables import IntoTimes, sorted_times
from .wording import IntoWording, groups_and_time


class DensityResults(Results[FittedDensity]):
    """The density of the time to the event on [0, `upper`], or its probability mass function.

    Its area is the probability of the event by `upper`, which can be less than 1.

    Examples
    --------
    >>> fit = mc.simulate(500, seed=1).misscens.density("X", "delta", "xi", upper=6)
    >>> fit.at([1, 2]).columns
    ['time', 'density']
    """

    def _stacked(self, parts: list[dict[str, Array]]) -> pl.DataFrame:
        """One table from the columns of each group."""
        rows = np.repeat(np.arange(len(parts)), [len(next(iter(each.values()))) for each in parts])
        columns = {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}
        return table(columns, self._record.description.groups, rows)

    def _columns(self, density: Density, times: Array, alpha: float) -> dict[str, Array]:
        group = np.array([[each is density for each in self._fit.densities].index(True)])
        columns, critical = (
            {"time": times, "density": density.at(times)},
            critical_values(alpha, self._record.df(group)),
        )
        if self._record.cov.resamples:
            std_err = np.where(np.isnan(columns["density"]), np.nan, density.std_err(times))
            value, reach = columns["density"], critical * std_err
            columns |= {"std_err": std_err, "lower": np.maximum(value - reach, 0), "upper": value + reach}
        return columns

    def at(self, times: IntoTimes, alpha: float = 0.05) -> pl.DataFrame:
        """The density at some times. It is null beyond `upper`.

        Returns
        -------
        DataFrame
            `time` and `density`; and with resampling, `std_err`, `lower` and `upper`.
        """
        asked = sorted_times(times)
        check_cells(len(self._fit.densities), len(asked))
        return self._stacked([self._columns(each, asked, alpha) for each in self._fit.densities])

    def to_polars(self, alpha: float = 0.05) -> pl.DataFrame:
        """The whole density.

        Returns
        -------
        DataFrame
            The table of `at` on an even grid of 2,001 times, or for a discrete time at every whole number.
        """
        return self._stacked([self._columns(each, each.grid, alpha) for each in self._fit.densities])

    @property
    def coefficients(self) -> pl.DataFrame:
        """The cosine coefficients on [0, `upper`]: `j`, `estimate`, `std_err` and whether each was `kept`.

        `std_err` allows for the censoring, the unknown outcomes and the missing times. Several imputations are
        averaged, and a coefficient is kept if any of them kept it.
        """
        return self._stacked([each.coefficients() for each in self._fit.densities])

    @property
    def availability(self) -> pl.DataFrame:
        """The probability that the time is known, for an `event` and for a `non_event`, and the `mechanism` used."""
        non_event, event = np.array([each.availability for each in self._fit.densities]).T
        mechanisms = pl.Series([each.estimator.mechanism for each in self._fit.densities])
        return table({"event": event, "non_event": non_event, "mechanism": mechanisms}, self._record.description.groups)

    def sensitivity(
        self, odds: IntoOdds, where: pl.Expr | None = None, at: IntoTimes | None = None, alpha: float = 0.05
    ) -> pl.DataFrame:
        """The density under departures from missing at random. Missing times stay missing at random.

        Returns
        -------
        DataFrame
            The table of `at`, or without times that of `to_polars`, for each `unknown_odds`.
        """
        times, groups = None if at is None else sorted_times(at, "at"), self._record.description.groups
        read = methodcaller("to_polars", alpha) if times is None else methodcaller("at", times, alpha)
        return self._sensitivity(odds, where, read, groups)

    def tipping_point(self, where: pl.Expr, at: float, alpha: float = 0.05) -> float | None:
        """The `unknown_odds` nearest 1 at which the p-value of a group's density less the first's crosses `alpha`.

        It needs standard errors from resampling, and groups that share no cluster.
        """
        time, dependent = query_time(at, "at"), self._fit.groups_share_clusters
        if len(self._fit.densities) < 2 or dependent or not self._record.cov.resamples:
            raise DataError('To compare densities, use `by` and `cov_type="bootstrap"`, with no cluster in two groups.')

        def read(result: "DensityResults") -> Array:
            value, std_err = result.at(time).select("density", "std_err").to_numpy().T
            return wald_columns("", value[1:] - value[0], np.hypot(std_err[1:], std_err[0]), alpha)["z"]

        return self._tipping_point(where, alpha, read)

    def summary(self) -> "Summary":
        """The availabilities, the mechanism and why it was used, and the coefficients that were kept."""
        groups, estimator = self._record.description.groups, self._fit.densities[0].estimator
        tuning = estimator.tuning
        report = Report("Probability mass function" if tuning.discrete else "Lifetime density", self._fitted)
        uppers = np.array([each.estimator.upper for each in self._fit.densities])
        columns: dict[str, Any] = {"n": self._record.sizes, "no_time": self._fit.n_timeless}
        columns |= {**self.availability[:, groups.width :].to_dict(), "upper": uppers}
        headers = {"event": "avail. event", "non_event": "avail. non-event"}
        report.add_by_group(table(columns, groups), groups, headers=headers)
        shown = [each.coefficients() for each in self._fit.densities[:MOST_GROUPS]]
        kept = [{name: values[own["kept"]] for name, values in own.items() if name != "kept"} for own in shown]
        report.add(self._stacked(kept), groups.width, "Coefficients kept")
        report.notes += [*net_notes(self._record.description, "The density"), *self._reasons()]
        if estimator.impute is not None:
            how_often = plural(estimator.n_imputations, "time")
            report.notes.append(f"Missing times were imputed by {estimator.impute}, {how_often}.")
        if tuning.monotone is not None:
            report.notes.append(f"The estimate is projected to be {tuning.monotone}.")
        constants = (f"{name} {getattr(tuning, name):g}" for name in ("threshold", "base_terms", "terms_per_log"))
        report.notes.append(f"Tuning: {', '.join(constants)}.")
        if full := [index for index, each in enumerate(self._fit.densities[:MOST_GROUPS]) if each.at_largest_cutoff]:
            which = f" for {'; '.join(label_of(groups, index) for index in full)}" if groups.width else ""
            fix = "Raise `base_terms`, or lower `upper`."
            report.notes.append(f"The cutoff is the largest allowed{which}, so detail may be lost. {fix}")
        return report.finish()

    def _reasons(self) -> list[str]:
        if self._fit.mechanism != "auto":
            return [f"Mechanism: {self._fit.mechanism}, as asked."]
        reasons = {
            "mar": "mar (at random given what is recorded), because something is known of the rows with no time",
            "mcar": "mcar (completely at random), because nothing sets apart any rows with no time",
        }
        used = {each.estimator.mechanism for each in self._fit.densities}
        word = "where" if len(used) > 1 else "because"
        return [f"Mechanism: {reason.replace('because', word)}." for name, reason in reasons.items() if name in used]

    def plot(self, ax: "Axes | None" = None, alpha: float = 0.05, *, labels: IntoWording = None) -> "Axes":
        """Plot the density, with the known times beneath it for up to four groups."""
        names, time_name = groups_and_time(labels, self._record.description)
        ax, lines, rugs = canvas.axes(ax), [], []
        for label, density in zip(names, self._fit.densities, strict=True):
            columns = self._columns(density, density.grid, alpha)
            limits = (density.grid, columns["lower"], columns["upper"]) if "lower" in columns else None
            lines.append(Line(label, density.grid, columns["density"], limits))
        if self._record.analysis is not None and len(lines) <= 4:
            sample = self._record.analysis.sample
            for own, density in zip(segments(sample.bounds), self._fit.densities, strict=True):
                rows = own if sample.has_time is None else own.start + np.flatnonzero(sample.has_time[own])
                time, state = sample.time[rows], sample.state[rows]
                event, unknown = state == EVENT, state == UNKNOWN
                kinds = {"event": event, "non-event": ~event & ~unknown, "unknown": unknown}
                rugs.append({kind: time[mask & (time <= density.estimator.upper)] for kind, mask in kinds.items()})
        discrete = self._fit.densities[0].estimator.tuning.discrete
        draw_densities(ax, lines, rugs, time_name, discrete=discrete)
        return ax
