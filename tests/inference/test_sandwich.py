"""Robust errors where outcomes are unknown, and limits where less than one event has occurred."""

import numpy as np
import polars as pl
import pytest
from sklearn.linear_model import LogisticRegression

import polars_misscens as mc
from tests.inference.test_resampling import ESTIMATORS, estimates
from tests.support import literal
from tests.support.checks import close, quiet, same
from tests.support.frames import OUTCOME, PROFILE, fit, study
from validation import hard_designs

Z = 1.959963984540054
FORMULA = {"method": "imputed", "event_model": mc.Logistic("X + sex"), "observed_model": mc.Logistic("1")}


def by_nudging(read, sites):
    """The root sum of squares of the derivatives in each site's weight."""
    nudged = [[read(1 + step * (pl.col("site") == site)) for step in (1e-5, -1e-5)] for site in sites]
    return (((np.array(nudged)[:, 0] - np.array(nudged)[:, 1]) / 2e-5) ** 2).sum(axis=0) ** 0.5


@pytest.mark.parametrize("name", ESTIMATORS)
def test_imputing_from_a_formula_has_its_exact_sandwich(name):
    df = study(150, tied=True).with_columns(pl.col("site") % 6)
    options = FORMULA | ({"ties": "breslow"} if name == "cox" else {})
    expected = by_nudging(lambda weight: estimates(name, df, sampling_weights=weight, **options)[0], range(6))
    close(estimates(name, df, cluster="site", cov_type="plugin", **options)[1], expected, 1e-6)


@pytest.mark.parametrize(
    ("name", "outcome", "odds"),
    [("km_mar", OUTCOME, 1), ("km_mar", OUTCOME, 3), ("cumulative_incidence", "Surv(X, three, censored=0)", 1)],
)
def test_so_it_has_by_group_for_three_causes_and_under_other_odds(name, outcome, odds):
    df = study(300, tied=True).with_columns(
        pl.col("site") % 6, three=pl.col("cause") + ((pl.col("cause") == 2) & (pl.col("w") == 1))
    )

    def table(**options):
        result = fit(name, df, outcome, unknown_odds=odds, **FORMULA | {"event_model": mc.Logistic("age")}, **options)
        tables = result.at(0.8), result.compare(at=0.8), result.compare(tau=1)
        return np.hstack([[each[:, each.columns.index("std_err") - 1], each["std_err"]] for each in tables])

    close(
        table(cluster="site", cov_type="plugin")[1],
        by_nudging(lambda weight: table(sampling_weights=weight)[0], range(6)),
        1e-6,
    )


@pytest.mark.parametrize("weighted", [False, True])
def test_the_default_puts_the_expected_noise_in_place_of_the_realised(weighted):
    df = study(300)
    time, delta, xi, s = df.select("X", pl.col("delta").fill_null(0), "xi", "survey").cast(float).to_numpy().T
    s = s / s.mean() if weighted else np.ones(300)
    curve = mc.km_mar(df, "X", "delta", "xi", cov_type="robust", sampling_weights="survey" if weighted else None)
    rho, m = literal.default_on_time(time, xi, s), literal.default_on_time(time, delta, xi * s)
    rho, m, factor = literal.for_uneven_weights(time, delta, xi, s, rho, m)
    e, _, v, imputed = literal.complete("aipw", delta, xi, rho, m, m)
    at_risk = np.array([s @ (time >= t) for t in time])
    g, steps = (time <= 1) / at_risk, s * imputed * (time <= 1) / at_risk**2
    influence = s * (e * g - np.array([steps @ (time <= t) for t in time]))
    expected = influence @ influence + (s * g) ** 2 @ (factor * v - (1 - rho) * (e - m) ** 2)
    close(curve.to_polars().filter(pl.col("time") <= 1)["cumhaz_std_err"][-1], expected**0.5)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_it_stays_positive_with_four_clusters(name):
    for seed in range(6):
        with quiet():
            errors = estimates(name, study(120, seed).with_columns(pl.col("site") % 4), cluster="site")[1]
        assert (errors > 1e-5).all()


@pytest.mark.parametrize("name", ["km_mar", "cumulative_incidence"])
def test_ipw_with_auxiliaries_has_its_own_errors_in_each_group(name):
    df, options = study(800), {"method": "ipw", "auxiliary": "age"}
    together = fit(name, df, **options)
    assert "robust" in str(together.summary())
    same(together.at(1).filter(sex="M").drop("sex"), fit(name, df.filter(sex="M"), right="1", **options).at(1))
    with pytest.warns(mc.MisscensWarning, match="less efficient than plug-in"):
        fit(name, df, cov_type="plugin", **options)


def test_a_learner_gets_robust_errors_unless_others_are_asked_for():
    learner = {"event_model": mc.Learner(LogisticRegression())}
    default, robust, plugin = (
        fit("cox", study(300), **learner, **each) for each in ({}, {"cov_type": "robust"}, {"cov_type": "plugin"})
    )
    assert (default.cov_type, plugin.cov_type) == ("robust", "plugin")
    same(default.to_polars(), robust.to_polars())
    assert not np.allclose(default.bse, plugin.bse)


