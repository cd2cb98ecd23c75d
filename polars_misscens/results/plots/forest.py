"""The forest plot: a regression's table, with its estimates drawn between the counts and the printed figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import polars as pl

from ..summaries import p_number
from . import canvas
from .canvas import Axes
from .margins import Margins

_SHORT = {"Hazard ratio": "HR", "Subdistribution hazard ratio": "sHR"}
_GAP = 1.2  # between columns, in sizes of the font
_REACH = 20  # a limit further than this factor beyond all the ratios ends in an arrow


@dataclass(frozen=True)
class _Row:
    label: str
    is_heading: bool = False
    values: dict[str, Any] | None = None  # a row of the table


def _rows(frame: pl.DataFrame) -> list[_Row]:
    rows = []
    for variable, group in groupby(frame.iter_rows(named=True), lambda row: row["variable"]):
        own = list(group)
        of_all = {"p_interaction": own[0]["p_interaction"]} if "p_interaction" in frame else {}  # goes with the heading
        rows += [_Row(variable, True, x) for x in own if x["level"] is None] or [_Row(variable, True, of_all or None)]
        rows += [_Row(f"   {x['level']}", False, x | dict.fromkeys(of_all)) for x in own if x["level"] is not None]
    return rows


def estimate_text(estimate: float, lower: float | None, upper: float | None, *, ratios: bool) -> str:
    """An estimate and its confidence interval, with enough digits to tell the two ends apart."""
    if lower is None or upper is None:
        return "Reference" if estimate == float(ratios) else f"{estimate:.3g}"
    values = estimate, lower, upper
    if ratios:
        digits = next((each for each in range(2, 7) if round(upper, each) - round(lower, each) > 1.5 * 10**-each), 7)
        digits = 2 if round(estimate, 2) != 1 and round(upper, 2) != round(lower, 2) else digits
        texts = [f"{each:.{digits}f}" if 0.01 <= each < 100 else f"{each:.3g}" for each in values]
    else:
        digits = 2 - int(np.floor(np.log10(max(map(abs, values)) or 1)))
        texts = [f"{each:.{max(digits, 0)}f}" if -6 < digits < 8 else f"{each:.3g}" for each in values]
    return "{} ({} to {})".format(*(each.replace("-", "−") for each in texts))


def _column(rows: list[_Row], name: str, ratios: bool) -> list[str]:
    def cell(row: dict[str, Any]) -> str:
        if name == "estimate" and row.get(name) is not None:
            return estimate_text(row["estimate"], row["lower"], row["upper"], ratios=ratios)
        if row.get(name) is None:
            return "Not estimable" if name == "estimate" and name in row else ""
        return p_number(row[name]) if name.startswith("p_") else f"{row[name]:,}"

    return ["" if each.values is None else cell(each.values) for each in rows]


@dataclass(frozen=True)
class _Panel:
    title: str
    rows: list[_Row]
    is_first: bool  # of its row of panels, which all share its labels
    left: list[list[str]]  # each column, after its heading
    right: list[list[str]]

    @classmethod
    def of(cls, title: str, rows: list[_Row], is_first: bool, is_alone: bool, heading: str, ratios: bool) -> "_Panel":
        counts = {"n": "N", "events": "Events", "unknown": "Unknown"}
        names = list(counts) if is_alone else ["n", "unknown", "events"] if is_first else ["events"]
        left = [
            [counts[name], *own]
            for name in names
            if set(own := _column(rows, name, ratios)) - {"", "0" * (name == "unknown")}
        ]
        test = ("p for interaction", "p_interaction") if "p_interaction" in (rows[0].values or ()) else ("p", "p_value")
        right = [[text, *_column(rows, name, ratios)] for text, name in ((heading, "estimate"), test)]
        return cls(title, rows, is_first, left, right)

    def widths(self, size: float) -> tuple[float, list[float], list[float]]:
        """The widths of the labels, and of the columns on each side. Bold text is up to a seventh wider."""
        labels = 1.15 * canvas.width_of([each.label for each in self.rows], size) + 4 if self.is_first else 0
        left, right = (
            [max(1.15 * canvas.width_of(own[:1], size), canvas.width_of(own, size)) + _GAP * size for own in side]
            for side in (self.left, self.right)
        )
        return labels, left, right

    def text_width(self, size: float) -> float:
        labels, left, right = self.widths(size)
        return labels + sum(left) + sum(right)


def draw_forest(
    ax: "Axes | Sequence[Axes] | None",
    tables: Sequence[tuple[str, pl.DataFrame]],
    label: str,
    alpha: float,
    *,
    ratios: bool,
) -> "Axes":
    """Draw a panel for each table, which comes with the name of its cause."""
    given, size = None if ax is None else canvas.given_axes(ax, len(tables)), canvas.small()
    parts = [(title, _rows(frame)) for title, frame in tables]
    if given is not None and len(given) < len(parts):
        indented = ([_Row(title, True), *(_Row(f"   {x.label}", False, x.values) for x in own)] for title, own in parts)
        parts = [("", [row for own in indented for row in own])]
    across = 1 if given else 3 if len(parts) == 3 else min(len(parts), 2)
    heading = f"{_SHORT.get(label, label) if ratios else 'Estimate'} ({100 * (1 - alpha):g}% CI)"
    panels = [_Panel.of(*own, index % across == 0, across == 1, heading, ratios) for index, own in enumerate(parts)]
    ends = _ends(pl.concat(frame for _, frame in tables), ratios)
    for own, panel in zip(all_axes := given or _new_axes(panels, across, size), panels, strict=True):
        room = canvas.size_of(own)[0] + 34
        _write(
            own, panel, size if given is None else float(np.clip(0.75 * size * room / panel.text_width(size), 4, size))
        )
        _draw(own, panel.rows, ends, ratios)
        own.set_xlabel(label, fontsize="small")
    return all_axes[0]


def _new_axes(panels: list[_Panel], across: int, size: float) -> list["Axes"]:
    down = -(-len(panels) // across)
    width = sum(each.text_width(size) / 72 + (2.4 if across == 1 else 1.7) for each in panels[:across])
    height = down * (1.0 + 0.25 * (len(panels) > 1) + 2.1 * size / 72 * len(panels[0].rows))
    figure = canvas.figure(min(width + 0.25 * (across - 1), 60), height)
    figure.get_layout_engine().set(wspace=0.25 * across / width)
    return [canvas.axes(figure.add_subplot(down, across, index + 1)) for index in range(len(panels))]


def _ends(frame: pl.DataFrame, ratios: bool) -> tuple[float, float]:
    values = frame.select("estimate", "lower", "upper").to_numpy().T
    values = np.log(values.clip(1e-100, 1e100)) if ratios else values
    low, high = np.nanmin(values, initial=0), np.nanmax(values, initial=0)
    if ratios:
        estimates = np.append(values[0], 0).clip(-7, 7)
        low, high = max(low, np.nanmin(estimates) - np.log(_REACH)), min(high, np.nanmax(estimates) + np.log(_REACH))
    margin = 0.06 * (high - low) or 0.5
    return (np.exp(low - margin), np.exp(high + margin)) if ratios else (low - margin, high + margin)


def _draw(ax: "Axes", rows: list[_Row], ends: tuple[float, float], ratios: bool) -> None:
    found = [
        (y, row.values["estimate"], row.values["lower"], row.values["upper"])
        for y, row in enumerate(rows)
        if row.values and row.values.get("estimate") is not None
    ]
    (y, estimate, lower, upper), colour = np.array(found, dtype=float).T, canvas.colour(0)
    fitted, inside = ~np.isnan(lower), (estimate >= ends[0]) & (estimate <= ends[1])
    ax.axvline(float(ratios), color="0.6", linewidth=0.8, linestyle="--")
    ax.hlines(y[fitted], lower[fitted].clip(*ends), upper[fitted].clip(*ends), color=colour, linewidth=1.3)
    ax.plot(estimate[fitted & inside], y[fitted & inside], "s", color=colour, markersize=4.5)
    ax.plot(estimate[~fitted], y[~fitted], "s", color=colour, markersize=4.5, markerfacecolor="white")
    for end, beyond, arrow in ((ends[0], lower < ends[0], "<"), (ends[1], upper > ends[1], ">")):
        if beyond.any():
            ax.plot(np.full(beyond.sum(), end), y[beyond], arrow, color=colour, markersize=4.5, clip_on=False)
    ax.set(xscale="log" if ratios else "linear", xlim=ends, ylim=(len(rows) - 0.4, -0.6))
    ax.tick_params(axis="x", labelsize="small")
    if ratios:
        canvas.ratio_ticks(ax.xaxis, 4)
    else:
        ax.locator_params(axis="x", nbins=4)


def _write(ax: "Axes", panel: _Panel, size: float) -> None:
    (labels, left, right), rows = panel.widths(size), panel.rows
    ax.spines["left"].set_visible(False)
    names = [canvas.plain(each.label) for each in rows if panel.is_first]
    ax.set_yticks(range(len(names)), names)
    ax.tick_params(axis="y", length=0, pad=labels + sum(left), labelsize=size)
    for text, row in zip(ax.get_yticklabels(), rows, strict=False):
        text.set(ha="left", va="center", fontweight="bold" if row.is_heading else "normal")
    edges = [*(np.cumsum(left) - sum(left) - _GAP * size / 2), *np.cumsum(right)]
    look: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "fontsize": size, "annotation_clip": False}
    for index, (edge, (heading, *cells)) in enumerate(zip(edges, [*panel.left, *panel.right], strict=True)):
        side = float(index >= len(left))
        ax.annotate(heading, (side, 1), (edge, 3), xycoords="axes fraction", va="bottom", fontweight="bold", **look)
        for y, cell in enumerate(cells):
            if cell:
                ax.annotate(cell, (side, y), (edge, 0), xycoords=("axes fraction", "data"), va="center", **look)
    if panel.title:
        ax.set_title(canvas.plain(panel.title), fontsize="medium", fontweight="bold", pad=2 * size)
    Margins.of(ax).reserve(left=labels + sum(left), right=sum(right), top=size * (4 if panel.title else 2), bottom=32)
