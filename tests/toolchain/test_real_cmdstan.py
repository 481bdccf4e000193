"""What an installed CmdStan does otherwise than our launcher, on the real one from prophet."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest

from tests.prophet import PARAMETERS
from tests.support import problem
from vicompare.common.storage import fits_folder
from vicompare.engine.density import Density
from vicompare.engine.stan_run import run_stan
from vicompare.methods import load_method
from vicompare.toolchain import embedded
from vicompare.toolchain.base import SOURCES

# What our header does in a program that CmdStan compiles, for one that is compiled already.
HEADERS_PART = """
#include "timed_numbers.hpp"
static const bool begun = (launcher::time_numbers(), launcher::end_setup(), true);
"""


def problem_for(prophet, executable, folder, kept=PARAMETERS):
    return problem(prophet.program, executable, prophet.data_file, PARAMETERS, kept, 10, folder)


def test_formatting_is_not_charged_and_changes_no_digit(prophet, tmp_path):
    (tmp_path / "timed.cpp").write_text(HEADERS_PART)
    flags = ["-std=c++17", "-O2", "-shared", "-fPIC", "-I", SOURCES, "-I", SOURCES.parent]
    command = [*embedded._compiler(), *flags, "timed.cpp", "-o", "timed.so"]
    subprocess.run(command, cwd=tmp_path, check=True)
    given = problem_for(prophet, prophet.real, tmp_path, (*PARAMETERS, "trend"))

    def pathfinder(step, draws, **environment):
        return run_stan(
            given, "pathfinder", step, 1, environment, num_single_draws=100, draws=draws
        )

    preload = {"LD_PRELOAD": str(tmp_path / "timed.so")}
    # Resampling more from the same paths adds output, and next to no work.
    plain, timed = pathfinder("plain", 20_000), pathfinder("timed", 20_000, **preload)
    np.testing.assert_array_equal(timed.draws, plain.draws)
    assert plain.output_seconds == 0 and timed.output_seconds > timed.cpu_seconds


def test_a_comma_in_the_caches_path_does_not_reach_it(prophet, tmp_path, monkeypatch):
    given, laplace = problem_for(prophet, prophet.real, tmp_path), load_method("laplace")
    monkeypatch.setenv("VICOMPARE_CACHE_DIR", str(tmp_path / "one, two"))
    with fits_folder() as folder:
        assert len(laplace.fit(replace(given, folder=folder), laplace.Options(), 1).flat) == 10
    assert not folder.exists()


def test_the_oldest_stanc_serves_the_methods_in_this_process(prophet, tmp_path):
    given = problem_for(prophet, prophet.ours, tmp_path)
    ours, oldest = (
        Density(replace(given, stanc=stanc), 1)
        for stanc in (given.stanc, prophet.cmdstan / "bin" / "stanc")
    )
    assert oldest.constant() == pytest.approx(ours.constant())
