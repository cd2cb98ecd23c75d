"""A file of release 0.1 gives every number that it stored, under every option, and the same estimates from its rows."""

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


# Standard errors that are computed from the rows follow today's methods.
STORED = ("table", "at", "quantile", "predict", "baseline", "comparison", "coefficients", "curve_at", "curve_quantile")
OF_PRECISION = {"std_err", "cumhaz_std_err", "difference_std_err", "lower", "upper", "z", "p_value", "tipping"}


def agrees(now, then, stored=None, corrected=()):
    assert now.keys() == then.keys()
    for table in (name for name in then if not name.startswith(corrected)):
        afresh = OF_PRECISION | ({"statistic"} if table == "test_ph" else set())
        for column in then[table].keys() - (set() if stored is None or table in stored else afresh):
            close(now[table][column], then[table][column], 1e-7)


@pytest.mark.parametrize("name", CASES)
def test_a_saved_result_gives_the_numbers_that_it_gave(name, tmp_path):
    result = mc.load(FOLDER / f"{name}.misscens", CONTEXT)
    stored = ("table",) if isinstance(result, mc.ConditionalSurvivalResults) else STORED
    agrees(readings(name, result), EXPECTED[name], stored, CORRECTED.get(name, ()))
    pickle.loads(pickle.dumps(result)).save(tmp_path / "again")
    agrees(readings(name, mc.load(tmp_path / "again", CONTEXT)), readings(name, result))


def test_a_saved_term_learns_its_mean_again_from_the_saved_rows():
    function, formula, options = CASES["cox_moments"]
    formula = formula.replace("I(survey - survey.mean())", "survey")
    plain, robust = (getattr(mc, function)(data(), formula, **options, cov_type=each) for each in ("plugin", None))
    saved = mc.load(FOLDER / "cox_moments.misscens")
    for result, expected in ((saved, plain), (refit("cox_moments"), robust)):
        same(result.predict(PROFILES, TIMES), expected.predict(PROFILES, TIMES), 1e-7)
    saved.remove_data()
    with pytest.raises(mc.DataError, match=r"survey.mean\(\)\)' depends on the fitted rows"):
        saved.predict(PROFILES, TIMES)


def test_the_files_cover_every_option():
    in_formula = {"data", "formula", "time", "status", "observed", "by", "strata"}
    in_formula |= {"failed", "event", "censored", "unknown", "competing", "entry"}
    options = {name for function in FITS for name in inspect.signature(getattr(mc, function)).parameters}
    added_since = {"causes", "censoring_by", "id", "risk", "at", "profile", "times", "interval", "band", "alpha"}
    added_since |= {
        "distribution",
        "df",
        "varying",
        "periods",
        "landmark",
        "gamma",
        "trend",
        "lost",
        "until",
        "lost_hazard",
        "life_table",
        "penalty",
    }
    assert options - in_formula - added_since == {name for _, _, given in CASES.values() for name in given}
