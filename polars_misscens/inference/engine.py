"""The contract of an estimator, and the covariance that it then gets under any `cov_type`.

An *estimator* is anything picklable that makes a `Fit` of an `Analysis`. A *target* reads other estimates off what an
estimator made, again as a `Fit`: an area, some points of a curve, or the score of a test. Whole curves are in `paths`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..core import Array, Completed
from ..errors import DataError
from .analysis import Analysis, Notes
from .cov_types import Route
from .resampling import Moments, Pair, resample
from .sandwich import Sandwich


class TooFewResamples(DataError):
    """Fewer than two resamples could be fitted."""


class Fit:
    """Some estimates, and what their covariance is computed from. Resampling needs only the `value`."""

    value: Array
    variances_only = False  # they then stand for the covariance

    def influence(self, rows: Completed) -> Array:
        """Each row's influence on the value, of shape (p, n), given the e and w of `rows`. It is linear in those."""
        raise ValueError(
            'This estimate has no formula for its standard errors. Pass `cov_type="bootstrap"` or `"jackknife"`.'
        )

    def plugin(self) -> Array:
        """The classical covariance plus Σ v·g·gᵀ."""
        raise ValueError('This estimate has no plug-in standard errors. Pass `cov_type="robust"`.')

    def plugin_holds(self, analysis: Analysis) -> bool:
        """Whether the plug-in formula is valid here. If it is not, the sandwich takes its place."""
        return analysis.is_efficient

    def sandwich(self, analysis: Analysis) -> Sandwich:
        return Sandwich.of(analysis.linearised)

    def robust(self, analysis: Analysis) -> Array:
        return self.sandwich(analysis).covariance(self.influence)

    def unseen(self, covariance: Array) -> Array | None:
        """What to add to a covariance from the sandwich or from resamples, which show only how the value varies."""
        return None


Estimator = Callable[[Analysis], Any]
Target = Callable[[Any], Fit]


@dataclass(frozen=True)
class Estimate:
    value: Array
    covariance: Array
    plug_in: bool
    unseen: Array | None = None  # the part of the covariance that `Fit.unseen` has added

    def with_unseen(self, fit: Fit) -> "Estimate":
        unseen = None if self.plug_in else fit.unseen(self.covariance)
        return self if unseen is None else replace(self, covariance=self.covariance + unseen, unseen=unseen)


def estimate(estimator: Estimator, analysis: Analysis, fit: Fit | None = None) -> Estimate:
    """An estimator's values, with the covariance that was asked for. Pass its `fit` if that is at hand."""
    fit, route = fit or estimator(analysis), analysis.cov.route()
    if route is not Route.RESAMPLES:
        return _by_formula(fit, analysis, route)
    return _by_resampling(_Deviations(estimator, [itself], [fit.value]), analysis)[0]


def estimate_targets(estimator: Estimator, analysis: Analysis, targets: Sequence[Target], made: Any) -> list[Estimate]:
    """Several targets of what an estimator `made`, from one pass over the resamples."""
    if (route := analysis.cov.route()) is not Route.RESAMPLES:
        return [_by_formula(target(made), analysis, route) for target in targets]
    return _by_resampling(_Deviations(estimator, targets, [target(made).value for target in targets]), analysis)


def estimate_later(
    estimator: Estimator, analysis: Analysis, targets: Sequence[Target], made: Any = None
) -> list[Estimate]:
    """Targets that are asked for after the fit. Resampling replays the fit's own draws, once for them all."""
    made = made or estimator(analysis)
    if analysis.cov.resamples:  # the fit has counted these draws already
        analysis = replace(analysis, notes=Notes())
    return estimate_targets(estimator, analysis, targets, made)


def itself(fit: Fit) -> Fit:
    return fit


def _by_resampling(deviations: "_Deviations", analysis: Analysis) -> list[Estimate]:
    moments = resampled(deviations, analysis)
    covariances = (
        each if each.ndim == 2 else each[0, 0] for each in map(moments.covariance, range(len(deviations.values)))
    )
    return [Estimate(value, each, False) for value, each in zip(deviations.values, covariances, strict=True)]


def _by_formula(fit: Fit, analysis: Analysis, route: Route) -> Estimate:
    plug_in = route is Route.PLUGIN and fit.plugin_holds(analysis)
    covariance = fit.plugin() if plug_in else fit.robust(analysis)
    return Estimate(fit.value, (covariance + covariance.T) / 2, plug_in)


def resampled(statistic: Callable[[Analysis], list[Pair]], analysis: Analysis) -> Moments:
    [moments] = resample([(analysis.sample, statistic)], analysis)
    if moments.count < 2:
        raise TooFewResamples(
            "Fewer than two resamples could be fitted. Simplify the model, or use another `cov_type`."
        )
    return moments


@dataclass(frozen=True)
class _Deviations:
    estimator: Estimator
    targets: Sequence[Target]
    values: list[Array]  # in the whole sample

    def __call__(self, analysis: Analysis) -> list[Pair]:
        made = self.estimator(analysis)
        fits = zip((target(made) for target in self.targets), self.values, strict=True)
        deviations = ((fit.value - value)[None] if fit.variances_only else fit.value - value for fit, value in fits)
        return [(each, each) for each in deviations]
