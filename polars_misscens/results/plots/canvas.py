"""The pieces that plots share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from ...core import Array
from ...inputs.values import label_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any

# Okabe and Ito's colours, which people with colour blindness can tell apart.
_COLOURS: tuple[str, ...] = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_COLOURS += ("#999999", "#882255", "#999933")  # and three more
_DASHES = ("-", "--", "-.", ":")
MOST_NAMED = 20  # entries in a legend
MOST_SHADED = 6  # curves whose limits are drawn unless the user says otherwise


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("Plots need matplotlib, which the extra `plot` brings: pip install matplotlib") from None
    return pyplot


def axes(ax: "Axes | None", height: float = 4.2) -> "Axes":
    pyplot = _pyplot()
    if ax is None:
        _, ax = pyplot.subplots(figsize=(7, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(count: int) -> list["Axes"]:
    """A new figure, with up to three in a row."""
    columns = min(count, 2 if count == 4 else 3)
    rows = -(-count // columns)
    figure = _pyplot().figure(figsize=(max(3.4 * columns, 6), min(1 + 2.6 * rows, 60)), layout="constrained")
    return [axes(figure.add_subplot(rows, columns, index + 1)) for index in range(count)]


def plain(text: object) -> str:
    """Text that matplotlib will not read as mathematics, nor hide from a legend."""
    settings = _pyplot().rcParams
    escaped = str(text).replace("$", r"\$") if settings["text.parse_math"] or settings["text.usetex"] else str(text)
    return " " + escaped if escaped.startswith("_") else escaped


def group_labels(groups: pl.DataFrame) -> list[str]:
    return [plain(label_of(groups, row)) for row in range(groups.height)] or [""]


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def dash(index: int) -> str:
    return _DASHES[index % len(_DASHES)]


def style(index: int) -> dict[str, Any]:
    return {"color": colour(index), "linestyle": dash(index // len(_COLOURS)), "linewidth": 1.5}


def shade(ax: "Axes", limits: Sequence[Array], color: str, *, step: bool = True) -> None:
    x, lower, upper = limits
    ax.fill_between(x, lower, upper, step="post" if step else None, color=color, alpha=0.15, linewidth=0)


def legend(ax: "Axes", extra: Sequence[Any] = ()) -> None:
    """Inside the axes if it is short, beside them if it is long, and not at all if it would be unreadable."""
    handles = ax.get_legend_handles_labels()[0]
    handles = [*(handles if len(handles) <= MOST_NAMED else []), *extra]
    if len(handles) > 6:
        ax.legend(handles=handles, frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    elif handles:
        ax.legend(handles=handles, frameon=False, fontsize="small", loc="best")


def ratio_ticks(axis: Any) -> None:
    """Plain numbers on a logarithmic axis, with 1 among them."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    if high / low < 4:
        locator: Any = ticker.MaxNLocator(7, steps=[1, 2, 2.5, 5, 10])
    else:
        locator = ticker.LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,))
    axis.set_major_locator(locator)
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def thinned(time: Array, most: int = 2000) -> Array:
    """Enough of the sorted times to draw a curve: evenly many by rank and by distance."""
    if len(time) <= 2 * most:
        return np.arange(len(time))
    by_distance = np.searchsorted(time, np.linspace(time[0], time[-1], most)).clip(max=len(time) - 1)
    return np.union1d(by_distance, np.linspace(0, len(time) - 1, most).astype(np.intp))
