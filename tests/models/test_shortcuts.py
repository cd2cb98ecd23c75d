"""What is done only for speed, mostly on many rows, gives the numbers of the plain way."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from polars_misscens.core import (
    codes_among,
    in_order,
    in_threads,
    mid_ranks,
    ordering,
    rank_runs,
    segment_index,
    systematic_samples,
    tally,
    values_if_few,
)
from polars_misscens.estimators.cox import efron
from polars_misscens.inputs.tables.values import levels
from polars_misscens.missingness.default import selection
from tests.support.checks import close, quiet, same
from tests.support.frames import fit, numbers, study

N = 30_000


@pytest.mark.parametrize("name", ["cox", "additive_hazards", "cumulative_incidence"])
def test_the_number_of_threads_changes_no_digit(name, monkeypatch, force):
    df, tables = study(150_000).with_columns(dose=pl.int_range(pl.len()) * 0.618 % 1), []
    force(rows_per_thread=1000)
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
def test_a_start_from_a_subsample_finds_the_same_maximum(name, tied, right, force):
    df = study(4000, tied=tied)
    with quiet():
        plain = numbers(fit(name, df, right=right))
        force(rows_for_regression_subsample=1000)
        same(numbers(fit(name, df, right=right)), plain, 1e-8)


def steep(rng, n, tail, others):
    """Two in three outcomes are unknown, and a strong effect has a long tail."""
    z, noise = rng.standard_normal(n), {f"u{k}": rng.standard_normal(n) for k in range(others)}
    z = np.expm1(tail * z) if tail else z
    life, end = rng.exponential(np.exp(-z.clip(max=20))), rng.exponential(1, n)
    known = rng.random(n) < 0.3 + 0.1 * np.tanh(z)
    df = pl.DataFrame({"X": np.minimum(life, end), "delta": life <= end, "xi": known, "z": z, **noise})
    return df, "Surv(X, delta, xi) ~ " + " + ".join(["z", *noise])


@pytest.mark.parametrize("tail", [0, 0.7])
def test_coarse_bins_flatten_no_effect(tail, force):
    df, formula = steep(np.random.default_rng(0), 150_000, tail, 0)
    coarse = mc.cox(df, formula)
    force(cells_of_coarse_table=0)
    fine = mc.cox(df, formula)
    assert 0 < np.abs((coarse.params - fine.params) / fine.bse).max() < 0.03
    close(coarse.bse, fine.bse, 2e-3)


def test_other_rows_weed_out_the_needless_terms_and_keep_the_real_ones(monkeypatch):
    added, grown = [], selection.grown

    def recorded(rows, *others):
        found = grown(rows, *others)
        added.append([{part.name for part in term} for term in found.terms[len(rows.basis.terms) :]])
        return found

    monkeypatch.setattr(selection, "grown", recorded)
    for seed in range(6):
        rng = np.random.default_rng(seed)
        df = pl.DataFrame(rng.standard_normal((40_000, 5)), list("abcde"))
        known = rng.random(len(df)) < np.where(df["a"] * df["b"] > 0, 0.75, 0.6)
        df = df.with_columns(X=rng.random(len(df)), delta=rng.random(len(df)) < 0.7, xi=known)
        mc.additive_hazards(df, "Surv(X, delta, xi) ~ a + b + c + d + e")
    assert all({"a", "b"} in terms for terms in added)
    assert sum(any(term - {"a", "b"} for term in terms) for terms in added) <= 1


def test_the_two_subsamples_are_apart_and_treat_weights_as_copies():
    rng = np.random.default_rng(0)
    codes, weight = rng.integers(0, 5000, 2000), rng.integers(1, 9, 2000)
    copied = rng.permutation(np.repeat(codes, weight))
    first, second = systematic_samples([copied], None, 2000)
    assert (len(first[0]), len(second[0]), len(np.union1d(first[0], second[0]))) == (2000, 4000, 6000)
    for (rows, _), (own, copies) in zip((first, second), systematic_samples([codes], 1.0 * weight, 2000), strict=True):
        np.testing.assert_array_equal(np.bincount(copied[rows]), np.bincount(codes[own], copies))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("distinct", [1, 3, 40, 10**6])
def test_the_runs_of_sorted_values_are_the_bins_of_their_ranks(distinct, weighted):
    rng = np.random.default_rng(0)
    values, weight = np.sort(1.0 * rng.integers(0, distinct, 500)), 1.0 * rng.integers(1, 30, 500) if weighted else None
    for bins_per_rank in (0.004, 0.25, 1.3):
        bins = (mid_ranks(values, weight) * bins_per_rank + ordering.NEAREST).astype(int)
        np.testing.assert_array_equal(segment_index(rank_runs(values, weight, bins_per_rank)), bins)


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.intp])
def test_a_code_that_shows_once_is_counted(dtype):
    codes = np.append([3, 0], np.tile([3, 5], N)).astype(dtype)
    np.testing.assert_array_equal(tally(codes, 6), [1, 0, 0, N + 1, 0, N])


@pytest.mark.parametrize("share", [1e-9, 1e-3, 0.003, 0.3, 1])
@pytest.mark.parametrize("k", [2, 5, 12])
def test_efrons_closed_form_is_the_sum_over_the_tie(share, k, force):
    force(events_for_summed_ties=0)
    left = 1 - share * np.arange(k) / k
    expected = [np.mean(1 / left), np.mean(left**-2), np.mean(np.log1p(-share * np.arange(k) / k))]
    close(np.ravel(efron.efron_means(np.array([share]), np.array([1.0 * k]))), expected, 1e-8)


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
def test_grays_variance_by_parts_is_the_one_as_written(groups, options, tied, force):
    df, tests = study(600, tied=tied).with_columns(pl.col("site") % groups), []
    for few in (0, groups):
        force(groups_for_direct_gray=few)
        with quiet():
            tests.append(fit("cumulative_incidence", df, right="site", **options).test())
    same(*tests, 1e-10)


@pytest.mark.parametrize("only_dead", [False, True])
def test_scarce_outcomes_are_counted_in_runs_as_in_rows(only_dead):
    rng = np.random.default_rng(0)
    time, failed = rng.random(6000), rng.random(6000) < (0.7 if only_dead else 1)
    known = ~failed | (rng.random(6000) < np.where(np.abs(time - 0.5) < 0.1, 0.04, 0.8))
    df = pl.DataFrame({"X": time, "failed": failed, "known": known, "g": rng.integers(0, 3, 6000)})
    df = df.with_columns(delta=pl.when("known").then(pl.Series(failed & (rng.random(6000) < 0.5))))
    messages = []
    for method in ("imputed", "imputed_ipw"):  # the second holds ρ for each row
        with pytest.warns(mc.MisscensWarning, match="The probability of a known outcome is below") as caught:
            mc.km_mar(df, "Surv(X, delta, failed=failed)", by="g", method=method)
        messages.append(str(caught[0].message))
    assert messages[0] == messages[1]


def test_columns_that_are_nearly_alike_are_gathered_apart():
    rng = np.random.default_rng(0)
    flag, order = rng.integers(0, 2, N), rng.permutation(N)
    arrays = [
        flag.astype(np.int8),
        np.array([flag, flag + 0.5 * (np.arange(N) == 1), rng.random(N)]),
        flag,
        -flag,
        200 * flag,
    ]
    for actual, given in zip(in_order(arrays, order), arrays, strict=True):
        np.testing.assert_array_equal(actual, given[..., order], strict=True)
