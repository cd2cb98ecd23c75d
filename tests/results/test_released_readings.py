"""A saved result keeps the reading of its terms and columns that it was fitted with."""

import json

import polars as pl
import pytest

import polars_misscens as mc
from tests.support import saved_terms
from tests.support.checks import close, same
from tests.support.saved_readings import CASES, FOLDER, readings

EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_it_predicts_as_it_did(name, tmp_path):
    mc.load(FOLDER / f"{name}.misscens").save(tmp_path / "again")
    for path in (FOLDER / f"{name}.misscens", tmp_path / "again"):
        now = readings(mc.load(path))
        assert now["names"] == EXPECTED[name]["names"]
        close(now["survival"], EXPECTED[name]["survival"])
        close(now["shifted"], EXPECTED[name]["shifted"], 1e-7)


def test_where_finds_its_integers():
    result = mc.load(FOLDER / "integer_category.misscens")
    same(result.sensitivity(3, pl.col("k").is_in([1, 2])), result.sensitivity(3, pl.col("k").is_between(1, 2)))


def test_what_a_term_remembered_is_upgraded(tmp_path):
    mc.load(saved_terms.FOLDER / "cox.misscens").save(tmp_path / "again")
    for path in (saved_terms.FOLDER / "cox.misscens", tmp_path / "again"):
        expected = json.loads((saved_terms.FOLDER / "expected.json").read_text())
        close(saved_terms.readings(mc.load(path))[:5], expected[:5], 1e-7)  # the predictions, which need no rows
