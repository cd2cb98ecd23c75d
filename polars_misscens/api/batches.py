"""Run an expression's call on all its groups, which polars hands over at once as lists."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ..core import Array, bounds_from, segment_index, segments, weighted
from ..errors import DataError
from ..inputs.dataset import Dataset
from ..inputs.description import UNNAMED
from ..inputs.outcome.coding import Coding
from ..inputs.outcome.labels import Labels, labels_in
from ..inputs.outcome.naming import check_occurrence
from ..inputs.rows.reading import NoRowsLeft
from ..inputs.tables.table import Batch, Column, common_length, is_constant
from .call import Call

Run = Callable[[Call, Dataset], pl.Series]  # one number for each group, or one value for each of the places


def over_groups(call: Call, run: Run, dtype: pl.DataType, *, by_row: bool, needs_time: bool = True) -> pl.Expr:
    """An expression that gives each group what the call would give with that group as its table."""
    call = replace(call, request=replace(call.request, keep_rows=by_row).with_coding(partial=True))
    wanted = call.request.columns()
    constants = {key for key, column in wanted.items() if is_constant(key, column.expr)}
    job = _Job(call, run, dtype, by_row, by_row and needs_time)

    def on_lists(lists: Sequence[pl.Series]) -> pl.Series:
        columns, bounds = _flattened(dict(zip(wanted, lists, strict=True)), wanted, constants)
        values = job.on_groups(columns, bounds)
        return _as_lists(values, bounds) if by_row else values

    inputs = [column.expr.implode() for column in wanted.values()]
    mapped = pl.map_batches(inputs, on_lists, return_dtype=pl.List(dtype) if by_row else dtype, is_elementwise=True)
    return mapped.explode(empty_as_null=False) if by_row else mapped


@dataclass(frozen=True)
class _Job:
    call: Call
    run: Run
    dtype: pl.DataType
    by_row: bool
    needs_time: bool  # a row with no time gets null

    def on_groups(self, columns: Mapping[str, pl.Series], bounds: Array) -> pl.Series:
        """Fit the groups: at once with `by` if they need only their outcomes, and otherwise in turn."""
        request = self.call.request
        self._check_labels(columns)
        apart = request.auxiliary or request.model_terms or request.coding.sets or "id" in request.roles
        if len(bounds) > 2 and not apart:
            with contextlib.suppress(DataError):  # which its own group raises again, and numbers the rows as its own
                call = replace(self.call, request=replace(request, by=(Column(UNNAMED),)))
                return self._fitted(call, {**columns, f"by:{UNNAMED}": pl.Series(segment_index(bounds))}, bounds)
        parts = [self._nulls(0)]
        for rows in segments(bounds):
            own = {key: each[rows] for key, each in columns.items()}
            parts.append(self._fitted(self.call, own, np.array([0, rows.stop - rows.start])))
        return pl.concat(parts)

    def _check_labels(self, columns: Mapping[str, pl.Series]) -> None:
        """A group may lack a label, but the whole column may not."""
        request = self.call.request
        status = columns["status"].alias(request.roles["status"].name)
        request.check_comparisons(columns)
        if request.coding != Coding(partial=True) and status.null_count() < len(status):
            distinct = status.unique()
            check_occurrence(distinct, Labels.read(distinct), labels_in(distinct), request.coding)

    def _fitted(self, call: Call, columns: Mapping[str, pl.Series], bounds: Array) -> pl.Series:
        place = np.zeros(bounds[-1] if self.by_row else len(bounds) - 1, dtype=np.intp)
        try:
            dataset = replace(call, table=Batch(columns)).load()
        except NoRowsLeft:
            return self._nulls(len(place))
        if self.by_row:
            assert dataset.places is not None
            present = dataset.places.row
        else:
            present = dataset.description.groups[UNNAMED].to_numpy() if call.request.by else np.zeros(1, dtype=np.intp)
        place[present] = weighted(1 + np.arange(len(present)), dataset.sample.has_time if self.needs_time else None)
        return self._nulls(1).append(self.run(call, dataset)).gather(place)

    def _nulls(self, n: int) -> pl.Series:
        """A column of nulls. Of a struct, only the fields are null."""
        null = dict.fromkeys(self.dtype.to_schema()) if isinstance(self.dtype, pl.Struct) else None
        return pl.Series([null], dtype=self.dtype).new_from_index(0, n)


def _flattened(
    lists: Mapping[str, pl.Series], wanted: Mapping[str, Column], constants: set[str]
) -> tuple[dict[str, pl.Series], Array]:
    """The groups end to end, with a constant repeated over its group's rows; and their bounds."""
    n_groups = max(map(len, lists.values())) if all(map(len, lists.values())) else 0
    lists = {key: each if len(each) == n_groups else each.new_from_index(0, n_groups) for key, each in lists.items()}
    lengths = {key: each.list.len().fill_null(0).to_numpy() for key, each in lists.items() if key not in constants}
    sizes = next(iter(lengths.values()), np.ones(n_groups, dtype=np.intp))
    if (uneven := np.any([each != sizes for each in lengths.values()], axis=0)).any():
        common_length({key: int(each[uneven.argmax()]) for key, each in lengths.items()}, wanted)
    bounds, columns = bounds_from(sizes), {}
    for key, each in lists.items():
        if key in constants and (each.list.len().to_numpy() != sizes).any():
            columns[key] = each.list.first().gather(segment_index(bounds))
        else:
            columns[key] = each.explode(empty_as_null=False, keep_nulls=False)
    return columns, bounds


def _as_lists(values: pl.Series, bounds: Array) -> pl.Series:
    if len(bounds) == 2:
        return values.implode()
    frame = pl.DataFrame({"group": pl.Series(segment_index(bounds)).set_sorted(), "values": values})
    lists = frame.group_by("group", maintain_order=True).agg("values")["values"]
    filled = np.diff(bounds) > 0
    return lists if filled.all() else values.clear().implode().append(lists).gather(np.cumsum(filled) * filled)
