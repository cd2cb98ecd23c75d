"""Read a life table as it is published or typed."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import polars as pl

from ...core import Array
from ...errors import DataError, check_choice, listing, no_such_column
from ..tables.table import Column, IntoColumn, Table
from ..tables.values import Origin, is_text, numbers

Unit = Literal["days", "months", "years"]
OLDEST = 125  # years
_OWN_COLUMNS = ("age", "year", "rate", "qx")
_HIGHEST_RATE = 10.0


class LifeTable:
    """The mortality of the general population, and how to find each subject of a cohort in it.

    Parameters
    ----------
    table
        It has `age`, `year`, and either `rate`, the deaths per person-year, or `qx`, the probability of dying within
        the year. With both, `rate` is used. A row holds from its age and year until the next, so those may be bands,
        written as their lower bounds or as `"5-9"` and `"110+"`. Other columns, such as sex or region, are matched to
        the cohort's columns of the same name, and ignored where it has none.
    age
        The cohort's column that holds the age in years at time 0.
    date
        The cohort's column that holds the Date, or the decimal year, at time 0.
    unit
        The unit of the cohort's time: `"days"`, `"months"` or `"years"`. A Duration needs none.

    Examples
    --------
    >>> rates = pl.DataFrame({"age": [0, 50, 70], "year": 2020, "rate": [0.001, 0.008, 0.05]})
    >>> mc.LifeTable(rates, age="age", date="diagnosed", unit="years")
    <LifeTable: ages 0 to 70, years 2020 to 2020, 3 rows>
    """

    def __init__(self, table: Any, age: IntoColumn, date: IntoColumn, unit: Unit | None = None) -> None:
        if unit is not None:
            check_choice("unit", unit, Unit)
        start = {"age": Column.of(age, "age"), "year": Column.of(date, "date")}
        self._unit, self._start = unit, {key: replace(each, name=each.text) for key, each in start.items()}
        frame = Table(table).collect()
        for name in ("age", "year"):
            if name not in frame:
                raise DataError(f"A life table needs `age` and `year`. {no_such_column(name, frame.columns)}")
        if not {"rate", "qx"} & set(frame.columns):
            raise DataError(
                "A life table needs `rate`, the deaths per person-year, which is often called mx; or `qx`, the "
                f"probability of dying within the year. Its columns are {listing(frame.columns)}."
            )
        if not frame.height:
            raise DataError("The life table has no rows.")
        self._age, self._year = _lower_bounds(frame["age"], 150), _lower_bounds(frame["year"], 9999)
        self._rate = _read_rates(frame["rate"], self._age) if "rate" in frame else _from_qx(frame["qx"], self._age)
        self._others = frame.drop(_OWN_COLUMNS, strict=False)

    def _columns(self, cohort: Table) -> dict[str, Column]:
        """The cohort's columns, each under the name of the life table's that it is matched to."""
        return self._start | {name: Column(name) for name in self._others.columns if name in cohort.names}

    def __repr__(self) -> str:
        ages, years = (f"{each.min()} to {each.max()}" for each in (self._age, self._year))
        return f"<LifeTable: ages {ages}, years {years}, {len(self._age):,} rows>"


def _named(column: pl.Series) -> pl.Series:
    return column.alias(f"the life table's {column.name}")


def _lower_bounds(column: pl.Series, most: int) -> Array:
    """Whole years, from numbers or from bands such as "<1", "1-4" and "85 and over"."""
    bounds = column = _named(column)
    if is_text(column.dtype):
        text = column.cast(pl.String).str.to_lowercase().str.replace(r"^\s*(<|under|less than).*", "0")
        bounds = text.str.extract(r"^\D*(\d+(?:\.\d+)?)")
    values = numbers(bounds.dt.year() if column.dtype in (pl.Date, pl.Datetime) else bounds, Origin())
    fix = "Give the year at which each row starts. If it is in days, divide it by 365.25 and round it."
    Origin().refuse(~((values == values.round()) & (values >= 0) & (values <= most)), column, "is no whole year", fix)
    return values.astype(np.intp)


def _read_rates(column: pl.Series, age: Array) -> Array:
    rate, fix = numbers(column := _named(column), Origin()), "It must be the deaths per person-year"
    per_thousand = f"{fix}, and not per 1,000 or per 100,000."
    Origin().refuse((rate < 0) | (rate > _HIGHEST_RATE), column, "is negative or too high", per_thousand)
    highest, lowest = np.nanmax(rate, initial=0), np.nanmin(rate, initial=np.inf, where=rate > 0)
    if age.max() >= 85 and max(2e-4, 50 * lowest) < highest < 5e-3:  # it rises as human mortality does
        raise DataError(
            f"The life table's rate is {highest:.2g} at most, up to the age of {age.max()}, so it seems to be per "
            f"day, as those of R's rate tables are. {fix}: multiply it by 365.25."
        )
    return rate


def _from_qx(column: pl.Series, age: Array) -> Array:
    """A last age that is open has a qx of 1 by convention, and so takes the rate of the age before it."""
    qx, fix = numbers(column := _named(column), Origin()), "It must be the probability of dying within the year."
    Origin().refuse((qx < 0) | (qx > 1), column, "is no probability", fix)
    if np.diff(np.unique(age)).max(initial=1) > 1:
        of_band = (qx == 1) | ((qx > 0.5) & (age <= 90))
        Origin().refuse(of_band, column, "seems to be that of a whole band of ages", f"{fix} Give `rate` instead.")
    return -np.log1p(-np.where(qx < 1, qx, np.nan))
