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
    model = _with_added(model)
    for each in (model, *model.get("fits", ())):
        if each["answers"]["llf"] is not None:
            each["answers"]["llf"] = [each["answers"]["llf"], len(first["coefficients"]["value"])]
        if each["kind"] == "regression" and "ties" in each["model"].get("inner", each["model"]):
            each["kind"] = "likelihood"
    return model


def _with_added(part: Any) -> Any:
    if isinstance(part, list | tuple):
        return type(part)(map(_with_added, part))
    if not isinstance(part, dict):
        return part
    new = {key: each if key in _BY_NAME else _with_added(each) for key, each in part.items()}
    return new | {name: value for key, added in _ADDED.items() if key in part for name, value in added.items()}
