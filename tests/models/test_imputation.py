"""`missing="impute"`: against the truth, against fits to the completed tables, and under relabelling."""

import pickle
from datetime import date, timedelta
from decimal import Decimal

import joblib
import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr
from sklearn.linear_model import LogisticRegression

import polars_misscens as mc
from tests.support.checks import close, same
from tests.support.frames import COMPETING, ENTRY_POINTS, OUTCOME, PROFILE, REGRESSIONS, fit, study, visits
from validation.covariate_designs import HARD, MODELS

# In 200 rows, some draws leave an unknown cause with no known one like it.
pytestmark = pytest.mark.filterwarnings("ignore:More imputations", "ignore:The probability of a known outcome is below")

NAMES = [*REGRESSIONS, *COMPETING]
EVERY = "Surv(X, cause, censored=0)"


def with_nulls(df, *names, share=0.2):
    rng = np.random.default_rng(1)
    return df.with_columns(pl.when(pl.Series(rng.random(df.height) > share)).then(name) for name in names)


DF = with_nulls(study(200, tied=True), "sex", "age")


def impute(df=DF, name="cox", outcome=None, right=None, **options):
    outcome = outcome or (EVERY if name == "cause_specific_cox" else OUTCOME)
    return fit(name, df, outcome, right, **{"missing": "impute", "n_imputations": 3} | options)


def completed_tables(result, df):
    """The one place where a test looks inside a result."""
    row, columns = result._record.places.row, result._fitted.imputed.columns
    for index in range(len(result._fitted.fits)):
        yield df.with_columns(
            df[name].clone().scatter(row[x.rows], df[name].gather(row[x.donors[x.drawn[index]]]))
            for name, x in columns.items()
        )


@pytest.mark.parametrize("name", NAMES)
def test_with_nothing_to_impute_it_is_the_plain_fit(name):
    df = study(200)
    result, plain = impute(df, name), fit(name, df, EVERY if name == "cause_specific_cox" else OUTCOME)
    assert str(result.summary()) == str(plain.summary())
    same(result.to_polars(), plain.to_polars(), 1e-14)
    assert result.imputation()["fraction_missing"].to_list() == [0] * len(plain.params)


@pytest.mark.parametrize(
    ("name", "right", "options"),
    [
        *((name, None, {}) for name in NAMES),
        ("cox", "sex * bs(age, knots=[60], lower_bound=40, upper_bound=80) + I(np.log(age) * survey)", {}),
        ("cox", None, {"event_model": mc.Logistic("X + age + entry"), "observed_model": mc.Logistic("sex")}),
        ("cox", "sex + age + strata(w)", {"cluster": "site", "sampling_weights": "survey", "unknown_odds": 2}),
        ("additive_hazards", None, {"cov_type": "bootstrap", "n_resamples": 3, "tau": 2}),
        ("cox", None, {"event_model": mc.Learner(LogisticRegression(), folds=2)}),
    ],
)
def test_it_pools_the_usual_fits_to_its_completed_tables(name, right, options, force):
    force(clusters_without_correction=0)  # which an imputed fit takes from its first table
    result = impute(DF, name, right=right, **options)
    drawn = impute(
        DF, name, right=right, **{k: v for k, v in options.items() if k in ("cluster", "sampling_weights", "tau")}
    )
    outcome = EVERY if name == "cause_specific_cox" else OUTCOME
    expected = mc.pool(fit(name, each, outcome, right, **options) for each in completed_tables(drawn, DF))
    profile, cause = PROFILE | {"survey": 1, "w": 1}, {"cause": 2} if name == "cause_specific_cox" else {}
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert each.nobs == 200
        same(each.to_polars(), expected.to_polars(), 1e-6)
        same(each.imputation(), expected.imputation(), 1e-5)
        same(each.predict(profile, 1), expected.predict(profile, 1), 1e-6)
    same(each.standardize("sex").compare(at=1), expected.standardize("sex").compare(at=1), 1e-6)
    older = pl.col("age") > 60
    same(each.sensitivity(3, older, **cause), expected.sensitivity(3, older, **cause), 1e-6)


