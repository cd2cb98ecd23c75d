"""Additive hazards and Cox regression."""

from typing import Any, ClassVar

import numpy as np
import polars as pl

from ..core import Array, rows_by_code
from ..estimators.cox.model import CoxModel
from ..estimators.cox.proportional import proportional_hazards
from ..estimators.regression.curves import PredictedCurves, survival_of
from ..estimators.regression.model import HazardModel, Predictor
from ..inference.analysis import Analysis, Record
from ..inference.intervals import ChiSquare, checked_critical
from ..inputs.covariates import Covariates
from ..inputs.formula.terms import Context
from .coefficients import _Coefficients
from .plots.canvas import Axes
from .plots.estimates import draw_forest, draw_sensitivity
from .sensitivity import DEFAULT_ODDS, IntoOdds, _Shiftable
from .summaries import Report, Summary, facts_of, limit_headers, notes_of, strata_notes
from .survival import SurvivalResults
from .tables import IntoTimes, check_cells, prediction_table, profile_keys, sorted_times, table


class _Regression(_Coefficients, _Shiftable):
    _name: ClassVar[str]

    def __init__(self, record: Record, model: HazardModel, covariates: Covariates, context: Context) -> None:
        self._record, self._model, self._covariates, self._context = record, model, covariates, context
        self._estimate, self._hazard = model.estimate(record.rows())

    def _settle(self) -> None:
        self._predictor()

    def _predictor(self) -> Predictor:
        self._hazard = self._hazard or self._model.hazard(self._record.rows(), self._estimate)
        return Predictor(self._model, self._estimate, self._hazard)

    def _cumulative(self, profiles: Array, stratum: int, times: Array, monotone: bool) -> tuple[Array, Array]:
        predictor = self._predictor()
        baseline = predictor.hazard.baseline
        snapped = self._snapped(times, np.full(len(times), stratum), baseline.time, baseline.bounds)
        return predictor.cumulative(profiles, stratum, snapped, monotone)

    def baseline(self, times: IntoTimes | None = None) -> pl.DataFrame:
        """The cumulative hazard with every column of the design at 0, for each stratum. It is not made monotone.

        By default there is a row for each distinct time. Past the end of follow-up it is null.
        """
        predictor, strata = self._predictor(), self._record.description.strata
        origin = self._model.standardise(np.zeros((len(self._covariates.names), 1)))
        asked, parts = None if times is None else sorted_times(times), []
        for stratum in range(max(strata.height, 1)):
            own = predictor.hazard.baseline.time[predictor.observed_slots(stratum)] if asked is None else asked
            hazard, variance = self._cumulative(origin, stratum, own, monotone=False)
            parts.append((np.full(len(own), stratum), own, hazard[0], np.sqrt(variance[0])))
        rows, time, hazard, std_err = map(np.concatenate, zip(*parts, strict=True))
        return table({"time": time, "cumhaz": hazard, "std_err": std_err}, strata, rows)

    def _read(self, new_data: Any, n_times: int = 0) -> tuple[Array, Array, pl.DataFrame]:
        design, strata, used = self._profiles(self._covariates, new_data)
        check_cells(len(strata), n_times)
        return self._model.standardise(design), strata, used

    def predict(
        self, new_data: Any, times: IntoTimes, monotone: bool = True, interval: str = "log-log", alpha: float = 0.05
    ) -> pl.DataFrame:
        """Survival for each `row` of the new data at each time, with its standard error and limits.

        An additive hazard can be negative, so its curve is reported as its running minimum. `monotone=False` gives
        the raw curve. Past the end of follow-up the values are null.
        """
        critical, asked = checked_critical(interval, alpha), sorted_times(times)
        profiles, strata, _ = self._read(new_data, len(asked))
        fractional = self._predictor().hazard.fractional

        def values_of(block: slice) -> Array:
            values = np.empty((2, block.stop - block.start, len(asked)))
            for stratum, rows in rows_by_code(strata[block]):
                values[:, rows] = self._cumulative(profiles[:, block][:, rows], stratum, asked, monotone)
            return np.array(survival_of(values[0].ravel(), values[1].ravel(), critical, interval, fractional))

        return prediction_table(len(strata), asked, values_of)

    def curve(self, profile: Any, monotone: bool = True) -> SurvivalResults:
        """The survival curve for a dict of covariate values, or one curve for each row of a table.

        Its counts are those of the whole fit, or of the profile's stratum.
        """
        profiles, strata, used = self._read(profile)
        predictor = self._predictor()
        check_cells(len(strata), int(np.diff(predictor.hazard.baseline.bounds).max()))
        keys, notes = profile_keys(profile, used)
        curves = PredictedCurves.of(predictor, profiles, strata, monotone)
        return SurvivalResults(self._record, curves, keys, f"Predicted survival: {self._name}", notes)

    def _refit(self, analysis: Analysis) -> dict[str, Any]:
        return dict(zip(("_estimate", "_hazard"), self._model.estimate(analysis), strict=True))

    def sensitivity(self, odds: IntoOdds, where: pl.Expr | None = None, alpha: float = 0.05) -> pl.DataFrame:
        """The table of `to_polars` for each `unknown_odds` in `odds`.

        `where` is an expression on the fit's time, covariates, strata and auxiliaries. Only its rows get the odds.
        """
        return self._sensitivity(odds, where, lambda result: result.to_polars(alpha))

    def tipping_point(self, term: str, where: pl.Expr, alpha: float = 0.05) -> float | None:
        """The `unknown_odds` nearest 1, for the rows of `where`, at which the term's p crosses `alpha`.

        It is None if no odds from 0 to infinity do that. `term` names a coefficient, or a whole term of the formula.
        """
        own = list(self._positions(term))

        def read(result: "_Regression") -> Array:
            value, covariance = result._estimate.value[own], result._estimate.covariance[np.ix_(own, own)]
            return ChiSquare.of(value, covariance).z(value)

        return self._tipping_point(where, alpha, read)

    def plot_sensitivity(
        self,
        term: str,
        odds: IntoOdds = DEFAULT_ODDS,
        where: pl.Expr | None = None,
        ax: "Axes | None" = None,
        alpha: float = 0.05,
    ) -> "Axes":
        """Plot a term's coefficients, with their limits, against `unknown_odds`."""
        names = [self._covariates.names[index] for index in self._positions(term)]
        frame = self.sensitivity(odds, where, alpha).filter(pl.col("term").is_in(names))
        keys = frame.select("term") if len(names) > 1 else pl.DataFrame()
        return draw_sensitivity(ax, frame, "estimate", keys, f"Coefficient of {term}", null=0.0)

    def _remarks(self) -> list[str]:
        return strata_notes(self._record.description.strata)

    def _report(self, alpha: float) -> Report:
        report = Report(self._name, self._record)
        report.add(self.to_polars(alpha).rename({"term": ""}), 1, headers={"estimate": "coef", **limit_headers(alpha)})
        report.notes += self._remarks()
        return report

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The table of coefficients, with the counts and the method."""
        return self._report(alpha).finish()

    def summary2(self, alpha: float = 0.05, float_format: str = "%.4g") -> "Summary":
        """statsmodels' second kind of summary, whose `tables[1]` is a pandas frame of the coefficients."""
        import pandas as pd

        from .rendering import Summary2

        names = {"estimate": "Coef.", "std_err": "Std.Err.", "z": "z", "p_value": "P>|z|", **limit_headers(alpha)}
        summary = Summary2()
        summary.add_title(self._name)
        summary.add_dict(dict(facts_of(self._record)))
        summary.settings[0]["float_format"] = float_format  # statsmodels formats every table as it does the first
        columns = {shown: self._series(name, alpha) for name, shown in names.items()}
        summary.add_df(pd.DataFrame(columns), float_format=float_format)
        for line in (*self._remarks(), *notes_of(self._record)):
            summary.add_text(line)
        return summary


