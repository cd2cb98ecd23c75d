"""The rules that choose a bandwidth by comparing candidates with a smoother pilot curve (Wang and Shen 2008)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...core import Array, RiskSets, Sample
from ...core.ordering import mean_and_spread, quantiles
from ...errors import DataError
from ...inference.analysis import Analysis
from ...inference.bands import band_slots
from ...inference.cov_types import CovarianceOptions
from ...inference.intervals import limits, normal_critical
from ...inference.resampling import Pair, resample
from ...missingness.models.windows import KERNELS
from ..product_limit.formulas import Totals, log_variance, survival
from .bandwidth import cells, cross_validated
from .curves import Beran
from .smoothing import Smoothing

Rule = Literal["auto", "amise", "bootstrap", "coverage"]

_MOST_RESAMPLES = 200
_TIMES = 25


@dataclass(frozen=True)
class Aim:
    """What a bandwidth is to be best for. The last three describe the confidence limits whose coverage is judged."""

    profiles: Array | None = None  # by default the covariates' deciles
    times: tuple[float, float] | None = None  # by default the range of the middle 80% of events
    interval: str = "log-log"
    band: bool = False
    alpha: float = 0.05


def choose_bandwidth(analysis: Analysis, kernel: str, continuous: Array, rule: str, aim: Aim) -> Array:
    """A bandwidth for each row of the design, NaN for the discrete ones."""
    validated = cross_validated(analysis, Smoothing(kernel, np.where(continuous, 1.0, np.nan)))
    if rule == "auto":
        return validated.bandwidth
    # The pilot is smoother than the estimate, but no wider than leaves any shape to learn the bias from.
    design, weight = analysis.sample.z, analysis.sample.weight
    widest = np.array([mean_and_spread(each, weight)[1] for each in design]) / KERNELS[kernel].deviation
    pilot = replace(validated, bandwidth=np.minimum(1.3 * validated.bandwidth, widest))
    probe = _Probe.of(analysis, pilot, aim)
    factor = _by_plug_in(analysis, probe, pilot) if rule == "amise" else _by_bootstrap(analysis, probe, pilot, rule)
    return pilot.bandwidth * factor


@dataclass(frozen=True)
class _Probe:
    """The profiles and times at which candidate bandwidths are judged."""

    profiles: Array
    times: Array
    aim: Aim

    @classmethod
    def of(cls, analysis: Analysis, pilot: Smoothing, aim: Aim) -> "_Probe":
        sample, events = analysis.sample, analysis.completed.stable_events
        if not events.any():
            raise DataError('There are no events, so this rule has nothing to choose a bandwidth by. Use "auto".')
        low, high = aim.times or quantiles(sample.time, events, [0.1, 0.9])
        times = np.array([low]) if low == high else low + (high - low) * (np.arange(_TIMES) + 0.5) / _TIMES
        probe = cls(_deciles(sample, pilot) if aim.profiles is None else aim.profiles, times, aim)
        if aim.times is not None and low > sample.time.max():
            raise DataError(f"`times` is past the end of follow-up, which is at {sample.time.max():g}.")
        is_aimed = aim.profiles is not None or aim.times is not None
        if is_aimed and not (probe.curves(analysis, [pilot], variances=False) < 1).any():
            raise DataError("No event lies near `profile` by `times`, so there is nothing to choose a bandwidth by.")
        return probe

    def curves(self, analysis: Analysis, smoothings: list[Smoothing], *, variances: bool) -> Array:
        """S, and perhaps Var log S, of shape (1 or 2, smoothings, profiles, times)."""
        completed, design = analysis.completed, analysis.sample.z
        risk, out = RiskSets.of(completed.sample), []
        slots = np.searchsorted(risk.time, self.times, side="right") - 1
        for smoothing in smoothings:
            totals = Totals.of(completed, risk, np.array([smoothing.weights(design, each) for each in self.profiles.T]))
            out.append([np.where(slots < 0, 1.0, survival(totals, risk.bounds)[:, slots])])
            if variances:
                out[-1].append(np.where(slots < 0, 0.0, log_variance(totals, risk.bounds)[:, slots]))
        return np.array(out).swapaxes(0, 1)

    def limits(self, analysis: Analysis, smoothings: list[Smoothing]) -> Array:
        """The lower and upper plug-in confidence limits, of shape (2, smoothings, profiles, times)."""
        aim = self.aim
        if aim.interval != "likelihood" and not aim.band:
            value, variance = self.curves(analysis, smoothings, variances=True)
            return np.array(limits(value, variance, normal_critical(aim.alpha), aim.interval))
        analysis = replace(analysis, cov=CovarianceOptions())
        return np.array([list(self._limits_of(analysis, each)) for each in smoothings]).transpose(2, 0, 1, 3)

    def _limits_of(self, analysis: Analysis, smoothing: Smoothing) -> Iterator[tuple[Array, ...]]:
        """Each profile's confidence limits. A band is trivial, and so holds, where the curve has no variance."""
        aim, critical = self.aim, normal_critical(self.aim.alpha)
        for steps, _ in Beran(smoothing, False, None, self.profiles).each(analysis):
            slots = np.searchsorted(steps.time, self.times, side="right") - 1
            if not aim.band:
                yield steps.limits(slots, critical, aim.interval)
                continue
            ends = aim.times or self.times[[0, -1]]
            inside = band_slots(steps.time, steps.event_mass, steps.value_variance(None) > 0, *ends)
            if not len(inside):
                yield np.full(len(slots), np.nan), np.full(len(slots), np.nan)
                continue
            lower, upper = steps.limits(slots, steps.band_critical(inside, aim.alpha, 0), aim.interval)
            speaks = (slots >= inside[0]) & (slots <= inside[-1])
            yield np.where(speaks, lower, 0), np.where(speaks, upper, 1)


