"""Table cells as numbers, with a decimal point or a decimal comma, and never a guess."""

import datetime
import re
from collections import Counter
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from typing import Any

from vicompare.common.errors import brief
from vicompare.data.table_spec import Table
from vicompare.data.tables.grid import Cell, Grid, loosely
from vicompare.data.values import OUT_OF_RANGE, Unusable, may_be_out_of_range, real_or_text

SPREADSHEET_ERROR = re.compile(r"#(DIV/0|NULL|NUM|REF|VALUE|SPILL|CALC)!|#NAME\?|Err:[0-9]{3}")
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "."}
_WORDS = {"true": 1.0, "false": 0.0, "inf": float("inf"), "-inf": float("-inf")}
_ANSWERS = {"yes", "no", "y", "n", "t", "f"}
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


def read_numbers(grid: Grid, spec: Table) -> tuple[dict[str, list[float | None]], list[str]]:
    """The numeric columns, with None where a value is missing, and notes on their reading."""
    columns = {name: _tidied(grid.cells[name]) for name in spec.numeric}
    decimal = spec.decimal or _decimal_mark(columns, grid)
    numbers = {name: _convert(cells, name, decimal, grid) for name, cells in columns.items()}
    return numbers, [] if spec.decimal else _on_thousands(columns, decimal, grid)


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


def _on_thousands(columns: dict[str, list[Cell]], decimal: str, grid: Grid) -> list[str]:
    """One mistyped mark must not multiply the other cells by 1,000 unseen."""
    other = "," if decimal == "." else "."
    grouped = {
        name: [i for i, cell in enumerate(cells) if type(cell) is str and other in cell]
        for name, cells in columns.items()
    }
    doubtful = [(name, i) for name, rows in grouped.items() for i in rows]
    doubtful = [(name, i) for name, i in doubtful if columns[name][i] != "."]
    if not doubtful or not all(_NUMBER[other].fullmatch(columns[n][i]) for n, i in doubtful):
        return []  # a cell such as 1,204.5 shows that thousands are marked
    for name, count in Counter(name for name, _ in doubtful).items():
        cells = columns[name]
        marked = [i for i, c in enumerate(cells) if type(c) is str and decimal in c and c != "."]
        if 0 < len(marked) < count:
            common = next(cells[i] for own, i in doubtful if own == name)
            raise grid.error(
                name,
                marked[0],
                f"'{cells[marked[0]]}' has a decimal {_MARK_NAMES[decimal]}, by which '{common}' "
                f"and others in its column would be thousands. Correct it, or if they are, set "
                f"`decimal: '{decimal}'` under `table`.",
            )
    name, index = doubtful[0]
    cell = columns[name][index]
    return [
        f"In {grid.source}, '{cell}' (row {grid.rows[index]}, column '{name}') is read as "
        f"{cell.replace(other, '')}, since other cells have a decimal {_MARK_NAMES[decimal]}. "
        "Set `decimal` under `table` to confirm or change that."
    ]


def _convert(cells: list[Cell], name: str, decimal: str, grid: Grid) -> list[float | None]:
    if _all_plain(cells, decimal):
        with suppress(ValueError, OverflowError):  # the slow way below finds the cell
            return list(map(float, cells))
    numbers: list[float | None] = []
    try:
        for cell in cells:
            numbers.append(_from_text(cell, decimal) if type(cell) is str else _from_value(cell))
    except ValueError as error:
        fault, cell = str(error), cells[len(numbers)]
        if type(cell) is str and loosely(cell) == loosely(name):
            fault = "the header is repeated. Delete that row, or give each table a file or sheet."
        elif not numbers and len(cells) > 1 and _NUMBER[decimal].fullmatch(str(cells[1])):
            fault += " If the row holds units or remarks, delete it."
        raise grid.error(name, len(numbers), fault) from None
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
    if cell.lower() in _ANSWERS:
        raise ValueError(
            f"{brief(cell)} is not a number. For a variable that is 0 or 1, write those or FALSE "
            "and TRUE. For groups, move it from `columns` to `factors`, which gives 1 and 2."
        )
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
