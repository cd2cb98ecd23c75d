"""Cumulative incidences by group, with the errors that were asked for."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core.arrays import Array, previous, ratio, running, search, segment_sums, segments, spread
from ..core.sample import Completed
from ..estimators.incidence import IncidenceFit
from ..missingness.probabilities import uninformed
from .analysis import Analysis
from .bands import multiplier_critical
from .intervals import limits
from .replicates import resample
from .robust import clusters_by_segment, correlation
from .sandwich import OfCurve, Sandwich, once
from .source import Rows


@dataclass(frozen=True)
class Incidences:
    """Arrays are (causes, slots)."""

    time: Array
    bounds: Array
    incidence: Array
    variance: Array
    event_mass: Array
    moments: Array  # F, Var P, Cov(P, Q) and Var Q of `IncidenceFit.moments`, which give the correlation over time
    end: Array  # of each group's follow-up; infinite once everyone has failed
    shares_clusters: bool
    fractional: Array | None = None  # which groups may hold less than a whole event

    def at(self, segment: Array, times: Array) -> tuple[Array, Array]:
        slots = search(self.time, self.bounds, segment, times) - 1
        early, unknown = slots < self.bounds[segment], ~(times <= self.end[segment])
        incidence, variance = (
            np.where(unknown, np.nan, np.where(early, 0.0, each[:, slots])) for each in (self.incidence, self.variance)
        )
        return incidence, variance

    def limits(self, segment: Array, incidence: Array, variance: Array, critical: float) -> tuple[Array, Array]:
        """Log-log limits, for values of some groups. At an incidence of 0 they are 0 and the plain upper limit.

        Where a fraction of an event leaves se > F, both go on from those at se = F in proportion to se.
        """
        fractional = np.broadcast_to(self.fractional is not None and self.fractional[segment], incidence.shape)
        lower, upper = limits(incidence, ratio(variance, incidence**2), critical, "log-log", fractional)
        none, std_err = incidence == 0, np.sqrt(variance)
        lower, upper = np.where(none, 0 * variance, lower), np.where(none, critical * std_err, upper)
        if (early := fractional & (std_err > incidence)).any():
            depth = -np.log(incidence[early].clip(1e-300, 1 - 1e-12))
            upper[early] = incidence[early] + np.expm1(-depth * np.expm1(-critical / depth)) * std_err[early]
            below = np.expm1(-depth * np.expm1(np.minimum(critical / depth, 700))) * std_err[early]
            lower[early] = (incidence[early] + below).clip(0)
        return lower, np.minimum(upper, 1)

    def band_critical(self, cause: int, slots: Array, alpha: float, seed: int) -> float:
        def covariance(chosen: Array) -> Array:
            incidence, first, both, second = self.moments[:, cause, slots[chosen]]
            earlier = np.minimum.outer(np.arange(len(chosen)), np.arange(len(chosen)))
            return (
                first[earlier]
                - np.add.outer(incidence, incidence) * both[earlier]
                + np.outer(incidence, incidence) * second[earlier]
            )

        return multiplier_critical(covariance, self.variance[cause, slots], alpha, seed)

    def contrasts(self, times: Array, plug_in: bool, rows: Rows, *, area: bool) -> tuple[Array, Array]:
        """Each group less the first, at its time or in the area up to it, and the variance of that."""
        groups = np.arange(len(self.end))
        estimate, variance = self.at(groups, times)
        limit, following = spread(times, self.bounds), np.roll(self.time, -1)
        following[self.bounds[1:] - 1] = np.inf
        weights = 1.0 * ((self.time <= limit) & (limit < following))
        if area:
            weights = np.minimum(following, limit) - np.minimum(self.time, limit)
            estimate = np.where(np.isnan(estimate), np.nan, segment_sums(self.incidence * weights, self.bounds))
            variance = np.where(np.isnan(variance), np.nan, self._area_variance(weights))
        shared = np.zeros(estimate.shape)
        if self.shares_clusters or (area and not plug_in):
            fit, linearised = IncidenceFit(rows().completed), rows().linearised
            for cause in range(len(estimate)):
                sandwich, of_curve = Sandwich.of(linearised, cause), once(partial(fit.influence, cause=cause))
                for group in groups:
                    of_rows = partial(_influence, of_curve, weights * spread(groups == group, self.bounds))
                    own = sandwich.loadings(of_rows)
                    if group == 0:
                        first = own
                    shared[cause, group] = correlation(first, own)
                    if area and not np.isnan(variance[cause, group]):
                        variance[cause, group] = sandwich.covariance(of_rows).item()
        variance = variance + variance[:, :1] - 2 * shared * np.sqrt(variance * variance[:, :1])
        return (estimate - estimate[:, :1])[:, 1:], variance[:, 1:].clip(0)

    def _area_variance(self, widths: Array) -> Array:
        """The plug-in variance of Σ width·F."""
        first, both, second = self.moments[1:] - previous(self.moments[1:], self.bounds, 0.0)
        on_p, on_q = (running(np.add, each, self.bounds, reverse=True) for each in (widths, widths * self.moments[0]))
        return segment_sums(on_p**2 * first - 2 * on_p * on_q * both + on_q**2 * second, self.bounds).clip(0)


def _influence(of_curve: OfCurve, weights: Array, rows: Completed) -> Array:
    """Each row's influence on Σ weight·F."""
    influence = of_curve(rows)
    return influence.of_rows(influence.basis * weights)


