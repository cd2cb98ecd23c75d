"""Plots of an effect as a curve: over a variable's range, or over time."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from ...core import Array
from . import canvas
from .canvas import Axes


def draw_effect(
    ax: "Axes | None", x: Array | pl.Series, values: Array, texts: Sequence[str], *, as_levels: bool, ratios: bool
) -> "Axes":
    """Draw an effect.

    `values` holds the estimates and confidence limits, and `texts` the axes' labels and the title.
    """
    ax, color = canvas.axes(ax), canvas.colour(0)
    ax.axhline(1 if ratios else 0, color="0.6", linewidth=0.8, linestyle="--")
    places = np.arange(len(x)) if as_levels else np.asarray(x)
    if as_levels or len(x) <= 5:
        ax.vlines(places, values[1], values[2], color=color, linewidth=1.5)
        ax.plot(places, values[0], "s", color=color, markersize=5)
        ax.set_xticks(places, [canvas.plain(f"{each:g}" if isinstance(each, float) else each) for each in x])
        ax.margins(x=0.15)
    else:
        ax.plot(places, values[0], **canvas.style(0))
        canvas.shade(ax, (places, values[1], values[2]), color, step=False)
    if ratios:
        ax.set_yscale("log")
        canvas.ratio_ticks(ax.yaxis)
    ax.set(xlabel=canvas.plain(texts[0]), ylabel=texts[1])
    ax.set_title(canvas.plain(texts[2]), fontsize="medium")
    return ax


def draw_over_time(
    ax: "Axes | None", time: Array, curves: dict[str, Array], constants: Array, labels: tuple[str, str]
) -> "Axes":
    """Draw coefficients over time. Each curve holds estimates and confidence limits, and its constant is dashed."""
    from matplotlib.lines import Line2D

    ax = canvas.axes(ax)
    for index, (name, values) in enumerate(curves.items()):
        ax.plot(time, values[0], label=canvas.plain(name), **canvas.style(index))
        canvas.shade(ax, (time, values[1], values[2]), canvas.colour(index), step=False)
    for index, constant in enumerate(constants):
        ax.axhline(constant, color=canvas.colour(index), linewidth=1, linestyle="--")
    ax.axhline(0, color="0.6", linewidth=0.8, linestyle=":")
    ax.set(xlabel=canvas.plain(labels[0]), ylabel=labels[1])
    ax.set_xlim(left=0)
    color = canvas.colour(0) if len(curves) == 1 else "0.3"
    canvas.legend(ax, [Line2D([], [], color=color, linewidth=1, linestyle="--", label="as fitted, constant")])
    return ax


def draw_by_period(
    ax: "Axes | None", edges: Array, curves: dict[str, Array], labels: tuple[str, str], *, ratios: bool
) -> "Axes":
    """Draw effects that are constant between some edges. Each holds the estimates and their confidence limits."""
    ax = canvas.axes(ax)
    for index, (name, values) in enumerate(curves.items()):
        value, *limits = np.pad(np.exp(values.clip(-200, 200)) if ratios else values, ((0, 0), (0, 1)), "edge")
        ax.step(edges, value, where="post", label=canvas.plain(name), **canvas.style(index))
        canvas.shade(ax, (edges, *limits), canvas.colour(index))
    ax.axhline(float(ratios), color="0.6", linewidth=0.8, linestyle="--")
    if ratios:
        ax.set_yscale("log")
        canvas.ratio_ticks(ax.yaxis)
    ax.set(xlabel=canvas.plain(labels[0]), ylabel=labels[1], xlim=(edges[0], max(edges[-1], 1.1 * edges[-2])))
    canvas.legend(ax)
    return ax


def draw_surface(ax: "Axes | None", times: Array, values: Array, survival: Array, texts: Sequence[str]) -> "Axes":
    """Draw survival over time and a covariate as a heat map. `texts` label the two axes and the colours."""
    ax = canvas.axes(ax)
    mesh = ax.pcolormesh(times, values, survival, vmin=0, vmax=1, cmap="viridis", shading="nearest", rasterized=True)
    if crossed := [level for level in (0.25, 0.5, 0.75) if (survival < level).any() and (survival > level).any()]:
        ax.clabel(ax.contour(times, values, survival, crossed, colors="white", linewidths=0.8), fontsize="small")
    ax.figure.colorbar(mesh, ax=ax, label=texts[2])
    ax.set(xlabel=canvas.plain(texts[0]), ylabel=canvas.plain(texts[1]))
    return ax


def draw_cumulative(
    ax: "Axes | None", curves: Sequence[tuple[str, pl.DataFrame, pl.DataFrame]], time_name: str, note: str
) -> "Axes":
    """Draw Aalen's effects, each from its label, its table of estimates, and its table of confidence limits.

    The `note` says where they end, and why.
    """
    panels = canvas.panels(len(curves)) if ax is None else [canvas.axes(ax)] * len(curves)
    for index, (own, (name, estimates, limits)) in enumerate(zip(panels, curves, strict=True)):
        look, label = canvas.style(0 if ax is None else index), canvas.plain(name)
        time, value = estimates[canvas.thinned(estimates["time"].to_numpy())].select("time", "estimate").to_numpy().T
        own.step(np.append(0, time), np.append(0, value), where="post", label=label, **look)
        shaded = limits[canvas.thinned(limits["time"].to_numpy())].select("time", "lower", "upper")
        canvas.shade(own, list(shaded.to_numpy().T), look["color"])
        own.axhline(0, color="0.6", linewidth=0.8, linestyle="--")
        own.set(xlabel=canvas.plain(time_name), ylabel="Cumulative effect")
        own.set_xlim(left=0)
        if ax is None:
            own.set_title(label, fontsize="medium")
    if ax is None:
        figure: Any = panels[0].figure
        figure.supxlabel(textwrap.fill(note, int(14 * figure.get_figwidth())), fontsize="small", color="0.3")
    else:
        ax.set_title(textwrap.fill(note, int(canvas.size_of(ax)[0] / 4)), fontsize="x-small", color="0.3", loc="left")
        canvas.legend(ax)
    return panels[0]
