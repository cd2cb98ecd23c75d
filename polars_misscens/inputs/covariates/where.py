"""The columns that a fit holds, and a choice of its rows by an expression, for a sensitivity analysis."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from ...core import Array, Sample, segment_index
from ...errors import DataError, first_line, warn
from ..description import Description
from ..formula.terms import Columns, Context, copies_of, too_many_copies
from ..tables.conversion import from_days
from .designs import Covariates

_MOST_LISTED = 4


def fitted_columns(sample: Sample, description: Description) -> dict[str, pl.Series]:
    """The time, the groups and the variables of ρ and m as columns. Numeric ones are floats, and times are days."""
    segment = segment_index(sample.bounds)
    columns = {description.time_name: pl.Series(sample.time)}
    for each in sample.variables:
        values = pl.Series(each.values, nan_to_null=True)
        columns[each.name] = description.levels[each.name].gather(values) if each.is_factor else values
    for table, codes in ((description.strata, segment), (description.groups, sample.arm if sample.pooled else segment)):
        columns |= {column.name: column.gather(pl.Series(codes)) for column in table}
    return columns


def read_profiles(
    covariates: Covariates, data: Any, description: Description, context: Context, sample: Sample | None
) -> tuple[Array, Array, pl.DataFrame]:
    """As `Covariates.read`. A term from a file of format 1 takes its means again from the `sample`."""
    fitted = fitted_columns(sample, description) if covariates.lacks_memory and sample is not None else None
    return covariates.read(data, description.strata, context, fitted)


def select_rows(where: pl.Expr, sample: Sample, description: Description) -> Array:
    """Evaluate an expression on the fit's columns, with weights counted as copies."""
    if not isinstance(where, pl.Expr):
        raise TypeError(f'`where` takes a polars expression, such as `pl.col("arm") == "B"`, not {where!r}.')
    columns = fitted_columns(sample, description)
    if strays := [name for name in where.meta.root_names() if name not in columns]:
        raise DataError(
            f"`where` uses {strays[0]!r}, but may use only the fit's time, groups, covariates and auxiliaries: "
            f"{', '.join(map(repr, columns))}. Fit again with it in `auxiliary`."
        )
    if not where.meta.has_multiple_outputs():
        columns = {name: columns[name] for name in where.meta.root_names() or [description.time_name]}
    errors = []
    for frame in typed(columns, description.types, in_days=not _has_duration(where)):
        try:
            chosen = _chosen(where, frame)
        except pl.exceptions.PolarsError as error:
            errors.append(error)
            continue
        if sample.weight is not None:
            rows, exact = copies_of(sample.weight)
            once, chosen = chosen, _chosen(where, frame[rows])[np.searchsorted(rows, np.arange(len(sample)))]
            if not exact and (once != chosen).any():
                warn(too_many_copies("`where`", sample.weight))
        if not chosen.any():
            raise DataError("`where` is true for no row.")
        return chosen
    raise DataError(f"`where` could not be evaluated: {first_line(errors[0])}")


def described_rows(
    where: pl.Expr, sample: Sample, description: Description
) -> dict[str, pl.Series | tuple[float, float] | None]:
    """The few values, or else the range, of each of an expression's columns in the rows that it selects.

    They are all None unless they select exactly those rows.
    """
    chosen, columns = select_rows(where, sample, description), fitted_columns(sample, description)
    types = {} if description.types is None else description.types.schema
    found: dict[str, Any] = dict.fromkeys(names := where.meta.root_names())
    alike = np.ones(len(sample), dtype=bool)
    for name in found:
        if name in types and types[name].is_temporal() and types[name] != pl.Duration:
            continue
        if len(own := columns[name].filter(chosen).drop_nulls().unique().sort()) <= _MOST_LISTED:
            found[name], holds = own, columns[name].is_in(own.implode())
        elif own.dtype.is_numeric():
            found[name], holds = (own[0], own[-1]), columns[name].is_between(own[0], own[-1])
        else:
            continue
        alike &= holds.fill_null(False).to_numpy()
    return found if np.array_equal(alike, chosen) else dict.fromkeys(names)


def _chosen(where: pl.Expr, frame: pl.DataFrame) -> Array:
    chosen = frame.with_columns(where.alias("\0where"))["\0where"]
    if chosen.dtype != pl.Boolean:
        raise DataError(f"`where` must be true or false for each row, but gives {chosen.dtype}.")
    return chosen.fill_null(False).to_numpy()


def _has_duration(where: pl.Expr) -> bool:
    """Whether an expression holds a Duration, whose microseconds polars would compare with a number of days."""
    try:
        return '"Duration":' in where.meta.serialize(format="json")
    except (pl.exceptions.PolarsError, ImportError):  # it holds a Python function
        return False


def typed(columns: Columns, types: pl.DataFrame | None, *, in_days: bool) -> Iterator[pl.DataFrame]:
    """The ways to read the columns, best first: as the table had them, with Durations in days or not, and as floats."""
    floats = pl.DataFrame(columns)
    if types is None:  # release 0.1 did not save them
        yield floats
        whole = [each for each in floats if each.dtype == pl.Float64 and (each % 1 == 0).all()]
        yield floats.with_columns(each.cast(pl.Int64) for each in whole)
        return
    restored = [_restored(floats[name], dtype) for name, dtype in types.schema.items() if name in floats]
    if in_days:
        yield floats.with_columns(each for each in restored if each.dtype != pl.Duration)
    yield floats.with_columns(restored)
    yield floats


def _restored(values: pl.Series, dtype: pl.DataType) -> pl.Series:
    if values.dtype != pl.Float64:
        return values
    if dtype.is_integer():
        return values.cast(pl.Int64, strict=False)
    since = from_days(values)
    return (since if dtype == pl.Duration else since.to_physical().cast(pl.Datetime("us"))).cast(dtype)
