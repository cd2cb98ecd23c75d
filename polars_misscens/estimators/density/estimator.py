"""The density of one group's lifetimes, with imputation and bootstrap standard errors where they were asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core import Array, Deferred, roundest, weighted, whole
from ...inference.analysis import Analysis
from ...inference.paths import Path, resampled_paths
from ...missingness.imputation.times import imputed
from ...missingness.probabilities import uninformed
from .availability import availability, mechanism_of, under
from .errors import coefficient_variances
from .series import Series, Tuning, fit_series, grid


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
    coefficient_variance: Deferred[Array | None] = Deferred()
    variance: Array | None = None  # on the grid, from resampling

    @classmethod
    def null(cls, estimator: CosineSeries) -> "Density":
        return cls(estimator, (), (np.nan, np.nan), None)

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
            return replace(self)  # which works out what was deferred, and so lets go of the rows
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
        if self.coefficient_variance is None:
            return {"j": np.arange(0), "estimate": np.empty(0), "std_err": np.empty(0), "kept": np.empty(0, dtype=bool)}
        length, kept = self.series[0].length, np.any([each.kept for each in self.series], axis=0)
        estimate, std_err = self._estimates / length**0.5, np.sqrt(self.coefficient_variance / length)
        return {"j": np.arange(len(kept)), "estimate": estimate, "std_err": std_err, "kept": kept}

    @property
    def _estimates(self) -> Array:
        return np.mean([each.coefficients for each in self.series], axis=0)

    def paths(self) -> list[Path]:
        """The density on its grid, and the coefficients."""
        curves = (self.grid, self.at(self.grid)), (np.arange(len(self._estimates)), self._estimates)
        return [Path(time, whole(len(time)), value) for time, value in curves]

    @property
    def at_largest_cutoff(self) -> bool:
        return any(each.cutoff == len(each.coefficients) - 1 > 0 for each in self.series)


def _series(analysis: Analysis, estimator: CosineSeries) -> tuple[Series, Array]:
    rows, size = under(estimator.mechanism, analysis).completed, float(analysis.sample.frequency.sum())
    shares, factors = availability(analysis.sample, rows)
    return fit_series(rows, factors, size, estimator.upper, estimator.tuning), shares


def _fit(analysis: Analysis, estimator: CosineSeries, seed: int | list[int]) -> Density:
    (series, shares), several = _series(analysis, estimator), []
    if estimator.impute is not None:
        generator = np.random.default_rng(seed)
        for _ in range(estimator.n_imputations):
            filled = imputed(analysis.sample, estimator.impute, generator, estimator.tuning.discrete)
            several.append(_series(Analysis.fit(filled, analysis.recipe, analysis.cov), estimator)[0])
    variances = partial(_variances, replace(analysis), estimator, series, several)
    return Density(estimator, tuple(several or [series]), tuple(shares.tolist()), variances)


def _variances(analysis: Analysis, estimator: CosineSeries, series: Series, several: Sequence[Series]) -> Array:
    """Those of the weighted rows. Imputation adds the noise of its draws, each of which varies about as a row does."""
    variances, sample = coefficient_variances(under(estimator.mechanism, analysis), series), analysis.sample
    if not several or sample.timing is None:
        return variances
    drawn = np.average(sample.timing == 0, weights=sample.frequency)
    return variances * (1 + drawn * (1 - drawn) / len(several))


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
    densities = []
    for index, (lost, estimator) in enumerate(zip(uninformed(analysis.sample), estimators, strict=True)):
        group = (alone := analysis.of_groups([index])).sample
        upper = float(group.time[-1]) if np.isnan(estimator.upper) else estimator.upper
        chosen = replace(estimator, upper=upper, mechanism=mechanism_of(group, estimator.mechanism))
        if lost or (upper == 0 and not estimator.tuning.discrete):
            densities.append(Density.null(chosen))
        else:
            densities.append(_with_errors(_fit(alone, chosen, analysis.recipe.seed), alone))
    return densities
