"""Another hazard for those who dropped out: against the whole follow-up, which a simulation knows."""

import pickle

import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from tests.support.frames import fit, numbers
from validation.trials import trial

DF = trial(np.random.default_rng(0), 400).with_columns(w=1 + pl.int_range(400) % 2, site=pl.int_range(400) % 30)
LARGE = trial(np.random.default_rng(1), 12_000, first_end=0)
PLAIN, WHOLE = "Surv(X, cause, event=1, censored=0)", "Surv(end, whole, event=1, censored=0)"
LOST = "Surv(X, cause, event=1, censored=0, lost=lost, until=until)"
FIRST = pl.col("arm") == 0
CURVES, REGRESSIONS = ["km_mar", "cumulative_incidence"], ["cox", "additive_hazards", "fine_gray", "parametric"]


def fitted(name, df=DF, outcome=LOST, right=None, **options):
    return fit(name, df, outcome, right or ("arm + age" if name in REGRESSIONS else "arm"), **options)


def estimates(result):
    frame = result.at(2.2) if hasattr(result, "at") else result.to_polars()
    return frame[:, (x := frame.columns.index("std_err")) - 1 : x + 1].to_numpy().T


@pytest.mark.parametrize("name", [*CURVES, "logrank", *REGRESSIONS])
def test_at_1_the_numbers_are_the_plain_fits(name):
    same(numbers(fitted(name, lost_hazard=1)), numbers(fitted(name, outcome=PLAIN)), 1e-14)
    same(numbers(fitted(name, lost_hazard=pl.col("factor") ** 0)), numbers(fitted(name, outcome=PLAIN)), 1e-14)


@pytest.mark.parametrize("outcome", [LOST, LOST.replace(", until=until", "")])
@pytest.mark.parametrize("name", [*CURVES, *REGRESSIONS])
def test_the_true_hazard_recovers_the_whole_follow_up(name, outcome):
    (value, std_err), truth = (
        estimates(fitted(name, LARGE, outcome, lost_hazard="factor")),
        estimates(fitted(name, LARGE, WHOLE))[0],
    )
    assert np.abs((value - truth) / std_err).max() < 2.5
    assert np.abs((estimates(fitted(name, LARGE, PLAIN))[0] - truth) / std_err).max() > 5


@pytest.mark.parametrize("step", [1e-9, 0.5])
@pytest.mark.parametrize("outcome", [LOST, "Surv(X, (whole == 1) & ~lost, lost=lost)"])
def test_near_1_the_curve_is_near_the_plain_one_even_in_coarse_time(outcome, step):
    df = LARGE.with_columns((pl.col("X", "until") / step).ceil() * step)
    (value, std_err), plain = (
        estimates(fitted("km_mar", df, outcome, lost_hazard=1.0001)),
        estimates(fitted("km_mar", df, outcome)),
    )
    assert np.abs((value - plain[0]) / std_err).max() < 0.5


@pytest.mark.parametrize("name", [*CURVES, *REGRESSIONS, "adjusted"])
def test_the_standard_errors_are_those_of_the_jackknife(name):
    """So they allow for the fitted hazards too."""
    df = trial(np.random.default_rng(2), 1200, 0).with_columns(site=pl.int_range(1200) % 15)

    def read(rows, **options):
        result = fitted("cox" if name == "adjusted" else name, rows, lost_hazard=pl.col("factor") ** 1.5, **options)
        return estimates(result.standardize("arm") if name == "adjusted" else result)

    left_out = [read(df.filter(pl.col("site") != each))[0] for each in range(15)]
    close(read(df, cluster="site")[1], 14**0.5 * np.std(left_out, axis=0), 0.12)


def test_a_hazard_of_zero_keeps_dropouts_to_the_end_and_an_infinite_one_fails_them_next():
    df = pl.DataFrame({"t": [1, 2, 3, 4, 5, 6], "d": [1, 0, 1, 1, 0, 0], "lost": [0, 1, 0, 0, 0, 0], "end": 6})
    curves = mc.km_mar(df, "t", "d", lost="lost", until="end").sensitivity([0, np.inf], 4, of="lost")
    assert curves["lost_hazard"].to_list() == [0, np.inf]
    close(curves["survival"], [3 / 6, 2 / 6])
    same(
        mc.km_mar(df, "t", "d", lost="lost", until=2.5, lost_hazard=9).at(4)[:, :4],
        mc.km_mar(df, "t", "d").at(4)[:, :4],
    )


