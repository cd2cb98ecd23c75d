"""`table()`, the forest plot, and the words of summaries."""

import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from tests.support.frames import COMPETING, OUTCOME, REGRESSIONS, fit, study, visits
from tests.support.saved import FOLDER

DF = study(400).with_columns(arm=pl.Series(["drug", "low", "placebo"]).gather(np.arange(400) % 3))
ARM = "C(arm, Treatment('placebo'))"
COLUMNS = ["variable", "level", "n", "events", "unknown", "estimate", "lower", "upper", "p_value"]
WORDS = DF.with_columns(end=pl.col("cause").replace_strict({0: "alive", 1: "cancer", 2: "heart"}))
CANCER = "Surv(X, end, event='cancer', censored='alive')"


def counted(rows):
    return rows.height, rows["delta"].sum(), rows["delta"].null_count()


def counts(table):
    return table.select("n", "events", "unknown").rows()


def texts(ax):
    return [each.get_text().strip() for each in [*ax.get_yticklabels(), *ax.texts]]


@pytest.mark.parametrize("name", [*REGRESSIONS, "fine_gray"])
def test_a_row_for_each_level_with_its_counts_and_estimate(name):
    result = fit(name, DF, right=f"{ARM} + age")
    table, own = result.table(alpha=0.1), result.to_polars(0.1)
    assert table.columns == COLUMNS
    assert table[:, :2].rows() == [("arm", "placebo"), ("arm", "drug"), ("arm", "low"), ("age", None)]
    assert counts(table) == [*(counted(DF.filter(arm=arm)) for arm in ("placebo", "drug", "low")), counted(DF)]
    scale = (lambda x: x) if name == "additive_hazards" else np.exp
    assert table.row(0)[5:] == (scale(0), None, None, None)
    close(table[1:, 5:8].to_numpy(), scale(own.select("estimate", "lower", "upper").to_numpy()))
    close(table["p_value"].drop_nulls(), own["p_value"])


def test_each_cause_has_its_own_events():
    result = mc.cause_specific_cox(WORDS, "Surv(X, end, censored='alive') ~ sex")
    table = result.table({"heart": "Heart disease"})
    assert table.columns == ["cause", *COLUMNS]
    assert table["cause"].to_list() == ["cancer"] * 2 + ["Heart disease"] * 2
    assert table["events"].to_list() == [WORDS.filter(end=x, sex=y).height for x in ("cancer", "heart") for y in "FM"]
    close(table.filter(level="M")["estimate"], np.exp(result.params))


@pytest.mark.parametrize(
    ("right", "entries"),
    [
        (
            "sex * age",
            [("sex (at age = 0)", "F"), ("sex (at age = 0)", "M"), ("age (at sex = F)", None), ("sex × age", "M")],
        ),
        ("sex:age", [("sex × age", "F"), ("sex × age", "M")]),
        ("C(sex, Sum)", [("sex", "S.F")]),
        ("bs(age, df=3)", [("age, spline", f"basis {k}") for k in (1, 2, 3)]),
        ("np.log(age) + scale(w)", [("log(age)", None), ("w, per SD", None)]),
        ("I(age > 60) + strata(arm)", [("age > 60", "False"), ("age > 60", "True")]),
    ],
)
def test_terms_in_plain_words(right, entries):
    table = fit("cox", DF, right=right).table()
    assert table[:, :2].rows() == entries
    rows = {x: DF.filter(sex=x) for x in "FM"} | {str(x): DF.filter((pl.col("age") > 60) == x) for x in (False, True)}
    assert counts(table) == [(None,) * 3 if x == "S.F" else counted(rows.get(x, DF)) for _, x in entries]


def test_an_interaction_counts_its_cell():
    table = fit("cox", DF, right="arm * sex").table().filter(variable="arm × sex")
    assert table["level"].to_list() == ["low × M", "placebo × M"]
    assert counts(table) == [counted(DF.filter(arm=arm, sex="M")) for arm in ("low", "placebo")]


def test_labels_rename_variables_and_levels():
    result = fit("cox", DF, right=f"{ARM} + C(w) + I(age/10)")
    table = result.table({"arm": "Arm", "low": "Low dose", ("w", 1): "One", "I(age/10)": "Decades", "spare": "-"})
    assert table["variable"].unique(maintain_order=True).to_list() == ["Arm", "w", "Decades"]
    assert table["level"].to_list() == ["placebo", "drug", "Low dose", "One", "2", "3", None]
    with pytest.raises(ValueError, match="renames nothing"):
        result.table({"Arm": "arm"})
    with pytest.raises(TypeError, match="takes a dict"):
        result.table(["Arm"])


