"""A fitted conditional survival function. Its curves are computed from the rows for the profiles that are asked for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from ..core import FEWEST_SUBJECTS, Array, check_cells, quantiles, round_times, roundest, table
from ..errors import number, plural, warn
from ..estimators.beran.curves import Beran, ConditionalCurves
from ..estimators.beran.prediction import predict
from ..estimators.beran.smoothing import Smoothing
from ..inference.analysis import Analysis
from ..inference.cov_types import CovarianceOptions
from ..inference.intervals import normal_critical, survival_columns, wald_columns
from ..inputs.covariates.designs import Covariates
from ..inputs.covariates.where import read_profiles
from ..inputs.formula.factors import Factor
from ..inputs.formula.terms import Memory
from .curves import MOST_GROUPS, FittedCurves
from .model import Single
from .predictions import InBlocks
from .removal import Removal


@dataclass(kw_only=True, eq=False, repr=False)
class FittedConditional(Single):
    beran: Beran
    covariates: Covariates
    rule: str  # that chose the bandwidth
    overview: pl.DataFrame | None = None  # the default table, which outlasts the rows

    def estimates_from(self, analysis: Analysis) -> dict[str, Any]:
        return {"overview": None}

    def settle(self) -> None:
        self.overview = self.at_typical_values(None, 0.05)

    def coarse_estimates(self, removal: Removal) -> dict[str, Any]:
        """Only the default table stays, at round values of the covariates."""
        overview = self.at_typical_values(None, 0.05, rounded=removal.analysis is not None)
        bare = tuple(Factor(each.code, each.columns, memory=Memory()) for each in self.covariates.factors)
        overview = overview.filter(pl.col("effective_size") >= FEWEST_SUBJECTS)
        return {"overview": overview, "covariates": replace(self.covariates, factors=bare)}

    def read(self, new_data: Any) -> tuple[Array, pl.DataFrame]:
        """The profiles of new rows, and the columns of theirs that were used."""
        record = self.record
        return read_profiles(self.covariates, new_data, record.description, self.context, record.rows().sample)[::2]

    def _sample_times(self, times: Array) -> Array:
        sample = self.record.rows().sample
        return self.snapped(times, np.zeros(len(times), dtype=np.intp), sample.time, sample.bounds)

    def survival(self, profiles: Array, times: Array, critical: float, interval: str) -> InBlocks:
        check_cells(profiles.shape[1], len(times), "in blocks")
        beran = replace(self.beran, profiles=profiles)
        values, sizes = predict(beran, self.record.rows(), self._sample_times(times), critical, interval)
        _warn_if_alone(sizes)
        return len(sizes), values

    def _curves(self, profiles: Array) -> ConditionalCurves:
        return replace(self.beran, profiles=profiles).curves(self.record.rows())

    def curves(self, profiles: Array, keys: pl.DataFrame, notes: tuple[str, ...] = ()) -> FittedCurves:
        _warn_if_alone((curves := self._curves(profiles)).sizes)
        sizes = ", ".join(f"{size:,.1f}" for size in curves.sizes[:MOST_GROUPS])
        notes = (*notes, f"Effective size: {sizes}.", self.smoothing_note)
        return FittedCurves(record=self.record, curves=curves, groups=keys, title="Conditional survival", notes=notes)

    def typical(self, index: int, shown: Callable[[Array], Array] = np.asarray) -> tuple[float, Array, list[str]]:
        """A covariate's median or commonest level, and its quartiles or levels with their names."""
        sample = self.record.rows().sample
        if index in self.beran.smoothing.continuous:
            quartiles = shown(quantiles(sample.z[index], sample.weight, [0.25, 0.5, 0.75]))
            middle, values = quartiles[1], np.unique(quartiles)
        else:
            seen, codes = np.unique(sample.z[index], return_inverse=True)
            middle, values = seen[np.bincount(codes, sample.weight).argmax()], seen[:MOST_GROUPS]
        return middle, values, [self._text(index, each) for each in values]

    def _text(self, index: int, value: float) -> str:
        levels = self.covariates.factors[index].levels
        if levels is None or index in self.beran.smoothing.continuous:
            return number(float(value))
        return str(levels[int(value)])

    def held(self, but: int) -> pl.DataFrame:
        """The typical value of every covariate but one, as a row of text."""
        others = ((index, name) for index, name in enumerate(self.covariates.names) if index != but)
        return pl.DataFrame({name: [self._text(index, self.typical(index)[0])] for index, name in others})

    @property
    def typical_time(self) -> float:
        rows = self.record.rows().completed
        times = round_times(rows.sample.time, rows.stable_events)
        return times[(len(times) - 1) // 2]

    def varied(self, index: int, values: Array) -> Array:
        """Profiles in which one covariate takes the values, and the others are typical."""
        profiles = np.outer([self.typical(each)[0] for each in range(len(self.covariates.names))], np.ones(len(values)))
        profiles[index] = values
        return profiles

    def at_typical_values(self, at: float | None, alpha: float, *, rounded: bool = False) -> pl.DataFrame:
        """Survival at each covariate's quartiles or levels, and its difference from that at the first."""
        if self.overview is not None and at is None and alpha == 0.05 and not rounded:
            return self.overview
        [time], parts = self._sample_times(np.array([self.typical_time if at is None else at])), []
        critical = self.record.critical(normal_critical(alpha))
        for index, name in enumerate(self.covariates.names):
            _, values, names = self.typical(index, _round_values if rounded else np.asarray)
            curves, each = self._curves(self.varied(index, values)), np.arange(len(values))
            survival = curves.at(each, times := np.full(len(each), time), critical, "log-log")
            contrasts = curves.contrast(np.array([each[1:], 0 * each[1:]]), times, False, False, self.record)
            difference, variance = (np.append(np.nan, own) for own in contrasts)
            test = wald_columns("difference", difference, np.sqrt(variance), alpha, self.record.df(0 * each))
            columns = {"effective_size": curves.sizes, "time": times, **survival_columns(np.array(survival))}
            columns |= {"difference": difference, "difference_std_err": test["std_err"], "p_value": test["p_value"]}
            parts.append(table(columns, pl.DataFrame({"covariate": name, "value": names})))
        return pl.concat(parts)

    def surface(self, index: int) -> tuple[Array, Array, Array]:
        """Some times, some values of one covariate, and survival at each pair."""
        analysis = replace(self.record.rows(), cov=CovarianceOptions())  # no confidence interval is wanted
        sample = analysis.sample
        low, high = quantiles(sample.z[index], sample.weight, [0.01, 0.99])
        values = np.linspace(low, high, 60)
        times = np.linspace(0, quantiles(sample.time, sample.weight, [0.95])[0], 150)
        beran = replace(self.beran, profiles=self.varied(index, values), undersmooth=False)
        return times, values, predict(beran, analysis, times, 1.0, "plain")[0](slice(None))[0]

    @property
    def smoothing_note(self) -> str:
        def listed(own: Smoothing) -> str:
            return ", ".join(f"{self.covariates.names[x]} {number(float(own.bandwidth[x]))}" for x in own.continuous)

        smoothing, narrow = self.beran.smoothing, self.beran.for_limits
        narrower = f" Confidence intervals and tests come from a narrower one: {listed(narrow)}." if narrow else ""
        return f"Bandwidth ({smoothing.kernel}, {self.rule}): {listed(smoothing) or 'none is needed'}.{narrower}"


def _round_values(quartiles: Array) -> Array:
    reach = np.ptp(quartiles) / 20
    return np.array([roundest(each - reach, each + reach, each) for each in quartiles])


def _warn_if_alone(sizes: Array) -> None:
    if (alone := sizes == 0).any():
        warn(
            f"{plural(alone.sum(), 'profile')} (the first is row {alone.argmax()}) had no neighbours within the "
            "bandwidth, and so got nulls. Choose values within the range of the data, or a larger `bandwidth`."
        )
