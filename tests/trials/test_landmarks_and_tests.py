"""Landmarks, Fleming and Harrington's weights, the test for trend, and the log-log plot."""

import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot

import polars_misscens as mc
from tests.support.checks import close, same
from tests.support.frames import OUTCOME, PROFILE, fit, study
from tests.support.reference import TRIAL, dataset

DF = study(400, seed=3)
VETERAN = dataset("veteran").with_columns(arm=pl.col("trt") - 1)


def test_a_landmark_against_r():
    expected, curves = TRIAL["landmark"], mc.km_mar(VETERAN, "Surv(time, status) ~ trt", landmark=30)
    close(curves.at([45, 100])["survival", "std_err"].to_numpy().T, [expected["survival"], expected["std_err"]])
    close(curves.rmst(200)["rmst", "std_err"].to_numpy().T, [expected["rmst"], expected["rmst_std_err"]])
    close(curves.compare(tau=200, scale="ratio")["ratio"], expected["rmst"][1] / expected["rmst"][0])
    close(mc.cox(VETERAN, "Surv(time, status) ~ arm + karno", landmark=30).params, expected["estimate"])
    close(mc.logrank(VETERAN, "Surv(time, status) ~ trt", landmark=30).statistic, expected["logrank"])
    assert "Landmark: only those still at risk after 30" in str(curves.summary())
    with pytest.raises(ValueError, match="starts at the `landmark`"):
        curves.rmst(20)


@pytest.mark.parametrize(
    "name",
    ["km_mar", "cumulative_incidence", "cox", "additive_hazards", "cause_specific_cox", "fine_gray", "parametric"],
)
def test_it_is_the_fit_to_the_survivors_on_a_clock_that_starts_there(name):
    options = {"event_model": mc.Logistic("X"), "observed_model": mc.Logistic("X")}
    options |= (
        {"distribution": "gompertz", "cov_type": "plugin"} if name == "parametric" else {}
    )  # which stays one on another clock
    df = DF.with_columns(pl.when(pl.col("X") > 0.3).then("age"))  # what the early deaths lack does not matter
    result, shifted = (
        fit(name, df, landmark=0.3, **options),
        fit(name, df.drop_nulls("age").with_columns(pl.col("X") - 0.3), **options),
    )
    assert result.nobs == shifted.nobs
    if hasattr(result, "predict"):
        same(result.predict(PROFILE, 1.3).drop("time"), shifted.predict(PROFILE, 1).drop("time"), 1e-5)
        result, shifted = result.standardize("sex"), shifted.standardize("sex")
    same(result.compare(tau=1.3, scale="ratio"), shifted.compare(tau=1, scale="ratio"), 1e-5)
    assert set(result.at(0.2)[:, -4]) == {1.0 * isinstance(result, mc.SurvivalResults)}
    if hasattr(result, "rmst"):
        same(result.rmst(1.3).drop("tau"), shifted.rmst(1).drop("tau"), 1e-5)
        close(result.quantile(0.3)["time"], shifted.quantile(0.3)["time"] + 0.3)


def test_a_label_may_occur_only_before_the_landmark():
    df = DF.with_columns(label=pl.when(pl.col("X") < 0.1).then(pl.lit("?")).otherwise(pl.col("full").cast(pl.String)))
    result = mc.km_mar(df, "Surv(X, label, unknown='?', observed=True)", landmark=0.3)
    same(result.at(1), mc.km_mar(df.filter(pl.col("X") > 0.3), "X", "full").at(1))
    with pytest.raises(mc.DataError, match="Nobody is at risk"):
        mc.km_mar(df, "X", "full", landmark=99)


def test_periods_start_at_the_landmark():
    result = fit("cox", DF, "Surv(X, delta, failed=failed, entry=entry)", landmark=0.2, periods={"sex": 0.7})
    assert result.params.index[0] == "sex[T.M]:(0.2, 0.7]" and fit("aalen", DF, landmark=0.2).nobs == result.nobs


@pytest.mark.parametrize("rho", [0, 1])
def test_the_trend_against_r(rho):
    test = mc.logrank(VETERAN, "Surv(time, status) ~ celltype + strata(trt)", trend=True, rho=rho)
    close([test.statistic, test.df], [TRIAL["trend"][rho], 1])


@pytest.mark.parametrize(("rho", "gamma"), [(0, 1), (1, 1), (0.5, 2)])
def test_fleming_and_harringtons_weights(rho, gamma):
    time, status, arm = VETERAN["time", "status", "arm"].to_numpy().T
    alive, score, variance = 1.0, 0.0, 0.0
    for now in np.unique(time[status == 1]):
        at_risk, dies = time >= now, (time == now) & (status == 1)
        r, d, share, weight = at_risk.sum(), dies.sum(), arm[at_risk].mean(), alive**rho * (1 - alive) ** gamma
        score += weight * (arm[dies].sum() - d * share)
        variance += weight**2 * d * share * (1 - share) * (r - d) / max(r - 1, 1)
        alive *= 1 - d / r
    close(mc.logrank(VETERAN, "time", "status", by="arm", rho=rho, gamma=gamma).statistic, score**2 / variance)


def test_with_two_groups_the_trend_is_the_plain_test():
    close(fit("logrank", DF, trend=True, gamma=1).statistic, fit("logrank", DF, gamma=1).statistic)


def test_the_log_log_plot():
    curves = fit("km_mar", DF, OUTCOME)
    ax = curves.plot(scale="log-log", limits=True, pvalue=True)
    x, y = ax.lines[1].get_xydata().T
    close(y, np.log(-np.log(curves.at(x).filter(sex="M")["survival"])))
    assert ax.get_xscale() == "log" and len(x) > 100
    with pytest.raises(ValueError, match="takes no `risk`"):
        curves.plot(scale="log-log", risk=True)
    pyplot.close("all")