@pytest.mark.parametrize("design", [*MODELS, HARD[0], HARD[2]], ids=lambda design: design.name)
def test_it_recovers_the_fit_to_the_whole_table(design):
    full, df = design.draw(np.random.default_rng(0), 8000)
    function = getattr(mc, design.function)
    whole, ours = function(full, design.formula), function(df, design.formula, missing="impute", n_imputations=5)
    with pytest.warns(mc.MisscensWarning, match='Dropped.*pass `missing="impute"`'):
        dropped = function(df, design.formula, missing="drop")
    assert (abs(ours.params - whole.params) < 2.5 * ours.bse).all()
    assert ((ours.params - whole.params) ** 2).sum() < ((dropped.params - whole.params) ** 2).sum()
    assert (ours.bse > 0.9 * whole.bse).all()


def test_a_flag_is_drawn_from_its_posterior():
    rng, n = np.random.default_rng(0), 40_000
    flag, end = rng.random(n) < 0.3, rng.uniform(0, 3, n)
    event = rng.exponential(1 / np.where(flag, 2, 0.5))
    time, died = np.minimum(event, end), event < end
    null = rng.random(n) < np.where(died, 0.6, 0.2)
    df = pl.DataFrame({"t": time, "died": died, "flag": flag}).with_columns(pl.when(pl.Series(~null)).then("flag"))
    result = mc.cox(df, "Surv(t, died) ~ flag", missing="impute", n_imputations=10)
    drawn = np.mean([each["flag"].to_numpy() for each in completed_tables(result, df)], axis=0)
    odds = 0.3 / 0.7 * 4.0**died * np.exp(-1.5 * time)
    for rows in (null & (died == each) & (time > low) & (time < low + 0.5) for each in (0, 1) for low in (0, 0.5, 1)):
        assert abs(drawn[rows].mean() - (odds / (1 + odds))[rows].mean()) < 0.03


def test_order_units_weights_and_workers_change_nothing(capsys):
    expected = impute(n_imputations=7).to_polars()
    same(impute(DF.sample(fraction=1, shuffle=True, seed=1).lazy(), n_imputations=7).to_polars(), expected, 1e-7)
    same(impute(DF.to_pandas(), n_imputations=7, n_jobs=2, progress=True).to_polars(), expected, 1e-7)
    assert "imputing" in capsys.readouterr().err
    rescaled = impute(DF.with_columns(pl.col("X") * 365, pl.col("age") * 12 + 1e5), n_imputations=7).to_polars()
    close(rescaled["p_value"], expected["p_value"], 1e-6)
    copies = DF[np.repeat(np.arange(200), DF["w"])]
    weighted = impute(weights="w")
    same(weighted.to_polars(), impute(copies).to_polars(), 1e-7)
    assert weighted.nobs == copies.height and weighted.residuals()["row"].to_list() == list(range(200))
    assert impute(seed=1).params["age"] != impute().params["age"]


def test_other_odds_reuse_the_imputations():
    same(impute().sensitivity(3).drop("unknown_odds"), impute(unknown_odds=3).to_polars(), 1e-7)


@pytest.mark.parametrize(
    ("column", "right"),
    [
        (pl.col("sex") == "M", "x"),
        ((pl.col("sex") == "M").cast(pl.Int8), "x"),
        ((pl.col("sex") == "M").cast(pl.Int8), "C(x)"),
        (pl.col("sex").fill_null(" "), "x"),
        (pl.col("sex").cast(pl.Enum(["F", "unused", "M"])), "x"),
        (pl.col("sex").cast(pl.Categorical), "I(x == 'M')"),
    ],
)
def test_any_spelling_of_a_flag_gives_the_same(column, right):
    expected = impute(right="sex").to_polars().drop("term")
    same(impute(DF.with_columns(x=column), right=right).to_polars().drop("term"), expected, 1e-7)


@pytest.mark.parametrize(
    ("convert", "right"),
    [
        (lambda x: np.nan if x is None else float(x), "x"),
        (lambda x: x and Decimal(x), "x"),
        (lambda x: x and timedelta(x), "x"),
        (lambda x: x and date(2000, 1, 1) + timedelta(x), "I(x - start)"),
    ],
)
def test_any_spelling_of_a_number_gives_the_same(convert, right, tmp_path):
    df = DF.with_columns(pl.col("age").cast(int), start=date(2000, 1, 1))
    result = impute(df.with_columns(x=pl.Series(list(map(convert, df["age"])))), right=right)
    expected = impute(df, right="age")
    result.save(tmp_path / "fit")
    same(mc.load(tmp_path / "fit").sensitivity(2).drop("term"), expected.sensitivity(2).drop("term"), 1e-7)


