"""Factors of many small levels in the default models, and whole numbers that are their codes."""

from itertools import permutations
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import polars_misscens as mc
from polars_misscens.missingness.default.basis import RIDGE
from polars_misscens.missingness.default.bins import Binned
from polars_misscens.missingness.default.known_share import LevelCounts
from polars_misscens.missingness.default.within_levels import WithinLevels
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


@pytest.mark.parametrize(
    ("draw", "other"), [(designs.case_mix, "age"), (designs.wards, "arm"), (designs.drifts, "year")]
)
def test_another_variable_that_acts_within_the_levels_leaves_no_bias(draw, other):
    errors = [error(draw(np.random.default_rng(seed), 20_000, False), ["hospital", other]) for seed in range(6)]
    assert abs(np.mean(errors)) < 0.8


def test_the_summary_says_what_divides_the_levels():
    with quiet():
        curve = mc.km_mar(designs.wards(np.random.default_rng(0), 4000, False), DEAD, auxiliary=["hospital", "arm"])
    assert "hospital (divided in two by arm)" in " ".join(str(curve.summary()).split())


def test_the_summary_says_along_what_the_levels_drift():
    with quiet():
        curve = mc.km_mar(designs.drifts(np.random.default_rng(0), 8000, False), DEAD, auxiliary=["hospital", "year"])
    assert "hospital (with a slope along year)" in " ".join(str(curve.summary()).split())


def test_no_level_drifts_along_a_variable_of_the_levels_themselves():
    rng, level = np.random.default_rng(0), np.arange(900) // 7
    beds = Binned.of_numbers(rng.normal(size=200)[level], None, 10)
    assert within(level, rng.random(900) < 0.6, beds=beds).differing_effect is None


def test_the_drift_is_each_level_s_ridge_slope():
    rng, level = np.random.default_rng(0), np.arange(60) // 6
    binned, known = Binned(np.arange(60) % 6, np.full(6, 10.0), np.arange(6.0)), rng.random(60) < 0.5
    own, x = within(level, known, x=binned), (np.arange(6) - 2.5) / 6 * 12**0.5
    for index, (y, linear) in enumerate(zip(1.0 * known.reshape(-1, 6), own.linear.reshape(-1, 6), strict=True)):
        variance = y.var(ddof=1)
        close(own.drift("x")[level == index], x * (x @ (y - variance * linear)) / (variance * x @ x + 1))


def within(level, known, **variables):
    conditions = SimpleNamespace(known=known, frequency=None, cache={"variables": variables})
    return WithinLevels(conditions, level, np.bincount(level, known), np.bincount(level) * 1.0)


def test_the_case_mix_is_that_of_a_literal_conditional_model():
    """One Newton step from no effect, with the score and the information taken over every permutation."""
    rng, level = np.random.default_rng(0), np.arange(400) // 4
    x = rng.integers(0, 2, 400)
    known, column = rng.random(400) < expit(x), (0.5 - x.reshape(-1, 4)) * 2**0.5
    sums = np.array([(column * known.reshape(-1, 4)[:, each]).sum(axis=1) for each in permutations(range(4))])
    slope = (sums[0] - sums.mean(axis=0)).sum() / (sums.var(axis=0).sum() + RIDGE)
    close(within(level, known, x=Binned.of_levels(x, None)).case_mix, slope * column.mean(axis=1))


@pytest.mark.parametrize("size", [4, 20])
def test_levels_are_seldom_halved_for_an_effect_that_they_share(size):
    def is_halved(rng, level):
        x, z = rng.random(3000) < 0.3, rng.normal(size=3000)
        known = rng.random(3000) < expit(rng.normal(size=3000)[level] + x + 0.5 * z)
        variables = {"x": Binned.of_levels(1 * x, None), "z": Binned.of_numbers(z, None, 0.1)}
        return within(level, known, **variables).differing_effect is not None

    assert sum(is_halved(np.random.default_rng(seed), np.arange(3000) // size) for seed in range(200)) <= 6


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
    none, one, two = own.expected[[0, 100, 300]]
    beyond = (one - none) / (two - one)
    stood_for = 200 + 200 * (1 + beyond), -200 * beyond
    close(1 + own.inflation, (stood_for[0] ** 2 / 200 + stood_for[1] ** 2 / 600 + 400) / (400**2 / 200 + 400))
    close(own.extrapolation(np.where(known == 2, 1.0, 0.0)[None])[0, [0, 100, 300]] + 1, [1 - beyond, 1, 1])


@pytest.mark.parametrize("draw", [designs.tiny_hospitals, designs.case_mix, designs.wards, designs.undated_hospitals])
def test_order_names_and_copies_change_nothing(draw):
    def table(df, **options):
        with quiet():
            return mc.cumulative_incidence(df, CAUSES, auxiliary=["hospital", "arm", "age"], **options).at([0.5, 1.2])

    df = draw(np.random.default_rng(0), 900, False)
    df = df.with_columns(pl.format("h{}", "hospital").alias("hospital"), w=1 + pl.int_range(900) % 2)
    same(table(df), table(df.reverse().with_columns(pl.col("hospital").str.reverse())), 1e-6)
    same(table(df, weights="w"), table(pl.concat([df, df.filter(w=2)])), 1e-6)
