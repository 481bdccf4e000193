"""What a run prints."""

import math
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import BERNOULLI, SINGLE_EXAMPLES, run, write_config
from vicompare.report.numbers import number
from vicompare.report.suite import SuiteRow, suite_lines


@pytest.mark.parametrize("name", SINGLE_EXAMPLES)
def test_every_example_runs_whole_and_reads_at_80_columns_through_a_pipe(example, name):
    done = example(name)
    assert max(map(len, done.result.stdout.splitlines())) <= 80 and "\x1b" not in done.result.output
    assert done.results.is_judged and {fit.status for fit in done.results.fits} == {"ok"}
    assert "not-drawn" not in (done.folder / "report.html").read_text()


def test_each_method_has_the_table_that_stan_users_know(example):
    done = example("bernoulli")
    assert done.text.count("variable mean median sd mad q5 q95") == 5
    assert done.text.count("q95 rhat ess_bulk ess_tail lp__") == 1
    assert done.text.count("lp__") == 2 and done.text.count("lp_approx__") == 1
    assert "variable mcmc meanfield fullrank pathfinder laplace theta" in done.text
    assert "Fitting" in done.result.stderr and "Fitting" not in done.text


def test_a_title_cannot_steer_the_terminal(tmp_path):
    done = run(tmp_path, **BERNOULLI, methods=["laplace"], title="[red]a\x1b]0;b\x07")
    assert done.result.stdout.startswith("[red]a ]0;b")


def test_a_terminal_gets_live_progress_and_colour(tmp_path):
    config = write_config(tmp_path, **BERNOULLI, methods=["mcmc", "laplace"])
    command = [sys.executable, "-m", "vicompare", "run", config, "--no-cache", "--no-report"]
    (reader, terminal), screen = pty.openpty(), b""
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, cwd=tmp_path, stdout=terminal, stderr=terminal, env=environment):
        os.close(terminal)
        with suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(reader, 4096):
                screen += chunk
    os.close(reader)
    assert b"Fitting config.yaml 0/2" in screen and b"\x1b[32mgood" in screen


@given(st.floats(-1e6, 1e6), st.floats(0.001, 1000), st.integers(-200, 200))
def test_a_printed_number_is_right_to_a_hundredth_of_its_spread(value, spread, exponent):
    value, spread = value * math.pow(10, exponent), spread * math.pow(10, exponent)
    text = number(value, spread)
    assert abs(float(text) - value) <= 0.01 * spread and len(text) <= 22


def test_a_suite_with_long_names_is_one_table_at_80_columns():
    methods = ["mcmc", "meanfield", "fullrank", "pathfinder", "laplace", "fixed_sample"]
    verdicts = tuple((name, "fair", "good in 3 of 5, fair in 2 (borderline)") for name in methods)
    names = [f"{'eight_schools-' * 6}{ending}" for ending in ("centred", "noncentred")]
    lines = list(suite_lines([SuiteRow(n, 0, "", "", "laplace", verdicts) for n in names], 80))
    assert max(map(len, lines)) <= 80 and sum(line.startswith("experiment") for line in lines) == 1
    assert lines[2].split()[0].endswith("noncentred") and lines[2].split()[1:] == ["5", *["F*"] * 6]
    assert "5 laplace" in " ".join(lines) and "F fair" in lines
