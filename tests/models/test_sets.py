"""Causes that are known only to lie in a set, and labels that are merged into one cause."""

import pickle

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from tests.support.frames import ENTRY_POINTS, FITS, fit, numbers

UNKNOWN = {"cancer": ["lung", "breast"], "?": None}
CAUSES = ["breast", "heart", "lung"]
CONSTANT = {"event_model": mc.Logistic("1"), "observed_model": mc.Logistic("1"), "cov_type": "plugin"}


def registry(n=400, seed=0):
    rng = np.random.default_rng(seed)
    sex, age = rng.random(n) < 0.5, rng.uniform(40, 80, n)
    times = np.array([rng.uniform(0, 4, n), rng.exponential(3 - sex), 2 * rng.weibull(2, n), rng.exponential(3, n)])
    true = np.array(["alive", "lung", "breast", "heart"])[times.argmin(axis=0)]
    seen = np.where(np.isin(true, UNKNOWN["cancer"]) & (rng.random(n) < 0.3 + 0.2 * sex), "cancer", true)
    seen = np.where((true != "alive") & (rng.random(n) < 0.25), "?", seen)
    columns = {"X": times.min(axis=0), "cause": seen, "true": true, "sex": np.where(sex, "M", "F"), "age": age}
    return pl.DataFrame(columns | {"w": rng.integers(1, 4, n)})


DF = registry()


def outcome(name="km_mar", unknown=UNKNOWN, event="lung"):
    named = "" if name == "cause_specific_cox" or event is None else f", event={event!r}"
    return f"Surv(X, cause, censored='alive', unknown={unknown!r}{named})"


def by_hand(df, odds=1.0):
    """Under constant chances: for lung, the e of `imputed`, that of `aipw` and v."""
    label = df["cause"].to_numpy()
    failed, in_set = label != "alive", np.isin(label, ["lung", "breast", "cancer"])
    class_known, known = failed & (label != "?"), np.isin(label, CAUSES)
    first, second = class_known[failed].mean(), known[in_set].mean()
    of_set, within = in_set[class_known].mean(), (label == "lung")[in_set & known].mean()
    m, c, delta = of_set * within, in_set * within, label == "lung"
    aipw = m + class_known * (c - m) / first + known * (delta - c) / (first * second)
    v = within**2 * of_set * (1 - of_set) * (1 / first - 1)
    v += of_set * within * (1 - within) * (1 / (first * second) - 1)
    filled = np.where(class_known, c, m)
    return np.where(known, delta, odds * filled / (1 - filled + odds * filled)) * failed, aipw * failed, v * failed


def completed(df, **options):
    options |= {"event": "lung", "censored": "alive", "unknown": UNKNOWN, **CONSTANT}
    return df.select(pl.col("X").misscens.completed("cause", **options)).to_series().to_numpy()


def test_the_completion_and_its_variance_are_the_formulas():
    imputed, aipw, v = by_hand(DF)
    close(completed(DF), imputed, 1e-7)
    close(completed(DF, method="aipw"), aipw, 1e-7)
    close(completed(DF, unknown_odds=3), by_hand(DF, 3)[0], 1e-7)
    order, at_risk = DF["X"].arg_sort(), np.arange(DF.height, 0, -1)
    curve = mc.km_mar(DF, outcome(), **CONSTANT).to_polars()
    close(curve["cumhaz_std_err"] ** 2, np.cumsum((imputed + v)[order] / at_risk**2), 1e-7)


@pytest.mark.parametrize("odds", [0.3, 1, 4])
def test_the_augmented_rows_are_the_derivative_of_the_imputed_total(odds):
    """One more copy of a row moves the total through the row itself and through both models."""
    df = DF.with_columns(w=pl.lit(10**6))
    aipw = completed(df, method="aipw", unknown_odds=odds)
    for label in ("lung", "breast", "heart", "cancer", "?"):
        row = (df["cause"] == label).arg_max()
        more = df.with_columns(pl.col("w") + 1000 * (pl.int_range(df.height) == row))
        totals = [completed(each, weights="w", unknown_odds=odds) @ each["w"].to_numpy() for each in (df, more)]
        assert (totals[1] - totals[0]) / 1000 == pytest.approx(aipw[row], abs=1e-3)


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_every_estimator_takes_a_set_in_any_order_and_with_weights_as_copies(name):
    copies = DF.select(pl.all().repeat_by("w").explode(empty_as_null=False)).sample(fraction=1, shuffle=True, seed=1)
    with quiet():
        ours = fit(name, copies, outcome(name))
        if name in FITS:
            same(numbers(fit(name, DF.lazy(), outcome(name), weights="w")), numbers(ours), 1e-6)
            assert "'cancer' as one of ['lung', 'breast']" in " ".join(str(ours.summary()).split())
            same(numbers(pickle.loads(pickle.dumps(ours))), numbers(ours))
            assert not numbers(ours).equals(numbers(fit(name, copies, outcome(name, ["cancer", "?"]))))
        else:
            same(ours, copies)


