"""The starter config that `vicompare init` writes for a program."""

import re

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from tests.support import MODELS, PROGRAMS, invoke
from vicompare.common.stan_text import declared_in
from vicompare.config.experiment_data import read_data
from vicompare.config.loading import load_experiment
from vicompare.methods import OPTION_SCHEMAS
from vicompare.program import Program

PROGRAM = """
functions { real f(data real x) { return x; } }
// data { int commented; }
data {
  int<lower=0> N, J;  // rows; groups
  /* int old; */
  array[N] int<lower=1, upper=J> site;
  matrix[N, 2]
    X;
  real<lower=min({1, 2}), upper=(N > 1 ? 5 : 6)> scale;
  tuple(real, array[2] int) pair;
#include more.stan
}
transformed data { int derived = 1; }
parameters { real mu; }
"""


def starter(folder, monkeypatch, included):
    monkeypatch.setenv("VICOMPARE_CACHE_DIR", str(folder / "cache"))
    (folder / "m.stan").write_text(PROGRAM)
    if included:
        (folder / "more.stan").write_text("vector<lower=0>[N] y;")
    invoke("init", folder / "m.stan", folder, status=0)
    assert not (folder / "cache").exists()  # no toolchain was needed
    return (folder / "m.yaml").read_text()


def test_it_lists_the_data_with_types_and_sizes(tmp_path, monkeypatch):
    assert (
        "#   N      int<lower=0>\n"
        "#   J      int<lower=0>\n"
        "#   site   array[N] int<lower=1, upper=J>\n"
        "#   X      matrix[N, 2]\n"
        "#   scale  real<lower=min({1, 2}), upper=(N > 1 ? 5 : 6)>\n"
        "#   pair   tuple(real, array[2] int)\n"
        "#   y      vector<lower=0>[N]\n"
        "# data:"
    ) in starter(tmp_path, monkeypatch, included=True)


def test_its_sketch_of_a_table_works_once_it_is_filled_in(tmp_path, monkeypatch):
    text = starter(tmp_path, monkeypatch, included=True)
    text = re.sub(r"(?m)^# (table:|  - |    )", r"\1", text).replace("COLUMN", "a")
    (tmp_path / "m.yaml").write_text(text)
    (tmp_path / "data.csv").write_text("a\n7\n")
    values = read_data(load_experiment(tmp_path / "m.yaml", OPTION_SCHEMAS)).values
    assert values == {"N": 1, "J": 1, "site": [1], "X": [(7, 7)], "y": [7]}


def test_an_include_that_is_elsewhere_leaves_the_rest_listed(tmp_path, monkeypatch):
    text = starter(tmp_path, monkeypatch, included=False)
    assert "#   pair " in text and "#   y " not in text and "include-paths" in text


@pytest.mark.parametrize(
    ("program", "names"),
    [(MODELS / "eight_schools.stan", ["J", "y", "sigma"]), (PROGRAMS / "funnel.stan", [])],
)
def test_the_names_are_those_of_the_data_block_alone(program, names):
    assert [v.name for v in declared_in(program.read_text()) if v.block == "data"] == names


def test_a_bounded_parameter_is_found_however_its_size_is_written():
    code = "parameters { real a; vector<lower=0>[n[g[1]]] b, c; tuple(real, simplex[2]) d; }"
    assert Program({"model.stan": code}, {}, (), {}).bounded_parameters == ["b", "c", "d"]


PIECES = [*"{};,<>[]\n ", "data", "int ", "N", "vector[N] ", "y", "//", "/*", "*/", '"']


@given(st.lists(st.sampled_from(PIECES), max_size=20))
def test_any_program_gives_lines_that_fit_in_a_comment(pieces):
    declared = declared_in("data { int N;" + "".join(pieces) + "}")
    assert all(variable.name.isidentifier() for variable in declared)
    assert "\n" not in "".join(variable.type for variable in declared)


def config_for(folder, code, files=()):
    for name, text in {"m.stan": code, **dict(files)}.items():
        (folder / name).write_text(text)
    invoke("init", folder / "m.stan", folder, status=0)
    return yaml.safe_load((folder / "m.yaml").read_text())


def test_a_smooth_from_a_recent_brms_gets_nested(tmp_path):
    """Its scale is a vector, whose size is as unknown as that of the coefficients."""
    code = """// generated with brms
    data { int nb, knots; } parameters { vector[knots] zs_1_1; vector<lower=0>[nb] sds_1; }"""
    assert "nested" in config_for(tmp_path, code)["methods"]


JSON, DUMP, SCRIPT = '{"N": 1, "y": [0]}', "N <- 1\ny <- c(0)", "library(rstan)\nstan('m.stan')"


@pytest.mark.parametrize(
    ("files", "found"),
    [
        ({"m.json": JSON, "data.json": JSON}, "m.json"),
        ({"m.data.R": DUMP}, "m.data.R"),
        ({"m.R": SCRIPT, "data.R": DUMP}, "data.R"),
        ({"data.json": JSON, "data.R": DUMP}, None),
        ({"other.json": JSON}, None),
    ],
)
def test_it_finds_data_of_the_same_name_or_a_lone_data_file(tmp_path, files, found):
    config = config_for(tmp_path, (MODELS / "bernoulli.stan").read_text(), files)
    assert config.get("data") == found and "nested" not in config["methods"]


def test_a_table_beside_it_needs_no_editing_if_its_columns_have_the_programs_names(tmp_path):
    config = config_for(tmp_path, (MODELS / "bernoulli.stan").read_text(), {"data.csv": "Y\n1\n"})
    assert config["table"] == [{"file": "data.csv", "rows": "N", "columns": {"y": "Y"}}]


@pytest.mark.parametrize("program", [MODELS / "eight_schools.stan", PROGRAMS / "centred.stan"])
def test_a_hierarchy_gets_nested(tmp_path, program):
    assert "nested" in config_for(tmp_path, program.read_text())["methods"]


def refused(folder, code):
    (folder / "m.stan").write_text(code)
    result = invoke("init", folder / "m.stan", folder, status=2)
    assert not (folder / "m.yaml").exists()
    return result.stderr


@pytest.mark.parametrize("fault", ["mu ~ normal(0, 1)", "mu ~ normal(zero, 1);"])
def test_a_program_that_will_not_parse_is_reported(tmp_path, fault):
    message = refused(tmp_path, f"parameters {{ real mu; }}\nmodel {{ {fault} }}")
    assert "Stan cannot compile" in message and "m.stan', line 2" in message


OLD = """functions { real[] f(int[,] k) { return {1.0}; } }
data {
  int N;  // as in real old[N]
  int<lower=0, upper=1> y[N];
  vector[N] v[2, N];
}
transformed data { real first[1] = {v[1, y[1] + 1][1]}; }
parameters { real<lower=0> theta[N]; }
"""


def test_every_line_of_the_old_array_syntax_is_given_in_a_form_that_parses(tmp_path):
    changes = re.findall(r"m\.stan:(\d+): .*\n  becomes (.*)", refused(tmp_path, OLD))
    lines = dict(enumerate(OLD.splitlines(), 1)) | {int(number): new for number, new in changes}
    assert [int(number) for number, _ in changes] == [1, 4, 5, 7, 8]
    assert lines[5] == "array[2, N] vector[N] v;"
    assert config_for(tmp_path, "\n".join(lines.values()))["model"] == "m.stan"
