"""Plots of single estimates: a forest of coefficients, an estimate against the unknown odds, and calibration."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ...core import Array
from . import canvas
from .canvas import Axes


def draw_forest(
    ax: "Axes | None", names: Sequence[str], values: Array, label: str, alpha: float, *, ratios: bool
) -> "Axes":
    """`values` holds the estimates, the lower limits and the upper limits."""
    ax = canvas.axes(ax, height=min(1.2 + 0.35 * len(names), 40))
    rows = np.arange(len(names))
    ax.axvline(1 if ratios else 0, color="0.6", linewidth=0.8, linestyle="--")
    ax.hlines(rows, values[1], values[2], color=canvas.colour(0), linewidth=1.5)
    ax.plot(values[0], rows, "s", color=canvas.colour(0), markersize=5)
    ax.set_yticks(rows, [canvas.plain(name) for name in names])
    ax.set(xlabel=f"{label}, with {100 * (1 - alpha):g}% limits", ylim=(len(names) - 0.4, -0.6))
    if ratios:
        ax.set_xscale("log")
        canvas.ratio_ticks(ax.xaxis)
    return ax


def draw_sensitivity(
    ax: "Axes | None", frame: pl.DataFrame, estimate: str, keys: pl.DataFrame, label: str, null: float | None = None
) -> "Axes":
    """One line for each distinct row of `keys`. Odds of 0 and infinity stand a step beyond the others."""
    ax = canvas.axes(ax)
    odds = np.unique(frame["unknown_odds"].to_numpy())
    finite = np.log2([1, *odds[(odds > 0) & np.isfinite(odds)]])
    with np.errstate(divide="ignore"):
        places = np.log2(odds).clip(finite.min() - 1, finite.max() + 1)
    labels = np.array(canvas.group_labels(keys) * (1 if keys.width else frame.height))
    for index, name in enumerate(dict.fromkeys(labels.tolist())):
        own = frame.filter(pl.Series(labels == name))
        x = places[np.searchsorted(odds, own["unknown_odds"].to_numpy())]
        ax.plot(x, own[estimate].to_numpy(), marker="o", markersize=4, label=name, **canvas.style(index))
        canvas.shade(ax, (x, own["lower"].to_numpy(), own["upper"].to_numpy()), canvas.colour(index), step=False)
    ax.axvline(0, color="0.6", linewidth=0.8, linestyle=":")
    if null is not None:
        ax.axhline(null, color="0.6", linewidth=0.8, linestyle="--")
    every = -(-len(odds) // 11)
    ax.set_xticks(places[::every], ["∞" if each == np.inf else f"{each:.3g}" for each in odds[::every]])
    ax.set_xlabel("Odds of the event, unknown against known outcomes (1 is missing at random)")
    ax.set_ylabel(canvas.plain(label))
    canvas.legend(ax)
    return ax


def draw_calibration(ax: "Axes | None", points: dict[str, Array], risk: str) -> "Axes":
    """Each entry holds the predicted risks, the observed ones, and the limits of those."""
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
