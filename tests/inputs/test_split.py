"""Cutting ordinary tables into (start, time] rows."""

from datetime import timedelta
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import same

DF = pl.DataFrame({"id": ["b", "a", "c"], "t": [10, 4, 5], "d": [1, None, 0], "dose": [1, 2, 3]})


def test_cuts_at_given_times():
    out = mc.split(DF, "t", "d", id="id", at=[5, 2, 20, 2])
    assert out.columns == ["id", "t", "d", "dose", "start", "period"]
    assert out.select("id", "start", "t", "d", "period").rows() == [
        *[("b", 0, 2, 0, 0), ("b", 2, 5, 0, 1), ("b", 5, 10, 1, 2)],
        *[("a", 0, 2, 0, 0), ("a", 2, 4, None, 1), ("c", 0, 2, 0, 0), ("c", 2, 5, 0, 1)],
    ]
    same(mc.split(DF, "t", "d", id="id", at=[0, 2, 5]), out.with_columns(pl.col("period") + 1))  # as `survSplit` counts
    assert out.schema["t"] == out.schema["start"] == pl.Int64
    same(mc.split(DF, "Surv(t, d)", "id", [2, 5]), out)
    same(DF.lazy().misscens.split("Surv(t, d, id=id)", at=[2, 5]), out)
    same(mc.split(DF.to_pandas(), "t", "d", id="id", at=[2, 5]), out)
    assert mc.split(DF, "t", "d", id="id", at=2.5)["t"].to_list() == [2.5, 10, 2.5, 4, 2.5, 5]


def test_changes_hold_from_their_time_on():
    rows = [
        ("b", 7, None, 0.5),
        ("b", 3, 8, None),
        ("b", 10, 9, 9.0),
        ("a", 0, 5, 1.5),
        ("a", -1, 4, 2.5),
        ("c", 6, 9, 9.0),
    ]
    changes = pl.DataFrame(rows, ["id", "t", "dose", "lab"], orient="row").with_columns(
        pl.col("id").cast(pl.Categorical)
    )
    out = mc.split(DF, "t", "d", id="id", changes=changes)
    assert out.select("id", "start", "t", "d", "dose", "lab").rows() == [
        *[("b", 0, 3, 0, 1, None), ("b", 3, 7, 0, 8, None), ("b", 7, 10, 1, 8, 0.5)],
        *[("a", 0, 4, None, 5, 1.5), ("c", 0, 5, 0, 3, None)],
    ]
    both = mc.split(DF, "t", "d", id="id", changes=changes, at=[3, 4])
    same(mc.split(out, "t", "d", id="id", entry="start", at=[3, 4]), both)
    first = mc.split(DF, "t", "d", id="id", at=[3, 4])
    same(mc.split(first, "t", "d", id="id", entry="start", changes=changes).select(both.columns), both)
    same(mc.split(DF, "t", "d", id="id", changes=pl.concat([changes, changes.clear(1)])), out)
    for wrong, fault in [
        (changes.clear(), "has no rows"),
        (changes.with_columns(pl.col("t") * 30 + 100), "No change applies.*one unit"),
        (changes.rename({"dose": "Dose"}), r"changes.rename\({'Dose': 'dose'}\)"),
    ]:
        with pytest.raises(mc.DataError, match=fault):
            mc.split(DF, "t", "d", id="id", changes=wrong)


@pytest.mark.parametrize("seed", range(5))
def test_against_a_loop(seed):
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 4, 30)
    df = pl.DataFrame({"id": rng.permutation(30), "e": entry, "t": entry + rng.integers(1, 9, 30), "d": 1, "x": -1})
    changes = pl.DataFrame({"id": rng.integers(0, 30, 80), "t": rng.integers(0, 12, 80), "x": range(80)})
    changes, expected = changes.unique(["id", "t"], keep="first"), []
    for who, start, end, *_ in df.rows():
        own = dict(changes.filter(id=who).select("t", "x").rows())
        edges = sorted({start, end, *(t for t in (*own, 3, 6) if start < t < end)})
        for a, b in pairwise(edges):
            x = own.get(max((t for t in own if t <= a), default=None), -1)
            expected.append((who, a, b, int(b == end), x, (a >= 3) + (a >= 6)))
    out = mc.split(df, "t", "d", entry="e", id="id", at=[3, 6], changes=changes)
    assert out.select("id", "start", "t", "d", "x", "period").rows() == expected


