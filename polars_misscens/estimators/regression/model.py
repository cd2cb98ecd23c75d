"""A regression on the hazard. It is fitted on standardised covariates, so that no digits are lost."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from ...core import (
    CELLS_AT_ONCE,
    EVENT,
    UNKNOWN,
    Array,
    Counts,
    Grid,
    Sample,
    blocks,
    fatal_gaps,
    in_threads,
    mean_and_spread,
    roundest,
)
from ...errors import DataError, listing, warn
from ...inference.analysis import Analysis
from ...inference.baseline import Baseline, BaselineFit, Noise, noise_by_formula, resampled_together
from ...inference.engine import Estimate, Fit, estimate
from ...inference.joint_noise import JointNoise
from ...inputs.description import Description
from ...missingness.imputation.own_hazard import Assumed
from .predictions import Predictions, Profiles, Question, Slopes

M = TypeVar("M", bound="BaselineRegression", covariant=True)

_MOST_FALL = 2.5  # standard errors
_FEW = 2000  # rows that are enough for a rough median


@dataclass(frozen=True)
class Hazard:
    baseline: Baseline
    noise: Noise | JointNoise | None  # None where the standard errors of every prediction must come from the rows
    counts: Counts
    fractional: bool  # it may hold less than a whole event
    ends: Array | None = None  # where a gap in follow-up ends each stratum's
    coarse: tuple["Hazard", Grid] | None = None  # what it is interpolated from, once the rows are removed

    @classmethod
    def of(cls, analysis: Analysis, fit: BaselineFit, baseline: Baseline, noise: Noise | JointNoise | None) -> "Hazard":
        counts, ends = Counts.of(analysis.completed, fit.risk), fatal_gaps(analysis.sample)[0]
        return cls(baseline, noise, counts, bool(analysis.fractional()[0]), ends)

    @property
    def moments(self) -> Noise | JointNoise:
        assert self.noise is not None
        return self.noise


@dataclass(frozen=True)
class Regression(ABC):
    """The settings of a regression. With `fit` alone it has standard errors, imputation, sensitivity and saving."""

    centre: Array  # of each column of the design
    scale: Array

    kind: ClassVar[str]  # its name in a saved file, which must never change
    title: ClassVar[str]
    ratio: ClassVar[str | None] = None  # what an exponentiated coefficient is called, if that is a ratio
    proportional: ClassVar[bool] = True  # whether an imputation may take the causes' hazards as proportional

    @abstractmethod
    def fit(self, analysis: Analysis, start: Array | None = None) -> Fit:
        """The coefficients of the standardised design. A resample gets the whole sample's as its `start`."""

    @property
    def end(self) -> float:
        """The end of the follow-up that is used."""
        return np.inf

    def remarks(self, description: Description) -> list[str]:
        """What the summary says about the settings."""
        return []

    def assumed(self, sample: Sample) -> Assumed:
        """What an imputation must allow for in the causes' hazards."""
        return Assumed(False, (self.end,)) if self.end < sample.time.max() else Assumed(self.proportional)

    def settled(self, analysis: Analysis) -> Self:
        """The model with what it takes from the rows once, and keeps in every resample and imputation."""
        return self

    def parameter_names(self, terms: Sequence[str]) -> tuple[str, ...]:
        """Those of one cause's parameters, which start with the columns of the design."""
        return tuple(terms)

    @property
    def columns(self) -> Array:
        """The column of the design that each of those belongs to, or −1."""
        return np.arange(len(self.centre))

    def reported(self, estimate: Estimate, n_causes: int) -> tuple[Array, Array, Array]:
        """The parameters that are shown, their covariance, and what each is divided by to be in the user's units."""
        return estimate.value, estimate.covariance, np.tile(self.scale[self.columns], n_causes)

    def spans(self, column: int) -> list[tuple[float, float]]:
        """The periods of a column of the design, if it has a coefficient for each."""
        return []

    def standardise(self, design: Array) -> Array:
        return (design - self.centre[:, None]) / self.scale[:, None]

    def estimate(self, analysis: Analysis) -> tuple[Estimate, Hazard | None]:
        """The coefficients with their covariance, and the baseline if it comes from the same resamples."""
        fit = self.fit(analysis)
        return estimate(partial(self.fit, start=fit.value), analysis, fit).with_unseen(fit), None


