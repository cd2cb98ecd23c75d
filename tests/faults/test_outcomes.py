"""An outcome that could be misread is refused, and the remedy in the message gives the right number."""

import re

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from tests.support.frames import FITS, OUTCOME, fit, numbers, study

ROW = pl.int_range(pl.len())
DF = study(400).with_columns(label=pl.col("cause").replace_strict({0: "alive", 1: "cancer", 2: "heart"}, default=None))
CODING = {"event": "cancer", "censored": "alive"}
EXPECTED = mc.km_mar(DF, OUTCOME).at(1)["survival"][0]


def in_formula(df, status, **coding):
    named = "".join(f", {name}={value!r}" for name, value in coding.items())
    return mc.km_mar(df, f"Surv(X, {status}{named})").at(1)["survival"][0]


ROUTES = {
    "frame": lambda df, status, **coding: df.misscens.km_mar("X", status, **coding).at(1)["survival"][0],
    "lazy": lambda df, status, **coding: mc.km_mar(df.lazy(), "X", status, **coding).at(1)["survival"][0],
    "formula": in_formula,
    "expression": lambda df, status, **coding: df.select(pl.col("X").misscens.survival_at(1, status, **coding)).item(),
}
each_route = pytest.mark.parametrize("survival", ROUTES.values(), ids=ROUTES)


def remedies(call, *arguments, **options):
    """The arguments that a refusal offers to paste."""
    with pytest.raises(mc.DataError) as caught:
        call(*arguments, **options)
    return [eval(f"dict({each})") for each in re.findall(r"`(\w+=[^`]+)`", str(caught.value))]


def relabelled(where, label):
    return DF.with_columns(label=pl.when(where).then(pl.lit(label)).otherwise("label"))


@each_route
@pytest.mark.parametrize(
    ("status", "coding"),
    [
        ("label", {"event": "cancr", "censored": "alive"}),
        ("label", {"event": ["cancer", "hart"], "censored": "alive"}),
        ("label", {"event": "cancer", "censored": "alve"}),
        ("cause", {"event": 1, "censored": 9}),
        ("cause", {"event": 7, "censored": 0}),
    ],
)
def test_a_label_that_occurs_nowhere_is_refused_with_those_that_do(survival, status, coding):
    with pytest.raises(mc.DataError, match=r"occurs nowhere.*Its labels are ('alive', 'cancer', 'heart'|0, 1, 2)"):
        survival(DF, status, **coding)


@each_route
def test_a_table_may_lack_a_label_once_the_others_are_named(survival):
    df, coding = DF.drop_nulls(), {"event": ["cancer", "leukaemia"], "censored": "alive"}
    [remedy] = remedies(survival, df, "label", **coding)
    close(survival(df, "label", **coding | remedy), survival(df, "full"))


@pytest.mark.parametrize("comparison", ["label == 'cancr'", "label != 'alve'", "label in ['cancer', 'hart']"])
def test_a_comparison_with_no_such_label_is_refused(comparison):
    with pytest.raises(mc.DataError, match="occurs nowhere"):
        mc.cox(DF.drop_nulls(), f"Surv(X, {comparison}) ~ age")


def test_so_is_one_in_an_expression_but_one_group_may_lack_the_label():
    df = DF.drop_nulls().with_columns(g=(pl.col("label") == "heart") & (ROW % 2 == 0))
    with pytest.raises(mc.DataError, match="occurs nowhere"):
        mc.km_mar(df, "X", pl.col("label") == "cancr")
    with pytest.raises(mc.DataError, match="occurs nowhere"):
        df.group_by("g").agg(pl.col("X").misscens.survival_at(0.2, "label", event="cancr", censored="alive"))
    with quiet():
        groups = df.group_by("g").agg(pl.col("X").misscens.survival_at(0.2, "label", **CODING)).sort("g")
    assert groups["X"][0] < groups["X"][1] == 1


@each_route
@pytest.mark.parametrize("label", ["Unknown", "Uncertain", "None", "NaT", "\\N", "not recorded"])
def test_a_label_that_reads_as_unknown_must_be_named(survival, label):
    df = relabelled(pl.col("label").is_null(), label)
    as_unknown, as_cause = remedies(survival, df, "label", **CODING)
    close(survival(df, "label", **CODING, **as_unknown), EXPECTED)
    for choice in (as_cause, {"unknown": []}):
        close(survival(df, "label", **CODING, **choice), survival(df.with_columns(d=pl.col("label") == "cancer"), "d"))


