"""The default models for ρ and m: their formulas, what they find, and what must not change them."""

import re

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support import literal
from tests.support.checks import close, matches, quiet, same
from tests.support.frames import OUTCOME, fit, numbers, study
from validation import hard_designs

ELDERLY, CROSSING, ARM_BY_AGE = hard_designs.TRIALS
TRIAL = f"{OUTCOME} ~ arm + age + noise"


def drawn(design, n):
    return design.draw(np.random.default_rng(0), n)


def text(result):
    return " ".join(str(result.summary()).split())


def added(result):
    found = re.search(r"added to the default models: (.*?)\. [A-Z]", text(result))
    return found[1].split(", ") if found else []


def columns(df):
    return df.select("X", pl.col("delta").fill_null(0), "xi").cast(float).to_numpy().T


@pytest.mark.parametrize(("n", "tied"), [(12, False), (150, False), (150, True), (1000, False), (1000, True)])
@pytest.mark.parametrize("method", ["imputed", "aipw"])
def test_time_alone_is_its_formula(n, tied, method):
    df = study(n, tied=tied)
    time, delta, xi = columns(df)
    rho, m = literal.default_on_time(time, xi, np.ones(n)).clip(0.01), literal.default_on_time(time, delta, xi)
    expected = literal.curve(time, literal.complete(method, delta, xi, rho, m, m))[0]
    matches(mc.km_mar(df, "X", "delta", "xi", method=method).to_polars(), expected)


@pytest.mark.parametrize(("n", "degrees"), [(250, (3, 2)), (700, (4, 3))])
@pytest.mark.parametrize("tied", [False, True])
def test_more_than_time_is_its_formula(n, degrees, tied, monkeypatch):
    from polars_misscens.missingness.default import search

    monkeypatch.setattr(search, "LEVEL", 1e-300)
    df = study(n, tied=tied)
    (time, delta, xi), age, male = columns(df), df["age"].to_numpy(), (df["sex"] == "M").to_numpy() * 1.0
    rho, m, inflation = literal.default_models(time, [age], [male], delta, xi, degrees)
    e, w, v, stable = literal.complete("aipw", delta, xi, rho, m, m)
    z, rows = np.column_stack([male, age - 60]), (e, w, v * (1 + inflation), stable)
    beta, std_err = literal.cox(time, z, rows, stable, np.full(n, -1.0), "breslow")
    result = mc.cox(df, "Surv(X, delta, xi) ~ sex + age", ties="breslow")
    matches(result.to_polars(), {"estimate": beta, "std_err": std_err}, 1e-5)  # the logistic fits stop at χ² = 1e-6


def test_the_end_of_a_trial_is_not_smoothed_into_the_events_before_it():
    df = drawn(hard_designs.CURVES[0], 500).with_columns(e=pl.col("X").misscens.completed("delta", "xi"))
    assert df.filter(X=1.5)["e"].max() < 0.02
    assert df.filter(pl.col("X").is_between(1.3, 1.49), xi=False)["e"].min() > 0.5


def test_the_summary_names_the_steps_and_interactions():
    [step] = added(mc.cox(drawn(ELDERLY, 3000), TRIAL))
    close(float(re.fullmatch(r"\(age > (.*)\)", step)[1]), 0.8, 0.05)
    assert {"arm", "age"} in [set(each.split(":")) for each in added(mc.cox(drawn(ARM_BY_AGE, 3000), TRIAL))]
    assert {"arm", "X"} in [set(each.split(":")) for each in added(mc.cox(drawn(CROSSING, 3000), TRIAL))]


def test_many_rows_place_a_step_finely():
    step = added(mc.cox(drawn(ELDERLY, 200_000), f"{OUTCOME} ~ arm + age"))[0]
    close(float(re.fullmatch(r"\(age > (.*)\)", step)[1]), 0.8, 0.003)


def test_needless_terms_are_few_and_change_little(monkeypatch):
    from polars_misscens.missingness.default import growth, search

    def fits():
        return [mc.cox(mc.simulate(600, seed=seed), "Surv(X, delta, xi) ~ sex + age") for seed in range(30)]

    lenient = fits()
    monkeypatch.setattr(growth, "_leniency", lambda *_: 1.0)
    assert sum(bool(added(each)) for each in fits()) <= 6
    monkeypatch.setattr(search, "LEVEL", 1e-300)
    moved = [(ours.params - plain.params) / plain.bse for ours, plain in zip(lenient, fits(), strict=True)]
    assert np.mean([len(added(each)) for each in lenient]) < 2 and np.mean(np.square(moved)) < 0.05


def test_a_wave_gets_the_polynomials_that_it_needs():
    df = drawn(hard_designs.FURTHER_TRIALS[1], 1000)
    df = df.with_columns(e=pl.col("X").misscens.completed("delta", failed="failed", auxiliary=["arm", "age"]))
    crest, trough = (df.filter((pl.col("age") - age).abs() < 0.3, xi=False)["e"].mean() for age in (-1.88, -0.63))
    assert trough > crest + 0.3


def test_an_interaction_is_found_among_many_variables():
    rng = np.random.default_rng(1)
    noise = {f"z{j}": rng.standard_normal(2000) for j in range(25)}
    result = mc.km_mar(drawn(ARM_BY_AGE, 2000).with_columns(**noise), OUTCOME, auxiliary=[*noise, "arm", "age"])
    assert set(added(result)[0].split(":")) == {"arm", "age"}


