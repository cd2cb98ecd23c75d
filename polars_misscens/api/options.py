"""The arguments that the entry points share. Each has one meaning, wherever it applies.

Parameters
----------
data
    The table, which is left as it is. polars frames, lazy or not, work, and so do those of pandas, Arrow and
    DuckDB.
formula
    Such as `"Surv(X, delta, xi) ~ sex + age"`. It is run as Python code, so it must come from someone you trust.
time
    How long each subject was followed: numbers, or a Duration, which counts in days. To describe the outcome and
    the groups by a formula instead, pass it here. Any column may also be given as a polars expression.
status
    1 for the event, 0 otherwise, and null if unknown. For any other coding, also pass `event`.
observed
    A flag. A row with 0 has its status ignored, and counts as unknown. Or True, which says that a subject
    whose status is null may be alive. Unknown outcomes need one of `observed`, `failed` and `censored`.
failed
    A flag for having failed, whatever the cause. A row with 0 is censored and never unknown. Pass this or
    `censored` whenever only the dead can have an unknown outcome. A null is read from the status, if that tells.
event
    Which value of the status is the event, or a list of them.
censored
    Which values of the status say that the subject did not fail. Rows with any other value, or with none, are taken
    to have failed.
unknown
    Which values of the status stand for an unknown cause. A dict gives each the causes that it may be, as in
    `{"cancer, site unknown": ["lung", "breast"], "?": None}`, where None is any cause. Only `parametric` takes
    sets that overlap.
competing
    Which values of the status are the other causes. Once it is given, a value that is named nowhere is an error.
causes
    Labels to merge into one cause, as in `{"vascular": ["heart", "stroke"]}`. These causes come first, in this order,
    and any other label stays a cause of its own.
entry
    The time of delayed entry (left truncation), or at which a subject's later row starts.
id
    The subject, where one has several rows, each covering (entry, time]. That serves covariates that change, and
    repeated events. If any subject fails twice, standard errors are clustered by subject. `weights` then copy whole
    subjects.
by
    One or more columns whose groups are each fitted alone.
method
    How unknown outcomes are completed: `"imputed"`, `"aipw"`, `"ipw"`, `"smoothed"`, `"imputed_ipw"`, or the biased
    `"complete_case"`. A marginal curve also takes `"sieve"`, and with resampling `"lo"`. That sieve is van der Laan
    and McKeague's partition of time, and no sieve analysis of a vaccine trial: for that, see `cause_specific_cox`.
form
    `"hazard"` is the usual product Π (1 − d/r). `"power"` is Π (1 − 1/r)^d, as Wang and Ng print it, and is wrong under
    ties.
weights
    Whole-number frequencies: a weight of 3 is three copies of the row.
sampling_weights
    Survey or propensity weights, of any scale. They imply `cov_type="robust"`.
missing
    What to do with a row that lacks a value which the fit needs. By default a row with no time is kept, and like rows
    with a time are weighted for it. A row that lacks anything else, such as a covariate, is dropped with a warning,
    unless the data show that such rows fail at another rate than like rows, which is an error.
    `"drop"` always drops both, and `"raise"` never does. The additive, Cox, cause-specific, Fine-Gray and
    parametric regressions also take `"impute"`, which keeps a row that lacks covariates.
    A null status or auxiliary never drops a row.
n_imputations
    The number of tables that `missing="impute"` completes and pools. By default 20.
lost
    A flag for the censored rows that dropped out, as against those that were followed to the end of the study.
until
    The time at which a dropout's follow-up would have ended: a column, or one number. By default it is spread as the
    ends of follow-up of those who stayed are, and so is the largest time if they all end together.
lost_hazard
    After dropping out, a subject's hazard of the event is this many times that of like subjects who stayed: a number
    from 0 to infinity, or a column. At 1 the dropouts are merely censored. Otherwise standard errors are robust.
landmark
    Keep only those who are still at risk after this time. The time axis is unchanged, and areas start there.
periods
    Terms whose effect may differ between periods, with the times that cut them, as in `{"arm": [12]}`. They get a
    coefficient for each period, and predictions follow those.
penalty
    `"firth"` keeps every coefficient finite, as where a level has no event. Confidence intervals and p-values are then
    those of the profile likelihood. A number θ is a ridge, which subtracts θ/2·Σ(sd·β)² from the log-likelihood, with
    the standard deviation of each column of the design.
seed
    For everything that is drawn at random. None takes a fresh one.
context
    The user's own functions and constants for formulas. `np`, `pd` and `pl` are always there.
auxiliary
    Further columns for ρ and m to condition on, because they predict who is unknown or what happened. Write
    `"C(hospital)"` to say that numbers are codes.
censoring_by
    Columns that predict both the event and dropping out, continuous ones too. Each event is then weighted by the
    inverse probability of being followed so far. They also join the auxiliaries. By default there are none.
event_model
    The model for m, the probability of the event: a `Kernel`, `Logistic`, `Partition` or `Learner`. The default is a
    narrow kernel on time alone, and otherwise a logistic model that finds its own steps and interactions.
observed_model
    The model for ρ, the probability that the outcome is known; or a column, where ρ is known by design. Either
    way, the time of an unknown row must be right: for lost patients who were traced, use `sampling_weights`.
unknown_odds
    How many times the odds of being an event an unknown outcome has, against a known one: a number from 0 to
    infinity, or a column. 1 is missing at random.
cluster
    Rows that share a value may be dependent. It implies `cov_type="robust"` unless resampling is asked for. With few
    clusters, variances are raised and confidence intervals come from Student's t. Fewer than four are refused. If
    the clusters predict both the outcome and whether it is known, the default models use them as an auxiliary variable.
cov_type
    The kind of standard error: `"plugin"`, `"robust"`, `"jackknife"` or `"bootstrap"`. The last two fit ρ and m again
    each time. None takes `"robust"` with a named model or repeated events, and for a curve by `"ipw"` whose default ρ
    depends on more than time; and otherwise `"plugin"`. With `cluster`, `sampling_weights`, many missing times or a
    curve's `censoring_by`, the plug-in formula is the robust one. `"plugin"` then makes no correction for few clusters.
n_resamples
    The number of bootstrap samples.
n_jobs
    The number of joblib workers for resampling and imputing, −1 for all, or None for what `joblib.parallel_config`
    says. The results do not depend on it.
progress
    Whether to show a progress bar. By default there is one on a terminal or in a notebook.

Returns
-------
Expr
    A polars expression.
"""

