"""Expressions equal the functions, in every context and on every engine."""

import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close, same
from tests.support.frames import OUTCOME, study

DF = study(400, tied=True)
TIME = pl.col("X").misscens
OPTIONS = [
    {},
    {"weights": "w", "auxiliary": "age", "method": "aipw"},
    {"entry": "entry", "event_model": mc.Logistic("X + age")},
]
engines = pytest.mark.parametrize("engine", ["in-memory", "streaming"])


@pytest.fixture
def scan(tmp_path):
    DF.write_parquet(tmp_path / "data.parquet", row_group_size=50)
    return pl.scan_parquet(tmp_path / "data.parquet")


@engines
@pytest.mark.parametrize("options", OPTIONS)
def test_numbers_by_group(scan, engine, options):
    options = {"failed": "failed", **options}
    query = scan.group_by("sex").agg(
        s=TIME.survival_at(1, "delta", **options),
        q=TIME.quantile(0.3, "delta", **options),
        r=TIME.rmst(1, "delta", **options),
    )
    curve = mc.km_mar(DF, "X", "delta", by="sex", **options)
    expected = pl.DataFrame(
        {"sex": ["F", "M"], "s": curve.at(1)["survival"], "q": curve.quantile(0.3)["time"], "r": curve.rmst(1)["rmst"]}
    )
    same(query.sort("sex").collect(engine=engine), expected)


@engines
@pytest.mark.parametrize("options", OPTIONS)
def test_rows_over_groups_before_a_filter(scan, engine, options):
    query = scan.with_columns(km=TIME.km_mar("delta", failed="failed", **options).over("sex")).filter(
        pl.col("site") < 9
    )
    table = mc.km_mar(DF, OUTCOME, by="sex", **options).to_polars().rename({"time": "X"})
    expected = DF.filter(pl.col("site") < 9).join(table, ["sex", "X"], "left", maintain_order="left")
    same(query.collect(engine=engine)["km"].struct.unnest(), expected.select("survival", "std_err", "lower", "upper"))


def test_completed_rows_give_the_curve():
    rows = DF.with_columns(e=TIME.completed("delta", failed="failed", weights="w"))
    close(rows.drop_nulls("delta")["e"], rows["delta"].drop_nulls())
    by_time = rows.group_by("X").agg(d=(pl.col("e") * pl.col("w")).sum(), n=pl.col("w").sum()).sort("X")
    survival = (1 - by_time["d"] / by_time["n"].cum_sum(reverse=True)).cum_prod()
    close(survival, mc.km_mar(DF, OUTCOME, weights="w").to_polars()["survival"])


def test_dropped_rows_and_empty_groups_are_null():
    df = pl.DataFrame({"X": [1, None, 2, None], "d": ["dead", "dead", "alive", "alive"], "g": [1, 1, 2, 3]})
    for missing, message in (("drop", "Dropped 2 rows"), (None, "no like row")):
        options = {"event": "dead", "missing": missing}
        with pytest.warns(mc.MisscensWarning, match=message):
            assert df.select(TIME.completed("d", **options).over("g")).to_series().to_list() == [1, None, 0, None]
        with pytest.warns(mc.MisscensWarning, match=message):
            assert df.group_by("g").agg(TIME.survival_at(1, "d", **options)).sort("g")["X"].to_list() == [0, 1, None]
    assert df.clear().select(TIME.km_mar("d", event="dead")).height == 0


def test_a_group_with_no_known_outcome_is_null():
    df = pl.DataFrame({"X": [1, 2, 3], "d": [1, None, None], "g": [1, 2, 2]})
    with pytest.warns(mc.MisscensWarning, match="no known one"):
        assert df.select(TIME.survival_at(2, "d", pl.col("d").is_not_null()).over("g"))["X"].to_list() == [
            0,
            None,
            None,
        ]


def test_literals_are_broadcast_and_errors_keep_their_class():
    close(DF.select(TIME.survival_at(1, pl.lit(1))).item(), (DF["X"] > 1).mean())
    with pytest.raises(mc.DataError, match="`event=`"):
        DF.select(TIME.survival_at(1, "cause"))
