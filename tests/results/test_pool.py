"""`pool`: against R's mice, against Rubin's rules written out, and as a whole result."""

import pickle
from functools import cache

import numpy as np
import polars as pl
import pytest
from scipy import stats

import polars_misscens as mc
from tests.support.checks import close, matches, quiet, same
from tests.support.frames import COMPETING, OUTCOME, PROFILE, REGRESSIONS, fit, study
from tests.support.reference import R, dataset

EVERY = "Surv(X, cause, censored=0)"


def filled_pbc(step):
    def filled(column):
        null, known = column.is_null().arg_true(), column.drop_nulls()
        return column.clone().scatter(null, known.gather((null + 1) * step % len(known)))

    pbc = dataset("pbc")
    return pbc.with_columns(filled(pbc[name]) for name in ("chol", "copper", "stage"))


PBC = [filled_pbc(2 * k + 1) for k in range(1, 7)]


def tables(count=8):
    """A tenth of the rows have another sex and age in each."""
    df = study(300, tied=True)
    return [pl.concat([df[:30].with_columns(pl.col("sex", "age").shuffle(seed)), df[30:]]) for seed in range(count)]


@cache
def fits(name):
    every = name in ("cause_specific_cox", "cumulative_incidence")
    return [fit(name, each, EVERY if every else OUTCOME) for each in tables()]


def rubin(values, variances):
    """The estimate, its error, and the degrees of freedom of a large sample."""
    m, values = len(values), np.array(values)
    between = (1 + 1 / m) * values.var(axis=0, ddof=1)
    total = np.mean(variances, axis=0) + between
    return values.mean(axis=0), np.sqrt(total), (m - 1) / (between / total).clip(1e-4) ** 2


def on_log_log(frames, name):
    """The pooled probability and its error; and its limits, if it is survival."""
    values, errors = (np.array([each[column] for each in frames]) for column in (name, "std_err"))
    alive = values if name == "survival" else 1 - values
    mean, error, df = rubin(np.log(-np.log(alive)), (errors / alive / np.log(alive)) ** 2)
    reach, pooled = stats.t.ppf(0.975, df) * error, np.exp(-np.exp(mean))
    out = {name: pooled if name == "survival" else 1 - pooled, "std_err": error * pooled * np.exp(mean)}
    limits = {"lower": np.exp(-np.exp(mean + reach)), "upper": np.exp(-np.exp(mean - reach))}
    return out | limits if name == "survival" else out


def test_it_equals_mice():
    with pytest.warns(mc.MisscensWarning, match="More imputations are needed: with 6.*'copper'.*Impute about"):
        pooled = mc.pool(mc.cox(each, "Surv(time, status == 2) ~ C(stage) + age + chol + copper") for each in PBC)
    expected = R["pooled"]
    matches(pooled.to_polars(), {key: expected[key] for key in ("estimate", "std_err", "p_value", "lower", "upper")})
    matches(pooled.imputation(), {key: expected[key] for key in ("df", "fraction_missing", "simulation_error")})
    by_term = pooled.wald_test_terms().table.loc["C(stage)"]
    close(by_term[["statistic", "df_denom", "pvalue"]], list(expected["stage"].values()))
    test = pooled.wald_test("chol = 0, copper = 0")
    close([test.fvalue, test.df_denom, test.pvalue], list(expected["lipids"].values()))
    close(pooled.t_test(np.eye(6)).pvalue, expected["p_value"])
    close(pooled.t_test("copper").conf_int()[0], [expected["lower"][5], expected["upper"][5]])
    close(pooled.wald_test("copper").pvalue, expected["p_value"][5])


def test_tests_between_curves_are_combined_as_in_mice():
    with quiet():
        summary = mc.pool(mc.km_mar(each, "Surv(time, status == 2) ~ stage") for each in PBC).summary()
    test = R["pooled"]["logrank"]
    assert f"F = {test['f']:.2f} on 3 and {test['df']:,.0f} df" in str(summary)


