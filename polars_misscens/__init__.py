"""Survival analysis in polars when the outcome is partly unknown.

Importing it registers `.misscens` on DataFrame, LazyFrame and Expr. The names below are public; all else is private.
"""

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
