"""The bootstrap, the jackknife and the robust covariance."""

import joblib
import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from tests.support.frames import FITS, OUTCOME, PROFILE, REGRESSIONS, fit, numbers, study

BOOTSTRAP = {"cov_type": "bootstrap", "n_resamples": 30}
RESAMPLED = [each for each in FITS if each != "diagnose"]


def estimates(name, df, **options):
    """Some estimates and their standard errors."""
    outcome = "Surv(X, cause, censored=0)" if name == "cumulative_incidence" else OUTCOME
    options |= {"bandwidth": 25} if name == "conditional_survival" else {}
    result = fit(name, df, outcome, None if name in (*REGRESSIONS, "conditional_survival") else "1", **options)
    tables = [result.predict(PROFILE, [0.4, 0.9]) if hasattr(result, "predict") else result.at([0.4, 0.9])]
    tables += [result.to_polars()] if name in REGRESSIONS else [result.rmst(1)] if name == "km_mar" else []
    return np.hstack([[each[:, each.columns.index("std_err") - 1], each["std_err"]] for each in tables])


ESTIMATORS = ["km_mar", *REGRESSIONS, "conditional_survival", "cumulative_incidence"]


@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_three_standard_errors_agree(name):
    df = study(400)
    plug_in = estimates(name, df)
    for options in ({"cov_type": "robust"}, {"cov_type": "jackknife"}, {"cov_type": "bootstrap", "n_resamples": 499}):
        other = estimates(name, df, **options)
        close(other[0], plug_in[0])
        close(other[1], plug_in[1], 0.15)


@pytest.mark.parametrize("name", ["km_mar", "cumulative_incidence", "conditional_survival", *REGRESSIONS])
def test_the_jackknife_by_cluster_is_a_loop_of_fits(name):
    df, options = (
        study(150).with_columns(pl.col("site") % 10),
        {"event_model": mc.Kernel(), "observed_model": mc.Kernel()},
    )
    left_out = np.array([estimates(name, df.filter(pl.col("site") != each), **options)[0] for each in range(10)])
    own = slice(2, None) if name in REGRESSIONS else slice(None)  # a regression's predictions are by the delta method
    close(estimates(name, df, cov_type="jackknife", cluster="site", **options)[1, own], 3 * left_out.std(axis=0)[own])


@pytest.mark.parametrize("name", ESTIMATORS)
def test_robust_errors_are_the_derivative_in_a_clusters_weight(name):
    df = study(100, tied=True).with_columns(pl.col("site") % 8, delta="full", cause=pl.col("cause").fill_null(2))
    options = {"ties": "breslow"} if name == "cox" else {}

    def nudged(site, step):
        return estimates(name, df, sampling_weights=1 + step * (pl.col("site") == site), **options)[0]

    influence = np.array([(nudged(site, 1e-5) - nudged(site, -1e-5)) / 2e-5 for site in range(8)])
    close(estimates(name, df, cluster="site", cov_type="plugin", **options)[1], (influence**2).sum(axis=0) ** 0.5, 1e-6)


@pytest.mark.parametrize("name", REGRESSIONS)
def test_ipw_with_a_logistic_model_is_close_to_its_jackknife(name):
    options = {"method": "ipw", "observed_model": mc.Logistic("X + sex"), "event_model": mc.Logistic("1")}
    close(
        estimates(name, study(2000), **options)[1],
        estimates(name, study(2000), cov_type="jackknife", **options)[1],
        0.03,
    )


@pytest.mark.parametrize("name", RESAMPLED)
def test_the_seed_decides_and_the_order_and_aggregation_do_not(name):
    df = study(150, tied=True)
    first, copies = numbers(fit(name, df, weights="w", **BOOTSTRAP)), df[np.repeat(np.arange(150), df["w"])].reverse()
    same(numbers(fit(name, copies, **BOOTSTRAP)), first)
    assert not numbers(fit(name, df, weights="w", seed=1, **BOOTSTRAP)).equals(first)


def test_any_number_of_jobs_gives_the_same_numbers():
    for name in RESAMPLED:
        same(numbers(fit(name, study(), n_jobs=2, **BOOTSTRAP)), numbers(fit(name, study(), **BOOTSTRAP)), 1e-13)


def test_so_does_a_dask_cluster():
    from distributed import Client, LocalCluster

    @quiet()  # so few imputations draw a warning
    def imputed(**options):
        gappy = study().with_columns(age=pl.when(pl.int_range(pl.len()) % 5 > 0).then("age"))
        return fit("cox", gappy, missing="impute", n_imputations=4, **options).to_polars()

    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=scheduler
        ) as cluster,
        Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            remote = {name: numbers(fit(name, study(), n_jobs=-1, **BOOTSTRAP)) for name in RESAMPLED}
            pooled = imputed(n_jobs=-1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    same(pooled, imputed(), 1e-13)
    for name, table in remote.items():
        same(table, numbers(fit(name, study(), **BOOTSTRAP)), 1e-13)


def test_a_large_jackknife_deals_the_subjects_into_blocks():
    curve = mc.km_mar(study(3000), OUTCOME, cov_type="jackknife")
    assert "Resamples: 200," in str(curve.summary())
    close(curve.at(1)["std_err"], mc.km_mar(study(3000), OUTCOME).at(1)["std_err"], 0.15)


def test_resamples_that_cannot_be_fitted_are_counted():
    df = pl.DataFrame({"X": [1, 2, 3, 4], "delta": [1, None, None, None], "xi": [1, 0, 0, 0]})
    with pytest.warns(mc.MisscensWarning, match="1 of 4 resamples could not be fitted"):
        assert "of which 1 could not" in str(mc.km_mar(df, "X", "delta", "xi", cov_type="jackknife").summary())


def test_the_progress_bar(capsys):
    mc.km_mar(study(), OUTCOME, **BOOTSTRAP)
    assert capsys.readouterr().err == ""
    mc.km_mar(study(), OUTCOME, progress=True, **BOOTSTRAP)
    assert "bootstrap" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["km_mar", "cumulative_incidence"])
def test_groups_that_share_clusters_are_compared_as_pairs(name):
    df = study(100).with_row_index()
    twins = pl.concat([df.with_columns(sex=pl.lit(each)) for each in "FM"])
    result = fit(name, twins, cluster="index")
    assert max(result.compare(at=1)["std_err"].max(), result.compare(tau=1)["std_err"].max()) < 1e-7
