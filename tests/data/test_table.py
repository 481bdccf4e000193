"""Tables as people save them: the clean file's numbers, or a message that names the cause."""

import gc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.data.samples import parse_table, read_table
from vicompare.common.errors import UserError
from vicompare.data.table_spec import Table

COLUMNS = {"y": "spend", "X": ["age", "café"]}
CLEAN = "id,spend,age,café\na,1.5,30,2\nb,-2.25,41,0\n"
EXPECTED = {"N": 2, "y": [1.5, -2.25], "X": [(30, 2), (41, 0)]}


def read(tmp_path, content, **options):
    path = tmp_path / "t.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    spec = Table(**{"file": "t.csv", "rows": "N", "columns": COLUMNS} | options)
    return read_table(path, spec).values


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        f"```csv\n{CLEAN}```\n",
        CLEAN.replace("1.5", "１．５"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Spend by customer, 2024\n\n" + CLEAN,
        CLEAN.replace("\n", "\n\n,,,\n"),
        CLEAN.replace("\n", ",,\n"),
        ' ID , Spend ,AGE, Cafe\u0301\n"a, Inc." ,"1,5", 30,2\nb,"\u22122,25",41,0',
    ],
)
def test_a_variant_gives_the_clean_files_result(tmp_path, content):
    assert read(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("41", ""), "row 3, column 'age': the cell is empty"),
        (CLEAN.replace("41", "NA"), "row 3, column 'age': 'NA' is not a number"),
        (CLEAN.replace("41", "nan"), "row 3, column 'age': 'nan' is not a number"),
        (CLEAN.replace(",41,0", ""), "row 3, column 'age': the cell is missing"),
        (CLEAN.replace("1.5", "1,5"), "row 2 has 5 cells but the header has 4"),
        (CLEAN.replace("-2.25", '"-2,25"'), "not a number with a decimal point"),
        (CLEAN.replace("spend", "spent"), "no column 'spend'. Did you mean 'spent'?"),
        (CLEAN.replace("id", "age"), "2 columns called 'age'"),
        (CLEAN.replace("a,1.5", '"a,1.5'), "stray quote"),
        (CLEAN + "Total,-0.75,71,2\n", "row 4 is a total"),
        ("id;spend;age;café\na;1.500;30;2\n", "Set `decimal: ','` or `decimal: '.'`"),
        ("id,spend,age,café\n", "a header but no rows"),
        (CLEAN.replace("41", "1e400"), "row 3, column 'age': '1e400' is beyond the range"),
        (CLEAN.replace("41", "-1e-400"), "'-1e-400' is beyond the range"),
        (CLEAN.replace("41", "9" * 400), "is beyond the range"),
        (CLEAN.replace("41", "#DIV/0!"), "the spreadsheet error #DIV/0!"),
        (CLEAN.replace("41", "east"), "move it from `columns` to `factors`"),
        ("\n", "is empty"),
    ],
)
def test_a_fault_is_named_and_no_row_is_dropped(tmp_path, content, words):
    with pytest.raises(UserError) as caught:
        read(tmp_path, content)
    assert words in str(caught.value) and "delete the row" not in str(caught.value)


@pytest.mark.parametrize(("decimal", "value"), [(".", 1.5), (",", 1500)])
def test_the_config_settles_an_ambiguous_decimal_mark(tmp_path, decimal, value):
    assert read(tmp_path, "spend;age;café\n1.500;30;2\n", decimal=decimal)["y"] == [value]


def test_a_blank_row_in_a_single_column_may_be_a_missing_value(tmp_path):
    with pytest.raises(UserError, match="row 3, column 'spend': the cell is empty"):
        read(tmp_path, "spend\n1\n\n2\n", columns={"y": "spend"})


def test_a_long_table_keeps_every_row_and_its_row_numbers(tmp_path):
    text = "spend\n" + "".join(f"{value}\n" for value in range(50_000))
    assert read(tmp_path, text, columns={"y": "spend"})["y"] == list(range(50_000))
    with pytest.raises(UserError, match="row 50002, column 'spend': '1-2' is not"):
        read(tmp_path, text + "1-2", columns={"y": "spend"})


