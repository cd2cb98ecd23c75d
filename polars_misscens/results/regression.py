"""What every regression's result has: its summary, its sensitivity, and its standardised curves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import polars as pl

from ..core import FEWEST_SUBJECTS, UNKNOWN, Array
from ..errors import DataError, listing
from ..estimators.regression.averages import AveragedCurves
from ..estimators.regression.model import Fitted, Regression
from ..estimators.regression.targets import Population
from ..estimators.removal import Removal
from ..inference.analysis import Analysis, Record
from ..inference.curves import Curves
from ..inference.pool import Derivation, Pool
from ..inputs.covariates import Covariates, collect_profiles
from ..inputs.formula.terms import Context
from ..inputs.population import Setting
from .base import REPEATS
from .curves import _CurveResults
from .manuscript import _Tabled
from .plots.canvas import Axes
from .plots.estimates import draw_sensitivity
from .pooled import made_of, parts_of
from .sensitivity import DEFAULT_ODDS, IntoOdds
from .summaries import Report, Summary, facts_of, limit_headers, notes_of, reference_notes, strata_notes
from .wording import coefficient_texts

C = TypeVar("C", bound=_CurveResults)


class _Regression(_Tabled):
    _name: ClassVar[str]

    def __init__(self, record: Record, model: Regression, covariates: Covariates, context: Context) -> None:
        self._record, self._model, self._covariates, self._context = record, model, covariates, context
        (self._estimate, self._hazard), self._pool, self._tallies = model.estimate(record.rows()), None, None

    def _pooling(self, pool: Pool, record: Record, fix: str) -> Self:
        """A result like this one, that pools some fits. `fix` says how to get more of them."""
        parts = {**parts_of(self), "record": record, "hazard": None, "tallies": None}
        result = made_of(type(self), parts, self._context, pool)
        result._repool()
        result._question_size(result._vector().along(), self._names, fix)  # type: ignore[union-attr]
        return result

    def _has_fractions(self) -> bool:
        """Of events, for a pooled result's limits."""
        return bool(self._record.description.counts[UNKNOWN]) and self._record.recipe.method != "complete_case"

    def _new_rows(self, data: Any, fixed: str | None = None) -> pl.DataFrame:
        """The columns that every imputation will read, but for one that is set."""
        names = [*self._covariates.columns, *self._covariates.stratum_columns(self._record.description.strata)]
        return collect_profiles(data, [name for name in names if name != fixed])

    def _pooled_curves(self, first: Callable[[Self], C], derivation: Callable[[C], Derivation]) -> C:
        assert self._pool is not None
        curves = first(next(self._each()))
        curves._record, curves._context = self._record, self._context
        curves._pool = replace(self._pool, derivation=derivation(curves))
        return curves

    def _pooled_profiles(self, profile: Any, **options: bool) -> Any:
        profile = profile if isinstance(profile, Mapping) else self._new_rows(profile)
        derivation = Derivation(self._new_rows(profile), None, **options)
        return self._pooled_curves(lambda fit: fit.curve(profile, **options), lambda _: derivation)  # type: ignore[attr-defined]

    def _pooled_standardized(self, variable: str, values: Any, data: Any) -> Any:
        data = None if data is None else self._new_rows(data, variable)
        return self._pooled_curves(
            lambda fit: fit.standardize(variable, values, data),  # type: ignore[attr-defined]
            lambda curves: Derivation(data, curves._groups.to_series()),
        )

    def _settle(self) -> None:
        super()._settle()
        if self._pool is None:
            self._fitted()

    def _coarsen(self, removal: Removal) -> None:
        self._hazard = self._hazard and removal.hazard(self._hazard, self._model.end)
        self._tallies = {key: each for key, each in self._tallied().items() if each[0] >= FEWEST_SUBJECTS}

    def _named_columns(self) -> list[str]:
        return self._covariates.columns

    def _fitted(self) -> Fitted[Regression]:
        self._hazard = self._hazard or self._model.hazard(self._record.rows(), self._estimate)
        return Fitted(self._model, self._estimate, self._hazard)

    def _read(self, new_data: Any) -> tuple[Array, Array, pl.DataFrame]:
        design, strata, used = self._profiles(self._covariates, new_data)
        return self._model.standardise(design), strata, used

    def _own_times(self, times: Array, stratum: int) -> Array:
        baseline = self._fitted().hazard.baseline
        return self._snapped(times, np.full(len(times), stratum), baseline.time, baseline.bounds)

    def _standardized(self, variable: str, values: Any, data: Any) -> tuple[Curves, pl.DataFrame, tuple[str, ...]]:
        record, model, own = self._record, self._model, data is None
        analysis = record.rows() if own else record.analysis
        sample = None if analysis is None else analysis.sample
        setting = Setting(variable, self._covariates, record.description, self._context, sample)
        self._check_fixed(variable, own)
        levels = setting.values(values)
        z, strata = setting.own_designs(levels, model.centre, model.scale) if own else setting.designs(levels, data)
        z -= model.centre[:, None]
        z /= model.scale[:, None]
        size = self.nobs if own else strata.shape[1]
        curves = AveragedCurves.of(self._fitted(), Population(z, strata, own, size), None, analysis)
        over = "the subjects of the fit, whose sampling the errors include"
        over = over if own else "the given rows, which the errors take as fixed"
        notes = [f"Averaged over {over}, with {variable} set to each value."]
        if own and sample is not None and sample.subject is not None:
            notes.append("Each subject has the covariates of its first row, held fixed.")
        if np.ptp(strata, axis=1).any():
            notes.append("The curves end where follow-up first ends in one of the strata.")
        return curves, levels.to_frame(), tuple(notes)

    def _check_fixed(self, variable: str, own: bool) -> None:
        """An average of predictions is a curve of the population only if its subjects keep their covariates."""
        description = self._record.description
        terms = self._covariates.stratum_terms or {}
        if changing := [x for x in description.changing if (terms[x].columns if x in terms else (x,)) != (variable,)]:
            raise DataError(
                f"{listing(changing)} changes within subjects, and `standardize` would hold it at its first value for "
                "ever. Fit a model of what is known at the start. For an effect that changes with time, fit the uncut "
                f"rows with `strata({variable})` in the formula, and standardise that."
            )
        if description.repeats:
            raise DataError(f"There are no curves to standardise. {REPEATS}")
        if description.unnamed_pieces and own:
            raise DataError("The rows look like pieces of subjects, and each would count as one. Fit again with `id`.")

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
        return self._tipping_of(list(self._positions(term)), where, alpha)

    def _tipping_of(self, own: list[int], where: pl.Expr, alpha: float, cause: Any = None) -> float | None:
        def read(result: "_Regression") -> Array:
            return result._test(np.eye(len(self._names))[own]).z(result._estimate.value[own])

        return self._tipping_point(where, alpha, read, cause)

    def plot_sensitivity(
        self,
        term: str,
        odds: IntoOdds = DEFAULT_ODDS,
        where: pl.Expr | None = None,
        ax: "Axes | None" = None,
        alpha: float = 0.05,
    ) -> "Axes":
        """Plot a term's ratios, or in an additive model its coefficients, with their limits, against `unknown_odds`."""
        return self._draw_sensitivity(ax, self._positions(term), self.sensitivity(odds, where, alpha), alpha)

    def _texts(self) -> list[str]:
        """The coefficients in plain words."""
        return coefficient_texts(self._covariates)

    def _draw_sensitivity(
        self, ax: "Axes | None", own: Sequence[int], frame: pl.DataFrame, alpha: float, cause: Any = None
    ) -> "Axes":
        texts, keys = self._texts(), pl.DataFrame(self._keys())
        lines = [(texts[index], frame.filter(**keys.row(index, named=True))) for index in own]
        label = f"{self._effect}, with {100 * (1 - alpha):g}% limits"
        return draw_sensitivity(
            ax, lines, "estimate", label, self._shifted_text(cause), null=0.0, ratios=bool(self._ratio)
        )

    def _remarks(self) -> list[str]:
        return [*reference_notes(self._covariates), *strata_notes(self._record.description.strata)]

    def _report(self, alpha: float) -> Report:
        report = self._new_report(self._name)
        report.add(
            self.to_polars(alpha).rename({"term": ""}),
            len(self._keys()),
            headers={
                "estimate": "coef",
                **({"z": "t", "p_value": "P>|t|"} if self.use_t else {}),
                **limit_headers(alpha),
            },
        )
        report.notes += self._remarks()
        return report

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The table of coefficients, with the counts and the method."""
        report = self._report(alpha)
        if self._pool is not None:
            frame = self.imputation().rename({"term": ""}).with_columns(pl.col("df").round())
            report.add(frame, len(self._keys()), "Imputation")
        return report.finish()

    def summary2(self, alpha: float = 0.05, float_format: str = "%.4g") -> "Summary":
        """statsmodels' second kind of summary, whose `tables[1]` is a pandas frame of the coefficients."""
        import pandas as pd

        from .rendering import Summary2

        z = "t" if self.use_t else "z"
        names = {"estimate": "Coef.", "std_err": "Std.Err.", "z": z, "p_value": f"P>|{z}|", **limit_headers(alpha)}
        summary = Summary2()
        summary.add_title(self._name)
        summary.add_dict(dict(pair for side in facts_of(self._record) for pair in side))
        summary.settings[0]["float_format"] = float_format  # statsmodels formats every table as it does the first
        columns = {shown: self._series(name, alpha) for name, shown in names.items()}
        summary.add_df(pd.DataFrame(columns), float_format=float_format)
        for line in (*self._pool_notes(), *self._remarks(), *notes_of(self._record)):
            summary.add_text(line)
        return summary


class _Ratios(_Regression):
    _ratio: ClassVar[str | None] = "Hazard ratio"

    def hazard_ratios(self, alpha: float = 0.05) -> pl.DataFrame:
        """The exponentiated coefficients and limits: `term`, `hazard_ratio`, `lower` and `upper`."""
        frame = self.to_polars(alpha).rename({"estimate": "hazard_ratio"})
        return frame.select(*self._keys(), pl.col("hazard_ratio", "lower", "upper").exp())

    def _report(self, alpha: float) -> Report:
        report = super()._report(alpha)
        report.add(self.hazard_ratios(alpha).rename({"term": ""}), len(self._keys()), headers=limit_headers(alpha))
        return report
