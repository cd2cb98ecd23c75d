"""Explained variation, the calibration slope, net benefit, and scores at several horizons."""

from itertools import product

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

import polars_misscens as mc
from tests.support.checks import by_derivatives, close, quiet, same
from tests.support.frames import OUTCOME, study
from tests.support.reference import PREDICTION, dataset

RISKS = {"p": (pl.col("age") - 30) / 80, "q": 0.2 + 0.3 * (pl.col("sex") == "M") + pl.col("site") / 200}
TABLES = ["to_polars", "compare", "calibration", "explained", "calibration_fit", "decision_curve"]


def predicted(n=300, **options):
    return study(n, **options).with_columns(**RISKS).with_columns(p2=pl.col("p") ** 0.5, q2=pl.col("q") ** 0.5)


def test_the_null_brier_score_is_rs():
    df = dataset("pbc").with_columns(risk=(pl.col("bili") / 20 + pl.col("age") / 300).clip(upper_bound=0.9))
    found = mc.score(df, "time", "status", event=2, censored=0, risk="risk", at=2000, censoring_by=[]).explained()
    close(found["null_brier", "estimate"].row(0), [PREDICTION["null_brier"], PREDICTION["explained"]])


def test_they_are_the_literal_ones():
    df = predicted()
    time, risk, failed = df["X"].to_numpy(), df["p"].to_numpy(), df["failed"].to_numpy() > 0
    staying = np.array(
        [np.prod(1 - 1 / np.array([(time >= u).sum() for u in time[~failed & (time < min(x, 1))]])) for x in time]
    )
    case, weight = df["full"].to_numpy() * (time <= 1), (failed | (time > 1)) / staying
    family = sm.families.Binomial(sm.families.links.CLogLog())
    slope = (
        sm.GLM(case, sm.add_constant(np.log(-np.log(1 - risk))), family, var_weights=weight).fit(tol=1e-13).params[1]
    )
    scores = mc.score(df, "Surv(X, full, failed=failed)", "p", 1, censoring_by=[])
    observed = mc.cumulative_incidence(df, "X", "full", failed="failed", event=1).at(1)["incidence"][0]
    close(scores.calibration_fit()["estimate"], [observed / risk.mean(), slope], 1e-6)
    thresholds, expected = [0, 0.3, float(np.sort(risk)[200]), 0.9], []
    for own, p in product((risk, 1 + 0 * risk), thresholds):
        above = own > p
        share = np.average(case[above], weights=weight[above]) if above.any() else 0
        expected.append(above.mean() * (share - (1 - share) * p / (1 - p)))
    curve = scores.decision_curve(thresholds[::-1])
    assert curve["model"].unique(maintain_order=True).to_list() == ["p", "all", "none"]
    close(curve["net_benefit"], [*expected, 0, 0, 0, 0])


@pytest.mark.parametrize("outcome", ["Surv(X, full)", "Surv(X, full, failed=failed)"])
def test_their_standard_errors_are_derivatives(outcome):
    df = predicted(tied=True).with_columns(pl.col("site") % 6)

    def read(weights, column):
        options = {"sampling_weights": weights, "cluster": "site", "cov_type": "plugin", "censoring_by": "sex"}
        scores = mc.score(df, outcome, ["p", "q"], 1, **options)
        return np.append(scores.explained()[column], scores.calibration_fit()[column])

    close(read(pl.lit(1), "std_err"), by_derivatives(lambda weights: read(weights, "estimate"), 6), 1e-5)


@pytest.mark.parametrize("name", TABLES)
def test_horizons_and_groups_are_separate_calls_and_weights_are_copies(name):
    df = predicted(tied=True)
    both = mc.score(df, OUTCOME, {"p": ["p2", "p"], "q": ["q2", pl.col("q") * 1]}, [1.5, 0.5], by="sex", weights="w")
    table = getattr(both, name)()
    assert table.columns[:3] == ["sex", "time", "model"] and table.equals(
        table.sort("sex", "time", maintain_order=True)
    )
    men = df[np.repeat(np.arange(len(df)), df["w"])].filter(sex="M").reverse()
    same(
        table.filter(sex="M", time=0.5).drop("sex", "time"),
        getattr(mc.score(men, OUTCOME, ["p", "q"], 0.5), name)(),
        1e-7,
    )


