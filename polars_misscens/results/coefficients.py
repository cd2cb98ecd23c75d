"""A regression's coefficients and Wald tests, under the names that statsmodels' users know."""

from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from ..core import Array, table
from ..errors import check_choice, listing
from ..fitting.coefficients import Coefficients, coefficients
from ..fitting.likelihood import is_profiled, profiled
from ..fitting.regression import FittedRegression
from ..inference.intervals import two_sided, wald_columns
from ..inputs.formula.design import linear_constraints
from .base import Results

if TYPE_CHECKING:
    import pandas as pd


class _Coefficients(Results[FittedRegression]):
    @cached_property
    def _coefficients(self) -> Coefficients:
        return coefficients(self._fitted)

    @property
    def _names(self) -> list[str]:
        return list(self._fit.names)

    def _keys(self) -> dict[str, pl.Series]:
        """The columns that name each coefficient."""
        causes, names = self._fit.causes, self._fit.own_names
        first = {"cause": pl.Series([cause for cause in causes for _ in names])} if causes else {}
        return first | {"term": pl.Series(names * (len(causes) or 1))}

    def _terms(self) -> dict[str, range]:
        """The coefficients of each term of the formula, for each cause."""
        size, prefixes = len(self._fit.own_names), [f"{cause}:" for cause in self._fit.causes] or [""]
        return {
            prefix + name: range(index * size, (index + 1) * size)[own]
            for index, prefix in enumerate(prefixes)
            for name, own in self._fit.terms.items()
        }

    def _positions(self, term: str) -> list[int]:
        """The coefficient of that name, or all those of the term of that name."""
        fit, known = self._fit, dict[str, Any](self._terms())
        for index, prefix in enumerate([f"{cause}:" for cause in fit.causes] or [""]):  # a column with all its periods
            for column, name in enumerate(fit.covariates.names):
                known[prefix + name] = (
                    np.flatnonzero(fit.model.columns == column) + index * len(fit.own_names)
                ).tolist()
        known |= {name: range(index, index + 1) for index, name in enumerate(self._names)}
        if term not in known:
            raise ValueError(f"There is no term {term!r}. The names are {listing(dict.fromkeys(self._names) | known)}.")
        return list(known[term])

    def _columns(self, alpha: float, *, by_wald: bool = False) -> dict[str, Array]:
        own = self._coefficients
        std_err = np.sqrt(np.diag(own.covariance).clip(0)) / own.scale
        columns = wald_columns("estimate", own.value / own.scale, std_err, alpha, own.df())
        if by_wald or not is_profiled(self._fitted):
            return columns
        z, lower, upper = profiled(self._fit, alpha)
        return columns | {
            "z": z,
            "p_value": two_sided(z, own.df()),
            "lower": lower / own.scale,
            "upper": upper / own.scale,
        }

    def to_polars(self, alpha: float = 0.05) -> pl.DataFrame:
        """The table of coefficients.

        Returns
        -------
        DataFrame
            `term`, `estimate`, `std_err`, `z`, `p_value`, `lower` and `upper`. In a pooled result, `z` is a t statistic
            with the degrees of freedom that `imputation` gives. Under Firth's penalty it is the signed root of the
            likelihood ratio.
        """
        return table({**self._keys(), **self._columns(alpha)})

    def _series(self, name: str, alpha: float = 0.05) -> "pd.Series":
        import pandas as pd

        return pd.Series(self._columns(alpha, by_wald=name in ("estimate", "std_err"))[name], index=self._names)

    @property
    def params(self) -> "pd.Series":
        """The coefficients, under patsy's names."""
        return self._series("estimate")

    @property
    def bse(self) -> "pd.Series":
        """The standard errors of the coefficients."""
        return self._series("std_err")

    @property
    def tvalues(self) -> "pd.Series":
        """The z or t statistics of the coefficients."""
        return self._series("z")

    @property
    def pvalues(self) -> "pd.Series":
        """The two-sided p-values of the coefficients."""
        return self._series("p_value")

    @property
    def use_t(self) -> bool:
        """Whether tests and confidence intervals use the t distribution, as they do after imputation."""
        return self._coefficients.df() is not None

    @property
    def cov_type(self) -> str:
        """The kind of standard error."""
        return self._record.cov.cov_type

    @property
    def df_resid(self) -> int:
        """The number of subjects less the number of coefficients."""
        return max(self.nobs - len(self._names), 1)

    @property
    def model(self) -> Any:
        """The names that `statsmodels.iolib.summary2.summary_col` asks for."""
        description = self._record.description
        return SimpleNamespace(exog_names=self._names, endog_names=description.time_label, formula=description.formula)

    def conf_int(self, alpha: float = 0.05) -> "pd.DataFrame":
        """The confidence intervals of the coefficients.

        Returns
        -------
        pandas.DataFrame
            The lower confidence limits in column 0, and the upper ones in column 1.
        """
        import pandas as pd

        return pd.concat([self._series("lower", alpha), self._series("upper", alpha)], axis=1)

    def cov_params(self) -> "pd.DataFrame":
        """The covariance matrix of the coefficients.

        Returns
        -------
        pandas.DataFrame
            A row and a column for each coefficient.
        """
        import pandas as pd

        own = self._coefficients
        return pd.DataFrame(own.covariance / np.outer(own.scale, own.scale), index=self._names, columns=self._names)

    def _statsmodels(self) -> Any:
        """statsmodels' own results, on the standardised scale, where no coefficient is lost to rounding."""
        from statsmodels.base.model import LikelihoodModelResults

        data = SimpleNamespace(cov_names=self._names, param_names=self._names)
        model = SimpleNamespace(exog_names=self._names, _data_attr=[], data=data)
        results = LikelihoodModelResults(model, self._coefficients.value, self._coefficients.covariance)
        results.df_resid = self.df_resid
        if self.use_t:
            results.use_t, results.wald_test = True, self._own_f_test
        return results

    def _own_f_test(self, constraints: Any, use_f: bool = True, scalar: bool = True) -> Any:
        """It replaces statsmodels' `wald_test`, which cannot take degrees of freedom that depend on the hypothesis."""
        from statsmodels.stats.contrast import ContrastResults

        rows, constants = constraints if isinstance(constraints, tuple) else (constraints, 0.0)
        test: Any = self._coefficients.test(rows, np.ravel(constants))
        f = test.statistic / max(test.df, 1)
        return ContrastResults(F=f if scalar else np.array([[f]]), df_num=test.df, df_denom=test.df_denom)

    def _constraints(self, r_matrix: Any) -> tuple[Array, Array]:
        rows, constants = linear_constraints(self._fit.names, r_matrix)
        return rows / self._coefficients.scale, constants

    def t_test(self, r_matrix: Any, *, use_t: bool | None = None) -> Any:
        """Test linear hypotheses one by one.

        Parameters
        ----------
        use_t
            Use t on `df_resid`, or in a pooled result on the degrees of freedom of the imputation. By default only a
            pooled result does.

        Returns
        -------
        ContrastResults
            As in statsmodels.
        """
        from .contrasts import ContrastResults

        check_choice("use_t", use_t, (None, False, True))
        constraints, use_t = self._constraints(r_matrix), self.use_t if use_t is None else use_t
        test = self._statsmodels().t_test(constraints, use_t=use_t)
        if not use_t:
            return ContrastResults(statistic=test.tvalue, sd=test.sd, effect=test.effect, distribution="norm")
        df = self._coefficients.df(constraints[0])
        df_denom = self.df_resid if df is None else df.reshape(np.shape(test.tvalue))
        return ContrastResults(t=test.tvalue, sd=test.sd, effect=test.effect, df_denom=df_denom)

    def wald_test(self, r_matrix: Any, scalar: bool = True) -> Any:
        """Test linear hypotheses jointly.

        Returns
        -------
        ContrastResults
            A chi-square test; or in a pooled result an F test, as R's `mice::D1` gives.
        """
        return self._joint_test(r_matrix, use_f=False, scalar=scalar)

    def f_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses jointly, by F.

        Returns
        -------
        ContrastResults
            An F test on `df_resid`; or in a pooled result, the test of `wald_test`.
        """
        return self._joint_test(r_matrix, use_f=True, scalar=True)

    def _joint_test(self, r_matrix: Any, **options: bool) -> Any:
        rows, constants = self._constraints(r_matrix)
        size = np.abs(rows).max(axis=1, keepdims=True).clip(1e-300)
        return self._statsmodels().wald_test((rows / size, constants / size), **options)

    def wald_test_terms(self, skip_single: bool = False, scalar: bool = True) -> Any:
        """Test each term of the formula as a whole: all the levels of a factor, or all the columns of a spline.

        Parameters
        ----------
        skip_single
            Leave out the terms that have a single column.

        Returns
        -------
        WaldTestResults
            As in statsmodels.
        """
        identity = np.eye(len(self._names))
        terms = [(name, identity[own]) for name, own in self._terms().items() if len(own) > skip_single]
        if not terms:
            raise ValueError("Every term has a single column, so `skip_single` leaves nothing to test.")
        return self._statsmodels().wald_test_terms(skip_single=True, extra_constraints=terms, scalar=scalar)
