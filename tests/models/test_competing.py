"""Incidences and the diagnosis."""

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf
from sklearn.linear_model import LogisticRegression

import polars_misscens as mc
from tests.support.checks import close, quiet
from tests.support.frames import OUTCOME, study
from validation.covariate_designs import Design

DF = study(400, tied=True).with_columns(cause=pl.col("cause") + (pl.col("cause") == 2) * (pl.col("site") % 3))


@pytest.mark.parametrize(
    "model", [None, mc.Kernel("gaussian4", 0.05), mc.Logistic(), mc.Logistic("X + age"), mc.Partition(40)], ids=str
)
@pytest.mark.parametrize("options", [{}, {"entry": "entry", "weights": "w", "auxiliary": "age"}])
def test_incidences_and_all_cause_survival_sum_to_1(model, options):
    table = mc.cumulative_incidence(DF, "X", "cause", censored=0, by="sex", event_model=model, **options).to_polars()
    total = table.group_by("sex", "time").agg(pl.col("incidence").sum()).sort("sex", "time")["incidence"]
    assert table["cause"].unique().sort().to_list() == ["1", "2", "3", "4"]
    close(1 - total, mc.km_mar(DF, "X", "failed", by="sex", **options).to_polars()["survival"], 1e-10)


def test_a_learner_completes_several_causes():
    ours = mc.cumulative_incidence(
        DF, "X", "cause", censored=0, method="aipw", event_model=mc.Learner(LogisticRegression())
    ).at(1)
    default = mc.cumulative_incidence(DF, "X", "cause", censored=0).at(1)
    assert ((ours["incidence"] - default["incidence"]).abs() < 0.5 * default["std_err"]).all()


@pytest.mark.parametrize("cov_type", ["plugin", "robust"])
def test_with_one_cause_contrasts_are_those_of_the_curve(cov_type):
    incidence = mc.cumulative_incidence(DF, "X", "full", censored=0, by="sex", cov_type=cov_type)
    curve = mc.km_mar(DF, "X", "full", by="sex", cov_type=cov_type)
    for where in ({"at": 1}, {"tau": 1.3}):
        close(
            incidence.compare(**where).select(-pl.col("difference"), "std_err"),
            curve.compare(**where).select("difference", "std_err"),
        )


def test_an_incidence_must_know_who_failed():
    with pytest.raises(mc.DataError, match="`censored=`"):
        mc.cumulative_incidence(DF, "X", "cause")


def test_the_diagnosis():
    report = mc.diagnose(DF, OUTCOME, by="sex", auxiliary="age")
    failed = DF.filter(failed=1)
    close(report.mcar_pvalue, smf.logit("xi ~ X + sex + age", failed.to_pandas()).fit(disp=0).llr_pvalue)
    close(report.to_polars()["share_unknown"], failed.group_by("sex").agg(xi=1 - pl.col("xi").mean()).sort("sex")["xi"])
    assert report.over_time()["n_unknown"].sum() == report.by_auxiliary()["n_unknown"].sum() == DF["delta"].null_count()
    assert 0 < report.min_rho < failed["xi"].mean()
    assert 0.5 * DF["xi"].sum() < report.effective_size < DF["xi"].sum()
    curves = [
        mc.km_mar(DF, OUTCOME, by="sex", auxiliary="age"),
        mc.km_mar(DF.filter(xi=1), "X", "delta", by="sex"),
        mc.km_mar(DF, "X", pl.col("delta").fill_null(0), by="sex"),
    ]
    close(
        report.comparison([0.5, 1]).select("survival", "dropped", "censored"),
        np.transpose([each.at([0.5, 1])["survival"] for each in curves]),
    )
    assert "No test can confirm missing at random" in str(report.summary())


def test_the_test_of_the_diagnosis_with_many_groups_and_a_redundant_auxiliary():
    df = study(4000).with_columns(half=pl.col("site") < 20)
    expected = smf.logit("xi ~ X + C(site) + sex", df.filter(failed=1).to_pandas()).fit(disp=0)
    report = mc.diagnose(df, OUTCOME, by="site", auxiliary=["sex", "half"])
    close(report.mcar_pvalue, expected.llr_pvalue, 1e-7)


@pytest.mark.parametrize("method", ["aipw", "imputed"])
def test_fine_gray_copes_with_rows_of_extreme_risk(method):
    """A skewed covariate gives some rows a thousand times the risk, and any part of them that stayed would dominate."""
    design = Design("long tail", "fine_gray")
    for seed in range(6):
        df = design.draw(np.random.default_rng(seed), 600)[0]
        result = mc.fine_gray(df, design.formula, method=method)
        assert abs(result.params["x"] - design.truth["x"]) < 3 * result.bse["x"] < 0.3


def test_fine_gray_has_a_solution_in_small_samples_with_many_unknowns():
    design = Design("small", "fine_gray")
    formula = design.formula.replace("+ g", "")
    for seed in range(30):
        df = design.draw(np.random.default_rng(seed), 500)[1].drop_nulls(["x", "g"])
        with quiet():
            augmented, imputed = (mc.fine_gray(df, formula, method=each) for each in ("aipw", "imputed"))
        assert abs(augmented.params["x"] - imputed.params["x"]) < 2 * imputed.bse["x"]
        assert augmented.bse["x"] < 2.5 * imputed.bse["x"]


def test_grays_test_ignores_rounding_where_one_group_has_all_failed_before_the_others_enter():
    def statistic(n_early):
        late = pl.DataFrame({"X": np.arange(20.0, 32), "cause": [2, 1, 1] * 4, "arm": ["b", "c"] * 6, "entry": 19.0})
        early = pl.DataFrame({"X": np.arange(1.0, n_early + 1), "cause": 1, "arm": "a", "entry": 0.0})
        df = pl.concat([early, late], how="vertical_relaxed")
        with quiet():
            return mc.cumulative_incidence(df, "Surv(X, cause, censored=0) ~ arm", entry="entry").test()["statistic"]

    for n_early in range(3, 13):
        close(statistic(n_early), statistic(2))
