"""A LazyFrame is read only as far as it is needed, and reduced to distinct rows where that changes nothing."""

import pickle

import polars as pl
import pytest

from tests.support.checks import same
from tests.support.frames import FITS, REGRESSIONS, fit, numbers, study

DF = study(20_000, tied=True).with_columns(pl.col("age") // 10)


def unreadable(column):
    raise AssertionError("a column that no fit needs was read")


@pytest.mark.parametrize("name", FITS)
def test_a_scan_is_reduced_and_equals_the_frame(name, tmp_path):
    DF.write_parquet(tmp_path / "data.parquet", row_group_size=1000)
    scan = pl.scan_parquet(tmp_path / "data.parquet").with_columns(
        pl.col("site").map_batches(unreadable, pl.Int64, is_elementwise=True)
    )
    lazy, eager = fit(name, scan), fit(name, DF)
    same(numbers(lazy), numbers(eager))
    assert lazy.nobs == 20_000
    assert len(pickle.dumps(lazy)) < len(pickle.dumps(eager)) / 4


@pytest.mark.parametrize("name", REGRESSIONS)
@pytest.mark.parametrize("right", ["bs(age, df=4)", "center(age) * sex", "I(age - age.mean())"])
def test_terms_that_depend_on_all_rows_equal_the_frame_too(name, right):
    df = study(3000, tied=True).with_columns(pl.col("age") ** 2 // 400)
    lazy, eager = fit(name, df.lazy(), right=right), fit(name, df, right=right)
    same(lazy.baseline(1), eager.baseline(1))
    same(lazy.to_polars(), eager.to_polars())
