"""Additive hazards and Cox regression, which predict survival."""

from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from ..core import Array, Completed, rows_by_code
from ..estimators.additive import AdditiveModel
from ..estimators.cox.model import CoxModel
from ..estimators.cox.proportional import proportional_hazards
from ..estimators.cox.varying import over_time
from ..estimators.regression.curves import PredictedCurves, survival_of
from ..estimators.regression.model import HazardModel, Predictor
from ..estimators.regression.residuals import KINDS, of_cox
from ..inference.intervals import checked_critical, normal_critical, student
from ..inference.rubin import Pooled, pool_hazards
from .checks import _Effects, _Residuals
from .plots.canvas import Axes
from .plots.effects import draw_over_time
from .pooled import aligned, pool_predictions, pool_tests
from .regression import _Ratios
from .summaries import net_notes
from .survival import SurvivalResults
from .tables import IntoTimes, check_cells, mean_numbers, prediction_table, profile_keys, sorted_times, table


class _OneBaseline(_Effects):
    _model: HazardModel

    def _predictor(self) -> Predictor:
        return Predictor(self._model, self._estimate, self._fitted().hazard)

    def _cumulative(self, profiles: Array, stratum: int, times: Array, monotone: bool) -> tuple[Array, Array]:
        return self._predictor().cumulative(profiles, stratum, self._own_times(times, stratum), monotone)

    def baseline(self, times: IntoTimes | None = None) -> pl.DataFrame:
        """The cumulative hazard with every column of the design at 0, for each stratum. It is not made monotone.

        By default there is a row for each distinct time. Past the end of follow-up it is null.
        """
        if self._pool is not None:
            return self._pooled_baseline(None if times is None else sorted_times(times))
        predictor, strata = self._predictor(), self._record.description.strata
        origin = self._model.standardise(np.zeros((len(self._covariates.names), 1)))
        asked, parts = None if times is None else sorted_times(times), []
        for stratum in range(max(strata.height, 1)):
            slots = predictor.observed_slots(stratum)
            slots = slots if predictor.hazard.coarse is None else slots[predictor.hazard.counts.n_leaving[slots] > 0]
            own = predictor.hazard.baseline.time[slots] if asked is None else asked
            hazard, variance = self._cumulative(origin, stratum, own, monotone=False)
            parts.append((np.full(len(own), stratum), own, hazard[0], np.sqrt(variance[0])))
        rows, time, hazard, std_err = map(np.concatenate, zip(*parts, strict=True))
        return table({"time": time, "cumhaz": hazard, "std_err": std_err}, strata, rows)

    def _pooled_baseline(self, times: Array | None) -> pl.DataFrame:
        frames = aligned((each.baseline(times) for each in self._each()), "time", "Say at which `times`.")
        first = next(frames)
        parts = ((each["cumhaz"].to_numpy(), each["std_err"].to_numpy() ** 2) for each in chain([first], frames))
        pooled = pool_hazards(parts, floor=0) if isinstance(self._model, CoxModel) else Pooled.of(parts)
        return first.with_columns(table({"cumhaz": pooled.value, "std_err": np.sqrt(pooled.variance)}))


class _Proportional(_Ratios, _OneBaseline):
    _model: CoxModel

    def test_ph(self) -> pl.DataFrame:
        """Test proportional hazards for each term and for all together.

        It is the score test for an effect that changes with one minus the Kaplan-Meier curve. With plug-in errors and
        nothing unknown, that is R's `cox.zph`. With robust errors, as with `cluster` or `sampling_weights`, it is
        the robust score test, whose variance is the sandwich: `cox.zph` keeps the model's variance, and so differs.
        """
        if self._pool is not None:
            return pool_tests(each.test_ph() for each in self._each())
        terms = [*self._terms().items(), ("GLOBAL", slice(None))]
        tests = proportional_hazards(self._record.rows(), self._model, self._estimate.value, [own for _, own in terms])
        return pl.DataFrame([{"term": name, **test.row()} for (name, _), test in zip(terms, tests, strict=True)])

    def plot_ph(self, term: str, ax: "Axes | None" = None, alpha: float = 0.05) -> "Axes":
        """Plot a term's coefficients as smooth functions of time, with pointwise limits, beside the constant ones.

        Under proportional hazards they are flat. A strong trend is drawn somewhat flatter than it is.
        """
        critical, columns, fitted = normal_critical(alpha), list(self._positions(term)), self._estimate.value
        fits = (each._over_time(columns) for each in ([self] if self._pool is None else self._each()))
        time, value, variance = next(fits)
        reach = critical * np.sqrt(variance)
        if self._pool is not None:
            others = ([np.array([np.interp(time, own, row) for row in x]) for x in rest] for own, *rest in fits)
            pooled = Pooled.of([(value, variance), *others])
            value, reach = pooled.value, student(critical, pooled.df) * np.sqrt(pooled.variance)
        values = np.stack([value, value - reach, value + reach], axis=1)
        texts = self._texts()
        curves = {texts[column]: each for column, each in zip(columns, values, strict=True)}
        labels = self._record.description.time_label, f"Log {self._effect.lower()}, with {100 * (1 - alpha):g}% limits"
        return draw_over_time(ax, time, curves, (fitted / self._scale)[columns], labels)

    def _over_time(self, columns: list[int]) -> tuple[Array, Array, Array]:
        time, value, variance = over_time(self._record.rows(), self._model, self._estimate.value, columns)
        return time, value / self._scale[columns, None], variance.clip(0) / self._scale[columns, None] ** 2

    def _remarks(self) -> list[str]:
        return [f"Ties: {self._model.ties.capitalize()}.", *super()._remarks()]


