"""Every estimator, under every covariance, for every kind of number: each is honoured, and none is swapped."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
import pytest
from sklearn.linear_model import LogisticRegression

import polars_misscens as mc
from polars_misscens.inference import curves as curves_module
from polars_misscens.inference import sandwich
from tests.support.checks import close, quiet, same
from tests.support.frames import fit, study

DF = study(400, seed=2)
PROFILES = {"sex": ["F", "M"], "age": [55, 65]}
NAMED = {"event_model": mc.Logistic("X + sex + age"), "observed_model": mc.Logistic("X + sex")}


def curves_of(result):
    return result.curve(PROFILES) if hasattr(result, "curve") else result


def band_widths(result):
    band = curves_of(result).band()
    return (band["upper"] - band["lower"]).gather_every(20)


CURVES = {
    "values": lambda result: curves_of(result).at([0.4, 0.9])["std_err"],
    "contrast": lambda result: curves_of(result).compare(at=0.8)["std_err"],
    "ratio": lambda result: curves_of(result).compare(at=0.8, scale="ratio")["std_err"],
    "contrast of areas": lambda result: curves_of(result).compare(tau=1)["std_err"],
    "band": band_widths,
}
SURVIVAL = CURVES | {"area": lambda result: curves_of(result).rmst(1)["std_err"]}
PREDICTED = {
    "coefficients": lambda result: result.bse,
    "predictions": lambda result: result.predict(PROFILES, 0.8)["std_err"],
    "standardised": lambda result: result.standardize("sex").compare(tau=1, scale="ratio")["std_err"],
}
REGRESSION = SURVIVAL | PREDICTED | {"baseline": lambda result: result.baseline([0.4, 0.9])["std_err"]}
TREND = {"test_ph": lambda result: result.test_ph()["statistic"] ** -0.5}
TARGETS = {
    "km_mar": SURVIVAL | {"hazard": lambda result: result.to_polars()["cumhaz_std_err"][60:120:20]},
    "cumulative_incidence": CURVES | {"gray": lambda result: result.test()["statistic"] ** -0.5},
    "conditional_survival": SURVIVAL,
    "additive_hazards": REGRESSION,
    "cox": REGRESSION | TREND,
    "cause_specific_cox": {name: CURVES[name] for name in ("contrast", "band")} | PREDICTED | TREND,
    "fine_gray": {name: CURVES[name] for name in ("contrast", "contrast of areas")} | PREDICTED | TREND,
    "parametric": SURVIVAL | PREDICTED,
    "logrank": {"test": lambda result: [result.statistic**-0.5]},
    "density": {"coefficients": lambda result: result.coefficients.filter(pl.col("j") > 0)["std_err"]},
}
COVARIANCES = {
    "plugin": {"cov_type": "plugin"},
    "robust": {"cov_type": "robust"},
    "jackknife": {"cov_type": "jackknife", "cluster": "ward"},
    "bootstrap": {"cov_type": "bootstrap", "n_resamples": 150},
    "short": {"cov_type": "bootstrap", "n_resamples": 12},
    "another seed": {"cov_type": "bootstrap", "n_resamples": 12, "seed": 1},
}


@cache
def fitted(name, covariance):
    own = {"conditional_survival": {"bandwidth": 25}, "density": {"upper": 1.5}}.get(name, {})
    return fit(name, DF.with_columns(ward=pl.int_range(400) % 150), **NAMED, **own, **COVARIANCES[covariance])


def refuse(*_, **__):
    raise AssertionError("a formula was asked for a resampled number")


@pytest.mark.parametrize(("name", "target"), [(name, target) for name in TARGETS for target in TARGETS[name]])
def test_each_covariance_gives_its_own_errors(name, target, monkeypatch):
    def read(covariance):
        return np.array(TARGETS[name][target](fitted(name, covariance)), dtype=float)

    errors = {each: read(each) for each in ("plugin", "robust")}
    monkeypatch.setattr(sandwich.Sandwich, "of", refuse)
    errors |= {each: read(each) for each in ("jackknife", "bootstrap")}
    assert ((short := read("short")) == read("short")).all()
    assert not np.allclose(short, read("another seed"), rtol=1e-6)
    distinct = [each for each in errors if (name, each) != ("density", "robust")]  # its formula is a sandwich already
    for index, first in enumerate(distinct):
        # 150 resamples give an error to 6%, and the density's formula takes the curve of the censoring as known.
        close(errors[first], errors["plugin"], 0.5 if name == "density" else 0.3)
        assert not any(np.allclose(errors[first], errors[other], rtol=1e-6) for other in distinct[:index])


def point_estimates(name, result):
    """A running minimum has corners between the knots, at which the quadratures of two fits would differ."""
    curves = result.curve(PROFILES, monotone=False) if hasattr(result, "curve") else result
    tables = [curves.compare(tau=1)]
    tables += [curves.rmst(1)] if hasattr(curves, "rmst") else []
    tables += [] if name in ("cox", "additive_hazards") else [curves.compare(at=0.8)]
    return np.hstack([[each[:, each.columns.index("std_err") - 1], each["std_err"]] for each in tables])


@pytest.mark.parametrize("name", ["km_mar", "cumulative_incidence", "conditional_survival", "additive_hazards", "cox"])
def test_the_jackknife_of_an_area_or_a_contrast_is_a_loop_of_fits(name):
    df, options = DF.with_columns(pl.col("site") % 8), NAMED | ({"bandwidth": 25} if "conditional" in name else {})
    left_out = [point_estimates(name, fit(name, df.filter(pl.col("site") != each), **options))[0] for each in range(8)]
    ours = point_estimates(name, fit(name, df, cov_type="jackknife", cluster="site", **options))[1]
    close(ours, 7**0.5 * np.std(left_out, axis=0), 1e-6)


def test_later_numbers_replay_the_draws_of_the_fit():
    """The area of an incidence is resampled when it is asked for. With one cause it is τ less the restricted mean."""
    df, options = DF.with_columns(one="full"), {"cov_type": "bootstrap", "n_resamples": 20}
    survival = mc.km_mar(df, "Surv(X, one, failed=one) ~ sex", **options)
    incidence = mc.cumulative_incidence(df, "Surv(X, one, failed=one) ~ sex", **options)
    summary = str(incidence.summary())
    close(incidence.compare(tau=1)["std_err"][0], survival.compare(tau=1)["std_err"][0])
    assert str(incidence.summary()) == summary
    same(pickle.loads(pickle.dumps(incidence)).compare(tau=1), incidence.compare(tau=1))


def band_and_limits(result):
    """On the log-log scale, where the ratio of their widths is that of their critical values."""
    band = result.band()
    tables = band, result.to_polars().join(band.select("time"), "time", "semi")
    return [np.log(np.log(each["lower"]) / np.log(each["upper"])).to_numpy() for each in tables]


@pytest.mark.parametrize("options", [{"cov_type": "robust"}, {"cov_type": "bootstrap", "n_resamples": 400}])
def test_a_band_asks_the_rows_for_its_correlation_and_is_never_narrower_than_the_formula(options, monkeypatch):
    result = mc.km_mar(DF, "X", "full", **options)
    ours = np.divide(*band_and_limits(result))
    monkeypatch.setattr(curves_module.Curves, "_band_critical", lambda *_: 0.0)
    from_rows = np.divide(*band_and_limits(result))
    monkeypatch.undo()
    result._fitted.record = replace(result._record, analysis=None)
    with quiet():
        formula = np.divide(*band_and_limits(result))
    close(from_rows, formula, 0.04)  # these rows are independent, so the two estimate one number
    assert not np.allclose(from_rows, formula, 1e-6)
    close(ours, np.maximum(from_rows, formula))


def test_the_test_in_a_summary_is_resampled_too():
    options = {"cov_type": "bootstrap", "n_resamples": 30}
    assert f"chi2 = {fit('logrank', DF, **options).statistic:.2f}" in str(fit("km_mar", DF, **options).summary())
    assert "No log-rank test" in str(fit("km_mar", DF, **NAMED, **options).summary())


def test_what_cannot_be_replayed_is_refused_or_said():
    options = {"cov_type": "bootstrap", "n_resamples": 4, "method": "aipw"}
    removed = fit("cumulative_incidence", DF, **options)
    removed.remove_data()
    learnt = fit("cumulative_incidence", DF, event_model=mc.Learner(LogisticRegression(), 2), **options)
    for result, lost in ((removed, "rows"), (pickle.loads(pickle.dumps(learnt)), "classifier")):
        with pytest.raises(ValueError, match=lost):
            result.compare(tau=1)
        with pytest.warns(mc.MisscensWarning, match=f"no longer holds its {lost}"):
            assert result.band().height
