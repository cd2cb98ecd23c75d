"""Any small frame gives a valid result or a `DataError`, and nothing else."""

import contextlib
import os
import pickle

import numpy as np
import polars as pl
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import polars_misscens as mc
from tests.support.checks import quiet
from tests.support.frames import COMPETING, ENTRY_POINTS, REGRESSIONS, fit, study

EXAMPLES = int(os.environ.get("EXAMPLES", "60"))
COLUMNS = {
    "X": (
        pl.Float64,
        st.one_of(st.integers(0, 4).map(float), st.floats(0, 1e6), st.sampled_from([0.1 + 0.2, 0.3, 1e-90, None])),
    ),
    "cause": (pl.Int64, st.sampled_from([0, 1, 1, 1, 2, None])),
    "sex": (pl.String, st.sampled_from(["F", "M"] * 6 + ["other", None])),
    "age": (pl.Float64, st.one_of(st.integers(0, 9).map(float), st.floats(-1e9, 1e9))),
    "w": (pl.Int64, st.sampled_from([1, 1, 2, 0, 50])),
    "survey": (pl.Float64, st.sampled_from([1, 0.001, 2.5, 300])),
    "early": (pl.Float64, st.sampled_from([0, 0, 0.5, 0.99])),
    "site": (pl.Int64, st.integers(0, 3)),
}
row = st.tuples(*(values for _, values in COLUMNS.values()))
SCHEMA = {name: dtype for name, (dtype, _) in COLUMNS.items()}


def ordinary_rows(seed):
    """Enough rows to fit a regression, so that the odd ones beside them reach the estimators."""
    df = study(30, seed, tied=seed % 2).with_columns(site=pl.col("site") % 4, early=0.5 * (pl.col("entry") > 0))
    df = df.with_columns(pl.when((pl.col("survey") < 2.5) | (seed % 3 > 0)).then("X"))
    return df.select(list(COLUMNS)).rows()


few, some = st.lists(row, max_size=6), st.lists(row, min_size=7, max_size=20)
mixed = st.builds(lambda odd, seed: odd + ordinary_rows(seed), few, st.integers(0, 1000))
frames = st.sampled_from([few, some, mixed, mixed, mixed, mixed]).flatmap(
    lambda rows: rows.map(lambda each: pl.DataFrame(each, SCHEMA, orient="row"))
)
EXTRAS = {"weights": "w", "sampling_weights": "survey", "cluster": "site", "auxiliary": "early"}
MODELS = [
    None,
    None,
    mc.Logistic(),
    mc.Logistic("X + age"),
    mc.Partition(3),
    mc.Kernel("gaussian4", 0.3),
    mc.Kernel(scale="raw"),
]


@st.composite
def calls(draw, name):
    options = {key: EXTRAS[key] for key in draw(st.sets(st.sampled_from(sorted(EXTRAS)), max_size=2))}
    outcome = draw(
        st.sampled_from(["cause, event=1, censored=0", "cause == 1, failed=(w > 1) | (cause == 1)", "cause, event=1"])
    )
    if name in COMPETING:
        outcome = "cause, censored=0" + ", event=1" * (name == "fine_gray")
    if name == "impute_times":
        return f"Surv(X, {outcome})", {"impute": draw(st.sampled_from(["mean", "resample", "hot_deck"]))}
    methods = (
        ["imputed", "aipw", "ipw", "smoothed"]
        + ["complete_case"] * (name != "diagnose")
        + ["sieve"] * (name == "km_mar")
    )
    options |= {"method": draw(st.sampled_from(methods)), "event_model": draw(st.sampled_from(MODELS))}
    if name in ("km_mar", "logrank", "cumulative_incidence", "score") and options["method"] in methods[:2]:
        options["censoring_by"] = draw(st.sampled_from([None, None, "age", ["site", "survey"]]))
    if options["method"] in methods[:2] and name not in ("cumulative_incidence", "cause_specific_cox"):
        options["unknown_odds"] = draw(st.sampled_from([1, 1, 1, 0, 5, np.inf]))
    if name != "diagnose":
        options |= {"cov_type": draw(st.sampled_from(["plugin"] * 4 + ["robust", "bootstrap"])), "n_resamples": 4}
    if name == "density":
        options |= {"cov_type": "bootstrap"} if "cluster" in options else {}
        return f"Surv(X, {outcome})", options | {"impute": draw(st.sampled_from([None, None, "resample", "mean"]))}
    if name == "score":
        return f"Surv(X, {outcome})", options | {"at": draw(st.sampled_from([0, 1, 2]))}
    if name == "fine_gray":
        return f"Surv(X, {outcome})", options | {"censoring_by": draw(st.sampled_from([None, "sex"]))}
    entry = "" if options.get("censoring_by") else draw(st.sampled_from(["", "", ", entry=X * early"]))
    return f"Surv(X, {outcome}{entry})", options


