"""A standard population's weights, and the time lost to each cause."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import by_derivatives, close, quiet, same
from tests.support.frames import fit, study

STANDARD = pl.DataFrame({"age": [45, 55, 65, None], "people": [1, 4, 2, 0]})
CAUSES = "Surv(X, cause, censored=0)"


@pytest.mark.parametrize("options", [{}, {"cluster": "site"}], ids=str)
@pytest.mark.parametrize("name", ["cox", "additive_hazards", "cause_specific_cox", "fine_gray", "parametric"])
def test_weights_are_copies_at_any_scale(name, options, tmp_path):
    model, copies = fit(name, study(), **options), STANDARD[np.repeat(np.arange(4), STANDARD["people"])]
    model.standardize("sex", data=STANDARD.lazy(), weights=pl.col("people") / 70).save(tmp_path / "curves")
    for read in (lambda x: x.at([0.5, 1]), lambda x: x.compare(tau=1), lambda x: x.to_polars()):
        same(read(mc.load(tmp_path / "curves")), read(model.standardize("sex", data=copies)))


def test_an_imputed_fit_and_a_lone_variable_take_weights(tmp_path):
    with quiet():
        model = fit(
            "cox", study().with_columns(pl.when(pl.col("site") > 5).then("age")), missing="impute", n_imputations=3
        )
    model.standardize("sex", data={"age": [50, 70], "n": [1, 2]}, weights="n").save(tmp_path / "curves")
    same(mc.load(tmp_path / "curves").at(1), model.standardize("sex", data={"age": [50, 70, 70]}).at(1))
    alone = fit("cox", study(), right="sex")
    same(alone.standardize("sex", data=STANDARD, weights="people").at(1), alone.standardize("sex", data=STANDARD).at(1))


@pytest.mark.parametrize(
    ("data", "weights", "message"),
    [(None, "w", "Pass that too"), (STANDARD, "age", "is null, negative"), (STANDARD, pl.col("people") * 0, "above 0")],
)
def test_bad_weights_are_refused(data, weights, message):
    with pytest.raises(ValueError, match=message):
        fit("cox", study()).standardize("sex", data=data, weights=weights)


def test_time_lost_is_the_area_and_adds_up():
    df = study(300)
    curves = mc.cumulative_incidence(df, f"{CAUSES} ~ sex")
    lost, steps = curves.time_lost(1.5), curves.to_polars().filter(pl.col("time") < 1.5)
    assert lost.columns == ["sex", "cause", "tau", "time_lost", "std_err", "lower", "upper"]
    widths = pl.col("time").shift(-1, fill_value=1.5) - pl.col("time")
    close(lost["time_lost"], steps.group_by("sex", "cause", maintain_order=True).agg(widths.dot("incidence"))["time"])
    close(
        lost["time_lost"].to_numpy().reshape(2, 2).sum(axis=1),
        1.5 - mc.km_mar(df, "X", "failed", by="sex").rmst(1.5)["rmst"],
    )
    close(curves.compare(tau=1.5)["std_err"], np.hypot(lost["std_err"][:2], lost["std_err"][2:]))
    assert lost.select((pl.col("lower") > 0) & pl.col("time_lost").is_between("lower", "upper"))["lower"].all()
    assert curves.time_lost(0)["upper"].to_list() == [0] * 4 and curves.time_lost(99)["time_lost"].is_null().any()


def test_its_robust_standard_errors_are_derivatives():
    df = study(300).with_columns(pl.col("site") % 6, cause=pl.col("failed") * (2 - pl.col("full")))

    def lost(weights):
        return mc.cumulative_incidence(
            df, f"{CAUSES} ~ 1", sampling_weights=weights, cluster="site", cov_type="plugin"
        ).time_lost(1)

    close(lost(pl.lit(1))["std_err"], by_derivatives(lambda weights: lost(weights)["time_lost"], 6), 1e-6)


@pytest.mark.parametrize("name", ["cause_specific_cox", "fine_gray", "parametric"])
def test_a_regressions_curves_have_it(name):
    curves = fit(name, study(300), CAUSES.replace("0", "0, event=1") if name == "fine_gray" else CAUSES).standardize(
        "sex"
    )
    lost = curves.time_lost(1)["time_lost"].to_numpy().reshape(2, -1)
    close(lost[1] - lost[0], curves.compare(tau=1)["difference"])
