"""The crude risks of competing causes."""

from dataclasses import replace
from typing import Any, Unpack

from ..estimators.incidence import AalenJohansen
from ..fitting.curves import FittedCurves
from ..fitting.dropouts import with_dropouts
from ..inputs.outcome.coding import IntoCauses
from ..inputs.request import IntoColumns
from ..inputs.tables.table import IntoColumn, Table
from ..results.incidence import IncidenceResults
from .call import Call
from .options import CurveOptions, Method
from .signature import entry_point


@entry_point
def cumulative_incidence(
    data: Any,
    time: IntoColumn,
    status: IntoColumn | None = None,
    observed: IntoColumn | bool | None = None,
    *,
    by: IntoColumns | None = None,
    causes: IntoCauses | None = None,
    censoring_by: IntoColumns | None = None,
    method: Method = "imputed",
    **options: Unpack[CurveOptions],
) -> IncidenceResults:
    """The Aalen-Johansen incidence of every cause, with unknown causes missing at random.

    Fₖ(t) = Σ S(s−)·dₖ(s)/r(s) is the crude risk of cause k by time t, where S is the all-cause curve. It needs
    `censored` or `failed`. Naming an `event` merges the causes into two, `"event"` and `"other"`.

    References
    ----------
    Aalen, O. O. and Johansen, S. (1978). An empirical transition matrix for non-homogeneous Markov chains based on
    censored observations. Scandinavian Journal of Statistics 5, 141–150.

    Gray, R. J. (1988). A class of K-sample tests for comparing the cumulative incidence of a competing risk. The Annals
    of Statistics 16, 1141–1154.

    Examples
    --------
    >>> df = mc.simulate(500, seed=1, competing=True)
    >>> df.misscens.cumulative_incidence("X", "cause", censored=0).at(2)["cause"].to_list()
    ['1', '2']
    """
    arguments = {"time": time, "status": status, "observed": observed, "by": by, "method": method, **options}
    call = replace(
        Call.read(Table(data), arguments | {"causes": causes, "censoring_by": censoring_by}, "other"),
        censoring="incidence",
    ).of_every_cause()
    record = call.fit_unknowns(call.load(), as_risk=True)
    curves, groups = AalenJohansen().curves(record.rows()), record.description.groups
    return IncidenceResults(
        with_dropouts(FittedCurves(record=record, curves=curves, groups=groups, title="Cumulative incidence"))
    )
