"""What every regression's result shows: its summary, its table for a manuscript, and its sensitivity analysis."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import polars as pl

from ..core import Array, table
from ..fitting.likelihood import is_profiled, log_likelihood, profile_deviate
from ..fitting.pooling import imputation_cost
from ..fitting.regression import counts, tally_key
from ..fitting.sensitivity import shifted_cause
from ..inference.intervals import deviates, two_sided
from ..inputs.formula.entries import held_for
from .base import COLUMNS, DEFAULT_ODDS, Assumption, IntoOdds
from .coefficients import _Coefficients
from .plots.canvas import Axes
from .plots.estimates import draw_sensitivity
from .plots.forest import draw_forest
from .summaries import Report, Summary, facts_of, limit_headers, notes_of, reference_notes, strata_notes
from .tables import read_margin
from .wording import IntoWording, Wording, coefficient_texts, with_interval

_NO_PERIOD: list[Any] = [None]


class RegressionResults(_Coefficients):
    """A fitted regression: coefficients, tests, tables and sensitivity analysis. Each model's result extends it."""

    @property
    def _effect(self) -> str:
        return self._fit.model.ratio or "Difference in hazard"

    def _texts(self, wording: Wording) -> list[str]:
        """The coefficients in plain words."""
        spans, description, causes = self._fit.model.spans, self._record.description, self._fit.causes
        each = enumerate(coefficient_texts(self._fit.covariates, wording))
        texts = [
            text + wording.period(span, description) for column, text in each for span in [*spans(column)] or _NO_PERIOD
        ]
        texts += self._fit.own_names[len(texts) :]
        return [f"{text}, for {wording.cause(x, description)}" for x in causes for text in texts] or texts

    def imputation(self) -> pl.DataFrame:
        """What the imputation cost each coefficient of a pooled result.

        Returns
        -------
        DataFrame
            `term`; `df`, the degrees of freedom of its t; `fraction_missing`, the fraction of missing information; and
            `simulation_error`, how far another set of imputations would typically move the estimate.
        """
        own = self._coefficients
        cost = imputation_cost(self._fitted, own.combined(), len(own.value))
        return table({**self._keys(), **cost, "simulation_error": cost["simulation_error"] / own.scale})

    def _table(self, wording: Wording, alpha: float) -> pl.DataFrame:
        fit, tallies, columns = self._fit, counts(self._fitted), self._columns(alpha)
        blocks, parts, rows = fit.covariates.entries, [], []
        for block, span, places in fit.blocks:
            after = wording.held(held_for(block, blocks)) + wording.period(span, self._record.description)
            rows += [
                (x, *wording.entry(x), after, tally_key(x.key, span), at) for x, at in zip(block, places, strict=True)
            ]
        entries, variable, level, afters, keys, first = zip(*rows, strict=True) if rows else [()] * 6
        names = {"variable": pl.Series(variable, dtype=pl.String) + pl.Series(afters, dtype=pl.String)}
        names["level"], unknown = pl.Series(level, dtype=pl.String), [np.nan] * (2 + (len(fit.causes) or 1))
        n, n_unknown, *events = np.array([tallies.get(key, unknown) for key in keys]).reshape(-1, len(unknown)).T
        is_reference = np.array([each.column is None for each in entries], dtype=bool)
        for index, cause in enumerate(fit.causes or [None]):
            places = np.array(first, dtype=int) + index * len(fit.own_names)
            own = names | table({"n": n, "events": events[index], "unknown": n_unknown}).cast(pl.Int64).to_dict()
            blank = {"estimate": 0.0, "lower": np.nan, "upper": np.nan, "p_value": np.nan}
            part = table({**own, **{k: np.where(is_reference, x, columns[k][places]) for k, x in blank.items()}})
            parts.append(part if cause is None else part.select(pl.lit(cause).alias("cause"), pl.all()))
        whole = pl.concat(parts)
        return whole.with_columns(pl.col("estimate", "lower", "upper").exp()) if fit.model.ratio else whole

    def table(self, labels: IntoWording = None, alpha: float = 0.05) -> pl.DataFrame:
        """The table for a manuscript, with plain labels and counts.

        The estimates are ratios where the model has them. A reference level comes first, with no effect and no
        confidence interval. Beside an interaction, `variable` says where the others are held: "sex (at age = 0)".

        Returns
        -------
        DataFrame
            `variable`, `level`, `n`, `events`, `unknown`, `estimate`, `lower`, `upper` and `p_value`. The counts are of
            subjects, known events and unknown outcomes: at that level, or in all for a continuous covariate. They
            ignore `sampling_weights`, are rounded means in a pooled result, and are null for a contrast that belongs
            to no one level, as those of `Sum` do.
        """
        wording, description = Wording(labels), self._record.description
        frame = self._table(wording, alpha)
        if description.causes:
            shown = {name: wording.cause(name, description) for name in description.causes}
            own = {name: text for name, text in shown.items() if text != Wording().cause(name, description)}
            frame = frame.with_columns(pl.col("cause").replace(own))
        wording.check()
        return frame

    def plot(
        self, ax: "Axes | Sequence[Axes] | None" = None, alpha: float = 0.05, *, labels: IntoWording = None
    ) -> "Axes":
        """Draw a forest plot of `table`, with its counts and its estimates in print.

        Several causes stand side by side, or on as many axes as you give. On one, they stand one above another.
        """
        wording, description = Wording(labels), self._record.description
        frame = self._table(wording, alpha)
        panels = [(wording.cause(name, description), frame.filter(cause=name)) for name in description.causes]
        wording.check()
        return draw_forest(ax, panels or [("", frame)], self._effect, alpha, ratios=bool(self._fit.model.ratio))

    def sensitivity(
        self,
        odds: IntoOdds,
        where: pl.Expr | None = None,
        alpha: float = 0.05,
        *,
        cause: Any = None,
        of: Assumption = "unknown",
    ) -> pl.DataFrame:
        """The coefficients under departures from missing at random, or from independent dropout.

        Returns
        -------
        DataFrame
            The table of `to_polars` for each `unknown_odds` or `lost_hazard`.
        """
        keys = pl.DataFrame({"cause": self._fit.causes} if self._fit.causes else {})
        return self._sensitivity(odds, where, lambda result: result.to_polars(alpha), keys, cause, of)

    def _are_effects(self, places: list[int]) -> bool:
        """Whether some coefficients are in the `table`, as the parameters of a baseline are not."""
        return all(any(each % len(self._fit.own_names) in own for _, _, own in self._fit.blocks) for each in places)

    def _of_cause(self, term: str, cause: Any) -> list[int]:
        fit = self._fit
        if fit.causes and (term in (*fit.own_names, *fit.covariates.names) or term in fit.terms):
            term = f"{fit.causes[shifted_cause(self._record.description, cause)]}:{term}"
        return self._positions(term)

    def _deviates(self, term: str, cause: Any, margin: float | None) -> Callable[["RegressionResults"], Array]:
        own = self._of_cause(term, cause)
        is_ratio = bool(self._fit.model.ratio) and self._are_effects(own)
        if margin is not None and len(own) > 1:
            raise ValueError(f"A `margin` is for one coefficient, and {term!r} has {len(own)}. Name one of them.")
        null = read_margin(margin, is_ratio=is_ratio)

        def read(result: "RegressionResults") -> Array:
            each = result._coefficients
            constants = null * each.scale[own]
            if len(own) == 1 and is_profiled(result._fitted):
                z = np.array([profile_deviate(result._fit, own[0], constants[0])])
                return deviates(z, two_sided(z, each.df(np.eye(len(self._names))[own])))
            return each.test(np.eye(len(self._names))[own], constants).z(each.value[own] - constants)

        return read

    def tipping_point(
        self,
        term: str,
        where: pl.Expr,
        alpha: float = 0.05,
        *,
        cause: Any = None,
        of: Assumption = "unknown",
        margin: float | None = None,
    ) -> float | None:
        """The `unknown_odds` or `lost_hazard` nearest 1 at which a term's p-value crosses `alpha`.

        In a fit of every cause, `term` is read in the model of `cause`, unless it is written `cause:term`.
        """
        return self._tipping_point(where, alpha, self._deviates(term, cause, margin), cause, of)

    def plot_tipping_region(
        self,
        term: str,
        by: str,
        values: IntoOdds | None = None,
        ax: "Axes | None" = None,
        alpha: float = 0.05,
        *,
        cause: Any = None,
        of: Assumption = "unknown",
        margin: float | None = None,
        labels: IntoWording = None,
    ) -> "Axes":
        """Plot a term's p-value over the assumptions for two arms at once.

        Parameters
        ----------
        values
            The `unknown_odds` or `lost_hazard`s to try in each arm.
        """
        return self._plot_region(by, values, ax, alpha, self._deviates(term, cause, margin), cause, of, labels)

    def plot_sensitivity(
        self,
        term: str,
        odds: IntoOdds = DEFAULT_ODDS,
        where: pl.Expr | None = None,
        ax: "Axes | None" = None,
        alpha: float = 0.05,
        *,
        cause: Any = None,
        of: Assumption = "unknown",
        labels: IntoWording = None,
    ) -> "Axes":
        """Plot a term's ratios, or in an additive model its coefficients, against `unknown_odds` or `lost_hazard`."""
        wording = Wording(labels)
        own, names, keys = self._of_cause(term, cause), self._texts(wording), pl.DataFrame(self._keys())
        is_effect = self._are_effects(own)
        frame = self.sensitivity(odds, where, alpha, cause=cause, of=of)
        label = with_interval(self._effect if is_effect else "Coefficient", alpha)
        lines = [(names[index], frame.filter(**keys.row(index, named=True))) for index in own]
        texts = self._assumption_text(of, cause, wording), label, self._shifted_rows_text(of, where, wording)
        wording.check()
        ratios = is_effect and bool(self._fit.model.ratio)
        return draw_sensitivity(ax, lines, COLUMNS[of], "estimate", texts, null=0.0, ratios=ratios)

    def _ratios(self, alpha: float) -> pl.DataFrame:
        frame = self.to_polars(alpha).rename({"estimate": "hazard_ratio"})
        return frame.select(*self._keys(), pl.col("hazard_ratio", "lower", "upper").exp())

    def _further_tables(self, alpha: float) -> list[pl.DataFrame]:
        return [self._ratios(alpha)] if self._fit.model.ratio else []

    def _remarks(self) -> list[str]:
        fit, description = self._fit, self._record.description
        profile = "Tests and confidence intervals are from the profile likelihood, scaled to the standard errors."
        return [
            *fit.remarks_on_model,
            *[profile] * is_profiled(self._fitted),
            *reference_notes(fit.covariates),
            *strata_notes(description.strata),
        ]

    def _report(self, alpha: float) -> Report:
        report, n_keys = Report(self._fit.model.title, self._fitted), len(self._keys())
        headers = {"estimate": "coef", **({"z": "t", "p_value": "P>|t|"} if self.use_t else {}), **limit_headers(alpha)}
        report.add(self.to_polars(alpha).rename({"term": ""}), n_keys, headers=headers)
        for frame in self._further_tables(alpha):
            report.add(frame.rename({"term": ""}), n_keys, headers=limit_headers(alpha))
        report.notes += self._remarks()
        return report

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The table of coefficients, with the counts and the method."""
        report = self._report(alpha)
        if self._coefficients.combined() is not None:  # the table that gives each t its degrees of freedom
            frame = self.imputation().rename({"term": ""}).with_columns(pl.col("df").round())
            report.add(frame, len(self._keys()), "Imputation")
        return report.finish()

    def summary2(self, alpha: float = 0.05, float_format: str = "%.4g") -> "Summary":
        """statsmodels' second kind of summary, whose `tables[1]` is a pandas frame of the coefficients.

        Parameters
        ----------
        float_format
            How numbers are written.
        """
        import pandas as pd

        from .rendering import Summary2

        z, summary = "t" if self.use_t else "z", Summary2()
        names = {"estimate": "Coef.", "std_err": "Std.Err.", "z": z, "p_value": f"P>|{z}|", **limit_headers(alpha)}
        summary.add_title(self._fit.model.title)
        summary.add_dict(dict(pair for side in facts_of(self._record) for pair in side))
        summary.settings[0]["float_format"] = float_format  # statsmodels formats every table as it does the first
        columns = {shown: self._series(name, alpha) for name, shown in names.items()}
        summary.add_df(pd.DataFrame(columns), float_format=float_format)
        for line in (*self._fitted.remarks, *self._remarks(), *notes_of(self._record)):
            summary.add_text(line)
        return summary


class _WithLikelihood(RegressionResults):
    @property
    def llf(self) -> float:
        """The log-likelihood at the estimate, partial or full, without any penalty.

        With unknown outcomes or missing times, it is that of the completed rows, on a base that is the same for every
        formula. Imputations give their mean.
        """
        return log_likelihood(self._fitted)[0]

    @property
    def aic(self) -> float:
        """Akaike's criterion, with the effective number of parameters under a ridge, or where anything is missing.

        Among fits of one kind to the same rows and outcome, the lowest is best.
        """
        llf, size = log_likelihood(self._fitted)
        return 2 * size - 2 * llf