@pytest.mark.parametrize(
    "text",
    [
        '"y"\n"1" 5\n"2" 7\n',
        '"y"\n"1",5\n"2",7\n',
        '"y"\n"Mazda RX4"\t5\n"Datsun"\t7\n',
        "x,y\n1,a,5\n3,b,7\n",
        '"y";"note"\n"1";5;\n"2";7;"wet"\n',
    ],
)
def test_rs_row_names_are_passed_over_and_that_is_said(text):
    loaded = parse_table(text, "t.csv", Table(file="t.csv", columns={"y": "y"}))
    assert loaded.values == {"y": [5, 7]} and "one cell short" in loaded.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "id,y\n1,5,5\n2,7,25\n",  # decimal commas
        '"id","y"\n"a",5,5\n"b",7,25\n',
        "id,y\na,1,200.5\nb,2,300.5\n",  # thousands
        "y\tz\n1\t2\t\n3\t4\twet\n",  # remarks without a heading
        "y\tz\n0.5\t2\t1\n1.5\t4\t1\n",
        "y\tz\n7\t2\t1\n5\t4\t1\n",
        "y\tz\n1\t2\t1\n1\t4\t1\n",
    ],
)
def test_another_cause_of_an_extra_cell_is_not_taken_for_row_names(tmp_path, text):
    with pytest.raises(UserError, match="3 cells but the header has 2"):
        read(tmp_path, text, columns={"y": "y"})


@pytest.mark.parametrize("gap", ["", "NA", "NaN", "#N/A", "n/a", "."])
def test_a_row_with_a_gap_is_dropped_only_if_asked_and_is_counted(gap):
    text = f"a,b,unused\n1,2,{gap}\n{gap},4,x\n5,{gap},x\n{gap},{gap},x\n7,8,x\n"
    with pytest.raises(UserError, match=r"row 3, column 'a'.*`missing: drop`"):
        parse_table(text, "t.csv", SPEC)
    loaded = parse_table(text, "t.csv", DROP)
    assert loaded.values == {"N": 2, "x": [1, 7], "y": [2, 8]}
    assert loaded.notes == [
        "Dropped 3 rows of 5 from t.csv for missing values ('a' in 2, 'b' in 2), which leaves 2."
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,b\n1,\n,2\n", "leaves no rows"),
        ("a,b\n1,2\n3,four\n", "'four' is not a number"),
        ("a,b\n1,2\n3,#VALUE!\n", "spreadsheet error"),
        ("id,a,b\np,1,2\nTotal,1,\n", "row 3 is a total"),
        ("id,a,b\np,1,2\nTotal,1,2\nSource: simulated\n", "row 3 is a total"),
        ("a b\n" + "1 2\n" * 60 + "3\n", "Spaces do not show which is missing"),
    ],
    ids=lambda value: value[:24],
)
def test_dropping_hides_no_other_fault(text, words):
    with pytest.raises(UserError, match=words):
        parse_table(text, "t.csv", DROP)


SPEC = Table(file="t.csv", rows="N", columns={"x": "a", "y": "b"})
DROP = SPEC.model_copy(update={"missing": "drop"})
FLOATS = st.floats(allow_nan=False, allow_infinity=False)


@given(
    rows=st.lists(st.tuples(FLOATS, FLOATS), min_size=1, max_size=5),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
)
def test_numbers_come_back_exactly_or_the_doubt_is_named(rows, marks):
    delimiter, decimal = marks
    lines = [delimiter.join(repr(v).replace(".", decimal) for v in row) for row in rows]
    try:
        found = parse_table("\n".join([f"a{delimiter}b", *lines]), "t.csv", SPEC).values
    except UserError as error:
        assert "thousands separator" in str(error)
    else:
        assert list(zip(found["x"], found["y"], strict=True)) == rows


@given(st.lists(st.sampled_from([*',;\t\n" .-e', "1", "234", "a", "total", "é"]), max_size=30))
def test_any_body_gives_full_columns_or_our_own_error(pieces):
    try:
        found = parse_table("a,b\n" + "".join(pieces), "t.csv", SPEC).values
    except UserError as error:
        assert str(error).startswith("t.csv")
    else:
        assert len(found["x"]) == len(found["y"]) == found["N"] > 0


