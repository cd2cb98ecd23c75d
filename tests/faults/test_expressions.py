"""An expression is the frame method under every option, and only a constant is stretched over the rows."""

import inspect

import numpy as np
import polars as pl
import pytest
from sklearn.linear_model import LogisticRegression

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from tests.support.frames import study

DF = study(200, seed=3).with_columns(
    label=pl.col("cause").replace_strict({0: "alive", 1: "cancer", 2: "other"}, default="?"),
    chance=0.75 - 0.15 * (pl.col("sex") == "M"),
    ward=pl.col("site") % 8,
    years=(pl.col("X") * 86_400e6).cast(pl.Int64).cast(pl.Duration("us")),
)
TIME, LAST = pl.col("X"), pl.col("X") == pl.col("X").max()


@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
@pytest.mark.parametrize(
    ("time", "status", "options"),
    [
        (pl.when(TIME < 2).then(TIME).drop_nulls(), "full", {}),
        (TIME.filter(TIME < 2), "full", {}),
        (TIME.filter(LAST), "full", {}),
        (TIME.head(1), "full", {}),
        (TIME, pl.col("full").filter(LAST), {}),
        (TIME, pl.col("full").first(), {}),
        (TIME, "full", {"weights": pl.col("w").filter(LAST)}),
        (TIME, "full", {"auxiliary": pl.col("sex").unique()}),
    ],
)
def test_columns_of_different_lengths_are_refused(time, status, options, engine):
    for expression in (time.misscens.survival_at(1, status, **options), time.misscens.km_mar(status, **options)):
        with pytest.raises(mc.DataError, match="lengths differ"):
            DF.lazy().select(expression).collect(engine=engine)
    with pytest.raises(mc.DataError, match="lengths differ"):
        mc.km_mar(DF.lazy() if engine == "streaming" else DF, time, status, **options)


def test_so_are_they_within_a_group():
    with pytest.raises(mc.DataError, match="lengths differ"):
        DF.group_by("sex").agg(TIME.filter(LAST).misscens.rmst(1, "full"))


def test_constants_and_columns_that_are_filtered_alike_are_not():
    early = DF.filter(TIME < 2)
    both = TIME.filter(TIME < 2).misscens.survival_at(1, pl.col("full").filter(TIME < 2), weights=pl.lit(2))
    close(DF.select(both).item(), mc.km_mar(early, "X", "full").at(1)["survival"].item())
    close(DF.select(TIME.misscens.survival_at(1, pl.lit(1))).item(), (DF["X"] > 1).mean())
    options = {"failed": "failed", "unknown_odds": pl.col("w").max() * 2}
    close(
        DF.select(TIME.misscens.survival_at(1, "delta", **options)).item(),
        mc.km_mar(DF, "X", "delta", failed="failed", unknown_odds=6).at(1)["survival"].item(),
    )


OUTCOMES = [
    {"status": "delta", "observed": "xi"},
    {"status": "delta", "failed": "failed"},
    {"status": "label", "event": "cancer", "censored": "alive", "unknown": "?", "competing": "other"},
]
# Each choice changes options together that only make sense together.
CHOICES = [
    [{"entry": "entry"}, {"entry": "entry", "id": "age"}],
    [{"weights": "w"}],
    [{"sampling_weights": "survey"}],
    [{"cluster": "site"}, {"cluster": "ward", "cov_type": "jackknife"}],
    [{"auxiliary": "age"}, {"auxiliary": ["X", "ward"]}, {"auxiliary": (pl.col("age") > 60).alias("old")}],
    [{"form": "power"}],
    [{"missing": "raise", "seed": 4}],
    [{"cov_type": "robust"}, {"cov_type": "bootstrap", "n_resamples": 3, "n_jobs": None, "progress": False}],
    [
        *({"method": method} for method in ("ipw", "smoothed", "imputed_ipw", "complete_case", "sieve")),
        {"method": "lo", "cov_type": "bootstrap", "n_resamples": 3},
        {"method": "aipw", "observed_model": "chance", "unknown_odds": "survey"},
        {"method": "aipw", "event_model": mc.Learner(LogisticRegression(), folds=2)},
        {"event_model": mc.Logistic("half(X) + bs(age, df=3)"), "context": {"half": lambda x: x / 2}},
        {"event_model": mc.Kernel("gaussian", 0.3), "unknown_odds": 2.5},
    ],
]


