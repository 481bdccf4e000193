"""Table cells as numbers, with a decimal point or a decimal comma, and never a guess."""

import datetime
import re
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from typing import Any

from vicompare.data.table_spec import Table
from vicompare.data.tables.grid import Cell, Grid
from vicompare.data.values import OUT_OF_RANGE, Unusable, may_be_out_of_range, real_or_text
from vicompare.errors import brief

SPREADSHEET_ERROR = re.compile(r"#(DIV/0|NULL|NUM|REF|VALUE|SPILL|CALC)!|#NAME\?|Err:[0-9]{3}")
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "."}
_WORDS = {"true": 1.0, "false": 0.0, "inf": float("inf"), "-inf": float("-inf")}
_MARK_NAMES = {".": "point", ",": "comma"}


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:[{grouping} '’][0-9]{{3}})+|[0-9]+)"
    return re.compile(
        rf"[-+]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_NOT_PLAIN = re.compile(r"[^-+.0-9eE\n]")
_GROUPING: dict[str, dict[int, Any]] = {
    ".": str.maketrans("", "", ", '’"),
    ",": str.maketrans({",": ".", ".": None, " ": None, "'": None, "’": None}),
}
_TYPOGRAPHY = str.maketrans(
    "\u2212\u00a0\u202f０１２３４５６７８９．，＋－", "-  0123456789.,+-", "\u200b"
)


def read_numbers(grid: Grid, spec: Table) -> dict[str, list[float | None]]:
    """The numeric columns, with None where a value is missing."""
    columns = {name: _tidied(grid.cells[name]) for name in spec.numeric}
    decimal = spec.decimal or _decimal_mark(columns, grid)
    return {name: _convert(cells, name, decimal, grid) for name, cells in columns.items()}


def exact_numbers(labels: list[str], decimal: str | None) -> dict[str, Decimal]:
    """The number that each label spells, or nothing unless they all do. Ids can be long."""
    for mark in decimal or ".,":
        if all(map(_NUMBER[mark].fullmatch, labels)):
            with suppress(InvalidOperation):
                return {label: Decimal(label.translate(_GROUPING[mark])) for label in labels}
    return {}


def error_in_cell(text: str) -> str:
    return f"holds the spreadsheet error {text}. Correct its formula, or clear the cell."


def _tidied(cells: list[Cell]) -> list[Cell]:
    return [
        (cell.strip() if cell.isascii() else cell.translate(_TYPOGRAPHY).strip())
        if type(cell) is str
        else cell
        for cell in cells
    ]


def _decimal_mark(columns: dict[str, list[Cell]], grid: Grid) -> str:
    """The mark shown by the first cell that can be read only one way."""
    doubt = None
    for name, cells in columns.items():
        for index, cell in enumerate(cells):
            if type(cell) is str and ("." in cell or "," in cell):
                readings = [mark for mark in ".," if _NUMBER[mark].fullmatch(cell)]
                if len(readings) == 1:
                    return readings[0]
                # Where decimal commas are the custom, semicolons separate the cells.
                if readings and ("," in cell or grid.delimiter == ";"):
                    doubt = doubt or grid.error(
                        name,
                        index,
                        f"'{cell}' could have a decimal mark or a thousands separator. "
                        "Set `decimal: ','` or `decimal: '.'` under `table`.",
                    )
    if doubt:
        raise doubt
    return "."


def _convert(cells: list[Cell], name: str, decimal: str, grid: Grid) -> list[float | None]:
    if _all_plain(cells, decimal):
        with suppress(ValueError, OverflowError):  # the slow way below finds the cell
            return list(map(float, cells))
    numbers: list[float | None] = []
    try:
        for cell in cells:
            numbers.append(_from_text(cell, decimal) if type(cell) is str else _from_value(cell))
    except ValueError as error:
        raise grid.error(name, len(numbers), str(error)) from None
    return numbers


def _all_plain(cells: list[Cell], decimal: str) -> bool:
    types = set(map(type, cells))
    if types != {str}:
        return types <= {float, int, bool}
    text = "\n".join(cells)
    return decimal == "." and not _NOT_PLAIN.search(text) and not may_be_out_of_range(text)


def _from_text(cell: str, decimal: str) -> float | None:
    if _NUMBER[decimal].fullmatch(cell):
        if isinstance(number := real_or_text(cell.translate(_GROUPING[decimal])), str):
            raise ValueError(f"{brief(cell)} {OUT_OF_RANGE}")
        return number
    if cell.lower() in _WORDS:
        return _WORDS[cell.lower()]
    if cell.lower() in _MISSING:
        return None
    if SPREADSHEET_ERROR.fullmatch(cell):
        raise ValueError(f"the cell {error_in_cell(cell)}")
    mark = f" with a decimal {_MARK_NAMES[decimal]}" if re.search("[0-9]", cell) else ""
    raise ValueError(
        f"{brief(cell)} is not a number{mark}. Correct it, or if the column holds labels, move it "
        "from `columns` to `factors`, which numbers them from 1."
    )


def _from_value(cell: Cell) -> float | None:
    if cell is None:
        return None
    if isinstance(cell, Unusable):
        raise ValueError(f"the cell {cell.reason}")
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
        raise ValueError(
            f"{cell} is a date or time, not a number. Add a column that counts days or hours, or "
            "move it to `factors` if each date is a group."
        )
    if isinstance(cell, float | bool):
        return float(cell)
    if isinstance(cell, int | Decimal):
        return _from_text(str(cell), ".")
    raise ValueError(f"{brief(cell)} is not a number. Convert the column to numbers.")
