"""What the results for survival and for incidence share: tables of values, bands, contrasts and their sensitivity."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
import polars as pl

from ..core import Array, check_cells, counted, crossed, round_times, segment_index, segment_of, table
from ..errors import DataError, check_choice, listing
from ..fitting.curves import FittedCurves, curves_of, numbers_at_risk, test_for_summary
from ..fitting.pooled_curves import PooledCurves
from ..fitting.pooling import combined_curves, imputation_cost
from ..fitting.sensitivity import shifted_cause
from ..inference.curves import Curves
from ..inference.intervals import checked_critical, fewest_df, wald_columns, with_t
from ..inference.steps import Steps, SurvivalSteps
from ..inputs.tables.conversion import as_decimals
from ..inputs.tables.values import label_of, query_time
from .base import DEFAULT_ODDS, IntoOdds, Results
from .plots import canvas
from .plots.canvas import Axes
from .plots.curves import Counted, Line, TimeAxis
from .plots.estimates import draw_sensitivity
from .summaries import p_text, test_text
from .tables import IntoTimes, deviates_of, query_range, sorted_times, time_or_tau
from .wording import IntoCurveLabels, Wording

Scale = Literal["difference", "ratio"]

_MOST_COUNTED = 10  # curves whose numbers at risk are written unless the user says otherwise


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
        return self._record.df(curve // (len(self._causes) or 1))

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
        check_choice("scale", scale, Scale)
        (end, area), per_group = time_or_tau(at, tau, has_mean=self._has_mean), len(self._causes) or 1
        if self._groups.height < 2:
            noun = "group" if self._causes else "curve"
            raise DataError(f"There is one {noun}, and so nothing to compare. Fit with `by`.")
        curves, _, ends = self._own_times(np.array([end]))
        first = _position(reference, self._groups)
        curves = curves[curves // per_group != first]
        pairs = np.array([curves, first * per_group + curves % per_group])
        value, variance, *df = self._shown.contrast(pairs, ends, area, scale == "ratio", self._record)
        if correction := self._record.correction:
            df.append(correction.of_pairs(pairs // per_group, self._fit.curves.dependent))
        columns = wald_columns(scale, value, np.sqrt(variance), alpha, fewest_df(*df))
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
    ) -> float | None:
        """The `unknown_odds` nearest 1 at which a p-value of `compare` crosses `alpha`.

        Of incidences, only those of the event are compared, or in a fit of every cause those of `cause`.
        """

        def read(result: "_CurveResults") -> Array:
            return deviates_of(self._of_event(result.compare(at, tau, reference=reference, scale=scale), cause))

        return self._tipping_point(where, alpha, read, cause)

    def plot_sensitivity(
        self,
        at: float,
        odds: IntoOdds = DEFAULT_ODDS,
        where: pl.Expr | None = None,
        ax: "Axes | None" = None,
        alpha: float = 0.05,
        *,
        cause: Any = None,
    ) -> "Axes":
        """Plot survival or the event's incidence at one time, with its confidence interval, against `unknown_odds`."""
        time = query_time(at, "at")
        self._check_probabilities()
        frame = self._of_event(self._shifted_at(odds, time, where, "log-log", alpha, cause), cause)
        label = f"{self._quantity} at {self._record.description.time_label} = {time:g}"
        size = frame.height // max(self._groups.height, 1)
        lines = list(zip(self._labels(None)[0], frame.iter_slices(size), strict=True))
        return draw_sensitivity(ax, lines, self._value, label, self._shifted_text(cause))

    def _shifted_at(
        self, odds: IntoOdds, at: Any, where: pl.Expr | None, interval: str, alpha: float, cause: Any = None
    ) -> pl.DataFrame:
        times = sorted_times(at, "at")
        return self._sensitivity(odds, where, lambda result: result._at(times, interval, alpha), self._groups, cause)

    @property
    def _quantity(self) -> str:
        raise NotImplementedError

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

    def _labels(self, labels: IntoCurveLabels) -> tuple[list[str], Wording]:
        """The labels of the groups, and the wording of all else."""
        groups = self._groups.drop("row") if self._groups.width > 1 and not self._fit.is_marginal else self._groups
        if labels is None or isinstance(labels, Mapping):
            return (wording := Wording(labels)).groups(groups), wording
        own = list(labels) if isinstance(labels, Iterable) and not isinstance(labels, str) else [labels]
        if len(own) != max(groups.height, 1):
            raise ValueError(f"`labels` takes a dict, or one text for each group: {listing(Wording().groups(groups))}.")
        return list(map(str, own)), Wording()

    def _counted(self, at_risk: bool | None, labels: list[str]) -> Counted | None:
        """A regression's curves share one row of counts, unless their strata differ."""
        check_choice("at_risk", at_risk, (None, False, True))
        fit = self._fit
        if not (fit.has_own_counts and len(labels) <= _MOST_COUNTED if at_risk is None else at_risk):
            return None
        if not fit.is_marginal and (not fit.is_survival or (len(labels) > 1 and not self._shown.outline.any())):
            labels = [""]

        def counter(times: Array) -> Array:
            return numbers_at_risk(self._fitted, *crossed(len(labels), times)).reshape(len(labels), -1)

        return Counted(counter, labels)

    def _time_axis(self, wording: Wording, ticks: IntoTimes | None, xmax: float | None) -> TimeAxis:
        stop = None if xmax is None else query_time(xmax, "xmax")
        places = None if ticks is None else sorted_times(ticks, "ticks")
        step = places[0] if places is not None and not isinstance(ticks, Iterable) else None
        if stop in (0, np.inf) or step == 0 or (places is not None and np.isinf(places).any()):
            raise ValueError("`xmax` and `ticks` must be finite, and `xmax` or a step between ticks above 0.")
        return TimeAxis(wording.time(self._record.description), places if step is None else float(step), stop)

    def _test_texts(self, pvalue: bool, name: str) -> list[str]:
        """What each panel of a plot says of the test."""
        check_choice("pvalue", pvalue, (False, True))
        if not pvalue:
            return [""] * (len(self._causes) or 1)
        if not self._fit.is_marginal:
            raise ValueError(
                "`pvalue` is the test between the groups of `km_mar` or `cumulative_incidence`. Here, use `compare`."
            )
        if self._groups.height < 2:
            raise DataError("There is one group, and so no `pvalue`. Fit with `by`.")
        stratified = ", stratified" * bool(self._record.description.test_strata)
        return [f"{name}{stratified}: {p_text(each)}" for each in self._pvalues()]

    def _pvalues(self) -> Iterable[float]:
        raise NotImplementedError

    def _lines(
        self, labels: Iterable[tuple[int, str]], limits: bool, band: bool, interval: str, alpha: float, axis: TimeAxis
    ) -> list[Line]:
        """Some of the curves, thinned for drawing, with their confidence limits or their band."""
        checked_critical(interval, alpha)
        bands, lines = self._bands(None, None, interval, alpha) if band else None, []
        if is_smooth := self._shown.is_smooth:
            time = (axis.stop or self._shown.table.time[-1]) * np.linspace(0, 1, 120) ** 2
            values = np.reshape(
                self._values(*crossed(len(self._shown.outline), time), interval, alpha), (4, -1, len(time))
            )
        for curve, label in labels:
            if is_smooth:
                value, _, *bounds = values[:, curve]
            else:
                steps = self._shown.steps
                slots = steps.bounds[curve] + canvas.thinned(steps.time[slice(*steps.bounds[curve : curve + 2])])
                time, value = steps.time[slots], steps.value[slots]
                bounds = list(self._limits(steps, slots, interval, alpha)) if limits and not band else []
            shaded = (time, *bounds) if limits else None
            if bands is not None:
                inside, lower, upper = bands[curve]
                shown = canvas.thinned(times := self._shown.steps.time[inside])
                shaded = times[shown], lower[shown], upper[shown]
            lines.append(Line(label, time, value, shaded, is_smooth))
        return lines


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
