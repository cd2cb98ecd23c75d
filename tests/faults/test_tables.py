"""pandas, Arrow and DuckDB tables keep their declared types and order, and an unused column is never read."""

from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest

import polars_misscens as mc
from tests.support.checks import close, same
from tests.support.frames import FITS, fit, numbers, study

FULL = "Surv(X, full) ~ "
DF = study(120).with_columns(k=pl.col("site") % 3 + 1, arm=pl.col("sex").replace({"F": "placebo", "M": "drug"}))
DF = DF.sort("arm")  # so that no order of appearance is the declared one


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("order", [[1, 2, 3], [3, 1, 2, 9]])
def test_a_categorical_of_integers_is_a_factor(order, ordered):
    table = DF.to_pandas().assign(k=lambda d: pd.Categorical(d.k, order, ordered))
    expected = mc.cox(DF, FULL + f"C(k, levels={order})")
    for data in (table, pa.Table.from_pandas(table)):
        model = mc.cox(data, FULL + "k")
        assert list(model.params.index) == patsy.dmatrix("k", table).design_info.column_names[1:3]
        close(model.params, expected.params)
        for new in (table.head(5), DF.head(5)):
            same(model.predict(new, 0.5), expected.predict(DF.head(5), 0.5))
        assert mc.km_mar(data, FULL + "k").at(1)["k"].to_list() == order[:3]
    for reference in (2, "'2'"):
        model = mc.cox(table, FULL + f"C(k, Treatment({reference}))")
        assert model.predict({"k": "2"}, 0.5).equals(model.predict({"k": 2}, 0.5))
        assert not any(name.endswith("[T.2]") for name in model.params.index)
    close(mc.cox(table, FULL + "I(k)").params, mc.cox(DF, FULL + "k").params)


def test_causes_and_a_filled_table_keep_a_declared_order_of_numbers():
    table = DF.to_pandas().assign(cause=lambda d: pd.Categorical(d.cause, [2, 1, 0]))
    for data in (table, mc.impute_times(table, "X", "full")):
        assert mc.cumulative_incidence(data, "X", "cause", censored=0).at(1)["cause"].to_list() == ["2", "1"]


@pytest.mark.parametrize(
    "make",
    [lambda k: pd.to_timedelta(k, "D"), lambda k: pd.Timestamp("2020") + pd.to_timedelta(k, "D"), lambda k: k / 2],
)
def test_a_categorical_of_any_values_predicts(make):
    table = DF.to_pandas().assign(k=lambda d: pd.Categorical(make(d.k)))
    same(mc.cox(table, FULL + "k").predict(table.head(5), 0.5), mc.cox(DF, FULL + "C(k)").predict(DF.head(5), 0.5))


def declaring():
    table, levels = DF.to_pandas(), ["placebo", "drug"]
    codes = (DF["arm"] == "drug").cast(pl.Int8).to_arrow()
    arrow = DF.drop("arm").to_arrow().append_column("arm", pa.DictionaryArray.from_arrays(codes, levels, ordered=True))
    return {
        "pandas": table.assign(arm=pd.Categorical(table.arm, levels)),
        "pandas in Arrow": pa.Table.from_pandas(table.assign(arm=pd.Categorical(table.arm, levels))),
        "Arrow": arrow,
        "Arrow in pandas": arrow.to_pandas(types_mapper=pd.ArrowDtype),
        "DuckDB": duckdb.from_arrow(DF.to_arrow()).project("* REPLACE (arm::ENUM('placebo', 'drug') AS arm)"),
    }


@pytest.mark.parametrize("source", declaring())
def test_declared_levels_keep_their_order(source):
    data, enum = declaring()[source], DF.cast({"arm": pl.Enum(["placebo", "drug"])})
    model = mc.cox(data, FULL + "arm")
    assert list(model.params.index) == ["arm[T.drug]"]
    close(model.params, mc.cox(enum, FULL + "arm").params)
    same(mc.km_mar(data, FULL + "arm").compare(at=0.5), mc.km_mar(enum, FULL + "arm").compare(at=0.5))


