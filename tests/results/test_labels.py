"""Every plot takes `labels`, and says what it shows."""

import inspect
import pickle

import polars as pl
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from statsmodels.stats.contrast import ContrastResults

import polars_misscens as mc
from tests.support.checks import close

DF = mc.simulate(400, seed=3).with_columns(p=pl.col("age") / 200, old=pl.col("age") > 60)
OUTCOME = "Surv(X, delta, xi)"
LABELS = {"X": "Years", "sex": "Sex", "F": "Women", "M": "Men", "age": "Age", "p": "Our model"}
CURVES, COX = mc.km_mar(DF, f"{OUTCOME} ~ sex"), mc.cox(DF, f"{OUTCOME} ~ sex + age")
CONDITIONAL = mc.conditional_survival(DF, f"{OUTCOME} ~ sex + age")
SCORES, LOGRANK = mc.score(DF, f"{OUTCOME} ~ sex", risk="p", at=2), mc.logrank(DF, f"{OUTCOME} ~ sex")
MEN = pl.col("sex") == "M"


def texts(ax):
    return " | ".join(each.get_text() for each in ax.figure.findobj(Text)).replace("\n", " ")


def test_every_plot_takes_labels():
    classes = [getattr(mc, name) for name in dir(mc) if name.endswith("Results")]
    plots = [getattr(each, name) for each in classes for name in dir(each) if name.startswith("plot")]
    assert len(plots) > 30
    assert [each for each in plots if "labels" not in inspect.signature(each).parameters] == []


PLOTS = {
    "heat map": (CONDITIONAL.plot, {}, ["Years", "Age", "Held fixed: Sex="]),
    "conditional curves": (CONDITIONAL.plot, {"covariate": "sex"}, ["Years", "Women", "Held fixed: Age="]),
    "calibration": (SCORES.plot, {"bins": 3}, ["Our model, Women", "risk by Years = 2"]),
    "net benefit": (SCORES.plot_decision_curve, {}, ["Our model, Men", "Treat all, Women"]),
    "density": (mc.density(DF, f"{OUTCOME} ~ sex").plot, {}, ["Years", "Women"]),
    "diagnosis": (mc.diagnose(DF, f"{OUTCOME} ~ sex").plot, {}, ["Years", "Women"]),
    "log-rank": (LOGRANK.plot, {}, ["Women"]),
    "region of a test": (LOGRANK.plot_tipping_region, {"by": "sex", "values": [1, 2]}, ["Women", "Men"]),
    "region of curves": (CURVES.plot_tipping_region, {"by": "sex", "values": [1, 2], "at": 2}, ["Women"]),
    "region of a term": (COX.plot_tipping_region, {"term": "age", "by": "sex", "values": [1, 2]}, ["Women"]),
    "shifted curves": (CURVES.plot_sensitivity, {"at": 2, "odds": [1, 2]}, ["Survival at Years = 2", "Women"]),
    "shifted term": (COX.plot_sensitivity, {"term": "sex", "odds": [1, 2], "where": MEN}, ["Sex: Men vs Women"]),
    "effect of a factor": (COX.plot_effect, {"variable": "sex"}, ["Against Sex=Women", "Men"]),
    "effect over time": (COX.plot_ph, {"term": "sex"}, ["Years", "Sex: Men vs Women"]),
    "effect by period": (
        mc.cox(DF, f"{OUTCOME} ~ sex", periods={"sex": [2]}).plot_ph,
        {"term": "sex"},
        ["Years", "Sex: Men vs Women"],
    ),
    "subgroups": (mc.subgroups(DF, f"{OUTCOME} ~ sex", effect="sex", by="old").plot, {}, ["Sex: Men vs Women"]),
}


@pytest.mark.parametrize(("plot", "options", "expected"), PLOTS.values(), ids=PLOTS)
def test_labels_replace_the_names(plot, options, expected):
    written = texts(plot(**options, labels=LABELS))
    assert [each for each in expected if each not in written] == []
    assert "sex" not in written and "=F" not in written
    with pytest.raises(ValueError, match="renames nothing"):
        plot(**options, labels={"Sex": "Gender"})


def test_two_models_with_one_label_are_both_drawn():
    scores = mc.score(DF.with_columns(q=pl.col("p") / 2), OUTCOME, risk=["p", "q"], at=2)
    assert [each.get_label() for each in scores.plot(labels={"p": "A", "q": "A"}).lines[:2]] == ["A", "A"]


def test_the_heat_map_names_the_level_that_it_draws():
    df = DF.filter(~MEN | (pl.int_range(pl.len()) % 2 == 0))
    assert mc.conditional_survival(df, f"{OUTCOME} ~ sex + age").plot().get_title() == "Held fixed: sex=F"
    assert mc.conditional_survival(df, f"{OUTCOME} ~ age").plot().get_title() == ""


def test_adjusted_curves_say_so():
    adjusted = COX.standardize("sex")
    assert adjusted.plot().get_ylabel() == "Adjusted survival"
    assert adjusted.plot(risk=True).get_ylabel() == "Adjusted risk"
    assert adjusted.plot_sensitivity(2, [1, 2]).get_ylabel() == "Adjusted survival at X = 2"
    assert CURVES.plot().get_ylabel() == COX.curve({"sex": "F", "age": 50}).plot().get_ylabel() == "Survival"


OLD = DF.filter(pl.col("age") > 60)["age"]


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        (None, "all unknown outcomes"),
        (MEN, "the unknown outcomes with sex = M"),
        (pl.col("age") > 60, f"the unknown outcomes with age from {OLD.min():.4g} to {OLD.max():.4g}"),
        (MEN | (pl.col("age") > 60), "the unknown outcomes chosen by sex and age"),
        ((pl.col("age") - 60).abs() > 5, "the unknown outcomes chosen by age"),
    ],
)
def test_a_sensitivity_plot_says_which_rows_are_shifted(where, expected):
    assert COX.plot_sensitivity("age", [1, 2], where).get_title() == f"Shifted: {expected}"


def test_aalens_plot_says_why_its_curves_and_its_band_stop():
    fit = mc.aalen(DF, f"{OUTCOME} ~ sex", tau=4)
    for ax in (None, pyplot.subplots()[1]):
        written = texts(fit.plot(ax, band=True))
        assert "middle 80% of the events" in written and "The fit stops at 4, at tau" in written
    assert "middle 80%" not in texts(fit.plot())


@pytest.mark.parametrize("use_t", [False, True])
def test_a_t_test_prints_no_small_number_as_zero(use_t):
    fit = mc.cox(DF, f"{OUTCOME} ~ I(age * 1000)")
    test = pickle.loads(pickle.dumps(fit.t_test(([[1]], [1]), use_t=use_t)))
    assert isinstance(test, ContrastResults) and test.distribution == ("t" if use_t else "norm")
    name, estimate, std_err, _, p, *_ = str(test).splitlines()[-2].split()
    assert (name, p) == ("c0", "<0.001")
    close([float(estimate), float(std_err)], [fit.params.iloc[0], fit.bse.iloc[0]], 1e-3)
