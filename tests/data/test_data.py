"""Data files in each format, and data against the program's declarations."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from tests.data.samples import conformed
from tests.support import BERNOULLI, MODELS, refusal, run
from vicompare.common.errors import UserError
from vicompare.data.json_data import parse_json
from vicompare.data.rdump import parse_rdump
from vicompare.data.text import decode
from vicompare.toolchain.sources import read_program

MODEL, Y = BERNOULLI["model"], BERNOULLI["data"]["y"]


def test_every_source_gives_the_same_posterior(tmp_path):
    (tmp_path / "d.json").write_bytes(json.dumps(BERNOULLI["data"]).encode("utf-16"))
    (tmp_path / "d.R").write_text(f"N <- 10L\r\ny <-\r\nc{tuple(Y)}\r\n")
    (tmp_path / "y.json").write_text(json.dumps({"y": [bool(v) for v in Y], "unused": "text"}))
    (tmp_path / "d.tsv").write_text("".join(f"{a}\t{b}\n" for a, b in enumerate(["Won", *Y])))
    table = {"file": "d.tsv", "rows": "N", "columns": {"y": "won"}}
    sources = [{"data": d} for d in (BERNOULLI["data"], "d.json", "d.R", ["y.json", {"N": 10.0}])]
    means = {
        run(tmp_path, model=MODEL, methods=["laplace"], **source).row("laplace", "theta").mean
        for source in (*sources, {"table": table})
    }
    assert len(means) == 1


def test_a_program_in_another_encoding_is_the_same_program(tmp_path):
    text = "// café\n" + MODEL.read_text()
    hashes = set()
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252"):
        (tmp_path / "m.stan").write_bytes(text.replace("\n", "\r\n").encode(encoding))
        hashes.add(read_program(tmp_path / "m.stan").fingerprint)
    assert len(hashes) == 1


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"N": 10.5, "y": Y}, "'N' is declared int, but is 10.5"),
        ({"y": Y}, "declares 'N', but the data has no such variable"),
        ({"N": 10}, "declares 'y', but the data has no such variable"),
        ({"N": 10, "Y": Y}, "Did you mean it by 'Y'?"),
        ({"N": 9, "y": Y}, "'y' has size 10, but the program declares size 9"),
        ({"N": 2, "y": [0, 7]}, "y[2] is 7"),
        ({"N": 2, "y": [0, None]}, "'y[2]' is empty"),
        ([{"N": 10, "y": Y}, {"N": 10}], "'N' is set in both"),
    ],
)
def test_bad_data_is_refused_once_by_name(tmp_path, data, words):
    assert refusal(tmp_path, model=MODEL, data=data).count(words) == 1


def test_names_in_the_config_are_checked_against_the_program(tmp_path):
    assert "Did you mean 'theta'?" in refusal(tmp_path, **BERNOULLI, variables=["thetta"])
    correlated = {"model": MODELS / "correlated_gaussian.stan", "data": {"rho": 0.5}}
    assert "no element x[3]" in refusal(tmp_path, **correlated, variables=["x[3]"])
    mistyped = {"method": "laplace", "opt_args": {"inits": {"thetta": 0.5}}}
    assert "Did you mean 'theta'?" in refusal(tmp_path, **BERNOULLI, methods=[mistyped])
    assert refusal(tmp_path, model=MODEL).count("the data has no such variable") == 2


def test_draws_that_cannot_fit_in_memory_are_refused(tmp_path):
    assert "GB of memory" in refusal(tmp_path, **BERNOULLI, draws=2_000_000_000)


def test_values_that_stan_users_write_are_accepted():
    assert [conformed(value, "int") for value in (10.0, True, False)] == [10, 1, 0]
    assert type(conformed(10.0, "int")) is int
    nan, *rest = conformed(["NaN", "Inf", "-Inf"], dimensions=1)
    assert math.isnan(nan) and rest == [math.inf, -math.inf]
    assert conformed([], dimensions=2) == []


def test_stan_reads_what_is_accepted(tmp_path):
    (tmp_path / "m.stan").write_text(
        "data { real a; real b; matrix[0, 3] empty; matrix[2, 3] m; }\n"
        "parameters { real x; }\n"
        "model { x ~ normal(is_nan(a) + 10 * is_inf(b) + 100 * m[1, 2] + rows(empty), 1); }\n"
    )
    (tmp_path / "m.R").write_text("m <- structure(1:6, .Dim = c(2, 3))")
    data = ["m.R", {"a": "NaN", "b": "Inf", "empty": []}]
    done = run(tmp_path, model="m.stan", data=data, methods=["optimize"])
    assert done.row("optimize", "x").mean == pytest.approx(311, abs=1e-3)


@pytest.mark.parametrize(
    ("value", "kind", "dimensions", "words"),
    [
        ([[1, 2], [3]], "real", 2, "'v[2]' has 1 values, but the first row has 2"),
        ([[1, 2], [3, "x"]], "real", 2, "'v[2,2]' should be a number"),
        ([3, 4], "real", 2, "'v[1]' should be a list"),
        (None, "real", 1, "or `[]` if it has none"),
        (["a", "b"], "int", 1, "`factors`"),
        ([3, 4], "real", 0, "should be a single real"),
        (2**31, "int", 0, "32-bit"),
    ],
)
def test_a_value_of_the_wrong_form_is_placed(value, kind, dimensions, words):
    with pytest.raises(UserError) as caught:
        conformed(value, kind, dimensions)
    assert words in str(caught.value)


@pytest.mark.parametrize("number", ["1e400", "-1E+400", "1e-400", "0." + "0" * 400 + "1"], ids=len)
def test_a_number_beyond_a_reals_range_is_refused_where_it_is_needed(number):
    in_json = parse_json(f'{{"v": [0e999, {number}]}}', "d.json")["v"]
    in_dump = parse_rdump(f"v <- c(0e999, {number})", "d.R")["v"]
    for value in (in_json, in_dump, [0, number]):
        with pytest.raises(UserError, match=r"'v\[2\]' is .* beyond the range of a real"):
            conformed(value, dimensions=1)
    extremes = parse_json("[1.7e308, 5e-324, 0e-400]", "d.json")
    assert conformed(extremes, dimensions=1) == [1.7e308, 5e-324, 0]


def test_an_r_scalar_serves_as_a_container_of_one():
    value = parse_rdump("v <- 3", "d.R")["v"]
    assert [conformed(value, dimensions=d) for d in (0, 1, 2)] == [3, [3], [[3]]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("N <- 1\nx <- system('ls')", "d.R:2: expected a number but found 'system'"),
        ("x <- list(a = 1, b = quit())", "R code is not run"),
        ("x <- c(1, 2", "cut short"),
        ("x <- 1:1000000000", "ranges exceed"),
        ("x <- 1 + 2", "expected '<-'"),
        ("x <- structure(1:5, .Dim = c(2, 3))", "do not fill"),
        ("x <- " + "c(" * 100, "nested deeper"),
    ],
)
def test_an_r_dump_is_parsed_and_never_run(text, words):
    with pytest.raises(UserError) as caught:
        parse_rdump(text, "d.R")
    assert words in str(caught.value)


def test_hand_edited_json_is_read_and_a_repeated_name_is_not():
    text = '{"a": [1, Inf,], // note\n "b": "x, ] // y",}'
    assert parse_json(text, "d.json") == {"a": [1, math.inf], "b": "x, ] // y"}
    with pytest.raises(UserError, match="'a' is set twice"):
        parse_json('{"a": 1, "a": 2}', "d.json")
    with pytest.raises(UserError, match=r"d\.json:2: not valid JSON"):
        parse_json('{"a": 1,\n "b": [1,,2]}', "d.json")


@given(arrays.arrays(float, arrays.array_shapes(), elements=st.floats(-1e300, 1e300)))
def test_an_r_array_comes_back_with_columns_filled_first(array):
    values = ", ".join(map(repr, array.ravel(order="F").tolist()))
    text = f"`a` <- structure(c({values}), dim = c({', '.join(map(str, array.shape))}))"
    np.testing.assert_array_equal(parse_rdump(text, "d.R")["a"], array)


R_PIECES = ["x", "<-", "=", "c(", "structure(", ",.Dim=", "integer(", "1", "0", "2.5", "1e999"]
R_PIECES += [*'),:-\n"#', "Inf", "NaN", "x<-", "9" * 30]
R_PIECES += ["list(", "NA", "NULL", ",class=", ",levels=", ",names=", '"data.frame"', '"a"']
JSON_PIECES = [*'{}[],:"\\\n', '"a"', "1", "Inf", "NaN", "//", "/*", "*/", "1e999", "null"]


@pytest.mark.parametrize(("parse", "pieces"), [(parse_rdump, R_PIECES), (parse_json, JSON_PIECES)])
@given(data=st.data())
def test_any_text_gives_stan_data_or_our_own_error(parse, pieces, data):
    text = "".join(data.draw(st.lists(st.sampled_from(pieces), max_size=14)))
    kind, dimensions = data.draw(st.sampled_from(["int", "real"])), data.draw(st.integers(0, 2))
    try:
        is_dump = parse is parse_rdump
        found = parse("n<-1;x<-" + text, "d.R")["x"] if is_dump else parse(text, "d.json")
        assert np.ndim(conformed(found, kind, dimensions)) <= dimensions
    except UserError as error:
        assert str(error).startswith(("d.R", "d.json"))


@given(st.sampled_from([b"", b"\xff\xfe", b"\xef\xbb\xbf"]), st.binary(max_size=30))
def test_any_bytes_give_text_or_our_own_error(mark, content):
    try:
        assert not {"\0", "\r"} & set(decode(mark + content, "f"))
    except UserError as error:
        assert "where text is needed" in str(error) or (mark and "Save it as UTF-8" in str(error))


def test_an_r_dump_may_spell_nan_and_infinity_as_stan_allows():
    *nans, high, low = parse_rdump("x <- c(nan, NAN, infinity, -INF)", "d.R")["x"]
    assert all(map(math.isnan, nans)) and (high, low) == (math.inf, -math.inf)
