"""The density and the imputation of times."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close, same
from tests.support.frames import OUTCOME, study
from validation import densities

HAS_TIME = pl.col("site") >= 8 + 6 * pl.col("full")
PARTIAL = study(600).with_columns(pl.when(HAS_TIME).then("X"))
COMPLETE = study(600).with_columns(pl.when(pl.col("site") >= 10).then(pl.col("X", "full")))


def test_the_mechanism_follows_what_is_known_of_the_rows_without_a_time():
    with_status, complete = (mc.density(each, "X", "full") for each in (PARTIAL, COMPLETE))
    assert [each.availability["mechanism"].item() for each in (with_status, complete)] == ["mar", "mcar"]
    close(complete.availability["event"], [COMPLETE["X"].is_not_null().mean()])
    assert "because something is known of the rows with no time" in with_status.summary().as_csv()
    assert mc.density(study(), "X", "full", mechanism="mar").availability.row(0) == (1, 1, "mar")
    with pytest.raises(mc.DataError, match="mcar"):
        mc.density(COMPLETE, "X", "full", mechanism="mar")


@pytest.mark.parametrize("design", densities.DESIGNS)
def test_the_coefficients_are_unbiased_and_their_standard_errors_are_the_bootstraps(design):
    def fitted(n, **options):
        df = densities.cohort(np.random.default_rng(0), n, design).with_columns(pl.col("X").round(3))
        return mc.density(df, densities.OUTCOME, upper=densities.UPPER, auxiliary="old", **options).coefficients[:5]

    large = fitted(100_000)
    assert (np.abs(large["estimate"] - densities.true_coefficients(5)) < 3.5 * large["std_err"]).all()
    close(fitted(1500)["std_err"], fitted(1500, cov_type="bootstrap", n_resamples=200)["std_err"], 0.2)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"sampling_weights": "survey"}, {"unknown_odds": 3}])
def test_the_area_has_the_standard_error_of_the_curve(tied, options):
    df = study(600, tied=tied).with_columns(pl.when(HAS_TIME).then("X"))
    area, curve = mc.density(df, OUTCOME, upper=1, **options), mc.km_mar(df, OUTCOME, **options).at(1)
    close(area.coefficients["estimate"][0], 1 - curve["survival"][0], 0.02)
    close(area.coefficients["std_err"][0], curve["std_err"][0], 0.02)


@pytest.mark.parametrize("monotone", [None, "decreasing", "increasing"])
def test_never_negative_with_the_area_of_the_series(monotone):
    df = pl.DataFrame({"X": np.random.default_rng(0).beta(8, 30, 500), "d": 1})
    fit = mc.density(df, "X", "d", upper=1, monotone=monotone)
    time, density = fit.to_polars().to_numpy().T
    assert density.min() == 0 or (monotone == "increasing" and density.min() > 0)
    close(np.trapezoid(density, time), fit.coefficients["estimate"][0])
    assert (np.diff(density) * {None: 0, "decreasing": -1, "increasing": 1}[monotone] >= -1e-12).all()
    assert "cutoff is the largest allowed" in str(fit.summary())


def test_the_discrete_coefficients_are_those_of_the_kaplan_meier_jumps():
    df = study(500).with_columns((pl.col("X") * 3).floor().clip(0, 5))
    jumps = -np.diff(mc.km_mar(df, "X", "full").at(range(6))["survival"], prepend=1)
    basis = (
        np.cos(np.pi * np.outer(range(6), np.arange(6) + 0.5) / 6) * np.sqrt([[1], [2], [2], [2], [2], [2]]) / 6**0.5
    )
    close(mc.density(df, "X", "full", discrete=True).coefficients["estimate"], basis @ jumps)
    with pytest.raises(mc.DataError, match="whole numbers"):
        mc.density(PARTIAL, "X", "full", discrete=True)


def test_bootstrap_limits_hold_the_estimate():
    table = mc.density(PARTIAL, "X", "full", upper=2, cov_type="bootstrap", n_resamples=50, impute="hot_deck").at(
        [0.3, 1, 3]
    )
    assert (
        table[:2]
        .select((pl.col("lower") < pl.col("density")) & (pl.col("density") < pl.col("upper")))
        .to_series()
        .all()
    )
    assert table.row(2) == (3, None, None, None, None)


@pytest.mark.parametrize("impute", ["mean", "resample", "hot_deck"])
def test_imputation_fills_only_the_gaps_and_its_mean_is_what_density_uses(impute):
    filled = mc.impute_times(PARTIAL, "X", "full", impute=impute, seed=4)
    same(filled.filter(HAS_TIME), PARTIAL.filter(HAS_TIME))
    same(filled.drop("X"), PARTIAL.drop("X"))
    gaps = filled.filter(~HAS_TIME)
    if impute == "mean":
        close(gaps["X"], np.full(gaps.height, PARTIAL["X"].mean()))
    else:
        assert gaps.join(PARTIAL, ["X", "full"] if impute == "hot_deck" else "X", "anti").is_empty()
        assert not filled.equals(mc.impute_times(PARTIAL, "X", "full", impute=impute, seed=5))
    own = mc.density(PARTIAL, "X", "full", impute=impute, seed=4).coefficients
    theirs = mc.density(filled, "X", "full").coefficients
    if impute == "mean":
        close(own["estimate"], theirs["estimate"])
    else:  # the density draws as its paper does, with no bootstrap of the donors
        assert ((own["estimate"] - theirs["estimate"]).abs() < 3 * own["std_err"]).all()


def test_a_row_without_a_status_takes_its_donors():
    filled = mc.impute_times(COMPLETE, "X", "full", impute="resample")
    assert filled.join(COMPLETE, ["X", "full"], "anti").is_empty()
    assert mc.impute_times(COMPLETE, "X", "full", impute="mean")["full"].null_count() == 0
    with pytest.raises(mc.DataError, match="resample"):
        mc.impute_times(COMPLETE, "X", "full")


def test_donors_come_from_the_same_group_and_types_are_kept():
    df = pl.DataFrame({"t": [timedelta(2), None, timedelta(5), None], "d": 1, "g": list("aabb")})
    for impute in ("mean", "hot_deck"):
        same(mc.impute_times(df, "t", "d", by="g", impute=impute), df.fill_null(strategy="forward"))


def test_several_imputations_vary_less_than_one():
    def spread(m):
        fits = [
            mc.density(PARTIAL, "X", "full", upper=2, impute="hot_deck", n_imputations=m, seed=seed)
            for seed in range(12)
        ]
        return np.std([each.at([0.2, 0.6, 1])["density"] for each in fits], axis=0).mean()

    assert spread(10) < 0.6 * spread(1)


def test_rows_that_lack_everything_are_not_taken_for_deaths():
    same(mc.density(COMPLETE, "X", "full", censored=0).coefficients, mc.density(COMPLETE, "X", "full").coefficients)
    df = study(5000).with_columns(pl.when(HAS_TIME | (pl.col("site") % 2 == 0)).then(pl.col("X", "full", "failed")))
    filled = mc.impute_times(df, "X", "full", failed="failed", impute="resample")
    assert filled.join(df, ["X", "full", "failed"], "anti").is_empty()
    assert abs(filled.filter(df["X"].is_null())["failed"].mean() - df["failed"].mean()) < 0.06


def test_the_hot_deck_dates_an_unknown_cause_from_the_other_unknown_ones():
    df = study(600).with_columns(pl.when(HAS_TIME).then("X"))
    filled = mc.impute_times(df, OUTCOME)
    same(filled.drop("X"), df.drop("X"))
    assert filled.join(df, ["X", "delta", "failed"], "anti", nulls_equal=True).is_empty()


def test_the_axis_of_a_flat_density_is_marked_from_0():
    ax = mc.density(pl.DataFrame({"X": np.arange(1, 101) / 100, "d": 1}), "X", "d").plot()
    assert ax.get_yticks()[0] == 0 and ax.get_yticks()[-1] >= 0.8
