"""`aic` compares formulas, although each completes the rows in its own way."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close, quiet
from validation.prediction import OUTCOME, cohort

MODELS = ["cox", "fine_gray", "parametric", "cause_specific_cox"]
WHOLE = cohort(np.random.default_rng(0), 6000).drop_nulls().with_row_index()
HIDDEN = (pl.col("cause") > 0) & (pl.col("index") % 10 < pl.when(pl.col("x") > 0).then(6).otherwise(1))
TABLES = {
    "causes": WHOLE.with_columns(pl.when(~HIDDEN).then("cause")),
    "dates": WHOLE.with_columns(pl.when(~HIDDEN).then("X")),
}


def fitted(name, df, right, **options):
    outcome = "Surv(X, cause, censored=0)" if name == "cause_specific_cox" else OUTCOME
    return getattr(mc, name)(df, f"{outcome} ~ {right}", **options)


def gain(name, df):
    return fitted(name, df, "male").aic - fitted(name, df, "male + x").aic


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("name", MODELS)
def test_a_covariate_gains_about_what_it_does_in_the_complete_table(name, table):
    close(gain(name, TABLES[table]), gain(name, WHOLE), 0.2)


@pytest.mark.parametrize("table", TABLES)
def test_the_unit_of_time_changes_no_choice(table):
    close(gain("parametric", TABLES[table].with_columns(pl.col("X") * 365)), gain("parametric", TABLES[table]), 1e-6)


@pytest.mark.parametrize("name", ["cox", "parametric"])
def test_a_parameter_counts_for_as_much_as_its_variance_is_raised(name):
    df = WHOLE.with_columns(pl.when((pl.col("cause") == 0) | (pl.col("index") % 3 == 0)).then("cause"))
    result, whole = fitted(name, df, "male"), fitted(name, WHOLE, "male")
    raised = np.trace(np.linalg.solve(whole.cov_params(), result.cov_params()))
    close(result.aic / 2 + result.llf, raised, 0.15)
    assert raised > 1.4 * len(result.params)


def test_an_imputed_covariate_counts_for_more():
    df = WHOLE[:1500].with_columns(pl.when(pl.col("index") % 2 == 0).then("x"))
    with quiet():
        result = fitted("cox", df, "x", missing="impute")
    share = result.imputation()["fraction_missing"][0]
    close(result.aic / 2 + result.llf, 1 + 1.5 * share / (1 - share), 0.05)
