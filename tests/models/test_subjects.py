"""Several rows for one subject: covariates that change, and repeated events."""

import warnings

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from tests.support.frames import PROFILE, fit, numbers, study, visits

TAKE_ENTRY = ["km_mar", "additive_hazards", "aalen", "cox", "cause_specific_cox", "conditional_survival"]
TAKE_ENTRY += ["cumulative_incidence", "logrank", "diagnose"]
READINGS = {"the dead": "X, delta, failed=failed", "anyone": "X, delta, xi", "labels": "X, cause, censored=0, event=1"}
ROWS = "Surv(X, delta, failed=failed, entry=start, id=id)"
DF = study(200, seed=3).with_row_index("id")


def in_pieces(df, outcome, late=False):
    """Cut at common times and at some of each subject's own, and shuffled."""
    changes = df.select("id", X=pl.col("X") * pl.col("survey") / 3, note="site")
    entry = ", entry=entry" * late
    pieces = mc.split(df, f"Surv({outcome}{entry})", id="id", at=[0.25, 0.5, 1, 2], changes=changes)
    assert pieces.height > 2 * df.height
    return pieces.sample(fraction=1, shuffle=True, seed=0), f"Surv({outcome}, entry=start, id=id)"


@pytest.mark.parametrize("cov_type", ["plugin", "robust"])
@pytest.mark.parametrize(
    ("name", "reading"),
    [(name, each) for name in TAKE_ENTRY for each in list(READINGS)[:2] if each == "the dead" or "cu" not in name[:2]],
)
def test_cutting_changes_nothing(name, reading, cov_type):
    if name == "cause_specific_cox":
        reading = "labels" if reading == "anyone" else reading
    outcome = READINGS[reading].replace(", event=1", "")
    df = study(200, seed=3, tied=cov_type == "robust").with_row_index("id")
    options = {} if name == "diagnose" else {"cov_type": cov_type}
    for late in (False, True):
        with quiet():
            whole = fit(name, df, f"Surv({outcome}{', entry=entry' * late})", **options)
            cut = fit(name, *in_pieces(df, outcome, late), **options)
        same(cut.to_polars(), whole.to_polars(), 1e-7)
        same(numbers(cut), numbers(whole), 1e-7)
        assert cut.nobs == whole.nobs == 200


@pytest.mark.parametrize(
    "options",
    [
        {"method": "ipw"},
        {"method": "complete_case"},
        {"weights": "w", "cov_type": "bootstrap", "n_resamples": 5},
        {"sampling_weights": "survey", "cluster": "site"},
        {"auxiliary": "site", "event_model": mc.Logistic("bs(X, df=3)")},
    ],
    ids=str,
)
@pytest.mark.parametrize("reading", READINGS)
def test_nor_does_it_move_knots_or_what_follows_a_fit(reading, options):
    right, outcome = "sex + cr(age, df=3, constraints='center') + strata(age > age.mean())", READINGS[reading]
    whole, cut = (fit("cox", *each, right, **options) for each in ((DF, f"Surv({outcome})"), in_pieces(DF, outcome)))
    for read in (
        lambda each: each.to_polars(),
        lambda each: each.test_ph(),
        lambda each: each.predict(PROFILE, [0.3, 1]),
        lambda each: each.standardize("sex").compare(at=0.5),
    ):
        same(read(cut), read(whole), 1e-6)


def test_a_time_of_zero_survives_the_cutting():
    df = DF.with_columns(X=pl.when(pl.col("id") > 9).then("X").otherwise(0.0))
    pieces, outcome = in_pieces(df, READINGS["the dead"])
    for name in ("km_mar", "cox", "additive_hazards", "logrank"):
        same(fit(name, pieces, outcome).to_polars(), fit(name, df).to_polars(), 1e-7)
        unjoined = pieces.with_columns(tilt=1 + 1e-12 * pl.col("period"))
        ours = fit(name, unjoined, outcome, sampling_weights="tilt", method="aipw").to_polars()
        if name != "km_mar":
            same(ours, fit(name, df, cov_type="robust").to_polars(), 1e-6)
    assert mc.km_mar(unjoined, outcome, sampling_weights="tilt").at(0)["n_risk"].item() == 200


