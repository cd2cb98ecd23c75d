"""A parametric model's curves: for some profiles, or averaged over a population. They exist at any time."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...core import THRESHOLDS, Array, Completed, blocks, ratio, rows_by_code
from ...errors import warn
from ...inference.analysis import Analysis, Record, rows_of
from ...inference.bands import band_grid, multiplier_critical
from ...inference.curves import Curves
from ...inference.engine import Estimate, Fit, estimate_later
from ...inference.intervals import incidence_limits
from ...inference.sandwich import Units, with_noise
from ...inference.steps import RiskSteps, Steps, join
from ..incidence import AtRisk
from ..regression.predictions import knots
from ..regression.steps import PredictedSteps, survival_of
from ..regression.targets import MOST_CELLS, Population
from .integrals import Distributions, Quantity
from .model import ParametricModel

_FEWEST_TIMES, _MOST_TIMES = 40, 2000  # at which a whole curve is exact


def warn_of_nulls(values: Array) -> None:
    if np.isnan(values).any():
        warn(
            "The spline gives a profile a negative hazard, so what depends on those times is null. Fit with a smaller "
            "`df`, or with fewer terms in `varying`."
        )


@dataclass(frozen=True)
class Linear:
    """Some numbers, with their derivatives in θ, and what each row of the fit adds to them if it is averaged over."""

    value: Array
    gradient: Array  # (numbers, parameters)
    each: Array  # (numbers, rows); or no rows

    def minus(self, other: "Linear", log: bool) -> "Linear":
        with np.errstate(all="ignore"):
            one, two = (x.logarithm() if log else x for x in (self, other))
            return Linear(one.value - two.value, one.gradient - two.gradient, one.each - two.each)

    def logarithm(self) -> "Linear":
        value = np.where(self.value > 0, self.value, np.nan)
        return Linear(np.log(value), self.gradient / value[:, None], self.each / value[:, None])


@dataclass(frozen=True)
class Smooth:
    """A model and a population, as an estimator of their curves."""

    model: ParametricModel
    population: Population | None  # None once the rows are removed
    acting: tuple[int, ...]
    incidences: bool

    def paths(self, analysis: Analysis, start: Array | None = None) -> tuple[Analysis, Fit]:
        return analysis, self.model.fit(analysis, start)

    def curves(self, analysis: Analysis) -> "SmoothCurves":
        return SmoothCurves.of(self, self.model.estimate(analysis)[0], AtRisk.of(analysis.completed), None, analysis)


class _Averages(Fit):
    """Means over the fit's own rows as a target, to first order."""

    variances_only = True

    def __init__(self, sums: Linear, population: Population, made: tuple[Analysis, Fit]) -> None:
        (analysis, self.fit), self.sums = made, sums
        self.value = sums.gradient @ self.fit.value + sums.each @ population.shares(analysis)

    def influence(self, rows: Completed) -> Array:
        return self.sums.gradient @ self.fit.influence(rows)

    def plugin_holds(self, analysis: Analysis) -> bool:
        return False

    def robust(self, analysis: Analysis) -> Array:
        sandwich = self.fit.sandwich(analysis)
        plain, noise = sandwich.parts(self.influence, Population.sampling(self.sums.each, analysis))
        return np.diag(with_noise(np.diag(plain), np.diag(noise), sandwich.most_removed))


