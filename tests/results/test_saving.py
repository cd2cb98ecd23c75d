"""What is saved opens whole: now, and from every earlier format."""

import json
import pickle
import pickletools
import re
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from sklearn.linear_model import LogisticRegression

import polars_misscens as mc
from polars_misscens.storage import saving
from tests.support import saved_kinds
from tests.support.checks import close, same
from tests.support.frames import FITS, OUTCOME, PROFILE, REGRESSIONS, fit, study
from tests.support.saved import FOLDER, readings, results

DF = study(150)


def round_trips(result, path):
    result.save(path / "result")
    return mc.load(path / "result"), pickle.loads(pickle.dumps(result))


@pytest.mark.parametrize("name", results())
def test_round_trip(name, tmp_path):
    result = results()[name]
    for copy in round_trips(result, tmp_path):
        assert type(copy) is type(result)
        assert str(copy.summary()) == str(result.summary())
        assert readings(copy) == readings(result)


# The tables whose robust standard errors are computed from the rows, in fits that name their model for m or are
# weighted for missing times and censoring.
AFRESH = {"sensitivity": ("additive", "cox", "predicted", "standardised_survival"), "table": ("standardised_survival",)}
AFRESH["sensitivity"] += ("weighted",)
AFRESH["band"] = ("predicted", "standardised_survival")


