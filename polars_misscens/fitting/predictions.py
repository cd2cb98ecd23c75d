"""What a regression with a baseline predicts: survival and incidence for new rows, and whole curves."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from ..core import UNKNOWN, Array, check_cells, rows_by_code, table
from ..errors import REPEATS, DataError, listing
from ..estimators.regression.steps import survival_of
from ..estimators.regression.targets import Population
from ..inference.curves import Curves
from ..inference.intervals import fewest_df, incidence_limits, with_t
from ..inference.rubin import Combined, pool_hazards
from ..inference.steps import SurvivalSteps
from ..inputs.covariates.population import Setting, weighted_rows
from ..inputs.covariates.where import read_profiles
from ..inputs.tables.table import IntoColumn
from .coefficients import coefficients
from .curves import FittedCurves, profile_keys
from .model import FittedModel
from .pooled_curves import pool_curves, pooled_limits
from .regression import FittedRegression

AnyRegression = FittedModel[FittedRegression]
# The number of new rows, and what gives for a block of them the values, their variances and the confidence limits.
InBlocks = tuple[int, Callable[[slice], Array]]


def _collected(model: AnyRegression, data: Any, but: str | None = None) -> Any:
    return model.first.covariates.collect(data, model.record.description.strata, but)


def degrees_of_freedom(model: AnyRegression, data: Any) -> Array | None:
    """With few clusters, those of each new row's predictions, which its stratum sets; or one value for all."""
    if (correction := model.record.correction) is None or correction.stratum_df is None:
        return model.record.df(np.zeros(1, np.intp))
    return correction.stratum_df[model.first.read(data)[1]]


