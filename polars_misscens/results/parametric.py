"""The result of a parametric model."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import polars as pl

from ..core import table
from ..errors import check_choice, listing
from ..fitting import predictions
from ..fitting.likelihood import log_likelihood
from ..fitting.model import FittedModel
from ..fitting.parametric import FittedParametric, beside_product_limit, log_hazards, log_ratios
from ..inference.intervals import Interval, wald_columns
from ..inputs.outcome.labels import as_labels, key_of
from ..inputs.tables.table import IntoColumn
from .incidence import IncidenceResults
from .plots.canvas import Axes
from .plots.fit import draw_fit
from .predictions import _Predicts
from .regression import _WithLikelihood
from .summaries import is_net, net_notes
from .survival import SurvivalResults
from .tables import IntoTimes, sorted_times
from .wording import IntoWording, Wording

Paper = Literal["plain", "probability"]


class ParametricResults(_WithLikelihood, _Predicts):
    """A fitted parametric model. It predicts at any time, however late.

    `params` has the terms, then the baseline's parameters, then the `varying` effects. In a fit of every cause they are
    named `cause:term`, tables start with a column `cause`, and predictions are cumulative incidences.

    Examples
    --------
    >>> fit = mc.simulate(500, seed=1).misscens.parametric("Surv(X, delta, xi) ~ sex")
    >>> list(fit.params.index)
    ['sex[T.M]', 'log(scale)', 'log(shape)']
    >>> fit.curve({"sex": "F"}).rmst(float("inf")).columns
    ['tau', 'rmst', 'std_err', 'lower', 'upper']
    """

    _fitted: FittedModel[FittedParametric]

    @property
    def bic(self) -> float:
        """Schwarz's criterion, by the number of subjects."""
        llf, size = log_likelihood(self._fitted)
        return float(np.log(self.nobs)) * size - 2 * llf

    def _exponentiated(self, kind: str, alpha: float) -> pl.DataFrame:
        own, places = log_ratios(self._fitted, of_times=kind == "time")
        std_err, name = np.sqrt(np.diag(own.covariance)) / own.scale, f"{kind}_ratio"
        keys = {key: each.gather(places) for key, each in self._keys().items()}
        frame = table(
            keys | wald_columns(name, own.value / own.scale, std_err, alpha, own.df() if len(places) else None)
        )
        return frame.select(*keys, pl.col(name, "lower", "upper").exp())

    def hazard_ratios(self, alpha: float = 0.05) -> pl.DataFrame:
        """The hazard ratios of an exponential, Weibull, Gompertz or spline model. A `varying` term has none.

        Returns
        -------
        DataFrame
            `term`, `hazard_ratio`, `lower` and `upper`.
        """
        return self._exponentiated("hazard", alpha)

    def time_ratios(self, alpha: float = 0.05) -> pl.DataFrame:
        """How many times as long subjects last, in any family but the Gompertz and spline. A `varying` term has none.

        Returns
        -------
        DataFrame
            `term`, `time_ratio`, `lower` and `upper`.
        """
        return self._exponentiated("time", alpha)

    def predict(
        self, new_data: Any, times: IntoTimes, interval: Interval = "log-log", alpha: float = 0.05, *, cause: Any = None
    ) -> pl.DataFrame:
        """Survival for each row of the new data at each time; or in a fit of every cause, each one's incidence.

        Parameters
        ----------
        cause
            In a fit of every cause, the one to report. By default all are.

        Returns
        -------
        DataFrame
            `row`, `time`, `survival`, `std_err`, `lower` and `upper`; or with `cause` and `incidence`.
        """
        if not self._fit.causes:
            check_choice("cause", cause, [None])
            return self._survival(new_data, times, True, interval, alpha)
        check_choice("interval", interval, ["log-log"])
        return self._incidences(new_data, times, alpha, cause)

    def hazard(self, new_data: Any, times: IntoTimes, alpha: float = 0.05) -> pl.DataFrame:
        """The hazard for each row of the new data at each time, with a confidence interval on the log scale.

        Returns
        -------
        DataFrame
            `row`, `time`, `hazard`, `std_err`, `lower` and `upper`; and `cause` in a fit of every cause. In a model of
            log time, the hazard at time 0 is 0 or infinite, and has no standard error.
        """
        value, variance, df = log_hazards(self._fitted, new_data, asked := sorted_times(times))
        row, cause, time = np.indices(value.shape).reshape(3, -1)
        keys = {"row": row} | ({"cause": pl.Series(self._fit.causes).gather(cause)} if self._fit.causes else {})
        with np.errstate(invalid="ignore"):
            frame = table(
                keys | {"time": asked[time]} | wald_columns("hazard", value.ravel(), variance.ravel() ** 0.5, alpha, df)
            )
        frame = frame.drop("z", "p_value").with_columns(pl.col("hazard", "lower", "upper").exp())
        return frame.with_columns(pl.col("std_err") * pl.col("hazard"))

    def _curves(self, fitted: Any) -> SurvivalResults | IncidenceResults:
        return IncidenceResults(fitted) if self._fit.causes else SurvivalResults(fitted)

    def curve(self, profile: Any = None) -> Any:
        """The survival curve of each profile; or in a fit of every cause, its incidences.

        Parameters
        ----------
        profile
            A dict of covariate values, or a table with a row for each curve. A model with no covariates needs none.

        Returns
        -------
        SurvivalResults or IncidenceResults
            They answer at any time. `rmst(np.inf)` is the mean, and `plot(xmax=)` extrapolates.
        """
        return self._curves(predictions.of_profiles(self._fitted, {} if profile is None else profile))

    def survival(self, profile: Any = None, causes: Any = None) -> SurvivalResults:
        """The survival curve of each profile from every cause together, which is the reliability of the system.

        Parameters
        ----------
        profile
            As for `curve`.
        causes
            In a fit of every cause, those that act. The others are taken away, which assumes that they are independent.
        """
        own, acting = list(map(key_of, self._fit.causes)), None
        given = as_labels(causes, "causes")
        if given is not None and not (given and set(map(key_of, given)) <= set(own)):
            choices = listing(self._fit.causes) or "this has one event"
            raise ValueError(f"`causes` must be among those of a fit of every cause: {choices}.")
        if own:
            acting = tuple(index for index, key in enumerate(own) if given is None or key in map(key_of, given))
        return SurvivalResults(predictions.of_profiles(self._fitted, {} if profile is None else profile, acting=acting))

    def standardize(
        self, variable: str, values: Any = None, data: Any = None, weights: IntoColumn | None = None
    ) -> Any:
        """Adjusted curves: the mean prediction over all rows, with `variable` set to each value in turn.

        Returns
        -------
        SurvivalResults or IncidenceResults
            Use their `compare` for differences and ratios, at any time or in the mean up to any time.
        """
        return self._curves(predictions.standardised(self._fitted, variable, values, data, weights))

    def plot(
        self, ax: "Axes | Sequence[Axes] | None" = None, alpha: float = 0.05, *, labels: IntoWording = None
    ) -> "Axes":
        """Draw a forest plot of `table`; or if that has no rows, `plot_fit`."""
        if len(self._fit.covariates.names) == len(self._fit.changing):
            return self.plot_fit(ax, labels=labels)
        return super().plot(ax, alpha, labels=labels)

    def plot_fit(
        self,
        ax: "Axes | Sequence[Axes] | None" = None,
        *,
        by: str | None = None,
        scale: Paper = "plain",
        labels: IntoWording = None,
    ) -> "Axes":
        """Lay the model over the product-limit curve, with a panel for each cause.

        The model's curve is the one that it expects of the rows at risk. With `after`, or sets that overlap, the steps
        are Turnbull's estimate, and with a life table Pohar Perme's. A pooled result shows its first imputation.

        Parameters
        ----------
        by
            A factor among the covariates or auxiliaries, whose levels are drawn apart. By default it is the first
            covariate with few levels.
        scale
            `"probability"` draws the probability of failure, by each cause as if it acted alone, on the axes on which
            a Weibull is straight; or a log-normal or log-logistic, for those families.
        """
        check_choice("scale", scale, Paper)
        self._check_probabilities()
        fit, wording, description = self._fitted.first, Wording(labels), self._record.description
        groups, parts = beside_product_limit(fit, by, net=scale == "probability")
        titles = [wording.cause(name, description) for name in fit.causes] or [""]
        names, time = wording.groups(groups), wording.time(description)
        wording.check()
        quantity = "Cumulative incidence" if fit.causes else "Net survival" if is_net(description) else "Survival"
        estimate = "Product-limit"
        if fit.model.excess:
            quantity, estimate = "Net survival", "Pohar Perme"
        paper = fit.model.distribution if scale == "probability" else None
        return draw_fit(
            ax,
            dict(zip(names, parts, strict=True)),
            titles,
            (time, quantity, estimate, fit.model.family.title),
            paper,
            0.4 / self.nobs,
        )

    def _further_tables(self, alpha: float) -> list[pl.DataFrame]:
        model, frame = self._fitted.first.model, self.to_polars(alpha)
        kinds = ["time" if model.family.accelerates else "hazard"]
        kinds += ["hazard"] * (model.distribution == "weibull" and not model.varying)
        logs = frame.filter(
            np.resize(model.columns < 0, frame.height) & frame["term"].str.starts_with("log(").to_numpy()
        )
        keys = (pl.col(name).str.slice(4).str.head(-1) if name == "term" else name for name in self._keys())
        baseline = logs.select(*keys, pl.col("estimate").exp().alias("baseline"), pl.col("lower", "upper").exp())
        return [*(self._exponentiated(kind, alpha) for kind in kinds), baseline]

    def _remarks(self) -> list[str]:
        fit = self._fitted.first
        lines = [f"Log-likelihood: {self.llf:,.2f}. AIC: {self.aic:,.2f}. BIC: {self.bic:,.2f}."]
        if fit.covariates.names:
            scale = "log time, so one above 0 means a longer life" if fit.model.family.accelerates else "the log hazard"
            lines.append(f"Coefficients act on {scale}. The baseline has every column of the design at 0.")
        if fit.changing:
            lines.append("A varying term has no one ratio. See its effect with `hazard` or `standardize`.")
        net = [] if fit.causes else net_notes(self._record.description, "Predicted survival")
        return [*lines, *super()._remarks(), *net]
