"""Survival analysis in polars when the outcome is partly unknown.

Importing it registers `.misscens` on DataFrame, LazyFrame and Expr. The names below are public; all else is private.
Each is imported when it is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

import polars as pl

if TYPE_CHECKING:
    from . import datasets
    from .errors import DataError, MisscensWarning
    from .expressions import ExprNamespace
    from .missingness.models import Kernel, Learner, Logistic, Partition
    from .models.additive_hazards import AdditiveHazards, additive_hazards
    from .models.conditional_survival import conditional_survival
    from .models.cox import Cox, cox
    from .models.cumulative_incidence import cumulative_incidence
    from .models.density import density
    from .models.diagnose import diagnose
    from .models.impute_times import impute_times
    from .models.km_mar import km_mar
    from .models.logrank import logrank
    from .namespace import FrameNamespace
    from .results.base import load
    from .results.conditional import ConditionalSurvivalResults
    from .results.density import DensityResults
    from .results.incidence import IncidenceResults
    from .results.logrank import LogrankResults
    from .results.missingness import MissingnessResults
    from .results.regression import AdditiveHazardsResults, CoxResults
    from .results.survival import SurvivalResults
    from .simulation import simulate

__version__ = "0.1.0"

_MODULES = {
    "AdditiveHazards": ".models.additive_hazards",
    "AdditiveHazardsResults": ".results.regression",
    "ConditionalSurvivalResults": ".results.conditional",
    "Cox": ".models.cox",
    "CoxResults": ".results.regression",
    "DataError": ".errors",
    "DensityResults": ".results.density",
    "ExprNamespace": ".expressions",
    "FrameNamespace": ".namespace",
    "IncidenceResults": ".results.incidence",
    "Kernel": ".missingness.models",
    "Learner": ".missingness.models",
    "Logistic": ".missingness.models",
    "LogrankResults": ".results.logrank",
    "MisscensWarning": ".errors",
    "MissingnessResults": ".results.missingness",
    "Partition": ".missingness.models",
    "SurvivalResults": ".results.survival",
    "additive_hazards": ".models.additive_hazards",
    "conditional_survival": ".models.conditional_survival",
    "cox": ".models.cox",
    "cumulative_incidence": ".models.cumulative_incidence",
    "datasets": ".datasets",
    "density": ".models.density",
    "diagnose": ".models.diagnose",
    "impute_times": ".models.impute_times",
    "km_mar": ".models.km_mar",
    "load": ".results.base",
    "logrank": ".models.logrank",
    "simulate": ".simulation",
}

__all__ = [
    "AdditiveHazards",
    "AdditiveHazardsResults",
    "ConditionalSurvivalResults",
    "Cox",
    "CoxResults",
    "DataError",
    "DensityResults",
    "ExprNamespace",
    "FrameNamespace",
    "IncidenceResults",
    "Kernel",
    "Learner",
    "Logistic",
    "LogrankResults",
    "MisscensWarning",
    "MissingnessResults",
    "Partition",
    "SurvivalResults",
    "additive_hazards",
    "conditional_survival",
    "cox",
    "cumulative_incidence",
    "datasets",
    "density",
    "diagnose",
    "impute_times",
    "km_mar",
    "load",
    "logrank",
    "simulate",
]


def _resolve(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(_MODULES[name], __name__)
    globals()[name] = module if name == "datasets" else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__


class _Deferred:
    """Stands for a namespace class until it is used."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __call__(self, owner: object) -> Any:
        return _resolve(self._name)(owner)

    def __getattr__(self, name: str) -> Any:
        return getattr(_resolve(self._name), name)


if not TYPE_CHECKING:  # so that a type checker still catches a misspelt name
    __getattr__ = _resolve
    pl.api.register_dataframe_namespace("misscens")(_Deferred("FrameNamespace"))
    pl.api.register_lazyframe_namespace("misscens")(_Deferred("FrameNamespace"))
    pl.api.register_expr_namespace("misscens")(_Deferred("ExprNamespace"))
