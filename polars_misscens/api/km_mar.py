"""The marginal survival curve."""

from dataclasses import replace
from typing import Any, Unpack

from ..core import run_starts
from ..errors import check_choice, warn
from ..estimators.product_limit.curves import Form, KaplanMeier
from ..fitting.curves import FittedCurves
from ..fitting.dropouts import with_dropouts
from ..inputs.dataset import Dataset
from ..inputs.request import IntoColumns
from ..inputs.tables.table import IntoColumn, Table
from ..results.survival import SurvivalResults
from .call import Call
from .options import CurveOptions, Method
from .signature import entry_point


@entry_point
def km_mar(
    data: Any,
    time: IntoColumn,
    status: IntoColumn | None = None,
    observed: IntoColumn | bool | None = None,
    *,
    by: IntoColumns | None = None,
    form: Form = "hazard",
    censoring_by: IntoColumns | None = None,
    method: Method = "imputed",
    **options: Unpack[CurveOptions],
) -> SurvivalResults:
    """The Kaplan-Meier curve, with unknown outcomes taken as missing at random (Wang and Ng 2008).

    Each unknown row counts as a fraction of an event, and S(t) = Π (1 − d/r) over the completed counts. The standard
    error is Greenwood's plus the cost of the unknowns. With nothing missing it is the classical curve.

    References
    ----------
    Kaplan, E. L. and Meier, P. (1958). Nonparametric estimation from incomplete observations. Journal of the American
    Statistical Association 53, 457–481.

    Wang, Q. and Ng, K. W. (2008). Asymptotically efficient product-limit estimators with censoring indicators missing
    at random. Statistica Sinica 18, 749–768.

    van der Laan, M. J. and McKeague, I. W. (1998). Efficient estimation from right-censored data when failure
    indicators are missing at random. The Annals of Statistics 26, 164–182.

    Examples
    --------
    >>> df = pl.DataFrame({"t": [1, 2, 3, 4], "died": [1, 0, 1, 1]})
    >>> df.misscens.km_mar("t", "died").at([1, 3])["survival"].to_list()
    [0.75, 0.375]
    >>> curves = mc.simulate(500, seed=1).misscens.km_mar("Surv(X, delta, xi) ~ sex")
    """
    arguments = {"time": time, "status": status, "observed": observed, "by": by, "method": method, **options}
    check_choice("form", form, Form)
    call = replace(Call.read(Table(data), arguments | {"censoring_by": censoring_by}, "marginal"), censoring="survival")
    return SurvivalResults(with_dropouts(fit_curves(call, call.load(), form)))


def fit_curves(call: Call, dataset: Dataset, form: Form) -> FittedCurves:
    sample, description, record = dataset.sample, dataset.description, call.fit_unknowns(dataset, as_risk=True)
    form = "power" if call.recipe.method == "lo" else form
    if form == "power" and not (run_starts(sample.time, sample.bounds).all() and (sample.frequency == 1).all()):
        warn(
            f"{description.time_name!r} has ties, under which the power form, which Lo's estimator also uses, "
            'gives too high a survival. Use `form="hazard"` with another method than "lo".'
        )
    title = "Survival curve" + (", power form" if form == "power" else "")
    return FittedCurves(
        record=record, curves=KaplanMeier(form).curves(record.rows()), groups=description.groups, title=title
    )
