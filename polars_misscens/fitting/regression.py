"""A fitted regression: its coefficients, and the counts that its table shows beside them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl

from ..core import EVENT, Array, check_cells, rows_by_code
from ..errors import DataError, warn
from ..estimators.cox.model import levels_without_events
from ..estimators.regression.averages import AveragedCurves
from ..estimators.regression.curves import PredictedCurves
from ..estimators.regression.model import BaselineRegression, Hazard, HazardEstimate, Regression
from ..estimators.regression.predictions import Profiles
from ..estimators.regression.risks import risks_of
from ..estimators.regression.targets import Population
from ..inference.analysis import Analysis, Record
from ..inference.clusters import wald_test
from ..inference.curves import Curves
from ..inference.engine import Estimate
from ..inference.intervals import ChiSquare, fewest_df
from ..inference.rubin import Combined, wald
from ..inputs.covariates.designs import Covariates
from ..inputs.covariates.tallies import Tallies, tally_entries
from ..inputs.covariates.where import read_profiles
from ..inputs.dataset import Dataset
from .model import FittedModel, Single
from .removal import Removal


def counts(model: FittedModel["FittedRegression"]) -> Tallies:
    """The subjects and outcomes at each level. Means over imputations are rounded so that the levels still add up."""

    def pool(parts: Iterator[Tallies]) -> Tallies:
        each, means = list(parts), dict[str, tuple[float, ...]]()
        for block in model.first.covariates.entries:
            if keys := [entry.key for entry in block if all(entry.key in own for own in each)]:
                sums = np.mean([[own[key] for key in keys] for own in each], axis=0).cumsum(axis=0).round()
                means |= dict(zip(keys, map(tuple, np.diff(sums, axis=0, prepend=0).tolist()), strict=True))
        return means

    if model.answers.counts is None:
        model.answers.counts = model.estimate(FittedRegression.counts, pool)
    return model.answers.counts


@dataclass(kw_only=True, eq=False, repr=False)
class FittedRegression(Single):
    model: Regression
    covariates: Covariates
    coefficients: Estimate  # of the standardised covariates
    hazard: Hazard | None  # the baseline, which is computed when it is first needed
    reload: Callable[[], Dataset] | None = None  # reads a LazyFrame again, if the fit holds only its distinct rows
    questions = (counts,)

    @classmethod
    def of(cls, record: Record, model: Regression, covariates: Covariates, **fields: Any) -> Self:
        """Fit the model. If it has ratios, an error or a warning names the levels that have no event."""
        problem = levels_without_events(record.rows(), record.description, covariates.columns) if model.ratio else ""
        try:
            model = model.settled(record.rows())
            coefficients, hazard = model.estimate(record.rows())
        except DataError as error:
            raise DataError(f"{error} {problem}".strip()) from None
        if problem:
            warn(f"{problem} A hazard ratio that involves it is not to be trusted. Merge it with another level.")
        return cls(
            record=record, model=model, covariates=covariates, coefficients=coefficients, hazard=hazard, **fields
        )

    def estimates_from(self, analysis: Analysis) -> dict[str, Any]:
        return dict(zip(("coefficients", "hazard"), self.model.estimate(analysis), strict=True))

    def coarse_estimates(self, removal: Removal) -> dict[str, Any]:
        return {"hazard": self.hazard and removal.hazard(self.hazard, self.model.end), "reload": None}

    @property
    def named_columns(self) -> list[str]:
        return self.covariates.columns

    def settle(self) -> None:
        super().settle()
        if isinstance(self.model, BaselineRegression):
            self.with_baseline()

    def with_baseline(self) -> HazardEstimate[Any]:
        assert isinstance(self.model, BaselineRegression)
        self.hazard = self.hazard or self.model.hazard(self.record.rows(), self.coefficients)
        return HazardEstimate(self.model, self.coefficients, self.hazard)

    @property
    def fractional(self) -> bool:
        """Whether a prediction may rest on less than a whole event."""
        return self.with_baseline().hazard.fractional

    def own_times(self, times: Array, stratum: int) -> Array:
        baseline = self.with_baseline().hazard.baseline
        return self.snapped(times, np.full(len(times), stratum), baseline.time, baseline.bounds)

    def cumulative(self, z: Array, stratum: int, times: Array, monotone: bool) -> tuple[Array, Array]:
        """The cumulative hazard and its variance, of shape (profiles, times)."""
        return self.with_baseline().cumulative(z, stratum, self.own_times(times, stratum), monotone)

    def risks(self, z: Array, strata: Array, times: Array) -> Array:
        """The incidences and their variances, of shape (2, profiles, causes, times)."""
        own, parts = self.with_baseline(), list(rows_by_code(strata))
        values = np.empty((2, len(strata), own.model.n_incidences, len(times)))
        profiles = [(Profiles(z[:, rows], x, None, len(strata)), self.own_times(times, x)) for x, rows in parts]
        for (_, rows), risks in zip(parts, risks_of(own, self.record.analysis, profiles), strict=True):
            values[:, rows] = risks
        return values

    def curves(self, population: Population, *, of_profiles: bool, acting: tuple[int, ...] | None) -> Curves:
        """The curves of some profiles, or their means. Only a parametric model lets some causes be `acting` alone."""
        own, analysis = self.with_baseline(), self.record.analysis
        if of_profiles:
            z, strata = population.z[..., 0].T, population.strata[:, 0]
            check_cells(len(strata) * max(own.model.n_incidences, 1), int(np.diff(own.hazard.baseline.bounds).max()))
            if not own.model.n_incidences:
                return PredictedCurves.of_profiles(own, z, strata, population.monotone)
            analysis = self.record.rows() if own.hazard.noise is None else analysis
        return AveragedCurves.of(own, population, None, analysis)

    def counts(self) -> Tallies:
        """It is empty if the rows were removed in a file of format 1."""
        if self.answers.counts is None and (rows := self.record.analysis) is not None:
            model, blocks, levels = self.model, self.covariates.entries, self.record.description.levels
            self.answers.counts = tally_entries(blocks, rows.sample, levels, model.centre, model.scale, model.end)
        return self.answers.counts or {}

    def read(self, new_data: Any) -> tuple[Array, Array, pl.DataFrame]:
        """The standardised design and the stratum of new rows, and the columns of theirs that were used."""
        # Only an old file needs the rows. Asking for them would complete an imputed table.
        sample = self.record.analysis.sample if self.covariates.lacks_memory and self.record.analysis else None
        design, strata, used = read_profiles(self.covariates, new_data, self.record.description, self.context, sample)
        return self.model.standardise(design), strata, used

    @property
    def causes(self) -> tuple[str, ...]:
        """Those that each have their own coefficients; none in a model of one event."""
        return self.record.description.causes

    @property
    def own_names(self) -> tuple[str, ...]:
        """Those of one cause's parameters."""
        return self.model.parameter_names(self.covariates.names)

    @property
    def changing(self) -> tuple[int, ...]:
        """The columns of the design whose effect is no one number."""
        return ()

    @property
    def names(self) -> tuple[str, ...]:
        names = self.own_names
        return tuple(f"{cause}:{name}" for cause in self.causes for name in names) or names

    @property
    def terms(self) -> dict[str, slice]:
        """The columns of each term of the formula."""
        assert self.covariates.design is not None
        return {name: slice(start, stop) for name, start, stop in self.covariates.design.terms if stop > start}