def drawn(seed):
    """Every alternative comes up in turn, among others at random."""
    rng, flat = np.random.default_rng(seed), [(i, each) for i, choice in enumerate(CHOICES) for each in choice]
    chosen = {i: choice[rng.integers(len(choice))] for i, choice in enumerate(CHOICES) if rng.random() < 0.25}
    chosen |= [flat[seed % len(flat)]]
    return OUTCOMES[seed % 3] | {name: value for i in sorted(chosen) for name, value in chosen[i].items()}


def test_the_draws_cover_every_option():
    taken = set(inspect.signature(TIME.misscens.rmst).parameters) - {"tau"}
    assert taken == {name for seed in range(44) for name in drawn(seed)}


@pytest.mark.parametrize("seed", range(44))
def test_an_expression_is_the_frame_method(seed):
    options, name = drawn(seed), "years" if seed % 4 == 3 else "X"
    limits = {"interval": ["log-log", "plain", "log"][seed % 3], "alpha": 0.1}
    time, data = pl.col(name).misscens, DF.lazy()
    numbers = {
        "s": time.survival_at(0.7, **options),
        "q": time.quantile(0.3, **options),
        "r": time.rmst(0.9, **options),
    }
    with quiet():
        curves = mc.km_mar(DF, name, by="sex", **options)
        by_group = data.group_by("sex").agg(**numbers).sort("sex").collect(engine=["in-memory", "streaming"][seed % 2])
        rows = data.select("sex", "X", km=time.km_mar(**options, **limits).over("sex")).collect()
    close(by_group["s"], curves.at(0.7)["survival"])
    close(by_group["q"], curves.quantile(0.3)["time"])
    close(by_group["r"], curves.rmst(0.9)["rmst"])
    table = curves.to_polars(**limits).select("survival", "std_err", "lower", "upper")
    same(rows.sort("sex", "X")["km"].struct.unnest(), table, 1e-7)


@pytest.mark.parametrize("options", [{}, {"auxiliary": "sex"}], ids=["as one fit", "in turn"])
def test_each_group_gets_what_it_would_alone_beside_empty_and_lost_ones(options):
    site = pl.col("site") % 6
    df = DF.with_columns(
        site, pl.when(site != 1).then("X"), pl.when((site != 2) | (pl.col("failed") == 0)).then("delta")
    )
    kept = site != 3
    time, status = TIME.filter(kept).misscens, pl.col("delta").filter(kept)
    options = {name: pl.col(each).filter(kept) for name, each in (options | {"failed": "failed"}).items()}
    options["unknown_odds"] = pl.col("survey").mean()
    asked = {"s": time.survival_at(0.5, status, **options), "km": time.km_mar(status, **options)}
    asked["e"] = time.completed(status, **options)
    with quiet():
        together = df.group_by("site").agg(**asked).sort("site")
        assert together["s"].is_null().to_list() == [False, True, True, True, False, False]
        for row in together.iter_slices(1):
            alone = df.filter(site=row["site"].item())
            close(row["s"], alone.select(asked["s"]).to_series())
            close(row["e"].item(), alone.select(asked["e"]).to_series())
            close(row["km"].item().struct.unnest(), alone.select(asked["km"]).to_series().struct.unnest())


def test_a_warning_counts_the_groups_that_it_is_about():
    df = DF.with_columns(pl.when((pl.col("ward") > 1) | (pl.col("failed") == 0)).then("delta"))
    with pytest.warns(mc.MisscensWarning, match="to learn from for 2 groups, so"):
        df.group_by("ward").agg(TIME.misscens.survival_at(1, "delta", failed="failed"))
