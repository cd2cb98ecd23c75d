"""What must not change a parametric fit, and what its result must do as any regression's does."""

import pickle

import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from tests.support.frames import OUTCOME, PROFILE, fit, study, visits
from validation.parametric import fit_fleet, fleet

DF = study(300, seed=1)
CAUSES = "Surv(X, cause, censored=0)"
FLEET = fleet(np.random.default_rng(0), 200, True, 0.5).with_columns(
    w=1 + pl.int_range(200) % 3, site=pl.int_range(200) % 12
)
FAMILIES = ["exponential", "weibull", "gompertz", "lognormal", "loglogistic", "gengamma", "spline"]


def copies(df):
    return df[np.random.default_rng(0).permutation(np.arange(df.height).repeat(df["w"]))]


@pytest.mark.parametrize("family", FAMILIES)
def test_weights_are_copies_in_any_order(family):
    with quiet():
        weighted, copied = (
            fit("parametric", DF, distribution=family, weights="w"),
            fit("parametric", copies(DF).lazy(), distribution=family),
        )
    same(weighted.to_polars(), copied.to_polars(), 1e-5)
    same(*(each.standardize("sex").compare(tau=9) for each in (weighted, copied)), 1e-5)
    close(weighted.bic, copied.bic)


def test_so_they_are_in_the_full_likelihood():
    same(fit_fleet(FLEET, True, weights="w").to_polars(), fit_fleet(copies(FLEET), True).to_polars(), 1e-5)


@pytest.mark.parametrize("family", ["weibull", "gompertz", "spline"])
def test_a_factor_that_varies_gives_separate_fits(family):
    options = {"df": 1} if family == "spline" else {}
    both = mc.parametric(DF, "Surv(X, full) ~ C(sex)", family, varying="sex", **options)
    apart = [mc.parametric(DF.filter(sex=each), "Surv(X, full) ~ 1", family, **options) for each in "FM"]
    close(both.aic, sum(each.aic for each in apart))
    same(both.curve({"sex": "M"}).at([1, 9]).drop("n_risk"), apart[1].curve().at([1, 9]).drop("n_risk"), 1e-5)
    assert both.table().is_empty() and "varying(C(sex))" in both.wald_test_terms().table.index


def test_every_cause_is_each_cause_alone_and_the_full_likelihood_agrees():
    df = DF.drop_nulls("cause")
    every, alone = fit("parametric", df, CAUSES), fit("parametric", df, "Surv(X, cause, event=2)")
    close(every.params.filter(like="2:"), alone.params)
    narrow = fit("parametric", df, "Surv(X, cause, censored=0, after=X * (1 - 1e-7))")
    same(narrow.to_polars(), every.to_polars(), 1e-4)
    one = fit("parametric", df, "Surv(X, cause, event=2, censored=0, after=X * (1 - 1e-7))")
    same(one.predict(PROFILE, 5), alone.predict(PROFILE, 5), 1e-4)
    close(one.aic, narrow.aic)
    close(every.predict(PROFILE, np.inf)["incidence"].sum(), 1)


def test_an_interval_starts_no_earlier_than_the_entry():
    same(*(fit("parametric", DF, f"Surv(X, full, entry=entry, after={x})").to_polars() for x in ("0 * X", "entry")))


def test_cutting_follow_up_changes_nothing_and_covariates_may_change():
    pieces = mc.split(DF.with_row_index("id"), "X", "delta", failed="failed", id="id", at=[0.25, 0.5])
    cut = fit("parametric", pieces, "Surv(X, delta, failed=failed, entry=start, id=id)")
    same(cut.to_polars(), fit("parametric", DF).to_polars(), 1e-6)
    formula = "Surv(X, delta, failed=failed, entry=start, id=id) ~ dose"
    close(mc.parametric(visits(400), formula, "exponential").params["dose"], mc.cox(visits(400), formula).params, 0.05)


def test_many_rows_start_from_a_few(force):
    expected = fit("parametric", DF, CAUSES, "age").to_polars()
    force(rows_for_regression_subsample=50)
    same(fit("parametric", DF, CAUSES, "age").to_polars(), expected, 1e-5)


def test_odds_of_zero_and_infinity_settle_the_unknown():
    frame = fit("parametric", DF).sensitivity([0, np.inf])
    for value, odds in enumerate([0, np.inf]):
        settled = fit("parametric", DF.with_columns(pl.col("delta").fill_null(value)))
        same(frame.filter(unknown_odds=odds).drop("unknown_odds"), settled.to_polars(), 1e-5)
    system = fit("parametric", DF, CAUSES).survival(PROFILE, causes=2).sensitivity([1, 5], 3, cause=2)
    assert system["survival"].diff()[1] < -0.02


@pytest.mark.parametrize("outcome", [OUTCOME, CAUSES])
def test_pooling_copies_of_one_fit_gives_that_fit(outcome):
    one = fit("parametric", DF, outcome)
    pooled = mc.pool([one, one, one])
    for read in (
        lambda x: x.predict(PROFILE, [1, 8]),
        lambda x: x.hazard(PROFILE, [1, 8]),
        lambda x: x.survival(PROFILE).quantile(),
        lambda x: x.survival(PROFILE).rmst(np.inf),
        lambda x: x.standardize("sex").compare(tau=8),
        lambda x: x.hazard_ratios()["hazard_ratio"].to_frame(),
    ):
        same(read(pooled), read(one), 1e-6)
    close(pooled.aic, one.aic)


