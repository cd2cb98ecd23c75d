"""What a call's `censoring_by` asks for, and what the summary says of it."""

from typing import Literal

import numpy as np

from ..core import cross, segment_index
from ..errors import DataError, plural
from ..inference.analysis import Analysis
from ..inputs.dataset import Dataset
from ..inputs.request import Request
from ..inputs.tables.values import levels
from ..missingness.censoring.groups import CensoringRule, curve_of_rows

# What G is for. A model of the "risk" needs it whatever the censoring is. The others use it only when asked to.
CensoringUse = Literal["risk", "survival", "incidence"]

_SMALL_CURVE = 50  # subjects


def censoring_rule(
    use: CensoringUse, request: Request, dataset: Dataset, method: str, end: float
) -> CensoringRule | None:
    sample, strata, is_tested = dataset.sample, dataset.description.strata, request.censoring is None
    if not request.censoring and not (is_tested and use == "risk"):
        return None
    names = [each.name for each in (request.risks if request.censoring is None else request.censoring)]
    if is_tested:
        names += [*(dataset.covariates.columns if dataset.covariates else ()), *strata.columns]
    elif sample.time_name in names:
        raise ValueError("`censoring_by` takes columns that are known from the start, and not the time itself.")
    if use != "risk":
        _check_can_weight(request, dataset, method)
    known = {each.name for each in sample.variables}
    variables = (f"{name} (auxiliary)" if f"{name} (auxiliary)" in known else name for name in names)
    columns = [levels(each)[0] for each in strata if each.name in names and use == "risk"]
    of_strata = tuple(cross(columns, strata.height)[0].tolist()) if columns else ()
    of_non_events = use == "survival" or dataset.description.may_be_alive
    return CensoringRule(tuple(variables), of_strata, is_tested, of_non_events, use != "risk", end)


def _check_can_weight(request: Request, dataset: Dataset, method: str) -> None:
    if request.roles.keys() & {"entry", "id"}:
        raise ValueError(
            "`censoring_by` needs every subject to be followed from time 0 in one row: no `entry` or `id`."
        )
    if method not in ("imputed", "aipw", "complete_case"):
        raise ValueError(f'`censoring_by` needs `method="imputed"` or `"aipw"`, not {method!r}.')
    sizes = np.bincount(curve_of_rows(dataset.sample), dataset.sample.frequency)
    if request.strata and sizes[sizes < _SMALL_CURVE].sum() > sizes.sum() / 5:
        raise DataError(
            f"The censoring is estimated within each group of each stratum, and many have fewer than {_SMALL_CURVE} "
            "subjects. Merge some strata, or use `cox` with the columns of `censoring_by` as covariates."
        )


def remarks_on_censoring(analysis: Analysis) -> list[str]:
    sample, rule = analysis.sample, analysis.recipe.censoring
    if rule is None:
        return []
    if sample.censoring is None:
        what = "predictions" if not sample.pooled else "covariates"
        what = f"the {what} at the 5% level" if rule.is_tested else "`censoring_by`"
        return [f"The censoring shows no dependence on {what}, so it is pooled."]
    count = cross(
        [curve_of_rows(sample) if rule.reweights else segment_index(sample.fit_bounds), sample.censoring], len(sample)
    )[1]
    names = ", ".join(analysis.notes.censored_by)
    opening = f"depends on {names} at the 5% level, and is estimated" if rule.is_tested else f"is estimated by {names},"
    remarks = [f"The censoring {opening} in {plural(count, 'group')}."]
    if rule.reweights and sample.arm is None and analysis.ends().min() < np.inf:
        remarks.append("Some of those groups are not followed to the end, so the curves end early.")
    return remarks
