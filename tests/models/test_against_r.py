"""With nothing missing, every estimator is the classical one."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close, matches
from tests.support.reference import TIMES, R, dataset

RIGHT = "trt + karno + age + celltype"
ORDER = [3, 4, 5, 0, 1, 2]  # patsy puts factors first
PROFILE = {"trt": 2, "karno": 60, "age": 55, "celltype": "large"}


@pytest.fixture
def veteran():
    return dataset("veteran")


def in_patsy_order(values):
    return {
        name: np.array(values[name])[ORDER if len(values[name]) == 6 else slice(None)]
        for name in ("estimate", "std_err")
    }


@pytest.mark.parametrize("method", ["imputed", "aipw", "ipw", "imputed_ipw", "sieve", "complete_case"])
def test_curve(veteran, method):
    matches(mc.km_mar(veteran, "time", "status", method=method).to_polars(), R["km"]["plain"])


@pytest.mark.parametrize("interval", ["log-log", "log", "plain"])
def test_limits(veteran, interval):
    matches(mc.km_mar(veteran, "time", "status").to_polars(interval), R["km"]["limits"][interval])


def test_likelihood_limits(veteran):
    table = mc.km_mar(veteran, "time", "status").to_polars("likelihood")
    for name, values in R["km"]["likelihood"].items():
        np.testing.assert_allclose(table[name][:-1], values[:-1], atol=1e-6, rtol=0)


def test_equal_precision_band_agrees_as_far_as_the_table_of_km_ci(veteran):
    band = mc.km_mar(veteran, "time", "status").band(10, 250)
    for name, values in R["km"]["band"].items():
        np.testing.assert_allclose(band[name], values, atol=2e-3, rtol=0)


def test_quantiles_and_restricted_means(veteran):
    curve = mc.km_mar(veteran, "time", "status")
    matches(curve.quantile([0.25, 0.5, 0.75]), R["km"]["quantiles"])
    matches(curve.rmst(365), R["km"]["rmst"])
    matches(mc.km_mar(veteran, "time", "status", by="trt").rmst(365), R["km"]["rmst_by"])


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("by", {"by": "trt"}),
        ("weights", {"weights": "w"}),
        ("entry", {"entry": "entry"}),
        ("robust", {"cov_type": "robust"}),
        ("sampling", {"sampling_weights": "w"}),
        ("cluster", {"cluster": "site", "cov_type": "plugin"}),
    ],
)
def test_curve_with_options(veteran, case, options):
    table, expected = (
        mc.km_mar(veteran, "time", "status", **options).to_polars(),
        pl.DataFrame(R["km"][case], strict=False),
    )
    matches(table, expected.to_dict())


def test_conditional_curve(veteran):
    curve = mc.conditional_survival(veteran, "Surv(time, status) ~ age", bandwidth=10).curve({"age": 60})
    matches(curve.to_polars(), R["km"]["beran"])


@pytest.mark.parametrize("rho", [0, 1])
@pytest.mark.parametrize(
    ("case", "right"), [("trt", "trt"), ("celltype", "celltype"), ("strata", "trt + strata(celltype)")]
)
def test_logrank(veteran, rho, case, right):
    test, expected = mc.logrank(veteran, f"Surv(time, status) ~ {right}", rho=rho), R["logrank"][str(rho)][case]
    close(test.statistic, expected["statistic"])
    matches(test.to_polars(), {name: expected[name] for name in ("observed", "expected")})


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize(
    ("case", "formula"),
    [
        ("plain", f"Surv(time, status) ~ {RIGHT}"),
        ("strata", "Surv(time, status) ~ trt + karno + age + strata(celltype)"),
        ("entry", f"Surv(time, status, entry=entry) ~ {RIGHT}"),
    ],
)
def test_cox_with_predictions_and_the_test_of_proportional_hazards(veteran, ties, case, formula):
    fit, expected = mc.cox(veteran, formula, ties=ties), R["cox"][ties][case]
    matches(fit.to_polars(), in_patsy_order(expected))
    matches(fit.predict(PROFILE, TIMES), {"survival": expected["survival"], "std_err": expected["survival_std_err"]})
    statistics = dict(fit.test_ph().select("term", "statistic").rows())
    close([statistics[term] for term in expected["zph_terms"]], expected["zph"], 1e-6)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_baseline_and_robust_errors(veteran, ties):
    formula, expected = f"Surv(time, status) ~ {RIGHT}", R["cox"][ties]
    close(mc.cox(veteran, formula, ties=ties).baseline()["cumhaz"], expected["baseline"])
    for case, options in {
        "robust": {"cov_type": "robust"},
        "cluster": {"cluster": "site", "cov_type": "plugin"},
        "sampling": {"sampling_weights": "w"},
    }.items():
        matches(mc.cox(veteran, formula, ties=ties, **options).to_polars(), in_patsy_order(expected[case]))


@pytest.mark.parametrize(
    ("case", "formula"),
    [
        ("plain", f"Surv(time_unique, status) ~ {RIGHT}"),
        ("entry", "Surv(time_unique, status, entry=entry) ~ trt + karno + age"),
    ],
)
def test_additive_hazards(veteran, case, formula):
    exits = np.sort(np.append(0, veteran["time_unique"]))
    veteran = veteran.with_columns(entry=exits[np.searchsorted(exits, veteran["entry"], side="right") - 1])
    fit, expected = mc.additive_hazards(veteran, formula), R["additive"][case]
    matches(fit.to_polars(), in_patsy_order(expected))
    close(fit.baseline(expected["time"])["cumhaz"], expected["cumhaz"])


@pytest.mark.parametrize(("case", "right"), [("robust", RIGHT), ("strata", "trt + karno + age + strata(celltype)")])
def test_additive_robust_errors(veteran, case, right):
    fit = mc.additive_hazards(veteran, f"Surv(time_unique, status) ~ {right}", cov_type="robust")
    matches(fit.to_polars(), in_patsy_order(R["additive"][case]))


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("plain", {}),
        ("plain", {"cov_type": "robust"}),
        ("sampling", {"sampling_weights": "w"}),
        ("entry", {"entry": "entry", "cov_type": "robust"}),
    ],
)
def test_incidence(case, options):
    fit = mc.cumulative_incidence(dataset("pbc"), "time", "status", censored=0, **options)
    matches(fit.at([500, 1000, 2000, 3000, 4000]), R["incidence"][case])
