"""Sums over risk sets keep their digits, however widely the weights and relative risks differ."""

from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from scipy.optimize import brentq
from scipy.special import softmax

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from tests.support.frames import study

LATE = "Surv(t, d, entry=entry) ~ x"
TWELVE = pl.DataFrame(
    {"t": np.arange(1.0, 13), "d": [1] * 11 + [0], "x": [2.0, 3, 1, 2, 2, 0, 1, 1, 0, 1, 0, 0], "entry": 0.0}
)


def with_rows(df, **columns):
    return pl.concat([df, pl.DataFrame(columns)], how="diagonal_relaxed")


def test_a_late_entrant_at_risk_at_no_event():
    i = np.arange(300)
    df = pl.DataFrame({"t": i + 1.0, "d": i % 4 != 3, "x": 7 * i % 5 - 4 * i // 300, "entry": 0.0})
    fit = mc.cox(with_rows(df, t=150.5, d=False, x=99, entry=150.2), LATE)
    close([fit.params["x"], fit.bse["x"]], [0.3870777, 0.0462712], 2e-6)  # R's coxph


@pytest.mark.parametrize(
    ("row", "formula"),
    [
        ({"t": 6.5, "d": 0, "x": 20.0, "entry": 6.2}, LATE),
        *(({"t": 13.0, "d": 0, "x": x}, "Surv(t, d) ~ x") for x in (-999.0, -1e9, -1e40)),
        *(({"t": 0.5, "d": 1, "x": x}, "Surv(t, d) ~ x") for x in (999.0, 9999.0)),
        ({"t": 13.0, "d": 1, "x": -999.0}, "Surv(t, d) ~ x"),
    ],
)
@pytest.mark.parametrize("cov_type", ["plugin", "robust"])
def test_an_outlier_that_carries_no_information(row, formula, cov_type):
    fit, plain = (mc.cox(each, formula, cov_type=cov_type) for each in (with_rows(TWELVE, **row), TWELVE))
    close(fit.params["x"], 1.482292, 1e-6)  # R's coxph
    if cov_type == "plugin":
        close(fit.bse["x"], 0.5399799, 1e-6)
    same(fit.to_polars(), plain.to_polars(), 1e-6)
    same(fit.predict({"x": 1}, [3, 6.3, 9]), plain.predict({"x": 1}, [3, 6.3, 9]), 1e-6)


def test_powers_of_a_year_are_fitted_or_the_error_says_to_centre():
    i = np.arange(40)
    df = pl.DataFrame({"t": 7 * i % 40 + 1, "d": i % 4 > 0, "y": 1990 + 11 * i % 30})
    with pytest.raises(mc.DataError, match="centre it first"):
        mc.cox(df, "Surv(t, d) ~ y + I(y**2) + I(y**3)")
    centred = mc.cox(df, "Surv(t, d) ~ I(y - 2000) + I((y - 2000)**2) + I((y - 2000)**3)")
    close(centred.params.iloc[-1], -4.3037e-4, 1e-4)
    for origin in (100, 200, 400, 800):  # on the way there, it is never said to run to infinity
        fit = mc.cox(df.with_columns(pl.col("y") - 2000 + origin), "Surv(t, d) ~ y + I(y**2) + I(y**3)")
        close([fit.params.iloc[-1], fit.bse.iloc[-1]], [centred.params.iloc[-1], centred.bse.iloc[-1]], 1e-4)


def by_softmax(df):
    """Cox's estimate and standard error, one risk set at a time."""
    t, d, x, entry = (df[name].to_numpy() for name in ("t", "d", "x", "entry"))
    gaps = [x[(entry < t[i]) & (t[i] <= t)] - x[i] for i in np.flatnonzero(d)]
    beta = brentq(lambda b: sum(softmax(b * g) @ g for g in gaps), -5, 5, xtol=1e-14)
    return beta, sum(softmax(beta * g) @ g**2 - (softmax(beta * g) @ g) ** 2 for g in gaps) ** -0.5


@pytest.mark.parametrize("offset", [5, -40, 300, -3000])
def test_cohorts_whose_relative_risks_lie_far_apart(offset):
    rng = np.random.default_rng(offset % 7)
    cohort, x = np.arange(240) // 40, rng.normal(size=240)
    length = rng.exponential(np.exp(-x))
    df = pl.DataFrame({"entry": cohort * 1e3, "t": cohort * 1e3 + length, "d": length < 2, "x": x + offset * cohort})
    df = df.with_columns(cohort=cohort, length=length, plain=x)
    with quiet():
        fit = mc.cox(df, LATE)
    close([fit.params["x"], fit.bse["x"]], by_softmax(df), 1e-6)
    fits = [mc.cox(df, f"Surv(length, d) ~ {name} + strata(cohort)", cov_type="robust") for name in ("x", "plain")]
    close(fits[0].bse, fits[1].bse, 1e-6)
    close(fits[0].test_ph()["statistic"], fits[1].test_ph()["statistic"], 1e-5)
    new = df.tail(1)
    if abs(offset) < 10:
        same(fits[0].predict(new, 0.5), fits[1].predict(new, 0.5), 1e-6)
    elif abs(offset) > 100:
        with pytest.raises(mc.DataError, match="too far to predict"):
            fits[0].predict(new, 0.5)


@pytest.mark.parametrize("seed", range(40))
def test_a_row_at_risk_at_no_event_changes_no_cox_coefficient(seed):
    rng = np.random.default_rng(seed)
    df = study(120, seed, tied=rng.random() < 0.5).with_columns(grade=pl.col("site") % 5, half=pl.col("site") % 2)
    right = rng.choice(["age", "sex + age", "grade", "sex * age + grade", "I(age**2) + grade", "age + strata(half)"])
    status = rng.choice(["full", "delta"])
    options = {
        "ties": str(rng.choice(["efron", "breslow"])),
        "method": str(rng.choice(["aipw", "imputed", "ipw", "complete_case"])),
        "cov_type": str(rng.choice(["plugin", "robust"])),
        **[{}, {"weights": "w"}, {"cluster": "site"}][rng.integers(3)],
    }
    times, count = np.unique(df["X"]), int(rng.choice([1, 1, 3, 200]))
    gap = rng.integers(len(times) - 1, size=count)
    start, width = times[gap], np.diff(times)[gap]
    wild = {name: rng.choice([-1, 1], count) * 10 ** rng.uniform(1, rng.choice([3, 40]), count) for name in ("a", "g")}
    more = df[rng.integers(120, size=count)].with_columns(
        entry=start + width / 3, X=start + width / 2, age=wild["a"], grade=wild["g"], failed=0, full=0, delta=0
    )
    formula = f"Surv(X, {status}, failed=failed, entry=entry) ~ {right}"
    with quiet():
        fits = [mc.cox(each, formula, **options) for each in (pl.concat([df, more], how="vertical_relaxed"), df)]
    same(fits[0].to_polars(), fits[1].to_polars(), 1e-7)
    same(*(each.predict(df.head(2), np.quantile(times, [0.2, 0.7])) for each in fits), 1e-6)


@pytest.mark.parametrize("heavy", [1e9, 1e30])
@pytest.mark.parametrize(
    ("name", "right"),
    [("km_mar", "1"), ("km_mar", "sex"), ("cumulative_incidence", "1"), ("logrank", "sex"), ("cox", "age")],
)
@pytest.mark.parametrize("cluster", [None, "site"])
def test_nor_does_its_weight_change_any_other_estimate(name, right, heavy, cluster):
    df = study(100, 1, tied=True)
    more = pl.concat([df, df.head(1).with_columns(entry=0.51, X=0.52, full=0, survey=heavy)], how="vertical_relaxed")
    formula = f"Surv(X, full, entry=entry, censored=0) ~ {right}"
    fits = [getattr(mc, name)(each, formula, sampling_weights="survey", cluster=cluster) for each in (more, df)]
    if name == "logrank":
        close(fits[0].statistic, fits[1].statistic)
    elif name == "cox":
        same(*(each.predict({"age": 60}, [0.3, 1]) for each in fits), 1e-7)
    else:
        same(*(each.at([0.3, 1]).drop("n_risk", strict=False) for each in fits), 1e-7)


@pytest.mark.parametrize("late", [False, True])
def test_the_robust_error_of_a_curve_equals_that_in_exact_fractions(late):
    rng = np.random.default_rng(5)
    t, d = np.arange(1, 41), rng.random(40) < 0.6
    entry, weight = rng.integers(0, t) * late, [int(each) for each in rng.integers(1, 9, 40)]
    entry[-5:] = 0
    for row, size in ((7, 10**9), (20, 10**13)):
        weight[row], d[row], entry[row] = size, False, (row - 4) * late
    df = pl.DataFrame({"t": t, "d": d, "entry": entry, "w": weight})
    curve = mc.km_mar(df, "t", "d", entry="entry" if late else None, sampling_weights="w").to_polars()
    influence, survival, expected = [Fraction(0)] * 40, Fraction(1), []
    for i in range(39):
        if d[i]:
            at_risk = [j for j in range(40) if entry[j] < t[i] <= t[j]]
            r = sum(weight[j] for j in at_risk)
            survival *= 1 - Fraction(weight[i], r)
            for j in at_risk:
                influence[j] += weight[j] * ((j == i) - Fraction(weight[i], r)) / (r - weight[i])
        expected.append([survival, float(survival**2 * sum(each**2 for each in influence)) ** 0.5])
    close(curve.select("survival", "std_err").head(39), expected, 1e-6)


def test_an_additive_fit_ignores_an_outlier_that_enters_after_tau():
    df = study(100, 2)
    more = pl.concat([df, df.head(1).with_columns(entry=1.6, X=1.9, age=1e12)])
    fits = [mc.additive_hazards(each, "Surv(X, full, entry=entry) ~ age", tau=1.5) for each in (more, df)]
    same(fits[0].to_polars(), fits[1].to_polars())


def test_a_covariate_whose_events_differ_by_next_to_nothing_does_not_overflow():
    df = pl.DataFrame({"t": [1, 2, 3, 4, 5, 6], "d": [1, 1, 0, 1, 0, 0], "x": [0.0, 1e-228, 1, 0, -1, 2]})
    close(mc.cox(df, "Surv(t, d) ~ x").params, mc.cox(df.with_columns(pl.col("x").round()), "Surv(t, d) ~ x").params)
