"""Checks of a regression with one baseline: its residuals, and its effects over time and over a variable."""

from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from typing import Any, ClassVar

import numpy as np
import polars as pl

from ..core import Array, Completed
from ..errors import DataError, check_choice
from ..estimators.regression.residuals import table_rows
from ..estimators.removal import Removal
from ..inference.analysis import Analysis
from ..inference.intervals import normal_critical, student
from ..inputs.pieces import Places
from ..inputs.population import Setting
from ..inputs.values import Origin, is_number, label_of, numbers
from .plots.canvas import Axes
from .plots.effects import draw_effect
from .pooled import aligned
from .regression import _Regression
from .tables import table

Reread = Callable[[], tuple[Analysis, Places]]


class _Effects(_Regression):
    def plot_effect(
        self,
        variable: str,
        ax: "Axes | None" = None,
        alpha: float = 0.05,
        *,
        reference: Any = None,
        at: Mapping[str, Any] | None = None,
    ) -> "Axes":
        """Plot the effect of a variable over its range, through all the terms that hold it, with pointwise limits.

        Parameters
        ----------
        variable
            A column on the right side of the formula.
        reference
            The value that the others are compared with. By default the median; or the first level, or the lower of two.
        at
            Values for the covariates that it interacts with. By default their median or commonest level.
        """
        critical, record = normal_critical(alpha), self._record
        setting = Setting(variable, self._covariates, record.description, self._context, record.rows().sample)
        values, contrasts, profile = setting.along_range(reference, at or {})
        contrasts /= self._scale[:, None]
        effect = self._estimate.value @ contrasts
        df = self._df(contrasts.T)
        reach = (critical if df is None else student(critical, df)) * np.sqrt(
            (self._estimate.covariance @ contrasts * contrasts).sum(axis=0).clip(0)
        )
        ratios, drawn = self._ratio is not None, np.array([effect, effect - reach, effect + reach])
        label = f"{self._effect}, with {100 * (1 - alpha):g}% limits"
        partners = profile.select(self._covariates.partners(variable))
        title = f"Against {label_of(_rounded(profile.select(variable)), 0)}"
        title += f", at {label_of(_rounded(partners), 0)}" if partners.width else ""
        is_factor = variable in record.description.levels
        x = numbers(values, Origin()) if not is_factor and is_number(values.dtype) else values
        drawn = np.exp(drawn.clip(-200, 200)) if ratios else drawn
        return draw_effect(ax, x, drawn, (variable, label, title), as_levels=is_factor, ratios=ratios)


def _rounded(profile: pl.DataFrame) -> pl.DataFrame:
    return profile.with_columns(pl.selectors.float().round_sig_figs(4))


def _mean(frames: Iterator[pl.DataFrame]) -> pl.DataFrame:
    """The copies of an incomplete row were imputed apart, and are averaged too."""
    first = next(frames)
    key, total, count = first.columns[0], first[:, 1:].to_numpy() * 0.0, 0
    for each in aligned(chain([first], frames), key, "Take the residuals of each fit."):
        total, count = total + each[:, 1:].to_numpy(), count + 1
    means = first.with_columns(pl.DataFrame(total / count, first.columns[1:], orient="row"))
    return means.group_by(key, maintain_order=True).mean() if key == "row" else means


class _Residuals(_Regression):
    _kinds: ClassVar[tuple[str, ...]]
    _reread: Reread | None = None  # for a scan that was reduced to its distinct rows; never saved

    def _residuals(self, kind: str, rows: Completed) -> Array:
        raise NotImplementedError

    def _coarsen(self, removal: Removal) -> None:
        super()._coarsen(removal)
        self._reread = None

    def residuals(self, kind: str = "martingale") -> pl.DataFrame:
        """The classical residuals, with each unknown outcome counted as its chance of being the event.

        They come in the order of the data, of which `row` is the number from 0. A row that is not in the fit has
        none. Each is that of one subject, whatever its `weights`.
        A pooled result gives their means over the imputations.

        Parameters
        ----------
        kind
            `"martingale"` gives `row` and `residual`. A Cox model has three more. `"deviance"` has the same columns.
            `"dfbeta"` has `row` and the terms: about how far each coefficient would fall without the row.
            `"schoenfeld"` has `time` and the terms, for each row that is or may be an event. It is scaled, so that
            its mean near a time estimates the coefficient then.
        """
        check_choice("kind", kind, self._kinds)
        if self._pool is not None:
            return _mean(each.residuals(kind) for each in self._each())
        analysis, places = self._record.rows(), self._record.places
        if places is None and self._reread is None:
            raise DataError(
                "This result does not know the order of its rows: it was saved or pooled from a LazyFrame or by "
                "release 0.1, or its subjects were both joined and copied for imputation. Fit again for residuals."
            )
        rows, row = table_rows(*(self._reread() if self._reread else (analysis, places)))  # type: ignore[arg-type]
        shown = np.flatnonzero((rows.events if kind == "schoenfeld" else rows.risk_weight) > 0)
        shown = shown[np.argsort(row[shown])]
        values = self._residuals(kind, rows)[..., shown]
        key = {"time": rows.sample.time[shown]} if kind == "schoenfeld" else {"row": row[shown].astype(np.int64)}
        if values.ndim == 1:
            return table(key | {"residual": values})
        both = table(key, table(dict(zip(self._names, values, strict=True))))  # a term gives way to the key's name
        return both.select(*key, pl.nth(range(len(values))))
