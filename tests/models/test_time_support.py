"""Missing times in a region where next to no row has one."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import polars_misscens as mc
from tests.support.checks import quiet
from validation.working_models import blanked, first_of

OUTCOME = "Surv(X, cause, event=1, censored=0)"
YEAR, AGE = pl.col("year"), pl.col("age")
FITS = {
    "curve": lambda df, **more: mc.km_mar(df, OUTCOME, auxiliary=["year", "age", "arm"], **more),
    "cox": lambda df, **more: mc.cox(df, f"{OUTCOME} ~ arm + age + year", **more),
}


def registry(dated, seed=0, n=3000):
    """The table in which each death is `dated` with some probability, and the whole one."""
    rng = np.random.default_rng(seed)
    arm, age, year, ward = (
        rng.integers(0, 2, n),
        rng.normal(size=n),
        rng.integers(2000, 2020, n),
        rng.integers(0, 400, n),
    )
    life = rng.exponential(2.5 * np.exp(0.06 * (year - 2010) - 0.4 * age - 0.3 * arm))
    whole = first_of(rng, life, rng.exponential(4, n), arm=arm, age=age, year=year, ward=ward)
    whole = whole.with_columns(
        pl.format("w{}", "ward").alias("ward"), care=expit(1.5 + 1.5 * rng.normal(size=400)[ward])
    )
    return blanked(rng, whole, X=whole.select(pl.when(cause=0).then(1).otherwise(dated)).to_numpy()[:, 0])


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize(
    ("dated", "named"),
    [
        (0.95 * (YEAR > 2004), "'year' is from 2000 to 2004"),
        (0.95 * (YEAR > 2000), "'year' is equal to 2000"),
        (0.95 * ~YEAR.is_between(2008, 2012), "'year' is from 2008 to 2012"),
        (0.95 * (AGE < 1), "'age' is from 1"),
        (0.95 * ((AGE < 0.3) | (pl.col("arm") == 0)), "'age' is from 0.* and .*arm"),
    ],
)
def test_a_region_with_no_dated_death_is_refused_by_name(name, dated, named):
    with pytest.raises(mc.DataError, match=f"'X' is null in .* rows, mostly where {named}.* Next to no like row"):
        FITS[name](registry(dated)[0])


def test_so_it_is_where_the_weights_are_balanced_on_small_levels():
    df = registry(pl.col("care") * (YEAR > 2004))[0]
    with quiet():
        assert mc.cox(df.filter(YEAR > 2004), f"{OUTCOME} ~ year", auxiliary="ward").nobs > 2000
        with pytest.raises(mc.DataError, match="'year' is from 2000 to 2004"):
            mc.cox(df, f"{OUTCOME} ~ year", auxiliary="ward")


def test_weights_count_as_copies():
    df = registry(1.0 * (YEAR > 2001), n=200)[0].with_columns(w=20)
    with quiet():
        assert FITS["cox"](df).nobs == 200
        for table, options in ((df, {"weights": "w"}), (pl.concat([df] * 20), {})):
            with pytest.raises(mc.DataError, match="Next to no like row"):
                FITS["cox"](table, **options)


@pytest.mark.parametrize("dated", [1 / (1 + (2 * AGE - 2).exp()), 0.2 + 0.75 * (YEAR > 2004)])
def test_a_low_probability_is_still_served(dated):
    for seed in range(5):
        with quiet():
            ours, right = map(FITS["cox"], registry(dated, seed))
        assert (np.abs(ours.params - right.params) < 3 * ours.bse).all()


def test_runs_without_a_time_that_chance_gives_are_served():
    """Without that allowance, about a third of these would be refused."""
    for seed in range(20):
        with quiet():
            assert FITS["curve"](registry(pl.lit(0.2), seed, 250)[0]).nobs == 250


def test_imputed_times_follow_the_trend_into_such_years():
    """Along a curve in the year, the standard errors were three times those of the whole table."""
    recorded, whole = registry(0.95 * (YEAR > 2004))
    tables = (mc.impute_times(recorded, OUTCOME, auxiliary=["year", "age", "arm"], seed=seed) for seed in range(20))
    ours, right = mc.pool(map(FITS["cox"], tables)), FITS["cox"](whole)
    assert (np.abs(ours.params - right.params) < 2 * right.bse).all()
    assert (ours.bse < 1.5 * right.bse).all()
