"""The starter config that `vicompare init` writes for a program."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import MODELS, PROGRAMS, invoke
from vicompare.config.experiment_data import read_data
from vicompare.config.loading import load_experiment
from vicompare.data.data_block import declared_data, table_sketch
from vicompare.methods import OPTION_SCHEMAS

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
    text = re.sub(r"(?m)^# (table:|  \w+: )", r"\1", text).replace("COLUMN", "a")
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
    assert [variable.name for variable in declared_data(program.read_text())] == names


PIECES = [*"{};,<>[]\n ", "data", "int ", "N", "vector[N] ", "y", "//", "/*", "*/", '"']


@given(st.lists(st.sampled_from(PIECES), max_size=20))
def test_any_program_gives_lines_that_fit_in_a_comment(pieces):
    declared = declared_data("data { int N;" + "".join(pieces) + "}")
    assert all(variable.name.isidentifier() for variable in declared)
    assert "\n" not in "".join([*(variable.type for variable in declared), *table_sketch(declared)])
