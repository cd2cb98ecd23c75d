"""Plots of estimates and p-values against an assumption."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from ...core import Array
from ..summaries import p_number
from . import canvas
from .canvas import Axes


def draw_sensitivity(
    ax: "Axes | None",
    lines: Sequence[tuple[str, pl.DataFrame]],
    column: str,
    estimate: str,
    texts: tuple[str, str, str],
    *,
    null: float | None = None,
    ratios: bool = False,
) -> "Axes":
    """Draw a named table as each line. Odds of 0 and infinity stand a step beyond the others.

    The `texts` are the labels of the two axes, and the title. With `ratios`, the tables and the `null` are logarithms.
    """
    ax, odds = canvas.axes(ax), np.unique(lines[0][1][column].to_numpy())
    finite = np.log2([1, *odds[(odds > 0) & np.isfinite(odds)]])
    with np.errstate(divide="ignore"):
        places = np.log2(odds).clip(finite.min() - 1, finite.max() + 1)
    for index, (name, own) in enumerate(lines):
        x = places[np.searchsorted(odds, own[column].to_numpy())]
        values = own[estimate, "lower", "upper"].to_numpy().T
        value, *limits = np.exp(values.clip(-200, 200)) if ratios else values
        ax.plot(x, value, marker="o", markersize=4, label=canvas.plain(name), **canvas.style(index))
        canvas.shade(ax, (x, *limits), canvas.colour(index), step=False)
    ax.axvline(0, color="0.6", linewidth=0.8, linestyle=":")
    if null is not None:
        ax.axhline(np.exp(null) if ratios else null, color="0.6", linewidth=0.8, linestyle="--")
    if ratios:
        ax.set_yscale("log")
        canvas.ratio_ticks(ax.yaxis)
    every = -(-len(odds) // 11)
    ax.set_xticks(places[::every], _texts(odds[::every]))
    ax.set(xlabel=canvas.plain(texts[0]), ylabel=canvas.plain(texts[1]))
    canvas.title(ax, texts[2])
    canvas.legend(ax)
    return ax


def _texts(values: Array) -> list[str]:
    return ["∞" if each == np.inf else f"{each:.3g}" for each in values]


def draw_region(
    ax: "Axes | None", values: Array, z: Array, arms: Sequence[str], varied: str, alpha: float, critical: float
) -> "Axes":
    """Draw a grid of p-values. Those below `alpha` are shaded, in a colour for each direction of the effect."""
    from matplotlib.colors import ListedColormap, to_rgba
    from matplotlib.patches import Patch

    ax, places = canvas.axes(ax, height=5.8, width=6.5), np.arange(len(values))
    colours = [to_rgba(canvas.colour(0), 0.35), (1, 1, 1, 1), to_rgba(canvas.colour(1), 0.35)]
    sides = np.sign(z) * (np.abs(z) > critical)
    ax.pcolormesh(
        places, places, sides, cmap=ListedColormap(colours), vmin=-1, vmax=1, edgecolors="0.85", linewidth=0.5
    )
    for (y, x), each in np.ndenumerate(z):
        weight = "bold" if values[x] == values[y] == 1 else "normal"
        text = p_number(math.erfc(abs(each) / math.sqrt(2)))
        ax.text(x, y, text, ha="center", va="center", fontsize=min(9, 70 / len(values)), fontweight=weight)
    ax.set_xticks(places, _texts(values))
    ax.set_yticks(places, _texts(values))
    ax.set(xlabel=canvas.plain(arms[0]), ylabel=canvas.plain(arms[1]))
    ax.set_title(canvas.plain(varied), fontsize="medium")
    shown = [side for side in (-1, 1) if (sides == side).any()]
    names = [f"p < {alpha:g}" + ", in the opposite direction" * index for index in range(len(shown))]
    handles = [Patch(color=colours[side + 1], label=name) for side, name in zip(shown, names, strict=True)]
    ax.legend(handles=handles, frameon=False, fontsize="small", ncols=2, loc="upper left", bbox_to_anchor=(0, -0.11))
    return ax
