"""Columns of a CSV or TSV file as Stan data."""

import csv
import io
import itertools
import re
import unicodedata
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from vicompare.data.cells import BadCell, to_numbers
from vicompare.data.table_spec import Table
from vicompare.data.text import decode, read_bytes
from vicompare.errors import UserError, brief, did_you_mean, listed

_DELIMITERS = ("\t", ";", ",", "|")
_HEADER_SEARCH_ROWS = 50
_PIECE = 1 << 16  # characters
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?")


def read_table(path: Path, spec: Table) -> dict[str, Any]:
    try:
        text = decode(read_bytes(path, "table"), str(path), spec.encoding)
    except LookupError:
        raise UserError(f"table: unknown encoding '{spec.encoding}'. Try cp1252.") from None
    return parse_table(text, str(path), spec)


def parse_table(text: str, source: str, spec: Table) -> dict[str, Any]:
    wanted = list(
        dict.fromkeys(n for v in spec.columns.values() for n in ([v] if isinstance(v, str) else v))
    )
    if not wanted or [] in spec.columns.values():
        raise UserError(f"{source}: a list under `columns` is empty. Name its columns.")
    if spec.rows in spec.columns:
        raise UserError(f"{source}: '{spec.rows}' is under both `rows` and `columns`.")
    # Excel's way of naming the delimiter.
    declared = re.match(r'"?sep=([,;|\t])"?\n', text)
    delimiter, header_line = _find_header(
        text, source, wanted, spec.delimiter or (declared[1] if declared else None)
    )
    rows = _rows(text, source, delimiter)
    header = next(row for line, row in rows if line == header_line)
    positions = [_position(header, name, source) for name in wanted]
    lines, columns = _body(rows, header, positions, source, delimiter)
    try:
        numbers = dict(zip(wanted, to_numbers(columns, spec.decimal, delimiter), strict=True))
    except BadCell as bad:
        raise UserError(
            f"{source}: row {lines[bad.row]}, column '{wanted[bad.column]}': {bad}"
        ) from None

    data: dict[str, Any] = {spec.rows: len(lines)} if spec.rows else {}
    for variable, names in spec.columns.items():
        if isinstance(names, str):
            data[variable] = numbers[names]
        else:
            data[variable] = list(zip(*(numbers[name] for name in names), strict=True))
    return data


def _label(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).replace("\u200b", "").replace("\ufeff", "")
    return " ".join(cell.replace("_", " ").casefold().split())


def _lines(text: str) -> Iterator[str]:
    """A piece at a time, since StringIO copies its text at four bytes per character."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _PIECE) + 1 or len(text)
        yield from io.StringIO(text[start:stop])
        start = stop


def _rows(text: str, source: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    # Strict, since an unclosed quote would otherwise swallow the rows below it.
    text = re.sub(rf'" +(?=[{delimiter}\n]|\Z)', '"', text) if '" ' in text else text
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error as error:
        raise UserError(
            f"{source}: row {reader.line_num}: {error}. Look for a stray quote at or above it."
        ) from None


def _find_header(text: str, source: str, wanted: list[str], given: str | None) -> tuple[str, int]:
    """The delimiter and line that put every wanted name in one row; the widest such row wins."""
    labels = set(map(_label, wanted))
    best: tuple[tuple[int, int], str, int, list[str]] = ((-1, 0), ",", 0, [])
    problem = None
    for delimiter in [given] if given else _DELIMITERS:
        try:
            for line, row in itertools.islice(_rows(text, source, delimiter), _HEADER_SEARCH_ROWS):
                cells = [cell for cell in row if cell.strip()]
                score = (len(labels & set(map(_label, cells))), len(cells))
                if score > best[0]:
                    best = (score, delimiter, line, cells)
        except UserError as error:
            problem = error
    (found, _), delimiter, line, cells = best
    if found < len(labels):
        if problem and not cells:
            raise problem
        missing = next(name for name in wanted if _label(name) not in map(_label, cells))
        fix = did_you_mean(missing, cells) or f" Its header reads: {listed(cells) or 'nothing'}."
        if not missing.isascii():
            fix += " If accents look wrong, set `encoding` under `table`."
        raise UserError(f"{source} has no column '{missing}'.{fix}")
    return delimiter, line


def _position(header: list[str], name: str, source: str) -> int:
    matches = [i for i, cell in enumerate(header) if cell.strip() == name] or [
        i for i, cell in enumerate(header) if _label(cell) == _label(name)
    ]
    if len(matches) > 1:
        raise UserError(f"{source} has {len(matches)} columns called '{name}'. Rename all but one.")
    return matches[0]


def _body(
    rows: Iterator[tuple[int, list[str]]],
    header: list[str],
    positions: list[int],
    source: str,
    delimiter: str,
) -> tuple[Sequence[int], list[list[str]]]:
    width = max(i for i, cell in enumerate(header) if cell.strip()) + 1
    lines = array("q")
    cells: list[str] = []
    last: list[str] = []
    blank_line = None
    for line, row in rows:
        if not "".join(row).strip():
            blank_line = blank_line or line
            continue
        if blank_line and lines and len(header) == 1:
            raise UserError(
                f"{source}: row {blank_line}, column '{header[0].strip()}': the cell is empty. "
                "With one column, a blank row may be a missing value: fill it in or delete it."
            )
        blank_line = None
        if len(row) != width:
            _check_width(row, header, width, positions, f"{source}: row {line}", delimiter)
        lines.append(line)
        last = row
        for position in positions:
            cells.append(row[position])
    if not lines:
        raise UserError(f"{source} has a header but no rows.")
    if _TOTAL.fullmatch(_label(next(cell for cell in last if cell.strip()))):
        raise UserError(f"{source}: row {lines[-1]} is a total, not an observation. Delete it.")
    return lines, [cells[first :: len(positions)] for first in range(len(positions))]


def _check_width(
    row: list[str], header: list[str], width: int, positions: list[int], where: str, delimiter: str
) -> None:
    if "".join(row[width:]).strip():
        hint = " or set `delimiter: ';'` and `decimal: ','`" if delimiter == "," else ""
        raise UserError(
            f"{where} has {len(row)} cells but the header has {width}. "
            f"Name every column and quote cells that contain {brief(delimiter)}{hint}."
        )
    for position in positions:
        if position >= len(row):
            raise UserError(
                f"{where}, column '{header[position].strip()}': the cell is missing. "
                "Fill it in, or delete the row."
            )
