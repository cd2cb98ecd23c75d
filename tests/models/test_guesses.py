"""Where next to nothing is known, a named model is wrong, or the default models need a variable of their own."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import by_derivatives, close, quiet, same
from tests.support.frames import fit, study
from validation import remedy_designs as designs
from validation.working_models import first_of

CAUSES, EVENT = "Surv(X, cause, censored=0)", "Surv(X, cause, event=1, censored=0)"


def test_three_known_outcomes_do_not_settle_the_other_37():
    df = pl.DataFrame({"t": range(1, 41), "d": [0 if each in (5, 20, 35) else None for each in range(40)]})
    with quiet():
        row = mc.km_mar(df, "t", "d", observed=True).at(20)
    assert row["lower"].item() < 0.75


@pytest.mark.parametrize("cov_type", [None, "robust"])
def test_a_stretch_with_no_known_cause_is_covered(cov_type):
    df = designs.unknown_after(np.random.default_rng(0), 30_000)
    with pytest.warns(mc.MisscensWarning, match="are a guess.*`landmark`.*`tau`"):
        curve = fit("km_mar", df, right="1", cov_type=cov_type).at([0.5, 1.5])
    with quiet():
        risks = mc.cumulative_incidence(df, CAUSES, cov_type=cov_type).at(1.5)
        joint = mc.cause_specific_cox(df, f"{CAUSES} ~ arm", cov_type=cov_type).predict({"arm": 0}, 1.5)
    assert curve["std_err"][0] < 0.004  # before it, nothing is lost
    assert curve["lower"][1] < (df["life"] > 1.5).mean() < curve["upper"][1]
    for table, rows in ((risks, df), (joint, df.filter(arm=0))):
        assert table["lower"][0] < ((rows["uncensored"] <= 1.5) & (rows["eventual"] == 1)).mean() < table["upper"][0]


@pytest.mark.parametrize("call", ["cox", "km_mar"])
@pytest.mark.parametrize(
    ("unknown", "told"),
    [
        (pl.col("X") < 0.1, "'X' is from 0.00.* to 0.09"),
        (pl.col("z") > 1, "'z' is from 1.0[0-9]* to [.0-9]*, so .*leave out all such subjects"),
        ((pl.col("z") > 0.5) & (pl.col("arm") == "B"), "'z' is from 0.5.* and arm=B, so"),
        ((pl.col("X") > 0.8) & (pl.col("arm") == "B"), "'X' is from 0.8.* and arm=B, so .*`tau`"),
    ],
)
def test_the_warning_says_whose_outcomes_are_a_guess(call, unknown, told):
    rng, n = np.random.default_rng(0), 3000
    df = first_of(rng, *rng.exponential(2, (2, n)), z=rng.normal(size=n), arm=rng.choice(["A", "B"], n))
    df = df.with_columns(pl.when((pl.col("cause") == 0) | ~unknown).then("cause"))
    with pytest.warns(mc.MisscensWarning, match=f"mostly where {told}"):
        getattr(mc, call)(df, f"{EVENT} ~ arm", auxiliary="z")


def test_a_thin_tail_of_low_probabilities_is_named_too():
    rng, n = np.random.default_rng(0), 60_000
    df = first_of(rng, *rng.exponential(2, (2, n)), z=(z := rng.normal(size=n)), noise=rng.normal(size=n))
    df = df.with_columns(pl.when((pl.col("cause") == 0) | pl.Series(rng.logistic(size=n) > 1.4 * z - 1)).then("cause"))
    with pytest.warns(mc.MisscensWarning, match=r"below 0.05 .* mostly where 'z' is from 2\.[0-9]* to [.0-9]*\. The"):
        mc.cox(df, f"{EVENT} ~ noise + z")


def _never_known(n, *between):
    rng = np.random.default_rng(1)
    df = first_of(rng, *rng.exponential(2, (2, n)), z=rng.normal(size=n))
    return df.with_columns(pl.when((pl.col("cause") == 0) | ~pl.col("X").is_between(*between)).then("cause"))


def _pseudo(df, at):
    return df.select(pl.col("X").misscens.pseudo(at, "cause", kind="incidence", event=1, censored=0))


@pytest.mark.parametrize("n", [300, 3000])
@pytest.mark.parametrize(
    ("call", "refused"),
    [
        (lambda df: _pseudo(df, 1), "pseudo-values"),
        (lambda df: mc.km_mar(df, EVENT, cov_type="bootstrap"), "Resampling"),
    ],
)
def test_what_rests_on_the_known_outcomes_alone_is_refused(call, refused, n):
    with pytest.raises(mc.DataError, match=f"are a guess. .*{refused}"):
        call(_never_known(n, 0, 0.3))


def test_an_expression_names_no_group_by_a_number_of_its_own():
    df = pl.concat([_never_known(1500, 0.6, 9).with_columns(g=1), _never_known(1500, 0, 0).with_columns(g=2)])
    with pytest.warns(mc.MisscensWarning, match="where 'X' is from [.0-9]* to [.0-9]*, so"):
        df.group_by("g").agg(pl.col("X").misscens.survival_at(1, "cause", event=1, censored=0))


@pytest.mark.parametrize("cov_type", [None, "robust"])
def test_a_guess_within_a_set_leaves_the_other_causes_alone(cov_type):
    rng = np.random.default_rng(0)
    whole = first_of(rng, *rng.exponential(3, (3, 4000)), z=rng.normal(size=4000))
    df = whole.with_columns(cause=pl.when(pl.col("cause").is_in([1, 2]), pl.col("z") > 0.8).then(9).otherwise("cause"))
    options = {"censored": 0, "auxiliary": "z", "cov_type": cov_type}
    with quiet():
        ours = mc.cumulative_incidence(df, "X", "cause", unknown={9: [1, 2]}, **options).at(1.5)["std_err"]
    wider = ours / mc.cumulative_incidence(whole, "X", "cause", **options).at(1.5)["std_err"]
    assert wider[:2].min() > 4
    close(wider[2], 1, 0.02)


def test_runs_of_unknown_outcomes_that_chance_gives_are_no_guess():
    rng = np.random.default_rng(0)
    for _ in range(10):
        df = first_of(rng, *rng.exponential(2, (2, 400)))
        df = df.with_columns(pl.when((pl.col("cause") == 0) | pl.Series(rng.random(400) < 0.2)).then("cause"))
        with quiet():
            assert _pseudo(df, 1)["X"].is_finite().all()


def test_weighting_does_not_claim_to_allow_for_a_guess():
    with pytest.warns(mc.MisscensWarning, match="are a guess. Inverse probability weights are biased"):
        mc.cox(_never_known(3000, 0, 0.3), f"{EVENT} ~ z", method="ipw")


def test_a_guess_after_the_end_of_an_analysis_does_not_matter():
    df, options = _never_known(1500, 1, 9), {"tau": 0.8, "cov_type": "bootstrap", "n_resamples": 20}
    assert _pseudo(df, 0.8)["X"].is_finite().all()
    assert np.isfinite(mc.additive_hazards(df, f"{EVENT} ~ z", **options).bse).all()
    assert mc.aalen(df, f"{EVENT} ~ z", **options).at(0.5)["std_err"].is_finite().all()


def test_its_variance_follows_copies_and_odds_and_cannot_be_resampled():
    df = designs.unknown_after(np.random.default_rng(0), 2000).with_columns(w=2)
    with quiet():
        same(fit("km_mar", df, right="1", weights="w").at(1.5), fit("km_mar", pl.concat([df, df]), right="1").at(1.5))
        settled = fit("km_mar", df, right="1", unknown_odds=0).at(1.5)
        close(settled["std_err"], mc.km_mar(df, "X", pl.col("delta").fill_null(0)).at(1.5)["std_err"])
    with pytest.raises(mc.DataError, match=r"Resampling cannot allow for that.*`tau`"):
        fit("km_mar", df, right="1", cov_type="bootstrap")


@pytest.mark.parametrize("name", ["km_mar", "cumulative_incidence", "cox", "cause_specific_cox"])
def test_with_named_models_the_sandwich_allows_for_fitting_both(name, monkeypatch):
    """Without the expected noise, it is the derivative in the weights, whichever model is wrong."""
    monkeypatch.setattr("polars_misscens.missingness.completion.linearisation._noise", lambda *_: None)
    df = study(400, tied=True).with_columns(pl.col("site") % 8)
    options = {"method": "aipw", "event_model": mc.Logistic("age"), "observed_model": mc.Logistic("X")}
    options |= {"outcome": CAUSES} if name[:2] in ("cu", "ca") else {}
    options |= {"ties": "breslow"} if "cox" in name else {"right": "1"}

    def table(**more):
        result = fit(name, df, **options, **more)
        frame = result.to_polars() if "cox" in name else result.at(0.5)
        return frame[:, frame.columns.index("std_err") - 1].to_numpy(), frame["std_err"]

    expected = by_derivatives(lambda weights: table(sampling_weights=weights)[0], 8)
    close(table(cluster="site", cov_type="plugin")[1], expected, 0.03)  # the information is that of the imputed e
    assert "robust" in str(fit(name, df, **options).summary())


@pytest.mark.parametrize(
    ("draw", "auxiliary", "n", "finding"),
    [
        (designs.small_hospitals, "hospital", 20_000, "share of known outcomes: hospital"),
        (designs.coded_hospitals, "hospital", 20_000, "appear to be codes: hospital"),
        (designs.coded_hospitals, "hospital", 600, "share of known outcomes: hospital"),
        (designs.calendar_step, "year", 20_000, " * year > "),
        (designs.calendar_step, "year", 100_000, " * year > "),
    ],
)
def test_the_default_models_remove_these_confounders(draw, auxiliary, n, finding):
    df = draw(np.random.default_rng(0), n, False)
    with quiet():
        curve = fit("km_mar", df, right="1", auxiliary=auxiliary)
    ours, full = curve.at(designs.TIMES), mc.km_mar(df, "X", "full").at(designs.TIMES)
    assert finding in " ".join(str(curve.summary()).split())
    assert ((ours["survival"] - full["survival"]).abs() < 2 * ours["std_err"]).all()


def test_codes_can_be_named_as_such():
    df = designs.coded_hospitals(np.random.default_rng(0), 1500, False)
    as_text = df.with_columns(hospital=pl.format("h{}", "hospital"))
    with quiet():
        same(
            *(
                fit("km_mar", x, right="1", auxiliary=each).at(1)
                for x, each in ((df, "C(hospital)"), (as_text, "hospital"))
            )
        )


def test_codes_are_found_by_the_models_for_missing_times_too():
    """Read as a number, the site leaves too few deaths to the other cause: by 0.0056, on average."""

    def gap(seed):
        df = designs.remote_sites(np.random.default_rng(seed), 2000, False)
        coded, named = (mc.cumulative_incidence(df, CAUSES, auxiliary=[x, "arm"]).at(1.2) for x in ("site", "C(site)"))
        return (coded["incidence"] - named["incidence"]).to_numpy()

    with quiet():
        assert np.abs(np.mean([gap(seed) for seed in range(8)], axis=0)).max() < 0.0025


def test_a_step_in_whole_years_is_not_taken_for_codes():
    df = designs.unknown_in_the_old(np.random.default_rng(0), 4000).with_columns(age=(60 + 10 * pl.col("age")).round())
    with quiet():
        summary = " ".join(str(fit("km_mar", df, right="1", auxiliary="age").summary()).split())
    assert "(age > 67.5)" in summary or "(age > 66.5)" in summary
    assert "codes" not in summary and "share of known" not in summary


def test_a_negative_hazard_gives_no_prediction():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 2000)
    additive = mc.additive_hazards(pl.DataFrame({"t": rng.exponential(1 / (0.1 + x)), "x": x}), "Surv(t, t < 99) ~ x")
    with pytest.warns(mc.MisscensWarning, match="negative hazard"):
        assert additive.predict({"x": [-0.6, 0.5]}, 1)["survival"].is_null().to_list() == [True, False]
    with quiet():
        assert additive.curve({"x": -0.6}).at(1)["survival"].item() is None
    assert additive.predict({"x": -0.6}, 1, monotone=False)["survival"].item() > 1.3


def test_a_conditional_curve_shows_the_standard_error_of_its_interval():
    curve = fit("conditional_survival", study(2000), right="age").curve({"age": 60})
    for table in (curve.at([0.3, 0.8], "plain"), curve.to_polars("plain")[300:310]):
        close(table["upper"] - table["lower"], 2 * 1.959964 * table["std_err"], 1e-6)


def test_diagnose_keeps_its_size_among_many_small_groups():
    rng, rejected = np.random.default_rng(0), 0
    for _ in range(100):
        df = pl.DataFrame({"t": rng.random(600), "d": rng.random(600) < 0.5, "xi": rng.random(600) < 0.7})
        with quiet():
            rejected += mc.diagnose(df, "t", "d", "xi", by=pl.int_range(600) // 6).mcar_pvalue < 0.05
    assert 1 <= rejected <= 11


def test_a_group_with_no_known_outcomes_late_leaves_the_others_as_they_are_alone():
    late = (pl.col("sex") == "M") & (pl.col("X") > 2)
    df = mc.simulate(3000, seed=2, share_unknown=0.6).with_columns(pl.when(~late).then("delta"))
    with quiet():
        together = mc.km_mar(df, "X", "delta", True, by="sex").at([1, 3, 5])
        for sex in "FM":
            same(together.filter(sex=sex).drop("sex"), mc.km_mar(df.filter(sex=sex), "X", "delta", True).at([1, 3, 5]))
