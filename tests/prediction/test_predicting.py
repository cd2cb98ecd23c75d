"""Cross-validation, linear predictors, one cause's predictions, and rows that lack a covariate."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from tests.support.frames import OUTCOME, study, visits

CAUSES = "Surv(X, cause, censored=0)"
FORMULA = f"{OUTCOME} ~ sex + age"
MODELS = {
    "cox": (mc.cox, OUTCOME, {}),
    "additive": (mc.additive_hazards, OUTCOME, {}),
    "fine_gray": (mc.fine_gray, OUTCOME, {}),
    "causes": (mc.cause_specific_cox, CAUSES, {"cause": 2}),
    "parametric": (mc.parametric, OUTCOME, {}),
    "parametric causes": (mc.parametric, CAUSES, {"cause": 2}),
}
NEW = pl.DataFrame({"sex": ["M", None, "F", "F"], "age": [50.0, 60, np.nan, 70]})


def spy(model, seen):
    def fit(data, formula, **options):
        seen.append((data, model(data, formula, **options)))
        return seen[-1][1]

    return fit


@pytest.mark.parametrize("name", MODELS)
def test_each_row_is_predicted_by_the_fit_that_left_it_out(name):
    (model, outcome, cause), df, seen = MODELS[name], study().with_row_index(), []
    risks = df.misscens.cross_predict(f"{outcome} ~ sex + age", [1, 0.5], spy(model, seen), 3, **cause)
    assert risks.columns == ["risk_0.5", "risk_1"] and [len(data) for data, _ in seen] == [150, 100, 100, 100]
    for data, fit in seen[1:]:
        out = df.join(data, on="index", how="anti")
        found = fit.predict(out, 1, **cause)
        close(risks["risk_1"][out["index"]], found["incidence"] if "incidence" in found else 1 - found["survival"])
        assert abs(out["delta"].sum() - df["delta"].sum() / 3) <= 1


def test_a_subject_or_cluster_is_never_split():
    cases = (
        (visits(60), "Surv(X, full, entry=start, id=id) ~ dose", "id", {}),
        (study(), FORMULA, "site", {"cluster": "site"}),
    )
    for df, formula, unit, options in cases:
        risk = mc.cross_predict(df, formula, 0.5, spy(mc.cox, seen := []), 4, **options)
        assert not risk.has_nulls() and sum(len(data) for data, _ in seen[1:]) == 3 * len(df)
        assert all(len(df.join(data, on=unit, how="semi")) == len(data) for data, _ in seen)


def test_it_follows_the_seed_and_not_the_order():
    df = study(tied=True).with_row_index()
    risk, shuffled = mc.cross_predict(df, FORMULA, 1, folds=3), df.sample(fraction=1, shuffle=True, seed=1)
    close(mc.cross_predict(shuffled.to_pandas(), FORMULA, 1, folds=3), risk[shuffled["index"]])
    assert risk.name == "risk" and (mc.cross_predict(df.lazy(), FORMULA, 1, folds=3, seed=1) != risk).all()


def test_a_spline_predicts_beyond_the_other_folds():
    assert not mc.cross_predict(study(), f"{OUTCOME} ~ bs(age, df=4)", 1, folds=3).has_nulls()


def test_noise_does_not_discriminate():
    df = study(600).hstack(pl.DataFrame(np.random.default_rng(0).normal(size=(600, 40))))
    formula = "Surv(X, full) ~ " + " + ".join(df.columns[-40:])
    df = df.with_columns(mc.cross_predict(df, formula, 1), apparent=1 - mc.cox(df, formula).predict(df, 1)["survival"])
    crossed, apparent = (
        mc.score(df, "Surv(X, full)", ["risk", "apparent"], 1).to_polars().filter(metric="auc").rows(named=True)
    )
    assert crossed["lower"] < 0.5 < crossed["upper"] and apparent["lower"] > 0.55


@pytest.mark.parametrize("options", [{"missing": "drop"}, {"missing": "impute", "n_imputations": 2}], ids=str)
def test_a_row_that_lacks_a_covariate_is_null(options):
    df = study().with_columns(pl.when(pl.col("site") > 3).then("age"))
    with pytest.warns(mc.MisscensWarning):
        risk = mc.cross_predict(df, FORMULA, 1, folds=2, **options)
    assert (risk.is_null() == df["age"].is_null()).all()


def test_what_cannot_be_cross_validated_says_why():
    df = study().with_columns(ward=pl.when(pl.int_range(pl.len()) == 0).then(pl.lit("b")).otherwise("sex"))
    for error, message, options in [
        (mc.DataError, "Without fold .* of 10.*'b'", {"formula": "Surv(X, full) ~ ward", "penalty": 1}),
        (mc.DataError, "only 150 subjects", {"folds": 151}),
        (ValueError, "Name one with `cause=`", {"formula": f"{CAUSES} ~ sex", "model": mc.cause_specific_cox}),
        (TypeError, "regression that predicts", {"model": mc.aalen}),
    ]:
        with pytest.raises(error, match=message):
            mc.cross_predict(df, **{"formula": FORMULA, "at": 1} | options)
    with pytest.warns(mc.MisscensWarning, match="not followed as far as 99"):
        assert mc.cross_predict(df, FORMULA, 99, folds=2).is_null().all()


@pytest.mark.parametrize("name", MODELS)
def test_the_linear_predictor_and_statsmodels_frames(name):
    model, outcome, cause = MODELS[name]
    fit, z = model(study(), f"{outcome} ~ sex + age"), np.array([[1, 50], [0, 70]])
    own = [("2:" if cause else "") + each for each in ("sex[T.M]", "age")]
    linear, frame = fit.linear_predictor(NEW, **cause), fit.get_prediction(NEW, **cause).summary_frame()
    close(linear, np.insert(z @ fit.params[own], 1, [np.nan] * 2))
    close(frame["mean_se"].dropna(), np.diag(z @ fit.cov_params().loc[own, own] @ z.T) ** 0.5)
    assert linear.null_count() == 2 and fit.linear_predictor(NEW[1:3], **cause).is_null().all()
    expected, found = (
        fit.predict(NEW[::3], [0.5, 1], alpha=0.1, **cause),
        fit.get_prediction(NEW[::3], [0.5, 1], **cause),
    )
    close(np.c_[found.predicted_mean, found.se_mean, found.conf_int(0.1)], expected[:, -4:])
    assert list(found.summary_frame().index.names) == expected.columns[:-4]


def test_the_linear_predictor_needs_no_stratum_and_one_effect():
    assert len(mc.cox(study(), f"{OUTCOME} ~ age + strata(sex)").linear_predictor({"age": [1, 2]})) == 2
    with pytest.raises(ValueError, match="changes with time"):
        mc.cox(study(), FORMULA, periods={"sex": 0.5}).linear_predictor(NEW)


def test_one_cause_is_predicted():
    fit = mc.cause_specific_cox(study(), f"{CAUSES} ~ sex + age")
    same(fit.predict(NEW[::3], [0.5, 1], cause=2), fit.predict(NEW[::3], [0.5, 1]).filter(cause="2"))
    with pytest.raises(ValueError, match="among the causes, '1', '2'"):
        fit.predict(NEW[0], 1, cause=3)
    with pytest.raises(mc.DataError, match="null in the new data"):
        fit.predict(NEW, 1)


@pytest.mark.parametrize("name", ["cox", "causes", "parametric"])
def test_an_imputed_fit_gives_nulls_for_incomplete_rows_alone(name):
    (model, outcome, cause), df = MODELS[name], study().with_columns(pl.when(pl.col("site") > 3).then("age"))
    with quiet():
        fit = model(df, f"{outcome} ~ sex + age", missing="impute", n_imputations=2)
    found = fit.predict(NEW, [0.5, 1])
    same(found.drop_nulls().with_columns(pl.col("row") // 3), fit.predict(NEW[::3], [0.5, 1]))
    same(fit.predict(NEW[1:3], [0.5, 1]).with_columns(pl.col("row") + 1), found.filter(pl.col("lower").is_null()))
    close(fit.linear_predictor(NEW, **cause)[3], 70 * fit.params[("2:" if cause else "") + "age"])
