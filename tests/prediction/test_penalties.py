"""The ridge and the log-likelihood against R, and Firth's penalty against a literal version."""

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from tests.support.frames import OUTCOME, PROFILE, fit, study
from tests.support.reference import PREDICTION, dataset

MODELS = ["cox", "cause_specific_cox", "fine_gray"]
CAUSES = "Surv(X, cause, censored=0)"


def fitted(name, df, right="sex + age", **options):
    return fit(name, df, CAUSES if name == "cause_specific_cox" else OUTCOME, right, **options)


def barren(n=80, **options):
    """Nobody at the level `rare` has the event, though some have an unknown cause."""
    return study(n, **options).with_columns(rare=(pl.col("site") < 12) & (pl.col("full") == 0))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_the_ridge_is_rs(ties):
    expected = PREDICTION["ridge"][ties]
    result = mc.cox(dataset("veteran"), "Surv(time, status) ~ trt + karno + age", penalty=20, ties=ties)
    close([result.params, result.bse], [expected["estimate"], expected["std_err"]], 1e-7)
    close([result.llf, result.aic], [expected["llf"], expected["aic"]])


def test_the_log_likelihood_is_rs(tmp_path):
    fits = {
        "cox": mc.cox(dataset("veteran"), "Surv(time, status) ~ trt + karno + strata(celltype)"),
        "cause_specific_cox": mc.cause_specific_cox(dataset("pbc"), "Surv(time, status, censored=0) ~ age + bili"),
    }
    for name, result in fits.items():
        result.save(tmp_path / name, remove_data=True)
        close([mc.load(tmp_path / name).llf, result.aic], PREDICTION["llf"][name])
    result = mc.fine_gray(dataset("pbc"), "Surv(time, status, event=2, censored=0) ~ age + bili", censoring_by=[])
    close(result.llf, PREDICTION["llf"]["fine_gray"])
    assert not hasattr(fit("additive_hazards", study()), "llf")


def firth(beta, z, time, event, ties, weight_at):
    """The penalised log-likelihood, one event at a time."""
    total, information, odds = 0, 0, np.exp(z @ beta)
    for now in np.unique(time[event]):
        dying = event & (time == now)
        for j in range(dying.sum()):
            weight = odds * weight_at(now) * (1 - dying * j / dying.sum() * (ties == "efron"))
            total += z[dying].mean(axis=0) @ beta - np.log(weight.sum())
            information += np.cov(z.T, aweights=weight, ddof=0)
    return total + np.linalg.slogdet(information)[1] / 2