@pytest.mark.parametrize("reading", READINGS)
@pytest.mark.parametrize("name", ["km_mar", "cox", "additive_hazards"])
def test_rows_that_stay_apart_teach_the_models_nothing(name, reading):
    """A weight that changes in the twelfth digit keeps the pieces from being joined."""
    pieces, outcome = in_pieces(DF, READINGS[reading])
    pieces = pieces.with_columns(tilt=1 + 1e-12 * pl.col("start"))
    cut = fit(name, pieces, outcome, sampling_weights="tilt")
    whole = fit(name, DF, f"Surv({READINGS[reading]})", cov_type="robust")
    ours, expected = (each.at([0.4, 1]) if name == "km_mar" else each.to_polars() for each in (cut, whole))
    same(ours, expected, 1e-6)
    assert str(cut.summary()).splitlines()[2:7] == str(whole.summary()).splitlines()[2:7]
    if name != "km_mar":
        same(cut.standardize("sex").at(1), whole.standardize("sex").at(1), 1e-5)


def test_expressions_give_each_piece_its_value():
    pieces, _ = in_pieces(DF, READINGS["anyone"])
    time, rows = pl.col("X").misscens, {"entry": "start", "id": "id"}
    out = pieces.with_columns(e=time.completed("delta", "xi", **rows), km=time.km_mar("delta", "xi", **rows))
    close(out.group_by("id").agg(pl.sum("e")).sort("id")["e"], DF.select(time.completed("delta", "xi"))[:, 0])
    expected = mc.km_mar(DF, "X", "delta", "xi").at(out["X"])
    same(out.sort("X").select("km").unnest("km"), expected.drop("time", "n_risk"))
    same(pieces.select(time.rmst(1, "delta", "xi", **rows)), DF.select(time.rmst(1, "delta", "xi")))


@pytest.mark.parametrize("name", ["cox", "additive_hazards", "cause_specific_cox", "logrank"])
def test_repeated_failures_are_clustered_by_subject(name):
    df, right = visits(repeated=True), "sex" if name == "logrank" else "sex + dose"
    result = fit(name, df, ROWS, right)
    same(numbers(result), numbers(fit(name, df, ROWS, right, cluster="id", cov_type="plugin")))
    assert result.nobs == 150
    assert "clustered by subject" in str(result.summary())
    with pytest.warns(mc.MisscensWarning, match="take them as independent"):
        assert "plugin" in str(fit(name, df, ROWS, right, cov_type="plugin").summary())
    assert "clustered" not in str(fit(name, visits(), ROWS, right).summary())


@pytest.mark.parametrize("cov_type", ["robust", "jackknife"])
@pytest.mark.parametrize("name", ["km_mar", "cox", "additive_hazards"])
def test_weights_copy_whole_subjects(name, cov_type):
    df = visits(25, repeated=True)
    copies = pl.concat(df.filter(pl.col("w") > copy).with_columns(pl.col("id") * 3 + copy) for copy in range(3))
    options = {"cov_type": cov_type, "event_model": mc.Logistic("X"), "observed_model": mc.Logistic("X")}
    with quiet():
        weighted, copied = fit(name, df, ROWS, weights="w", **options), fit(name, copies, ROWS, **options)
    same(weighted.to_polars(), copied.to_polars(), 1e-6)
    assert weighted.nobs == copied.nobs


def test_resampling_draws_subjects():
    df, options = visits(30), {"event_model": mc.Logistic("X"), "observed_model": mc.Logistic("X")}
    left_out = [fit("cox", df.filter(pl.col("id") != each), ROWS, "dose", **options).params for each in range(30)]
    close(fit("cox", df, ROWS, "dose", cov_type="jackknife", **options).bse, 29**0.5 * np.std(left_out, axis=0), 1e-6)


def test_counts_are_of_subjects_and_of_their_endings():
    df = visits().with_columns(high=pl.col("dose") > 0)
    last = df.group_by("id").agg(pl.all().sort_by("X").last())
    subjects = df.group_by("high").agg(pl.n_unique("id")).sort("high")["id"].to_list()
    for name in ("logrank", "diagnose"):
        assert fit(name, df, ROWS, "high").to_polars()["n"].to_list() == subjects
    summary = " ".join(str(fit("cox", df, ROWS, "dose").summary()).split())
    assert f"0 as censored ({(last['failed'] == 0).sum()})" in summary
    assert f"in {df.height} rows. Continuations, which are not counted as censored: {df.height - 150}." in summary


