"""A regression's predictions: of survival, or of the cumulative incidence of competing causes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from ..core import table
from ..errors import listing
from ..fitting import predictions
from ..inference.intervals import Interval, checked_critical, critical_values, normal_critical, wald_columns
from ..inputs.tables.conversion import gather_or_null
from ..inputs.tables.table import IntoColumn
from .incidence import IncidenceResults
from .prediction_results import PredictionResults
from .regression import RegressionResults
from .summaries import net_notes
from .survival import SurvivalResults
from .tables import IntoTimes, mean_numbers, prediction_table, sorted_times
from .wording import places_of


class _Predicts(RegressionResults):
    def _of_complete_rows(
        self, new_data: Any, keys: dict[str, Any], value: str, predict: Callable[[Any], pl.DataFrame]
    ) -> pl.DataFrame:
        """The table that `predict` gives, with nulls for the rows that are passed over."""
        data, kept = predictions.rows_to_predict(self._fitted, new_data)
        if kept is None:
            return predict(data)
        frame = pl.DataFrame({"row": np.arange(len(kept))})
        for name, values in keys.items():
            frame = frame.join(pl.DataFrame({name: values}), how="cross", maintain_order="left_right")
        if not kept.any():
            return frame.with_columns(pl.lit(None, pl.Float64).alias(x) for x in (value, "std_err", "lower", "upper"))
        found, has_value = predict(data), kept.repeat(frame.height // len(kept))
        places = np.where(has_value, np.cumsum(has_value) - 1, -1)
        return frame.hstack([gather_or_null(each, places) for each in found.drop(frame.columns)])

    def _survival(self, new_data: Any, times: IntoTimes, monotone: bool, interval: str, alpha: float) -> pl.DataFrame:
        normal, asked = checked_critical(interval, alpha), sorted_times(times)

        def predict(data: Any) -> pl.DataFrame:
            frame = prediction_table(
                asked, *predictions.survival(self._fitted, data, asked, monotone, normal, interval)
            )
            if self._record.description.repeats:
                survival, std_err = frame["survival"].to_numpy().clip(1e-300), frame["std_err"].to_numpy()
                df = predictions.degrees_of_freedom(self._fitted, data)
                critical = critical_values(alpha, df if df is None else df.repeat(len(survival) // len(df)))
                frame = frame.hstack(table(mean_numbers(0.0 - np.log(survival), (std_err / survival) ** 2, critical)))
            return self._if_probabilities(frame, warns=True)

        return self._of_complete_rows(new_data, {"time": asked}, "survival", predict)

    def _incidences(
        self, new_data: Any, times: IntoTimes, alpha: float, cause: Any, *, varies: bool = True
    ) -> pl.DataFrame:
        asked, causes = sorted_times(times), pl.Series(self._record.description.incidences)
        normal, wanted = normal_critical(alpha), places_of(self._record.description, cause)

        def predict(data: Any) -> pl.DataFrame:
            n, values_of = predictions.incidences(self._fitted, data, asked, normal, varies=varies)
            incidence, variance, lower, upper = values_of(slice(0, n))
            row, place, time = np.indices((n, len(causes), len(asked))).reshape(3, -1)
            columns: dict[str, Any] = {"row": row, "cause": causes.gather(place), "time": asked[time]}
            columns |= {"incidence": incidence, "std_err": np.sqrt(variance), "lower": lower, "upper": upper}
            return self._if_probabilities(table(columns), warns=True)

        frame = self._of_complete_rows(new_data, {"cause": causes, "time": asked}, "incidence", predict)
        return frame if cause is None else frame.filter(pl.col("cause").is_in(causes.gather(wanted).to_list()))

    def _one_cause(self, cause: Any) -> int:
        """The index of the cause that is meant, which a fit of every cause must be told."""
        if len(places := places_of(self._record.description, cause)) > 1:
            raise ValueError(f"This fit has every cause. Name one with `cause=`: {listing(self._fit.causes)}.")
        return places[0]

    def _linear(self, new_data: Any, cause: Any, alpha: float) -> pl.DataFrame:
        value, variance, df = predictions.linear_predictor(self._fitted, new_data, self._one_cause(cause))
        columns = wald_columns("linear_predictor", value, np.sqrt(variance), alpha, df if self.use_t else None)
        return table({"row": np.arange(len(value))} | columns)

    def linear_predictor(self, new_data: Any, *, cause: Any = None) -> pl.Series:
        """The sum of the terms times their coefficients. It is not centred, and has no baseline or stratum in it.

        Parameters
        ----------
        cause
            In a fit of every cause, the one whose coefficients are used.

        Returns
        -------
        Series
            One value for each row of the new data, and null where a covariate is null.
        """
        return self._linear(new_data, cause, 0.05)["linear_predictor"]

    def get_prediction(self, new_data: Any, times: IntoTimes | None = None, *, cause: Any = None) -> PredictionResults:
        """The numbers of `predict`, or with no `times` of `linear_predictor`, as statsmodels gives them.

        Parameters
        ----------
        cause
            In a fit of every cause, the one to report.

        Returns
        -------
        PredictionResults
            It has `predicted_mean`, `se_mean`, `conf_int(alpha)` and `summary_frame(alpha)`.
        """
        if times is None:
            return PredictionResults(partial(self._linear, new_data, cause))
        return PredictionResults(partial(self._probabilities, new_data, times, cause))

    def _probabilities(
        self, new_data: Any, times: IntoTimes, cause: Any, alpha: float = 0.05, *, varies: bool = True
    ) -> pl.DataFrame:
        """Survival or incidences, whichever the model predicts."""
        if self._fit.causes or isinstance(self, _PredictsIncidence):
            return self._incidences(new_data, times, alpha, cause, varies=varies)
        self._one_cause(cause)
        return self._survival(new_data, times, True, "log-log", alpha)


class _PredictsSurvival(_Predicts):
    def predict(
        self,
        new_data: Any,
        times: IntoTimes,
        monotone: bool = True,
        interval: Interval = "log-log",
        alpha: float = 0.05,
    ) -> pl.DataFrame:
        """Survival for each row of the new data at each time. It is null past the end of follow-up.

        Returns
        -------
        DataFrame
            `row`, `time`, `survival`, `std_err`, `lower` and `upper`. Where events repeat, survival is null, and the
            mean number of events is given as `cumhaz`, with its confidence interval.
        """
        return self._survival(new_data, times, monotone, interval, alpha)

    def curve(self, profile: Any, monotone: bool = True) -> SurvivalResults:
        """The survival curve of each profile. Its counts are those of the whole fit, or of the profile's stratum."""
        return SurvivalResults(predictions.of_profiles(self._fitted, profile, monotone))

    def standardize(
        self, variable: str, values: Any = None, data: Any = None, weights: IntoColumn | None = None
    ) -> SurvivalResults:
        """Adjusted survival curves: the mean prediction over all rows, with `variable` set to each value in turn.

        Use `compare` on the result for differences and ratios, at a time or in the restricted mean.
        """
        return SurvivalResults(predictions.standardised(self._fitted, variable, values, data, weights))

    def _remarks(self) -> list[str]:
        return [*super()._remarks(), *net_notes(self._record.description, "Predicted survival")]


class _PredictsIncidence(_Predicts):
    def predict(self, new_data: Any, times: IntoTimes, alpha: float = 0.05, *, cause: Any = None) -> pl.DataFrame:
        """The probability of having failed of each cause by each time, while the other causes act too.

        Parameters
        ----------
        cause
            The one cause to report. By default all are.

        Returns
        -------
        DataFrame
            `row`, `cause`, `time`, `incidence`, `std_err`, `lower` and `upper`. They are null past the end of
            follow-up.
        """
        return self._incidences(new_data, times, alpha, cause)

    def curve(self, profile: Any) -> IncidenceResults:
        """The cumulative incidences of each profile."""
        return IncidenceResults(predictions.of_profiles(self._fitted, profile))

    def standardize(
        self, variable: str, values: Any = None, data: Any = None, weights: IntoColumn | None = None
    ) -> IncidenceResults:
        """Adjusted incidences: the mean prediction over all rows, with `variable` set to each value in turn.

        Use `compare` on the result for differences and ratios of risk, or of the mean time lost.
        """
        return IncidenceResults(predictions.standardised(self._fitted, variable, values, data, weights))