def column(rows, **options):
    table = Table(file="t.csv", columns={"y": "y"}, **options)
    return parse_table("\n".join(["id,y", *rows]), "t.csv", table)


def test_one_mistyped_mark_does_not_turn_its_column_into_thousands():
    rows = ["a,1.204", "b,2.351", 'c,"2,5"', "d,3.118"]
    with pytest.raises(UserError, match=r"row 4.*'2,5' has a decimal comma, by which '1\.204'"):
        column(rows)
    assert column(rows, decimal=",").values["y"] == [1204, 2351, 2.5, 3118]


def test_a_mark_is_taken_for_thousands_in_silence_only_where_a_cell_shows_it():
    guessed = column(["a,1.2", "b,2.35", 'c,"2,514"'])
    assert "'2,514' (row 4, column 'y') is read as 2514" in guessed.notes[0]
    shown = column(['a,"1,000.2"', 'b,"3,000"', 'c,"2,514"'])
    assert shown.values["y"] == [1000.2, 3000, 2514] and not shown.notes


@pytest.mark.parametrize(
    ("closing", "words"),
    [
        (["Total (all sites),10"], "row 5 holds the total"),
        (["Overall,10"], "row 5 holds the total"),
        ([",10"], "row 5 holds the total"),
        (["", "Average,3.33"], "row 6 holds the mean"),
        (["SD,3.2", "Mean,3.3"], "row 6 holds the mean"),
        (["Median,2", "Source: simulated"], "row 5 holds the median"),
        (["id,y", "d,1"], "the header is repeated"),
        (["d,yes"], "write those or FALSE and TRUE"),
    ],
)
def test_rows_that_are_not_observations_are_named(closing, words):
    with pytest.raises(UserError, match=words):
        column(["a,1", "b,2", "c,7", *closing], missing="drop")


def test_a_total_after_rs_row_names_is_one_unless_the_word_is_a_category():
    table = Table(file="t.csv", columns={"y": "y"})
    text = '"","plot","y"\n"1","a",1.5\n"2","b",2.5\n"3","Total",4\n'
    with pytest.raises(UserError, match="row 4 is a total"):
        parse_table(text, "t.csv", table)
    assert parse_table(text.replace('"a"', '"Total"'), "t.csv", table).values["y"] == [1.5, 2.5, 4]


@pytest.mark.parametrize("first", ["1", ".5", "1e-3", "TRUE", "\u22122", "1 000"])
def test_a_wider_table_below_does_not_make_a_title_of_the_first(first):
    with pytest.raises(UserError, match="repeated in row 5, below a table that starts in row 1"):
        column([f"a,{first}", f"b,{first}", "", "id,y,note", "c,3,wet"])


@pytest.mark.parametrize("second", ["id,site", "id,site,note"])
def test_nor_are_two_tables_of_labels_taken_for_one(second):
    table = Table(file="t.csv", factors={"g": "site"})
    with pytest.raises(UserError, match="repeated in row 4"):
        parse_table(f"id,site\na,north\n\n{second}\nb,south\n", "t.csv", table)


@pytest.mark.parametrize("first", ["id,z\na,1", "y\nNA\nNA\nNA"])
def test_a_table_that_is_passed_over_is_named_and_a_title_is_not(first):
    table = Table(file="t.csv", columns={"y": "y"})
    loaded = parse_table(f"{first}\n\nid,y\nc,3\n", "t.csv", table)
    assert loaded.values == {"y": [3]} and "rows of t.csv, above its header" in loaded.notes[0]
    assert not parse_table("y\nThe 2024 trial\n\nid,y\nc,3\n", "t.csv", table).notes


@pytest.mark.parametrize("last", ["Mean,3.4", "All Saints,3", ",2", "d,10"])
def test_an_observation_may_have_a_summarys_label_or_its_value(last):
    assert len(column(["a,1", "b,2", "c,7", last]).values["y"]) == 4


@pytest.mark.parametrize("enabled", [True, False])
def test_a_refused_table_leaves_the_collector_as_it_was(tmp_path, enabled):
    (gc.enable if enabled else gc.disable)()
    try:
        with pytest.raises(UserError):
            read(tmp_path, "id,spend,age,café\n")
        assert gc.isenabled() == enabled
    finally:
        gc.enable()
