"""Refuse to impute a column whose effect on the outcome no known value shows."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from ..core import CENSORED, EVENT, OTHER, Array, endings, weighted
from ..errors import DataError
from .dataset import Dataset

_COMMON, _FEWEST = 0.1, 15  # a share of the subjects, and a number


def check_outcomes_known(dataset: Dataset, cuts: Sequence[Sequence[float]] | None, end: float) -> None:
    """A column must be known with some event, and with each other outcome that is common.

    It needs an event in each period in which it has an effect of its own, by the `cuts` of the design's columns.
    """
    sample, causes = dataset.sample, dataset.description.causes
    weight = weighted(np.ones(len(sample)), endings(sample.weight, sample.continues))
    is_event, state = sample.state == EVENT, sample.as_recorded().state
    events = {f"known failure of the cause {each!r}": is_event & (sample.cause == k) for k, each in enumerate(causes)}
    events, least = events or {"known event": is_event}, max(_COMMON * weight.sum(), _FEWEST)
    others = {"censored row": state == CENSORED, "known non-event": state == OTHER}
    kinds = events | {key: rows for key, rows in others.items() if weight @ rows >= least}
    for name, null in dataset.gaps.items():
        if which := _lacking(kinds, null, weight):
            raise DataError(
                f"{name!r} is null in every {which}, so nothing shows its effect, and imputing would invent one. "
                "Leave it out."
            )
        own = [cuts[place] for place in dataset.refills["design"].involving([name]).places] if cuts else [()]
        for start, stop in sorted({span for each in own for span in pairwise([-np.inf, *each, end])}):
            if which := _lacking(events, null, weight * ((sample.time > start) & (sample.time <= stop))):
                edges = (f"{word} {x:.12g}" for word, x in (("after", start), ("up to", stop)) if np.isfinite(x))
                raise DataError(
                    f"{name!r} is null in every {which} {' and '.join(edges)}, so nothing shows its effect then, and "
                    "imputing would invent one. Choose a longer period."
                )


def _lacking(kinds: Mapping[str, Array], null: Array, weight: Array) -> str | None:
    """The first kind that has rows, all of which are null."""
    return next((which for which, rows in kinds.items() if weight @ rows and not weight @ (rows & ~null)), None)