def early_unknown():
    """The first failure has an unknown cause, among many of another cause."""
    time = np.arange(1.0, 401)
    cause = pl.Series(np.where(time < 60, 2, np.arange(400) % 3)).scatter(0, None)
    return pl.DataFrame({"X": time, "cause": cause, "z": np.arange(400) % 7, "g": "a"})


NAMED = "Surv(X, cause, censored=0, event=1)"


def test_a_fraction_of_an_event_does_not_blow_up_the_limits():
    df = early_unknown()
    tables = [
        mc.km_mar(df, NAMED).at(2),
        mc.km_mar(df, NAMED, cov_type="robust").at(2),
        mc.cox(df, f"{NAMED} ~ z", method="imputed").predict({"z": 3}, 2),
        mc.cox(df, f"{NAMED} ~ z", method="imputed").curve({"z": 3}).at(2),
        mc.conditional_survival(df, f"{NAMED} ~ z", bandwidth=3).predict({"z": 1}, 2),
    ]
    for table in tables:
        survival, std_err, lower, upper = table.select("survival", "std_err", "lower", "upper").row(0)
        assert 0.97 < lower < survival < 1 and survival < upper <= 1
        close(-np.log(lower), -np.log(survival) + np.expm1(Z) * std_err / survival)
    row = mc.cumulative_incidence(df, NAMED).at(2).row(0, named=True)
    assert row["incidence"] + 3 * row["std_err"] < row["upper"] <= row["incidence"] + np.expm1(Z) * row["std_err"]
    assert row["lower"] == 0


def test_the_mended_limits_join_the_usual_ones():
    from polars_misscens.inference.intervals import limits

    hazard = np.full(2, 0.01)
    lower = limits(np.exp(-hazard), (hazard * [1 - 1e-9, 1 + 1e-9]) ** 2, Z, "log-log", True)[0]
    close(lower[0], lower[1])


@pytest.mark.parametrize("name", ["km_mar", "cumulative_incidence"])
def test_a_group_with_nothing_missing_keeps_the_classical_limits(name):
    df = study(200).with_columns(delta=pl.when(sex="M").then("full").otherwise("delta"))
    together = fit(name, df, sampling_weights="survey").to_polars().filter(sex="M").drop("sex")
    same(together, fit(name, df.filter(sex="M"), right="1", sampling_weights="survey").to_polars())


def test_conditional_limits_at_an_edge_come_from_half_the_narrow_window():
    rng = np.random.default_rng(0)
    df = pl.DataFrame({"X": rng.exponential(size=4000), "delta": 1, "z": np.linspace(0, 1, 4000)})
    fitted = mc.conditional_survival(df, "Surv(X, delta) ~ z")
    narrow = min(fitted.bandwidth["z"] / 2, 1.5 * df["z"].std(ddof=0) * 4000**-0.3)
    for z, width in [(0.0, narrow / 2), (0.5, narrow), (1.0, narrow / 2)]:
        ours = fitted.predict({"z": z}, [0.7])
        given = mc.conditional_survival(df, "Surv(X, delta) ~ z", bandwidth=width).predict({"z": z}, [0.7])
        widths = [(each["upper"] - each["lower"]).item() for each in (ours, given)]
        assert 1 < widths[0] / widths[1] < 1.04  # by the factor 1 + 3/k alone
    beyond = fitted.predict({"z": -0.7 * narrow}, [0.7])
    assert beyond["lower"].item() < beyond["survival"].item() < beyond["upper"].item()


def test_a_contrast_allows_for_a_peak_that_was_smoothed_away():
    design, missed = hard_designs.SURFACES[1], 0
    truth = np.diff(np.exp(-0.5 * design.hazard(np.array(design.profiles)))).item()
    for seed in range(100):
        with quiet():
            fitted = mc.conditional_survival(design.draw(np.random.default_rng(seed), 500), "Surv(X, delta, xi) ~ z")
            row = fitted.compare({"z": 0.5}, {"z": 0.7}, at=0.5).row(0, named=True)
        missed += not row["lower"] <= truth <= row["upper"]
    assert missed <= 12  # a true rate of 5% gives more once in 700 tries


def test_conditional_limits_come_from_a_narrow_window_and_the_estimate_does_not():
    chosen = fit("conditional_survival", study(2000))
    given = fit("conditional_survival", study(2000), bandwidth=chosen.bandwidth)
    ours, plain = (each.predict(PROFILE, [0.5, 1]) for each in (chosen, given))
    same(ours.select("survival"), plain.select("survival"))
    assert (ours["std_err"] > 1.3 * plain["std_err"]).all()
    assert (ours["upper"] - ours["lower"] > 1.3 * (plain["upper"] - plain["lower"])).all()
    assert "narrower one" in str(chosen.summary()) and "narrower one" not in str(given.summary())
