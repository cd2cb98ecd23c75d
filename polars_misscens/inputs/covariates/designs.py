"""Covariates and auxiliaries: the variables that ρ and m see, and the matrices that formulas give."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from ...core import Array, Variable, cross, example_rows, quantiles, rows_by_code, taken
from ...errors import DataError, listing
from ..formula.design import Design
from ..formula.entries import Entry, blocks_of
from ..formula.factors import Factor, apply_factor, fit_factor
from ..formula.operands import Categories, as_series
from ..formula.sides import GROUPS, column_of
from ..formula.terms import Columns, Context, Memory, Term
from ..formula.transforms import recode
from ..request import Layout, Request, Terms
from ..rows.reading import Rows
from ..size import Size
from ..tables.readers import NewRows
from ..tables.table import Column, Table
from ..tables.values import LARGEST, Origin, absent, is_number, levels, numbers, refuse_numbers_as_text
from .refill import Refill


@dataclass(frozen=True)
class Covariates:
    """A formula's right side as it was fitted. Without a `design`, each factor is one row of the matrix."""

    factors: tuple[Factor, ...]
    design: Design | None
    strata: tuple[str, ...]  # as they were written
    stratum_terms: dict[str, Factor] | None = None  # those that are more than a column, by name; None from release 0.1

    @property
    def names(self) -> tuple[str, ...]:
        return self.design.names if self.design else tuple(factor.code for factor in self.factors)

    @property
    def entries(self) -> list[list[Entry]]:
        assert self.design is not None
        return list(blocks_of(self.design, self.factors))

    def matrix(self, values: Mapping[str, Array], n: int) -> Array:
        if self.design is not None:
            return self.design.matrix(values, n)
        if wide := [code for code, value in values.items() if value.size != n]:
            raise ValueError(f"{listing(wide)} gives several columns. Name the covariate itself, to be smoothed.")
        return np.array([value.reshape(n) for value in values.values()], dtype=float).reshape(len(values), n)

    def partners(self, column: str) -> list[str]:
        """The other columns that share a term with this one."""
        assert self.design is not None
        of_code = {factor.code: factor.columns for factor in self.factors}
        terms = ([name for code, _ in factors for name in of_code[code]] for factors in self.design.products)
        return list(dict.fromkeys(name for term in terms if column in term for name in term if name != column))

    @property
    def lacks_memory(self) -> bool:
        return any(factor.memory is None for factor in self.factors)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.factors for name in factor.columns))

    def stratum_columns(self, strata: pl.DataFrame) -> list[str]:
        terms = self.stratum_terms or {}
        return [root for name in strata.columns for root in (terms[name].columns if name in terms else [name])]

    def collect(self, data: Any, strata: pl.DataFrame, but: str | None = None) -> Any:
        """The columns of new rows that `read` needs, in a form that can be read once for each imputation."""
        if self.stratum_terms is None or not self.factors:  # which columns the strata need is known only from the table
            return data
        asked = {name: Column(name) for name in (*self.columns, *self.stratum_columns(strata)) if name != but}
        return pl.DataFrame(Table(NewRows.wrap(data)).fetch(asked, reduce=False).series if asked else {})

    def complete_rows(self, data: Any, strata: pl.DataFrame) -> tuple[Any, Array | None]:
        """The new rows that have all that `read` needs, and which those are; or None if all have."""
        frame = self.collect(data, strata)
        nulls = [mask for mask in map(absent, frame if frame is not data else ()) if mask is not None]
        return (frame.filter(kept := ~np.logical_or.reduce(nulls)), kept) if nulls else (frame, None)

    def read(
        self, data: Any, strata: pl.DataFrame, context: Context, fitted: Columns | None, fixed: pl.Series | None = None
    ) -> tuple[Array, Array, pl.DataFrame]:
        """The matrix and the stratum of new rows, and the columns of theirs that were used.

        `fixed` is one value, which every row takes for the column of its name.
        """
        table, terms = Table(NewRows.wrap(data)), self.stratum_terms
        if terms is None:
            given = [column_of(code, table, context) for code in self.strata if strata.width]
            terms = {each.name: Factor(each.name, tuple(each.roots)) for each in given if not each.is_plain}
        names, roots = self.columns, replace(self, stratum_terms=terms).stratum_columns(strata)
        wanted = [name for name in dict.fromkeys([*names, *roots]) if fixed is None or name != fixed.name]
        asked = {str(index): Column(name) for index, name in enumerate(wanted)}
        columns = dict(zip(wanted, table.fetch(asked, reduce=False).series.values() if asked else (), strict=True))
        n = len(next(iter(columns.values()))) if asked else 1
        if not self.factors and table.names:  # every row has the same prediction
            n = len(table.fetch({"": Column(table.names[0])}, reduce=False).series[""])
        columns |= {} if fixed is None else {fixed.name: fixed.new_from_index(0, n)}
        if n == 0:
            raise DataError("The new data have no rows.")
        used = {name: columns[name] for name in names}
        for name in strata.columns:
            value = terms[name].recall(columns, n, context, GROUPS, fitted) if name in terms else columns[name]
            used[name] = as_series(value).alias(name)
        for column in used.values():
            if (mask := absent(column)) is not None:
                Origin().refuse(mask, column, "is null in the new data", "Fill or filter those rows.")
        values = {factor.code: apply_factor(factor, columns, context, fitted) for factor in self.factors}
        return self.matrix(values, n), _strata_of(used, strata, n), pl.DataFrame(used)


