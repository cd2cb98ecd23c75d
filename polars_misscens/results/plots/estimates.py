"""Plots of single estimates: against the unknown odds, and calibration."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ...core import Array
from . import canvas
from .canvas import Axes


def draw_sensitivity(
    ax: "Axes | None",
    lines: Sequence[tuple[str, pl.DataFrame]],
    estimate: str,
    label: str,
    event: str,
    *,
    null: float | None = None,
    ratios: bool = False,
) -> "Axes":
    """Draw a named table as each line. Odds of 0 and infinity stand a step beyond the others.

    With `ratios`, the tables and the `null` are logarithms.
    """
    ax, odds = canvas.axes(ax), np.unique(lines[0][1]["unknown_odds"].to_numpy())
    finite = np.log2([1, *odds[(odds > 0) & np.isfinite(odds)]])
    with np.errstate(divide="ignore"):
        places = np.log2(odds).clip(finite.min() - 1, finite.max() + 1)
    for index, (name, own) in enumerate(lines):
        x = places[np.searchsorted(odds, own["unknown_odds"].to_numpy())]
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
    ax.set_xticks(places[::every], ["∞" if each == np.inf else f"{each:.3g}" for each in odds[::every]])
    ax.set_xlabel(canvas.plain(f"Odds of {event}, unknown against known outcomes\n(1 is missing at random)"))
    ax.set_ylabel(canvas.plain(label))
    canvas.legend(ax)
    return ax


def draw_calibration(ax: "Axes | None", points: dict[str, Array], risk: str) -> "Axes":
    """Draw a line for each entry: the predicted risks, the observed ones, and the confidence limits of those."""
    ax = canvas.axes(ax, height=5.5)
    for index, (name, (predicted, observed, lower, upper)) in enumerate(points.items()):
        ax.plot(predicted, observed, marker="o", markersize=4, label=name, **canvas.style(index))
        ax.vlines(predicted, lower, upper, color=canvas.colour(index), linewidth=1, alpha=0.5)
    top = min(1.05 * max(np.nanmax(each, initial=0.01) for each in points.values()), 1.02)
    ax.plot([0, top], [0, top], color="0.6", linewidth=0.8, linestyle="--")
    ax.set(xlabel=canvas.plain(f"Predicted {risk}"), ylabel=canvas.plain(f"Observed {risk}"), aspect="equal")
    ax.set(xlim=(0, top), ylim=(0, top))
    canvas.legend(ax)
    return ax