@dataclass(frozen=True)
class _Deviation:
    time: Array
    incidence: Array

    def __call__(self, analysis: Analysis) -> dict[str, Array]:
        fit = IncidenceFit(analysis.completed)
        slots = np.searchsorted(fit.risk.time, self.time, side="right") - 1
        return {"incidence": np.where(slots < 0, 0.0, fit.incidence[:, slots]) - self.incidence}


def fit_incidences(analysis: Analysis) -> Incidences:
    sample, settings = analysis.sample, analysis.errors
    fit, lost = IncidenceFit(analysis.completed), uninformed(sample)
    time, bounds, variance = fit.risk.time, fit.risk.bounds, fit.variance()
    if settings.resamples:
        groups = [
            (rows, own)
            for rows, own, gone in zip(analysis.sample.fits(), segments(bounds), lost, strict=True)
            if not gone
        ]
        jobs = ((rows, _Deviation(time[own], fit.incidence[:, own])) for rows, own in groups)
        for (_, own), moments in zip(groups, resample(jobs, [("incidence", "incidence")], analysis), strict=True):
            variance[:, own] = moments.variance("incidence")
    elif settings.cov_type == "robust":
        linearised = analysis.linearised
        for cause in range(sample.n_causes):
            of_curve = once(partial(fit.influence, cause=cause))
            variance[cause] = (
                Sandwich.of(linearised, cause).products(of_curve).variance(of_curve(linearised.rows).basis)
            )
    shares_clusters = False
    if sample.cluster is not None:
        n_clusters, shares_clusters = clusters_by_segment(sample)
        variance[:, spread(n_clusters < 2, bounds)] = np.nan
    end = np.maximum.reduceat(np.where(fit.totals.at_risk > 0, time, 0), bounds[:-1])
    end[fit.stable[:, bounds[1:] - 1].sum(axis=0) > 1 - 1e-10] = np.inf
    end[lost] = np.nan
    incidence = np.where(spread(lost, bounds), np.nan, fit.incidence)
    variance[:, spread(lost, bounds)] = np.nan
    over_time = np.array(np.broadcast_arrays(fit.stable, *fit.moments()))
    return Incidences(
        time,
        bounds,
        incidence,
        variance,
        fit.totals.stable_events,
        over_time,
        end,
        shares_clusters,
        analysis.fractional(),
    )
