"""Effects by period: against R, and against the same model fitted to rows that were split by hand."""

import pickle

import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot

import polars_misscens as mc
from tests.support.checks import by_derivatives, close, quiet, same
from tests.support.frames import OUTCOME, PROFILE, fit, study
from tests.support.reference import TRIAL, dataset

DF = study(400, seed=3).with_columns(male=1.0 * (pl.col("sex") == "M"))
CAUSES = "Surv(X, cause, censored=0)"
MODELS = {"cox": OUTCOME, "additive_hazards": OUTCOME, "cause_specific_cox": CAUSES}
PERIODS = {"male": [0.4], "age": [0.25, 0.8]}
NAMED = {"event_model": mc.Logistic("X + male + age"), "observed_model": mc.Logistic("X + male")}
MAN = {"male": 1, "age": 70}


def fitted(name, df=DF, outcome=None, **options):
    return fit(name, df, outcome or MODELS[name], "male + age", periods=PERIODS, **options)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_against_r(ties):
    df, expected = dataset("veteran").with_columns(arm=pl.col("trt") - 1), TRIAL["periods"][ties]
    options = {
        "formula": "Surv(time, status) ~ arm + karno + age",
        "periods": {"karno": [90, 30], "arm": 90},
        "ties": ties,
    }
    result = mc.cox(df, **options)
    assert list(result.params.index[:3]) == ["arm:(0, 90]", "arm:(90, inf)", "karno:(0, 30]"]
    close([result.params, result.bse], [expected["estimate"], expected["std_err"]], 1e-7)
    close(mc.cox(df, **options, cov_type="robust").bse, expected["robust"], 1e-7)
    profile, times = {"arm": 1, "karno": 70, "age": 60}, [10, 30, 45, 100, 200]
    for frame in (result.predict(profile, times), result.curve(profile).at(times)):
        close([frame["survival"], frame["std_err"]], [expected["survival"], expected["survival_std_err"]], 1e-7)


