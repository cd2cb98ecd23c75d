"""Few clusters within each stratum, or at risk late in follow-up."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import polars_misscens as mc
from tests.support.checks import close, same
from tests.support.frames import study
from validation import remedy_designs as designs
from validation.hard_designs import DEAD

EVEN = study(360).with_columns(X=pl.col("X") + 9 * (1 - pl.col("full")), site=pl.int_range(360) % 12)
EVEN = EVEN.with_columns(arm=pl.col("site") % 2, pair=pl.col("site") // 2)
KNOWN = "Surv(X, eventual * failed, censored=0)"
PREDICTING = ["cox", "additive_hazards", "fine_gray", "cause_specific_cox"]


def regression(name, df, right, **options):
    event = "" if name == "cause_specific_cox" else ", event=1"
    return getattr(mc, name)(df, f"Surv(X, cause, censored=0{event}) ~ {right}", **options)


def test_matched_pairs_of_clusters_have_the_factor_and_degrees_of_freedom_of_a_paired_t_test():
    formula = "Surv(X, full) ~ arm + strata(pair)"
    ours, plain = (mc.cox(EVEN, formula, cluster="site", cov_type=x).to_polars() for x in (None, "plugin"))
    close(ours["std_err"] / plain["std_err"], (2 * 12 / 10) ** 0.5)
    close(ours["p_value"], 2 * stats.t.sf(ours["z"].abs(), 5))


def test_strata_that_cut_across_clusters_match_the_moments_of_a_linear_model():
    df = EVEN.with_columns(part=pl.int_range(360) // 5)
    x = np.column_stack([df["age"], df["part"].to_numpy()[:, None] == np.arange(72)]).astype(float)
    member, solved = df["site"].to_numpy() == np.arange(12)[:, None], np.linalg.pinv(x)
    centred = solved[0] / (solved[0] @ solved[0])
    left = 1 - 1 / 12 - (member @ centred) ** 2 / 30 / (centred @ centred)
    loads = (np.eye(360) - x @ solved) @ (member * solved[0]).T / np.maximum(left, (11 / 12) ** 2)
    spectrum = np.linalg.eigvalsh(loads.T @ loads)
    ours = mc.cox(df, "Surv(X, full) ~ age + strata(part)", cluster="site").to_polars()
    close(ours["p_value"], 2 * stats.t.sf(ours["z"].abs(), spectrum.sum() ** 2 / (spectrum @ spectrum)), 1e-3)


@pytest.mark.parametrize("many", [False, True])
def test_tests_between_matched_clusters_keep_their_size(many, force):
    """With no allowance for the strata, each would reject about one in six."""
    force(clusters_without_correction=10 if many else 2000)
    rng, rejected, formula = np.random.default_rng(0), [], "Surv(X, full) ~ arm + strata(pair)"
    for _ in range(200):
        df = designs.twenty_clusters(rng, 400, True).with_columns(pair=pl.col("centre") // 2)
        test, wald = mc.logrank(df, formula, cluster="centre"), mc.cox(df, formula, cluster="centre")
        gray = mc.cumulative_incidence(df, f"{KNOWN} ~ arm + strata(pair)", cluster="centre").test()["p_value"][0]
        rejected.append(np.array([test.pvalue, wald.pvalues["arm"], gray]) < 0.05)
    assert 0.02 < np.mean(rejected, axis=0).min() <= np.mean(rejected, axis=0).max() < 0.09


@pytest.mark.parametrize("name", PREDICTING)
def test_a_stratum_of_one_cluster_has_the_standard_errors_of_its_subjects(name):
    df, profiles = study(900).with_columns(pl.col("site") % 8), {"age": 60, "site": [0, 1]}
    ours, theirs = (
        regression(name, df, "age + strata(site)", **x) for x in ({"cluster": "site"}, {"cov_type": "robust"})
    )
    close(ours.predict(profiles, 0.7)["std_err"], theirs.predict(profiles, 0.7)["std_err"], 0.05)
    close(ours.curve(profiles).at(0.7)["std_err"], ours.predict(profiles, 0.7)["std_err"])


@pytest.mark.parametrize("name", PREDICTING)
def test_each_stratum_has_its_own_degrees_of_freedom(name):
    df = study(900).with_columns(region=(pl.col("site") > 2).cast(int))
    fit, profiles = regression(name, df, "age + strata(region)", cluster="site"), {"age": 60, "region": [0, 1]}
    table = fit.predict(profiles, [0.4, 0.7])
    same(table.drop("row"), fit.curve(profiles).at([0.4, 0.7]).select(table.drop("row").columns))
    same(table.filter(row=0).drop("row"), fit.predict({"age": 60, "region": 0}, [0.4, 0.7]).drop("row"))
    few, many = (
        table.group_by("row")
        .agg(reach=((pl.col("upper") - pl.col("lower")) / pl.col("std_err") / 2).mean())
        .sort("row")["reach"]
    )
    assert few > 3.5 and many < 2.5


def test_so_have_the_mean_numbers_of_repeated_events():
    first = study(900).with_columns(region=(pl.col("site") > 2).cast(int), id=pl.int_range(900), start=0.0)
    again = first.filter(full=1).with_columns(start="X", X=2 * pl.col("X"))
    formula = "Surv(X, full, entry=start, id=id) ~ age + strata(region)"
    fit, profiles = mc.cox(pl.concat([first, again]), formula, cluster="site"), {"age": 60, "region": [0, 1]}
    with pytest.warns(mc.MisscensWarning):
        table = fit.predict(profiles, [0.4, 0.7]).select("^cumhaz.*$")
    same(table, fit.curve(profiles).at([0.4, 0.7]).select("^cumhaz.*$"))
    reach = np.log(table["cumhaz_upper"] / table["cumhaz"]) * table["cumhaz"] / table["cumhaz_std_err"]
    assert reach[:2].min() > 3.5 and reach[2:].max() < 2.5


def test_effects_by_period_are_tested_for_proportional_hazards_in_such_strata():
    fit = mc.cox(EVEN, "Surv(X, full) ~ arm + age + strata(pair)", cluster="site", periods={"arm": 0.5})
    assert fit.test_ph()["p_value"].is_between(0, 1).all()


def test_a_covariate_that_is_constant_within_them_is_refused_as_such():
    with pytest.raises(mc.DataError, match="'arm' is constant"):
        mc.cox(EVEN, "Surv(X, full) ~ arm + age + strata(site)", cluster="site")


LATE = {
    "curve": lambda df, **x: mc.km_mar(df, DEAD, **x).at(1.2),
    "area": lambda df, **x: mc.km_mar(df, DEAD, **x).rmst(1.5),
    "incidence": lambda df, **x: mc.cumulative_incidence(df, "Surv(X, cause, censored=0)", **x).at(1.2),
    "standardised": lambda df, **x: regression("cox", df, "age", **x).standardize("age", [0]).at(1.2),
    **{
        name: lambda df, name=name, **x: regression(name, df, "age", **x).predict({"age": 0}, 1.2)
        for name in PREDICTING
    },
}


@pytest.mark.parametrize("name", LATE)
def test_one_cluster_that_is_followed_for_long_is_no_more_certain_than_its_subjects(name):
    rng = np.random.default_rng(0)
    df = designs.plain(rng, 3000, True).with_columns(centre=rng.integers(0, 20, 3000))
    df = designs.censored_at(df, np.where(df["centre"] == 0, np.inf, 0.3))
    ratio = LATE[name](df, cluster="centre")["std_err"] / LATE[name](df, cov_type="robust")["std_err"]
    assert 0.9 < ratio.min() <= ratio.max() < 1.6


def test_order_copies_units_and_groups_do_not_change_that():
    df, other = (designs.pilot_centres(np.random.default_rng(x), 1000, False).with_columns(g=x) for x in (0, 1))
    df = df.with_columns(w=pl.int_range(1000) % 3 + 1)

    def table(rows, time=1.2, **options):
        return mc.km_mar(rows, "X", "full", cluster="centre", **options).at(time).select("survival", "std_err", "lower")

    same(table(df), table(df.reverse().with_columns(pl.col("X") * 365), 1.2 * 365))
    same(table(df), table(pl.concat([df.drop("w"), other]), by="g").head(1))
    same(table(df, weights="w"), table(df[np.repeat(np.arange(1000), df["w"])]))
