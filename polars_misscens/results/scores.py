"""The scores of predicted risks."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import polars as pl

from ..core import table
from ..errors import DataError, check_choice
from ..fitting.scores import MEASURES, METRICS, FittedScores, Metric
from .base import IntoOdds, Results
from .plots.canvas import Axes
from .plots.scores import axes_for, draw_calibration, draw_decision_curve
from .score_tables import (
    ScoreColumns,
    calibration_columns,
    contrast_columns,
    measure_columns,
    read_thresholds,
    score_columns,
)
from .summaries import Report, Summary, limit_headers
from .tables import deviates_of
from .wording import IntoWording, Wording

_MOST_BINS = 1000


class ScoreResults(Results[FittedScores]):
    """How well predicted risks match the outcomes, at one time or at several.

    Tables start with the groups' columns, and with `time` if there are several. They are then by `model`, in the order
    given. A higher `"auc"` or `"concordance"` is better, and a lower `"brier"`. The standard errors take the
    predictions as fixed.

    Examples
    --------
    >>> df = mc.simulate(500, seed=1).with_columns(by_age=pl.col("age") / 120, flat=0.5)
    >>> scores = df.misscens.score("Surv(X, delta, xi)", risk=["flat", "by_age"], at=3)
    >>> scores.compare()["metric"].to_list()
    ['auc', 'brier', 'concordance']
    >>> scores.calibration(5).columns
    ['model', 'bin', 'n', 'predicted', 'observed', 'std_err', 'lower', 'upper']
    """

    def _stacked(self, read: Callable[[FittedScores], ScoreColumns]) -> pl.DataFrame:
        """One table of what is read at each horizon."""
        fits, groups = list(self._fitted), self._record.description.groups
        if any(not each.record.description.groups.equals(groups) for each in fits):
            raise DataError("A group has predictions for some of the times, and none for another. Filter it out.")
        parts = [
            table({"time": np.full(len(own["group"]), fit.scoring.at)} | own) for fit in fits for own in [read(fit)]
        ]
        whole = pl.concat(parts).sort("group", maintain_order=True)
        return table(whole.drop("group", *["time"] * (len(fits) == 1)).to_dict(), groups, whole["group"].to_numpy())

    def _measures(self, names: Sequence[str], alpha: float) -> pl.DataFrame:
        return self._stacked(lambda fit: measure_columns(fit, names, alpha))

    def to_polars(self, alpha: float = 0.05) -> pl.DataFrame:
        """Each metric of each model, with confidence intervals on the logit scale.

        Returns
        -------
        DataFrame
            `model`, `metric`, `estimate`, `std_err`, `lower` and `upper`. A metric that has no estimate is null.
        """
        return self._stacked(lambda fit: score_columns(fit, alpha))

    def compare(self, alpha: float = 0.05) -> pl.DataFrame:
        """Each model's metrics less the first model's, allowing for their being measured on the same subjects.

        Returns
        -------
        DataFrame
            `model`, `metric`, `difference`, `std_err`, `z`, `p_value`, `lower` and `upper`.
        """
        if len(self._fit.models) < 2:
            raise DataError("There is one model, and so nothing to compare. Pass several columns as `risk`.")
        return self._stacked(lambda fit: contrast_columns(fit, alpha))

    def calibration(self, bins: int = 10, alpha: float = 0.05) -> pl.DataFrame:
        """The mean predicted risk beside the observed risk, within bins of the prediction.

        Returns
        -------
        DataFrame
            `model`, `bin`, `n`, `predicted`, `observed`, `std_err`, `lower` and `upper`. The observed risk is the bin's
            own Aalen-Johansen estimate, and is null if nobody in the bin is followed that far.
        """
        if isinstance(bins, bool) or not isinstance(bins, int | np.integer) or not 0 < bins <= _MOST_BINS:
            raise ValueError(f"`bins` must be a whole number from 1 to {_MOST_BINS:,}, not {bins!r}.")
        return self._stacked(lambda fit: calibration_columns(fit, int(bins), alpha))

    def explained(self, alpha: float = 0.05) -> pl.DataFrame:
        """The explained variation: 1 less each model's Brier score over that of giving everyone the observed risk.

        It is also called the index of prediction accuracy. Below 0, a model is worse than none.

        Returns
        -------
        DataFrame
            `model`, `null_brier`, `estimate`, `std_err`, `lower` and `upper`.
        """

        def read(fit: FittedScores) -> ScoreColumns:
            own = measure_columns(fit, ["explained"], alpha)
            own["metric"] = measure_columns(fit, ["null_brier"], alpha)["estimate"]
            return {name.replace("metric", "null_brier"): each for name, each in own.items()}

        return self._stacked(read)

    def calibration_fit(self, alpha: float = 0.05) -> pl.DataFrame:
        """The observed risk over the mean predicted risk, and the calibration slope. Both are 1 for a calibrated model.

        A slope below 1 says that the predictions are too extreme, as an overfitted model's are. It is on the
        complementary log-log scale, leaves out risks of exactly 0 or 1, and is null if the others are all alike.

        Returns
        -------
        DataFrame
            `model`, `metric` (`"observed_expected"` or `"slope"`), `estimate`, `std_err`, `lower` and `upper`.
        """
        return self._measures(["observed_expected", "slope"], alpha)

    def decision_curve(self, thresholds: float | Iterable[float] | None = None) -> pl.DataFrame:
        """The net benefit of treating those whose risk is above a threshold, in true positives for each subject.

        Parameters
        ----------
        thresholds
            The risks at which treating and not treating are thought equally good. By default 0.01, 0.02, …, 0.99.

        Returns
        -------
        DataFrame
            `model`, `threshold` and `net_benefit`. After the models come `"all"` and `"none"`, for treating everyone
            and nobody. It is null where all those above a threshold are censored early.
        """
        asked, names = read_thresholds(thresholds), pl.Series([*self._fit.models, "all", "none"])
        if names.is_duplicated().any():
            raise ValueError('"all" and "none" stand for treating everyone and nobody. Give the model another name.')

        def read(fit: FittedScores) -> ScoreColumns:
            group, model, place = np.indices((benefit := fit.net_benefit(asked)).shape).reshape(3, -1)
            return {
                "group": group,
                "model": names.gather(model),
                "threshold": asked[place],
                "net_benefit": benefit.ravel(),
            }

        return self._stacked(read)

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
        description, times = self._record.description, ", ".join(f"{fit.scoring.at:g}" for fit in self._fitted)
        report = Report(f"Scores of predicted risks at {description.time_label} = {times}", self._fitted)
        tables = {"": self.to_polars(alpha)}
        if self._record.analysis is not None or self._fit.measures is not None:
            tables["Explained variation and calibration"] = self._measures(MEASURES[1:], alpha)
        if len(self._fit.models) > 1:
            tables[f"Against {self._fit.models[0]}"] = self.compare(alpha)
        for title, frame in tables.items():
            n_keys = frame.columns.index("metric", description.groups.width) + 1 - description.groups.width
            if "time" in frame.columns[description.groups.width :]:
                frame = frame.with_columns(time=pl.Series([f"{each:g}" for each in frame["time"]]))
            report.add_by_group(frame, description.groups, title, limit_headers(alpha), n_keys)
        report.notes += [
            "A higher AUC or concordance is better, and a lower Brier score. The standard errors take the "
            "predictions as fixed.",
            "Every non-event counts as censored, so the predictions should be of net risk."
            if description.may_be_alive
            else "Other causes compete with the event, so the predictions should be of its cumulative incidence.",
        ]
        return report.finish()

    def _panels(
        self, ax: "Axes | Sequence[Axes] | None", height: float, labels: IntoWording, others: Sequence[str] = ()
    ) -> tuple[list[tuple["Axes", FittedScores, str]], list[str]]:
        """The axes, the scores and the words for each horizon; and a name for each model and other line, by group."""
        fits, wording, description = list(self._fitted), Wording(labels), self._record.description
        models, time = [*map(wording.name, self._fit.models), *others], wording.time(description)
        names = [", ".join(filter(None, (x, group))) for group in wording.groups(description.groups) for x in models]
        wording.check()
        own = zip(axes_for(ax, len(fits), height), fits, strict=True)
        return [(each, fit, f"risk by {time} = {fit.scoring.at:g}") for each, fit in own], names

    def plot(
        self,
        ax: "Axes | Sequence[Axes] | None" = None,
        *,
        bins: int = 10,
        alpha: float = 0.05,
        labels: IntoWording = None,
    ) -> "Axes":
        """Plot the observed risk against the predicted, with confidence intervals, in a panel for each horizon.

        A calibrated model lies on the diagonal.
        """
        self.calibration(bins, alpha)
        panels, names = self._panels(ax, 5.5, labels)
        for each, fit, text in panels:
            own, (group, model, _) = calibration_columns(fit, bins, alpha), fit.calibrated(bins).keys
            values = np.array([own[name] for name in ("predicted", "observed", "lower", "upper")])
            lines = [(name, values[:, group * len(fit.models) + model == x]) for x, name in enumerate(names)]
            draw_calibration(each, lines, text)
        return panels[0][0]

    def plot_decision_curve(
        self,
        thresholds: float | Iterable[float] | None = None,
        ax: "Axes | Sequence[Axes] | None" = None,
        *,
        labels: IntoWording = None,
    ) -> "Axes":
        """Plot the net benefit against the threshold, in a panel for each horizon.

        Parameters
        ----------
        thresholds
            As for `decision_curve`. By default they end soon after nothing is better than treating nobody.
        """
        asked = read_thresholds(thresholds)
        panels, names = self._panels(ax, 4.2, labels, ("Treat all", "Treat none"))
        for each, fit, text in panels:
            benefit = fit.net_benefit(asked).reshape(-1, len(asked))
            useful = np.flatnonzero((benefit > 0.01 * np.nanmax(benefit, initial=0)).any(axis=0))
            shown = slice(useful.max(initial=0) + 5 if thresholds is None else None)
            lines = list(zip(names, benefit[:, shown], strict=True))
            draw_decision_curve(each, asked[shown], lines, text, len(fit.models) + 2)
        return panels[0][0]
