"""Sums of a regression's predictions, as targets of the engine: for single profiles, or averaged over a population.

The error of each is linear in the baseline's noise at some places and in the error of β. An average over the fit's own
rows has a third part, the sampling of those rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from ...core import UNKNOWN, Array, Completed, blocks, from_here, gram, rows_by_code, weighted
from ...inference.analysis import Analysis, rows_of
from ...inference.baseline import Noise
from ...inference.engine import Fit, estimate_later
from ...inference.joint_noise import JointNoise
from ...inference.sandwich import Sandwich, Units, with_noise
from .model import BaselineRegression, HazardEstimate
from .predictions import Predictions, Profiles, Question, Slopes

MOST_CELLS = 2 * 10**7  # of sums by rows, at once


@dataclass(frozen=True)
class Error:
    """The linear approximation to the estimation error of some sums."""

    strata: Sequence[Slopes]
    sampling: Array | None = None  # each row's influence as a member of the population, (sums, rows)

    @cached_property
    def gradient(self) -> Array:
        return np.sum([each.gradient for each in self.strata], axis=0)

    def of_sums(self, some: slice) -> "Error":
        strata = [replace(each, on_noise=each.on_noise[some], gradient=each.gradient[some]) for each in self.strata]
        return Error(strata, None if self.sampling is None else self.sampling[some])

    def by_moments(
        self, fitted: HazardEstimate[BaselineRegression], analysis: Analysis | None, *, full: bool = False
    ) -> Array:
        """The variances, or the `full` covariance, with that from the sampling of the population."""
        out = self.through(fitted.hazard.moments, fitted.estimate.covariance, full=full)
        if self.sampling is None:
            return out
        partner = Units(rows_of(analysis).sample).partner(self.sampling)
        return out + (self.sampling @ partner.T if full else np.einsum("sa,sa->s", self.sampling, partner))

    def through(self, moments: Noise | JointNoise, covariance: Array, *, full: bool) -> Array:
        """The part from the model, taking each stratum's N to have independent increments."""

        def product(left: Array, right: Array) -> Array:
            left, right = left.reshape(len(left), -1), right.reshape(len(right), -1)
            return left @ right.T if full else np.einsum("sa,sa->s", left, right)

        out = product(self.gradient @ covariance, self.gradient)
        for each in self.strata:
            (variance, cross), (_, k, size) = moments.at(each.slots, each.gaps), each.on_noise.shape
            later, rises = from_here(each.on_noise), np.diff(variance, prepend=0.0)
            shared = np.tensordot(each.on_noise, cross.reshape(k, -1, size), ([1, 2], [0, 2]))
            by_place = np.ascontiguousarray(later.transpose(2, 0, 1))
            mixed = by_place @ np.ascontiguousarray(rises.reshape(k, k, size).transpose(2, 0, 1))
            out += np.tensordot(mixed, by_place, ([0, 2], [0, 2])) if full else np.einsum("gsk,gsk->s", mixed, by_place)
            out += product(shared, self.gradient) + product(self.gradient, shared)
        return out


class Asked(Protocol):
    def value(self, predictions: Predictions, analysis: Analysis | None) -> Array: ...

    def error(self, predictions: Predictions, analysis: Analysis | None) -> Error: ...


@dataclass(frozen=True)
class EachProfile:
    profiles: Profiles
    question: Question

    def value(self, predictions: Predictions, analysis: Analysis | None) -> Array:
        return self.question.answer(predictions.values(self.profiles, self.question.times))

    def error(self, predictions: Predictions, analysis: Analysis | None) -> Error:
        return Error([predictions.slopes(self.profiles, self.question)])