def test_groups_are_separate_fits_even_where_one_has_no_vague_label():
    df = DF.filter((pl.col("sex") == "M") | (pl.col("cause") != "cancer"))
    for options in ({}, {"cov_type": "robust", "auxiliary": "age"}, {"cov_type": "bootstrap", "n_resamples": 5}):
        with quiet():
            together = mc.km_mar(df, outcome(), by="sex", **options).at(1)
            apart = [mc.km_mar(df.filter(sex=sex), outcome(), **options).at(1) for sex in "FM"]
        same(together.drop("sex"), pl.concat(apart))


def test_what_is_known_of_the_class_stays_known():
    df = DF.filter(pl.col("cause") != "?")
    ours = mc.cumulative_incidence(df, outcome(event=None)).at(1)["incidence"]
    truth = mc.cumulative_incidence(df, "X", "true", censored="alive").at(1)["incidence"]
    close([ours[0] + ours[2], ours[1]], [truth[0] + truth[2], truth[1]])


@pytest.mark.parametrize(("event", "like"), [("heart", "lung"), (["lung", "breast"], "lung")])
def test_a_set_within_one_cause_is_a_known_outcome(event, like):
    plain = DF.with_columns(pl.col("cause").replace("cancer", like))
    ours = mc.km_mar(DF, outcome(event=event), method="ipw")
    same(ours.to_polars(), mc.km_mar(plain, outcome(unknown="?", event=event), method="ipw").to_polars())


def test_merged_causes_come_first_and_absorb_a_set():
    ours = mc.cumulative_incidence(DF, outcome(event=None), causes={"tumour": ["Lung", "breast"]})
    labels = pl.Enum(["tumour", "heart", "?", "alive"])
    plain = DF.with_columns(pl.col("cause").replace(dict.fromkeys(["lung", "breast", "cancer"], "tumour")).cast(labels))
    same(ours.to_polars(), mc.cumulative_incidence(plain, outcome(unknown="?", event=None)).to_polars())
    assert ours.at(1)["cause"].to_list() == ["tumour", "heart"]


def test_a_set_that_cuts_across_merged_causes():
    ours = mc.cumulative_incidence(DF, outcome(event=None), causes={"chest": ["lung", "heart"]}, **CONSTANT).at(1)
    breast, heart, lung = mc.cumulative_incidence(DF, outcome(event=None), **CONSTANT).at(1)["incidence"]
    close(ours["incidence"], [lung + heart, breast], 1e-7)


def test_a_group_with_no_known_member_of_a_set_is_null():
    df = DF.filter((pl.col("sex") == "M") | ~pl.col("cause").is_in(["lung", "breast"]))
    with pytest.warns(mc.MisscensWarning, match="sex=F"):
        assert mc.km_mar(df, outcome(), by="sex").at(1)["survival"].is_null().to_list() == [True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unknown": {"cancer": ["lung", "breast"], "?": ["lung", "heart"]}}, "overlap in 'lung'"),
        ({"unknown": {"cancer": ["lung", "braest"], "?": None}}, "'braest', in `unknown`, occurs nowhere"),
        ({"unknown": {"cancer": ["lung", "alive"], "?": None}}, "known causes only"),
        ({"unknown": {"cancer": [], "?": None}}, "holds no label"),
        ({"causes": {"a": ["lung"], "b": ["lung", "heart"]}}, "overlap"),
        ({"causes": {"heart": ["lung"]}}, "also a label"),
        ({"causes": {"a": ["lnug"]}}, "occurs nowhere"),
        ({"causes": {"a": ["lung"]}, "event": "lung"}, "every cause"),
        ({"method": "ipw"}, "'ipw'.*known in part"),
        ({"observed_model": pl.lit(0.5)}, "observed_model"),
    ],
)
def test_what_cannot_be_served_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        mc.cumulative_incidence(DF, "X", "cause", censored="alive", **{"unknown": UNKNOWN} | options)


def test_a_vague_label_without_a_time_keeps_its_set():
    df = DF.with_columns(pl.when(pl.int_range(DF.height) > 60).then("X"))
    area = mc.density(df, outcome(), upper=1).coefficients["estimate"][0]
    close(area, 1 - mc.km_mar(df, outcome()).at(1)["survival"][0], 0.02)
    filled = mc.impute_times(df, outcome())
    same(filled.drop("X"), df.drop("X"))
    assert filled.filter(cause="cancer").join(df, ["X", "cause"], "anti").is_empty()
    with pytest.raises(mc.DataError, match="set of causes, which only"):
        mc.impute_times(df, outcome(), impute="resample")
