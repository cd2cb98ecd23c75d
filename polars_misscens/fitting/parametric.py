"""A fitted parametric model, and what is asked of it alone: its likelihood, its hazards, its ratios and its check."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from ..core import MAX_DISCRETE, Array, check_cells, codes_among, rows_by_code, values_if_few
from ..errors import listing
from ..estimators.incidence import AtRisk
from ..estimators.parametric.checks import expected_hazards, net_hazards, observed_hazards
from ..estimators.parametric.curves import Smooth, SmoothCurves, warn_of_nulls
from ..estimators.parametric.integrals import Distributions, Quantity
from ..estimators.parametric.model import ParametricModel
from ..estimators.regression.targets import Population
from ..inference.analysis import Analysis
from ..inference.curves import Curves
from ..inference.intervals import fewest_df
from ..inference.rubin import Combined
from .coefficients import Coefficients, coefficients
from .likelihood import FittedLikelihood
from .model import FittedModel
from .removal import Removal

_MOST_GROUPS = 6  # that a check draws apart


@dataclass(kw_only=True, eq=False, repr=False)
class FittedParametric(FittedLikelihood):
    model: ParametricModel
    at_risk: AtRisk | None = None  # once the rows are removed

    def maximum(self) -> tuple[float, float]:
        fit = self.model.fit(analysis := self.record.rows(), self.coefficients.value)
        if (common := self.without_covariates()) is None:
            return float(fit.llf), len(fit.value)
        shift = self.model.null_likelihood(common) - self.model.null_likelihood(analysis)
        return float(fit.llf + shift), fit.n_parameters()

    def coarse_estimates(self, removal: Removal) -> dict[str, Any]:
        return {"at_risk": removal.at_risk(self._at_risk(), np.array([np.inf])), "reload": None}

    def _at_risk(self) -> AtRisk:
        return self.at_risk or AtRisk.of(self.record.rows().completed)

    @property
    def changing(self) -> tuple[int, ...]:
        return self.model.varying

    @property
    def terms(self) -> dict[str, slice]:
        """The columns of each term, and then those of each term on the shape."""
        terms, columns = super().terms, self.model.columns
        for name, own in super().terms.items():
            places = np.flatnonzero((columns >= own.start) & (columns < own.stop))[own.stop - own.start :].tolist()
            terms |= {f"varying({name})": slice(places[0], places[-1] + 1)} if places else {}
        return terms

    @property
    def fractional(self) -> bool:
        return False

    @property
    def distributions(self) -> Distributions:
        return Distributions(self.model, self.coefficients.value, tuple(range(len(self.causes) or 1)))

    def predicted(self, quantity: Quantity, z: Array, times: Array) -> Array:
        """Values and their variances by the delta method, of shape (2, profiles, causes, times)."""
        own, out = self.distributions, np.empty((2, z.shape[1], len(self.causes) or 1, len(times)))
        for rows, values, slopes in own.in_blocks(quantity, z, times):
            with np.errstate(all="ignore"):
                gradient = own.gradient(slopes, z[:, rows])
                variances = (np.tensordot(self.coefficients.covariance, gradient, 1) * gradient).sum(axis=0)
            out[:, rows] = np.swapaxes([values, np.where(np.isnan(values), np.nan, variances.clip(0))], 1, 2)
        warn_of_nulls(out[0])
        return out

    def cumulative(self, z: Array, stratum: int, times: Array, monotone: bool) -> tuple[Array, Array]:
        hazard, variance = self.predicted("cumulative", z, times)[:, :, 0]
        return hazard, variance

    def risks(self, z: Array, strata: Array, times: Array, *, varies: bool) -> Array:
        return self.predicted("incidence", z, times)

    def curves(self, population: Population, *, of_profiles: bool, acting: tuple[int, ...] | None) -> Curves:
        estimator = Smooth(
            self.model, population, acting or self.distributions.acting, bool(self.causes) and not acting
        )
        return SmoothCurves.of(estimator, self.coefficients, self._at_risk(), None, self.record.analysis)


def log_hazards(model: FittedModel[FittedParametric], new_data: Any, times: Array) -> tuple[Any, ...]:
    """The log hazards of shape (rows, causes, times), their variances, and their degrees of freedom or None."""
    data, df = model.first.covariates.collect(new_data, pl.DataFrame()), model.record.df(np.zeros(1, np.intp))

    def read(fit: FittedParametric) -> tuple[Any, ...]:
        z = fit.read(data)[0]
        check_cells(z.shape[1], len(times) * (len(fit.causes) or 1))
        return *fit.predicted("log_hazard", z, times), df

    def pool(parts: Iterator[tuple[Any, ...]]) -> tuple[Any, ...]:
        with np.errstate(invalid="ignore"):  # at time 0
            pooled = Combined.of(each[:2] for each in parts)
            return pooled.value, pooled.variance, fewest_df(pooled.df.ravel(), df)

    return model.estimate(read, pool)


def log_ratios(model: FittedModel[FittedParametric], *, of_times: bool) -> tuple[Coefficients, Array]:
    """The log time ratios or log hazard ratios of each cause, and the places of those coefficients."""
    own, fit = model.first.model, model.first
    kind, is_other = "time" if of_times else "hazard", of_times != own.family.accelerates
    if is_other and own.distribution not in ("exponential", "weibull"):
        other = "`hazard_ratios`" if of_times else "`time_ratios`, or `hazard` for the hazards at some times"
        raise ValueError(f"A {own.family.title} model has no constant {kind} ratios. Use {other}.")
    if is_other and own.varying:
        raise ValueError(
            "With `varying`, a Weibull model has no constant hazard ratios. Use `hazard` or `time_ratios`."
        )
    size, constant = len(fit.own_names), np.setdiff1d(np.arange(len(own.centre)), own.varying)
    starts = size * np.arange(len(fit.causes) or 1)
    places, shapes = np.add.outer(starts, constant).ravel(), np.repeat(starts + len(own.centre) + 1, len(constant))

    def transform(each: Coefficients) -> Coefficients:
        """A Weibull's log hazard ratio is its log time ratio times minus its shape."""
        slopes = np.eye(len(each.value))[places] * (-1 if is_other else 1)
        value = slopes @ each.value
        if is_other and own.distribution == "weibull":
            shape = np.exp(each.value[shapes])
            slopes[np.arange(len(places)), shapes] = value
            value, slopes = value * shape, slopes * shape[:, None]
        df = None if each.cluster_df is None else each.cluster_df[places]
        return Coefficients(value, slopes @ each.covariance @ slopes.T, each.scale[places], df)

    return coefficients(model, transform), places


