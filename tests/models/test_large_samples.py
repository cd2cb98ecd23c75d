"""Values are hidden at random in one large sample, where a bias that does not shrink is plain to see."""

from itertools import product

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import quiet
from tests.support.frames import FITS, GROUPED, PROFILE, fit, study
from validation.large_designs import AUXILIARIES, FUNCTIONS, RIGHT_SIDES, Design

N = 50_000
STUDIES = {tied: study(N, tied=tied) for tied in (False, True)}
# Each pair of settings comes up together. The validation study of imputation runs every combination.
SETTINGS = [("sex", False, False), ("sex", True, True), ("age", False, True), ("age", True, False)]
SETTINGS += [("sex + age", False, False), ("sex + age", True, True)]


def estimates(result):
    if isinstance(result, mc.LogrankResults):
        return np.sqrt([result.statistic]), np.ones(1)
    if isinstance(result, mc.ConditionalSurvivalResults):
        table = result.predict(PROFILE, [0.5, 1])
    else:
        table = result.at([0.5, 1]) if hasattr(result, "at") else result.to_polars()
    value = table.columns[table.columns.index("std_err") - 1]
    return table[value].to_numpy(), table["std_err"].to_numpy()


@pytest.mark.parametrize(
    ("name", "right", "auxiliary", "tied"),
    [
        (name, *each)
        for name, each in product(FITS, SETTINGS)
        if name not in ("diagnose", "density", "logrank") and (each[0] == "sex" or name not in GROUPED)
        if name != "conditional_survival" or each[0] != "sex"
    ],
)
def test_unknown_outcomes_give_the_fit_to_the_known_ones(name, right, auxiliary, tied):
    """The two differ by an error whose variance is less than that of the fit with unknown outcomes."""
    # Whether an outcome is known depends on sex, so every fit needs it.
    options = {"auxiliary": ["survey", "w"] * auxiliary + ["sex"] * ("sex" not in right)}
    value, std_err = estimates(fit(name, STUDIES[tied], right=right, **options))
    whole, _ = estimates(fit(name, STUDIES[tied], "Surv(X, full, failed=failed)", right))
    assert np.nanmax(np.abs(value - whole) / std_err) < 2.5


@pytest.mark.parametrize("tied", STUDIES)
def test_the_log_rank_test_finds_no_effect_of_what_only_hides_outcomes(tied):
    df = STUDIES[tied].with_columns(arm=pl.col("site") % 2)
    df = df.with_columns(
        pl.when((pl.col("arm") == 0) | (pl.col("survey") > 1.5) | (pl.col("failed") == 0)).then("delta")
    )
    whole, ours = (
        fit("logrank", df, f"Surv(X, {each}, failed=failed)", "arm", auxiliary="sex") for each in ("full", "delta")
    )
    assert abs(np.sqrt(ours.statistic) - np.sqrt(whole.statistic)) < 2.5


@pytest.mark.parametrize("tied", STUDIES)
def test_missing_times_give_the_density_of_the_whole_table(tied):
    df = STUDIES[tied].with_columns(hidden=(pl.col("survey") > 2) & (pl.col("w") > 1))
    whole, ours = (
        mc.density(each, "Surv(X, full)", upper=2).at([0.5, 1])["density"]
        for each in (df, df.with_columns(pl.when(~pl.col("hidden")).then("X")))
    )
    np.testing.assert_allclose(ours, whole, atol=0.025)


@pytest.mark.parametrize(("row", "column"), list(product(range(4), repeat=2)))
def test_imputed_covariates_give_the_fit_to_the_whole_table(row, column):
    auxiliaries = list(AUXILIARIES)[(row + column) % 4]
    design = Design(
        FUNCTIONS[row], list(RIGHT_SIDES)[column], auxiliaries, unknown=row % 2 == 0, tied=column % 2 == row // 2
    )
    (full, df), function = design.draw(np.random.default_rng([row, column]), N), getattr(mc, design.function)
    with quiet():
        whole = function(full, design.formula, auxiliary=design.auxiliary)
        ours = function(df, design.formula, auxiliary=design.auxiliary, missing="impute", n_imputations=3)
    assert ((ours.params - whole.params).abs() < 2.5 * whole.bse).all()
