"""What estimating the coefficients of a working model adds to each row's influence."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core import Array


@dataclass(frozen=True)
class Parameters:
    """With ψ the rows' classical influence, they add (ψ·movesᵀ)·scores.

    The first `through_events` of them move a row's e and not its weight, so for those ψ is the derivative g in e.
    """

    scores: Array
    moves: Callable[[int], Array]  # for a cause
    through_events: int


def joined(*several: Parameters | None) -> Parameters | None:
    """Those of several models, of which the ones that act through the events come first."""
    if len(present := [each for each in several if each is not None and len(each.scores)]) < 2:
        return present[0] if present else None

    def moves(cause: int) -> Array:
        return np.vstack([each.moves(cause) for each in present])

    return Parameters(np.vstack([x.scores for x in present]), moves, sum(x.through_events for x in present))
