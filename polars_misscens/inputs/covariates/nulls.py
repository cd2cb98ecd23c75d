"""Null covariates that are to be imputed: where they are, and which of them can be.

An imputed value is always that of a row where the column is known, its *donor*. Until one is drawn, a null cell holds a
stand-in, from which no term learns its knots or its mean.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from ...core import Array, Sample, bounds_from, compact, cross, example_rows, tally, total
from ...errors import DataError, plural
from ..rows.reading import Rows
from ..tables.values import absent, levels

_MOST_ROWS = 2_000_000  # once each copy of an incomplete row has its own


def with_stand_ins(rows: Rows, subject: Array | None) -> Rows:
    series, gaps = dict(rows.series), dict[str, Array]()
    cluster = levels(series["cluster"])[0] if "cluster" in series else None
    for name, column in rows.named("covariate").items():
        if (null := absent(column)) is None:
            continue
        if null.all():
            raise DataError(f"{name!r} is null in every row, so there is nothing to impute it from. Leave it out.")
        filled = column.gather(np.where(null, null.argmin(), np.arange(len(null))))
        if subject is not None:
            _check_subjects(filled, null, subject, series["id"].name)
        if cluster is not None:
            _check_clusters(filled, null, cluster, subject, series["cluster"].name)
        series |= {key: filled for key in (f"covariate:{name}", f"model:{name}") if key in series}
        if apart := [other for other, theirs in gaps.items() if (null | theirs).all()]:
            raise DataError(
                f"{apart[0]!r} and {name!r} are known together in no row, so nothing shows how they are related, and "
                "imputing would invent that. Leave one of them out."
            )
        gaps[name] = null
    return replace(rows, series=series, gaps=gaps)


def _varies(column: pl.Series, null: Array, unit: Array) -> bool:
    """Whether a column's known values differ within any unit."""
    known = unit[~null]
    return cross([known, levels(column)[0][~null]], len(known))[1] > len(compact(known)[1])


def _check_subjects(column: pl.Series, null: Array, subject: Array, id_name: str) -> None:
    partly = np.isin(subject[null], subject[~null]).any()
    if partly or _varies(column, null, subject):
        fault = "is null in some rows of a subject and known in others" if partly else "changes within subjects"
        raise DataError(
            f'{column.name!r} {fault}. With `id`, `missing="impute"` gives each subject one value for all its rows. '
            f"Carry known values on with `pl.col({column.name!r}).forward_fill().over({id_name!r})`, or impute with a "
            "model for repeated measures and `pool` the fits."
        )


def _check_clusters(column: pl.Series, null: Array, cluster: Array, subject: Array | None, name: str) -> None:
    each = slice(None) if subject is None else example_rows(subject, int(subject.max()) + 1)
    size = int(cluster.max()) + 1
    known, unknown = (tally(cluster[each][mask[each]], size) for mask in (~null, null))
    if (known - 1).clip(0).sum() >= 20 and (unknown[known == 0] > 1).any() and not _varies(column, null, cluster):
        raise DataError(
            f"{column.name!r} is the same throughout each `cluster` of {name!r}, and null for some whole ones. "
            '`missing="impute"` draws a value for each subject, which would make the standard errors too small. '
            "Drop those clusters, or impute one value for each and `pool` the fits."
        )


def one_copy_each(sample: Sample, incomplete: Array) -> tuple[Sample, Array | slice]:
    """Give each copy of an incomplete row its own row, as they need not share a value; and the row behind each."""
    if sample.weight is None or sample.weight[incomplete].max() == 1:
        return sample, slice(None)
    if (count := total(incomplete, sample.weight)) > _MOST_ROWS:
        raise DataError(
            f'With their `weights`, {plural(count, "row")} lack a covariate, and `missing="impute"` draws for each. '
            f"The limit is {_MOST_ROWS:,}. If the weights are not counts, pass them as `sampling_weights`."
        )
    starts = bounds_from(copies := np.where(incomplete, sample.weight, 1).astype(np.intp))
    rows = np.repeat(np.arange(len(sample)), copies)
    wider = replace(sample, weight=np.where(incomplete, 1.0, sample.weight)).take(rows, starts[sample.bounds])
    if wider.subject is not None:
        wider = replace(wider, subject=cross([wider.subject, np.arange(len(rows)) - starts[rows]], len(rows))[0])
    return wider, rows