@pytest.mark.parametrize(
    ("columns", "coding", "marked"),
    [
        ({"d": [True, None]}, {}, {"d": False}),
        ({"d": [1.0, np.nan]}, {}, {"d": 0.0}),
        ({"d": ["Yes", "No"]}, {}, {"d": "No"}),
        ({"d": [2, 1]}, {"event": 2}, {"d": 1}),
        ({"d": [0, 1]}, {"event": 0}, {"d": 1}),
        ({"d": ["dead", "alive"]}, {"event": "dead"}, {"d": "alive"}),
        ({"d": pl.Series(["?", "Alive"], dtype=pl.Enum(["Alive", "?"]))}, {"censored": "alive"}, {"d": "Alive"}),
        ({"d": [2, 1]}, {"censored": 9}, {"d": 9}),
        ({"d": [9, 1], "xi": [False, False]}, {"observed": "xi"}, {"d": 0, "xi": True}),
        ({"d": ["lung", None], "f": ["yes", "no"]}, {"failed": "f"}, {"d": None, "f": "no"}),
    ],
)
def test_earlier_pieces_are_censored_in_the_outcomes_own_coding(columns, coding, marked):
    df = pl.DataFrame({"id": [1, 2], "t": [3, 1], **columns})
    out = mc.split(df, "t", "d", id="id", at=2, **coding)
    assert out[0].select(*marked).row(0, named=True) == marked
    assert out[1:].select(df.columns).equals(df)
    assert out.select(df.columns).schema == df.schema


def test_durations_rounding_and_nulls():
    df = pl.DataFrame({"id": [1, 2], "t": [timedelta(3), None], "d": 1})
    out = mc.split(df, "t", "d", id="id", at=timedelta(hours=36))
    assert out["t"].to_list() == [timedelta(1.5), timedelta(3), None]
    assert out["start"].to_list() == [timedelta(0), timedelta(1.5), timedelta(0)]
    df = pl.DataFrame({"id": [1, 2], "t": [0.1 + 0.2, 1], "d": 1})
    changes = pl.DataFrame({"id": [2], "t": [0.1 + 0.2], "x": [1]})
    out = mc.split(df, "t", "d", id="id", at=0.3, changes=changes)
    assert out.select("id", "x", "period").rows() == [(1, None, 0), (2, None, 0), (2, 1, 1)]


def changed(**columns):
    return {"changes": pl.DataFrame({"id": "b", "t": [1, 2], "x": [1, 2]} | columns)}


@pytest.mark.parametrize(
    ("df", "arguments", "message"),
    [
        (DF, {"at": None}, "where to cut"),
        (DF, {"id": None}, "needs `id`"),
        (DF, {"at": -1}, "negative"),
        (DF, {"status": pl.col("d") == 1}, "must be a column"),
        (DF.with_columns(id=1), {}, "overlap"),
        (DF.with_columns(id=None), {}, "null"),
        (DF.with_columns(start=0), {}, "overwrite the column 'start'"),
        (DF.with_columns(period=0), {}, "overwrite the column 'period'"),
        (DF.with_columns(d=pl.Series(["a", "b", "c"])), {"event": "a"}, "censored="),
        (DF.with_columns(d=pl.Series([1, 2, 2])), {}, "censored="),
        (DF.with_columns(e=4), {"entry": "e"}, "not before"),
        (DF.clear(), {}, "no rows"),
        (DF, {"changes": DF.select("id", day="t")}, "`changes` needs 'id', 't'"),
        (DF, changed(d=0), "belongs to the outcome"),
        (DF, changed(t=1), "two values at once"),
        (DF, changed(t=[1, None]), "null or infinite"),
        (DF, changed(id=1), "Cast one"),
        (DF, changed(id="z"), "No 'id' of `changes` is in the data"),
        (DF, changed(dose="high"), "Cast one"),
    ],
)
def test_bad_input(df, arguments, message):
    with pytest.raises(ValueError, match=message):
        mc.split(df, **{"time": "t", "status": "d", "id": "id", "at": 1} | arguments)


def test_changes_for_strangers_are_not_lost_in_silence():
    with pytest.warns(mc.MisscensWarning, match="not used in 1 row"):
        assert mc.split(DF, "t", "d", id="id", **changed(id=["b", "z"])).height == 4
