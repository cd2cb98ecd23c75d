"""Results in which every option of every entry point is off its default, kept on disk as release 0.1 saved them.

`python -m tests.support.saved_options` wrote `tests/saved/format1/options` at commit 4094071. Never rewrite it.
"""

import json
from pathlib import Path

import polars as pl
from sklearn.linear_model import LogisticRegression

import polars_misscens as mc
from tests.support.checks import quiet
from tests.support.frames import OUTCOME, study

FOLDER = Path(__file__).parents[1] / "saved" / "format1" / "options"
CONTEXT = {"decades": lambda age: age / 10}
PROFILES = {"sex": ["F", "M"], "age": [55, 65], "survey": 1.5}
TIMES = [0.02, 0.3, 1.0]

LATE = "Surv(X, delta, failed=failed, entry=entry)"
CAUSES = "Surv(X, cause, censored=0)"
LABELLED = "Surv(X, label, event='cancer', censored='alive', unknown='?')"

BOOTSTRAP = {"cov_type": "bootstrap", "n_resamples": 8, "seed": 3, "n_jobs": -1, "progress": False}
JACKKNIFE = {"cov_type": "jackknife", "cluster": "ward"}
ROBUST = {"cov_type": "robust"}


def both(model):
    return {"event_model": model, "observed_model": model}


KERNEL, SMOOTH, FORMULA = both(mc.Kernel()), both(mc.Logistic()), both(mc.Logistic("X + age"))
GIVEN = both(mc.Kernel("gaussian", {"X": 0.6, "age": 15}, "raw"))
LEARNER = both(mc.Learner(LogisticRegression(), folds=3))

# name: (entry point, formula, options)
CASES = {
    "km_power": ("km_mar", "Surv(X, delta, xi) ~ sex", {"form": "power", "missing": "raise", **KERNEL}),
    "km_aipw": ("km_mar", f"{LATE} ~ sex", {"method": "aipw", "auxiliary": "age", "unknown_odds": 2, **GIVEN}),
    "km_ipw": ("km_mar", f"{LABELLED} ~ sex", {"method": "ipw", "weights": "w", **both(mc.Partition([0, 0.5, 1]))}),
    "km_smoothed": ("km_mar", OUTCOME, {"method": "smoothed", **both(mc.Kernel("epanechnikov", 0.3))}),
    "km_imputed_ipw": ("km_mar", OUTCOME, {"method": "imputed_ipw", "auxiliary": ["sex", "age"], **SMOOTH}),
    "km_sieve": ("km_mar", f"{OUTCOME} ~ sex", {"method": "sieve", "observed_model": mc.Partition(3)}),
    "km_lo": ("km_mar", "Surv(X, delta, xi)", {"method": "lo", **BOOTSTRAP}),
    "km_complete_case": ("km_mar", f"{OUTCOME} ~ sex", {"method": "complete_case"}),
    "km_known_chance": ("km_mar", OUTCOME, {"method": "aipw", "observed_model": "chance", "unknown_odds": "survey"}),
    "km_clustered": ("km_mar", f"{OUTCOME} ~ sex", {"cluster": "site", "sampling_weights": "survey"}),
    "km_formula_robust": ("km_mar", f"{OUTCOME} ~ sex", {**ROBUST, **FORMULA}),
    "km_bootstrap": ("km_mar", f"{OUTCOME} ~ sex", {"auxiliary": "age", **BOOTSTRAP}),
    "km_jackknife": ("km_mar", f"{OUTCOME} ~ sex", JACKKNIFE),
    "additive_tau": ("additive_hazards", f"{LATE} ~ sex + age", {"tau": 1.2, "unknown_odds": 0.5, **KERNEL}),
    "additive_ipw": ("additive_hazards", f"{OUTCOME} ~ sex + age", {"method": "ipw", **FORMULA}),
    "additive_default_ipw": ("additive_hazards", f"{OUTCOME} ~ age + survey", {"method": "ipw"}),
    "additive_robust": ("additive_hazards", f"{OUTCOME} ~ age + strata(sex)", {"sampling_weights": "survey"}),
    "additive_bootstrap": ("additive_hazards", f"{OUTCOME} ~ sex + age + survey", {"tau": 1.5, **BOOTSTRAP}),
    "additive_learner": ("additive_hazards", f"{OUTCOME} ~ sex + age", {"cov_type": "plugin", "seed": 5, **LEARNER}),
    "cox_breslow": ("cox", f"{LABELLED} ~ sex * decades(age)", {"ties": "breslow", "context": CONTEXT, **SMOOTH}),
    "cox_terms": ("cox", f"{OUTCOME} ~ C(sex, Treatment('M')) + cr(age, df=3, constraints='center')", KERNEL),
    "cox_moments": ("cox", f"{OUTCOME} ~ standardize(age) + I(survey - survey.mean())", {"weights": "w", **SMOOTH}),
    "cox_imputed": ("cox", f"{OUTCOME} ~ sex + age", {"method": "imputed", **FORMULA}),
    "cox_imputed_robust": ("cox", f"{OUTCOME} ~ sex + age", {"method": "imputed", "cluster": "site", **FORMULA}),
    "cox_known_chance": ("cox", f"{OUTCOME} ~ sex + age", {"method": "ipw", "observed_model": "chance"}),
    "cox_robust": ("cox", f"{LATE} ~ sex + age", ROBUST),
    "cox_jackknife": ("cox", f"{OUTCOME} ~ age + strata(sex)", JACKKNIFE),
    "conditional_given": (
        "conditional_survival",
        f"{OUTCOME} ~ sex + age",
        {"bandwidth": 12, "kernel": "gaussian", "method": "aipw", **KERNEL},
    ),
    "conditional_amise": ("conditional_survival", f"{LATE} ~ age", {"bandwidth": "amise", "kernel": "biweight"}),
    "conditional_robust": ("conditional_survival", f"{OUTCOME} ~ age", {"kernel": "uniform", "cluster": "site"}),
    "conditional_bootstrap": ("conditional_survival", f"{OUTCOME} ~ age", {"bandwidth": "bootstrap", **BOOTSTRAP}),
    "conditional_coverage": ("conditional_survival", f"{OUTCOME} ~ age", {"bandwidth": "coverage", "n_resamples": 8}),
    "incidence_aipw": ("cumulative_incidence", f"{CAUSES} ~ sex", {"method": "aipw", "weights": "w", **FORMULA}),
    "incidence_clustered": ("cumulative_incidence", f"{LABELLED} ~ sex", {"cluster": "site", "unknown_odds": 3}),
    "incidence_bootstrap": ("cumulative_incidence", f"{LABELLED} ~ sex", {"auxiliary": "age", **BOOTSTRAP}),
    "logrank_peto": ("logrank", f"{LATE} ~ sex + strata(half)", {"rho": 1, "method": "imputed", **KERNEL}),
    "logrank_robust": ("logrank", f"{OUTCOME} ~ sex", {"cluster": "site", "auxiliary": "age"}),
    "logrank_jackknife": ("logrank", f"{OUTCOME} ~ sex", JACKKNIFE),
    "diagnose_aipw": ("diagnose", f"{LATE} ~ sex", {"method": "aipw", "auxiliary": "age", "cluster": "site", **SMOOTH}),
    "density_tuned": (
        "density",
        "Surv(gappy, delta, failed=failed) ~ sex",
        {"upper": 2, "mechanism": "mcar", "threshold": 1, "base_terms": 2, "terms_per_log": 1, **KERNEL},
    ),
    "density_imputed": (
        "density",
        "Surv(gappy, full)",
        {"impute": "hot_deck", "n_imputations": 2, "monotone": "decreasing", "mechanism": "mar", "seed": 2},
    ),
    "density_discrete": ("density", "Surv(weeks, delta, xi)", {"discrete": True, "method": "aipw", **JACKKNIFE}),
}


