"""A number means what its label says, or is null or refused."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import VotingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import polars_misscens as mc
from tests.support.checks import close, matches, quiet, same
from tests.support.frames import OUTCOME, PROFILE, fit, study, visits

ROW = pl.int_range(pl.len())
DF = study(300).with_row_index("id")
TIED = study(120, 3, tied=True).with_columns(
    pl.col("cause").fill_null(2), (pl.col("X") * 2).ceil(), s=pl.col("site") % 3, untied=study(120, 3)["X"]
)


def test_strata_in_the_formula_of_a_curve_stratify_its_test():
    formula = "Surv(X, full) ~ sex + strata(s)"
    curves, test = mc.km_mar(TIED, formula), mc.logrank(TIED, formula)
    close(test.statistic, 2.2300417506)  # survdiff(Surv(X, full) ~ sex + strata(s))
    assert curves.to_polars().select("sex", "s").n_unique() == 6
    assert f"chi2 = {test.statistic:.2f} on 1 df, p={test.pvalue:.3f}, stratified by s" in str(curves.summary())
    assert curves.plot(pvalue=True).texts[0].get_text() == f"Log-rank test, stratified: p={test.pvalue:.3f}"


@pytest.mark.parametrize(
    ("right", "expected"), [("sex + strata(s)", [0.07710309603, 2.17378005389]), ("s", [0.3717333503, 0.25249237931])]
)
def test_grays_test_under_heavy_ties_is_that_of_cuminc(right, expected):
    close(mc.cumulative_incidence(TIED, f"Surv(X, cause, censored=0) ~ {right}").test()["statistic"], expected)


def test_censoring_groups_that_end_on_a_failure_are_as_in_crr_whatever_their_type():
    for groups in (pl.col("site") % 9, (pl.col("site") % 9).cast(pl.String)):
        df = TIED.with_columns(g=groups)
        result = mc.fine_gray(df, "Surv(untied, cause, event=1, censored=0) ~ sex + age", censoring_by="g")
        close(result.params, [-0.092399467137, 0.022437703249], 1e-7)


def test_scaled_schoenfeld_residuals_are_those_of_r_with_weights_of_mean_one():
    result = mc.cox(TIED, "Surv(untied, full) ~ sex + age", sampling_weights="survey")
    expected = [[-1.8232364881, -0.089425284501], [2.0165860048, 0.049296263134]]
    close(result.residuals("schoenfeld").sort("time")[:2, 1:], expected, 1e-7)


def test_an_incidence_gives_the_number_at_risk():
    table = fit("cumulative_incidence", DF).at([0.3, 1]).filter(cause="1")
    assert table["n_risk"].to_list() == [DF.filter(pl.col("X") >= t, sex=x).height for x in "FM" for t in (0.3, 1)]


def test_standardize_refuses_a_model_of_periods_and_its_remedy_follows_the_curves():
    rng, arm = np.random.default_rng(2), np.arange(2000) % 2
    first, later = rng.exponential(1 / np.array([[0.1, 0.5], [0.4, 0.05]])[:, arm])
    time = np.where(first < 1, first, 1 + later)
    df = pl.DataFrame({"id": range(2000), "t": time.clip(max=6), "d": time < 6, "arm": arm, "z": rng.random(2000)})
    periods = mc.cox(mc.split(df, "t", "d", id="id", at=1), "Surv(t, d, entry=start, id=id) ~ z + arm:C(period)")
    with pytest.raises(mc.DataError, match=r"'period' changes within subjects.*`strata\(arm\)`"):
        periods.standardize("arm")
    remedy = mc.cox(df, "Surv(t, d) ~ z + strata(arm)").standardize("arm")
    close(remedy.compare(5)["difference"], mc.km_mar(df, "Surv(t, d) ~ arm").compare(5)["difference"], 0.02)


def test_repeated_events_have_a_mean_number_and_no_survival():
    df, outcome = visits(repeated=True), "Surv(X, delta, failed=failed, entry=start, id=id)"
    with quiet():
        tables = [mc.km_mar(df, outcome).at(1), mc.km_mar(df, outcome).to_polars().tail(5)]
        for name in ("cox", "additive_hazards"):
            result = fit(name, df, outcome)
            tables += [result.predict(PROFILE, 1), result.curve(PROFILE).at(1)]
        assert fit("cumulative_incidence", df, outcome).at(1)["incidence"].is_null().all()
        assert fit("cause_specific_cox", df, outcome).predict(PROFILE, 1)["incidence"].is_null().all()
    for table in tables:
        assert table["survival"].is_null().all() and table["lower"].is_null().all()
        assert ((table["cumhaz_lower"] < table["cumhaz"]) & (table["cumhaz"] < table["cumhaz_upper"])).all()


def test_curves_are_null_after_a_gap_in_follow_up_until_they_start_later():
    df = study(2000).with_columns(start=0.8 * (ROW % 2)).filter(pl.col("X") > pl.col("start"))
    ends = (pl.col("start") == 0) & (pl.col("X") > 0.3)
    df = df.with_columns(
        pl.when(ends).then(0.3).otherwise("X").alias("X"), pl.when(ends).then(0).otherwise("cause").alias("cause")
    )
    df, outcome = (
        df.with_columns(delta=pl.col("cause") == 1, failed=pl.col("cause").fill_null(1) > 0),
        "Surv(X, delta, failed=failed, entry=start)",
    )
    for name in ("km_mar", "cumulative_incidence", "cox", "additive_hazards", "cause_specific_cox"):
        with pytest.warns(mc.MisscensWarning, match="at risk"):
            result = fit(name, df, outcome)
        with quiet():
            table = result.predict(PROFILE, [0.2, 1]) if hasattr(result, "params") else result.at([0.2, 1])
        assert (table["std_err"].is_null() == (table["time"] == 1)).all()
    later = df.filter(pl.col("X") > 0.8).with_columns(pl.col("start").clip(0.8))
    before, after = mc.km_mar(study(2000), OUTCOME).at([0.8, 1.5])["survival"]
    close(mc.km_mar(later, outcome).at(1.5)["survival"], after / before, 0.1)


def test_a_gap_too_short_to_hide_anything_leaves_the_curve():
    df = DF.with_columns(
        start=pl.when(ROW == 0).then(0.0).otherwise(0.002),
        X=pl.when(ROW == 0).then(0.001).otherwise(pl.col("X") + 0.002),
    )
    with quiet():
        assert (
            mc.km_mar(df.with_columns(d=pl.col("full") * (ROW > 0)), "X", "d", entry="start").at(1)["survival"][0] > 0
        )


def test_sensitivity_needs_an_unknown_outcome_to_shift():
    with pytest.raises(mc.DataError, match="No outcome is unknown"):
        fit("cox", DF).sensitivity(2, pl.col("X") == DF.filter(xi=1)["X"][0])


def test_an_early_event_in_one_imputation_is_a_fraction_of_one():
    time = np.arange(1.0, 61)
    curves = [mc.km_mar(pl.DataFrame({"t": time, "d": (time > 15) | (time == k)}), "t", "d") for k in (1, *[0] * 19)]
    assert abs(mc.pool(curves).quantile()["lower"][0] - curves[1].quantile()["lower"][0]) <= 1


def test_decimals_of_mixed_scale_are_their_numbers():
    df = DF.with_columns(age=pl.when(ROW < 150).then(pl.col("age").round()).otherwise(pl.col("age").round(3)))
    table = pd.DataFrame(df.to_dict(as_series=False)).assign(age=[Decimal(f"{each:g}") for each in df["age"]])
    close(fit("cox", table).params, fit("cox", df).params)


@pytest.mark.parametrize(
    "classifier",
    [
        VotingClassifier([("only", LogisticRegression())], voting="soft"),
        CalibratedClassifierCV(make_pipeline(StandardScaler(), LogisticRegression()), cv=2),
    ],
    ids=["voting", "calibrated"],
)
def test_a_classifier_of_classifiers_takes_the_weights_or_is_refused_by_name(classifier):
    def incidence(each):
        weight = (1 + 9 * pl.col("full")).alias("weight")
        return fit("km_mar", DF, sampling_weights=weight, method="aipw", event_model=mc.Learner(each)).at(0.5)

    if isinstance(classifier, VotingClassifier):
        same(incidence(classifier), incidence(LogisticRegression()))
    else:
        with pytest.raises((TypeError, ValueError), match="CalibratedClassifierCV"):
            incidence(classifier)


def test_t_and_f_tests_read_as_in_statsmodels():
    result = fit("cox", DF)
    assert result.df_resid == 298
    close(result.t_test("age = 0").pvalue, result.pvalues["age"])
    close(result.t_test("age = 0", use_t=True).pvalue, 2 * stats.t.sf(abs(result.tvalues["age"]), 298))
    close(result.f_test(np.eye(2)).fvalue * 2, result.wald_test(np.eye(2)).statistic)


def test_no_times_predict_an_empty_table():
    for name in ("cox", "additive_hazards", "cause_specific_cox", "fine_gray"):
        result = fit(name, DF)
        assert result.predict(PROFILE, []).schema == result.predict(PROFILE, 1).schema
        assert result.predict(PROFILE, []).is_empty()


def test_scores_and_their_limits_are_probabilities_or_null():
    for seed in range(30):
        with quiet():
            table = fit("score", study(30, seed), right="1").to_polars()
        values = table.filter(pl.col("metric").is_in(["auc", "brier"])).select("estimate", "lower", "upper").to_numpy()
        assert len(values) == 2 and not ((values < 0) | (values > 1)).any()


def test_a_cut_at_zero_counts_as_a_period():
    df = pl.DataFrame({"id": [1], "t": [3.0], "d": [1]})
    matches(mc.split(df, "t", "d", id="id", at=[0, 2]), {"period": mc.split(df, "t", "d", id="id", at=2)["period"] + 1})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"id": [1], "t": [1.0], "Dose": [5]}, "'Dose'"),
        ({"id": [1], "t": [45.0], "dose": [5]}, "No change|None of"),
        ({"id": [], "t": [], "dose": []}, "no rows"),
    ],
)
def test_changes_that_would_change_nothing_are_refused(changes, message):
    df = pl.DataFrame({"id": [1, 2], "t": [3.0, 4.0], "d": [1, 0], "dose": [0, 0]})
    with pytest.raises(mc.DataError, match=message):
        mc.split(df, "t", "d", id="id", changes=pl.DataFrame(changes))
    blank = pl.DataFrame({"id": [1, None], "t": [1.0, None], "dose": [5, None]})
    assert mc.split(df, "t", "d", id="id", changes=blank)["dose"].to_list() == [0, 5, 0]
