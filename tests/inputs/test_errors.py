"""Bad input gets one clear error, through every entry point."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from sklearn.linear_model import LogisticRegression

import polars_misscens as mc
from tests.support.frames import COMPETING, ENTRY_POINTS, FITS, NO_ENTRY, OUTCOME, PROFILE, REGRESSIONS, fit, study

DF = study(120)
WITH_COVARIATES = [*REGRESSIONS, *COMPETING, "conditional_survival"]
LABELS = pl.col("cause").replace_strict({0: "alive", 1: "dead", 2: "dead"}, default=None)


def row_7(column, value):
    return DF.with_columns(pl.when(pl.int_range(pl.len()) == 7).then(pl.lit(value)).otherwise(column).alias(column))


BAD = {
    "no such column": (DF, "Surv(X, detla, failed=failed)", "no column 'detla'.*nearest names are 'delta'"),
    "a name like a pattern": (DF.rename({"X": "^a$"}), "Surv(Q('^a$'), delta, failed=failed)", "Rename"),
    "no rows": (DF.clear(), OUTCOME, "no rows"),
    "none left": (DF.with_columns(X=pl.lit(None, float)), OUTCOME, "No rows are left|null in every row"),
    "no known outcome": (DF.with_columns(delta=None), OUTCOME, "no known|no failure of a known"),
    "negative time": (row_7("X", -2.0), OUTCOME, r"'X' is negative in 1 row \(row 7, with -2.0\)"),
    "infinite time": (row_7("X", np.inf), OUTCOME, "'X' is infinite.* 1 row"),
    "vanishing time": (row_7("X", 1e-300), OUTCOME, "too close to 0"),
    "dates": (DF.with_columns(X=date(2020, 1, 1)), OUTCOME, "Subtract the start date"),
    "decimal comma": (row_7("X", "12,5"), OUTCOME, "'12,5'.*decimal_comma=True"),
    "units in the time": (row_7("X", "3 months"), OUTCOME, "'3 months'"),
    "a list as time": (DF.with_columns(X=[1]), OUTCOME, "must hold numbers"),
    "label nowhere": (DF.with_columns(s=LABELS), "Surv(X, s, event='died', failed=failed)", "nowhere.*'alive', 'dead'"),
    "no competing cause": (
        DF.with_columns(s=LABELS),
        "Surv(X, s, event='dead', censored='alive')",
        "leave out `censored`.*`failed=`",
    ),
    "start and stop": (DF, "Surv(entry, X, full, failed=failed)", "entry="),
    "observed but null": (DF.with_columns(xi=1), "Surv(X, delta, xi, failed=failed)", "is null, but `observed` is 1"),
    "an event that did not fail": (
        DF.with_columns(failed=1 - pl.col("full")),
        "Surv(X, full, failed=failed, event=1)",
        "is an event, but `failed` is 0",
    ),
    "failed is no flag": (row_7("failed", 2), OUTCOME, "neither yes nor no in 1 row"),
    "observed is no flag": (row_7("xi", 2), "Surv(X, delta, xi, failed=failed)", "neither yes nor no in 1 row"),
}


@pytest.mark.parametrize("name", ENTRY_POINTS)
@pytest.mark.parametrize(("data", "outcome", "message"), BAD.values(), ids=list(BAD))
def test_bad_outcomes(name, data, outcome, message):
    refused = name == "cause_specific_cox" and "event=" in outcome
    with pytest.raises(ValueError if refused else mc.DataError, match="takes no `event`" if refused else message):
        fit(name, data, outcome)


@pytest.mark.parametrize("name", [each for each in ENTRY_POINTS if each not in ("cumulative_incidence", *COMPETING)])
@pytest.mark.parametrize(
    ("status", "seen"), [(pl.col("full") + 1, "1, 2"), (pl.col("cause"), "0, 1, 2"), (LABELS, "'alive', 'dead'")]
)
def test_other_codes_need_event(name, status, seen):
    with pytest.raises(mc.DataError, match=f"holds {seen}.*`event=`"):
        fit(name, DF.with_columns(s=status), "Surv(X, s)")


@pytest.mark.parametrize("name", ENTRY_POINTS)
@pytest.mark.parametrize(
    ("value", "message"), [(-1, "negative in 1 row"), (0.5, "use `sampling_weights`"), (np.inf, "too large")]
)
def test_bad_weights(name, value, message):
    with pytest.raises(mc.DataError, match=message):
        fit(name, row_7("w", value), weights="w")


@pytest.mark.parametrize("name", [each for each in FITS if each not in NO_ENTRY])
def test_entry_must_come_first(name):
    with pytest.raises(mc.DataError, match="not before 'X' in 1 row"):
        fit(name, row_7("entry", DF["X"][7]), "Surv(X, delta, failed=failed, entry=entry)")


@pytest.mark.parametrize("name", WITH_COVARIATES)
@pytest.mark.parametrize(
    ("data", "right", "message"),
    [
        (row_7("age", np.inf), "age", "'age' is infinite.*row 7"),
        (row_7("age", 0.0), "np.log(age)", "infinite or undefined.*row 7"),
        (row_7("age", "sixty"), "age", r"'sixty'.*`C\(age\)`"),
        (DF, "undefined(age)", "context="),
        (DF, "log(age)", "did you mean `np.log"),
    ],
)
def test_bad_covariates(name, data, right, message):
    with pytest.raises(mc.DataError, match=message):
        fit(name, data, right=right)


@pytest.mark.parametrize("name", [*REGRESSIONS, *COMPETING])
@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("age + one", "'one' is constant"),
        ("age + word", "'word' is constant"),
        ("sex + age + I(age * 12)", r"(^|: )'age', 'I\(age \* 12\)' are collinear"),
        ("sex + strata(sex)", "constant within strata"),
    ],
)
def test_constant_and_collinear_covariates_are_named(name, right, message):
    with pytest.raises(mc.DataError, match=message):
        fit(name, DF.with_columns(one=0.1, word=pl.lit("a")), right=right)


def test_an_infinite_cox_coefficient_and_its_level_are_named():
    with pytest.raises(mc.DataError, match=r"'sex\[T.M\]' runs to infinity.*level sex=F"):
        fit("cox", DF.with_columns(delta=pl.col("delta") * (pl.col("sex") == "M")))


@pytest.mark.parametrize("name", WITH_COVARIATES)
def test_bad_new_data(name):
    result = fit(name, DF)
    for new, message in [
        ({"sex": "X", "age": 1}, "level 'X'.*'F', 'M'"),
        ({"sex": "F"}, "no column 'age'"),
        ({"sex": "F", "age": None}, "null"),
    ]:
        with pytest.raises(mc.DataError, match=message):
            result.predict(new, 1)
    with pytest.raises(mc.DataError, match="limit is 100,000,000"):
        result.predict(pl.DataFrame(PROFILE)[[0] * 20_000], np.arange(10_000))


@pytest.mark.parametrize("name", [*REGRESSIONS, *COMPETING])
def test_an_id_column_is_refused_at_once(name):
    df = study(3000).with_columns(id="p" + pl.int_range(3000).cast(pl.String))
    with pytest.raises(mc.DataError, match="limit is 2,000.*'id'"):
        fit(name, df, right="id")


def test_more_than_three_continuous_covariates_point_to_the_regressions():
    with pytest.raises(mc.DataError, match="`additive_hazards` or `cox`"):
        fit("conditional_survival", DF, right="age + survey + site + entry")


LEARNER = mc.Learner(LogisticRegression())


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("km_mar", {"method": "imputd"}, "'imputed', 'aipw'"),
        ("km_mar", {"form": "powr"}, "'hazard', 'power'"),
        ("km_mar", {"cov_type": "HC0"}, "'plugin', 'robust'"),
        ("km_mar", {"missing": "none"}, "'drop', 'raise'"),
        ("km_mar", {"unknown_odds": -1}, "0 to infinity"),
        ("km_mar", {"n_resamples": 1}, "at least 2"),
        ("km_mar", {"event_model": "kernel"}, r"Kernel\(\)"),
        ("cox", {"ties": "exact"}, "'efron', 'breslow'"),
        ("conditional_survival", {"bandwidth": "cv"}, "'auto', 'amise'"),
        ("conditional_survival", {"bandwidth": -1}, "positive"),
        ("conditional_survival", {"bandwidth": {"agee": 1}}, "'age'"),
        ("density", {"mechanism": "mnar"}, "'mcar', 'mar'"),
        ("density", {"monotone": True}, "'decreasing'"),
        ("density", {"n_imputations": 5}, "random imputation"),
        ("density", {"cluster": "site"}, "bootstrap"),
        ("impute_times", {"impute": "median"}, "'hot_deck'"),
        ("cox", {"method": "sieve"}, "`km_mar` only"),
        ("logrank", {"method": "lo", "cov_type": "bootstrap"}, "`km_mar` only"),
        ("km_mar", {"method": "lo"}, "bootstrap"),
        ("km_mar", {"method": "sieve", "observed_model": mc.Kernel()}, "Partition"),
        ("km_mar", {"method": "ipw", "unknown_odds": 2}, '"imputed"'),
        ("cumulative_incidence", {"unknown_odds": 2}, "`event=`"),
        ("km_mar", {"method": "ipw", "observed_model": mc.Logistic("X")}, "too narrow"),
        ("cumulative_incidence", {"method": "ipw", "observed_model": "survey"}, "too narrow"),
        ("km_mar", {"event_model": LEARNER}, '"aipw"'),
    ],
)
def test_bad_options_say_what_is_valid(name, options, message):
    with pytest.raises(ValueError, match=message):
        fit(name, DF, **options)


def test_a_misspelt_keyword_gets_a_suggestion():
    with pytest.raises(TypeError, match="Did you mean 'weights'"):
        DF.misscens.km_mar(OUTCOME, weight="w")