@dataclass(frozen=True)
class _Level:
    """The confidence level of some rows' predictions."""

    normal: float
    df: Array | None

    def apply(self, limits: Callable[..., Sequence[Array]], rows: slice, *columns: Array) -> Sequence[Array]:
        """What `limits` gives from the columns, which hold the predictions for these rows, and a critical value."""
        df = self.df
        if df is not None and len(df) > 1:
            df = df[rows].repeat(len(columns[0]) // max(len(df[rows]), 1))
        return with_t(
            self.normal, df, lambda critical, some: limits(*(x if some is None else x[some] for x in columns), critical)
        )


def _pooled(
    model: AnyRegression,
    parts: Iterable[InBlocks],
    shape: tuple[int, int],
    level: _Level,
    interval: Any,
    monotone: bool,
) -> InBlocks:
    """Each row has predictions of this `shape`: causes by times. Incidences have None as their `interval`."""
    n_rows, width = 0, shape[0] * shape[1]

    def whole() -> Iterator[Array]:
        nonlocal n_rows
        for n_rows, values_of in parts:
            check_cells(n_rows, width, "by pooling")
            yield values_of(slice(0, n_rows))[:2]

    pooled, record = pool_curves(whole(), risk=not interval), model.record
    value = pooled.value
    if monotone and width:
        value = (np.minimum if interval else np.maximum).accumulate(value.reshape(-1, shape[1]), axis=1).ravel()
    fractional = bool(record.description.counts[UNKNOWN]) and record.recipe.method != "complete_case"
    limits = partial(pooled_limits, interval=interval, fractional=fractional)
    values = np.array([value, pooled.variance, *level.apply(limits, slice(None), value, pooled.variance, pooled.df)])
    return n_rows, lambda rows: values[:, rows.start * width : rows.stop * width]


def survival(model: AnyRegression, data: Any, times: Array, monotone: bool, normal: float, interval: str) -> InBlocks:
    """S for each of the `rows_to_predict` at each time. The variance is that of log S."""
    level = _Level(normal, degrees_of_freedom(model, data))

    def read(fit: FittedRegression) -> InBlocks:
        (profiles, strata, _), fractional = fit.read(data), fit.fractional
        check_cells(len(strata), len(times), "in blocks")

        def values_of(block: slice) -> Array:
            values = np.empty((2, block.stop - block.start, len(times)))
            for stratum, rows in rows_by_code(strata[block]):
                values[:, rows] = fit.cumulative(profiles[:, block][:, rows], stratum, times, monotone)
            limits = partial(survival_of, interval=interval, fractional=fractional)
            return np.array(level.apply(limits, block, *values.reshape(2, -1)))

        return len(strata), values_of

    return model.estimate(read, lambda parts: _pooled(model, parts, (1, len(times)), level, interval, monotone))


def incidences(model: AnyRegression, data: Any, times: Array, normal: float, *, varies: bool) -> InBlocks:
    """The cumulative incidence of each cause, for each of the `rows_to_predict` at each time, as one block.

    Their variances take most of the time, and are left out unless it `varies`.
    """
    shape = len(model.record.description.incidences), len(times)
    level = _Level(normal, degrees_of_freedom(model, data))

    def read(fit: FittedRegression) -> InBlocks:
        z, strata, _ = fit.read(data)
        check_cells(n := len(strata), shape[0] * shape[1])

        def values_of(block: slice) -> Array:
            value, variance = fit.risks(z, strata, times, varies=varies).reshape(2, -1)
            limits = partial(incidence_limits, fractional=fit.fractional)
            return np.array([value, variance, *level.apply(limits, block, value, variance)])

        return n, values_of

    return model.estimate(read, lambda parts: _pooled(model, parts, shape, level, None, True))


def rows_to_predict(model: AnyRegression, new_data: Any) -> tuple[Any, Array | None]:
    """A fit to imputed tables passes over the new rows that lack a covariate. Any other fit refuses those."""
    if model is model.first and model.record.description.imputed is None:
        return _collected(model, new_data), None
    return model.first.covariates.complete_rows(new_data, model.record.description.strata)


def linear_predictor(model: AnyRegression, new_data: Any, cause: int) -> Array:
    """βᵀz for each new row, its variance and its degrees of freedom, with NaN where a covariate is null."""
    first, no_strata = model.first, pl.DataFrame()
    columns, size = first.model.columns, len(first.covariates.names)
    if np.count_nonzero(columns >= 0) > size:
        raise ValueError(
            "With `periods` or `varying`, an effect changes with time, so there is no one linear predictor."
        )
    data, kept = first.covariates.complete_rows(new_data, no_strata)
    if kept is not None and not kept.any():
        return np.full((3, len(kept)), np.nan)
    df = model.record.df(np.zeros(1, np.intp))

    def read(fit: FittedRegression) -> Array:
        own, places = coefficients(fit), np.arange(size) + cause * len(columns)
        description = replace(fit.record.description, strata=no_strata)
        sample = fit.record.analysis.sample if fit.covariates.lacks_memory and fit.record.analysis else None
        z = read_profiles(fit.covariates, data, description, fit.context, sample)[0] / own.scale[places, None]
        variance = (own.covariance[np.ix_(places, places)] @ z * z).sum(axis=0).clip(0)
        return np.array([own.value[places] @ z, variance, np.full(len(variance), np.inf if df is None else df[0])])

    def pool(parts: Iterator[Array]) -> Array:
        pooled = Combined.of(each[:2] for each in parts)
        return np.array([pooled.value, pooled.variance, fewest_df(pooled.df, df)])

    values = model.estimate(read, pool)
    return values if kept is None else np.where(kept, values[:, np.cumsum(kept) - 1], np.nan)


def baseline(model: AnyRegression, times: Array | None) -> tuple[Array, ...]:
    """The stratum, the time, the cumulative hazard with every column of the design at 0, and its variance."""

    def read(fit: FittedRegression) -> tuple[Array, ...]:
        predictor, parts = fit.with_baseline(), []
        origin, hazard = fit.model.standardise(np.zeros((len(fit.covariates.names), 1))), predictor.hazard
        for stratum in range(len(hazard.baseline.bounds) - 1):
            slots = predictor.observed_slots(stratum)
            slots = slots if hazard.coarse is None else slots[hazard.counts.n_leaving[slots] > 0]
            own = hazard.baseline.time[slots] if times is None else times
            [value], [variance] = fit.cumulative(origin, stratum, own, False)
            parts.append((np.full(len(own), stratum), own, value, variance))
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def pool(parts: Iterator[tuple[Array, ...]]) -> tuple[Array, ...]:
        first, *others = parts
        if not all(np.array_equal(first[1], each[1]) for each in others):
            raise ValueError("The pooled fits differ in their `time`. Say at which `times`.")
        values = (each[2:] for each in (first, *others))
        pooled = pool_hazards(values, floor=0) if model.first.model.ratio else Combined.of(values)
        return *first[:2], pooled.value, pooled.variance

    return model.estimate(read, pool)


@dataclass(frozen=True)
class Derivation:
    """The change from a regression to its curves: for some profiles, or averaged with a variable set to `values`."""

    data: Any  # the profiles; or the population, which is None for the rows of the fit
    values: pl.Series | None = None  # under the variable's name
    monotone: bool = True
    is_one_profile: bool = False  # it came as a dict, and its curve needs no key
    acting: tuple[int, ...] | None = None  # for survival from some of a parametric model's causes
    weights: Array | None = None  # of the population's rows

    def __call__(self, fit: FittedRegression) -> FittedCurves:
        curves, groups, notes = self._of_profiles(fit) if self.values is None else self._averaged(fit, self.values)
        quantity = "survival" if isinstance(curves.table, SurvivalSteps) else "incidence"
        title = f"{'Predicted' if self.values is None else 'Standardised'} {quantity}: {fit.model.title}"
        if self.acting is not None:
            acting = listing(fit.causes[each] for each in self.acting)
            only = f"Survival is net: only {acting} can act, as if the other causes were removed."
            notes += (only if len(self.acting) < len(fit.causes) else "Survival is from every cause together.",)
        return FittedCurves(record=fit.record, curves=curves, groups=groups, title=title, notes=notes)

    def _of_profiles(self, fit: FittedRegression) -> tuple[Curves, pl.DataFrame, tuple[str, ...]]:
        z, strata, used = fit.read(self.data)
        profiles = Population(z.T[..., None], strata[:, None], False, 1, self.monotone)
        keys = (
            profile_keys(used, self.is_one_profile)
            if used.width
            else (table({"row": np.arange(len(strata))} if len(strata) > 1 else {}), ())
        )
        return fit.curves(profiles, of_profiles=True, acting=self.acting), *keys

    def _averaged(self, fit: FittedRegression, values: pl.Series) -> tuple[Curves, pl.DataFrame, tuple[str, ...]]:
        record, model, own = fit.record, fit.model, self.data is None
        setting = _setting(fit, values.name, own)
        z, strata = (
            setting.own_designs(values, model.centre, model.scale) if own else setting.designs(values, self.data)
        )
        z -= model.centre[:, None]
        z /= model.scale[:, None]
        size = round(record.description.n_subjects) if own else strata.shape[1]
        # With no other column than the variable, one row stands for all.
        population = Population(z, strata, own, size, weights=self.weights if size > 1 else None)
        over = "the subjects of the fit, whose sampling the standard errors include"
        given = "the given rows" + " with their weights" * (self.weights is not None)
        over = over if own else f"{given}, which the standard errors take as fixed"
        notes = [f"Averaged over {over}, with {values.name} set to each value."]
        if own and record.as_recorded().sample.subject is not None:
            notes.append("Each subject has the covariates of its first row, held fixed.")
        if np.ptp(strata, axis=1).any():
            notes.append("The curves end where follow-up first ends in one of the strata.")
        curves = fit.curves(population, of_profiles=False, acting=self.acting)
        return curves, values.to_frame(), tuple(notes)


def _setting(fit: FittedRegression, variable: str, own: bool) -> Setting:
    """An average of predictions is a curve of the population only if its subjects keep their covariates."""
    analysis, description = (
        fit.record.as_recorded() if own or fit.record.recorded else fit.record.analysis,
        fit.record.description,
    )
    setting = Setting(variable, fit.covariates, description, fit.context, None if analysis is None else analysis.sample)
    terms = fit.covariates.stratum_terms or {}
    if changing := [x for x in description.changing if (terms[x].columns if x in terms else (x,)) != (variable,)]:
        raise DataError(
            f"{listing(changing)} changes within subjects, and `standardize` would hold it at its first value for "
            "ever. Fit a model of what is known at the start. For an effect that changes with time, fit the uncut "
            f"rows with `periods=`, or with `strata({variable})` in the formula, and standardise that."
        )
    if description.repeats:
        raise DataError(f"There are no curves to standardise. {REPEATS}")
    if description.unnamed_pieces and own:
        raise DataError("The rows look like pieces of subjects, and each would count as one. Fit again with `id`.")
    return setting


def of_profiles(
    model: AnyRegression, profile: Any, monotone: bool = True, acting: tuple[int, ...] | None = None
) -> FittedModel[FittedCurves]:
    return model.refit(Derivation(_collected(model, profile), None, monotone, isinstance(profile, Mapping), acting))


def standardised(
    model: AnyRegression, variable: str, values: Any, data: Any, weights: IntoColumn | None
) -> FittedModel[FittedCurves]:
    derivation = Derivation(None, _setting(model.first, variable, data is None).values(values))
    if weights is not None:
        data, shares = weighted_rows(data, weights)
        derivation = replace(derivation, weights=shares)
    return model.refit(derivation if data is None else replace(derivation, data=_collected(model, data, variable)))
