"""The same fit under other departures from missing at random."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import polars as pl

from ..core import UNKNOWN, Array, weighted
from ..errors import DataError, listing
from ..inference.analysis import Analysis
from ..inference.intervals import normal_critical
from ..inputs.labels import key_of
from ..inputs.request import check_odds
from ..inputs.where import select_rows
from ..missingness.completion import check_shiftable
from .base import Results
from .tables import table
from .wording import cause_text

IntoOdds = float | Iterable[float]

DEFAULT_ODDS = (1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8)
_NO_KEYS = pl.DataFrame()
_LOG_ODDS = (0.0, *np.arange(0.25, 4, 0.25), 4, 5, 6, 8, 11, 16, 40)  # the last stands for infinity


class _Shiftable(Results):
    """A result that can be made again with other odds. Its `sensitivity` and `tipping_point` only say what to read."""

    def _refit(self, analysis: Analysis) -> dict[str, Any]:
        """The attributes that another completion changes."""
        raise NotImplementedError

    def _analysis(self) -> Analysis:
        return self._record.rows()

    def _shifted_cause(self, cause: Any) -> int:
        """Its place. A fit of one event shifts that, and a fit of every cause must be told which."""
        description = self._record.description
        if description.names_event:
            if cause not in (None, "event"):
                raise ValueError("This fit has one event, whose odds are the ones that are shifted. Leave out `cause`.")
            return 0
        keys = [key_of(each) for each in description.causes]
        if cause is None or key_of(cause) not in keys:
            raise ValueError(
                "`unknown_odds` are the odds of one event against the other causes, so name it with `cause=`, as one "
                f"of {listing(description.causes)}" + ("." if cause is None else f", not {cause!r}.")
            )
        return keys.index(key_of(cause))

    def _shifted_text(self, cause: Any) -> str:
        description = self._record.description
        return cause_text(description.incidences[self._shifted_cause(cause)], description)

    def _shifter(self, where: pl.Expr | None, cause: Any = None) -> Callable[[float], Self]:
        """Gives the result with other odds in the rows that `where` selects, or in all."""
        record, analysis = self._record, self._analysis()
        check_shiftable(record.recipe.method)
        shifted_cause = self._shifted_cause(cause)
        rows = None if where is None else select_rows(where, analysis.sample, record.description)
        if not weighted(analysis.sample.state == UNKNOWN, rows).any():
            raise DataError(
                f"No outcome is unknown{'' if where is None else ' in the rows of `where`'}, so no odds can change the "
                "result. That says nothing of how robust it is."
            )

        def shifted(odds: float) -> Any:
            result, own = self._copy(), analysis.with_odds(odds, rows, shifted_cause)
            vars(result).update(_record=replace(record, analysis=own), **self._refit(own))
            return result

        return shifted

    def _sensitivity(
        self,
        odds: IntoOdds,
        where: pl.Expr | None,
        read: Callable[[Self], pl.DataFrame],
        keys: pl.DataFrame = _NO_KEYS,
        cause: Any = None,
    ) -> pl.DataFrame:
        """Stack a table for each of the odds. It starts with the keys, and is in their order."""
        values = sorted(map(check_odds, odds if isinstance(odds, Iterable) and not isinstance(odds, str) else [odds]))
        if not values:
            raise ValueError("`odds` is empty. Give at least one number.")
        shifted = self._shifter(where, cause)
        stacked = pl.concat(read(shifted(each)) for each in values)
        own: dict[str, Any] = {"unknown_odds": np.repeat(values, stacked.height // len(values))}
        own |= stacked[:, keys.width :].to_dict()
        first = stacked[: stacked.height // len(values), : keys.width]
        key = np.tile(first.to_struct().rle_id(), len(values)) if keys.width else np.zeros(stacked.height, dtype=int)
        order = np.argsort(key, kind="stable")
        return table({name: each[order] for name, each in own.items()}, keys, key[order])

    def _tipping_point(
        self, where: pl.Expr, alpha: float, read: Callable[[Self], Array], cause: Any = None
    ) -> float | None:
        """The odds nearest 1, by ratio, at which one of the z statistics that are read passes a critical value."""
        if where is None:
            raise ValueError("Choose the rows to shift with `where`. A shift of all rows mostly cancels in a contrast.")
        critical, shifted = normal_critical(alpha), self._shifter(where, cause)
        return _nearest_root(lambda x: np.add.outer(read(shifted(math.exp(x))), [-critical, critical]).ravel())


def _nearest_root(at: Callable[[float], Array]) -> float | None:
    from scipy.optimize import brentq

    if np.isnan(start := at(0.0)).all():
        raise DataError("There is no test to tip: the contrast or its standard error is null. Try another time.")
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
