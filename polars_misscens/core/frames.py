"""The polars tables that results are made of."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from .arrays import Array


def table(
    columns: Mapping[str, Array | pl.Series], keys: pl.DataFrame | None = None, rows: Array | None = None
) -> pl.DataFrame:
    """The columns, with NaN as null, after the given rows of the keys. A key gives way to a column of its name."""
    series = [pl.Series(name, values, nan_to_null=True) for name, values in columns.items()]
    leading = []
    if keys is not None and keys.width:
        taken = {*columns, *keys.columns}
        for key in keys:
            name = key.name
            if name in columns:
                while name in taken:
                    name = f"by_{name}"
                taken.add(name)
            leading.append((key if rows is None else key.gather(rows)).alias(name))
    return pl.DataFrame([*leading, *series])


def counted(values: Array) -> pl.Series:
    """Numbers of subjects, as integers. NaN is null."""
    if values.dtype.kind == "f":
        values = np.rint(values)
        if np.isnan(values.sum()):
            return pl.Series(values, nan_to_null=True).cast(pl.Int64)
    return pl.Series(values.astype(np.int64))


def crossed(n_groups: int, values: Array) -> tuple[Array, Array]:
    """Every group with every value."""
    return np.repeat(np.arange(n_groups), len(values)), np.tile(values, n_groups)
