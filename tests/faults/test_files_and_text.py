"""Saved files keep their protection, and text from the data stays text."""

import csv
import io
import os
import stat
import zipfile

import matplotlib
import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure

import polars_misscens as mc
from tests.support.checks import same
from tests.support.frames import FITS, OUTCOME, fit, study

DF = study(60)
CURVE = mc.km_mar(DF, OUTCOME)
posix = pytest.mark.skipif(os.name != "posix", reason="modes and links")


@posix
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
def test_saving_over_a_file_keeps_its_mode_and_a_link_to_it(tmp_path, mode):
    (tmp_path / "private").mkdir()
    file, link = tmp_path / "private" / "curve", tmp_path / "link"
    file.touch()
    file.chmod(mode)
    link.symlink_to("private/curve")
    for path in (file, link):
        file.write_bytes(b"")
        CURVE.save(path)
        assert stat.S_IMODE(file.stat().st_mode) == mode and link.is_symlink()
        same(mc.load(file).to_polars(), CURVE.to_polars())
    assert [each.name for each in file.parent.iterdir()] == ["curve"]


@posix
def test_a_new_file_is_private_and_a_pipe_is_left_alone(tmp_path):
    CURVE.save(tmp_path / "curve")
    assert (tmp_path / "curve").stat().st_mode & 0o777 == 0o600
    (tmp_path / "kept").write_text("earlier")
    (tmp_path / "kept").chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        CURVE.save(tmp_path / "kept")
    assert (tmp_path / "kept").read_text() == "earlier"
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(OSError, match="not a file"):
        CURVE.save(tmp_path / "pipe")
    assert (tmp_path / "pipe").is_fifo()


def test_a_damaged_file_is_a_data_error_or_opens_whole(tmp_path):
    CURVE.save(path := tmp_path / "curve")
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for place in [*rng.integers(0, len(whole), 300), *range(len(whole) - 400, len(whole))]:
        damaged = bytearray(whole)
        damaged[place] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        try:
            assert mc.load(path).to_polars().equals(CURVE.to_polars())
        except mc.DataError:
            refused += 1
    assert refused > 300


def test_so_is_one_that_lost_an_array(tmp_path):
    CURVE.save(tmp_path / "curve")
    with zipfile.ZipFile(tmp_path / "curve") as whole, zipfile.ZipFile(tmp_path / "part", "w") as part:
        for name in set(whole.namelist()) - {f"arr_{len(whole.namelist()) - 2}.npy"}:
            part.writestr(name, whole.read(name))
    with pytest.raises(mc.DataError, match="damaged"):
        mc.load(tmp_path / "part")


def test_a_spreadsheet_runs_nothing_from_a_summary():
    levels = ["=SUM(A1)", "@x", "+1+1", "-2+3", " =1"]
    df = study(200).with_columns(pl.col("site").mod(5).replace_strict(dict(enumerate(levels))).alias("=name"))
    cells = [
        cell for row in csv.reader(io.StringIO(mc.km_mar(df, OUTCOME, by="=name").summary().as_csv())) for cell in row
    ]
    assert {f"'{each}" for each in [*levels, "=name"]} <= set(cells)
    assert not any(cell.lstrip().startswith(("=", "@", "+", "-")) for cell in cells if cell != "-")
    model = mc.cox(df, f"{OUTCOME} ~ I(-age / 10) + I(-age * survey * 1e6)")
    rows = [row for row in csv.reader(io.StringIO(model.summary().as_csv())) if row and row[0].startswith("I(")]
    assert [float(row[1]) for row in rows[:2]] == pytest.approx(list(model.params), rel=1e-3)
    assert min(model.params) < 0


@pytest.mark.parametrize("name", FITS)
def test_each_latex_table_is_one_tabular(name):
    summary = fit(name, study(150)).summary()
    tabulars = summary.as_latex().split(r"\begin{tabular}")[1:]
    assert len(tabulars) == len(summary.tables)
    for text, table in zip(tabulars, summary.tables, strict=True):
        rows = [line for line in text.partition(r"\end{tabular}")[0].splitlines() if line.endswith(r"\\")]
        assert [row.count(" & ") + 1 for row in rows] == [len(row) for row in table.data]


@pytest.mark.parametrize(("parse_math", "shown"), [(True, r"cost=\$5"), (False, "cost=$5")])
def test_a_dollar_is_drawn_as_one(parse_math, shown):
    with matplotlib.rc_context({"text.parse_math": parse_math}):
        curves = mc.km_mar(DF.with_columns(cost=pl.col("sex").replace({"F": "$5", "M": "$9"})), OUTCOME, by="cost")
        assert curves.plot(ax=Figure().subplots()).get_legend().get_texts()[0].get_text() == shown
