"""A regression's coefficients, as statsmodels' users know them."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from ..core import Array
from ..errors import listing
from ..estimators.regression.model import Regression
from ..inference.engine import Estimate
from ..inference.intervals import wald_columns
from ..inputs.covariates import Covariates
from ..inputs.formula.design import linear_constraints
from .base import Results
from .tables import table

if TYPE_CHECKING:
    import pandas as pd


class _Coefficients(Results):
    _model: Regression
    _estimate: Estimate
    _covariates: Covariates

    use_t = False

    @property
    def _names(self) -> tuple[str, ...]:
        return self._covariates.names

    @property
    def _scale(self) -> Array:
        return self._model.scale

    def _keys(self) -> dict[str, pl.Series]:
        """The columns that name each coefficient."""
        return {"term": pl.Series(self._names)}

    def _columns(self, alpha: float) -> dict[str, Any]:
        scale, estimate = self._scale, self._estimate
        std_err = np.sqrt(np.diag(estimate.covariance).clip(0)) / scale
        columns = wald_columns("estimate", estimate.value / scale, std_err, alpha)
        return {**self._keys(), **columns}

    def to_polars(self, alpha: float = 0.05) -> pl.DataFrame:
        """A row for each coefficient: `term`, `estimate`, `std_err`, `z`, `p_value`, `lower` and `upper`."""
        return table(self._columns(alpha))

    def _series(self, name: str, alpha: float = 0.05) -> "pd.Series":
        import pandas as pd

        return pd.Series(self._columns(alpha)[name], index=list(self._names))

    @property
    def params(self) -> "pd.Series":
        """The coefficients, under patsy's names."""
        return self._series("estimate")

    @property
    def bse(self) -> "pd.Series":
        """Their standard errors."""
        return self._series("std_err")

    @property
    def tvalues(self) -> "pd.Series":
        """Their z statistics."""
        return self._series("z")

    @property
    def pvalues(self) -> "pd.Series":
        """Their two-sided p-values."""
        return self._series("p_value")

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""
        return self._record.errors.cov_type

    @property
    def model(self) -> Any:
        """The names that `statsmodels.iolib.summary2.summary_col` asks for."""
        description = self._record.description
        names = list(self._names)
        return SimpleNamespace(exog_names=names, endog_names=description.time_name, formula=description.formula)

    def conf_int(self, alpha: float = 0.05) -> "pd.DataFrame":
        """The lower and upper limits, in columns 0 and 1."""
        import pandas as pd

        return pd.concat([self._series("lower", alpha), self._series("upper", alpha)], axis=1)

    def cov_params(self) -> "pd.DataFrame":
        """The covariance matrix of the coefficients."""
        import pandas as pd

        scale, names = self._scale, list(self._names)
        return pd.DataFrame(self._estimate.covariance / np.outer(scale, scale), index=names, columns=names)

    def _statsmodels(self) -> Any:
        """statsmodels' own results, on the standardised scale, where no coefficient is lost to rounding."""
        from statsmodels.base.model import LikelihoodModelResults

        names = list(self._names)
        data = SimpleNamespace(cov_names=names, param_names=names)
        model = SimpleNamespace(exog_names=names, _data_attr=[], data=data)
        results = LikelihoodModelResults(model, self._estimate.value, self._estimate.covariance)
        results.df_resid = max(self.nobs - len(names), 1)
        return results

    def _constraints(self, r_matrix: Any) -> tuple[Array, Array]:
        rows, constants = linear_constraints(self._names, r_matrix)
        return rows / self._scale, constants

    def t_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses one by one, such as `"age = 0, sex[T.M] = 1"`, or given as a matrix."""
        return self._statsmodels().t_test(self._constraints(r_matrix), use_t=False)

    def wald_test(self, r_matrix: Any, scalar: bool = True) -> Any:
        """Test linear hypotheses jointly, by chi-square."""
        rows, constants = self._constraints(r_matrix)
        size = np.abs(rows).max(axis=1, keepdims=True).clip(1e-300)
        return self._statsmodels().wald_test((rows / size, constants / size), use_f=False, scalar=scalar)

    def wald_test_terms(self, skip_single: bool = False, scalar: bool = True) -> Any:
        """Test each term of the formula as a whole: all the levels of a factor, or all the columns of a spline."""
        identity = np.eye(len(self._names))
        terms = [(name, identity[own]) for name, own in self._terms().items() if len(identity[own]) > skip_single]
        if not terms:
            raise ValueError("Every term has a single column, so `skip_single` leaves nothing to test.")
        return self._statsmodels().wald_test_terms(skip_single=True, extra_constraints=terms, scalar=scalar)

    def _terms(self) -> dict[str, slice]:
        assert self._covariates.design is not None
        return {name: slice(start, stop) for name, start, stop in self._covariates.design.terms if stop > start}

    def _positions(self, term: str) -> Sequence[int]:
        """The coefficient of that name, or all those of the term of that name."""
        names = self._names
        if term in names:
            return [names.index(term)]
        if term not in self._terms():
            known = dict.fromkeys([*names, *self._terms()])
            raise ValueError(f"There is no term {term!r}. The names are {listing(known)}.")
        return range(len(names))[self._terms()[term]]
