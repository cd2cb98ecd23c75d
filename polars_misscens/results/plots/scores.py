"""The plots of a prediction's calibration and of its net benefit, with a panel for each horizon."""

from collections.abc import Sequence

import numpy as np

from ...core import Array
from . import canvas
from .canvas import Axes


def axes_for(ax: "Axes | Sequence[Axes] | None", count: int, height: float) -> list["Axes"]:
    if ax is None:
        return [canvas.axes(None, height)] if count == 1 else canvas.panels(count, extra=(1.5, 0.6))
    if len(own := np.ravel(np.array(ax, dtype=object))) != count:
        raise ValueError(f"`ax` takes one axes for each time of `at`, which makes {count}, and not {len(own)}.")
    return list(map(canvas.axes, own))


def draw_calibration(ax: "Axes", points: Sequence[tuple[str, Array]], risk: str) -> None:
    """Draw a line for each entry: the predicted risks, the observed ones, and the confidence limits of those."""
    for index, (name, (predicted, observed, lower, upper)) in enumerate(points):
        ax.plot(predicted, observed, marker="o", markersize=4, label=canvas.plain(name), **canvas.style(index))
        ax.vlines(predicted, lower, upper, color=canvas.colour(index), linewidth=1, alpha=0.5)
    top = min(1.05 * max(np.nanmax(each, initial=0.01) for _, each in points), 1.02)
    ax.plot([0, top], [0, top], color="0.6", linewidth=0.8, linestyle="--")
    ax.set(xlabel=canvas.plain(f"Predicted {risk}"), ylabel=canvas.plain(f"Observed {risk}"), aspect="equal")
    ax.set(xlim=(0, top), ylim=(0, top))
    canvas.legend(ax)


def draw_decision_curve(
    ax: "Axes", thresholds: Array, lines: Sequence[tuple[str, Array]], risk: str, per_group: int
) -> None:
    """The last two lines of each group are those of treating everyone and nobody."""
    for index, (name, benefit) in enumerate(lines):
        group, place = divmod(index, per_group)
        look = canvas.style(group * (per_group - 2) + place)
        if place >= per_group - 2:
            colour = "0.45" if len(lines) == per_group else canvas.colour(group * (per_group - 2))
            look = {"color": colour, "linewidth": 1, "linestyle": "--" if place == per_group - 2 else ":"}
        ax.plot(thresholds, benefit, label=canvas.plain(name), **look)
    top = 1.05 * max(np.nanmax(each, initial=0.01) for _, each in lines)
    ax.set(xlabel=canvas.plain(f"Threshold {risk}"), ylabel="Net benefit", xlim=(0, None), ylim=(-0.15 * top, top))
    canvas.legend(ax)
