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
    assert fit(name, DF, "Surv(X, full)").tipping_point("sex", MEN) is None


def test_the_tipping_point_of_the_logrank_test():
    odds = fit("logrank", DF).tipping_point(MEN)
    close(fit("logrank", DF, unknown_odds=pl.when(MEN).then(odds).otherwise(1)).pvalue, 0.05, 1e-6)


def test_where_may_use_only_what_was_conditioned_on():
    with pytest.raises(mc.DataError, match="'site'.*`auxiliary`"):
        mc.km_mar(DF, OUTCOME).sensitivity(2, 1, pl.col("site") > 3)
    with pytest.raises(ValueError, match="imputed"):
        mc.km_mar(DF, OUTCOME, method="ipw").sensitivity(2, 1)
