"""A sheet of an .xlsx, .xls or .ods workbook."""

import io
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from vicompare.common.errors import UserError, counted
from vicompare.data.files import UserFile
from vicompare.data.kinds import ODS, XLS, XLSX
from vicompare.data.packing import damaged
from vicompare.data.table_spec import Table
from vicompare.data.tables import sheet_faults
from vicompare.data.tables.factors import label_of
from vicompare.data.tables.grid import (
    HEADER_SEARCH_ROWS,
    Cell,
    Grid,
    Header,
    Row,
    best_header,
    choose,
    gather,
    is_filled,
)
from vicompare.data.tables.sheet_faults import Faults
from vicompare.data.values import Unusable

_MERGED = Unusable(reason="is merged with another. Unmerge the cells, and fill in each.")


def workbook_grid(file: UserFile, spec: Table) -> Grid:
    rows, source, notes = _read_sheet(file, spec)
    header = _header(rows, spec, source)
    named = [i for i, cell in enumerate(header.cells) if cell.strip()]

    is_alone = len(named) == 1 and not any(is_filled(c) for r in rows for c in r[: named[0]])
    grid = gather(_body(rows, header.line, keep_blanks=is_alone), header, spec, source)
    grid.notes.extend(notes)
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
    if skipped := len(rows) - header.line - len(grid.rows):
        grid.notes.append(
            f"Passed over {counted(skipped, 'row')} of {source} with only empty cells or errors, "
            "which read alike in an .xls file. Save it as .xlsx to tell them apart."
        )
    return replace(grid, blank="empty, or holds an error or an uncalculated formula")


def _header(rows: list[list[Cell]], spec: Table, source: str) -> Header:
    start = next((i for i, row in enumerate(rows) if any(map(is_filled, row))), 0)
    opening = enumerate(rows[start : start + HEADER_SEARCH_ROWS], start + 1)
    return best_header(((line, list(map(_heading, row))) for line, row in opening), spec, source)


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


def _read_sheet(file: UserFile, spec: Table) -> tuple[list[list[Cell]], str, list[str]]:
    """The sheet's rows from A1, how to name it in messages, and notes on its choice."""
    try:
        book = _Workbook(file)
        name, notes = book.chosen(spec)
        sheet = book.sheet(name)
        rows = sheet.to_python(skip_empty_area=False)
        faults = book.faults(name)
        merged = [*faults.merged, *(sheet.merged_cell_ranges or [])]
    except (UserError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a panic in calamine's Rust is no Exception
        raise damaged(file.source) from None
    _mark(rows, replace(faults, merged=merged))
    return rows, book.source_of(name), notes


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
        self.sheets: dict[str, Any] = {}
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

    def source_of(self, name: str) -> str:
        return f"{self.source}, sheet '{name}'" if len(self.names) > 1 else self.source

    def chosen(self, spec: Table) -> tuple[str, list[str]]:
        def fit(name: str) -> tuple[int, bool]:
            rows = self.sheet(name).to_python(skip_empty_area=False)
            header = _header(rows, spec, self.source_of(name))
            return header.score[0 if spec.wanted else 1], header.has_data

        names = [n for n in self.names if spec.sheet is not None or self.sheet(n).start]
        if not names:
            raise UserError(f"{self.source}: every sheet is empty. Check that it is the right one.")
        name, notes = choose(names, spec, "sheet", self.source, fit)
        if self.sheet(name).start is None:
            raise UserError(f"{self.source}: the sheet '{name}' is empty. Name another.")
        return name, notes

    def sheet(self, name: str) -> Any:
        if name not in self.sheets:
            if self.is_xlsx:
                sheet_faults.check_xlsx_extent(self.archive.read(self.parts[name]), self.source)
            self.sheets[name] = self.book.get_sheet_by_name(name)
        return self.sheets[name]

    def faults(self, name: str) -> Faults:
        if self.is_xlsx:
            return sheet_faults.xlsx_faults(self.archive, self.parts[name])
        return self.found.get(name, Faults())
