"""Bring a result of format 7 up to format 8, whose rows may hold their labels, for the weights for missing times."""

from .format1 import Values
from .format6 import with_added


def upgraded(model: Values) -> Values:
    return with_added(model, {"hazard_moves": {"label": None}})
