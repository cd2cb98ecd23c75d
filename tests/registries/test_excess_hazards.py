"""Excess hazard models: against flexsurv's `bhazard`, against a literal likelihood, and where patients are cured."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import polars_misscens as mc
from tests.registries.test_net_survival import mgus2, patients
from tests.support.checks import close, same
from validation.registry import EFFECTS, life_table, rate, rates

FLEXSURV = json.loads((Path(__file__).parents[1] / "support/excess.json").read_text())
FORMULA = "Surv(years, dead) ~ sex + age"


@pytest.mark.parametrize("case", FLEXSURV)
@pytest.mark.parametrize("family", FLEXSURV["plain"])
def test_it_is_flexsurvs(case, family):
    df = mgus2().with_columns(entry=pl.col("id") % 4 * pl.col("years") / 10, decades=(pl.col("age") - 70) / 10)
    outcome, expected = (
        "Surv(years, dead, entry=entry)" if case == "entry" else "Surv(years, dead)",
        FLEXSURV[case][family],
    )
    fit = mc.parametric(df, f"{outcome} ~ sex + decades", family, life_table=life_table())
    close(fit.params[:2], expected["estimate"], 1e-5)
    close(fit.predict({"sex": "M", "decades": 0}, [5, 10])["survival"], expected["survival"], 1e-6)
    assert fit.llf == pytest.approx(expected["llf"], abs=1e-5)
    if (case, family) != ("entry", "loglogistic"):  # where flexsurv warns of its own Hessian. See the next test
        close(fit.bse[:2], expected["std_err"], 1e-5)


@pytest.mark.parametrize("family", ["loglogistic", "gengamma"])
def test_it_maximises_the_literal_likelihood(family):
    df = patients(1500)
    fit = mc.parametric(df, "Surv(years, dead, entry=entry) ~ sex", family, life_table=life_table())
    age, year, male, time, dead, entry = (
        x.to_numpy() for x in df.select("age", "diagnosed", pl.col("sex") == "M", "years", "dead", "entry")
    )

    def llf(theta):
        scale, shape, q = np.exp(theta[0] * male + theta[1]), np.exp(theta[2]), theta[-1]
        own = stats.fisk(shape, scale=scale)
        if family == "gengamma":
            own = stats.gengamma(q**-2, q / shape, scale=scale * (q * q) ** (shape / q))
        hazard = rate(age + time, year + time, male) + own.pdf(time) / own.sf(time)
        return (dead * np.log(hazard) + own.logsf(time) - own.logsf(entry)).sum()

    theta = fit.params.to_numpy()
    assert llf(theta) == pytest.approx(fit.llf) and np.abs(approx_fprime(theta, llf, centered=True)).max() < 1e-3
    close(fit.bse, np.diag(np.linalg.inv(-approx_hess3(theta, llf))) ** 0.5, 1e-3)


def test_units_copies_and_a_subsample_change_nothing(force):
    df = patients(1000)
    expected = mc.parametric(df, FORMULA, life_table=life_table(), weights="w").hazard_ratios()
    days = df[np.repeat(np.arange(len(df)), df["w"])].with_columns(pl.col("years") * 365.25)
    force(rows_for_regression_subsample=0)
    same(
        mc.parametric(days, FORMULA, life_table=mc.LifeTable(rates(), "age", "diagnosed", "days")).hazard_ratios(),
        expected,
        1e-5,
    )


def test_a_spline_follows_a_cure():
    """The excess hazard then lies about 0, and the spline must be let fall."""
    df = patients(20_000).with_columns(death=pl.when(pl.col("net") < 2).then("death").otherwise("other"))
    df = df.with_columns(dead=pl.col("death") < 10, years=pl.col("death").clip(upper_bound=10))
    fit = mc.parametric(df, "Surv(years, dead) ~ 1", "spline", df=5, life_table=life_table())
    close(fit.predict({}, [1, 5, 8])["survival"], [(df["net"] > each).mean() for each in (1, 2, 2)], 0.02)
    assert "Pohar Perme" in [each.get_text() for each in fit.plot_fit().get_legend().get_texts()]


def test_no_excess_is_an_error_that_says_so():
    with pytest.raises(mc.DataError, match="more patients die than the life table expects"):
        mc.parametric(
            patients(1000).filter(pl.col("cause") == 0, pl.col("u") > 0.1).with_columns(dead=pl.col("u") < 0.12),
            FORMULA,
            "exponential",
            life_table=life_table(),
        )


def test_it_imputes_and_says_what_it_is(tmp_path):
    df = patients(2000).with_columns(stage=pl.when(pl.col("u") > 0.1 + 0.3 * pl.col("dead")).then("site"))
    fit = mc.parametric(df, f"{FORMULA} + stage", life_table=life_table(), missing="impute")
    ratios = fit.hazard_ratios()
    assert pl.Series(np.exp([*EFFECTS, 0])).is_between(ratios["lower"], ratios["upper"]).all()
    fit.save(tmp_path / "fit", remove_data=True)
    assert "Weibull excess hazard regression" in str(mc.load(tmp_path / "fit").summary())
    for name, options in {
        "after": {"formula": "Surv(years, dead, after=entry) ~ 1"},
        "causes": {"causes": {"a": [1]}},
    }.items():
        with pytest.raises(ValueError, match=f"takes no `{name}`"):
            mc.parametric(df, **{"formula": FORMULA} | options, life_table=life_table())
