"""`.misscens` on Expr. Each expression sees its whole column or group at once, on every engine."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import polars as pl

from ..errors import check_choice
from ..estimators.product_limit.curves import FORMS
from ..inference.cov_types import Errors
from ..inference.intervals import checked_critical
from ..inputs.dataset import Dataset
from ..inputs.rows import NoRowsLeft
from ..inputs.table import Batch, IntoColumn, is_constant
from ..inputs.values import query_time
from ..missingness.probabilities import uninformed
from ..results.survival import SurvivalResults
from ..results.tables import query_shares, query_tau
from .call import Call
from .km_mar import fit_curves
from .options import OutcomeAndOptions
from .settings import Estimator
from .signature import entry_point

_FIELDS = ("survival", "std_err", "lower", "upper")


class ExprNamespace:
    """What `pl.col(time).misscens` is. Use `.over()` or `group_by().agg()` for groups.

    A group with no estimate, and a row that is dropped, get null. A group may lack a label, so a misspelt label is
    not caught here as it is by `df.misscens.km_mar`.
    """

    def __init__(self, time: pl.Expr) -> None:
        self._time = time

    @entry_point
    def km_mar(
        self,
        status: IntoColumn,
        observed: IntoColumn | None = None,
        *,
        form: str = "hazard",
        interval: str = "log-log",
        alpha: float = 0.05,
        method: str = "imputed",
        **options: Unpack[OutcomeAndOptions],
    ) -> pl.Expr:
        """For each row, a struct of `survival`, `std_err`, `lower` and `upper` at that row's time.

        Examples
        --------
        >>> df = mc.simulate(300, seed=1)
        >>> df.select(km=pl.col("X").misscens.km_mar("delta", "xi").over("sex")).unnest("km").columns
        ['survival', 'std_err', 'lower', 'upper']
        """
        checked_critical(interval, alpha)
        check_choice("form", form, FORMS)

        def per_row(call: Call, dataset: Dataset) -> pl.Series:
            curve, time = fit_curves(call, dataset, form), None if dataset.places is None else dataset.places.time
            frame = curve.to_polars(interval, alpha) if time is None else curve.at(np.unique(time), interval, alpha)
            rows = frame["time"].search_sorted(pl.Series(dataset.sample.time if time is None else time))
            return frame.select(_FIELDS).to_struct().gather(rows)

        call = self._call(status, observed, method, options, "marginal")
        return _map(call, per_row, pl.Struct(dict.fromkeys(_FIELDS, pl.Float64)), by_row=True)

    @entry_point
    def completed(
        self,
        status: IntoColumn,
        observed: IntoColumn | None = None,
        *,
        method: str = "imputed",
        **options: Unpack[OutcomeAndOptions],
    ) -> pl.Expr:
        """For each row, the completed event indicator e: by default the status if known, and else its chance.

        Examples
        --------
        >>> df = pl.DataFrame({"t": [1, 1, 1], "died": [1, 0, None], "known": [1, 1, 0]})
        >>> df.select(e=pl.col("t").misscens.completed("died", "known"))["e"].to_list()
        [1.0, 0.0, 0.5]
        """

        def per_row(call: Call, dataset: Dataset) -> pl.Series:
            events = call.fit_unknowns(dataset).rows().completed_by(method).unweighted_events
            if (places := dataset.places) is not None and places.source is not None:
                events = events[places.source] * places.is_last
            return pl.Series(events * (np.nan if uninformed(dataset.sample).any() else 1), nan_to_null=True)

        return _map(self._call(status, observed, method, options), per_row, pl.Float64(), by_row=True)

    @entry_point
    def survival_at(
        self,
        t: float,
        status: IntoColumn,
        observed: IntoColumn | None = None,
        *,
        form: str = "hazard",
        method: str = "imputed",
        **options: Unpack[OutcomeAndOptions],
    ) -> pl.Expr:
        """Survival at the time `t`, as one number for each group.

        Examples
        --------
        >>> mc.simulate(300, seed=1).group_by("sex").agg(pl.col("X").misscens.survival_at(2, "delta", "xi")).shape
        (2, 2)
        """
        time = query_time(t, "t")
        return _number(self._call(status, observed, method, options), form, lambda curve: curve.at(time)["survival"])

    @entry_point
    def quantile(
        self,
        q: float,
        status: IntoColumn,
        observed: IntoColumn | None = None,
        *,
        form: str = "hazard",
        method: str = "imputed",
        **options: Unpack[OutcomeAndOptions],
    ) -> pl.Expr:
        """The time by which a share `q` has had the event, as one number for each group.

        Examples
        --------
        >>> pl.DataFrame({"t": [1, 2, 3], "died": 1}).select(pl.col("t").misscens.quantile(0.5, "died")).item()
        2.0
        """
        [share] = query_shares([q])
        return _number(self._call(status, observed, method, options), form, lambda curve: curve.quantile(share)["time"])

    @entry_point
    def rmst(
        self,
        tau: float,
        status: IntoColumn,
        observed: IntoColumn | None = None,
        *,
        form: str = "hazard",
        method: str = "imputed",
        **options: Unpack[OutcomeAndOptions],
    ) -> pl.Expr:
        """The restricted mean up to `tau`, as one number for each group.

        Examples
        --------
        >>> pl.DataFrame({"t": [1, 3], "died": 1}).select(pl.col("t").misscens.rmst(2, "died")).item()
        1.5
        """
        end = query_tau(tau)
        return _number(self._call(status, observed, method, options), form, lambda curve: curve.rmst(end)["rmst"])

    def _call(self, status: Any, observed: Any, method: str, options: Any, estimator: Estimator = "rows") -> Call:
        arguments = {"time": self._time, "status": status, "observed": observed, "method": method, **options}
        return Call.read(None, arguments, estimator)


def _number(call: Call, form: str, read: Callable[[SurvivalResults], pl.Series]) -> pl.Expr:
    check_choice("form", form, FORMS)
    call = replace(call, errors=Errors(), names_cov_type=False)  # no error is reported, so none is resampled
    return _map(call, lambda call, dataset: read(fit_curves(call, dataset, form)), pl.Float64(), by_row=False)


def _map(call: Call, run: Callable[[Call, Dataset], pl.Series], dtype: pl.DataType, *, by_row: bool) -> pl.Expr:
    """Make the call with each group as its table. `run` gives one number, or one value for each of the places."""
    call = replace(call, request=replace(call.request, keep_rows=by_row).with_coding(partial=True))
    wanted = call.request.columns()
    constants = {key for key, column in wanted.items() if is_constant(key, column.expr)}

    def on_group(columns: Sequence[pl.Series]) -> pl.Series:
        group = Batch(dict(zip(wanted, columns, strict=True)), wanted, constants)
        try:
            dataset = replace(call, table=group).load()
        except NoRowsLeft:
            return _nulls(dtype, group.n if by_row else 1)
        if not by_row:
            return run(call, dataset)
        place = np.zeros(group.n, dtype=np.intp)
        assert dataset.places is not None
        place[dataset.places.row] = 1 + np.arange(len(dataset.places.row))
        return _nulls(dtype, 1).append(run(call, dataset)).gather(place)

    inputs = [column.expr for column in wanted.values()]
    return pl.map_batches(inputs, on_group, return_dtype=dtype, is_elementwise=False, returns_scalar=not by_row)


def _nulls(dtype: pl.DataType, n: int) -> pl.Series:
    """A struct is there, and its fields are null."""
    return pl.Series([dict.fromkeys(_FIELDS) if dtype == pl.Struct else None], dtype=dtype).new_from_index(0, n)
