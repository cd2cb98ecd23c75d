"""Both sides of every threshold give the same answer: to rounding, or within a stated share of a standard error."""

import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from polars_misscens.core import THRESHOLDS
from tests.support.checks import quiet, same
from tests.support.frames import OUTCOME, fit, study
from validation.working_models import crossed_slopes

DF, TIED, TIMES = study(900), study(900, tied=True), [0.2, 0.6]
GAPPY = study(300).with_columns(pl.when(pl.col("site") > 5).then("age"))
KERNELS = {"event_model": mc.Kernel(), "observed_model": mc.Kernel()}
LOGISTIC = {"event_model": mc.Logistic(), "observed_model": mc.Logistic()}
NEVER = 10**12


def curve(df=DF, **options):
    return lambda: mc.km_mar(df, OUTCOME, **options).at(TIMES)


def cox(df=DF, **options):
    return lambda: fit("cox", df, **options).to_polars()


def imputed():
    return fit("cox", GAPPY, missing="impute", n_imputations=3)


def pooled_curve():
    tables = (GAPPY.with_columns(pl.col("age").fill_null(age)) for age in (45, 60, 75))
    return mc.pool(mc.km_mar(each, OUTCOME, auxiliary="age") for each in tables).at(TIMES)


# A job, and the largest gap between the two sides in its estimates, in standard errors. 0 stands for rounding.
CASES = {
    "rows_for_fast_levels": (cox(), 0),
    "rows_for_packed_sort": (cox(TIED), 0),
    "rows_for_shared_gathers": (cox(), 0),
    "events_for_summed_ties": (cox(TIED), 0),
    "rows_for_blocks": (cox(), 0),
    "segments_for_joint_steps": (curve(by="site"), 0),
    "rows_of_short_segment": (curve(DF.with_columns(site=pl.int_range(pl.len()) // 4), by="site"), 0),
    "codes_for_comparisons": (cox(), 0),
    "codes_per_row_for_sorting": (curve(by=["site", "sex"]), 0),
    "rows_per_group_for_own_sort": (curve(by="sex"), 0),
    "rows_per_time_for_few_ties": (cox(DF.with_columns(pl.col("X").round(3))), 0),
    "rows_for_logistic_subsample": (cox(**LOGISTIC), 0),
    "cells_per_time_for_envelope": (lambda: fit("additive_hazards", DF).predict(DF[:200], TIMES), 0),
    "terms_for_likelihood_series": (lambda: mc.km_mar(DF, OUTCOME).at(TIMES, "likelihood"), 0),
    "values_for_interpolated_t": (pooled_curve, 0),
    "cells_of_remembered_fits": (lambda: imputed().sensitivity(2), 0),
    "copies_for_exact_terms": (cox(DF.with_columns(pl.col("w") * 50), right="I(age > age.median())", weights="w"), 0.5),
    "subjects_for_ranking_on_grid": (cox(), 0.05),
    "subjects_for_sliced_kernel": (curve(**KERNELS), 0.05),
    "nodes_of_square_kernel": (cox(**KERNELS), 0.05),
    "points_for_binned_kernel": (curve(study(4000), event_model=mc.Kernel("gaussian")), 0.05),
    "profiles_for_conditional_grid": (lambda: fit("conditional_survival", DF).predict(DF, 0.5), 0.05),
    "predictions_for_shared_sandwich": (
        lambda: fit("cause_specific_cox", DF, cov_type="robust").predict(DF[:3], 1),
        0.05,
    ),
    "cells_of_weighted_variances": (lambda: fit("fine_gray", DF).predict(DF[:3], TIMES), 0.05),
}
# Where a side would take no rows at all, this is its lowest value instead of 0.
LOWEST = {"rows_for_blocks": 100, "rows_for_logistic_subsample": 200, "cells_per_time_for_envelope": -NEVER}


def close_in_standard_errors(ours, theirs, share):
    name = next(each for each in ("estimate", "survival", "incidence") if each in ours)
    assert ((ours[name] - theirs[name]).abs() / theirs["std_err"]).max() < share
    assert (ours["std_err"] / theirs["std_err"] - 1).abs().max() < max(share, 0.05)


@pytest.mark.parametrize("name", CASES)
def test_the_sides_agree(name, force):
    (job, share), tables = CASES[name], []
    for value in (LOWEST.get(name, 0), NEVER):
        force(**{name: value})
        with quiet():
            tables.append(job())
    close_in_standard_errors(*tables, share) if share else same(*tables, 1e-7)


def test_terms_that_are_chosen_on_a_subsample_give_about_the_same_fit(force):
    whole = cox(study(6000))()
    force(subjects_of_subsample=1000)
    few = cox(study(6000))()
    assert not few.equals(whole)
    close_in_standard_errors(few, whole, 0.1)


@pytest.mark.parametrize("name", ["subjects_for_short_chains", "coefficients_for_lbfgs"])
def test_a_quicker_chain_differs_only_by_its_draws(name, force):
    plain = fit("cox", GAPPY, missing="impute").to_polars()
    force(**{name: 0})
    close_in_standard_errors(fit("cox", GAPPY, missing="impute").to_polars(), plain, 0.5)


def test_products_that_are_sought_in_a_sample_give_about_the_same_fit(force):
    df = crossed_slopes(np.random.default_rng(0), 3000)[0]
    whole = mc.cox(df, "Surv(X, cause) ~ arm * z + x", missing="impute").to_polars()
    force(rows_for_products=500)
    close_in_standard_errors(mc.cox(df, "Surv(X, cause) ~ arm * z + x", missing="impute").to_polars(), whole, 0.5)


@pytest.mark.parametrize("dealt", [0, NEVER])
def test_a_large_jackknife_leaves_out_200_blocks(dealt, force):
    df, formula = study(1000), "Surv(X, full) ~ sex + age"
    one_by_one = mc.cox(df, formula, cov_type="robust").bse  # which is the jackknife's limit
    force(units_for_leave_one_out=0, copies_for_dealt_blocks=dealt)
    blocks = mc.cox(df, formula, cov_type="jackknife")
    assert "Resamples: 200, of which 0 could not" in str(blocks.summary())
    assert np.abs(blocks.bse / one_by_one - 1).max() < 3 / np.sqrt(2 * 199)  # three simulation errors


def test_a_bootstrap_loses_nothing_by_stopping_sooner(force):
    job = cox(study(300), cov_type="bootstrap", n_resamples=30)
    sooner = job()["std_err"]
    force(chi_square_of_last_bootstrap_step=0)
    assert 0 < (job()["std_err"] / sooner - 1).abs().max() < 1e-3


def test_a_summary_leaves_a_slow_test_to_its_method(force):
    waited = fit("cumulative_incidence", DF)
    assert "Gray's test for" in str(waited.summary())
    force(work_for_gray_in_summary=0)
    left = fit("cumulative_incidence", DF)
    assert "call `test()`" in str(left.summary())
    same(left.test(), waited.test())


def test_some_test_forces_every_threshold():
    text = "".join(path.read_text("utf-8") for path in Path(__file__).parent.rglob("test_*.py"))
    assert [each.name for each in fields(THRESHOLDS) if not re.search(rf'"{each.name}"|\b{each.name}=', text)] == []


def test_a_threshold_comes_back_and_cannot_be_misspelt():
    before = THRESHOLDS.rows_per_chunk
    with pytest.raises(ZeroDivisionError), THRESHOLDS.forced(rows_per_chunk=0):
        assert 1 / THRESHOLDS.rows_per_chunk
    assert THRESHOLDS.rows_per_chunk == before
    with pytest.raises(TypeError), THRESHOLDS.forced(rows_per_chunks=0):
        pass
