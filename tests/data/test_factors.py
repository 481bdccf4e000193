"""Labels to codes."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.data.samples import message, parse_table, read_table, spec
from tests.support import BERNOULLI, refusal


def coded(labels, missing="error", **factor):
    text = "g;y\n" + "".join(f"{label};1\n" for label in labels)
    factors = {"g": {"column": "g", "count": "J"} | factor}
    return parse_table(text, "t.csv", spec(factors=factors, missing=missing))


@pytest.mark.parametrize(
    ("labels", "levels", "codes", "order"),
    [
        (["west", "East", "north"], None, [3, 1, 2], ["East", "north", "west"]),
        (["10", "0", "9", " 9"], None, [3, 1, 2, 2], ["0", "9", "10"]),
        (["10,5", "2,5", "-1"], None, [3, 2, 1], ["-1", "2,5", "10,5"]),
        (["10", "9", "x"], None, [1, 2, 3], ["10", "9", "x"]),
        (["007", "010"], None, [1, 2], ["007", "010"]),
        ([2**60 + 1, 2**60], None, [2, 1], [str(2**60), str(2**60 + 1)]),
        (["é", "e\u0301", "f"], None, [1, 1, 2], ["é", "f"]),
        (["None", "Na"], None, [2, 1], ["Na", "None"]),
        (["total", "total", "partial"], None, [2, 2, 1], ["partial", "total"]),
        (["b", "a"], ["b", "c", "a"], [1, 3], ["b", "c", "a"]),
        (["007", "1.50"], [1.5, 7], [2, 1], ["1.50", "007"]),
        (["True", "false"], [True, False], [1, 2], ["True", "false"]),
        (["Aa", "aa", "AA"], ["aa", "Aa", "AA"], [2, 1, 3], ["aa", "Aa", "AA"]),
        (["NA", "Total"], ["NA", "Total"], [1, 2], ["NA", "Total"]),
    ],
)
def test_labels_are_numbered_in_the_stated_order(labels, levels, codes, order):
    loaded = coded(labels, levels=levels)
    assert loaded.values == {"g": codes, "J": len(order)} and loaded.levels == {"g": order}


@pytest.mark.parametrize(
    ("labels", "levels", "words"),
    [
        (["east", "west", "East"], None, "row 4, column 'g': 'East' and 'east' in row 2 differ"),
        (["east", "east "], ["east"], "only in case or spaces"),
        (["east", " east"], None, "only in case or spaces"),
        (["New York", "New\u00a0York"], None, "only in case or spaces"),
        (["New York", "NewYork"], None, "only in case or spaces"),
        (["Acme Inc", "Acme Inc."], None, "or a last dot"),
        (["1.1", "1.10"], None, "spell the same number"),
        (
            ["east", "wst"],
            ["east", "west"],
            "'wst' is not among the `levels`. Did you mean 'west'?",
        ),
        (["a", ""], None, "row 3, column 'g': the cell is empty"),
        (["a", "NA"], None, "If it is a group, list it in `levels`"),
        (["a", "#REF!"], None, "spreadsheet error"),
        (["a", "Total"], None, "row 3 is a total"),
        (["a", "Total", "b"], None, "row 3, column 'g': 'Total' marks a total"),
        (["a", "a Total", "b"], None, "'a Total' marks a total"),
    ],
)
def test_a_doubtful_label_is_placed_and_never_becomes_a_group(labels, levels, words):
    assert words in message(lambda: coded(labels, levels=levels))


def test_levels_come_from_the_rows_that_are_kept():
    table = spec(columns={"y": "y"}, factors={"g": "g"}, missing="drop")
    loaded = parse_table("g,y\nc,1\na,NA\nNA,2\nb,3\n", "t.csv", table)
    assert loaded.values == {"y": [1, 3], "g": [2, 1]} and loaded.levels == {"g": ["b", "c"]}


def test_a_label_that_is_its_columns_name_is_not_the_header():
    text = '"","arm","y"\n"1","control",1\n"2","arm",2\n"3","control",3\n'
    assert parse_table(text, "t.csv", spec(factors={"g": "arm"})).values == {"g": [2, 1, 2]}


def test_factors_share_a_count_only_if_they_share_their_labels():
    def teams(**more):
        factors = {name: {"column": name, "count": "J"} | more for name in ("home", "away")}
        return parse_table("home,away\na,b\nb,c\n", "t.csv", spec(factors=factors)).values

    assert "Give both the same `levels`" in message(teams)
    assert teams(levels=["a", "b", "c"]) == {"home": [1, 2], "away": [2, 3], "J": 3}


def test_a_guessed_encoding_is_owned_up_to_and_never_joins_labels(tmp_path):
    (path := tmp_path / "t.csv").write_bytes("g\nÎle\nb\n".encode("cp1252"))
    loaded = read_table(path, spec(factors={"g": "g"}))
    assert loaded.levels == {"g": ["b", "Île"]} and "encoding was guessed" in loaded.notes[0]
    path.write_bytes(b"g\nx\x81\nx\x8d\n")
    assert "Set `encoding`" in message(read_table, path, spec(factors={"g": "g"}))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "needs the key 'columns' or 'factors'"),
        ({"rows": "y", "columns": {"y": "a"}}, "'y' is under both `rows` and `columns`"),
        ({"factors": {"g": {"column": "a", "count": "g"}}}, "both `factors` and `count`"),
        ({"factors": {"g": {"column": "a", "count": 3}}}, "should name the variable"),
        ({"factors": {"g": {"column": "a", "levels": [1, 1]}}}, "has '1' twice"),
        ({"factors": {"g": {"column": "a", "level": [1]}}}, "Did you mean 'levels'?"),
        ({"factors": {"../g": "a"}}, "not the name of a Stan variable"),
        ({"columns": {"y": "a"}, "missing": "skip"}, "'error' or 'drop'"),
    ],
)
def test_a_mistake_in_the_section_is_named(tmp_path, keys, words):
    (tmp_path / "t.csv").write_text("a\n1\n")
    assert words in refusal(tmp_path, model=BERNOULLI["model"], table={"file": "t.csv"} | keys)


@given(st.lists(st.integers(-(10**20), 10**20), min_size=1, max_size=8))
def test_numeric_ids_keep_their_order(ids):
    assert coded(ids).values["g"] == [sorted(set(ids)).index(each) + 1 for each in ids]


@given(st.lists(st.text("abAé1. ", min_size=1, max_size=3).filter(str.strip), min_size=1))
def test_the_levels_give_each_label_back_or_two_are_too_alike(labels):
    try:
        loaded = coded(labels)
    except Exception as error:
        assert "Write them alike" in str(error)
    else:
        levels = loaded.levels["g"]
        assert [levels[code - 1] for code in loaded.values["g"]] == [x.strip() for x in labels]
        assert set(loaded.values["g"]) == set(range(1, loaded.values["J"] + 1))
