"""Predicted incidences, and the results of the regressions for competing causes."""

import pickle

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from polars_misscens.estimators.cox.causes import CauseSpecificFit
from tests.support.checks import close, quiet, same
from tests.support.frames import COMPETING, PROFILE, fit, study

DF = study(300)
CAUSES = "Surv(X, cause, censored=0)"
NAMED = {"event_model": mc.Logistic("X + sex"), "observed_model": mc.Logistic("X + sex"), "cov_type": "plugin"}
MEN = pl.col("sex") == "M"


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("method", ["aipw", "imputed", "ipw"])
def test_incidences_never_fall_and_never_sum_to_more_than_one(tied, method):
    result = fit("cause_specific_cox", study(200, tied=tied), CAUSES, method=method)
    table = result.predict({"sex": "M", "age": [-900, 0, 60, 400, 3000]}, np.linspace(0, 2, 60))
    risks = table["incidence"].to_numpy().reshape(5, 2, 60)
    assert (np.diff(risks) >= 0).all() and (risks >= 0).all() and (risks.sum(axis=1) <= 1 + 1e-12).all()
    close(risks[-1, :, -1].sum(), 1)
    assert table.select(pl.col("incidence").is_between("lower", "upper").all()).item()


def test_each_cause_is_its_own_cox_model_and_with_survival_they_sum_to_one():
    result, survival = fit("cause_specific_cox", DF, CAUSES, **NAMED), 1
    for cause in (1, 2):
        alone = fit("cox", DF, f"Surv(X, cause, censored=0, event={cause})", **NAMED)
        same(result.to_polars().filter(cause=str(cause)).drop("cause"), alone.to_polars(), 1e-7)
        same(result.test_ph().filter(cause=str(cause)).drop("cause"), alone.test_ph(), 1e-7)
        shifted = result.sensitivity([0.5, 3], MEN, cause=cause).filter(cause=str(cause))
        same(shifted.drop("cause"), alone.sensitivity([0.5, 3], MEN), 1e-7)
        survival *= alone.predict(PROFILE, 1)["survival"].item()
    close(result.predict(PROFILE, 1)["incidence"].sum() + survival, 1)
    close(result.tipping_point("sex", MEN, cause=2), alone.tipping_point("sex", MEN), 1e-6)


def test_without_censoring_or_a_competing_cause_fine_gray_is_cox():
    df, outcome = DF.with_columns(one=1), "Surv(X, one, failed=one)"
    ours, cox = fit("fine_gray", df, outcome), fit("cox", df, outcome, ties="breslow", cov_type="robust")
    same(ours.to_polars(), cox.to_polars())
    same(ours.test_ph(), cox.test_ph())
    close(ours.predict(PROFILE, 1)["std_err"], cox.predict(PROFILE, 1)["std_err"])


@pytest.mark.parametrize("name", COMPETING)
@pytest.mark.parametrize("options", [{}, {"cluster": "site"}])
def test_a_curve_holds_the_predictions(name, options):
    result, profiles = fit(name, DF, right="age + strata(sex)", **options), {"sex": ["M", "F"], "age": [50, 70]}
    curves, table = result.curve(profiles), result.predict(profiles, [0, 0.5, 1, 99])
    same(curves.at([0, 0.5, 1, 99]).drop("sex", "age"), table)
    assert table.filter(time=99)["incidence"].is_null().all()
    whole = curves.to_polars().filter(row=0).drop("sex", "age")
    some = whole["time"].unique().sort()[::20]
    same(whole.filter(pl.col("time").is_in(some.to_list())), result.predict({"sex": "M", "age": 50}, some))


@pytest.mark.parametrize("cov_type", ["plugin", "robust"])
def test_many_profiles_get_what_each_does_alone(cov_type):
    result = fit("cause_specific_cox", study(200), cov_type=cov_type)
    same(result.predict(DF, [0.5, 1]).head(8), result.predict(DF[:2], [0.5, 1]))


def test_merging_times_changes_little(force):
    df = study(3000)
    result = fit("cause_specific_cox", df, cov_type="robust")
    exact = [result.predict(df[:3], [0.1, 1]), result.standardize("sex", data=df[:500]).at([0.1, 1])]
    force(cells_of_absolute_risks=1, cells_of_summed_risks=1, cells_of_risk_variances=1)
    merged = [result.predict(df[:3], [0.1, 1]), result.standardize("sex", data=df[:500]).at([0.1, 1])]
    for ours, expected in zip(merged, exact, strict=True):
        assert not ours.equals(expected)
        assert ((ours["incidence"] - expected["incidence"]).abs() < 0.01 * expected["std_err"]).all()
        close(ours["std_err"], expected["std_err"], 0.01)