def test_curves_of_repeated_events_say_what_they_are():
    df = visits(repeated=True)
    with pytest.warns(mc.MisscensWarning, match="mean number of events"):
        curve = mc.km_mar(df, "Surv(X, full, entry=start, id=id)").to_polars()
    at_risk = [((df["start"] < t) & (df["X"] >= t)).sum() for t in df.filter(full=1)["X"]]
    close(curve["cumhaz"][-1], np.sum(1 / np.array(at_risk)))


def test_a_dropped_piece_does_not_turn_the_one_before_into_an_ending():
    df, outcome = visits(), "Surv(X, delta, xi, entry=start, id=id)"
    gappy = df.with_columns(pl.when(pl.int_range(pl.len()) % 7 > 0).then("dose"))
    goes_on = pl.col("X") < pl.col("X").max().over("id")
    with pytest.warns(mc.MisscensWarning, match="Dropped"):
        result = fit("cox", gappy, outcome, "dose")
    told = gappy.with_columns(ends=~goes_on).drop_nulls("dose")
    with quiet():
        same(result.to_polars(), fit("cox", told, "Surv(X, delta, failed=ends, entry=start)", "dose").to_polars())


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda df: pl.concat([df, df[4]]), {}, "overlap"),
        (lambda df: df.with_columns(pl.col("start") * 0.9), {}, "overlap"),
        (lambda df: df.with_columns(w=pl.int_range(pl.len()) + 1), {"weights": "w"}, "copies of a whole subject"),
        (lambda df: df.with_columns(site=pl.col("dose") > 0), {"cluster": "site"}, "one cluster"),
    ],
)
def test_bad_rows_are_refused(change, options, message, lazy):
    df = change(visits(40))
    with pytest.raises(mc.DataError, match=message):
        fit("cox", df.lazy() if lazy else df, ROWS, "dose", **options)


@pytest.mark.parametrize("name", ["cox", "fine_gray", "density", "impute_times"])
def test_an_id_without_entry_must_not_repeat(name):
    outcome = "Surv(X, delta, failed=failed, id=id)"
    same(numbers(fit(name, DF, outcome)), numbers(fit(name, DF)))
    with pytest.raises(mc.DataError, match="overlap.*entry="):
        fit(name, visits(), outcome)


@pytest.mark.parametrize("outcome", [READINGS["anyone"], "X, cause, xi, censored=0, event=1"])
def test_an_observed_flag_that_was_copied_to_every_piece(outcome):
    df = DF.with_columns(pl.col("cause").fill_null(1))
    pieces, formula = in_pieces(df, outcome)
    copied = pieces.drop("xi").join(df.select("id", "xi"), "id")
    with pytest.warns(mc.MisscensWarning, match="mere cuts"):
        same(fit("cox", copied, formula).to_polars(), fit("cox", pieces, formula).to_polars())


def test_failures_of_another_type_are_not_taken_for_cuts_in_silence():
    with pytest.warns(mc.MisscensWarning, match="failures of another type"):
        fit("cox", visits(repeated=True), "Surv(X, cause, xi, event=1, entry=start, id=id)", "dose")


def looks_cut(df, entry="start", **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mc.km_mar(df, "X", "full", entry=entry, **options)
    return any("look like continuations" in str(each.message) for each in caught)


@pytest.mark.parametrize("n", [12, 2000])
@pytest.mark.parametrize("tied", [False, True])
def test_continuations_without_an_id_get_a_warning(n, tied):
    df = visits(n, tied=tied)
    assert looks_cut(df) and looks_cut(df.lazy()) and not looks_cut(df, id="id")
    assert looks_cut(visits(n, repeated=True, tied=tied).filter(pl.col("start") < 9).with_columns(full="failed"))
    if not tied and n > 12:  # on the scale of age, each subject's first entry matches no exit
        assert looks_cut(df.with_columns(pl.col("start", "X") + pl.col("age")))


@pytest.mark.parametrize("unit", [1, 12, 365, 1e9])
@pytest.mark.parametrize("n", [100, 20_000])
def test_true_delayed_entry_gets_none(n, unit):
    rng = np.random.default_rng(n)
    start, death, loss = rng.uniform(40, 70, n), rng.exponential(15, n), rng.uniform(0, 20, n)
    columns = {"start": np.floor(start * unit), "X": np.ceil((start + np.minimum(death, loss)) * unit)}
    assert not looks_cut(pl.DataFrame(columns | {"full": death < loss}))
