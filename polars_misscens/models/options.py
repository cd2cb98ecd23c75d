"""The arguments that the entry points share. Each has one meaning, wherever it applies.

Parameters
----------
data
    A polars DataFrame or LazyFrame, or a pandas, Arrow or DuckDB table. It is never changed.
formula
    Such as `"Surv(X, delta, xi) ~ sex + age"`. It is run as Python code, so it must come from someone you trust.
time
    The follow-up time: numbers, or a Duration, read in days. Or, in place of the whole outcome, one formula whose
    right side gives the groups. Any column may also be given as a polars expression.
status
    1 for the event, 0 otherwise, and null if unknown. Other labels and codes need `event`.
observed
    Where it is 0 the outcome is unknown, whatever `status` holds.
failed
    1 where the subject failed of any cause. The others are known to be censored. Pass this or `censored` whenever
    only the dead can have an unknown outcome.
event
    The label or labels of the event of interest. Other known labels are non-events.
censored
    The label or labels that mean no failure at all. Every other row, a null too, is then a failure.
unknown
    The label or labels that mean an unknown cause.
entry
    The time of delayed entry (left truncation).
by
    One or more columns whose groups are each fitted alone.
method
    How unknown outcomes are completed: `"imputed"`, `"aipw"`, `"ipw"`, `"smoothed"`, `"imputed_ipw"`, or the biased
    `"complete_case"`. A marginal curve also takes `"sieve"`, and with resampling `"lo"`.
weights
    Whole-number frequencies: a weight of 3 is three copies of the row.
sampling_weights
    Survey or propensity weights, of any scale. They imply `cov_type="robust"`.
missing
    For rows with a null time, covariate, group, weight, `entry`, `cluster` or `failed`: `"drop"` them with a
    warning, or `"raise"`. A null status never drops a row.
seed
    For everything that is drawn at random. None takes a fresh one.
context
    The user's own functions and constants for formulas. `np` is always there.
auxiliary
    Columns that help to predict who is unknown, or what their outcome was, but are not in the model.
event_model
    The model for m, the chance of the event: a `Kernel`, `Logistic`, `Partition` or `Learner`. By default it is
    chosen from the data.
observed_model
    The model for ρ, the chance that the outcome is known; or a column, where ρ is known by design.
unknown_odds
    How many times the odds of being an event an unknown outcome has, against a known one: a number from 0 to
    infinity, or a column. 1 is missing at random.
cluster
    Rows that share a value may be dependent. It implies `cov_type="robust"` unless resampling is asked for.
cov_type
    `"plugin"`, `"robust"`, `"jackknife"` or `"bootstrap"`. The last two fit ρ and m again each time.
n_resamples
    The number of bootstrap samples.
n_jobs
    The number of joblib workers for resampling, or −1 for all. The results do not depend on it.
progress
    Whether to show a progress bar. By default there is one on a terminal or in a notebook.
"""

from typing import Any, TypedDict

from ..inputs.formula import Context
from ..inputs.labels import IntoLabels
from ..inputs.request import IntoColumns
from ..inputs.table import IntoColumn
from ..missingness.models import Model


class Outcome(TypedDict, total=False):
    """The keyword arguments of `Surv`."""

    failed: IntoColumn | None
    event: IntoLabels | None
    censored: IntoLabels | None
    unknown: IntoLabels | None
    entry: IntoColumn | None


class RowOptions(TypedDict, total=False):
    weights: IntoColumn | None
    sampling_weights: IntoColumn | None
    missing: str
    seed: int | None
    context: Context | None


class ModelOptions(RowOptions, total=False):
    auxiliary: IntoColumns | None
    event_model: Model | None
    observed_model: Model | IntoColumn | None
    unknown_odds: float | IntoColumn
    cluster: IntoColumn | None


class Options(ModelOptions, total=False):
    cov_type: str
    n_resamples: int
    n_jobs: int
    progress: bool | None


class OutcomeAndRowOptions(Outcome, RowOptions, total=False):
    pass


class OutcomeAndModelOptions(Outcome, ModelOptions, total=False):
    pass


class OutcomeAndOptions(Outcome, Options, total=False):
    pass


DEFAULTS: dict[str, Any] = {
    "missing": "drop",
    "seed": 0,
    "unknown_odds": 1,
    "cov_type": "plugin",
    "n_resamples": 999,
    "n_jobs": 1,
}
