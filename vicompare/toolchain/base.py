"""What the two toolchains have in common."""

import os
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Protocol

from vicompare.common.errors import ToolchainError
from vicompare.common.processes import run_process
from vicompare.common.progress import Progress
from vicompare.common.storage import digest
from vicompare.program import Program

EXECUTABLE = "model"
OUTPUTS = "VICOMPARE_OUTPUTS"  # the variable that launcher/chosen_outputs.hpp reads
STANS_HEADER = "stan/model/model_header.hpp"
SOURCES = Path(__file__).parent / "launcher"
COMPILER_REMEDY = (
    "Install one (`apt install g++ make`, `dnf install gcc-c++ make`, or "
    "`xcode-select --install` on macOS), or set CXX to its path."
)


class Toolchain(Protocol):
    @property
    def stan_version(self) -> str: ...

    @property
    def description(self) -> str: ...

    @property
    def identity(self) -> str:
        """Changes whenever the same program could compile to something else."""

    def whereabouts(self) -> str:
        """A sentence on where it is, or will be."""

    def stanc(self, progress: Progress) -> Path: ...

    def build(self, program: Program, folder: Path, jobs: int, progress: Progress) -> None:
        """Compile the program, already staged in `folder`, to `folder / EXECUTABLE`."""

    def build_around(self, header: Path, folder: Path, jobs: int, progress: Progress) -> None:
        """The same, for the `new_model` of a C++ header that may include its neighbours."""


def sources_digest() -> str:
    return digest({path.name: path.read_text() for path in SOURCES.glob("*pp")})


def environment_for(kept: Sequence[str] | None) -> dict[str, str]:
    """That of an executable which is to write these variables, or all."""
    others = {name: value for name, value in os.environ.items() if name != OUTPUTS}
    return others if kept is None else others | {OUTPUTS: " ".join(kept)}


def run_tool(
    command: Sequence[str | Path], cwd: Path | None = None, env: Mapping[str, str] | None = None
) -> subprocess.CompletedProcess[str]:
    try:
        return run_process(command, cwd=cwd, env=env)
    except OSError as error:
        raise ToolchainError(f"Cannot run {command[0]}: {error.strerror}.") from None


def telling_lines(output: str, most: int = 6) -> str:
    """The lines of a tool's output that name an error, or else its last ones."""
    lines = [line.strip()[:300] for line in output.splitlines() if line.strip()]
    marks = ("error", "undefined reference", "***", "no space left")
    errors = [line for line in lines if any(mark in line.lower() for mark in marks)]
    return "\n".join(errors[:most] or lines[-most:])
