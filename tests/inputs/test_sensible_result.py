"""Edge cases that have a sensible answer, or that deserve a warning."""

import csv

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from tests.support.frames import (
    COMPETING,
    ENTRY_POINTS,
    FITS,
    GROUPED,
    NO_ENTRY,
    OUTCOME,
    REGRESSIONS,
    fit,
    numbers,
    study,
)

DF = study(200)
ROW = pl.int_range(pl.len())


def curve(time, status):
    return mc.km_mar(pl.DataFrame({"t": time, "d": status}), "t", "d")


def test_no_events():
    result = curve([1, 2, 3], [0, 0, 0])
    assert result.to_polars().select("survival", "std_err", "lower", "upper").unique().rows() == [(1, 0, 1, 1)]
    assert result.quantile()["time"].item() is None


@pytest.mark.parametrize(
    ("time", "status", "last"), [([2], [1], 0), ([2, 2, 2], [1, 0, 1], 1 / 3), ([1, 2, 3], [0, 1, 1], 0)]
)
def test_the_step_has_no_nan(time, status, last):
    table = curve(time, status).to_polars()
    close(table["survival"][-1], last)
    assert not any(column.is_nan().any() for column in table.select(pl.selectors.float()))


def test_a_curve_that_sits_on_a_half_has_the_midpoint_as_median():
    assert curve([1, 2, 3, 4], [1, 1, 1, 1]).quantile()["time"].item() == 2.5


def test_past_the_last_follow_up_is_null_unless_the_curve_has_reached_0():
    assert curve([1, 2], [1, 0]).at([0.5, 2, 3])["survival"].to_list() == [1, 0.5, None]
    assert curve([1, 2], [1, 1]).at(3)["survival"].item() == 0
    assert curve([1, 2], [1, 0]).rmst(3)["rmst"].item() is None


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("column", ["X", "sex", "failed", "w", "site", "entry"])
def test_nulls_are_dropped_counted_and_warned_of(name, column):
    if (name, column) == ("density", "X") or (name in NO_ENTRY and column == "entry"):
        pytest.skip("the density keeps null times, and some fits take no entry")
    untidy = DF.with_columns(pl.when(ROW >= 3).then(each) for each in [column, *["delta"] * (column == "failed")])
    outcome = "Surv(X, delta, failed=failed, entry=entry)" if column == "entry" else OUTCOME
    options = {"w": {"weights": "w"}, "site": {"cluster": "site"}}.get(column, {})
    options |= {"cov_type": "bootstrap", "n_resamples": 3} if (name, column) == ("density", "site") else {}
    with pytest.warns(mc.MisscensWarning, match=f"Dropped 3 rows with a null in '{column}'") as caught:
        result = fit(name, untidy, outcome, missing="drop" if column == "X" else None, **options)
    assert caught[0].filename.endswith("frames.py")  # the caller's line
    same(numbers(result), numbers(fit(name, DF[3:], outcome, **options)))
    assert "Dropped rows:,3" in result.summary().as_csv()
    with pytest.raises(mc.DataError, match=f"null in '{column}' in 3 rows"):
        fit(name, untidy, outcome, missing="raise", **options)


UNDATED = DF.with_columns(pl.when((pl.col("full") == 0) | (ROW % 2 == 0)).then("X"), id=ROW)


@pytest.mark.parametrize("name", [each for each in FITS if each not in NO_ENTRY])
def test_dropping_times_by_status_is_refused_where_subjects_have_several_rows(name):
    df = mc.split(UNDATED, "Surv(X, delta, failed=failed, id=id)", at=0.5)
    with pytest.raises(mc.DataError, match="may bias the estimate. Rows with no time can be kept only"):
        fit(name, df, "Surv(X, delta, failed=failed, entry=start, id=id)")


def test_dropping_times_by_status_is_refused_after_a_landmark():
    with pytest.raises(mc.DataError, match="may bias the estimate. To keep them with a `landmark`, fill in"):
        fit("cox", UNDATED, landmark=0.1)


@pytest.mark.parametrize("name", [each for each in FITS if each not in NO_ENTRY])
@pytest.mark.parametrize("entry", ["", ", entry=entry", ", entry=0 * entry"])
def test_an_id_that_never_repeats_keeps_the_rows_with_no_time(name, entry):
    with quiet():
        named, plain = (fit(name, UNDATED, f"Surv(X, delta, failed=failed{entry}{x})") for x in (", id=id", ""))
    same(numbers(named), numbers(plain))
    assert named.nobs == 200


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("auxiliary", [pl.col("survey"), (pl.col("site") > 20).cast(pl.String), pl.col("w")])
def test_a_null_auxiliary_drops_no_row(name, auxiliary):
    assert fit(name, DF.with_columns(extra=pl.when(ROW % 4 > 0).then(auxiliary)), auxiliary="extra").nobs == 200


LOST = DF.with_columns(delta=pl.when((pl.col("sex") == "F") | (pl.col("failed") == 0)).then("delta"))


@pytest.mark.parametrize(
    ("name", "column"), [("km_mar", "survival"), ("cumulative_incidence", "incidence"), ("density", "density")]
)
def test_a_group_with_no_known_outcome_is_null_and_the_others_are_fitted(name, column):
    with pytest.warns(mc.MisscensWarning, match="sex=M"):
        result = fit(name, LOST)
    assert result.to_polars().filter(sex="M")[column].is_null().all()
    same(result.to_polars().filter(sex="F"), fit(name, DF).to_polars().filter(sex="F"))
    assert "sex=M" in str(result.summary())
    assert result.plot().lines


