"""The test between groups."""

from dataclasses import replace
from typing import Any, Unpack

from ..core import MAX_COLUMNS, check_room
from ..errors import DataError, check_choice
from ..estimators.logrank import Logrank
from ..fitting.dropouts import with_dropouts
from ..fitting.others import FittedLogrank
from ..inference.cov_types import Route
from ..inputs.request import IntoColumns
from ..inputs.tables.table import IntoColumn, Table
from ..inputs.tables.values import label_of
from ..results.logrank import LogrankResults
from .call import Call
from .options import CurveOptions, Method
from .settings import real_number
from .signature import entry_point

_MOST_CELLS = 3 * 10**8  # of rows by groups


@entry_point
def logrank(
    data: Any,
    time: IntoColumn,
    status: IntoColumn | None = None,
    observed: IntoColumn | bool | None = None,
    *,
    by: IntoColumns | None = None,
    strata: IntoColumns | None = None,
    rho: float = 0,
    gamma: float = 0,
    trend: bool = False,
    censoring_by: IntoColumns | None = None,
    method: Method = "aipw",
    **options: Unpack[CurveOptions],
) -> LogrankResults:
    """The log-rank test that the event's hazard is the same in every group, with unknown outcomes missing at random.

    The variance is the hypergeometric one plus the cost of the unknowns. With nothing missing it equals R's `survdiff`.

    Parameters
    ----------
    by
        One or more columns that give the groups to compare. A formula's right side gives them too.
    strata
        Columns within whose levels the groups are compared.
    rho
        Each time is weighted by S(t−) to this power. 1 is the Peto test, which stresses early differences.
    gamma
        Each time is also weighted by 1 − S(t−) to this power, as by Fleming and Harrington. 1 stresses late times.
    trend
        Test for a trend over the groups in their order, which count 1, 2, 3 and so on. It has one degree of freedom.

    References
    ----------
    Mantel, N. (1966). Evaluation of survival data and two new rank order statistics arising in its consideration.
    Cancer Chemotherapy Reports 50, 163–170.

    Harrington, D. P. and Fleming, T. R. (1982). A class of rank test procedures for censored survival data. Biometrika,
    553–566.

    Examples
    --------
    >>> test = mc.simulate(500, seed=1).misscens.logrank("Surv(X, delta, xi) ~ sex")
    >>> test.to_polars().columns
    ['sex', 'n', 'observed', 'expected']
    """
    arguments = {"time": time, "status": status, "observed": observed, "by": by, "strata": strata, "method": method}
    given = {**arguments, "censoring_by": censoring_by, **options}
    call = replace(Call.read(Table(data), given, "other", "arms"), censoring="survival")
    powers = real_number("rho", rho), real_number("gamma", gamma, 0)
    check_choice("trend", trend, (False, True))
    dataset = call.load()
    groups = dataset.description.groups
    if not groups.width:
        raise ValueError("Name the groups to compare with `by=`, or on the right side of a formula.")
    if groups.height == 1:
        raise DataError(f"There is one group, {label_of(groups, 0)}, and the test compares two or more.")
    if trend and groups.width > 1:
        raise ValueError("A `trend` is over the levels of one column. Give the others as `strata`.")
    if groups.height > MAX_COLUMNS:
        raise DataError(
            f"There are {groups.height:,} groups, and the limit is {MAX_COLUMNS:,}. For a trend, use `cox`."
        )
    if call.cov.route() is Route.INFLUENCE:
        n = len(dataset.sample)
        what = f"With robust standard errors, {n:,} rows by {groups.height:,} groups"
        check_room(n * groups.height, _MOST_CELLS, what, "Merge some groups.")
    record = call.fit_unknowns(dataset)
    fit = FittedLogrank(record=record, logrank=Logrank.of(record.rows(), groups.height, *powers, trend))
    return LogrankResults(with_dropouts(fit))