@dataclass(frozen=True)
class SmoothCurves(Curves):
    """Their `table` has only the fit's own times and counts, at which the whole curves are listed."""

    estimator: Smooth
    estimate: Estimate = field(kw_only=True)
    at_risk: AtRisk = field(kw_only=True)
    kept: Steps | None = field(kw_only=True)  # the whole curves, once their population is removed
    analysis: Analysis | None = field(kw_only=True)

    @classmethod
    def of(
        cls,
        estimator: Smooth,
        estimate: Estimate,
        at_risk: AtRisk,
        kept: Steps | None,
        analysis: Analysis | None = None,
    ) -> "SmoothCurves":
        blank = np.full(len(at_risk.time), np.nan)
        own: dict[str, Any] = {"time": at_risk.time, "bounds": at_risk.bounds, "value": blank, "variance": blank}
        own["fractional"] = np.zeros(1, dtype=bool)
        table: Steps = PredictedSteps(**own, counts=at_risk.counts, hazard=blank)
        if estimator.incidences:
            table = RiskSteps(
                **own, events=1.0 * at_risk.counts.events + at_risk.counts.unknown, end=np.array([np.inf])
            )
        k = len(estimator.acting) if estimator.incidences else 1
        return cls(estimator, kept or table, k, True, estimate=estimate, at_risk=at_risk, kept=kept, analysis=analysis)

    @property
    def population(self) -> Population:
        return rows_of(self.estimator.population)

    @property
    def is_smooth(self) -> bool:
        return self.kept is None

    @property
    def outline(self) -> Array:
        if self.kept is not None:
            return super().outline
        return np.zeros(len(self.population.z) * self.per_group, dtype=np.intp)

    @cached_property
    def distributions(self) -> Distributions:
        return Distributions(self.estimator.model, self.estimate.value, self.estimator.acting)

    def _linear(self, group: int, times: Array, area: bool = False) -> Linear:
        """A group's mean value or area, for each cause at each time."""
        quantities: tuple[Quantity, Quantity] = (
            ("incidence", "lost") if self.estimator.incidences else ("survival", "mean")
        )
        z, shares = self.population.z[group], self.population.shares(self.analysis)
        z, same = np.unique(z, axis=1, return_inverse=True) if len(z) else (z[:, :1], np.zeros(len(shares), np.intp))
        weight, gradient = np.bincount(same := same.ravel(), shares), np.zeros(1)
        each: Array = np.empty((self.per_group, len(times), len(weight)))
        with np.errstate(invalid="ignore"):  # a mean may be infinite
            for rows, values, slopes in self.distributions.in_blocks(quantities[area], z, times):
                each[..., rows] = values.swapaxes(1, 2)
                gradient = gradient + self.distributions.gradient(slopes, z[:, rows], weight[rows])
            value = (each := each.reshape(-1, len(weight))) @ weight
            own = each[:, same if self.population.own else same[:0]] - value[:, None]
        warn_of_nulls(value)
        gradient = np.where(np.isfinite(value)[:, None], gradient.reshape(len(gradient), -1).T, np.nan)
        return Linear(value if area else value.clip(max=1), gradient, own)

    def _variances(self, sums: Linear) -> Array:
        variance = (sums.gradient @ self.estimate.covariance * sums.gradient).sum(axis=1)
        if not self.population.own or not (known := np.isfinite(variance)).any():
            return variance.clip(0)
        analysis, sums = rows_of(self.analysis), Linear(*(each[known] for each in vars(sums).values()))
        if self.estimate.plug_in:
            sampling = Population.sampling(sums.each, analysis)
            variance[known] += (sampling * Units(analysis.sample).partner(sampling)).sum(axis=1)
            return variance.clip(0)
        if analysis.cov.resamples:
            analysis = replace(analysis, sample=replace(analysis.sample, profile=np.arange(len(analysis.sample))))
        refit, target = (
            partial(self.estimator.paths, start=self.estimate.value),
            partial(_Averages, sums, self.population),
        )
        found = estimate_later(refit, analysis, [target])[0].covariance
        variance[known] = found if found.ndim == 1 else np.diag(found)
        return variance.clip(0)

    def _values(self, group: int, times: Array) -> Array:
        """The values and their variances, of shape (2, causes, times)."""
        size = max(min(MOST_CELLS // (self.per_group * self.population.z.shape[2]), 500), 1)
        parts = (self._linear(group, times[some]) for some in blocks(len(times), size))
        return np.concatenate(
            [np.reshape([x.value, self._variances(x)], (2, self.per_group, -1)) for x in parts], axis=2
        )

    def at(self, curve: Array, times: Array, critical: float, interval: str) -> tuple[Array, ...]:
        if self.kept is not None:
            return self.kept.at(curve, times, critical, interval)
        values = np.empty((2, len(times)))
        for group, own in rows_by_code(curve // self.per_group):
            asked, place = np.unique(times[own], return_inverse=True)
            values[:, own] = self._values(group, asked)[:, curve[own] % self.per_group, place]
        if self.estimator.incidences:
            return *values, *incidence_limits(values[0], values[1], critical, False)
        return survival_of(*_as_hazard(*values), critical, interval, False)

    def hazard_at(self, times: Array) -> Array:
        z, shares = self.population.z, self.population.shares(self.analysis)
        x = self.distributions.log_time(times).repeat(len(shares), axis=0)
        cumulative = self.distributions.cumulative(z.swapaxes(0, 1).reshape(z.shape[1], len(x)), x)
        with np.errstate(divide="ignore"):
            return -np.log1p((shares @ np.expm1(-cumulative).reshape(len(z), len(shares), -1)).clip(-1))

    @cached_property
    def steps(self) -> Steps:
        from scipy.interpolate import PchipInterpolator

        if self.kept is not None:
            return self.kept
        time, curves = self.table.time, list[Steps]()
        cells = THRESHOLDS.cells_of_averaged_variances / self.population.size
        some = knots(
            len(time),
            int(
                np.clip(
                    cells,
                    _FEWEST_TIMES,
                    _MOST_TIMES if self.population.size > 1 or self.estimator.incidences else np.inf,
                )
            ),
        )
        for group in range(len(self.population.z)):
            values = self._values(group, time[some])
            if len(some) < len(time):
                known = np.interp(time, time[some], 1.0 * np.isnan(values).any(axis=(0, 1))) == 0
                values = np.where(
                    known, PchipInterpolator(time[some], np.nan_to_num(values), axis=2)(time), np.nan
                ).clip(0)
            for value, variance in values.swapaxes(0, 1):
                own: dict[str, Any] = {"value": value.clip(max=1), "variance": variance}
                if not self.estimator.incidences:
                    own["hazard"], own["variance"] = _as_hazard(own["value"], variance)
                curves.append(replace(self.table, **own))
        return join(curves)

    def _measured(self, ends: Array, area: bool) -> Callable[[int], Linear]:
        sums = [self._linear(group, ends[[group * self.per_group]], area) for group in range(len(self.population.z))]
        if any(np.isinf(each.value).any() for each in sums):
            warn("The fitted survival falls so slowly that the mean is infinite. Take the mean up to a finite `tau`.")
        return lambda curve: sums[curve // self.per_group]

    def measure(self, ends: Array, area: bool, record: Record) -> tuple[Array, Array]:
        sums = _stacked(list(map(self._measured(ends, area), range(0, len(ends), self.per_group))))
        return sums.value, self._variances(sums)

    def contrast(self, pairs: Array, ends: Array, area: bool, log: bool, record: Record) -> tuple[Array, Array]:
        of_curve = self._measured(ends, area)
        sums = _stacked([of_curve(one).minus(of_curve(two), log) for one, two in pairs.T[:: self.per_group]])
        return sums.value, self._variances(sums)

    def band_criticals(self, slots: list[Array], alpha: float, record: Record) -> Array:
        criticals = np.ones(len(slots))
        for curve, own in ((curve, own) for curve, own in enumerate(slots) if len(own)):
            group, cause = divmod(curve, self.per_group)
            sums = self._linear(group, self.steps.time[own[band_grid(self.steps.variance[own], _FEWEST_TIMES)]])
            gradient, each = (np.split(x, self.per_group)[cause] for x in (sums.gradient, sums.each))
            covariance = gradient @ self.estimate.covariance @ gradient.T
            if self.population.own:
                covariance += Units(rows_of(self.analysis).sample).covariance(Population.sampling(each, self.analysis))
            criticals[curve] = record.critical(
                multiplier_critical(covariance, len(covariance), alpha, record.recipe.seed)
            )
        return criticals


def _stacked(parts: list[Linear]) -> Linear:
    return Linear(*(np.concatenate(each) for each in zip(*(vars(x).values() for x in parts), strict=True)))


def _as_hazard(survival: Array, variance: Array) -> tuple[Array, Array]:
    with np.errstate(divide="ignore"):
        return 0.0 - np.log(survival), ratio(ratio(variance, survival), survival)
