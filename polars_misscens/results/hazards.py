"""The results of the regressions on the hazard. Each joins what its model can predict with how it can be checked."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import polars as pl

from ..core import table
from ..errors import check_choice
from ..fitting import checks, predictions
from ..inference.intervals import critical_values
from ..inputs.tables.values import Origin, is_number, numbers
from .plots.canvas import Axes
from .plots.effects import draw_by_period, draw_effect, draw_over_time
from .predictions import _PredictsIncidence, _PredictsSurvival
from .regression import RegressionResults, _WithLikelihood
from .summaries import Report
from .tables import IntoTimes, sorted_times
from .wording import IntoWording, Wording, coefficient_texts, with_interval


class _WithPeriods(RegressionResults):
    def test_periods(self) -> pl.DataFrame:
        """For each term in `periods`, the Wald test that its effect is the same in all of them.

        Returns
        -------
        DataFrame
            `term`, `statistic`, `df` and `p_value`. A fit of every cause has them for each `cause`.
        """
        fit, rows = self._fit, []
        columns, causes = fit.model.columns, np.eye(len(fit.causes) or 1)
        for index, cause in enumerate([{"cause": each} for each in fit.causes] or [{}]):
            for name, own in fit.terms.items():
                steps = np.diff(np.eye(len(columns))[own], axis=0)[np.diff(columns[own]) == 0]
                if len(steps):
                    rows.append({**cause, "term": name, **self._coefficients.test(np.kron(causes[index], steps)).row()})
        if not rows:
            raise ValueError('No term has periods. Fit with `periods={"arm": [12]}`, or the like.')
        return pl.DataFrame(rows)

    def plot_ph(
        self, term: str, ax: "Axes | None" = None, alpha: float = 0.05, *, cause: Any = None, labels: IntoWording = None
    ) -> "Axes":
        """Plot the effect of a term in each of its `periods`, with its confidence intervals.

        Parameters
        ----------
        cause
            In a fit of every cause, the one whose effect is drawn.
        """
        fit, places, columns = self._fit, self._of_cause(term, cause), self._columns(alpha)
        wording = Wording(labels)
        texts, own = (
            coefficient_texts(fit.covariates, wording),
            fit.model.columns[np.array(places) % len(fit.own_names)],
        )
        if not (spans := fit.model.spans(int(own[0]))) or len(places) % len(spans):
            raise ValueError(f"{term!r} is no whole term of `periods`. Fit with `periods={{{term!r}: [...]}}`.")
        values = np.array([columns[name][places] for name in ("estimate", "lower", "upper")]).reshape(3, -1, len(spans))
        curves = {texts[column]: each for column, each in zip(own[:: len(spans)], values.swapaxes(0, 1), strict=True)}
        edges = np.append(np.array(spans)[:, 0], checks.end_of_follow_up(self._fitted))
        axes = wording.time(self._record.description), with_interval(self._effect, alpha)
        wording.check()
        return draw_by_period(ax, edges, curves, axes, ratios=bool(fit.model.ratio))

    def _report(self, alpha: float) -> Report:
        report, headers = super()._report(alpha), {"statistic": "chi2", "p_value": "P>F" if self.use_t else "P>chi2"}
        if len(self._fit.own_names) > len(self._fit.covariates.names):
            report.add(
                self.test_periods().rename({"term": ""}), len(self._keys()), "The same effect in every period", headers
            )
        return report


class _OneBaseline(_WithPeriods):
    def baseline(self, times: IntoTimes | None = None) -> pl.DataFrame:
        """The cumulative hazard with every column of the design at 0, for each stratum. It is not made monotone.

        Returns
        -------
        DataFrame
            `time`, `cumhaz` and `std_err`, by default at each distinct time. They are null past the end of follow-up.
        """
        stratum, time, hazard, variance = predictions.baseline(
            self._fitted, None if times is None else sorted_times(times)
        )
        columns = {"time": time, "cumhaz": hazard, "std_err": np.sqrt(variance)}
        return table(columns, self._record.description.strata, stratum)

    def plot_effect(
        self,
        variable: str,
        ax: "Axes | None" = None,
        alpha: float = 0.05,
        *,
        reference: Any = None,
        at: Mapping[str, Any] | None = None,
        labels: IntoWording = None,
    ) -> "Axes":
        """Plot the effect of a variable over its range, through all the terms that hold it.

        Parameters
        ----------
        reference
            The value that the others are compared with. By default the median; or the first level, or the lower of two.
        at
            Values for the covariates that it interacts with. By default their median or commonest level.
        """
        own, ratios = self._coefficients, bool(self._fit.model.ratio)
        values, contrasts, profile = checks.contrasts_along(self._fitted, variable, reference, at or {})
        contrasts /= own.scale[:, None]
        std_err = np.sqrt((own.covariance @ contrasts * contrasts).sum(axis=0).clip(0))
        drawn = own.value @ contrasts + np.outer([0, -1, 1], critical_values(alpha, own.df(contrasts.T)) * std_err)
        profile = profile.with_columns(pl.selectors.float().round_sig_figs(4))
        wording, partners = Wording(labels), self._fit.covariates.partners(variable)
        title = f"Against {wording.profile(profile.select(variable))}"
        title += f", at {wording.profile(profile.select(partners))}" if partners else ""
        texts = (wording.name(variable), with_interval(self._effect, alpha), title)
        if is_factor := variable in self._record.description.levels:
            values = pl.Series([wording.value(variable, each) for each in values])
        wording.check()
        x = numbers(values, Origin()) if is_number(values.dtype) else values
        drawn = np.exp(drawn.clip(-200, 200)) if ratios else drawn
        return draw_effect(ax, x, drawn, texts, as_levels=is_factor, ratios=ratios)


class _Proportional(_WithLikelihood, _WithPeriods):
    def hazard_ratios(self, alpha: float = 0.05) -> pl.DataFrame:
        """The exponentiated coefficients, with their confidence intervals.

        Returns
        -------
        DataFrame
            `term`, `hazard_ratio`, `lower` and `upper`.
        """
        return self._ratios(alpha)

    def test_ph(self) -> pl.DataFrame:
        """Test proportional hazards for each term and for all together.

        It is the score test for an effect that changes with one minus the Kaplan-Meier curve. With plug-in standard
        errors and nothing unknown, that is R's `cox.zph`. With robust ones, as with `cluster` or `sampling_weights`, it
        is the robust score test, whose variance is the sandwich: `cox.zph` keeps the model's variance, and so differs.

        Returns
        -------
        DataFrame
            `term`, `statistic`, `df` and `p_value`. A fit of every cause has them for each `cause`.
        """
        causes, terms = [{"cause": each} for each in self._fit.causes] or [{}], [*self._fit.terms, "GLOBAL"]
        keys = (x | {"term": name} for x in causes for name in terms)
        tests = checks.proportional_hazards_tests(self._fitted)
        return pl.DataFrame([{**key, **test.row()} for key, test in zip(keys, tests, strict=True)])


class _OneProportional(_Proportional, _OneBaseline):
    def plot_ph(
        self, term: str, ax: "Axes | None" = None, alpha: float = 0.05, *, cause: Any = None, labels: IntoWording = None
    ) -> "Axes":
        """Plot a term's coefficients as smooth functions of time, beside the constant ones that were fitted.

        Under proportional hazards they are flat. A strong trend is drawn somewhat flatter than it is. A term that has
        `periods` is drawn as its hazard ratio in each.

        Parameters
        ----------
        cause
            Only a fit of every cause takes one.
        """
        wording = Wording(labels)
        columns, texts = self._positions(term), self._texts(wording)
        check_choice("cause", cause, [None])
        if self._fit.model.spans(int(self._fit.model.columns[columns[0]])):
            return super().plot_ph(term, ax, alpha, labels=labels)
        time, value, variance, df = checks.effects_over_time(self._fitted, columns)
        reach = critical_values(alpha, df) * np.sqrt(variance)
        values = np.stack([value, value - reach, value + reach], axis=1)
        curves = {texts[column]: each for column, each in zip(columns, values, strict=True)}
        axes = wording.time(self._record.description), with_interval(f"Log {self._effect.lower()}", alpha)
        wording.check()
        return draw_over_time(ax, time, curves, self._columns(alpha)["estimate"][columns], axes)


class AdditiveHazardsResults(_OneBaseline, _PredictsSurvival):
    """A fitted additive hazards model. Each coefficient is a difference in events per unit of time.

    Examples
    --------
    >>> fit = mc.simulate(500, seed=1).misscens.additive_hazards("Surv(X, delta, xi) ~ sex + age")
    >>> list(fit.params.index)
    ['sex[T.M]', 'age']
    >>> fit.predict({"sex": "F", "age": 60}, times=[1, 2]).shape
    (2, 6)
    """

    def residuals(self, kind: Literal["martingale"] = "martingale") -> pl.DataFrame:
        """The martingale residuals, as `CoxResults.residuals` gives them.

        Parameters
        ----------
        kind
            An additive model has only these.

        Returns
        -------
        DataFrame
            `row` and `residual`.
        """
        check_choice("kind", kind, ["martingale"])
        return table(dict(zip(("row", "residual"), checks.residuals(self._fitted, kind), strict=True)))


class CoxResults(_OneProportional, _PredictsSurvival):
    """A fitted Cox model. Each coefficient is the logarithm of a hazard ratio.

    Examples
    --------
    >>> fit = mc.simulate(500, seed=1).misscens.cox("Surv(X, delta, xi) ~ sex + age")
    >>> fit.hazard_ratios().columns
    ['term', 'hazard_ratio', 'lower', 'upper']
    >>> fit.test_ph()["term"].to_list()
    ['sex', 'age', 'GLOBAL']
    """

    def residuals(self, kind: checks.ResidualKind = "martingale") -> pl.DataFrame:
        """The classical residuals, with each unknown outcome counted as its probability of being the event.

        Each is that of one subject, whatever its `weights`. A pooled result gives their means over the imputations.

        Parameters
        ----------
        kind
            `"martingale"`, `"deviance"`, `"dfbeta"` or `"schoenfeld"`. A dfbeta is about how far a coefficient would
            fall without the row. Schoenfeld's are scaled, so that their mean near a time estimates the coefficient
            then.

        Returns
        -------
        DataFrame
            For each row of the data that is in the fit, its number from 0 as `row`, and `residual` or a dfbeta for each
            term. Schoenfeld's have `time` and the terms, for each row that is or may be an event.
        """
        check_choice("kind", kind, checks.ResidualKind)
        place, values = checks.residuals(self._fitted, kind)
        key = {"time" if kind == "schoenfeld" else "row": place}
        if values.ndim == 1:
            return table(key | {"residual": values})
        both = table(key, table(dict(zip(self._names, values, strict=True))))  # a term gives way to the key's name
        return both.select(*key, pl.nth(range(len(values))))


class FineGrayResults(_OneProportional, _PredictsIncidence):
    """A fitted Fine-Gray model. Each coefficient is the logarithm of a ratio of subdistribution hazards.

    A ratio above 1 means a higher incidence of the event. In predictions its `cause` is `"event"`.

    Examples
    --------
    >>> df = mc.simulate(500, seed=1, competing=True)
    >>> fit = df.misscens.fine_gray("Surv(X, cause, event=1, censored=0) ~ sex + age")
    >>> fit.predict({"sex": "F", "age": 60}, times=2).columns
    ['row', 'cause', 'time', 'incidence', 'std_err', 'lower', 'upper']
    """


class CauseSpecificResults(_Proportional, _PredictsIncidence):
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

    def test_equal(self) -> pl.DataFrame:
        """For each term, the Wald test that its effect is the same on every cause.

        Returns
        -------
        DataFrame
            `term`, `statistic`, `df` and `p_value`.
        """
        causes, columns = np.eye(len(self._fit.causes)), np.eye(len(self._fit.own_names))
        contrasts = {name: np.kron(causes[1:] - causes[0], columns[own]) for name, own in self._fit.terms.items()}
        return pl.DataFrame([{"term": name, **self._coefficients.test(x).row()} for name, x in contrasts.items()])

    def _report(self, alpha: float) -> Report:
        report, headers = super()._report(alpha), {"statistic": "chi2", "p_value": "P>F" if self.use_t else "P>chi2"}
        report.add(self.test_equal().rename({"term": ""}), 1, "The same effect on every cause", headers)
        return report
