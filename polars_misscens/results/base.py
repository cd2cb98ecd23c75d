"""What all results have in common. A result is a view of one fitted model, and computes no estimate itself."""

import inspect
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, Literal, Self, TypeVar

import numpy as np
import polars as pl

from ..core import EVENT, UNKNOWN, Array, table
from ..core.documentation import full_help
from ..errors import REPEATS, DataError, check_choice, warn
from ..fitting.model import FittedModel, Single
from ..fitting.sensitivity import OtherHazard, OtherOdds, Shift, shifted_cause, two_arms
from ..fitting.tipping import tipping_point
from ..inference.analysis import Record
from ..inference.intervals import normal_critical
from ..inference.parallel import progress_bar
from ..inputs.covariates.where import described_rows
from ..inputs.request import check_odds
from ..storage import archive, saving
from . import parameters
from .plots.canvas import Axes
from .plots.estimates import draw_region
from .wording import IntoWording, Wording

S = TypeVar("S", bound=Single)
IntoOdds = float | Iterable[float]
DEFAULT_ODDS = (1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8)
Assumption = Literal["unknown", "lost"]
COLUMNS = {"unknown": "unknown_odds", "lost": "lost_hazard"}
_NO_KEYS = pl.DataFrame()
_OF_A_PROBABILITY = ("survival", "incidence", "rmst", "time_lost", "difference", "ratio", "dropped", "censored")
_OF_ITS_PRECISION = ("std_err", "difference_std_err", "lower", "upper", "z", "p_value")


