"""The search for a tipping point, on statistics whose crossings are known."""

import math

import numpy as np
import polars as pl
import pytest
from scipy.optimize import brentq
from scipy.special import expit

import polars_misscens as mc
from polars_misscens.fitting.tipping import tipping_point
from tests.support.checks import close

CRITICAL = 1.959963984540054
both = pytest.mark.parametrize("is_costly", [False, True])


def searched(z, is_costly):
    trials = []
    found = tipping_point(
        lambda odds: trials.append(odds) or np.atleast_1d(z(math.log(odds))), 0.05, is_costly=is_costly
    )
    return found, len(trials)


@both
def test_it_finds_the_crossing_nearest_one_in_few_trials(is_costly):
    generator, grid, counts = np.random.default_rng(0), np.linspace(-20, 20, 4001), []
    for _ in range(100):
        centres, size, start = generator.normal(generator.normal(0, 1.5), 1, 5), *generator.normal(0, 3, 2)

        def z(x, centres=centres, size=size, start=start):
            return start + size * (expit(np.subtract.outer(x, centres)).mean(axis=-1) - 0.5)

        excess, (found, count) = np.abs(z(grid)) - CRITICAL, searched(z, is_costly)
        crossings = np.flatnonzero(excess[1:] * excess[:-1] < 0)
        roots = [brentq(lambda x, z=z: abs(z(x)) - CRITICAL, *grid[each : each + 2]) for each in crossings]
        assert (found is None) == (not roots)
        if roots:
            close(found, math.exp(min(roots, key=abs)), 1e-4 if is_costly else 1e-7)
        counts.append(count)
    assert not is_costly or (np.median(counts) <= 7 and max(counts) <= 11)


@both
def test_it_finds_a_crossing_that_turns_back(is_costly):
    found, _ = searched(lambda x: 2.1 / np.cosh((x - 2.6) / 2), is_costly)
    close(math.log(found), 2.6 - 2 * math.acosh(2.1 / CRITICAL), 1e-4)


@both
def test_it_goes_as_far_as_the_model_can_be_fitted(is_costly):
    def z(x):
        if abs(x) > 9:
            raise mc.DataError("A coefficient is infinite.")
        return [np.nan, CRITICAL * math.tanh(x / 8) / math.tanh(7 / 8) * (x > 0)]

    close(math.log(searched(z, is_costly)[0]), 7, 1e-4)


def test_an_imputed_standardised_contrast_has_its_p_value_at_the_tipping_point():
    df, men = (
        mc.simulate(300, seed=0).with_columns(pl.when(pl.int_range(300) % 8 > 0).then("age")),
        pl.col("sex") == "M",
    )
    options = {"formula": "Surv(X, delta, xi) ~ sex + age", "missing": "impute", "n_imputations": 5}
    adjusted = mc.cox(df, **options).standardize("sex")
    margin = adjusted.compare(at=2)["upper"].item() + 0.02
    odds = adjusted.tipping_point(men, at=2, margin=margin)
    with adjusted._shifting(None, "unknown") as shifted:
        close(shifted((odds, men)).compare(at=2)["upper"].item(), margin, 1e-4)
