"""A look at the unknown outcomes."""

from typing import Any, Literal, Unpack

from ..errors import check_choice
from ..estimators.diagnosis import fit_diagnosis
from ..fitting.others import FittedDiagnosis
from ..inputs.request import IntoColumns
from ..inputs.tables.table import IntoColumn, Table
from ..results.missingness import MissingnessResults
from .call import Call
from .options import OutcomeAndModelOptions
from .signature import entry_point

ModelledMethod = Literal["imputed", "aipw", "ipw", "smoothed", "imputed_ipw"]


@entry_point
def diagnose(
    data: Any,
    time: IntoColumn,
    status: IntoColumn | None = None,
    observed: IntoColumn | bool | None = None,
    *,
    by: IntoColumns | None = None,
    method: ModelledMethod = "imputed",
    **options: Unpack[OutcomeAndModelOptions],
) -> MissingnessResults:
    """Show where and for whom outcomes are unknown, and how far dropping or censoring them would move the curve.

    It also tests missing *completely* at random: among those who failed, a logistic model of being known on the time,
    the groups and the auxiliaries against a constant. No test can confirm missing at random.

    Parameters
    ----------
    method
        The method of the curve that the naive ones are set beside.

    Examples
    --------
    >>> report = mc.simulate(2000, seed=1).misscens.diagnose("X", "delta", "xi", by="sex", auxiliary="age")
    >>> report.mcar_pvalue < 0.05
    True
    """
    check_choice("method", method, ModelledMethod)
    arguments = {"time": time, "status": status, "observed": observed, "by": by, "method": method, **options}
    call = Call.read(Table(data), arguments, "rows")
    record = call.fit_unknowns(call.load())
    diagnosis = fit_diagnosis(record.rows(), record.description.sampling_means)
    return MissingnessResults(FittedDiagnosis(record=record, diagnosis=diagnosis))
