"""Each row of the table of subgroups is the fit to that subgroup alone."""

import pickle

import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot
from scipy import stats

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from tests.support.frames import OUTCOME, fit, study

DF = study(600, seed=3).with_columns(region=(pl.col("site") % 3).replace_strict({0: "north", 1: "south", 2: "east"}))
FORMULA = f"{OUTCOME} ~ sex + age + region"


@pytest.mark.parametrize("name", ["cox", "additive_hazards", "fine_gray", "parametric"])
def test_each_level_is_fitted_alone_without_its_own_term(name):
    old = (pl.col("age") > 60).alias("old")
    with quiet():
        frame = (
            DF.lazy().misscens.subgroups(FORMULA, "sex", ["region", old], getattr(mc, name), weights="w").to_polars()
        )
    assert frame["variable", "level"].rows() == [
        ("All", None),
        *(("region", x) for x in ("east", "north", "south")),
        ("old", "False"),
        ("old", "True"),
    ]
    fits = [fit(name, DF, right="sex + age + region", weights="w")]
    with quiet():
        fits += [fit(name, DF.filter(region=each), weights="w") for each in ("east", "north", "south")]
    same(
        frame[:4]["estimate", "lower", "upper"],
        pl.concat(each.table()[1]["estimate", "lower", "upper"] for each in fits),
    )
    same(
        frame[:4]["n", "events", "unknown"],
        pl.concat(x.table().filter(variable="age")["n", "events", "unknown"] for x in fits),
    )
    value, weight = np.array([[each.params.iloc[0], each.bse.iloc[0] ** -2] for each in fits[1:]]).T
    close(
        frame["p_interaction"][:4],
        [None, *[stats.chi2.sf(weight @ value**2 - (weight @ value) ** 2 / weight.sum(), 2)] * 3],
    )


def test_clusters_that_span_the_levels_share_one_fit():
    frame = mc.subgroups(DF, f"{OUTCOME} ~ sex + age", "sex", "w", cluster="site").to_polars()
    whole = fit("cox", DF.with_columns(pl.col("w") - 1), right="sex * C(w) + age", cluster="site")
    close(frame["p_interaction"][1], whole.wald_test_terms().table.loc["sex:C(w)", "pvalue"], 1e-6)


def test_a_level_that_cannot_be_fitted_is_null_and_the_others_stand():
    df = DF.with_columns(
        label=pl.when(pl.col("cause").is_null()).then(pl.lit("?")).otherwise(pl.col("cause").cast(pl.String)),
        arm=pl.when(pl.col("region") == "east").then(1 + pl.col("w") % 2).otherwise(pl.col("w") - 1),
        region=pl.when(pl.col("site") > 0).then("region"),
    ).filter(pl.col("cause").is_not_null() | (pl.col("region") != "north"))
    with pytest.warns(mc.MisscensWarning) as caught:
        result = mc.subgroups(df, "Surv(X, label, event=1, censored=0, unknown='?') ~ C(arm)", "C(arm)[T.2]", "region")
    assert [str(each.message)[:40] for each in caught][1:] == ["There is no estimate for region=east. It"]
    frame = result.to_polars()
    assert frame["estimate"].is_null().to_list() == [False, True, False, False] and frame["unknown"][2] == 0
    assert frame["events"][1] == df.filter(region="east", cause=1).height and 0 < frame["p_interaction"][1] < 1
    texts = [each.get_text() for each in result.plot(labels={"region": "Region"}).texts]
    assert {"Not estimable", "p for interaction", f"{frame['p_interaction'][1]:.3f}"} <= set(texts)
    pyplot.close("all")


def test_one_cause_one_period_and_saving():
    formula = "Surv(X, cause, censored=0) ~ sex + region"
    result = mc.subgroups(
        DF, formula, "2:sex[T.M]:(0.5, inf)", "region", mc.cause_specific_cox, periods={"sex": 0.5, "region": 1}
    )
    assert result.to_polars()["events"][0] == DF.filter(cause=2).height and result.nobs == 600
    loaded = pickle.loads(pickle.dumps(result))
    loaded.remove_data()
    same(loaded.to_polars(), result.to_polars())
    assert "The effect is sex: M vs F, X after 0.5" in str(loaded.summary())


@pytest.mark.parametrize(
    ("effect", "by", "message"),
    [
        ("region", "sex", "one coefficient"),
        ("sex", "sex", "the effect itself"),
        ("sex", "age", "Cut it"),
        ("sex", "regoin", "'region'"),
    ],
)
def test_what_is_refused(effect, by, message):
    with pytest.raises(ValueError, match=message):
        mc.subgroups(DF, FORMULA, effect, by)


def test_a_term_that_has_gone_is_told_from_one_that_holds_its_name():
    df = mc.simulate(600, seed=1).with_columns(old=pl.col("age") > 60, older=pl.col("age") / 10)
    result = mc.subgroups(df, "Surv(X, delta, xi) ~ sex + old + older", "sex", "old", periods={"old": [1]})
    assert not result.to_polars()["estimate"].has_nulls()
