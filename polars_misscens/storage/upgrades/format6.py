"""Bring a result of format 6 up to format 7, which adds life tables and the weights of a standard population."""

from typing import Any

from .format1 import Values

# A part is known by one of its keys, and gains these.
_ADDED: dict[str, Values] = {
    "hazard_moves": {"mortality": None, "standing": None},
    "distribution": {"excess": False},
    "own": {"weights": None},
    "is_one_profile": {"weights": None},
}
_OF_USERS = ("levels", "imputed", "counts", "covariates", "auxiliary_levels", "diagnosis", "notes")  # keyed by names


def upgraded(part: Any) -> Any:
    if isinstance(part, list):
        return list(map(upgraded, part))
    if not isinstance(part, dict):
        return part
    new = {key: each if key in _OF_USERS else upgraded(each) for key, each in part.items()}
    return new | {name: value for key, added in _ADDED.items() if key in part for name, value in added.items()}
