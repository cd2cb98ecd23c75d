"""Imputation where the covariates, the auxiliaries or the hazards need more than additive working models."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from polars_misscens.missingness.imputation.products import Atom, chosen_products
from tests.support.checks import quiet, same
from validation.working_models import DESIGNS, two_other_causes

EACH = pytest.mark.parametrize("design", DESIGNS, ids=lambda each: each.draw.__name__)


@EACH
def test_the_estimates_are_near_those_of_the_complete_table(design):
    """With additive working models, each design is off by two standard errors or more at this size."""
    with quiet():
        tables = [design.draw(np.random.default_rng(seed), 12_000) for seed in range(4)]
        ours, right = np.mean(
            [[design.coefficients(x, n_imputations=5)[:, 1:3] for x in two] for two in tables], axis=0
        )
    assert (np.abs(ours[:, 0] - right[:, 0]) < 1.6 * ours[:, 1]).all()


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
