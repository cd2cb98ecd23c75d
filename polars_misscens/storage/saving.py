"""A fitted model to and from its saved state: the number of the format, a tree of values, and their arrays."""

from dataclasses import replace
from typing import Any

import polars as pl

from ..errors import DataError
from ..fitting.model import FittedModel
from ..inputs.formula.terms import Context
from ..inputs.formula.trust import Untrusted
from . import archive, tree

FORMAT = 9


def state_of(result: type, model: FittedModel[Any]) -> dict[str, Any]:
    """`result` is the class that is to show the model again."""
    from .schema import MODEL

    model.settle()
    MODEL.read(values := MODEL.write(model), {}, "model")  # so that no file is written that would not open
    manifest, arrays = tree.encode(values)
    name = next(each.__name__ for each in result.__mro__ if each.__module__ == "polars_misscens")
    state = {"result": name, "format": FORMAT, "tree": manifest, "arrays": arrays}
    return state | ({"untrusted": True} if isinstance(model.context, Untrusted) else {})


def model_of(state: dict[str, Any], source: str = "pickle", context: Context | None = None) -> FittedModel[Any]:
    from .schema import MODEL
    from .upgrades import format1, format2, format3, format4, format5, format6, format7, format8

    try:
        if state["format"] > FORMAT:
            saved = f"The result was saved in format {state['format']}"
            raise DataError(f"{saved}, and this release reads up to {FORMAT}. Upgrade it.")
        if any(each.dtype.kind not in "biuf" for each in state["arrays"]):
            raise ValueError("an array does not hold numbers")
        values = tree.decode(state["tree"], state["arrays"], format1.upgraded_part)
        for each in (format1, format2, format3, format4, format5, format6, format7, format8)[state["format"] - 1 :]:
            values = each.upgraded(values)
        model = MODEL.read(values, {}, "model")
    except DataError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, pl.exceptions.PolarsError) as error:
        raise archive.damaged(source, f": {error}") from None
    return replace(model, context=(Untrusted() if state.get("untrusted") else {}) if context is None else context)
