"""Bring a result of format 5 up to format 6, which adds parametric models, dropouts, landmarks and periods."""

from .format1 import Values

_OF_ROWS = ("after", "possible", "lost", "until", "lost_hazard", "share", "profile", "hazard_scores", "hazard_moves")


def upgraded(model: Values) -> Values:
    model = model | {"answers": model["answers"] | {"llf": None}, "record": _record(model["record"])}
    if "fits" in model:
        model["fits"] = list(map(upgraded, model["fits"]))
        model["change"] = model["change"] and model["change"] | {"acting": None}
    if "logrank" in model:
        model["logrank"] = model["logrank"] | {"gamma": 0, "trend": False}
    if (curves := model.get("curves")) and curves.get("population"):
        model["curves"] = curves | {"population": curves["population"] | {"monotone": True}}
    return model


def _record(old: Values) -> Values:
    new = old | {"data": old["data"] | {"landmark": 0.0}, "recorded": None}
    if (rows := old["rows"]) is not None:
        new["rows"] = rows | {"sample": rows["sample"] | dict.fromkeys(_OF_ROWS)}
    return new
