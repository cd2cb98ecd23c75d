"""Select some of a fit's rows by an expression, for a sensitivity analysis."""

import polars as pl

from ..arrays import Array, segment_index
from ..errors import DataError
from ..sample import Sample
from .dataset import Description
from .table import first_line


def select_rows(where: pl.Expr, sample: Sample, description: Description) -> Array:
    """Evaluate an expression on the columns that ρ and m are conditioned on."""
    if not isinstance(where, pl.Expr):
        raise TypeError(f'`where` takes a polars expression, such as `pl.col("arm") == "B"`, not {where!r}.')
    segment = segment_index(sample.bounds)
    columns = {description.time_name: pl.Series(sample.time)}
    for each in sample.variables:
        values = pl.Series(each.values, nan_to_null=True)
        columns[each.name] = description.levels[each.name].gather(values) if each.is_factor else values
    for table, codes in ((description.strata, segment), (description.groups, sample.arm if sample.pooled else segment)):
        columns |= {column.name: column.gather(pl.Series(codes)) for column in table}
    if strays := [name for name in where.meta.root_names() if name not in columns]:
        raise DataError(
            f"`where` uses {strays[0]!r}, but may use only the fit's time, groups, covariates and auxiliaries: "
            f"{', '.join(map(repr, columns))}. Fit again with it in `auxiliary`."
        )
    try:
        chosen = pl.DataFrame(columns).with_columns(where.alias("\0where"))["\0where"]
    except pl.exceptions.PolarsError as error:
        raise DataError(f"`where` could not be evaluated: {first_line(error)}") from None
    if chosen.dtype != pl.Boolean:
        raise DataError(f"`where` must be true or false for each row, but gives {chosen.dtype}.")
    if not chosen.any():
        raise DataError("`where` is true for no row.")
    return chosen.fill_null(False).to_numpy()
