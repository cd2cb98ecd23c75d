"""With causes unknown and the models given, the estimators for competing causes equal their formulas written out."""

import numpy as np
import polars as pl
import pytest
from scipy.linalg import block_diag

import polars_misscens as mc
from tests.support import literal
from tests.support import literal_competing as slow
from tests.support.checks import close
from tests.support.frames import study

MODELS = {"event_model": mc.Logistic("X + sex"), "observed_model": mc.Logistic("X + sex"), "cov_type": "plugin"}
CAUSES, EVENT = "Surv(X, cause, censored=0)", "Surv(X, cause, censored=0, event=1)"
PROFILE, Z = {"sex": "M", "age": 70}, np.array([[1.0, 1.0]])


class Case:
    def __init__(self, n=70, tied=True, method="aipw", known=False):
        self.df = df = study(n, tied=tied)
        self.time, age, self.male = df.select("X", "age", pl.col("sex") == "M").cast(float).to_numpy().T
        self.z, self.failed = np.column_stack([self.male, (age - 60) / 10]), df["failed"].to_numpy() == 1
        delta, xi, model = (
            df["delta"].fill_null(0).to_numpy(),
            df["xi"].to_numpy(),
            literal.logistic_model([self.time, self.male]),
        )
        fitted = literal.probabilities(delta, xi, self.failed, model, model)
        self.e, _, self.v, self.imputed = literal.complete(method, delta, xi, *fitted)
        (rho, m, _), known_rows = fitted, xi == 1
        self.noise = (m * (1 - m) - known_rows * (delta - m) ** 2 / rho) * (1 - rho) / rho
        if known:
            self.df, self.e = (
                df.with_columns(cause=pl.when(full=1).then(1).otherwise(2 * pl.col("failed"))),
                1.0 * df["full"].to_numpy(),
            )
        self.both, self.one = np.array([self.e, self.failed - self.e]), np.ones(n)

    def with_sex(self, male):
        return np.column_stack([male * self.one, self.z[:, 1]])


@pytest.mark.parametrize("method", ["aipw", "imputed"])
def test_cause_specific_coefficients_and_risks(method):
    case = Case(150, method=method)
    fit = mc.cause_specific_cox(case.df, f"{CAUSES} ~ sex + age", ties="breslow", method=method, **MODELS)
    fits = slow.cause_specific(case.time, case.z, case.both, case.one)
    close(fit.params * [1, 10, 1, 10], np.ravel([each[0] for each in fits]))
    close(fit.predict(PROFILE, 1.5)["incidence"], slow.absolute_risk(case.time, fits, Z, 1.5)[0])
    means = [slow.absolute_risk(case.time, fits, case.with_sex(male), 1.5).mean(axis=0) for male in (0, 1)]
    close(fit.standardize("sex").at(1.5)["incidence"], np.ravel(means))


def test_the_plug_in_covariance_between_causes():
    case = Case(150, method="imputed")
    fit = mc.cause_specific_cox(case.df, f"{CAUSES} ~ sex + age", ties="breslow", method="imputed", **MODELS)
    first, second = slow.cause_specific(case.time, case.z, case.both, case.one)
    inverse, g = np.linalg.inv(block_diag(first[2], second[2])), np.hstack([first[3], -second[3]])
    expected = inverse + inverse @ (g.T * case.v) @ g @ inverse
    close(fit.cov_params() * np.outer([1, 10, 1, 10], [1, 10, 1, 10]), expected)
    apart = expected[1, 1] + expected[3, 3] - 2 * expected[1, 3]
    assert expected[1, 3] < 0
    close(fit.test_equal()["statistic"][1], (first[0][1] - second[0][1]) ** 2 / apart)


def test_the_robust_errors_of_risks_are_their_derivatives_in_the_weights():
    case = Case(50, known=True)

    def estimate(weight):
        fits = slow.cause_specific(case.time, case.z, case.both, weight)
        means = [weight @ slow.absolute_risk(case.time, fits, case.with_sex(male), 1) / weight.sum() for male in (0, 1)]
        return np.concatenate(
            [slow.absolute_risk(case.time, fits, Z, 1)[0], *means, means[1] - means[0], means[1] / means[0]]
        )

    fit = mc.cause_specific_cox(case.df, f"{CAUSES} ~ sex + age", ties="breslow", cov_type="robust")
    adjusted = fit.standardize("sex")
    tables = fit.predict(PROFILE, 1), adjusted.at(1), adjusted.compare(at=1), adjusted.compare(at=1, scale="ratio")
    close(pl.concat(each["std_err"] for each in tables), np.linalg.norm(slow.influences(estimate, 50), axis=0), 1e-6)


