"""The effect of a treatment within subgroups."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from ..core import EVENT, UNKNOWN, Array
from ..errors import DataError, MisscensWarning, listing, plural, warn
from ..fitting.regression import FittedRegression
from ..fitting.subgroups import FittedSubgroups, effect_in, heterogeneity
from ..inputs.dataset import load
from ..inputs.formula.entries import Part
from ..inputs.formula.sides import RightSide, split
from ..inputs.request import IntoColumns, columns_given
from ..inputs.tables.lookalikes import with_merged_levels
from ..inputs.tables.table import Column, Subgroup, Table
from ..inputs.tables.values import absent, levels
from ..results.regression import RegressionResults
from ..results.subgroups import SubgroupResults
from ..results.wording import Wording
from .call import read_request
from .regressions import cox
from .terms import place_of

_MOST_LEVELS = 30
_LEVEL = "_subgroup"  # the column of the fit with an interaction
_ANY = {"can_impute": True, "is_parametric": True}  # what some regression takes


def subgroups(
    data: Any, formula: str, effect: str, by: IntoColumns, model: Callable[..., Any] = cox, **options: Any
) -> SubgroupResults:
    """Fit a regression to everyone and within each level of each column of `by`, and report one of its effects.

    Within a level, the terms and strata that are made from its column are left out. The test for interaction is Wald's,
    that the effect is the same in every level. If a cluster or subject lies in several levels, it comes from one fit
    with that interaction. A level that cannot be fitted is null, with a warning.

    Parameters
    ----------
    data
        The table, as the regression takes it.
    formula
        That of the regression.
    effect
        The name of one coefficient, or of a term that has only one.
    by
        The columns or expressions that define the subgroups, each on its own. A row with a null is in none of them.
    model
        The regression: `cox`, `additive_hazards`, `fine_gray`, `cause_specific_cox` or `parametric`.
    options
        Those of the regression.

    Returns
    -------
    SubgroupResults
        Its `plot` is the forest plot.

    Examples
    --------
    >>> df = mc.simulate(600, seed=1).with_columns(old=pl.col("age") > 60)
    >>> df.misscens.subgroups("Surv(X, delta, xi) ~ sex", "sex", by="old").to_polars()["level"].to_list()
    [None, 'False', 'True']
    """
    whole, table = model(data, formula, **options), Table(data)
    if not isinstance(whole, RegressionResults):
        raise TypeError("`model` must be a regression with coefficients, such as `mc.cox` or `mc.additive_hazards`.")
    fit, places = whole._fit, whole._positions(effect)
    if len(places) > 1:
        raise ValueError(f"`effect` must be one coefficient. Choose from {listing(fit.names[x] for x in places)}.")
    if not (columns := columns_given(by, "by", table)):
        raise ValueError("Name the columns that define the subgroups with `by`.")
    analysis, frame = _Subgroups(whole, places[0], formula, model, options, table), table.collect()
    keys: list[tuple[str, str | None]] = [("All", None)]
    rows = [[*effect_in(whole._fitted, analysis.name), np.nan]]
    for column in columns:
        fetched = table.fetch({"by": column}, reduce=False)
        series, _ = with_merged_levels(fetched.series["by"], check=True)
        names, own = analysis.within(frame, column, series, fetched.declared.get("by"))
        keys, rows = keys + [(column.name, name) for name in names], rows + own
    for each in analysis.notes:
        warn(each)
    fitted = FittedSubgroups(
        record=replace(whole._record, analysis=None, places=None, recorded=None),
        title=f"Subgroups: {fit.model.title}",
        effect=whole._texts(Wording())[places[0]],
        ratio=fit.model.ratio if whole._are_effects(places) else None,
        keys=pl.DataFrame(keys, {"variable": pl.String, "level": pl.String}, orient="row"),
        values=np.array(rows, dtype=float).T,
        notes=tuple(analysis.notes),
    )
    return SubgroupResults(fitted)


class _Subgroups:
    def __init__(
        self,
        whole: RegressionResults,
        place: int,
        formula: str,
        model: Callable[..., Any],
        options: dict[str, Any],
        table: Table,
    ) -> None:
        self.fit, self.model, self.options, self.notes = whole._fit, model, options, list[str]()
        self.name = self.fit.names[place]
        self.left, right = split(formula)
        self.side, self.request = (
            RightSide.read(right),
            read_request(table, {"formula": formula, **options} | _ANY, "design"),
        )
        self.parts = _parts_of(self.fit, self.name)

    def _formula(self, column: Column, *more: str) -> str:
        """Without the terms that are constant within a level of the column."""
        request, side = self.request, self.side
        assert request.covariates is not None
        roots = {code: term.code.columns for code, term in zip(side.factors, request.covariates.factors, strict=True)}
        roots |= {code: tuple(each.roots) for code, each in zip(side.strata, request.strata, strict=False)}
        fixed = {code for code, own in roots.items() if column.is_plain and list(own) == [column.name]}
        if any(part.factor.code in fixed for part in self.parts):
            raise ValueError(f"{column.name!r} is the effect itself, so it cannot define the subgroups.")
        terms = [":".join(each) for each in side.terms if fixed.isdisjoint(each)]
        return f"{self.left} ~ {' + '.join([*terms, *(f'strata({x})' for x in side.strata if x not in fixed), *more])}"

    def _fitted(self, rows: pl.DataFrame, formula: str) -> Any:
        options, terms = dict(self.options), [":".join(each) for each in RightSide.read(split(formula)[1]).terms]
        for name in options.keys() & {"periods", "varying"}:  # which may name a term that has gone
            given = [options[name]] if isinstance(options[name], str) else options[name] or ()
            kept = [each for each in given if place_of(each, terms) is not None]
            options[name] = {each: options[name][each] for each in kept} if name == "periods" else kept
        return self.model(Subgroup(rows), formula, **options)

    def within(
        self, frame: pl.DataFrame, column: Column, series: pl.Series, declared: pl.Series | None
    ) -> tuple[list[str], list[list[float]]]:
        """The names of a column's levels, and their rows of the table."""
        if (null := absent(series)) is not None and null.any():
            self.notes.append(
                f"{column.name!r} is null in {plural(null.sum(), 'row')}, which none of its levels holds."
            )
            frame, series = frame.filter(~null), series.filter(~null)
        codes, seen = levels(series, declared)
        if len(seen) > _MOST_LEVELS:
            fix = f"Cut it into a few, as `pl.col({column.name!r}) > ...` does."
            raise DataError(f"{column.name!r} has {len(seen):,} levels, and the limit is {_MOST_LEVELS}. {fix}")
        names, formula = (
            [x.partition("=")[2] for x in Wording().groups(seen.alias("").to_frame())],
            self._formula(column),
        )
        rows = np.array(
            [self._level(frame.filter(codes == x), formula, f"{column.name}={name}") for x, name in enumerate(names)]
        )
        p_value = heterogeneity(rows[:, 3], rows[:, 4])
        if not np.isnan(p_value) and self._are_dependent(frame, codes):
            fitted = np.isin(codes, np.flatnonzero(rows[:, 4] > 0))
            p_value = self._interaction(frame.with_columns(pl.Series(_LEVEL, codes)).filter(fitted), column)
        return names, [[*row, p_value] for row in rows]

    def _level(self, rows: pl.DataFrame, formula: str, label: str) -> list[float]:
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", MisscensWarning)
                result = self._fitted(rows, formula)
            if self.name not in result._fit.names or _references(_parts_of(result._fit, self.name)) != _references(
                self.parts
            ):
                raise DataError(f"It lacks a level that {self.name!r} compares.")
        except DataError as error:
            self.notes.append(f"There is no estimate for {label}. {error}")
            return [*self._counts(rows), np.nan, np.nan, np.nan]
        self.notes += [f"For {label}: {x.message}" for x in caught if not str(x.message).startswith("Dropped")]
        return effect_in(result._fitted, self.name)

    def _counts(self, rows: pl.DataFrame) -> list[float]:
        """Those of rows that could not be fitted."""
        request = replace(self.request.with_coding(partial=True), covariates=None, layout="groups", missing="drop")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", MisscensWarning)
                own = load(Table(rows), replace(request, strata=(), auxiliary=())).description
        except DataError:
            return [rows.height, np.nan, np.nan]
        return [own.n_subjects, own.counts[EVENT], own.counts[UNKNOWN]]

    def _are_dependent(self, frame: pl.DataFrame, codes: Array) -> bool:
        """Whether a cluster or a subject lies in several levels."""
        units = {
            role: each for role, each in self.request.roles.items() if role in ("cluster", "id") and not each.pending
        }
        fetched = Table(frame).fetch(units, reduce=False).series.values() if units else ()
        return any(pl.DataFrame({"a": each, "b": codes}).n_unique() > each.n_unique() for each in fetched)

    def _interaction(self, rows: pl.DataFrame, column: Column) -> float:
        term = ":".join([*(part.factor.code for part in self.parts), f"C({_LEVEL})"])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", MisscensWarning)  # the levels have given them
                result = self._fitted(rows, self._formula(column, f"C({_LEVEL})", term))
        except DataError as error:
            self.notes.append(f"There is no test for interaction with {column.name!r}. {error}")
            return np.nan
        own = [name.startswith(f"{self.name}:C({_LEVEL})") for name in result._fit.names]
        return result._coefficients.test(np.eye(len(own))[own]).pvalue if any(own) else np.nan


def _parts_of(fit: FittedRegression, name: str) -> tuple[Part, ...]:
    """The factors of a coefficient; none for a parameter of the baseline."""
    column = fit.model.columns[fit.names.index(name) % len(fit.own_names)]
    return next((x.parts for block in fit.covariates.entries for x in block if x.column == column), ())


def _references(parts: tuple[Part, ...]) -> list[Any]:
    """What the coefficient is against: a reference level, or under another coding all the levels."""
    return [
        x.factor.levels and (x.factor.levels if x.reference is None else x.factor.levels[x.reference]) for x in parts
    ]