def _deciles(sample: Sample, smoothing: Smoothing) -> Array:
    """Profiles at the deciles of the covariates, within each of the four largest cells."""
    (cell, n_cells), profiles = cells(sample, smoothing), []
    for each in np.argsort(-np.bincount(cell, sample.frequency, n_cells), kind="stable")[:4]:
        members = cell == each
        weight = sample.frequency[members]
        deciles = np.array([quantiles(row[members], weight, np.arange(1, 10) / 10) for row in sample.z])
        for turn, axis in enumerate(smoothing.continuous):  # a Latin square, so as not to probe only the diagonal
            deciles[axis] = deciles[axis][(np.arange(9) * (1, 4, 7)[turn] + 2 * turn) % 9]
        profiles.append(deciles)
    return np.hstack(profiles)


def _by_plug_in(analysis: Analysis, probe: _Probe, pilot: Smoothing) -> float:
    """The factor on the pilot's bandwidth that balances squared bias, which grows as h⁴, with variance, as h^−d."""
    (near, far), (variance, _) = probe.curves(analysis, [pilot, pilot.times(2**0.5)], variances=True)
    d, squared_bias = len(pilot.continuous), float(((far - near) ** 2).mean())
    balance = d * float((near**2 * variance).mean()) / (4 * squared_bias) if squared_bias else np.inf
    return float(np.clip(balance ** (1 / (d + 4)), 0.2, 4))


@dataclass(frozen=True)
class _Loss:
    probe: _Probe
    candidates: list[Smoothing]
    truth: Array
    coverage: bool

    def __call__(self, analysis: Analysis) -> list[Pair]:
        if self.coverage:
            lower, upper = self.probe.limits(analysis, self.candidates)
            holds = (lower <= self.truth) & (self.truth <= upper)
            loss = 1.0 * (holds.all(axis=2, keepdims=True) if self.probe.aim.band else holds)
        else:
            [curves] = self.probe.curves(analysis, self.candidates, variances=False)
            loss = ((curves - self.truth) ** 2).mean(axis=(1, 2))
        return [(loss, loss[:0])]  # only its mean is wanted


def _by_bootstrap(analysis: Analysis, probe: _Probe, pilot: Smoothing, rule: str) -> float:
    """The best factor on the pilot's bandwidth, judging resampled curves against each one's own less its bias.

    That bias is what smoothing by h would do to the pilot: about the change on going from its bandwidth g to
    √(g² + h²). Set against the pilot's curve itself, the resamples would always favour g, whose noise they share.
    """
    factors = np.geomspace(0.85, 0.2, 10) if rule == "coverage" else np.geomspace(2, 0.3, 14)
    candidates = [pilot.times(factor) for factor in factors]
    twice = [pilot.times(factor) for factor in np.hypot(factors, 1)]
    own, smoother, [first] = (probe.curves(analysis, each, variances=False)[0] for each in (candidates, twice, [pilot]))
    truth = (own - (smoother - first)).clip(0, 1)
    n_resamples = min(analysis.cov.n_resamples, _MOST_RESAMPLES)
    cov = replace(analysis.cov, cov_type="bootstrap", n_resamples=n_resamples)
    loss = _Loss(probe, candidates, truth, rule == "coverage")
    [moments] = resample([(analysis.sample, loss)], replace(analysis, cov=cov))
    if not moments.count:
        raise DataError('No resample could be fitted, so this rule cannot choose a bandwidth. Use "auto".')
    if rule == "bootstrap":
        return float(factors[moments.mean(0).round(12).argmin()])
    # Many narrow windows cover alike, so the widest that is within half a simulation error of the best is taken.
    alpha = probe.aim.alpha
    misses = np.abs(moments.mean(0) - (1 - alpha)).mean(axis=(1, 2))
    return float(factors[np.argmax(misses <= misses.min() + np.sqrt(alpha * (1 - alpha) / moments.count) / 2)])
