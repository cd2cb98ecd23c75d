"""On complete data every family is flexsurv's, in any unit."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close
from tests.support.reference import FLEXSURV, inspected

FAMILIES = [name for name in FLEXSURV if name != "version"]
CASES = {
    "plain": ("time, status", {}),
    "weights": ("time, status", {"weights": "w"}),
    "entry": ("time, status, entry=entry", {}),
    "varying": ("time, status", {"varying": "arm"}),
    "intervals": ("found, status, after=after", {}),
}
EACH = [(family, case) for family in FAMILIES for case in FLEXSURV[family]]
PROFILE = {"arm": 1, "score": 0.5}


def fitted(family, case, df=None):
    outcome, options = CASES[case]
    return mc.parametric(inspected() if df is None else df, f"Surv({outcome}) ~ arm + score", family, **options)


@pytest.mark.parametrize(("family", "case"), EACH)
def test_the_fit_and_its_predictions(family, case):
    fit, expected = fitted(family, case), FLEXSURV[family][case]
    names = [name[4:-1] if name.startswith("log(") else name for name in fit.params.index]
    assert sorted(names) == sorted(expected["estimate"])
    assert fit.llf == pytest.approx(expected["llf"], abs=1e-6)
    assert fit.aic == pytest.approx(expected["aic"], abs=2e-6)
    close(fit.bse, [expected["std_err"][name] for name in names], 0.005)
    close(fit.params, [expected["estimate"][name] for name in names], 1e-4)
    curve = fit.curve(PROFILE)
    close(-fit.predict(PROFILE, [10, 100, 1500])["survival"].log(), -np.log(expected["survival"]), 1e-4)
    close(fit.hazard(PROFILE, [10, 100, 1500])["hazard"], expected["hazard"], 1e-4)
    close([curve.quantile()["time"], curve.rmst(2000)["rmst"]], [expected["median"], expected["rmst"]], 1e-4)


@pytest.mark.parametrize("case", ["entry", "intervals"])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("unit", [1 / 365.25, 86_400e3])
def test_units_change_nothing(family, case, unit):
    times, large = pl.col("time", "entry", "found", "after") * unit, pl.col("score") * 1e9 + 3e12
    fit, other = fitted(family, case), fitted(family, case, inspected().with_columns(times, large))
    n_exact = inspected().filter(pl.col("after").is_null() | (case != "intervals"), status=1).height
    assert other.llf + n_exact * np.log(unit) == pytest.approx(fit.llf, abs=1e-7)
    close(other.to_polars()["estimate", "std_err"][:2].to_numpy() * [[1], [1e9]], fit.to_polars()[:2, 1:3], 1e-6)
    profile = PROFILE | {"score": 0.5e9 + 3e12}
    close(other.predict(profile, 300 * unit)[:, 2:], fit.predict(PROFILE, 300)[:, 2:], 1e-6)
    close(other.curve(profile).rmst(900 * unit) / unit, fit.curve(PROFILE).rmst(900), 1e-6)


def test_a_weibull_has_both_kinds_of_ratio():
    fit, spline = (
        fitted("weibull", "plain"),
        mc.parametric(inspected(), "Surv(time, status) ~ arm + score", "spline", df=1),
    )
    assert spline.llf == pytest.approx(fit.llf, abs=1e-9)
    close(fit.hazard_ratios()[:, 1:], spline.hazard_ratios()[:, 1:], 1e-6)
    close(fit.time_ratios()["time_ratio"], np.exp(fit.params[:2]))
    exponential = fitted("exponential", "plain")
    close(exponential.time_ratios()["lower"], 1 / exponential.hazard_ratios()["upper"])
    assert fit.bic == pytest.approx(fit.aic + 4 * (np.log(137) - 2))