def test_imputed_covariates_are_pooled_and_saved():
    df = DF.with_columns(pl.when(pl.col("site") > 5).then("age"))
    with quiet():
        result = fit("parametric", df, distribution="spline", missing="impute", n_imputations=4)
        dropped = fit("parametric", df, distribution="spline", missing="drop")
    assert result.nobs == 300 and result.bse["sex[T.M]"] < dropped.bse["sex[T.M]"]
    assert abs(result.params["age"] - dropped.params["age"]) < 0.5 * dropped.bse["age"]  # which has the same ages
    curves = result.standardize("sex")
    same(pickle.loads(pickle.dumps(curves)).rmst(np.inf), curves.rmst(np.inf))
    assert "Imputation" in str(pickle.loads(pickle.dumps(result)).summary()) and curves.band().height


@pytest.mark.parametrize("outcome", [OUTCOME, CAUSES])
def test_predictions_outlast_the_rows(outcome, tmp_path):
    result = fit("parametric", DF, outcome, distribution="spline")
    for name, each in {"fit": result, "curve": result.curve(PROFILE), "mean": result.standardize("sex")}.items():
        each.save(tmp_path / name, remove_data=True)
    removed = mc.load(tmp_path / "fit")
    same(removed.predict(PROFILE, 30), result.predict(PROFILE, 30))
    same(removed.survival(PROFILE).rmst(np.inf), result.survival(PROFILE).rmst(np.inf))
    same(removed.standardize("sex", data=DF).compare(at=9), result.standardize("sex", data=DF).compare(at=9))
    assert removed.aic == result.aic
    for curves in (removed.curve(PROFILE), mc.load(tmp_path / "curve"), mc.load(tmp_path / "mean")):
        assert not set(curves.to_polars()["time"]) & set(DF["X"])
    close(mc.load(tmp_path / "curve").at(30)[:, -4:], result.curve(PROFILE).at(30)[:, -4:])
    close(mc.load(tmp_path / "mean").at(0.7)[:, -4], result.standardize("sex").at(0.7)[:, -4], 0.05)
    with pytest.raises(ValueError, match="remove_data"):
        removed.plot_fit()


def test_a_whole_table_is_the_curve_at_its_times_and_a_band_is_wider():
    result = fit("parametric", DF)
    for curves, tolerance in ((result.curve({"sex": ["M"], "age": 60}), 1e-9), (result.standardize("sex", "M"), 1e-4)):
        whole = curves.to_polars()
        at = curves.at(whole["time"])
        same(whole[at.columns], at, tolerance)
        both = curves.band().join(at, "time")
        assert 1.05 < ((both["upper"] - both["lower"]) / (both["upper_right"] - both["lower_right"])).mean() < 1.4


def test_few_clusters_get_students_t():
    result = fit_fleet(FLEET, True, cluster="site")
    assert result.use_t and (result.bse > fit_fleet(FLEET, True, cluster="site", cov_type="plugin").bse).all()
    close(fit_fleet(FLEET, True, cluster="site", cov_type="jackknife").bse, result.bse, 0.35)


def test_with_no_covariates_every_row_has_one_prediction():
    result = fit("parametric", DF, right="1")
    assert result.predict(DF.head(3), 1)["survival"].to_list() == result.curve().at(1)["survival"].to_list() * 3
    assert result.hazard({}, 0)["hazard"][0] in (0, np.inf) and result.predict({}, 0).row(0)[2:] == (1, 0, 1, 1)


@pytest.mark.parametrize("scale", ["plain", "probability"])
def test_the_plot_lays_the_model_over_the_product_limit_curve(scale):
    result = fit("parametric", DF, "Surv(X, full)", "sex", distribution="lognormal")
    steps, model = (line.get_xydata()[1:].T for line in result.plot_fit(scale=scale).lines[:2])
    flip = (lambda x: x) if scale == "plain" else (lambda x: 1 - x)
    close(flip(steps[1]), mc.km_mar(DF.filter(sex="F"), "X", "full").at(steps[0])["survival"])
    close(flip(model[1]), result.predict({"sex": "F"}, model[0])["survival"])
    line = result.curve({"sex": "F"}).plot(xmax=40).lines[0].get_xydata()
    close(line[-1], result.predict({"sex": "F"}, 40).row(0)[1:3])
    pyplot.close("all")


def test_with_inspections_the_steps_are_turnbulls():
    """On one schedule, that is the life table of the inspections. In current status data it is isotonic regression."""
    from scipy.optimize import isotonic_regression

    df = fleet(np.random.default_rng(0), 300, False, 0.5).filter(pl.col("cause") != "?")
    steps = fit_fleet(df, False, "1").plot_fit().lines[0].get_xydata()[1:].T
    close(
        steps[1],
        mc.cumulative_incidence(df, "X", "cause", censored="ok").at(steps[0]).filter(cause="pump")["incidence"],
        1e-5,
    )
    rng = np.random.default_rng(0)
    seen = np.sort(rng.uniform(0.1, 2, 40))
    failed = 1 * (rng.exponential(size=40) < seen)
    result = mc.parametric(pl.DataFrame({"t": seen, "d": failed, "a": 0}), "Surv(t, d, after=a) ~ 1")
    assert np.abs(1 - result.plot_fit().lines[0].get_ydata()[1:] - isotonic_regression(failed).x).max() < 0.01
    pyplot.close("all")
