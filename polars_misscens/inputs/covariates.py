"""Covariates and auxiliaries: the variables that ρ and m see, and the matrices that formulas give."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ..arrays import Array, segments
from ..errors import DataError, listing
from ..ordering import group_rows, quantiles
from ..sample import Variable
from .design import Design
from .factors import Categories, Factor, apply_factor, fit_factor, is_rowwise, recode
from .formula import Context, column_of
from .request import Request, Terms
from .rows import Rows
from .table import Column, Table
from .values import LARGEST, Origin, absent, is_number, levels, numbers, refuse_numbers_as_text, warn_of_lookalikes


@dataclass(frozen=True)
class Covariates:
    """A formula's right side as it was fitted. Without a `design`, each factor is one row of the matrix."""

    factors: tuple[Factor, ...]
    design: Design | None
    strata: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return self.design.names if self.design else tuple(factor.code for factor in self.factors)

    def matrix(self, values: Mapping[str, Array], n: int) -> Array:
        if self.design is not None:
            return self.design.matrix(values, n)
        if wide := [code for code, value in values.items() if value.size != n]:
            raise ValueError(
                f"{listing(wide)} gives several columns. Name the covariate itself: the kernel smooths it."
            )
        return np.array([value.reshape(n) for value in values.values()], dtype=float).reshape(len(values), n)

    def read(self, data: Any, strata: pl.DataFrame, context: Context) -> tuple[Array, Array, pl.DataFrame]:
        """The matrix and the stratum of new rows, and the columns of theirs that were used."""
        table = Table(_as_frame(data))
        names = list(dict.fromkeys(name for factor in self.factors for name in factor.columns))
        wanted = {f"covariate:{name}": Column(name) for name in names}
        wanted |= {f"strata:{code}": column_of(code, table, context) for code in self.strata}
        series, _ = table.fetch(wanted, reduce=False)
        for column in series.values():
            if (mask := absent(column)) is not None:
                Origin().refuse(mask, column, "is null in the new data", "Fill or filter those rows.")
        n = len(next(iter(series.values())))
        if n == 0:
            raise DataError("The new data have no rows.")
        columns = {name: series[f"covariate:{name}"] for name in names}
        matrix = self.matrix({factor.code: apply_factor(factor, columns, context) for factor in self.factors}, n)
        stratum = np.zeros(n, dtype=np.intp)
        if self.strata:
            given = list(zip(*(series[f"strata:{code}"].to_list() for code in self.strata), strict=True))
            single = strata.width == 1
            fitted = strata.to_series().to_list() if single else strata.rows()
            stratum = recode(
                ", ".join(strata.columns), np.arange(n), [g[0] for g in given] if single else given, fitted
            )
        return matrix, stratum, pl.DataFrame({column.name: column for column in series.values()})


def _as_frame(data: Any) -> Any:
    """A dict of values is one profile, and a dict of lists or a list of dicts is several."""
    if isinstance(data, list) and all(isinstance(each, Mapping) for each in data):
        return pl.DataFrame(data, infer_schema_length=None)
    if not isinstance(data, Mapping):
        return data
    columns = {name: list(value) if np.ndim(value) else [value] for name, value in data.items()}
    n = max(map(len, columns.values()), default=0)
    if any(len(values) not in (1, n) for values in columns.values()):
        raise DataError("The lists of covariate values differ in length.")
    return pl.DataFrame(
        {name: values * (n if len(values) == 1 else 1) for name, values in columns.items()}, strict=False
    )


def read_variables(request: Request, rows: Rows) -> tuple[list[Variable], dict[str, pl.Series]]:
    """The underlying columns of the covariates, and the auxiliaries, each once; and the levels of the factors."""
    as_factors = {name for code in (request.covariates.codes if request.covariates else ()) for name in code.factors}
    settled = {
        column.name for column in (request.roles["time"], *request.by, *request.strata) if column.expression is None
    }
    columns = rows.named("covariate")
    for column in request.auxiliary:
        plain, taken = column.expression is None, column.name in settled or column.name in columns
        if not (plain and taken):
            name = f"{column.name} (auxiliary)" if taken or column.name == request.roles["time"].name else column.name
            columns[name] = rows.series[f"auxiliary:{column.name}"]
    variables, seen = [], {}
    for name, series in columns.items():
        if name not in as_factors and (is_number(series.dtype) or series.dtype.is_temporal()):
            values = numbers(series, rows.origin)
            if not -LARGEST < values.min() <= values.max() < LARGEST:
                rows.origin.refuse(np.abs(values) >= LARGEST, series, "is infinite or too large", "Correct those rows.")
        else:
            values, seen[name] = levels(series)
            if name not in as_factors:
                refuse_numbers_as_text(series, rows.origin, seen[name])
            warn_of_lookalikes(seen[name])
        variables.append(Variable(name, values))
    return variables, seen


