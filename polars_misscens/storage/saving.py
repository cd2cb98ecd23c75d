"""A result to and from its saved state: the number of the format, a tree of values, and their arrays."""

from typing import Any

import polars as pl

from ..errors import DataError
from . import archive, tree

FORMAT = 3


def _name(result: object) -> str:
    return next(kind.__name__ for kind in type(result).__mro__ if kind.__module__ == "polars_misscens")


def state_of(result: object) -> dict[str, Any]:
    from .schema import RESULTS

    layout = RESULTS[_name(result)]
    values = layout.write({name.removeprefix("_"): value for name, value in vars(result).items()})
    layout.read(values, {}, "result")  # so that no file is written that would not open
    manifest, arrays = tree.encode(values)
    return {"result": _name(result), "format": FORMAT, "tree": manifest, "arrays": arrays}


def restore(result: object, state: dict[str, Any], source: str = "pickle") -> None:
    from . import format1, format2
    from .schema import RESULTS

    try:
        if state["format"] > FORMAT:
            saved = f"The result was saved in format {state['format']}"
            raise DataError(f"{saved}, and this release reads up to {FORMAT}. Upgrade it.")
        if any(each.dtype.kind not in "biuf" for each in state["arrays"]):
            raise ValueError("an array does not hold numbers")
        values = tree.decode(state["tree"], state["arrays"], format1.upgraded)
        for upgrade in (format1.upgraded_result, format2.upgraded_result)[state["format"] - 1 :]:
            values = upgrade(values)
        parts = RESULTS[_name(result)].read(values, {}, "result")
    except DataError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, pl.exceptions.PolarsError) as error:
        raise archive.damaged(source, f": {error}") from None
    vars(result).update({f"_{name}": value for name, value in parts.items()})