def _strata_of(columns: Columns, strata: pl.DataFrame, n: int) -> Array:
    if not strata.width:
        return np.zeros(n, dtype=np.intp)
    fitted, new = [Categories.of(column) for column in strata], []
    fitted = [replace(x, levels=(*x.levels, None)) if x.codes.min() < 0 else x for x in fitted]  # by `remove_data()`
    for name, known in zip(strata.columns, fitted, strict=True):
        given = Categories.of(columns[name])
        new.append(replace(known, codes=recode(name, given.codes, given.levels, known.levels)))

    def combinations(parts: list[Categories], rows: Array) -> list[tuple[Any, ...] | None]:
        columns = ([part.levels[code] for code in part.codes[rows]] for part in parts)
        return [None if None in each else each for each in zip(*columns, strict=True)]

    codes, size = cross([part.codes for part in new], n)
    given_rows = combinations(new, example_rows(codes, size))
    fitted_rows = combinations(fitted, np.arange(strata.height))
    return recode(", ".join(strata.columns), codes, given_rows, fitted_rows)


def read_variables(request: Request, rows: Rows) -> tuple[list[Variable], dict[str, pl.Series]]:
    """The underlying columns of the covariates, and the auxiliaries, each once; and the levels of the factors."""
    as_factors = request.covariates.as_levels if request.covariates else set()
    settled = {column.name for column in (request.roles["time"], *request.by, *request.strata) if column.is_plain}
    columns, declared = rows.named("covariate"), rows.declared_for("covariate")
    alone = as_factors | (request.covariates.bare if request.covariates else set())
    declared = {name: each for name, each in declared.items() if name in alone}
    for name in set(columns) - alone:  # inside a term, as in `I(end - start)`, a date is welcome
        if columns[name].dtype in (pl.Date, pl.Datetime):
            columns[name] = columns[name].cast(pl.Datetime("us")).to_physical().cast(pl.Duration("us"))
    for column in request.auxiliary:
        taken, key = column.name in settled or column.name in columns, f"auxiliary:{column.name}"
        if not (column.is_plain and taken):
            name = f"{column.name} (auxiliary)" if taken or column.name == request.roles["time"].name else column.name
            columns[name] = rows.series[key]
            if f"risks:{column.name}" in rows.series:  # a prediction is numeric, however it is held
                columns[name] = pl.Series(name, numbers(columns[name], rows.origin))
            elif key in rows.declared:
                declared[name] = rows.declared[key]
    variables, seen = [], {}
    for name, series in columns.items():
        if name not in as_factors and name not in declared and (is_number(series.dtype) or series.dtype.is_temporal()):
            values = numbers(series, rows.origin)
            if not -LARGEST < values.min() <= values.max() < LARGEST:
                rows.origin.refuse(np.abs(values) >= LARGEST, series, "is infinite or too large", "Correct those rows.")
        else:
            values, seen[name] = levels(series, declared.get(name))
            if (
                name not in as_factors
                and not name.startswith("C(")
                and (name in alone or f"censoring:{name}" not in rows.series)
            ):
                refuse_numbers_as_text(series, rows.origin, seen[name])
        variables.append(Variable(name, values))
    return variables, seen


def read_covariates(
    request: Request, rows: Rows, variables: list[Variable], seen: Mapping[str, pl.Series], size: Size
) -> tuple[Covariates | None, Array | None, Refill | None]:
    if request.covariates is None:
        return None, None, None
    if not request.covariates.factors:
        if not request.is_parametric:
            raise ValueError("The formula has no covariates. For a curve without any, use `km_mar`.")
        return Covariates((), Design((), (), ()), (), {}), np.empty((0, len(rows))), None
    columns = rows.named("covariate")
    inside = {name for term in request.covariates.factors if not term.code.is_bare for name in term.code.columns}
    for each in variables:  # text has been hashed once, which is enough
        if each.name in columns and each.name not in inside and columns[each.name].dtype == pl.String:
            columns[each.name] = seen[each.name].cast(pl.Enum(seen[each.name])).gather(each.values)
    declared = rows.declared_for("covariate")
    covariates, matrix, refill = _fit(
        request.covariates, columns, declared, rows.weight, rows.origin, request.layout, rows.gaps, size
    )
    computed = [each for each in request.strata if not each.is_plain]
    memories = {each: rows.memories.get(f"strata:{each.name}", Memory()) for each in computed}
    terms = {each.name: Factor(each.name, tuple(each.roots), memory=memory) for each, memory in memories.items()}
    return replace(covariates, stratum_terms=terms), matrix, refill


