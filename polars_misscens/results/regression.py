"""What every regression's result shows: its summary, its table for a manuscript, and its sensitivity analysis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from ..core import Array, table
from ..fitting.pooling import imputation_cost
from ..fitting.regression import counts
from ..fitting.sensitivity import shifted_cause
from ..inputs.formula.entries import held_for
from .base import DEFAULT_ODDS, IntoOdds
from .coefficients import _Coefficients
from .plots.canvas import Axes
from .plots.estimates import draw_sensitivity
from .plots.forest import draw_forest
from .summaries import Report, Summary, facts_of, limit_headers, notes_of, reference_notes, strata_notes
from .wording import IntoWording, Wording, cause_text, coefficient_texts, with_interval


class RegressionResults(_Coefficients):
    """A fitted regression: coefficients, tests, tables and sensitivity analysis. Each model's result extends it."""

    @property
    def _effect(self) -> str:
        return self._fit.model.ratio or "Difference in hazard"

    def _texts(self) -> list[str]:
        """The coefficients in plain words."""
        texts, causes = coefficient_texts(self._fit.covariates), self._fit.causes
        texts += self._fit.own_names[len(texts) :]
        return [f"{text}, for {cause_text(x, self._record.description)}" for x in causes for text in texts] or texts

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
        blocks, parts = fit.covariates.entries, []
        shown = [block for block in blocks if block[-1].column not in fit.changing]
        entries = [entry for block in shown for entry in block]
        variable, level = pl.DataFrame(list(map(wording.entry, entries)), dict.fromkeys("ab", pl.String), orient="row")
        held = [text for block in shown for text in [wording.held(held_for(block, blocks))] * len(block)]
        names = {"variable": variable + pl.Series(held, dtype=pl.String), "level": level}
        unknown = [np.nan] * (2 + (len(fit.causes) or 1))
        n, n_unknown, *events = (
            np.array([tallies.get(each.key, unknown) for each in entries]).reshape(-1, len(unknown)).T
        )
        is_reference = np.array([each.column is None for each in entries], dtype=bool)
        for index, cause in enumerate(fit.causes or [None]):
            places = np.array([each.column or 0 for each in entries], dtype=int) + index * len(fit.own_names)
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
        self, odds: IntoOdds, where: pl.Expr | None = None, alpha: float = 0.05, *, cause: Any = None
    ) -> pl.DataFrame:
        """The coefficients under departures from missing at random.

        Returns
        -------
        DataFrame
            The table of `to_polars` for each `unknown_odds`.
        """
        keys = pl.DataFrame({"cause": self._fit.causes} if self._fit.causes else {})
        return self._sensitivity(odds, where, lambda result: result.to_polars(alpha), keys, cause)

    def _of_cause(self, term: str, cause: Any) -> list[int]:
        fit = self._fit
        if fit.causes and (term in fit.own_names or term in fit.terms):
            term = f"{fit.causes[shifted_cause(self._record.description, cause)]}:{term}"
        return self._positions(term)

    def tipping_point(self, term: str, where: pl.Expr, alpha: float = 0.05, *, cause: Any = None) -> float | None:
        """The `unknown_odds` nearest 1 at which a term's p-value crosses `alpha`.

        In a fit of every cause, `term` is read in the model of `cause`, unless it is written `cause:term`.
        """
        own = self._of_cause(term, cause)

        def read(result: "RegressionResults") -> Array:
            return result._coefficients.test(np.eye(len(self._names))[own]).z(result._coefficients.value[own])

        return self._tipping_point(where, alpha, read, cause)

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
        """Plot a term's ratios, or in an additive model its coefficients, against `unknown_odds`."""
        own, texts, keys = self._of_cause(term, cause), self._texts(), pl.DataFrame(self._keys())
        column = own[0] % len(self._fit.own_names)
        is_effect = column < len(self._fit.covariates.names) and column not in self._fit.changing
        frame = self.sensitivity(odds, where, alpha, cause=cause)
        label = with_interval(self._effect if is_effect else "Coefficient", alpha)
        lines = [(texts[index], frame.filter(**keys.row(index, named=True))) for index in own]
        event, ratios = self._shifted_text(cause), is_effect and bool(self._fit.model.ratio)
        return draw_sensitivity(ax, lines, "estimate", label, event, null=0.0, ratios=ratios)

    def _ratios(self, alpha: float) -> pl.DataFrame:
        frame = self.to_polars(alpha).rename({"estimate": "hazard_ratio"})
        return frame.select(*self._keys(), pl.col("hazard_ratio", "lower", "upper").exp())

    def _further_tables(self, alpha: float) -> list[pl.DataFrame]:
        return [self._ratios(alpha)] if self._fit.model.ratio else []

    def _remarks(self) -> list[str]:
        fit, description = self._fit, self._record.description
        return [*fit.model.remarks(description), *reference_notes(fit.covariates), *strata_notes(description.strata)]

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
