"""Bandwidths, prediction and contrasts of the conditional curve."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from tests.support.frames import OUTCOME, PROFILE, fit, study
from validation import designs

DF = study(400)


def test_an_infinite_bandwidth_gives_the_groups_curves():
    by_cell = {"event_model": mc.Kernel(), "observed_model": mc.Kernel()}
    conditional = fit("conditional_survival", DF, bandwidth=np.inf, **by_cell).curve(PROFILE).to_polars("likelihood")
    same(conditional, fit("km_mar", DF, auxiliary="age", **by_cell).to_polars("likelihood").filter(sex="M").drop("sex"))


@pytest.mark.parametrize("rule", ["auto", "amise", "bootstrap", "coverage"])
def test_every_rule_smooths_less_where_the_hazard_waves_and_follows_the_units(rule):
    def chosen(design, unit=1):
        df = design.draw(np.random.default_rng(0), 800).with_columns(pl.col("z") * unit)
        return (
            mc.conditional_survival(df, "Surv(X, delta, xi) ~ z", bandwidth=rule, n_resamples=25).bandwidth["z"] / unit
        )

    flat, waving = designs.CONDITIONAL[1:3]
    assert 0.02 < chosen(waving) < 0.2 < chosen(flat)
    close(chosen(waving, 1000), chosen(waving))


@pytest.mark.parametrize("right", ["age + survey", "age + survey + site + sex"])
def test_several_covariates(right):
    result = fit("conditional_survival", DF, right=right)
    assert list(result.bandwidth) == [each for each in right.split(" + ") if each != "sex"]
    new = DF[:2]
    same(result.predict(new, 0.5), result.curve(new).at(0.5).select(result.predict(new, 0.5).columns))


def test_many_profiles_are_interpolated_well_within_their_error():
    df = study(3000)
    result = fit("conditional_survival", df, bandwidth=6)
    many, exact = result.predict(df, [0.3, 1]).head(200), result.predict(df[:100], [0.3, 1])
    assert 0 < ((many["survival"] - exact["survival"]).abs() / exact["std_err"]).max() < 0.05


def test_a_contrast_allows_for_overlapping_windows():
    result = fit("conditional_survival", DF, bandwidth=8)
    apart = {"sex": "F", "age": [50, 70]}
    table = result.predict(apart, 0.8)
    contrast = result.compare({"sex": "F", "age": 50}, {"sex": "F", "age": 70}, at=0.8)
    close(
        contrast.select("difference", "std_err"), [[table["survival"].diff()[1], (table["std_err"] ** 2).sum() ** 0.5]]
    )
    assert result.compare(PROFILE, PROFILE | {"age": 60.1}, at=0.8)["std_err"].item() < 0.1 * contrast["std_err"].item()


@pytest.mark.parametrize("interval", ["log-log", "likelihood"])
def test_bands_hold_the_pointwise_limits(interval):
    for curve in (mc.km_mar(DF, OUTCOME), fit("conditional_survival", DF).curve(PROFILE)):
        with quiet():
            band = curve.band(0.2, 1.2, interval)
        pointwise = curve.at(band["time"], interval)
        assert (band["lower"] < pointwise["lower"]).all()
        assert (band["upper"] > pointwise["upper"]).all()


def test_the_default_bandwidth_leaves_no_empty_window_in_a_small_sample():
    for seed in range(60):
        df = designs.CONDITIONAL[2].draw(np.random.default_rng(seed), 40)
        fit = mc.conditional_survival(df, "Surv(X, full) ~ z")
        assert fit.curve({"z": 0.5}).at(0)["n_risk"].item() >= 5
