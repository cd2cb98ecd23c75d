"""Scores of predicted risks, with outcomes unknown."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from polars_misscens.core import Pairs
from tests.support import literal_checks
from tests.support.checks import close, quiet, same
from tests.support.frames import OUTCOME, study
from tests.support.literal_competing import influences


def predicted(n, tied=False):
    return study(n, tied=tied).with_columns(
        p=(pl.col("age") / 100 - 0.2 * (pl.col("sex") == "F")).round(1 if tied else 9), q=pl.col("survey") / 4
    )


DF = predicted(300)


@pytest.mark.parametrize(
    ("n", "values", "slots"), [(1, 1, 1), (300, 1, 9), (300, 7, 1), (300, 40, 25), (300, 10**6, 10**6)]
)
def test_sums_over_pairs(n, values, slots, force):
    force(rows_for_splitting_pairs=32)
    rng = np.random.default_rng(0)
    score, slot, v = rng.integers(0, values, n) * 1.0, np.sort(rng.integers(0, slots, n)), rng.normal(size=(2, n))
    h, ours = (score[:, None] > score) + (score[:, None] == score) / 2, Pairs(score, slot)
    for found, mask in (
        (ours.anywhere, 1),
        (ours.at_once, slot[:, None] == slot),
        (ours.earlier, slot[:, None] > slot),
    ):
        close(found(v) + 100, v @ (h * mask).T + 100, 1e-12)


@pytest.mark.parametrize("method", ["aipw", "imputed"])
@pytest.mark.parametrize("only_the_dead", [False, True])
@pytest.mark.parametrize("tied", [False, True])
def test_against_the_literal_version(tied, only_the_dead, method):
    df, outcome = predicted(90, tied), {"failed": "failed"} if only_the_dead else {"observed": "xi"}
    e = df.select(pl.col("X").misscens.completed("delta", **outcome, auxiliary="p", method=method)).to_numpy()[:, 0]
    failed = df["failed"].to_numpy() if only_the_dead else e
    expected = literal_checks.scores(df["X"].to_numpy(), e, failed, np.ones(90), df["p"].to_numpy(), 0.75)
    close(mc.score(df, "X", "delta", **outcome, risk="p", at=0.75, method=method).to_polars()["estimate"], expected)


@pytest.mark.parametrize("competing", [False, True])
@pytest.mark.parametrize("tied", [False, True])
def test_errors_are_the_derivatives_in_the_weights(tied, competing):
    df = predicted(35, tied)
    time, e, failed, p, q = (
        df.select("X", "full", "failed" if competing else pl.col("full").alias("e"), "p", "q").to_numpy().T
    )
    each = influences(lambda w: np.array([literal_checks.scores(time, e, failed, w, x, 0.75) for x in (p, q)]), 35)
    ours = mc.score(df, "X", "full", failed="failed" if competing else None, risk=["p", "q"], at=0.75)
    close(ours.to_polars()["std_err"], np.sqrt((each**2).sum(axis=0)).ravel(), 1e-5)
    close(ours.compare()["std_err"], np.sqrt(((each[:, 1] - each[:, 0]) ** 2).sum(axis=0)), 1e-5)


@pytest.mark.parametrize("outcome", [OUTCOME, "Surv(X, delta, xi)"])
def test_each_covariance_gives_its_own_errors(outcome):
    options = {"event_model": mc.Logistic("X + p"), "observed_model": mc.Logistic("X + sex"), "n_resamples": 150}
    results = [mc.score(DF, outcome, "p", 0.75, cov_type=each, **options) for each in ("plugin", "robust", "bootstrap")]
    errors = np.array([[*each.to_polars()["std_err"], *each.calibration(2)["std_err"]] for each in results])
    close(errors[1:], errors[[0, 0]], 0.2)
    assert all(len(set(each)) == 3 for each in errors.T)


@pytest.mark.parametrize("competing", [False, True])
def test_calibration_is_each_bins_own_incidence(competing):
    df = predicted(300, tied=True)
    ours = mc.score(df, "X", "full", failed="failed" if competing else None, risk="q", at=0.75).calibration(4)
    df = df.with_columns(bin=(pl.col("q").rank() - 1) // 75)
    expected = (
        mc.cumulative_incidence(
            df, "X", "full", event=1, failed="failed" if competing else "full", by="bin", cov_type="robust"
        )
        .at(0.75)
        .filter(cause="event")
    )
    close(ours[:, -4:], expected[:, -4:])
    close(ours.select("bin", "n", "predicted"), df.group_by("bin").agg(pl.len(), pl.mean("q")).sort("bin"))


def test_groups_are_separate_fits_and_weights_are_copies():
    df, options = predicted(200, tied=True), {"risk": ["p", "q"], "at": 0.75}
    with quiet():
        grouped = mc.score(df, f"{OUTCOME} ~ sex", weights="w", **options)
        alone = mc.score(df[np.arange(200).repeat(df["w"])].filter(sex="M"), OUTCOME, **options)
    for name in ("to_polars", "compare", "calibration"):
        same(getattr(grouped, name)().filter(sex="M").drop("sex"), getattr(alone, name)(), 1e-6)


def test_ranks_alone_decide_the_auc_and_a_constant_gets_a_half():
    df = DF.with_columns(squared=pl.col("p") ** 2, flat=0.3, text=pl.col("p").cast(str))
    result = mc.score(df, "Surv(X, full, failed=failed)", risk=["p", "squared", "text", "flat"], at=1)
    ranks = result.compare().filter(pl.col("metric") != "brier")
    assert ranks[:4].select("difference", "std_err", "p_value").unique().rows() == [(0, 0, None)]
    close(result.to_polars()[9::2].select("estimate", "lower", "upper"), np.full((2, 3), 0.5))
    assert result.calibration().filter(model="flat")["n"].to_list() == [300]


def test_follow_up_that_ends_at_the_time_itself_is_enough():
    ended = DF.with_columns(pl.col("X").clip(upper_bound=1), pl.col("full", "failed") * (pl.col("X") <= 1))
    outcome = "Surv(X, full, failed=failed)"
    same(mc.score(ended, outcome, "p", 1).to_polars(), mc.score(DF, outcome, "p", 1).to_polars())
    with pytest.raises(mc.DataError, match="Nobody is followed as far as 1.5"):
        mc.score(ended, outcome, "p", 1.5)
    with pytest.warns(mc.MisscensWarning, match="as far as 1.5 for part=0"):
        both = mc.score(pl.concat([ended.with_columns(part=0), DF.with_columns(part=1)]), outcome, "p", 1.5, by="part")
    assert both.to_polars()["estimate"].is_null().to_list() == [True] * 3 + [False] * 3
    assert mc.score(DF, outcome, "p", 0).to_polars()["estimate"].is_null().to_list() == [True, False, True]


def test_sensitivity_and_what_outlasts_the_rows():
    result = mc.score(DF, OUTCOME, risk=["q", "p"], at=1)
    shifted = mc.score(DF, OUTCOME, risk=["q", "p"], at=1, unknown_odds=3).to_polars()
    same(result.sensitivity(3).drop("unknown_odds"), shifted)
    alpha, low = result.compare()["p_value"][0] * 1.2, pl.col("p") < 0.5
    odds = pl.when(low).then(result.tipping_point(low, alpha=alpha)).otherwise(1)
    close(mc.score(DF, OUTCOME, risk=["q", "p"], at=1, unknown_odds=odds).compare()["p_value"][0], alpha, 1e-6)
    calibration = result.calibration()
    result.calibration(3)
    result.remove_data()
    same(result.calibration(), calibration)
    close(result.plot().lines[1].get_xydata(), calibration.filter(model="p").select("predicted", "observed"))
    with pytest.raises(ValueError, match="remove_data"):
        result.calibration(5)


def test_an_expression_is_named_after_its_column():
    assert mc.score(DF, OUTCOME, risk=1 - pl.col("q"), at=1).to_polars()["model"][0] == "q"


def test_nulls_and_survival_are_not_taken_in_silence():
    with pytest.warns(mc.MisscensWarning, match="Dropped 1 row with a null in 'p'"):
        assert mc.score(DF.with_columns(pl.col("p").shift()), OUTCOME, risk="p", at=1).nobs == 299
    with pytest.warns(mc.MisscensWarning, match="If that is survival"):
        mc.score(DF.with_columns(s=pl.col("X") / 4), OUTCOME, risk="s", at=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"risk": None}, "needs `risk`"),
        ({"risk": []}, "empty"),
        ({"risk": "age"}, "not a probability"),
        ({"risk": "sex"}, "number"),
        ({"at": [1, 2]}, "as many columns"),
        ({"at": np.inf}, "finite"),
        ({"entry": "entry"}, "no `entry`"),
        ({"auxiliary": pl.col("p") > 0.5}, "Rename one"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        mc.score(DF, OUTCOME, **{"risk": "p", "at": 1} | options)
