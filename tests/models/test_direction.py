"""Steps along a sum of two variables, as in calendar time, which the linear predictor of ρ does not show."""

import re

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import quiet, same
from validation import remedy_designs as designs
from validation.hard_designs import DEAD


def epidemic(n, seed=0):
    return designs.epidemic(np.random.default_rng(seed), n, False)


def curve(df, auxiliary=("year", "age"), **options):
    with quiet():
        return mc.km_mar(df, DEAD, auxiliary=list(auxiliary), **options)


def steps(result):
    """The factor on the second variable and the place, for each step along a sum that the summary names."""
    found = re.findall(r"\(\w+ ([+-]) (\S+) \* \w+ > ([^)]+)\)", " ".join(str(result.summary()).split()))
    return np.array([[float(sign + factor), float(cut)] for sign, factor, cut in found])


@pytest.mark.parametrize("n", [10_000, 100_000])
def test_the_start_and_the_end_of_an_epidemic_are_found(n):
    ours = curve(df := epidemic(n))
    factor, cut = steps(ours).T
    assert np.abs(factor - 1).max() < 0.05 and all(np.abs(cut - each).min() < 0.1 for each in (2.5, 3.2))
    ours, whole = ours.at(designs.TIMES), mc.km_mar(df, "X", "full").at(designs.TIMES)
    assert ((ours["survival"] - whole["survival"]).abs() < 1.5 * ours["std_err"]).all()


def test_order_units_and_copies_change_nothing():
    df = epidemic(3000).with_columns(w=1 + pl.int_range(3000) % 2)
    expected = curve(df).at(designs.TIMES)
    same(curve(df.reverse(), ("age", "year")).at(designs.TIMES), expected, 1e-6)
    same(curve(df.with_columns(year=365.25 * (pl.col("year") + 2017))).at(designs.TIMES), expected, 1e-6)
    same(curve(df, weights="w").at(designs.TIMES), curve(pl.concat([df, df.filter(w=2)])).at(designs.TIMES), 1e-6)


def test_a_difference_is_found_as_a_sum_is():
    factor, _ = steps(curve(epidemic(10_000).with_columns(year=-pl.col("year")))).T
    assert np.abs(factor + 1).max() < 0.05


def test_resamples_keep_the_sum():
    df = epidemic(1500)
    plain, resampled = curve(df), curve(df, cov_type="bootstrap", n_resamples=200)
    assert 0.8 < (resampled.at(1.2)["std_err"] / plain.at(1.2)["std_err"]).item() < 1.2


def test_no_sum_is_found_where_there_is_none():
    tables = (designs.plain(np.random.default_rng(seed), 600, False) for seed in range(60))
    assert sum(len(steps(curve(df, ["age"]))) > 0 for df in tables) <= 2