@pytest.mark.parametrize(("stratified", "by"), [(False, False), (True, False), (False, True), (True, True)])
@pytest.mark.parametrize("tied", [False, True])
def test_fine_gray_and_its_sandwich(stratified, by, tied, force):
    force(cells_of_scores=0, share_missed_in_strata=1)  # the literal version is the plain sandwich
    case = Case(90, tied)
    stratum, group = case.df["site"].to_numpy() % 2 * stratified, case.df["w"].to_numpy() * by
    df = case.df.with_columns(s=stratum, g=group)

    def estimate(weight, e=case.e):
        beta, steps, *_ = slow.fine_gray(case.time, case.z, e, case.failed, weight, stratum, group)
        risk = -np.expm1(-np.exp(Z @ beta) * steps[(case.time <= 1) & (stratum == 0)].sum())
        return np.append(beta / [1, 10], risk)

    options = {"censoring_by": "g" if by else [], **MODELS, "cov_type": "robust"}
    fit = mc.fine_gray(df, f"{EVENT} ~ sex + age + strata(s)", **options)
    close(fit.params, estimate(case.one)[:2])
    on_weight = slow.influences(estimate, 90)[:, :2]
    on_event = slow.influences(lambda moved: estimate(case.one, case.e + (moved - 1) * case.failed), 90)[:, :2]
    scale = np.linalg.norm(on_weight, axis=0)
    values, vectors = np.linalg.eigh((on_event / scale).T * case.noise @ (on_event / scale))
    close(fit.bse, scale * np.sqrt(1 + vectors**2 @ values.clip(0)), 1e-6)  # a named m only adds its expected noise
    raw = fit.baseline(1).filter(s=0)["cumhaz"].item() * np.exp(fit.params @ [1, 70])
    close(-np.expm1(-raw), estimate(case.one)[2])


def test_the_errors_of_fine_gray_risks():
    case, zeros = Case(70, known=True), np.zeros(70)

    def estimate(weight):
        beta, steps, *_ = slow.fine_gray(case.time, case.z, case.e, case.failed, weight, zeros, zeros)
        profile, women, men = (
            -np.expm1(-np.exp(z @ beta) * steps[case.time <= 1].sum()) for z in (Z, *map(case.with_sex, (0, 1)))
        )
        return np.append(profile, weight @ (men - women) / weight.sum())

    fit = mc.fine_gray(case.df, f"{EVENT} ~ sex + age")
    ours = [fit.predict(PROFILE, 1), fit.standardize("sex").compare(at=1)]
    close([ours[0]["incidence"][0], ours[1]["difference"][0]], estimate(case.one))
    close([each["std_err"][0] for each in ours], np.linalg.norm(slow.influences(estimate, 70), axis=0), 1e-6)


def test_the_cost_of_the_unknowns_in_grays_test_is_the_derivative_of_its_score():
    """The loads are Gray's, which take the groups' incidences as equal, so the two agree only as n grows."""
    case = Case(400, method="imputed")
    group = case.df["site"].to_numpy() % 2
    for own in (group == 0, group == 1):  # each group has its own models
        model, xi = literal.logistic_model([case.time[own], case.male[own]]), case.df["xi"].to_numpy()[own]
        delta = case.df["delta"].fill_null(0).to_numpy()[own]
        fitted = literal.probabilities(delta, xi, case.failed[own], model, model)
        case.e[own], _, case.v[own], _ = literal.complete("imputed", delta, xi, *fitted)
    score = slow.gray_score(case.time, case.e, case.failed, group)
    g = [(slow.gray_score(case.time, case.e + step, case.failed, group) - score) / 1e-6 for step in 1e-6 * np.eye(400)]

    def variance(df, **options):
        return score**2 / mc.cumulative_incidence(df, f"{CAUSES} ~ g", **options).test()["statistic"][0]

    df = case.df.with_columns(g=group)
    copies = [
        df.with_columns(cause=k * pl.col("failed"), w=(1e6 * e).round()) for k, e in ((1, case.e), (2, 1 - case.e))
    ]
    classical = variance(pl.concat(copies), weights="w") * 1e6
    close(variance(df, **MODELS) - classical, case.v @ np.square(g), 0.05)
