"""`.misscens` on Expr. Each expression sees whole columns or groups, on every engine."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np
import polars as pl

from ..core import search, segment_index, spread
from ..errors import check_choice
from ..estimators.product_limit.curves import Form
from ..estimators.pseudo import PseudoKind, pseudo_values
from ..inference.cov_types import CovarianceOptions
from ..inference.intervals import Interval, checked_critical
from ..inputs.dataset import Dataset
from ..inputs.request import IntoColumns
from ..inputs.tables.table import IntoColumn
from ..inputs.tables.values import query_time
from ..missingness.probabilities import uninformed
from ..results.survival import SurvivalResults
from ..results.tables import query_shares, query_tau
from .batches import over_groups
from .call import Call
from .km_mar import fit_curves
from .options import Method, OutcomeAndOptions
from .settings import Purpose
from .signature import entry_point

_FIELDS = ("survival", "std_err", "lower", "upper")


class ExprNamespace:
    """What `pl.col(time).misscens` is. Use `.over()` or `group_by().agg()` for groups.

    A group with no estimate, and a row that is dropped, get null. A group may lack a label, but the whole column
    may not.
    """

    def __init__(self, time: pl.Expr) -> None:
        self._time = time

    @entry_point
    def km_mar(
        self,
        status: IntoColumn,
        observed: IntoColumn | bool | None = None,
        *,
        form: Form = "hazard",
        interval: Interval = "log-log",
        alpha: float = 0.05,
        method: Method = "imputed",
        **options: Unpack[OutcomeAndOptions],
    ) -> pl.Expr:
        """For each row, a struct of `survival`, `std_err`, `lower` and `upper` at that row's time.

        Parameters
        ----------
        interval
            The scale of the confidence intervals: `"log-log"`, `"log"`, `"plain"` or `"likelihood"`.
        alpha
            One minus their confidence level.

        Examples
        --------
        >>> df = mc.simulate(300, seed=1)
        >>> df.select(km=pl.col("X").misscens.km_mar("delta", "xi").over("sex")).unnest("km").columns
        ['survival', 'std_err', 'lower', 'upper']
        """
        checked_critical(interval, alpha)
        check_choice("form", form, Form)

        def per_row(call: Call, dataset: Dataset) -> pl.Series:
            curve, sample = SurvivalResults(fitted := fit_curves(call, dataset, form)), dataset.sample
            if dataset.places is not None and dataset.places.time is not None:
                times, rows = np.unique(dataset.places.time, return_inverse=True)
                return curve.at(times, interval, alpha).select(_FIELDS).to_struct().gather(rows)
            steps = fitted.curves.steps
            rows = search(steps.time, steps.bounds, segment_index(sample.bounds), sample.time) - 1
            return curve.to_polars(interval, alpha).select(_FIELDS).to_struct().gather(rows)

        call = self._call(status, observed, method, options, "marginal")
        return over_groups(call, per_row, pl.Struct(dict.fromkeys(_FIELDS, pl.Float64)), by_row=True)

    @entry_point
    def completed(
        self,
        status: IntoColumn,
        observed: IntoColumn | bool | None = None,
        *,
        method: Method = "imputed",
        **options: Unpack[OutcomeAndOptions],
    ) -> pl.Expr:
        """For each row, the completed event indicator e: by default the status if known, and else its probability.

        Examples
        --------
        >>> df = pl.DataFrame({"t": [1, 1, 1], "died": [1, 0, None], "known": [1, 1, 0]})
        >>> df.select(e=pl.col("t").misscens.completed("died", "known"))["e"].to_list()
        [1.0, 0.0, 0.5]
        """

        def per_row(call: Call, dataset: Dataset) -> pl.Series:
            events = call.fit_unknowns(dataset).rows().completed_by(method).unweighted_events
            events = np.where(spread(uninformed(dataset.sample), dataset.sample.bounds), np.nan, events)
            if (places := dataset.places) is not None and places.source is not None:
                events = events[places.source] * places.is_last
            return pl.Series(events, nan_to_null=True)

        return over_groups(self._call(status, observed, method, options), per_row, pl.Float64(), by_row=True)

    @entry_point
    def pseudo(
        self,
        at: float,
        status: IntoColumn,
        observed: IntoColumn | bool | None = None,
        *,
        kind: PseudoKind = "survival",
        censoring_by: IntoColumns | None = None,
        method: Literal["aipw", "imputed"] = "aipw",
        **options: Unpack[OutcomeAndOptions],
    ) -> pl.Expr:
        """For each row, a pseudo-value: a stand-in for its outcome by `at`, which any regression or learner can take.

        The values may lie outside [0, 1], so a regression needs robust standard errors. **Its covariates must be among
        the `auxiliary` columns**, and among `censoring_by` if they predict censoring. With nothing missing and no
        `censoring_by`, the values are those of R's `survival::pseudo`. They are refused if many outcomes are unknown
        and next to none like them is known.

        Parameters
        ----------
        at
            The time. The values are null if follow-up ends before it, in the row's censoring group.
        kind
            `"survival"`; `"incidence"`, of the event beside competing causes; or `"rmst"`, the time lived up to `at`.
        censoring_by
            Columns that are known from the start and predict censoring. The values are then taken within groups of rows
            that are censored alike. Unless `kind` is `"incidence"`, the other causes count as censoring.
        method
            How unknown outcomes are completed. Standard errors on the values of `"imputed"` are too small.

        Examples
        --------
        >>> df = pl.DataFrame({"t": [1, 2, 3, 4], "died": [1, 0, 1, 1]})
        >>> df.select(pl.col("t").misscens.pseudo(3, "died"))["t"].to_list()
        [0.0, 0.5, -0.25, 1.25]
        """
        check_choice("kind", kind, PseudoKind)
        time = query_tau(query_time(at, "at"))
        call = self._call(status, observed, method, {**options, "censoring_by": censoring_by})
        call = replace(call, censoring="incidence" if kind == "incidence" else "survival")
        if "entry" in call.request.roles:
            raise ValueError("`pseudo` takes no `entry`: under delayed entry, a regression on pseudo-values is biased.")
        check_choice("method", method, ("aipw", "imputed"))
        if kind == "incidence":
            call.check_failures()

        def per_row(call: Call, dataset: Dataset) -> pl.Series:
            analysis, sample = call.fit_unknowns(dataset, end=time, for_pseudo=True).rows(), dataset.sample
            values = pseudo_values(analysis, time, kind, dataset.description.tolerance)
            if (lost := uninformed(sample)).any():
                values[spread(lost, sample.bounds)] = np.nan
            return pl.Series(values, nan_to_null=True)

        return over_groups(call, per_row, pl.Float64(), by_row=True, needs_time=False)

    @entry_point
    def survival_at(
        self,
        t: float,
        status: IntoColumn,
        observed: IntoColumn | bool | None = None,
        *,
        form: Form = "hazard",
        method: Method = "imputed",
        **options: Unpack[OutcomeAndOptions],
    ) -> pl.Expr:
        """Survival at the time `t`, as one number for each group.

        Parameters
        ----------
        t
            The time.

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
        observed: IntoColumn | bool | None = None,
        *,
        form: Form = "hazard",
        method: Method = "imputed",
        **options: Unpack[OutcomeAndOptions],
    ) -> pl.Expr:
        """The time by which a share `q` has had the event, as one number for each group.

        Parameters
        ----------
        q
            The share. 0.5 gives the median.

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
        observed: IntoColumn | bool | None = None,
        *,
        form: Form = "hazard",
        method: Method = "imputed",
        **options: Unpack[OutcomeAndOptions],
    ) -> pl.Expr:
        """The restricted mean up to `tau`, as one number for each group.

        Parameters
        ----------
        tau
            The time up to which the area under the curve is taken.

        Examples
        --------
        >>> pl.DataFrame({"t": [1, 3], "died": 1}).select(pl.col("t").misscens.rmst(2, "died")).item()
        1.5
        """
        end = query_tau(tau)
        return _number(self._call(status, observed, method, options), form, lambda curve: curve.rmst(end)["rmst"])

    def _call(self, status: Any, observed: Any, method: str, options: Any, estimator: Purpose = "rows") -> Call:
        arguments = {"time": self._time, "status": status, "observed": observed, "method": method, **options}
        return Call.read(None, arguments, estimator)


def _number(call: Call, form: Form, read: Callable[[SurvivalResults], pl.Series]) -> pl.Expr:
    check_choice("form", form, Form)
    call = replace(call, cov=CovarianceOptions(), names_cov_type=False)  # no error is reported, so none is resampled
    return over_groups(
        call, lambda x, rows: read(SurvivalResults(fit_curves(x, rows, form))), pl.Float64(), by_row=False
    )
