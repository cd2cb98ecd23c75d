"""Imputation where the covariates, the auxiliaries or the hazards need more than additive working models."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import polars_misscens as mc
from polars_misscens.core import RiskSets, Sample
from polars_misscens.estimators.parametric.families import LogNormal
from polars_misscens.estimators.parametric.imputing import FamilyHazard
from polars_misscens.estimators.parametric.likelihood import Arrangement
from polars_misscens.missingness.imputation.hazards import PartialLikelihood
from polars_misscens.missingness.imputation.products import Atom, chosen_products
from tests.support.checks import quiet, same
from validation.working_models import (
    DESIGNS,
    blanked,
    dropout_in_one_arm,
    first_of,
    hastened_treatment,
    lognormal,
    repeated_marker,
    subdistribution,
    two_other_causes,
)

EACH = pytest.mark.parametrize("design", DESIGNS, ids=lambda each: each.draw.__name__)


@EACH
def test_the_estimates_are_near_those_of_the_complete_table(design):
    """With additive working models, most designs are off by two standard errors or more at this size."""
    with quiet():
        tables = [design.draw(np.random.default_rng(seed), 12_000) for seed in range(4)]
        ours, right = np.mean(
            [[design.coefficients(x, n_imputations=5)[:, 1:3] for x in two] for two in tables], axis=0
        )
    assert (np.abs(ours[:, 0] - right[:, 0]) < 1.6 * ours[:, 1]).all()


@pytest.mark.parametrize("draw", [subdistribution, lognormal, hastened_treatment, repeated_marker])
def test_hazards_that_no_test_would_find_in_a_small_table_leave_no_bias(draw):
    """With Cox models of the failures alone, these are off by 0.4 to 1.2 standard errors."""
    [design] = [each for each in DESIGNS if each.draw is draw]
    with quiet():
        tables = (draw(np.random.default_rng(seed), 2000) for seed in range(30))
        ours, right = np.mean([[design.coefficients(x, n_imputations=3)[:, 1:3] for x in two] for two in tables], 0)
    assert (np.abs(ours[:, 0] - right[:, 0]) < 0.4 * ours[:, 1]).all()


def test_a_family_that_the_data_deny_is_not_drawn_by():
    """The times are exponential. Draws by the log-normal's own hazard would move its estimates."""
    formula, tables = "Surv(X, cause == 1) ~ x", dropout_in_one_arm(np.random.default_rng(0), 50_000)
    with quiet():
        ours, right = (mc.parametric(x, formula, "lognormal", missing="impute", n_imputations=5) for x in tables)
    assert (np.abs(ours.params - right.params) < 1.5 * ours.bse).all()


def test_the_own_hazard_is_the_familys_since_the_entry():
    time, entry, z = np.array([1.0, 4.0]), np.array([-1.0, 3.0]), np.array([[0.5, -1.0]])
    sample = Sample(time, np.ones(2), np.array([0, 2]), entry=entry)
    hazard = FamilyHazard(LogNormal(), Arrangement(1, 2, 1, ()), unit=2.0)
    log_hazard, cumulative = hazard.hazards(np.array([0.4, 0.1, np.log(0.7)]), z, sample, np.arange(2))
    truth = stats.lognorm(0.7, scale=2 * np.exp(0.1 + 0.4 * z[0]))
    np.testing.assert_allclose(log_hazard - np.log(2), truth.logpdf(time) - truth.logsf(time))
    np.testing.assert_allclose(cumulative, truth.logsf(entry) - truth.logsf(time))


@pytest.mark.parametrize("periods", [None, {"x": [0.05]}])
def test_an_effect_after_tau_does_not_dilute_that_before_it(periods):
    def estimates(seed, n=6000):
        rng = np.random.default_rng(seed)
        x = rng.integers(0, 2, n)
        early, late = rng.exponential(1 / (0.3 + 1.5 * x)), 0.1 + rng.exponential(1 / (0.7 - 0.4 * x))
        tables = blanked(rng, first_of(rng, np.where(early < 0.1, early, late), x=x), x=0.5)
        options = {"tau": 0.1, "periods": periods, "missing": "impute", "n_imputations": 3}
        fits = [mc.additive_hazards(each, "Surv(X, cause) ~ x", **options) for each in tables]
        return [each.to_polars().select("estimate", "std_err").row(-1) for each in fits]

    with quiet():
        (ours, std_err), (right, _) = np.mean([estimates(seed) for seed in range(10)], axis=0)
    assert abs(ours - right) < 0.6 * std_err


