"""A regression's predictions: of survival, or of the cumulative incidence of competing causes."""

from typing import Any

import numpy as np
import polars as pl

from ..core import table
from ..fitting import predictions
from ..inference.intervals import Interval, checked_critical, normal_critical
from ..inputs.tables.table import IntoColumn
from .incidence import IncidenceResults
from .regression import RegressionResults
from .summaries import net_notes
from .survival import SurvivalResults
from .tables import IntoTimes, mean_numbers, prediction_table, sorted_times


class _Predicts(RegressionResults):
    def _survival(self, new_data: Any, times: IntoTimes, monotone: bool, interval: str, alpha: float) -> pl.DataFrame:
        critical, asked = self._record.critical(checked_critical(interval, alpha)), sorted_times(times)
        frame = prediction_table(
            asked, *predictions.survival(self._fitted, new_data, asked, monotone, critical, interval)
        )
        if self._record.description.repeats:
            survival, std_err = frame["survival"].to_numpy().clip(1e-300), frame["std_err"].to_numpy()
            frame = frame.hstack(table(mean_numbers(0.0 - np.log(survival), (std_err / survival) ** 2, critical)))
        return self._if_probabilities(frame, warns=True)

    def _incidences(self, new_data: Any, times: IntoTimes, alpha: float) -> pl.DataFrame:
        asked, causes = sorted_times(times), pl.Series(self._record.description.incidences)
        n, values_of = predictions.incidences(
            self._fitted, new_data, asked, self._record.critical(normal_critical(alpha))
        )
        (incidence, variance, lower, upper), shape = values_of(slice(0, n)), (n, len(causes), len(asked))
        row, cause, time = np.indices(shape).reshape(3, -1)
        columns: dict[str, Any] = {"row": row, "cause": causes.gather(cause), "time": asked[time]}
        columns |= {"incidence": incidence, "std_err": np.sqrt(variance), "lower": lower, "upper": upper}
        return self._if_probabilities(table(columns), warns=True)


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
    def predict(self, new_data: Any, times: IntoTimes, alpha: float = 0.05) -> pl.DataFrame:
        """The probability of having failed of each cause by each time, while the other causes act too.

        Returns
        -------
        DataFrame
            `row`, `cause`, `time`, `incidence`, `std_err`, `lower` and `upper`. They are null past the end of
            follow-up.
        """
        return self._incidences(new_data, times, alpha)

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