@pytest.mark.parametrize(
    "path",
    sorted(FOLDER.glob("*/*.misscens")) + sorted(FOLDER.glob("*/*.pickle")),
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_files_of_every_format_still_open(path):
    result = mc.load(path) if path.suffix == ".misscens" else pickle.loads(path.read_bytes())
    now = readings(result)
    for name, values in json.loads(path.with_name("expected.json").read_text())[path.stem].items():
        is_clustered = name == "sensitivity" and result._record.correction  # it is refitted with today's correction
        if (name, path.stem) == ("sensitivity", "density"):
            today = readings(results()["density"])[name]  # with today's weights for the missing times
            close(np.array(now[name])[:, :3], np.array(today)[:, :3], 1e-7)
        elif is_clustered or path.stem in AFRESH.get(
            name, ()
        ):  # its estimates stay, and its standard errors are today's
            assert (
                np.isclose(np.array(now[name], float), np.array(values, float), 1e-7, equal_nan=True).all(0).sum() >= 2
            )
            is_todays = is_clustered and path.stem != "untimed"  # whose m has since been corrected for its weights
            close(now[name], *((readings(results()[path.stem])[name], 1e-7) if is_todays else (values, 0.1)))
        else:
            close(now[name], values, 1e-7)
    assert "No. observations" in str(result.summary())
    ax = result.plot()
    assert ax.get_xlabel() and np.isfinite(ax.dataLim.bounds).all()


KINDS = json.loads((saved_kinds.FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("name", KINDS)
def test_every_kind_of_format_2_gives_its_numbers(name, tmp_path):
    result = mc.load(saved_kinds.FOLDER / f"{name}.misscens")
    for each in (result, *round_trips(result, tmp_path)):
        now = saved_kinds.readings(each)
        for table, columns in KINDS[name].items():
            for column, values in columns.items():
                close(now[table][column], values, 1e-7)


def test_those_files_hold_every_public_result():
    public = {getattr(mc, name) for name in mc.__all__ if name.endswith("Results")} - {mc.RegressionResults}
    assert {type(mc.load(path)) for path in saved_kinds.SAVED.rglob("*.misscens")} >= public


def test_an_older_pooled_curve_of_one_profile_keeps_its_columns():
    """Each imputation's own curve was saved with keys, which the pooled one did not show."""
    curve = mc.load(FOLDER / "format3" / "pooled" / "profile_without_rows.misscens")
    assert curve.at(1).columns == ["time", "n_risk", "survival", "std_err", "lower", "upper"]
    assert "Profile: sex=M, age=60." in str(curve.summary())


def test_the_current_format_has_its_files():
    assert {path.stem for path in (FOLDER / f"format{saving.FORMAT}").glob("*.misscens")} == set(results())


@pytest.mark.parametrize("name", FITS)
def test_a_pickle_names_only_public_classes(name):
    texts = {each for _, each, _ in pickletools.genops(pickle.dumps(fit(name, DF))) if isinstance(each, str)}
    assert {each for each in texts if each.startswith(("polars", "pandas", "patsy"))} == {"polars_misscens"}


def test_methods_that_need_rows_say_so():
    curve, cox, conditional = (fit(name, DF) for name in ("km_mar", "cox", "conditional_survival"))
    for each in (curve, cox, conditional):
        each.remove_data()
    time = cox.baseline()["time"][1]
    same(cox.predict(PROFILE, time), fit("cox", DF).predict(PROFILE, time))
    for call in (lambda: curve.sensitivity(2, 1), cox.test_ph, lambda: conditional.predict(PROFILE, 1)):
        with pytest.raises(ValueError, match="remove_data"):
            call()


@pytest.mark.parametrize("name", REGRESSIONS)
def test_the_context_is_given_again(name, tmp_path):
    context = {"decades": lambda age: age / 10}
    result = fit(name, DF, right="sex + decades(age)", context=context)
    for copy in round_trips(result, tmp_path):
        with pytest.raises(mc.DataError, match="'decades'.*context="):
            copy.predict(PROFILE, 1)
    same(mc.load(tmp_path / "result", context).predict(PROFILE, 1), result.predict(PROFILE, 1))


def test_a_learner_is_kept_as_its_probabilities(tmp_path):
    result = fit("cox", DF, event_model=mc.Learner(LogisticRegression()))
    assert b"sklearn" not in pickle.dumps(result)
    for copy in round_trips(result, tmp_path):
        same(copy.sensitivity([0.5, 2]), result.sensitivity([0.5, 2]))


@pytest.mark.parametrize(
    "levels",
    [
        pl.Series([True, False]),
        pl.Series([1, 2], dtype=pl.UInt8),
        pl.Series([0.1, np.inf], dtype=pl.Float32),
        pl.Series(["b", "a"], dtype=pl.Enum(["b", "c", "a"])),
        pl.Series(["b", "a"], dtype=pl.Categorical),
        pl.Series([date(2020, 1, 1), date(1900, 1, 1)]),
        pl.Series([datetime(2020, 1, 1, tzinfo=UTC), datetime(2021, 1, 1, tzinfo=UTC)]),
        pl.Series([timedelta(1), timedelta(2)]),
        pl.Series([time(1), time(2)]),
        pl.Series([Decimal("1.50"), Decimal("2.25")]),
        pl.Series([b"\x00", b"\xff"]),
    ],
    ids=lambda each: str(each.dtype),
)
def test_groups_keep_their_type(levels, tmp_path):
    result = mc.km_mar(DF.with_columns(g=levels.gather(DF["site"] % 2)), OUTCOME, by="g")
    assert result.at(1)["g"].dtype == levels.dtype
    for copy in round_trips(result, tmp_path):
        assert_frame_equal(copy.at(1), result.at(1))


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    fit("km_mar", DF).save(tmp_path / "result")

    def full_disk(file, *_, **__):
        file.write(b"half")
        raise OSError("no space")

    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="no space"):
        fit("cox", DF).save(tmp_path / "result")
    assert isinstance(mc.load(tmp_path / "result"), mc.SurvivalResults)
    assert [each.name for each in tmp_path.iterdir()] == ["result"]


def test_other_files_are_refused(tmp_path, monkeypatch):
    path = Path(tmp_path, "result")
    fit("km_mar", DF).save(path)
    for content in (b"", b"time,status\n", path.read_bytes()[:2000], pickle.dumps({})):
        path.write_bytes(content)
        with pytest.raises(mc.DataError, match="damaged"):
            mc.load(path)
    with monkeypatch.context() as patch:
        patch.setattr(saving, "FORMAT", saving.FORMAT + 1)
        fit("km_mar", DF).save(path)
    with pytest.raises(mc.DataError, match="Upgrade"):
        mc.load(path)


def paths(tree, path=()):
    """Of every value that the schema names. A term's own notes, and tables, are one value each."""
    for key, each in tree["keys"].items() if isinstance(tree, dict) and "keys" in tree else ():
        yield (*path, key), tree["keys"]
        if key not in ("levels", "event_models", "observed_models", "findings", "constants", "states", "bandwidth"):
            yield from paths(each, (*path, key))
    for each in tree if isinstance(tree, list) else ():
        yield from paths(each, path)


def opened(result, state):
    copy = object.__new__(type(result))
    copy.__setstate__(state)
    return copy


FREE = {"curves", "auxiliary_levels", "stratum_terms", "orders"}  # these hold names from the data


@pytest.mark.parametrize("name", results())
def test_a_missing_key_or_a_stray_one_is_an_error(name):
    state = results()[name].__getstate__()
    for (*_, parent, key), values in [(("", *path), values) for path, values in paths(state["tree"])]:
        if (
            (parent in FREE and name == "missingness")
            or parent in ("widths", "counts")
            or (parent, key) == ("imputed", "age")
        ):
            continue
        values[f"{key}?"] = values.pop(key)
        with pytest.raises(mc.DataError, match="damaged"):
            opened(results()[name], state)
        values[key] = values.pop(f"{key}?")
    assert readings(opened(results()[name], state)) == readings(results()[name])


@pytest.mark.parametrize("name", ["survival", "additive", "incidence", "conditional_curve", "logrank"])
def test_so_is_an_array_of_the_wrong_length_or_type(name):
    state, n_refused = results()[name].__getstate__(), 0
    for index, array in enumerate(arrays := state["arrays"]):
        with pytest.raises(mc.DataError, match="damaged"):
            opened(results()[name], state | {"arrays": [*arrays[:index], array.astype(str), *arrays[index + 1 :]]})
        try:
            opened(results()[name], state | {"arrays": [*arrays[:index], array[..., 1:], *arrays[index + 1 :]]})
        except mc.DataError:
            n_refused += 1
    assert n_refused >= len(arrays) - 2  # the size of a model's own design, or of a term's notes, is held nowhere else


SPLINES = "bs(age, df=4) + te(cr(survey, df=3), cc(w + entry, df=2), constraints='center') + standardize(site)"


def test_a_file_holds_no_private_name():
    for result in (*results().values(), fit("cox", study(300), right=SPLINES)):
        tree = json.dumps(result.__getstate__()["tree"])
        assert not re.findall(r'"_\w+"|patsy|polars_misscens', tree)
