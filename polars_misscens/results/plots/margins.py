"""Room for text beside a user's axes, and a hook to keep that text up to date."""

from collections.abc import Callable
from typing import Any

_USUAL = {"left": 28.0, "bottom": 8.0, "right": 6.0, "top": 6.0}  # points that are free beside a plain subplot
_MOST = 0.85  # of the width or the height


class Margins:
    """An axes locator, which matplotlib calls before it draws or measures the axes.

    A constrained layout makes room by itself. In any other figure the axes shrink within their own place, so that
    their text never reaches a neighbour or the edge.
    """

    def __init__(self, ax: Any) -> None:
        self.ax, self.inner, self.points = ax, ax.get_axes_locator(), dict.fromkeys(_USUAL, 0.0)
        self.shrinks = not ax.figure.get_constrained_layout()
        self.witness = ax.patch  # clearing the axes replaces it
        self.table: Callable[[], None] | None = None
        ax.set_axes_locator(self)

    @classmethod
    def of(cls, ax: Any) -> "Margins":
        own = ax.get_axes_locator()
        return own if isinstance(own, cls) and own.witness is ax.patch else cls(ax)

    def reserve(self, **points: float) -> None:
        for side, needed in points.items():
            self.points[side] = max(self.points[side], needed - _USUAL[side])
        if self.inner is None:
            self(self.ax, None)

    def get_subplotspec(self) -> Any:
        """`tight_layout` asks the locator in place of the axes."""
        return self.ax.get_subplotspec()

    def __call__(self, ax: Any, renderer: Any) -> Any:
        box = ax.get_position(original=True) if self.inner is None else self.inner(ax, renderer)
        if self.witness is not ax.patch:
            return box
        if self.shrinks:
            (width, height), (left, bottom, right, top) = ax.figure.bbox.size * 72 / ax.figure.dpi, self.points.values()
            across = min(1 / width, _MOST * box.width / max(left + right, 1))
            up = min(1 / height, _MOST * box.height / max(bottom + top, 1))
            box = box.from_extents(
                box.x0 + left * across, box.y0 + bottom * up, box.x1 - right * across, box.y1 - top * up
            )
        ax.apply_aspect(box)  # automatic ticks depend on the size
        if self.table is not None:
            self.table()
        return box
