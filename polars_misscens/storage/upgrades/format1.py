"""Bring a result of format 1 up to format 2."""

from typing import Any

import numpy as np

Values = dict[str, Any]

# The keys that release 0.1 did not write, and what their absence meant.
_ABSENT: dict[str, Values] = {
    "conditional_fit": {"narrow": None},
    "covariates": {"stratum_terms": None},
    "curve": {"fractional": None},
    "description": {"types": None, "dropped_for": (), "imputed": None, "time_text": None},
    "factor": {"memory": None},
    "fit_notes": {"findings": {}},
    "hazard": {"fractional": False},
    "incidences": {"fractional": None},
    "probabilities": {"inflation": None, "nested": None},
    "sample": {"parts": (), "part": None, "censoring": None, "odds_cause": 0, "subject": None, "continues": None},
}


def upgraded_part(tag: str, old: Values) -> Values:
    """One of the tagged objects, whose own parts have been upgraded."""
    old = _ABSENT.get(tag, {}) | old
    match tag:
        case "kernel" | "logistic" | "partition":
            return {"kind": tag, **old}
        case "learner":
            return {"kind": tag, "folds": old["folds"]}
        case "analysis":
            return {"sample": old["sample"], "chances": old["fitted"]}
        case "description":
            old["n_subjects"] = float(old["counts"].sum())
        case "record":
            old |= {"sizes": old["by_group"].sum(axis=1), "places": None}
            errors = old.pop("settings")
            old |= {"data": old.pop("description"), "rows": old.pop("analysis"), "completion": errors.pop("recipe")}
            old["errors"] = errors
        case "factor":
            old["states"] = [_state(each) for each in old["states"]]
        case "memory":
            old["states"] = {place: _state(each) for place, each in old["states"].items()}
        case "specification":
            kind, extra = ("additive", "tau") if old["additive"] else ("cox", "ties")
            return {"kind": kind, **{key: old[key] for key in ("centre", "scale", extra)}}
        case "estimate":
            old["value"] = old.pop("coefficients")
        case "predictor":
            old["model"] = old["estimate"].pop("specification")
        case "curve":
            return _survival(old)
        case "incidences":
            return _incidences(old)
        case "marginal_curves":
            own = {"table": old["curve"], "per_group": 1, "dependent": old["shares_clusters"]}
            return {"kind": "marginal", "estimator": {"kind": "kaplan_meier", "form": old["form"]}, **own}
        case "conditional_curves":
            own = {"table": old["curve"], "per_group": len(old["sizes"]), "dependent": True, "sizes": old["sizes"]}
            return {"kind": "conditional", "estimator": old["fit"] | {"profiles": old["profiles"]}, **own}
        case "predicted_curves":
            own = {key: old[key] for key in ("profiles", "strata", "monotone")}
            return {"kind": "predicted", "regression": old["predictor"], **own}
        case "diagnosis":
            old["curves"] = {name: each["table"] for name, each in old["curves"].items()}
        case "density":
            old |= {"estimator": old.pop("procedure"), "coefficient_variance": None}
    return old


def upgraded(old: Values) -> Values:
    if "fit" in old:
        old["beran"] = old["fit"] | {"profiles": np.empty((len(old["fit"]["smoothing"]["bandwidth"]), 0))}
    old["fit"] = old.pop("record")
    if "source" in old:
        old["curves"] = old.pop("source")
    if "incidences" in old:
        old |= {"curves": old.pop("incidences"), "groups": old["fit"]["data"]["groups"]}
        old |= {"title": "Cumulative incidence", "notes": (), "gray": None, "at_risk": None}
    if "estimate" in old:
        old |= {"model": old["estimate"].pop("specification"), "tallies": None}
    if "curves" in old or "estimate" in old:
        old["pool"] = None
    if "logrank" in old:
        old["logrank"]["rho"] = old.pop("rho")
    return old


def _fractional(old: Values) -> Any:
    return np.zeros(len(old["bounds"]) - 1, dtype=bool) if old["fractional"] is None else old["fractional"]


def _survival(old: Values) -> Values:
    new = {key: old[key] for key in ("time", "bounds", "counts", "totals", "hazard_variance", "area")}
    new |= {"kind": "survival", "value": old["survival"], "variance": old["log_variance"]}
    new["fractional"] = _fractional(old)
    if old["area"] is not None:
        new["area"] = dict(zip(("area_variance", "area_covariance", "variance"), old["area"], strict=True))
    return new if old["companion"] is None else new | {"kind": "undersmoothed", "narrow": old["companion"]}


def _incidences(old: Values) -> Values:
    """Its arrays had an axis of causes. They now hold one curve after another, by group and then by cause."""
    n_causes, sizes = len(old["incidence"]), np.diff(old["bounds"])
    order = np.argsort(np.tile(np.arange(len(sizes)).repeat(sizes), n_causes), kind="stable")
    arrays = {"time": np.tile(old["time"], n_causes), "value": old["incidence"], "variance": old["variance"]}
    arrays |= dict(zip(("stable", "p_variance", "pq_covariance", "q_variance"), old["moments"], strict=True))
    table = {key: each.ravel()[order] for key, each in (arrays | {"events": old["event_mass"]}).items()}
    table |= {"end": old["end"].repeat(n_causes), "fractional": _fractional(old).repeat(n_causes), "area": None}
    table |= {"kind": "incidence", "bounds": np.append(0, np.cumsum(sizes.repeat(n_causes)))}
    own = {"table": table, "per_group": n_causes, "dependent": old["shares_clusters"]}
    return {"kind": "marginal", "estimator": {"kind": "aalen_johansen"}, **own}


def _state(old: Any) -> Any:
    """Format 1 held the attributes of patsy's splines as they were."""
    if not isinstance(old, dict) or not {"_all_knots", "_constraints"} & old.keys():
        return old
    knots, repeats = old.get("_all_knots"), old.get("_degree", 0)
    knots = None if knots is None else knots[repeats : len(knots) - repeats]
    return {"knots": knots, "constraints": old.get("_constraints")}
