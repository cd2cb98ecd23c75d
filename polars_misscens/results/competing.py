"""The regressions for competing causes, which predict absolute risk."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from ..core import Array, rows_by_code
from ..estimators.cox.causes import CauseSpecificModel
from ..estimators.regression.averages import AveragedCurves
from ..estimators.regression.predictions import Profiles
from ..estimators.regression.risks import risks_of
from ..estimators.regression.targets import Population
from ..inference.intervals import incidence_limits, normal_critical
from .hazards import _Proportional
from .incidence import IncidenceResults
from .plots.canvas import Axes
from .pooled import pool_predictions, pool_tests
from .regression import _Ratios, _Regression
from .sensitivity import DEFAULT_ODDS, IntoOdds
from .summaries import Report
from .tables import IntoTimes, check_cells, profile_keys, sorted_times, table
from .wording import cause_text


class _PredictsRisk(_Regression):
    def predict(self, new_data: Any, times: IntoTimes, alpha: float = 0.05) -> pl.DataFrame:
        """The `incidence` of each `cause` for each `row` of the new data at each time, with its error and limits.

        It is the chance of having failed of that cause by then, while the others act too. Past the end of follow-up
        the values are null.
        """
        return self._predictions(self._risks(new_data, sorted_times(times), normal_critical(alpha)))

    def _risks(self, new_data: Any, asked: Array, critical: float) -> pl.DataFrame:
        k = self._model.n_incidences
        if self._pool is not None:
            new_rows = self._new_rows(new_data)
            check_cells(new_rows.height, k * len(asked), "by pooling")
            frames = (each._risks(new_rows, asked, critical) for each in self._each())
            return pool_predictions(frames, len(asked), critical, None, self._has_fractions(), monotone=True)
        (z, strata, _), fitted = self._read(new_data), self._fitted()
        check_cells(len(strata), k * len(asked))
        n, parts = len(strata), list(rows_by_code(strata))
        profiles = [(Profiles(z[:, rows], own, None, n), self._own_times(asked, own)) for own, rows in parts]
        values = np.empty((2, n, k, len(asked)))
        for (_, rows), own in zip(parts, risks_of(fitted, self._record.analysis, profiles), strict=True):
            values[0, rows], values[1, rows] = own
        incidence, variance = values.reshape(2, -1)
        lower, upper = incidence_limits(incidence, variance, critical, fitted.hazard.fractional)
        causes = pl.Series(self._record.description.incidences)
        columns: dict[str, Any] = {"row": np.arange(n).repeat(k * len(asked))}
        columns |= {"cause": causes.gather(np.tile(np.arange(k).repeat(len(asked)), n)), "time": np.tile(asked, n * k)}
        return table(columns | {"incidence": incidence, "std_err": np.sqrt(variance), "lower": lower, "upper": upper})

    def curve(self, profile: Any) -> IncidenceResults:
        """The incidences for a dict of covariate values, or for each row of a table."""
        if self._pool is not None:
            return self._pooled_profiles(profile)
        (z, strata, used), fitted = self._read(profile), self._fitted()
        check_cells(len(strata) * self._model.n_incidences, int(np.diff(fitted.hazard.baseline.bounds).max()))
        analysis = self._record.rows() if fitted.hazard.noise is None else self._record.analysis
        curves = AveragedCurves.of(fitted, Population(z.T[..., None], strata[:, None], False, 1), None, analysis)
        keys, notes = profile_keys(profile, used)
        return IncidenceResults(self._record, curves, keys, f"Predicted incidence: {self._name}", notes)

    def standardize(self, variable: str, values: Any = None, data: Any = None) -> IncidenceResults:
        """Adjusted incidences: the mean prediction over all rows, with `variable` set to each value in turn.

        Use `compare` on the result for differences and ratios of risk, or of the mean time lost.

        Parameters
        ----------
        variable
            A column on the right side of the formula.
        values
            By default its levels, or the values of a number that has five at most.
        data
            The population to average over, each row once, which the errors take as fixed. By default it is the rows of
            the fit with their weights, and the errors include their sampling.
        """
        if self._pool is not None:
            return self._pooled_standardized(variable, values, data)
        curves, groups, notes = self._standardized(variable, values, data)
        return IncidenceResults(self._record, curves, groups, f"Standardised incidence: {self._name}", notes)


class FineGrayResults(_Proportional, _PredictsRisk):
    """A fitted Fine-Gray model. Each coefficient is the logarithm of a ratio of subdistribution hazards.

    A ratio above 1 means a higher incidence of the event. In predictions its `cause` is `"event"`.

    Examples
    --------
    >>> df = mc.simulate(500, seed=1, competing=True)
    >>> fit = df.misscens.fine_gray("Surv(X, cause, event=1, censored=0) ~ sex + age")
    >>> fit.predict({"sex": "F", "age": 60}, times=2).columns
    ['row', 'cause', 'time', 'incidence', 'std_err', 'lower', 'upper']
    """

    _name = "Fine-Gray regression"
    _ratio = "Subdistribution hazard ratio"

    def _remarks(self) -> list[str]:
        return [
            "The ratios are of subdistribution hazards: they order the incidences, not the rates.",
            *super()._remarks(),
        ]


class CauseSpecificResults(_Ratios, _PredictsRisk):
    """A Cox model for each cause, with their joint covariance.

    Coefficients are named `cause:term`, and tables start with a column `cause`.

    Examples
    --------
    >>> df = mc.simulate(500, seed=1, competing=True)
    >>> fit = df.misscens.cause_specific_cox("Surv(X, cause, censored=0) ~ sex + age")
    >>> list(fit.params.index)
    ['1:sex[T.M]', '1:age', '2:sex[T.M]', '2:age']
    >>> fit.test_equal()["term"].to_list()
    ['sex', 'age']
    """

    _name = "Cause-specific Cox regression"
    _model: CauseSpecificModel

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(f"{cause}:{name}" for cause in self._model.causes for name in self._covariates.names)

    @property
    def _scale(self) -> Array:
        return np.tile(self._model.scale, len(self._model.causes))

    def _keys(self) -> dict[str, pl.Series]:
        causes, names = self._model.causes, self._covariates.names
        return {"cause": pl.Series([cause for cause in causes for _ in names]), "term": pl.Series(names * len(causes))}

    def _terms(self) -> dict[str, slice]:
        p, terms = len(self._covariates.names), super()._terms().items()
        starts = {cause: index * p for index, cause in enumerate(self._model.causes)}
        return {
            f"{cause}:{name}": slice(own.start + start, own.stop + start)
            for cause, start in starts.items()
            for name, own in terms
        }

    def test_equal(self) -> pl.DataFrame:
        """For each term, the Wald test that its effect is the same on every cause: `statistic`, `df` and `p_value`."""
        terms = super()._terms()
        tests = [self._test(self._model.differences(each)) for each in terms.values()]
        return pl.DataFrame([{"term": name, **test.row()} for name, test in zip(terms, tests, strict=True)])

    def test_ph(self) -> pl.DataFrame:
        """For each cause, the table of `CoxResults.test_ph`."""
        if self._pool is not None:
            return pool_tests(each.test_ph() for each in self._each())
        terms = [*super()._terms().items(), ("GLOBAL", slice(None))]
        tests = self._model.proportional_hazards(self._record.rows(), self._estimate.value, [own for _, own in terms])
        keys = [(cause, name) for cause in self._model.causes for name, _ in terms]
        rows = zip(keys, (test for own in tests for test in own), strict=True)
        return pl.DataFrame([{"cause": cause, "term": name, **test.row()} for (cause, name), test in rows])

    def sensitivity(
        self, odds: IntoOdds, where: pl.Expr | None = None, alpha: float = 0.05, *, cause: Any = None
    ) -> pl.DataFrame:
        """The table of `to_polars` for each of the `odds` that an unknown cause is `cause`, against a known one's.

        `where` is an expression on the fit's time, covariates, strata and auxiliaries. Only its rows get the odds.
        """
        keys = pl.DataFrame({"cause": self._model.causes})
        return self._sensitivity(odds, where, lambda result: result.to_polars(alpha), keys, cause)

    def _of_cause(self, term: str, cause: Any) -> Sequence[int]:
        plain = term in self._covariates.names or term in super()._terms()
        return self._positions(f"{self._model.causes[self._shifted_cause(cause)]}:{term}" if plain else term)

    def tipping_point(self, term: str, where: pl.Expr, alpha: float = 0.05, *, cause: Any = None) -> float | None:
        """The odds of `cause` nearest 1, for the rows of `where`, at which the term's p crosses `alpha`; or None.

        `term` is read in the model of that cause, unless it is written `cause:term`.
        """
        return self._tipping_of(list(self._of_cause(term, cause)), where, alpha, cause)

    def plot_sensitivity(
        self,
        term: str,
        odds: IntoOdds = DEFAULT_ODDS,
        where: pl.Expr | None = None,
        ax: "Axes | None" = None,
        alpha: float = 0.05,
        *,
        cause: Any = None,
    ) -> "Axes":
        """Plot a term's hazard ratios, with their limits, against the odds of `cause`."""
        own = self._of_cause(term, cause)
        return self._draw_sensitivity(ax, own, self.sensitivity(odds, where, alpha, cause=cause), alpha, cause)

    def _texts(self) -> list[str]:
        causes, texts = (cause_text(name, self._record.description) for name in self._model.causes), super()._texts()
        return [f"{text}, for {cause}" for cause in causes for text in texts]

    def _remarks(self) -> list[str]:
        return [f"Ties: {self._model.ties.capitalize()}.", *super()._remarks()]

    def _report(self, alpha: float) -> Report:
        report = super()._report(alpha)
        headers = {"statistic": "chi2", "p_value": "P>F" if self.use_t else "P>chi2"}
        report.add(self.test_equal().rename({"term": ""}), 1, "The same effect on every cause", headers)
        return report
