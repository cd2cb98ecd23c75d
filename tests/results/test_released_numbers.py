"""The numbers of release 0.1, under every option: from its saved files, and from fits that name their models."""

import inspect
import json
import pickle

import pytest

import polars_misscens as mc
from tests.support.checks import close, same
from tests.support.frames import FITS
from tests.support.saved_options import CASES, CONTEXT, FOLDER, PROFILES, TIMES, data, readings, refit

EXPECTED = json.loads((FOLDER / "expected.json").read_text())

# Release 0.1 took `survey.mean()` from the new rows when it predicted, and did not count weights in it.
CORRECTED = {"cox_moments": ("predict", "curve_")}


def agrees(now, then, but=(), corrected=()):
    assert now.keys() == then.keys()
    for table, columns in then.items():
        if table.startswith(corrected):
            continue
        for column in columns.keys() - set(but):
            close(now[table][column], columns[column], 1e-7)


@pytest.mark.parametrize("name", CASES)
def test_a_saved_result_gives_the_numbers_that_it_gave(name, tmp_path):
    result = mc.load(FOLDER / f"{name}.misscens", CONTEXT)
    agrees(readings(name, result), EXPECTED[name], corrected=CORRECTED.get(name, ()))
    pickle.loads(pickle.dumps(result)).save(tmp_path / "again")
    agrees(readings(name, mc.load(tmp_path / "again", CONTEXT)), readings(name, result))


def names_its_models_and_keeps_plugin_errors(options):
    named = {"event_model", "observed_model"} <= options.keys() or options.get("method") in ("sieve", "complete_case")
    return named and options.get("cov_type", "plugin") == "plugin" and "cluster" not in options


@pytest.mark.parametrize("name", [name for name in CASES if names_its_models_and_keeps_plugin_errors(CASES[name][2])])
def test_so_does_a_new_fit_that_names_its_models(name):
    corrected = (*CORRECTED[name], "baseline") if name in CORRECTED else ()
    agrees(readings(name, refit(name)), EXPECTED[name], but=("lower", "upper"), corrected=corrected)


def test_a_saved_term_learns_its_mean_again_from_the_saved_rows():
    function, formula, options = CASES["cox_moments"]
    plain = getattr(mc, function)(data(), formula.replace("I(survey - survey.mean())", "survey"), **options)
    saved = mc.load(FOLDER / "cox_moments.misscens")
    for result in (saved, refit("cox_moments")):
        same(result.predict(PROFILES, TIMES), plain.predict(PROFILES, TIMES), 1e-7)
    saved.remove_data()
    with pytest.raises(mc.DataError, match=r"survey.mean\(\)\)' depends on the fitted rows"):
        saved.predict(PROFILES, TIMES)


def test_the_files_cover_every_option():
    in_formula = {"data", "formula", "time", "status", "observed", "by", "strata"}
    in_formula |= {"failed", "event", "censored", "unknown", "competing", "entry"}
    options = {name for function in FITS for name in inspect.signature(getattr(mc, function)).parameters}
    added_since = {"causes", "censoring_by", "id", "risk", "at", "profile", "times", "interval", "band", "alpha"}
    assert options - in_formula - added_since == {name for _, _, given in CASES.values() for name in given}