def test_several_horizons_are_shown_shifted_saved_and_shared(tmp_path):
    scores = mc.score(predicted(), OUTCOME, {"age": ["p", "p2"], "sex": ["q", "q2"]}, [0.5, 1.5])
    assert "X = 0.5, 1.5" in (text := str(scores.summary())) and "observed_expected" in text
    same(scores.sensitivity([1, 3]).filter(unknown_odds=1).drop("unknown_odds"), scores.to_polars())
    assert [each.get_xlabel() for each in scores.plot().figure.axes] == [
        f"Predicted risk by X = {x}" for x in (0.5, 1.5)
    ]
    assert [each.get_label() for each in scores.plot_decision_curve().lines] == [
        "age",
        "sex",
        "Treat all",
        "Treat none",
    ]
    for remove_data in (False, True):
        scores.save(tmp_path / "scores", remove_data)
        for name in TABLES[: -1 if remove_data else None]:
            same(getattr(mc.load(tmp_path / "scores"), name)(), getattr(scores, name)())
    with pytest.raises(ValueError, match="needs the rows"):
        mc.load(tmp_path / "scores").decision_curve()


@pytest.mark.parametrize("cov_type", ["jackknife", "robust"])
def test_other_standard_errors_agree(cov_type):
    plain, other = (mc.score(predicted(), "Surv(X, full)", "p", 1, cov_type=each) for each in (None, cov_type))
    for name in ("explained", "calibration_fit"):
        close(getattr(other, name)()["std_err"], getattr(plain, name)()["std_err"], 0.05)


def test_what_does_not_exist_is_null():
    is_case = (pl.col("full") == 1) & (pl.col("X") <= 1)
    df = predicted().with_columns(flat=0.3, sure=0.1 + 0.8 * is_case, zero=0.0, some=pl.col("p") * (pl.col("site") > 3))
    scores = mc.score(df, "Surv(X, full, failed=failed)", ["flat", "sure", "zero", "some"], 1, censoring_by=[])
    assert scores.calibration_fit()["estimate"].is_null().to_list() == [0, 1, 0, 1, 1, 1, 0, 0]
    early = mc.score(df, OUTCOME, "p", 1e-9)
    assert early.explained()["estimate"].is_null().all() and "slope" in str(early.summary())


@pytest.mark.parametrize(
    ("risk", "at", "message"),
    [
        (["p", "p2"], [1, 2], "must give each model as many"),
        ({"m": "p"}, [1, 2], "must give each model as many"),
        ({"m": ["p", "p2"]}, 1, "must give each model as many"),
        ({"m": ["p", "p2"]}, [1, 1], "twice"),
        ({"m": "p", "n": "p"}, 1, "two models one column"),
    ],
)
def test_columns_that_do_not_match_the_times_are_refused(risk, at, message):
    with pytest.raises(ValueError, match=message):
        mc.score(predicted(50), OUTCOME, risk, at)


def test_a_threshold_is_a_risk():
    with pytest.raises(ValueError, match="`thresholds` are risks"):
        mc.score(predicted(), OUTCOME, "p", 1).decision_curve([5, 10])


def test_a_summary_survives_resamples_that_give_no_slope():
    df = mc.simulate(15, seed=34).with_columns(p=pl.col("age") / 100)
    with quiet():
        scores = mc.score(df, "Surv(X, delta, xi)", risk="p", at=2, cov_type="bootstrap", n_resamples=3)
        table = scores.calibration_fit()
        assert table["estimate"].null_count() == 0 and table["std_err"].null_count() == 2
        assert "slope" in str(scores.summary())
        scores.remove_data()
