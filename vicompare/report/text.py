"""Laying out text for a terminal of a given width, or for a pipe."""

import textwrap
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from vicompare.report.numbers import MISSING

_GAP = "  "


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]
    omitted: int = 0  # variables left out
    text_columns: int = 1  # the leading ones, which are aligned left


def printable(text: str) -> str:
    """A user's text without the control characters that a terminal would obey."""
    return "".join(
        char if char == "\n" or unicodedata.category(char) not in ("Cc", "Cs") else " "
        for char in text
    )


def shortened(name: str, most: int) -> str:
    """Cut in the middle, since names often differ at their ends."""
    head = (most - 1) // 2
    return name if len(name) <= most else f"{name[:head]}…{name[head + 1 - most :]}"


def wrapped(text: str, width: int, first: str = "", rest: str = "") -> list[str]:
    return textwrap.wrap(
        text,
        width,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


def table_lines(table: Table, width: int) -> Iterator[str]:
    """Columns that do not fit continue in a block below, which repeats the first."""
    rows = [table.header, *table.rows]
    widths = [max(_columns(row[column]) for row in rows) for column in range(len(table.header))]
    gap = " " if sum(widths) + len(widths) - 1 <= width < _span(widths) else _GAP
    blocks = [[0]]
    for column in range(1, len(widths)):
        if len(blocks[-1]) > 1 and _span([widths[c] for c in (*blocks[-1], column)], gap) > width:
            blocks.append([0])
        blocks[-1].append(column)
    for index, block in enumerate(blocks):
        if index:
            yield ""
        for row in rows:
            if index and all(row[c] == MISSING for c in block[1:]):
                continue
            padding = {c: " " * (widths[c] - _columns(row[c])) for c in block}
            cells = (
                row[c] + s if c < table.text_columns else s + row[c] for c, s in padding.items()
            )
            yield gap.join(cells).rstrip()


def _columns(text: str) -> int:
    """A Chinese character, for one, takes two."""
    return len(text) + sum(unicodedata.east_asian_width(char) in "WF" for char in text)


def _span(widths: list[int], gap: str = _GAP) -> int:
    return sum(widths) + len(gap) * (len(widths) - 1)
