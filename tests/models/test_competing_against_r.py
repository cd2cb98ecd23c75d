"""With nothing missing, the regressions for competing causes and Gray's test are R's."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close
from tests.support.reference import R, dataset

PATIENTS = {"age": [45, 65], "bili": [1, 2.5], "albumin": [3.8, 3], "swollen": [False, True]}
DAYS = [500, 1500, 3000]
RIGHT = "age + np.log(bili) + albumin"


@pytest.fixture(scope="module")
def pbc():
    return dataset("pbc").with_columns(half_years=180 * (pl.col("time") / 180).ceil(), swollen=pl.col("edema") > 0)


@pytest.mark.parametrize(
    ("case", "outcome"),
    [
        ("plain", "time_unique, status"),
        ("efron", "half_years, status"),
        ("breslow", "half_years, status"),
        ("entry", "time, status, entry=entry"),
    ],
)
def test_cause_specific_cox(pbc, case, outcome):
    ties, theirs = "breslow" if case == "breslow" else "efron", R["cause_specific"][case]
    fit = mc.cause_specific_cox(pbc, f"Surv({outcome}, censored=0) ~ {RIGHT}", ties=ties, cov_type="robust")
    close(fit.params, theirs["estimate"], 1e-8)
    close(fit.cov_params(), theirs["robust"], 1e-6)
    close(fit.predict(PATIENTS, DAYS)["incidence"], theirs["incidence"], 1e-7)


@pytest.mark.parametrize("cause", [1, 2])
def test_the_errors_of_absolute_and_standardised_risks(pbc, cause):
    formula = "Surv(time_unique, status, censored=0) ~ age + np.log(bili) + swollen"
    fit, theirs = mc.cause_specific_cox(pbc, formula, cov_type="robust"), R["absolute"]["causes"][cause - 1]
    own, adjusted = pl.col("cause") == str(cause), fit.standardize("swollen")
    risks = fit.predict(PATIENTS, DAYS).filter(own).with_columns(theirs=pl.Series(theirs["std_err"], dtype=float))
    risks = risks.filter(pl.col("incidence") < 0.8)  # their estimator is not bounded by 1, and parts from ours near it
    close(risks["std_err"], risks["theirs"], 0.03)
    close(adjusted.at(DAYS).filter(own)["incidence"], theirs["mean"], 0.03)
    close(adjusted.at(DAYS).filter(own)["std_err"], theirs["mean_std_err"], 0.03)
    for scale in ("difference", "ratio"):
        ours = [adjusted.compare(at=day, scale=scale).filter(own)["std_err"].item() for day in DAYS]
        close(ours, theirs[f"{scale}_std_err"], 0.03)


def test_standardised_survival(pbc):
    fit = mc.cox(pbc, "Surv(time_unique, status, event=2) ~ age + np.log(bili) + swollen", cov_type="robust")
    adjusted, theirs = fit.standardize("swollen"), R["absolute"]["net"]
    close(1 - adjusted.at(DAYS)["survival"], theirs["mean"], 1e-7)
    close(adjusted.at(DAYS)["std_err"], theirs["mean_std_err"], 1e-6)
    close([adjusted.compare(at=day)["std_err"].item() for day in DAYS], theirs["difference_std_err"], 1e-6)


@pytest.mark.parametrize(
    ("case", "time", "by"), [("plain", "time", []), ("tied", "half_years", []), ("by", "time", "edema")]
)
def test_fine_gray(pbc, case, time, by):
    fit = mc.fine_gray(pbc, f"Surv({time}, status, event=2, censored=0) ~ {RIGHT}", censoring_by=by)
    close(fit.params, R["fine_gray"][case]["estimate"], 1e-8)
    close(fit.bse, R["fine_gray"][case]["std_err"], 0.01)
    close(fit.predict(PATIENTS, DAYS)["incidence"], R["fine_gray"][case]["incidence"], 1e-8)


@pytest.mark.parametrize(
    ("case", "time", "by"), [("sex", "time", "sex"), ("edema", "time", "edema"), ("tied", "half_years", "edema")]
)
def test_gray(pbc, case, time, by):
    test = mc.cumulative_incidence(pbc, time, "status", censored=0, by=by).test()
    close(test["statistic"], R["gray"][case], 1e-8)
    assert test["cause"].to_list() == ["1", "2"] and np.all(test["df"].to_numpy() == pbc[by].n_unique() - 1)