@pytest.mark.parametrize("design", hard_designs.TRIALS, ids=lambda each: each.name)
@pytest.mark.parametrize(("n", "right"), [(800, "arm + age + noise"), (24_000, "arm + age"), (24_000, "age + noise")])
def test_order_units_and_copies_change_nothing(design, n, right):
    df = drawn(design, n).with_columns(w=pl.int_range(n) % 3 + 1, X=(pl.col("X") * 2000).ceil())
    other = df[np.repeat(np.arange(n), df["w"])].sample(fraction=1, shuffle=True, seed=1)
    other = other.with_columns(pl.col("X") / 7, pl.col("noise") * 1e6 + 3)
    with quiet():
        ours, theirs = fit("cox", df, right=right, weights="w"), fit("cox", other, right=right)
    close(ours.tvalues, theirs.tvalues, 1e-7)


def test_nor_do_the_names_of_levels_and_causes():
    df, auxiliary = drawn(hard_designs.FURTHER_CURVES[1], 1500), ["place", "admissions"]
    renamed = df.with_columns(pl.col("place").replace({"a": "z"}), pl.col("cause").replace({1: 9}))
    first, second = (
        mc.cumulative_incidence(each, "X", "cause", censored=0, auxiliary=auxiliary).at(1).drop("cause")
        for each in (df, renamed)
    )
    same(first[[1, 2, 0]], second, 1e-5)


@pytest.mark.parametrize("method", ["imputed", "smoothed", "imputed_ipw"])
def test_the_completed_causes_are_shares_of_one_failure(method):
    df = drawn(hard_designs.FURTHER_CURVES[1], 600)
    with quiet():
        table = mc.cumulative_incidence(df, "X", "cause", censored=0, auxiliary=["place", "admissions"], method=method)
    close(table.at(1)["incidence"].sum(), 1 - mc.km_mar(df, "X", "failed").at(1)["survival"].item())
    assert (table.to_polars().select(pl.col("incidence").diff().over("cause")).drop_nulls() >= 0).to_series().all()


def test_a_cause_that_a_level_never_shows_is_not_invented():
    df = study(400).with_columns(pl.col("delta") * (pl.col("sex") == "M"))
    df = df.with_columns(e=pl.col("X").misscens.completed("delta", failed="failed", auxiliary=["sex", "age"]))
    assert df.filter(sex="F")["e"].max() == 0 < df.filter(sex="M", xi=0)["e"].min()


def test_resamples_keep_the_terms_and_the_bins(monkeypatch):
    from polars_misscens.missingness.default import selection

    df, calls, grown = drawn(ARM_BY_AGE, 400), [], selection.grown
    monkeypatch.setattr(selection, "grown", lambda *arguments: calls.append(1) or grown(*arguments))
    with quiet():
        resampled, plain = mc.cox(df, TRIAL, cov_type="jackknife"), mc.cox(df, TRIAL)
    assert len(calls) == 3
    close(resampled.bse, plain.bse, 0.15)


def strata(n, size):
    return hard_designs.stratified(np.random.default_rng(0), n, size)


@pytest.mark.parametrize("name", ["cox", "additive_hazards", "logrank"])
def test_matched_pairs_are_left_out_of_the_models(name):
    result = fit(name, strata(6000, 2), right="arm + strata(site)")
    assert "too small to learn from: strata." in text(result)
    assert "Small strata with no known outcome" in text(result)


def test_a_fraction_of_an_event_in_a_pair_is_not_a_tie():
    """The pairs are independent, so clustering by them gives the true variance."""
    df = hard_designs.stratified(np.random.default_rng(0), 40_000, 2, null=True)
    with quiet():
        plugin, robust = (
            mc.logrank(df, OUTCOME, by="arm", strata="site", auxiliary="age", **options).statistic
            for options in ({}, {"cov_type": "robust", "cluster": "site"})
        )
    assert abs(plugin / robust - 1) < 0.04


def test_small_strata_enter_by_their_share_and_their_copies_are_weights():
    df = strata(3000, 12).with_columns(w=pl.int_range(3000) % 2 + 1)
    with quiet():
        result = fit("cox", df, right="arm + age + strata(site)", weights="w")
        repeated = fit("cox", df[np.repeat(np.arange(3000), df["w"])].reverse(), right="arm + age + strata(site)")
        once = fit("cox", df, right="arm + age + strata(site)")
    assert "share of known outcomes: strata." in text(once)
    assert "share of known outcomes: strata" in text(result)  # perhaps divided: copies make chance patterns look real
    same(numbers(result), numbers(repeated))


def test_their_shares_remove_most_of_the_bias_that_they_cause():
    df = strata(20_000, 20).with_columns(pl.col("site").cast(pl.String) + "th")
    with quiet():
        full, with_sites, without = (
            each.at(1)["survival"].item()
            for each in (mc.km_mar(df, "X", "full"), *(mc.km_mar(df, OUTCOME, auxiliary=a) for a in ("site", None)))
        )
    assert abs(with_sites - full) < abs(without - full) / 2


def test_large_strata_with_no_known_outcome_are_refused_and_counted():
    df = strata(3000, 2).with_columns(site=pl.when(pl.col("site") < 120).then(pl.col("site") % 3).otherwise("site"))
    df = df.with_columns(delta=pl.when((pl.col("site") > 2) | ~pl.col("failed")).then("delta"))
    with pytest.raises(mc.DataError, match=r"level site=\d has \d\d unknown outcomes.*There are 3 such levels"):
        fit("cox", df, right="arm + strata(site)")


def test_a_model_that_cannot_share_between_strata_says_what_can():
    with pytest.raises(mc.DataError, match="default models or `Logistic"):
        fit("cox", strata(400, 2), right="arm + strata(site)", event_model=mc.Kernel())
    model = mc.Logistic("X + arm")
    assert fit("cox", strata(400, 2), right="arm + strata(site)", event_model=model, observed_model=model).nobs == 400
