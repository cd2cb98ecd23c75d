"""Residuals, and the plots of an effect over time and over a variable."""

import pickle

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support import literal_checks
from tests.support.checks import close, quiet, same
from tests.support.frames import OUTCOME, fit, study, visits
from tests.support.saved import FOLDER

DF = study(200, tied=True)
KINDS = ["martingale", "deviance", "dfbeta", "schoenfeld"]
LATE = "Surv(X, delta, failed=failed, entry=entry)"
NAMED = {"event_model": mc.Logistic("X + age"), "observed_model": mc.Logistic("X + sex")}


def imputed(df):
    return df.select(pl.col("X").misscens.completed("delta", failed="failed", **NAMED)).to_numpy()[:, 0]


@pytest.mark.parametrize("method", ["aipw", "imputed", "ipw"])
def test_cox_against_the_literal_ones(method):
    result, e = fit("cox", DF, LATE, ties="breslow", method=method, **NAMED), imputed(DF)
    z, beta = np.column_stack([DF["sex"] == "M", DF["age"]]), result.params.to_numpy()
    time, entry = DF["X"].to_numpy(), DF["entry"].to_numpy()
    martingale, schoenfeld, score, information = literal_checks.cox_residuals(time, entry, z, e, beta)
    close(result.residuals()["residual"], martingale)
    deviance = np.sqrt(2 * (e * np.log(e / (e - martingale), where=e > 0, out=0 * e) - martingale))
    close(result.residuals("deviance")["residual"], np.sign(martingale) * deviance, 1e-6)
    close(result.residuals("dfbeta").drop("row"), score @ np.linalg.inv(information), 1e-6)
    scaled = beta + (e > 0).sum() * schoenfeld[e > 0] @ np.linalg.inv(information)
    close(result.residuals("schoenfeld"), np.column_stack([time[e > 0], scaled]))
    assert result.residuals("schoenfeld").columns == ["time", "sex[T.M]", "age"]


@pytest.mark.parametrize("tau", [None, 1])
def test_additive_martingale_residuals_are_events_less_predicted_hazards(tau):
    result = fit("additive_hazards", DF, method="imputed", tau=tau, **NAMED)
    until = DF["X"].clip(upper_bound=tau)
    survival = result.predict(DF, until.unique(), monotone=False).join(
        pl.DataFrame({"row": range(200), "time": until}), ["row", "time"]
    )
    expected = imputed(DF) * (DF["X"] == until).to_numpy() + np.log(survival.sort("row")["survival"].to_numpy())
    close(result.residuals()["residual"], expected, 1e-7)
    with pytest.raises(ValueError, match="Choose from 'martingale'"):
        result.residuals("dfbeta")


@pytest.mark.parametrize("kind", KINDS)
def test_order_copies_scans_and_files(kind, tmp_path):
    result = fit("cox", DF, weights="w")
    own = result.residuals(kind)
    copied = DF.with_row_index("of")[np.arange(200).repeat(DF["w"])]
    for df in (copied, copied.lazy()):
        values = fit("cox", df).residuals(kind)
        if kind == "schoenfeld":
            same(
                values.select(pl.all().round(6)).unique().sort(pl.all()),
                own.select(pl.all().round(6)).unique().sort(pl.all()),
            )
        else:
            same(values.drop("row"), own[copied["of"]].drop("row"), 1e-6)
    same(fit("cox", DF.reverse(), weights="w").residuals(kind).reverse()[:, 1:], own[:, 1:], 1e-6)
    result.save(tmp_path / "fit")
    same(mc.load(tmp_path / "fit").residuals(kind), own)


def test_rows_keep_their_numbers_when_others_are_left_out():
    df = DF.with_columns(pl.when(pl.col("site") > 3).then("age"), w=pl.col("w") - 1).with_row_index("row")
    kept = df.drop_nulls("age").filter(pl.col("w") > 0)
    with quiet():
        for method, rows in (("aipw", kept), ("complete_case", kept.filter(xi=1))):
            ours = fit("cox", df, weights="w", method=method).residuals()
            assert ours["row"].to_list() == rows["row"].to_list()
            close(ours["residual"], fit("cox", rows, weights="w", method=method).residuals()["residual"], 1e-6)


@pytest.mark.parametrize("name", ["cox", "additive_hazards"])
def test_the_pieces_of_a_subject_add_up(name):
    pieces = mc.split(DF.with_row_index("id"), OUTCOME, id="id", at=[0.25, 0.3, 1]).sample(
        fraction=1, shuffle=True, seed=1
    )
    cut = fit(name, pieces, "Surv(X, delta, failed=failed, entry=start, id=id)", "age + strata(sex)")
    for kind in KINDS[::2] if name == "cox" else KINDS[:1]:
        summed = cut.residuals(kind).drop("row").group_by(pieces["id"]).sum().sort("id").drop("id")
        same(summed, fit(name, DF, right="age + strata(sex)").residuals(kind).drop("row"), 1e-7)