def test_terms_learn_from_the_known_values_alone():
    median = DF["age"].median()
    same(*(impute(right=f"I(age > {cut})").to_polars().drop("term") for cut in ("np.median(age)", median)))


def test_the_summary_counts_what_was_imputed():
    text = " ".join(str(impute().summary()).split())
    for name in ("sex", "age"):
        assert f"{name} in {DF[name].null_count()} ({DF[name].null_count() / 200:.1%})" in text
    assert "Pooled over 3 imputations" in text and "P>|t|" in text and "fraction missing" in text


@pytest.mark.parametrize(
    ("column", "right", "options"),
    [("w", None, {"weights": "w"}), ("site", None, {"cluster": "site"}), ("w", "age + strata(w)", {})],
)
def test_only_covariates_are_imputed(column, right, options):
    df = DF.with_columns(pl.when(pl.int_range(200) >= 4).then(column))
    with pytest.warns(mc.MisscensWarning, match=f"Dropped 4 rows with a null in '{column}'. .*Only covariates"):
        result = impute(df, right=right, **options)
    same(result.to_polars(), impute(DF[4:], right=right, **options).to_polars())


def test_the_option_is_offered_only_where_it_would_help():
    for name, df, offered in [("cox", DF, True), ("aalen", DF, False), ("cox", with_nulls(study(), "survey"), False)]:
        with pytest.warns(mc.MisscensWarning, match="Dropped") as caught:
            fit(name, df, sampling_weights="survey")
        assert ('missing="impute"' in str(caught[0].message)) == offered


def test_too_few_imputations_are_questioned():
    df = with_nulls(study(400), "age", share=0.6)
    with pytest.warns(mc.MisscensWarning, match=r"More imputations are needed: with 3.*'age'.*n_imputations=\d+"):
        assert "More imputations" in str(impute(df).summary())
    assert "More imputations" not in str(impute(n_imputations=20).summary())


@pytest.mark.parametrize("right", ["age + strata(w)", "age + C(w)"])
def test_a_column_that_a_stratum_lacks_is_questioned(right):
    df = DF.with_columns(pl.when(pl.col("w") != 2).then("age"))
    with pytest.warns(mc.MisscensWarning, match=r"'age' is never known .* where w=2, .*guesses"):
        assert impute(df, right=right).nobs == 200


