"""Show the shared keyword arguments in each entry point's own signature and help."""

import difflib
import inspect
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar, get_args

from ..core.documentation import full_help
from ..errors import NO_INTERVALS, DataError, listing
from ..inputs.formula.sides import is_formula
from . import options

P = ParamSpec("P")
R = TypeVar("R")


def entry_point(function: Callable[P, R]) -> Callable[P, R]:
    """Spell out a function's `**options` in its signature and its help, and refuse any other keyword."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    shared = get_args(rest.annotation)[0].__annotations__
    keyword = partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
    spelt = [keyword(name, default=options.DEFAULTS.get(name), annotation=kind) for name, kind in shared.items()]
    signature = signature.replace(parameters=own + spelt)

    @wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> R:
        for name in keywords.keys() - signature.parameters.keys():
            if name == "after":
                raise DataError(f"{NO_INTERVALS} It takes `after` within its formula's `Surv(...)`.")
            near = difflib.get_close_matches(name, signature.parameters)
            taken = [each for each in signature.parameters if each != "self"]
            hint = f"Did you mean {listing(near)}?" if near else f"It takes {listing(taken, 40)}."
            raise TypeError(f"{function.__name__}() has no argument {name!r}. {hint}")
        return function(*arguments, **keywords)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    checked.__doc__ = full_help(function, signature, options.__doc__)
    return checked


def after_formula(arguments: dict[str, Any], *names: str) -> dict[str, Any]:
    """A formula stands for the whole outcome, so the two places after it take these arguments instead."""
    if not is_formula(arguments["time"]):
        return arguments
    moved = {name: arguments[place] for name, place in zip(names, ("status", "observed"), strict=True)}
    moved = {name: value for name, value in moved.items() if value is not None}
    for name in moved:
        if arguments.get(name) is not None:
            raise TypeError(f"After a formula come {listing(names)}, and `{name}` is given twice.")
    return arguments | {"status": None, "observed": None} | moved
