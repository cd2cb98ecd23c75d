"""Incomplete columns of which one is 0 just where another has some value."""

import numpy as np
import polars as pl

import polars_misscens as mc
from polars_misscens.core import Variable
from polars_misscens.missingness.imputation.columns import IncompleteColumn
from polars_misscens.missingness.imputation.nested import Donors, nests
from tests.support.checks import quiet, same
from validation.working_models import pack_years

RNG, N = np.random.default_rng(0), 2000
SMOKING, WEIGHT = RNG.integers(0, 3, N), np.ones(N)
COLUMNS = {
    "packs": (SMOKING > 0) * RNG.gamma(2, 5, N),
    "years_since": (SMOKING == 1) * RNG.uniform(1, 20, N),
    "smoking": SMOKING,
    "age": RNG.normal(SMOKING),
    "rare": 1 * (RNG.random(N) < 0.02),
    "as_rare": 1 * (RNG.random(N) < 0.02),
}


def nests_of(gaps):
    return nests([IncompleteColumn.of(Variable(x, COLUMNS[x]), gaps[x], WEIGHT) for x in gaps], gaps, WEIGHT)


def test_the_factor_leads_the_columns_that_are_nested_in_it_and_no_others():
    assert nests_of(dict.fromkeys(COLUMNS, np.arange(N) % 3 == 0)) == [["smoking", "packs", "years_since"]]


def test_columns_that_are_never_null_together_are_drawn_in_turn():
    assert nests_of({"smoking": np.arange(N) % 3 == 0, "packs": np.arange(N) % 3 == 1}) == []


def test_a_donor_has_the_candidates_level_and_like_covariates():
    rng = np.random.default_rng(1)
    z, candidates = rng.normal(size=N), np.arange(3)[:, None] + np.zeros(N, dtype=int)
    donors = Donors(SMOKING, 100 * z, np.array([WEIGHT, z]), rng.exponential(size=N), rng).of(np.arange(N), candidates)
    assert (SMOKING[donors] == candidates).all() and np.corrcoef(z, z[donors[0]])[0, 1] > 0.95


def test_weights_count_as_copies():
    df = pack_years(np.random.default_rng(0), 800)[0].with_columns(pl.col("X").ceil(), pl.col("z", "x").ceil())
    formula = "Surv(X, cause) ~ z + smokes + x"
    with quiet():
        weighted = mc.cox(df.group_by(pl.all()).len(), formula, missing="impute", n_imputations=3, weights="len")
        same(weighted.to_polars(), mc.cox(df, formula, missing="impute", n_imputations=3).to_polars(), 1e-6)
