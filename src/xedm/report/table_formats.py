"""A table, and how it is written for readers, for spreadsheets and for LaTeX."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from xedm.report.labels import PLAIN_DIGITS, SUPERSCRIPTS, Row, Unit

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]|[\t\r\n]")
_ROWS_ON_A_PAGE = 40
_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    # After a line's end, a bracket or a star would be read as an option of \\.
    **{char: f"{{{char}}}" for char in "[]*`\"'"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "-": "{-}",
    "–": "--",
    "−": "$-$",
    "·": r"$\cdot$",
    "±": r"$\pm$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "µ": r"$\mu$",
    "λ": r"$\lambda$",
    "₀": "$_0$",
    "₂": "$_2$",
    **{
        char: f"$\\{unicodedata.name(char).split()[-1].lower()}$"
        for char in "αβγδεζηθικμνξπρστυφχψω"
    },
    **{char: f"$\\{unicodedata.name(char).split()[-1].title()}$" for char in "ΓΔΘΞΠΣΦΨΩ"},
}


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    style: str = ""
    """A number's format; empty for text."""
    unit: Unit = field(default_factory=Unit)

    @property
    def title(self) -> str:
        return f"{self.heading} ({self.unit.label})" if self.unit.label else self.heading

    def shown(self, row: Row) -> str:
        value: Any = row.get(self.key)
        if _is_missing(value):
            return "–" if self.style else ""
        if not self.style:
            return str(value)
        scaled = value / self.unit.size
        text = format(scaled, self.style)
        # A small entry of a budget must not read as none at all.
        return f"{scaled:.1g}" if scaled and not float(text) else text


@dataclass(frozen=True)
class Table:
    name: str
    """Serves as a file name."""
    title: str
    columns: Sequence[Column]
    rows: Sequence[Row]


def table(name: str, title: str, columns: Sequence[Column], rows: Sequence[Row]) -> list[Table]:
    """Return the table, or nothing if it has no rows."""
    return [Table(name, title, columns, rows)] if rows else []


def as_csv(table: Table, state: str) -> str:
    """Write every digit, in the stored units. Each row has the state, so that no copy loses it."""
    text = io.StringIO()
    writer = csv.writer(text)
    names = [
        c.key if c.key.endswith(f"_{c.unit.stored}") else f"{c.key}_{c.unit.stored}".rstrip("_")
        for c in table.columns
    ]
    writer.writerow(map(_for_spreadsheet, [*names, "state"]))
    for row in table.rows:
        writer.writerow([*(_for_spreadsheet(row.get(c.key)) for c in table.columns), state])
    return text.getvalue()


def as_latex(table: Table, state: str) -> str:
    layout = "".join("r" if column.style else "l" for column in table.columns)
    caption = rf"\caption{{{latex_text(f'{table.title} ({state}).')}}}"
    head = [_latex_row([latex_text(column.heading) for column in table.columns])]
    if any(units := [column.unit.label for column in table.columns]):
        head.append(_latex_row([latex_text(f"({unit})" if unit else "") for unit in units]))
    head = [r"\hline", *head, r"\hline"]
    body = [_latex_row([_latex_cell(c, row) for c in table.columns]) for row in table.rows]
    if len(body) > _ROWS_ON_A_PAGE:
        start = [r"% Needs \usepackage{longtable}", rf"\begin{{longtable}}{{{layout}}}"]
        lines = [*start, caption + r" \\", *head, r"\endhead", *body, r"\hline", r"\end{longtable}"]
    else:
        start = [r"\begin{table}", r"\centering", caption, rf"\begin{{tabular}}{{{layout}}}"]
        lines = [*start, *head, *body, r"\hline", r"\end{tabular}", r"\end{table}"]
    return "\n".join([*lines, ""])


def latex_text(text: str) -> str:
    escaped = "".join(_LATEX.get(char, char) for char in " ".join(text.split()))
    lowered = str.maketrans(SUPERSCRIPTS, PLAIN_DIGITS)
    return re.sub(f"[{SUPERSCRIPTS}]+", lambda m: f"$^{{{m[0].translate(lowered)}}}$", escaped)


def _latex_cell(column: Column, row: Row) -> str:
    text = column.shown(row)
    if not (column.style and _NUMBER.fullmatch(text)):
        return latex_text(text)
    digits, _, power = text.partition("e")
    return rf"${digits}\times10^{{{int(power)}}}$" if power else f"${text}$"


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _for_spreadsheet(value: Any) -> str:
    text = "" if _is_missing(value) else str(value)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and not math.isfinite(value))
