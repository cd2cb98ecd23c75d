"""The crude risks of competing causes."""

from dataclasses import replace
from typing import Any, Unpack

from ..errors import DataError
from ..estimators.incidence import AalenJohansen
from ..inputs.request import IntoColumns
from ..inputs.table import IntoColumn, Table
from ..missingness.completion import check_shiftable
from ..results.incidence import IncidenceResults
from .call import Call
from .options import OutcomeAndOptions
from .signature import entry_point


@entry_point
def cumulative_incidence(
    data: Any,
    time: IntoColumn,
    status: IntoColumn | None = None,
    observed: IntoColumn | None = None,
    *,
    by: IntoColumns | None = None,
    method: str = "imputed",
    **options: Unpack[OutcomeAndOptions],
) -> IncidenceResults:
    """The Aalen-Johansen incidence of every cause, with unknown causes missing at random.

    Fₖ(t) = Σ S(s−)·dₖ(s)/r(s) is the crude risk of cause k by time t, where S is the all-cause curve. It needs
    `censored` or `failed`. Naming an `event` merges the causes into two, `"event"` and `"other"`.

    Examples
    --------
    >>> df = mc.simulate(500, seed=1, competing=True)
    >>> df.misscens.cumulative_incidence("X", "cause", censored=0).at(2)["cause"].to_list()
    ['1', '2']
    """
    arguments = {"time": time, "status": status, "observed": observed, "by": by, "method": method, **options}
    call = Call.read(Table(data), arguments, "other")
    call = replace(call, request=(request := call.request.with_coding(causes=True)))
    if request.coding.censored is None and "failed" not in request.roles:
        raise DataError(
            "An incidence must know who did not fail at all. Name their label with `censored=`, or pass `failed=`."
        )
    if request.odds != 1 or "unknown_odds" in request.roles:
        check_shiftable(method, request.coding.event is not None)
    record = call.fit_unknowns(call.load())
    return IncidenceResults(record, AalenJohansen().curves(record.rows()), record.description.groups)