@dataclass(frozen=True)
class BaselineRegression(Regression):
    """A regression that also estimates a baseline hazard, and so can predict."""

    @abstractmethod
    def fit(self, analysis: Analysis, start: Array | None = None, *, knots: bool = False) -> BaselineFit: ...

    @abstractmethod
    def hazard(self, analysis: Analysis, coefficients: Estimate) -> Hazard: ...

    @abstractmethod
    def predictions(self, coefficients: Array, baseline: Baseline) -> Predictions: ...

    @property
    def n_incidences(self) -> int:
        """The number of cumulative incidences that it predicts; 0 if it predicts survival."""
        return 0


@dataclass(frozen=True)
class HazardModel(BaselineRegression):
    """A regression with one baseline, in which a profile acts through βᵀz alone."""

    @abstractmethod
    def cumulative(self, baseline: Baseline, linear: Array, slots: Array, gaps: Array, first: int | None) -> Array:
        """H for each βᵀz at some times. Given the `first` slot of their stratum, its running maximum from there."""

    def relative(self, linear: Array) -> Array:
        """The factor by which a profile's cumulative hazard moves with the baseline."""
        return np.ones(len(linear))

    def predictions(self, coefficients: Array, baseline: Baseline) -> Predictions:
        return OneHazard(self, coefficients, baseline)

    def estimate(self, analysis: Analysis) -> tuple[Estimate, Hazard | None]:
        if not analysis.cov.resamples or analysis.for_profiles is not analysis:
            return super().estimate(analysis)
        fit = self.fit(analysis, knots=True)
        refit, baseline = partial(self.fit, start=fit.value, knots=True), fit.baseline()
        coefficients, noise = resampled_together(refit, analysis, fit.value, baseline)
        return coefficients.with_unseen(fit), Hazard.of(analysis, fit, baseline, noise)

    def hazard(self, analysis: Analysis, coefficients: Estimate) -> Hazard:
        fit = self.fit(analysis, coefficients.value, knots=True)
        return Hazard.of(analysis, fit, fit.baseline(), noise_by_formula(fit, coefficients, analysis))


