"""A sheet of an .xlsx, .xls or .ods workbook."""

import io
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from vicompare.common.errors import UserError, counted
from vicompare.data.files import UserFile
from vicompare.data.kinds import ODS, XLS, XLSX
from vicompare.data.packing import damaged, locked
from vicompare.data.table_spec import Table
from vicompare.data.tables import sheet_faults
from vicompare.data.tables.factors import label_of
from vicompare.data.tables.grid import (
    HEADER_SEARCH_ROWS,
    Cell,
    Grid,
    Row,
    best_header,
    choose,
    find_columns,
    gather,
    is_filled,
    several,
)
from vicompare.data.tables.sheet_faults import Faults
from vicompare.data.values import Unusable

_MERGED = Unusable(reason="is merged with another. Unmerge the cells, and fill in each.")


def workbook_grid(file: UserFile, spec: Table) -> Grid:
    rows, source = _read_sheet(file, spec.sheet)
    start = next((i for i, row in enumerate(rows) if any(map(is_filled, row))), 0)
    opening = enumerate(rows[start : start + HEADER_SEARCH_ROWS], start + 1)
    header = best_header(((line, list(map(_heading, row))) for line, row in opening), spec)
    positions = find_columns(header.cells, spec, source)
    named = [i for i, cell in enumerate(header.cells) if cell.strip()]

    is_alone = len(named) == 1 and not any(is_filled(c) for r in rows for c in r[: named[0]])
    grid = gather(_body(rows, header.line, keep_blanks=is_alone), positions, spec, source)
    past = named[-1] + 1
    beyond = (past < len(header.cells) and is_filled(rows[line - 1][past]) for line in grid.rows)
    if grid.rows and all(beyond):
        raise UserError(
            f"{source}: every row has a cell beyond the header's last, so the header may be "
            "shifted. Name every column."
        )
    if file.kind is not XLS:
        return grid
    # In this format, calamine's empty cells cannot be told from errors.
    notes = []
    if skipped := len(rows) - header.line - len(grid.rows):
        notes.append(
            f"Passed over {counted(skipped, 'row')} of {source} with only empty cells or errors, "
            "which read alike in an .xls file. Save it as .xlsx to tell them apart."
        )
    return replace(grid, blank="empty, or holds an error or an uncalculated formula", notes=notes)


def _heading(cell: Cell) -> str:
    return "" if isinstance(cell, Unusable) else label_of(cell)


def _body(rows: list[list[Cell]], after: int, keep_blanks: bool) -> Iterator[Row]:
    """With one column, a blank row between others may be a missing value."""
    previous = 0
    for line, row in enumerate(rows[after:], after + 1):
        if any(map(is_filled, row)):
            if keep_blanks and previous:
                yield from ((blank, rows[blank - 1]) for blank in range(previous + 1, line))
            previous = line
            yield line, row


def _read_sheet(file: UserFile, wanted: str | None) -> tuple[list[list[Cell]], str]:
    """The sheet's rows from A1, and how to name it in messages."""
    from python_calamine import PasswordError

    try:
        book = _Workbook(file)
        name, sheet = book.chosen(wanted)
        rows = sheet.to_python(skip_empty_area=False)
        faults = book.faults(name)
        merged = [*faults.merged, *(sheet.merged_cell_ranges or [])]
    except (UserError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except PasswordError:
        raise locked(file.source) from None
    except BaseException:  # a panic in calamine's Rust is no Exception
        raise damaged(file.source, file.kind) from None
    _mark(rows, replace(faults, merged=merged))
    return rows, f"{file.source}, sheet '{name}'" if len(book.names) > 1 else file.source


def _mark(rows: list[list[Cell]], faults: Faults) -> None:
    if faults.cells:  # calamine leaves off the last rows and columns if it read nothing in them
        height = max(row for row, _ in faults.cells) + 1
        width = max(len(rows[0]) if rows else 0, *(column + 1 for _, column in faults.cells))
        rows += ([] for _ in range(height - len(rows)))
        for cells in rows:
            cells += [""] * (width - len(cells))
    for (row, column), cell in faults.cells.items():
        rows[row][column] = cell
    for (top, left), (bottom, right) in faults.merged:
        if top < len(rows) and left < len(rows[top]) and is_filled(first := rows[top][left]):
            for cells in rows[top : bottom + 1]:
                cells[left : right + 1] = [_MERGED] * len(cells[left : right + 1])
            rows[top][left] = first


class _Workbook:
    def __init__(self, file: UserFile) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum

        self.source = file.source
        self.parts: dict[str, str] = {}
        self.found: dict[str, Faults] = {}
        if file.kind is not XLS:
            self.archive = zipfile.ZipFile(io.BytesIO(file.content))
        if file.kind is XLSX:
            self.parts = sheet_faults.xlsx_parts(self.archive)
        if file.kind is ODS:  # first, since calamine lays out all its sheets on opening it
            self.found = sheet_faults.ods_faults(self.archive, file.source)
        self.is_xlsx = file.kind is XLSX
        self.book = CalamineWorkbook.from_filelike(io.BytesIO(file.content))
        sheets = self.book.sheets_metadata
        self.names = [sheet.name for sheet in sheets if sheet.typ == SheetTypeEnum.WorkSheet]

    def chosen(self, wanted: str | None) -> tuple[str, Any]:
        names = self.names if wanted is None else [choose(self.names, wanted, "sheet", self.source)]
        filled = {name: sheet for name in names if (sheet := self.sheet(name)).start is not None}
        if len(filled) > 1:
            raise several(list(filled), "sheets with data", self.source)
        if not filled:
            what = "every sheet" if wanted is None else f"the sheet '{names[0]}'"
            raise UserError(f"{self.source}: {what} is empty. Check that it is the right one.")
        return filled.popitem()

    def sheet(self, name: str) -> Any:
        if self.is_xlsx:
            sheet_faults.check_xlsx_extent(self.archive.read(self.parts[name]), self.source)
        return self.book.get_sheet_by_name(name)

    def faults(self, name: str) -> Faults:
        if self.is_xlsx:
            return sheet_faults.xlsx_faults(self.archive, self.parts[name])
        return self.found.get(name, Faults())
