"""Factors of many small levels in the default models, and whole numbers that are their codes."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import polars_misscens as mc
from polars_misscens.missingness.default.known_share import LevelCounts
from tests.support.checks import close, quiet, same
from validation import remedy_designs as designs
from validation.hard import CAUSES
from validation.hard_designs import DEAD


def hospitals(n, size, seed=0):
    return designs._hospitals(np.random.default_rng(seed), n, False, n // size)


def error(df, auxiliary):
    """The distance from the curve with every cause known, in standard errors."""
    with quiet():
        ours, whole = mc.km_mar(df, DEAD, auxiliary=auxiliary).at(1.2), mc.km_mar(df, "Surv(X, full)").at(1.2)
    return ((ours["survival"] - whole["survival"]) / ours["std_err"]).item()


def counts(level, known):
    return LevelCounts(level, np.bincount(level, known), np.bincount(level, ~known))


@pytest.mark.parametrize("size", [3, 5])
def test_levels_with_no_known_outcome_leave_no_bias(size):
    """Were they completed like the levels with one, the mean error would be 1.8 and 0.9."""
    assert abs(np.mean([error(hospitals(10_000, size, seed), "C(hospital)") for seed in range(16)])) < 0.5


@pytest.mark.parametrize(("n", "size"), [(2000, 3), (150_000, 20)])
def test_thousands_of_codes_are_read_as_the_same_text_would_be(n, size):
    df = hospitals(n, size)
    assert error(df, None) < -2
    assert abs(error(df, "hospital") - error(df, "C(hospital)")) < 0.3


@pytest.mark.parametrize(("n", "per_deviation"), [(300, 300), (3000, 300), (50_000, 60)])
def test_a_quantity_in_small_units_is_not_taken_for_codes(n, per_deviation):
    def jumps(rng):
        x = rng.normal(size=n)
        return counts(np.unique((x * per_deviation).round(), return_inverse=True)[1], rng.random(n) < expit(2 * x)).jump

    assert sum(jumps(np.random.default_rng(seed)) for seed in range(100)) <= 3


@pytest.mark.parametrize("size", [2, 3, 8])
def test_levels_that_are_alike_seem_to_differ_one_time_in_ten(size):
    rng, level = np.random.default_rng(0), np.arange(1200) // size
    assert 0.07 < np.mean([counts(level, rng.random(1200) < 0.7).differ for _ in range(1000)]) < 0.13


def test_a_level_for_each_row_says_nothing():
    df = hospitals(600, 3).with_columns(hospital=pl.format("p{}", pl.int_range(pl.len())))
    with quiet():
        assert "too small to learn from: hospital" in " ".join(
            str(mc.km_mar(df, DEAD, auxiliary="hospital").summary()).split()
        )


def test_nothing_is_extrapolated_where_every_level_has_a_known_outcome():
    own = LevelCounts(np.arange(3), np.array([1.0, 4, 9]), np.array([7.0, 2, 0]))
    assert own.inflation == 0 and not own.extrapolation(np.array([[0.3, -1, 2]])).any()


def test_the_inflation_is_that_of_a_straight_line_through_the_levels():
    """Pairs: 100 with no known outcome, 200 with one and 300 with two. The line goes through the last two kinds."""
    known = np.repeat([0.0, 1, 2], [100, 200, 300])
    own = LevelCounts(np.arange(600), known, 2 - known)
    none, one, two = own._line[0][[0, 100, 300]]
    beyond = (one - none) / (two - one)
    stood_for = 200 + 200 * (1 + beyond), -200 * beyond
    close(1 + own.inflation, (stood_for[0] ** 2 / 200 + stood_for[1] ** 2 / 600 + 400) / (400**2 / 200 + 400))
    close(own.extrapolation(np.where(known == 2, 1.0, 0.0)[None])[0, [0, 100, 300]] + 1, [1 - beyond, 1, 1])


def test_order_names_and_copies_change_nothing():
    def table(df, **options):
        with quiet():
            return mc.cumulative_incidence(df, CAUSES, auxiliary="hospital", **options).at([0.5, 1.2])

    df = hospitals(900, 3).with_columns(pl.format("h{}", "hospital").alias("hospital"), w=1 + pl.int_range(900) % 2)
    same(table(df), table(df.reverse().with_columns(pl.col("hospital").str.reverse())), 1e-6)
    same(table(df, weights="w"), table(pl.concat([df, df.filter(w=2)])), 1e-6)
