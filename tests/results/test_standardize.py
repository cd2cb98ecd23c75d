"""Predictions averaged over a population."""

import pickle
from datetime import date

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close, same
from tests.support.frames import COMPETING, REGRESSIONS, fit, study
from tests.support.saved import FOLDER

DF = study(200)
each_model = pytest.mark.parametrize("name", [*REGRESSIONS, *COMPETING])


def value(table):
    return table["survival" if "survival" in table else "incidence"]


def mean_prediction(result, df, time, weight=None):
    return np.average(value(result.predict(df, time)).to_numpy().reshape(df.height, -1), axis=0, weights=weight)


@each_model
@pytest.mark.parametrize(
    ("right", "variable", "values"),
    [
        ("sex", "sex", None),
        ("sex * center(age) + strata(site > 20)", "sex", ["M", "F"]),
        ("age + strata(sex)", "sex", None),
        ("sex + bs(age, df=3)", "age", [70, 50.5]),
        ("w + I(age // 10) + I((day - start).dt.total_days())", "w", None),
    ],
)
def test_it_is_the_mean_prediction(name, right, variable, values):
    df = DF.with_columns(
        start=date(2020, 1, 1), day=pl.date(2021, 1, 1) + pl.duration(days="site"), age=pl.col("age").cast(int)
    )
    result = fit(name, df, right=right, sampling_weights="survey")
    levels = sorted(values or df[variable].unique())
    table = result.standardize(variable, values).at(0.7)
    assert table[variable].unique(maintain_order=True).to_list() == levels
    rows = [df.with_columns(pl.lit(each).alias(variable)) for each in levels]
    close(value(table), np.ravel([mean_prediction(result, each, 0.7, df["survey"]) for each in rows]))
    given = result.standardize(variable, values, df[:30].drop(variable).lazy()).at(0.7)
    close(value(given), np.ravel([mean_prediction(result, each[:30], 0.7) for each in rows]))


@each_model
@pytest.mark.parametrize("options", [{}, {"cluster": "site"}])
def test_a_population_of_one_is_a_prediction(name, options):
    result, profiles = fit(name, DF, **options), {"sex": ["F", "M"], "age": 60}
    ours, curves = (
        result.standardize("sex", data={"age": 60}),
        result.curve(profiles, **({"monotone": True} if name in REGRESSIONS else {})),
    )
    for read in (lambda c: c.at([0.3, 1]), lambda c: c.compare(at=1, scale="ratio"), lambda c: c.compare(tau=1)):
        same(read(ours), read(curves).drop("row", "age"), 1e-7)


@each_model
def test_the_errors_include_the_sampling_of_the_covariates_unless_the_rows_are_given(name):
    result = fit(name, DF)
    own, given = (result.standardize("sex", "M", data).at(1) for data in (None, DF))
    close(value(own), value(given))
    if name != "fine_gray":  # whose sandwich has a term between the two
        each = value(result.predict(DF.with_columns(sex=pl.lit("M")), 1)).to_numpy().reshape(200, -1)
        close(own["std_err"] ** 2 - given["std_err"] ** 2, each.var(axis=0) / 200, 1e-6)


@each_model
@pytest.mark.parametrize("options", [{}, {"cov_type": "robust"}, {"cov_type": "bootstrap", "n_resamples": 5}])
def test_order_and_weights_as_copies(name, options):
    df = study(120, tied=True)
    copies = df[np.repeat(np.arange(120), df["w"])].reverse()
    weighted, copied = (
        each.standardize("sex") for each in (fit(name, df, weights="w", **options), fit(name, copies, **options))
    )
    same(weighted.to_polars(), copied.to_polars(), 1e-7)
    same(weighted.compare(tau=1), copied.compare(tau=1), 1e-7)


@each_model
def test_the_jackknife_is_a_loop_of_fits(name):
    df, models = (
        DF.with_columns(pl.col("site") % 6),
        {"event_model": mc.Logistic("X"), "observed_model": mc.Logistic("X")},
    )
    left_out = [
        fit(name, df.filter(pl.col("site") != each), **models).standardize("sex").compare(at=1)["difference"]
        for each in range(6)
    ]
    ours = fit(name, df, cov_type="jackknife", cluster="site", **models).standardize("sex").compare(at=1)
    close(ours["std_err"], 5**0.5 * np.std(left_out, axis=0), 1e-6)