class AdditiveHazardsResults(_Regression):
    """A fitted additive hazards model. Each coefficient is a difference in events per unit of time.

    Examples
    --------
    >>> fit = mc.simulate(500, seed=1).misscens.additive_hazards("Surv(X, delta, xi) ~ sex + age")
    >>> list(fit.params.index)
    ['sex[T.M]', 'age']
    >>> fit.predict({"sex": "F", "age": 60}, times=[1, 2]).shape
    (2, 6)
    """

    _name = "Additive hazards regression"

    def _remarks(self) -> list[str]:
        tau = self._model.end
        unit = f"Coefficients are differences in hazard: events per unit of {self._record.description.time_name}"
        return [unit + ("." if tau == np.inf else f", up to tau = {tau:g}."), *super()._remarks()]

    def plot(self, ax: "Axes | None" = None, alpha: float = 0.05) -> "Axes":
        """A forest plot of the coefficients."""
        values = self.to_polars(alpha).select("estimate", "lower", "upper").to_numpy().T
        return draw_forest(ax, self._covariates.names, values, "Difference in hazard", alpha, ratios=False)


class CoxResults(_Regression):
    """A fitted Cox model. Each coefficient is the logarithm of a hazard ratio.

    Examples
    --------
    >>> fit = mc.simulate(500, seed=1).misscens.cox("Surv(X, delta, xi) ~ sex + age")
    >>> fit.hazard_ratios().columns
    ['term', 'hazard_ratio', 'lower', 'upper']
    >>> fit.test_ph()["term"].to_list()
    ['sex', 'age', 'GLOBAL']
    """

    _name = "Cox regression"
    _model: CoxModel

    def hazard_ratios(self, alpha: float = 0.05) -> pl.DataFrame:
        """The exponentiated coefficients and limits: `term`, `hazard_ratio`, `lower` and `upper`."""
        frame = self.to_polars(alpha).rename({"estimate": "hazard_ratio"})
        return frame.select("term", pl.col("hazard_ratio", "lower", "upper").exp())

    def test_ph(self) -> pl.DataFrame:
        """Test proportional hazards for each term and for all together.

        It is the score test for an effect that changes with one minus the Kaplan-Meier curve. With plug-in errors and
        nothing unknown, that is R's `cox.zph`. With robust errors, as with `cluster` or `sampling_weights`, it is
        the robust score test, whose variance is the sandwich: `cox.zph` keeps the model's variance, and so differs.
        """
        terms = [*self._terms().items(), ("GLOBAL", slice(None))]
        tests = proportional_hazards(self._record.rows(), self._model, self._estimate.value, [own for _, own in terms])
        return pl.DataFrame([{"term": name, **test.row()} for (name, _), test in zip(terms, tests, strict=True)])

    def _remarks(self) -> list[str]:
        return [f"Ties: {self._model.ties.capitalize()}.", *super()._remarks()]

    def _report(self, alpha: float) -> Report:
        report = super()._report(alpha)
        report.add(self.hazard_ratios(alpha).rename({"term": ""}), 1, headers=limit_headers(alpha))
        return report

    def plot(self, ax: "Axes | None" = None, alpha: float = 0.05) -> "Axes":
        """A forest plot of the hazard ratios."""
        values = self.hazard_ratios(alpha).drop("term").to_numpy().T.clip(1e-100, 1e100)
        return draw_forest(ax, self._covariates.names, values, "Hazard ratio", alpha, ratios=True)
