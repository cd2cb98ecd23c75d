"""Untidy input that means the same as the clean input gives the same result, through every entry point."""

from datetime import timedelta

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close, same
from tests.support.frames import COMPETING, ENTRY_POINTS, FITS, GROUPED, OUTCOME, REGRESSIONS, fit, numbers, study

CLEAN = study(160, tied=True).with_columns(pl.col("X") * 8)
DELTA, X = pl.col("delta"), pl.col("X")
ODD = pl.int_range(pl.len()) % 2 == 1


def texts(no, yes, null=None):
    return DELTA.replace_strict({0: no, 1: yes}, default=null, return_dtype=pl.String)


SPELLINGS = {
    **{
        f"status as {each}": {"delta": DELTA.cast(each)}
        for each in (pl.Boolean, pl.Int8, pl.UInt64, pl.Float32, pl.String)
    },
    "status with NaN": {"delta": DELTA.cast(float).fill_null(np.nan)},
    "status as words": {"delta": pl.when(ODD).then(texts("no", "Yes")).otherwise(texts("FALSE", " true "))},
    **{f"{each!r} for unknown": {"delta": texts("0", "1", each)} for each in ("", "NA", "N/A", "NaN", "null", ".")},
    "status as Categorical": {"delta": DELTA.cast(pl.String).cast(pl.Categorical)},
    "status as Enum": {"delta": DELTA.cast(pl.String).cast(pl.Enum(["0", "unused", "1"]))},
    "failed as words": {"failed": pl.col("failed").replace_strict({0: "no", 1: "yes"})},
    **{
        f"time as {each}": {"X": X.cast(each)}
        for each in (pl.UInt8, pl.Int64, pl.Int128, pl.Float32, pl.Decimal(10, 2), pl.String)
    },
    "time as Duration": {"X": pl.duration(days=X.cast(int))},
    "times that differ by rounding": {"X": pl.when(ODD).then(X * (1 + 3e-16)).otherwise(X)},
    "group as Categorical": {"sex": pl.col("sex").cast(pl.Categorical)},
    "group as Enum": {"sex": pl.col("sex").cast(pl.Enum(["unused", "F", "M"]))},
    "other scripts": {"sex": pl.col("sex").replace({"F": "féminin", "M": "男性"})},
}


@pytest.mark.parametrize("name", ENTRY_POINTS)
@pytest.mark.parametrize("columns", SPELLINGS.values(), ids=list(SPELLINGS))
def test_spellings(name, columns):
    outcome = "Surv(X, delta, failed=failed, event=1)" if name == "cumulative_incidence" else OUTCOME
    same(numbers(fit(name, CLEAN.with_columns(**columns), outcome)), numbers(fit(name, CLEAN, outcome)))


@pytest.mark.parametrize("name", [each for each in FITS if each != "cause_specific_cox"])
def test_labels_that_differ_in_case_and_spaces_are_merged_and_shown(name):
    labels = pl.col("cause").replace_strict({0: "alive", 1: "cancer", 2: "other"}, default="?")
    untidy = CLEAN.with_columns(label=pl.when(ODD).then(" " + labels.str.to_titlecase()).otherwise(labels))
    result = fit(name, untidy, "Surv(X, label, event='CANCER', censored='alive', unknown='?')")
    same(numbers(result), numbers(fit(name, CLEAN, "Surv(X, cause, event=1, censored=0)")))
    assert "' Cancer' = 'cancer' as event" in result.summary().as_csv()


@pytest.mark.parametrize("name", ENTRY_POINTS)
@pytest.mark.parametrize("junk", [-1, 9, 0, 1, None])
def test_junk_is_ignored_where_observed_is_0(name, junk):
    untidy = CLEAN.with_columns(delta=pl.when(xi=1).then(DELTA).otherwise(junk))
    same(numbers(fit(name, untidy, "Surv(X, delta, xi, failed=failed)")), numbers(fit(name, CLEAN)))


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_other_kinds_of_table(name):
    frame = CLEAN.to_pandas().astype({"delta": "Int64"}).set_axis(["a"] * CLEAN.height)
    with duckdb.connect() as connection:
        for data in (frame, CLEAN.to_arrow(), connection.from_arrow(CLEAN.to_arrow())):
            same(numbers(fit(name, data)), numbers(fit(name, CLEAN)))


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("column", ["C", "I", "np", "Surv", "time", "OS.time", "age (years)", "µg"])
def test_awkward_column_names(name, column):
    expected, quoted = numbers(fit(name, CLEAN)), column if column.isidentifier() else f"Q({column!r})"
    same(numbers(fit(name, CLEAN.rename({"X": column}), OUTCOME.replace("X", quoted))), expected)
    right = (
        f"C({quoted}) + age"
        if name in (*REGRESSIONS, *COMPETING, "conditional_survival", "aalen", "parametric")
        else quoted
    )
    same(numbers(fit(name, CLEAN.rename({"sex": column}), right=right)), expected)


