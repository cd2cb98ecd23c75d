"""What all results have in common."""

import os
from collections.abc import Collection
from typing import Any, Self

import numpy as np
import polars as pl

from ..core import EVENT, FEWEST_SUBJECTS, UNKNOWN, Array, snap
from ..errors import DataError, check_choice, warn
from ..estimators.removal import Removal
from ..inference.analysis import Record
from ..inputs.covariates import Covariates
from ..inputs.formula.terms import Context
from ..inputs.formula.trust import Untrusted
from ..inputs.where import fitted_columns
from ..storage import archive, saving

REPEATS = (
    "Follow-up goes on after a failure, so survival and incidence are no probabilities, and are null. The `cumhaz` of "
    "`km_mar`, `cox` and `additive_hazards` is the mean number of events. For the time to the first failure, keep each "
    "subject's rows up to that one."
)
_OF_A_CURVE = (
    *("survival", "incidence", "rmst", "difference", "ratio", "dropped", "censored"),
    *("std_err", "difference_std_err", "lower", "upper", "z", "p_value"),
)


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

    def save(self, path: str | os.PathLike[str], remove_data: bool = False) -> None:
        """Write the result to a file that `load` opens, in this release or any later one.

        A new file can be read by its owner alone, since it holds the rows of the fit.

        Parameters
        ----------
        path
            The file. One that exists is replaced and keeps its permissions, unless it is read-only.
        remove_data
            Save only what `remove_data()` would leave, for sharing. The result itself stays whole.
        """
        check_choice("remove_data", remove_data, (False, True))
        saved = self._copy() if remove_data else self
        if remove_data:
            saved.remove_data()
        archive.write(saved.__getstate__(), path)

    def remove_data(self) -> None:
        """Forget the rows of the data, and all else that describes fewer than ten subjects.

        Coefficients and tests stay as they are. Curves and baselines move to a grid of round times, with at least ten
        events between points, and are interpolated in between. A method that needs the rows then says so.
        """
        if not self._record.is_coarse or self._has_population():
            self._settle()
            self._remove(Removal(self._record.analysis, getattr(self, "_pool", None) is not None))

    def _has_population(self) -> bool:
        """Whether it averages over rows, which a user can give after those of the fit are removed."""
        return False

    def _remove(self, removal: Removal) -> None:
        self._coarsen(removal)
        self._record = removal.record(self._record, self._named_columns())

    def _coarsen(self, removal: Removal) -> None:
        """Replace whatever it holds, beside its record, that describes few subjects."""
        raise NotImplementedError

    def _named_columns(self) -> Collection[str]:
        """Those whose levels it needs without the rows."""
        return ()

    def _in_large_groups(self, values: Array) -> Array:
        """From values with a first axis of groups."""
        return np.where(self._record.sizes >= FEWEST_SUBJECTS, values.T, np.nan).T

    def _copy(self) -> Self:
        """It shares all that it holds, none of which is ever changed in place."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self))
        return copy

    def _if_probabilities(self, frame: pl.DataFrame) -> pl.DataFrame:
        """A table of a curve's values. Where events repeat, they are null."""
        if not self._record.description.repeats:
            return frame
        return frame.with_columns(pl.lit(None, pl.Float64).alias(name) for name in _OF_A_CURVE if name in frame)

    def _check_probabilities(self) -> None:
        if self._record.description.repeats:
            raise DataError(f"There is nothing to show. {REPEATS}")

    def _predictions(self, frame: pl.DataFrame) -> pl.DataFrame:
        if self._record.description.repeats:
            warn(REPEATS)
        return self._if_probabilities(frame)

    def __repr__(self) -> str:
        description = self._record.description
        groups = f", {description.groups.height:,} groups" if description.groups.height > 1 else ""
        counts = f"n={self.nobs:,}, events={description.counts[EVENT]:,.0f}, unknown={description.counts[UNKNOWN]:,.0f}"
        return f"<{type(self).__name__}: {counts}{groups}, method={self._record.recipe.method!r}>"

    def __getstate__(self) -> dict[str, Any]:
        self._settle()
        return saving.state_of(self) | ({"untrusted": True} if isinstance(self._context, Untrusted) else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        saving.restore(self, state)
        self._context = Untrusted() if state.get("untrusted") else {}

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
