"""The default models take up what `entry`, `id` and `cluster` record, where it predicts what is missing."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from validation.unnamed import DESIGNS, hospital_causes, hospital_dates, readmissions, soon_after_entry

pytestmark = pytest.mark.filterwarnings("ignore:The probability of a known outcome is below")

OUTCOME, LATE = "Surv(X, cause, event=1, censored=0)", "Surv(X, cause, event=1, censored=0, entry=start)"
TAKEN = "Taken up by the default models"
CASES = {
    "entry": (soon_after_entry, LATE, {}),
    "causes": (hospital_causes, OUTCOME, {"cluster": "hospital"}),
    "dates": (hospital_dates, OUTCOME, {"cluster": "hospital"}),
}


def drawn(draw, n=1500, seed=0):
    return draw(np.random.default_rng(seed), n)[0]


def summary(result):
    return " ".join(str(result.summary()).split())


@pytest.mark.parametrize("design", DESIGNS, ids=lambda each: each.draw.__name__)
def test_the_estimates_are_near_those_of_the_complete_table(design):
    """Without the unnamed variable, each is off by well over a standard error at this size."""
    with quiet():
        tables = (
            design.draw(np.random.default_rng(seed), 6000 if "id" in design.roles else 20_000) for seed in range(3)
        )
        ours, right = np.mean([[design.estimates(each).to_numpy() for each in both] for both in tables], axis=0)
    assert (np.abs(ours[:, 0] - right[:, 0]) < (ours[:, 2] - ours[:, 1]) / 4).all()


@pytest.mark.parametrize("name", ["causes", "dates"])
def test_a_cluster_that_matters_gives_the_fit_that_naming_it_does(name):
    df = drawn(CASES[name][0], 3000)
    df = df.with_columns(pl.col("cause").fill_null(2)) if name == "dates" else df
    with quiet():
        ours, named = (mc.km_mar(df, OUTCOME, cluster="hospital", auxiliary=x).at(1) for x in (None, "C(hospital)"))
    same(ours, named, 1e-3 if name == "dates" else 1e-8)
    assert abs(ours["survival"] - mc.km_mar(df, OUTCOME).at(1)["survival"]).item() > 0.01


def test_the_summary_names_what_was_taken_up():
    assert f"{TAKEN}, as they predict both the outcome and whether it is known: [cluster]." in summary(
        mc.km_mar(drawn(hospital_causes), OUTCOME, cluster="hospital")
    )
    repeated = mc.cox(drawn(readmissions), f"{LATE[:-1]}, id=id) ~ arm")
    assert "[time since entry or the last failure]" in summary(repeated)


@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("arm + strata(hospital)", {}),
        ("arm", {"auxiliary": "hospital"}),
        ("arm", {"event_model": mc.Kernel()}),
        ("arm", {"observed_model": mc.Logistic()}),
    ],
)
def test_nothing_is_taken_up_twice_or_into_a_named_model(right, options):
    df, formula = drawn(hospital_causes), f"{OUTCOME} ~ {right}"
    with quiet():
        fit = mc.cox(df, formula, cluster="hospital", **options)
        close(fit.params, mc.cox(df, formula, **options).params)
    assert TAKEN not in summary(fit)


@pytest.mark.parametrize("name", ["causes", "dates"])
def test_clusters_that_are_copies_of_one_subject_change_no_estimate(name):
    """Whole clusters are then unknown, and their shares say nothing about their outcomes."""
    df = drawn(CASES[name][0], 600).with_row_index("subject")
    df = df[np.repeat(np.arange(600), 1 + np.arange(600) % 3)]
    close(*(mc.km_mar(df, OUTCOME, cluster=each).at(1)["survival"] for each in ("subject", None)))


def test_what_differs_only_through_a_covariate_is_left_out():
    rng, taken = np.random.default_rng(0), []
    for _ in range(20):
        df = hospital_causes(rng, 600)[1].with_columns(centre=2 * pl.Series(rng.integers(0, 15, 600)) + pl.col("arm"))
        known = 0.9 - 0.5 * df["arm"] > pl.Series(rng.random(600))
        df = df.with_columns(pl.when((pl.col("cause") == 0) | known).then("cause"))
        taken.append(TAKEN in summary(mc.cox(df, f"{OUTCOME} ~ arm", cluster="centre")))
    assert sum(taken) <= 1


@pytest.mark.parametrize("name", CASES)
def test_order_units_copies_and_groups_change_nothing(name):
    draw, outcome, options = CASES[name]
    df = drawn(draw).with_columns(copies=1 + pl.int_range(pl.len()) % 2)

    def at(table, time=1, **more):
        return mc.km_mar(table, outcome, **options, **more).at(time).drop("time")

    same(at(df.sample(fraction=1, shuffle=True, seed=1)), at(df))
    same(at(df.with_columns(pl.col("^(X|start)$") * 365.25), 365.25), at(df), 1e-7)
    same(at(df, weights="copies"), at(df[np.repeat(np.arange(df.height), df["copies"])]), 1e-6)
    plain = draw(np.random.default_rng(1), 600)[1].with_columns(copies=1)
    plain = plain.with_columns(pl.when((pl.col("cause") == 0) | (pl.int_range(pl.len()) % 3 > 0)).then("cause"))
    both = pl.concat([df.with_columns(g=0), plain.with_columns(g=1)], how="vertical_relaxed")
    same(at(both, by="g").select("survival"), pl.concat([at(df), at(plain)]).select("survival"))


def test_cutting_the_rows_changes_nothing():
    df = drawn(soon_after_entry).with_row_index("id")
    rows = mc.split(df, f"{LATE[:-1]}, id=id)", at=[0.5, 1.5]).with_columns(later=pl.col("period") > 0)
    whole = mc.cox(df, f"{LATE} ~ arm")
    close(mc.cox(rows, f"{LATE[:-1]}, id=id) ~ arm").params, whole.params)
    assert "[time since entry]" in summary(whole)


def test_the_time_since_a_covariate_changed_is_taken_up():
    whole = soon_after_entry(rng := np.random.default_rng(0), 3000)[1].with_row_index("id").with_columns(treated=0)
    changes = whole.select("id", X="start", treated=1)
    rows = mc.split(whole.drop("start"), "X", "cause", censored=0, id="id", changes=changes)
    known = (rows["cause"] == 0) | pl.Series(
        rng.random(rows.height) < np.where(rows["X"] - rows["start"] < 0.2, 0.3, 0.9)
    )
    rows = rows.with_columns(pl.when(known).then("cause"), z=pl.col("treated") * pl.col("age"))
    assert "[time since the last change]" in summary(mc.cox(rows, f"{LATE[:-1]}, id=id) ~ z"))


@pytest.mark.parametrize("name", CASES)
def test_resamples_and_saved_files_keep_the_variable(name, tmp_path):
    draw, outcome, options = CASES[name]
    df, formula = drawn(draw, 800), f"{outcome} ~ arm"
    fit = mc.cox(df, formula, **options)
    resampled = mc.cox(df, formula, **options, cov_type="bootstrap", n_resamples=150)
    close(resampled.params, fit.params)
    close(resampled.bse, fit.bse, 0.25)
    fit.save(tmp_path / "fit.npz")
    loaded = mc.load(tmp_path / "fit.npz")
    same(loaded.sensitivity([1, 2]), fit.sensitivity([1, 2]))
    assert summary(loaded) == summary(fit)
