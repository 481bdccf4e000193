"""Running the product as a user does, and reading what it wrote."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas
import psutil
from click.testing import CliRunner

from vicompare.cli import commands
from vicompare.common.progress import Progress
from vicompare.fit import Problem
from vicompare.results.files import read_results
from vicompare.toolchain.embedded import Embedded
from vicompare.toolchain.interpreter import interpreted_executable

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES, MODELS, PROGRAMS = ROOT / "configs", ROOT / "stan_models", ROOT / "tests" / "programs"
BERNOULLI = {"model": MODELS / "bernoulli.stan", "data": {"N": 10, "y": [0, 1, *[0] * 7, 1]}}
SCHOOLS = {"J": 8, "y": [28, 8, -3, 7, -1, 1, 18, 12], "sigma": [15, 10, 16, 11, 9, 11, 10, 18]}
# The examples of one posterior, which leaves out those with `datasets`.
SINGLE_EXAMPLES = [
    p.stem for p in sorted(EXAMPLES.glob("*.yaml")) if "datasets:" not in p.read_text()
]
# Where the engine is beside the point, this saves a compile.
INTERPRETED = {"engine": "interpreted"}
STANS_FIVE = ["mcmc", "meanfield", "fullrank", "pathfinder", "laplace"]
ENDLESS = {"method": "mcmc", "iter_warmup": 2_000_000_000}

# Standard errors. Chance exceeds this once in 16,000 comparisons, and the suite makes hundreds.
Z = 4


def invoke(*arguments, status=None):
    """A command in this process, which saves its imports. An exception fails the test."""
    result = CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)
    assert status in (None, result.exit_code), result.output
    return result


def start(*arguments, **options):
    """A command in a process of its own."""
    command = [sys.executable, "-m", "vicompare", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, text=True, **pipes, **options)


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def stan_processes(ancestor, warmup=ENDLESS["iter_warmup"]):
    """The descendants that are sampling with this many warmup iterations."""
    found = []
    for process in psutil.Process(ancestor).children(recursive=True):
        with suppress(psutil.Error):
            if f"num_warmup={warmup}" in process.cmdline():
                found.append(process)
    return found


def write_config(folder, name="config", **settings):
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{name}.yaml"
    lines = (f"{key}: {json.dumps(value, default=str)}\n" for key, value in settings.items())
    path.write_text("".join(lines))
    return path


def run(folder, *flags, status=0, report=False, **settings):
    out, flags = folder / "out", flags if report else [*flags, "--no-report"]
    config = write_config(folder, **settings)
    return Run(invoke("run", config, "--out", out, *flags, status=status), out)


def refusal(folder, **settings):
    """The message of a run that must stop with status 2 and write nothing."""
    refused = run(folder, status=2, **settings)
    assert not refused.folder.exists() and not refused.result.stdout
    return refused.result.stderr.partition("Error: ")[2]


def contents(folder):
    return {
        os.path.relpath(path, folder): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file()
    }


@dataclass
class Run:
    result: object
    folder: Path

    @cached_property
    def results(self):
        return read_results(self.folder)

    @property
    def text(self):
        """What it printed, with lines unwrapped."""
        return " ".join(self.result.stdout.split())

    def fit(self, name):
        return self.results.fits_of(name)[0]

    def row(self, name, variable):
        fit = self.fit(name)
        assert fit.status == "ok", fit.reason
        return next(row for row in fit.variables if row.variable == variable)

    def table(self, name):
        return pandas.read_csv(self.folder / f"{name}.csv")


def assert_moments(row, mean, sd):
    assert abs(row.mean - mean) < Z * row.mcse_mean, row
    assert abs(row.sd - sd) < Z * row.mcse_sd, row


def problem(program, executable, data_file, parameters, kept, draws, folder):
    """Without an `executable` it gets the interpreted one, which saves a compile."""
    if not (executable and executable.is_file()):
        executable = interpreted_executable(
            program, data_file, Embedded(), 1, Progress(), kept=kept
        )
    files = {"executable": executable, "data_file": data_file, "folder": folder}
    files["stanc"] = Embedded().stanc(Progress())
    return Problem(program=program, parameters=parameters, kept=kept, draws=draws, **files)


def gaussian(size=4, rho=0.95, scale=None):
    """x[d] has mean d, and neighbours correlate by rho."""
    scale = scale or [10.0 ** (d % 3 - 1) for d in range(size)]
    return {"model": PROGRAMS / "gaussian.stan", "data": {"D": size, "rho": rho, "scale": scale}}


def unmoved(name, **inits):
    """Mean-field that stays where it starts, with an sd of 1."""
    options = {"iter": 1, "eta": 1e-9, "adapt_engaged": False, "inits": inits}
    return {"method": "meanfield", "name": name} | options
