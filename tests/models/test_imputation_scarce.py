"""Imputation where a column is seldom or never known: in a level, in some years, or with some outcome."""

import re

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import polars_misscens as mc
from polars_misscens.core import Variable
from polars_misscens.missingness.imputation.unlearnt import at_ends, in_levels
from tests.support.checks import quiet, same
from validation.working_models import blanked, first_exits, first_of, unrecorded_hospital, unrecorded_years

OUTCOME = "Surv(X, cause, event=1, censored=0)"


def impute(df, right, **options):
    with quiet():
        return mc.cox(df, f"{OUTCOME} ~ {right}", missing="impute", **{"n_imputations": 10} | options)


def test_the_chain_runs_long_enough_for_a_period_in_which_little_is_known():
    """With rounds for the share that is missing overall, this is off by about ten standard errors."""

    def distance(seed, n=30_000):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=n)
        life = np.where(rng.random(n) < expit(2.5 * x - 3), rng.uniform(0, 0.05, n), rng.exponential(2, n))
        tables = blanked(rng, first_of(rng, life, x=x), x=np.where(life < 0.05, 0.1, 0.95))
        ours, right = (impute(each, "x", n_imputations=2) for each in tables)
        return (ours.params["x"] - right.params["x"]) / right.bse["x"]

    assert abs(np.mean([distance(seed) for seed in range(4)])) < 2.5


def test_a_period_in_which_nothing_is_known_follows_the_next():
    """With an effect of its own, the draws there wander, and the standard error is over four times as large."""
    tables = first_exits(np.random.default_rng(0), 4000)
    ours, right = (impute(each, "arm + z + x") for each in tables)
    assert ours.bse["x"] < 2.2 * right.bse["x"]
    assert abs(ours.params["x"] - right.params["x"]) < 2.5 * ours.bse["x"]


@pytest.mark.parametrize(
    ("options", "when"),
    [
        ({"periods": {"x": [0.4]}}, "up to 0.4"),
        ({"periods": {"x": [0.2, 0.4], "z": [1]}}, "up to 0.2"),
        ({"tau": 0.45}, "up to 0.45"),
    ],
)
def test_it_is_refused_if_the_column_has_an_effect_of_its_own_there(options, when):
    df = first_exits(np.random.default_rng(0), 600)[0]
    with pytest.raises(mc.DataError, match=f"'x' is null in every known event {when}, so"):
        mc.additive_hazards(df, f"{OUTCOME} ~ z + x", missing="impute", **options)


def test_another_column_may_have_one():
    df = first_exits(np.random.default_rng(0), 600)[0]
    assert impute(df, "z + x", periods={"z": [0.4]}, n_imputations=2).nobs == 600


@pytest.mark.parametrize("is_factor", [False, True])
@pytest.mark.parametrize("missing_at", [0, 2])
def test_a_level_that_never_has_the_column_gets_a_wide_interval_and_spares_the_rest(missing_at, is_factor):
    whole = unrecorded_hospital(np.random.default_rng(0), 12_000)[1]
    whole = whole.with_columns(x=pl.col("x") > 0) if is_factor else whole
    recorded = whole.with_columns(pl.when(pl.col("site") != missing_at).then("x"))
    ours, right = (impute(each, "C(site) + z + x", n_imputations=20).to_polars() for each in (recorded, whole))
    assert ((ours["estimate"] - right["estimate"]).abs() < 2.5 * ours["std_err"]).all()
    wider = dict(zip(ours["term"], ours["std_err"] / right["std_err"], strict=True))
    assert wider.pop("C(site)[T.2]") > 5
    assert (wider.pop("C(site)[T.1]") > 5) == (missing_at == 0)
    assert max(wider.values()) < 2


def _hospitals(count, n):
    rng = np.random.default_rng(4)
    site, year, x = rng.integers(0, count, n), rng.integers(2000, 2020, n), rng.normal(size=n)
    return first_of(rng, rng.exponential(np.exp(-0.6 * x)), site=site, year=year, x=x, arm=rng.integers(0, 2, n))


def test_so_does_the_reference_among_many_levels():
    whole = _hospitals(45, 3000)
    recorded = whole.with_columns(pl.when(pl.col("site") > 0).then("x"))
    ours, right = (impute(each, "C(site) + x", n_imputations=20).bse for each in (recorded, whole))
    assert np.median(ours / right) > 1.5