@dataclass(frozen=True)
class Population:
    """The same rows in each of several groups, but for the variable that is set. A profile is a population of one."""

    z: Array  # standardised, (groups, p, n)
    strata: Array  # (groups, n)
    own: bool  # they are the fit's rows, in its order
    size: float  # in subjects
    monotone: bool = True
    weights: Array | None = None  # of a standard population's rows

    def shares(self, analysis: Analysis | None) -> Array:
        """What each member counts for, in the whole sample or in a resample."""
        n = self.strata.shape[1]
        if not self.own:
            return np.full(n, 1 / n) if self.weights is None else self.weights / self.weights.sum()
        profile = rows_of(analysis).sample.profile
        return _row_shares(analysis) if profile is None else np.bincount(profile, _row_shares(analysis), n)

    @staticmethod
    def sampling(deviations: Array, analysis: Analysis | None) -> Array:
        """Each row's influence on some means over the fit's own members, given how far each of those is from them."""
        profile = rows_of(analysis).sample.profile
        return (deviations if profile is None else deviations[:, profile]) * _row_shares(analysis)

    def by_stratum(self, group: int, shares: Array) -> list[tuple[Array, Profiles]]:
        z, strata = self.z[group], rows_by_code(self.strata[group])
        of_rows = partial(Profiles, n_in_all=round(self.size), monotone=self.monotone)
        return [(rows, of_rows(z[:, rows], stratum, shares[rows])) for stratum, rows in strata]

    def values(self, group: int, times: Array, predictions: Predictions, analysis: Analysis | None) -> Array:
        """One group's mean predictions, of shape (1, causes, times)."""
        strata = self.by_stratum(group, self.shares(analysis))
        values = np.sum([predictions.values(each, times) for _, each in strata], axis=0)
        return values.clip(0, 1 if self.monotone else None)


def _row_shares(given: Analysis | None) -> Array:
    sample = (analysis := rows_of(given)).sample
    weight = weighted(1.0 * ((sample.state != UNKNOWN) | (analysis.recipe.method != "complete_case")), sample.weight)
    weight = weighted(weighted(weight, sample.sampling), sample.first_rows())  # a row with no time still has covariates
    return weight / weight.sum()


@dataclass(frozen=True)
class Average:
    """The sum over some groups of the answer to each one's question."""

    population: Population
    groups: Sequence[int]
    questions: Sequence[Question]

    def value(self, predictions: Predictions, analysis: Analysis | None) -> Array:
        values = partial(self.population.values, predictions=predictions, analysis=analysis)
        pairs = zip(self.groups, self.questions, strict=True)
        return np.sum([question.answer(values(group, question.times)) for group, question in pairs], axis=0)

    def error(self, predictions: Predictions, analysis: Analysis | None) -> Error:
        shares, strata = self.population.shares(analysis), dict[int, Slopes]()
        each = np.zeros((len(self.questions[0].causes), len(shares)))
        for group, question in zip(self.groups, self.questions, strict=True):
            for rows, profiles in self.population.by_stratum(group, shares):
                own = predictions.slopes(profiles, question)
                each[:, rows if len(rows) < len(shares) else slice(None)] += own.each
                strata[profiles.stratum] = own.plus(strata.get(profiles.stratum))
        return Error(
            list(strata.values()),
            Population.sampling(each - (each @ shares)[:, None], analysis) if self.population.own else None,
        )


