"""The pieces that plots share."""

import textwrap
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core import Array
from .margins import Margins

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any

# Okabe and Ito's colours, which people with colour blindness can tell apart.
_COLOURS: tuple[str, ...] = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_COLOURS += ("#999999", "#882255", "#999933")  # and three more
_DASHES = ("-", "--", "-.", ":")
MOST_NAMED = len(_COLOURS) * len(_DASHES)  # in a legend; beyond that the styles repeat
MOST_INSIDE = 6  # entries of a legend within the axes
_LEGEND_ROWS = 21
MOST_SHADED = 6  # curves whose confidence limits are drawn unless the user says otherwise


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("Plots need matplotlib, which the extra `plot` brings: pip install matplotlib") from None
    return pyplot


def axes(ax: "Axes | None", height: float = 4.2, width: float = 7) -> "Axes":
    pyplot = _pyplot()
    if ax is None:
        _, ax = pyplot.subplots(figsize=(width, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def figure(width: float, height: float) -> Any:
    return _pyplot().figure(figsize=(width, min(height, 200)), layout="constrained")


def n_columns(count: int) -> int:
    return min(count, 2 if count == 4 else 3 if count <= 6 or count == 9 else 4)


def panels(count: int, *, shared: bool = False, extra: tuple[float, float] = (0, 0)) -> list["Axes"]:
    """A new figure, with up to four in a row, and some `extra` inches of width and height."""
    rows, own = -(-count // (columns := n_columns(count))), list[Any]()
    width, height = max((3.4 if columns < 4 else 2.7) * columns, 6), 1 + (2.6 if rows < 3 else 2.2) * rows
    whole = figure(width + extra[0], height + extra[1])
    for index in range(count):
        first = own[0] if shared and own else None
        own.append(axes(whole.add_subplot(rows, columns, index + 1, sharex=first, sharey=first)))
    return own


def given_axes(ax: "Axes | Sequence[Axes]", count: int) -> list["Axes"]:
    """The axes that the user gave: one for all the causes, or one for each."""
    own = [axes(each) for each in np.ravel(np.array(ax, dtype=object))]
    if len(own) not in (1, count):
        raise ValueError(
            "`ax` takes one axes" + f", or one for each of the {count} causes" * (count > 1) + f", not {len(own)}."
        )
    return own


def small() -> float:
    """The size in points of the text in legends and tables."""
    return 0.833 * _pyplot().rcParams["font.size"]


def width_of(texts: Iterable[str], size: float) -> float:
    """The width of the widest text, in points."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font, longest = FontProperties(size=size), sorted(set(texts), key=len)[-5:]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a missing glyph, which drawing will report
        return max((text_to_path.get_text_width_height_descent(each, font, False)[0] for each in longest), default=0.0)


def plain(text: object) -> str:
    """Text that matplotlib will not read as mathematics, nor hide from a legend."""
    settings = _pyplot().rcParams
    escaped = str(text).replace("$", r"\$") if settings["text.parse_math"] or settings["text.usetex"] else str(text)
    return " " + escaped if escaped.startswith("_") else escaped


def title(ax: "Axes", text: str) -> None:
    ax.set_title(plain(textwrap.fill(text, 75)), fontsize="medium")


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def dash(index: int) -> str:
    return _DASHES[index % len(_DASHES)]


def style(index: int) -> dict[str, Any]:
    return {"color": colour(index), "linestyle": dash(index // len(_COLOURS)), "linewidth": 1.5}


def shade(ax: "Axes", limits: Sequence[Array], color: str, *, step: bool = True) -> None:
    x, lower, upper = limits
    ax.fill_between(x, lower, upper, step="post" if step else None, color=color, alpha=0.15, linewidth=0)


def size_of(ax: "Axes") -> Array:
    """The width and height of the axes' place in the figure, in points."""
    figure: Any = ax.figure
    return ax.get_position(original=True).size * figure.bbox.size * 72 / figure.dpi


def legend(
    ax: "Axes", extra: Sequence[Any] = (), beside: "Axes | None" = None, within: tuple[float, float] = (0, 1)
) -> None:
    """Draw the legend: if it is short, `within` these heights of the axes, and otherwise beside them or some others.

    Too many lines are named at their ends.
    """
    handles, size = ax.get_legend_handles_labels()[0], small()
    if len(handles) > MOST_NAMED:
        name_ends(ax)
        handles = []
    if len(handles := [*handles, *extra]) > MOST_INSIDE:
        columns = -(-len(handles) // _LEGEND_ROWS)
        look: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": columns}
        if beside is None:
            width = columns * (4.5 * size + width_of((str(each.get_label()) for each in handles), size))
            factor = float(np.clip(0.5 * size_of(ax)[0] / width, 0.55, 1)) if Margins.of(ax).shrinks else 1
            Margins.of(ax).reserve(right=factor * width)
            size *= factor
        (beside or ax).legend(handles=handles, frameon=False, fontsize=size, **look)
    elif handles:
        box = (0, within[0], 1, within[1] - within[0])
        ax.legend(handles=handles, frameon=False, fontsize=size, loc="best", bbox_to_anchor=box)


def legend_width(labels: Sequence[str]) -> float:
    """The inches that a new figure needs for its legend."""
    is_beside = MOST_INSIDE - 2 < len(labels) <= MOST_NAMED
    return is_beside * min(-(-len(labels) // _LEGEND_ROWS) * (30 + width_of(labels, small())) / 72, 12)


def name_ends(ax: "Axes") -> None:
    for line in ax.lines:
        points = np.asarray(line.get_xydata())
        if (label := str(line.get_label()))[:1] not in "_" and len(points := points[np.isfinite(points).all(axis=1)]):
            last = points[max(int(np.searchsorted(points[:, 0], ax.get_xlim()[1], side="right")) - 1, 0)]
            place: dict[str, Any] = {"xytext": (2, 0), "textcoords": "offset points", "va": "center"}
            ax.annotate(label, last, fontsize="xx-small", color=line.get_color(), **place)


def ratio_ticks(axis: Any, most: int = 7) -> None:
    """Plain numbers on a logarithmic axis, with 1 among them."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    if high / low < 4:
        locator: Any = ticker.MaxNLocator(most, steps=[1, 2, 2.5, 5, 10])
    else:
        steps = {10: (1, 2, 3, 5), 2.3**most: (1, 2, 5), 4**most: (1, 3)}  # for a range up to each factor
        subs = next((each for widest, each in steps.items() if high / low < widest), (1,))
        locator = ticker.LogLocator(subs=subs, numticks=most + 2)
    axis.set_major_locator(locator)
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def thinned(time: Array, most: int = 2000) -> Array:
    """Enough of the sorted times to draw a curve: evenly many by rank and by distance."""
    if len(time) <= 2 * most:
        return np.arange(len(time))
    by_distance = np.searchsorted(time, np.linspace(time[0], time[-1], most)).clip(max=len(time) - 1)
    return np.union1d(by_distance, np.linspace(0, len(time) - 1, most).astype(np.intp))