@pytest.mark.parametrize("options", [{}, {"cluster": "site"}])
@pytest.mark.parametrize("n_strata", [45, 55])
def test_strata_of_under_a_fiftieth_share_their_passes_over_the_rows(n_strata, options, force):
    force(cells_of_weighted_variances=1e9)  # so that no variance is interpolated
    df = study(990).with_columns(g=pl.int_range(990) % n_strata)
    ours = fit("fine_gray", df, right="sex + age + strata(g)", **options).predict(df[:60], 0.7)
    force(share_of_small_stratum=0)
    exact = fit("fine_gray", df, right="sex + age + strata(g)", **options).predict(df[:60], 0.7)
    assert ((ours["std_err"] / exact["std_err"] - 1).abs().max() > 1e-6) == (n_strata > 50)
    close(ours["std_err"], exact["std_err"], 0.01)


def test_the_names_of_cause_specific_coefficients():
    df = DF.with_columns(label=pl.col("cause").replace_strict({0: "alive", 1: "heart", 2: "lung"}, default=None))
    df = df.with_columns(
        pl.when(label="lung")
        .then(pl.when(w=1).then(pl.lit("skin")).otherwise("label"))
        .otherwise("label")
        .alias("label")
    )
    result = mc.cause_specific_cox(
        df, "Surv(X, label, censored='alive') ~ C(w) + age", causes={"cancer": ["lung", "skin"]}
    )
    assert list(result.params.index)[2:4] == ["cancer:age", "heart:C(w)[T.2]"]
    assert result.test_equal()["df"].to_list() == [2, 1]
    close(result.wald_test("cancer:age = heart:age").statistic, result.test_equal()["statistic"][1])
    assert result.hazard_ratios().columns[:3] == ["cause", "term", "hazard_ratio"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit("cause_specific_cox", DF, "Surv(X, cause)"), "`censored=`"),
        (lambda: fit("cause_specific_cox", DF, "Surv(X, full, censored=0)"), "one cause"),
        (lambda: fit("cause_specific_cox", DF, unknown_odds=2), r"sensitivity\(odds, cause"),
        (lambda: fit("cause_specific_cox", DF, CAUSES).sensitivity(2), "`cause=`, as one of '1', '2'"),
        (lambda: fit("cause_specific_cox", DF, CAUSES).sensitivity(2, cause=3), "not 3"),
        (lambda: fit("fine_gray", DF, "Surv(X, cause, event=1)"), "`censored=`"),
        (lambda: fit("fine_gray", DF, CAUSES), "`event=`"),
        (lambda: fit("fine_gray", DF, "Surv(X, delta, failed=failed, entry=entry)"), "takes no `entry`"),
        (lambda: fit("fine_gray", DF).standardize("sex").test(), "use `compare`"),
        (lambda: fit("fine_gray", DF).curve(PROFILE).sensitivity(2, 1, cause=2), "Leave out `cause`"),
        (lambda: fit("cumulative_incidence", DF, right="1").test(), "two or more"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_cause_with_no_event_in_a_level_is_named():
    df = DF.with_columns(cause=pl.when(MEN & (pl.col("cause") == 2)).then(1).otherwise("cause")).drop_nulls()
    with pytest.raises(mc.DataError, match="cause '2'.*runs to infinity.*sex=M"):
        fit("cause_specific_cox", df, CAUSES)


def test_a_null_censoring_group_drops_its_row():
    with pytest.warns(mc.MisscensWarning, match="Dropped 1 row with a null in 'w'"):
        result = fit("fine_gray", DF.with_columns(pl.when(pl.int_range(300) > 0).then("w")), censoring_by="w")
    same(result.to_polars(), fit("fine_gray", DF[1:], censoring_by="w").to_polars())


def test_predictions_without_the_rows():
    for name, options in [("cause_specific_cox", {}), ("fine_gray", {"cluster": "site"})]:
        whole, result = (fit(name, DF, **options) for _ in range(2))
        result.remove_data()
        grid = result.curve(PROFILE).to_polars()["time"].unique().sort()
        expected = result.predict(PROFILE, grid)
        exact = whole.predict(PROFILE, grid)  # from 300 rows, the grid is coarse
        assert ((expected["incidence"] - exact["incidence"]).abs() < 0.015 + 1.5 * exact["std_err"]).all()
        same(pickle.loads(pickle.dumps(result)).predict(PROFILE, grid), expected)
        same(result.curve(PROFILE).at(grid), expected.drop("row"))
    result = fit("cause_specific_cox", DF, cluster="site")
    whole, curve = result.curve(PROFILE), result.curve(PROFILE)
    result.remove_data()
    curve.remove_data()
    grid = curve.to_polars().head(3)
    close(grid["std_err"], whole.at(grid["time"]).head(3)["std_err"])
    with pytest.raises(ValueError, match="remove_data"):
        result.predict(PROFILE, 1)


class TestGray:
    def statistic(self, df, outcome=CAUSES, **options):
        return fit("cumulative_incidence", df, outcome, "w", **options).test()["statistic"]

    @pytest.mark.parametrize("options", [{}, {"cov_type": "robust"}, {"sampling_weights": "survey"}])
    def test_order_units_and_copies(self, options):
        df = study(300, tied=True).with_columns(n=pl.col("site") % 3)
        copies = df[np.repeat(np.arange(300), df["n"])].reverse().with_columns(pl.col("X") * 365.25)
        close(self.statistic(copies, **options), self.statistic(df, weights="n", **options))

    def test_sampling_weights_count_between_groups(self):
        weights = pl.when(w=1).then(4.0).otherwise(1.0)
        assert not np.allclose(
            self.statistic(DF, sampling_weights=weights), self.statistic(DF, cov_type="robust"), 1e-4
        )

    def test_entry_at_zero_is_no_entry(self):
        late = "Surv(X, cause, censored=0, entry=X * 0)"
        close(self.statistic(DF, late, cov_type="robust"), self.statistic(DF, cov_type="robust"))

    def test_a_group_with_no_known_cause_is_left_out_aloud(self):
        df = DF.with_columns(pl.when((pl.col("w") < 3) | (pl.col("failed") == 0)).then("cause"))
        with quiet():
            result = fit("cumulative_incidence", df, CAUSES, "w")
        with pytest.warns(mc.MisscensWarning, match="leaves out 1 group"):
            close(result.test()["statistic"], self.statistic(df.filter(pl.col("w") < 3)))

    def test_it_is_in_the_summary_and_outlasts_the_rows(self):
        result = fit("cumulative_incidence", DF, CAUSES)
        result.remove_data()
        copy = pickle.loads(pickle.dumps(result))
        assert f"Gray's test for 2: chi2 = {copy.test()['statistic'][1]:.2f} on 1 df" in str(copy.summary())


MANY = study(500).with_columns(
    cause=pl.col("cause").clip(0, 1) * (1 + pl.int_range(pl.len()) % 5),
    late=pl.col("X") * (pl.int_range(pl.len()) % 3) / 4,
)


@pytest.mark.parametrize("options", [{}, {"unknown_odds": 3, "cause": 2}], ids=["at random", "shifted"])
def test_the_covariances_of_many_baselines_are_their_sums_over_the_rows(options):
    fitted = mc.cause_specific_cox(MANY.with_columns(pl.col("X").round(1)), f"{CAUSES} ~ age + strata(sex)")._fitted
    analysis = fitted.record.rows().with_odds(options.get("unknown_odds", 1), None, options.get("cause", 0))
    noise = fitted.fitted_to(analysis).with_baseline().hazard.noise
    v = np.einsum("tn,tjn,tln->jln", noise.weights, noise.directions, noise.directions)
    v += noise.own * np.eye(5)[..., None]
    close(np.einsum("jjn->jn", v), analysis.completed.extra)
    by_row, slots = np.einsum("jn,jln,lcn->jlcn", noise.loads[:, 0], v, noise.loads), np.arange(noise.bounds[-1])
    firsts = noise.row_bounds[noise.bounds[np.searchsorted(noise.bounds, slots, "right") - 1]]
    sums = np.stack([by_row[..., firsts[x] : noise.row_bounds[x + 1]].sum(axis=-1) for x in slots], axis=-1)
    variance = sums[:, :, 0] + noise.classical * np.eye(5)[..., None]
    close(noise.total(), variance.sum(axis=(0, 1)))
    for some in (slots, slots[::-7], slots[:1], noise.bounds[1:2], np.array([9, 9, 3])):
        for actual, expected in zip(noise.at(some, 0 * some), (variance, sums[:, :, 1]), strict=True):
            close(actual, expected[..., some])


@pytest.mark.parametrize("options", [{"cov_type": "robust"}, {"cluster": "site"}])
def test_robust_predictions_of_many_causes_are_those_of_a_pass_for_each_term(options, monkeypatch):
    def numbers():
        result = mc.cause_specific_cox(MANY, "Surv(X, cause, censored=0, entry=late) ~ age + strata(sex)", **options)
        return pl.concat(
            [result.predict(PROFILE, [0.5, 1])["std_err"], result.standardize("sex").compare(1)["std_err"]]
        )

    together = numbers()
    monkeypatch.setattr(CauseSpecificFit, "expected_noise", lambda *_: None)
    close(together, numbers())