def test_what_has_lost_its_rows_says_so(tmp_path):
    DF.write_csv(tmp_path / "rows")
    scanned, removed = fit("cox", pl.scan_csv(tmp_path / "rows")), fit("cox", DF)
    removed.remove_data()
    DF.with_columns(pl.col("age").reverse()).write_csv(tmp_path / "rows")
    for result, message in (
        (removed, "remove_data"),
        (scanned, "no longer gives the rows"),
        (pickle.loads(pickle.dumps(scanned)), "order of its rows"),
        (mc.load(FOLDER / "format1" / "cox.misscens"), "order of its rows"),
    ):
        with pytest.raises(ValueError, match=message):
            result.residuals()


def test_a_term_may_be_called_row_or_time():
    result = fit("cox", DF.with_columns(row="age", time="survey"), right="row + time")
    assert result.residuals("dfbeta").columns == ["row", "by_row", "time"]
    assert result.residuals("schoenfeld").columns == ["time", "row", "by_time"]


def drawn(ax, index=0):
    """The x, the values and the limits of a shaded curve."""
    x, y = [line for line in ax.lines if len(line.get_xdata()) > 2][index].get_data()
    edge = pl.DataFrame(ax.collections[index].get_paths()[0].vertices, ["x", "y"])
    limits = edge.group_by("x").agg(lower=pl.min("y"), upper=pl.max("y")).sort("x")
    return x, y, limits["lower"].to_numpy(), limits["upper"].to_numpy()


def test_the_plot_over_time_follows_an_effect_that_ends():
    rng = np.random.default_rng(0)
    x, draw, other = rng.random(20_000) < 0.5, rng.exponential(size=20_000), rng.exponential(2, 20_000)
    rate = np.exp(0.7 * x)
    time = np.where(draw < 0.5 * rate, draw / rate, 0.5 + draw - 0.5 * rate)
    df = pl.DataFrame({"X": np.minimum(time, other), "x": x * 100.0, "failed": 1, "full": time < other})
    df = df.with_columns(delta=pl.when(pl.Series(rng.random(20_000) < 0.7)).then("full"))
    t, value, _, _ = drawn(fit("cox", df, right="x").plot_ph("x"))
    assert abs(100 * np.interp(0.1, t, value) - 0.7) < 0.12 and abs(100 * np.interp(1.2, t, value)) < 0.12


@pytest.mark.parametrize("name", ["cox", "fine_gray"])
def test_its_limits_follow_the_covariance_that_was_asked_for(name):
    df, widths = study(500), []
    for options in ({"cov_type": "plugin"}, {}, {"cov_type": "bootstrap", "n_resamples": 100}):
        _, value, lower, upper = drawn(fit(name, df, **NAMED, **options).plot_ph("age"))
        close(value, (lower + upper) / 2)
        widths.append(np.median(upper - lower))
    assert len(set(widths)) == 3 and max(widths) < 1.25 * min(widths)


def test_a_factor_has_a_curve_for_each_level():
    result = fit("cox", visits(), "Surv(X, delta, failed=failed, entry=start, id=id)", "dose + C(w)")
    labels = [each.get_text() for each in result.plot_ph("C(w)").get_legend().texts]
    assert labels == ["w: 2 vs 1", "w: 3 vs 1", "as fitted, constant"]
    with pytest.raises(ValueError, match="no term 'age'"):
        result.plot_ph("age")


@pytest.mark.parametrize("name", ["cox", "fine_gray", "additive_hazards"])
def test_an_effect_over_a_range_is_a_contrast_of_the_coefficients(name):
    result, scale = fit(name, DF, right="age * sex + I(age**2)"), (lambda x: x) if "add" in name else np.log
    ax = result.plot_effect("age", reference=50, at={"sex": "M"})
    age, *values = drawn(ax)
    columns = {"age": age - 50, "age:sex[T.M]": age - 50, "I(age ** 2)": age**2 - 2500}
    test = result.t_test(np.column_stack([columns.get(each, 0 * age) for each in result.params.index]))
    close(scale(np.array(values)), [test.effect, *test.conf_int().T], 1e-6)
    assert (age[0], age[-1], ax.get_title()) == (DF["age"].min(), DF["age"].max(), "Against age=50, at sex=M")
    close(scale(result.plot_effect("sex", at={"age": 0}).lines[1].get_ydata()), [0, result.params["sex[T.M]"]])


def test_the_reference_is_the_median_and_bad_names_are_refused():
    result = fit("cox", DF, right="bs(site, df=3) + age + strata(sex)")
    site, ratio, lower, upper = drawn(result.plot_effect("site"))
    assert site[(ratio == 1) & (lower == upper)].tolist() == [DF["site"].quantile(0.5, "lower")]
    for variable, at, message in (
        ("w", None, "must name"),
        ("sex", None, "no effect"),
        ("age", {"w": 1}, "`at` takes"),
    ):
        with pytest.raises(ValueError, match=message):
            result.plot_effect(variable, at=at)
