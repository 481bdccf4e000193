"""CSV and its relatives: finding the delimiter, the header, and R's row names."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from vicompare.common.errors import UserError, brief
from vicompare.data.table_spec import Table
from vicompare.data.tables.grid import HEADER_SEARCH_ROWS, Grid, Header, Row, best_header, gather

_DELIMITERS = ("\t", ";", ",", "|")
_PIECE = 1 << 16  # characters

Rows = Iterator[tuple[int, list[str]]]


class _TooWide(UserError):
    """A row has more cells than the header."""


def delimited_grid(text: str, source: str, spec: Table) -> Grid:
    # Excel's way of naming the delimiter.
    declared = re.match(r'"?sep=([,;|\t])"?\n', text)
    given = spec.delimiter or (declared[1] if declared else None)
    delimiter, header = _find_header(text, source, spec, given)

    def below() -> Rows:
        return itertools.dropwhile(
            lambda row: row[0] <= header.line, _rows(text, source, delimiter)
        )

    def read(rows: Rows) -> Grid:
        body = _body(rows, header.cells, source, delimiter)
        return replace(gather(body, header, spec, source), delimiter=delimiter)

    try:
        return read(below())
    except _TooWide:
        if not _has_row_names(below(), header, text, delimiter):
            raise
    grid = read((line, row[1:]) for line, row in below())
    grid.notes.append(
        f"The header of {source} is one cell short, so each row's first cell is taken as its name."
    )
    return grid


def _lines(text: str) -> Iterator[str]:
    """A piece at a time, since StringIO copies its text at four bytes per character."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _PIECE) + 1 or len(text)
        yield from io.StringIO(text[start:stop])
        start = stop


def _rows(text: str, source: str, delimiter: str) -> Rows:
    if delimiter == " ":
        text = re.sub(r"(?m) +$", "", text) if " \n" in text else text.rstrip(" ")
    elif '" ' in text:
        text = re.sub(rf'" +(?=[{delimiter}\n]|\Z)', '"', text)
    # Spaces are kept where they can be, so that a label with a stray one is noticed.
    skip = delimiter == " " or ' "' in text
    # Strict, since an unclosed quote would otherwise swallow the rows below it.
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=skip, strict=True)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error as error:
        raise UserError(
            f"{source}: row {reader.line_num}: {error}. Look for a stray quote at or above it."
        ) from None


def _opening(text: str, source: str, delimiter: str) -> tuple[list[Any], UserError | None]:
    """The first rows, as far as this delimiter can read them."""
    rows = []
    try:
        for row in itertools.islice(_rows(text, source, delimiter), HEADER_SEARCH_ROWS):
            rows.append(row)
    except UserError as error:
        return rows, error
    return rows, None


def _find_header(text: str, source: str, spec: Table, given: str | None) -> tuple[str, Header]:
    """The delimiter that puts every wanted name in one row, and that row."""
    tried = []
    for delimiter in [given] if given else _DELIMITERS:
        rows, problem = _opening(text, source, delimiter)
        tried.append((best_header(rows, spec, source), delimiter, problem))
    header, delimiter, problem = max(tried, key=lambda each: (each[0].score, not each[2]))
    if not given and (problem or not header.is_complete):
        # As R's write.table has it. Titles have spaces too, so all the rows must agree.
        rows, fault = _opening(text, source, " ")
        spaced = best_header(rows, spec, source)
        extra = {len(row) - len(spaced.cells) for line, row in rows if row and line > spaced.line}
        alone = not any(mark in cell for cell in spaced.cells for mark in _DELIMITERS)
        if alone and not fault and spaced.is_complete and extra in ({0}, {1}):
            return " ", spaced
    if not "".join(header.cells).strip():
        raise next(filter(None, (each[2] for each in tried)), UserError(f"{source} is empty."))
    return delimiter, header


def _body(rows: Rows, header: list[str], source: str, delimiter: str) -> Iterator[Row]:
    width = max(i for i, cell in enumerate(header) if cell.strip()) + 1
    blanks: list[int] = []
    started = False
    for line, row in rows:
        if not "".join(row).strip():
            if started and len(header) == 1:  # with one column, it may be a missing value
                blanks.append(line)
            continue
        started = True
        if blanks:
            yield from ((blank, [""]) for blank in blanks)
            blanks = []
        yield line, row if len(row) == width else _fitted(row, width, line, source, delimiter)


def _fitted(row: list[str], width: int, line: int, source: str, delimiter: str) -> list[Any]:
    where = f"{source}: row {line} has {len(row)} cells but the header has {width}."
    if "".join(row[width:]).strip():
        hint = " or set `delimiter: ';'` and `decimal: ','`" if delimiter == "," else ""
        raise _TooWide(
            f"{where} Name every column and quote cells that contain {brief(delimiter)}{hint}."
        )
    if delimiter == " " and len(row) < width:
        raise UserError(f"{where} Spaces do not show which is missing: write NA for it.")
    return [*row, *[None] * (width - len(row))]


def _has_row_names(rows: Rows, header: Header, text: str, delimiter: str) -> bool:
    """R's write.table names each row and not that column. Other faults give an extra cell too."""
    body = [(line, row) for line, row in rows if "".join(row).strip()]
    names = {row[0].strip() for _, row in body}
    if {len(row) for _, row in body} != {len(header.cells) + 1} or len(names - {""}) < len(body):
        return False
    lines = text.split("\n", body[0][0])
    quoted = all(lines[line - 1].startswith('"') for line in (header.line, body[0][0]))
    numbered = all(name.isdigit() for name in names)
    if quoted and numbered:
        return True
    if not quoted:
        # A last column without a name: of remarks on some rows, or after one of measurements.
        measured = any(re.fullmatch(r"[-+]?[0-9]*[.,][0-9]+", name) for name in names)
        order = [int(row[0]) for _, row in body if row[0].isdecimal() and len(row[0]) < 19]
        if measured or order != sorted(order) or not all(row[-1].strip() for _, row in body):
            return False
    return delimiter != "," or not _may_have_decimal_commas([row for _, row in body])


def _may_have_decimal_commas(rows: list[list[str]]) -> bool:
    """Or thousands separators: whether every row has two cells that would join into a number."""
    split = re.compile(r"(^|,) *[-+]?[0-9]+,[0-9]+(\.[0-9]+)? *(,|$)")
    return all(split.search(",".join(row)) for row in rows)