@pytest.mark.parametrize("name", [*GROUPED, "logrank"])
def test_a_group_named_like_an_output_column_is_renamed(name):
    taken = fit(name, CLEAN).to_polars().columns[-1]
    table = fit(name, CLEAN.rename({"sex": taken}), right=taken).to_polars()
    same(table.rename({f"by_{taken}": "sex"}), fit(name, CLEAN).to_polars())


def test_ordered_levels_keep_their_order_and_their_type():
    ordered = CLEAN.with_columns(pl.col("sex").cast(pl.Enum(["M", "unused", "F"])))
    frame = CLEAN.to_pandas().astype({"sex": pd.CategoricalDtype(["M", "unused", "F"], ordered=True)})
    for data in (ordered, frame):
        assert fit("km_mar", data).quantile()["sex"].to_list() == ["M", "F"]
        assert list(fit("cox", data).params.index) == ["sex[T.F]", "age"]
    assert fit("km_mar", ordered).quantile()["sex"].dtype == ordered["sex"].dtype


@pytest.mark.parametrize("name", REGRESSIONS)
@pytest.mark.parametrize("right", ["0 + sex", "sex - 1"])
def test_the_baseline_is_the_intercept(name, right):
    same(fit(name, CLEAN, right=right).to_polars(), fit(name, CLEAN, right="sex").to_polars())


@pytest.mark.parametrize("dtype", [pl.Float64, pl.Float32])
def test_asked_times_allow_for_rounding(dtype):
    curve = mc.km_mar(pl.DataFrame({"t": pl.Series([0.1 + 0.2, 0.3, 0.7, 1.1]).cast(dtype), "d": 1}), "t", "d")
    assert curve.to_polars()["n_event"].to_list() == [2, 1, 1]
    close(curve.at([0.3, 0.1 + 0.2, 0.7, 0.1 * 7, 1.1])["survival"], [0.5, 0.5, 0.25, 0.25, 0])


def test_durations_are_asked_for_in_days_too():
    curve = mc.km_mar(CLEAN, pl.duration(days=X.cast(int)), "full")
    same(curve.at(timedelta(days=4)), mc.km_mar(CLEAN, "X", "full").at(4))


def test_an_event_at_time_0_counts():
    df = pl.DataFrame({"t": [0, 0, 1, 2, 3, 4], "d": [1, 0, 1, 1, 0, 1], "z": [1, 0, 0, 1, 1, 0]})
    close(mc.km_mar(df, "t", "d").at(0)["survival"], [5 / 6])
    close(mc.cumulative_incidence(df, "t", "d", censored=0).at(0)["incidence"], [1 / 6])
    for name in (*REGRESSIONS, "conditional_survival"):
        assert fit(name, df, "Surv(t, d)", "z").predict({"z": 1}, 0)["survival"].item() < 1


def test_the_three_ways_of_calling_agree():
    options = {"event": 1, "censored": 0, "by": "sex"}
    expected = mc.km_mar(CLEAN, "X", "cause", **options).to_polars()
    same(CLEAN.misscens.km_mar(X, pl.col("cause"), **options).to_polars(), expected)
    same(CLEAN.lazy().misscens.km_mar("Surv(X, cause, event=1, censored=0) ~ sex").to_polars(), expected)
    same(
        mc.km_mar(CLEAN, "Surv(2 * X / 2, cause == 1, 1 - (xi == 0), failed=not failed < 1) ~ sex").to_polars(),
        expected,
    )


def test_an_expression_may_select_several_columns():
    expected = mc.km_mar(CLEAN, OUTCOME, by="sex", auxiliary=["age", "survey"]).to_polars()
    for data in (CLEAN, CLEAN.lazy(), CLEAN.to_pandas()):
        same(
            mc.km_mar(data, OUTCOME, by=pl.selectors.string(), auxiliary=pl.col("age", "survey")).to_polars(), expected
        )