class Results(Generic[S]):
    """The methods of every result. Each also has `summary()`, `to_polars()` and `plot()`."""

    def __init__(self, fitted: FittedModel[S]) -> None:
        self.__dict__ = {"_fitted": fitted}  # which also forgets what was cached of another model

    _fitted: FittedModel[S]

    def __init_subclass__(cls) -> None:
        if not cls.__module__.startswith("polars_misscens."):
            return
        for name, method in vars(cls).items():
            if inspect.isfunction(method) and not name.startswith("_"):
                method.__doc__ = full_help(method, inspect.signature(method), parameters.__doc__)
        if not cls.__name__.startswith("_"):
            cls.__module__ = "polars_misscens"  # so that a pickle names the public class

    @property
    def _fit(self) -> S:
        return self._fitted.first

    @property
    def _record(self) -> Record:
        return self._fitted.record

    @property
    def nobs(self) -> int:
        """The number of subjects in the fit, with frequency weights counted as copies."""
        return round(self._record.description.n_subjects)

    def save(self, path: str | os.PathLike[str], remove_data: bool = False) -> None:
        """Write the result to a file that `load` opens, in this release or any later one.

        Parameters
        ----------
        path
            The file. A new one can be read by its owner alone, since it holds the rows of the fit. One that exists is
            replaced and keeps its permissions, unless it is read-only.
        remove_data
            Save only what `remove_data()` would leave, for sharing. The result itself stays whole.

        Returns
        -------
        None
        """
        check_choice("remove_data", remove_data, (False, True))
        archive.write(saving.state_of(type(self), self._fitted.without_rows() if remove_data else self._fitted), path)

    def remove_data(self) -> None:
        """Forget the rows of the data, and all else that describes fewer than ten subjects.

        Coefficients and tests stay as they are. Curves and baselines move to a grid of round times, with at least ten
        events between points, and are interpolated in between. A method that needs the rows then says so.

        Returns
        -------
        None
            The result itself is changed.
        """
        Results.__init__(self, self._fitted.without_rows())

    def __getstate__(self) -> dict[str, Any]:
        return saving.state_of(type(self), self._fitted)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._fitted = saving.model_of(state)

    def __repr__(self) -> str:
        description = self._record.description
        groups = f", {description.groups.height:,} groups" if description.groups.height > 1 else ""
        counts = f"n={self.nobs:,}, events={description.counts[EVENT]:,.0f}, unknown={description.counts[UNKNOWN]:,.0f}"
        return f"<{type(self).__name__}: {counts}{groups}, method={self._record.recipe.method!r}>"

    def _if_probabilities(self, frame: pl.DataFrame, *, warns: bool = False) -> pl.DataFrame:
        """Where events repeat, survival and incidence are no probabilities, and their columns are null."""
        if not self._record.description.repeats:
            return frame
        if warns:
            warn(REPEATS)
        names = (name for name in (*_OF_A_PROBABILITY, *_OF_ITS_PRECISION) if name in frame)
        return frame.with_columns(pl.lit(None, pl.Float64).alias(name) for name in names)

    def _check_probabilities(self) -> None:
        if self._record.description.repeats:
            raise DataError(f"There is nothing to show. {REPEATS}")

    @contextmanager
    def _shifting(self, cause: Any, of: str, total: int | None = None) -> Iterator[Callable[..., Any]]:
        """A function that gives the result under some other values of an assumption, each for some rows."""
        check_choice("of", of, Assumption)
        change = OtherHazard if of == "lost" else OtherOdds

        def shifted(*shifts: Shift) -> Any:
            advance(1)
            return type(self)(self._fitted.refit(change(shifts, cause)))

        with progress_bar(self._record.cov, "sensitivity", "value", total, delay=2 if of == "lost" else 60) as advance:
            yield shifted

    def _assumption_text(self, of: str, cause: Any, wording: Wording) -> str:
        description = self._record.description
        event = wording.cause(description.incidences[shifted_cause(description, cause)], description)
        if of == "lost":
            return f"Hazard of {event}, dropouts against those who stayed\n(1 is independent censoring)"
        return f"Odds of {event}, unknown against known outcomes\n(1 is missing at random)"

    def _shifted_rows_text(self, of: str, where: pl.Expr | None, wording: Wording) -> str:
        who = "dropouts" if of == "lost" else "unknown outcomes"
        if where is None:
            return f"Shifted: all {who}"
        chosen = described_rows(where, self._record.as_recorded().sample, self._record.description)
        return f"Shifted: the {who} {wording.rows(chosen)}"

    def _sensitivity(
        self,
        odds: IntoOdds,
        where: pl.Expr | None,
        read: Callable[[Self], pl.DataFrame],
        keys: pl.DataFrame = _NO_KEYS,
        cause: Any = None,
        of: str = "unknown",
    ) -> pl.DataFrame:
        """Stack the table that is read for each of the odds. It starts with the keys, and is in their order."""
        values = _sorted_values(odds, of)
        with self._shifting(cause, of, len(values)) as shifted:
            stacked = pl.concat(read(shifted((each, where))) for each in values)
        own: dict[str, Any] = {COLUMNS[of]: np.repeat(values, stacked.height // len(values))}
        own |= stacked[:, keys.width :].to_dict()
        first = stacked[: stacked.height // len(values), : keys.width]
        key = np.tile(first.to_struct().rle_id(), len(values)) if keys.width else np.zeros(stacked.height, dtype=int)
        order = np.argsort(key, kind="stable")
        return table({name: each[order] for name, each in own.items()}, keys, key[order])

    def _tipping_point(
        self, where: pl.Expr, alpha: float, read: Callable[[Self], Array], cause: Any = None, of: str = "unknown"
    ) -> float | None:
        """`read` gives the z statistics of a result."""
        if where is None:
            raise ValueError("Choose the rows to shift with `where`. A shift of all rows mostly cancels in a contrast.")
        is_costly = of == "lost" or self._fitted.n_fits > 1
        with self._shifting(cause, of) as shifted:
            return tipping_point(lambda value: read(shifted((value, where))), alpha, is_costly=is_costly)

    def _plot_region(
        self,
        by: str,
        values: IntoOdds | None,
        ax: "Axes | None",
        alpha: float,
        read: Callable[[Self], Array],
        cause: Any,
        of: str,
        labels: IntoWording,
    ) -> "Axes":
        """`read` gives the one z statistic of a result."""
        own = _sorted_values(DEFAULT_ODDS if values is None else values, of)
        (first, one), (second, other) = two_arms(self._fitted, by)
        wording = Wording(labels)
        what, arms = self._assumption_text(of, cause, wording), wording.groups(pl.DataFrame({by: [first, second]}))
        wording.check()
        with self._shifting(cause, of, len(own) ** 2) as shifted:
            if len(read(self)) != 1:
                raise ValueError("There are several contrasts, and the plot shows the p-value of one.")
            z = np.array([[read(shifted((x, one), (y, other)))[0] for x in own] for y in own])
        return draw_region(ax, np.array(own), z, arms, what, alpha, normal_critical(alpha))


def _sorted_values(given: IntoOdds, of: str) -> list[float]:
    check_choice("of", of, Assumption)
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not (values := sorted(check_odds(each, COLUMNS[of]) for each in several)):
        raise ValueError("`odds` is empty. Give at least one number.")
    return values