@dataclass(frozen=True)
class Coefficients:
    """Those of the standardised covariates. Divided by `scale`, they are in the user's units."""

    value: Array
    covariance: Array
    scale: Array
    cluster_df: Array | None  # of each, if the clusters are few

    def combined(self, contrasts: Array | None = None) -> Combined | None:
        """What Rubin's rules give for each coefficient or contrast, if there were imputations."""
        return None

    def df(self, contrasts: Array | None = None) -> Array | None:
        """The degrees of freedom of t for each coefficient or contrast; None for the normal distribution."""
        combined = self.combined(contrasts)
        return fewest_df(None if combined is None else combined.df, self._cluster_df(contrasts))

    def _cluster_df(self, contrasts: Array | None) -> Array | None:
        """A contrast has the fewest of its coefficients'."""
        if contrasts is None or (df := self.cluster_df) is None:
            return self.cluster_df
        return np.where(np.atleast_2d(contrasts) != 0, df, df.max()).min(axis=1)

    def test(self, contrasts: Array, constants: Array | float = 0.0) -> ChiSquare:
        """The Wald test that some contrasts equal the constants."""
        test = ChiSquare.of(contrasts @ self.value - constants, contrasts @ self.covariance @ contrasts.T)
        return test if (df := self._cluster_df(contrasts)) is None else wald_test(test, float(df.min()))


@dataclass(frozen=True)
class _PooledCoefficients(Coefficients):
    values: Array  # (imputations, coefficients)
    within: Array  # the mean covariance within an imputation
    complete_df: float = math.inf

    @classmethod
    def of(cls, parts: Sequence[Coefficients], n_events: float) -> "_PooledCoefficients":
        """On the first one's scale. A complete table has as many degrees of freedom as events less coefficients."""
        scale, m = parts[0].scale, len(parts)
        values = np.array([each.value * (scale / each.scale) for each in parts])
        within = np.mean([each.covariance * np.outer(scale / each.scale, scale / each.scale) for each in parts], axis=0)
        deviations = values - values.mean(axis=0)
        total = within + (1 + 1 / m) / (m - 1) * deviations.T @ deviations
        return cls(
            values.mean(axis=0), total, scale, parts[0].cluster_df, values, within, max(n_events - len(scale), 1.0)
        )

    def combined(self, contrasts: Array | None = None) -> Combined:
        rows = np.eye(len(self.value)) if contrasts is None else contrasts
        within = (rows @ self.within * rows).sum(axis=1).clip(0)
        return Combined.of(((each, within) for each in self.values @ rows.T), self.complete_df)

    def test(self, contrasts: Array, constants: Array | float = 0.0) -> ChiSquare:
        test = wald(self.values @ contrasts.T - constants, contrasts @ self.within @ contrasts.T, self.complete_df)
        if (df := self._cluster_df(contrasts)) is None or df.min() > test.df_denom:
            return test
        return wald_test(test, float(df.min()))


def coefficients(
    model: FittedModel[FittedRegression], transform: Callable[[Coefficients], Coefficients] = lambda each: each
) -> Coefficients:
    """The parameters that are shown, or a `transform` of them, which is made before any pooling."""

    def read(fit: FittedRegression) -> Coefficients:
        value, covariance, scale = fit.model.reported(fit.coefficients, len(fit.causes) or 1)
        if (correction := fit.record.correction) is None:
            return transform(Coefficients(value, covariance, scale, None))
        columns = np.resize(fit.model.columns + 1, len(value))
        factor = np.sqrt(np.append(1, correction.term_factor)[columns]) ** (not fit.record.cov.leaves_out)
        return transform(
            Coefficients(value, covariance * np.outer(factor, factor), scale, correction.with_intercept[columns])
        )

    n_events = float(model.record.description.counts[EVENT])
    return model.estimate(read, lambda parts: _PooledCoefficients.of(list(parts), n_events))
