"""Scores for any model's predictions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import polars as pl

from ..core import snap, whole
from ..errors import DataError, listing, plural, warn
from ..estimators.scores.model import Scoring
from ..fitting.scores import FittedScores, Horizons
from ..inputs.request import IntoColumns
from ..inputs.tables.table import IntoColumn, Table
from ..inputs.tables.values import query_times
from ..results.scores import ScoreResults
from ..results.tables import IntoTimes
from .call import Call, name_groups
from .options import Method, OutcomeAndOptions
from .signature import after_formula, entry_point


@entry_point
def score(
    data: Any,
    time: IntoColumn,
    status: IntoColumn | None = None,
    observed: IntoColumn | bool | None = None,
    *,
    risk: IntoColumns | Mapping[str, IntoColumns | pl.Series | pl.DataFrame] | None = None,
    at: IntoTimes | None = None,
    by: IntoColumns | None = None,
    censoring_by: IntoColumns | None = None,
    method: Method = "aipw",
    **options: Unpack[OutcomeAndOptions],
) -> ScoreResults:
    """The AUC, Brier score, concordance and calibration of predicted risks, with unknown outcomes missing at random.

    The predictions may come from any model, and should be for data that it was not fitted to. With `censored` or
    `failed`, other causes compete with the event. With nothing missing and `censoring_by=[]`, the
    AUC and the Brier score are those of R's `riskRegression::Score`.

    Parameters
    ----------
    risk
        One or more columns, each a model's probability of the event by the time `at`. They join the auxiliaries. A
        dict gives each model a name, and a column for each time: `{"cox": ["p1", "p5"]}` with `at=[1, 5]`. It also
        takes what `cross_predict` returns.
    at
        The time that the predictions are for. Several are each scored alone, and the tables then have a `time`.
    censoring_by
        Columns on which the censoring depends, continuous ones too. They also join the auxiliaries. By default the
        predictions are tested at the 5% level, and used if they matter. `[]` gives each group one censoring curve.

    References
    ----------
    Blanche, P., Dartigues, J.-F. and Jacqmin-Gadda, H. (2013). Estimating and comparing time-dependent areas under
    receiver operating characteristic curves for censored event times with competing risks. Statistics in Medicine 32,
    5381–5397.

    Gerds, T. A. and Schumacher, M. (2006). Consistent estimation of the expected Brier score in general survival models
    with right-censored event times. Biometrical Journal 48, 1029–1040.

    Uno, H., Cai, T., Pencina, M. J., D'Agostino, R. B. and Wei, L. J. (2011). On the C-statistics for evaluating
    overall adequacy of risk prediction procedures with censored survival data. Statistics in Medicine 30, 1105–1117.

    Examples
    --------
    >>> df = mc.simulate(1000, seed=1)
    >>> fit = df[:500].misscens.cox("Surv(X, delta, xi) ~ sex + age")
    >>> new = df[500:].with_columns(cox=1 - fit.predict(df[500:], 3)["survival"])
    >>> new.misscens.score("Surv(X, delta, xi)", risk="cox", at=3).to_polars()["metric"].to_list()
    ['auc', 'brier', 'concordance']
    """
    given = {"time": time, "status": status, "observed": observed, "risk": risk, "at": at, "by": by, "method": method}
    given = after_formula(given, "risk", "at")
    if given["risk"] is None or given["at"] is None:
        raise ValueError("`score` needs `risk`, the columns of predictions, and `at`, the time that they are for.")
    times = query_times(given["at"], "at")
    if not len(times) or np.isinf(times).any() or len(np.unique(times)) < len(times):
        raise ValueError("`at` must be finite, and may not name a time twice.")
    names, columns = _by_horizon(given["risk"], len(times))
    table = Table(data) if len(times) == 1 or isinstance(data, pl.LazyFrame) else Table(Table(data).collect())
    arguments = {**given, **options, "censoring_by": censoring_by}
    fits = [_at_one_time(table, arguments | {"risk": columns[x]}, float(times[x]), names) for x in np.argsort(times)]
    results = ScoreResults(fits[0] if len(fits) == 1 else Horizons.of(tuple(fits)))
    if len(backwards := results.to_polars(0.001).filter(pl.col("upper") < 0.49, metric="auc")["model"].unique().sort()):
        warn(f"The AUC of {listing(backwards)} is well below 0.5. If that is survival, pass 1 minus it as the `risk`.")
    return results


def _by_horizon(risk: Any, n_times: int) -> tuple[tuple[str, ...], list[Any]]:
    """The names of the models, if they are given any, and the columns for each time."""
    if not isinstance(risk, Mapping) and n_times == 1:
        return (), [risk]
    own = risk if isinstance(risk, Mapping) else {"": ()}
    lists = {
        str(name): [each] if isinstance(each, str | pl.Expr | pl.Series) else list(each) for name, each in own.items()
    }
    if any(len(each) != n_times for each in lists.values()):
        raise ValueError(
            f"`at` has {plural(n_times, 'time')}, so `risk` must give each model as many columns, in their order: "
            '`risk={"model": ["p1", "p5"]}` goes with `at=[1, 5]`.'
        )
    named = [[x if isinstance(x, str) else _expression(x).alias(name) for x in each] for name, each in lists.items()]
    return tuple(lists), [[each[index] for each in named] for index in range(n_times)]


def _expression(column: Any) -> pl.Expr:
    if not isinstance(column, pl.Expr | pl.Series):
        raise TypeError(f"`risk` takes column names, expressions or Series, not {type(column).__name__}.")
    return pl.lit(column) if isinstance(column, pl.Series) else column


def _at_one_time(table: Table, arguments: Mapping[str, Any], end: float, names: tuple[str, ...]) -> FittedScores:
    call = replace(Call.read(table, arguments, "other"), censoring="risk")
    models = names or tuple(each.name for each in call.request.risks)
    if not models or len(models) != len(call.request.risks):
        raise ValueError("`risk` is empty, or gives two models one column. Name at least one column, and each once.")
    if "entry" in call.request.roles:
        raise ValueError("`score` takes no `entry`: a prediction is made at time 0, for those who are there then.")
    record = call.fit_unknowns(call.load(), end=end)
    description, times = record.description, np.unique(record.rows().sample.time)
    [end] = snap(np.array([end]), np.zeros(1, dtype=np.intp), times, whole(len(times)), description.tolerance)
    scoring = Scoring(float(end), not description.may_be_alive)
    value, covariance, reasons = scoring.scores(record.rows())
    if len(reasons) == len(value):
        raise DataError(f"{reasons[0]} Score at an earlier time.")
    if reasons:
        warn(f"Nobody is followed as far as {end:g} for {name_groups(description, list(reasons))}, so scores are null.")
    return FittedScores(record=record, scoring=scoring, models=models, value=value, covariance=covariance)