@pytest.mark.parametrize("case", ["untied", "efron", "breslow", "entry", "fine_gray"])
def test_firths_estimate_and_profile_are_the_literal_ones(case):
    df = barren(40, tied=case in ("efron", "breslow")).with_columns((pl.col("age") - 60) / 10)
    z, time, event = (
        df.select(pl.col("rare").cast(float), "age").to_numpy(),
        df["X"].to_numpy(),
        df["full"].to_numpy() > 0,
    )
    entry, ties = df["entry"].to_numpy() * (case == "entry"), "breslow" if case == "breslow" else "efron"
    if case == "fine_gray":  # with no censoring, the other causes stay at risk
        result = mc.fine_gray(df, "Surv(X, full, failed=X > 0) ~ rare + age", penalty="firth")
    else:
        outcome = "Surv(X, full, entry=entry)" if case == "entry" else "Surv(X, full)"
        result = mc.cox(df, f"{outcome} ~ rare + age", penalty="firth", ties=ties)

    def loss(beta):
        stays = ~event * (case == "fine_gray")
        return -firth(np.array(beta), z, time, event, ties, lambda now: ((time >= now) | stays) & (entry < now))

    best, table = optimize.minimize(loss, [0, 0], method="Nelder-Mead", options={"xatol": 1e-8}), result.to_polars()
    close(table["estimate"], best.x, 1e-6)
    if case != "fine_gray":  # whose profile is scaled to the sandwich
        drops = [
            2 * (optimize.minimize_scalar(lambda x, held=held: loss([held, x]), (-1, 1)).fun - best.fun)
            for held in (*table["lower", "upper"].row(0), 0)
        ]
        close(stats.chi2.sf(drops, 1), [0.05, 0.05, table["p_value"][0]], 1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_a_level_with_no_event_names_the_penalty_that_fits_it(name):
    df = barren(200).filter(pl.col("xi") == 1)
    with pytest.raises(mc.DataError, match='penalty="firth"'):
        fitted(name, df, "rare + age")
    result = fitted(name, barren(200), "rare + age", penalty="firth")
    estimate, lower, upper = result.to_polars()["estimate", "lower", "upper"].row(0)
    assert -np.inf < lower < estimate - (upper - estimate) and upper < 0
    assert "profile likelihood" in " ".join(str(result.summary()).split())
    close(result.table().filter(level="True")["lower"][0], np.exp(lower))


@pytest.mark.parametrize("penalty", ["firth", 30])
@pytest.mark.parametrize("name", MODELS)
def test_order_units_and_copies_change_nothing(name, penalty):
    df = barren(120, tied=True)
    expected = fitted(name, df, "rare + age", penalty=penalty, weights="w")
    copies = (
        df[np.repeat(np.arange(len(df)), df["w"])].reverse().with_columns(pl.col("age") * 1e3 + 1e8, pl.col("X") * 7)
    )
    found = fitted(name, copies, "rare + age", penalty=penalty)
    in_years = pl.col("estimate", "std_err", "lower", "upper") * pl.when(term="age").then(1e3).otherwise(1)
    same(found.to_polars().with_columns(in_years), expected.to_polars(), 1e-5)
    close([found.llf, found.aic], [expected.llf, expected.aic], 1e-7)


@pytest.mark.parametrize("options", [{"cov_type": "robust"}, {"cov_type": "bootstrap", "n_resamples": 30}], ids=str)
@pytest.mark.parametrize("name", MODELS[:2])
def test_a_level_with_no_event_keeps_its_uncertainty_in_any_standard_error(name, options):
    """Its estimate hardly varies, so the sandwich and the resamples alone would make it look precise."""
    df, profile = barren(300).filter(pl.col("xi") == 1), {"rare": True, "age": 60}
    plain, other = (fitted(name, df, "rare + age", penalty="firth", **each) for each in ({}, options))
    for read in (lambda x: x.to_polars(), lambda x: x.predict(profile, 1), lambda x: x.standardize("rare").at(1)[::-1]):
        place = -1 if name == "cox" or read(plain).columns[0] != "rare" else 1
        close(read(other)["std_err"][max(place, 0)], read(plain)["std_err"][max(place, 0)], 0.05)


def test_a_ridge_fits_more_columns_than_events_and_0_is_none():
    df = study(30).hstack(pl.DataFrame(np.random.default_rng(0).normal(size=(30, 35))))
    result = mc.cox(df, "Surv(X, full) ~ " + " + ".join(df.columns[-35:]), penalty=10)
    assert result.bse.between(0.1, 0.5).all() and 0 < result.aic / 2 + result.llf < df["full"].sum()
    same(fitted("cox", study(), penalty=0).to_polars(), fitted("cox", study()).to_polars())
    for penalty in ("lasso", -1, True, np.inf):
        with pytest.raises(ValueError, match="penalty"):
            fitted("cox", df, penalty=penalty)


@pytest.mark.parametrize("penalty", ["firth", 1e-4])
@pytest.mark.parametrize("name", MODELS[:2])
def test_in_a_large_sample_all_is_as_without_it(name, penalty):
    options = {"periods": {"sex": 0.5}, "right": "sex + age"}
    plain, result = (fitted(name, study(3000), penalty=each, **options) for each in (None, penalty))
    for read in (lambda x: x.to_polars()["lower", "upper"], lambda x: x.predict(PROFILE, 1)[:, -4:]):
        assert np.abs(read(result) - read(plain)).max() < 0.004
    close(result.test_ph()["statistic"], plain.test_ph()["statistic"], 0.02)
    close(result.aic, plain.aic, 1e-5)


def test_the_profile_serves_tipping_points_and_outlasts_the_rows(tmp_path):
    result, women = fitted("cox", study(), penalty="firth"), pl.col("sex") == "F"
    odds = result.tipping_point("sex", women)
    close(result.sensitivity(odds, women)["p_value"][0], 0.05, 1e-5)
    result.save(tmp_path / "fit", remove_data=True)
    same(mc.load(tmp_path / "fit").to_polars(), result.to_polars())
    with pytest.raises(ValueError, match="needs the rows"):
        mc.load(tmp_path / "fit").to_polars(0.1)
    with pytest.raises(ValueError, match="takes no `penalty`"):
        result.plot_ph("sex")


def test_an_imputed_fit_takes_a_penalty_and_is_pooled_by_rubins_rules():
    df = barren(200).with_columns(pl.when(pl.col("w") + pl.col("site") > 5).then("age"))
    with quiet():
        result = fitted("cox", df, "rare + age", penalty="firth", missing="impute", n_imputations=3)
    table = result.to_polars()
    close(table["z"], table["estimate"] / table["std_err"])
    assert result.llf < 0 and table["estimate"][0] < -2
    with pytest.raises(mc.DataError, match="differ in their `penalty`"):
        mc.pool(fitted("cox", study(), penalty=each) for each in (1, 2))
