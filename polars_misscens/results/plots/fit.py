"""A parametric model laid over the product-limit curve, on plain axes or on probability paper."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...core import Array
from . import canvas
from .canvas import Axes

_PERCENTS = np.array([1e-4, 1e-3, 0.01, 0.1, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99, 99.9])


def draw_fit(
    ax: "Axes | Sequence[Axes] | None",
    groups: Mapping[str, Sequence[Array]],
    titles: Sequence[str],
    texts: tuple[str, str, str, str],
    paper: str | None,
    least: float,
) -> "Axes":
    """Each group has times and discrete hazards: the data's, and then the model's.

    `paper` names a distribution. On it, a probability below the `least` is a fraction of an event, and is left out.
    """
    from matplotlib.lines import Line2D

    (time_label, quantity, estimate, model), count = texts, len(titles)
    new = canvas.panels(count, shared=True) if ax is None and count > 1 else None
    own = new or ([canvas.axes(None)] if ax is None else canvas.given_axes(ax, count))
    for cause, title in enumerate(titles):
        panel, shown = own[cause % len(own)], [np.empty(0)]
        for index, (name, (time, observed, grid, expected)) in enumerate(groups.items()):
            label = ", ".join(filter(None, (title * (len(own) < count), name)))
            colour = canvas.colour(index + cause * len(groups) * (len(own) < count))
            steps, smooth = (_curve(each, cause, paper) for each in (observed, expected))
            if paper is None:
                start, some = float(count == 1), canvas.thinned(time)
                panel.step(np.r_[0, time[some]], np.r_[start, steps[some]], where="post", color=colour, linewidth=0.9)
                grid, smooth = np.r_[0, grid], np.r_[start, smooth]
            else:
                some = np.flatnonzero(
                    (observed[cause] > 1e-4 * observed[cause].max())
                    & (steps >= least)
                    & (time > 0)
                    & (steps < 1 - 1e-9)
                )
                shown.append(steps[some := some[canvas.thinned(np.log(time[some]), 150)]])
                panel.plot(time[some], steps[some], ".", color=colour, markersize=3.5)
            panel.plot(grid, smooth, color=colour, linewidth=1.8, alpha=0.75, label=canvas.plain(label))
        panel.set(xlabel=canvas.plain(time_label), title=canvas.plain(title * (len(own) == count)))
        panel.set_ylabel(("Failed, %" if paper else quantity) if panel is own[0] else "")
        if paper is not None:
            _set_paper(panel, paper, np.concatenate(shown), is_first=cause == 0)
    if paper is None:
        own[0].set(xlim=(0, None), ylim=(0, 1.02 if count == 1 else None))
    look: dict[str, Any] = {"marker": ".", "linestyle": ""} if paper else {"linewidth": 0.9}
    kinds = [
        Line2D([], [], color="0.3", label=estimate, **look),
        Line2D([], [], color="0.4", linewidth=1.8, label=model),
    ]
    canvas.legend(own[0], kinds)
    return own[0]


def _curve(hazards: Array, cause: int, paper: str | None) -> Array:
    """On paper the net probability of failure; and otherwise survival, or the incidence of one of several causes."""
    if paper is not None:
        return 1 - np.cumprod((1 - hazards[cause]).clip(0))
    survival = np.cumprod((1 - hazards.sum(axis=0)).clip(0))
    return survival if len(hazards) == 1 else np.cumsum(np.append(1, survival[:-1]) * hazards[cause])


def _set_paper(ax: "Axes", distribution: str, shown: Array, *, is_first: bool) -> None:
    from scipy import special

    scales = {"lognormal": (special.ndtri, special.ndtr), "loglogistic": (special.logit, special.expit)}
    forward, back = scales.get(
        distribution, (lambda p: np.log(-np.log1p(-p)), lambda y: -np.expm1(-np.exp(np.clip(y, -50, 5))))
    )
    ends = forward(np.array([shown.min(initial=0.05), shown.max(initial=0.2)]).clip(1e-9, 1 - 1e-9))
    low, high = back(ends + np.array([-0.04, 0.04]) * np.ptp(ends))
    if not is_first:
        low, high = min(low, ax.get_ylim()[0]), max(high, ax.get_ylim()[1])
    ax.set_xscale("log")
    ax.set_yscale("function", functions=(lambda p: forward(np.clip(p, 1e-12, 1 - 1e-12)), back))
    ax.set_yticks(_PERCENTS / 100, [f"{each:g}" for each in _PERCENTS])
    ax.set_ylim(low, high)
    canvas.ratio_ticks(ax.xaxis, 5)
    ax.grid(alpha=0.25)