@pytest.mark.parametrize("name", [*REGRESSIONS, *COMPETING, "conditional_survival", "logrank"])
def test_a_level_with_no_known_outcome_is_refused_where_groups_are_pooled(name):
    with pytest.raises(mc.DataError, match="level sex=M"):
        fit(name, LOST)


def test_and_for_an_auxiliary_it_is_a_warning():
    with pytest.warns(mc.MisscensWarning, match="below 0.05"), pytest.warns(mc.MisscensWarning, match="level sex=M"):
        mc.km_mar(LOST, OUTCOME, auxiliary="sex")


@pytest.mark.parametrize("name", [each for each in FITS if each not in (*NO_ENTRY, "aalen")])
def test_an_empty_risk_set_is_named(name):
    late = DF.with_columns(entry=pl.when(ROW < 100).then(0.0).otherwise(10.0), X=pl.col("X") + 10 * (ROW >= 100))
    with pytest.warns(mc.MisscensWarning, match=r"Nobody is at risk from \d\.\d+ to 10"):
        fit(name, late, "Surv(X, delta, failed=failed, entry=entry)")


@pytest.mark.parametrize("name", ENTRY_POINTS)
@pytest.mark.parametrize("label", ["Unknown", "missing", "[Not Available]"])
def test_a_label_that_reads_like_unknown(name, label):
    df = DF.with_columns(label=pl.col("cause").replace_strict({0: "alive", 1: "cancer", 2: "other"}, default=label))
    coding = "censored='alive'" + ", event='cancer'" * (name != "cause_specific_cox")
    with pytest.raises(mc.DataError, match="reads like an unknown") as caught:
        fit(name, df, f"Surv(X, label, {coding})")
    assert label in str(caught.value)
    fit(name, df, f"Surv(X, label, {coding}, unknown=[])")


@pytest.mark.parametrize("name", [each for each in ENTRY_POINTS if each not in ("cumulative_incidence", *COMPETING)])
def test_unknown_outcomes_that_may_be_alive_must_be_confirmed(name):
    with pytest.raises(mc.DataError, match="`failed=`.*`censored=`.*`observed=True`.*lost alive"):
        fit(name, DF, "Surv(X, delta)")
    same(numbers(fit(name, DF, "Surv(X, delta, observed=True)")), numbers(fit(name, DF, "Surv(X, delta, xi)")))


@pytest.mark.parametrize("name", [*GROUPED, "conditional_survival"])
def test_unknown_outcomes_and_no_known_event(name):
    with pytest.warns(mc.MisscensWarning, match="all count as non-events"):
        fit(name, DF.with_columns(pl.col("delta") * 0), "Surv(X, delta, failed=failed, event=1)")


def test_very_few_known_outcomes_are_warned_of_and_counted():
    df = study(4000).with_columns(delta=pl.when(pl.col("X") < 0.6).then("full"))
    with pytest.warns(mc.MisscensWarning, match="Next to no outcome .* 'X' is from 0.[6-9]"):
        summary = mc.km_mar(df, "Surv(X, delta, failed=failed)").summary().as_csv()
    assert "with rho floored" in summary
    assert "rows: 0 with rho floored" not in summary


def test_the_power_form_warns_of_ties():
    with pytest.warns(mc.MisscensWarning, match="ties"):
        mc.km_mar(study(tied=True), OUTCOME, form="power")


def test_a_profile_with_no_neighbours_is_null():
    result = fit("conditional_survival", DF, bandwidth=5)
    with pytest.warns(mc.MisscensWarning, match="no neighbours"):
        table = result.predict({"sex": "F", "age": [60, 200]}, 0.5)
    assert table["survival"].is_null().to_list() == [False, True]


@pytest.mark.parametrize("name", FITS)
def test_markup_in_names_stays_text(name):
    nasty = r"x<b>a_b</b> & 5%, $\x^{$"
    result = fit(
        name,
        DF.with_columns(pl.col("sex").replace({"M": nasty})).rename({"X": "t_$<i>$"}),
        OUTCOME.replace("X", "Q('t_$<i>$')"),
    )
    for summary in [result.summary(), *([result.summary2()] if name in REGRESSIONS else [])]:
        assert nasty in str(summary)
        assert "<b>" not in summary.as_html()
        assert "<i>" not in summary._repr_html_()
        assert "&lt;b&gt;a_b&lt;/b&gt; &amp; 5%" in summary.as_html()
        assert (
            r"a\_b\textless{}/b\textgreater{} \& 5\%, \$\textbackslash{}x\textasciicircum{}\{\$" in summary.as_latex()
        )
    assert any(nasty in cell for row in csv.reader(result.summary().as_csv().splitlines()) for cell in row)
    result.plot().figure.canvas.draw()  # bad mathematics would raise here


def test_names_and_levels_are_never_evaluated():
    df = DF.with_columns(pl.col("sex").replace({"M": "1/0"})).rename({"age": "1/0"})
    assert np.isfinite(fit("cox", df, right="sex + Q('1/0')").predict({"sex": "1/0", "1/0": 60}, 1)["survival"].item())
