"""Seeded frames for tests, and every entry point behind one call."""

import numpy as np
import polars as pl

import polars_misscens as mc


def study(n=150, seed=0, tied=False):
    """A third unknown. With `failed`, unknown rows are failures; `cause` is then 0, 1 or 2."""
    rng = np.random.default_rng(seed)
    sex, age = rng.random(n) < 0.5, rng.uniform(40, 80, n)
    times = np.array(
        [rng.uniform(0, 4, n), rng.exponential(1 / (0.5 + 0.3 * sex + 0.01 * (age - 40))), rng.exponential(2.5, n)]
    )
    time, cause = times.min(axis=0), times.argmin(axis=0)
    xi = (cause == 0) | (rng.random(n) < 0.8 - 0.15 * sex - 0.08 * time)
    time = np.ceil(time * 8) / 8 if tied else time
    columns = {
        "X": time,
        "xi": xi * 1,
        "full": (cause == 1) * 1,
        "cause": cause,
        "failed": (cause > 0) * 1,
        "sex": np.where(sex, "M", "F"),
        "age": age,
        "entry": np.where(rng.random(n) < 0.3, time * rng.random(n) * 0.9, 0.0),
        "w": rng.integers(1, 4, n),
        "survey": rng.uniform(0.5, 3, n),
        "site": rng.integers(0, 40, n),
    }
    return pl.DataFrame(columns).with_columns(delta=pl.when(xi=1).then("full"), cause=pl.when(xi=1).then("cause"))


OUTCOME = "Surv(X, delta, failed=failed)"
PROFILE = {"sex": "M", "age": 60}
RIGHT_SIDES = {
    "km_mar": "sex",
    "additive_hazards": "sex + age",
    "cox": "sex + age",
    "aalen": "sex + age",
    "cause_specific_cox": "sex + age",
    "fine_gray": "sex + age",
    "parametric": "sex + age",
    "conditional_survival": "sex + age",
    "cumulative_incidence": "sex",
    "logrank": "sex",
    "diagnose": "sex",
    "density": "sex",
    "score": "sex",
}
FITS = list(RIGHT_SIDES)
ENTRY_POINTS = [*FITS, "impute_times"]
REGRESSIONS = ["additive_hazards", "cox"]
COMPETING = ["cause_specific_cox", "fine_gray"]
NO_ENTRY = ["density", "fine_gray", "score"]
GROUPED = ["km_mar", "cumulative_incidence", "diagnose", "density", "score"]


def fit(name, data, outcome=OUTCOME, right=None, **options):
    if name == "score":
        options = {"risk": (pl.col("age") / (pl.col("age") + 60)).alias("p"), "at": 0.75} | options
    return getattr(mc, name)(data, f"{outcome} ~ {right or RIGHT_SIDES.get(name, 'sex')}", **options)


def numbers(result):
    """The numbers of a result that no relabelling of the input should change."""
    if isinstance(result, pl.DataFrame):
        return result.select(pl.len())
    table = result.to_polars()
    if isinstance(result, mc.LogrankResults):
        table = table.with_columns(statistic=result.statistic)
    if isinstance(result, mc.MissingnessResults):
        table = table.with_columns(p=result.mcar_pvalue)
    return table.select(pl.selectors.float())


def visits(n=150, seed=0, repeated=False, tied=False):
    """Rows of (start, X] with a `dose` that changes, and a third of the failures unknown.

    If `repeated`, follow-up goes on after a failure, and a frailty makes each subject's failures dependent.
    """
    rng, rows = np.random.default_rng(seed), []
    for subject in range(n):
        sex, end, now, copies = rng.choice(["F", "M"]), rng.uniform(0.5, 3), 0.0, rng.integers(1, 4)
        frailty, age = rng.gamma(2, 0.5) if repeated else 1.0, rng.uniform(40, 80)
        while now < end:
            dose = rng.normal()
            rates = frailty * np.array([0.4 * np.exp(0.4 * dose + 0.3 * (sex == "M")), 0.3])
            times = np.array([min(rng.exponential(0.7), end - now), *rng.exponential(1 / rates)])
            stop, cause = now + times.min(), int(times.argmin())
            stop = np.ceil(stop * 8) / 8 if tied else stop
            known = cause == 0 or rng.random() < 0.7 - 0.1 * (dose > 0)
            rows.append((subject, now, stop, cause if known else None, cause, sex, age, dose, copies))
            now = end if (cause and not repeated) or stop > end - 1e-9 else stop
    names = ["id", "start", "X", "cause", "truth", "sex", "age", "dose", "w"]
    return pl.DataFrame(rows, names, orient="row", infer_schema_length=None).with_columns(
        delta=(pl.col("cause") == 1).cast(int),
        full=(pl.col("truth") == 1).cast(int),
        failed=(pl.col("truth") > 0).cast(int),
        xi=pl.col("cause").is_not_null().cast(int),
    )