def test_an_auxiliary_with_many_levels_may_predict_the_outcome_too():
    """Put among the predictors of x alone, it moves the estimate by over three standard errors."""

    def estimates(seed, n=4000):
        rng = np.random.default_rng(seed)
        u = rng.normal(size=150)[site := rng.integers(0, 150, n)]
        x = 1 * (rng.logistic(size=n) < 1.5 * u)
        whole = first_of(rng, rng.exponential(2 * np.exp(0.6 * (u - x))), x=x, site=site)
        options = {"auxiliary": "C(site)", "missing": "impute", "n_imputations": 3}
        tables = blanked(rng, whole, x=1 / (1 + np.exp(-0.5 - u)))
        return [mc.cox(each, "Surv(X, cause) ~ x", **options).to_polars().row(0)[1:3] for each in tables]

    with quiet():
        (ours, std_err), (right, _) = np.mean([estimates(seed) for seed in range(10)], axis=0)
    assert abs(ours - right) < 1.6 * std_err


def test_a_hazard_of_censoring_that_the_date_fixes_is_given_up_and_not_chased():
    date = np.linspace(1.7, -1.7, 500)
    sample, ones = Sample(2 - date, np.zeros(500, np.int8), np.array([0, 500])), np.ones(500)
    likelihood = PartialLikelihood(RiskSets.of(sample), date[None], None, ones > 0, ones, np.array([0.01]), None)
    found = likelihood.newton(np.zeros((1, 1)))[0]
    assert likelihood.runs_away(found) and found < 50 and not likelihood.runs_away(np.array([[5.0]]))


@EACH
def test_order_and_units_change_nothing(design):
    df = design.draw(np.random.default_rng(0), 1500)[0]
    other = df.sample(fraction=1, shuffle=True, seed=1).with_columns(pl.col("^(x|z)$") * 1000)
    with quiet():
        ours, theirs = (design.coefficients(each, n_imputations=3).select("z") for each in (df, other))
    same(ours, theirs, 1e-5)


def test_labels_outlast_saving_and_weights_count_as_copies(tmp_path):
    df = two_other_causes(np.random.default_rng(0), 500)[0].with_columns(
        pl.col("X").round(1) + 0.1, pl.col("x").round()
    )
    counted, formula = df.group_by(pl.all()).len(), "Surv(X, cause, event=1, censored=0) ~ arm + x"
    with quiet():
        fit, weighted = mc.cox(df, formula, missing="impute"), mc.cox(counted, formula, missing="impute", weights="len")
        same(weighted.to_polars(), fit.to_polars(), 1e-6)
        fit.save(tmp_path / "fit.npz")
        profile = {"arm": 0, "x": 1.0}
        same(mc.load(tmp_path / "fit.npz").curve(profile).at(1), fit.curve(profile).at(1))


def test_a_column_with_one_known_value_is_refused_as_constant():
    df = two_other_causes(np.random.default_rng(0), 300)[0].with_columns(pl.col("x").clip(1, 1))
    with pytest.raises(mc.DataError, match="'x' is constant"), quiet():
        mc.cox(df, "Surv(X, cause, event=1, censored=0) ~ arm + x", missing="impute")


def products_of(target, columns):
    atoms, features = [Atom(each) for each in columns], np.vstack([np.ones(len(target)), columns])
    found = chosen_products(target[None], features, atoms, atoms, {}, np.ones(len(target)), 0.001)
    return [sorted(map(atoms.index, each)) for each in found]


def test_selection_finds_a_product_and_one_that_builds_on_it():
    a, b, c, noise = np.random.default_rng(0).standard_normal((4, 3000))
    assert products_of(a + 2 * a * b + a * b * c + noise, [a, b, c]) == [[0, 1], [0, 1, 2]]
    assert products_of(a + b - c + noise, [a, b, c]) == []
