"""Bring a result of format 7 up to format 8, which adds the rows' labels and the strata's degrees of freedom."""

from .format1 import Values
from .format6 import with_added


def upgraded(model: Values) -> Values:
    return with_added(model, {"hazard_moves": {"label": None}, "term_df": {"stratum_df": None}})
