"""Product-limit curves, as the engine sees them and as results read them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from ...core import (
    UNKNOWN,
    Array,
    Completed,
    Counts,
    Deferred,
    Influence,
    RiskSets,
    in_threads,
    ratio,
    segments,
    spread,
)
from ...inference.analysis import Analysis
from ...inference.bands import equal_precision_critical
from ...inference.cov_types import Route
from ...inference.curves import Curves
from ...inference.intervals import at_slots, limits
from ...inference.paths import Path, Pointwise, by_influence, pointwise
from ...inference.sandwich import Sandwich
from ...inference.steps import SurvivalSteps
from .formulas import Totals, cumulative_hazard, hazard_influence, hazard_variance, log_variance, survival
from .likelihood import likelihood_limits
from .one_pass import in_one_pass, is_plain, plain_totals
from .robust import can_stream, streamed_errors
from .sieve import SievePath

Form = Literal["hazard", "power"]


@dataclass(frozen=True, kw_only=True)
class ProductLimitSteps(SurvivalSteps):
    totals: Deferred[Totals] = Deferred()
    hazard_variance: Array | None = None  # where it is not the plug-in

    @property
    def event_mass(self) -> Array:
        return self.totals.stable_events

    def _occupied(self, slots: Array) -> Array:
        counted = super()._occupied(slots)
        return counted if counted.all() else counted | (self.totals.at_risk[slots] > 0)

    def cumulative_hazard(self) -> tuple[Array, Array]:
        totals, variance = self.totals, self.hazard_variance
        if variance is None:
            sums = cumulative_hazard, hazard_variance
            hazard, variance = in_threads(lambda each: each(totals, self.bounds), sums, len(self.time))
        else:
            hazard = cumulative_hazard(totals, self.bounds)
        if not np.isnan(self.variance[self.bounds[1:] - 1]).any():
            return hazard, variance
        return np.where(np.isnan(self.value), np.nan, hazard), np.where(np.isnan(self.variance), np.nan, variance)

    def limits(self, slots: Array | None, critical: float, interval: str) -> tuple[Array, ...]:
        value, variance = self.values(slots)
        if interval != "likelihood":
            return limits(value, variance, critical, interval, at_slots(self.fractional, self.bounds, slots))
        slots = np.arange(len(self.time)) if slots is None else slots
        factors, order = np.ones((2, len(slots))), np.argsort(slots, kind="stable")
        for own, asked in zip(segments(self.bounds), segments(np.searchsorted(slots[order], self.bounds)), strict=True):
            if len(rows := order[asked]):
                terms = self.totals.at_risk[own], self.totals.stable_events[own], self.variance[own]
                factors[:, rows] = likelihood_limits(*terms, slots[rows] - own.start, critical)
        return tuple(np.where(value > 0, np.minimum(value * factors, 1), np.nan))

    def variance_growth(self, slots: Array) -> float:
        positive = self.variance[slots][self.variance[slots] > 0]
        return float(positive.max() / positive.min()) if len(positive) else 1.0

    def band_critical(self, slots: Array, alpha: float, seed: int) -> float:
        return equal_precision_critical(self.variance_growth(slots), alpha)


class ProductLimit:
    """The curves of some rows, each of which may be weighted by a kernel."""

    def __init__(self, rows: Completed, risk: RiskSets, form: str = "hazard", kernel: Array | None = None) -> None:
        self.risk, self.totals, self.form = risk, Totals.of(rows, risk, kernel), form

    @cached_property
    def survival(self) -> Array:
        return survival(self.totals, self.risk.bounds, self.form)

    def paths(self, kind: Callable[..., Path]) -> list[Path]:
        """The paths of S and of the cumulative hazard."""
        risk, totals = self.risk, self.totals

        def on_survival(rows: Completed) -> Influence:
            return hazard_influence(risk, totals, rows, log_survival=True).scaled(-self.survival)

        def on_hazard(rows: Completed) -> Influence:
            return hazard_influence(risk, totals, rows, log_survival=False)

        path, hazard = partial(kind, risk.time, risk.bounds), cumulative_hazard(totals, risk.bounds)
        return [path(self.survival, 1.0, on_survival, with_area=True), path(hazard, 0.0, on_hazard)]

    def steps(self, counts: Counts, fractional: Array, errors: list[Pointwise] | None) -> ProductLimitSteps:
        """The curves, given the variances of their two paths; None stands for Greenwood's formula."""
        own: dict[str, Any] = {"time": self.risk.time, "bounds": self.risk.bounds, "value": self.survival}
        if errors is None:
            own["variance"] = log_variance(self.totals, self.risk.bounds)
        else:
            variance = ratio(errors[0].variance, self.survival**2)
            area = None if errors[0].area_variance is None else errors[0]
            own |= {"variance": variance, "area": area, "hazard_variance": errors[1].variance}
        return ProductLimitSteps(**own, counts=counts, totals=self.totals, fractional=fractional)


