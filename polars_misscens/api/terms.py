"""The options that name terms of the formula: `varying` and `periods`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core import CENSORED, snap, whole
from ..errors import DataError, listing
from ..inputs.dataset import Dataset
from ..inputs.size import Size
from ..inputs.tables.texts import factor_text
from ..inputs.tables.values import query_times

IntoPeriods = Mapping[str, Any]

_MOST_CUTS = 50


def place_of(name: str, terms: Sequence[str]) -> int | None:
    """Which of some terms has that name. A factor also goes by the name of its column."""
    found = [index for index, term in enumerate(terms) if term.replace(" ", "") == str(name).replace(" ", "")]
    found += [index for index, term in enumerate(terms) if ":" not in term and factor_text(term) == name]
    return found[0] if found else None


def columns_of(name: str, dataset: Dataset, argument: str) -> range:
    """The columns of the design that belong to a term."""
    assert dataset.covariates is not None and dataset.covariates.design is not None
    terms = dataset.covariates.design.terms
    if (place := place_of(name, [term for term, _, _ in terms])) is None:
        choices = listing(term for term, _, _ in terms) or "it has none"
        raise ValueError(f"`{argument}` takes terms of the formula, and {name!r} is not one: {choices}.")
    return range(*terms[place][1:])


def read_periods(periods: IntoPeriods, dataset: Dataset, end: float) -> tuple[tuple[float, ...], ...]:
    """The cuts of each column of the design. One that differs from a time only by rounding is that time."""
    if not isinstance(periods, Mapping):
        raise TypeError('`periods` takes a dict from terms to the times that cut them, such as `{"arm": [12]}`.')
    sample, description = dataset.sample, dataset.description
    times, cuts = np.unique(sample.time), [tuple[float, ...]()] * len(sample.z)
    start, last = description.landmark, min(sample.time.max(where=sample.state != CENSORED, initial=0), end)
    for name, given in periods.items():
        own = query_times(given, "periods")
        own = np.unique(snap(own, np.zeros(len(own), np.intp), times, whole(len(times)), description.tolerance))
        if not 0 < len(own := own[(own != start) & (own < np.inf)]) <= _MOST_CUTS:
            raise ValueError(f"In `periods`, {name!r} needs from 1 to {_MOST_CUTS} times after {start:g}.")
        if own[0] < start or own[-1] >= last:
            raise DataError(
                f"In `periods`, {name!r} is cut at {own[0] if own[0] < start else own[-1]:g}, which leaves a period "
                f"with no event. Cut it between {start:g} and {last:g}, in the unit of {description.time_label!r}."
            )
        for column in columns_of(name, dataset, "periods"):
            cuts[column] = tuple(own.tolist())
    size, n_periods = sum(map(len, cuts)) + len(cuts), len({each for own in cuts for each in own}) + 1
    Size(len(sample) * n_periods, sample.n_causes).check(size)
    return tuple(cuts)
