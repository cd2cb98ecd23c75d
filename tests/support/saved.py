"""One result of each kind, kept on disk for each saved format.

After raising the format, run `python -m tests.support.saved` to add its files. Never rewrite those of a released one.
"""

import json
import pickle
from functools import cache
from pathlib import Path

import polars as pl
from sklearn.linear_model import LogisticRegression

import polars_misscens as mc
from polars_misscens.storage.saving import FORMAT
from tests.support.checks import quiet
from tests.support.frames import PROFILE, fit, study

FOLDER = Path(__file__).parents[1] / "saved"
LATE = "Surv(X, delta, failed=failed, entry=entry)"


@cache
def results():
    df = study(80, tied=True).with_columns(pl.col("sex").cast(pl.Enum(["M", "F"])))
    additive = fit(
        "additive_hazards", df, LATE, "center(age) + strata(sex)", cluster="site", event_model=mc.Partition(2)
    )
    conditional = fit("conditional_survival", df, observed_model=mc.Kernel(bandwidth={"X": 0.5, "age": 0.5}))
    causes = fit("cause_specific_cox", df, "Surv(X, cause, censored=0, entry=entry)")
    fine_gray = fit("fine_gray", df, censoring_by="sex", sampling_weights="survey")
    scores = fit("score", df)
    scores.calibration()
    pieces = mc.split(df.with_row_index("id"), "X", "delta", failed="failed", id="id", at=[0.25, 0.5])
    pieces = mc.split(pieces.rename({"period": "stage"}), "X", "delta", failed="failed", id="id", entry="start", at=0.3)
    incomplete = df.with_columns(pl.when(pl.col("site") > 5).then("age"))
    undated = df.with_columns(pl.when(pl.col("site") > 5).then("X"))
    labelled = undated.with_columns(cause=pl.when(cause=0, sex="M").then(3).otherwise("cause"))
    with quiet():
        guessed = fit("km_mar", study(120).with_columns(pl.when(pl.col("X") < 0.3).then("delta")), right="1")
        imputed = fit("cox", incomplete, right="sex + center(age)", missing="impute", n_imputations=3)
        tables = [incomplete.with_columns(pl.col("age").fill_null(age)) for age in (55, 60)]
        pooled = mc.pool(fit("cause_specific_cox", each, "Surv(X, cause, censored=0)") for each in tables)
        pooled_curves = mc.pool(fit("km_mar", each, auxiliary="age") for each in tables)
    removed = {
        f"removed_{name}": fit(name, study(200), cov_type="robust")
        for name in ("km_mar", "cumulative_incidence", "additive_hazards", "aalen")
    }
    removed["removed_standardised"] = fit("cause_specific_cox", study(200)).standardize("sex")
    removed["removed_parametric"] = fit("parametric", study(200), distribution="spline")
    rates = pl.DataFrame({"age": [0, 60], "year": 2000, "rate": [0.01, 0.1]})
    table = mc.LifeTable(rates, "age", pl.lit(2000.5), "years")
    removed["removed_net"] = mc.relative_survival(study(200), "X", "failed", table)
    masked = fit("parametric", df, "Surv(X, cause, censored=0, after=entry)", "sex")
    for each in removed.values():
        each.remove_data()
    return removed | {
        "parametric": fit("parametric", df, LATE, distribution="lognormal", varying="sex"),
        "intervals": masked,
        "firth": fit("fine_gray", df, penalty="firth"),
        "ridge": fit("cox", df, penalty=5, periods={"sex": 0.5}),
        "horizons": fit("score", df, risk={"age": [pl.col("age") / 200, pl.col("age") / 100]}, at=[0.5, 1]),
        "net": mc.relative_survival(df, "X", "failed", table, age_weights={0: 1, 60: 2}),
        "excess": fit("parametric", df, LATE, life_table=table),
        "standard_population": causes.standardize("sex", data=df.head(5), weights="survey"),
        "periods": fit("additive_hazards", df, periods={"sex": 0.5}, landmark=0.125),
        "dropouts": fit("km_mar", df, "Surv(X, delta, failed=failed, lost=failed == 0)", lost_hazard=2),
        "trend": fit("logrank", df, right="w + strata(sex)", trend=True, gamma=1),
        "subgroups": mc.subgroups(df, "Surv(X, full) ~ age", "age", "sex"),
        "smooth": fit("parametric", df, distribution="gompertz").standardize("sex"),
        "imputed": imputed,
        "untimed": fit("cox", undated, cluster="site"),
        "weighted": fit("km_mar", undated, right="1", censoring_by="sex"),
        "labelled": fit("km_mar", labelled, "Surv(X, cause, event=1, censored=[0, 3])", "1"),
        "guessed": guessed,
        "imputed_standardised": imputed.standardize("sex"),
        "pooled": pooled,
        "pooled_curves": pooled_curves,
        "cause_specific": causes,
        "absolute_risk": causes.curve(PROFILE),
        "fine_gray": fine_gray,
        "standardised_incidence": fine_gray.standardize("sex"),
        "standardised_survival": additive.standardize("age", [50, 70], df.head(5)),
        "survival": fit("km_mar", df, LATE, weights="w", observed_model=mc.Logistic("X")),
        "additive": additive,
        "cox": fit("cox", df, right="C(sex, Sum) + bs(age, df=3)", event_model=mc.Learner(LogisticRegression())),
        "predicted": additive.curve(PROFILE),
        "conditional": conditional,
        "conditional_curve": conditional.curve(PROFILE),
        "incidence": fit("cumulative_incidence", df, "Surv(X, cause, censored=0, event=1)"),
        "aalen": fit("aalen", df, right="age", tau=1, cluster="site"),
        "scores": scores,
        "subjects": fit(
            "cox", pieces, "Surv(X, delta, failed=failed, entry=start, id=id)", "sex + I(age * (stage > 1))"
        ),
        "logrank": fit("logrank", df, sampling_weights="survey"),
        "missingness": fit("diagnose", df, auxiliary="age"),
        "density": fit(
            "density", df.with_columns(pl.when(pl.col("site") > 5).then("X")), cov_type="bootstrap", n_resamples=5
        ),
    }


