"""Covariates and groups that could be misread, and incomplete rows that cannot simply be dropped."""

import re

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import polars_misscens as mc
from tests.support.checks import quiet, same
from tests.support.frames import FITS, OUTCOME, fit, numbers, study

ROW = pl.int_range(pl.len())
DF = study(300)
LARGE = study(2000)
FAILS_EARLY = (pl.col("X") < 0.4) & (pl.col("failed") == 1) & (ROW % 2 == 0)


def mistyped(level):
    return DF.with_columns(sex=pl.when(ROW % 20 == 0, sex="M").then(pl.lit(level)).otherwise("sex"))


@pytest.mark.parametrize(("name", "level"), list(zip(FITS, [" M", "M\u00a0", "\ufeffM", "M\t"] * 5, strict=False)))
def test_levels_that_differ_in_spaces_are_merged_and_the_summary_says_so(name, level):
    result = fit(name, mistyped(level))
    same(numbers(result), numbers(fit(name, DF)))
    assert "Merged in sex" in str(result.summary())


@pytest.mark.parametrize("name", ["cox", "km_mar"])
def test_levels_that_differ_in_case_are_refused_until_merged_or_declared(name):
    df = mistyped("m")
    with pytest.raises(mc.DataError, match="differ only in case") as caught:
        fit(name, df)
    merged, apart = (eval(each, {"df": df, "pl": pl}) for each in re.findall(r"`(df\.[^`]+)`", str(caught.value)))
    same(numbers(fit(name, merged)), numbers(fit(name, DF)))
    with quiet():
        assert apart["sex"].n_unique() == 3 and fit(name, apart).nobs == 300
        assert len(fit("cox", df, right="C(sex, levels=['F', 'M', 'm'])").params) == 2


@pytest.mark.parametrize("right", ["age + age:np.log(X)", "I(X > 1)", "age + strata(X)"])
def test_the_time_on_the_right_side_is_refused(right):
    with pytest.raises(mc.DataError, match="'X' is in the outcome's time"):
        fit("cox", DF, right=right)


@pytest.mark.parametrize("name", FITS)
def test_rows_that_fail_early_are_not_dropped_unasked(name):
    df = LARGE.with_columns(pl.when(~FAILS_EARLY).then("sex"))
    with pytest.raises(mc.DataError, match=r'do not fail at the rate.*missing="impute".*missing="drop"'):
        fit(name, df.lazy())
    with pytest.warns(mc.MisscensWarning, match="Dropped"):
        assert fit(name, df.head(400), missing="drop").nobs == df.head(400)["sex"].count()


def test_imputing_them_recovers_the_effect_that_dropping_loses():
    df = LARGE.with_columns(pl.when((pl.col("X") > 0.5) | (pl.col("sex") == "F") | (ROW % 3 == 0)).then("age"))
    with pytest.raises(mc.DataError, match='missing="impute"'):
        fit("cox", df)
    with quiet():
        whole, imputed, dropped = fit("cox", LARGE), *(fit("cox", df, missing=each) for each in ("impute", "drop"))
    errors = [abs(each.params - whole.params)["sex[T.M]"] / whole.bse["sex[T.M]"] for each in (imputed, dropped)]
    assert errors[0] < 0.5 and errors[1] > 4


@pytest.mark.parametrize("link", ["none", "a complete covariate"])
def test_harmless_dropping_is_hardly_ever_refused(link):
    rng, refused = np.random.default_rng(0), 0
    for seed in range(200):
        df = study(int(rng.choice([60, 300, 1500])), seed, tied=seed % 3 == 0)
        chance = rng.uniform(0.02, 0.5) if link == "none" else expit((df["age"].to_numpy() - 65) / 8)
        df = df.with_columns(pl.when(pl.Series(rng.random(df.height) > chance)).then("sex"))
        try:
            with quiet():
                mc.cox(df, f"{OUTCOME} ~ sex + age", method="complete_case")
        except mc.DataError as error:
            refused += "do not fail at the rate" in str(error)
    assert refused < 2
