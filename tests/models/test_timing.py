"""Rows with no time are kept, and like rows with a time are weighted for them."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import by_derivatives, close, quiet, same
from tests.support.frames import FITS, OUTCOME, PROFILE, fit, numbers, study
from validation import remedy_designs as designs

TIMES = [0.3, 0.8]
WEIGHTED = [each for each in FITS if each != "density"]


def gappy(n=400, seed=0, every=4, **options):
    """Every fourth death of a man has no date, and every twelfth of a woman."""
    row, step = pl.int_range(pl.len()), pl.when(sex="M").then(every).otherwise(3 * every)
    return study(n, seed, **options).with_columns(pl.when((pl.col("failed") == 0) | (row % step > 0)).then("X"))


def by_hand(df, *cells):
    share = pl.col("X").is_not_null().mean().over(*cells)
    return df.with_columns(by_hand=1 / share).drop_nulls("X")


@pytest.mark.parametrize("name", ["km_mar", "cumulative_incidence"])
def test_a_curve_is_that_of_the_timed_rows_weighted_within_each_outcome(name):
    df = gappy()
    ours, theirs = fit(name, df), fit(name, by_hand(df, "sex", "delta", "failed"), sampling_weights="by_hand")
    value = "survival" if name == "km_mar" else "incidence"
    close(ours.at(TIMES)[value], theirs.at(TIMES)[value], 2e-3)  # sampling weights are rescaled beside m's prior rows
    assert ours.nobs == df.height
    assert ours.at(TIMES)["n_risk"].equals(theirs.at(TIMES)["n_risk"])


def test_with_every_cause_known_they_are_equal():
    df, outcome = gappy().with_columns(delta="full"), "Surv(X, delta, failed=failed)"
    ours, theirs = (
        fit("km_mar", df, outcome),
        fit("km_mar", by_hand(df, "sex", "delta", "failed"), sampling_weights="by_hand"),
    )
    same(*(each.to_polars().select("time", "n_risk", "n_event", "survival") for each in (ours, theirs)))


@pytest.mark.parametrize("name", ["km_mar", "cumulative_incidence", "cox", "additive_hazards", "fine_gray", "score"])
def test_standard_errors_are_the_derivatives_in_the_weights(name):
    """So they allow for the estimated π. Too few are missing here for a model of it."""
    df = study(120, tied=True).with_columns(pl.col("site") % 8, delta="full")
    df = df.with_columns(pl.when(pl.int_range(pl.len()) % 19 > 0).then("X"))
    options = {"cox": {"ties": "breslow"}, "fine_gray": {"censoring_by": []}, "score": {"censoring_by": []}}.get(
        name, {}
    )

    def table(**more):
        result = fit(name, df, **options, **more)
        frame = result.at(TIMES) if hasattr(result, "at") and name != "score" else result.to_polars()
        return frame[:, frame.columns.index("std_err") - 1].to_numpy(), frame["std_err"]

    expected = by_derivatives(lambda weights: table(sampling_weights=weights)[0], 8)
    close(table(cluster="site", cov_type="plugin")[1], expected, 1e-5)


def test_with_a_model_for_the_times_the_sandwich_agrees_with_resampling(force):
    df = designs.dates_by_age(np.random.default_rng(0), 500, False)
    robust, jackknife = (fit("cox", df, right="arm + age", cov_type=each) for each in (None, "jackknife"))
    assert "robust" in str(robust.summary())
    close(robust.bse, jackknife.bse, 0.08)
    force(cells_of_scores=0)  # the model is then taken as known, which can only cost
    assert (fit("cox", df, right="arm + age").bse / robust.bse > 1).all()


@pytest.mark.parametrize("name", WEIGHTED)
def test_order_units_and_copies_change_nothing(name):
    df, options = gappy(300, tied=True), {"bandwidth": 20} if name == "conditional_survival" else {}

    def read(data, **more):
        with quiet():
            result = fit(name, data, **options, **more)
            return result.predict(PROFILE, 0.5) if name == "conditional_survival" else numbers(result)

    copies = df[np.repeat(np.arange(df.height), df["w"].to_numpy())].sample(fraction=1, shuffle=True, seed=1)
    same(read(df, weights="w"), read(copies), 1e-6)
    same(read(df.lazy().with_columns(pl.col("age") + 0.0)), read(df.reverse()), 1e-6)


def test_groups_are_fitted_as_they_would_be_alone():
    df = gappy(600)
    together = fit("km_mar", df, auxiliary="age").at(TIMES).filter(sex="M").drop("sex")
    same(together, fit("km_mar", df.filter(sex="M"), right="1", auxiliary="age").at(TIMES))


def test_a_few_missing_times_leave_the_fit_much_as_it_was():
    df = study(3000).with_columns(pl.when(pl.int_range(pl.len()) % 300 > 0).then("X"))
    with pytest.warns(mc.MisscensWarning, match="Dropped 10 rows"):
        dropped = fit("cox", df, missing="drop")
    kept = fit("cox", df)
    assert (kept.nobs, dropped.nobs) == (3000, 2990)
    assert "No time: 10 rows" in (summary := str(kept.summary())) and "plugin" in summary
    close(kept.bse, dropped.bse, 0.01)
    assert kept.table()["events"].drop_nulls()[:2].sum() == df["delta"].sum()
    assert kept.residuals().height == 2990


def test_rows_with_no_outcome_at_all_are_weighted_for_on_the_covariates():
    df = study(400).with_columns(delta="full")
    lost = (pl.int_range(pl.len()) % 2 == 0) & (pl.col("sex") == "M")
    blank = df.with_columns(pl.when(~lost).then(each) for each in ("X", "delta", "failed"))
    curve, theirs = fit("km_mar", blank, right="1", auxiliary="sex"), by_hand(blank, "sex")
    close(
        curve.at(TIMES)["survival"],
        fit("km_mar", theirs, right="1", sampling_weights="by_hand").at(TIMES)["survival"],
        5e-3,
    )
    assert "of them with no outcome either" in str(curve.summary())
    same(curve.at(TIMES), mc.km_mar(blank, "X", "delta", auxiliary="sex").at(TIMES), 0.02)


def test_the_bias_of_dropping_them_is_gone():
    df = designs.dates_by_arm(np.random.default_rng(0), 60_000, False)
    kept = fit("cox", df, right="arm + age")
    with quiet():
        dropped = fit("cox", df, right="arm + age", missing="drop")
    assert (np.abs(kept.params - designs.EFFECTS) < 3 * kept.bse).all()
    assert abs(dropped.params["arm"] - 0.4) > 6 * dropped.bse["arm"]


def test_an_outcome_that_never_has_a_time_is_refused_or_null():
    df = study(300)
    with pytest.raises(mc.DataError, match=r"null for \d+ censored rows, and no like row has a time"):
        fit("cox", df.with_columns(pl.when(failed=1).then("X")))
    men = df.with_columns(pl.when((pl.col("sex") == "F") | (pl.col("failed") == 0)).then("X"))
    for name in ("logrank", "cox"):
        with pytest.raises(mc.DataError, match="with sex=M, and no like row"):
            fit(name, men)
    with pytest.warns(mc.MisscensWarning, match="rows with no time and no like row to learn from for sex=M"):
        assert fit("km_mar", men).at(0.5)["survival"].is_null().to_list() == [False, True]


def test_a_group_with_no_time_at_all_is_null():
    with pytest.warns(mc.MisscensWarning, match="sex=M"):
        curves = fit("km_mar", study(300).with_columns(pl.when(sex="F").then("X")))
    assert curves.at(0.5)["survival"].is_null().to_list() == [False, True]
    assert "No time" in str(curves.summary())


def test_covariates_are_imputed_beside_them():
    df = gappy(500)
    imputed = fit("cox", df.with_columns(pl.when(pl.col("site") > 7).then("age")), missing="impute")
    whole = fit("cox", df)
    assert imputed.nobs == 500
    assert (np.abs(imputed.params - whole.params) < whole.bse).all()
    only_there = df.with_columns(pl.when(pl.col("X").is_not_null()).then("age"))
    assert fit("cox", only_there, missing="impute").nobs == 500


def test_delayed_entry_sets_of_causes_and_other_methods_take_them():
    df = gappy(500).with_columns(label=pl.when((pl.col("cause") > 0) & (pl.col("site") < 6)).then(9).otherwise("cause"))
    full = study(500).with_columns(df["label"])
    late, sets = (
        "Surv(X, delta, failed=failed, entry=entry)",
        "Surv(X, label, censored=0, event=1, unknown={9: [1, 2]})",
    )
    methods = [(OUTCOME, {"method": each}) for each in ("ipw", "sieve", "smoothed", "complete_case")]
    for outcome, options in [(late, {}), (sets, {}), *methods]:
        ours, whole = (fit("km_mar", each, outcome, **options).at(TIMES) for each in (df, full))
        assert ((ours["survival"] - whole["survival"]).abs() < 1.5 * whole["std_err"]).all()
        close(ours["std_err"], whole["std_err"], 0.35)


def late_entrants(n):
    """Those who enter late lack their dates of death more often, and only they cannot have died early."""
    rng = np.random.default_rng(0)
    df = designs.plain(rng, n, False).with_columns(entry=rng.uniform(-0.5, 1, n).clip(0))
    whole = df.filter(pl.col("X") > pl.col("entry"))
    return designs.without_times(rng, whole, (whole["failed"] * (0.05 + 0.7 * whole["entry"])).to_numpy()), whole


def test_whether_a_time_is_known_may_depend_on_the_entry():
    late = "Surv(X, delta, failed=failed, entry=entry)"
    ours, whole = (mc.km_mar(each, late).at(TIMES) for each in late_entrants(40_000))
    assert ((ours["survival"] - whole["survival"]).abs() < ours["std_err"]).all()


def test_an_entry_that_is_an_auxiliary_too_counts_once():
    late, df = "Surv(X, delta, failed=failed, entry=entry)", late_entrants(1000)[0]
    same(*(mc.km_mar(df, late, auxiliary=each).at(TIMES) for each in (None, "entry")))


def test_an_expression_is_null_in_their_rows():
    df = gappy()
    curve = pl.col("X").misscens.km_mar("delta", failed="failed").struct.field("survival").over("sex")
    assert df.select(curve.is_null()).to_series().equals(df["X"].is_null(), check_names=False)
    grouped = df.group_by("sex").agg(pl.col("X").misscens.survival_at(0.5, "delta", failed="failed")).sort("sex")
    close(grouped["X"], fit("km_mar", df).at(0.5)["survival"])


def test_filled_times_can_be_pooled():
    """One draw of the donors' weights for each table gives Rubin's rules the variance that the weighting has."""
    df = gappy(600, every=2).with_columns(delta="full")
    tables = (mc.impute_times(df, OUTCOME, by="sex", seed=seed) for seed in range(150))
    pooled, weighted = mc.pool(fit("km_mar", each) for each in tables).at(TIMES), fit("km_mar", df).at(TIMES)
    close(pooled["survival"], weighted["survival"], 0.01)
    close(pooled["std_err"], weighted["std_err"], 0.06)


def test_a_row_that_stands_for_many_counts_for_more_in_the_sandwich():
    df = designs.lost_records(np.random.default_rng(0), 400, False)
    ours, plain = (fit("cox", df, right="arm + age", cov_type=each).bse for each in (None, "plugin"))
    assert (ours > 1.003 * plain).all() and (ours < 1.2 * plain).all()
