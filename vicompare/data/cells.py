"""Table cells as numbers, with a decimal point or a decimal comma, and never a guess."""

import re
from contextlib import suppress
from typing import Any

from vicompare.errors import brief

_WORDS = {"true": 1.0, "false": 0.0, "inf": float("inf"), "-inf": float("-inf")}
_MARK_NAMES = {".": "point", ",": "comma"}


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:[{grouping} '’][0-9]{{3}})+|[0-9]+)"
    return re.compile(
        rf"[-+]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_NOT_PLAIN = re.compile(r"[^-+.0-9eE]")
_GROUPING: dict[str, dict[int, Any]] = {
    ".": str.maketrans("", "", ", '’"),
    ",": str.maketrans({",": ".", ".": None, " ": None, "'": None, "’": None}),
}
_TYPOGRAPHY = str.maketrans(
    "\u2212\u00a0\u202f０１２３４５６７８９．，＋－", "-  0123456789.,+-", "\u200b"
)


class BadCell(Exception):
    def __init__(self, column: int, row: int, message: str) -> None:
        super().__init__(message)
        self.column, self.row = column, row


def to_numbers(columns: list[list[str]], decimal: str | None, delimiter: str) -> list[list[float]]:
    columns = [
        [cell.strip() if cell.isascii() else cell.translate(_TYPOGRAPHY).strip() for cell in cells]
        for cells in columns
    ]
    decimal = decimal or _decimal_mark(columns, delimiter)
    return [_convert(cells, index, decimal) for index, cells in enumerate(columns)]


def _decimal_mark(columns: list[list[str]], delimiter: str) -> str:
    """The mark shown by the first cell that can be read only one way."""
    doubt = None
    for column, cells in enumerate(columns):
        for row, cell in enumerate(cells):
            if "." in cell or "," in cell:
                readings = [mark for mark in ".," if _NUMBER[mark].fullmatch(cell)]
                if len(readings) == 1:
                    return readings[0]
                # Where decimal commas are the custom, semicolons separate the cells.
                if readings and ("," in cell or delimiter == ";"):
                    doubt = doubt or BadCell(
                        column,
                        row,
                        f"'{cell}' could have a decimal mark or a thousands separator. "
                        "Set `decimal: ','` or `decimal: '.'` under `table`.",
                    )
    if doubt:
        raise doubt
    return "."


def _convert(cells: list[str], column: int, decimal: str) -> list[float]:
    if decimal == "." and not _NOT_PLAIN.search("".join(cells)):
        with suppress(ValueError):  # the slow way below finds the cell
            return list(map(float, cells))
    matches, grouping = _NUMBER[decimal].fullmatch, _GROUPING[decimal]
    numbers = []
    for row, cell in enumerate(cells):
        if matches(cell):
            numbers.append(float(cell.translate(grouping)))
        elif cell.lower() in _WORDS:
            numbers.append(_WORDS[cell.lower()])
        elif not cell:
            raise BadCell(column, row, "the cell is empty. Fill it in, or delete the row.")
        else:
            raise BadCell(
                column,
                row,
                f"{brief(cell)} is not a number with a decimal {_MARK_NAMES[decimal]}. "
                "Correct it, or delete the row.",
            )
    return numbers
