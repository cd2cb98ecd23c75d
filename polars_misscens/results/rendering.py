"""statsmodels' summaries, made safe for names that come from data: statsmodels escapes little or nothing.

Importing this module imports statsmodels, so it is done only when a summary is asked for.
"""

import copy
import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

_WIDTH = 78
_NUMBER = re.compile(r"-|[+-]?([\d,]*\.?\d+\.?(e[+-]?\d+)?%?|inf)")  # or the dash that stands for a null
_LATEX = str.maketrans(
    {mark: "\\" + mark for mark in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"}
)


def _latex(text: str) -> str:
    return text.translate(_LATEX)


def _html(text: str) -> str:
    return html.escape(text, quote=False)


def _inert(cell: str) -> str:
    """A cell that a spreadsheet would not run as a formula: it gets the apostrophe that marks it as text."""
    runs = cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + cell if runs and not _NUMBER.fullmatch(cell) else cell


def _csv(rows: Sequence[Sequence[str]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return out.getvalue().removesuffix("\n")


class TextTable(SimpleTable):  # type: ignore[misc]
    """Rows of text. `aligns` has an l or an r for each column."""

    def __init__(
        self, rows: Sequence[Sequence[str]], headers: Sequence[str] | None, aligns: str, title: str = ""
    ) -> None:
        rows = [[" ".join(cell.splitlines()) for cell in row] for row in ([headers] if headers else []) + list(rows)]
        self.aligns, self.has_headers = aligns, bool(headers)
        self.widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        text = {"data_aligns": aligns, "colsep": "  ", "table_dec_below": "="}
        super().__init__(rows[self.has_headers :], rows[0] if headers else None, title=title, txt_fmt=text)
        for column, cell in enumerate(self[0] if headers else ()):
            cell.datatype = column  # aligned as the column is

    @property
    def width(self) -> int:
        return sum(self.widths) + 2 * (len(self.widths) - 1)

    def widen(self, width: int) -> None:
        """Share the spare room among the columns that are aligned right."""
        stretchy = [index for index, align in enumerate(self.aligns) if align == "r"] or [len(self.aligns) - 1]
        each, left_over = divmod(width - self.width, len(stretchy))
        for turn, index in enumerate(stretchy):
            self.widths[index] += each + (turn < left_over)
        self.output_formats["txt"]["colwidths"] = list(self.widths)

    def as_html(self, **formats: Any) -> str:
        rows = [[_html(cell) for cell in row] for row in self.data]
        headers = rows[0] if self.has_headers else None
        return SimpleTable(rows[self.has_headers :], headers, title=_html(self.title)).as_html(**formats)

    def as_latex_tabular(self, center: bool = True, **formats: Any) -> str:
        """One `tabular`, with the rules of `booktabs`."""
        rows = [[_latex(cell.strip()) for cell in row] for row in self.data]
        if self.has_headers:
            rows[0] = [rf"\textbf{{{cell}}}" if cell else "" for cell in rows[0]]
        lines = [" & ".join(row) + r" \\" for row in rows]
        if self.has_headers:
            lines.insert(1, r"\midrule")
        lines = [rf"\begin{{tabular}}{{{self.aligns}}}", r"\toprule", *lines, r"\bottomrule", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **formats: Any) -> str:
        return _csv(([[self.title]] if self.title else []) + self.data)


class Summary(summary.Summary):  # type: ignore[misc]
    def __init__(self, tables: Sequence[TextTable], notes: Sequence[str]) -> None:
        super().__init__()
        self.tables, self.extra_txt = list(tables), "\n".join(notes)
        self.width = max(_WIDTH, *(each.width for each in tables))
        for each in tables:
            each.widen(self.width)

    def _notes(self) -> list[str]:
        return self.extra_txt.splitlines()

    def as_text(self) -> str:
        parts = [str(self.tables[0])]
        for each in self.tables[1:]:  # an untitled table shares a rule with the one above it
            parts.append("\n" + str(each) if each.title else str(each).partition("\n")[2])
        wrap = textwrap.TextWrapper(self.width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
        return "\n".join([*parts, "", *map(wrap.fill, self._notes())])

    def as_html(self) -> str:
        notes = "<br/>\n".join(map(_html, self._notes()))
        return "\n".join([*(each.as_html() for each in self.tables), f"<p>{notes}</p>"])

    def as_latex(self) -> str:
        titles = [f"\\centerline{{{_latex(each.title)}}}\n" if each.title else "" for each in self.tables]
        parts = [title + each.as_latex_tabular() for title, each in zip(titles, self.tables, strict=True)]
        return "\n\n".join([*parts, "\\noindent " + " \\newline\n".join(map(_latex, self._notes()))])

    def as_csv(self) -> str:
        return "\n\n".join([*(each.as_csv() for each in self.tables), _csv([[note] for note in self._notes()])])


class Summary2(summary2.Summary):  # type: ignore[misc]
    """statsmodels' second kind of summary, whose tables are pandas frames."""

    def _escaped(self, escape: Callable[[str], str]) -> Any:
        def cell(value: Any) -> Any:
            return escape(value) if isinstance(value, str) else value

        escaped = copy.copy(self)
        escaped.tables = [each.map(cell).rename(index=cell, columns=cell) for each in self.tables]
        escaped.extra_txt = [escape(line) for line in self.extra_txt]
        return escaped

    def as_html(self) -> str:
        return summary2.Summary.as_html(self._escaped(_html))

    def as_latex(self, label: str = "") -> str:
        tables: list[TextTable] = []
        for frame, settings in zip(self.tables, self.settings, strict=True):
            cells, style = frame.itertuples(index=settings["index"]), settings["float_format"]
            rows = [[each if isinstance(each, str) else style % each for each in row] for row in cells]
            headers = ["", *frame.columns] if settings["header"] else None
            tables.append(TextTable(rows, headers, "l" + "r" * (len(rows[0]) - 1), "" if tables else self.title))
        return Summary(tables, self.extra_txt).as_latex() + (f"\n\\label{{{label}}}" if label else "")
