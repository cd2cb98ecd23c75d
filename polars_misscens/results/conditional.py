"""Survival given covariates, with no model for their effect."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from ..core import FEWEST_SUBJECTS, Array, quantiles, roundest
from ..errors import listing, plural, warn
from ..estimators.beran.curves import Beran, ConditionalCurves
from ..estimators.beran.prediction import predict
from ..estimators.beran.smoothing import Smoothing
from ..estimators.diagnosis import Shown
from ..estimators.removal import Removal
from ..inference.analysis import Analysis, Record
from ..inference.cov_types import Errors
from ..inference.intervals import checked_critical, normal_critical
from ..inputs.covariates import Covariates
from ..inputs.formula.factors import Factor
from ..inputs.formula.terms import Context, Memory
from ..inputs.values import query_time
from .plots import canvas
from .plots.canvas import Axes
from .sensitivity import IntoOdds, _Shiftable
from .summaries import MOST_GROUPS, Report, Summary, is_net, limit_headers, net_notes, number, round_times
from .survival import SurvivalResults
from .tables import IntoTimes, check_cells, prediction_table, profile_keys, sorted_times, survival_columns, table


class ConditionalSurvivalResults(_Shiftable):
    """Beran's curve at any profile of the covariates. Each is computed from the rows when it is asked for.

    Examples
    --------
    >>> fit = mc.simulate(500, seed=1).misscens.conditional_survival("Surv(X, delta, xi) ~ sex + age")
    >>> list(fit.bandwidth)
    ['age']
    >>> fit.compare({"sex": "F", "age": 50}, {"sex": "F", "age": 70}, at=2).columns
    ['difference', 'std_err', 'z', 'p_value', 'lower', 'upper']
    """

    def __init__(self, record: Record, beran: Beran, covariates: Covariates, rule: str, context: Context) -> None:
        self._record, self._beran, self._rule = record, beran, rule
        self._covariates, self._context = covariates, context
        self._overview: pl.DataFrame | None = None  # the default table, which outlasts the rows

    @property
    def bandwidth(self) -> dict[str, float]:
        """The bandwidth of each continuous covariate, in its own units."""
        smoothing = self._beran.smoothing
        return {self._covariates.names[axis]: float(smoothing.bandwidth[axis]) for axis in smoothing.continuous}

    def _read(self, new_data: Any) -> tuple[Array, pl.DataFrame]:
        self._record.rows()  # without which there are no levels to read by, either
        profiles, _, used = self._profiles(self._covariates, new_data)
        return profiles, used

    def _for(self, profiles: Array) -> Beran:
        return replace(self._beran, profiles=profiles)

    def _sample_times(self, times: Array) -> Array:
        sample = self._record.rows().sample
        return self._snapped(times, np.zeros(len(times), dtype=np.intp), sample.time, sample.bounds)

    def predict(
        self, new_data: Any, times: IntoTimes, monotone: bool = True, interval: str = "log-log", alpha: float = 0.05
    ) -> pl.DataFrame:
        """Survival for each `row` of the new data at each time. It is null past the follow-up of the row's neighbours.

        Beyond 1,000 distinct rows the values are interpolated from a fine grid of profiles. The curves never rise,
        so `monotone` changes nothing.
        """
        critical = checked_critical(interval, alpha)
        asked, (profiles, _) = sorted_times(times), self._read(new_data)
        check_cells(profiles.shape[1], len(asked), "in blocks")
        values, sizes = predict(self._for(profiles), self._record.rows(), self._sample_times(asked), critical, interval)
        _warn_if_alone(sizes)
        return self._predictions(prediction_table(len(sizes), asked, values))

    def curve(self, profile: Any, monotone: bool = True) -> SurvivalResults:
        """The survival curve for a dict of covariate values, or one curve for each row of a table.

        Its counts are those of the rows in the window, and its summary gives their effective number.
        """
        profiles, used = self._read(profile)
        curves = self._curves(profiles)
        keys, notes = profile_keys(profile, used)
        sizes = ", ".join(f"{size:,.1f}" for size in curves.sizes[:MOST_GROUPS])
        notes = (*notes, f"Effective size: {sizes}.", self._smoothing_note())
        return SurvivalResults(self._record, curves, keys, "Conditional survival", notes)

    def _curves(self, profiles: Array) -> ConditionalCurves:
        curves = self._for(profiles).curves(self._record.rows())
        _warn_if_alone(curves.sizes)
        return curves

    def compare(self, profile_a: Any, profile_b: Any, at: float, alpha: float = 0.05) -> pl.DataFrame:
        """Survival for `profile_b` less that for `profile_a` at one time, allowing for the rows that they share."""
        profiles = [self._read(each)[0] for each in (profile_a, profile_b)]
        if any(each.shape[1] != 1 for each in profiles):
            raise ValueError("`compare` takes two single profiles. For more, use `curve(table).compare(at=...)`.")
        return self._against_first(self._curves(np.hstack(profiles)), query_time(at, "at"), alpha)

    def _against_first(self, curves: ConditionalCurves, time: float, alpha: float) -> pl.DataFrame:
        rows = pl.DataFrame({"row": np.arange(len(curves.sizes))})
        return SurvivalResults(self._record, curves, rows, "", ()).compare(at=time, alpha=alpha).drop("row")

    def _refit(self, analysis: Analysis) -> dict[str, Any]:
        return {"_overview": None}

    def sensitivity(
        self, odds: IntoOdds, where: pl.Expr | None = None, at: float | None = None, alpha: float = 0.05
    ) -> pl.DataFrame:
        """The table of `to_polars` for each `unknown_odds` in `odds`, given to the rows of `where` or to all."""
        time = self._typical_time() if at is None else at
        return self._sensitivity(odds, where, lambda result: result.to_polars(time, alpha))

    def tipping_point(
        self, profile_a: Any, profile_b: Any, where: pl.Expr, at: float, alpha: float = 0.05
    ) -> float | None:
        """The `unknown_odds` nearest 1, for the rows of `where`, at which `compare` has p = `alpha`; or None."""
        return self._tipping_point(where, alpha, lambda fit: fit.compare(profile_a, profile_b, at)["z"].to_numpy())

    def _typical(self, index: int, shown: Shown = np.asarray) -> tuple[float, Array, list[str]]:
        """A covariate's median or commonest level, and its quartiles or levels with their names."""
        sample, levels = self._record.rows().sample, self._covariates.factors[index].levels
        values = sample.z[index]
        if index in self._beran.smoothing.continuous:
            quartiles = shown(quantiles(values, sample.weight, [0.25, 0.5, 0.75]))
            return quartiles[1], np.unique(quartiles), [number(float(each)) for each in np.unique(quartiles)]
        seen, codes = np.unique(values, return_inverse=True)
        names = [number(float(each)) if levels is None else str(levels[int(each)]) for each in seen[:MOST_GROUPS]]
        return seen[np.bincount(codes, sample.weight).argmax()], seen[:MOST_GROUPS], names

    def _typical_time(self) -> float:
        rows = self._record.rows().completed
        times = round_times(rows.sample.time, rows.stable_events)
        return times[(len(times) - 1) // 2]

    def _varied(self, index: int, values: Array) -> Array:
        """Profiles in which one covariate takes the values, and the others are typical."""
        typical = [self._typical(each)[0] for each in range(len(self._covariates.names))]
        profiles = np.outer(typical, np.ones(len(values)))
        profiles[index] = values
        return profiles

    def to_polars(self, at: float | None = None, alpha: float = 0.05) -> pl.DataFrame:
        """Survival at each covariate's quartiles or levels, with the others at their median or commonest level.

        `difference` is against the covariate's first row. The time `at` is by default near the median event's.
        """
        if self._overview is not None and at is None and alpha == 0.05:
            return self._overview
        return self._at_typical(at, alpha, np.asarray)

    def _at_typical(self, at: float | None, alpha: float, shown: Shown) -> pl.DataFrame:
        analysis, parts = self._record.rows(), []
        [time] = self._sample_times(np.array([self._typical_time() if at is None else query_time(at, "at")]))
        for index, name in enumerate(self._covariates.names):
            _, values, names = self._typical(index, shown)
            curves = self._for(self._varied(index, values)).curves(analysis)
            survival = curves.at(np.arange(len(values)), np.full(len(values), time), normal_critical(alpha), "log-log")
            own = pl.DataFrame({"covariate": name, "value": names, "effective_size": curves.sizes, "time": time})
            own = own.hstack(table(survival_columns(np.array(survival))))
            contrasts = pl.DataFrame(schema=dict.fromkeys(("difference", "std_err", "p_value"), pl.Float64)).clear(1)
            if len(values) > 1:
                contrasts = pl.concat([contrasts, self._against_first(curves, time, alpha).select(contrasts.columns)])
            parts.append(own.hstack(contrasts.rename({"std_err": "difference_std_err"})))
        return self._if_probabilities(pl.concat(parts))

    def _settle(self) -> None:
        self._overview = self.to_polars()

    def _coarsen(self, removal: Removal) -> None:
        """Only the default table stays, at round values of the covariates."""
        overview = self.to_polars() if removal.analysis is None else self._at_typical(None, 0.05, _round_values)
        self._overview = overview.filter(pl.col("effective_size") >= FEWEST_SUBJECTS)
        bare = tuple(Factor(each.code, each.columns, memory=Memory()) for each in self._covariates.factors)
        self._covariates = replace(self._covariates, factors=bare)

    def _smoothing_note(self) -> str:
        def listed(smoothing: Smoothing) -> str:
            names, widths = self._covariates.names, smoothing.bandwidth
            return ", ".join(f"{names[axis]} {number(float(widths[axis]))}" for axis in smoothing.continuous)

        smoothing, narrow = self._beran.smoothing, self._beran.for_limits
        of_limits = "" if narrow is None else f" Limits and tests come from a narrower one: {listed(narrow)}."
        return f"Bandwidth ({smoothing.kernel}, {self._rule}): {listed(smoothing) or 'none is needed'}.{of_limits}"

    def summary(self, at: float | None = None, alpha: float = 0.05) -> "Summary":
        """The table of `to_polars`, with the counts, the bandwidths and the method."""
        frame, report = self.to_polars(at, alpha), Report("Conditional survival", self._record)
        title = f"Survival at {self._record.description.time_label} = {number(frame['time'].first())}"
        headers = {"effective_size": "eff. n", "difference_std_err": "std err", **limit_headers(alpha)}
        report.add(frame.drop("time").with_columns(pl.col("effective_size").round()), 2, title, headers)
        report.notes += [
            "Each difference is against the covariate's first row. The others are at their median or commonest level.",
            self._smoothing_note(),
            *net_notes(self._record.description),
        ]
        return report.finish()

    def plot(self, ax: "Axes | None" = None, covariate: str | None = None) -> "Axes":
        """Plot survival over time and one covariate, by default the first continuous one.

        The others are at their median or commonest level. A discrete covariate gets a curve for each level.
        """
        names, analysis = self._covariates.names, self._record.rows()
        self._check_probabilities()
        if covariate is not None and covariate not in names:
            raise ValueError(f"There is no covariate {covariate!r}. The fit has {listing(names)}.")
        index = names.index(next(iter(self.bandwidth), names[0]) if covariate is None else covariate)
        if names[index] not in self.bandwidth:
            _, values, labels = self._typical(index)
            keys = pl.DataFrame({names[index]: labels})
            return SurvivalResults(self._record, self._curves(self._varied(index, values)), keys, "", ()).plot(ax)
        sample, ax = analysis.sample, canvas.axes(ax)
        low, high = quantiles(sample.z[index], sample.weight, [0.01, 0.99])
        values = np.linspace(low, high, 60)
        times = np.linspace(0, quantiles(sample.time, sample.weight, [0.95])[0], 150)
        beran = replace(self._for(self._varied(index, values)), undersmooth=False)  # no limits are drawn
        survival = predict(beran, replace(analysis, errors=Errors()), times, 1.0, "plain")[0](slice(None))[0]
        look: dict[str, Any] = {"vmin": 0, "vmax": 1, "cmap": "viridis", "shading": "nearest", "rasterized": True}
        mesh = ax.pcolormesh(times, values, survival, **look)
        if crossed := [level for level in (0.25, 0.5, 0.75) if (survival < level).any() and (survival > level).any()]:
            ax.clabel(ax.contour(times, values, survival, crossed, colors="white", linewidths=0.8), fontsize="small")
        ax.figure.colorbar(mesh, ax=ax, label="Net survival" if is_net(self._record.description) else "Survival")
        ax.set(xlabel=canvas.plain(self._record.description.time_label), ylabel=canvas.plain(names[index]))
        return ax


def _round_values(quartiles: Array) -> Array:
    reach = np.ptp(quartiles) / 20
    return np.array([roundest(each - reach, each + reach, each) for each in quartiles])


def _warn_if_alone(sizes: Array) -> None:
    if (alone := sizes == 0).any():
        warn(
            f"{plural(alone.sum(), 'profile')} (the first is row {alone.argmax()}) had no neighbours within the "
            "bandwidth, and so got nulls. Choose values within the range of the data, or a larger `bandwidth`."
        )
