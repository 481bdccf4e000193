"""What calamine does not tell of a sheet, read from its XML.

It gives an error or an uncalculated formula as an empty cell or as 0, and lays a sheet out in
memory as one full rectangle, however far apart its cells are.
"""

import io
import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from xml.etree import ElementTree

from vicompare.data.packing import check_count
from vicompare.data.tables.cells import SPREADSHEET_ERROR, error_in_cell
from vicompare.data.tables.grid import Cell
from vicompare.data.values import OUT_OF_RANGE, Unusable, real_or_text

Place = tuple[int, int]  # row and column, from 0

_UNCALCULATED = Unusable(
    reason="holds a formula whose result was never saved. Open the workbook in a spreadsheet "
    "program, recalculate it and save it."
)
_TOTAL = Unusable(reason="sums up the rows above it, so it is a total. Delete that row.")
_SUMMARY = re.compile(
    r"(?:of:=)?(?:SUM|SUBTOTAL|AVERAGE)\((?:[0-9]+[,;])?"
    r"(?:([A-Z]+)[0-9]+:\1[0-9]+|\[\.([A-Z]+)[0-9]+:\.\2[0-9]+\]|(\w*\[[^@.\[\]]+\]))\)"
)
# Of formulas, errors and extreme numbers. Apart, since a plain start is found much faster.
_SIGNS = (rb"<f[\s>/]", rb":f[\s>/]", rb"t=.e[\"']", rb"v>[-0-9.]+[eE][-+]?[0-9]{3}")
_EXTREME = re.compile(r"[-+]?[0-9]+\.?[0-9]*[eE][-+]?[0-9]{3,}")
_STRAY = "Look for a stray cell far from the table, or save the table as CSV."


@dataclass(frozen=True, kw_only=True)
class Faults:
    cells: dict[Place, Cell] = field(default_factory=dict)  # what to read in their place
    merged: list[tuple[Place, Place]] = field(default_factory=list)  # first and last cell


def xlsx_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's member of the archive."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    parts = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = targets.get(_attributes(sheet).get("id"), "")
        path = posixpath.normpath(posixpath.join("/xl", target))[1:].lower()
        if member := members.get(path) or members.get(target.lower()):
            parts[sheet.attrib["name"]] = member
    return parts


def check_xlsx_extent(xml: bytes, source: str) -> None:
    # Most sheets stay within column Z and Excel's million rows, and so within the limit.
    if not re.search(rb"""r=["'][A-Z](?:[A-Z]|[0-9]{7})""", xml):
        return
    columns, height = set(), 0
    for cell in re.finditer(rb"""r=["']([A-Z]+)([0-9]+)["'][^>/]*>""", xml):  # not if it is empty
        columns.add(cell[1])
        height = max(height, int(cell[2]))
    width = max((_column(letters.decode()) + 1 for letters in columns), default=0)
    check_count(width * height, source, _STRAY)


def xlsx_faults(archive: zipfile.ZipFile, part: str) -> Faults:
    xml, faults = archive.read(part), Faults()
    if not any(re.search(sign, xml) for sign in _SIGNS):
        return faults
    # Libraries that write formulas store 0 as each result, and ask for a calculation on opening.
    stale = re.search(rb"""fullCalcOnLoad=["'](1|true)""", archive.read("xl/workbook.xml"))
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if not element.tag.endswith("}row"):
            continue
        row, column = int(element.get("r", row + 2)) - 1, -1
        space = element.tag.removesuffix("row")
        for cell in element.findall(f"{space}c"):
            column = _column(cell.attrib["r"]) if "r" in cell.attrib else column + 1
            formula, value = cell.findtext(f"{space}f"), cell.findtext(f"{space}v")
            if cell.get("t") == "e":
                faults.cells[row, column] = _error(value or "")
            elif fault := _out_of_range(value):
                faults.cells[row, column] = fault
            elif formula is None:
                continue
            elif _sums_its_column(formula, column):
                faults.cells[row, column] = _TOTAL
            elif (stale and value == "0") or not (
                value or (value == "" and cell.get("t") == "str")
            ):
                faults.cells[row, column] = _UNCALCULATED
        element.clear()
    return faults


def ods_faults(archive: zipfile.ZipFile, source: str) -> dict[str, Faults]:
    sheets, faults = {}, Faults()
    row = width = earlier = height = 0
    for _, element in ElementTree.iterparse(archive.open("content.xml")):
        if element.tag.endswith("}table"):
            sheets[_attributes(element).get("name", "")] = faults
            earlier += width * height
            faults, row, width, height = Faults(), 0, 0, 0
        if not element.tag.endswith("}table-row"):
            continue
        rows, column = int(_attributes(element).get("number-rows-repeated", 1)), 0
        for cell in element:
            given = _attributes(cell)
            columns = int(given.get("number-columns-repeated", 1))
            if "value-type" in given or "formula" in given:
                width, height = max(width, column + columns), row + rows
                check_count(earlier + width * height, source, _STRAY)
                if fault := _ods_fault(cell, given, column):
                    places = ((row + i, column + j) for i in range(rows) for j in range(columns))
                    faults.cells.update(dict.fromkeys(places, fault))
                down, across = (
                    int(given.get(f"number-{s}-spanned", 1)) for s in ("rows", "columns")
                )
                if down * across > 1:
                    faults.merged.append(((row, column), (row + down - 1, column + across - 1)))
            column += columns
        row += rows
        element.clear()
    return sheets


def _ods_fault(cell: ElementTree.Element, given: dict[str, str], column: int) -> Cell:
    if "formula" not in given and "error" not in cell.attrib.values():
        return _out_of_range(given.get("value"))
    shown = cell.findtext("{*}p") or ""
    if "error" in cell.attrib.values() or shown == "#N/A" or SPREADSHEET_ERROR.fullmatch(shown):
        return _error(shown)
    if _sums_its_column(given["formula"], column):
        return _TOTAL
    # LibreOffice writes a result of "" as an empty paragraph without a type.
    return _UNCALCULATED if "value-type" not in given and not len(cell) else None


def _out_of_range(value: str | None) -> Cell:
    is_lost = value and _EXTREME.fullmatch(value) and isinstance(real_or_text(value), str)
    return Unusable(reason=OUT_OF_RANGE) if is_lost else None


def _error(text: str) -> Cell:
    """#N/A is how a spreadsheet says that a value is missing."""
    return text if text == "#N/A" else Unusable(reason=error_in_cell(text))


def _sums_its_column(formula: str, column: int) -> bool:
    match = _SUMMARY.fullmatch(formula.replace("$", ""))
    if match and match[3]:  # the totals row of one of Excel's tables
        return formula.startswith("SUBTOTAL")
    return match is not None and _column(match[1] or match[2]) == column


def _column(reference: str) -> int:
    number = 0
    for letter in reference.rstrip("0123456789"):
        number = number * 26 + ord(letter) - ord("A") + 1
    return number - 1


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.items()}
