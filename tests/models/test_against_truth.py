"""Short simulations against a known truth. `validation/` runs the long ones.

A share that should be 95% is allowed three simulation errors.
"""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier

import polars_misscens as mc
from tests.support.checks import close
from validation import defaults, designs, hard, hard_designs
from validation.harness import Run, covers

RUN = Run()


def near_95(hits):
    assert np.abs(hits.mean(axis=0) - 0.95).max() < 3 * (0.95 * 0.05 / len(hits)) ** 0.5


def at_least_95(hits):
    assert hits.mean(axis=0).min() > 0.95 - 3 * (0.95 * 0.05 / len(hits)) ** 0.5


@pytest.mark.parametrize("design", designs.MARGINAL, ids=lambda each: each.name)
def test_curves(design):
    out = RUN.repeat(400, defaults.curve_run, design, 500)
    near_95(out[:, 3:])
    assert out[:, 1].mean() < 1.35 * out[:, 2].mean()


@pytest.mark.parametrize("design", hard_designs.CURVES, ids=lambda each: each.name)
def test_curves_on_hard_designs(design):
    near_95(RUN.repeat(60 if design.auxiliary else 200, hard.curve_run, design, 3000)[:, 3:])


@pytest.mark.filterwarnings(
    "ignore:The probability of a known outcome is below"
)  # with arm by age, it truly falls to 0.03
@pytest.mark.parametrize("design", hard_designs.TRIALS, ids=lambda each: each.name)
def test_many_rows_leave_no_bias_in_a_trial(design):
    df, right, profile = design.draw(np.random.default_rng(0), 100_000), "arm + age", {"arm": 1, "age": 1}
    ours, full = (mc.cox(df, f"{outcome} ~ {right}") for outcome in (hard_designs.DEAD, "Surv(X, full)"))
    for read, column in ((lambda fit: fit.to_polars(), "estimate"), (lambda fit: fit.predict(profile, 1), "survival")):
        a, b = read(ours), read(full)
        assert ((a[column] - b[column]).abs() < 3 * (a["std_err"] ** 2 - b["std_err"] ** 2).sqrt()).all()


def test_matched_pairs():
    out = RUN.repeat(80, hard.strata_run, 500, 2)
    near_95(np.column_stack([1 - out[:, 0], out[:, 1:]]))


def test_conditional_limits_at_a_peak_and_its_foot():
    at_least_95(RUN.repeat(80, hard.edge_run, hard_designs.SURFACES[1], 500))


@pytest.mark.parametrize("model", defaults.MODELS)
@pytest.mark.parametrize("p", [2, 6])
def test_regressions(model, p):
    out = RUN.repeat(150, defaults.regression_run, model, p, 400)
    near_95(out[:, 2:])
    assert out[:, 0].mean() < 1.4 * out[:, 1].mean()


@pytest.mark.parametrize("design", designs.CONDITIONAL, ids=lambda each: each.name)
def test_conditional_curves(design):
    at_least_95(RUN.repeat(100, defaults.conditional_run, design, 500, ())[:, :3])


@pytest.mark.parametrize("kind", ["marginal", "conditional", "additive_hazards"])
def test_bands(kind):
    at_least_95(RUN.repeat(80, defaults.band_run, kind, 500))


def test_incidences_and_the_size_of_the_tests():
    out = RUN.repeat(300, defaults.competing_run, 500)
    near_95(np.hstack([1 - out[:, :3], out[:, 4:]]))
    assert out[:, 3].mean() > 0.5  # with the unknown causes censored


@pytest.mark.parametrize("kind", ["km_mar", *defaults.MODELS])
def test_the_true_odds_restore_coverage(kind):
    near_95(RUN.repeat(150, defaults.shifted_run, kind, 1000)[:, 0])


def logistic_truth(rng, n):
    """The hazard is 0.5 + 1.5·z and that of censoring 0.7·exp(t), so that both m and ρ are logistic in X and z."""
    z = rng.integers(0, 2, n)
    life, censoring = rng.exponential(1 / (0.5 + 1.5 * z)), np.log1p(rng.exponential(1 / 0.7, n))
    time = np.minimum(life, censoring)
    chance = expit(1.5 - 1.5 * z - time)
    return designs.frame(time, life <= censoring, rng.random(n) < chance, z=z, chance=chance)


@pytest.mark.parametrize(("name", "truth"), [("additive_hazards", 1.5), ("cox", np.log(4))])
def test_aipw_is_unbiased_unless_both_models_are_wrong(name, truth):
    df, right, wrong = logistic_truth(np.random.default_rng(0), 100_000), mc.Logistic("X + z"), mc.Logistic("1")

    def error(event_model, observed_model):
        """In standard errors, of the coefficient or of a prediction."""
        fit = getattr(mc, name)(
            df, "Surv(X, delta, xi) ~ z", event_model=event_model, observed_model=observed_model, cov_type="robust"
        )
        predicted = fit.predict({"z": 1}, 0.4).row(0, named=True)
        return max(
            abs(fit.params["z"] - truth) / fit.bse["z"],
            abs(predicted["survival"] - np.exp(-0.8)) / predicted["std_err"],
        )

    assert max(error(right, right), error(right, wrong), error(wrong, right)) < 3
    assert error(wrong, wrong) > 6


def parametric_run(rng, method, observed_model):
    fit = mc.additive_hazards(
        logistic_truth(rng, 500), "Surv(X, delta, xi) ~ z", method=method, observed_model=observed_model
    )
    return [*covers(fit.to_polars(), 1.5), *covers(fit.predict({"z": 1}, 0.4), np.exp(-0.8))]


@pytest.mark.parametrize(
    ("method", "observed_model"), [("ipw", mc.Logistic("X + z")), ("ipw", "chance"), ("aipw", "chance")], ids=str
)
def test_a_parametric_or_known_chance(method, observed_model):
    near_95(RUN.repeat(250, parametric_run, method, observed_model))


def test_a_learner_is_cross_fitted_and_left_unchanged():
    classifier = HistGradientBoostingClassifier(max_iter=30, max_depth=2)
    df, learner = logistic_truth(np.random.default_rng(1), 5000), mc.Learner(classifier, folds=3)
    fit = mc.additive_hazards(df, "Surv(X, delta, xi) ~ z", event_model=learner, observed_model=learner)
    assert abs(fit.params["z"] - 1.5) < 3 * fit.bse["z"]
    close(fit.bse, mc.additive_hazards(df, "Surv(X, delta, xi) ~ z").bse, 0.1)
    assert not hasattr(classifier, "classes_")

    class Memoriser:
        def fit(self, features, labels):
            self.seen = set(features[:, 0])

        def predict_proba(self, features):
            assert self.seen.isdisjoint(features[:, 0])
            return np.full((len(features), 2), 0.5)

    mc.cox(df, "Surv(X, delta, xi) ~ z", event_model=mc.Learner(Memoriser()))


@pytest.mark.parametrize("competing", [False, True])
def test_simulate_has_the_truth_that_it_states(competing):
    df = mc.simulate(50_000, seed=0, competing=competing)
    fit = mc.additive_hazards(df, f"Surv(X, delta, {'failed=failed' if competing else 'xi'}) ~ sex + age")
    assert (abs(fit.params - [0.1, 0.004]) < 3 * fit.bse).all()
    close(1 - df.filter(pl.col("failed") == 1 if competing else True)["xi"].mean(), 1 / 3, 0.03)
    assert df.equals(mc.simulate(50_000, seed=0, competing=competing))
