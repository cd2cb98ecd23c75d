"""Bring a result of format 6 up to format 7, which adds life tables, penalties, likelihoods and further scores."""

from typing import Any

from .format1 import Values

# A part is known by one of its keys, and gains these.
_ADDED: dict[str, Values] = {
    "hazard_moves": {"mortality": None, "standing": None},
    "distribution": {"excess": False},
    "ties": {"penalty": None},
    "plug_in": {"unseen": None},
    "slope_cross": {"kind": "table"},
    "llf": {"profile": None},
    "own": {"weights": None},
    "is_one_profile": {"weights": None},
    "scoring": {"measures": None},
}
_BY_NAME = ("levels", "counts", "columns", "refills", "covariates", "diagnosis", "notes", "data")  # users' own keys


def upgraded(model: Values) -> Values:
    first = model["fits"][0] if "fits" in model else model
    model = with_added(model, _ADDED)
    for each in (model, *model.get("fits", ())):
        if each["answers"]["llf"] is not None:
            each["answers"]["llf"] = [each["answers"]["llf"], len(first["coefficients"]["value"])]
        if each["kind"] == "regression" and "ties" in each["model"].get("inner", each["model"]):
            each["kind"] = "likelihood"
    return model


def with_added(part: Any, additions: dict[str, Values]) -> Any:
    if isinstance(part, list | tuple):
        return type(part)(with_added(each, additions) for each in part)
    if not isinstance(part, dict):
        return part
    new = {key: each if key in _BY_NAME else with_added(each, additions) for key, each in part.items()}
    return new | {name: value for key, added in additions.items() if key in part for name, value in added.items()}
