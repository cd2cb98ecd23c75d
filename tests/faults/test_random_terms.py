"""Random terms on columns of random types: each means the same everywhere, and what plain NumPy says it does."""

import duckdb
import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from tests.support.frames import study

N = 160
OUTCOME = "Surv(X, full, failed=failed)"


def table(rng):
    """The columns as plain arrays, and as a frame of types that hold the same values."""
    plain = {
        "u": rng.integers(1, 60, N) / 10,
        "k": rng.integers(0, 120, N) * 1.0,
        "d": rng.integers(1, 90, N) / 2,
        "a": rng.random(N) < 0.5,
        "b": rng.random(N) < 0.4,
        "s": rng.choice(["p", "q", "r"], N),
    }

    def any_of(*types):
        return types[rng.integers(len(types))]

    df = pl.DataFrame(plain).with_columns(
        pl.col("u").cast(any_of(pl.Float64, pl.Float32, pl.Decimal(5, 1))),
        pl.col("k").cast(any_of(pl.Int8, pl.UInt8, pl.Int64, pl.Float32)),
        pl.col("s").cast(any_of(pl.String, pl.Categorical, pl.Enum(["p", "q", "r"]))),
        d=any_of(pl.col("d"), pl.duration(hours=pl.col("d") * 24, time_unit=any_of("ms", "us", "ns"))),
    )
    return plain, df.hstack(study(N, seed=int(rng.integers(100))).select("X", "full", "failed", "w", "age"))


NUMBERS = [
    "({x} + {y})",
    "({x} * {y})",
    "({x} - {y})",
    "({x} / (1 + abs({y})))",
    "np.minimum({x}, {y})",
    "np.log1p(abs({x}))",
    "np.where({test}, {x}, {y})",
    "({x} * {test})",
    "({x} - {x}.mean())",
    "({x} / {x}.std())",
    "np.clip({x}, np.quantile({x}, 0.2), {x}.max())",
    "({x} - {x}[{test}].min())",
]
TESTS = [
    "({x} > np.median({x}) + 1e-9)",
    "({x} >= {x}.mean() + 1e-9)",
    "(u > 2.3)",
    "(k % 3 == 0)",
    "(d <= 20)",
    "(s == 'q')",
    "np.isin(s, ['p', 'r'])",
    "(a & ~b)",
    "(a | (k > 80))",
]
GROUPS = [
    "I{test}",
    "np.where({test}, 'yes', 'no')",
    "C(np.digitize({x}, np.quantile({x}, [0.3, 0.7]) + 1e-9))",
    "C(a + 1 * {test})",
]


def draw(rng, patterns, depth=2):
    pattern = patterns[rng.integers(len(patterns))].replace("I{test}", "I({test})")

    def number():
        return draw(rng, NUMBERS, depth - 1) if depth > 0 and rng.random() < 0.6 else str(rng.choice(["u", "k", "d"]))

    return pattern.format(x=number(), y=number(), test=draw(rng, TESTS, depth - 1) if "{test}" in pattern else "")


def by_numpy(term, plain):
    return eval(term, {"np": np, "I": lambda x: x, "C": lambda x: x, **plain})


def varying(rng, patterns, plain):
    while True:
        term = draw(rng, patterns)
        values, counts = np.unique(by_numpy(term, plain), return_counts=True)
        if len(values) > 10 or (patterns is GROUPS and len(values) > 1 and counts.min() > 15):
            return term


def sources(df):
    arrow = df.to_arrow()
    return [df, df.lazy(), df.to_pandas(), arrow, duckdb.from_arrow(arrow)]


@pytest.mark.parametrize("seed", range(30))
def test_a_term_is_the_same_in_every_entry_point_and_from_every_table(seed):
    rng = np.random.default_rng(seed)
    plain, df = table(rng)
    group, number = varying(rng, GROUPS, plain), varying(rng, NUMBERS, plain)
    made = df.with_columns(g=by_numpy(group, plain), z=by_numpy(number, plain))
    calls = [
        (mc.km_mar, f"{OUTCOME} ~ {{g}}"),
        (mc.logrank, f"{OUTCOME} ~ a + strata({{g}})" if "a" not in group else f"{OUTCOME} ~ {{g}}"),
        (mc.cumulative_incidence, f"{OUTCOME} ~ {{g}}"),
        (mc.cox, f"{OUTCOME} ~ age + {{g}}"),
        (mc.cox, f"{OUTCOME} ~ I({{z}}) + strata({{g}})"),
        (mc.additive_hazards, f"{OUTCOME} ~ I({{z}})"),
        (mc.km_mar, "Surv(X + np.round(abs({z}), 6), full)"),
    ]
    for index, (function, formula) in enumerate(calls):
        expected = function(made, formula.format(g="C(g)", z="z")).to_polars()
        for data in (sources(df)[(seed + index) % 5], sources(df)[(seed + index + 2) % 5]):
            result = function(data, formula.format(g=group, z=number)).to_polars()
            same(result.select(pl.selectors.float()), expected.select(pl.selectors.float()), 1e-7)


@pytest.mark.parametrize("seed", range(30))
def test_rows_predicted_one_at_a_time_are_those_predicted_together(seed):
    rng = np.random.default_rng(1000 + seed)
    plain, df = table(rng)
    group, number = varying(rng, GROUPS, plain), varying(rng, NUMBERS, plain)
    wrapper = rng.choice(
        ["I({})", "center({})", "standardize({})", "bs({}, df=2, degree=2)", "cr({}, df=2, constraints='center')"]
    )
    function, right = [
        (mc.cox, f"{wrapper.format(number)} + strata({group})"),
        (mc.additive_hazards, f"{wrapper.format(number)} + age:{group}"),
        (mc.conditional_survival, f"I({number}) + {group}"),
    ][seed % 3]
    with quiet():
        model = function(sources(df)[seed % 5], f"{OUTCOME} ~ {right}", weights=[None, "w"][seed % 2])
        together = model.predict(df, 0.4)
        assert together["survival"].n_unique() > 10
        for row in rng.choice(N, 4).tolist():
            for one in (df.row(row, named=True), df.to_pandas().iloc[row], sources(df[row])[row % 5]):
                close(model.predict(one, 0.4).drop("row"), together[row].drop("row"))
