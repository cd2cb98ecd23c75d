"""What additive hazards and Cox regression share: reading the formula, and statsmodels' way of calling."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from ..core.arrays import Array
from ..core.ordering import mean_and_spread
from ..core.sample import EVENT, UNKNOWN
from ..errors import DataError, listing
from ..inference.record import Record
from ..inputs.covariates import Covariates
from ..inputs.formula.terms import Context
from ..inputs.table import Table
from .call import Call

R = TypeVar("R")

_FEW = 2000  # rows that are enough for a rough median


def prepare_regression(data: Any, arguments: Mapping[str, Any]) -> tuple[Record, Covariates, Context, Array, Array]:
    """Also gives the centre and scale of each column. The fit is made on standardised ones, so no digits are lost."""
    call = Call.read(Table(data), arguments, "regression", "design")
    dataset = call.load()
    sample, design = dataset.sample, dataset.sample.z
    assert dataset.covariates is not None
    events = np.flatnonzero((sample.state == EVENT) | (sample.state == UNKNOWN))
    events = events[:: len(events) // _FEW + 1]
    centre, scale = np.array([_centre_and_scale(column, sample.weight, events) for column in design]).T
    if (constant := ~(scale > 1e-15 * np.abs(centre)) | (design.min(axis=1) == design.max(axis=1))).any():
        names = np.array(sample.design_names)[constant].tolist()
        raise DataError(f"{listing(names)} is constant, so its effect cannot be estimated. Leave it out.")
    design -= centre[:, None]
    design /= scale[:, None]
    return call.fit_unknowns(dataset), dataset.covariates, call.request.context, centre, scale


def _centre_and_scale(column: Array, weight: Array | None, events: Array) -> tuple[float, float]:
    """The mean and standard deviation, unless those are an outlier's. Then they are the events' median and spread."""
    mean, deviation = mean_and_spread(column, weight)
    for values in (column[events], column[:: len(column) // _FEW + 1]):
        if len(values) and (distances := np.abs(values - (median := float(np.median(values))))).any():
            spread = float(np.median(distances[distances > 0]))
            return (median, spread) if deviation > 30 * spread else (mean, deviation)
    return mean, deviation


class FormulaModel(Generic[R]):
    """A formula and its data, waiting to be fitted."""

    _function: ClassVar[Callable[..., Any]]

    def __init__(self, formula: str, data: Any, **options: Any) -> None:
        self.formula, self._data, self._options = formula, data, options

    @classmethod
    def from_formula(cls, formula: str, data: Any, **options: Any) -> Self:
        """Describe the model. The options of the plain function may be given here or to `fit`."""
        return cls(formula, data, **options)

    def fit(self, **options: Any) -> R:
        """Fit the model."""
        return type(self)._function(self._data, self.formula, **{**self._options, **options})
