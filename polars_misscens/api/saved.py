"""Open a saved result."""

import os
from typing import Any

import polars_misscens

from ..errors import DataError
from ..inputs.formula.terms import Context
from ..results.base import Results
from ..storage import archive, saving


def load(path: str | os.PathLike[str], context: Context | None = None) -> Any:
    """Open a result that `save` wrote. No code is run from the file, except a formula's when it predicts.

    Parameters
    ----------
    path
        The file.
    context
        The user's own functions and constants that the formula needs. They are not saved.

    Examples
    --------
    >>> mc.simulate(200, seed=1).misscens.km_mar("X", "delta", "xi").save("curve.misscens")
    >>> mc.load("curve.misscens").nobs
    200
    """
    state = archive.read(path)
    kind = getattr(polars_misscens, str(state.get("result")), None)
    if not (isinstance(kind, type) and issubclass(kind, Results)):
        raise DataError(f"{os.fspath(path)!r} holds a result that this release does not know. Upgrade polars-misscens.")
    saving.restore(results := kind.__new__(kind), state, os.fspath(path))
    results._context = dict(context or {})
    return results
