"""What must not change a result: order, units, aggregation, grouping and laziness."""

import numpy as np
import polars as pl
import pytest
from sklearn.linear_model import LogisticRegression

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from tests.support.frames import COMPETING, FITS, GROUPED, OUTCOME, PROFILE, REGRESSIONS, fit, numbers, study

MODELS = {
    "default": {},
    "logistic": {"event_model": mc.Logistic(), "observed_model": mc.Logistic("X")},
    "given": {"event_model": mc.Kernel("epanechnikov", 0.4), "observed_model": mc.Partition(4), "method": "aipw"},
    "robust": {"sampling_weights": "survey"},
}
each_fit = pytest.mark.parametrize("name", FITS)
each_model = pytest.mark.parametrize("options", MODELS.values(), ids=list(MODELS))
both_ties = pytest.mark.parametrize("tied", [False, True])


def copies(df):
    return df[np.repeat(np.arange(df.height), df["w"])]


@each_fit
@each_model
@both_ties
def test_order_chunks_and_laziness(name, options, tied):
    df = study(200, tied=tied)
    shuffled = df.sample(fraction=1, shuffle=True, seed=1)
    expected = numbers(fit(name, df, **options))
    for data in (pl.concat([shuffled[:70], shuffled[70:]], rechunk=False), shuffled.lazy()):
        same(numbers(fit(name, data, **options)), expected)


@each_fit
@each_model
@both_ties
def test_weights_are_copies(name, options, tied):
    df = study(200, tied=tied).with_columns(pl.col("w") - (pl.col("site") == 3) * pl.col("w"))
    with quiet():  # copies make chance patterns look real, so a few rows may get a low ρ
        expected = numbers(fit(name, copies(df), **options))
        same(numbers(fit(name, df, weights="w", **options)), expected)
        same(numbers(fit(name, copies(df).lazy(), **options)), expected)


@pytest.mark.parametrize("method", ["ipw", "smoothed", "imputed_ipw", "sieve", "complete_case"])
def test_weights_and_groups_under_the_other_methods(method):
    df = study(200, tied=True)
    with quiet():  # the sieve has an interval with no known outcome
        table = fit("km_mar", df, weights="w", method=method).to_polars()
        alone = mc.km_mar(copies(df).filter(sex="M"), OUTCOME, method=method).to_polars()
    same(table.filter(sex="M").drop("sex"), alone)


@pytest.mark.parametrize("name", GROUPED)
@each_model
@both_ties
def test_groups_are_separate_fits(name, options, tied):
    df = study(300, tied=tied).with_columns(g=pl.col("site") % 3)
    together = fit(name, df, right="g + sex", auxiliary="age" if tied else None, **options).to_polars()
    for (g, sex), own in df.group_by("g", "sex"):
        alone = fit(name, own, right="1", auxiliary="age" if tied else None, **options).to_polars()
        same(together.filter(g=g, sex=sex).drop("g", "sex"), alone)


def test_hundreds_of_tiny_groups_are_separate_fits_too():
    df = study(3000).with_columns(g=pl.int_range(3000) % 400)
    with quiet():
        together = mc.km_mar(df, OUTCOME, by="g")
    for g in range(0, 400, 23):
        with quiet():
            alone = mc.km_mar(df.filter(g=g), OUTCOME)
        for read in (lambda c: c.to_polars(), lambda c: c.at([0.3, 1]), lambda c: c.quantile(), lambda c: c.rmst(0.5)):
            same(read(together).filter(g=g).drop("g"), read(alone))


@pytest.mark.parametrize("unit", [365.25, 1e-7, 3e9])
@both_ties
def test_units(unit, tied):
    df, times = study(200, tied=tied), np.array([0.25, 0.5, 1])
    other = df.with_columns(pl.col("X") * unit)
    for name in ("km_mar", "cumulative_incidence"):
        same(fit(name, other).at(times * unit).drop("time"), fit(name, df).at(times).drop("time"))
    for name in (*REGRESSIONS, *COMPETING, "conditional_survival"):
        same(
            fit(name, other).predict(PROFILE, times * unit).drop("time"),
            fit(name, df).predict(PROFILE, times).drop("time"),
        )
    close(fit("additive_hazards", other).params * unit, fit("additive_hazards", df).params)
    close(fit("logrank", other).statistic, fit("logrank", df).statistic)
    close(fit("diagnose", other).mcar_pvalue, fit("diagnose", df).mcar_pvalue)
    close(fit("density", other).at(times * unit)["density"] * unit, fit("density", df).at(times)["density"], 1e-12)


@pytest.mark.parametrize("name", [*REGRESSIONS, *COMPETING, "conditional_survival"])
@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1, 1960), (1e-6, 0), (1, 1e7)])
def test_covariates_of_any_size_lose_no_digits(name, scale, shift):
    df = study(200)
    moved = fit(name, df.with_columns(pl.col("age") * scale + shift))
    same(
        moved.predict({"sex": "M", "age": 60 * scale + shift}, [0.5, 1]), fit(name, df).predict(PROFILE, [0.5, 1]), 1e-7
    )
    if name in REGRESSIONS:
        close(moved.wald_test(np.eye(2)).statistic, fit(name, df).wald_test(np.eye(2)).statistic, 1e-7)


@each_fit
def test_the_scale_of_sampling_weights_does_not_matter(name):
    df = study(200)
    same(
        numbers(fit(name, df, sampling_weights=pl.col("survey") * 1000)),
        numbers(fit(name, df, sampling_weights="survey")),
    )


@pytest.mark.parametrize("name", REGRESSIONS)
def test_a_learner_does_not_depend_on_the_order(name):
    df, learner = study(300), mc.Learner(LogisticRegression())
    options = {"event_model": learner, "observed_model": learner}
    same(numbers(fit(name, df.reverse().lazy(), **options)), numbers(fit(name, df, **options)))


def test_large_data_take_the_fast_paths_to_the_same_numbers():
    small = study(1500).with_columns(b=pl.col("site") % 7 + pl.col("survey"), w=pl.col("w") * 40)
    for name, right in [
        ("km_mar", "sex"),
        ("km_mar", "1"),
        ("additive_hazards", "sex + age"),
        ("cox", "sex + age + b"),
    ]:
        shuffled = copies(small).sample(fraction=1, shuffle=True, seed=0)
        with quiet():  # a window may hold only the copies of a few unknown rows
            same(numbers(fit(name, shuffled, right=right)), numbers(fit(name, small, right=right, weights="w")))


@each_fit
def test_the_data_are_never_changed(name):
    df = study().sort("X")
    frame = df.to_pandas()
    fit(name, df), fit(name, frame)
    assert df.equals(study().sort("X"))
    assert frame.equals(df.to_pandas())
