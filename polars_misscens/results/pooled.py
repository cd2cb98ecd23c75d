"""A result that pools the fits to several imputed tables. Whatever it is asked, it asks of each of them in turn."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np
import polars as pl

from ..core import Array
from ..errors import listing, warn
from ..estimators.pooling import pool_curves, pooled_limits
from ..estimators.removal import Removal
from ..inference.analysis import Analysis, Record
from ..inference.intervals import ChiSquare, standard_error
from ..inference.pool import Parts, Pool
from ..inference.rubin import Pooled, combined
from ..inputs.formula.terms import Context
from .base import Results
from .sensitivity import _Shiftable
from .summaries import Report

R = TypeVar("R", bound=Results)

_KEPT_CELLS = 10**6  # of imputations by rows by columns, up to which fits that were made again are kept
_UNSAVED = ("_pool", "_context", "_fits", "_kept", "_reread", "_pooled")
_MOST_NOISE = 0.2  # the simulation error, as a share of the standard error


def parts_of(result: Results) -> Parts:
    return {name[1:]: value for name, value in vars(result).items() if name not in _UNSAVED}


def made_of(kind: type[R], parts: Parts, context: Context, pool: Pool | None = None) -> R:
    result = object.__new__(kind)
    vars(result).update({f"_{name}": value for name, value in parts.items()}, _context=context, _pool=pool)
    return result


def with_rows(pool: Pool, record: Record, context: Context) -> Iterator[Parts]:
    """Each fit, with its rows made again from the first's where it does not hold them."""
    if pool.imputed is None:
        yield from pool.fits
        return
    first, model = record.rows(), pool.fits[0]["model"]
    completed = pool.imputed.completer(first.sample, context, model.centre, model.scale)
    for index, parts in enumerate(pool.fits):
        own = Analysis.fit(completed(index), first.recipe, first.errors) if index else replace(first)
        yield {**parts, "record": replace(record, analysis=own, notes=own.notes)}


class _Poolable(_Shiftable):
    _pool: Pool | None = None
    _fits: Callable[[], Iterator[Any]] | None = None  # in place of the pool's, under other odds
    _kept: list[Any] | None = None

    def _made(self, parts: Parts) -> Self:
        """From a fit of the pool."""
        return made_of(type(self), parts, self._context)

    def _each(self) -> Iterator[Self]:
        """The result of each imputation. Large ones are made one at a time, and not kept."""
        pool, analysis = self._pool, self._record.analysis
        assert pool is not None
        if self._fits is not None:
            return self._fits()
        if self._kept is None:
            fits = map(self._made, with_rows(pool, self._record, self._context))
            is_held = analysis is None or (pool.imputed is None and pool.derivation is None)
            if not is_held and len(pool.fits) * analysis.sample.z.size > _KEPT_CELLS:  # type: ignore[union-attr]
                return fits
            self._kept = list(fits)
        return iter(self._kept)

    def _repool(self) -> None:
        """Bring what it holds up to date with `_each`."""

    def _shifter(self, where: pl.Expr | None, cause: Any = None) -> Callable[[float], Self]:
        if self._pool is None:
            return super()._shifter(where, cause)

        def shifted(odds: float) -> Any:
            result = made_of(type(self), parts_of(self), self._context, self._pool)
            result._fits = lambda: (each._shifter(where, cause)(odds) for each in self._each())
            result._repool()
            return result

        return shifted

    def _remove(self, removal: Removal) -> None:
        if self._pool is not None:
            fits = []
            for each in (each._copy() for each in self._each()):
                each._settle()
                each._remove(removal)
                fits.append(parts_of(each))
            self._pool, self._kept = Pool(tuple(fits)), None
            vars(self).pop("_pooled", None)
        super()._remove(removal)

    def _imputation_columns(
        self, size: int, pooled: Callable[[], Pooled], scale: Array | float = 1.0
    ) -> dict[str, Array]:
        if self._pool is not None:
            own = pooled()
            return {
                "df": own.df,
                "fraction_missing": own.fraction_missing,
                "simulation_error": own.simulation_error / scale,
            }
        if self._record.description.imputed is None:
            raise ValueError('This result pools no imputations. Fit with `missing="impute"`, or use `mc.pool`.')
        return {"df": np.full(size, np.inf), "fraction_missing": np.zeros(size), "simulation_error": np.zeros(size)}

    def _question_size(self, pooled: Pooled, names: Iterable[str], fix: str) -> None:
        """Warn if other imputations would give a noticeably different answer."""
        noise = np.sqrt(np.nan_to_num(pooled.share) / (pooled.size + 1))
        if (noise > _MOST_NOISE).any():
            noisy = [name for name, each in zip(names, noise, strict=True) if each > _MOST_NOISE]
            enough = max(10 * math.ceil(10 * np.nanmax(pooled.share)), 2 * pooled.size)
            problem = (
                f"More imputations are needed: with {pooled.size}, the simulation error of {listing(noisy, 5)} is "
                f"up to {noise.max():.0%} of its standard error. {fix.format(enough)}"
            )
            warn(problem)
            self._record = replace(self._record, remarks=(*self._record.remarks, f"Warning: {problem}"))

    def _new_report(self, title: str) -> Report:
        report = Report(title, self._record)
        report.notes += self._pool_notes()
        return report

    def _pool_notes(self) -> list[str]:
        if self._pool is None:
            return []
        return [
            f"Pooled over {len(self._pool.fits)} imputations by Rubin's rules, with tests and limits from t. What is "
            "said of the rows and of the models for rho and m is of the first."
        ]


def pool_tests(frames: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """From tables with a `statistic` and its `df`."""
    tables = list(frames)
    rows = zip(*(each.select("statistic", "df").rows() for each in tables), strict=True)
    tests = pl.DataFrame([combined([ChiSquare(*each) for each in own]).row() for own in rows])
    return tables[0].with_columns(tests)


def pool_predictions(
    frames: Iterable[pl.DataFrame],
    n_times: int,
    critical: float,
    interval: str | None,
    fractional: bool,
    monotone: bool,
) -> pl.DataFrame:
    """From tables of `predict`. Those of incidences have no `interval`."""
    name, last = "survival" if interval else "incidence", pl.DataFrame()

    def read() -> Iterator[tuple[Array, Array]]:
        nonlocal last
        for last in frames:
            value, std_err = last[name].to_numpy(), last["std_err"].to_numpy()
            yield value, (std_err / value.clip(1e-300) if interval else std_err) ** 2

    pooled = pool_curves(read(), risk=not interval)
    value, variance = pooled.value, pooled.variance
    if monotone and n_times:
        value = (np.minimum if interval else np.maximum).accumulate(value.reshape(-1, n_times), axis=1).ravel()
    lower, upper = pooled_limits(value, variance, pooled.df, critical, interval, fractional)
    std_err = standard_error(value, variance) if interval else np.sqrt(variance)
    columns = {name: value, "std_err": std_err, "lower": lower, "upper": upper}
    return last.with_columns(pl.Series(key, each, nan_to_null=True) for key, each in columns.items())


def aligned(frames: Iterable[pl.DataFrame], key: str, fix: str) -> Iterator[pl.DataFrame]:
    """Tables that must have the same rows."""
    first = None
    for frame in frames:
        first = frame[key] if first is None else first
        if not frame[key].equals(first):
            raise ValueError(f"The pooled fits differ in their `{key}`. {fix}")
        yield frame
