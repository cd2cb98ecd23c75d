"""Scores and calibration as fits of the engine, a group at a time. The predictions are the sample's design."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core import CELLS_AT_ONCE, Array, Completed, blocks, quantiles, rows_by_code, taken, weighted
from ...errors import DataError, warn
from ...inference.analysis import Analysis, Notes
from ...inference.engine import Fit, TooFewResamples, estimate, estimate_later, itself
from ...inference.sandwich import Sandwich, expected_sandwich
from ...missingness.probabilities import uninformed
from .metrics import METRICS, metrics
from .usefulness import MEASURES, measures, net_benefit
from .weights import Unfollowed, Weights

OfModel = Callable[[Weights, Array], list[tuple[float, Array]]]


class _Linear(Fit):
    """Some estimates, each with the form of its influence. Those that the whole sample lacks are left out."""

    def __init__(self, numbers: list[tuple[float, Array]], kept: Array | None) -> None:
        self.kept = ~np.isnan([value for value, _ in numbers]) if kept is None else kept
        self.value = np.array([value for value, _ in numbers])[self.kept]
        self.forms = [form for (_, form), each in zip(numbers, self.kept, strict=True) if each]

    def influence(self, rows: Completed) -> Array:
        return np.array([form[0] * rows.events + form[1] * rows.risk_weight for form in self.forms])

    def plugin_holds(self, analysis: Analysis) -> bool:
        return False

    def sandwich(self, analysis: Analysis) -> Sandwich:
        return expected_sandwich(analysis)


@dataclass(frozen=True)
class Calibration:
    """A row for each bin of each model in each group."""

    bins: int
    keys: Array  # the group, the model and the bin
    values: Array  # the subjects, their mean prediction, their observed risk and its variance
    fractional: Array


@dataclass(frozen=True)
class Scoring:
    at: float
    knows_failures: bool

    def _scores(self, of_model: OfModel, kept: Array | None, analysis: Analysis) -> _Linear:
        weights = Weights(analysis.completed, self.at, self.knows_failures)
        return _Linear([each for risk in analysis.sample.z for each in of_model(weights, risk)], kept)

    def _of_groups(
        self, of_model: OfModel, n_each: int, analysis: Analysis, *tolerated: type[Exception]
    ) -> tuple[Array, Array, dict[int, str]]:
        """A `tolerated` error leaves the group's covariance null."""
        lost, size, reasons = uninformed(analysis.sample), len(analysis.sample.z) * n_each, {}
        value, covariance = np.full((len(lost), size), np.nan), np.full((len(lost), size, size), np.nan)
        for group in np.flatnonzero(~lost).tolist():
            try:
                fit = self._scores(of_model, None, own := analysis.of_groups([group]))
            except Unfollowed as error:
                reasons[group] = str(error)
                continue
            value[group, fit.kept] = fit.value
            if _has_errors(own):
                with contextlib.suppress(*tolerated):
                    found = estimate(partial(self._scores, of_model, fit.kept), own, fit)
                    covariance[group][np.ix_(fit.kept, fit.kept)] = found.covariance
        return value, covariance, reasons

    def measures(self, analysis: Analysis) -> Array:
        """The values and the variances of `MEASURES`, of shape (2, groups, models × measures)."""
        value, covariance, _ = self._of_groups(
            measures, len(MEASURES), replace(analysis, notes=Notes()), TooFewResamples
        )
        return np.array([value, np.einsum("gaa->ga", covariance).clip(0)])

    def net_benefit(self, analysis: Analysis, thresholds: Array) -> Array:
        """For each group: that of each model, of treating everyone, and of treating nobody."""
        out = np.full((analysis.sample.n_segments, len(analysis.sample.z) + 2, len(thresholds)), np.nan)
        for group in np.flatnonzero(~uninformed(analysis.sample)).tolist():
            with contextlib.suppress(Unfollowed):
                weights = Weights(rows := analysis.of_groups([group]).completed, self.at, self.knows_failures)
                out[group, :-2] = [net_benefit(weights, risk, thresholds) for risk in rows.sample.z]
                out[group, -2:] = 1 - weights.mean(0.0, 1.0)[0] / (1 - thresholds), 0 * thresholds
        return out

    def scores(self, analysis: Analysis) -> tuple[Array, Array, dict[int, str]]:
        """For each group, every model's metrics and their covariance; and why a group has none, if it has outcomes."""
        value, covariance, reasons = self._of_groups(metrics, len(METRICS), analysis)
        # In a small sample, the negative weights of `aipw` can take a score beyond its range.
        impossible = np.abs(value - 0.5) > 0.5 + 1e-9
        if impossible.any():
            warn(
                'A score came out beyond [0, 1], as the weights of "aipw" allow with few known outcomes, and so is '
                'null. Pass `method="imputed"`.'
            )
        value[impossible], covariance[impossible[..., None] | impossible[:, None]] = np.nan, np.nan
        return value.clip(0, 1), covariance, reasons

    def _observed(self, model: int, edges: Array, kept: Array | None, analysis: Analysis) -> _Linear:
        """The observed risk in each bin. With the bin's own G, the mean of its cases is its Aalen-Johansen estimate."""
        rows, numbers = analysis.completed, [(np.nan, np.empty(0))] * len(edges)
        members = dict(rows_by_code(np.searchsorted(edges, analysis.sample.z[model])))
        rule = analysis.recipe.censoring  # if it was tested, it is on the predictions, which a bin holds nearly fixed
        for index, own in members.items():
            few, groups = rows.restricted(own), None if rule is None or rule.is_tested else analysis.sample.censoring
            few = replace(few, sample=replace(few.sample, censoring=taken(groups, own)))
            try:
                numbers[index] = Weights(few, self.at, self.knows_failures).mean(1.0, 0.0)
            except DataError:
                continue
        return _Binned(numbers, kept, members)

    def calibration(self, analysis: Analysis, bins: int) -> Calibration:
        keys, values, lost, fractional = [], [], uninformed(analysis.sample), analysis.fractional()
        for group in range(len(lost)):
            own = analysis.of_groups([group])
            for model, risk in enumerate(own.sample.z):
                weight = weighted(own.sample.frequency, own.sample.sampling)
                edges = np.unique(quantiles(risk, own.sample.weight, np.arange(1, bins + 1) / bins))
                code, fit = np.searchsorted(edges, risk), self._observed(model, edges, None, own)
                observed, variance = np.full((2, len(edges)), np.nan)
                if fit.kept.any() and not lost[group]:
                    observed[fit.kept] = fit.value.clip(0, 1)
                    if _has_errors(own):
                        with contextlib.suppress(TooFewResamples):  # which leaves the standard errors null
                            refit = partial(self._observed, model, edges, fit.kept)
                            variance[fit.kept] = estimate_later(refit, own, [itself], fit)[0].covariance.clip(0)
                predicted = np.bincount(code, weight * risk) / np.bincount(code, weight)
                values.append([np.bincount(code, own.sample.frequency), predicted, observed, variance])
                keys.append([np.full(len(edges), group), np.full(len(edges), model), np.arange(len(edges))])
        return Calibration(bins, (joined := np.hstack(keys)), np.hstack(values), fractional[joined[0]])


class _Binned(_Linear):
    """Observed risks, each of whose forms covers only the rows of its bin."""

    variances_only = True

    def __init__(self, numbers: list[tuple[float, Array]], kept: Array | None, members: dict[int, Array]) -> None:
        super().__init__(numbers, kept)
        self.members = [members.get(index) for index in np.flatnonzero(self.kept).tolist()]

    def _of_bins(self, some: slice, rows: Completed) -> Array:
        out = np.zeros((some.stop - some.start, len(rows.sample)))
        for each, form, own in zip(out, self.forms[some], self.members[some], strict=True):
            each[own] = form[0] * rows.events[own] + form[1] * rows.risk_weight[own]
        return out

    def robust(self, analysis: Analysis) -> Array:
        sandwich, parts = self.sandwich(analysis), blocks(len(self.forms), 4 * CELLS_AT_ONCE // len(analysis.sample))
        return np.concatenate([sandwich.variances(partial(self._of_bins, some)) for some in parts])


def _has_errors(analysis: Analysis) -> bool:
    """Whether standard errors exist, as they do not in a group of one cluster."""
    return analysis.sample.cluster is None or bool(np.ptp(analysis.sample.cluster))
