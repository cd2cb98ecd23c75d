"""What the results for survival and for incidence share: tables of values, bands, contrasts and their sensitivity."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import polars as pl

from ..core import Array, search, segment_index, segment_of, segments
from ..errors import DataError, check_choice, listing
from ..estimators.incidence import AalenJohansen, AtRisk
from ..estimators.pooling import PooledCurves
from ..estimators.product_limit.curves import KaplanMeier
from ..estimators.regression.averages import AveragedCurves
from ..estimators.removal import Removal
from ..inference.analysis import Analysis, Record
from ..inference.curves import Curves
from ..inference.intervals import checked_critical, wald_columns
from ..inference.pool import Parts
from ..inference.rubin import Pooled
from ..inference.steps import Steps, SurvivalSteps
from ..inputs.conversion import as_decimals
from ..inputs.values import label_of, query_time
from .plots import canvas
from .plots.canvas import Axes
from .plots.curves import Counted, Line, TimeAxis
from .plots.estimates import draw_sensitivity
from .pooled import _Poolable, made_of
from .sensitivity import DEFAULT_ODDS, IntoOdds
from .summaries import round_times
from .tables import IntoTimes, check_cells, crossed, query_range, sorted_times, table, time_or_tau
from .wording import IntoCurveLabels, Wording

_MOST_COUNTED = 10  # curves whose numbers at risk are written unless the user says otherwise


class _CurveResults(_Poolable):
    _value: ClassVar[str]  # the name of the curves' own column
    _notes: tuple[str, ...] | None

    def __init__(self, record: Record, curves: Curves, groups: pl.DataFrame) -> None:
        self._record, self._curves, self._groups, self._pool = record, curves, groups, None

    @property
    def _shown(self) -> Curves | PooledCurves:
        return self._curves if self._pool is None else self._pooled

    @cached_property
    def _pooled(self) -> PooledCurves:
        return PooledCurves(self._curves, lambda: ((each._curves, each._record) for each in self._each()))

    def _made(self, parts: Parts) -> Self:
        if self._pool is None or (how := self._pool.derivation) is None:
            return super()._made(parts)
        from .kinds import result_of

        fit: Any = made_of(result_of(parts["model"]), parts, self._context)
        if how.values is not None:
            return fit.standardize(how.values.name, how.values, how.data)
        return fit.curve(how.data, **({} if how.monotone else {"monotone": False}))

    def imputation(self, times: IntoTimes | None = None) -> pl.DataFrame:
        """For pooled curves at some times, by default near the events' quartiles, what the imputation cost.

        `df` are the degrees of freedom of t, and `fraction_missing` is that of the information. `simulation_error` is
        how far another set of imputations would typically move the curve.
        """
        steps = self._shown.table
        curve, asked, own = self._own_times(
            round_times(steps.time, steps.event_mass) if times is None else sorted_times(times)
        )

        def pooled() -> Pooled:
            each = self._pooled.pooled_at(curve, own)
            return replace(each, variance=self._std_err(each.value, each.variance) ** 2)

        return self._table(curve, {"time": asked, **self._imputation_columns(len(curve), pooled)})

    def _question_imputations(self, fix: str) -> None:
        steps = self._shown.table
        curve, asked, own = self._own_times(round_times(steps.time, steps.event_mass))
        keys = self._table(curve, {"time": asked})
        self._question_size(self._pooled.pooled_at(curve, own), (label_of(keys, row) for row in range(len(own))), fix)

    @property
    def _causes(self) -> tuple[str, ...]:
        """Each group has a curve for each of these, or one if there are none."""
        return ()

    def _coarsen(self, removal: Removal) -> None:
        self._curves = removal.curves(self._curves, self._followed())
        self._notes = self._notes and tuple(each for each in self._notes if not each.startswith("The curves end at"))

    def _has_population(self) -> bool:
        population = self._curves.estimator.population if isinstance(self._curves, AveragedCurves) else None
        return population is not None and population.size > 1

    def _followed(self) -> AtRisk | None:
        """The counts, if the curves do not hold them."""
        return None

    def _remove(self, removal: Removal) -> None:
        super()._remove(removal)
        self._groups = self._record.description.groups if self._is_marginal else self._groups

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
        """The points of the grid, which are all that a whole table has once the rows are removed."""
        if not self._record.is_coarse:
            return None
        listed = (steps.counts.n_leaving if isinstance(steps, SurvivalSteps) else steps.event_mass) > 0
        listed[steps.bounds[1:] - 1] = True
        return listed

    def _n_risk(self, own: AtRisk, segment: Array, times: Array) -> Array:
        """Once the rows are removed, it is known only at the points of the grid."""
        count = own.counts.at(own.time, own.bounds, segment, times)
        if not self._record.is_coarse:
            return count
        slots = (search(own.time, own.bounds, segment, times) - 1).clip(0)
        is_point = (own.time[slots] == times) & ((own.counts.n_leaving[slots] > 0) | (times == 0))
        return np.where(is_point & (np.diff(own.bounds)[segment] > 1), count, np.nan)

    def _estimates(self, value: Array, variance: Array, lower: Array, upper: Array) -> dict[str, Array]:
        return {self._value: value, "std_err": self._std_err(value, variance), "lower": lower, "upper": upper}

    def _std_err(self, value: Array, variance: Array) -> Array:
        return np.sqrt(variance)

    def _own_times(self, times: Array) -> tuple[Array, Array, Array]:
        """Every curve with every time: as it was asked for, and as the curve's own if only rounding parts the two."""
        outline, steps = self._shown.outline, self._shown.table
        check_cells(len(outline), len(times))
        curve, times = crossed(len(outline), times)
        return curve, times, self._snapped(times, outline[curve], steps.time, steps.bounds)

    def _at(self, times: Array, interval: str, alpha: float) -> pl.DataFrame:
        curve, times, own = self._own_times(times)
        values = self._shown.at(curve, own, checked_critical(interval, alpha), interval)
        return self._table(curve, {"time": times, **self._counts(curve, own), **self._estimates(*values)})

    def _counts(self, curve: Array, times: Array) -> dict[str, pl.Series]:
        return {}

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
        scale: str = "difference",
    ) -> pl.DataFrame:
        """Each group against a reference, for each cause: at the time `at`, or in the area under the curve up to `tau`.

        That area is the restricted mean, or for an incidence the mean time lost to the cause.

        Parameters
        ----------
        reference
            A group's value, or for several columns a tuple or a dict; for profiles, a `row`. By default the first.
        scale
            `"ratio"` gives a column `ratio` in place of `difference`. Its test and limits are on the log scale, and
            its `std_err` is that of the ratio itself. It is null where either value is 0.
        """
        check_choice("scale", scale, ("difference", "ratio"))
        (end, area), per_group = time_or_tau(at, tau), len(self._causes) or 1
        if self._groups.height < 2:
            noun = "group" if self._causes else "curve"
            raise DataError(f"There is one {noun}, and so nothing to compare. Fit with `by`.")
        curves, _, ends = self._own_times(np.array([end]))
        first = _position(reference, self._groups)
        curves = curves[curves // per_group != first]
        pairs = np.array([curves, first * per_group + curves % per_group])
        value, variance, *df = self._shown.contrast(pairs, ends, area, scale == "ratio", self._record)
        columns = wald_columns(scale, value, np.sqrt(variance), alpha, *df)
        if scale == "ratio":
            with np.errstate(over="ignore"):
                columns |= {name: np.exp(columns[name]) for name in ("ratio", "lower", "upper")}
            columns["std_err"] = columns["std_err"] * columns["ratio"]
        return self._table(curves, columns)

    def _refit(self, analysis: Analysis) -> dict[str, Any]:
        return {"_curves": self._curves.estimator.curves(analysis)}

    def _of_event(self, frame: pl.DataFrame, cause: Any) -> pl.DataFrame:
        """The rows of the cause whose odds are shifted."""
        return frame.filter(cause=self._causes[self._shifted_cause(cause)]) if self._causes else frame

    def tipping_point(
        self,
        where: pl.Expr,
        at: float | None = None,
        tau: float | None = None,
        alpha: float = 0.05,
        *,
        reference: Any = None,
        scale: str = "difference",
        cause: Any = None,
    ) -> float | None:
        """The `unknown_odds` nearest 1, for the rows of `where`, at which a p-value of `compare` crosses `alpha`.

        It is None if no odds from 0 to infinity do that. Of incidences, only the event's are compared. In a fit of
        every cause, name it with `cause`.
        """

        def read(result: "_CurveResults") -> Array:
            return self._of_event(result.compare(at, tau, reference=reference, scale=scale), cause)["z"].to_numpy()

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
        """Plot survival or the event's incidence at one time, with its limits, against `unknown_odds`."""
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

    @property
    def _is_marginal(self) -> bool:
        return isinstance(self._shown.estimator, KaplanMeier | AalenJohansen)

    def _reference_notes(self) -> list[str]:
        if self._groups.height < 2:
            return []
        return [f"`compare` sets each group against {label_of(self._groups, 0)}, unless you name another `reference`."]

    def _labels(self, labels: IntoCurveLabels) -> tuple[list[str], Wording]:
        """Those of the groups, and the words for all else."""
        groups = self._groups.drop("row") if self._groups.width > 1 and not self._is_marginal else self._groups
        if labels is None or isinstance(labels, Mapping):
            return (wording := Wording(labels)).groups(groups), wording
        own = list(labels) if isinstance(labels, Iterable) and not isinstance(labels, str) else [labels]
        if len(own) != max(groups.height, 1):
            raise ValueError(f"`labels` takes a dict, or one text for each group: {listing(Wording().groups(groups))}.")
        return list(map(str, own)), Wording()

    def _at_risk_at(self, times: Array) -> Array:
        """With a row for each group."""
        raise NotImplementedError

    def _at_risk_in_all(self, times: Array) -> Array:
        return self._at_risk_at(times)[:1]

    def _counted(self, at_risk: bool | None, labels: list[str], by_default: bool) -> Counted | None:
        check_choice("at_risk", at_risk, (None, False, True))
        if not (by_default and len(labels) <= _MOST_COUNTED if at_risk is None else at_risk):
            return None
        if len(labels) > 1 and self._shown.outline.max() < max(len(self._causes), 1):
            return Counted(self._at_risk_in_all, [""])  # a regression's curves that share their strata
        self._at_risk_at(np.zeros(1))  # it may need rows that are gone
        return Counted(self._at_risk_at, labels)

    def _time_axis(self, wording: Wording, ticks: IntoTimes | None, xmax: float | None) -> TimeAxis:
        stop, places = (
            None if xmax is None else query_time(xmax, "xmax"),
            None if ticks is None else sorted_times(ticks, "ticks"),
        )
        step = places[0] if places is not None and not isinstance(ticks, Iterable) else None
        if stop in (0, np.inf) or step == 0 or (places is not None and np.isinf(places).any()):
            raise ValueError("`xmax` and `ticks` must be finite, and `xmax` or a step between ticks above 0.")
        return TimeAxis(wording.time(self._record.description), places if step is None else float(step), stop)

    def _wants_test(self, pvalue: bool) -> bool:
        check_choice("pvalue", pvalue, (False, True))
        if pvalue and not self._is_marginal:
            raise ValueError(
                "`pvalue` is the test between the groups of `km_mar` or `cumulative_incidence`. Here, use `compare`."
            )
        if pvalue and self._groups.height < 2:
            raise DataError("There is one group, and so no `pvalue`. Fit with `by`.")
        return pvalue

    def _lines(
        self, labels: Iterable[tuple[int, str]], limits: bool, band: bool, interval: str, alpha: float
    ) -> list[Line]:
        """Some of the curves, thinned for drawing, with their limits or their band."""
        steps, critical = self._shown.steps, checked_critical(interval, alpha)
        bands, own, lines = self._bands(None, None, interval, alpha) if band else None, list(segments(steps.bounds)), []
        for curve, label in labels:
            slots, shaded = own[curve].start + canvas.thinned(steps.time[own[curve]]), None
            if bands is not None:
                inside, lower, upper = bands[curve]
                shown = canvas.thinned(steps.time[inside])
                shaded = steps.time[inside[shown]], lower[shown], upper[shown]
            elif limits:
                lower, upper = steps.limits(slots, critical, interval)
                shaded = steps.time[slots], lower, upper
            lines.append(Line(label, steps.time[slots], steps.value[slots], shaded))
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
