"""Kaplan-Meier and Nelson-Aalen on fractional events (Wang and Ng 2008).

S(t) = Π (1 − d/r)      Var log S(t) = Σ [ d/(r(r − d)) + Σv/(r − d)² ]
H(t) = Σ d/r            Var H(t) = Σ (d + Σv)/r²
"""

from dataclasses import dataclass

import numpy as np

from ...core import Array, Completed, Influence, RiskSets, blockwise, product, ratio, running, size_bands, survivors_of


@dataclass(frozen=True)
class Totals:
    """The completed rows, summed by slot."""

    at_risk: Array
    events: Array
    stable_events: Array
    squared_events: Array  # ΣK²e where rows carry a kernel weight K, and otherwise the stable events
    extra: Array | None

    @classmethod
    def of(cls, completed: Completed, risk: RiskSets, kernel: Array | None = None) -> "Totals":
        def total(values: Array, power: int = 1) -> Array:
            return risk.total(values if kernel is None else values * kernel**power)

        events = total(completed.events)
        stable = events if completed.stable_events is completed.events else total(completed.stable_events)
        squared = stable if kernel is None else total(completed.stable_events, 2)
        extra = None if completed.extra is None else total(completed.extra, 2)
        return cls(risk.at_risk(product(kernel, completed.risk)), events, stable, squared, extra)


def surviving_share(at_risk: Array, survivors: Array) -> Array:
    with np.errstate(all="ignore"):
        factor = survivors / at_risk
    if at_risk.min(initial=1) <= 0:
        factor[at_risk == 0] = 1.0
    return factor


def greenwood_terms(at_risk: Array, survivors: Array, squared: Array, extra: Array | None) -> Array:
    """The steps in Greenwood's variance, with a second term for v. A slot that leaves no survivor adds nothing."""
    with np.errstate(all="ignore"):
        terms = squared / at_risk
        if extra is not None:
            terms += extra / survivors
        terms /= survivors
    if survivors.min(initial=1) <= 0:
        terms[survivors == 0] = 0.0
    return terms


def survival(totals: Totals, bounds: Array, form: str = "hazard") -> Array:
    """The product-limit curve. Negative events can make it rise, so it is then its own running minimum."""

    def factors(at_risk: Array, events: Array) -> tuple[Array]:
        if form == "hazard":
            return (surviving_share(at_risk, survivors_of(at_risk, events)),)
        with np.errstate(all="ignore"):
            flat = (at_risk == 0) | ((at_risk <= 1) & (events < 0))
            return (np.where(flat, 1.0, (1 - 1 / at_risk).clip(0) ** events),)

    [curve] = blockwise(factors, totals.at_risk, totals.events)
    running(np.multiply, curve, bounds, out=curve)
    if totals.events is totals.stable_events:
        return curve
    return np.minimum(running(np.minimum, curve, bounds), 1.0)


def log_variance(totals: Totals, bounds: Array) -> Array:
    def steps(at_risk: Array, events: Array, squared: Array, extra: Array | None) -> tuple[Array]:
        return (greenwood_terms(at_risk, survivors_of(at_risk, events), squared, extra),)

    [terms] = blockwise(steps, totals.at_risk, totals.stable_events, totals.squared_events, totals.extra)
    return running(np.add, terms, bounds, out=terms)


def cumulative_hazard(totals: Totals, bounds: Array) -> Array:
    hazard = ratio(totals.events, totals.at_risk)
    running(np.add, hazard, bounds, out=hazard)
    return hazard if totals.events.min(initial=0) >= 0 else np.maximum(running(np.maximum, hazard, bounds), 0.0)


def hazard_variance(totals: Totals, bounds: Array) -> Array:
    def steps(at_risk: Array, squared: Array, extra: Array | None) -> tuple[Array]:
        return (ratio(squared if extra is None else squared + extra, at_risk * at_risk),)

    [terms] = blockwise(steps, totals.at_risk, totals.squared_events, totals.extra)
    return running(np.add, terms, bounds, out=terms)


def hazard_influence(risk: RiskSets, totals: Totals, rows: Completed, *, log_survival: bool) -> Influence:
    """The influence on −log S, or on the Nelson-Aalen estimate."""
    share = ratio(np.ones(1), survivors_of(totals.at_risk, totals.events) if log_survival else totals.at_risk)
    steps = ratio(totals.events, totals.at_risk) * share
    bands = size_bands(totals.at_risk, rows.sample.case_weight)
    return Influence.of(risk, rows.events * risk.of_rows(share), -rows.risk_weight[None], steps[None], bands)