@pytest.mark.parametrize(
    ("right", "recorded", "where"),
    [
        ("year + x", pl.col("year") > 2007, "never .* where 'year' is from 2000 to 2007,"),
        ("year + x", (pl.col("year") > 2007) | (pl.col("X") % 0.01 < 0.0002), "hardly ever .* where 'year'"),
        ("arm + x", pl.col("arm") == 0, "never .* where 'arm' is equal to 1,"),
        ("C(site) + x", pl.col("site") != 7, "never .* where site=7, so"),
        ("strata(site) + x", pl.col("site") > 1, r"never .* where \(site=0 or site=1\), so"),
        ("I(year > 2009) * arm + x", pl.col("year") * pl.col("arm") < 2010, "never (?=.*2010 to 2019).*'arm' is eq"),
    ],
)
def test_the_user_is_told_where_the_values_are_guesses(right, recorded, where):
    df = _hospitals(45, 2000).with_columns(pl.when(recorded).then("x"))
    with pytest.warns(mc.MisscensWarning) as caught:
        result = mc.cox(df, f"{OUTCOME} ~ {right}", missing="impute", n_imputations=2)
    [warning] = [str(each.message) for each in caught if "guesses" in str(each.message)]
    assert re.match(f"'x' is {where}", warning)
    assert "guesses" in str(result.summary())


def test_so_does_a_cell_of_an_interaction():
    whole = unrecorded_hospital(np.random.default_rng(1), 6000)[1].with_columns(old=pl.col("z") > 0)
    recorded = whole.with_columns(pl.when(~pl.col("old") | (pl.col("arm") == 0)).then("x"))
    ours, right = (impute(each, "old * arm + x").bse for each in (recorded, whole))
    assert (np.asarray(ours / right) > [0, 0, 3, 0]).all() and (np.asarray(ours / right) < [1.5, 1.5, 20, 2]).all()


@pytest.mark.parametrize(("design", "right"), [(unrecorded_years, "year + x"), (unrecorded_hospital, "C(site) + x")])
def test_the_order_of_the_rows_does_not_matter(design, right):
    df = design(np.random.default_rng(2), 600)[0].with_columns(pl.when(pl.col("X") % 0.01 > 0.002).then("arm"))
    same(*(impute(each, f"{right} + arm", n_imputations=2).to_polars() for each in (df, df.reverse())))


@pytest.mark.parametrize("sign", [1, -1])
def test_an_end_is_unlearnt_as_far_as_the_column_is_scarce(sign):
    year, weight = np.repeat(np.arange(20.0), 100), np.ones(2000)
    gaps = {"x": np.arange(2000) % np.where(year < 8, 50, 1) > 0, "other": np.arange(2000) % 2 > 0}
    [(name, rows)] = at_ends(Variable("year", sign * year), gaps, weight).items()
    assert name == "x" and (rows == (year < 8)).all()
    assert not at_ends(Variable("year", sign * year), {"x": (year > 4) & (year < 12)}, weight)


def test_a_level_is_unlearnt_if_it_is_large_and_has_next_to_no_known_row():
    level = np.repeat(np.arange(4), [1000, 1000, 200, 3])
    null = np.select([level == 0, level == 1], [np.arange(2203) % 2 > 0, np.arange(2203) % 8 > 0], True)
    x = np.vstack([level >= 0, level == np.arange(1, 4)[:, None]]) * 1.0
    assert (in_levels(x, null, np.ones(2203)) == (level == 2)).all()


def _three_outcomes():
    rng = np.random.default_rng(3)
    return first_of(rng, *rng.exponential(4, (2, 400)), x=rng.normal(size=400), z=rng.normal(size=400))


@pytest.mark.parametrize(("cause", "which"), [(0, "censored row"), (1, "known event"), (2, "known non-event")])
def test_a_column_that_a_common_outcome_never_has_is_refused(cause, which):
    df = _three_outcomes().with_columns(pl.when(pl.col("cause") != cause).then("x"))
    with pytest.raises(mc.DataError, match=f"'x' is null in every {which}"):
        impute(df, "x")


def test_a_rare_outcome_may_lack_it():
    df = _three_outcomes().filter((pl.col("cause") != 2) | (pl.col("X") < 0.1))
    assert impute(df.with_columns(pl.when(pl.col("cause") != 2).then("x")), "x").nobs == df.height


def test_columns_that_are_never_known_together_are_refused():
    df = _three_outcomes().with_columns(pl.when(pl.col("z") > 0).then("x"), pl.when(pl.col("z") <= 0).then("z"))
    with pytest.raises(mc.DataError, match="'x' and 'z' are known together in no row"):
        impute(df, "x + z")
