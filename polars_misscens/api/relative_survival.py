"""Net survival against a life table."""

from collections.abc import Mapping
from typing import Any, Unpack

from ..estimators.relative.ages import AgeGroups, Standard
from ..fitting.relative import fit_net_survival
from ..inputs.life_table.table import LifeTable
from ..inputs.request import IntoColumns
from ..inputs.tables.table import IntoColumn, Table
from ..results.relative import RelativeSurvivalResults
from .call import Call
from .options import LandmarkOptions, Method
from .signature import after_formula, entry_point


@entry_point
def relative_survival(
    data: Any,
    time: IntoColumn,
    status: IntoColumn | LifeTable | None = None,
    observed: IntoColumn | bool | LifeTable | None = None,
    life_table: LifeTable | None = None,
    *,
    by: IntoColumns | None = None,
    age_weights: Standard | Mapping[float, float] | None = None,
    method: Method = "imputed",
    **options: Unpack[LandmarkOptions],
) -> RelativeSurvivalResults:
    """Net survival, from the deaths in excess of those that a life table expects (Pohar Perme, Stare and Estève 2012).

    The event is death from any cause, so no cause need be known. With labels, name those of the living as `censored`.
    Each subject is weighted by the inverse of its expected survival. The curve may rise, and may pass 1. With `entry`
    it is a period analysis, and with `landmark` it is what registries call conditional survival.

    Parameters
    ----------
    life_table
        A `LifeTable`. It may come straight after the outcome, as in `relative_survival("Surv(t, dead) ~ sex", table)`.
    age_weights
        Standardise by age at time 0: to an International Cancer Survival Standard, `"ICSS1"`, `"ICSS2"` or `"ICSS3"`,
        or by a dict from the lowest age of each age group to its weight.

    References
    ----------
    Pohar Perme, M., Stare, J. and Estève, J. (2012). On estimation in relative survival. Biometrics 68, 113–120.

    Corazziari, I., Quinn, M. and Capocaccia, R. (2004). Standard cancer patient population for age standardising
    survival ratios. European Journal of Cancer 40, 2307–2316.

    Examples
    --------
    >>> rates = pl.DataFrame({"age": [0, 50, 70], "year": 2020, "rate": [0.001, 0.008, 0.05]})
    >>> table = mc.LifeTable(rates, age="age", date=pl.lit(2020), unit="years")
    >>> mc.simulate(500, seed=1).misscens.relative_survival("Surv(X, delta_full) ~ sex", table).at(1).columns
    ['sex', 'time', 'n_risk', 'survival', 'std_err', 'lower', 'upper']
    """
    arguments = {"time": time, "status": status, "observed": observed, "life_table": life_table, "by": by}
    arguments = after_formula(arguments, "life_table", "by")
    if isinstance(arguments["observed"], LifeTable) and life_table is None:
        arguments |= {"observed": None, "life_table": observed}
    if arguments["life_table"] is None:
        raise TypeError("`relative_survival` needs a `life_table`, which `mc.LifeTable` makes.")
    ages = AgeGroups.read(age_weights)
    call = Call.read(Table(data), {**arguments, "method": method, "starts_at_landmark": True, **options}, "other")
    return RelativeSurvivalResults(fit_net_survival(call.fit_unknowns(call.load(), as_risk=True), ages))
