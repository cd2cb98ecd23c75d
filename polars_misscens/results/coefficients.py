"""A regression's coefficients, as statsmodels' users know them."""

from collections.abc import Sequence
from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from ..core import EVENT, Array
from ..errors import check_choice, listing
from ..estimators.regression.model import Regression
from ..inference.engine import Estimate
from ..inference.intervals import ChiSquare, wald_columns
from ..inference.pool import Pool
from ..inference.rubin import PooledVector
from ..inputs.covariates import Covariates
from ..inputs.formula.design import linear_constraints
from .pooled import _Poolable
from .tables import table

if TYPE_CHECKING:
    import pandas as pd


class _Coefficients(_Poolable):
    _model: Regression
    _estimate: Estimate
    _covariates: Covariates

    @property
    def use_t(self) -> bool:
        """Whether tests and limits are from t, as those of a pooled result are."""
        return self._pool is not None

    def _vector(self) -> PooledVector | None:
        """The imputations' coefficients, on this result's scale. One table has its known events for its freedom."""
        if self._pool is None:
            return None
        size, values, within = len(self._names), [], np.zeros(self._estimate.covariance.shape)
        for each in self._pool.fits:
            factor = np.resize(self._model.scale / each["model"].scale, size)
            values.append(each["estimate"].value * factor)
            within += each["estimate"].covariance * np.outer(factor, factor)
        complete_df = max(float(self._record.description.counts[EVENT]) - size, 1.0)
        return PooledVector(np.array(values), within / len(values), complete_df)

    def _repool(self) -> None:
        if self._fits is not None:
            self._pool = Pool(tuple({"model": each._model, "estimate": each._estimate} for each in self._each()))
        vector = self._vector()
        assert vector is not None
        self._estimate = Estimate(vector.values.mean(axis=0), vector.covariance, self._estimate.plug_in)

    def _df(self, rows: Array | None = None) -> Array | None:
        return None if (vector := self._vector()) is None else vector.along(rows).df

    def _test(self, rows: Array) -> ChiSquare:
        """That some combinations of the standardised coefficients are all 0."""
        if (vector := self._vector()) is not None:
            return vector.test(rows)
        return ChiSquare.of(rows @ self._estimate.value, rows @ self._estimate.covariance @ rows.T)

    def imputation(self) -> pl.DataFrame:
        """For each `term` of a pooled result, what the imputation cost.

        `df` are the degrees of freedom of its t, and `fraction_missing` is that of the information. `simulation_error`
        is how far another set of imputations would typically move the estimate.
        """
        columns = self._imputation_columns(len(self._names), lambda: self._vector().along(), self._scale)  # type: ignore[union-attr]
        return table({**self._keys(), **columns})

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
        columns = wald_columns("estimate", estimate.value / scale, std_err, alpha, self._df())
        return {**self._keys(), **columns}

    def to_polars(self, alpha: float = 0.05) -> pl.DataFrame:
        """A row for each coefficient: `term`, `estimate`, `std_err`, `z`, `p_value`, `lower` and `upper`.

        In a pooled result, `z` is a t with the degrees of freedom that `imputation` gives.
        """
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
    def df_resid(self) -> int:
        """The subjects less the coefficients."""
        return max(self.nobs - len(self._names), 1)

    @property
    def model(self) -> Any:
        """The names that `statsmodels.iolib.summary2.summary_col` asks for."""
        description = self._record.description
        names = list(self._names)
        return SimpleNamespace(exog_names=names, endog_names=description.time_label, formula=description.formula)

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
        results.df_resid = self.df_resid
        if (vector := self._vector()) is not None:
            results.use_t, results.wald_test = True, partial(_pooled_wald, vector)
        return results

    def _constraints(self, r_matrix: Any) -> tuple[Array, Array]:
        rows, constants = linear_constraints(self._names, r_matrix)
        return rows / self._scale, constants

    def t_test(self, r_matrix: Any, *, use_t: bool | None = None) -> Any:
        """Test linear hypotheses one by one, such as `"age = 0, sex[T.M] = 1"`, or given as a matrix.

        With `use_t` the test is from t on `df_resid`, or in a pooled result on the degrees of freedom of the
        imputation. By default that is so for a pooled result alone.
        """
        check_choice("use_t", use_t, (None, False, True))
        constraints, use_t = self._constraints(r_matrix), self.use_t if use_t is None else use_t
        test = self._statsmodels().t_test(constraints, use_t=use_t)
        if not use_t or (df := self._df(constraints[0])) is None:
            return test
        return type(test)(t=test.tvalue, sd=test.sd, effect=test.effect, df_denom=df.reshape(np.shape(test.tvalue)))

    def wald_test(self, r_matrix: Any, scalar: bool = True) -> Any:
        """Test linear hypotheses jointly, by chi-square; or in a pooled result by F, as R's `mice::D1` does."""
        return self._joint_test(r_matrix, use_f=False, scalar=scalar)

    def f_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses jointly, by F on `df_resid`; or in a pooled result as `wald_test` does."""
        return self._joint_test(r_matrix, use_f=True, scalar=True)

    def _joint_test(self, r_matrix: Any, **options: bool) -> Any:
        rows, constants = self._constraints(r_matrix)
        size = np.abs(rows).max(axis=1, keepdims=True).clip(1e-300)
        return self._statsmodels().wald_test((rows / size, constants / size), **options)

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


def _pooled_wald(vector: PooledVector, constraints: Any, use_f: bool = True, scalar: bool = True) -> Any:
    """In place of statsmodels' `wald_test`."""
    from statsmodels.stats.contrast import ContrastResults

    rows, constants = constraints if isinstance(constraints, tuple) else (constraints, 0.0)
    test = vector.test(rows, np.ravel(constants))
    statistic = test.statistic / max(test.df, 1)
    return ContrastResults(F=statistic if scalar else np.array([[statistic]]), df_num=test.df, df_denom=test.df_denom)
