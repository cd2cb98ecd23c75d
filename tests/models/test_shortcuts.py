"""What is done only for speed, mostly on many rows, gives the numbers of the plain way."""

import numpy as np
import polars as pl
import pytest

from polars_misscens.core import codes_among, in_order, in_threads, threads, values_if_few
from polars_misscens.estimators import gray
from polars_misscens.estimators.cox import efron, likelihood
from polars_misscens.estimators.cox import model as cox_model
from polars_misscens.inference import resampling
from polars_misscens.inputs.values import levels
from tests.support.checks import close, quiet, same
from tests.support.frames import fit, numbers, study

N = 30_000


@pytest.mark.parametrize("name", ["cox", "additive_hazards", "cumulative_incidence"])
def test_the_number_of_threads_changes_no_digit(name, monkeypatch):
    df, tables = study(150_000).with_columns(dose=pl.int_range(pl.len()) * 0.618 % 1), []
    monkeypatch.setattr(threads, "_ROWS_PER_THREAD", 1000)
    for count in (1, 3):
        monkeypatch.setattr(pl, "thread_pool_size", lambda count=count: count)
        tables.append(numbers(fit(name, df, auxiliary=["dose", "site"])))
    assert tables[0].equals(tables[1])


def test_threads_keep_numpys_settings_and_pass_errors_on(monkeypatch):
    monkeypatch.setattr(pl, "thread_pool_size", lambda: 3)
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        in_threads(np.reciprocal, np.arange(-5.0, 1), 10**6)
    assert in_threads(abs, range(-7, 0), 10**6) == list(range(7, 0, -1))


@pytest.mark.parametrize("name", ["cox", "fine_gray", "cause_specific_cox"])
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("right", ["sex + age", "I(age > 79.5) + I(1.2**age) + strata(site)"])
def test_a_start_from_a_subsample_finds_the_same_maximum(name, tied, right, monkeypatch):
    df = study(4000, tied=tied)
    with quiet():
        plain = numbers(fit(name, df, right=right))
        monkeypatch.setattr(likelihood, "_LARGE", 1000)
        same(numbers(fit(name, df, right=right)), plain, 1e-8)


def test_a_bootstrap_loses_nothing_by_stopping_sooner(monkeypatch):
    def errors():
        return fit("cox", study(300), cov_type="bootstrap", n_resamples=30).to_polars()["std_err"]

    rough, plan, solve = errors(), resampling.plan_for_resamples, cox_model.fit_cox
    monkeypatch.setattr(resampling, "plan_for_resamples", lambda sample, recipe, rough: plan(sample, recipe))
    monkeypatch.setattr(cox_model, "fit_cox", lambda *given, rough: solve(*given))
    close(rough, errors(), 1e-3)


def test_small_ties_are_summed_to_what_the_closed_form_gives(monkeypatch):
    share, k = np.repeat([1e-9, 1e-3, 0.3, 1], 3), np.tile([2.0, 5, 12], 4)
    summed = efron.efron_means(share, k)
    monkeypatch.setattr(efron, "_SUMMED", 0)
    close(np.array(summed), np.array(efron.efron_means(share, k)), 1e-10)


def test_columns_that_are_nearly_alike_are_gathered_apart():
    rng = np.random.default_rng(0)
    flag, order = rng.integers(0, 2, N), rng.permutation(N)
    arrays = [flag.astype(np.int8), np.array([flag, flag + 0.5 * (np.arange(N) == 1), rng.random(N)]), flag]
    for actual, given in zip(in_order(arrays, order), arrays, strict=True):
        np.testing.assert_array_equal(actual, given[..., order], strict=True)


@pytest.mark.parametrize("last", ["b", "a", "é", None])
def test_a_text_that_first_shows_in_the_last_row_is_a_level(last):
    series = pl.Series(["c", "b"] * N + [last])
    codes, seen = levels(series)
    assert seen.to_list() == series.unique().sort(nulls_last=True).to_list()
    assert seen.gather(codes).equals(series)


@pytest.mark.parametrize("last", [1.0, -3.0, np.nan])
def test_and_so_is_a_number(last):
    values = np.array([0.0, 1.0] * 500 + [last])
    close(codes_among(values_if_few(values, 3), values), np.unique(values, return_inverse=True)[1])
    assert (values_if_few(values, 2) is None) == (last == -3)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("options", [{}, {"entry": "entry", "weights": "w"}, {"method": "aipw"}])
@pytest.mark.parametrize("groups", [2, 15])
def test_grays_variance_by_parts_is_the_one_as_written(groups, options, tied, monkeypatch):
    df, tests = study(600, tied=tied).with_columns(pl.col("site") % groups), []
    for few in (0, groups):
        monkeypatch.setattr(gray, "_FEW_GROUPS", few)
        with quiet():
            tests.append(fit("cumulative_incidence", df, right="site", **options).test())
    same(*tests, 1e-10)
