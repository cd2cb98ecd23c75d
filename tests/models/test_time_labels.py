"""Missing times where one outcome has several labels, which differ in how often a time is known."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from validation.remedy_designs import without_times

OUTCOME = "Surv(X, status, event='cancer', censored=['alive', 'lost'])"
FLAGGED = "Surv(X, status, event='cancer', censored='alive', lost=gone)"
LABELS = np.array(["alive", "lost", "cancer", "surgery", "heart"])


def registry(n, seed=0, **undated):
    """The table with some dates missing, and with all. Deaths from surgery are early, and those from the heart late."""
    rng = np.random.default_rng(seed)
    surgery = np.where(rng.random(n) < 0.15, rng.uniform(0, 0.2, n), 9)
    times = np.array([np.full(n, 3.0), *rng.exponential(3, (2, n)), surgery, 3 * rng.weibull(3, n)])
    whole = pl.DataFrame({"X": times.min(axis=0), "status": LABELS[times.argmin(axis=0)], "arm": rng.integers(0, 2, n)})
    return without_times(rng, whole, np.array([undated.get(each, 0.05) for each in whole["status"]])), whole


READINGS = {
    "curve": lambda df: mc.km_mar(df, OUTCOME).at(2.5)["survival"],
    "fine_gray": lambda df: mc.fine_gray(df, f"{OUTCOME} ~ arm").predict({"arm": 0}, 2.5)["incidence"],
    "filled": lambda df: mc.km_mar(mc.impute_times(df, OUTCOME), OUTCOME).at(2.5)["survival"],
    "density": lambda df: mc.density(df, OUTCOME, upper=2.9).at(2.0)["density"],
}


@pytest.mark.parametrize("label", ["lost", "surgery"])
@pytest.mark.parametrize("name", READINGS)
def test_the_rows_of_a_label_stand_in_for_its_undated_ones(name, label):
    df, whole = registry(40_000, **{label: 0.7})
    merged = df.with_columns(pl.col("status").replace({"lost": "alive", "surgery": "heart"}))
    merged = pl.concat([merged, whole.filter(status="lost").head(1)])  # a label that is named must occur
    with quiet():
        ours, right, plain = (READINGS[name](each).item() for each in (df, whole, merged))
    assert abs(ours - right) < abs(plain - right) / 3


def test_the_curve_is_that_of_the_dated_rows_weighted_within_each_label():
    df = registry(20_000, lost=0.6, heart=0.4)[0]
    by_hand = df.with_columns(w=1 / pl.col("X").is_not_null().mean().over("status")).drop_nulls("X")
    ours, theirs = mc.km_mar(df, OUTCOME), mc.km_mar(by_hand, OUTCOME, sampling_weights="w")
    close(ours.at([1, 2.5])["survival"], theirs.at([1, 2.5])["survival"], 1e-3)


def test_order_spelling_copies_and_groups_change_nothing():
    df, other = (registry(600, seed, lost=0.6)[0].with_columns(pl.col("X").round(1), g=seed) for seed in (0, 1))

    def table(rows, **options):
        return mc.km_mar(rows.drop("arm"), OUTCOME, **options).at([1, 2.5])

    shouted = pl.when(pl.col("arm") == 0).then(pl.col("status").str.to_uppercase()).otherwise("status")
    same(table(df), table(df.reverse().with_columns(shouted.alias("status"))))
    same(table(df), table(df.group_by("X", "status").len().with_columns(arm=0), weights="len"))
    same(table(df), table(pl.concat([df, other]), by="g").head(2).drop("g"))
    resampled = {"cov_type": "bootstrap", "n_resamples": 100}
    same(table(df, **resampled), table(df.reverse(), **resampled))
    close(table(df, **resampled)["std_err"], table(df)["std_err"], 0.2)


def test_a_label_that_never_has_a_time_is_refused_or_null():
    df, fine = registry(600, lost=1)[0], registry(600)[0]
    for name in ("curve", "fine_gray", "density"):
        with pytest.raises(mc.DataError, match=r"null for \d+ censored rows labelled 'lost', and no like row"):
            READINGS[name](df)
    with pytest.raises(mc.DataError, match="no row with the same status has a time"):
        READINGS["filled"](df)
    with pytest.warns(mc.MisscensWarning, match="no like row to learn from for g=0"):
        curves = mc.km_mar(pl.concat([df.with_columns(g=0), fine.with_columns(g=1)]), OUTCOME, by="g")
    assert curves.at(1)["survival"].is_null().to_list() == [True, False]


def test_a_few_such_rows_are_not():
    df = registry(600, lost=1)[0]
    few = df.filter((pl.col("status") != "lost") | (pl.int_range(pl.len()).over("status") < 5))
    assert mc.km_mar(few, OUTCOME).nobs == few.height


def test_the_label_of_an_unknown_outcome_is_not_looked_at():
    df = registry(600, lost=0.6)[0].with_columns(seen=pl.col("status").is_in(["alive", "lost"]) | (pl.col("arm") == 0))
    outcome = OUTCOME.replace("status,", "status, seen,")
    same(*(mc.km_mar(x, outcome).at(1) for x in (df, df.with_columns(pl.when("seen").then("status")))))


def test_a_density_tells_the_censored_from_the_other_causes():
    def density(df, **options):
        flags = df.with_columns(d=pl.col("status") == "cancer", dead=~pl.col("status").is_in(["alive", "lost"]))
        return mc.density(flags, "X", "d", upper=2.9, **options).at(2.0)["density"].item()

    df, whole = registry(40_000, lost=0.7, alive=0.7)
    assert abs(density(df, failed="dead") - density(whole)) < abs(density(df) - density(whole)) / 3


@pytest.mark.parametrize("unknown", [0, 0.3])
def test_a_density_weights_its_times_by_an_auxiliary(unknown):
    rng = np.random.default_rng(0)
    age = rng.standard_normal(30_000)
    times = np.array([rng.uniform(1, 6, len(age)), rng.weibull(2, len(age)) * 1.5 * np.exp(-0.4 * age)])
    whole = pl.DataFrame({"X": times.min(axis=0), "died": times.argmin(axis=0), "age": age})
    df = without_times(rng, whole, np.where(age > 0, 0.6, 0.1))
    df = df.with_columns(pl.when(pl.col("X").is_null() | pl.Series(rng.random(len(age)) >= unknown)).then("died"))
    right, ours, plain = (
        mc.density(table, "X", "died", True, upper=3, auxiliary=x).at([0.5, 2])["density"].to_numpy()
        for table, x in ((whole, None), (df, "age"), (df, None))
    )
    assert (np.abs(ours - right) < np.abs(plain - right) / 3).all()


def flagged(df):
    """With one label for the censored, and a flag that is null for the dead."""
    gone = pl.col("status").replace_strict({"alive": False, "lost": True}, default=None)
    return df.with_columns(pl.col("status").replace("lost", "alive"), gone=gone)


def test_the_flag_of_a_dropout_counts_as_its_label():
    df = registry(3000, lost=0.6, cancer=0.2)[0]
    same(mc.km_mar(flagged(df), f"{FLAGGED} ~ arm").at(1), mc.km_mar(df, f"{OUTCOME} ~ arm").at(1))


def test_dropouts_that_never_have_a_time_are_refused():
    with pytest.raises(mc.DataError, match="censored rows labelled `lost`, and no like row"):
        mc.km_mar(flagged(registry(600, lost=1)[0]), FLAGGED)


def test_a_dropout_may_lack_both_its_time_and_its_status():
    df = flagged(registry(600, lost=0.3)[0]).with_columns(pl.when(pl.col("X").is_not_null()).then("status"))
    assert mc.km_mar(df, FLAGGED).nobs == 600
