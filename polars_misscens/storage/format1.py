"""Bring a result of format 1 up to format 2. It works on plain values, so no later change of a class can reach it."""

from typing import Any

Values = dict[str, Any]

# The keys that release 0.1 did not write, and what their absence meant.
_ABSENT: dict[str, Values] = {
    "conditional_fit": {"narrow": None},
    "covariates": {"stratum_terms": None},
    "curve": {"fractional": None},
    "description": {"types": None, "dropped_for": ()},
    "factor": {"memory": None},
    "fit_notes": {"findings": {}},
    "hazard": {"fractional": False},
    "incidences": {"fractional": None},
    "probabilities": {"inflation": None},
    "recipe": {"rules": 1},
}


def upgraded(tag: str, old: Values) -> Values:
    """One of the tagged objects, whose own parts have been upgraded."""
    old = _ABSENT.get(tag, {}) | old
    match tag:
        case "kernel" | "logistic" | "partition":
            return {"kind": tag, **old}
        case "learner":
            return {"kind": tag, "folds": old["folds"]}
        case "analysis":
            return {"sample": old["sample"], "chances": old["fitted"]}
        case "record":
            errors = old.pop("settings")
            old |= {"data": old.pop("description"), "rows": old.pop("analysis"), "completion": errors.pop("recipe")}
            old["errors"] = errors | {"replays": False}
        case "factor":
            old["states"] = [_state(each) for each in old["states"]]
        case "memory":
            old["states"] = {place: _state(each) for place, each in old["states"].items()}
        case "specification":
            kind, own = ("additive", "tau") if old["additive"] else ("cox", "ties")
            return {"kind": kind, **{key: old[key] for key in ("centre", "scale", own)}}
        case "estimate":
            old["value"] = old.pop("coefficients")
        case "predictor":
            old["model"] = old["estimate"].pop("specification")
        case "marginal_curves" | "conditional_curves" | "predicted_curves":
            if tag == "predicted_curves":
                old.pop("curve", None)
            return {"kind": tag.removesuffix("_curves"), **old}
    return old


def upgraded_result(old: Values) -> Values:
    if "fit" in old:
        old["estimator"] = old["fit"]
    old["fit"] = old.pop("record")
    if "estimate" in old:
        old["model"] = old["estimate"].pop("specification")
    if "logrank" in old:
        old["logrank"]["rho"] = old.pop("rho")
    for each in old["diagnosis"]["curves"].values() if "diagnosis" in old else ():
        del each["kind"]
    return old


def _state(old: Any) -> Any:
    """Format 1 held the attributes of patsy's splines as they were."""
    if not isinstance(old, dict) or not {"_all_knots", "_constraints"} & old.keys():
        return old
    knots, repeats = old.get("_all_knots"), old.get("_degree", 0)
    knots = None if knots is None else knots[repeats : len(knots) - repeats]
    return {"knots": knots, "constraints": old.get("_constraints")}
