"""Aalen's cumulative effects with their variances, and the tests that an effect is 0 or is constant.

Late steps of B are wild, as few are at risk. So the tests weight each step by its precision K. With U(t) = ∫ K dB and
c(t) = ∫ K ds, they take the supremum of U(t), and of U(t) − U(τ)·c(t)/c(τ), over some times.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core import THRESHOLDS, UNKNOWN, Array, Completed, Grid, ratio, total
from ...inference.analysis import Analysis
from ...inference.bands import band_grid, band_slots, multiplier_critical, multiplier_steps
from ...inference.cov_types import Route
from ...inference.engine import Fit, Target, estimate_targets
from ...inference.intervals import student
from ...missingness.completion.methods import known_events
from ..regression.predictions import knots
from .fit import AalenFit, AalenModel

_GRID = 40  # the times at which a covariance is taken


class _Values(Fit):
    """One term's B at some times."""

    def __init__(
        self, term: int, times: Array, variances_only: bool, fit: AalenFit, by_time: Array | None = None
    ) -> None:
        self.term, self.variances_only, self.fit = term, variances_only, fit
        slots = np.searchsorted(fit.risk.time, times, side="right") - 1
        self.slots, self.begun = slots.clip(0), slots >= 0  # a resample may start later
        self.by_time = by_time
        self.value = fit.process(term, by_time)[self.slots] * self.begun

    def influence(self, rows: Completed) -> Array:
        return self.fit.influence(rows, self.term, self.slots, self.by_time)

    def plugin(self) -> Array:
        variance = self.fit.variance(self.term, self.by_time)[self.slots]
        return np.minimum.outer(variance, variance)

    def robust(self, analysis: Analysis) -> Array:
        return self.sandwich(analysis).variances(self.influence) if self.variances_only else super().robust(analysis)


class _Tested(_Values):
    """U at some times. `constant` is the whole sample's effect, were it constant, and is taken from every resample."""

    def __init__(self, term: int, times: Array, constant: float | None, fit: AalenFit) -> None:
        self.precision = fit.precision(term)
        super().__init__(term, times, False, fit, self.precision)
        self.clock = np.cumsum(self.precision * np.diff(fit.risk.time, prepend=0.0))[self.slots] * self.begun
        self.process = self.value
        self.constant = float(self.process[-1] / (self.clock[-1] or np.inf)) if constant is None else constant
        self.value = self.process - self.constant * self.clock

    def p_values(self, covariance: Array, seed: int, df: float | None) -> list[float]:
        """The p-values of no effect and of a constant one; NaN where the process cannot vary."""
        fit = self.fit
        squares = (fit.g[self.term] * fit.risk.of_rows(self.precision)) ** 2
        events = ratio(fit.completed.stable_events, fit.completed.sample.frequency)
        terms = fit.spread * squares, fit.spread * (events * squares) ** 2
        second, fourth = (np.diff(np.cumsum(fit.risk.total(each))[self.slots], prepend=0.0) for each in terms)
        steps = np.diff(np.diff(covariance, axis=0, prepend=0.0), axis=1, prepend=0.0)
        drawn = np.cumsum(multiplier_steps(steps, ratio(np.sqrt(fourth.clip(0)), second), seed), axis=0)
        if df is not None:  # the covariance is itself uncertain
            drawn *= np.sqrt(df / np.random.default_rng([seed, 2]).chisquare(df, drawn.shape[1]))
        departures = drawn - np.outer(self.clock / (self.clock[-1] or np.inf), drawn[-1])
        largest, observed = np.abs([drawn, departures]).max(axis=1), np.abs([self.process, self.value]).max(axis=1)
        as_far = np.count_nonzero(largest >= observed[:, None] * (1 - 1e-9), axis=1)
        return np.where(largest.max(axis=1) > 1e-6 * largest.max(), (1 + as_far) / (1 + len(drawn.T)), np.nan).tolist()


