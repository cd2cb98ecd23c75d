"""The constants of the variance formulas, each against what defines it."""

import numpy as np
import polars as pl
import pytest
from scipy.special import zeta

import polars_misscens as mc
from polars_misscens.core import Completed, Sample
from polars_misscens.inference.bands import multiplier_critical
from polars_misscens.inference.sandwich import Sandwich
from tests.support.checks import close, quiet


def one_time(known_events, known_others, unknown, **options):
    """Everyone leaves at time 1, so survival is 1 less the mean of the completed events."""
    status = [1] * known_events + [0] * known_others + [None] * unknown
    return mc.km_mar(pl.DataFrame({"t": 1.0, "died": status}), "t", "died", True, **options)


@pytest.mark.parametrize(("noise", "expected"), [(-0.25, 3), (-0.75, 2), (0.5, 6)])
def test_the_expected_noise_takes_away_at_most_half_of_a_variance(noise, expected):
    """Four rows have the influence 1 each, and so does one event of theirs."""
    ones = np.ones(4)
    rows = Completed(Sample(ones, np.ones(4, np.int8), np.array([0, 4])), ones, None, None, ones, ones)
    sandwich = Sandwich(rows, noise * ones)
    close([sandwich.variances(lambda x: x.events[None]), sandwich.covariance(lambda x: x.events)[0]], [[expected]] * 2)


def test_a_named_model_for_m_never_lowers_the_sandwich():
    """It may be wrong, and then only the realised residuals show the variance."""
    rng = np.random.default_rng(0)
    u = rng.integers(0, 2, 4000)
    died, rho = rng.random(4000) < np.where(u, 0.5, 0.02), np.where(u, 0.1, 0.9)
    df = pl.DataFrame({"t": 1.0, "died": died, "known": (known := rng.random(4000) < rho), "rho": rho})
    options = {"method": "aipw", "cov_type": "robust", "observed_model": "rho", "event_model": mc.Logistic("1")}
    ours = mc.km_mar(df, "t", "died", "known", **options).to_polars()["cumhaz_std_err"]
    m = died[known].mean()
    through_m = np.mean(1 - known / rho) * known * (died - m) / known.mean()
    close(ours, [np.std(m + known * (died - m) / rho + through_m) / np.sqrt(4000)])


def test_a_band_on_a_coarse_grid_allows_for_the_times_between():
    fine = np.geomspace(0.1, 0.9, 1000)
    grid, rng = fine[::37], np.random.default_rng(0)
    paths = np.cumsum(rng.normal(size=(20_000, 1000)) * np.sqrt(np.diff(fine, prepend=0)), axis=1) / np.sqrt(fine)
    on_grid, whole = (multiplier_critical(np.minimum.outer(grid, grid), n, 0.05, 0) for n in (len(grid), 1000))
    assert abs(whole - np.quantile(np.abs(paths).max(axis=1), 0.95)) < 0.05 < whole - on_grid
    step = np.sqrt(2 * (1 - np.sqrt(grid[0] / grid[1])))
    close(whole - on_grid, -zeta(0.5) / np.sqrt(2 * np.pi) * step * (1 - np.sqrt(len(grid) / 1000)), 1e-4)  # Siegmund


@pytest.mark.parametrize(("fewer", "is_floored"), [(22, False), (17, True)])
def test_a_pooled_hazard_stays_above_three_quarters_of_that_of_the_mean_curve(fewer, is_floored):
    events = np.array([fewer, 100])
    with quiet():
        pooled = mc.pool(one_time(each, 10_000 - each, 0) for each in events).at(1)["survival"]
    hazards, of_mean = -np.log1p(-events / 10_000), -np.log1p(-events.mean() / 10_000)
    assert (np.sqrt(hazards.prod()) < 0.75 * of_mean) == is_floored
    close(-np.log(pooled.to_numpy()), [0.75 * of_mean if is_floored else np.sqrt(hazards.prod())])


@pytest.mark.parametrize(("hidden", "goes_on"), [(0.18, True), (0.22, False)])
def test_a_curve_crosses_a_gap_that_hides_under_a_fifth_of_a_standard_error(hidden, goes_on):
    """In each of two cohorts of 1,000, a hundred fail evenly over one unit of time, and the rest are then censored."""
    hazard, std_err = (10 / 905 + 10 / 995) / 0.2, np.sqrt(1 / 900 - 1 / 1000)  # around the gap, and at its start
    first = pl.DataFrame({"t": np.minimum(np.arange(1, 1001) / 100, 1), "died": np.arange(1000) < 100, "entry": 0.0})
    second = first.with_columns(pl.col("t", "entry") + 1 + hidden * std_err / hazard)
    with quiet():
        later = mc.km_mar(pl.concat([first, second]), "t", "died", entry="entry").at(1.5)["survival"].item()
    assert (later is not None) == goes_on
