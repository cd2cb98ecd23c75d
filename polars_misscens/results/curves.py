"""What the results for survival and for incidence share: tables of values, bands, contrasts and their sensitivity."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
import polars as pl

from ..core import Array, check_cells, counted, crossed, ratio, round_times, segment_index, segment_of, table
from ..errors import DataError, check_choice, listing
from ..fitting.curves import FittedCurves, curves_of, numbers_at_risk, test_for_summary
from ..fitting.pooled_curves import PooledCurves
from ..fitting.pooling import combined_curves, imputation_cost
from ..fitting.sensitivity import shifted_cause
from ..inference.curves import Curves
from ..inference.intervals import checked_critical, fewest_df, wald_columns, with_t
from ..inference.steps import Steps, SurvivalSteps
from ..inputs.tables.conversion import as_decimals
from ..inputs.tables.values import label_of
from .base import Assumption, IntoOdds, Results
from .plots.canvas import Axes
from .summaries import test_text
from .tables import IntoTimes, deviates_of, query_range, query_tau, read_margin, sorted_times, time_or_tau
from .wording import IntoWording

Scale = Literal["difference", "ratio"]


class _CurveResults(Results[FittedCurves]):
    _value: ClassVar[str]  # the name of the curves' own column

    @cached_property
    def _shown(self) -> Curves | PooledCurves:
        return curves_of(self._fitted)

    @property
    def _groups(self) -> pl.DataFrame:
        return self._fit.groups

    @property
    def _causes(self) -> tuple[str, ...]:
        """Each group has a curve for each of these, or one if there are none."""
        return () if self._fit.is_survival else self._record.description.incidences

    def imputation(self, times: IntoTimes | None = None) -> pl.DataFrame:
        """What the imputation cost pooled curves at some times, by default near the quartiles of the events.

        Returns
        -------
        DataFrame
            `time`; `df`, the degrees of freedom of t; `fraction_missing`, the fraction of missing information; and
            `simulation_error`, how far another set of imputations would typically move the curve.
        """
        curve, asked, own = self._own_times(self._round_times() if times is None else sorted_times(times))
        pooled = combined_curves(self._fitted, curve, own)
        pooled = pooled and replace(pooled, variance=self._std_err(pooled.value, pooled.variance) ** 2)
        return self._table(curve, {"time": asked, **imputation_cost(self._fitted, pooled, len(curve))})

    def _round_times(self) -> Array:
        return round_times(self._shown.table.time, self._shown.table.event_mass)

    def _table(self, curve: Array, columns: Mapping[str, Array | pl.Series]) -> pl.DataFrame:
        """The columns, after the group and the cause of each row's curve."""
        group, cause = np.divmod(curve, len(self._causes)) if self._causes else (curve, None)
        causes = {} if cause is None else {"cause": pl.Series(self._causes).gather(cause)}
        return table(causes | self._if_probabilities(table(columns)).to_dict(), self._groups, group)

    def _whole_table(self, steps: Steps, columns: Mapping[str, Array | pl.Series]) -> pl.DataFrame:
        has_keys, listed = self._groups.width or self._causes, self._listed(steps)
        frame = self._table(segment_index(steps.bounds) if has_keys else steps.bounds[:0], columns)
        return frame if listed is None else frame.filter(listed)

    def _listed(self, steps: Steps) -> Array | None:
        """The slots that a whole table lists: all, or once the rows are removed the points of the grid."""
        if not self._record.is_coarse:
            return None
        listed = (steps.counts.n_leaving if isinstance(steps, SurvivalSteps) else steps.event_mass) > 0
        listed[steps.bounds[1:] - 1] = True
        return listed

    def _estimates(self, value: Array, variance: Array, lower: Array, upper: Array) -> dict[str, Array]:
        return {self._value: value, "std_err": self._std_err(value, variance), "lower": lower, "upper": upper}

    def _std_err(self, value: Array, variance: Array) -> Array:
        return np.sqrt(variance)

    def _own_times(self, times: Array) -> tuple[Array, Array, Array]:
        """Every curve with every time: as it was asked for, and as the curve's own if only rounding differs."""
        outline, steps = self._shown.outline, self._shown.table
        check_cells(len(outline), len(times))
        curve, times = crossed(len(outline), times)
        return curve, times, self._fitted.snapped(times, outline[curve], steps.time, steps.bounds)

    def _df(self, curve: Array) -> Array | None:
        return self._fit.record.df(curve // (len(self._causes) or 1))

    def _df_of_slots(self, steps: Steps, slots: Array | None = None) -> Array | None:
        if self._record.correction is None:
            return None
        return self._df(segment_index(steps.bounds) if slots is None else segment_of(slots, steps.bounds))

    def _limits(self, steps: Steps, slots: Array | None, interval: str, alpha: float) -> Sequence[Array]:
        """The confidence limits at some slots, or at all."""

        def limits_of(critical: float, some: Array | None) -> tuple[Array, ...]:
            return steps.limits(some if slots is None else slots if some is None else slots[some], critical, interval)

        return with_t(checked_critical(interval, alpha), self._df_of_slots(steps, slots), limits_of)

    @property
    def _has_mean(self) -> bool:
        return self._shown.is_smooth and self._fit.is_survival

    def _check_area(self, tau: float) -> None:
        if tau < (landmark := self._record.description.landmark):
            raise ValueError(f"An area starts at the `landmark`, {landmark:g}, so `tau` cannot be before it.")

    def _area(self, name: str, tau: float, alpha: float, *, is_bounded: bool) -> pl.DataFrame:
        """If it `is_bounded`, the confidence interval is on the logit of its share of `tau`, or for a mean its log."""
        curves, asked, ends = self._own_times(np.array([query_tau(tau, has_mean=self._has_mean)]))
        self._check_area(asked[0])
        mean, variance, *df = self._shown.measure(ends, True, self._record)
        columns = wald_columns(name, mean, np.sqrt(variance), alpha, fewest_df(*df, self._df(curves)))
        del columns["z"], columns["p_value"]
        share = ratio(np.nan_to_num(mean), asked - self._record.description.landmark).clip(max=1 - 1e-12)
        for limit in ("lower", "upper") if is_bounded else ():
            with np.errstate(all="ignore"):
                factor = np.exp(ratio(columns[limit] - mean, mean) / (1 - share))
                columns[limit] = mean / (share + (1 - share) / factor)
        return self._table(curves, {"tau": asked, **columns})

    def _values(self, curve: Array, own: Array, interval: str, alpha: float) -> Sequence[Array]:
        """The value, the variance and the confidence limits of some curves, each at a time."""

        def values_of(critical: float, some: Array | None) -> tuple[Array, ...]:
            return self._shown.at(*((curve, own) if some is None else (curve[some], own[some])), critical, interval)

        return with_t(checked_critical(interval, alpha), self._df(curve), values_of)

    def _at(self, times: Array, interval: str, alpha: float) -> pl.DataFrame:
        curve, times, own = self._own_times(times)
        values, counts = self._values(curve, own, interval, alpha), {}
        if self._fit.is_marginal or self._fit.is_survival:
            counts["n_risk"] = counted(numbers_at_risk(self._fitted, curve // (len(self._causes) or 1), own))
        return self._table(curve, {"time": times, **counts, **self._estimates(*values)})

    def _bands(self, start: float | None, stop: float | None, interval: str, alpha: float) -> list[tuple[Array, ...]]:
        checked_critical(interval, alpha)
        ends = query_range(start, stop, self._record.description.tolerance)
        return self._shown.bands(*ends, alpha, interval, self._record)

    def _band(self, start: float | None, stop: float | None, interval: str, alpha: float) -> pl.DataFrame:
        slots, lower, upper = map(np.concatenate, zip(*self._bands(start, stop, interval, alpha), strict=True))
        steps = self._shown.steps
        columns = {"time": steps.time[slots], self._value: steps.value[slots], "lower": lower, "upper": upper}
        frame = self._table(segment_of(slots, steps.bounds), columns)
        return frame if (listed := self._listed(steps)) is None else frame.filter(listed[slots])

    def compare(
        self,
        at: float | None = None,
        tau: float | None = None,
        alpha: float = 0.05,
        *,
        reference: Any = None,
        scale: Scale = "difference",
    ) -> pl.DataFrame:
        """Compare each group with a reference, for each cause: at the time `at`, or in the area up to `tau`.

        That area is the restricted mean, or for an incidence the mean time lost to the cause.

        Returns
        -------
        DataFrame
            `difference` or `ratio`, `std_err`, `z`, `p_value`, `lower` and `upper`. The standard error of a ratio is
            that of the ratio itself, and not of its logarithm.
        """
        return self._compare(at, tau, alpha, reference, scale)

    def _compare(
        self, at: float | None, tau: float | None, alpha: float, reference: Any, scale: str, margin: float | None = None
    ) -> pl.DataFrame:
        """With a `margin`, the estimates are less that, or for a ratio divided by it."""
        check_choice("scale", scale, Scale)
        (end, area), per_group = time_or_tau(at, tau, has_mean=self._has_mean), len(self._causes) or 1
        if area:
            self._check_area(end)
        if self._groups.height < 2:
            noun = "group" if self._causes else "curve"
            raise DataError(f"There is one {noun}, and so nothing to compare. Fit with `by`.")
        curves, _, ends = self._own_times(np.array([end]))
        first = _position(reference, self._groups)
        curves = curves[curves // per_group != first]
        pairs = np.array([curves, first * per_group + curves % per_group])
        value, variance, *df = self._shown.contrast(pairs, ends, area, scale == "ratio", self._record)
        if correction := self._fit.record.correction:
            df.append(correction.of_pairs(pairs // per_group, self._fit.curves.dependent))
        columns = wald_columns(
            scale, value - read_margin(margin, is_ratio=scale == "ratio"), np.sqrt(variance), alpha, fewest_df(*df)
        )
        if scale == "ratio":
            with np.errstate(over="ignore"):
                columns |= {name: np.exp(columns[name]) for name in ("ratio", "lower", "upper")}
            columns["std_err"] = columns["std_err"] * columns["ratio"]
        return self._table(curves, columns)

    def _of_event(self, frame: pl.DataFrame, cause: Any) -> pl.DataFrame:
        """The rows of the cause whose odds are shifted."""
        return (
            frame.filter(cause=self._causes[shifted_cause(self._record.description, cause)]) if self._causes else frame
        )

    def _deviates(self, cause: Any, *contrast: Any) -> Callable[["_CurveResults"], Array]:
        return lambda result: deviates_of(self._of_event(result._compare(*contrast), cause))

    def tipping_point(
        self,
        where: pl.Expr,
        at: float | None = None,
        tau: float | None = None,
        alpha: float = 0.05,
        *,
        reference: Any = None,
        scale: Scale = "difference",
        cause: Any = None,
        of: Assumption = "unknown",
        margin: float | None = None,
    ) -> float | None:
        """The `unknown_odds` or `lost_hazard` nearest 1 at which a p-value of `compare` crosses `alpha`.

        Of incidences, only those of the event are compared, or in a fit of every cause those of `cause`.
        """
        return self._tipping_point(
            where, alpha, self._deviates(cause, at, tau, alpha, reference, scale, margin), cause, of
        )

    def plot_tipping_region(
        self,
        by: str,
        values: IntoOdds | None = None,
        ax: "Axes | None" = None,
        alpha: float = 0.05,
        *,
        at: float | None = None,
        tau: float | None = None,
        reference: Any = None,
        scale: Scale = "difference",
        cause: Any = None,
        of: Assumption = "unknown",
        margin: float | None = None,
        labels: IntoWording = None,
    ) -> "Axes":
        """Plot the p-value of `compare` over the assumptions for two arms at once.

        Parameters
        ----------
        values
            The `unknown_odds` or `lost_hazard`s to try in each arm.
        """
        read = self._deviates(cause, at, tau, alpha, reference, scale, margin)
        return self._plot_region(by, values, ax, alpha, read, cause, of, labels)

    def _shifted_at(
        self, odds: IntoOdds, at: Any, where: pl.Expr | None, interval: str, alpha: float, cause: Any, of: str
    ) -> pl.DataFrame:
        times = sorted_times(at, "at")
        return self._sensitivity(
            odds, where, lambda result: result._at(times, interval, alpha), self._groups, cause, of
        )

    def _closing_notes(self, test: str, of_each: Sequence[str], how: str = "") -> list[str]:
        """The test between the groups, with a line for each cause, and the reference of `compare`."""
        found, notes = test_for_summary(self._fitted), list(self._fit.notes)
        if isinstance(found, str):
            notes.append(f"No {test}. {found}")
        elif found is not None:
            within, strata = "", self._record.description.test_strata
            within += f", stratified by {' and '.join(strata)}" if strata else ""
            within += f", without the {found.n_left_out} with no known outcome" if found.n_left_out else ""
            notes += [f"{x}: {test_text(own)}{within}{how}." for x, own in zip(of_each, found.tests, strict=True)]
        if self._groups.height > 1:
            first = label_of(self._groups, 0)
            notes.append(f"`compare` sets each group against {first}, unless you name another `reference`.")
        return notes


def _position(reference: Any, groups: pl.DataFrame) -> int:
    """The one group that a reference names. A single value is looked for in each column in turn."""
    if reference is None:
        return 0
    readings: Sequence[Mapping[str, Any]] = [{name: reference} for name in groups.columns]
    if isinstance(reference, Mapping):
        readings = [reference] if reference.keys() <= set(groups.columns) else []
    elif isinstance(reference, tuple | list):
        readings = [dict(zip(groups.columns, reference, strict=True))] if len(reference) == groups.width else []
    rows = pl.DataFrame([as_decimals(each) if each.dtype == pl.Float32 else each for each in groups]).rows(named=True)
    for wanted in readings:
        found = [index for index, row in enumerate(rows) if all(row[name] == wanted[name] for name in wanted)]
        if len(found) == 1:
            return found[0]
        if found:
            break
    labels = listing(label_of(groups, index) for index in range(groups.height))
    raise ValueError(f"`reference={reference!r}` must name exactly one of the groups: {labels}.")