class _PredictsSurvival(_OneBaseline, _Residuals):
    def _remarks(self) -> list[str]:
        return [*super()._remarks(), *net_notes(self._record.description, "Predicted survival")]

    def predict(
        self, new_data: Any, times: IntoTimes, monotone: bool = True, interval: str = "log-log", alpha: float = 0.05
    ) -> pl.DataFrame:
        """Survival for each `row` of the new data at each time, with its standard error and limits.

        An additive hazard can be negative, so its curve is reported as its running minimum. `monotone=False` gives
        the raw curve. Past the end of follow-up the values are null.

        Where events repeat, survival is null. The mean number of events is then given as `cumhaz`, with its limits.
        """
        critical, asked = checked_critical(interval, alpha), sorted_times(times)
        frame = self._survival(new_data, asked, monotone, interval, critical)
        if self._record.description.repeats:
            survival, std_err = frame["survival"].to_numpy().clip(1e-300), frame["std_err"].to_numpy()
            frame = frame.hstack(table(mean_numbers(0.0 - np.log(survival), (std_err / survival) ** 2, critical)))
        return self._predictions(frame)

    def _survival(self, new_data: Any, asked: Array, monotone: bool, interval: str, critical: float) -> pl.DataFrame:
        if self._pool is not None:
            rows = self._new_rows(new_data)
            check_cells(rows.height, len(asked), "by pooling")
            frames = (each._survival(rows, asked, monotone, "plain", critical) for each in self._each())
            return pool_predictions(frames, len(asked), critical, interval, self._has_fractions(), monotone)
        profiles, strata, _ = self._read(new_data)
        check_cells(len(strata), len(asked), "in blocks")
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
        if self._pool is not None:
            return self._pooled_profiles(profile, monotone=monotone)
        profiles, strata, used = self._read(profile)
        predictor = self._predictor()
        check_cells(len(strata), int(np.diff(predictor.hazard.baseline.bounds).max()))
        keys, notes = profile_keys(profile, used)
        curves = PredictedCurves.of(predictor, profiles, strata, monotone)
        return SurvivalResults(self._record, curves, keys, f"Predicted survival: {self._name}", notes)

    def standardize(self, variable: str, values: Any = None, data: Any = None) -> SurvivalResults:
        """Adjusted survival curves: the mean prediction over all rows, with `variable` set to each value in turn.

        Use `compare` on the result for differences and ratios, at a time or in the restricted mean.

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
        return SurvivalResults(self._record, curves, groups, f"Standardised survival: {self._name}", notes)


class AdditiveHazardsResults(_PredictsSurvival):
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
    _kinds = ("martingale",)
    _model: AdditiveModel

    def _residuals(self, kind: str, rows: Completed) -> Array:
        return self._model.martingale(rows, self._estimate.value)

    def _remarks(self) -> list[str]:
        tau = self._model.end
        unit = f"Coefficients are differences in hazard: events per unit of {self._record.description.time_label}"
        return [unit + ("." if tau == np.inf else f", up to tau = {tau:g}."), *super()._remarks()]


class CoxResults(_Proportional, _PredictsSurvival):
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
    _kinds = KINDS

    def _residuals(self, kind: str, rows: Completed) -> Array:
        return of_cox(kind, self._model, rows, self._estimate.value)