def test_many_small_strata_are_served():
    rng, n = np.random.default_rng(0), 4000
    pair = np.arange(n) // 2
    level = rng.normal(size=n // 2)[pair]
    x = 0.5 * level + rng.normal(size=n)
    full = pl.DataFrame({"t": rng.exponential(np.exp(-0.7 * x - level)), "d": 1, "x": x, "pair": pair})
    result = mc.cox(with_nulls(full, "x", share=0.3), "Surv(t, d) ~ x + strata(pair)", missing="impute")
    assert abs(result.params["x"] - 0.7) < 2.5 * result.bse["x"]


SUBJECTS = "Surv(X, delta, failed=failed, entry=start, id=id)"


@pytest.mark.parametrize("repeated", [False, True])
def test_a_subject_has_one_value(repeated):
    df = visits(repeated=repeated).with_columns(pl.when(pl.col("id") % 4 > 0).then(name) for name in ("age", "sex"))
    result = impute(df, outcome=SUBJECTS, right="sex + age + dose")
    assert result.nobs == 150 and "age in 38 " in " ".join(str(result.summary()).split())
    for each in completed_tables(result, df):
        assert each.group_by("id").agg(pl.col("age", "sex").n_unique()).drop("id").max().row(0) == (1, 1)
    assert impute(df, outcome=SUBJECTS, right="age + dose", weights="w").nobs == df.unique("id")["w"].sum()


def test_cutting_follow_up_changes_nothing():
    pieces = mc.split(DF.with_row_index("id"), "X", "delta", failed="failed", id="id", at=[0.3, 0.8])
    same(impute(pieces, outcome=SUBJECTS).to_polars(), impute().to_polars(), 1e-7)


@pytest.mark.parametrize("name", sorted(set(ENTRY_POINTS) - {*NAMES, "parametric"}))
def test_other_entry_points_refuse_it(name):
    with pytest.raises(ValueError, match='`missing="impute"` is for the covariates of'):
        fit(name, DF, missing="impute")


def test_what_it_cannot_serve_is_refused_by_name():
    rows, by_site = visits(), DF.with_columns(x=pl.when(pl.col("site") > 5).then(pl.col("site") % 7))
    for df, outcome, right, options, fault in [
        (DF.with_columns(age=pl.lit(None, pl.Float64)), None, None, {}, "'age' is null in every row"),
        (DF.with_columns(pl.when(delta=0).then("age")), None, None, {}, "'age' is null in every known event"),
        (DF, None, "I(age.rank())", {}, r"age.rank\(\)\)' depends on the other rows"),
        (DF.with_columns(b=pl.col("age").fill_null(70) - 1), None, "np.log(age - b)", {}, "no value for some imputed"),
        (DF.with_columns(x=pl.col("age") // 0.5), "Surv(X, full)", "C(x)", {}, "takes 40 at most"),
        (with_nulls(rows, "dose"), SUBJECTS, "dose", {}, "'dose' is null in some rows of a subject.*`id`"),
        (rows.with_columns(pl.when(pl.col("id") > 9).then("dose")), SUBJECTS, "dose", {}, "changes within subjects"),
        (by_site, None, "x", {"cluster": "site"}, "'x' is the same throughout each `cluster`"),
        (DF.with_columns(w=10**9), None, None, {"weights": "w"}, "`weights`.*limit"),
    ]:
        with pytest.raises(mc.DataError, match=fault):
            impute(df, outcome=outcome, right=right, **options)
    for options, fault in [
        ({"n_imputations": 1}, "at least 2"),
        ({"n_imputations": 2.5}, "whole number"),
        ({"missing": "drop"}, '`n_imputations` needs `missing="impute"`'),
        ({"missing": "imput"}, "'drop', 'raise', 'impute'"),
    ]:
        with pytest.raises(ValueError, match=fault):
            impute(**options)


def test_a_saved_result_holds_no_copies_of_the_table():
    df = with_nulls(study(4000), "sex", "age")
    few, many = (impute(df, n_imputations=count) for count in (2, 12))
    for read in (lambda x: x, lambda x: x.standardize("sex")):
        assert len(pickle.dumps(read(many))) < 1.15 * len(pickle.dumps(read(few)))


def test_remove_data_keeps_the_predictions():
    result = impute(right="sex + decades(age)", context={"decades": lambda age: age / 10})
    curves = result.standardize("sex")
    expected = result.predict(PROFILE, 1), curves.at(1)
    for each in (result, curves):
        each.remove_data()
    close(result.predict(PROFILE, 1)["survival"], expected[0]["survival"], 1e-3)  # a pool keeps about four digits
    close(pickle.loads(pickle.dumps(curves)).at(1)["survival"], expected[1]["survival"], 1e-3)
    with pytest.raises(ValueError, match="remove_data"):
        result.sensitivity(2)


def test_what_a_cluster_shares_is_not_put_down_to_the_missing_values():
    rng, site = np.random.default_rng(0), np.arange(12_000) // 20
    x = rng.normal(size=600)[site] + rng.normal(size=12_000)
    draw = -np.log(ndtr(0.7 * rng.normal(size=600)[site] + 0.51**0.5 * rng.normal(size=12_000)))
    full = pl.DataFrame({"t": draw * np.exp(-0.7 * x), "d": 1, "x": x, "site": site})
    whole = mc.cox(full, "Surv(t, d) ~ x", cluster="site")
    ours = impute(with_nulls(full, "x", share=0.5), "cox", "Surv(t, d)", "x", cluster="site")
    assert abs(ours.params["x"] - whole.params["x"]) < 1.5 * whole.bse["x"]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning", "ignore:.*fork:RuntimeWarning")
def test_forked_workers_never_touch_polars():
    expected = impute(right="sex * bs(age, df=3)", n_imputations=6).to_polars()
    with joblib.parallel_config("multiprocessing", n_jobs=2):
        same(impute(right="sex * bs(age, df=3)", n_imputations=6, n_jobs=None).to_polars(), expected)
        with pytest.raises(ValueError, match="'age', 'survey'.*multiprocessing"):
            impute(right="I(age / survey)", n_jobs=None)


def test_a_chain_that_does_not_settle_says_so(monkeypatch):
    monkeypatch.setattr("polars_misscens.missingness.imputation.start._settle", lambda *_: False)
    with pytest.warns(mc.MisscensWarning, match="did not settle"):
        assert "did not settle" in str(impute().summary())
