"""Pseudo-values: against R, against the derivatives of the curves, and by their properties."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

import polars_misscens as mc
from tests.support.checks import close, quiet
from tests.support.frames import study
from tests.support.reference import PREDICTION, dataset
from validation.prediction import cohort
from validation.remedy_designs import incidence, subdistribution

KINDS = ["survival", "incidence", "rmst"]


def pseudo(kind, at=1, **options):
    return pl.col("X").misscens.pseudo(at, "delta", failed="failed", kind=kind, **options)


def test_they_are_rs():
    time, expected = pl.col("time").misscens, PREDICTION["pseudo"]
    close(dataset("veteran").select(time.pseudo(100, "status"))[::8, 0], expected["survival"], 1e-7)
    close(dataset("veteran").select(time.pseudo(300, "status", kind="rmst"))[::8, 0], expected["rmst"], 1e-7)
    incidence = time.pseudo(2000, "status", event=2, censored=0, kind="incidence")
    close(dataset("pbc").select(incidence)[:137:8, 0], expected["incidence"], 1e-7)


def literal(kind, time, event, failed, weight, at):
    alive, out, last = 1.0, 0.0, 0.0
    for now in np.unique(time[time <= at]):
        at_risk, here = weight[time >= now].sum(), weight * (time == now)
        out += alive * (here @ event / at_risk if kind == "incidence" else now - last)
        alive, last = alive * (1 - here @ (failed if kind == "incidence" else event) / at_risk), now
    return {"survival": alive, "incidence": out, "rmst": out + alive * (at - last)}[kind]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("at", [0.05, 1, 1.3])
def test_they_are_the_estimate_plus_n_derivatives(kind, at):
    df = study(60, tied=True)
    events = df.select(pl.col("X").misscens.completed("delta", failed="failed", method="aipw"))["X"].to_numpy()
    estimates = [
        literal(kind, df["X"].to_numpy(), events, df["failed"].to_numpy(), 1 + 1e-20j * each, at) for each in np.eye(60)
    ]
    close(df.select(pseudo(kind, at))["X"], np.real(estimates) + 60 * np.imag(estimates) / 1e-20)


@pytest.mark.parametrize("kind", KINDS)
def test_order_copies_and_groups_change_nothing(kind):
    df = study(200, tied=True).with_row_index()
    expected = df.select(pseudo(kind, weights="w"))["X"]
    copies = df[np.repeat(np.arange(len(df)), df["w"])].sample(fraction=1, shuffle=True, seed=0)
    close(copies.lazy().select(pseudo(kind)).collect()["X"], expected[copies["index"]])
    for options in ({}, {"auxiliary": "age"}):
        within = df.with_columns(pseudo(kind, **options).over("sex")).filter(sex="F")["X"]
        close(within, df.filter(sex="F").select(pseudo(kind, **options))["X"])


def steep(seed, n=300):
    return cohort(np.random.default_rng(seed), n, steep=True)


def of_steep(**options):
    coding = {"event": 1, "censored": 0, "auxiliary": ["x", "male"]}
    return pl.col("X").misscens.pseudo(2, "cause", kind="incidence", **coding, **options)


def test_where_few_outcomes_are_known_they_are_widened_and_keep_a_regressions_estimates(monkeypatch):
    def regression(df):
        fit = sm.OLS(df.select(of_steep())["X"].to_numpy(), sm.add_constant(df["x", "male"].to_numpy()))
        return (result := fit.fit(cov_type="HC3")).params[1], result.bse[1]

    with quiet():
        ours = np.array([regression(steep(seed)) for seed in range(100)])
        monkeypatch.setattr("polars_misscens.estimators.pseudo.missing_noise", lambda sample, *_: 0 * sample.time)
        plain = np.array([regression(steep(seed)) for seed in range(100)])
    close(ours[:, 0], plain[:, 0], 1e-6)
    assert plain[:, 1].mean() < 0.85 * ours[:, 0].std() < ours[:, 1].mean() < 1.2 * ours[:, 0].std()


def test_widened_values_follow_copies_and_groups():
    df = pl.concat([steep(seed, 150).with_columns(g=seed) for seed in range(3)]).with_row_index()
    df = df.with_columns(w=1 + pl.col("index") % 2)
    copies = df[np.repeat(np.arange(len(df)), df["w"])].sample(fraction=1, shuffle=True, seed=0)
    with quiet():
        close(copies.select(of_steep())["X"], df.select(of_steep(weights="w"))["X"][copies["index"]], 1e-6)
        apart = pl.concat(each.select(of_steep()) for each in df.partition_by("g"))
        close(df.select(of_steep().over("g"))["X"], apart["X"], 1e-6)


def test_with_no_censoring_they_are_the_outcomes():
    df = study().with_columns(failed=1, delta="full")
    close(df.select(pseudo("incidence", sampling_weights="survey"))["X"] + 1, 1 + df["full"] * (df["X"] <= 1))
    close(df.select(pl.col("X").misscens.pseudo(9, "failed", kind="rmst"))["X"], df["X"])


def test_a_row_with_no_time_has_one_and_the_mean_is_the_curves():
    df = study(400).with_columns(pl.when((pl.col("site") > 15) | (pl.col("full") == 0)).then("X"), delta="full")
    values = df.select(pseudo("survival"))["X"]
    assert not values.has_nulls()
    close(values.mean(), mc.km_mar(df, "X", "delta", failed="failed").at(1)["survival"][0], 1e-6)


def test_nulls_and_refusals():
    df = study().with_columns(
        pl.when(sex="F").then(pl.col("X") / 9).otherwise("X"), failed=pl.col("failed") * (pl.col("X") < 2)
    )
    df = df.with_columns(pl.when(failed=1).then("delta").otherwise(0))
    with quiet():
        assert (df.select(pseudo("rmst").over("sex"))["X"].is_null() == (df["sex"] == "F")).all()
    refused = {
        "takes no `entry`": {"entry": "entry"},
        "Choose from 'aipw'": {"method": "ipw"},
        "finite": {"at": np.inf},
    }
    for message, options in refused.items():
        with pytest.raises(ValueError, match=message):
            pseudo("survival", **options)
    with pytest.raises(mc.DataError, match="who did not fail"):
        pl.col("X").misscens.pseudo(1, "full", kind="incidence")


@pytest.mark.parametrize("kind", KINDS)
def test_censoring_by_a_factor_takes_them_within_its_levels(kind):
    df = study(300).with_columns(delta="full")
    close(df.select(pseudo(kind, censoring_by="sex")), df.select(pseudo(kind).over("sex")))


def test_censoring_by_a_covariate_removes_the_bias_of_a_regression():
    df = subdistribution(np.random.default_rng(0), 40_000, lambda arm, age: 2.5 * np.exp(-0.7 * age))
    right = np.polyfit(df["age"], incidence(np.exp(0.4 * df["arm"] + 0.3 * df["age"]).to_numpy(), 1), 1)[0]
    ours, plain = (
        np.polyfit(df["age"], df.select(pseudo("incidence", auxiliary="age", censoring_by=x))["X"], 1)[0]
        for x in ("age", None)
    )
    assert abs(ours - right) < 0.006 < abs(plain - right)
