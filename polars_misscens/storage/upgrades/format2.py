"""Bring a result of format 2 up to format 3."""

from .format1 import Values


def upgraded(old: Values) -> Values:
    """A result, or one of the fits that it pools."""
    if (fit := old["fit"]) is not None:
        changing = () if fit["rows"] is None else _changing(fit["rows"]["sample"], old)
        fit["data"] |= {"test_strata": (), "repeats": False, "changing": changing, "unnamed_pieces": False}
        fit["is_coarse"] = False
    for owner in (old, old.get("curves", {}).get("regression", {})):
        if owner.get("hazard") is not None:
            owner["hazard"]["ends"] = None
    for each in (old.get("pool") or {}).get("fits", ()):
        upgraded(each)
    return old


def _changing(sample: Values, result: Values) -> tuple[str, ...]:
    if (subject := sample["subject"]) is None or "covariates" not in result:
        return ()
    names = {name for each in result["covariates"]["factors"] for name in each["columns"]}
    order = subject.argsort()
    same = subject[order][1:] == subject[order][:-1]
    columns = ((each["name"], each["values"][order]) for each in sample["variables"] if each["name"] in names)
    return tuple(name for name, values in columns if (same & (values[1:] != values[:-1])).any())
