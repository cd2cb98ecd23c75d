"""Censoring that depends on covariates: in curves, the log-rank test, Fine and Gray's model and scores."""

from contextlib import nullcontext

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from polars_misscens.core import Variable
from polars_misscens.missingness.censoring.dependence import CensoredCohort, ScoreTests
from tests.support.checks import by_derivatives, close, quiet, same
from tests.support.frames import OUTCOME, fit, numbers, study
from validation import remedy_designs as designs

TIMES = [0.3, 0.8]
NAMES = ["km_mar", "cumulative_incidence", "logrank", "fine_gray", "score"]
KNOWN = study(240, tied=True).with_columns(pl.col("site") % 8, delta="full", old=pl.col("age") > 55)


def dropping_out(n=600, seed=0):
    df = study(n, seed)
    dropout = np.random.default_rng(seed + 1).exponential(np.exp(0.7 - (df["age"].to_numpy() - 60) / 15))
    return designs.censored_at(df, dropout)


def chosen(name, df, **options):
    result = fit(name, df, **options)
    return result.at(TIMES) if name in NAMES[:2] else result.to_polars()


@pytest.mark.parametrize("name", NAMES[:2])
def test_a_weighted_curve_is_the_mean_of_its_groups_curves(name):
    value, ours = "survival" if name == "km_mar" else "incidence", chosen(name, KNOWN, right="1", censoring_by="old")
    apart = chosen(name, KNOWN, right="old")[value].to_numpy().reshape(2, -1)
    close(ours[value], [1 - KNOWN["old"].mean(), KNOWN["old"].mean()] @ apart)


def inverse_weights(df, censored, groups, times):
    """1/G(t−) for each row at some times, with failures leaving first."""
    time, out = df["X"].to_numpy(), np.ones((df.height, len(times)))
    for group in np.unique(groups):
        own = groups == group
        for each in np.unique(time[own & censored]):
            left = (own & censored & (time == each)).sum()
            with np.errstate(divide="ignore"):
                out[np.ix_(own, times > each)] /= 1 - left / (left + (own & (time > each)).sum())
    return out


def test_the_logrank_score_is_its_literal_version():
    time, event, men = KNOWN["X"].to_numpy(), KNOWN["full"].to_numpy() == 1, KNOWN["sex"].to_numpy() == "M"
    times = np.unique(time[event])
    weight = inverse_weights(KNOWN, ~event, 2 * men + KNOWN["old"].to_numpy(), times)
    weight, score = np.where(time[:, None] >= times, weight, 0), 0.0
    for index, each in enumerate(times):
        sizes = [(arm & (time >= each)).sum() for arm in (~men, men)]
        if min(sizes):
            hazards = [np.average((event & (time == each))[arm], weights=weight[arm, index]) for arm in (~men, men)]
            score += sizes[0] * sizes[1] / sum(sizes) * (hazards[1] - hazards[0])
    table = fit("logrank", KNOWN, censoring_by="old").to_polars()
    close((table["observed"] - table["expected"])[1], score)


def test_scores_are_their_literal_version():
    df, at = KNOWN.with_columns(p=pl.col("age") / 100), 0.75
    time, event, failed, p = (df[each].to_numpy() for each in ("X", "full", "failed", "p"))
    weight = np.diag(inverse_weights(df, failed == 0, df["old"].to_numpy(), np.minimum(time, at + 1e-9)))
    case, control = weight * (time <= at) * event, weight * ((time > at) | ((failed == 1) & (event == 0)))
    higher = p[:, None] > p
    pairs = case[:, None] * (control + case * (time > time[:, None]))
    brier = (case @ (1 - p) ** 2 + control @ p**2) / len(p)
    expected = [case @ higher @ control / case.sum() / control.sum(), brier, (pairs * higher).sum() / pairs.sum()]
    close(mc.score(df, OUTCOME, risk="p", at=at, censoring_by="old").to_polars()["estimate"], expected)


@pytest.mark.parametrize("name", [each for each in NAMES if each != "logrank"])
def test_standard_errors_are_the_derivatives_in_the_weights(name):
    def table(**more):
        frame = chosen(name, KNOWN, censoring_by="old", **more)
        return frame[:, frame.columns.index("std_err") - 1].to_numpy(), frame["std_err"]

    expected = by_derivatives(lambda weights: table(sampling_weights=weights)[0], 8)
    close(table(cluster="site", cov_type="plugin")[1], expected, 1e-5)