def test_the_restricted_mean_is_the_area_under_the_table_and_the_counts_are_those_of_all_strata():
    late = "Surv(X, delta, failed=failed, entry=entry)"
    curve = fit("cox", DF, late, "sex + age + strata(w)").standardize("sex", "F")
    table = curve.to_polars().filter(pl.col("time") < 1)
    close(curve.rmst(1)["rmst"], np.diff([0, *table["time"], 1]) @ [1, *table["survival"]])
    times = [0, 0.1, 0.5, 1, 2.5]
    close(curve.at(times)["n_risk"], mc.km_mar(DF, late).at(times)["n_risk"])
    assert curve.at(3.9)["survival"].item() is None


def test_the_complete_case_averages_over_its_own_rows():
    ours, dropped = fit("cox", DF, method="complete_case"), fit("cox", DF.drop_nulls())
    same(ours.standardize("sex").at(1), dropped.standardize("sex").at(1))


@each_model
def test_interpolating_a_large_curve_changes_little(name, force):
    result = fit(name, study(1500))
    exact = result.standardize("sex", "M", DF)
    exact, area = exact.to_polars(), result.standardize("sex", data=DF).compare(tau=1)
    force(cells_of_averaged_values=1, cells_of_averaged_variances=1)
    rough = result.standardize("sex", "M", DF).to_polars()
    assert 0 < (value(rough) - value(exact)).abs().max() < 0.5 * exact["std_err"].median()
    same(
        result.standardize("sex", data=DF).compare(tau=1).select("difference", "std_err"),
        area.select("difference", "std_err"),
        0.01,
    )


@each_model
def test_removing_the_data_keeps_the_table_and_no_row(name):
    df = study(3000, tied=True)
    curves = fit(name, df).standardize("sex")
    size, at = len(pickle.dumps(curves)), curves.at(0.5)
    curves.remove_data()
    assert len(pickle.dumps(curves)) < size / 5
    copy = pickle.loads(pickle.dumps(curves))
    same(copy.to_polars(), curves.to_polars())
    same(copy.at(0.5), at)
    for call in (lambda: copy.compare(at=1), copy.band):
        with pytest.raises(ValueError, match="remove_data"):
            call()


@pytest.mark.parametrize("pooled", [False, True])
def test_a_given_population_is_removed_even_if_the_fit_had_no_rows_left(pooled):
    result = fit("cox", study(200, tied=True))
    result = mc.pool([result] * 2) if pooled else result
    result.remove_data()
    curves = result.standardize("sex", data=study(5000))
    at, size = curves.at(0.5), len(pickle.dumps(curves))
    curves.remove_data()
    assert len(pickle.dumps(curves)) < size / 5
    same(curves.at(0.5), at, 1e-3)


def test_sensitivity_is_a_fit_with_those_odds():
    shifted = fit("cox", DF).standardize("sex").sensitivity(3, at=1).drop("unknown_odds")
    same(shifted, fit("cox", DF, unknown_odds=3).standardize("sex").at(1))


def test_a_result_of_format_1_can_be_standardised():
    old = mc.load(FOLDER / "format1/options/cox_jackknife.misscens")
    table = old.standardize("age", [50, 70]).compare(at=0.5)
    close(table["std_err"], old.curve({"sex": "F", "age": [50, 70]}).compare(at=0.5)["std_err"], 0.5)


def test_declared_levels_keep_their_order():
    df = DF.with_columns(pl.col("sex").cast(pl.Enum(["M", "F"])))
    for right in ("sex + age", "age + strata(sex, w)"):
        assert fit("cox", df, right=right).standardize("sex", ["F", "M"]).at(1)["sex"].to_list() == ["M", "F"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("site",), "'sex', 'age', not 'site'"),
        (("age",), "which `values`"),
        (("age", []), "at least one value"),
        (("age", [50, None]), "no null"),
        (("age", ["old"]), "fitted as a numeric covariate"),
        (("sex", ["X"]), "level 'X'.*'F', 'M'"),
        (("sex", None, DF.drop("age")), "no column 'age'"),
        (("sex", None, DF.clear()), "no rows"),
        (("sex", None, DF.with_columns(age=None)), "null"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit("cox", DF).standardize(*arguments)
