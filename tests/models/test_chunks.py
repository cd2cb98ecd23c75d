"""A curve that is worked out in chunks of rows equals the one from whole arrays, wherever the cuts fall."""

import gc
import pickle
import weakref

import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import quiet, same
from tests.support.frames import OUTCOME, study

OUTCOMES = [OUTCOME, "Surv(X, delta, xi)", "Surv(X, full)"]
TIMES = {
    "apart": pl.col("X"),
    "a few ties": pl.col("X").round(3),
    "many ties": pl.col("X").round(1),
    "a last day": pl.col("X").clip(0, 0.6),
}


@pytest.fixture(params=[7, 64])
def short(request, force):
    force(rows_per_chunk=request.param)


def readings(curve):
    return [curve.to_polars(), curve.at([0.1, 0.5, 9]), curve.rmst(0.5), curve.quantile(0.2), curve.band()]


def agree(force, job):
    with quiet():
        ours = readings(job())
        force(rows_per_chunk=10**9)
        for actual, expected in zip(ours, readings(job()), strict=True):
            same(actual, expected, 1e-9)


@pytest.mark.parametrize("by", [None, "sex", "site"])
@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_the_default_curve(short, force, outcome, time, by):
    df = study(400).with_columns(X=TIMES[time])
    agree(force, lambda: mc.km_mar(df, outcome, by=by))


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"by": "sex", "weights": "w", "method": "aipw"},
        {"by": "site", "unknown_odds": 3},
        {"cluster": "site", "by": "sex", "sampling_weights": "survey"},
        {"cluster": "site", "weights": "w", "form": "power"},
        {"method": "complete_case"},
        {"method": "ipw", "auxiliary": "age", "observed_model": mc.Kernel()},
    ],
    ids=lambda options: ",".join(options),
)
def test_robust_errors(short, force, options, time):
    df = study(300).with_columns(X=TIMES[time])
    agree(force, lambda: mc.km_mar(df, OUTCOME, cov_type="robust", **options))


def test_what_waits_on_the_rows_is_saved_and_outlasts_them(short):
    df = study(400)
    whole = mc.km_mar(df, OUTCOME)
    expected = whole.to_polars()
    same(pickle.loads(pickle.dumps(mc.km_mar(df, OUTCOME))).to_polars(), expected)
    curve = mc.km_mar(df, OUTCOME)
    rows = weakref.ref(curve._record.analysis.sample)
    curve.remove_data()
    gc.collect()
    assert rows() is None
    grid = curve.to_polars()
    same(grid.select("survival", "std_err"), whole.at(grid["time"]).select("survival", "std_err"))


@pytest.mark.parametrize("count", [2, 3, 8])
@pytest.mark.parametrize("by", [None, "sex"])
@pytest.mark.parametrize("time", TIMES)
def test_the_number_of_threads_changes_no_digit_of_a_curve(count, by, time, monkeypatch, force):
    df, tables = study(3000).with_columns(X=TIMES[time]), []
    force(rows_per_thread=100, rows_per_chunk=50, rows_for_packed_sort=100)
    for own in (1, count):
        monkeypatch.setattr(pl, "thread_pool_size", lambda own=own: own)
        curve = mc.km_mar(df, OUTCOME, by=by)
        tables += [curve.to_polars(), pickle.loads(pickle.dumps(curve)).to_polars()]
    assert all(each.equals(tables[0]) for each in tables)
