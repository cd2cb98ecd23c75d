"""Survival analysis in polars when the outcome is partly unknown.

Importing it registers `.misscens` on DataFrame, LazyFrame and Expr. The names in `__init__.pyi` are public; all else is
private. Each is imported when it is first used.
"""

from typing import Any

import lazy_loader
import polars as pl

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


class _Deferred:
    """Stands for a namespace class until it is used."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __call__(self, owner: object) -> Any:
        return __getattr__(self._name)(owner)

    def __getattr__(self, name: str) -> Any:
        return getattr(__getattr__(self._name), name)


pl.api.register_dataframe_namespace("misscens")(_Deferred("FrameNamespace"))
pl.api.register_lazyframe_namespace("misscens")(_Deferred("FrameNamespace"))
pl.api.register_expr_namespace("misscens")(_Deferred("ExprNamespace"))
