"""How many rounds the chain takes to forget its draws.

Its models are fitted to their own draws too, so a round forgets all but the share of the information that is missing.
That may be far above the share of the rows: for one cause, in one period, or at one level of a covariate.
"""

from collections.abc import Iterator

import numpy as np

from ...core import Array, gram
from .predictors import Predictors
from .state import ChainState

_AFTER_A_GUESS = 0.8  # the share that a round is taken to leave, so that the hazards can follow an unlearnt level
_MOST_ROUNDS = 30


def rounds_to_leave(left: float, predictors: Predictors, state: ChainState, incomplete: Array) -> int:
    """The rounds after which only so much of a draw is `left`. The `incomplete` are among the hazards' features."""
    share = np.clip(max(_shares(predictors, state, incomplete)), 1e-9, 0.99)
    return int(np.clip(np.ceil(np.log(left) / np.log(share)), 2, _MOST_ROUNDS))


def _shares(predictors: Predictors, state: ChainState, incomplete: Array) -> Iterator[float]:
    gaps, weight = predictors.gaps, predictors.weight
    # The coefficients rest only in part on how two columns are related, so that gets half its rounds.
    yield (1 - gram(1.0 * ~np.array(list(gaps.values())), weight).min() / weight.sum()) ** 2
    yield _AFTER_A_GUESS * bool(predictors.unlearnt.levels)
    for name, null in gaps.items():
        features = predictors.plain(name, state.codes)
        yield _missing_information(features, predictors.unlearnt.left_out(name, weight), [null])
    for rows in ((state.causes == cause) & span for cause, spans in state.periods.items() for span in spans):
        features = np.vstack([rows[rows], state.features[np.ix_(incomplete, rows)]])
        yield _missing_information(features, predictors.sample.frequency[rows], [x[rows] for x in gaps.values()])


def _missing_information(x: Array, weight: Array, nulls: list[Array]) -> float:
    """The largest share that a column's null rows have of the information on some combination of the features.

    Each feature has a few known rows added, so that a tiny level, or mere chance, does not set it.
    """
    root = np.linalg.inv(np.linalg.cholesky(gram(x, weight) + len(x) * np.eye(len(x))))
    return max(float(np.linalg.eigvalsh(root @ gram(x, weight * null) @ root.T)[-1]) for null in nulls)
