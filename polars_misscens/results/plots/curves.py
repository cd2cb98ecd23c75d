"""Plots against time: survival, incidence and density."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.arrays import Array
from . import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKS = 150
_MOST_IN_TABLE = 10
_MARKS: dict[str, dict[str, Any]] = {
    "censored": {"marker": "|", "markersize": 6},
    "unknown": {"marker": "o", "markersize": 3.5, "fillstyle": "none"},
}


@dataclass(frozen=True)
class Line:
    label: str
    time: Array
    value: Array
    limits: tuple[Array, ...] | None = None  # times, lower and upper


def draw_survival(
    ax: "Axes", lines: Sequence[Line], marks: Sequence[dict[str, tuple[Array, Array]]], time_name: str
) -> None:
    from matplotlib.lines import Line2D

    for index, line in enumerate(lines):
        ax.step(
            np.append(0, line.time), np.append(1, line.value), where="post", label=line.label, **canvas.style(index)
        )
        if line.limits is not None:
            canvas.shade(ax, line.limits, canvas.colour(index))
    used = set()
    for index, own in enumerate(marks):
        for kind, (time, value) in own.items():
            if len(time):
                shown = canvas.thinned(time, _MOST_MARKS // 2)
                ax.plot(
                    time[shown],
                    value[shown],
                    linestyle="",
                    color=canvas.colour(index),
                    markeredgewidth=0.8,
                    **_MARKS[kind],
                )
                used.add(kind)
    canvas.legend(
        ax,
        [
            Line2D([], [], linestyle="", color="0.3", label=kind, **look)
            for kind, look in _MARKS.items()
            if kind in used
        ],
    )
    top = max(np.nanmax(line.value, initial=1.0) for line in lines)
    ax.set(xlabel=canvas.plain(time_name), ylabel="Survival", ylim=(0, 1.02 * top))
    ax.set_xlim(left=0)


def draw_numbers_at_risk(ax: "Axes", labels: Sequence[str], at_risk: Callable[[Array], Array]) -> None:
    """Write a row of counts for each curve beneath the ticks of the time axis."""
    if len(labels) > _MOST_IN_TABLE:
        return
    ticks = np.array([tick for tick in ax.get_xticks() if 0 <= tick <= ax.get_xlim()[1]])

    def write(text: str, x: float, row: int, color: str, *, heading: bool = False) -> None:
        system = "axes fraction" if heading else ("data", "axes fraction")
        offset = (-24 if heading else 0, -40 - 13 * row)
        ax.annotate(
            text,
            (x, 0),
            offset,
            xycoords=system,
            textcoords="offset points",
            ha="right" if heading else "center",
            va="top",
            fontsize="small",
            color=color,
            annotation_clip=False,
        )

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
        ax.step(np.append(0, line.time), np.append(0, line.value), where="post", label=line.label, **look)
        if line.limits is not None:
            canvas.shade(ax, line.limits, look["color"])
    canvas.legend(ax)
    ax.set(xlabel=canvas.plain(time_name), ylabel="Cumulative incidence")
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)


def draw_densities(
    ax: "Axes", lines: Sequence[Line], rugs: Sequence[dict[str, Array]], time_name: str, *, discrete: bool
) -> None:
    """The curves, and beneath them a row of marks for each kind of outcome in each group."""
    from matplotlib.lines import Line2D

    looks: dict[str, dict[str, Any]] = {
        "event": {"marker": "^", "markersize": 4},
        "non-event": _MARKS["censored"],
        "unknown": _MARKS["unknown"],
    }
    for index, line in enumerate(lines):
        ax.plot(
            line.time,
            line.value,
            label=line.label,
            marker="." if discrete and len(line.time) < 100 else "",
            **canvas.style(index),
        )
        if line.limits is not None:
            canvas.shade(ax, line.limits, canvas.colour(index), step=False)
    top, row, used = ax.get_ylim()[1], 0, set()
    ticks = [tick for tick in ax.get_yticks() if 0 <= tick <= top]
    for index, own in enumerate(rugs):
        for kind, time in own.items():
            if len(time):
                row, shown = row + 1, time[canvas.thinned(time, _MOST_MARKS)]
                ax.plot(
                    shown,
                    np.full(len(shown), -0.04 * top * row),
                    linestyle="",
                    color=canvas.colour(index),
                    alpha=0.6,
                    **looks[kind],
                )
                used.add(kind)
    ax.axhline(0, color="0.7", linewidth=0.8)
    canvas.legend(
        ax,
        [Line2D([], [], linestyle="", color="0.3", label=kind, **look) for kind, look in looks.items() if kind in used],
    )
    ax.set(
        xlabel=canvas.plain(time_name),
        ylabel="Probability" if discrete else "Density",
        yticks=ticks,
        ylim=(-0.04 * top * (row + 0.7), top),
    )