@each_route
@pytest.mark.parametrize("label", ["lost to follow-up", "Withdrawn", "emigrated", "a-live"])
def test_so_must_one_that_reads_as_censored(survival, label):
    df = relabelled((pl.col("label") == "alive") & (ROW % 2 == 0), label)
    as_censored, as_cause = remedies(survival, df, "label", **CODING)
    close(survival(df, "label", **CODING | as_censored), EXPECTED)
    assert survival(df, "label", **CODING, **as_cause) > EXPECTED  # as fewer of the known failures are then the event


def test_with_competing_every_label_must_be_named():
    with pytest.raises(mc.DataError, match="'stroke' is named nowhere"):
        mc.cumulative_incidence(relabelled(ROW == 3, "stroke"), "X", "label", **CODING, competing="heart")


@each_route
def test_nulls_need_a_word_on_who_can_be_unknown(survival):
    [anyone] = remedies(survival, DF, "delta")
    close(
        survival(DF, "delta", **anyone),
        survival(DF, "delta", observed="xi") if survival is not in_formula else in_formula(DF, "delta, xi"),
    )


@pytest.mark.parametrize("name", FITS)
def test_every_fit_refuses_such_nulls_and_infers_a_failure_from_a_known_event(name):
    with pytest.raises(mc.DataError, match="`failed"):
        fit(name, DF, "Surv(X, delta)")
    df = DF.with_columns(pl.when((pl.col("delta").fill_null(0) == 0) | (ROW % 2 == 0)).then("failed"))
    same(numbers(fit(name, df)), numbers(fit(name, DF)))


def test_pieces_need_their_subject_where_anyone_may_be_unknown():
    df = mc.simulate(500, seed=1).with_row_index("id")
    changes = df.select("id", X=np.random.default_rng(1).exponential(3, 500), dose=1)
    pieces = mc.split(df.with_columns(dose=0), "X", "delta", "xi", id="id", changes=changes)
    [all_differ] = remedies(mc.km_mar, pieces, "X", "delta", "xi", entry="start")
    assert mc.km_mar(pieces, "X", "delta", "xi", entry="start", **all_differ).nobs == pieces.height
    joined = mc.km_mar(pieces, "X", "delta", "xi", entry="start", id="id")
    close(joined.at(4)["survival"], mc.km_mar(df, "X", "delta", "xi").at(4)["survival"])

    pieces = mc.split(df.with_columns(dose=0), "X", "delta_full", id="id", changes=changes)
    with quiet():
        as_in_r = mc.km_mar(pieces, "X", "delta_full", entry="start")
    close(as_in_r.at(4)["survival"], mc.km_mar(df, "X", "delta_full").at(4)["survival"])


@pytest.mark.parametrize("other", ["0:ALIVE OR DEAD TUMOR FREE", "Censored", "no event"])
def test_a_label_that_the_living_share_with_other_deaths_is_no_slip(other):
    df = DF.with_columns(pl.col("label").replace(["alive", "heart"], other))
    close(mc.km_mar(df, "X", "label", event="cancer", failed="failed").at(1)["survival"][0], EXPECTED)


def test_a_death_is_no_censoring_whatever_else_its_label_says():
    df = DF.with_columns(pl.col("label").replace("heart", "died after emigration"))
    close(in_formula(df, "label", **CODING), EXPECTED)


def test_a_flag_that_counts_the_lost_as_failures_is_refused():
    df = DF.with_columns(pl.col("label").replace("heart", "withdrew"))
    with pytest.raises(mc.DataError, match="'withdrew' reads like a censoring"):
        mc.km_mar(df, "X", "label", event="cancer", failed=pl.col("label").ne_missing("alive"))


def test_a_flag_that_is_null_throughout_does_not_leave_the_events_alone():
    with pytest.raises(mc.DataError, match="'failed' is null.*do not fail at"):
        mc.km_mar(DF.with_columns(failed=None), OUTCOME)