def test_weights_count_as_copies_and_sampling_weights_do_not():
    copies = DF.select(pl.all().repeat_by("w")).explode(pl.all(), empty_as_null=False)
    with quiet():
        assert counts(fit("cox", DF, weights="w").table()) == counts(fit("cox", copies).table())
    assert counts(fit("cox", DF, sampling_weights="survey").table()) == counts(fit("cox", DF).table())


def test_subjects_are_counted_and_not_their_rows():
    df = visits(80)
    table = mc.cox(df, "Surv(X, delta, failed=failed, entry=start, id=id) ~ sex + dose").table()
    parts = [df.filter(sex="F"), df.filter(sex="M"), df]
    assert counts(table) == [(each["id"].n_unique(), *counted(each)[1:]) for each in parts]


def test_imputed_levels_add_up():
    df = DF.with_columns(pl.when(pl.col("site") > 8).then("arm"))
    with quiet():
        result = fit("cox", df, right="arm + age", missing="impute", n_imputations=3)
    table = result.table().filter(variable="arm")
    assert tuple(np.sum(counts(table), axis=0)) == counted(DF)
    assert (table["n"] > df.drop_nulls("arm").group_by("arm").len().sort("arm")["len"]).all()
    close(table["lower"].drop_nulls(), result.hazard_ratios()["lower"][:2])


@pytest.mark.parametrize("name", [*REGRESSIONS, *COMPETING])
def test_the_counts_outlast_the_rows(name, tmp_path):
    result = fit(name, DF)
    result.remove_data()
    result.save(tmp_path / "fit")
    assert mc.load(tmp_path / "fit").table().equals(fit(name, DF).table())


def test_a_file_of_format_1_has_a_table():
    result = mc.load(FOLDER / "format1" / "cox.misscens")
    assert result.table()["n"].drop_nulls().to_list() == [result.nobs] * 3


def test_the_forest_plot_prints_the_table():
    result = fit("cox", DF, right=f"{ARM} + age")
    ax, table = result.plot(labels={"arm": "Arm"}), result.table()
    assert texts(ax)[:5] == ["Arm", "placebo", "drug", "low", "age"]
    assert {"Reference", "400", "{:.2f} ({:.2f} to {:.2f})".format(*table.row(1)[5:8])} <= set(texts(ax))
    assert ax.get_xscale() == "log"
    close(
        [each[:, 0] for each in ax.collections[0].get_segments()],
        table.select("lower", "upper").drop_nulls().to_numpy(),
    )


def test_causes_stand_side_by_side_or_on_the_given_axes():
    result = mc.cause_specific_cox(WORDS, "Surv(X, end, censored='alive') ~ sex")
    figure = result.plot().figure
    figure.draw_without_rendering()
    assert [ax.get_title() for ax in figure.axes] == ["cancer", "heart"]
    assert figure.axes[0].get_tightbbox().x1 < figure.axes[1].get_tightbbox().x0
    assert {"cancer", "heart"} <= set(texts(result.plot(pyplot.subplots()[1])))
    with pytest.raises(ValueError, match="one for each of the 2 causes"):
        result.plot(pyplot.subplots(1, 3)[1])


def test_a_summary_tells_the_living_from_other_causes_and_names_the_event():
    curves = mc.km_mar(WORDS, f"{CANCER} ~ sex")
    text, sizes = curves.summary().as_csv(), dict(WORDS["end"].value_counts().rows())
    for part in ("Event:,cancer", f"Other causes:,{sizes['heart']}", f"Censored:,{sizes['alive']}", "against sex=F"):
        assert part in text
    assert "Survival is net" in text
    assert "Gray's test for cancer" in str(mc.cumulative_incidence(WORDS, f"{CANCER} ~ sex").summary())
    assert "Reference levels: arm=placebo" in str(mc.cox(WORDS, f"{CANCER} ~ {ARM}").summary())
    assert " net" not in str(mc.km_mar(DF, "X", "full").summary())


def test_small_p_values_are_not_printed_as_zero():
    df = mc.simulate(4000, seed=1)
    for name in ("cox", "logrank", "km_mar"):
        text = str(getattr(mc, name)(df, "Surv(X, delta, xi) ~ sex").summary())
        assert "<0.001" in text
        assert " 0.000 " not in text


@pytest.mark.parametrize(
    ("weights", "text"),
    [
        (1 / pl.col("survey"), "1 / survey"),
        ((pl.col("w") + 0.5) * pl.col("survey"), "(w + 0.5) * survey"),
        (pl.col("survey").sqrt(), "survey.sqrt()"),
        ((1 / pl.col("survey")).alias("inverse"), "inverse"),
    ],
)
def test_an_expression_goes_by_its_text(weights, text):
    result = mc.km_mar(DF, OUTCOME, sampling_weights=weights)
    assert f"Sampling weights: {text}." in str(result.summary())
    same(result.to_polars(), mc.km_mar(DF.with_columns(u=weights), OUTCOME, sampling_weights="u").to_polars())
