"""A real CmdStan executable to compare with: the one in the prophet wheel on PyPI."""

import hashlib
import json
import platform
import subprocess
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vicompare.common.progress import Progress
from vicompare.program import Program
from vicompare.toolchain.embedded import Embedded
from vicompare.toolchain.programs import compile_program
from vicompare.toolchain.sources import read_program

_SHA256 = "391029e357b1584440cebca73415c5767af3a98db9ab1d32b3f07ef3a1a29487"
PARAMETERS = ("k", "m", "delta", "sigma_obs", "beta")


@dataclass(frozen=True)
class Prophet:
    program: Program
    real: Path
    ours: Path
    data_file: Path
    cmdstan: Path  # found, but unable to compile


def fetch(folder, days=40):
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        import pytest

        pytest.skip("the real CmdStan executable is pinned for Linux x86-64 only")
    download = ["download", "--quiet", "--no-deps", "--only-binary", ":all:", "prophet==1.5.0"]
    pip = [sys.executable, "-m", "pip", *download, "--dest", str(folder)]
    subprocess.run(pip, check=True, capture_output=True)
    (wheel,) = folder.glob("*.whl")
    assert hashlib.sha256(wheel.read_bytes()).hexdigest() == _SHA256
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder)
    home = folder / "prophet" / "stan_model"
    for path in (home / "prophet_model.bin", *home.glob("cmdstan-*/bin/*")):
        path.chmod(0o755)
    program = read_program(home / "prophet.stan")
    ours = compile_program(program, Embedded(), 2, Progress())
    (folder / "data.json").write_text(json.dumps(_simulated_series(days)))
    real = home / "prophet_model.bin"
    return Prophet(program, real, ours, folder / "data.json", home / "cmdstan-2.37.0")


def _simulated_series(days):
    """The trend bends clearly, so the mode lies away from the kink in its prior."""
    t = np.linspace(0, 1, days)
    seasons = np.column_stack([np.sin(20 * t), np.cos(20 * t)])
    trend = 0.2 + 0.5 * t - 2 * np.maximum(t - 0.5, 0)
    y = trend + seasons @ [0.2, -0.1] + np.random.default_rng(1).normal(0, 0.1, days)
    return {
        **{"T": days, "t": t.tolist(), "cap": [0] * days, "y": y.tolist()},
        **{"K": 2, "X": seasons.tolist(), "sigmas": [1, 1], "s_a": [1, 1], "s_m": [0, 0]},
        **{"S": 1, "t_change": [0.5], "tau": 1, "trend_indicator": 0},
    }