def readings(result):
    """Numbers that between them use all that a result holds."""
    whole = result.to_polars()
    tables = {"table": whole.gather_every(200 if isinstance(result, mc.DensityResults) else 5)}
    if hasattr(result, "predict"):
        tables["predict"] = result.predict(PROFILE | {"stage": 2}, [0.3, 1])
    if hasattr(result, "table"):
        tables["counts"] = result.table().select("n", "events", "unknown")
    if "id=id" in getattr(getattr(result, "model", None), "formula", ""):
        tables["residuals"] = result.residuals("dfbeta").head(9)
    if isinstance(result, mc.ScoreResults):
        tables["calibration"] = result.calibration().drop_nulls()
    cause = {"cause": 2} if "cause" in whole and "2" in whole["cause"] else {}
    if result._record.is_coarse:
        tables |= {"at": result.at([0.33, 0.77])} if hasattr(result, "at") else {}
    elif isinstance(result, mc.RelativeSurvivalResults):
        tables |= {"at": result.at([0.33, 0.77]), "crude": result.crude(1)}
    elif "excess" in getattr(getattr(result._fit, "model", None), "title", ""):
        tables["standardised"] = result.standardize("sex").at(1)
    elif isinstance(result, mc.SurvivalResults | mc.IncidenceResults | mc.AalenResults):
        tables |= {"sensitivity": result.sensitivity(2, 1, **cause), "band": result.band().head(2)}
    elif hasattr(result, "sensitivity") and result._record.recipe.method != "likelihood":
        tables["sensitivity"] = result.sensitivity(2, pl.col("sex") == "F", **cause)
    if isinstance(result, mc.MissingnessResults):
        tables |= {"comparison": result.comparison(1), "auxiliary": result.by_auxiliary()}
    numbers = pl.selectors.numeric()
    if isinstance(result, mc.IncidenceResults):  # whose tables had no such column when the earlier files were written
        numbers -= pl.selectors.matches("^n_risk$")
    return {name: [list(row) for row in table.select(numbers).rows()] for name, table in tables.items()}


if __name__ == "__main__":
    folder = FOLDER / f"format{FORMAT}"
    folder.mkdir(parents=True)
    for name, result in results().items():
        result.save(folder / f"{name}.misscens")
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(result, protocol=4))
    (folder / "expected.json").write_text(json.dumps({name: readings(result) for name, result in results().items()}))
