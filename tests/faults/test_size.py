"""The memory that a job takes follows its rows and its answer, and not its weights or its hidden tables."""

import tracemalloc

import numpy as np
import pytest

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from tests.support.frames import OUTCOME, fit, study


def peak_megabytes(job):
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("model", [None, mc.Kernel(), mc.Partition()], ids=str)
@pytest.mark.parametrize("right", ["sex", "sex + age"])
@pytest.mark.parametrize("weight", [10**9, 10**15])
def test_large_weights_make_no_large_grid(model, right, weight):
    df, options = study(400).with_columns(w=weight), {"event_model": model, "observed_model": model}
    fit("cox", study(), **options)  # so that imports do not count
    with quiet():
        assert peak_megabytes(lambda: fit("cox", df, right=right, weights="w", **options)) < 60


@pytest.mark.parametrize("model", [mc.Kernel(), mc.Partition()], ids=str)
def test_and_still_count_as_copies(model):
    df = study(40).with_columns(w=np.random.default_rng(0).integers(1, 400, 40))
    options = {"event_model": model, "observed_model": model}
    copies = df[np.repeat(np.arange(40), df["w"])]
    with quiet():
        same(fit("cox", df, weights="w", **options).to_polars(), fit("cox", copies, **options).to_polars())


@pytest.mark.parametrize("name", ["cox", "additive_hazards"])
def test_many_curves_are_read_at_a_time_without_being_built(name):
    result, new = fit(name, study(2000), right="age + strata(sex)"), study(9000, seed=1)
    expected = result.predict(new, [0.5, 1])
    assert peak_megabytes(lambda: result.curve(new).at([0.5, 1])) < 60
    same(result.curve(new).at([0.5, 1]).select(expected.columns), expected)
    few = new.head(1200)  # which is more than one part
    close(result.curve(few).quantile()["time"].tail(3), result.curve(few.tail(3)).quantile()["time"])


@pytest.mark.parametrize("name", ["cox", "conditional_survival"])
def test_a_large_prediction_takes_no_more_than_its_six_columns(name):
    result, new = getattr(mc, name)(study(100), f"{OUTCOME} ~ age"), study(12_000, seed=1)
    times, tables = np.linspace(0, 2, 1000), []
    assert peak_megabytes(lambda: tables.append(result.predict(new, times))) < 6 * 8 * 12 * 1.1
    same(tables[0].filter(row=11_999).drop("row"), result.predict(new.tail(2000), times).tail(1000).drop("row"))
