"""Scores for any model's predictions."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import polars as pl

from ..core import snap, whole
from ..errors import DataError, listing, warn
from ..estimators.scores.model import Scoring
from ..fitting.others import FittedScores
from ..inputs.request import IntoColumns
from ..inputs.tables.table import IntoColumn, Table
from ..inputs.tables.values import query_time
from ..results.scores import ScoreResults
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
    risk: IntoColumns | None = None,
    at: float | None = None,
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
        One or more columns, each a model's probability of the event by the time `at`. They join the auxiliaries.
    at
        The time that the predictions are for.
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
    if (end := query_time(given["at"], "at")) == np.inf:
        raise ValueError("`at` must be finite.")
    call = replace(
        Call.read(Table(data), {**given, **options, "censoring_by": censoring_by}, "other"), censoring="risk"
    )
    if not call.request.risks:
        raise ValueError("`risk` is empty. Name at least one column.")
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
    models = tuple(each.name for each in call.request.risks)
    results = ScoreResults(
        FittedScores(record=record, scoring=scoring, models=models, value=value, covariance=covariance)
    )
    if len(backwards := results.to_polars(0.001).filter(pl.col("upper") < 0.49, metric="auc")["model"].unique().sort()):
        warn(f"The AUC of {listing(backwards)} is well below 0.5. If that is survival, pass 1 minus it as the `risk`.")
    return results
