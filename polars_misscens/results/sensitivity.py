"""The same fit under other departures from missing at random."""

import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from ..core.arrays import Array
from ..errors import DataError
from ..inference.analysis import Analysis
from ..inference.record import Record
from ..inputs.request import check_odds
from ..inputs.where import select_rows
from ..missingness.completion import check_shiftable
from .tables import table

IntoOdds = float | Iterable[float]
Columns = Mapping[str, Any]

DEFAULT_ODDS = (1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8)
_LOG_ODDS = (0.0, *np.arange(0.25, 4, 0.25), 4, 5, 6, 8, 11, 16, 40)  # the last stands for infinity


def shifter(record: Record, where: pl.Expr | None) -> Callable[[float], Analysis]:
    """Gives the analysis with other odds in the rows that `where` selects, or in all."""
    analysis = record.rows()
    check_shiftable(analysis.recipe.method, record.description.names_event)
    rows = None if where is None else select_rows(where, analysis.sample, record.description)
    return lambda odds: analysis.with_odds(odds, rows)


def over_odds(
    record: Record,
    odds: IntoOdds,
    where: pl.Expr | None,
    columns_of: Callable[[Analysis], Columns],
    keys: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """Stack a table for each of the odds. Each has equally many rows for every row of the keys."""
    values = sorted(
        map(check_odds, odds if isinstance(odds, Iterable) and not isinstance(odds, str | Real) else [odds])
    )
    if not values:
        raise ValueError("`odds` is empty. Give at least one number.")
    shifted = shifter(record, where)
    stacked = pl.concat(table(columns_of(shifted(each))) for each in values)
    n_rows, n_keys = stacked.height // len(values), max(0 if keys is None else keys.height, 1)
    key = np.tile(np.repeat(np.arange(n_keys), n_rows // n_keys), len(values))
    order = np.argsort(key, kind="stable")
    return table({"unknown_odds": np.repeat(values, n_rows)[order], **stacked[order].to_dict()}, keys, key[order])


def tipping_point(record: Record, where: pl.Expr, margins: Callable[[Analysis], Array]) -> float | None:
    """The odds nearest 1, by ratio, at which one of the margins changes sign."""
    from scipy.optimize import brentq

    if where is None:
        raise ValueError("Choose the rows to shift with `where`. A shift of all rows mostly cancels in a contrast.")
    shifted = shifter(record, where)

    def at(log_odds: float) -> Array:
        return margins(shifted(math.exp(log_odds)))

    start = at(0.0)
    last = {1: (0.0, start), -1: (0.0, start)}
    for distance in _LOG_ODDS[1:]:
        roots = []
        for sign, (near, before) in list(last.items()):
            try:
                last[sign] = sign * distance, at(sign * distance)
            except DataError:  # so far out, a coefficient can run to infinity
                del last[sign]
                continue
            for index in np.flatnonzero(before * last[sign][1] <= 0):
                roots.append(brentq(lambda x, index=index: at(x)[index], near, sign * distance, xtol=1e-9))
        if roots:
            return math.exp(min(roots, key=abs))
    return None
