"""What a regression's likelihood gives: its maximum, and under Firth's penalty its profile in each coefficient."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import Array
from ..estimators.cox.penalty import Profile
from ..estimators.partial_likelihood import cox_fits, null_partial_likelihood, penalty_of
from ..inference.analysis import Analysis
from ..inference.intervals import critical_values
from ..missingness.plan import has_formula
from .coefficients import coefficients
from .model import FittedModel
from .regression import FittedRegression, counts

USUAL_ALPHA = 0.05  # whose confidence limits outlast the rows


def log_likelihood(model: FittedModel[Any]) -> tuple[float, float]:
    """The log-likelihood at the estimate, and the effective number of parameters. Imputations give their means.

    Their variation costs each parameter r more, as the unknown outcomes do, and adds r/2 to a mean of maxima.
    """

    def read(fit: FittedLikelihood) -> tuple[float, float]:
        fit.answers.llf = fit.answers.llf or fit.maximum()
        return fit.answers.llf

    def pool(parts: Iterator[tuple[float, float]]) -> tuple[float, float]:
        value, size = np.mean(list(parts), axis=0).tolist()
        return value, size * (1 + 1.5 * coefficients(model).added_variance())

    model.answers.llf = model.answers.llf or model.estimate(read, pool)
    return model.answers.llf


def _keep_likelihood(model: FittedModel[Any]) -> None:
    """A file of an earlier format may have lost its rows without these."""
    if model.record.analysis is not None:
        log_likelihood(model)
        if is_profiled(model):
            profiled(model.first, USUAL_ALPHA)


@dataclass(kw_only=True, eq=False, repr=False)
class FittedLikelihood(FittedRegression):
    """A regression that maximises a likelihood, by default a partial one."""

    questions = (counts, _keep_likelihood)  # type: ignore[assignment]

    def maximum(self) -> tuple[float, float]:
        """The log-likelihood, with no penalty in it, and the effective number of parameters."""
        fits, size = cox_fits(self.model, self.record.rows(), self.coefficients.value), len(self.coefficients.value)
        shrunk = sum(np.diag(each.stable_inverse) @ each.ridge for each in fits if each.ridge is not None)
        value = sum(each.log_likelihood for each in fits)
        if (common := self.without_covariates()) is None:
            return value, float(size - shrunk)
        gain = value - sum(each.moved(0 * each.value).log_likelihood for each in fits)
        size = sum(np.trace(np.linalg.solve(each.stable_inverse, each.plugin())) for each in fits)
        return gain + null_partial_likelihood(self.model, common), float(size - shrunk)

    def without_covariates(self) -> Analysis | None:
        """The rows as they are completed and weighted for any formula; or None if the formula has no part in that.

        Other covariates give another number of events, which moves a log-likelihood by far more than they do. So only
        its gain over the null model is taken from a fit's own rows, and the null model's part from these.
        """
        own, rule = self.record.as_recorded(), self.record.recipe.censoring
        sample, is_tested = own.sample, rule is not None and rule.is_tested and own.sample.censoring is not None
        if own.fitted is None and sample.timing is None and self.record.recorded is None and not is_tested:
            return None
        event, observed = (x if has_formula(x) else None for x in (own.recipe.event_model, own.recipe.observed_model))
        recipe = replace(own.recipe, event_model=event, observed_model=observed, censoring=None)
        sample = replace(sample, variables=(), cluster=None, label=None, timing=None)
        return Analysis.fit(replace(sample, censoring=None) if is_tested else sample, recipe, own.cov)


def is_profiled(model: FittedModel[FittedRegression]) -> bool:
    """Rubin's rules pool Wald's confidence intervals, and not profiles."""
    penalty = penalty_of(model.first.model)
    return penalty is not None and penalty.theta is None and model is model.first


def _profiles(fit: FittedRegression) -> Iterator[tuple[Profile, float]]:
    """Each coefficient's profile, and the factor by which its standard error exceeds the likelihood's own.

    That factor allows for the unknown outcomes, and for clusters and weights.
    """
    penalty, variances = penalty_of(fit.model), iter(np.diag(coefficients(fit).covariance))
    assert penalty is not None
    for own in cox_fits(fit.model, fit.record.rows(), fit.coefficients.value):
        for column in range(len(own.value)):
            yield (profile := Profile(own, penalty, column)), np.sqrt(next(variances) / profile.variance)


def profile_deviate(fit: FittedRegression, place: int, value: float) -> float:
    """The z statistic of the test that a standardised coefficient has some value."""
    profile, factor = list(_profiles(fit))[place]
    return profile.root(value)[0] / factor


def profiled(fit: FittedRegression, alpha: float) -> Array:
    """For each standardised coefficient: the z statistic of the likelihood ratio test, and the confidence limits."""
    if alpha == USUAL_ALPHA and fit.answers.profile is not None:
        return fit.answers.profile
    criticals = np.broadcast_to(critical_values(alpha, coefficients(fit).df()), len(fit.names))
    found = np.transpose(
        [
            [own.root(0.0)[0] / factor, own.limit(critical * factor), own.limit(-critical * factor)]
            for (own, factor), critical in zip(_profiles(fit), criticals, strict=True)
        ]
    )
    fit.answers.profile = found if alpha == USUAL_ALPHA else fit.answers.profile
    return found
