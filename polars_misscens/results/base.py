"""What all results have in common."""

import os
from dataclasses import replace
from typing import Any

import polars as pl

from ..core import EVENT, UNKNOWN, Array, snap
from ..inference.analysis import Record
from ..inputs.covariates import Covariates
from ..inputs.formula.terms import Context
from ..inputs.where import fitted_columns
from ..storage import archive, saving


class Results:
    """The methods of every result. Each also has `summary()`, `to_polars()` and `plot()`."""

    _record: Record
    _context: Context = {}  # noqa: RUF012 - never changed, and never saved

    def __init_subclass__(cls) -> None:
        if not cls.__name__.startswith("_") and cls.__module__.startswith("polars_misscens."):
            cls.__module__ = "polars_misscens"  # so that a pickle names the public class

    @property
    def nobs(self) -> int:
        """The number of subjects in the fit, with frequency weights counted as copies."""
        return round(self._record.description.n_subjects)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to a file that `load` opens, in this release or any later one.

        The file holds the rows of the fit, unless `remove_data()` was called first.
        """
        archive.write(self.__getstate__(), path)

    def remove_data(self) -> None:
        """Forget the rows of the data. The estimates stay, and a method that needs rows then says so."""
        self._settle()
        self._record = replace(self._record, analysis=None, places=None)

    def __repr__(self) -> str:
        description = self._record.description
        groups = f", {description.groups.height:,} groups" if description.groups.height > 1 else ""
        counts = f"n={self.nobs:,}, events={description.counts[EVENT]:,.0f}, unknown={description.counts[UNKNOWN]:,.0f}"
        return f"<{type(self).__name__}: {counts}{groups}, method={self._record.recipe.method!r}>"

    def __getstate__(self) -> dict[str, Any]:
        self._settle()
        return saving.state_of(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        saving.restore(self, state)

    def _settle(self) -> None:
        """Compute what was put off until it would be asked for, while the rows are at hand."""

    def _profiles(self, covariates: Covariates, data: Any) -> tuple[Array, Array, pl.DataFrame]:
        """The design and the stratum of new rows, and the columns of theirs that were used."""
        record, fitted = self._record, None
        if covariates.lacks_memory and record.analysis is not None:
            fitted = fitted_columns(record.analysis.sample, record.description)
        return covariates.read(data, record.description.strata, self._context, fitted)

    def _snapped(self, times: Array, segment: Array, time: Array, bounds: Array) -> Array:
        """The asked times, each moved to one of its segment's if it differs from that only by rounding."""
        return snap(times, segment, time, bounds, self._record.description.tolerance)
