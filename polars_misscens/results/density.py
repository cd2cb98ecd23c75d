"""The density of the lifetime."""

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from ..core.arrays import Array, segments
from ..core.sample import EVENT, UNKNOWN
from ..errors import plural
from ..inference.density import Density
from ..inference.intervals import normal_critical
from ..inference.record import Record
from ..inputs.values import label_of
from .base import Results
from .plots import canvas
from .plots.curves import Line, draw_densities
from .summaries import MOST_GROUPS, Report
from .tables import IntoTimes, check_cells, sorted_times, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .rendering import Summary


class DensityResults(Results):
    """The density of the time to the event on [0, `upper`], or its probability mass function.

    Its area is the chance of the event by `upper`, which can be less than 1.

    Examples
    --------
    >>> fit = mc.simulate(500, seed=1).misscens.density("X", "delta", "xi", upper=6)
    >>> fit.at([1, 2]).columns
    ['time', 'density']
    """

    def __init__(self, record: Record, densities: list[Density], mechanism: str, n_timeless: Array) -> None:
        self._record, self._densities, self._mechanism, self._n_timeless = record, densities, mechanism, n_timeless

    def _stacked(self, parts: list[dict[str, Array]]) -> pl.DataFrame:
        """One table from the columns of each group."""
        rows = np.repeat(np.arange(len(parts)), [len(next(iter(each.values()))) for each in parts])
        return table(
            {name: np.concatenate([each[name] for each in parts]) for name in parts[0]},
            self._record.description.groups,
            rows,
        )

    def _columns(self, density: Density, times: Array, alpha: float) -> dict[str, Array]:
        columns, critical = {"time": times, "density": density.at(times)}, normal_critical(alpha)
        if self._record.errors.resamples:
            std_err = np.where(np.isnan(columns["density"]), np.nan, density.std_err(times))
            columns |= {
                "std_err": std_err,
                "lower": np.maximum(columns["density"] - critical * std_err, 0),
                "upper": columns["density"] + critical * std_err,
            }
        return columns

    def at(self, times: IntoTimes, alpha: float = 0.05) -> pl.DataFrame:
        """The density at some times, null beyond `upper`. With resampling, also `std_err`, `lower` and `upper`."""
        asked = sorted_times(times)
        check_cells(len(self._densities), len(asked))
        return self._stacked([self._columns(each, asked, alpha) for each in self._densities])

    def to_polars(self, alpha: float = 0.05) -> pl.DataFrame:
        """The table of `at` on an even grid of 2,001 times, or for a discrete time at every whole number."""
        return self._stacked([self._columns(each, each.grid, alpha) for each in self._densities])

    @property
    def coefficients(self) -> pl.DataFrame:
        """The cosine coefficients on [0, `upper`]: `j`, `estimate`, `std_err` and whether each was `kept`.

        Several imputations are combined by Rubin's rule, and a coefficient is kept if any of them kept it.
        """
        return self._stacked([each.coefficients() for each in self._densities])

    @property
    def availability(self) -> pl.DataFrame:
        """The chance that the time is known, for an `event` and for a `non_event`, and the `mechanism` used."""
        non_event, event = np.array([each.availability for each in self._densities]).T
        mechanisms = pl.Series([each.procedure.mechanism for each in self._densities])
        return table({"event": event, "non_event": non_event, "mechanism": mechanisms}, self._record.description.groups)

    def summary(self) -> "Summary":
        """The availabilities, the mechanism and why it was used, and the coefficients that were kept."""
        groups, procedure, tuning = (
            self._record.description.groups,
            self._densities[0].procedure,
            self._densities[0].procedure.tuning,
        )
        report = Report("Probability mass function" if tuning.discrete else "Lifetime density", self._record)
        uppers = np.array([each.procedure.upper for each in self._densities])
        columns = {
            "n": self._record.by_group.sum(axis=1),
            "no_time": self._n_timeless,
            **self.availability[:, groups.width :].to_dict(),
            "upper": uppers,
        }
        report.add_by_group(
            table(columns, groups), groups, headers={"event": "avail. event", "non_event": "avail. non-event"}
        )
        kept = [
            {name: values[own["kept"]] for name, values in own.items() if name != "kept"}
            for own in (each.coefficients() for each in self._densities[:MOST_GROUPS])
        ]
        report.add(self._stacked(kept), groups.width, "Coefficients kept")
        report.notes += self._reasons()
        if procedure.impute is not None:
            report.notes.append(
                f"Missing times were imputed by {procedure.impute}, {plural(procedure.n_imputations, 'time')}."
            )
        if tuning.monotone is not None:
            report.notes.append(f"The estimate is projected to be {tuning.monotone}.")
        report.notes.append(
            f"Tuning: threshold {tuning.threshold:g}, base_terms {tuning.base_terms:g}, "
            f"terms_per_log {tuning.terms_per_log:g}."
        )
        if full := [index for index, each in enumerate(self._densities[:MOST_GROUPS]) if each.at_largest_cutoff]:
            which = f" for {'; '.join(label_of(groups, index) for index in full)}" if groups.width else ""
            report.notes.append(
                f"The cutoff is the largest allowed{which}, so detail may be lost. "
                "Raise `base_terms`, or lower `upper`."
            )
        return report.finish()

    def _reasons(self) -> list[str]:
        if self._mechanism != "auto":
            return [f"Mechanism: {self._mechanism}, as asked."]
        reasons = {
            "mar": "mar (at random given the status), because some rows have a known status and no time",
            "mcar": "mcar (completely at random), because no row has a known status and no time",
        }
        used = {each.procedure.mechanism for each in self._densities}
        return [
            f"Mechanism: {reason.replace('because', 'where') if len(used) > 1 else reason}."
            for name, reason in reasons.items()
            if name in used
        ]

    def plot(self, ax: "Axes | None" = None, alpha: float = 0.05) -> "Axes":
        """Plot the density, with the known times beneath it for up to four groups, and return the axes."""
        ax, lines, rugs = canvas.axes(ax), [], []
        for label, density in zip(canvas.group_labels(self._record.description.groups), self._densities, strict=True):
            columns = self._columns(density, density.grid, alpha)
            limits = (density.grid, columns["lower"], columns["upper"]) if "lower" in columns else None
            lines.append(Line(label, density.grid, columns["density"], limits))
        if self._record.analysis is not None and len(lines) <= 4:
            sample = self._record.analysis.sample
            for own, density in zip(segments(sample.bounds), self._densities, strict=True):
                time, state = sample.time[own], sample.state[own]
                kinds = {
                    "event": state == EVENT,
                    "non-event": (state != EVENT) & (state != UNKNOWN),
                    "unknown": state == UNKNOWN,
                }
                rugs.append({kind: time[mask & (time <= density.procedure.upper)] for kind, mask in kinds.items()})
        draw_densities(
            ax, lines, rugs, self._record.description.time_name, discrete=self._densities[0].procedure.tuning.discrete
        )
        return ax
