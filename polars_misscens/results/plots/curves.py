"""Plots against time: survival, incidence and density."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import Array
from . import canvas
from .at_risk import Counter, NumbersAtRisk, height_of
from .canvas import Axes

_MOST_MARKS = 150
_MOST_TICKS = 200
_SMOOTH = "smooth-curve"
_MOST_COLOURED, _MOST_DASHED = 10, 4  # groups and causes that one axes can tell apart
_MARKS: dict[str, dict[str, Any]] = {
    "event": {"marker": "^", "markersize": 4},
    "censored": {"marker": "|", "markersize": 6},
    "non-event": {"marker": "|", "markersize": 6},
    "unknown": {"marker": "o", "markersize": 3.5, "fillstyle": "none"},
}
Marks = tuple[int, str, Array, Array]  # the curve, the kind of outcome, and the places


@dataclass(frozen=True)
class Line:
    label: str
    time: Array
    value: Array
    limits: tuple[Array, ...] | None = None  # times, lower and upper
    is_smooth: bool = False

    def flipped(self) -> "Line":
        """One minus the curve."""
        limits = self.limits and (self.limits[0], 1 - self.limits[2], 1 - self.limits[1])
        return Line(self.label, self.time, 1 - self.value, limits, self.is_smooth)


@dataclass(frozen=True)
class Panel:
    """The curves of one cause, a line for each group."""

    title: str
    lines: Sequence[Line]
    test: str = ""
    marks: Sequence[Marks] = ()


@dataclass(frozen=True)
class TimeAxis:
    label: str
    ticks: Array | float | None  # or the step between them
    stop: float | None
    start: float = 0.0

    def set_up(self, ax: "Axes") -> None:
        ax.set_xlim(self.start, self.stop)
        if isinstance(self.ticks, np.ndarray):
            ax.set_xticks(self.ticks)
            ax.set_xlim(self.start, self.stop)  # ticks widen the axis
        elif self.ticks is not None:
            from matplotlib.ticker import MultipleLocator

            if ax.get_xlim()[1] > _MOST_TICKS * self.ticks:
                raise ValueError(f"One number as `ticks` is the step between them, and gives over {_MOST_TICKS}.")
            ax.xaxis.set_major_locator(MultipleLocator(self.ticks))


@dataclass(frozen=True)
class Counted:
    """The source of the numbers at risk. A single row for several curves counts all their subjects."""

    counter: Counter
    labels: Sequence[str]


def _draw_steps(ax: "Axes", line: Line, label: str, start: float, look: dict[str, Any]) -> None:
    look = look | ({"gid": _SMOOTH} if line.is_smooth else {"drawstyle": "steps-post"})
    ax.plot(np.append(0, line.time), np.append(start, line.value), label=label, **look)
    if line.limits is not None:
        canvas.shade(ax, line.limits, look["color"], step=not line.is_smooth)


def _draw_marks(ax: "Axes", marks: Sequence[Marks], most: int, **look: Any) -> list[Any]:
    """Draw the marks, and return an entry for the legend for each kind that occurs."""
    from matplotlib.lines import Line2D

    for index, kind, x, y in marks:
        shown = canvas.thinned(x, most)
        ax.plot(x[shown], y[shown], linestyle="", color=canvas.colour(index), **look, **_MARKS[kind])
    used = [kind for kind in _MARKS if any(each[1] == kind for each in marks)]
    return [Line2D([], [], linestyle="", color="0.3", label=kind, **_MARKS[kind]) for kind in used]


@dataclass(frozen=True)
class Chart:
    """Curves that fall from a `start` of 1, or rise from 0."""

    panels: Sequence[Panel]
    time: TimeAxis
    label: str
    start: float
    at_risk: Counted | None
    bounded: bool = True  # by 1, as a probability is

    def draw(self, ax: "Axes | Sequence[Axes] | None") -> "Axes":
        """Draw each panel on its own axes, unless one is given for all, and return the first."""
        if ax is None:
            return self._in_new_figure()
        own = canvas.given_axes(ax, len(self.panels))
        for index, each in enumerate(own):
            self._on(each, self.panels[index : index + 1] if len(own) > 1 else self.panels)
        return own[0]

    def _on(self, ax: "Axes", panels: Sequence[Panel]) -> None:
        # Another result's curves keep their colours.
        earlier = sum(line.get_drawstyle() == "steps-post" or line.get_gid() == _SMOOTH for line in ax.lines)
        is_merged, n_curves = len(panels) > 1, len(panels[0].lines)
        marks = _draw_merged(ax, panels, self.start) if is_merged else _draw_panel(ax, panels[0], self.start, earlier)
        ax.set(xlabel=canvas.plain(self.time.label), ylabel=self.label)
        self._set_limits(ax, earlier)
        canvas.legend(ax, marks, within=self._clear_of_tests(ax, panels))
        if self.at_risk is not None:
            has_colours = not is_merged or (1 < n_curves <= _MOST_COLOURED and len(panels) <= _MOST_DASHED)
            _draw_at_risk(ax, self.at_risk, n_curves, earlier, named=True, coloured=has_colours)

    def _in_new_figure(self) -> "Axes":
        """Draw panels that share their axes, one legend, and the numbers at risk beneath the last row."""
        count, labels = len(self.panels), [canvas.plain(line.label) for line in self.panels[0].lines]
        across, (wider, taller) = canvas.n_columns(count), _extra_inches(labels, self.at_risk)
        if count == 1:
            self._on(ax := canvas.axes(None, 4.2 + taller, 7 + wider), self.panels)
            return ax
        own = canvas.panels(count, shared=True, extra=(wider, taller))
        for index, (ax, panel) in enumerate(zip(own, self.panels, strict=True)):
            _draw_panel(ax, panel, self.start, 0)
            ax.set_xlabel(canvas.plain(self.time.label) if index + across >= count else "")
            ax.set_ylabel("" if index % across else self.label)
        self._set_limits(own[0], 0)
        canvas.legend(own[0], beside=own[across - 1], within=self._clear_of_tests(own[0], self.panels[:1]))
        for ax in own[1:] if len(labels) > canvas.MOST_NAMED else ():
            canvas.name_ends(ax)
        if self.at_risk is not None:
            for index, ax in enumerate(own[(count - 1) // across * across :]):
                _draw_at_risk(ax, self.at_risk, len(labels), 0, named=index == 0, coloured=True)
        return own[0]

    def _clear_of_tests(self, ax: "Axes", panels: Sequence[Panel]) -> tuple[float, float]:
        """The heights that a legend may take, with some slack for the axes to shrink."""
        share = min(2 * canvas.small() * sum(bool(each.test) for each in panels) / canvas.size_of(ax)[1], 0.5)
        return (share, 1) if self.start else (0, 1 - share)

    def _set_limits(self, ax: "Axes", earlier: int) -> None:
        """Set the axes' ranges, so that rising curves fill them as far as they are shown."""
        self.time.set_up(ax)
        stop, lines = self.time.stop or np.inf, [line for panel in self.panels for line in panel.lines]
        top = max(np.nanmax(line.value[line.time <= stop], initial=self.start) for line in lines)
        if self.start:
            ax.set_ylim(0, 1.02 * top)
            return
        limits = (np.nanmax(own[2][own[0] <= stop], initial=0) for line in lines if (own := line.limits) is not None)
        top = min(max(top, min(max(limits, default=0), 1.5 * top)) * 1.1, 1.02 if self.bounded else np.inf) or 1.0
        ax.set_ylim(0, max(top, ax.get_ylim()[1]) if earlier else top)


