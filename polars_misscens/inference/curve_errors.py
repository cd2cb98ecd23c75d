"""The errors of a product-limit curve other than the plug-in: robust, the sieve's, and resampled."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, previous, ratio, segment_index, segment_sums, spread
from ..core.influence import Influence, size_bands
from ..core.risk_sets import RiskSets
from ..core.sample import Completed
from ..estimators.product_limit import Totals, cumulative_hazard, survivors_of
from ..missingness.sieve import Sieve
from .curve import Curve
from .replicates import Moments
from .sandwich import OfCurve, Products


def hazard_influence(risk: RiskSets, totals: Totals, rows: Completed, *, log_survival: bool) -> Influence:
    """The influence on −log S, or on the Nelson-Aalen estimate."""
    share = ratio(np.ones(1), survivors_of(totals.at_risk, totals.events) if log_survival else totals.at_risk)
    steps = ratio(totals.events, totals.at_risk) * share
    bands = size_bands(totals.at_risk, rows.sample.case_weight)
    return Influence.of(risk, rows.events * risk.of_rows(share), -rows.risk_weight[None], steps[None], bands)


def sieve_products(sieve: Sieve) -> Callable[[OfCurve], Products]:
    """A subject acts through its own row, through the mass of its interval, and through the overall share."""
    rows = sieve.completed
    sample, frequency = rows.sample, rows.sample.frequency
    interval = np.unique(segment_index(sample.bounds) * len(sample) + sieve.interval, return_inverse=True)[1]

    def over_interval(values: Array) -> Array:
        return np.bincount(interval, frequency * values)[interval]

    def products(build: OfCurve) -> Products:
        own = build(rows)
        total = own.products(None, 1 / frequency)
        total += own.products(interval, None, 2 * sieve.on_interval + over_interval(sieve.on_interval**2))
        stand_ins = replace(rows, events=sieve.stand_in * rows.risk_weight, risk=np.zeros(len(sample)))
        moved = build(stand_ins).summed(np.ones(len(sample)))
        shared = own.summed(sieve.on_share + over_interval(sieve.on_share * sieve.on_interval))
        share_variance = spread(segment_sums(frequency * sieve.on_share**2, sample.bounds), own.risk.bounds)
        total += moved[:, None] * (2 * shared + share_variance * moved)
        return Products((total + total.swapaxes(0, 1)) / 2)

    return products


def with_influence_errors(curve: Curve, risk: RiskSets, products: Callable[[OfCurve], Products]) -> Curve:
    totals, bases = curve.totals, {}
    assert totals is not None

    def of_survival(rows: Completed) -> Influence:
        influence = hazard_influence(risk, totals, rows, log_survival=True)
        influence, bases["area"] = influence.scaled(curve.survival).with_area()
        bases["survival"] = influence.basis
        return influence

    def of_hazard(rows: Completed) -> Influence:
        influence = hazard_influence(risk, totals, rows, log_survival=False)
        bases["hazard"] = influence.basis
        return influence

    sums = products(of_survival)
    area, survival = bases["area"], bases["survival"]
    moments = np.array([sums.variance(area), sums.covariance(area, survival), sums.variance(survival)])
    del sums
    return with_moments(curve, moments, products(of_hazard).variance(bases["hazard"]))


def with_moments(curve: Curve, area: Array, hazard_variance: Array) -> Curve:
    """`area` holds Var ∫S, Cov(∫S, S) and Var S."""
    log_variance = ratio(area[2].clip(0), curve.survival**2)
    return replace(curve, log_variance=log_variance, hazard_variance=hazard_variance.clip(0), area=area)


CURVE_PAIRS = (("area", "area"), ("area", "survival"), ("survival", "survival"), ("hazard", "hazard"))


@dataclass(frozen=True)
class Reference:
    """The whole sample's curve, from which a resample's deviates."""

    time: Array
    survival: Array
    hazard: Array

    @classmethod
    def of(cls, curve: Curve, slots: slice = slice(None)) -> "Reference":
        assert curve.totals is not None
        totals = Totals(*(None if each is None else each[slots] for each in vars(curve.totals).values()))  # type: ignore[arg-type]
        return cls(
            curve.time[slots], curve.survival[slots], cumulative_hazard(totals, np.array([0, len(totals.events)]))
        )

    def deviations(self, time: Array, survival: Array, hazard: Array) -> dict[str, Array]:
        slots, bounds = np.searchsorted(time, self.time, side="right"), np.array([0, len(self.time)])
        apart = np.append(1.0, survival)[slots] - self.survival
        area = np.cumsum(previous(apart, bounds, 0.0) * np.diff(self.time, prepend=0.0))
        return {"survival": apart, "hazard": np.append(0.0, hazard)[slots] - self.hazard, "area": area}


def resampled_moments(moments: Moments, n: int) -> Array:
    """The four covariances of `CURVE_PAIRS`, at each of n slots."""
    return np.array([np.broadcast_to(moments.covariance(*pair), n) for pair in CURVE_PAIRS])
