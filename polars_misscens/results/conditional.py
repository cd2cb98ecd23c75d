"""Survival given covariates, with no model for their effect."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from ..errors import listing, number
from ..fitting.conditional import FittedConditional
from ..fitting.curves import profile_keys
from ..inference.intervals import Interval, checked_critical
from ..inputs.tables.values import query_time
from .base import IntoOdds, Results
from .plots import canvas
from .plots.canvas import Axes
from .plots.effects import draw_surface
from .summaries import Report, Summary, is_net, limit_headers, net_notes
from .survival import SurvivalResults
from .tables import IntoTimes, deviates_of, prediction_table, sorted_times
from .wording import IntoWording, Wording


class ConditionalSurvivalResults(Results[FittedConditional]):
    """Beran's curve at any profile of the covariates. Each is computed from the rows when it is asked for.

    Examples
    --------
    >>> fit = mc.simulate(500, seed=1).misscens.conditional_survival("Surv(X, delta, xi) ~ sex + age")
    >>> list(fit.bandwidth)
    ['age']
    >>> fit.compare({"sex": "F", "age": 50}, {"sex": "F", "age": 70}, at=2).columns
    ['difference', 'std_err', 'z', 'p_value', 'lower', 'upper']
    """

    @property
    def bandwidth(self) -> dict[str, float]:
        """The bandwidth of each continuous covariate, in its own units."""
        smoothing = self._fit.beran.smoothing
        return {self._fit.covariates.names[axis]: float(smoothing.bandwidth[axis]) for axis in smoothing.continuous}

    def predict(
        self,
        new_data: Any,
        times: IntoTimes,
        monotone: bool = True,
        interval: Interval = "log-log",
        alpha: float = 0.05,
    ) -> pl.DataFrame:
        """Survival for each row of the new data at each time. It is null past the follow-up of the row's neighbours.

        Beyond 1,000 distinct rows the values are interpolated from a fine grid of profiles.

        Returns
        -------
        DataFrame
            `row`, `time`, `survival`, `std_err`, `lower` and `upper`.
        """
        critical, asked = self._record.critical(checked_critical(interval, alpha)), sorted_times(times)
        values = self._fit.survival(self._fit.read(new_data)[0], asked, critical, interval)
        return self._if_probabilities(prediction_table(asked, *values), warns=True)

    def curve(self, profile: Any, monotone: bool = True) -> SurvivalResults:
        """The survival curve of each profile.

        Its counts are those of the rows in the window, and its summary gives their effective number.
        """
        profiles, used = self._fit.read(profile)
        return SurvivalResults(self._fit.curves(profiles, *profile_keys(used, isinstance(profile, Mapping))))

    def compare(self, profile_a: Any, profile_b: Any, at: float, alpha: float = 0.05) -> pl.DataFrame:
        """Survival for `profile_b` less that for `profile_a` at one time, allowing for the rows that they share.

        Returns
        -------
        DataFrame
            `difference`, `std_err`, `z`, `p_value`, `lower` and `upper`.
        """
        profiles = [self._fit.read(each)[0] for each in (profile_a, profile_b)]
        if any(each.shape[1] != 1 for each in profiles):
            raise ValueError("`compare` takes two single profiles. For more, use `curve(table).compare(at=...)`.")
        curves = SurvivalResults(self._fit.curves(np.hstack(profiles), pl.DataFrame({"row": [0, 1]})))
        return curves.compare(query_time(at, "at"), alpha=alpha).drop("row")

    def sensitivity(
        self, odds: IntoOdds, where: pl.Expr | None = None, at: float | None = None, alpha: float = 0.05
    ) -> pl.DataFrame:
        """Survival under departures from missing at random.

        Returns
        -------
        DataFrame
            The table of `to_polars` for each `unknown_odds`.
        """
        time = self._fit.typical_time if at is None else at
        return self._sensitivity(odds, where, lambda result: result.to_polars(time, alpha))

    def tipping_point(
        self, profile_a: Any, profile_b: Any, where: pl.Expr, at: float, alpha: float = 0.05
    ) -> float | None:
        """The `unknown_odds` nearest 1 at which the p-value of `compare` crosses `alpha`."""
        return self._tipping_point(where, alpha, lambda fit: deviates_of(fit.compare(profile_a, profile_b, at)))

    def to_polars(self, at: float | None = None, alpha: float = 0.05) -> pl.DataFrame:
        """Survival at each covariate's quartiles or levels, with the others at their median or commonest level.

        The time is by default near that of the median event.

        Returns
        -------
        DataFrame
            `covariate`, `value`, `effective_size`, `time`, `survival`, `std_err`, `lower` and `upper`; and the
            `difference` from the covariate's first row, with `difference_std_err` and `p_value`.
        """
        return self._if_probabilities(self._fit.at_typical_values(None if at is None else query_time(at, "at"), alpha))

    def summary(self, at: float | None = None, alpha: float = 0.05) -> "Summary":
        """The table of `to_polars`, with the counts, the bandwidths and the method."""
        frame, report = self.to_polars(at, alpha), Report("Conditional survival", self._fitted)
        title = f"Survival at {self._record.description.time_label} = {number(frame['time'].first())}"
        headers = {"effective_size": "eff. n", "difference_std_err": "std err", **limit_headers(alpha)}
        report.add(frame.drop("time").with_columns(pl.col("effective_size").round()), 2, title, headers)
        report.notes += [
            "Each difference is against the covariate's first row. The others are at their median or commonest level.",
            self._fit.smoothing_note,
            *net_notes(self._record.description),
        ]
        return report.finish()

    def plot(self, ax: "Axes | None" = None, covariate: str | None = None, *, labels: IntoWording = None) -> "Axes":
        """Plot survival over time and one covariate, with the others at their median or commonest level.

        Parameters
        ----------
        covariate
            By default the first continuous one. A discrete one gets a curve for each level.
        """
        names = self._fit.covariates.names
        self._check_probabilities()
        if covariate is not None and covariate not in names:
            raise ValueError(f"There is no covariate {covariate!r}. The fit has {listing(names)}.")
        index = names.index(next(iter(self.bandwidth), names[0]) if covariate is None else covariate)
        wording, held = Wording(labels), self._fit.held(index)
        title = f"Held fixed: {wording.profile(held)}" if held.width else ""
        time = wording.time(self._record.description)
        if names[index] in self.bandwidth:
            texts = time, wording.name(names[index]), "Net survival" if is_net(self._record.description) else "Survival"
            wording.check()
            ax = draw_surface(ax, *self._fit.surface(index), texts)
        else:
            _, values, levels = self._fit.typical(index)
            texts_of_curves = wording.groups(keys := pl.DataFrame({names[index]: levels}))
            wording.check()
            curves = SurvivalResults(self._fit.curves(self._fit.varied(index, values), keys))
            (ax := curves.plot(ax, labels=texts_of_curves)).set_xlabel(canvas.plain(time))
        canvas.title(ax, title)
        return ax