class Refit:
    """A model fitted again, with what its targets share."""

    def __init__(self, model: BaselineRegression, start: Array, analysis: Analysis) -> None:
        self.analysis, self.fit = analysis, model.fit(analysis, start, knots=True)
        self.predictions = model.predictions(self.fit.value, self.fit.baseline())
        self._readers = self.fit.readers()
        self._of_places: dict[bytes, tuple[Array, Array]] = {}

    @cached_property
    def sandwich(self) -> Sandwich:
        return self.fit.sandwich(self.analysis)

    @cached_property
    def _expected_noise(self) -> tuple[JointNoise, Array] | None:
        return self.fit.expected_noise(self.sandwich)

    @cached_property
    def _without_noise(self) -> Sandwich:
        return replace(self.sandwich, noise=None)

    def parts(self, error: Error) -> tuple[Array, Array]:
        slots, gaps, on_noise = (
            np.concatenate([getattr(each, name) for each in error.strata], axis=-1)
            for name in ("slots", "gaps", "on_noise")
        )

        def influence(rows: Completed) -> Array:
            on_value, read = self._readers(rows)
            out = read(slots, gaps, on_noise)
            for some in blocks(out.shape[1]):
                out[:, some] += error.gradient @ on_value[:, some]
            return out

        if self._expected_noise is None:
            plain, noise = self.sandwich.parts(influence, error.sampling)
        else:
            plain = self._without_noise.parts(influence, error.sampling)[0]
            noise = error.through(*self._expected_noise, full=True)
        if (missed := self.sandwich.missed_by_baseline) is not None:
            for rows, own in zip(self.sandwich.each_cause, np.atleast_2d(missed), strict=True):
                noise = noise + gram(self._readers(rows)[1](slots, gaps, on_noise), own)
        return plain, noise

    def variances(self, error: Error) -> Array:
        first, (n_sums, p) = error.strata[0], error.gradient.shape
        if len(error.strata) == 1 and error.sampling is None and n_sums > first.on_noise[0].size + p:
            loads = np.hstack([first.on_noise.reshape(n_sums, -1), error.gradient])
            plain, noise = (((loads @ each) * loads).sum(axis=1) for each in self._through_places(first))
            return with_noise(plain, noise, self.sandwich.most_removed)
        size = min(MOST_CELLS // len(self.analysis.sample), 64)
        parts = (self.parts(error.of_sums(some)) for some in blocks(n_sums, size))
        return np.concatenate([with_noise(np.diag(a), np.diag(b), self.sandwich.most_removed) for a, b in parts])

    def _through_places(self, slopes: Slopes) -> tuple[Array, Array]:
        """The `parts` of N at each time and of β, which is less work than those of very many sums."""
        if (key := slopes.slots.tobytes()) not in self._of_places:
            size = slopes.on_noise[0].size
            units = np.eye(size + slopes.gradient.shape[1])
            on_noise = units[:, :size].reshape(-1, *slopes.on_noise.shape[1:])
            self._of_places[key] = self.parts(Error([replace(slopes, on_noise=on_noise, gradient=units[:, size:])]))
        return self._of_places[key]


class _Target(Fit):
    """Some sums with their variances; or with their covariance without the expected noise, for a correlation."""

    def __init__(self, asked: Asked, variances_only: bool, refit: Refit) -> None:
        self.asked, self.variances_only, self.refit = asked, variances_only, refit
        self.value = asked.value(refit.predictions, refit.analysis)

    def plugin_holds(self, analysis: Analysis) -> bool:
        return False

    def robust(self, analysis: Analysis) -> Array:
        error = self.asked.error(self.refit.predictions, analysis)
        return self.refit.variances(error) if self.variances_only else self.refit.parts(error)[0]


def by_rows(
    fitted: HazardEstimate[BaselineRegression], analysis: Analysis, asked: Sequence[Asked], *, full: bool = False
) -> list[Array]:
    """The variances of each thing that is asked, or its `full` covariance, by the sandwich or by resampling."""
    if not any(isinstance(each, Average) and each.population.own for each in asked):
        analysis = analysis.for_profiles
    if analysis.cov.resamples:
        analysis = replace(analysis, sample=replace(analysis.sample, profile=np.arange(len(analysis.sample))))
    refit = partial(Refit, fitted.model, fitted.estimate.value)
    targets = [partial(_Target, each, not full) for each in asked]
    out = [each.covariance for each in estimate_later(refit, analysis, targets)] if asked else []
    if (unseen := fitted.estimate.unseen) is None:
        return out
    gradients = (each.error(fitted.predictions, analysis).gradient for each in asked)
    return [
        own + (x @ unseen @ x.T if full else (x @ unseen * x).sum(axis=1))
        for own, x in zip(out, gradients, strict=True)
    ]
