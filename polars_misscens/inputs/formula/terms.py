"""A term of a formula: what it gives on the fitted rows, and what it must remember to give the same on new ones."""

import ast
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import polars as pl

from ...core import THRESHOLDS, Array
from ...errors import DataError, warn
from ..tables.conversion import Converted, as_decimals
from ..tables.values import is_text
from .evaluator import Evaluation, Reading, identity
from .operands import Matrix, Rowed, as_column, as_series
from .syntax import Code, is_rowwise
from .transforms import categorical, unseen_level
from .trust import check_trusted

Context = Mapping[str, Any]
Columns = Mapping[str, pl.Series]

_ORDERINGS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)


@cache
def _builtins() -> dict[str, Any]:
    import pandas as pd
    import patsy.builtins

    patsys = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
    return {**patsys, "np": np, "pd": pd, "pl": pl, "C": categorical, "I": identity}


@dataclass(frozen=True)
class Memory:
    """What a term took from the fitted rows. The first two are by the place of a node in the term's text."""

    constants: dict[str, Any] = field(default_factory=dict)
    states: dict[str, Any] = field(default_factory=dict)
    portable: bool = True  # with those, a row's value does not depend on the other rows
    orders: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of the columns that were Enums
    narrow: tuple[str, ...] = ()  # the columns that were Float32