@pytest.mark.parametrize("cov_type", ["plugin", "robust"])
@pytest.mark.parametrize("name", MODELS)
def test_it_is_the_fit_to_split_rows(name, cov_type):
    status = "cause" if name == "cause_specific_cox" else "delta"
    pieces = mc.split(
        DF.with_row_index("id"), "X", status, failed="failed", entry="entry", id="id", at=[0.25, 0.4, 0.8]
    )
    right = "I(male * (period < 2)) + I(male * (period >= 2))"
    right += " + I(age * (period == 0)) + I(age * (period % 3 > 0)) + I(age * (period == 3))"
    options = NAMED | {"cov_type": cov_type}
    by_hand = fit(name, pieces, f"Surv(X, {status}, failed=failed, entry=start, id=id)", right, **options)
    result = fitted(name, outcome=f"Surv(X, {status}, failed=failed, entry=entry)", **options)
    same(result.to_polars().drop("term"), by_hand.to_polars().drop("term"), 1e-6)
    if name != "additive_hazards":
        close(result.test_ph()["statistic"][-1], by_hand.test_ph()["statistic"][-1], 1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_before_the_cut_it_is_the_fit_to_rows_that_end_there(name):
    late = pl.col("X") > 0.6
    cut = DF.drop_nulls().with_columns(
        **{x: pl.when(late).then(0).otherwise(x) for x in ("delta", "cause", "failed")}, X=pl.col("X").clip(0, 0.6)
    )
    result, early = (
        fit(name, DF.drop_nulls(), MODELS[name], "sex", periods={"sex": 0.6}),
        fit(name, cut, MODELS[name], "sex"),
    )
    same(result.predict(PROFILE, [0.2, 0.6]), early.predict(PROFILE, [0.2, 0.6]), 1e-6)
    same(result.standardize("sex").compare(tau=0.6), early.standardize("sex").compare(tau=0.6), 1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_standard_errors_of_predictions_are_their_derivatives_in_the_weights(name):
    df, options = DF.with_columns(pl.col("site") % 8), {"cluster": "site", "cov_type": "plugin", "method": "imputed"}
    options |= NAMED | ({} if name == "additive_hazards" else {"ties": "breslow"})

    def tables(weights=None):
        result = fitted(name, df, sampling_weights=weights, **options)
        raw = {"monotone": False} if name == "additive_hazards" else {}
        frames = [result.predict(MAN, [0.3, 1.2], **raw), result.curve(MAN, **raw).at(1.2)]
        frames += [] if raw else [result.standardize("male").compare(tau=1.2)]
        return np.vstack([each[:, (x := each.columns.index("std_err")) - 1 : x + 1] for each in frames]).T

    close(tables()[1], by_derivatives(lambda weights: tables(weights)[0], 8), 1e-3)


@pytest.mark.parametrize("name", MODELS)
def test_predictions_follow_the_periods_under_every_covariance(name):
    result = fitted(name)
    each = result.predict(DF.with_columns(male=1), 1.2)
    mean = (
        each.group_by("cause", maintain_order=True).mean()["incidence"] if "cause" in each else each["survival"].mean()
    )
    close(np.ravel(mean), result.standardize("male", 1).at(1.2)[:, -4], 1e-6)
    for options in ({"cov_type": "robust"}, {"cov_type": "bootstrap", "n_resamples": 60}):
        close(fitted(name, **options).predict(MAN, 1.2)["std_err"], result.predict(MAN, 1.2)["std_err"], 0.3)
    loaded = pickle.loads(pickle.dumps(result))
    same(pickle.loads(pickle.dumps(loaded.curve(MAN))).to_polars(), result.curve(MAN).to_polars())
    loaded.remove_data()
    close(loaded.predict(MAN, 1)[:, -4], result.predict(MAN, 1)[:, -4], 0.1)


def test_the_cumulative_hazard_is_the_sum_over_the_periods():
    result = fit("cox", DF, right="male", periods={"male": 0.4}, method="imputed")
    early, late = result.baseline([0.4, 1.2])["cumhaz"]
    close(-result.predict(MAN, 1.2)["survival"].log(), np.exp(result.params) @ [early, late - early])


def test_the_table_the_test_and_the_plot():
    result = fit("cox", DF, periods={"sex": [0.5]})
    frame = result.table({"X": "years"})
    assert frame["variable"].to_list() == ["sex, years 0 to 0.5"] * 2 + ["sex, years after 0.5"] * 2 + ["age"]
    late = DF.filter(pl.col("X") > 0.5, sex="M")
    assert frame.row(3)[1:5] == ("M", late.height, late["delta"].sum(), late["delta"].null_count())
    assert frame["events"][:4].sum() == frame["events"][4]
    close(result.test_periods()["statistic"][0], result.wald_test([[1, -1, 0]]).statistic)
    assert "The same effect in every period" in str(result.summary())
    close(result.plot_ph("sex").lines[0].get_ydata()[:2], result.hazard_ratios()["hazard_ratio"][:2])
    assert fitted("cause_specific_cox").plot_ph("age", cause=2).lines and result.plot_effect("age").lines
    pyplot.close("all")


def test_weights_imputation_and_missing_times():
    copies = DF[np.arange(400).repeat(DF["w"])].lazy()
    with quiet():
        same(fitted("cox", weights="w").table(), fitted("cox", copies).table(), 1e-6)
        imputed = fitted(
            "cox", DF.with_columns(pl.when(pl.col("site") > 2).then("age")), missing="impute", n_imputations=3
        )
    whole = fitted("cox")
    for other in (imputed, fitted("cox", DF.with_columns(pl.when(pl.col("site") > 2).then("X")))):
        assert np.abs((other.params - whole.params) / whole.bse).max() < 1
        close(other.predict(MAN, 1)["survival"], whole.predict(MAN, 1)["survival"], 0.2)
        assert other.table()["n"][0] == 400


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        ({"site": 1}, "'site' is not one"),
        ({"sex": 365}, "no event.*unit of 'X'"),
        ({"sex": []}, "from 1 to"),
        ({"sex": -1}, "negative"),
    ],
)
def test_periods_that_make_no_sense(periods, message):
    with pytest.raises(ValueError, match=message):
        fit("cox", DF, periods=periods)