@pytest.mark.parametrize("name", NAMES[:2])
def test_the_standard_errors_of_small_groups_are_not_too_small(name):
    """With 75 sites of seven patients, the sandwich alone is a tenth too small. The correction errs the other way."""
    rows = []
    for seed in range(300):
        df = designs.dropout_by_site(np.random.default_rng(seed), 500, False)
        df = df.with_columns(cause=pl.col("true_cause") * pl.col("failed"))
        outcome = f"Surv(X, cause, {'event=1, ' * (name == 'km_mar')}censored=0)"
        with quiet():
            rows.append(getattr(mc, name)(df, outcome, censoring_by="site").at(1.0).row(0)[-4:-2])
    estimate, std_err = np.array(rows, dtype=float).T
    assert 0.8 < np.nanstd(estimate) / np.sqrt(np.nanmean(std_err**2)) < 1


@pytest.mark.parametrize("name", NAMES[:2])
def test_with_unknown_causes_the_sandwich_agrees_with_the_jackknife(name, force):
    df, options = dropping_out(400), {"right": "1", "censoring_by": "age"}
    robust, jackknife = (chosen(name, df, **options, cov_type=each) for each in (None, "jackknife"))
    close(robust["std_err"], jackknife["std_err"], 0.1)
    force(cells_of_weighted_variances=0)
    close(chosen(name, df, **options)["std_err"], robust["std_err"], 0.03)


@pytest.mark.parametrize("name", NAMES)
def test_order_units_and_copies_change_nothing(name):
    df, options = dropping_out(), {"censoring_by": ["z", "survey"]}
    df = df.with_columns(z="age")
    copies = df[np.repeat(np.arange(df.height), df["w"].to_numpy())].sample(fraction=1, shuffle=True, seed=1)
    with quiet():
        ours = numbers(fit(name, df, weights="w", **options))
        same(ours, numbers(fit(name, copies.with_columns(pl.col("z") * 1e6 + 3), **options)), 1e-6)


def test_forming_the_groups_leaves_the_variables_as_they_were():
    result = fit("fine_gray", dropping_out(), censoring_by=["sex", "age"])
    close(*(result.standardize("sex", data=each).at(0.5)["incidence"] for each in (None, dropping_out())))


def test_groups_are_fitted_as_they_would_be_alone():
    df = dropping_out()
    alone = fit("km_mar", df.filter(sex="M"), right="1", censoring_by="age")
    together = fit("km_mar", df, censoring_by="age")
    same(together.at(TIMES).filter(sex="M").drop("sex"), alone.at(TIMES))
    same(together.rmst(0.8).filter(sex="M").drop("sex"), alone.rmst(0.8))
    assert "is estimated by age, in" in (summary := str(together.summary())) and "Log-rank" in summary
    assert together.band().height and fit("cumulative_incidence", df, censoring_by="age").test().height == 2


def test_fine_gray_and_score_test_for_themselves_and_say_so():
    for name in ("fine_gray", "score"):
        assert "depends on" in str(fit(name, dropping_out()).summary())
        plain = fit(name, study(600))
        assert "shows no dependence" in str(plain.summary())
        same(plain.to_polars(), fit(name, study(600), censoring_by=[]).to_polars())
    df = designs.subdistribution(np.random.default_rng(0), 1000, designs.DROPOUTS["by arm"])
    same(*(fit("fine_gray", df, right="arm", censoring_by=each).to_polars() for each in (None, "arm")))
    same(*(fit("fine_gray", df, right="age + strata(arm)", censoring_by=each).to_polars() for each in (None, "arm")))


@pytest.mark.parametrize("dropout", ["by arm", "by age"])
def test_the_bias_of_one_censoring_curve_is_gone(dropout):
    df = designs.subdistribution(np.random.default_rng(0), 20_000, designs.DROPOUTS[dropout])
    ours, pooled = (fit("fine_gray", df, right="arm + age", censoring_by=each) for each in (None, []))
    assert np.abs((ours.params - designs.EFFECTS) / ours.bse).max() < 3
    assert np.abs((pooled.params - designs.EFFECTS) / pooled.bse).max() > 4