def beside_product_limit(
    fit: FittedParametric, by: str | None, *, net: bool
) -> tuple[pl.DataFrame, list[tuple[Array, ...]]]:
    """Some groups; and for each, the times and discrete hazards of the product-limit estimate, and then the model's."""
    analysis, parts = fit.record.rows(), list[tuple[Array, ...]]()
    groups, codes = _groups(fit, analysis, by)
    for _, rows in rows_by_code(codes):
        sample, fitted = analysis.sample.take(rows), analysis.fitted and analysis.fitted.take(rows)
        own = replace(analysis, sample=sample, fitted=fitted).completed
        time, observed = observed_hazards(own)
        first = sample.time.min(where=sample.time > 0, initial=time[-1] or 1)
        grid = np.union1d(np.geomspace(first / 2, time[-1] or 1, 60), np.linspace(0, time[-1], 150)[1:])
        expected = expected_hazards(fit.distributions, own, grid)
        if net or not fit.causes:
            observed, expected = net_hazards(observed), net_hazards(expected)
        parts.append((time, observed[: len(expected)], grid, expected))
    return groups, parts


def _groups(fit: FittedParametric, analysis: Analysis, by: str | None) -> tuple[pl.DataFrame, Array]:
    """By default the levels of the formula's first covariate that has few."""
    found = {}
    for each in analysis.sample.variables:
        if each.is_factor:
            found[each.name] = fit.record.description.levels[each.name].alias(each.name), each.values
        elif not np.isnan(each.values).any() and (values := values_if_few(each.values, MAX_DISCRETE)) is not None:
            found[each.name] = pl.Series(each.name, values), codes_among(values, each.values)
    if by is None:
        by = next((x for x in fit.covariates.columns if x in found and len(found[x][0]) <= _MOST_GROUPS), None)
    elif by not in found:
        raise ValueError(f"`by` must be a factor among the covariates or auxiliaries: {listing(found) or 'none is'}.")
    if by is None:
        return pl.DataFrame(), np.zeros(len(analysis.sample), dtype=np.intp)
    return found[by][0].gather(np.unique(found[by][1])).to_frame(), found[by][1]
