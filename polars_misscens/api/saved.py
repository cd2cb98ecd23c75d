"""Open a saved result."""

import os
from typing import Any

import polars_misscens

from ..errors import DataError, check_choice
from ..inputs.formula.terms import Context
from ..inputs.formula.trust import Untrusted
from ..results.base import Results
from ..storage import archive, saving


def load(path: str | os.PathLike[str], context: Context | None = None, *, trusted: bool = False) -> Any:
    """Open a result that `save` wrote. Opening runs no code from the file.

    Parameters
    ----------
    path
        The file.
    context
        The user's own functions and constants that the formula needs. They are not saved.
    trusted
        Whether the saved formula may run any Python code, as it is evaluated to predict. By default a term may use only
        its columns, literals, operators, `context`, and a fixed list of mathematical, patsy and polars functions.

    Returns
    -------
    result
        One of the class that was saved.

    Examples
    --------
    >>> mc.simulate(200, seed=1).misscens.km_mar("X", "delta", "xi").save("curve.misscens")
    >>> mc.load("curve.misscens").nobs
    200
    """
    check_choice("trusted", trusted, (False, True))
    state = archive.read(path)
    kind = getattr(polars_misscens, str(state.get("result")), None)
    if not (isinstance(kind, type) and issubclass(kind, Results)):
        raise DataError(f"{os.fspath(path)!r} holds a result that this release does not know. Upgrade polars-misscens.")
    return kind(saving.model_of(state, os.fspath(path), (dict if trusted else Untrusted)(context or {})))