def tables_of(result, df):
    yield result.to_polars()
    if isinstance(result, mc.SurvivalResults):
        yield from (result.at([0, 1, 5], "likelihood"), result.quantile([0.25, 1]), result.rmst(2), result.band())
    if isinstance(result, mc.IncidenceResults):
        yield from (result.at([0, 1, 5]), result.band())
    if isinstance(result, mc.AalenResults):
        yield from (result.at([0, 1, 5]), result.band(), result.test())
    if isinstance(result, mc.ScoreResults):
        yield result.calibration(3)
    for kind in getattr(result, "_kinds", ()):
        yield result.residuals(kind)
    if hasattr(result, "predict"):
        new = df.drop_nulls().filter(pl.col("w") > 0).head(2)
        yield result.predict(new, [0, 1, 5])
        curves = result.curve(new)
        yield from tables_of(curves, df) if hasattr(result, "bandwidth") else averaged(curves)
    if hasattr(result, "standardize"):
        yield from averaged(result.standardize(*(("age", [2, 60]) if "age" in result.model.formula else ("sex",))))
    if hasattr(result, "test_ph"):
        yield result.test_ph()
    if isinstance(result, mc.SurvivalResults | mc.IncidenceResults):
        yield from (result.compare(at=1), result.compare(tau=1))
    if isinstance(result, mc.IncidenceResults):
        yield result.test()


def averaged(curves):
    yield from (curves.at([0, 1, 5]), curves.to_polars(), curves.compare(tau=2), curves.compare(at=1, scale="ratio"))


def check(table):
    floats = table.select(pl.selectors.float())
    assert not any(column.is_nan().any() for column in floats)
    for name in {"survival", "incidence", "p_value"} & set(table.columns):
        assert table[name].is_between(0, 1).all()
    for name in {"std_err", "density", "n_risk"} & set(table.columns):
        assert (table[name] >= 0).all()
    for name in {"survival", "incidence", "estimate"} & set(table.columns) if "lower" in table.columns else ():
        assert (
            table.select((pl.col("lower") <= pl.col(name) + 1e-9) & (pl.col(name) <= pl.col("upper") + 1e-9))
            .to_series()
            .all()
        )


@pytest.mark.parametrize(
    ("name", "imputing"),
    [*((name, False) for name in ENTRY_POINTS), *((name, True) for name in REGRESSIONS + COMPETING)],
)
def test_a_valid_result_or_a_data_error(name, imputing):
    outcomes, count = [], EXAMPLES // (4 if imputing else 1)

    @settings(
        max_examples=count,
        deadline=None,
        derandomize=True,
        database=None,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate],
    )
    @given(df=frames, data=st.data())
    def search(df, data):
        outcomes.append(fits(name, df, data, imputing))

    search()
    assert np.mean(outcomes) >= 0.25, "so many frames are refused that the test says little"


def fits(name, df, data, imputing):
    outcome, options = data.draw(calls(name))
    if imputing:
        df = df.with_columns(pl.when(pl.int_range(pl.len()) % k > 0).then(x) for k, x in ((5, "age"), (7, "sex")))
        options |= {"missing": "impute", "n_imputations": 2}
    right = (
        data.draw(st.sampled_from(["sex", "age", "age + strata(sex)"])) if name in (*REGRESSIONS, *COMPETING) else None
    )
    with quiet():
        try:
            result = fit(name, df, outcome, right, **options)
        except mc.DataError:
            return False
        if name == "impute_times":
            assert result.height == df.height
            return True
        assert str(pickle.loads(pickle.dumps(result)).summary()) == str(result.summary())
        with contextlib.suppress(mc.DataError):
            for table in tables_of(result, df):
                check(table)
    return True