@dataclass(frozen=True)
class OneHazard:
    """Predictions exp(−H), or one less that for an incidence. The profiles are always summed."""

    model: HazardModel
    coefficients: Array
    baseline: Baseline

    def _survival(self, profiles: Profiles, own: slice, places: tuple[Array, Array]) -> Array:
        first = self.baseline.bounds[profiles.stratum] if profiles.monotone else None
        hazard = self.model.cumulative(self.baseline, self.coefficients @ profiles.z[:, own], *places, first)
        return np.exp(np.negative(hazard if profiles.monotone else hazard.clip(-700), out=hazard), out=hazard)

    def _blocks(self, profiles: Profiles, times: Array) -> list[slice]:
        return list(blocks(profiles.z.shape[1], 4 * CELLS_AT_ONCE // len(times)))

    def values(self, profiles: Profiles, times: Array) -> Array:
        weight, stratum = profiles.weight, profiles.stratum
        assert weight is not None
        places = self.baseline.locate(np.full(len(times), stratum), times)
        parts = (weight[own] @ self._survival(profiles, own, places) for own in self._blocks(profiles, times))
        survival = sum(parts, np.zeros((1, 1, len(times))))
        return weight.sum() - survival if self.model.n_incidences else survival

    def slopes(self, profiles: Profiles, question: Question) -> Slopes:
        z, weight, times, weights = profiles.z, profiles.weight, question.times, question.weights
        assert weight is not None
        places = self.baseline.locate(np.full(len(times), profiles.stratum), times)
        moments, each = np.zeros((1 + len(z), len(times))), np.empty((len(weights), z.shape[1]))
        for own in self._blocks(profiles, times):
            survival = self._survival(profiles, own, places)
            load = weight[own] * self.model.relative(self.coefficients @ z[:, own]).clip(max=1e100)  # S is 0 by then
            moments += np.vstack([load, load * z[:, own]]) @ survival
            each[:, own] = weights @ survival.T
        (_, drift, reach), sign = self.baseline.pieces(*places), 1 if self.model.n_incidences else -1
        gradient = sign * weights @ (moments[0] * drift + moments[1:] * reach).T
        each = weights.sum(axis=1)[:, None] - each if self.model.n_incidences else each
        return Slopes(*places, sign * (weights * moments[0])[:, None], gradient, each)


@dataclass(frozen=True)
class HazardEstimate(Generic[M]):
    """All that a regression's predictions need."""

    model: M
    estimate: Estimate
    hazard: Hazard

    @classmethod
    def of(cls, model: Any, analysis: Analysis) -> Self:
        estimate, hazard = model.estimate(analysis)
        return cls(model, estimate, hazard or model.hazard(analysis.for_profiles, estimate))

    @cached_property
    def predictions(self) -> Predictions:
        return self.model.predictions(self.estimate.value, self.hazard.baseline)

    def end(self, stratum: int) -> float:
        """The last time at which a stratum's hazard is estimated."""
        baseline = self.hazard.baseline
        own = slice(baseline.bounds[stratum], baseline.bounds[stratum + 1])
        gap = np.inf if self.hazard.ends is None else max(self.hazard.ends[stratum], 0)
        return float(min(baseline.time[own][self.hazard.counts.at_risk[own] > 0].max(initial=0), self.model.end, gap))

    def observed_slots(self, stratum: int) -> Array:
        """The knots of a stratum at which a subject leaves, as far as the end of the fit; or else its first."""
        baseline, counts = self.hazard.baseline, self.hazard.counts
        slots = np.arange(baseline.bounds[stratum], baseline.bounds[stratum + 1])
        observed = (counts.n_leaving[slots] + counts.unknown[slots] > 0) | (self.hazard.coarse is not None)
        observed &= baseline.time[slots] <= self.end(stratum)
        return slots[observed] if observed.any() else slots[:1]

    def cumulative(
        self: "HazardEstimate[HazardModel]", profiles: Array, stratum: int, times: Array, monotone: bool
    ) -> tuple[Array, Array]:
        """H and its variance, of shape (profiles, times), and NaN past the end."""
        end = self.end(stratum)
        slots, gaps = self.hazard.baseline.locate(np.full(len(times), stratum), np.minimum(times, end))
        hazard, variance = self.at_knots(profiles, stratum, slots, gaps, monotone)
        hazard[:, times > end] = variance[:, times > end] = np.nan
        return hazard, variance

    def at_knots(
        self: "HazardEstimate[HazardModel]", profiles: Array, stratum: int, slots: Array, gaps: Array, monotone: bool
    ) -> tuple[Array, Array]:
        """The same at some knots, or past them by `gaps`. The variance comes from N, and by the delta method from β."""
        baseline, covariance, linear = self.hazard.baseline, self.estimate.covariance, self.estimate.value @ profiles
        hazard = self.model.cumulative(baseline, linear, slots, gaps, baseline.bounds[stratum] if monotone else None)
        (_, drift, reach), (noise, cross) = baseline.pieces(slots, gaps), self.hazard.moments.at(slots, gaps)
        shared, relative = covariance @ drift + cross, self.model.relative(linear)[:, None]
        variance = noise + (drift * (shared + cross)).sum(axis=0) + 2 * reach * (profiles.T @ shared)
        variance += reach**2 * (profiles * (covariance @ profiles)).sum(axis=0)[:, None]
        with np.errstate(over="ignore"):
            variance = relative * (relative * variance.clip(0))
        if monotone and self.model.ratio is None:
            self.blank_falls(hazard, variance, self.model.cumulative(baseline, linear, slots, gaps, None), slots)
        return hazard, variance

    def blank_falls(self, hazard: Array, variance: Array, raw: Array, slots: Array) -> None:
        """Set to NaN where a `raw` additive cumulative hazard lies far below its running maximum."""
        fall = hazard - raw
        # Between events the estimate drifts down, by the events that were expected and did not come.
        by_chance = variance + fall / self.hazard.counts.at_risk[slots].clip(1)
        if (negative := fall**2 > _MOST_FALL**2 * by_chance + 1e-20).any():
            warn(
                "The model gives a profile a negative hazard: its cumulative hazard falls by more than its "
                "standard error explains, so predictions are null there. Use `cox`, or `monotone=False` to see it."
            )
            hazard[negative] = variance[negative] = np.nan


def standardise(sample: Sample) -> tuple[Array, Array]:
    """Centre and scale the sample's design in place, and give the centres and the scales."""
    design = sample.z
    events = np.flatnonzero((sample.state == EVENT) | (sample.state == UNKNOWN))
    events = events[:: len(events) // _FEW + 1]
    of_column = partial(_centre_and_scale, weight=sample.weight, events=events)
    centre, scale = np.array(in_threads(of_column, design, len(sample))).reshape(-1, 2).T
    flat = np.array([np.ptp(column[:100]) == 0 and np.ptp(column) == 0 for column in design], dtype=bool)
    if (constant := ~(scale > 1e-15 * np.abs(centre)) | flat).any():
        names = np.array(sample.design_names)[constant].tolist()
        raise DataError(f"{listing(names)} is constant, so its effect cannot be estimated. Leave it out.")
    for rows in blocks(len(sample)):
        design[:, rows] -= centre[:, None]
        design[:, rows] /= scale[:, None]
    return centre, scale


def _centre_and_scale(column: Array, weight: Array | None, events: Array) -> tuple[float, float]:
    """The mean and standard deviation, unless those are an outlier's. Then they are the events' median and spread."""
    mean, deviation = mean_and_spread(column, weight)
    for values in (column[events], column[:: len(column) // _FEW + 1]):
        if len(values) and (distances := np.abs(values - (median := float(np.median(values))))).any():
            spread = float(np.median(distances[distances > 0]))
            if 1e100 * spread > deviation > 30 * spread:  # rounded, as a median is some subject's own value
                centre = roundest(median - spread / 4, median + spread / 4, median)
                return centre, roundest(spread / 1.5, 1.5 * spread, spread)
            break
    return mean, deviation


def checked_inverse(information: Array, size: Array, names: Sequence[str]) -> Array:
    """Invert an information matrix whose diagonal would be about `size` if the covariates varied freely."""
    diagonal = np.diag(information)
    if (flat := ~(diagonal > 1e-11 * size)).any():
        raise DataError(
            f"{listing(np.array(names)[flat].tolist())} is constant among those at risk together, so its effect cannot "
            "be estimated. Leave it out; if it is constant within strata, they already allow for it."
        )
    scale = np.outer(diagonal**-0.5, diagonal**-0.5)
    values, vectors = np.linalg.eigh(information * scale)
    if values[0] < 1e-11:
        involved = np.abs(vectors[:, values < 1e-11]).max(axis=1) > 1e-4
        hint = (
            ' For `cr()` and `cc()`, pass `constraints="center"`.'
            if any("cr(" in n or "cc(" in n for n in names)
            else " If they are powers or products of a variable that lies far from 0, as a year does, centre it first: "
            "`I((year - 2000) ** 2)`."
        )
        raise DataError(
            f"{listing(np.array(names)[involved].tolist())} are collinear, so their effects cannot be told apart. "
            f"Leave one of them out.{hint}"
        )
    return (vectors / values) @ vectors.T * scale
