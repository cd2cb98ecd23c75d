"""Maximise a partial likelihood, and say which coefficient is at fault if it has no maximum."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from ...core import THRESHOLDS, Array, Completed, RiskSets, taken
from ...core.newton import Concave
from ...errors import DataError, listing
from .likelihood import CoxFit
from .penalty import Penalty
from .ties import Ties

F = TypeVar("F", bound=CoxFit)
_THINNING = 16  # a subsample is one row in so many
_NEGLIGIBLE = 1e-9  # a step in the standardised coefficients that changes nothing else in a fit


class _Objective(Concave, Generic[F]):
    """It holds the fit at the latest coefficients."""

    def __init__(self, fit: F) -> None:
        self.fit, self.step, self.has_converged = fit, np.empty(0), False

    def at(self, coefficients: Array) -> F:
        if not np.array_equal(coefficients, self.fit.value):
            self.fit = self.fit.moved(coefficients)
        return self.fit

    def value(self, coefficients: Array) -> float:
        return self.at(coefficients).log_likelihood

    def gradient(self, coefficients: Array) -> Array:
        return self.at(coefficients).z @ (self.fit.completed.events - self.fit.expected())

    def inverse_curvature(self, coefficients: Array) -> Array:
        try:
            return self.at(coefficients).inverse
        except DataError:  # negative events can hide the curvature far from the solution
            return self.fit.stable_inverse

    def direction(self, coefficients: Array, gradient: Array) -> tuple[Array, None]:
        self.step = self.inverse_curvature(coefficients) @ gradient
        return self.step / max(1, np.abs(self.step).max() / (5 + np.abs(coefficients).max())), None

    def is_last(self, coefficients: Array, step: Array, gain: float, enough: float) -> bool:
        """Where the likelihood is flat and the steps are still long, a coefficient runs to infinity."""
        size, gain = np.abs(self.step).max(), gain / min(float(self.fit.ties.stable_events.sum()), 1.0)
        is_flat = gain < 1e-10 or size < 1e-8
        moves = self.fit.moves(self.step) if is_flat or size < 1e-6 or gain < enough else np.inf
        if is_flat and min(moves, size) > 1e-2:
            raise DataError("The likelihood has no maximum.")
        self.has_converged = moves < (1e-2 if enough else 1e-3)  # which is enough if rounding stops all progress
        if size < _NEGLIGIBLE and moves < 10 * _NEGLIGIBLE:
            self.fit.value = coefficients + step
        return self.has_converged and (size < 1e-6 or gain < max(enough, 1e-22))


def maximise(fit: F, enough: float = 0.0) -> F:
    """The best fit, from this one as the start. A step whose χ² is below `enough` may be the last."""
    objective = _Objective(fit)
    # An outlier holds β back until its own weight has died away, which is by a factor of e in each iteration.
    objective.most_iterations += int(3 * np.log(max(fit.z.max(), -fit.z.min(), 1)))
    try:
        best, _ = objective.newton(fit.value, enough)
        if objective.has_converged:
            return objective.at(best)
    except DataError:
        if not len(objective.step):  # the columns are constant or collinear from the start
            raise
    names, step = np.array(fit.completed.sample.design_names), np.abs(objective.step)
    raise DataError(
        f"The coefficient of {listing(names[step >= 0.05 * step.max()].tolist())} runs to infinity: it separates the "
        "events from the rest, or has too few of them. Merge its levels, leave it out, or put it in `strata()`. To "
        'keep it, pass `penalty="firth"`.'
    )


def from_subsample(at: Callable[[Array], F], rows: Completed, solve: Callable[[Completed], F]) -> F:
    """The best of the fits `at` any coefficients. With many rows, `solve` on a few gives a start and a curvature."""
    sample, start = rows.sample, np.zeros(len(rows.sample.design_names))
    if len(sample) > THRESHOLDS.rows_for_regression_subsample:
        kept = np.arange(0, len(sample), _THINNING)
        thin = replace(sample, variables=()).take(kept, np.searchsorted(kept, sample.bounds))
        events, stable, counts = rows.events[kept], rows.stable_events[kept], rows.event_counts[kept]
        with contextlib.suppress(DataError):  # a rare level may be absent from the subsample
            few = solve(Completed(thin, events, taken(rows.risk, kept), None, stable, counts))
            objective, inverse = _Objective(at(few.value)), few.stable_inverse * stable.sum() / rows.stable_events.sum()
            near = objective.polish(few.value, inverse, 1e-15 * rows.stable_events.sum())
            return maximise(objective.at(few.value if near is None else near))
    return maximise(at(start))


def fit_cox(
    rows: Completed,
    risk: RiskSets,
    rule: str,
    start: Array | None = None,
    enough: float = 0.0,
    penalty: Penalty | None = None,
) -> CoxFit:
    at = partial(CoxFit, rows, risk, Ties(rows, risk, rule))
    if penalty is not None:
        return penalty.maximise(at(np.zeros(len(rows.sample.z)) if start is None else start))
    if start is not None:
        with contextlib.suppress(DataError):  # beside a wild outlier, rounding can push it off even from the solution
            return maximise(at(start), enough)
    return from_subsample(at, rows, lambda few: fit_cox(few, RiskSets.of(few.sample), rule))