def test_a_dictionary_that_declares_no_order_is_sorted():
    table = DF.reverse().to_arrow()
    table = table.set_column(table.schema.get_field_index("arm"), "arm", table["arm"].dictionary_encode())
    assert list(mc.cox(table, FULL + "arm").params.index) == ["arm[T.placebo]"]
    assert list(mc.cox(table.append_column("z", table["age"].dictionary_encode()), FULL + "z").params.index) == ["z"]


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]", "float16", "polars"])
def test_a_narrow_time_is_read_as_it_prints(dtype):
    table = pd.DataFrame({"t": [0.1, 0.2, 0.3, 0.7, 0.9], "d": 1})
    data = pl.DataFrame(table).cast({"t": pl.Float16}) if dtype == "polars" else table.astype({"t": dtype})
    close(mc.km_mar(data, "t", "d").at([0.1, 0.2, 0.3, 0.7])["survival"], [0.8, 0.6, 0.4, 0.2])


@pytest.mark.parametrize("dtype", ["timedelta64[ns]", "duration[ns][pyarrow]", object])
def test_nanoseconds_are_kept(dtype):
    table = pd.DataFrame({"t": pd.to_timedelta([100, 200, 300, 400], "ns"), "d": 1}).astype({"t": dtype})
    curve = mc.km_mar(table, "t", "d")
    close(curve.to_polars()["time"] * 86_400e9, [100, 200, 300, 400])
    assert curve.at(pd.Timedelta(200, "ns"))["survival"].item() == pytest.approx(0.5)


def test_a_difference_of_timestamps_in_duckdb_is_days():
    query = """SELECT TIMESTAMP '2020-01-01' + INTERVAL (36 * i) HOUR - TIMESTAMP '2020-01-01' AS t, 1 AS d,
        INTERVAL (i) MONTH AS months FROM range(1, 41) AS r(i)"""
    for data in (duckdb.sql(query), pa.table(duckdb.sql(query))):
        close(mc.km_mar(data, "t", "d").to_polars()["time"], 1.5 * np.arange(1, 41))
        with pytest.raises(mc.DataError, match="no fixed length"):
            mc.km_mar(data, "months", "d")


def awkward():
    arrow, n = DF.to_arrow(), DF.height
    relation = duckdb.from_arrow(arrow)
    return {
        "INTERVAL and UNION": relation.project("*, INTERVAL 1 MONTH AS odd, union_value(n := 2) AS odder"),
        "decimal256": arrow.append_column("odd", pa.array([Decimal(1)] * n, pa.decimal256(50, 2))),
        "doubled in Arrow": arrow.append_column("w", arrow["w"]),
        "doubled in pandas": pd.concat([DF.to_pandas(), DF.to_pandas()[["w"]]], axis=1),
        "objects": DF.to_pandas().assign(odd=[{1: object()}] * n, odder=1j),
    }


@pytest.mark.parametrize("source", awkward())
def test_an_unused_column_is_never_read(source):
    for name in FITS:
        same(numbers(fit(name, awkward()[source])), numbers(fit(name, DF)))
    model = mc.cox(DF, FULL + "sex + age")
    same(model.predict(awkward()[source], 0.5), model.predict(DF, 0.5))


def test_a_used_one_that_cannot_be_read_gets_a_message():
    with pytest.raises(mc.DataError, match="'odder' has the type UNION"):
        mc.km_mar(awkward()["INTERVAL and UNION"], FULL + "odder")
    with pytest.raises(mc.DataError, match="Two columns are named 'w'"):
        mc.km_mar(awkward()["doubled in Arrow"], FULL + "w")


def test_a_stream_is_read_once():
    stream = DF.to_arrow().to_reader(max_chunksize=50)
    same(mc.cox(stream, FULL + "age + strata(k > 1)").to_polars(), mc.cox(DF, FULL + "age + strata(k > 1)").to_polars())


