"""The memory that a job takes follows its rows and its answer, and not its weights or its hidden tables."""

import numpy as np
import patsy
import polars as pl
import pytest

import polars_misscens as mc
from polars_misscens.inputs.formula.expansion import expand
from polars_misscens.missingness.models.multinomial import Features, Likelihood
from tests.support.checks import close, peak_megabytes, quiet, same
from tests.support.frames import OUTCOME, fit, study


@pytest.mark.parametrize("model", [None, mc.Kernel(), mc.Partition()], ids=str)
@pytest.mark.parametrize("right", ["sex", "sex + age"])
@pytest.mark.parametrize("weight", [10**9, 10**15])
def test_large_weights_make_no_large_grid(model, right, weight):
    df, options = study(400).with_columns(w=weight), {"event_model": model, "observed_model": model}
    fit("cox", study(), **options)  # so that imports do not count
    with quiet():
        assert peak_megabytes(lambda: fit("cox", df, right=right, weights="w", **options)) < 60


@pytest.mark.parametrize("model", [mc.Kernel(), mc.Partition()], ids=str)
def test_and_still_count_as_copies(model):
    df = study(40).with_columns(w=np.random.default_rng(0).integers(1, 400, 40))
    options = {"event_model": model, "observed_model": model}
    copies = df[np.repeat(np.arange(40), df["w"])]
    with quiet():
        same(fit("cox", df, weights="w", **options).to_polars(), fit("cox", copies, **options).to_polars())


@pytest.mark.parametrize("name", ["cox", "additive_hazards"])
def test_many_curves_are_read_at_a_time_without_being_built(name):
    result, new = fit(name, study(2000), right="age + strata(sex)"), study(9000, seed=1)
    expected = result.predict(new, [0.5, 1])
    assert peak_megabytes(lambda: result.curve(new).at([0.5, 1])) < 60
    same(result.curve(new).at([0.5, 1]).select(expected.columns), expected)
    few = new.head(1200)  # which is more than one part
    close(result.curve(few).quantile()["time"].tail(3), result.curve(few.tail(3)).quantile()["time"])


@pytest.mark.parametrize("name", ["cox", "conditional_survival"])
def test_a_large_prediction_takes_no_more_than_its_six_columns(name):
    result, new = getattr(mc, name)(study(100), f"{OUTCOME} ~ age"), study(12_000, seed=1)
    times, tables = np.linspace(0, 2, 1000), []
    assert peak_megabytes(lambda: tables.append(result.predict(new, times))) < 6 * 8 * 12 * 1.1
    same(tables[0].filter(row=11_999).drop("row"), result.predict(new.tail(2000), times).tail(1000).drop("row"))


@pytest.mark.parametrize(
    ("options", "most"), [({}, 50), ({"cov_type": "robust"}, 200), ({"cluster": "site"}, 200)], ids=str
)
def test_the_bytes_that_a_curve_takes_for_each_row(options, most, force):
    force(rows_per_thread=10**9)  # each further thread adds one block's temporaries, if they happen to overlap
    df = study(500_000).with_columns(pl.col("X").round(8))  # with a few ties, the most costly case
    fit("km_mar", study(), **options)
    assert peak_megabytes(lambda: mc.km_mar(df, OUTCOME, **options)) * 1e6 / df.height < most


def long_sum(n):
    return "(" + " + ".join(f"z{index}" for index in range(n)) + ")"


@pytest.mark.parametrize(
    ("right", "count"),
    [
        (long_sum(100) + "**3", "166,750"),
        (long_sum(1000) + "**3 - 1", "166,667,500"),
        (long_sum(14) + "**14 - z1", "16,382"),
        (long_sum(2001), "2,001"),
        (long_sum(2001) + " + z1", "2,001"),
        ("*".join([long_sum(200)] * 3), "as many as 8,120,600"),
    ],
    ids=range(6),
)
def test_too_many_terms_are_counted_and_not_made(right, count):
    with pytest.raises(mc.DataError, match=f"multiplies out to {count} columns, and the limit is 2,000"):
        mc.cox(study(), f"{OUTCOME} ~ {right}")


@pytest.mark.parametrize(
    "right",
    [
        "a + b - a + c + a + 0 + d:e + 1 + e:d",
        "(a + b + c + d + e)**3 - a:b + f/(a + b + c) - 1",
        "-1 + a*(b + c + 0 + d) + +e",
        "*".join([long_sum(12)] * 4),
    ],
)
def test_terms_are_patsys_in_its_order(right):
    theirs = patsy.ModelDesc.from_formula(right).rhs_termlist
    assert expand(right) == [tuple(factor.code for factor in term.factors) for term in theirs if term.factors]


@pytest.mark.parametrize("n_classes", [9, 30])
def test_many_classes_reach_the_same_maximum_without_their_curvature(n_classes, force):
    rng = np.random.default_rng(0)
    dense, level = np.vstack([np.ones(900), rng.normal(size=(3, 900))]), rng.integers(0, 3, 900)
    labels = (2 * rng.normal(size=(n_classes + 1, 4)) @ dense + rng.gumbel(size=(n_classes + 1, 900))).argmax(axis=0)
    labels[:n_classes] = range(n_classes)
    features = Features(dense, [(level, 3)], offset=rng.normal(size=(n_classes - 1, 900)))
    likelihood = Likelihood.of(features, labels, n_classes, rng.random(900), np.append(0, np.full(6, 0.25)))
    assert likelihood.is_wide
    wide = likelihood.maximise()[0]
    force(classes_for_conjugate_gradients=1000)
    close(wide, likelihood.maximise()[0])


def test_factors_give_the_fit_of_their_indicators():
    rng = np.random.default_rng(0)
    dense, codes = np.vstack([np.ones(900), rng.normal(size=900)]), rng.integers(0, 11, (2, 900))
    features, labels = Features(dense, [(each, 11) for each in codes]), 1 * (rng.logistic(size=900) < codes[0] % 3 - 1)
    fits = [
        Likelihood.of(x, labels, 2, None, np.append(0, np.full(23, 0.25)))
        for x in (features, Features(features.matrix()))
    ]
    close(*(each.maximise()[0] for each in fits))
