"""CSV files as people save them, read with a plain `pl.read_csv`."""

import io

import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import same
from tests.support.frames import study

CLEAN = study(60).select(
    months=pl.col("X").round(2),
    cause=pl.col("cause").replace_strict({0: "alive", 1: "cancer", 2: "other"}, default="unknown"),
    arm="sex",
)
TEXT = CLEAN.write_csv()
HEADER, *LINES = TEXT.splitlines()


def analyse(text, **reading):
    df = pl.read_csv(io.BytesIO(text if isinstance(text, bytes) else text.encode()), **reading)
    return mc.km_mar(df, "months", "cause", event="cancer", censored="alive", unknown="unknown", by="arm").to_polars()


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace("\n", "\r\n"),
        "\ufeff" + TEXT,
        TEXT.replace("cancer", "CANCER", 5),
        TEXT.replace("cancer", "ｃａｎｃｅｒ", 5),
        TEXT.replace("unknown", "", 4).replace("unknown", "NA", 2),
        "\n".join([HEADER, *(" " + line.replace(",", " , ", 1) for line in LINES)]),
    ],
    ids=["Windows", "byte order mark", "letter case", "full-width letters", "blank causes", "spaces"],
)
def test_the_same_result(text):
    same(analyse(text), analyse(TEXT))


def test_empty_rows_are_dropped_with_a_warning():
    with pytest.warns(mc.MisscensWarning, match="Dropped 2 rows"):
        same(analyse(TEXT + ",,\n,,\n"), analyse(TEXT))


@pytest.mark.parametrize(
    ("slip", "advice"), [("cancer.", "only in punctuation"), ("not recorded", "reads like an unknown")]
)
def test_a_stray_label_is_refused(slip, advice):
    with pytest.raises(mc.DataError, match=f"'{slip}' .*{advice}"):
        analyse(TEXT.replace("cancer", slip, 2))


def test_groups_that_differ_only_in_case_are_refused():
    with pytest.raises(mc.DataError, match="differ only in case"):
        analyse(TEXT.replace(",M\n", ",m\n", 12))


@pytest.mark.parametrize(
    ("text", "reading", "advice"),
    [
        (CLEAN.write_csv(separator=";"), {}, "separator=';'"),
        (CLEAN.write_csv(separator=";", decimal_comma=True), {"separator": ";"}, "decimal_comma=True"),
        ("Trial export,,\n" + TEXT, {}, "skip_rows"),
        (TEXT.replace("months", " Months"), {}, "nearest names are ' Months'"),
        (TEXT + HEADER, {}, "with 'months'"),
    ],
    ids=["semicolons", "decimal commas", "a title row", "an untidy header", "a repeated header"],
)
def test_a_message_that_names_the_cause(text, reading, advice):
    with pytest.raises(mc.DataError, match=advice):
        analyse(text, **reading)