def read_covariates(
    request: Request, rows: Rows, variables: list[Variable], seen: Mapping[str, pl.Series]
) -> tuple[Covariates | None, Array | None]:
    if request.covariates is None:
        return None, None
    if not request.covariates.codes:
        raise ValueError("The formula has no covariates. For a curve without any, use `km_mar`.")
    columns = rows.named("covariate")
    for each in variables:  # text has been hashed once, which is enough
        if each.name in columns and columns[each.name].dtype == pl.String:
            columns[each.name] = seen[each.name].cast(pl.Enum(seen[each.name])).gather(each.values)
    return _fit(
        request.covariates,
        columns,
        rows.weight,
        request.context,
        rows.origin,
        request.layout == "design",
        True,
    )


def _fit(
    terms: Terms,
    columns: Mapping[str, pl.Series],
    weight: Array | None,
    context: Context,
    origin: Origin,
    coded: bool,
    must_vary: bool,
) -> tuple[Covariates, Array]:
    fitted = [fit_factor(code, columns, weight, context, origin) for code in terms.codes]
    values = {factor.code: value for factor, value in fitted}
    for factor, _ in fitted:
        if coded and must_vary and factor.levels is not None and len(factor.levels) == 1:
            raise DataError(f"{factor.code!r} is constant: its one level is {factor.levels[0]!r}. Leave it out.")
    design = Design.of(terms.side.terms, values) if coded else None
    covariates = Covariates(tuple(factor for factor, _ in fitted), design, terms.side.strata)
    plain = {code: value.codes if isinstance(value, Categories) else value for code, value in values.items()}
    return covariates, covariates.matrix(plain, len(next(iter(columns.values()))))


def model_matrix(terms: Terms, request: Request, rows: Rows, group: Array | None) -> Array:
    """The design of `Logistic(formula)`, without its intercept. Its columns are auxiliaries, and may hold nulls."""
    n = len(rows.arrays["time"])
    if not terms.codes:
        return np.empty((0, n))
    columns = {name: rows.series[f"model:{name}"] for name in terms.columns}
    time = request.roles["time"]
    if time.expression is None and time.name in columns:
        columns[time.name] = pl.Series(time.name, np.where(np.isinf(rows.arrays["time"]), 0.0, rows.arrays["time"]))
    for name, series in columns.items():
        if not any(name in code.factors for code in terms.codes):
            refuse_numbers_as_text(series, rows.origin)
    has_nulls = any(absent(series) is not None for series in columns.values())
    if group is None or (not has_nulls and all(map(is_rowwise, terms.codes))):
        return _filled_matrix(terms, columns, rows.weight, request.context, rows.origin)
    # Knots and medians must be each group's own, as they would be if it were fitted alone.
    order, bounds = group_rows(group, int(group.max()) + 1)
    parts = []
    for members in (order[each] for each in segments(bounds)):
        origin = Origin(rows=members if rows.origin.rows is None else rows.origin.rows[members])
        own = {name: series.gather(members) for name, series in columns.items()}
        weight = None if rows.weight is None else rows.weight[members]
        parts.append((members, _filled_matrix(terms, own, weight, request.context, origin)))
    out = np.zeros((max(len(part) for _, part in parts), n))
    for members, part in parts:
        out[: len(part), members] = part
    return out


def _filled_matrix(
    terms: Terms, columns: Mapping[str, pl.Series], weight: Array | None, context: Context, origin: Origin
) -> Array:
    filled, indicators = dict(columns), []
    for name, series in columns.items():
        if (mask := absent(series)) is None:
            continue
        if mask.all():
            filled[name] = pl.Series(name, np.ones(len(series)))
            continue
        present = np.flatnonzero(~mask)
        values = (numbers(series, origin) if is_number(series.dtype) else levels(series)[0].astype(float))[present]
        median = quantiles(values, None if weight is None else weight[present], [0.5])[0]
        filled[name] = series.gather(np.where(mask, present[np.argmax(values == median)], np.arange(len(series))))
        indicators.append(mask)
    return np.vstack([_fit(terms, filled, weight, context, origin, True, False)[1], *indicators])
