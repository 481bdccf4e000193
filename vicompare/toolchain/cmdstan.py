"""An installed CmdStan, compiled with through cmdstanpy."""

import json
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from vicompare.common.errors import ToolchainError, UserError
from vicompare.common.progress import Progress
from vicompare.common.storage import cache_dir, digest, locked_folder
from vicompare.program import MAIN_FILE, USER_HEADER, Program
from vicompare.toolchain.base import (
    COMPILER_REMEDY,
    EXECUTABLE,
    SOURCES,
    run_tool,
    sources_digest,
    telling_lines,
)
from vicompare.toolchain.entry import ensure_entry

OLDEST = (2, 37)

# cmdstanpy finds CmdStan through the environment, so it gets a process of its own.
_COMPILE = "import cmdstanpy, json, sys; cmdstanpy.compile_stan_file(**json.loads(sys.argv[1]))"
_INSTALL = "import cmdstanpy, sys; sys.exit(not cmdstanpy.install_cmdstan(cores=int(sys.argv[1])))"
_OUR_HEADER = SOURCES.with_name("cmdstan_header.hpp")
_TRIAL = "parameters { real x; } model { x ~ std_normal(); }\n"


@dataclass(frozen=True)
class CmdStan:
    folder: Path
    stan_version: str

    @property
    def description(self) -> str:
        return f"CmdStan {self.stan_version}"

    @property
    def identity(self) -> str:
        local = self.folder / "make" / "local"
        settings = local.read_bytes() if local.is_file() else None
        compiler = os.environ.get("CXX")
        return digest(self.folder, self.stan_version, settings, compiler, sources_digest())

    def whereabouts(self) -> str:
        return f"It is in {self.folder}."

    def stanc(self, progress: Progress) -> Path:
        return self.folder / "bin" / "stanc"

    def build(self, program: Program, folder: Path, jobs: int, progress: Progress) -> None:
        # make builds shared objects in CmdStan's own folder whenever they are missing.
        with locked_folder(self.folder):
            try:
                self._make(program, folder, _OUR_HEADER.name)
            except UserError:  # a later Stan may not suit our header, which only chooses outputs
                self._make(program, folder, USER_HEADER if USER_HEADER in program.files else None)

    def build_around(self, header: Path, folder: Path, jobs: int, progress: Progress) -> None:
        files = {path.name: path.read_text() for path in header.parent.glob("*.hpp")}
        # make needs a Stan program. Its own `new_model` is renamed out of the way.
        files[MAIN_FILE] = _TRIAL
        files[USER_HEADER] = (
            f'#include "{header.name}"\n#undef new_model\n#define new_model unused_model\n'
        )
        program = Program(files, {MAIN_FILE: MAIN_FILE}, (), {"LDLIBS_LANG": "-ldl"})
        try:
            with progress.working("Building the interpreter's adapter, once"):
                self.build(program, folder, jobs, progress)
        except UserError as error:  # none of it is the user's
            raise ToolchainError(str(error)) from None

    def _make(self, program: Program, folder: Path, header: str | None) -> None:
        # make cannot take paths with spaces, which the cache's may have.
        with tempfile.TemporaryDirectory(prefix="vicompare-") as name:
            scratch = Path(name)
            for source in (*SOURCES.glob("*.hpp"), _OUR_HEADER):
                shutil.copyfile(source, scratch / source.name)
            arguments = {
                "src": str(program.stage(scratch)),
                "stanc_options": dict.fromkeys(program.stanc_flags, True),
                "cpp_options": program.cpp_options,
                "user_header": header and str(scratch / header),
            }
            result = run_tool(
                [sys.executable, "-P", "-c", _COMPILE, json.dumps(arguments)],
                env=os.environ | {"CMDSTAN": str(self.folder), "TMPDIR": name},
            )
            if result.returncode or not (scratch / EXECUTABLE).is_file():
                console = result.stderr.rpartition("Console:")[2]
                blame = UserError if program.stanc_flags or program.cpp_options else ToolchainError
                raise blame(f"CmdStan's make failed: {telling_lines(console, 3)}")
            shutil.move(scratch / EXECUTABLE, folder / EXECUTABLE)


def candidates() -> Iterator[tuple[str, Path]]:
    """Where a CmdStan may be, and what pointed there, in order of preference."""
    if named := os.environ.get("CMDSTAN"):
        yield "$CMDSTAN", Path(named).expanduser().absolute()
    installed = [path for path in (Path.home() / ".cmdstan").glob("cmdstan-*") if path.is_dir()]
    for folder in sorted(installed, key=lambda path: _release_order(path.name), reverse=True):
        yield "~/.cmdstan", folder
    conda = Path(os.environ.get("CONDA_PREFIX") or sys.prefix) / "bin" / "cmdstan"
    if conda.is_dir():
        yield "conda", conda


def examine(folder: Path, progress: Progress) -> CmdStan:
    """The CmdStan in `folder`, or a ToolchainError that says why it will not do."""
    try:
        makefile = (folder / "makefile").read_text(errors="replace")
    except OSError:
        raise ToolchainError("it has no makefile") from None
    if not (version := re.search(r"^CMDSTAN_VERSION\s*:?=\s*(\d\S*)", makefile, re.MULTILINE)):
        raise ToolchainError("its makefile names no version")
    if _numbers(version[1]) < OLDEST:
        raise ToolchainError(f"version {version[1]} is older than {OLDEST[0]}.{OLDEST[1]}")
    if not (folder / "bin" / "stanc").is_file():
        raise ToolchainError("it cannot compile: bin/stanc is missing; run `make build` there")
    cmdstan = CmdStan(folder, version[1])

    def trial(entry: Path) -> None:
        program = Program({MAIN_FILE: _TRIAL}, {MAIN_FILE: MAIN_FILE}, (), {})
        with progress.working(f"Checking that the CmdStan in {folder} can compile"):
            cmdstan.build(program, entry, 1, progress)
        (entry / EXECUTABLE).unlink()

    # Only success is remembered, so a CmdStan that has been mended is picked up.
    try:
        ensure_entry(cache_dir("toolchain") / f"cmdstan-{cmdstan.identity}", trial, progress)
    except ToolchainError as error:
        raise ToolchainError(f"it cannot compile. {str(error).splitlines()[0]}") from None
    return cmdstan


def install(jobs: int, progress: Progress) -> None:
    if not shutil.which(os.environ.get("MAKE", "make")):
        raise ToolchainError(f"CmdStan needs make and a C++ compiler. {COMPILER_REMEDY}")
    progress.say("cmdstanpy will download CmdStan from GitHub into ~/.cmdstan, and build it.")
    with progress.working("Installing CmdStan (several minutes)"):
        result = run_tool([sys.executable, "-P", "-c", _INSTALL, str(jobs)])
    if result.returncode:
        raise ToolchainError(
            f"Could not install CmdStan.\n{telling_lines(result.stdout + result.stderr, 3)}\n"
            "Check that GitHub can be reached, or install CmdStan another way "
            "(`conda install -c conda-forge cmdstan`) and set CMDSTAN to its folder."
        )


def _numbers(text: str) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"\d+", text))


def _release_order(name: str) -> tuple[tuple[int, ...], bool, tuple[int, ...]]:
    """Sorts oldest first, with a release after its candidates."""
    version, mark, candidate = name.partition("-rc")
    return _numbers(version), not mark, _numbers(candidate)
