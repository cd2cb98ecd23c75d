"""What additive hazards and Cox regression share: reading the formula, and statsmodels' way of calling."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from ..arrays import Array
from ..errors import DataError, listing
from ..inputs.covariates import Covariates
from ..inputs.formula import Context
from ..ordering import mean_and_spread
from ..results.record import Record
from .fitting import fit_unknowns, prepare
from .settings import read_settings

R = TypeVar("R")


def prepare_regression(data: Any, arguments: Mapping[str, Any]) -> tuple[Record, Covariates, Context, Array, Array]:
    """Also gives the centre and scale of each column. The fit is made on standardised ones, so no digits are lost."""
    settings = read_settings(arguments, "regression")
    dataset, request = prepare(data, arguments, settings, "design")
    sample, design = dataset.sample, dataset.sample.design
    assert design is not None and dataset.covariates is not None
    centre, scale = np.array([mean_and_spread(column, sample.weight) for column in design]).T
    if (constant := ~(scale > 1e-15 * np.abs(centre)) | (design.min(axis=1) == design.max(axis=1))).any():
        names = np.array(sample.design_names)[constant].tolist()
        raise DataError(f"{listing(names)} is constant, so its effect cannot be estimated. Leave it out.")
    design -= centre[:, None]
    design /= scale[:, None]
    record = fit_unknowns(replace(sample, design=design), dataset.description, request, settings)
    return record, dataset.covariates, request.context, centre, scale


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
