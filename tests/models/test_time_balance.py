"""Missing times in levels so small that some have no time at all."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import polars_misscens as mc
from polars_misscens.inference.leverage import for_fitted_weights
from polars_misscens.missingness.time_balance import Balance
from polars_misscens.missingness.timing import timing_parameters
from tests.support.checks import close, quiet, same
from validation import remedy_designs as designs
from validation.hard_designs import DEAD, race


def error(seed, log_odds, code):
    """The distance from the curve with every date, in standard errors. Hospitals of five differ in their hazards."""
    rng, n = np.random.default_rng(seed), 8000
    hospital = rng.integers(0, n // 5, n)
    u = rng.normal(size=n // 5)[hospital]
    whole = race(rng, [rng.exponential(2 * np.exp(-u)), rng.exponential(3, n)], lambda t: 1 - 0.3 * t, h=hospital)
    whole = whole.with_columns(code.alias("h"))
    lost = whole["failed"].to_numpy() * expit(log_odds(u, whole["delta"].fill_null(0).to_numpy()))
    with quiet():
        ours, theirs = (
            mc.km_mar(x, DEAD, auxiliary="h").at(0.7) for x in (designs.without_times(rng, whole, lost), whole)
        )
    return ((ours["survival"] - theirs["survival"]) / ours["std_err"]).item()


@pytest.mark.parametrize(
    ("log_odds", "code"),
    [
        (lambda u, event: 1.2 * u - 1, pl.format("h{}", "h")),
        (lambda u, event: 1.2 * u - 1, pl.col("h")),
        (lambda u, event: 2 * event - 2, pl.format("h{}", "h")),
    ],
)
def test_undated_deaths_in_small_hospitals_leave_no_bias(log_odds, code):
    """Without the balancing, the mean error of the first would be 1.7."""
    assert abs(np.mean([error(seed, log_odds, code) for seed in range(12)])) < 0.5


def test_the_weights_balance_the_columns_and_keep_each_cell_s_total():
    rng, n = np.random.default_rng(0), 20_000
    columns, cell, everyone = rng.normal(size=(2, n)), rng.integers(0, 3, n), rng.uniform(1, 2, n)
    timed = everyone * (rng.random(n) < expit(1 + 0.5 * columns[0] - cell))
    timed *= (np.bincount(cell, everyone) / np.bincount(cell, timed))[cell]
    balanced = timed * Balance(columns, cell).factors(everyone, timed)
    close(np.bincount(cell, balanced), np.bincount(cell, everyone))
    assert columns[0] @ (timed - everyone) > 0.2 * n
    assert np.abs(columns @ (balanced - everyone)).max() < 0.001 * n


def test_a_weight_stays_positive_where_no_balance_can_be_had():
    timed = np.array([0, 0, 0, 250, 250.0])
    balance = Balance(np.array([[-9, -8, -7, 0, 1.0]]), np.zeros(5, int))
    assert (balance.factors(np.full(5, 100.0), timed) > 0).all()


def test_groups_are_separate_fits():
    tables = [designs.undated_hospitals(np.random.default_rng(seed), 1000, False) for seed in range(2)]
    both = pl.concat(each.with_columns(g=index) for index, each in enumerate(tables))
    with quiet():
        together = mc.km_mar(both, DEAD, by="g", auxiliary="hospital").at([0.5, 1.2])
        apart = pl.concat(mc.km_mar(each, DEAD, auxiliary="hospital").at([0.5, 1.2]) for each in tables)
    same(together.drop("g"), apart, 1e-6)


def test_the_bootstrap_agrees_with_the_robust_standard_error():
    df = designs.undated_hospitals(np.random.default_rng(0), 2000, False)
    with quiet():
        robust = mc.km_mar(df, DEAD, auxiliary="hospital").at(0.7)
        resampled = mc.km_mar(df, DEAD, auxiliary="hospital", cov_type="bootstrap", n_resamples=100, seed=0).at(0.7)
    assert 0.8 < (resampled["std_err"] / robust["std_err"]).item() < 1.25


def test_a_cell_s_share_takes_from_each_row_what_it_has_of_the_weight():
    """Of ten deaths, four have a date. Each of those weighs 2.5, and so loses 1.5/10 of its influence to the share."""
    time = [1.0, 2, 3, 4, *[None] * 6, *np.linspace(0.5, 5, 30)]
    with quiet():
        curve = mc.km_mar(pl.DataFrame({"X": time, "d": [1] * 10 + [0] * 30}), "Surv(X, d)")
    sample = curve._record.rows().sample
    factor = for_fitted_weights(sample, timing_parameters(sample))
    close(factor[sample.timing > 1], np.full(4, 1 / (1 - 0.15)))
    close(factor[sample.timing == 1], np.ones(30))
