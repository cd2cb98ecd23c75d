"""Plots against time: survival, incidence and density."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import Array
from . import canvas
from .canvas import Axes

_MOST_MARKS = 150
_MOST_IN_TABLE = 10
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


def _draw_steps(ax: "Axes", line: Line, start: float, look: dict[str, Any]) -> None:
    ax.step(np.append(0, line.time), np.append(start, line.value), where="post", label=line.label, **look)
    if line.limits is not None:
        canvas.shade(ax, line.limits, look["color"])


def _draw_marks(ax: "Axes", marks: Sequence[Marks], most: int, **look: Any) -> None:
    """And the legend, with an entry for each kind that occurs."""
    from matplotlib.lines import Line2D

    for index, kind, x, y in marks:
        shown = canvas.thinned(x, most)
        ax.plot(x[shown], y[shown], linestyle="", color=canvas.colour(index), **look, **_MARKS[kind])
    used = [kind for kind in _MARKS if any(each[1] == kind for each in marks)]
    canvas.legend(ax, [Line2D([], [], linestyle="", color="0.3", label=kind, **_MARKS[kind]) for kind in used])


def draw_survival(ax: "Axes", lines: Sequence[Line], marks: Sequence[Marks], time_name: str) -> None:
    for index, line in enumerate(lines):
        _draw_steps(ax, line, 1, canvas.style(index))
    _draw_marks(ax, [each for each in marks if len(each[2])], _MOST_MARKS // 2, markeredgewidth=0.8)
    top = max(np.nanmax(line.value, initial=1.0) for line in lines)
    ax.set(xlabel=canvas.plain(time_name), ylabel="Survival", ylim=(0, 1.02 * top))
    ax.set_xlim(left=0)


def draw_numbers_at_risk(ax: "Axes", labels: Sequence[str], at_risk: Callable[[Array], Array]) -> None:
    """Write a row of counts for each curve beneath the ticks of the time axis."""
    if len(labels) > _MOST_IN_TABLE:
        return
    ticks = np.array([tick for tick in ax.get_xticks() if 0 <= tick <= ax.get_xlim()[1]])

    def write(text: str, x: float, row: int, color: str, *, heading: bool = False) -> None:
        place: dict[str, Any] = {"xycoords": "axes fraction" if heading else ("data", "axes fraction"), "va": "top"}
        place |= {"textcoords": "offset points", "ha": "right" if heading else "center", "annotation_clip": False}
        ax.annotate(text, (x, 0), (-24 if heading else 0, -40 - 13 * row), fontsize="small", color=color, **place)

    named = any(labels)
    write("At risk", 0, 0, "black", heading=True)
    for index, (label, counts) in enumerate(zip(labels, at_risk(ticks), strict=True)):
        if named:
            write(label, 0, index + 1, canvas.colour(index), heading=True)
        for tick, count in zip(ticks, counts, strict=True):
            write(f"{count:,.0f}", tick, index + named, canvas.colour(index) if named else "black")


def draw_incidences(ax: "Axes", lines: Sequence[Line], n_causes: int, time_name: str) -> None:
    """`lines` holds a line for each cause of each group. Colours tell the causes apart, and dashes the groups."""
    for index, line in enumerate(lines):
        group, cause = divmod(index, n_causes)
        look = canvas.style(cause) | {"linestyle": canvas.dash(group)} if n_causes > 1 else canvas.style(group)
        _draw_steps(ax, line, 0, look)
    canvas.legend(ax)
    ax.set(xlabel=canvas.plain(time_name), ylabel="Cumulative incidence")
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)


def draw_densities(
    ax: "Axes", lines: Sequence[Line], rugs: Sequence[dict[str, Array]], time_name: str, *, discrete: bool
) -> None:
    """The curves, and beneath them a row of marks for each kind of outcome in each group."""
    for index, line in enumerate(lines):
        marker = "." if discrete and len(line.time) < 100 else ""
        ax.plot(line.time, line.value, label=line.label, marker=marker, **canvas.style(index))
        if line.limits is not None:
            canvas.shade(ax, line.limits, canvas.colour(index), step=False)
    top = ax.get_ylim()[1]
    ticks = [tick for tick in ax.get_yticks() if 0 <= tick <= top]
    rows = [(index, kind, time) for index, own in enumerate(rugs) for kind, time in own.items() if len(time)]
    marks = [(*each, np.full(len(each[2]), -0.04 * top * row)) for row, each in enumerate(rows, 1)]
    ax.axhline(0, color="0.7", linewidth=0.8)
    _draw_marks(ax, marks, _MOST_MARKS, alpha=0.6)
    ax.set(xlabel=canvas.plain(time_name), ylabel="Probability" if discrete else "Density")
    ax.set(yticks=ticks, ylim=(-0.04 * top * (len(rows) + 0.7), top))
