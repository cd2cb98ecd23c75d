"""The density of one group's lifetimes, with imputation and bootstrap errors where they were asked for."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, segments, weighted
from ..errors import DataError
from ..estimators.cosine_series import Series, Tuning, fit_series, grid, q_of
from ..missingness.probabilities import uninformed
from ..missingness.times import availability, imputed, mechanism_of
from .analysis import Analysis
from .replicates import resample


@dataclass(frozen=True)
class Procedure:
    tuning: Tuning
    mechanism: str
    upper: float
    impute: str | None = None
    n_imputations: int = 1


@dataclass(frozen=True)
class Density:
    procedure: Procedure
    series: tuple[Series, ...]  # one for each imputation, and none if the density does not exist
    availability: tuple[float, float]  # of non-events and of events
    variance: Array | None = None  # on the grid

    @property
    def grid(self) -> Array:
        return grid(self.procedure.upper, self.procedure.tuning.discrete)

    def at(self, times: Array) -> Array:
        upper = self.procedure.upper
        if not self.series:
            return np.full(len(times), np.nan)
        values = sum(each.density(np.minimum(times, upper)) for each in self.series) / len(self.series)
        if self.procedure.tuning.discrete:
            values = values * (times == np.round(times))
        return np.where(times <= upper * (1 + 1e-12), values, np.nan)

    def std_err(self, times: Array) -> Array:
        if self.variance is None:
            return np.full(len(times), np.nan)
        errors = np.interp(times, self.grid, np.sqrt(self.variance))
        return errors * (times == np.round(times)) if self.procedure.tuning.discrete else errors

    def coefficients(self) -> dict[str, Array]:
        """In the units of the time, and pooled over the imputations."""
        if not self.series:
            return {
                "j": np.empty(0, dtype=np.int64),
                "estimate": np.empty(0),
                "std_err": np.empty(0),
                "kept": np.empty(0, dtype=bool),
            }
        estimates, m = np.array([each.coefficients for each in self.series]), len(self.series)
        variance = np.mean([each.variances for each in self.series], axis=0)
        if m > 1:
            variance += (1 + 1 / m) * estimates.var(axis=0, ddof=1)
        return {
            "j": np.arange(estimates.shape[1]),
            "estimate": estimates.mean(axis=0) / self.series[0].length ** 0.5,
            "std_err": np.sqrt(variance / self.series[0].length),
            "kept": np.any([each.kept for each in self.series], axis=0),
        }

    @property
    def at_largest_cutoff(self) -> bool:
        return any(each.cutoff == len(each.coefficients) - 1 > 0 for each in self.series)


def _series(analysis: Analysis, procedure: Procedure) -> tuple[Series, tuple[float, float]]:
    sample = analysis.sample
    timed = sample if sample.time[-1] < np.inf else sample.take(slice(0, int(np.searchsorted(sample.time, np.inf))))
    if len(timed) == 0 or uninformed(timed).any():
        raise DataError("No row has both a known time and a known outcome, so no density exists.")
    size = float(sample.frequency.sum())
    rows = replace(analysis, sample=timed).completed
    shares = availability(sample, rows, procedure.mechanism, 1 / q_of(size))
    return fit_series(rows, shares, size, procedure.upper, procedure.tuning), shares


def _fit(analysis: Analysis, procedure: Procedure, seed: int | list[int]) -> Density:
    series, shares = _series(analysis, procedure)
    if procedure.impute is None:
        return Density(procedure, (series,), shares)
    generator, several = np.random.default_rng(seed), []
    for _ in range(procedure.n_imputations):
        filled = imputed(analysis.sample, procedure.impute, generator, procedure.tuning.discrete)
        several.append(_series(Analysis.fit(filled, analysis.recipe, analysis.errors), procedure)[0])
    return Density(procedure, tuple(several), shares)


@dataclass(frozen=True)
class _Deviation:
    whole: Density

    def __call__(self, analysis: Analysis) -> dict[str, Array]:
        # Each resample must impute afresh, so its seed takes in the weights that set it apart.
        sample = analysis.sample
        mark = int(weighted(np.arange(len(sample)) % 9973, sample.weight).sum())
        own = _fit(analysis, self.whole.procedure, [analysis.recipe.seed, mark])
        return {"density": own.at(self.whole.grid) - self.whole.at(self.whole.grid)}


def fit_densities(whole: Analysis, procedure: Procedure) -> list[Density]:
    """`timed` holds the sample's rows that have a time. An `upper` of NaN stands for each group's last time."""
    sample, timed = whole.sample, replace(whole, sample=whole.sample.timed())
    densities, jobs = [], {}
    for rows, own, lost in zip(
        segments(sample.bounds), segments(timed.sample.bounds), uninformed(timed.sample), strict=True
    ):
        group, last = sample.take(rows), timed.sample.time[own].max(initial=0)
        upper = float(last) if np.isnan(procedure.upper) else procedure.upper
        chosen = replace(procedure, upper=upper, mechanism=mechanism_of(group, procedure.mechanism))
        if lost or own.stop == own.start or (upper == 0 and not procedure.tuning.discrete):
            densities.append(Density(chosen, (), (np.nan, np.nan)))
            continue
        analysis = replace(timed, sample=group, fitted=timed.fitted and timed.fitted.take(own))
        densities.append(_fit(analysis, chosen, timed.recipe.seed))
        jobs[len(densities) - 1] = group, _Deviation(densities[-1])
    if timed.errors.resamples:
        for index, moments in zip(jobs, resample(jobs.values(), [("density", "density")], timed), strict=True):
            variance = np.broadcast_to(moments.variance("density"), len(densities[index].grid))
            densities[index] = replace(densities[index], variance=variance)
    return densities