def test_fine_groups_that_die_out_keep_those_who_stay():
    """The old all fail early, mostly of the other cause. The censoring is independent, so groups should not matter."""
    rng, n, gaps = np.random.default_rng(0), 4000, []
    for _ in range(6):  # one table's gap has a standard deviation of 0.3
        age = rng.uniform(-2, 2, n)
        lives = [rng.exponential(3, n), rng.exponential(np.exp(-1.5 * age))]
        df = designs.race(rng, lives, lambda time: 30 + 0 * time, 6, age=age, band=np.floor(age * 10))
        *grouped, pooled = (fit("fine_gray", df, right="age", censoring_by=x) for x in ("band", "C(band)", []))
        gaps.append([(each.params["age"] - pooled.params["age"]) / pooled.bse["age"] for each in grouped])
    ours, as_in_crr = np.mean(gaps, axis=0)
    assert abs(ours) < 0.5 and as_in_crr > 2


def test_and_so_is_that_of_a_curve():
    df = designs.dropout_by_marker(np.random.default_rng(0), 20_000, False)
    ours, plain = (fit("km_mar", df, right="1", censoring_by=each).at(1.0) for each in ("marker", None))
    truth = (df["life"] > 1).mean()
    assert abs(ours["survival"][0] - truth) < 3 * ours["std_err"][0] < abs(plain["survival"][0] - truth) / 2


@pytest.mark.parametrize("sex", ["sex", "rough"])
def test_a_variable_that_acts_only_with_another_is_found(sex):
    df = designs.dropout_by_sex(np.random.default_rng(0), 30_000, False)
    df = df.with_columns(rough=pl.col("sex") + pl.Series(np.random.default_rng(1).uniform(-0.1, 0.1, df.height)))
    ours, plain = (fit("km_mar", df, right="1", censoring_by=each).at(1.0) for each in (["marker", sex], None))
    truth = (df["life"] > 1).mean()
    assert abs(ours["survival"].item() - truth) < 3 * ours["std_err"].item() < abs(plain["survival"].item() - truth)
    pooled, tested = (fit("fine_gray", df[:2000], right=f"marker + {sex}", censoring_by=each) for each in ([], None))
    assert not np.array_equal(pooled.params, tested.params)


def test_interactions_that_are_absent_are_seldom_found():
    """A rare level, a skewed variable and a strong effect of another must not raise the size."""

    def is_found(rng, n=300):
        x = rng.normal(size=(3, n))
        variables = [Variable("a", x[0]), Variable("b", np.exp(x[1])), Variable("c", np.searchsorted([0, 1.8], x[2]))]
        dropout, event = rng.exponential(np.exp(-x[0])), rng.exponential(1, n)
        cohort = CensoredCohort(np.minimum(dropout, event), 1.0 * (dropout < event), None, None)
        return bool(ScoreTests(cohort, variables, []).interactions.found(variables))

    assert np.mean([is_found(np.random.default_rng(seed)) for seed in range(300)]) < 0.07


@pytest.mark.parametrize(("copies", "is_refused"), [(1, False), (50, True)])
def test_a_large_sample_may_leave_a_smaller_share_unfollowed_in_a_score(copies, is_refused):
    df = study(300).with_columns(late=pl.col("age") > pl.col("age").quantile(0.85), copies=copies, delta="full")
    df = designs.censored_at(df, np.where(df["late"], 0.3, 99))
    with pytest.raises(mc.DataError, match="never followed") if is_refused else nullcontext():
        assert fit("score", df, right="1", censoring_by="late", weights="copies").nobs == 300


def test_a_group_that_is_not_followed_ends_the_curve_and_the_score():
    df = study(2000)
    df = designs.censored_at(df, np.where(df["sex"] == "M", 0.3, 99))
    curve = fit("km_mar", df, right="1", censoring_by="sex")
    assert curve.at([0.25, 1.0])["survival"].is_null().to_list() == [False, True]
    assert "not followed to the end" in str(curve.summary())
    with pytest.raises(mc.DataError, match=r"never followed as far as 0\.75"):
        fit("score", df, right="1", censoring_by="sex")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("km_mar", {"outcome": "Surv(X, delta, failed=failed, entry=entry)"}, "no `entry`"),
        ("km_mar", {"method": "ipw"}, "needs `method"),
        ("logrank", {"right": "sex + strata(site)"}, "Merge some strata"),
        ("km_mar", {"censoring_by": "X"}, "not the time itself"),
    ],
)
def test_what_cannot_be_weighted_is_refused(name, options, message):
    with pytest.raises(ValueError, match=message):
        fit(name, study(400), **{"censoring_by": "age"} | options)
