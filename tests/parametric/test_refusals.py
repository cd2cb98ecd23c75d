"""Untidy input gives the clean result, and what cannot be fitted gets one clear message."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import same
from tests.support.frames import ENTRY_POINTS, fit, study
from validation.parametric import SETS, fit_fleet, fleet

DF = study(200)
FLEET = fleet(np.random.default_rng(0), 200, True, 0.5)
OK = pl.col("cause") == "ok"


@pytest.mark.parametrize(
    "untidy",
    [
        {"after": pl.when(OK).then("X").otherwise("after")},
        {"after": pl.when(OK).then(0).otherwise("after")},
        {"after": pl.col("after").fill_nan(None).cast(pl.String).fill_null("NA")},
        {"after": pl.when(OK).then("X").otherwise("after"), "X": pl.when(~OK).then("X")},
        {"after": pl.when(OK).then("X").otherwise("after"), "X": pl.when(OK).then(np.inf).otherwise("X")},
        {name: pl.duration(hours=(pl.col(name).fill_nan(None) * 24).cast(int)) for name in ("X", "after")},
        {"cause": pl.col("cause").replace({"?": None, "pump or seal": " Pump or Seal"})},
    ],
)
def test_intervals_as_they_are_typed(untidy):
    same(fit_fleet(FLEET.with_columns(**untidy), True).to_polars(), fit_fleet(FLEET, True).to_polars())


def test_the_labels_decide_between_one_event_and_every_cause():
    df = DF.with_columns(state=pl.col("failed").replace_strict({0: "ok", 1: "broken"}))
    plain = fit("parametric", df, "Surv(X, failed)").to_polars()
    for outcome in ("state, censored='ok'", "failed, censored=0", "state, failed=failed", "failed, after=X"):
        same(fit("parametric", df, f"Surv(X, {outcome})").to_polars(), plain)
    assert fit("parametric", df, "Surv(X, cause, failed=failed)").to_polars()["cause"].unique().len() == 2
    assert fit("parametric", df.filter(failed=1), "Surv(X, cause, censored=[])").to_polars().height == 8


@pytest.mark.parametrize("name", [each for each in ENTRY_POINTS if each != "parametric"])
def test_other_estimators_name_this_one(name):
    for outcome in ("Surv(X, full, after=entry)", "Surv(X, cause, censored=0, unknown={8: [1, 2], 9: [2, 3]})"):
        with pytest.raises(mc.DataError, match="only `parametric`"):
            fit(name, DF, outcome)
    with pytest.raises(mc.DataError, match="only `parametric`"):
        fit(name, DF, after="entry")


def labelled(labels, sets):
    rng = np.random.default_rng(0)
    df = pl.DataFrame({"t": rng.exponential(size=300), "cause": rng.choice(labels, 300)})
    return mc.parametric(df, "Surv(t, cause, censored='ok', unknown=sets) ~ 1", "exponential", context={"sets": sets})


def test_causes_that_are_never_known_alone_may_be_told_apart_by_their_sets():
    sets = {"ab": ["a", "b"], "bc": ["b", "c"], "ac": ["a", "c"]}
    assert labelled(["ok", *sets], sets).predict({}, np.inf)["incidence"].to_numpy() == pytest.approx(1 / 3, abs=0.15)


@pytest.mark.parametrize(
    ("known", "sets", "message"),
    [
        (["a", "d"], {"x": ["a", "b", "c"], "y": ["b", "c", "d"]}, "causes 'b', 'c' cannot be told apart"),
        (["a", "b", "c"], {"x": ["a", "b"], "y": ["b", "cc"]}, "'b', 'cc' cannot be told apart.* of 'cc' alone"),
        ([], {"w": ["a", "b"], "x": ["c", "d"], "y": ["a", "c"], "z": ["b", "d"]}, "'a', 'b', 'c', 'd' cannot"),
    ],
)
def test_causes_that_cannot_be_told_apart_are_named(known, sets, message):
    with pytest.raises(mc.DataError, match=message):
        labelled(["ok", *known, *sets], sets)


FIRST = pl.int_range(pl.len()) == pl.col("full").arg_max()


@pytest.mark.parametrize(
    ("columns", "outcome", "options", "message"),
    [
        ({"X": pl.when(FIRST).then(0).otherwise("X")}, "X, full", {}, r"'X' is 0 for a failure in 1 row.*`after=`"),
        ({"a": pl.col("X") + FIRST}, "X, full, after=a", {}, "'a' .* is later than 'X' in 1 row"),
        ({"a": -pl.col("X")}, "X, full, after=a", {}, "'a' is negative"),
        ({"X": pl.when(~FIRST).then("X")}, "X, full, after=entry", {}, "'X' is not finite for a failure in 1 row"),
        ({}, "X, delta, xi, after=entry", {}, "may be alive.*`censored=`"),
        ({"cause": pl.col("cause").fill_null(2)}, "X, cause, event=1, after=entry", {}, "may be another cause"),
        ({"full": 0 * pl.col("full")}, "X, full", {}, "No failure is an event"),
        ({"full": pl.col("full") * (pl.col("sex") == "F")}, "X, full", {}, r"boundary, in 'sex\[T.M\]'.*sex=M"),
        ({"X": pl.lit(2.0)}, "X, full", {}, r"no maximum.*log\(shape\).*exponential"),
        (
            {"X": (pl.col("age") - 40).clip(1e-3, 38), "age": pl.col("site"), "full": 1},
            "X, full",
            {"distribution": "gengamma"},
            "no maximum.*weibull",
        ),
        ({"X": 1 + (pl.col("X") > 1)}, "X, full", {"distribution": "spline"}, "too few distinct times.*smaller `df`"),
        ({"age": pl.col("sex") == "M"}, "X, full", {}, "collinear"),
        ({"X": pl.lit(1.0), "a": 0}, "X, full, after=a", {}, "no maximum"),
    ],
)
def test_data_that_cannot_be_fitted(columns, outcome, options, message):
    with pytest.raises(mc.DataError, match=message):
        fit("parametric", DF.with_columns(**columns), f"Surv({outcome})", **options)


def test_an_event_at_time_0_counts_where_time_is_not_logged():
    df = DF.with_columns(
        pl.when(FIRST | (pl.col("failed") + pl.col("site") % 2 == 0)).then(0).otherwise("X").alias("X")
    )
    rate = mc.parametric(df, "Surv(X, full) ~ 1", "exponential").params.item()
    assert np.exp(rate) == pytest.approx(df["full"].sum() / df["X"].sum())
    assert np.isfinite(mc.parametric(df, "Surv(X, full) ~ 1", "gompertz").bse).all()
    same(
        *(mc.parametric(x, "Surv(X, full) ~ 1").to_polars() for x in (df.filter(~FIRST), df.filter(pl.col("X") > 0))),
        1e-7,
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit("parametric", DF, df=4), "`df` is for"),
        (lambda: fit("parametric", DF, varying="site"), "'site' is not one: 'sex', 'age'"),
        (lambda: fit("parametric", DF, distribution="exponential", varying="sex"), "no shape"),
        (lambda: fit("parametric", DF, right="age + strata(sex)"), "no `strata"),
        (lambda: fit("parametric", DF, "Surv(X, full, after=entry, id=site)"), "no `id`"),
        (lambda: fit("parametric", DF, "Surv(X, cause, censored=0)", unknown_odds=2), "every cause"),
        (lambda: fit("parametric", DF, distribution="lognormal").hazard_ratios(), "Use `time_ratios`"),
        (lambda: fit("parametric", DF, distribution="spline").time_ratios(), "Use `hazard_ratios`"),
        (lambda: fit("parametric", DF, varying="sex").hazard_ratios(), "no constant hazard ratios"),
        (lambda: fit("km_mar", DF).rmst(np.inf), "`parametric`"),
        (lambda: fit_fleet(FLEET, True, method="imputed"), "takes no `method`"),
        (lambda: fit_fleet(FLEET, True, auxiliary="X"), "takes no `auxiliary`"),
        (lambda: fit_fleet(FLEET, True).sensitivity(2, cause="pump"), "no sensitivity analysis"),
        (lambda: fit_fleet(FLEET, True).survival({"load": 0}, "motor"), "'pump', 'seal', 'valve'"),
        (lambda: fit_fleet(FLEET.with_columns(pl.col("load").shift(1)), True, missing="impute"), "impute"),
        (
            lambda: mc.parametric(
                FLEET, f"Surv(X, cause, event='pump', censored='ok', unknown={SETS}, after=after) ~ 1"
            ),
            "leaves out .*'valve'",
        ),
    ],
)
def test_an_option_is_honoured_or_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("family", ["loglogistic", "gompertz"])
def test_a_mean_may_be_infinite(family):
    times = np.exp(2 * np.random.default_rng(0).logistic(size=300))
    curve = mc.parametric(pl.DataFrame({"t": times.clip(max=5), "d": times < 5}), "Surv(t, d) ~ 1", family).curve()
    with pytest.warns(mc.MisscensWarning, match="mean is infinite"):
        assert curve.rmst(np.inf).row(0)[1:] == (np.inf, None, None, None)
    assert 0 < curve.rmst(1e6)["lower"][0] < curve.rmst(1e6)["upper"][0] < 1e6


def test_a_spline_that_falls_gives_no_survival():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=300)
    df = pl.DataFrame({"t": rng.weibull(3 - 2.5 * x), "d": 1, "x": x})
    result = mc.parametric(df, "Surv(t, d) ~ x", "spline", df=1, varying="x")
    with pytest.warns(mc.MisscensWarning, match="negative hazard"):
        assert result.predict({"x": [0.5, 3]}, 1)["survival"].is_null().to_list() == [False, True]
    with pytest.warns(mc.MisscensWarning, match="negative hazard"):
        assert result.curve({"x": [0.5, 3]}).rmst(2)["rmst"].is_null().to_list() == [False, True]
