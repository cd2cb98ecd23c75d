"""With the models given, every estimator equals its formula written out."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

import polars_misscens as mc
from tests.support import literal
from tests.support.checks import close, matches, quiet
from tests.support.frames import OUTCOME, study

METHODS = ["imputed", "aipw", "ipw", "smoothed", "imputed_ipw", "complete_case"]
KERNELS = {"event_model": mc.Kernel(), "observed_model": mc.Kernel(), "cov_type": "plugin"}
BOTH = {"X": 0.6, "age": 15}


class Case:
    def __init__(self, tied=False, failed=True, n=150):
        self.df = df = study(n, tied=tied)
        self.time, self.age, self.entry = df.select("X", "age", "entry").to_numpy().T
        self.delta, self.xi, self.male = (
            df.select(pl.col("delta").fill_null(0), "xi", pl.col("sex") == "M").cast(float).to_numpy().T
        )
        self.failed = df["failed"].to_numpy() == 1 if failed else np.ones(n, dtype=bool)
        self.z, self.one_cell = np.column_stack([self.male, self.age]), np.zeros(n)

    def rows(self, method, event_model, observed_model=None, odds=1.0):
        fitted = literal.probabilities(self.delta, self.xi, self.failed, event_model, observed_model or event_model)
        return literal.complete(method, self.delta, self.xi, *fitted, odds)

    def on_both(self, method, odds=1.0):
        """The completion on time and age within sex, and the options that ask for it."""
        model = mc.Kernel("gaussian", BOTH, "raw")
        slow = literal.kernel_model([self.time, self.age], self.male, "gaussian", BOTH.values())
        return self.rows(method, slow, odds=odds), {
            "method": method,
            "event_model": model,
            "observed_model": model,
            "cov_type": "plugin",
        }


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("kernel", "scale", "width"),
    [(each, "raw", 0.41) for each in literal.KERNELS] + [("biweight", "rank", 0.213), ("uniform", "raw", 0.02)],
)
@pytest.mark.parametrize(("tied", "failed"), [(False, False), (True, True)])
def test_curves(method, kernel, scale, width, tied, failed):
    case, model = Case(tied, failed), mc.Kernel(kernel, width, scale)
    rows = case.rows(method, literal.kernel_model([case.time], case.one_cell, kernel, [width], scale))
    with quiet():
        curve = mc.km_mar(
            case.df,
            "X",
            "delta",
            "xi",
            failed="failed" if failed else None,
            method=method,
            event_model=model,
            observed_model=model,
            cov_type="plugin",
        )
    matches(curve.to_polars(), literal.curve(case.time, rows)[0])


@pytest.mark.parametrize("method", ["imputed", "aipw", "smoothed", "imputed_ipw"])
def test_power_form(method):
    case = Case()
    rows, options = case.on_both(method)
    curve = mc.km_mar(case.df, OUTCOME, auxiliary=["sex", "age"], form="power", **options)
    matches(curve.to_polars(), literal.curve(case.time, rows, form="power")[0])


@pytest.mark.parametrize("method", ["imputed", "aipw"])
@pytest.mark.parametrize("odds", [1, 0.3, 3])
def test_curve_with_auxiliaries_entry_and_odds(method, odds):
    case = Case(tied=True)
    rows, options = case.on_both(method, odds)
    curve = mc.km_mar(case.df, OUTCOME, entry="entry", auxiliary=["sex", "age"], unknown_odds=odds, **options)
    matches(curve.to_polars(), literal.curve(case.time, rows, case.entry)[0])


def test_robins_rotnitzky_and_logistic_models():
    case, cuts = Case(), [0, 0.3, 0.7, 1.2]
    rows = case.rows("aipw", literal.logistic_model([case.time, case.age]), literal.partition_model(case.time, cuts))
    curve = mc.km_mar(
        case.df,
        OUTCOME,
        method="aipw",
        event_model=mc.Logistic("X + age"),
        observed_model=mc.Partition(cuts),
        cov_type="plugin",
    )
    matches(curve.to_polars(), literal.curve(case.time, rows)[0])


def test_lo():
    case = Case(failed=False)
    e, one = case.xi * case.delta / case.xi.mean(), np.ones(150)
    curve = mc.km_mar(case.df, "X", "delta", "xi", method="lo", cov_type="bootstrap", n_resamples=5)
    close(curve.to_polars()["survival"], literal.curve(case.time, (e, one, 0 * e, e), form="power")[0]["survival"])


@pytest.mark.parametrize("n", [40, 300, 3000])
@pytest.mark.parametrize("with_age", [False, True])
def test_binning_moves_the_kernel_by_under_a_twentieth_of_its_error(n, with_age):
    case = Case(n=n)
    columns = [case.time, case.age][: 1 + with_age]
    slow = literal.kernel_model(
        columns,
        case.one_cell,
        "biweight",
        lambda size: [2 * size ** (-1 / (len(columns) + 2))] * len(columns),
        "rank",
        0.5,
    )
    expected = literal.curve(case.time, case.rows("imputed", slow))[0]
    table = mc.km_mar(case.df, OUTCOME, auxiliary="age" if with_age else None, **KERNELS).to_polars()
    assert np.nanmax(abs(table["survival"].to_numpy() - expected["survival"]) / (expected["std_err"] + 1e-12)) < 0.05


@pytest.mark.parametrize("kernel", ["uniform", "gaussian4"])
def test_so_does_the_grid_of_a_given_bandwidth(kernel, force):
    model = mc.Kernel(kernel, BOTH, "raw")
    options = {"auxiliary": "age", "event_model": model, "observed_model": model, "method": "aipw"}
    exact = mc.km_mar(study(4000), OUTCOME, **options).at([0.2, 0.5, 1, 2])
    force(pairs_for_binned_kernel=0)
    binned = mc.km_mar(study(4000), OUTCOME, **options).at([0.2, 0.5, 1, 2])
    assert 0 < ((binned["survival"] - exact["survival"]).abs() / exact["std_err"]).max() < 0.05


@pytest.mark.parametrize("method", ["imputed", "aipw"])
def test_so_do_the_coarser_bins_of_a_large_cell(method):
    df, times = study(30_000), [0.1, 0.5, 1, 2]
    fine = mc.Kernel(bandwidth=2 * df["failed"].sum() ** (-1 / 4))  # the width of `Kernel()`, on a much finer grid
    binned, exact = (
        mc.km_mar(df, OUTCOME, auxiliary="age", method=method, event_model=each, observed_model=each).at(times)
        for each in (mc.Kernel(), fine)
    )
    assert df["failed"].sum() > 20_000
    assert ((binned["survival"] - exact["survival"]).abs() / exact["std_err"]).max() < 0.05


def test_sieve_with_empty_intervals_and_its_influence_curve():
    case, cuts, grid = Case(failed=False, n=50), np.linspace(0, 3, 81), [0.2, 0.5, 0.9, 1.3]
    with pytest.warns(mc.MisscensWarning, match="below 0.05"):
        curve = mc.km_mar(case.df, "X", "delta", "xi", method="sieve", observed_model=mc.Partition(cuts))

    def estimate(weight):
        return literal.sieve(case.time, case.delta, case.xi, cuts, weight, grid)

    influence = np.array([(estimate(1 + 1e-5 * each) - estimate(1 - 1e-5 * each)) / 2e-5 for each in np.eye(50)])
    assert curve.to_polars().height > 50  # the midpoints
    close(curve.at(grid)["survival"], estimate(np.ones(50)))
    close(curve.at(grid)["std_err"], (influence**2).sum(axis=0) ** 0.5, 1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("tied", "late", "tau"), [(False, False, None), (True, True, 1.6)])
def test_additive_hazards(method, tied, late, tau):
    case, times = Case(tied), [0.2, 0.77, 1.5]
    rows, options = case.on_both(method)
    entry = case.entry if late else np.full(150, -1.0)
    beta, std_err, hazard, error = literal.additive(
        case.time, case.z, rows, entry, tau or case.time.max(), np.array([1, 60]), times
    )
    fit = mc.additive_hazards(
        case.df, f"Surv(X, delta, failed=failed, entry={'entry' if late else None}) ~ sex + age", tau=tau, **options
    )
    matches(fit.to_polars(), {"estimate": beta, "std_err": std_err})
    predicted = fit.predict({"sex": "M", "age": 60}, times, monotone=False)
    matches(predicted, {"survival": np.exp(-hazard), "std_err": np.exp(-hazard) * error})


@pytest.mark.parametrize("method", ["imputed", "aipw", "ipw", "complete_case"])
@pytest.mark.parametrize(("tied", "ties"), [(False, "efron"), (True, "efron"), (True, "breslow")])
def test_cox(method, tied, ties):
    case = Case(tied)
    rows, options = case.on_both(method)
    imputed = rows[0] if method == "complete_case" else case.on_both("imputed")[0][0]
    beta, std_err = literal.cox(case.time, case.z - [0, 60], rows, imputed, case.entry, ties)
    fit = mc.cox(case.df, "Surv(X, delta, failed=failed, entry=entry) ~ sex + age", ties=ties, **options)
    matches(fit.to_polars(), {"estimate": beta, "std_err": std_err})


@pytest.mark.parametrize("method", ["imputed", "aipw"])
@pytest.mark.parametrize("tied", [False, True])
def test_conditional_curve(method, tied):
    case = Case(tied)
    rows, options = case.on_both(method)
    kernel = literal.KERNELS["epanechnikov"]((case.age - 62) / 14) * case.male
    expected, (at_risk, events, log_variance) = literal.curve(case.time, rows, kernel=kernel)
    slots = np.searchsorted(np.unique(case.time), [0.3, 0.6, 1.0])
    curve = mc.conditional_survival(case.df, f"{OUTCOME} ~ sex + age", bandwidth=14, **options).curve(
        {"sex": "M", "age": 62}
    )
    table = curve.at(np.unique(case.time)[slots], "likelihood")
    matches(table, {name: expected[name][slots] for name in ("survival", "std_err")})
    if method == "imputed":
        limits = [
            literal.likelihood_limits(at_risk[: k + 1], events[: k + 1], log_variance[k], norm.ppf(0.975))
            for k in slots
        ]
        close(table.select("lower", "upper"), limits)


def test_likelihood_limits_of_a_long_curve():
    case = Case(n=3000)
    table = mc.km_mar(case.df, "X", "full").to_polars("likelihood")
    at_risk, events, log_variance = (
        table.select("n_risk", "n_event", (pl.col("std_err") / pl.col("survival")) ** 2).to_numpy().T
    )
    for k in (10, 300, 1500, 2900, 2990):
        limits = literal.likelihood_limits(at_risk[: k + 1], events[: k + 1], log_variance[k], norm.ppf(0.975))
        close([table["lower"][k], table["upper"][k]], limits)


@pytest.mark.parametrize("method", ["imputed", "aipw"])
def test_logrank(method):
    case = Case(tied=True)
    rows, options = case.on_both(method)
    close(
        mc.logrank(case.df, OUTCOME, by="sex", auxiliary="age", **options).statistic,
        literal.logrank(case.time, case.male, rows),
    )


@pytest.mark.parametrize("tied", [False, True])
def test_incidence(tied):
    case = Case(tied)
    (e, _, v, _), options = case.on_both("imputed")
    table = mc.cumulative_incidence(case.df, "X", "cause", censored=0, auxiliary=["sex", "age"], **options).at(1.1)
    expected = [literal.incidence(case.time, case.failed, each, v, 1.1) for each in (e, case.failed - e)]
    close(table.select("incidence", "std_err"), expected)


@pytest.mark.parametrize("mechanism", ["mcar", "mar"])
@pytest.mark.parametrize("upper", [1.5, None])
def test_density(mechanism, upper):
    df = study(400).with_columns(X=pl.when(pl.col("site") >= 8 + 6 * pl.col("full")).then("X"))
    grid = np.linspace(0, upper or df["X"].max(), 20_001)
    theta, kept, series = literal.cosine_series(df["X"].to_numpy(), df["full"].to_numpy(), mechanism, grid[-1], grid)
    fit = mc.density(df, "X", "full", mechanism=mechanism, upper=upper)
    matches(fit.coefficients, {"estimate": theta, "kept": kept})
    values = fit.at(grid)["density"].to_numpy()
    shift = (series - values)[values.argmax()]
    np.testing.assert_allclose(values, np.maximum(series - shift, 0), atol=1e-10)
    close(np.trapezoid(values, grid), theta[0] * grid[-1] ** 0.5, 1e-6)
    assert series.min() < 0 or abs(shift) < 1e-12
