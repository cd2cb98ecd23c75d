"""Formulas, prediction, and the methods that statsmodels' users expect."""

import numpy as np
import patsy
import polars as pl
import pytest
from scipy.stats import chi2
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from tests.support.frames import OUTCOME, PROFILE, REGRESSIONS, fit, study

DF = study(300)
each_regression = pytest.mark.parametrize("name", REGRESSIONS)


@each_regression
@pytest.mark.parametrize(
    "right",
    [
        "sex * age",
        "C(w) + np.log(age)",
        "C(w, Treatment(2)):center(age) + sex",
        "C(w, Sum) * sex",
        "bs(age, df=4) + standardize(survey)",
        "cr(age, df=3, constraints='center')",
        "I(age > 60) + I(w ** 2)",
    ],
)
def test_a_formula_is_patsys_design(name, right):
    design = patsy.dmatrix(right, DF.to_pandas(), return_type="dataframe").drop(columns="Intercept")
    columns = {f"c{index}": design[each].to_numpy() for index, each in enumerate(design)}
    plain = DF.with_columns(**columns)
    by_formula, by_hand = fit(name, DF, "Surv(X, full)", right), fit(name, plain, "Surv(X, full)", " + ".join(columns))
    assert list(by_formula.params.index) == list(design.columns)
    close(by_formula.params, by_hand.params)
    same(by_formula.predict(DF[:3], [0.5, 1]), by_hand.predict(plain[:3], [0.5, 1]))


@each_regression
def test_unknown_outcomes_are_completed_from_the_columns_and_not_the_design(name):
    in_design = fit(name, DF, right="sex + np.exp(age / 20)")
    beside_it = DF.with_columns(older=(pl.col("age") / 20).exp())
    kernel = mc.Kernel("gaussian", {"X": 0.5, "age": 10}, "raw")  # which would lack a bandwidth for any other column
    assert fit(name, DF, right="sex * bs(age, df=5)", event_model=kernel).nobs == DF.height
    assert not np.allclose(in_design.params, fit(name, beside_it, right="sex + older").params, rtol=1e-7)


@each_regression
def test_the_ways_of_statsmodels(name):
    result = fit(name, DF, right="C(w) + age")
    params, covariance = result.params.to_numpy(), result.cov_params().to_numpy()
    close(result.bse**2, np.diag(covariance))
    close(result.tvalues, params / result.bse)
    close(result.pvalues, chi2.sf(result.tvalues**2, 1))
    close(result.conf_int(0.1)[1] - params, 1.6448536269514722 * result.bse)
    contrast, test = np.array([1, -1, 0]), result.t_test("C(w)[T.2] = C(w)[T.3]")
    close([test.effect[0], test.sd.item()], [contrast @ params, (contrast @ covariance @ contrast) ** 0.5])
    close(result.t_test("age = 0.01").tvalue.item(), (params[2] - 0.01) / result.bse["age"])
    joint = params[:2] @ np.linalg.solve(covariance[:2, :2], params[:2])
    close(result.wald_test(np.eye(3)[:2]).pvalue, chi2.sf(joint, 2))
    close(result.wald_test("age = 0.01, C(w)[T.2] = 0").pvalue, result.wald_test((np.eye(3)[[2, 0]], [0.01, 0])).pvalue)
    terms = result.wald_test_terms().table
    assert list(terms.index) == ["C(w)", "age"]
    close(terms["statistic"], [joint, result.tvalues["age"] ** 2])
    assert isinstance(result.summary(), Summary)
    close(result.summary2().tables[1]["Coef."], params)
    assert f"{params[2]:.4f}" in str(
        summary_col([result, fit(name, DF)], stars=True, info_dict={"n": lambda each: each.nobs})
    )


def test_from_formula():
    for model, name in ((mc.AdditiveHazards, "additive_hazards"), (mc.Cox, "cox")):
        result = model.from_formula(f"{OUTCOME} ~ sex + age", DF, weights="w").fit(cov_type="robust")
        same(result.to_polars(), fit(name, DF, weights="w", cov_type="robust").to_polars())


def test_tiny_coefficients_are_readable():
    result = fit("additive_hazards", DF.with_columns(pl.col("X") * 365))
    for summary in (result.summary(), result.summary2()):
        assert f"{result.params['age']:.3e}" in str(summary)


@each_regression
@pytest.mark.parametrize("cov_type", ["plugin", "robust"])
def test_curve_predict_and_baseline_agree(name, cov_type):
    result, times = fit(name, DF, right="age + strata(sex)", cov_type=cov_type), [0.1, 0.55, 1.3]
    new = pl.DataFrame({"sex": ["M", "F"], "age": [70, 0]})
    same(result.curve(new).at(times).drop("sex", "age", "n_risk"), result.predict(new, times))
    close(
        result.baseline(times).filter(sex="F")["cumhaz"],
        -result.predict(new[1], times, monotone=False)["survival"].log(),
    )
    assert result.predict(new, 99)["survival"].is_null().all()


def test_additive_predictions_never_rise():
    result, times = fit("additive_hazards", DF), np.linspace(0, 2.5, 3000)
    young = pl.DataFrame({"sex": "F", "age": np.linspace(-50, 60, 300)})
    raw, monotone = (
        result.predict(young, times, each)["survival"].to_numpy().reshape(300, -1) for each in (False, True)
    )
    assert (np.diff(raw) > 0).any()
    assert (np.diff(monotone) <= 1e-12).all()
    assert (monotone <= np.minimum.accumulate(raw, axis=1).clip(0, 1) + 1e-12).all()
    close(result.predict(young, times[::300])["survival"].to_numpy().reshape(300, -1), monotone[:, ::300])


@each_regression
def test_contrasts_of_profiles_allow_for_the_shared_fit(name):
    result = fit(name, DF)
    curves = result.curve({"sex": "F", "age": [60, 60.01]})
    for contrast in (curves.compare(at=1), curves.compare(tau=1)):
        close(contrast["z"], [-result.tvalues["age"]], 0.25)


@each_regression
def test_the_restricted_mean_of_a_profile_is_its_area(name):
    curve, grid = fit(name, DF).curve(PROFILE), (np.arange(200_000) + 0.5) / 200_000
    close(curve.rmst(1)["rmst"], [curve.at(grid)["survival"].mean()], 1e-5)


@each_regression
@pytest.mark.parametrize("monotone", [False, True])
def test_profiles_far_outside_the_data_give_no_nan(name, monotone):
    with quiet():  # the first has a negative additive hazard
        table = fit(name, DF).predict([{"sex": "F", "age": -1e6}, {"sex": "F", "age": 1e6}], [0, 1], monotone)
    assert table["survival"][[0, 2, 3]].to_list() == [1, 1, 0]
    assert not any(column.is_nan().any() for column in table.drop("row"))
