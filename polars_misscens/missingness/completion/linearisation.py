"""How each row acts on an estimate, the fits of ρ and m included. Robust standard errors are built from this."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...core import CENSORED, UNKNOWN, Array, Completed, Sample, gram, ratio, segments, weighted
from ..default.model import AdaptiveShares
from ..default.selection import Adaptive
from ..models.logistic import LogisticShares, formula_smoother
from ..models.named import Logistic
from ..plan import Recipe, make_plan, set_up
from ..probabilities import Probabilities, needs_fit, uninformed
from .methods import known_events, variance_ratio
from .several_causes import Outcomes, RankOne, diagonal, needs_outcomes


@dataclass(frozen=True)
class Parameters:
    """The coefficients of a logistic model, where estimating them adds to each row's influence.

    With ψ the rows' classical influence, or their derivative g in e if `through_events`, it adds (ψ·movesᵀ)·scores.
    """

    scores: Array
    moves: Callable[[int], Array]  # for a cause
    through_events: bool


@dataclass(frozen=True)
class Linearised:
    rows: Completed  # whose classical influence values are the method's
    noise: Array | None = None  # Σ noise·g·gᵀ is added to their covariance
    parameters: Parameters | None = None
    fitted: Probabilities | None = None  # with a noise, for its covariance between causes
    trusts_m: bool = True  # a named m may be wrong, so its noise can raise a variance and never lower it

    def joint_noise(self) -> Iterator[RankOne]:
        assert self.fitted is not None
        sample = self.rows.sample
        for direction, weight in Outcomes(sample, self.fitted).noise():
            yield direction, weighted(weighted(weight, sample.case_weight), sample.sampling)


def efficient_method(sample: Sample, recipe: Recipe) -> str:
    """The method whose rows give the influence values: `aipw`, unless the method is not efficient."""
    own = recipe.method == "lo" or (recipe.method == "ipw" and sample.known_rho is not None)
    return recipe.method if own else "aipw"


def linearise(
    sample: Sample, fitted: Probabilities | None, recipe: Recipe, complete: Callable[[str], Completed]
) -> Linearised:
    efficient = efficient_method(sample, recipe)
    if fitted is None or recipe.method == "sieve" or efficient != "aipw":
        return Linearised(complete(efficient))
    if recipe.method == "ipw" and (parameters := _of_rho(sample, fitted, recipe)) is not None:
        return Linearised(complete("ipw"), parameters=parameters)
    if recipe.method == "imputed" and sample.event_design is not None:
        if sample.parts:
            raise ValueError(
                'With causes known in part, `method="imputed"` and `Logistic(formula)` have no robust standard errors. '
                'Use `method="aipw"`, or `cov_type="bootstrap"`.'
            )
        return Linearised(rows := complete("imputed"), parameters=_of_m(rows, fitted))
    return Linearised(complete("aipw"), _noise(sample, fitted), None, fitted, recipe.event_model is None)


def _noise(sample: Sample, fitted: Probabilities) -> Array:
    """v less its realised counterpart (1 − ρ)(e − m)².

    Where few outcomes are known, the rare known row with a large 1/ρ is usually absent, and the sum of squared
    influences is then too small. This puts the expectation in its place.
    """
    if needs_outcomes(sample):
        noise = diagonal(Outcomes(sample, fitted).noise())[slice(None) if sample.n_causes else 0]
        return weighted(weighted(noise, sample.case_weight), sample.sampling)
    m = fitted.event
    expected = m * (1 - m) * (1 if fitted.inflation is None else 1 + fitted.inflation)
    noise = expected - ratio((sample.state != UNKNOWN) * (known_events(sample) - m) ** 2, fitted.observed)
    noise *= variance_ratio(sample, fitted)
    return weighted(weighted(noise, sample.case_weight), sample.sampling)


def _of_rho(sample: Sample, fitted: Probabilities, recipe: Recipe) -> Parameters | None:
    """The effect of estimating a logistic ρ, which takes from `ipw`'s influence its regression on the scores."""
    if sample.pooled:
        fits = [slice(None)] if isinstance(recipe.observed_model, Logistic | None) else []
    elif recipe.observed_model is None and sample.variables:
        fits = [rows for rows, lost in zip(segments(sample.bounds), uninformed(sample), strict=True) if not lost]
    else:
        fits = []
    parts = [sample] * len(fits) if sample.pooled else map(sample.take, fits)
    found = [(rows, _scores(part, fitted.observed[rows], recipe)) for rows, part in zip(fits, parts, strict=True)]
    if not (width := max((len(own) for _, own in found), default=0)):
        return None
    scores, moves = np.zeros((2, width, len(sample)))
    for rows, own in found:
        per_case = own if sample.case_weight is None else ratio(own, sample.case_weight[rows])
        scores[: len(own), rows] = own
        moves[: len(own), rows] = -np.linalg.pinv(own @ per_case.T, 1e-11, hermitian=True) @ per_case
    return Parameters(scores, lambda _: moves, through_events=False)


def _scores(sample: Sample, rho: Array, recipe: Recipe) -> Array:
    """The scores of one fit's model for ρ; none unless that is logistic."""
    if not needs_fit(sample, recipe):
        return np.empty((0, len(sample)))
    plan, conditions = make_plan(sample, recipe)
    if not isinstance(plan.observed_model, Logistic | Adaptive):
        return np.empty((0, len(sample)))
    smoother = set_up("observed", sample, conditions, plan, recipe.seed)
    assert isinstance(smoother, LogisticShares | AdaptiveShares)
    if isinstance(smoother, LogisticShares):
        smoother.features.check_scores(len(sample))
    features, residual = smoother.features.matrix(), (conditions.state != UNKNOWN) - rho[conditions.rows]
    scores = np.zeros((len(features), len(sample)))
    scores[:, conditions.rows] = features * weighted(residual, conditions.weight)
    return scores


def _of_m(completed: Completed, fitted: Probabilities) -> Parameters:
    """The effect of estimating m under `imputed`: known rows move its coefficients, and so each unknown row's e."""
    sample, imputed = completed.sample, completed.unweighted_events
    assert sample.event_design is not None
    first = 1 if sample.n_causes else 0  # the first cause is the reference
    m, delta = (np.atleast_2d(each)[first:] for each in (fitted.event, known_events(sample)))
    e, unknown = np.atleast_2d(imputed), sample.state == UNKNOWN
    learnt = weighted(1.0 * ((sample.state != CENSORED) & ~unknown), sample.case_weight)
    x = np.empty((len(sample.event_design) + 1, len(sample)))
    scores = np.zeros((len(m) * len(x), len(sample)))
    for rows in segments(sample.fit_bounds) if len(m) else ():
        x[:, rows] = own = formula_smoother(sample.event_design[:, rows], sample.frequency[rows]).features.dense
        weight, probability = learnt[rows], m[:, rows]
        parts = [
            [gram(own, weight * a * ((i == j) - b)) for j, b in enumerate(probability)]
            for i, a in enumerate(probability)
        ]
        residuals = ((delta[:, rows] - probability) * weight)[:, None] * own
        scores[:, rows] = np.linalg.pinv(np.block(parts), 1e-11, hermitian=True) @ residuals.reshape(len(scores), -1)

    def moves(cause: int) -> Array:
        slopes = e[cause] * ((np.arange(first, len(e)) == cause)[:, None] - e[first:])
        return (weighted(slopes * unknown, sample.case_weight)[:, None] * x).reshape(len(scores), len(sample))

    return Parameters(scores, moves, through_events=True)
