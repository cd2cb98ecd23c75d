"""The density of one group's lifetimes, with imputation and bootstrap standard errors where they were asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core import Array, roundest, segments, weighted, whole
from ...errors import DataError
from ...inference.analysis import Analysis
from ...inference.paths import Path, resampled_paths
from ...missingness.imputation.times import availability, by_kind, imputed, mechanism_of
from ...missingness.probabilities import uninformed
from .series import Series, Tuning, fit_series, grid, q_of


@dataclass(frozen=True)
class CosineSeries:
    tuning: Tuning
    mechanism: str
    upper: float
    impute: str | None = None
    n_imputations: int = 1


@dataclass(frozen=True)
class Density:
    estimator: CosineSeries
    series: tuple[Series, ...]  # one for each imputation, and none if the density does not exist
    availability: tuple[float, float]  # of non-events and of events
    variance: Array | None = None  # on the grid, from resampling
    coefficient_variance: Array | None = None  # likewise

    @property
    def grid(self) -> Array:
        return grid(self.estimator.upper, self.estimator.tuning.discrete)

    def at(self, times: Array) -> Array:
        upper = self.estimator.upper
        if not self.series:
            return np.full(len(times), np.nan)
        values = sum(each.density(np.minimum(times, upper)) for each in self.series) / len(self.series)
        if self.estimator.tuning.discrete:
            values = values * (times == np.round(times))
        return np.where(times <= upper * (1 + 1e-12), values, np.nan)

    def with_round_end(self) -> "Density":
        """The density stretched by under 1% to a round `upper`, which by default is the last subject's own time."""
        upper = self.estimator.upper
        if self.estimator.tuning.discrete or not upper > 0:
            return self
        upper = roundest(upper, 1.01 * upper, upper)
        series = tuple(replace(each, upper=upper) for each in self.series)
        return replace(self, estimator=replace(self.estimator, upper=upper), series=series)

    def std_err(self, times: Array) -> Array:
        if self.variance is None:
            return np.full(len(times), np.nan)
        errors = np.interp(times, self.grid, np.sqrt(self.variance))
        return errors * (times == np.round(times)) if self.estimator.tuning.discrete else errors

    def coefficients(self) -> dict[str, Array]:
        """The cosine coefficients in the units of the time, pooled over the imputations."""
        if not self.series:
            return {"j": np.arange(0), "estimate": np.empty(0), "std_err": np.empty(0), "kept": np.empty(0, dtype=bool)}
        estimates, m = np.array([each.coefficients for each in self.series]), len(self.series)
        variance = np.mean([each.variances for each in self.series], axis=0)
        if self.coefficient_variance is not None:
            variance = self.coefficient_variance
        elif m > 1:
            variance += (1 + 1 / m) * estimates.var(axis=0, ddof=1)
        length, kept = self.series[0].length, np.any([each.kept for each in self.series], axis=0)
        estimate, std_err = estimates.mean(axis=0) / length**0.5, np.sqrt(variance / length)
        return {"j": np.arange(len(kept)), "estimate": estimate, "std_err": std_err, "kept": kept}

    def paths(self) -> list[Path]:
        """The density on its grid, and the coefficients."""
        coefficients = np.mean([each.coefficients for each in self.series], axis=0)
        curves = (self.grid, self.at(self.grid)), (np.arange(len(coefficients)), coefficients)
        return [Path(time, whole(len(time)), value) for time, value in curves]

    @property
    def at_largest_cutoff(self) -> bool:
        return any(each.cutoff == len(each.coefficients) - 1 > 0 for each in self.series)


def _series(analysis: Analysis, estimator: CosineSeries) -> tuple[Series, tuple[float, float]]:
    sample = analysis.sample
    timed = sample.timed()
    if len(timed) == 0 or uninformed(timed).any():
        raise DataError("No row has both a known time and a known outcome, so no density exists.")
    size = float(sample.frequency.sum())
    rows = (analysis if timed is sample else replace(analysis, sample=timed)).completed
    shares = availability(sample, rows, estimator.mechanism, 1 / q_of(size))
    if timed is not sample and (sample.label is not None or sample.variables) and estimator.mechanism == "mar":
        rows = by_kind(sample, rows)
    return fit_series(rows, shares, size, estimator.upper, estimator.tuning), shares


def _fit(analysis: Analysis, estimator: CosineSeries, seed: int | list[int]) -> Density:
    series, shares = _series(analysis, estimator)
    if estimator.impute is None:
        return Density(estimator, (series,), shares)
    generator, several = np.random.default_rng(seed), []
    for _ in range(estimator.n_imputations):
        filled = imputed(analysis.sample, estimator.impute, generator, estimator.tuning.discrete)
        several.append(_series(Analysis.fit(filled, analysis.recipe, analysis.cov), estimator)[0])
    return Density(estimator, tuple(several), shares)


def _paths(estimator: CosineSeries, analysis: Analysis) -> list[Path]:
    # Each resample must impute afresh, so its seed takes in the weights that set it apart.
    mark = int(weighted(np.arange(len(analysis.sample)) % 9973, analysis.sample.weight).sum())
    return _fit(analysis, estimator, [analysis.recipe.seed, mark]).paths()


def _with_errors(density: Density, analysis: Analysis) -> Density:
    """The density with its variance, if it is resampled. Each resample keeps the whole sample's number of terms."""
    if not analysis.cov.resamples:
        return density
    tuning = replace(density.estimator.tuning, base_terms=len(density.series[0].coefficients) - 1, terms_per_log=0)
    errors = resampled_paths(partial(_paths, replace(density.estimator, tuning=tuning)), analysis, density.paths())
    return replace(density, variance=errors[0].variance, coefficient_variance=errors[1].variance)


def fit_densities(analysis: Analysis, estimators: Sequence[CosineSeries]) -> list[Density]:
    """The density of each group. An `upper` of NaN stands for its last time."""
    densities, timed = [], analysis.sample.timed()
    groups = analysis.sample.fits(), segments(timed.bounds), uninformed(timed), estimators
    for group, own, lost, estimator in zip(*groups, strict=True):
        upper = float(timed.time[own].max(initial=0)) if np.isnan(estimator.upper) else estimator.upper
        chosen = replace(estimator, upper=upper, mechanism=mechanism_of(group, estimator.mechanism))
        if lost or own.stop == own.start or (upper == 0 and not estimator.tuning.discrete):
            densities.append(Density(chosen, (), (np.nan, np.nan)))
            continue
        alone = replace(analysis, sample=group, fitted=analysis.fitted and analysis.fitted.take(own))
        densities.append(_with_errors(_fit(alone, chosen, analysis.recipe.seed), alone))
    return densities
