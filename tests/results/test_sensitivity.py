"""Departures from missing at random."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close, same
from tests.support.frames import OUTCOME, REGRESSIONS, fit, numbers, study

DF = study(400, seed=3)
MEN = pl.col("sex") == "M"
NAMED = "Surv(X, delta, failed=failed, event=1)"


@pytest.mark.parametrize("name", ["km_mar", *REGRESSIONS, "cumulative_incidence", "logrank", "density"])
@pytest.mark.parametrize("method", ["imputed", "aipw"])
@pytest.mark.parametrize(("odds", "status"), [(0, 0), (np.inf, 1)])
def test_the_extremes_are_the_classical_fits_with_the_unknowns_filled_in(name, method, odds, status):
    filled = DF.with_columns(pl.col("delta").fill_null(status))
    same(numbers(fit(name, DF, NAMED, unknown_odds=odds, method=method)), numbers(fit(name, filled, NAMED)))


@pytest.mark.parametrize("name", ["km_mar", "cumulative_incidence"])
def test_sensitivity_of_curves_is_a_fit_for_each_odds(name):
    table = fit(name, DF, NAMED).sensitivity([3, 0.5], [0.5, 1], where=MEN)
    assert table.columns[:2] == ["sex", "unknown_odds"]
    assert table.equals(table.sort("sex", "unknown_odds", maintain_order=True))
    for odds in (0.5, 3):
        expected = fit(name, DF, NAMED, unknown_odds=pl.when(MEN).then(odds).otherwise(1)).at([0.5, 1])
        same(table.filter(unknown_odds=odds).drop("unknown_odds"), expected)


@pytest.mark.parametrize("name", REGRESSIONS)
def test_sensitivity_of_a_regression(name):
    result = fit(name, DF)
    same(result.sensitivity(2).drop("unknown_odds"), fit(name, DF, unknown_odds=2).to_polars())
    by_column = fit(name, DF, unknown_odds=pl.when(pl.col("age") > 60).then(2).otherwise(1))
    same(result.sensitivity(2, pl.col("age") > 60).drop("unknown_odds"), by_column.to_polars())


@pytest.mark.parametrize("name", REGRESSIONS)
def test_the_tipping_point_is_the_nearest_crossing(name):
    result = fit(name, DF)
    odds = result.tipping_point("sex[T.M]", MEN)
    close(result.sensitivity(odds, MEN)["p_value"][0], 0.05, 1e-6)
    nearer = result.sensitivity(odds ** np.linspace(-0.98, 0.98, 15), MEN).filter(term="sex[T.M]")
    assert (nearer["p_value"] < 0.05).n_unique() == 1
    assert result.tipping_point("sex", MEN) == odds
    with pytest.raises(mc.DataError, match="No outcome is unknown"):
        fit(name, DF, "Surv(X, full)").tipping_point("sex", MEN)


def test_the_tipping_point_of_the_logrank_test():
    odds = fit("logrank", DF).tipping_point(MEN)
    close(fit("logrank", DF, unknown_odds=pl.when(MEN).then(odds).otherwise(1)).pvalue, 0.05, 1e-6)


def test_where_may_use_only_what_was_conditioned_on():
    with pytest.raises(mc.DataError, match="'site'.*`auxiliary`"):
        mc.km_mar(DF, OUTCOME).sensitivity(2, 1, pl.col("site") > 3)
    with pytest.raises(ValueError, match="imputed"):
        mc.km_mar(DF, OUTCOME, method="ipw").sensitivity(2, 1)


@pytest.mark.parametrize("name", ["km_mar", "cumulative_incidence"])
@pytest.mark.parametrize("target", [{"at": 0.8}, {"tau": 1.5}, {"at": 0.8, "scale": "ratio"}])
def test_the_tipping_point_of_curves_is_the_nearest_crossing(name, target):
    def pvalue(odds):
        return fit(name, DF, NAMED, unknown_odds=pl.when(MEN).then(odds).otherwise(1)).compare(**target)["p_value"][0]

    odds = fit(name, DF, NAMED).tipping_point(MEN, **target)
    close(pvalue(odds), 0.05, 1e-6)
    assert len({pvalue(each) < 0.05 for each in odds ** np.linspace(-0.98, 0.98, 9)}) == 1


def test_a_tipping_point_needs_a_test():
    with pytest.raises(mc.DataError, match="no test to tip"):
        fit("km_mar", DF).tipping_point(MEN, at=99)
    with pytest.raises(mc.DataError, match="nothing to compare"):
        mc.km_mar(DF, OUTCOME).tipping_point(pl.col("X") > 1, at=1)
    with pytest.raises(ValueError, match="either `at`"):
        fit("km_mar", DF).tipping_point(MEN)
    with pytest.raises(mc.DataError, match="bootstrap"):
        fit("density", DF).tipping_point(MEN, at=0.5)
    with pytest.raises(mc.DataError, match="No outcome is unknown"):
        fit("km_mar", DF, "Surv(X, full)").tipping_point(MEN, tau=1)


def test_sensitivity_of_the_logrank_test():
    table = fit("logrank", DF).sensitivity([3, 0.5], MEN)
    assert table.columns == ["unknown_odds", "statistic", "df", "p_value"]
    for odds, *row in table.rows():
        test = fit("logrank", DF, unknown_odds=pl.when(MEN).then(odds).otherwise(1))
        close(row, [test.statistic, test.df, test.pvalue])


SHIFTED = {"unknown_odds": pl.when(MEN).then(3).otherwise(1)}


@pytest.mark.parametrize(
    ("name", "method", "options"),
    [("conditional_survival", "to_polars", {"bandwidth": 15}), ("density", "at", {}), ("diagnose", "comparison", {})],
)
def test_the_other_results_have_a_sensitivity_too(name, method, options):
    table = fit(name, DF, **options).sensitivity([1, 3], MEN, at=0.7)
    same(table.filter(unknown_odds=3).drop("unknown_odds"), getattr(fit(name, DF, **options, **SHIFTED), method)(0.7))
    same(table.filter(unknown_odds=1).drop("unknown_odds"), getattr(fit(name, DF, **options), method)(0.7))


def test_and_a_tipping_point():
    assert fit("diagnose", DF).tipping_point(MEN, at=0.8) == fit("km_mar", DF).tipping_point(MEN, at=0.8)

    profiles = [{"sex": sex, "age": 60} for sex in "FM"]
    odds = fit("conditional_survival", DF, bandwidth=15).tipping_point(*profiles, MEN, at=0.8)
    shifted = fit("conditional_survival", DF, bandwidth=15, unknown_odds=pl.when(MEN).then(odds).otherwise(1))
    close(shifted.compare(*profiles, at=0.8)["p_value"], [0.05], 1e-6)

    # With no coefficient to drop or keep, a density moves smoothly with the odds.
    options = {"cov_type": "bootstrap", "n_resamples": 10, "base_terms": 0, "terms_per_log": 0, "upper": 1}
    odds = fit("density", DF, **options).tipping_point(MEN, at=0.5)
    table = fit("density", DF, **options).sensitivity(odds, MEN, at=0.5)
    close(abs(table["density"].diff()[1]) / np.hypot(*table["std_err"]), 1.959964, 1e-5)