@pytest.mark.parametrize("name", [*REGRESSIONS, *COMPETING])
def test_a_regression_follows_rubins_rules(name):
    each, pooled = fits(name), mc.pool(fits(name))
    assert type(pooled) is type(each[0]) and pooled.nobs == 300 and pooled.use_t
    estimate, std_err, _ = rubin([x.params for x in each], [x.bse**2 for x in each])
    matches(pooled.to_polars(), {"estimate": estimate, "std_err": std_err})
    between = np.cov([x.params for x in each], rowvar=False)
    close(pooled.cov_params(), np.mean([x.cov_params() for x in each], axis=0) + 9 / 8 * between)

    value = "survival" if name in REGRESSIONS else "incidence"
    predicted = pooled.predict(PROFILE, [0.5, 1.5])
    matches(predicted, on_log_log([x.predict(PROFILE, [0.5, 1.5]) for x in each], value))
    close(pooled.curve(PROFILE).at([0.5, 1.5])[value, "std_err", "lower"], predicted[value, "std_err", "lower"], 1e-6)

    adjusted, own = pooled.standardize("sex"), [x.standardize("sex") for x in each]
    matches(adjusted.at(1), on_log_log([x.at(1) for x in own], value))
    same(adjusted.to_polars().filter(time=1).select(value), adjusted.at(1).select(value), 1e-6)
    contrasts = [x.compare(tau=1) for x in own]
    difference, std_err, df = rubin([x["difference"] for x in contrasts], [x["std_err"] ** 2 for x in contrasts])
    p_value = 2 * stats.t.sf(np.abs(difference / std_err), df)
    matches(adjusted.compare(tau=1), {"difference": difference, "std_err": std_err, "p_value": p_value})

    asked = {"odds": 3, "where": pl.col("sex") == "M"} | ({"cause": 1} if name == "cause_specific_cox" else {})
    shifted = [x.sensitivity(**asked) for x in each]
    estimate, std_err, _ = rubin([x["estimate"] for x in shifted], [x["std_err"] ** 2 for x in shifted])
    matches(pooled.sensitivity(**asked), {"estimate": estimate, "std_err": std_err})


@pytest.mark.parametrize(("name", "value"), [("km_mar", "survival"), ("cumulative_incidence", "incidence")])
def test_curves_are_pooled_on_the_log_log_scale(name, value):
    each, pooled = fits(name), mc.pool(fits(name))
    matches(pooled.at([0.5, 1.3]), on_log_log([x.at([0.5, 1.3]) for x in each], value))
    cause = {"cause": 1} if value == "incidence" else {}
    matches(pooled.sensitivity(3, 1, **cause), on_log_log([x.sensitivity(3, 1, **cause) for x in each], value))
    whole, keys = pooled.to_polars(), ["sex", *cause]
    assert whole.columns == each[0].to_polars().columns
    rises = whole.select((pl.col(value).diff() * (1 if cause else -1)).over(keys)).to_series()
    assert rises.min() >= 0 and whole[value].null_count() == 0
    band = pooled.band().join(whole, on=[*keys, "time"])
    assert band.height and (band["lower"] < band["lower_right"]).all()
    assert pooled.imputation(1).columns == [*keys, "time", "df", "fraction_missing", "simulation_error"]
    assert pooled.at(1e3)[value].is_null().equals(each[0].at(1e3)[value].is_null())
    assert "Pooled over 8 imputations" in str(pooled.summary()) and " F = " in str(pooled.summary())
    assert pooled.plot(band=True).lines


def test_copies_of_one_curve_pool_to_it():
    curve = fit("km_mar", study(200), "Surv(X, full, entry=entry)")
    pooled = mc.pool([curve] * 3)
    for read in (lambda x: x.to_polars(), lambda x: x.at([0, 0.7, 9]), lambda x: x.quantile(), lambda x: x.rmst(1)):
        same(read(pooled), read(curve), 1e-6)


def test_an_event_that_only_some_imputations_give_a_group_leaves_a_proper_curve():
    time = [1, 2, 3, 4, 5, 6, 7, 8]
    groups = ["abababab", "babababa", "aabbaabb", "abbaabba"]
    with quiet():
        curves = mc.pool(mc.km_mar(pl.DataFrame({"t": time, "d": 1, "g": list(x)}), "t", "d", by="g") for x in groups)
    first = curves.to_polars().filter(g="a")
    assert first["time"].to_list() == time and first["survival"].is_sorted(descending=True)
    assert 0.75 < first["survival"][0] < 1 and first["survival"][-1] == 0
    assert (first["lower"] < first["survival"])[:-1].all() and (first["survival"] < first["upper"])[:-1].all()


