"""Aalen's model, with outcomes unknown."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support import literal, literal_checks
from tests.support.checks import close, quiet, same
from tests.support.frames import fit, study, visits
from tests.support.literal_competing import influences

TIMES = np.array([0.2, 0.5, 1.1])
LATE = "Surv(X, delta, failed=failed, entry=entry)"


def arrays(df):
    return df["X"].to_numpy(), df["entry"].to_numpy(), np.column_stack([df["sex"] == "M", df["age"]])


@pytest.mark.parametrize("method", ["aipw", "imputed"])
@pytest.mark.parametrize("tied", [False, True])
def test_against_the_literal_version(tied, method):
    df = study(120, tied=tied)
    (time, entry, z), (delta, xi, failed) = arrays(df), df.select("full", "xi", "failed").to_numpy().T
    model = literal.logistic_model([time])
    m, rho = model(delta, 1.0, failed * xi) * failed, np.where(failed, model(xi, 1.0, failed), 1)
    imputed = np.where(xi, delta, m)
    e = imputed if method == "imputed" else m + xi * (delta - m) / rho
    value, variance = literal_checks.aalen(time, entry, z, e, imputed + m * (1 - m) * (1 / rho - 1), 1.0, TIMES)
    ours = fit(
        "aalen",
        df,
        LATE,
        method=method,
        cov_type="plugin",
        event_model=mc.Logistic("X"),
        observed_model=mc.Logistic("X"),
    ).at(TIMES)
    close(ours["estimate"], value.ravel(), 1e-6)
    close(ours["std_err"], np.sqrt(variance.ravel()), 1e-6)


def test_robust_errors_are_the_derivatives_in_the_weights():
    df = study(50, tied=True)
    (time, entry, z), e = arrays(df), df["full"].to_numpy()
    each = influences(lambda w: literal_checks.aalen(time, entry, z, w * e, e, w, TIMES)[0].ravel(), 50)
    by_site = [each[df["site"].to_numpy() == site].sum(axis=0) for site in range(40)]
    ours = mc.aalen(df, "Surv(X, full, entry=entry) ~ sex + age", cluster="site", cov_type="plugin").at(TIMES)
    close(ours["std_err"], np.sqrt(np.square(by_site).sum(axis=0)), 1e-5)


def test_interpolated_robust_errors_are_near_the_exact_ones(force):
    df = study(1000)
    exact = fit("aalen", df, cov_type="robust").at(TIMES)
    force(cells_of_aalen_variances=1)
    close(fit("aalen", df, cov_type="robust").at(TIMES)["std_err"], exact["std_err"], 0.03)


def test_the_jackknife_is_a_loop_of_fits():
    df, options = study(200).with_columns(pl.col("site") % 6), {"method": "complete_case"}
    left_out = [fit("aalen", df.filter(pl.col("site") != each), **options).at(TIMES)["estimate"] for each in range(6)]
    result = fit("aalen", df, cov_type="jackknife", cluster="site", **options)
    close(result.at(TIMES)["std_err"], 5**0.5 * np.std(left_out, axis=0))
    assert "Resamples: 6," in str(result.summary())


@pytest.mark.parametrize("cov_type", ["plugin", "robust", "bootstrap"])
def test_the_tests_tell_no_effect_from_a_constant_one_and_that_from_one_that_ends(cov_type):
    rng, n = np.random.default_rng(0), 3000
    none, constant, early = rng.random((3, n)) < 0.5
    first, rate = rng.exponential(1 / (0.3 + 0.5 * constant + early)), 0.3 + 0.5 * constant
    time, other = np.where(first < 0.5, first, 0.5 + rng.exponential(1 / rate)), rng.exponential(3, n)
    df = pl.DataFrame({"X": np.minimum(time, other), "none": none, "constant": constant, "early": early, "failed": 1})
    df = df.with_columns(delta=pl.when(pl.Series(rng.random(n) < 0.67)).then(pl.Series(time < other)))
    options = {"event_model": mc.Partition(4), "observed_model": mc.Logistic("1")} if cov_type == "bootstrap" else {}
    tests = fit(
        "aalen", df, right="none + constant + early", tau=3, cov_type=cov_type, n_resamples=60, **options
    ).test()
    assert (tests[1:, 1:].to_numpy() < 0.005).tolist() == [[False, False], [True, False], [True, True]]


def test_units_and_shifts_of_a_covariate():
    df = study(300)
    plain, moved = fit("aalen", df), fit("aalen", df.with_columns(pl.col("age") * 1e3 + 1e9, pl.col("X") * 365))
    close(moved.at(TIMES * 365)["estimate"][3:], plain.at(TIMES)["estimate"][3:] * np.repeat([1, 1e-3], 3), 1e-6)
    same(moved.test()[1:], plain.test()[1:], 1e-3)


def test_it_stops_where_the_design_loses_rank_and_says_where():
    df = study(300).with_columns(rare=(pl.col("X") < 0.3) & (pl.col("site") < 10))
    end = df.filter("rare")["X"].max()
    with pytest.warns(mc.MisscensWarning, match=f"stops at {end:g}.*leaves out"):
        result = fit("aalen", df, right="rare")
    assert result.at([0, end, end + 0.01])["estimate"].is_null().to_list() == [False, False, True] * 2
    assert result.to_polars()["time"].max() <= end and f"stops at {end:g}" in str(result.summary())
    early = fit("aalen", df, tau=1)
    same(early.at([0.5, 1]), fit("aalen", df).at([0.5, 1]))
    assert early.at(1.001)["estimate"].is_null().all() and "stops at 1, at tau" in str(early.summary())


def test_an_exposure_that_nobody_has_at_first():
    df = visits(300).with_columns(exposed=(pl.col("start") > 0.2) & (pl.col("dose") > 0))
    with pytest.warns(mc.MisscensWarning, match="first has full rank at 0.2"):
        result = mc.aalen(df, "Surv(X, full, entry=start, id=id) ~ exposed")
    time, entry, z, e = (df[name].to_numpy() * 1.0 for name in ("X", "start", "exposed", "full"))
    close(result.at(TIMES)["estimate"], literal_checks.aalen(time, entry, z, e, e, 1.0, TIMES)[0].ravel())


def test_tables_bands_and_plots():
    result = fit("aalen", study(300))
    band, whole = result.band(0.2, 1), result.to_polars()
    assert band.columns == ["term", "time", "estimate", "lower", "upper"] and band["time"].is_between(0.2, 1).all()
    both = band.join(whole, ["term", "time"])
    assert both.select((pl.col("upper") - pl.col("estimate")) / pl.col("std_err"))[:, 0].is_between(2.4, 4).all()
    same(result.sensitivity(1, TIMES).drop("unknown_odds"), result.at(TIMES))
    men = pl.col("sex") == "M"
    tipped = result.sensitivity(result.tipping_point("sex[T.M]", men, at=1), 1, men).filter(term="sex[T.M]")
    assert min(abs(tipped["lower"][0]), abs(tipped["upper"][0])) < 1e-7
    assert [each.get_title() for each in result.plot().figure.axes] == ["Baseline", "sex: M vs F", "age"]
    assert result.plot(terms="age", band=True).get_title() == "age"


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("age + strata(sex)", {}, "no `strata"),
        ("age + I(2 * age)", {}, "collinear"),
        ("age", {"tau": 1e-9}, "no events"),
        ("age", {"tau": 0}, "above 0"),
        ("C(age)", {"method": "complete_case"}, "too many"),
    ],
)
def test_bad_input(right, options, message):
    with quiet(), pytest.raises(ValueError, match=message):
        mc.aalen(study(150), f"Surv(X, full) ~ {right}", **options)