@dataclass(frozen=True)
class Effects:
    """The cumulative effects. Arrays are (terms, times), at the times at which an event occurs or may have."""

    time: Array
    value: Array
    variance: Array
    mass: Array  # the events at each time
    start: float  # the first time with full rank, and the last
    end: float
    n_unused: Array  # the events, known or possible, at times without full rank: up to the end, and from there to τ
    p_values: Array  # of no effect and of a constant one, (2, terms)
    grid: Array  # some of the times
    skewness: Array  # at those
    covariance: Array | None  # likewise, for standard errors other than the plug-in
    coarse: tuple["Effects", Grid] | None = None  # what it is interpolated from, once the rows are removed

    @classmethod
    def of(cls, model: AalenModel, analysis: Analysis) -> "Effects":
        fit, sample = model(analysis), analysis.sample
        risk, rows, terms = fit.risk, fit.completed, range(len(fit.z))
        moves = (rows.events != 0) | (rows.stable_events != 0) | (rows.extra is not None and rows.extra > 0)
        shown = np.flatnonzero((risk.total(1.0 * moves) > 0) & fit.usable)
        time, mass = risk.time[shown], risk.total(rows.stable_events)[shown]
        value, variance = (np.array([each(term)[shown] for term in terms]) for each in (fit.process, fit.variance))
        shares = np.arange(1, _GRID + 1) / _GRID * (1 - 1e-9)
        grid = np.unique(np.searchsorted(np.cumsum(mass), shares * mass.sum()))
        exact = knots(len(time), int(max(THRESHOLDS.cells_of_aalen_variances / sample.frequency.sum(), _GRID)))
        times = np.append(time[grid[:-1]], risk.time[fit.usable][-1])
        tests = [_Tested(term, times, None, fit) for term in terms]
        targets: list[Target] = [partial(_Tested, each.term, times, each.constant) for each in tests]
        if not (plug_in := analysis.cov.route() is Route.PLUGIN and analysis.is_efficient):
            targets += [partial(_Values, term, time[exact], True) for term in terms]
            targets += [partial(_Values, term, time[grid], False) for term in terms]
        estimates, covariance = estimate_targets(model, analysis, targets, fit), None
        if not plug_in:
            for term, each in zip(terms, estimates[len(terms) :], strict=False):
                variance[term] = _filled(variance[term], exact, each.covariance.clip(0))
            covariance = np.array([each.covariance for each in estimates[2 * len(terms) :]])
        df = analysis.correction.with_intercept.tolist() if analysis.correction else [None] * len(terms)
        each_term = zip(tests, estimates, df, strict=False)
        p_values = np.array([test.p_values(x.covariance, analysis.recipe.seed, own) for test, x, own in each_term]).T
        skewness = fit.skewness(shown[grid])
        return cls(time, value, variance, mass, *_extent(fit, model.tau), p_values, grid, skewness, covariance)

    def at(self, times: Array) -> tuple[Array, Array]:
        """The values and the variances, with NaN past the end."""
        place = np.searchsorted(self.time, times, side="right") - 1
        known = np.where(times <= self.end, 1.0 * (place >= 0), np.nan)
        return self.value[:, place] * known + 0.0, self.variance[:, place] * known

    def band(
        self, term: int, start: float | None, stop: float | None, alpha: float, seed: int, df: Array | None
    ) -> tuple[Array, ...]:
        """A band's positions and confidence limits.

        Its critical value is that of independent increments, or the rows' if larger.

        Where B is skewed, its estimated error is too small just when B is far out on the short side. So the limit on
        the long side moves out by γ(2c² + 1)/12 standard errors. That is half the first term of the Cornish-Fisher
        expansion, which would also draw the other limit in.
        """
        places = band_slots(self.time, self.mass, self.variance[term] > 0, start, stop)
        if not len(places):
            return places, np.empty(0), np.empty(0)
        variance = np.maximum.accumulate(self.variance[term, places])
        variance = variance[band_grid(variance)]
        critical = multiplier_critical(np.minimum.outer(variance, variance), len(places), alpha, seed)
        if self.covariance is not None:
            inside = np.flatnonzero(np.isin(self.grid, places))
            by_rows = multiplier_critical(self.covariance[term][np.ix_(inside, inside)], len(places), alpha, seed)
            critical = max(critical, by_rows)
        critical = critical if df is None else float(student(critical, df))
        shift = np.interp(places, self.grid, self.skewness[term]) * (2 * critical**2 + 1) / 12
        value, std_err = self.value[term, places], np.sqrt(self.variance[term, places])
        return places, value - (critical - shift.clip(max=0)) * std_err, value + (critical + shift.clip(0)) * std_err


def _extent(fit: AalenFit, tau: float) -> tuple[float, float, Array]:
    """The `start`, the `end` and `n_unused`. A fit that keeps its rank as far as τ ends there."""
    sample, time = fit.completed.sample, fit.risk.time
    start, end = time[fit.usable][[0, -1]].tolist()
    unused = (known_events(sample) | (sample.state == UNKNOWN)) & ~fit.risk.of_rows(fit.usable) & (sample.time <= tau)
    counts = [total(unused & each, sample.weight) for each in (sample.time <= end, sample.time > end)]
    return start, min(tau, float(time[-1])) if fit.usable[time <= tau][-1] else end, np.array(counts)


def _filled(plug_in: Array, exact: Array, variance: Array) -> Array:
    """The variance at every time. Between those at which it is exact, it keeps its ratio to the plug-in."""
    if len(exact) == len(plug_in) or not (varies := plug_in[exact] > 0).any():
        return np.interp(np.arange(len(plug_in)), exact, variance)
    return plug_in * np.interp(np.arange(len(plug_in)), exact[varies], variance[varies] / plug_in[exact[varies]])