def test_the_checks_of_a_model_are_pooled_too():
    each, pooled = fits("cox"), mc.pool(fits("cox"))
    close(pooled.residuals()["residual"], np.mean([x.residuals()["residual"] for x in each], axis=0))
    close(pooled.baseline(1)["cumhaz"], stats.gmean([x.baseline(1)["cumhaz"] for x in each]))
    own = np.array([x.test_ph()["p_value"] for x in each])
    assert (own.min(axis=0) <= pooled.test_ph()["p_value"].to_numpy()).all()
    assert pooled.plot_ph("age").lines and pooled.plot_effect("age").lines and pooled.plot().lines
    causes = mc.pool(fits("cause_specific_cox"))
    close(causes.test_equal()["p_value"][1], causes.t_test("1:age = 2:age").pvalue)
    men = pl.col("sex") == "M"
    odds = pooled.tipping_point("sex", men)
    close(pooled.sensitivity(odds, men)["p_value"][0], 0.05, 1e-6)


@pytest.mark.parametrize("name", ["cox", "cause_specific_cox", "km_mar", "cumulative_incidence"])
def test_it_is_saved_whole_and_leaves_the_fits_alone(name):
    pooled, before = mc.pool(fits(name)), pickle.dumps(fits(name)[0])
    read = (lambda x: x.at(1)) if hasattr(pooled, "at") else (lambda x: x.predict(PROFILE, 1))
    size = len(pickle.dumps(pooled))
    for _ in range(2):
        copy = pickle.loads(pickle.dumps(pooled))
        assert str(copy.summary()) == str(pooled.summary())
        same(read(copy), read(pooled))
        pooled.remove_data()
    assert len(pickle.dumps(pooled)) < size and pickle.dumps(fits(name)[0]) == before


def test_results_that_do_not_belong_together_are_refused():
    df, first = tables()[0], fits("cox")[0]
    for other, fault in [
        (fit("cox", df, right="age"), "terms"),
        (fit("cox", df, ties="breslow"), "ties"),
        (fit("cox", df, method="imputed"), "method"),
        (fit("cox", df, cov_type="robust"), "cov_type"),
        (fit("cox", df, "Surv(X, full)"), "status"),
        (fits("additive_hazards")[0], "kind"),
    ]:
        with pytest.raises(mc.DataError, match=f"differ in their .?{fault}.*number 2"):
            mc.pool([first, other])
    with pytest.raises(mc.DataError, match="groups"):
        mc.pool([fits("km_mar")[0], fit("km_mar", df.filter(sex="F"))])
    for given, error, fault in [
        ([], ValueError, "has 0"),
        (first, ValueError, "has 1"),
        ([mc.pool(fits("cox"))] * 2, ValueError, "pooled already"),
        ([fit("logrank", df)] * 2, TypeError, "LogrankResults"),
        ([df, df], TypeError, "DataFrame"),
        ([fit("conditional_survival", df).curve(PROFILE)] * 2, ValueError, "conditional_survival"),
    ]:
        with pytest.raises(error, match=fault):
            mc.pool(given)
    with pytest.raises(ValueError, match="likelihood"):
        mc.pool(fits("km_mar")).at(1, "likelihood")
    with pytest.raises(ValueError, match="pools no imputations"):
        first.imputation()


def test_fits_that_mean_different_things_are_questioned():
    df = tables()[0]
    moved = [df, df.with_columns(pl.col("age") + 0.01)]
    mc.pool(fit("cox", each, right="center(age) + sex") for each in moved)
    for right in ("center(age) * sex", "bs(age, df=4)"):
        with pytest.warns(mc.MisscensWarning, match="other knots, cuts or means"):
            mc.pool(fit("cox", each, right=right) for each in moved)
    with pytest.warns(mc.MisscensWarning, match="from 299 to 300 subjects"):
        mc.pool([fit("cox", df), fit("cox", df[1:])])