from typing import Any, Literal, TypedDict

from ..inference.cov_types import CovarianceOptions, CovType
from ..inputs.formula.terms import Context
from ..inputs.outcome.coding import IntoUnknown
from ..inputs.outcome.labels import IntoLabels
from ..inputs.request import IntoColumns
from ..inputs.tables.table import IntoColumn
from ..missingness.completion.methods import Method as Method
from ..missingness.models.named import Model


class OutcomeOptions(TypedDict, total=False):
    """The keyword arguments of `Surv`."""

    failed: IntoColumn | None
    event: IntoLabels | None
    censored: IntoLabels | None
    unknown: IntoUnknown | None
    competing: IntoLabels | None
    entry: IntoColumn | None
    id: IntoColumn | None


class RowOptions(TypedDict, total=False):
    weights: IntoColumn | None
    sampling_weights: IntoColumn | None
    missing: Literal["drop", "raise", "impute"] | None
    seed: int | None
    context: Context | None


class ModelOptions(RowOptions, total=False):
    auxiliary: IntoColumns | None
    event_model: Model | None
    observed_model: Model | IntoColumn | None
    unknown_odds: float | IntoColumn
    cluster: IntoColumn | None


class Options(ModelOptions, total=False):
    cov_type: CovType | None
    n_resamples: int
    n_jobs: int | None
    progress: bool | None


class TrialOptions(Options, total=False):
    landmark: float | None
    lost_hazard: float | IntoColumn


class RegressionOptions(TrialOptions, total=False):
    n_imputations: int | None


class CurveOptions(OutcomeOptions, TrialOptions, total=False):
    lost: IntoColumn | None
    until: IntoColumn | float | None


class OutcomeAndRowOptions(OutcomeOptions, RowOptions, total=False):
    pass


class OutcomeAndModelOptions(OutcomeOptions, ModelOptions, total=False):
    pass


class OutcomeAndOptions(OutcomeOptions, Options, total=False):
    pass


class LandmarkOptions(OutcomeAndOptions, total=False):
    landmark: float | None


DEFAULTS: dict[str, Any] = {"seed": 0, "unknown_odds": 1, "lost_hazard": 1}
DEFAULTS |= {name: getattr(CovarianceOptions, name) for name in ("n_resamples", "n_jobs")}