def test_one_row_of_a_pandas_frame_is_a_profile():
    table = DF.to_pandas()
    model = mc.cox(table, FULL + "sex + age + C(k)")
    same(model.predict(table.iloc[1], 0.5), model.predict(DF[1], 0.5))
    close(model.curve(table.iloc[1]).at(0.5)["survival"], model.predict(DF[1], 0.5)["survival"])
    numeric = mc.cox(table, FULL + "age + C(k)")
    same(numeric.predict(table[["age", "k"]].iloc[1], 0.5), numeric.predict(DF[1], 0.5))


def test_a_period_is_a_group_in_the_order_of_time():
    table = DF.to_pandas().assign(quarter=lambda d: pd.Period("2019Q3") + d.k.to_numpy())
    curves = mc.km_mar(table, "X", "full", by="quarter").at(0.5)
    assert curves["quarter"].to_list() == ["2019Q4", "2020Q1", "2020Q2"]
    close(curves["survival"], mc.km_mar(DF, "X", "full", by="k").at(0.5)["survival"])


def test_the_remedy_for_a_quoted_file_works(tmp_path):
    holed = DF.select("X", "full", "age").with_columns(pl.when(pl.col("X") < 2).then(pl.col("X", "age")).name.keep())
    holed.cast(pl.String).fill_null("").write_csv(tmp_path / "quoted.csv", quote_style="always")
    df = pl.read_csv(tmp_path / "quoted.csv", infer_schema=False)
    with pytest.warns(mc.MisscensWarning, match="Dropped"), pytest.raises(mc.DataError, match="read as text") as caught:
        mc.cox(df, FULL + "age")
    remedy = str(caught.value).split("`")[1]
    mended = df.with_columns(eval(f"pl.col('age'){remedy}"))
    with pytest.warns(mc.MisscensWarning, match="Dropped"):
        close(mc.cox(mended, FULL + "age").params, mc.cox(holed.drop_nulls(), FULL + "age").params)


@pytest.mark.parametrize(
    "label",
    [
        "N/A not seq 0-59",
        "State DC not available or state DC available but no COD",
        "Dead (missing/unknown COD)",
        "[Not Available]",
        "[Not Evaluated]",
        "[Discrepancy]",
        "Not specified",
        "Unspecified",
        "Not ascertained",
        "No information",
        "No data",
        "Pending investigation",
        "Ill-defined",
        "Indeterminate",
        "Blank(s)",
        "Don't know",
        "N.A.",
        "NK",
        "NR",
        "--",
        "<NA>",
        "R99",
        "Uncertain",
        "None",
        "NaT",
        "\\N",
    ],
)
def test_a_registry_spelling_of_unknown_is_refused(label):
    df = DF.with_columns(label=pl.col("cause").replace_strict({0: "Alive", 1: "Cancer", 2: "Other"}, default=label))
    with pytest.raises(mc.DataError, match="reads like an unknown outcome"):
        mc.km_mar(df, "X", "label", event="Cancer", censored="Alive")


@pytest.mark.parametrize(
    "label", ["Pneumonia and Influenza", "Nasopharynx", "Non-Hodgkin Lymphoma", "NK-cell leukaemia"]
)
def test_a_cause_is_not(label):
    df = DF.with_columns(label=pl.col("full").replace_strict({1: "Cancer", 0: label}))
    assert mc.km_mar(df, "X", "label", event="Cancer").nobs == DF.height


@pytest.mark.parametrize("twin", ["0.2\u00a0mg", "0.2  mg", "0.2 mg\u200b", " 0.2 mg", "0.2\u202fmg"])
def test_levels_that_differ_in_spaces_are_merged(twin):
    df = DF.with_columns(dose=pl.col("k").replace_strict({1: "0.2 mg", 2: twin, 3: "1 mg"}))
    for name in ("cox", "km_mar"):
        merged, clean = (
            fit(name, x, "Surv(X, full)", "dose") for x in (df, df.with_columns(pl.col("dose").replace(twin, "0.2 mg")))
        )
        same(merged.to_polars(), clean.to_polars())
        assert f"Merged in dose, as they differ only in spaces: {twin!r} with '0.2 mg'" in merged.summary().extra_txt
