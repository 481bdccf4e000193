"""Workbooks: their sheets, and the cells that only look like numbers."""

import zipfile

import pytest
import xlsxwriter

from tests.data.samples import FILES, conformed, message, read_table, spec
from tests.support import BERNOULLI, run

Y = spec(rows="N", columns={"y": "y"})
DROP = spec(rows="N", columns={"y": "y"}, missing="drop")


@pytest.fixture
def workbook(tmp_path):
    """A tuple is a formula with its saved result."""

    def write(rows=None, merge=None, **sheets):
        with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
            for name, content in (sheets or {"data": rows}).items():
                sheet = book.add_worksheet(name)
                if merge:
                    sheet.merge_range(merge, None)
                for i, row in content.items() if isinstance(content, dict) else enumerate(content):
                    for j, cell in enumerate(row):
                        if isinstance(cell, tuple):
                            sheet.write_formula(i, j, cell[0], None, cell[1])
                        else:
                            sheet.write(i, j, cell)
        return tmp_path / "t.xlsx"

    return write


def test_a_workbook_gives_the_posterior_of_the_same_data_inline(tmp_path, workbook):
    rows = [["Coin tosses"], [], ["Won"], *([bool(y)] for y in BERNOULLI["data"]["y"])]
    table = {"file": workbook(rows), "rows": "N", "columns": {"y": "won"}}
    means = {
        run(tmp_path, **settings, methods=["laplace"]).row("laplace", "theta").mean
        for settings in (BERNOULLI, {"model": BERNOULLI["model"], "table": table})
    }
    assert len(means) == 1


def test_titles_blank_rows_remarks_and_numbers_as_text_make_no_difference(workbook):
    rows = [["y"], [], ["id", " Y ", 2024], ["a", 1, 5], [], ["b", "2,5", 6, None, "check"]]
    path = workbook([*rows, ["c", ("=1+2", 3), 7]], merge="A1:C1")
    loaded = read_table(path, spec(columns={"y": "y", "z": 2024}))
    assert loaded.values == {"y": [1, 2.5, 3], "z": [5, 6, 7]} and not loaded.notes


def test_the_sheet_is_the_only_one_with_data_or_is_named(workbook):
    assert read_table(workbook(a=[], b=[["y"], [1]]), Y).values["y"] == [1]
    path = workbook(**{"2024": [["y"], [1]], "2025": [["y"], [2]], "Notes": []})
    assert "2 sheets that could be meant: '2024', '2025'" in message(read_table, path, Y)
    assert read_table(path, spec(columns={"y": "y"}, sheet=2025)).values == {"y": [2]}
    for sheet, words in [(1, "one of: '2024', '2025', 'Notes'"), ("notes", "'Notes' is empty")]:
        assert words in message(read_table, path, spec(columns={"y": "y"}, sheet=sheet))


@pytest.mark.parametrize("notes", [[["Collected in May"]], [["y", "in kg"], ["id", "the plot"]]])
def test_the_one_sheet_with_the_wanted_columns_is_read_and_the_rest_are_named(workbook, notes):
    path = workbook(Notes=notes, Plots=[["id", "y"], ["a", 1]], Sites=[["id", "z"], ["a", 2]])
    loaded = read_table(path, Y)
    assert loaded.values == {"N": 1, "y": [1]} and "and not 'Notes', 'Sites'" in loaded.notes[0]


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "xls"])
@pytest.mark.parametrize(
    ("column", "words"),
    [
        ("error", "error"),
        ("formula", "formula"),
        ("merged", "Unmerge"),
        ("date", "2024-01-02 is a date"),
    ],
)
def test_a_trap_is_placed_and_troubles_no_other_column(suffix, column, words):
    path = FILES / f"traps.{suffix}"
    # Only .xls gives errors and formulas as empty cells, which may be dropped.
    table = spec(columns={"y": column}, missing="error" if suffix == "xls" else "drop")
    place, _, fault = message(read_table, path, table).partition(f"column '{column}'")
    assert "row 3" in place and words in fault
    assert read_table(path, spec(columns={"y": "good"})).values == {"y": [1, 2]}


def test_a_row_of_errors_in_an_xls_file_is_not_lost_in_silence():
    assert (
        "Passed over 1 row" in read_table(FILES / "traps.xls", spec(columns={"y": "good"})).notes[0]
    )


@pytest.mark.parametrize(
    ("last", "words"),
    [
        (["c", ("=B2+B3", 0)], "never saved"),  # as libraries that cannot calculate write it
        ([None, ("=B2+B3", "")], "never saved"),
        ([None, ("=1/0", "#DIV/0!")], "#DIV/0!"),
        ([None, ("=SUM(B2:B3)", 3)], "is a total"),
        (["Total", 3], "row 4 is a total"),
        (["c", "1e400"], "beyond the range"),
    ],
)
def test_dropping_does_not_hide_a_bad_last_row(workbook, last, words):
    assert words in message(read_table, workbook([["id", "y"], ["a", 1], ["b", 2], last]), DROP)


@pytest.mark.parametrize("gap", [[("=NA()", "#N/A")], []])
def test_a_gap_in_a_single_column_is_a_missing_value(workbook, gap):
    path = workbook([["y"], [1], gap, [3]])
    assert "row 3, column 'y'" in message(read_table, path, Y)
    assert read_table(path, DROP).values == {"N": 2, "y": [1, 3]}


def test_a_sum_across_a_row_is_an_observation(workbook):
    path = workbook([["a", "b", "y"], [1, 2, ("=SUM(A2:B2)", 3)]])
    assert read_table(path, Y).values["y"] == [3]


def test_large_whole_numbers_are_neither_wrapped_nor_joined(workbook):
    path = workbook([["y", "id"], [2**31, 2**60]])
    assert "32-bit" in message(conformed, read_table(path, Y).values["y"], "int", 1)
    assert "Store the ids as text" in message(read_table, path, spec(factors={"g": "id"}))


@pytest.mark.parametrize("name", ["plots.xlsx", "plots.ods"])
def test_a_stored_number_that_would_underflow_is_refused(tmp_path, name):
    with zipfile.ZipFile(FILES / name) as old, zipfile.ZipFile(tmp_path / name, "w") as new:
        for member in old.namelist():
            new.writestr(member, old.read(member).replace(b"4.625", b"1e-400"))
    assert "beyond the range" in message(read_table, tmp_path / name, spec(columns={"y": "yield"}))


def test_a_shifted_header_is_refused(workbook):
    path = workbook([["y", "z"], [1, 5, 6], [2, 7, 8]])
    assert "may be shifted" in message(read_table, path, Y)


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_laid_out(workbook):
    path = workbook({0: ["y", *[None] * 16_000, "x"], 1: [1], 20_000: ["x"]})
    assert "stray cell" in message(read_table, path, Y)


def test_a_first_table_on_a_sheet_is_not_taken_for_a_title(workbook):
    path = workbook([["y"], [0.5], [1e-3], [], ["id", "y", "note"], ["c", 3, "wet"]])
    assert "repeated in row 5" in message(read_table, path, spec(columns={"y": "y"}))
