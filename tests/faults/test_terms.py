"""A term means one thing in the outcome, in groups, in strata, in a design, in `where` and in `predict`."""

import pickle
from datetime import date, timedelta

import numpy as np
import patsy
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close, quiet, same
from tests.support.frames import FITS, fit, numbers, study

S = "Surv(X, delta, xi) ~ "
DF = mc.simulate(1000, seed=1)
FULL = "Surv(X, full) ~ "


def frame(n=240):
    i = np.arange(n)
    return study(n).with_columns(
        k=pl.Series(i % 4),
        a=pl.Series(i % 2 == 0),
        b=pl.Series(i % 3 == 0),
        dose=pl.Series(np.array([0.1, 0.2, 0.3])[i % 3]),
        grade=pl.Series(np.array(["low", "mid", "high"])[i // 2 % 3]).cast(pl.Enum(["low", "mid", "high"])),
        start=pl.Series([date(2001, 1, 1) + timedelta(days=int(37 * each % 1500)) for each in i]),
    )


def test_a_mean_is_remembered_from_the_fit():
    model, centred = mc.cox(DF, S + "I(age - age.mean())"), mc.cox(DF, S + "center(age)")
    survival = [model.predict({"age": age}, 4)["survival"].item() for age in (45, 75)]
    close(survival, centred.predict({"age": [45, 75]}, 4)["survival"])
    assert survival == pytest.approx([0.463, 0.309], abs=0.005)


LEARNING = [
    "I(age > age.median())",
    "I(age > np.quantile(age, 0.3))",
    "I((age - age.mean()) / age.std())",
    "I(age / np.max(age))",
    "I(age - age[sex == 'F'].mean())",
    "I(age - age.sum() / len(age))",
    "I(age.round(-1) - np.full(len(age), age.min()))",
    "np.quantile(age, [0.1, 0.2, 0.5, 0.9])[k]",
    "pd.qcut(age, 3)",
    "pd.qcut(age, [0, 0.2, 1], labels=['young', 'old'])",
    "C(pd.qcut(age, 4, labels=False))",
    "pd.cut(age, 3)",
    "age.qcut(3)",
    "np.digitize(age, np.percentile(age, [30, 60]))",
    "np.clip(age, *np.percentile(age, [10, 90]))",
    "bs(age, df=4)",
    "bs(age, knots=[np.median(age)])",
    "cr(age, df=3, constraints='center')",
    "I(start - start.min())",
    "survey + strata(pd.qcut(age, 3))",
    "survey + strata(age > age.median(), sex)",
    "survey + strata(age.qcut(3))",
]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("term", LEARNING)
def test_what_looks_at_other_rows_is_remembered_saved_and_counts_weights_as_copies(term, tmp_path):
    df = frame()
    model = mc.cox(df, FULL + term, weights="w")
    copies = mc.cox(df[np.repeat(np.arange(df.height), df["w"])], FULL + term)
    same(model.to_polars(), copies.to_polars(), 1e-7)
    model.remove_data()
    model.save(tmp_path / "model")
    for row in (0, 7, 100):
        profile = df.row(row, named=True)
        time = model.curve(profile).to_polars()["time"][0]  # a point of its grid, where nothing is interpolated
        for each in (model, mc.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
            same(each.predict(profile, time).drop("row"), copies.predict(df, time).drop("row")[row], 1e-7)


def test_a_remembered_split_is_that_of_a_column_made_beforehand():
    df = frame().with_columns(old=pl.col("age") > pl.col("age").median())
    new = {"age": [41, 79], "old": [False, True], "survey": 1}
    for term, column in (
        ("I(age > age.median())", "old"),
        ("survey + strata(age > age.median())", "survey + strata(old)"),
    ):
        same(mc.cox(df, FULL + term).predict(new, 0.5), mc.cox(df, FULL + column).predict(new, 0.5))


def test_the_outer_quantile_groups_have_no_end_but_equal_widths_do():
    by_share = mc.cox(frame(), FULL + "pd.qcut(age, 3)")
    same(by_share.predict({"age": [10, 99]}, 0.5), by_share.predict({"age": [45, 78]}, 0.5))
    with pytest.raises(mc.DataError, match="undefined"):
        mc.cox(frame(), FULL + "pd.cut(age, 3)").predict({"age": 99}, 0.5)


OWN = {
    "demean": lambda x: x - x.mean(),
    "winsorise": lambda x: np.minimum(x, np.quantile(x, 0.99)),
    "above": lambda x: x > np.median(x),
}


@pytest.mark.parametrize(
    "term",
    [
        "demean(age)",
        "winsorise(age)",
        "age.rank()",
        "np.cumsum(age)",
        "I(age - age.mean().over(sex))",
        "strata(above(age))",
    ],
)
def test_what_cannot_be_remembered_is_refused_by_name(term):
    model = mc.cox(frame(), FULL + "survey + " + term, context=OWN)
    with pytest.raises(mc.DataError, match="depends on the other rows") as caught:
        model.predict(frame(), 0.5)
    assert term.removeprefix("strata(").removesuffix(")") in str(caught.value)


def test_weights_are_copies_in_a_function_of_the_user_or_it_says_that_they_cannot_be():
    df = frame()
    copies = df[np.repeat(np.arange(df.height), df["w"])]
    for name, term in (("cox", "winsorise(age)"), ("cox", "age.rank()"), ("km_mar", "above(age)")):
        same(*(numbers(fit(name, *each, term, context=OWN, **options)) for each, options in (
            ((df, "Surv(X, full)"), {"weights": "w"}), ((copies, "Surv(X, full)"), {}))), 1e-7)  # fmt: skip
    with pytest.warns(mc.MisscensWarning, match="cannot count `weights` as copies"):
        mc.cox(df, FULL + "np.cumsum(age)", weights="w")
    with pytest.warns(mc.MisscensWarning, match="only roughly"):
        mc.cox(df, FULL + "I(age - age.mean())", weights=pl.col("w") * 10**9)


@pytest.mark.parametrize(
    "where",
    [
        pl.col("n") > pl.col("n").median(),
        pl.col("n") > pl.col("n").mean().over("sex"),
        pl.col("X") <= pl.col("X").quantile(0.3),
    ],
)
def test_where_is_the_same_lazy_eager_and_weighted(where):
    df = DF.select("delta", "xi", "sex", X=pl.col("X").ceil(), n=((pl.col("age") - 40) ** 3 // 6000).cast(pl.Int32))
    options = {"auxiliary": "n", "event_model": mc.Logistic("X + n"), "observed_model": mc.Logistic("X + n")}
    eager = mc.km_mar(df, S + "sex", **options).sensitivity(3, 4, where)
    same(mc.km_mar(df.lazy(), S + "sex", **options).sensitivity(3, 4, where), eager, 1e-7)
    counted = df.group_by(df.columns).len()
    same(mc.km_mar(counted, S + "sex", weights="len", **options).sensitivity(3, 4, where), eager, 1e-7)


def test_where_sees_the_types_of_the_table():
    df = frame().with_columns(
        T=(pl.col("X") * 86_400e6).cast(pl.Int64).cast(pl.Duration("us")), f=pl.col("dose").cast(pl.Float32)
    )
    model = mc.cox(df, "Surv(T, delta, failed=failed) ~ k + f + I(start.dt.year())")
    for written, plainly in (
        (pl.col("k").is_in([1, 2]), (pl.col("k") > 0.5) & (pl.col("k") < 2.5)),
        (pl.col("k").is_in([1.0, 2.0]), pl.col("k").is_between(1, 2)),
        (pl.col("k").cast(pl.String) == "1", pl.col("k") == 1),
        (pl.col("T") > timedelta(hours=12), pl.col("T") > 0.5),
        (pl.col("T") > pl.duration(hours=12), pl.col("T").dt.total_seconds() >= 43_200),
        (pl.col("f") > 0.2, pl.col("f") > 0.25),
        (pl.col("start") >= date(2003, 1, 1), pl.col("start").dt.year() >= 2003),
    ):
        same(model.sensitivity(3, written), model.sensitivity(3, plainly))


def test_booleans_add_up_to_a_count():
    df = frame().with_columns(count=pl.col("a").cast(int) + pl.col("b").cast(int))
    for name in ("cox", "km_mar", "logrank"):
        same(numbers(fit(name, df, "Surv(X, full)", "I(a + b)")), numbers(fit(name, df, "Surv(X, full)", "count")))
    assert list(mc.cox(df, FULL + "I(a * b)").params.index) == ["I(a * b)[T.True]"]


@pytest.mark.parametrize("narrow", [pl.Float32, pl.Float16])
@pytest.mark.parametrize(
    "term",
    ["I(dose > 0.2)", "C(dose)", "I(dose == 0.2)", "I(dose * 10 >= 3)", "I(dose in (0.1, 0.3))", "age + strata(dose)"],
)
def test_a_narrow_float_is_the_decimal_that_it_prints_as(term, narrow):
    wide = frame()
    df = wide.with_columns(pl.col("dose").cast(narrow))
    model, expected = mc.cox(df, FULL + term), mc.cox(wide, FULL + term)
    same(model.to_polars(), expected.to_polars())
    rows = [wide.head(3), df.head(3), {"dose": [0.1, 0.2, 0.3], "age": wide["age"][:3]}]
    for new in rows + [df.head(3).to_dicts()] * (narrow == pl.Float32):
        same(model.predict(new, 0.5), expected.predict(wide.head(3), 0.5))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "time",
    [
        "np.minimum(T, cap)",
        "np.minimum(T, 400)",
        "np.minimum(T, limit)",
        "np.where(T > cap, cap, T)",
        "np.where(T > 400, 400, T)",
        "T.clip(0, cap)",
        "np.minimum(start + T, start + cap) - start",
        "np.minimum(T, cap) / np.timedelta64(1, 'D')",
        "smaller(T, cap)",
    ],
)
def test_a_length_of_time_is_days_in_any_function(time, lazy):
    days = frame().with_columns(days=(pl.col("X") * 365).ceil())
    df = days.with_columns(T=pl.duration(days="days"), cap=pl.duration(days=400))
    context = {"limit": timedelta(days=400), "smaller": lambda a, b: np.minimum(a, b)}
    curve = mc.km_mar(df.lazy() if lazy else df, f"Surv({time}, full)", context=context)
    same(curve.to_polars(), mc.km_mar(days, pl.col("days").clip(0, 400), "full").to_polars())


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize(
    "term",
    [
        "np.where(age > 60, 'old', 'young')",
        "pd.cut(age, [0, 60, 99], labels=['old', 'young'][::-1])",
        "C(np.digitize(age, [60]))",
    ],
)
def test_any_entry_point_makes_groups_with_numpy_and_pandas(name, term):
    order = ["old", "young"] if "where" in term else ["young", "old"]
    band = pl.when(pl.col("age") > 60).then(pl.lit("old")).otherwise(pl.lit("young")).cast(pl.Enum(order))
    df = frame().with_columns(band=band)
    with quiet():
        same(*(numbers(fit(name, df, "Surv(X, full, failed=failed)", right)) for right in (term, "band")))


@pytest.mark.parametrize(
    "status",
    [
        "cause == 1",
        "np.isin(cause, [1])",
        "np.where(cause == 1, 1, 0)",
        "np.where(xi == 1, full, np.nan)",
        "np.where(np.isnan(cause), None, full)",
        "np.select([cause == 1], [1], 0)",
        "1 if cause == 1 else 0",
        "np.round(cause) % 2",
        "not (cause != 1)",
        "cause.is_in([1])",
        "cause.isin([1])",
        "cause not in (0, 2)",
        "[int(each == 1) for each in cause]",
    ],
)
def test_a_null_status_stays_null_through_any_function(status):
    df = frame()
    expected = mc.km_mar(df, "X", "delta", failed="failed").to_polars()
    for data in (df, df.lazy()):
        same(mc.km_mar(data, f"Surv(X, {status}, failed=failed)").to_polars(), expected)


@pytest.mark.parametrize("time", ["np.minimum(a, b)", "np.where(a < b, a, b)", "a + b", "np.clip(a, 0, 10) / 12"])
def test_times_held_as_text_are_numbers_in_a_term(time):
    df = pl.DataFrame({"a": [9, 10, 2, 30], "b": [10, 9, 11, 4], "d": 1})
    same(*(mc.km_mar(each, f"Surv({time}, d)").to_polars() for each in (df.cast(pl.String).lazy(), df)))


def test_a_function_that_fills_a_null_status_is_questioned():
    with pytest.warns(mc.MisscensWarning, match="where its function was given a null"):
        mc.km_mar(frame(), "Surv(X, died(cause))", context={"died": lambda cause: cause == 1})


def test_a_median_that_makes_groups_is_that_of_the_rows_that_are_fitted():
    df = frame().with_columns(X=pl.when(pl.col("age") < 70).then("X"))
    with quiet():
        curves = mc.km_mar(df, FULL + "I(age > age.median())", missing="drop")
    same(curves.to_polars(), mc.km_mar(df.drop_nulls("X"), FULL + "I(age > age.median())").to_polars())


def test_text_is_matched_as_spelt_unless_that_spelling_occurs_nowhere():
    df = frame().with_columns(
        gene=pl.col("k").replace_strict({0: "Aa", 1: "AA", 2: "aa", 3: "aa"}), one=pl.col("k") == 0
    )
    for name in ("cox", "km_mar"):
        with pytest.raises(mc.DataError, match="differ only in case"):
            fit(name, df, "Surv(X, full)", "I(gene == 'Aa')")
        exact = fit(name, df.cast({"gene": pl.Enum(["AA", "Aa", "aa"])}), "Surv(X, full)", "I(gene == 'Aa')")
        same(numbers(exact), numbers(fit(name, df, "Surv(X, full)", "one")))
        same(numbers(fit(name, df, "Surv(X, full)", "I(sex == 'm')")), numbers(fit(name, df, "Surv(X, full)", "sex")))


def test_an_enum_keeps_its_order_when_new_rows_come_as_text():
    model = mc.cox(frame(), FULL + "I(grade >= 'mid')")
    survival = model.predict({"grade": ["low", "mid", "high"]}, 0.5)["survival"]
    assert survival[0] != survival[1] == survival[2]
    with pytest.raises(mc.DataError, match="'top', which the fit did not see"):
        model.predict({"grade": "top"}, 0.5)


@pytest.mark.parametrize(
    "term",
    [
        "C(C(s, Sum), levels=['c', 'a', 'b'])",
        "C(C(s, levels=['c', 'a', 'b']), Helmert)",
        "C(C(s, Sum), Treatment('b'))",
        "C(k, Poly) + I(age ** 2):s",
        "s.str.upper()",
        "np.column_stack([age, np.log(age)])",
        "np.asarray(bs(age, df=5))[:, 1:3]",
        "age.apply(np.sqrt)",
    ],
)
def test_a_design_is_patsys(term):
    df = frame().with_columns(s=pl.col("site").mod(3).replace_strict({0: "a", 1: "b", 2: "c"}))
    design = patsy.dmatrix(term, df.to_pandas(), return_type="dataframe").drop(columns="Intercept")
    plain = df.with_columns(pl.Series(f"c{index}", design[name].to_numpy()) for index, name in enumerate(design))
    model = mc.cox(df, FULL + term)
    assert list(model.params.index) == list(design.columns)
    close(model.params, mc.cox(plain, FULL + " + ".join(f"c{index}" for index in range(design.shape[1]))).params, 1e-6)


def test_levels_order_groups_too():
    groups = mc.km_mar(frame(), FULL + "C(sex, levels=['M', 'F'])").at(1)
    assert groups["sex"].to_list() == ["M", "F"]
    same(groups.reverse(), mc.km_mar(frame(), FULL + "sex").at(1))


def test_a_formula_may_have_as_many_terms_as_a_design_has_columns():
    rng = np.random.default_rng(0)
    df = pl.DataFrame(rng.normal(size=(700, 2001))).with_columns(t=rng.random(700), d=1)
    assert len(mc.additive_hazards(df, "Surv(t, d) ~ " + " + ".join(df.columns[:490])).params) == 490
    with pytest.raises(mc.DataError, match="2,001 columns, and the limit is 2,000"):
        mc.cox(df, "Surv(t, d) ~ " + " + ".join(df.columns[:2001]))


def test_a_spline_says_where_it_ends():
    with pytest.raises(mc.DataError, match=r"runs from 40\.\d+ to 79\.\d+, and says nothing at 95\. .*upper_bound"):
        mc.cox(frame(), FULL + "bs(age, df=4)").predict({"age": [60, 95]}, 1)
    assert mc.cox(frame(), FULL + "bs(age, df=4, upper_bound=100)").predict({"age": 95}, 1).height == 1


@pytest.mark.parametrize(
    ("name", "outcome", "right"),
    [
        ("cox", "Surv(X, full)", "age + age:np.log(X)"),
        ("additive_hazards", "Surv(X / 12, full)", "age + age:I(X > 1)"),
        ("cox", "Surv(X, full)", "age + strata(X > 1)"),
        ("logrank", "Surv(X, full)", "I(X > 1)"),
    ],
)
def test_the_outcomes_time_on_the_right_is_refused(name, outcome, right):
    with pytest.raises(mc.DataError, match=r"no time-varying effect.*test_ph.*`entry`"):
        fit(name, frame(), outcome, right)


def test_the_start_of_follow_up_on_the_right_is_not():
    df = frame().with_columns(end=pl.col("start") + pl.duration(days=(pl.col("X") * 365).ceil()))
    assert len(mc.cox(df, "Surv(end - start, full) ~ I(start.dt.year())").params) == 1
    assert len(mc.cox(df, "Surv(entry + X, full, entry=entry) ~ entry").params) == 1


def test_columns_may_be_named_as_functions_and_modules_are():
    df = frame().with_columns(pd="age", scale="survey")
    close(mc.cox(df, FULL + "I(pd - pd.mean()) + scale").params, mc.cox(df, FULL + "age + survey").params, 1e-7)
    with pytest.raises(mc.DataError, match="no column 'center'"):
        mc.km_mar(df, FULL + "center")