def _fit(
    terms: Terms,
    columns: Columns,
    declared: Columns,
    weight: Array | None,
    origin: Origin,
    layout: Layout | None,
    gaps: Mapping[str, Array],
    size: Size,
) -> tuple[Covariates, Array, Refill | None]:
    """Learn the factors and build the design.

    With no `layout` it is a model's for ρ or m, where a factor may be constant.
    """
    fitted = [_fit_on_known(term, columns, declared, weight, origin, gaps) for term in terms.factors]
    values = {factor.code: value for factor, value in fitted}
    for factor, _ in fitted:
        if layout == "design" and factor.levels is not None and len(factor.levels) == 1:
            raise DataError(f"{factor.code!r} is constant: its one level is {factor.levels[0]!r}. Leave it out.")
    design = None if layout == "profiles" else Design.of(terms.side.terms, values)
    if design is not None:
        size.check(len(design.names))
    covariates = Covariates(tuple(factor for factor, _ in fitted), design, terms.side.strata)
    plain = {code: value.codes if isinstance(value, Categories) else value for code, value in values.items()}
    matrix = covariates.matrix(plain, len(next(iter(columns.values()))))
    if design is None or gaps.keys().isdisjoint(terms.columns):
        return covariates, matrix, None
    widths = {code: len(np.atleast_2d(value)) for code, value in plain.items()}
    refill = Refill(covariates.factors, widths, design, np.arange(len(matrix)), columns)
    return covariates, matrix, refill.involving(gaps)


def _fit_on_known(
    term: Term, columns: Columns, declared: Columns, weight: Array | None, origin: Origin, gaps: Mapping[str, Array]
) -> tuple[Factor, Array | Categories]:
    """Learn a factor from the rows where it is known. The others borrow a value until they are imputed."""
    if not (nulls := [gaps[name] for name in term.code.columns if name in gaps]):
        return fit_factor(term, columns, declared, weight, origin)
    if not (known := ~np.logical_or.reduce(nulls)).any():
        raise DataError(f"No row has all that {term.code.text!r} is made from, so it cannot be imputed. Leave it out.")
    own = {name: columns[name].filter(pl.Series(known)) for name in term.code.columns}
    factor, value = fit_factor(term, own, declared, taken(weight, known), origin.keep(known))
    rows = (np.cumsum(known) - 1).clip(0)
    return factor, replace(value, codes=value.codes[rows]) if isinstance(value, Categories) else value[:, rows]


def model_matrix(terms: Terms, request: Request, rows: Rows, group: Array | None) -> tuple[Array, Refill | None]:
    """The design of `Logistic(formula)`, without its intercept. Its columns are auxiliaries, and may hold nulls."""
    n = len(rows.arrays["time"])
    if not terms.factors:
        return np.empty((0, n)), None
    columns = {name: rows.series[f"model:{name}"] for name in terms.columns}
    time = request.roles["time"]
    if time.is_plain and time.name in columns:
        columns[time.name] = pl.Series(time.name, np.where(np.isinf(rows.arrays["time"]), 0.0, rows.arrays["time"]))
    for name, series in columns.items():
        if name not in terms.as_levels:
            refuse_numbers_as_text(series, rows.origin)
    declared = rows.declared_for("model")
    has_nulls = any(absent(series) is not None for series in columns.values())
    if group is None or (not has_nulls and all(term.is_reducible for term in terms.factors)):
        return _filled_matrix(terms, columns, declared, rows.weight, rows.origin, rows.gaps)
    # Knots and medians must be each group's own, as they would be if it were fitted alone.
    parts = []
    for _, members in rows_by_code(group):
        origin = Origin(rows=members if rows.origin.rows is None else rows.origin.rows[members])
        own = {name: series.gather(members) for name, series in columns.items()}
        weight = taken(rows.weight, members)
        parts.append((members, _filled_matrix(terms, own, declared, weight, origin, {})[0]))
    out = np.zeros((max(len(part) for _, part in parts), n))
    for members, part in parts:
        out[: len(part), members] = part
    return out, None


def _filled_matrix(
    terms: Terms, columns: Columns, declared: Columns, weight: Array | None, origin: Origin, gaps: Mapping[str, Array]
) -> tuple[Array, Refill | None]:
    filled, indicators = dict(columns), []
    for name, series in columns.items():
        if (mask := absent(series)) is None:
            continue
        if mask.all():
            filled[name] = pl.Series(name, np.ones(len(series)))
            continue
        present = np.flatnonzero(~mask)
        values = (numbers(series, origin) if is_number(series.dtype) else levels(series)[0].astype(float))[present]
        median = quantiles(values, taken(weight, present), [0.5])[0]
        filled[name] = series.gather(np.where(mask, present[np.argmax(values == median)], np.arange(len(series))))
        indicators.append(mask)
    size = Size(len(next(iter(columns.values()))))
    _, matrix, refill = _fit(terms, filled, declared, weight, origin, None, gaps, size)
    return np.vstack([matrix, *indicators]), refill
