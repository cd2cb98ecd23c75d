"""A number says what it is a number of."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close, quiet
from tests.support.frames import FITS, OUTCOME, fit, study


def test_the_share_unknown_is_among_those_who_could_be():
    i = np.arange(1000)
    df = pl.DataFrame({"t": i + 1, "died": i % 10 == 0, "known": i % 20 != 0, "cancer": i % 40 == 10})
    for function in (mc.km_mar, mc.diagnose):
        assert "50.0% of failures" in str(function(df, "t", "cancer", "known", failed="died").summary())
        assert "5.0% of all rows" in str(function(df, "t", "cancer", "known").summary())
    assert mc.diagnose(df, "t", "cancer", "known", failed="died").to_polars()["share_unknown"].item() == 0.5


def test_those_who_enter_at_0_are_at_risk_then():
    df = pl.DataFrame({"t": [2, 3, 4, 5], "d": 1, "entry": [0, 0, 0, 1], "w": [1, 2, 1, 5], "x": [0, 1, 0, 1]})
    assert mc.km_mar(df, "t", "d", entry="entry").at([0, 0.5, 1, 1.5])["n_risk"].to_list() == [3, 3, 3, 4]
    assert mc.km_mar(df, "t", "d", entry="entry", weights="w", by="x").at(0)["n_risk"].to_list() == [2, 2]
    assert mc.cox(df, "Surv(t, d, entry=entry) ~ x").curve({"x": 0}).at(0)["n_risk"].item() == 3


@pytest.mark.parametrize("name", sorted(set(FITS) - {"density"}))
def test_a_summary_says_what_was_dropped(name):
    df = study(150).with_columns(X=pl.when(xi=1).then("X"))
    with quiet():
        text = " ".join(str(fit(name, df, missing="drop").summary()).split())
        kept = " ".join(str(fit(name, df).summary()).split())
    assert f"No time: {df['X'].null_count()} rows" in kept
    assert f"Dropped: {df['X'].null_count()} rows with a null in 'X'" in text
    assert "A missing time is a missing outcome too" in text and "No outcome is unknown" not in text


def test_the_robust_test_of_proportional_hazards_is_called_so():
    assert "robust score test" in mc.CoxResults.test_ph.__doc__
    plain, robust = (mc.cox(study(), "Surv(X, full) ~ age", cov_type=kind).test_ph() for kind in ("plugin", "robust"))
    assert abs(robust["statistic"][0] / plain["statistic"][0] - 1) > 0.01


def test_tracing_a_share_of_the_lost_is_sampling():
    rng, n = np.random.default_rng(0), 20_000
    death = rng.exponential(10, n)
    lost, traced = rng.random(n) < np.where(death < 5, 0.6, 0.2), rng.random(n) < 0.25
    df = pl.DataFrame({"t": np.minimum(death, 5), "d": death < 5, "w": np.where(lost, traced / 0.25, 1)})
    row = mc.km_mar(df, "t", "d", sampling_weights="w").at(3)
    assert abs(row["survival"].item() - np.exp(-0.3)) < 3 * row["std_err"].item() < 0.02


@pytest.mark.parametrize("tied", [False, True])
def test_many_additive_predictions_take_the_same_running_minimum_as_few(tied):
    """With many profiles it comes from a concave envelope, and with few from a plain scan."""
    df = study(3000, tied=False).with_columns((pl.col("X") * 400).ceil() / 400 if tied else pl.col("X"))
    model, times = mc.additive_hazards(df, f"{OUTCOME} ~ age + survey"), [0.2, 0.7, 1.5]
    new = pl.DataFrame({"age": np.linspace(-150, 120, 600), "survey": 1.0})
    together = model.predict(new, times)["survival"].to_numpy().reshape(-1, 3)[::20]
    knots = df["X"].unique().filter(df["X"].unique() <= 1.5).to_numpy()
    grid = np.unique(np.concatenate([knots, knots * (1 - 1e-10), times, [0]]))
    raw = model.predict(new[::20], grid, monotone=False)["survival"].to_numpy().reshape(30, -1)
    literal = np.minimum.accumulate(raw, axis=1)[:, np.searchsorted(grid, times)]
    assert (literal < raw[:, np.searchsorted(grid, times)] - 1e-3).mean() > 0.3
    close(together, literal, 1e-8)