@dataclass(frozen=True)
class KaplanMeier:
    form: str = "hazard"

    def _fit(self, analysis: Analysis) -> ProductLimit:
        return ProductLimit(analysis.completed, RiskSets.of(analysis.completed.sample), self.form)

    def paths(self, analysis: Analysis) -> list[Path]:
        return self._fit(analysis).paths(Path)

    def curves(self, analysis: Analysis) -> Curves:
        if self.form == "hazard" and is_plain(analysis):
            return Curves.of_groups(self, _plain_steps(analysis), analysis)
        by_row = analysis.sample.unit is None or analysis.cov.route() is Route.PLUGIN
        fit, sieved = self._fit(analysis), analysis.sieve is not None and by_row
        counts = Counts.of(analysis.completed, fit.risk)
        analysis.release()
        errors: list[Pointwise] | None
        if can_stream(analysis, fit.totals):
            errors = streamed_errors(Sandwich.of(analysis.linearised), fit.totals, fit.survival)
        else:
            errors = pointwise(self.paths, analysis, lambda: fit.paths(SievePath if sieved else Path))
        steps = fit.steps(counts, analysis.fractional(), errors)
        return Curves.of_groups(self, _by_sieve(fit, steps, analysis) if sieved and errors is None else steps, analysis)


def _plain_steps(analysis: Analysis) -> ProductLimitSteps:
    """The curve and its variance in one pass. Its counts and totals are computed only if they are read."""
    time, bounds, value, variance = in_one_pass(analysis)
    own: dict[str, Any] = {"time": time, "bounds": bounds, "value": value, "variance": variance}
    own |= {"totals": partial(plain_totals, analysis), "fractional": analysis.fractional()}
    return ProductLimitSteps(**own, counts=lambda: Counts.of(analysis.sample, RiskSets.of(analysis.sample)))


def _by_sieve(fit: ProductLimit, plain: ProductLimitSteps, analysis: Analysis) -> ProductLimitSteps:
    """The curves with the variance from the sieve's influence curve. A complete group keeps Greenwood's."""
    classic, risk = spread(analysis.sample.count(analysis.sample.state == UNKNOWN) == 0, plain.bounds), fit.risk
    own, of_hazard = (by_influence(path, analysis) for path in fit.paths(SievePath))
    pieces = risk.before(plain.value) * (risk.time - risk.before(risk.time))
    shared = risk.cumulative(pieces * risk.before(plain.variance))  # Cov(∫S, log S)
    classical = (
        plain.value_variance(None),
        risk.cumulative(pieces * (shared + risk.before(shared))),
        shared * plain.value,
    )
    own = Pointwise(*np.where(classic, classical, list(vars(own).values())))
    variance = np.where(classic, plain.variance, ratio(own.variance, plain.value**2))
    hazard_variance = np.where(classic, plain.cumulative_hazard()[1], of_hazard.variance)
    return replace(plain, variance=variance, hazard_variance=hazard_variance, area=own)
