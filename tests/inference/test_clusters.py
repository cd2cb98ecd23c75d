"""The corrections for few clusters and for small strata."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import polars_misscens as mc
from tests.support.checks import close, quiet
from tests.support.frames import FITS, PROFILE, fit, study
from validation import remedy_designs as designs

EVEN = study(360).with_columns(pl.when(full=0).then(pl.col("X") + 0.1).otherwise("X"), site=pl.int_range(360) % 12)
EVEN = EVEN.with_columns(arm=pl.col("site") % 2, delta="full")


def both(name, df=EVEN, **options):
    return (fit(name, df, cluster="site", cov_type=each, **options) for each in (None, "plugin"))


def test_equal_clusters_have_the_textbook_factors_and_degrees_of_freedom():
    ours, plain = (each.at(0.5, "plain") for each in both("km_mar", right="1"))
    close(ours["std_err"] / plain["std_err"], (12 / 11) ** 0.5)
    close(ours["upper"] - ours["survival"], stats.t.ppf(0.975, 11) * ours["std_err"])
    ours, plain = (each.to_polars() for each in both("cox", right="arm"))
    close(ours["std_err"] / plain["std_err"], (12 / 10) ** 0.5)
    close(ours["p_value"], 2 * stats.t.sf(ours["z"].abs(), 10))


def test_unequal_ones_match_the_moments_of_a_linear_models_sandwich(force):
    df = (
        EVEN[:300]
        .with_columns(site=study(300)["site"])
        .with_columns(site=(pl.col("site") ** 0.6).cast(int), men=1.0 * (pl.col("sex") == "M"), delta="full")
    )
    x = np.column_stack([np.ones(300), df["men"], df["age"]])
    member, solved = df["site"].to_numpy() == np.unique(df["site"])[:, None], np.linalg.pinv(x)
    left = 1 - np.diag(member @ x @ solved @ member.T) / member.sum(axis=1)
    left = np.maximum(left, (1 - member.mean(axis=1)) ** 2)
    loads = (np.eye(300) - x @ solved) @ (member * solved[2]).T / left
    spectrum = np.linalg.eigvalsh(loads.T @ loads)
    corrected, plain = both("cox", df, right="men + age")
    ours, terms = corrected.to_polars()[1], member @ plain.residuals("dfbeta")["age"].to_numpy() / left
    close(ours["std_err"] ** 2, terms @ terms * (solved[2] @ solved[2]) / spectrum.sum())
    close(ours["p_value"], 2 * stats.t.sf(ours["z"].abs(), spectrum.sum() ** 2 / (spectrum @ spectrum)))
    force(work_for_cluster_leverage=0)
    close(next(both("cox", df, right="men + age")).bse["age"], ours["std_err"], 0.03)


def test_a_share_that_is_never_censored_has_the_jackknife_s_variance_scaled_to_be_unbiased():
    sizes = np.array([90, 40, 30, 20, 10, 10])
    site, time = np.repeat(np.arange(6), sizes), np.random.default_rng(0).exponential(size=200)
    ours = mc.km_mar(pl.DataFrame({"X": time, "d": 1, "site": site}), "Surv(X, d)", cluster="site").at(1)
    moved, p = np.array([np.mean(time[site != each] > 1) for each in range(6)]) - np.mean(time > 1), sizes / 200
    close(ours["std_err"] ** 2, moved @ moved / (p / (1 - p)).sum())


def test_a_difference_between_groups_that_share_clusters_does_not_depend_on_their_order():
    df = designs.unequal_clusters(np.random.default_rng(0), 600, False)
    df = df.with_columns(g=pl.col("age") > 1 - 1.5 * (pl.col("centre") == 1))
    one, other = (mc.km_mar(x, "X", "full", by="g", cluster="centre") for x in (df, df.with_columns(~pl.col("g"))))
    close(one.compare(at=0.7)["std_err"], other.compare(at=0.7)["std_err"])


def test_a_cluster_with_most_of_the_subjects_leaves_tests_their_size():
    """If the clusters' terms had equal weights, each would reject about three in ten."""
    rng, rejected = np.random.default_rng(0), []
    for _ in range(150):
        df = designs._clusters(rng, 1500, True, np.append(76, np.ones(19)))
        test, wald = (
            mc.logrank(df, "X", "full", by="arm", cluster="centre"),
            mc.cox(df, "Surv(X, full) ~ arm", cluster="centre"),
        )
        rejected.append(np.array([test.pvalue, wald.pvalues["arm"]]) < 0.05)
    assert np.mean(rejected, axis=0).max() < 0.1


def test_the_correction_fades(force):
    df = study(3000).with_columns(site=pl.int_range(3000) // 2)
    close(*(each.bse for each in both("cox", df)), 1e-3)
    force(clusters_without_correction=1000)
    close(*(each.bse for each in both("cox", df)), 1e-12)


@pytest.mark.parametrize(
    "name", ["km_mar", "cumulative_incidence", "cox", "fine_gray", "aalen", "conditional_survival"]
)
def test_every_interval_and_band_is_wider(name):
    def widths(result):
        curves = result.curve(PROFILE) if hasattr(result, "curve") else result
        tables = [
            curves.at(0.5),
            curves.band(),
            *([result.predict(PROFILE, 0.5)] if hasattr(result, "predict") else []),
        ]
        return np.array([(each["upper"] - each["lower"]).median() for each in tables])

    ours, plain = both(name)
    assert (widths(ours) > 1.1 * widths(plain)).all()
    assert "For the number of clusters" in str(ours.summary())


@pytest.mark.parametrize("name", [each for each in FITS if each != "density"])
def test_three_clusters_are_refused(name):
    with pytest.raises(mc.DataError, match="holds 3 clusters"):
        fit(name, EVEN, cluster=pl.col("site") % 3)


def test_a_coefficient_for_single_clusters_is_refused():
    with pytest.raises(mc.DataError, match="fitted to single clusters"):
        fit("cox", EVEN, right="C(site)", cluster="site")


def test_tests_between_six_clusters_keep_their_size():
    rng, rejected = np.random.default_rng(0), []
    for _ in range(300):
        df = designs.six_clusters(rng, 180, True)
        test = mc.logrank(df, "X", "full", by="arm", cluster="centre")
        wald = [
            mc.cox(df, "Surv(X, full) ~ arm", cluster="centre", cov_type=x).pvalues["arm"] for x in (None, "plugin")
        ]
        rejected.append(np.array([test.pvalue, *wald]) < 0.05)
    logrank, ours, plain = np.mean(rejected, axis=0)
    assert max(logrank, ours) < 0.09 and plain > 0.14


def test_the_sandwich_of_matched_pairs_is_doubled():
    df = study(4000).with_columns(pair=pl.int_range(4000) // 2)
    models = {"right": "age + strata(pair)", "event_model": mc.Logistic("X + age + sex")}
    with quiet():
        robust, by_pair = fit("cox", df, **models), fit("cox", df, **models, cluster="pair")
    close(robust.bse, by_pair.bse, 0.05)
