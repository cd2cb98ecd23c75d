"""The likelihoods and predictions, against slow versions on SciPy's distributions and quadrature."""

import numpy as np
import polars as pl
import pytest
from scipy import integrate, optimize, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import polars_misscens as mc
from polars_misscens.estimators.parametric.gamma import GeneralisedGamma
from tests.support.checks import by_derivatives, close
from tests.support.frames import fit, study
from validation.parametric import PARTS, SETS, fit_fleet, fleet

DF = study(300, seed=4).with_columns(male=(pl.col("sex") == "M").cast(float))
CAUSES = "Surv(X, cause, censored=0)"
FAMILIES = {
    "weibull": lambda linear, a, b: stats.weibull_min(np.exp(b), scale=np.exp(a + linear)),
    "lognormal": lambda linear, a, b: stats.lognorm(np.exp(b), scale=np.exp(a + linear)),
    "loglogistic": lambda linear, a, b: stats.fisk(np.exp(b), scale=np.exp(a + linear)),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_unknown_outcomes_are_completed_and_their_cost_is_added(family):
    """With a formula of one factor, ρ and m are the shares in each sex."""
    models = {"event_model": mc.Logistic("male"), "observed_model": mc.Logistic("male"), "cov_type": "plugin"}
    result = fit("parametric", DF, "Surv(X, delta, failed=failed, entry=entry)", "male", distribution=family, **models)
    cell = ["male", "failed"]
    df = DF.with_columns(m=pl.col("delta").mean().over(cell), rho=pl.col("xi").mean().over(cell))
    time, entry, male, m, rho, xi, delta = df["X", "entry", "male", "m", "rho", "xi", "full"].to_numpy().T
    events, extra = m + xi / rho * (delta - m), m * (1 - m) * (1 / rho - 1)

    def log_hazard(theta):
        own = FAMILIES[family](theta[0] * male, *theta[1:])
        return own.logpdf(time) - own.logsf(time)

    def llf(theta):
        own = FAMILIES[family](theta[0] * male, *theta[1:])
        return events @ log_hazard(theta) + (own.logsf(time) - own.logsf(entry)).sum()

    best = optimize.minimize(lambda theta: -llf(theta), np.zeros(3), tol=1e-9)
    close(result.params, best.x, 1e-4)
    close(result.llf, -best.fun, 1e-7)
    inverse, slopes = np.linalg.inv(-approx_hess(best.x, llf)), approx_fprime(best.x, log_hazard, centered=True)
    close(result.cov_params(), inverse + inverse @ (slopes.T * extra) @ slopes @ inverse, 1e-3)


def literal_rows(df, theta):
    """Each row's log-likelihood of three Weibull causes."""
    load, scale, shape = np.reshape(theta, (3, 3)).T
    time, after = df["X"].to_numpy(), df["after"].fill_nan(None).fill_null(df["X"]).to_numpy()
    scales, shapes = np.exp(scale[:, None] + load[:, None] * df["load"].to_numpy()), np.exp(shape)[:, None]
    possible = np.array([[part in (SETS.get(x, [x]) or PARTS) for x in df["cause"]] for part in PARTS])

    def density(t):
        cumulative = (t / scales) ** shapes
        return np.where(possible.any(axis=0), (possible * shapes * cumulative / t).sum(axis=0), 1) * np.exp(
            -cumulative.sum(axis=0)
        )

    within = integrate.quad_vec(lambda u: density(after + (time - after) * u**8) * 8 * u**7, 0, 1, epsrel=1e-11)[0]
    return np.log(within * np.where(after < time, time - after, 1))


@pytest.mark.parametrize(("masks", "every"), [(True, None), (False, 0.5), (True, 1.0)])
def test_the_full_likelihood(masks, every):
    df = fleet(np.random.default_rng(1), 150, masks, every)
    df = df.with_columns(pl.when(pl.int_range(150) % 5 > 0).then("after"))  # and some exact times
    result = fit_fleet(df, masks)
    theta = result.params.to_numpy()
    assert result.llf == pytest.approx(literal_rows(df, theta).sum(), abs=1e-6)
    scores = approx_fprime(theta, lambda each: literal_rows(df, each), 1e-5, centered=True)
    assert np.abs(scores.sum(axis=0)).max() < 1e-4
    inverse = np.linalg.inv(-approx_hess(theta, lambda each: literal_rows(df, each).sum(), 1e-3))
    close(result.bse, np.diag(inverse) ** 0.5, 1e-3)
    close(fit_fleet(df, masks, cov_type="robust").bse, np.diag(inverse @ scores.T @ scores @ inverse) ** 0.5, 1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_incidences_areas_and_their_standard_errors(family):
    result = fit("parametric", DF, CAUSES, "male", distribution=family)

    def numbers(theta):
        one, two = (FAMILIES[family](*each) for each in np.reshape(theta, (2, 3)))
        t = np.exp(x := np.linspace(-25, np.log(7), 4001))
        first, second, alive = one.pdf(t) * two.sf(t), two.pdf(t) * one.sf(t), one.sf(t) * two.sf(t)
        return np.r_[integrate.simpson(np.array([first, second, alive, one.sf(t)]) * t, x=x), one.pdf(7) / one.sf(7)]

    profile, slopes = {"male": 1}, approx_fprime(result.params.to_numpy(), numbers, 1e-5, centered=True)
    tables = [
        result.predict(profile, 7)["incidence", "std_err"],
        result.survival(profile).rmst(7)["rmst", "std_err"],
        result.survival(profile, causes=1).rmst(7)["rmst", "std_err"],
        result.hazard(profile, 7)["hazard", "std_err"][0],
    ]
    ours = np.vstack(tables).T
    close(ours[0], numbers(result.params), 1e-7)
    close(ours[1], np.diag(slopes @ result.cov_params().to_numpy() @ slopes.T) ** 0.5, 1e-5)
    lost = result.curve({"male": [0, 1]}).compare(tau=7)["difference"].sum()
    close(-lost, result.survival({"male": [0, 1]}).compare(tau=7)["difference"][0], 1e-7)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("spread", [0.003, 0.6])
def test_the_mean_and_quantiles_far_outside_the_data(family, spread):
    """In an accelerated test, lives in use are thousands of times as long, and may hardly vary."""
    rng = np.random.default_rng(0)
    stress = rng.integers(0, 3, 200)
    df = pl.DataFrame({"t": np.exp(-2 * stress + spread * rng.normal(size=200)), "d": 1, "stress": stress})
    result = mc.parametric(df, "Surv(t, d) ~ stress", family)
    truth, curve = FAMILIES[family](-5 * result.params["stress"], *result.params[1:]), result.curve({"stress": -5})
    close(curve.rmst(np.inf)["rmst"], truth.mean(), 1e-7)
    close(curve.quantile([0.001, 0.1, 0.99])["time"], truth.ppf([0.001, 0.1, 0.99]), 1e-9)
    assert curve.quantile(1)["time"][0] is None


def test_a_quantile_has_the_delta_method_in_log_time():
    result = fit("parametric", DF, right="male")
    _, scale, shape = result.params
    depth = np.log(-np.log(0.9)) / np.exp(shape)
    reach = 1.959963984540054 * np.sqrt([0, 1, -depth] @ result.cov_params() @ [0, 1, -depth])
    close(
        result.curve({"male": 0}).quantile(0.1).row(0)[1:], np.exp(scale + depth + reach * np.array([0, -1, 1])), 1e-6
    )


@pytest.mark.parametrize("q", [-4, -0.7, -0.0101, -0.0099, 0.002, 0.0099, 0.0101, 0.14, 0.16, 1, 6])
def test_the_generalised_gamma_on_both_sides_of_each_formula(q):
    w, k = np.linspace(-3, 3, 13) / max(abs(q), 1), q**-2.0
    own = GeneralisedGamma().at(w)([np.zeros(1), np.zeros(1), np.array([q])])
    gamma, u = stats.gamma(k), k * np.exp(q * w)
    cumulative = -(gamma.logsf(u) if q > 0 else gamma.logcdf(u))
    close(own.cumulative, cumulative, 1e-8)
    close(np.exp(own.log_hazard + w), gamma.pdf(u) * u * abs(q) * np.exp(cumulative), 1e-8)


@pytest.mark.parametrize("q", [-1.5, -0.05, 0.3, 1])
def test_its_hazard_is_the_slope_of_its_cumulative_hazard_where_survival_underflows(q):
    w = np.array([60, 200, 500]) if q < 0 else np.array([20.0, 40, 90])
    own, low, high = (GeneralisedGamma().at(w + x)([np.zeros(1), np.zeros(1), np.array([q])]) for x in (0, -1e-4, 1e-4))
    close(np.exp(own.log_hazard + w), (high.cumulative - low.cumulative) / 2e-4, 1e-6)


@pytest.mark.parametrize("outcome", ["Surv(X, delta, failed=failed)", CAUSES])
def test_robust_standard_errors_are_the_derivatives_in_the_weights(outcome):
    df, named = DF.with_columns(pl.col("site") % 10), mc.Logistic("X + male")
    options = {
        "event_model": named,
        "observed_model": named,
        "method": "imputed",
        "cluster": "site",
        "cov_type": "plugin",
    }

    def tables(weights=None):
        result = fit("parametric", df, outcome, "male + age", sampling_weights=weights, **options)
        contrast = result.standardize("male").compare(tau=5)["difference", "std_err"]
        return np.vstack([result.to_polars()["estimate", "std_err"], contrast]).T

    close(tables()[1], by_derivatives(lambda weights: tables(weights)[0], 10), 1e-3)