def _extra_inches(labels: Sequence[str], at_risk: Counted | None) -> tuple[float, float]:
    width = canvas.legend_width(labels)
    if at_risk is None:
        return width, 0.0
    overhang = max(canvas.width_of(at_risk.labels, canvas.small()) - 30, 0) / 72
    return width + min(overhang, 12), min(height_of(len(at_risk.labels)) / 72, 150)


def _draw_panel(ax: "Axes", panel: Panel, start: float, earlier: int) -> list[Any]:
    for index, line in enumerate(panel.lines, earlier):
        _draw_steps(ax, line, canvas.plain(line.label), start, canvas.style(index))
    if panel.title:
        ax.set_title(canvas.plain(textwrap.fill(panel.title, 36)), fontsize="medium")
    _write_tests(ax, [panel.test], start)
    marks = [(index + earlier, *rest) for index, *rest in panel.marks if len(rest[1])]
    return _draw_marks(ax, marks, _MOST_MARKS // 2, markeredgewidth=0.8)  # type: ignore[arg-type]


def _draw_merged(ax: "Axes", panels: Sequence[Panel], start: float) -> list[Any]:
    """Draw all the causes on one axes. Colours tell the groups apart and dashes the causes, as far as those go."""
    n_groups = len(panels[0].lines)
    for cause, panel in enumerate(panels):
        for group, line in enumerate(panel.lines):
            look = canvas.style(cause * n_groups + group)
            if 1 < n_groups <= _MOST_COLOURED and len(panels) <= _MOST_DASHED:
                look = canvas.style(group) | {"linestyle": canvas.dash(cause)}
            _draw_steps(ax, line, canvas.plain(", ".join(filter(None, (panel.title, line.label)))), start, look)
    _write_tests(ax, [f"{each.title}: {each.test}" for each in panels if each.test], start)
    return []


def _write_tests(ax: "Axes", tests: Sequence[str], start: float) -> None:
    """Write the tests in the corner that the curves leave free."""
    if text := canvas.plain("\n".join(tests)):
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points", "fontsize": "small"}
        ax.annotate(text, (0, 1 - start), (8, 8 if start else -3), va="bottom" if start else "top", **place)


def _draw_at_risk(ax: "Axes", at_risk: Counted, n_curves: int, earlier: int, *, named: bool, coloured: bool) -> None:
    of_all, is_alone = len(at_risk.labels) < n_curves, n_curves == 1 and not at_risk.labels[0] and not earlier
    rows = [
        (canvas.plain(label) * named, canvas.colour(index) if coloured and not (of_all or is_alone) else "black")
        for index, label in enumerate(at_risk.labels, earlier)
    ]
    NumbersAtRisk.add(ax, "At risk, in the whole fit" if of_all else "At risk", rows, at_risk.counter)


def draw_log_log(ax: "Axes | None", lines: Sequence[Line], time: TimeAxis, label: str, test: str) -> "Axes":
    """Draw log(−log S) against log time, wherever both exist."""
    ax = canvas.axes(ax)

    def moved(x: Array, *curves: Array) -> tuple[Array, ...]:
        inside = (np.where((each > 0) & (each < 1), each, np.nan)[x > 0] for each in curves)
        return x[x > 0], *(np.log(-np.log(each)) for each in inside)

    for index, line in enumerate(lines):
        look: dict[str, Any] = canvas.style(index) | {"drawstyle": "default" if line.is_smooth else "steps-post"}
        x, y = moved(line.time, line.value)
        ax.plot(x[~np.isnan(y)], y[~np.isnan(y)], label=canvas.plain(line.label), **look)
        if line.limits is not None:
            canvas.shade(ax, moved(*line.limits), look["color"], step=not line.is_smooth)
    ax.set(xscale="log", xlabel=canvas.plain(time.label), ylabel=label, xlim=(None, time.stop))
    canvas.ratio_ticks(ax.xaxis)
    _write_tests(ax, [test], 0)
    canvas.legend(ax)
    return ax


def draw_densities(
    ax: "Axes", lines: Sequence[Line], rugs: Sequence[dict[str, Array]], time_name: str, *, discrete: bool
) -> None:
    """The curves, and beneath them a row of marks for each kind of outcome in each group."""
    for index, line in enumerate(lines):
        marker = "." if discrete and len(line.time) < 100 else ""
        ax.plot(line.time, line.value, label=canvas.plain(line.label), marker=marker, **canvas.style(index))
        if line.limits is not None:
            canvas.shade(ax, line.limits, canvas.colour(index), step=False)
    top = ax.set_ylim(bottom=0)[1]
    ticks = [tick for tick in ax.get_yticks() if 0 <= tick <= top]
    rows = [(index, kind, time) for index, own in enumerate(rugs) for kind, time in own.items() if len(time)]
    marks = [(*each, np.full(len(each[2]), -0.04 * top * row)) for row, each in enumerate(rows, 1)]
    ax.axhline(0, color="0.7", linewidth=0.8)
    canvas.legend(ax, _draw_marks(ax, marks, _MOST_MARKS, alpha=0.6))
    ax.set(xlabel=canvas.plain(time_name), ylabel="Probability" if discrete else "Density")
    ax.set(yticks=ticks, ylim=(-0.04 * top * (len(rows) + 0.7), top))
