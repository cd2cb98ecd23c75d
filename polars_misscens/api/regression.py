"""What additive hazards and Cox regression share: reading the formula, and statsmodels' way of calling."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Generic, Self, TypeVar

from ..core.arrays import Array
from ..estimators.regression.model import standardise
from ..inference.record import Record
from ..inputs.covariates import Covariates
from ..inputs.formula.terms import Context
from ..inputs.table import Table
from .call import Call

R = TypeVar("R")


def prepare_regression(data: Any, arguments: Mapping[str, Any]) -> tuple[Record, Covariates, Context, Array, Array]:
    """Also gives the centre and the scale of each column."""
    call = Call.read(Table(data), arguments, "regression", "design")
    dataset = call.load()
    assert dataset.covariates is not None
    centre, scale = standardise(dataset.sample)
    return call.fit_unknowns(dataset), dataset.covariates, call.request.context, centre, scale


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