def data():
    """Half of the times are tied."""
    labels = {0: "alive", 1: "cancer", 2: "other"}
    df = study(90, seed=4).with_columns(
        X=pl.when(pl.col("site") < 20).then((pl.col("X") * 8).ceil() / 8).otherwise("X")
    )
    return df.with_columns(
        label=pl.col("cause").replace_strict(labels, default="?"),
        chance=0.75 - 0.15 * (pl.col("sex") == "M"),
        ward=pl.col("site") % 8,
        half=pl.col("site") % 2,
        gappy=pl.when(pl.col("site") > 5).then("X"),
        weeks=(pl.col("X") * 4).ceil(),
    )


def refit(name):
    function, formula, options = CASES[name]
    with quiet():
        return getattr(mc, function)(data(), formula, **options)


def _of_curves(result):
    tables = {"at": result.at(TIMES), "band": result.band().head(2)}
    if result.at(1).height > 1 + isinstance(result, mc.IncidenceResults):
        tables |= {"compare": result.compare(at=0.6), "compare_area": result.compare(tau=0.9)}
    if isinstance(result, mc.SurvivalResults):
        tables |= {"rmst": result.rmst(0.9), "quantile": result.quantile(0.25)}
    return tables


def _tables(name, result):
    table = result.to_polars()
    tables = {"table": table.gather_every(max(table.height // 6, 1))}
    shiftable = CASES[name][2].get("method", "aipw") in ("imputed", "aipw")
    if isinstance(result, mc.SurvivalResults | mc.IncidenceResults):
        tables |= _of_curves(result)
        if shiftable and CAUSES not in CASES[name][1]:
            tables["sensitivity"] = result.sensitivity(2, TIMES)
    if hasattr(result, "predict"):
        tables["predict"] = result.predict(PROFILES, TIMES)
        tables |= {f"curve_{key}": each for key, each in _of_curves(result.curve(PROFILES)).items()}
    if hasattr(result, "baseline"):
        tables["baseline"] = result.baseline(TIMES)
        if shiftable:
            tables["sensitivity"] = result.sensitivity(2, pl.col("age") > 60)
    if isinstance(result, mc.CoxResults):
        tables["test_ph"] = result.test_ph()
    if isinstance(result, mc.LogrankResults):
        tipping = result.tipping_point(pl.col("sex") == "F", alpha=0.3)
        tables["test"] = pl.DataFrame({"statistic": result.statistic, "tipping": tipping}).cast(pl.Float64)
    if isinstance(result, mc.MissingnessResults):
        tables["comparison"] = result.comparison(TIMES).with_columns(p=result.mcar_pvalue)
    if isinstance(result, mc.DensityResults):
        tables["coefficients"] = result.coefficients
    return tables


def readings(name, result):
    """The numbers of every table that the result gives, by table and column."""
    with quiet():
        tables = _tables(name, result)
    return {key: each.select(pl.selectors.numeric()).to_dict(as_series=False) for key, each in tables.items()}


if __name__ == "__main__":
    FOLDER.mkdir()
    for name in CASES:
        refit(name).save(FOLDER / f"{name}.misscens")
    expected = {name: readings(name, mc.load(FOLDER / f"{name}.misscens", CONTEXT)) for name in CASES}
    (FOLDER / "expected.json").write_text(json.dumps(expected) + "\n")
