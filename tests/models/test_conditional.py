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


def test_so_are_the_confidence_limits_from_a_much_narrower_window():
    df = study(3000)
    result = fit("conditional_survival", df)
    many, exact = result.predict(df, 0.5).head(200), result.predict(df[:200], 0.5)
    for limit in ("lower", "upper"):
        assert 0 < ((many[limit] - exact[limit]).abs() / exact["std_err"]).mean() < 0.02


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


def with_a_peak(n=1500):
    rng = np.random.default_rng(1)
    z = rng.random(n)
    life, end = rng.exponential(1 / (0.5 + 4 * np.exp(-(((z - 0.8) / 0.05) ** 2)))), rng.exponential(3, n)
    return pl.DataFrame({"X": np.minimum(life, end), "d": life < end, "z": z})


def aimed(rule, df=None, **aim):
    df = with_a_peak() if df is None else df
    return mc.conditional_survival(df, "Surv(X, d) ~ z", bandwidth=rule, n_resamples=40, **aim)


@pytest.mark.parametrize("rule", ["amise", "bootstrap"])
def test_a_rule_smooths_less_for_a_peak_than_for_a_plain(rule):
    peak, overall, plain = (aimed(rule, profile=each).bandwidth["z"] for each in ({"z": 0.8}, None, {"z": [0.2, 0.4]}))
    assert peak < overall < plain


@pytest.mark.parametrize("rule", ["amise", "bootstrap"])
def test_a_rule_smooths_less_for_the_times_at_which_the_covariate_acts(rule):
    late = with_a_peak().with_columns(pl.col("X") + 1)
    early = pl.Series(np.random.default_rng(2).exponential(3, late.height))  # whatever z is
    df = late.with_columns(X=pl.when(early < 1).then(early).otherwise("X"), d=pl.col("d") | (early < 1))
    idle, acting = (aimed(rule, df, profile={"z": 0.8}, times=each).bandwidth["z"] for each in ((0, 1), (1.1, 2)))
    assert acting < 0.7 * idle


@pytest.mark.parametrize("kind", [{}, {"interval": "likelihood", "alpha": 0.1}, {"band": True}])
def test_coverage_undersmooths_a_peak(kind):
    result = aimed("coverage", profile={"z": 0.8}, times=(0.1, 0.5), **kind)
    assert result.bandwidth["z"] < 0.7 * aimed("auto").bandwidth["z"]
    assert "(epanechnikov, coverage, aimed at z=0.8; times 0.1 to 0.5" in result.summary().extra_txt


@pytest.mark.parametrize(
    ("rule", "aim", "message"),
    [
        ("auto", {"profile": {"z": 0.5}}, "aim a rule"),
        (0.1, {"times": 1}, "aim a rule"),
        ("amise", {"alpha": 0.1}, "ask the curve"),
        ("coverage", {"interval": "wide"}, "interval"),
        ("coverage", {"band": True, "times": 1}, "over a range"),
        ("amise", {"times": [2, 1]}, "start and the stop"),
        ("amise", {"times": 1e3}, "past the end"),
        ("amise", {"profile": {"z": 9}}, "No event lies near"),
        ("amise", {"profile": {"y": 1}}, "no column 'z'"),
    ],
)
def test_an_aim_is_honoured_or_refused(rule, aim, message):
    with pytest.raises(ValueError, match=message):
        aimed(rule, **aim)
