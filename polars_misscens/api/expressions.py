"""`.misscens` on Expr. Each expression sees its whole column or group at once, on every engine."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import polars as pl

from ..core.arrays import Array
from ..errors import check_choice
from ..estimators.product_limit.curves import FORMS
from ..inference.cov_types import Errors
from ..inference.intervals import checked_critical
from ..inputs.conversion import without_halves
from ..inputs.dataset import Dataset, assemble
from ..inputs.lengths import common_length, is_constant
from ..inputs.request import Request
from ..inputs.rows import NoRowsLeft
from ..inputs.table import Fetched, IntoColumn
from ..inputs.values import query_time
from ..missingness.completion import complete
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
        arguments = {"time": self._time, "status": status, "observed": observed, "method": method, **options}
        check_choice("form", form, FORMS)
        call = _call(arguments, "marginal", keep_rows=True)

        def per_row(dataset: Dataset) -> Array:
            frame = fit_curves(call, dataset, form).to_polars(interval, alpha)
            return frame.select(_FIELDS).to_numpy()[np.searchsorted(frame["time"].to_numpy(), dataset.sample.time)]

        return _rows(call.request, per_row, _FIELDS)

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
        arguments = {"time": self._time, "status": status, "observed": observed, "method": method, **options}
        call = _call(arguments, "rows", keep_rows=True)

        def per_row(dataset: Dataset) -> Array:
            sample = dataset.sample
            fitted = call.fit_unknowns(dataset).rows().fitted
            events = complete(replace(sample, weight=None, sampling=None), fitted, method).events
            return events[:, None] * (np.nan if uninformed(sample).any() else 1)

        return _rows(call.request, per_row, None)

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
        return self._number(lambda curve: curve.at(time)["survival"], status, observed, form, method, options)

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
        return self._number(lambda curve: curve.quantile(share)["time"], status, observed, form, method, options)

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
        return self._number(lambda curve: curve.rmst(end)["rmst"], status, observed, form, method, options)

    def _number(
        self,
        read: Callable[[SurvivalResults], pl.Series],
        status: IntoColumn,
        observed: IntoColumn | None,
        form: str,
        method: str,
        options: Mapping[str, Any],
    ) -> pl.Expr:
        arguments = {"time": self._time, "status": status, "observed": observed, "method": method, **options}
        check_choice("form", form, ("hazard", "power"))
        # No error is reported, so none is resampled.
        call = replace(_call(arguments, "rows", keep_rows=False), errors=Errors())

        def run(dataset: Dataset | None, n: int) -> pl.Series:
            return pl.Series([None], dtype=pl.Float64) if dataset is None else read(fit_curves(call, dataset, form))

        return _map(call.request, run, pl.Float64(), returns_scalar=True)


def _call(arguments: Mapping[str, Any], estimator: Estimator, *, keep_rows: bool) -> Call:
    call = Call.read(None, arguments, estimator)
    return replace(call, request=replace(call.request, keep_rows=keep_rows).with_coding(partial=True))


def _rows(request: Request, per_row: Callable[[Dataset], Array], fields: Sequence[str] | None) -> pl.Expr:

    def run(dataset: Dataset | None, n: int) -> pl.Series:
        values = np.full((n, len(fields or [None])), np.nan)
        if dataset is not None:
            values[dataset.rows] = per_row(dataset)
        series = [pl.Series(name, values[:, index], nan_to_null=True) for index, name in enumerate(fields or [""])]
        return pl.DataFrame(series).to_struct() if fields else series[0]

    return _map(
        request, run, pl.Struct(dict.fromkeys(fields, pl.Float64)) if fields else pl.Float64(), returns_scalar=False
    )


def _map(
    request: Request, run: Callable[[Dataset | None, int], pl.Series], dtype: pl.DataType, *, returns_scalar: bool
) -> pl.Expr:
    wanted = request.columns()
    constants = {key for key, column in wanted.items() if is_constant(key, column.expr)}

    def on_batch(columns: Sequence[pl.Series]) -> pl.Series:
        given = dict(zip(wanted, columns, strict=True))
        n = common_length({key: len(values) for key, values in given.items() if key not in constants}, wanted)
        series = {
            key: without_halves(values if len(values) == n else values.new_from_index(0, n)).alias(wanted[key].name)
            for key, values in given.items()
        }
        try:
            dataset = assemble(request, Fetched(series))
        except NoRowsLeft:
            dataset = None
        return run(dataset, n)

    inputs = [column.expr for column in wanted.values()]
    return pl.map_batches(inputs, on_batch, return_dtype=dtype, is_elementwise=False, returns_scalar=returns_scalar)
