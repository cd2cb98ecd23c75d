"""What fitting a logistic ρ or m adds to each row's influence.

Under `aipw` that is nothing if both are right. If one is wrong, the fit of the other counts. A model that is not
logistic is then stood in for by a smooth additive one.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core import CENSORED, THRESHOLDS, UNKNOWN, Array, Sample, gram, segments, weighted
from ..default.basis import Basis
from ..default.model import AdaptiveShares
from ..default.selection import Adaptive
from ..models.logistic import LogisticShares, additive_smoother
from ..models.multinomial import Features
from ..models.named import Logistic
from ..plan import Recipe, make_plan, set_up
from ..probabilities import Probabilities, needs_fit, uninformed
from .methods import complete, known_events
from .parameters import Parameters

_STEP = 1e-5  # in log odds, for central differences


def _models(sample: Sample, recipe: Recipe, role: str, *, stand_in: bool) -> Iterator[tuple[Array, Features | Basis]]:
    """For each fit that has a model for the role: the rows of its failures, and its features in those."""
    lost = [False] if sample.pooled else uninformed(sample).tolist()
    for rows, own, is_lost in zip(segments(sample.fit_bounds), sample.fits(), lost, strict=True):
        if is_lost or not needs_fit(own, recipe):
            continue
        plan, conditions = make_plan(own, recipe)
        if isinstance(getattr(plan, f"{role}_model"), Logistic | Adaptive):
            smoother = set_up(role, own, conditions, plan, recipe.seed)
        elif stand_in:
            smoother = additive_smoother(conditions, plan.degrees)
        else:
            continue
        assert isinstance(smoother, LogisticShares | AdaptiveShares)
        yield np.arange(rows.start, rows.stop)[conditions.rows], smoother.features


def _matrix(models: list[tuple[Array, Features | Basis]], n: int) -> Array:
    """Each fit's features in its own rows, and 0 elsewhere."""
    x = np.zeros((max((features.width for _, features in models), default=0), n))
    for rows, features in models:
        x[: features.width, rows] = features.matrix()
    return x


def _stand_ins(sample: Sample, recipe: Recipe, role: str) -> Array:
    models = list(_models(sample, recipe, role, stand_in=True))
    width = max((features.width for _, features in models), default=0) * max(sample.n_causes - 1, 1)
    return _matrix(models if width * len(sample) <= THRESHOLDS.cells_of_scores else [], len(sample))


def _scores(sample: Sample, x: Array, fitted: Array, seen: Array, weight: Array) -> Array:
    """Each row's influence on a multinomial model's coefficients, from the probabilities of all classes but one."""
    scores = np.zeros((len(fitted) * len(x), len(sample)))
    for rows in segments(sample.fit_bounds) if len(scores) else ():
        own, shares = x[:, rows], list(enumerate(fitted[:, rows]))
        parts = [[gram(own, weight[rows] * a * ((i == j) - b)) for j, b in shares] for i, a in shares]
        residuals = ((seen[:, rows] - fitted[:, rows]) * weight[rows])[:, None] * own
        scores[:, rows] = np.linalg.pinv(np.block(parts), 1e-11, hermitian=True) @ residuals.reshape(len(scores), -1)
    return scores


def _slope(sample: Sample, fitted: Probabilities, method: str, name: str, change: Array) -> Array:
    """The derivative of each cause's e along a change in m or ρ."""
    moved = (replace(fitted, **{name: getattr(fitted, name) + step * change}) for step in (_STEP, -_STEP))
    above, below = (complete(sample, each, method).events for each in moved)
    return np.atleast_2d(above - below) / (2 * _STEP)


def _through_events(scores: Array, slopes: list[Array], x: Array) -> Parameters:
    def moves(cause: int) -> Array:
        return np.array([each[cause] * x for each in slopes]).reshape(scores.shape)

    return Parameters(scores, moves, len(scores))


def of_m(sample: Sample, fitted: Probabilities, recipe: Recipe, method: str) -> Parameters:
    """Known rows move the coefficients of m, and so each row's e."""
    first = 1 if sample.n_causes else 0  # the first cause is the reference
    m, delta = np.atleast_2d(fitted.event), np.atleast_2d(known_events(sample))
    learnt = weighted(1.0 * ((sample.state != CENSORED) & (sample.state != UNKNOWN)), sample.case_weight)
    is_needed = method == "imputed"
    x = (
        _matrix(list(_models(sample, recipe, "event", stand_in=False)), len(sample))
        if is_needed
        else _stand_ins(sample, recipe, "event")
    )
    changes = (m * (unit[:, None] - own) for unit, own in zip(np.eye(len(m))[first:], m[first:], strict=True))
    slopes = [_slope(sample, fitted, method, "event", each.reshape(fitted.event.shape)) for each in changes]
    return _through_events(_scores(sample, x, m[first:], delta[first:], learnt), slopes, x)


def of_rho_in_aipw(sample: Sample, fitted: Probabilities, recipe: Recipe) -> Parameters | None:
    if sample.known_rho is not None:
        return None
    x, rho = _stand_ins(sample, recipe, "observed"), fitted.observed
    scores = _scores(
        sample, x, rho[None], (sample.state != UNKNOWN)[None], weighted(np.ones(len(rho)), sample.case_weight)
    )
    return _through_events(scores, [_slope(sample, fitted, "aipw", "observed", rho * (1 - rho))], x)


def of_rho_in_ipw(sample: Sample, fitted: Probabilities, recipe: Recipe) -> Parameters | None:
    """Estimating a logistic ρ takes from `ipw`'s influence its regression on the scores."""
    is_default = recipe.observed_model is None and (sample.pooled or sample.variables)
    if not (is_default or (sample.pooled and isinstance(recipe.observed_model, Logistic))):
        return None
    for _, features in (models := list(_models(sample, recipe, "observed", stand_in=False))):
        if isinstance(features, Features):
            features.check_scores(len(sample))
    if not models:
        return None
    per_case = _matrix(models, len(sample)) * ((sample.state != UNKNOWN) - fitted.observed)
    scores, moves = weighted(per_case, sample.case_weight), np.zeros(per_case.shape)
    for rows in segments(sample.fit_bounds):
        moves[:, rows] = (
            -np.linalg.pinv(scores[:, rows] @ per_case[:, rows].T, 1e-11, hermitian=True) @ per_case[:, rows]
        )
    return Parameters(scores, lambda _: moves, 0)
