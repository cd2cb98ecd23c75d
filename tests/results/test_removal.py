"""A file that was saved without its rows gives nearly the same numbers, and gives away no subject."""

import copy
import json
import re
from functools import cache

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support import saved_kinds
from tests.support.checks import close, quiet, same
from tests.support.frames import FITS, NO_ENTRY, OUTCOME, PROFILE, fit, study

EVERY = "Surv(X, cause, censored=0)"
LATE = "Surv(X, delta, failed=failed, entry=entry, id=who)"
PROFILES = pl.DataFrame({"sex": ["F", "M", "M"], "age": [42, 60, 78]})
TIMES = np.linspace(0, 2.4, 49)
DF = study(1500).with_columns(
    who=pl.format("patient{}", pl.int_range(1500)),
    site=pl.format("clinic{}", "site"),
    ward=pl.format("ward{}", pl.int_range(1500) // 5),
)
INCOMPLETE = DF.with_columns(pl.when(pl.int_range(1500) % 4 > 0).then("age"))
IMPUTING = {"missing": "impute", "n_imputations": 2}
KINDS = {
    **{name: lambda name=name: fit(name, DF) for name in FITS},
    **{
        f"{name} with labels": lambda name=name: fit(name, DF, LATE, cluster="site", auxiliary=["ward", "survey"])
        for name in FITS
        if name not in (*NO_ENTRY, "diagnose", "conditional_survival")
    },
    "diagnose with labels": lambda: fit("diagnose", DF, auxiliary=["ward", "age"]),
    "incidences": lambda: fit("cumulative_incidence", DF, EVERY),
    "imputed": lambda: fit("additive_hazards", INCOMPLETE, **IMPUTING),
    "imputed causes": lambda: fit("cause_specific_cox", INCOMPLETE, EVERY, **IMPUTING),
    "pooled": lambda: mc.pool(fit("km_mar", DF, auxiliary=each) for each in ("age", "w")),
    "pooled incidences": lambda: mc.pool(fit("cumulative_incidence", DF, auxiliary=each) for each in ("age", "w")),
    **{
        f"{name} curve": lambda name=name: whole(name).curve(PROFILE)
        for name in ("cox", "additive_hazards", "fine_gray", "conditional_survival", "imputed")
    },
    "robust curve of causes": lambda: whole("cause_specific_cox with labels").curve(PROFILE),
    **{
        f"{name} standardised": lambda name=name: whole(name).standardize("sex")
        for name in ("additive_hazards", "cause_specific_cox", "imputed")
    },
}


@cache
def whole(name):
    with quiet():
        return KINDS[name]()


def shared(result, folder):
    result.save(folder / "shared", remove_data=True)
    return mc.load(folder / "shared")


def contents(path):
    """Every number in a file, and its text."""
    with np.load(path) as file:
        text = file["manifest"].tobytes().decode()
        arrays = [file[name] for name in file.files if name != "manifest"]
    written = np.array(re.findall(r"-?\d+\.\d+(?:e-?\d+)?", text), dtype=float)
    return np.concatenate([written, *(each.ravel() for each in arrays)]), text


def n_found(values, among):
    among, values = np.sort(among[np.isfinite(among)]), np.asarray(values)
    return np.count_nonzero(np.diff(np.searchsorted(among, np.outer(values, [1 - 1e-11, 1 + 1e-11]))))


@pytest.mark.parametrize("name", KINDS)
def test_a_shared_file_holds_no_subject_and_gives_the_numbers(name, tmp_path):
    result = whole(name)
    before = result.to_polars()
    opened = shared(result, tmp_path)
    same(result.to_polars(), before, 0)
    numbers, text = contents(tmp_path / "shared")
    assert (
        n_found(np.concatenate([DF["X"], DF["age"], DF["survey"], DF["entry"].filter(DF["entry"] > 0)]), numbers) == 0
    )
    assert not re.search(r"patient\d|clinic\d|ward\d", text)
    assert "grid of round times" in opened.summary().extra_txt

    tables = (opened.to_polars(), before) if not hasattr(result, "at") else (opened.at(TIMES), result.at(TIMES))
    if name == "cause_specific_cox with labels":  # robust errors of these predictions come from the rows
        with pytest.raises(ValueError, match="needs the rows"):
            opened.predict(PROFILES, TIMES)
        return
    if hasattr(result, "params"):
        same(opened.table(), result.table())
        tables = opened.predict(PROFILES, TIMES), result.predict(PROFILES, TIMES)
    now, then = (each.select(pl.selectors.float()).drop("effective_size", strict=False) for each in tables)
    if name in ("aalen", "aalen with labels", "conditional_survival curve"):  # single events move these far
        value = now.columns[1]
        assert ((now[value] - then[value]).abs() <= then["std_err"] + 0.015).all()
    elif name == "conditional_survival":
        assert (now["survival"] - then["survival"]).abs().max() < 0.015
    else:
        # Later, one event can move a curve by over 0.03, so that only its exact time could keep the gap within 0.015.
        late = (
            (then["time"] > DF["X"].quantile(0.8)).to_numpy()[:, None]
            if {"time", "std_err"} <= {*then.columns}
            else False
        )
        allowed = 0.015 + (late * then["std_err"].fill_null(0).to_numpy()[:, None] * 1.5 if np.any(late) else 0)
        assert np.array_equal(np.isnan(now.to_numpy()), np.isnan(then.to_numpy()))
        assert not (np.abs(now.to_numpy() - then.to_numpy()) > allowed).any()
    assert opened.plot().figure if name != "conditional_survival" else True


def rebuilt_rows(path):
    """The subjects whose age can be read off the sums in an additive baseline: the fall in Σz between two times."""
    tree = json.loads(np.load(path)["manifest"].tobytes())["tree"]["keys"]
    hazard, model = tree["hazard"]["keys"], tree["model"]["keys"]
    hazard = hazard["coarse"]["keys"] if "coarse" in hazard else hazard

    def array(owner, key):
        return np.load(path)[f"arr_{owner[key]['array']}"]

    time, [drift] = (array(hazard["baseline"]["keys"], key) for key in ("time", "drift"))
    at_risk = array(hazard["counts"]["keys"], "at_risk")[1:]
    sums = -np.diff(drift) / np.diff(time) * at_risk
    ages = np.diff(sums) / np.diff(at_risk) * array(model, "scale") + array(model, "centre")
    return np.count_nonzero(
        np.abs(
            ages[:, None]
            - DF["age"].to_numpy()[np.argsort(DF["X"].to_numpy())][np.searchsorted(DF["X"].sort(), time[1:-1])][:, None]
        )
        < 1e-3
    )


def test_rows_that_the_whole_baseline_gives_away_cannot_be_rebuilt(tmp_path):
    result = mc.additive_hazards(DF, "Surv(X, full) ~ age")
    result.save(tmp_path / "whole")
    result.save(tmp_path / "shared", remove_data=True)
    assert rebuilt_rows(tmp_path / "whole") > 1400
    assert rebuilt_rows(tmp_path / "shared") == 0


@pytest.mark.parametrize("unit", [None, 365, 12, 1e-9])
def test_ten_known_events_lie_between_points_where_the_curves_are_exact(unit, tmp_path):
    df = DF.with_columns(
        pl.col("X") if unit is None else pl.col("X") * unit if unit < 1 else (pl.col("X") * unit).floor()
    )
    df = df.with_columns(cause=pl.when((pl.col("cause") == 2) & (pl.col("age") < 43)).then(3).otherwise("cause"))
    for result in (fit("km_mar", df, sampling_weights="survey"), fit("cumulative_incidence", df, EVERY)):
        opened = shared(result, tmp_path)
        value = "survival" if isinstance(result, mc.SurvivalResults) else "incidence"
        table = opened.to_polars().with_columns(**({"cause": pl.lit("1")} if value == "survival" else {}))
        for (sex, cause), own in table.group_by("sex", "cause"):
            times = df.filter(sex=sex, cause=int(cause))["X"].sort()
            counts = np.diff(np.searchsorted(times, own["time"], side="right"), prepend=0)
            assert own[value].is_null().all() if len(times) < 10 else counts.min() >= 10
            assert df.filter(pl.col("X") >= own["time"].max(), sex=sex).height >= 10
        asked = table.filter(sex="F", cause="1")["time"]
        same(opened.at(asked).head(len(asked)), result.at(asked).head(len(asked)))


def test_areas_medians_and_contrasts_are_interpolated(tmp_path):
    for result in (whole("km_mar"), fit("km_mar", DF, cov_type="robust"), whole("cox").curve(PROFILES)):
        opened = shared(result, tmp_path)
        close(opened.rmst(2)["rmst"], result.rmst(2)["rmst"], 0.01)
        close(opened.rmst(2)["std_err"], result.rmst(2)["std_err"], 0.05)
        close(opened.quantile()["time"], result.quantile()["time"], 0.02)
        close(opened.compare(at=1.03)["std_err"], result.compare(at=1.03)["std_err"], 0.02)
        assert opened.at(1.0301)["n_risk"].is_null().all()


def test_an_age_scale_and_a_plateau_keep_their_shape(tmp_path):
    df = DF.with_columns(t=50 + pl.when(pl.col("X") < 1).then("X").otherwise(30 + pl.col("X")), start=50.0)
    df = df.with_columns(d=(pl.col("X") < 1) & (pl.col("full") == 1))
    result, times = mc.km_mar(df, "t", "d", entry="start"), [10, 49, 50.5, 51.5, 60]
    np.testing.assert_allclose(shared(result, tmp_path).at(times)["survival"], result.at(times)["survival"], atol=0.005)


@pytest.mark.parametrize("name", ["km_mar", "cumulative_incidence", "logrank", "diagnose", "density", "score"])
def test_a_small_group_loses_its_label_and_its_numbers(name, tmp_path):
    df = DF.with_columns(g=pl.when(pl.int_range(1500) < 6).then(pl.lit("secret")).otherwise("sex"))
    with quiet():
        opened = shared(fit(name, df.cast({"g": pl.Enum(["F", "M", "secret"])}), right="g"), tmp_path)
    table = opened.to_polars().filter(pl.col("g").is_null())
    assert "secret" not in contents(tmp_path / "shared")[1] and "No. observations" in str(opened.summary())
    assert table.select(pl.selectors.float() - pl.selectors.matches("^time$")).to_series().is_null().all()


def test_small_strata_lose_their_labels_and_predict_nulls(tmp_path):
    df = DF.with_columns(s=pl.when(pl.int_range(1500) < 200).then("ward").otherwise("sex"))
    result = fit("cox", df, right="age + strata(s)")
    opened, new = shared(result, tmp_path), {"age": 60, "s": ["F", "ward3"]}
    assert not re.search(r"ward\d", contents(tmp_path / "shared")[1])
    large, small = opened.predict(new, 0.5)["survival"]
    assert abs(large - result.predict(new, 0.5)["survival"][0]) < 0.015 and small is None
    assert set(opened.baseline()["s"]) == {"F", "M"}


def test_a_rare_cause_shows_no_single_failure(tmp_path):
    df = DF.with_columns(
        cause=pl.when((pl.col("cause") == 2) & (pl.int_range(1500) % 12 == 0)).then(3).otherwise("cause")
    )
    coarse = shared(fit("cause_specific_cox", df.drop_nulls(), EVERY), tmp_path)._fit.hazard.coarse[0]
    rates = coarse.counts.events / (coarse.counts.at_risk + coarse.counts.n_leaving / 2)
    per_failure = np.diff(coarse.baseline.level[2]) / rates[1:]
    assert len(np.unique(np.log(per_failure).round(4))) <= df.filter(cause=3).height // 10


def test_an_outlier_does_not_make_a_subject_the_centre(tmp_path):
    df = DF.with_columns(x=pl.when(pl.int_range(1500) == int(DF["full"].arg_max())).then(1e7).otherwise("age"))
    for rows in (df, df.filter(pl.int_range(1500) != (DF["full"] == 1).arg_true()[-1])):
        shared(mc.additive_hazards(rows, "Surv(X, full) ~ x"), tmp_path)
        assert n_found(DF["age"], contents(tmp_path / "shared")[0]) == 0


@pytest.mark.parametrize("path", sorted(saved_kinds.FOLDER.glob("*_removed.misscens")), ids=lambda path: path.stem)
def test_what_release_0_2_left_is_removed_too(path, tmp_path):
    opened = shared(mc.load(path), tmp_path)
    assert n_found(study(90)["X"], contents(tmp_path / "shared")[0]) == 0
    assert "grid of round times" in opened.summary().extra_txt


def test_removing_twice_or_from_a_tiny_jackknife_works():
    with quiet():
        results = [fit("score", study(15), right="1", cov_type="jackknife"), fit("km_mar", DF, OUTCOME)]
        for result in results:
            before = result.to_polars()
            result.remove_data()
            again = copy.deepcopy(result)
            again.remove_data()
            same(again.to_polars(), result.to_polars(), 0)
            assert before.columns == again.to_polars().columns
    assert results[0].calibration()["n"].to_list() == [15]
