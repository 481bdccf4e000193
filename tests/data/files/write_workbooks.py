"""Writes this folder's workbooks, with simulated data, after write_r_files.R has been run.

It needs xlwt, odfpy, openpyxl and msoffcrypto-tool. The tests need none of them.
"""

import datetime
import io

import openpyxl
import pandas
import xlwt
from msoffcrypto.format.ooxml import OOXMLFile
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import CoveredTableCell, Table, TableCell, TableRow
from odf.text import P

plots = pandas.read_csv("plots.csv", index_col=0)
plots.to_excel("plots.ods", startrow=2, startcol=1, index=False)
plots.to_excel("plots.xlsx", engine="openpyxl", index=False)
with open("plots.xlsx", "rb") as plain, open("locked.xlsx", "wb") as locked:
    OOXMLFile(io.BytesIO(plain.read())).encrypt("secret", locked)

book = xlwt.Workbook()
sheet = book.add_sheet("plots")
sheet.write_merge(0, 0, 0, 4, "Yield by site")
for row, cells in enumerate([list(plots), *plots.astype(object).values], 2):
    for column, cell in enumerate(cells):
        if not pandas.isna(cell):
            sheet.write(row, column, cell)
book.save("plots.xls")

# In each of these, the second row below the header holds the trap that its column is named for.
TRAPS = ["good", "error", "formula", "merged", "date"]
book = xlwt.Workbook()
sheet = book.add_sheet("traps")
for column, name in enumerate(TRAPS):
    sheet.write(0, column, name)
    if name != "merged":
        sheet.write(1, column, 1)
sheet.write(2, 0, 2)
sheet.row(2).set_cell_error(1, "#DIV/0!")
sheet.write(2, 2, xlwt.Formula("1+1"))
sheet.write_merge(1, 2, 3, 3, 1)
sheet.write(2, 4, datetime.date(2024, 1, 2), xlwt.easyxf(num_format_str="YYYY-MM-DD"))
sheet.row(3).set_cell_error(0, "#DIV/0!")
book.save("traps.xls")

book = openpyxl.Workbook()
for cells in (TRAPS, [1] * 5, [2, "#DIV/0!", "=1+1", None, datetime.date(2024, 1, 2)]):
    book.active.append(cells)
book.active.merge_cells("D2:D3")
book.save("traps.xlsx")


def ods_cell(shown=None, **attributes):
    cell = TableCell(**attributes)
    if shown:
        cell.addElement(P(text=shown))
    return cell


def ods_number(value, **more):
    return ods_cell(str(value), valuetype="float", value=value, **more)


table = Table(name="traps")
for cells in (
    [ods_cell(name, valuetype="string") for name in TRAPS],
    [ods_number(1, numbercolumnsrepeated=3), ods_number(1, numberrowsspanned=2), ods_number(1)],
    [
        ods_number(2, formula="of:=1+1"),
        ods_cell("#DIV/0!", formula="of:=1/0", valuetype="float", value=0),
        ods_cell(formula="of:=1+1"),
        CoveredTableCell(valuetype="float", value=9),
        ods_cell("2024-01-02", valuetype="date", datevalue="2024-01-02"),
    ],
):
    table.addElement(row := TableRow())
    for cell in cells:
        row.addElement(cell)
book = OpenDocumentSpreadsheet()
book.spreadsheet.addElement(table)
book.save("traps.ods")
