"""Lay out a list of dicts as plain text or as HTML."""

from __future__ import annotations

import html
from collections.abc import Sequence
from typing import Any, NamedTuple

MISSING = "-"
GAP = "  "


class Column(NamedTuple):
    """A column without a number format holds text."""

    key: str
    heading: str
    number_format: str = ""

    def cell(self, row: dict[str, Any]) -> str:
        return MISSING if row[self.key] is None else format(row[self.key], self.number_format)


def as_text(columns: Sequence[Column], rows: list[dict[str, Any]]) -> str:
    padded = []
    for column in columns:
        cells = [column.heading, *map(column.cell, rows)]
        width = max(map(len, cells))
        padded.append([cell.rjust(width) if column.number_format else cell.ljust(width) for cell in cells])
    return "\n".join(GAP.join(line).rstrip() for line in zip(*padded, strict=True))


def as_html(columns: Sequence[Column], rows: list[dict[str, Any]]) -> str:
    def line(tag: str, cells: list[str]) -> str:
        sides = ("right" if column.number_format else "left" for column in columns)
        return "".join(
            f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )

    head = line("th", [column.heading for column in columns])
    body = "".join(f"<tr>{line('td', [column.cell(row) for column in columns])}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def escape(text: str) -> str:
    """A notebook would set what stands between dollar signs as a formula, unless elements part them."""
    return html.escape(text).replace("$", "<span>$</span>")
