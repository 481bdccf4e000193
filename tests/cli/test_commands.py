"""init, compile, suites, and the entry points."""

import os
import subprocess
import sys

import pandas
import pytest

import vicompare
from tests.support import BERNOULLI, EXAMPLES, contents, invoke, start, write_config
from vicompare.cli.shared import load
from vicompare.config.experiment_data import read_data
from vicompare.results.files import read_results


def test_version_and_help_import_nothing_heavy():
    assert start("--version").communicate()[0] == f"vicompare {vicompare.__version__}\n"
    command = [sys.executable, "-X", "importtime", "-m", "vicompare", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "click" in imported and not imported & {"numpy", "pydantic", "rich", "cmdstanpy"}


@pytest.mark.parametrize("name", [path.stem for path in sorted(EXAMPLES.glob("*.yaml"))])
def test_init_copies_an_example_with_all_its_files(tmp_path, name):
    invoke("init", name, tmp_path, status=0)
    copy, original = (load(folder / f"{name}.yaml") for folder in (tmp_path, EXAMPLES))
    assert copy.model.parent == tmp_path and copy.model.read_text() == original.model.read_text()
    assert read_data(copy).values == read_data(original).values
    assert copy.methods == original.methods


def test_init_never_overwrites_an_edited_file(tmp_path):
    (tmp_path / "bernoulli.stan").write_text("mine")
    assert "overwrite" in invoke("init", "bernoulli", tmp_path, status=2).stderr
    assert contents(tmp_path) == {"bernoulli.stan": b"mine"}
    assert "Did you mean 'bernoulli'?" in invoke("init", "bernouli", status=2).stderr


def test_a_starter_config_finds_the_data_and_runs(tmp_path):
    (model := tmp_path / "my: coin.stan").write_text(BERNOULLI["model"].read_text())
    (tmp_path / "my: coin.data.json").write_text('{"N": 2, "y": [0, 1]}')
    invoke("init", model, tmp_path / "inputs", status=0)
    invoke("run", tmp_path / "inputs" / "my: coin.yaml", "--out", tmp_path / "out", status=0)
    assert read_results(tmp_path / "out").fits_of("fixed_sample")[0].verdict == "good"


def test_compile_prints_only_the_executables_path():
    (path,) = invoke("compile", BERNOULLI["model"], status=0).stdout.splitlines()
    assert os.access(path, os.X_OK)


def test_a_suite_is_one_grid_and_goes_on_past_a_broken_experiment(tmp_path):
    configs = [
        write_config(tmp_path / "a", "coin", **BERNOULLI, methods=["mcmc", "laplace"]),
        write_config(tmp_path, "broken", model=BERNOULLI["model"], data={"N": 3, "y": [1]}),
        write_config(tmp_path / "b", "coin", **BERNOULLI, methods=["pathfinder"]),
    ]
    result = invoke("run", *configs, "--out", tmp_path / "out", "--no-report", status=2)
    assert [line.split() for line in result.stdout.splitlines()] == [
        ["experiment", "use", "mcmc", "laplace", "pathfinder"],
        ["a-coin", "laplace", "reference", "good", "-"],
        ["broken", "error", "-", "-", "-"],
        ["b-coin", "none", "-", "-", "unknown"],
    ]
    grid = pandas.read_csv(tmp_path / "out" / "suite.csv", index_col="experiment")
    assert list(grid.status) == [0, 2, 0] and "'y' has size 1" in grid.message["broken"]
    assert read_results(tmp_path / "out" / "b-coin").fits[0].method == "pathfinder"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "nothing.yaml"], "does not exist"),
        (["run", EXAMPLES], "Cannot read the config"),
        (["run", BERNOULLI["model"]], "vicompare init"),
        (["run", EXAMPLES / "bernoulli.yaml", "--methods", "nuts"], "The methods are"),
        (["run", EXAMPLES / "bernoulli.yaml", "--out", BERNOULLI["model"]], "is a file"),
        (["run", EXAMPLES / "bernoulli.yaml", "--jobs", "0"], "--jobs"),
        (["report", EXAMPLES], "has no results.json"),
    ],
)
def test_bad_usage_is_status_2_with_the_cause(arguments, words):
    assert words in invoke(*arguments, status=2).stderr
