"""The scores of predicted risks."""

from typing import Any

import numpy as np
import polars as pl

from ..core import Array, counted, ratio, table
from ..errors import DataError, check_choice
from ..fitting.others import METRICS, FittedScores, Metric
from ..inference.intervals import critical_values, incidence_limits, normal_critical, wald_columns
from .base import IntoOdds, Results
from .plots import canvas
from .plots.canvas import Axes
from .plots.estimates import draw_calibration
from .summaries import Report, Summary, limit_headers
from .tables import deviates_of

_MOST_BINS = 1000


class ScoreResults(Results[FittedScores]):
    """How well predicted risks match the outcomes at one time.

    Tables start with the groups' columns, and are then by `model`, in the order given. A higher `"auc"` or
    `"concordance"` is better, and a lower `"brier"`. The standard errors take the predictions as fixed.

    Examples
    --------
    >>> df = mc.simulate(500, seed=1).with_columns(by_age=pl.col("age") / 120, flat=0.5)
    >>> scores = df.misscens.score("Surv(X, delta, xi)", risk=["flat", "by_age"], at=3)
    >>> scores.compare()["metric"].to_list()
    ['auc', 'brier', 'concordance']
    >>> scores.calibration(5).columns
    ['model', 'bin', 'n', 'predicted', 'observed', 'std_err', 'lower', 'upper']
    """

    def _df(self, size: int) -> Array | None:
        """The degrees of freedom for a table that has as many rows for each group."""
        return self._record.df(np.arange(size) * len(self._fit.value) // size)

    def _table(self, first: int, columns: dict[str, Array]) -> pl.DataFrame:
        """A row for each group, each model from the `first`, and each metric."""
        shape = len(self._fit.value), len(self._fit.models) - first, len(METRICS)
        group, model, metric = np.indices(shape).reshape(3, -1)
        keys = {"model": pl.Series(self._fit.models).gather(model + first), "metric": pl.Series(METRICS).gather(metric)}
        return table({**keys, **columns}, self._record.description.groups, group)

    def to_polars(self, alpha: float = 0.05) -> pl.DataFrame:
        """Each metric of each model, with confidence intervals on the logit scale.

        Returns
        -------
        DataFrame
            `model`, `metric`, `estimate`, `std_err`, `lower` and `upper`. A metric that has no estimate is null.
        """
        value, std_err = self._fit.value.ravel(), np.sqrt(np.einsum("gaa->ga", self._fit.covariance).ravel().clip(0))
        reach, inside = critical_values(alpha, self._df(len(value))) * std_err, (value > 1e-9) & (value < 1 - 1e-9)
        factor, limits = np.exp(ratio(reach, value * (1 - value) * inside).clip(max=300)), []
        for sign in (-1, 1):
            odds = value * factor**sign
            limits.append(np.where(inside, odds / (1 - value + odds), value + sign * reach).clip(0, 1))
        return self._table(0, {"estimate": value, "std_err": std_err, "lower": limits[0], "upper": limits[1]})

    def compare(self, alpha: float = 0.05) -> pl.DataFrame:
        """Each model's metrics less the first model's, allowing for their being measured on the same subjects.

        Returns
        -------
        DataFrame
            `model`, `metric`, `difference`, `std_err`, `z`, `p_value`, `lower` and `upper`.
        """
        if len(self._fit.models) < 2:
            raise DataError("There is one model, and so nothing to compare. Pass several columns as `risk`.")
        own = np.arange(len(METRICS), self._fit.value.shape[1])
        first, both = own % len(METRICS), self._fit.covariance
        variance = both[:, own, own] + both[:, first, first] - 2 * both[:, own, first]
        variance *= ~(variance < 1e-12 * both[:, own, own])  # as for two models that rank alike
        difference = self._fit.value[:, own] - self._fit.value[:, first]
        return self._table(
            1,
            wald_columns(
                "difference", difference.ravel(), np.sqrt(variance.ravel() + 0.0), alpha, self._df(variance.size)
            ),
        )

    def calibration(self, bins: int = 10, alpha: float = 0.05) -> pl.DataFrame:
        """The mean predicted risk beside the observed risk, within bins of the prediction.

        Returns
        -------
        DataFrame
            `model`, `bin`, `n`, `predicted`, `observed`, `std_err`, `lower` and `upper`. The observed risk is the bin's
            own Aalen-Johansen estimate, and is null if nobody in the bin is followed that far.
        """
        critical = normal_critical(alpha)
        if isinstance(bins, bool) or not isinstance(bins, int | np.integer) or not 0 < bins <= _MOST_BINS:
            raise ValueError(f"`bins` must be a whole number from 1 to {_MOST_BINS:,}, not {bins!r}.")
        own = self._fit.calibrated(int(bins))
        (group, model, index), (n, predicted, observed, variance) = own.keys, own.values
        widened = variance * (critical_values(alpha, self._record.df(group)) / critical) ** 2
        lower, upper = incidence_limits(observed, widened, critical, own.fractional)
        columns: dict[str, Any] = {"model": pl.Series(self._fit.models).gather(model), "bin": index, "n": counted(n)}
        columns |= {"predicted": predicted, "observed": observed, "std_err": np.sqrt(variance)}
        return table(columns | {"lower": lower, "upper": upper}, self._record.description.groups, group)

    def sensitivity(self, odds: IntoOdds, where: pl.Expr | None = None, alpha: float = 0.05) -> pl.DataFrame:
        """The scores under departures from missing at random.

        Returns
        -------
        DataFrame
            The table of `to_polars` for each `unknown_odds`.
        """
        return self._sensitivity(odds, where, lambda result: result.to_polars(alpha), self._record.description.groups)

    def tipping_point(self, where: pl.Expr, metric: Metric = "auc", alpha: float = 0.05) -> float | None:
        """The `unknown_odds` nearest 1 at which a p-value of `compare` crosses `alpha`.

        Parameters
        ----------
        metric
            `"auc"`, `"brier"` or `"concordance"`.
        """
        check_choice("metric", metric, METRICS)
        return self._tipping_point(where, alpha, lambda result: deviates_of(result.compare().filter(metric=metric)))

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The scores, and each model against the first."""
        description = self._record.description
        report = Report(
            f"Scores of predicted risks at {description.time_label} = {self._fit.scoring.at:g}", self._fitted
        )
        report.add_by_group(self.to_polars(alpha), description.groups, headers=limit_headers(alpha), n_keys=2)
        if len(self._fit.models) > 1:
            title = f"Against {self._fit.models[0]}"
            report.add_by_group(self.compare(alpha), description.groups, title, limit_headers(alpha), n_keys=2)
        report.notes += [
            "A higher AUC or concordance is better, and a lower Brier score. The standard errors take the "
            "predictions as fixed.",
            "Every non-event counts as censored, so the predictions should be of net risk."
            if description.may_be_alive
            else "Other causes compete with the event, so the predictions should be of its cumulative incidence.",
        ]
        return report.finish()

    def plot(self, ax: "Axes | None" = None, *, bins: int = 10, alpha: float = 0.05) -> "Axes":
        """Plot the observed risk against the predicted, with confidence intervals.

        A calibrated model lies on the diagonal.
        """
        frame, description = self.calibration(bins, alpha), self._record.description
        groups, (group, model, _) = canvas.group_labels(description.groups), self._fit.calibrated(bins).keys
        names = [", ".join(filter(None, (canvas.plain(name), each))) for each in groups for name in self._fit.models]
        curve, values = group * len(self._fit.models) + model, frame[:, -5:].drop("std_err").to_numpy().T
        points = {name: values[:, curve == index] for index, name in enumerate(names)}
        return draw_calibration(ax, points, f"risk by {description.time_label} = {self._fit.scoring.at:g}")
