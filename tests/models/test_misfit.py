"""With many rows, the default models follow waves that their polynomials cannot."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from polars_misscens.missingness.default import model as adaptive
from tests.support.checks import same

OUTCOME = "Surv(X, delta, failed=failed)"


def waves(n, height=1.5):
    """z has no effect on the event, whose hazard is 1. Other causes, and the chance of a known cause, wave in it."""
    rng = np.random.default_rng(0)
    z = rng.standard_normal(n)
    wave = height * np.sin(6 * z)
    times = np.array([rng.uniform(0, 3, n), rng.exponential(1, n), rng.exponential(np.exp(-wave))])
    cause = times.argmin(axis=0)
    known = (cause == 0) | (rng.logistic(size=n) < 0.5 - wave)
    df = pl.DataFrame({"X": times.min(axis=0), "delta": cause == 1, "failed": cause > 0, "z": z, "known": known})
    return df.with_columns(delta=pl.when("known").then("delta"), w=rng.integers(1, 4, n))


def curve(df, **options):
    return mc.km_mar(df, OUTCOME, auxiliary="z", **options).at([0.3, 0.6, 1.0])


def errors_from_the_truth(table):
    return np.abs((table["survival"] - np.exp(-table["time"])) / table["std_err"]).to_numpy()


def switch_off(monkeypatch):
    monkeypatch.setattr(adaptive, "without_misfit", lambda shares, *others: shares)


@pytest.mark.filterwarnings("ignore:The probability of a known outcome is below")
def test_the_correction_begins_without_a_jump(monkeypatch):
    df = waves(9000, height=3).filter("failed")
    begun, whole = (curve(df.head(n))["survival"] for n in (2001, 2400))
    switch_off(monkeypatch)
    first, last = ((curve(df.head(n))["survival"] - own).abs().max() for n, own in ((2001, begun), (2400, whole)))
    assert 0 < first < last / 100


def test_waves_leave_no_bias(monkeypatch):
    df = waves(300_000)
    assert errors_from_the_truth(curve(df)).max() < 3
    switch_off(monkeypatch)
    assert errors_from_the_truth(curve(df)).min() > 5


def test_models_that_fit_are_left_alone(monkeypatch):
    df = waves(60_000, height=0)
    expected = curve(df)
    switch_off(monkeypatch)
    same(curve(df), expected, 1e-13)


@pytest.mark.parametrize("change", [pl.all().reverse(), pl.col("z") * 1000 + 5], ids=["order", "units"])
def test_order_and_units_change_nothing(change):
    df = waves(60_000)
    same(curve(df.with_columns(change)), curve(df), 1e-7)


def test_weights_are_copies():
    df = waves(40_000)
    copies = df[np.repeat(np.arange(len(df)), df["w"])]
    same(curve(df, weights="w"), curve(copies), 1e-7)