@pytest.mark.parametrize("name", ["km_mar", "logrank", "cox"])
def test_order_and_units_change_nothing_and_weights_are_copies(name):
    copies = DF[np.random.default_rng(0).permutation(np.arange(400).repeat(DF["w"]))]
    result = numbers(fitted(name, weights="w", lost_hazard=2))
    same(numbers(fitted(name, copies, lost_hazard=2)), result, 1e-6)
    assert np.allclose(
        numbers(fitted(name, DF.with_columns(pl.col("X", "until") * 365), weights="w", lost_hazard=2))[:, -1],
        result[:, -1],
        equal_nan=True,
    )


def test_a_fit_at_the_tipping_point_has_its_limit_on_the_margin():
    margin = 1.1 * fitted("cox").hazard_ratios()["upper"][0]
    cox = fitted("cox").tipping_point("arm", ~FIRST, of="lost", margin=margin)
    factor = pl.when(FIRST).then(1).otherwise(cox)
    close(fitted("cox", lost_hazard=factor).hazard_ratios()["upper"][0], margin, 2e-3)
    curves = fitted("km_mar").tipping_point(FIRST, tau=2, of="lost", margin=-0.05)
    factor = pl.when(FIRST).then(curves).otherwise(1)
    close(fitted("km_mar", lost_hazard=factor).compare(tau=2)["lower"], -0.05, 0.02)
    test = fitted("logrank").tipping_point(FIRST, of="lost")
    close(fitted("logrank", lost_hazard=pl.when(FIRST).then(test).otherwise(1)).pvalue, 0.05, 0.03)


def test_a_margin_serves_unknown_causes_too():
    result = fitted("cox", outcome=PLAIN)
    odds = result.tipping_point("arm", ~FIRST, margin=(margin := 1.05 * result.hazard_ratios()["upper"][0]))
    close(result.sensitivity(odds, ~FIRST)["upper"][0], np.log(margin), 1e-7)
    curves = result.standardize("arm")
    margin = 0.98 * curves.compare(at=2, scale="ratio")["lower"][0]
    odds = curves.tipping_point(~FIRST, at=2, scale="ratio", margin=margin)
    shifted = fitted("cox", outcome=PLAIN, unknown_odds=pl.when(FIRST).then(1).otherwise(odds)).standardize("arm")
    close(shifted.compare(at=2, scale="ratio")["lower"], margin, 1e-6)
    with pytest.raises(ValueError, match="above 0"):
        result.tipping_point("arm", FIRST, margin=-0.1)


@pytest.mark.parametrize(
    ("name", "options"), [("cox", {"periods": {"arm": 1}}), ("cox", {"cluster": "site"}), ("parametric", {})]
)
def test_sensitivity_is_the_refit_for_adjusted_curves_too(name, options):
    plain, refit = fitted(name, **options), fitted(name, lost_hazard="factor", **options)
    same(plain.sensitivity(3, FIRST, of="lost").drop("lost_hazard"), refit.to_polars())
    same(
        plain.standardize("arm").sensitivity(3, 2, FIRST, of="lost").drop("lost_hazard", "n_risk"),
        refit.standardize("arm").at(2).drop("n_risk"),
        1e-6,
    )
    loaded = pickle.loads(pickle.dumps(refit.standardize("arm")))
    same(loaded.sensitivity(1, 2, of="lost").drop("lost_hazard"), plain.standardize("arm").at(2))
    same(refit.table()["n", "events"], plain.table()["n", "events"])
    assert "3 times the hazard" in " ".join(str(refit.summary()).split())


def test_in_a_fit_of_every_cause_one_is_named():
    outcome = LOST.replace("event=1, ", "")
    every = fitted("cumulative_incidence", outcome=outcome).sensitivity(4, 2, cause=1, of="lost")
    close(every["incidence"], fitted("cumulative_incidence", lost_hazard=4).at(2)["incidence"])
    moved = fitted("cause_specific_cox", outcome=outcome, right="arm").sensitivity([1, 9], FIRST, cause=2, of="lost")
    assert moved["estimate"].diff()[3] < -0.3 and abs(moved["estimate"].diff()[1]) < 0.1
    with pytest.raises(ValueError, match="Name an `event`"):
        fitted("cumulative_incidence", outcome=outcome, lost_hazard=2)


