"""Further results of release 0.2, each saved whole and after `remove_data()`, with the tables that they gave.

`python -m tests.support.saved_kinds` wrote them at commit 0eef4d0. They are never written again.
"""

import copy
import json

import polars as pl

import polars_misscens as mc
from tests.support.checks import quiet
from tests.support.frames import FITS, PROFILE, fit, study, visits
from tests.support.saved import FOLDER as SAVED

FOLDER = SAVED / "format2" / "kinds"
EVERY = "Surv(X, cause, censored=0)"
TIMES = [0.3, 1]


def results():
    df = study(90)
    incomplete = df.with_columns(pl.when(pl.col("site") > 5).then("age"))
    tables = [incomplete.with_columns(pl.col("age").fill_null(age)) for age in (55, 60)]
    kinds = {name: fit(name, df) for name in FITS}
    imputing = {"missing": "impute", "n_imputations": 2}
    for name in ("additive_hazards", "cause_specific_cox", "fine_gray"):
        kinds[f"imputed_{name}"] = fit(name, incomplete, **imputing)
    for name in ("cox", "cause_specific_cox", "imputed_fine_gray"):
        kinds[f"{name}_curve"] = kinds[name].curve(PROFILE)
        kinds[f"{name}_standardised"] = kinds[name].standardize("sex")
    repeated, outcome = visits(25, repeated=True), "Surv(X, delta, failed=failed, entry=start, id=id)"
    return kinds | {
        "conditional_curve": kinds["conditional_survival"].curve(PROFILE),
        "pooled_incidence": mc.pool(fit("cumulative_incidence", each, EVERY, auxiliary="age") for each in tables),
        "pooled_cox": mc.pool(fit("cox", each) for each in tables),
        "bootstrap_curves": fit("km_mar", df, cov_type="bootstrap", n_resamples=5),
        "stratified_curves": fit("km_mar", df, right="sex + strata(w)"),
        "repeated_curves": fit("km_mar", repeated, outcome),
        "repeated_cox": fit("cox", repeated, outcome, "sex + dose"),
    }


def readings(result):
    """By table and column, so that a later release may add columns."""
    whole = result.to_polars()
    tables = {"table": whole.gather_every(max(whole.height // 6, 1))}
    if hasattr(result, "at"):
        tables["at"] = result.at(TIMES)
    if hasattr(result, "params"):
        tables["predict"] = result.predict(PROFILE | {"dose": 0}, TIMES)
    return {name: table.select(pl.selectors.numeric()).to_dict(as_series=False) for name, table in tables.items()}


if __name__ == "__main__":
    FOLDER.mkdir()
    expected = {}
    with quiet():
        for name, result in results().items():
            removed = copy.deepcopy(result)
            removed.remove_data()
            for stem, each in ((name, result), (f"{name}_removed", removed)):
                each.save(FOLDER / f"{stem}.misscens")
                expected[stem] = readings(each)
    (FOLDER / "expected.json").write_text(json.dumps(expected))
