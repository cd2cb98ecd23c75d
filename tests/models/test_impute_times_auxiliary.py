"""Filling in times from the auxiliary variables, so that a regression on the filled tables keeps their effects."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import polars_misscens as mc
from tests.support.checks import quiet, same
from validation.working_models import blanked, first_of


def tables(n, seed=0):
    rng = np.random.default_rng(seed)
    arm, x = rng.choice(["a", "b"], n), rng.standard_normal(n)
    whole = first_of(rng, rng.exponential(2 * np.exp(-0.8 * x - 0.5 * (arm == "b"))), arm=arm, x=x)
    return blanked(rng, whole, X=np.where(whole["cause"] == 1, expit(1 - 0.7 * x), 0.85))


def test_a_pooled_regression_keeps_the_effects_that_the_status_alone_dilutes():
    (df, whole), formula = tables(10_000), "Surv(X, cause) ~ arm + x"

    def distance(**options):
        with quiet():
            fit = mc.pool(mc.cox(mc.impute_times(df, "X", "cause", seed=k, **options), formula) for k in range(10))
        return (np.abs(fit.params - mc.cox(whole, formula).params) / fit.bse).max()

    assert distance(auxiliary=["arm", "x"]) < 2 < 8 < distance()


@pytest.mark.parametrize("time", [pl.col("X"), pl.col("X").ceil(), pl.col("X") * 0 + 1])
def test_only_the_gaps_are_filled_from_the_same_status_whatever_the_order_and_units(time):
    df = tables(300)[0].with_row_index().with_columns(time, w=pl.when(pl.col("x") < 1).then("x"))
    filled = mc.impute_times(df, "X", "cause", auxiliary=["arm", "x", "w"])
    same(filled.filter(df["X"].is_not_null()), df.drop_nulls("X"))
    assert filled.join(df, ["X", "cause"], how="anti").is_empty()
    other = mc.impute_times(df.reverse().with_columns(pl.col("x") * 1000), "X", "cause", auxiliary=["arm", "x", "w"])
    assert other.sort("index")["X"].equals(filled["X"])


def test_the_hot_deck_of_a_density_draws_by_an_auxiliary():
    df, whole = tables(40_000)
    ours, plain, right = (
        mc.density(rows, "X", "cause", upper=2, **options).at(0.1)["density"].item()
        for rows, options in ((df, {"impute": "hot_deck", "auxiliary": "x"}), (df, {"impute": "hot_deck"}), (whole, {}))
    )
    assert abs(ours - right) < abs(plain - right) / 3


def test_the_other_ways_to_impute_refuse_an_auxiliary():
    with pytest.raises(ValueError, match='`auxiliary` needs `impute="hot_deck"`'):
        mc.impute_times(tables(50)[0], "X", "cause", auxiliary="x", impute="mean")
