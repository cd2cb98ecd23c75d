"""The numbers at risk beneath a time axis. They follow its ticks, whenever those change."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...core import Array
from . import canvas
from .canvas import Axes
from .margins import Margins

Counter = Callable[[Array], Array]  # from times to counts, with a row for each curve


def height_of(n_rows: int) -> float:
    """The height of the table in points, with its heading."""
    return 1.45 * canvas.small() * (n_rows + 1)


class NumbersAtRisk:
    def __init__(self, ax: "Axes", heading: str) -> None:
        self.ax, self.heading, self.size = ax, heading, canvas.small()
        self.counters: list[Counter] = []
        self.rows: list[tuple[str, str]] = []  # the label and the colour
        self.texts: list[Any] = []
        self.state: Any = None  # what the texts were written for
        ax.callbacks.connect("xlim_changed", self)

    @classmethod
    def add(cls, ax: "Axes", heading: str, rows: Sequence[tuple[str, str]], counter: Counter) -> None:
        """Add rows to the table of some axes. A second result gets its rows beneath the first's."""
        margins = Margins.of(ax)
        margins.table = table = margins.table if isinstance(margins.table, cls) else cls(ax, heading)
        table.counters.append(counter)
        table.rows += rows
        widest = canvas.width_of([label for label, _ in table.rows], table.size)
        margins.reserve(left=widest + table.indent(), bottom=table.depth() + height_of(len(table.rows)))
        table()

    def counts(self, times: Array) -> list[list[str]]:
        rows = (row for counter in self.counters for row in counter(times))
        return [["–" if np.isnan(count) else f"{count:,.0f}" for count in row] for row in rows]

    def indent(self) -> float:
        """How far left of the axes the labels end, so as to clear a count at time 0."""
        return 8 + canvas.width_of([row[0] for row in self.counts(np.zeros(1))], self.size) / 2

    def depth(self) -> float:
        """The points that the axis itself takes."""
        axis: Any = self.ax.xaxis
        [tick] = axis.get_major_ticks(1)
        labelled = axis.labelpad + 1.2 * float(axis.label.get_size()) if axis.label.get_text() else 0
        return tick.get_tick_padding() + tick.get_pad() + 1.2 * float(tick.label1.get_size()) + labelled + 2

    def __call__(self, _: object = None) -> None:
        ax = self.ax
        (low, high), ticks = sorted(ax.get_xlim()), np.sort(np.asarray(ax.get_xticks(), dtype=float))
        slack = 1e-9 * (high - low)
        ticks = ticks[(ticks >= max(low, 0) - slack) & (ticks <= high + slack)].clip(0)
        places = ax.transData.transform(np.column_stack([ticks, np.ones(len(ticks))]))[:, 0] * 72 / ax.figure.dpi
        state = ticks.tolist(), round(np.abs(np.diff(places)).min(initial=1e3)), len(self.rows), self.depth()
        if state == self.state:
            return
        self.state, counts = state, self.counts(ticks) if len(ticks) else [[] for _ in self.rows]
        for text in self.texts:
            text.remove()
        self.texts = []
        self._write(self.heading, None, 0, color="black", ha="left", fontweight="bold")
        shown, size = self._fitting(counts, places)
        for row, ((label, colour), own) in enumerate(zip(self.rows, counts, strict=True), 1):
            if label:
                self._write(label, None, row, -self.indent(), color=colour, ha="right")
            for index in shown:
                self._write(own[index], ticks[index], row, color=colour, ha="center", fontsize=size)

    def _fitting(self, counts: list[list[str]], places: Array) -> tuple[list[int], float]:
        """The ticks that have room for their counts, once those are made a little smaller."""
        widths = np.array([canvas.width_of(column, self.size) + 2 for column in zip(*counts, strict=True)])
        needed = (widths[1:] + widths[:-1]) / 2
        factor, shown = float(np.clip((np.abs(np.diff(places)) / needed).min(initial=1), 0.75, 1)), list[int]()
        for index in range(len(places)):
            if not shown or abs(places[index] - places[shown[-1]]) >= 0.499 * factor * widths[[index, shown[-1]]].sum():
                shown.append(index)
        return shown, factor * self.size

    def _write(self, text: str, time: float | None, row: int, offset: float = 0, **look: Any) -> None:
        place: dict[str, Any] = {"xycoords": "axes fraction" if time is None else ("data", "axes fraction")}
        place |= {"textcoords": "offset points", "annotation_clip": False, "va": "baseline", "fontsize": self.size}
        down = self.depth() + self.size * (1 + 1.45 * row)
        self.texts.append(self.ax.annotate(text, (time or 0, 0), (offset, -down), **place | look))
