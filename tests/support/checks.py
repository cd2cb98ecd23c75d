"""Comparisons that the tests share."""

import tracemalloc
import warnings
from contextlib import contextmanager

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

import polars_misscens as mc


def close(actual, expected, tolerance=1e-8):
    """Equal within a relative tolerance, with null matching null."""
    actual, expected = (
        np.array(each.to_numpy() if hasattr(each, "to_numpy") else each, dtype=float) for each in (actual, expected)
    )
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance * 1e-3)


def matches(frame: pl.DataFrame, expected: dict, tolerance=1e-8):
    for name, values in expected.items():
        close(frame[name], values, tolerance)


def same(left, right, tolerance=1e-9):
    assert_frame_equal(left, right, rel_tol=tolerance, abs_tol=tolerance / 10, check_dtypes=False)


@contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mc.MisscensWarning)
        yield


def peak_megabytes(job):
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def by_derivatives(estimates, units):
    """The standard errors that are the derivatives of some `estimates(sampling_weights)` in each site's weight."""
    nudged = [[estimates(1 + step * (pl.col("site") == each)) for step in (1e-5, -1e-5)] for each in range(units)]
    return (((np.diff(nudged, axis=1)[:, 0]) / 2e-5) ** 2).sum(axis=0) ** 0.5
