"""An installed CmdStan, which compiles by its own makefiles."""

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from vicompare.common.errors import ToolchainError, UserError
from vicompare.common.progress import Progress
from vicompare.common.storage import cache_dir, digest, locked_folder, write_atomically
from vicompare.program import MAIN_FILE, USER_HEADER, Program
from vicompare.toolchain.base import (
    COMPILER_REMEDY,
    EXECUTABLE,
    SOURCES,
    STANS_HEADER,
    run_tool,
    sources_digest,
    telling_lines,
)
from vicompare.toolchain.entry import ensure_entry

OLDEST = (2, 37)

_INSTALL = "import cmdstanpy, sys; sys.exit(not cmdstanpy.install_cmdstan(cores=int(sys.argv[1])))"
_OUR_HEADERS = [SOURCES.with_name(name) for name in ("cmdstan_header.hpp", "timed_numbers.hpp")]
_TRIAL = "parameters { real x; } model { x ~ std_normal(); }\n"

# On make's command line these would replace what CmdStan's makefiles and make/local put in them.
_ADDED = ("CXXFLAGS", "CPPFLAGS", "LDFLAGS", "LDLIBS", "STANCFLAGS", "CXXFLAGS_PROGRAM")
_OPENCL_IDS = ("OPENCL_DEVICE_ID", "OPENCL_PLATFORM_ID")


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
        ours = sources_digest(), [path.read_text() for path in _OUR_HEADERS]
        return digest(self.folder, self.stan_version, settings, compiler, ours)

    def whereabouts(self) -> str:
        return f"It is in {self.folder}."

    def stanc(self, progress: Progress) -> Path:
        return self.folder / "bin" / "stanc"

    def build(self, program: Program, folder: Path, jobs: int, progress: Progress) -> None:
        # make cannot take paths with spaces, which the cache's may have.
        with tempfile.TemporaryDirectory(prefix="vicompare-") as name:
            scratch = Path(name)
            for source in (*SOURCES.glob("*.hpp"), *_OUR_HEADERS):
                shutil.copyfile(source, scratch / source.name)
            program.stage(scratch)
            command = [_make(), *_make_arguments(program, scratch), str(scratch / EXECUTABLE)]
            # make builds shared objects in CmdStan's own folder whenever they are missing.
            with locked_folder(self.folder):
                result = run_tool(command, cwd=self.folder, env=os.environ | {"TMPDIR": name})
            if result.returncode or not (scratch / EXECUTABLE).is_file():
                blame = UserError if program.stanc_flags or program.cpp_options else ToolchainError
                raise blame(f"CmdStan's make failed: {telling_lines(result.stderr, 3)}")
            shutil.move(scratch / EXECUTABLE, folder / EXECUTABLE)

    def build_around(self, header: Path, folder: Path, jobs: int, progress: Progress) -> None:
        files = {path.name: path.read_text() for path in header.parent.glob("*.hpp")}
        # make needs a Stan program. Its own `new_model` is renamed out of the way.
        files[MAIN_FILE] = _TRIAL
        files[USER_HEADER] = (
            f'#include "{header.name}"\n#undef new_model\n#define new_model unused_model\n'
        )
        program = Program(files, {MAIN_FILE: MAIN_FILE}, (), {"LDLIBS": "-ldl"})
        try:
            with progress.working("Building the interpreter's adapter, once"):
                self.build(program, folder, jobs, progress)
        except UserError as error:  # none of it is the user's
            raise ToolchainError(str(error)) from None


def _make() -> str:
    return os.environ.get("MAKE", "make")


def _make_arguments(program: Program, scratch: Path) -> list[str]:
    """They name a makefile of ours, read after CmdStan's, that adds to its flags."""
    variables = _with_opencl(program.cpp_options)
    flags = [*program.stanc_flags, f"include-paths={scratch}", f"filename-in-msg={MAIN_FILE}"]
    ours = {
        "STANCFLAGS": " ".join(f"--{flag}" for flag in flags),
        # g++ uses the precompiled header only if it comes first, so ours is not the USER_HEADER.
        "CXXFLAGS_PROGRAM": f"-include {STANS_HEADER} -include {scratch / _OUR_HEADERS[0].name}",
    }
    added = [name for name in _ADDED if name in variables or name in ours]
    for name in added:
        variables[f"MORE_{name}"] = f"{ours.get(name, '')} {variables.pop(name, '')}"
    (scratch / "more.mk").write_text("".join(f"override {n} += $(MORE_{n})\n" for n in added))
    settings = (f"{name}={value}" for name, value in variables.items())
    return ["-f", "makefile", "-f", str(scratch / "more.mk"), *settings]


def _with_opencl(options: Mapping[str, str]) -> dict[str, str]:
    """Naming a device turns OpenCL on, as in cmdstanpy."""
    named = [name for name in _OPENCL_IDS if name in options]
    for name in named:
        if not (options[name].isascii() and options[name].isdigit()):
            raise UserError(f"cpp_options: {name} is '{options[name]}'. Give a number from 0 up.")
    return dict(options) | ({"STAN_OPENCL": "TRUE"} if named else {})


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


def examine(folder: Path, progress: Progress, *, retry: bool = False) -> CmdStan:
    """The CmdStan in `folder`, or a ToolchainError that says why it will not do.

    A failure to compile is remembered until something changes, or until asked to `retry`.
    """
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

    def failure() -> Path:
        return cache_dir("toolchain") / f"failed-{digest(cmdstan.identity, _surroundings(folder))}"

    if not retry and failure().exists():
        raise ToolchainError(f"{failure().read_text()} `vicompare toolchain` tries it again.")
    failure().unlink(missing_ok=True)
    try:
        ensure_entry(cache_dir("toolchain") / f"cmdstan-{cmdstan.identity}", trial, progress)
    except ToolchainError as error:
        reason = f"it cannot compile. {str(error).splitlines()[0].rstrip('.')}."
        write_atomically(failure(), reason)  # named anew, since make may have touched the folder
        raise ToolchainError(reason) from None
    return cmdstan


def _surroundings(folder: Path) -> list[object]:
    """What is likely to change when a CmdStan is mended: the tools, and what `make build` makes."""
    tools = [shutil.which(name) for name in (_make(), "g++", "clang++")]
    built = (folder / part for part in ("makefile", "bin", "src/cmdstan", "stan/lib/stan_math/lib"))
    return [os.environ.get("PATH"), tools, [p.stat().st_mtime_ns for p in built if p.exists()]]


def install(jobs: int, progress: Progress) -> None:
    if not shutil.which(_make()):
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
