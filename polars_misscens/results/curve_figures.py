"""What the plots of survival and of incidence share: labels, axes, numbers at risk and lines."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl

from ..core import Array, crossed
from ..errors import DataError, check_choice, listing
from ..fitting.curves import numbers_at_risk
from ..inference.intervals import checked_critical
from ..inputs.tables.values import query_time
from .base import COLUMNS, DEFAULT_ODDS, Assumption, IntoOdds
from .curves import _CurveResults
from .plots import canvas
from .plots.canvas import Axes
from .plots.curves import Counted, Line, TimeAxis
from .plots.estimates import draw_sensitivity
from .summaries import p_text
from .tables import IntoTimes, sorted_times
from .wording import IntoCurveLabels, Wording

_MOST_COUNTED = 10  # curves whose numbers at risk are written unless the user says otherwise


class _CurveFigures(_CurveResults):
    def plot_sensitivity(
        self,
        at: float,
        odds: IntoOdds = DEFAULT_ODDS,
        where: pl.Expr | None = None,
        ax: "Axes | None" = None,
        alpha: float = 0.05,
        *,
        cause: Any = None,
        of: Assumption = "unknown",
        labels: IntoCurveLabels = None,
    ) -> "Axes":
        """Plot survival or the event's incidence at one time against `unknown_odds` or `lost_hazard`."""
        time = query_time(at, "at")
        self._check_probabilities()
        frame = self._of_event(self._shifted_at(odds, time, where, "log-log", alpha, cause, of), cause)
        (names, wording), size = self._labels(labels), frame.height // max(self._groups.height, 1)
        label = f"{self._adjusted(self._quantity)} at {wording.time(self._record.description)} = {time:g}"
        texts = self._assumption_text(of, cause, wording), label, self._shifted_rows_text(of, where, wording)
        wording.check()
        lines = list(zip(names, frame.iter_slices(size), strict=True))
        return draw_sensitivity(ax, lines, COLUMNS[of], self._value, texts)

    def _adjusted(self, quantity: str) -> str:
        """An axis label, which says so if the curves are averaged over a population."""
        return f"Adjusted {quantity.lower()}" if self._fit.title.startswith("Standardised") else quantity

    @property
    def _quantity(self) -> str:
        raise NotImplementedError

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
        return TimeAxis(
            wording.time(self._record.description),
            places if step is None else float(step),
            stop,
            self._record.description.landmark,
        )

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
