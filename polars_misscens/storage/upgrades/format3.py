"""Bring a result of format 3 up to format 4, which describes the fitted model and not the result that shows it."""

import re

import numpy as np

from .format1 import Values

_KINDS = {"curves": "curves", "beran": "conditional", "effects": "aalen", "scoring": "scores", "logrank": "logrank"}
_KINDS |= {"diagnosis": "diagnosis", "densities": "density", "estimate": "regression"}
_OF_SLOPES = ("with_slope", "slope_variance", "slope_cross")
_LOGRANK = r"(?:chi2|F) = ([\d.]+) on (\d+)(?: and ([\d,]+))? df, p ?([<=]) ?([\d.e-]*\d)(?:.*without the (\d+))?"


def upgraded(old: Values) -> Values:
    pool, model = old.pop("pool", None), _single(old, None)
    if pool is None:
        return model
    if (change := pool["derivation"]) is not None:
        change["is_one_profile"] = not old["groups"].width
    fits = [_single(each, model["record"] | {"rows": None, "places": None}) for each in pool["fits"]]
    if "groups" in fits[0]:  # the pooled curves' own keys and notes are the ones that were shown
        fits = [each | {key: model[key] for key in ("groups", "notes")} for each in fits]
    own = {"record": model["record"], "answers": model["answers"], "imputed": pool["imputed"], "change": change}
    return {"kind": "pooled", "fits": fits, **own}


def _single(old: Values, without_rows: Values | None) -> Values:
    """An imputed fit that held no rows had no record either."""
    new: Values = old | {"kind": next(kind for key, kind in _KINDS.items() if key in old)}
    new["record"] = without_rows if (record := new.pop("fit")) is None else _record(record)
    new["answers"] = {"counts": new.pop("tallies", None), "test": None}
    if "estimate" in new:
        new = _regression(new)
        new["coefficients"] = new.pop("estimate")
    elif "curves" in new:
        curves, notes, test = new["curves"], new["notes"] or (), new.pop("gray", None)
        if "regression" in curves:
            curves["regression"] = {key: x for key, x in _regression(curves["regression"]).items() if key != "kind"}
        if test is not None:
            test["tests"] = [{"kind": "chi_square", **each} for each in test["tests"]]
        elif curves["kind"] == "marginal" and notes:
            test, notes = _logrank(notes[0]), ()
        new["answers"]["test"], new["notes"], new["at_risk"] = test, notes, new.get("at_risk")
    return new


def _record(old: Values) -> Values:
    if (rows := old["rows"]) is not None:
        rows["probabilities"] = rows.pop("chances")
    old["completion"].pop("rules", None)
    old["covariance"] = {key: each for key, each in old.pop("errors").items() if key != "replays"}
    return old


def _regression(old: Values) -> Values:
    model, hazard = {"kind": "cause_specific"} | old["model"], old["hazard"]
    if model["kind"] == "cause_specific" and (hazard := hazard and hazard.get("coarse", hazard)):  # it had no slopes
        hazard["baseline"] |= dict.fromkeys(("slope", "drift_slope", "exposure", "exposure_slope"))
        hazard["noise"] = hazard["noise"] and hazard["noise"] | dict.fromkeys(_OF_SLOPES)
    return old | {"model": model | ({"ties": "breslow"} if model["kind"] == "fine_gray" else {})}


def _logrank(sentence: str) -> Values | str:
    """Only the summary's sentence was saved. The statistic is the one that rounds to both of its printed numbers."""
    from scipy.special import chdtri, fdtri

    if not (found := re.search(_LOGRANK, sentence)):
        return sentence.removeprefix("No log-rank test").lstrip(".: ").replace("the rows", "The rows")
    statistic, df, p = float(found[1]), int(found[2]), float(found[5])
    df_denom = float(found[3].replace(",", "")) if found[3] else None
    if found[4] == "=":
        exact = chdtri(df, p) if df_denom is None else fdtri(df, df_denom, 1 - p)
        statistic = float(np.clip(exact, statistic - 0.00499, statistic + 0.00499))
    test = {"kind": "f", "statistic": statistic * df, "df_denom": df_denom} if df_denom else {"kind": "chi_square"}
    return {"tests": [{"statistic": statistic, "df": df, **test}], "n_left_out": int(found[6] or 0)}