@dataclass(frozen=True)
class Term:
    code: Code
    namespace: Mapping[str, Any]
    reading: Reading

    @classmethod
    def read(cls, text: str, names: Collection[str] | None, context: Context, reading: Reading) -> "Term":
        namespace = {**_builtins(), **context}
        check_trusted(code := Code.read(text, names, namespace, context), namespace, context)
        return cls(code, namespace, reading)

    @classmethod
    def saved(cls, text: str, columns: Collection[str], context: Context, reading: Reading) -> "Term":
        """A term as it was fitted. A name that was no column then is none now, even if the context lacks it."""
        namespace = {**_builtins(), **context}
        check_trusted(code := Code.read(text, columns, namespace, None), namespace, context)
        return cls(code, namespace, reading)

    @property
    def is_rowwise(self) -> bool:
        """Whether a row's value is sure to depend on that row alone."""
        return is_rowwise(self.code.tree, self.namespace, centring=False)

    @property
    def is_reducible(self) -> bool:
        """Whether distinct rows with weights are sure to give what all the rows do."""
        return is_rowwise(self.code.tree, self.namespace, centring=True)

    def _on(self, columns: Columns, rows: Array | int, **fields: Any) -> Evaluation:
        own = {name: columns[name] for name in self.code.columns}
        own = own if isinstance(rows, int) else {name: each.gather(rows) for name, each in own.items()}
        n = rows if isinstance(rows, int) else len(rows)
        return Evaluation(self.code, self.namespace, self.reading, own, n, **fields)

    def learn(
        self,
        columns: Columns,
        n: int,
        declared: Columns | None = None,
        weight: Array | None = None,
        states: Sequence[Any] | None = None,
    ) -> tuple[Rowed, Memory]:
        """The term on the fitted rows, with weights counted as copies."""
        fields: dict[str, Any] = {"declared": declared or {}}
        run = self._on(columns, n, weight=weight, given_states=None if states is None else iter(states), **fields)
        value = run.result()
        memory = self._memory(run, columns, value)
        if weight is None or (memory.portable and not run.ignored_weights) or (weight == 1).all():
            return value, memory
        rows, exact = copies_of(weight)
        first = np.searchsorted(rows, np.arange(n))
        run = self._on(columns, rows, **fields)
        try:
            copied = run.result()
        except DataError:
            copied = None
        if copied is None or not (memory.portable or _agree(copied, _take(copied, first[rows]))):
            warn(f"{self.code.text!r} cannot count `weights` as copies, so it takes each row once.")
            return value, memory
        weighted = _take(copied, first)
        if not exact and not _agree(weighted, value):
            warn(too_many_copies(repr(self.code.text), weight))
        return weighted, self._memory(run, columns, weighted)

    def _memory(self, run: Evaluation, columns: Columns, value: Rowed) -> Memory:
        types = {} if self.code.is_bare else {name: columns[name].dtype for name in self.code.columns}
        orders = {name: tuple(each.categories) for name, each in types.items() if isinstance(each, pl.Enum)}
        narrow = tuple(name for name, each in types.items() if each == pl.Float32 and not self.reading.released)
        memory = Memory(run.constants, run.states, orders=orders, narrow=narrow)
        return memory if self.is_reducible else replace(memory, portable=self._carries_over(memory, columns, value))

    def _carries_over(self, memory: Memory, columns: Columns, value: Rowed) -> bool:
        """Try the term on some of the fitted rows apart from the rest: each column's extremes, and a few more."""
        result = pl.Series(value.values[:, 0]) if isinstance(value, Matrix) else as_series(value)
        series = [each for each in (result, *(columns[name] for name in self.code.columns)) if each.dtype != pl.Object]
        n = len(result)
        ends = {row for each in series if not is_text(each.dtype) for row in (each.arg_min(), each.arg_max())}
        alone = {*ends, *result.arg_unique().head(8).to_list(), 0, n // 2, n - 1} - {None}
        samples = [np.arange(n - 1, -1, -max(2, n // 500)), *(np.array([row, row]) for row in alone)]
        try:
            return all(_agree(self._recalled(memory, columns, rows), _take(value, rows)) for rows in samples)
        except (DataError, Warning):
            return False

    def _recalled(self, memory: Memory, columns: Columns, rows: Array | int) -> Rowed:
        return self._on(columns, rows, learning=False, constants=memory.constants, states=memory.states).result()

    def recall(self, memory: Memory, columns: Columns, n: int) -> Rowed:
        """The term on new rows."""
        if not memory.portable:
            raise DataError(
                f"{self.code.text!r} depends on the other rows in a way that cannot be carried over to new ones. "
                "Compute it as a column of the data, fit with that, and give its value for the new rows."
            )
        columns = dict(columns)
        for name in memory.narrow:  # a row of the fitted table, as a dict, holds 0.1 as 0.10000000149
            if (wide := columns[name]).dtype == pl.Float64:
                narrow = wide.cast(pl.Float32)
                columns[name] = as_decimals(narrow).zip_with(narrow.cast(pl.Float64) == wide, wide)
        for name, order in memory.orders.items():
            text = columns[name].cast(pl.String)
            if not (strays := text.filter(~text.is_in(order))).len():
                columns[name] = text.cast(pl.Enum(order))
            elif not self.is_rowwise or any(isinstance(each, _ORDERINGS) for each in ast.walk(self.code.tree)):
                raise unseen_level(name, strays[0], order)
        return self._recalled(memory, columns, n)

    def column(self, value: Rowed, name: str) -> Converted:
        """A value as one column, for the outcome or for groups."""
        with self.code.explained():
            column = as_column(value)
        return replace(column, series=column.series.alias(name))

    def in_scan(self, schema: pl.Schema) -> pl.Expr | None:
        """The term as an expression, if a lazy table can compute it batch by batch and so reduce to fewer rows."""
        names = self.code.columns
        if not names or not self.is_rowwise or any(is_text(schema[name]) for name in names):
            return None

        def batch(series: Sequence[pl.Series]) -> Rowed:
            return self._on(dict(zip(names, series, strict=True)), len(series[0])).result()

        try:
            example = batch([pl.Series(name, dtype=schema[name]) for name in names])
        except DataError:
            return None
        if not isinstance(example, pl.Series) or example.dtype == pl.Null:
            return None
        dtype = example.dtype
        columns = [pl.col(name) for name in names]
        return pl.map_batches(columns, lambda series: as_series(batch(series)).cast(dtype), dtype, is_elementwise=True)


def copies_of(weight: Array) -> tuple[Array, bool]:
    """Each row's index as often as its weight says, and whether that is exact. Too many copies are thinned."""
    most = max(THRESHOLDS.copies_for_exact_terms, 4 * len(weight))
    exact = bool(weight.sum() <= most)
    counts = weight if exact else np.maximum(np.rint(weight * (most / weight.sum())), 1)
    return np.repeat(np.arange(len(weight)), counts.astype(np.intp)), exact


def too_many_copies(what: str, weight: Array) -> str:
    return (
        f"{what} looks at all the rows together, and {weight.sum():,.0f} copies are too many to write out, so it "
        "counts them only roughly, in proportion. For an exact result, give the numbers themselves, such as cut "
        "points or knots."
    )


def _take(value: Rowed, rows: Array) -> Rowed:
    if isinstance(value, pl.Series):
        return value.gather(rows)
    return Matrix(value.values[rows]) if isinstance(value, Matrix) else replace(value, codes=value.codes[rows])


def _agree(first: Rowed, second: Rowed) -> bool:
    arrays = []
    for value in (first, second):
        if isinstance(value, Matrix):
            arrays.append(value.values)
        elif (series := as_series(value)).dtype.is_numeric() or series.dtype in (pl.Boolean, pl.Null):
            arrays.append(series.cast(pl.Float64).to_numpy())
        else:
            return not isinstance(second, Matrix) and _texts(first) == _texts(second)
    if arrays[0].shape != arrays[1].shape:
        return False
    size = np.abs(arrays[1][np.isfinite(arrays[1])]).max(initial=0)
    return bool(np.allclose(arrays[0], arrays[1], rtol=1e-10, atol=1e-13 * size, equal_nan=True))


def _texts(value: Rowed) -> list[Any] | None:
    return None if isinstance(value, Matrix) else as_series(value).to_list()