@pytest.mark.parametrize(
    ("name", "outcome", "right", "options"),
    [
        ("logrank", LOST, "arm + strata(site)", {}),
        ("cox", LOST, "arm + strata(w)", {"event_model": mc.Logistic("X + arm"), "landmark": 0.2}),
        ("cox", LOST, "arm + I(age + 0 * blank)", {"missing": "impute", "n_imputations": 3}),
        ("km_mar", LOST.replace("cause,", "label, unknown={9: [1, 2]},"), "arm", {"sampling_weights": "w"}),
        ("km_mar", LOST, "arm", {"cluster": "site"}),
    ],
)
def test_other_options_go_with_it(name, outcome, right, options, tmp_path):
    label = pl.when(pl.col("cause").is_null()).then(9).when(pl.col("cause") == 2, w=1).then(3).otherwise("cause")
    df = DF.with_columns(blank=pl.when(pl.col("site") > 1).then(pl.col("w")), label=label)
    with quiet():
        plain, near, far = (
            fitted(name, df, outcome, right, lost_hazard=pl.when(FIRST).then(x).otherwise(1), **options)
            for x in (1, 1.001, 20)
        )
    if name == "logrank":
        assert abs(near.statistic**0.5 - plain.statistic**0.5) < 0.5 and far.pvalue < 0.05 < plain.pvalue
    else:
        (value, std_err), (close_by, other) = estimates(plain), estimates(near)
        assert np.abs((close_by - value) / std_err).max() < 0.5 and estimates(far)[0, 0] < value[0] - 2 * std_err[0]
        close(other, std_err, 0.25)
    far.save(tmp_path / "far", remove_data=True)
    assert "Dropouts have 1 to 20 times" in " ".join(str(mc.load(tmp_path / "far").summary()).split())


def test_a_subjects_flag_may_stand_in_all_its_rows():
    pieces = mc.split(DF.with_row_index("id"), "X", "cause", censored=0, id="id", at=[0.5, 1])
    cut = fitted("cox", pieces, LOST.replace(")", ", entry=start, id=id)"), lost_hazard=3)
    same(cut.to_polars(), fitted("cox", lost_hazard=3).to_polars(), 1e-6)


def test_the_plots_and_the_progress_bar(capsys):
    result = fitted("cox", progress=True)
    for of, column in (("lost", "lost_hazard"), ("unknown", "unknown_odds")):
        ax = result.plot_tipping_region("arm", "arm", [1, 4], of=of)
        expected = [
            fitted("cox", **{column: pl.when(FIRST).then(x).otherwise(y)}).pvalues["arm"]
            for y in (1, 4)
            for x in (1, 4)
        ]
        assert [each.get_text() for each in ax.texts] == [
            f"{each:.3f}" if each >= 0.001 else "<0.001" for each in expected
        ]
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("arm=0", "arm=1")
    assert "sensitivity" in capsys.readouterr().err
    assert "dropouts" in result.plot_sensitivity("arm", [1, 2], FIRST, of="lost").get_xlabel()
    assert fitted("km_mar").plot_tipping_region("arm", [1, 2], tau=2, of="lost").texts
    pyplot.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fitted("cox", outcome=PLAIN, lost_hazard=2), "with `lost=`"),
        (lambda: fitted("cox", outcome=PLAIN).sensitivity(2, of="lost"), "with `lost=`"),
        (lambda: fitted("cox", DF.with_columns(lost=True)), "is 1, but the status is a failure"),
        (lambda: fitted("cox", DF.with_columns(lost=pl.when("lost").then(1))), "is null for a censored"),
        (lambda: fitted("cox", DF.with_columns(until=0.5)), "before the time for a dropout"),
        (lambda: fitted("cox", lost_hazard=-1), "`lost_hazard` must be a number"),
        (lambda: fitted("cox", lost_hazard="age"), "negative or null for a dropout"),
        (
            lambda: fitted("cox", DF.with_columns(pl.col("lost") & FIRST)).sensitivity(2, ~FIRST, of="lost"),
            "Nobody dropped out",
        ),
        (lambda: fitted("km_mar", lost_hazard=2, censoring_by="age"), "two accounts"),
        (lambda: fitted("km_mar", lost_hazard=2, cov_type="jackknife"), "not resampled"),
        (lambda: fitted("km_mar", lost_hazard=2, method="ipw"), "`lost_hazard` needs"),
        (lambda: fitted("cox").plot_tipping_region("arm", "age"), "two values: 'arm'"),
    ],
)
def test_what_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
