"""Bring a result of format 5 up to format 6, which adds parametric models."""

from .format1 import Values


def upgraded(model: Values) -> Values:
    model, record = model | {"answers": model["answers"] | {"llf": None}}, model["record"]
    if (rows := record["rows"]) is not None:
        model["record"] = record | {"rows": rows | {"sample": rows["sample"] | {"after": None, "possible": None}}}
    if "fits" in model:
        model["fits"] = list(map(upgraded, model["fits"]))
        model["change"] = model["change"] and model["change"] | {"acting": None}
    return model
