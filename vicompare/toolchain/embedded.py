"""The default toolchain: Stan from a wheel, and our launcher in place of CmdStan's `main`."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from vicompare.common.errors import ToolchainError, UserError
from vicompare.common.processes import Threads
from vicompare.common.progress import Progress
from vicompare.common.storage import cache_dir, digest
from vicompare.program import USER_HEADER, Program
from vicompare.toolchain import wheel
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
from vicompare.toolchain.stanc import run_stanc

THREADS_HEADER = SOURCES.with_name("threads.hpp")

_FLAGS = ["-std=c++17", "-O3", "-pthread", "-D_REENTRANT", "-DBOOST_DISABLE_ASSERTS", "-w"]
_SUNDIALS = ("nvecserial", "cvodes", "idas", "kinsol")
_HEADER = "stan_header.hpp"

# Every translation unit pays a fixed price for Stan's headers, so the launcher is built as two.
_UNITS = (("pathfinder", "optimize", "given_draws"), ("sample", "variational", "main", "arguments"))
_UNIT_FLAGS = ["-O2", "-DEIGEN_NO_DEBUG", "-include", "slim_math.hpp"]

_DEFINES = ("STAN_THREADS", "STAN_NO_RANGE_CHECKS")
_CPP_OPTIONS = (*_DEFINES, "O", "CXXFLAGS", "LDFLAGS", "LDLIBS")


class Embedded:
    stan_version = wheel.STAN_VERSION
    description = f"Stan {wheel.STAN_VERSION}, embedded"

    @cached_property
    def identity(self) -> str:
        compiler = os.environ.get("CXX")
        return digest(wheel.pinned_checksum(), sources_digest(), _FLAGS, _UNIT_FLAGS, compiler)

    def whereabouts(self) -> str:
        folder = cache_dir("toolchain")
        _compiler()
        if wheel.stan_folder().exists() and any(folder.glob(f"launcher-*/{_UNITS[0][0]}.o")):
            return f"It is in {folder}."
        return f"The first run, or `vicompare toolchain install`, will set it up in {folder}."

    def stanc(self, progress: Progress) -> Path:
        if not wheel.stan_folder().exists():
            _compiler()  # the quicker thing to find missing
        return wheel.ensure_stan(progress, headers=False) / "stanc"

    def install(self, jobs: int, progress: Progress, local_wheel: Path | None = None) -> None:
        command = [*_compiler(), *_FLAGS]
        parts = Parts(
            command, wheel.ensure_stan(progress, headers=True, wheel=local_wheel), progress
        )
        with Threads(jobs) as pool:
            header = pool.submit(parts.precompiled_header)
            parts.launcher(pool)
            header.result()

    def build(self, program: Program, folder: Path, jobs: int, progress: Progress) -> None:
        options = program.cpp_options
        command = [*_compiler(), *_FLAGS, *_compile_flags(options)]
        stan = wheel.ensure_stan(progress, headers=True)
        parts = Parts(command, stan, progress)
        # With the user's own C++ or flags in play, a failure is theirs to mend.
        blame = UserError if program.stanc_flags or options else ToolchainError

        def compile_model(folder: Path) -> None:
            program.stage(folder)
            run_stanc(stan / "stanc", program, folder, ["--o=model.cpp"])
            rest = ["-include", USER_HEADER] if USER_HEADER in program.files else []
            if "STAN_THREADS" in options:
                rest += ["-include", str(THREADS_HEADER)]
            rest += ["-c", "model.cpp"]
            header = parts.precompiled_header()
            with suppress(StaleHeader):
                return _run_compiler([*parts.command, *header, *rest], folder, blame)
            _run_compiler([*parts.command, "-include", STANS_HEADER, *rest], folder, blame)

        # Kept apart, so that a new launcher costs each program a link and not a compile.
        entry = cache_dir("programs") / f"object-{digest(program.fingerprint, parts.key)}"
        with Threads(jobs) as pool:
            compiled = pool.submit(ensure_entry, entry, compile_model, progress)
            launcher = parts.launcher(pool)
            compiled.result()
        # The model comes first: the linker keeps the first copy of each inline function.
        link = [*command, str(entry / "model.o"), *launcher, "-o", EXECUTABLE]
        _run_compiler([*link, *_link_flags(stan, folder, options)], folder, blame)

    def build_around(self, header: Path, folder: Path, jobs: int, progress: Progress) -> None:
        stan = wheel.ensure_stan(progress, headers=True)
        parts = Parts([*_compiler(), *_FLAGS], stan, progress)

        def compile_model() -> None:
            source = ["-I", str(SOURCES), *_UNIT_FLAGS, "-x", "c++", "-c", str(header)]
            with progress.working("Building the interpreter's adapter, once"):
                _run_compiler([*parts.command, *source, "-o", "model.o"], folder)

        with Threads(jobs) as pool:
            compiled = pool.submit(compile_model)
            launcher = parts.launcher(pool)
            compiled.result()
        link = [*parts.command, *launcher, "model.o", "-o", EXECUTABLE]
        # Every cache that links to this toolchain shares the result, so it must outlive each link.
        _run_compiler([*link, *_link_flags(stan.resolve(), folder.resolve(), {}), "-ldl"], folder)
        (folder / "model.o").unlink()


class StaleHeader(ToolchainError):
    """The compiler refused a precompiled header, which only saves time."""


class Parts:
    """What programs built with the same compiler and flags share, each a cache entry."""

    def __init__(self, command: list[str], stan: Path, progress: Progress) -> None:
        version = run_tool([*command, "--version"])
        if version.returncode:
            raise ToolchainError(
                f"The C++ compiler does not work.\n{telling_lines(version.stderr)}\n"
                f"{COMPILER_REMEDY}"
            )
        self._include, self._progress = stan.resolve() / "include", progress
        self._is_clang = "clang" in version.stdout
        self.key = digest(wheel.pinned_checksum(), command, version.stdout)
        self.command = [*command, "-I", str(self._include)]

    def precompiled_header(self) -> list[str]:
        """The flags that make the compiler use it."""
        flags, key = ["-x", "c++-header"], self.key
        if self._is_clang:
            # clang records the paths and dates of the sources. So those are Stan's own, which
            # outlive the renaming of this entry, and a cache that has moved gets another header.
            flags += ["-Xclang", "-fno-pch-timestamp"]
            key = digest(key, self._include)

        def build(folder: Path) -> None:
            (folder / _HEADER).write_text(f"#include <{STANS_HEADER}>\n")
            source = self._include / STANS_HEADER
            with self._progress.working("Precompiling Stan's headers, once"):
                _run_compiler([*self.command, *flags, source, "-o", f"{_HEADER}.gch"], folder)

        entry = ensure_entry(cache_dir("toolchain") / f"header-{key}", build, self._progress)
        if self._is_clang:
            return ["-include-pch", str(entry / f"{_HEADER}.gch")]
        return ["-include", str(entry / _HEADER)]

    def launcher(self, pool: Executor) -> list[str]:
        """The object files."""

        def build(folder: Path) -> None:
            def compile_unit(parts: tuple[str, ...]) -> None:
                unit = folder / f"{parts[0]}_unit.cpp"
                unit.write_text("".join(f'#include "{part}.cpp"\n' for part in parts))
                arguments = [*_UNIT_FLAGS, "-c", unit.name, "-o", f"{parts[0]}.o"]
                _run_compiler([*self.command, "-I", SOURCES, *arguments], folder)

            with self._progress.working(
                "Building Stan's algorithms, once (about 90 s on two cores)"
            ):
                list(pool.map(compile_unit, _UNITS))

        key = digest(self.key, sources_digest(), _UNIT_FLAGS)
        entry = ensure_entry(cache_dir("toolchain") / f"launcher-{key}", build, self._progress)
        return [str(entry / f"{parts[0]}.o") for parts in _UNITS]


def _compiler() -> list[str]:
    named = shlex.split(os.environ.get("CXX", ""))
    for command in [named] if named else [["g++"], ["clang++"], ["c++"]]:
        if shutil.which(command[0]):
            return command
    missing = f"CXX is '{named[0]}', which does not exist" if named else "No C++ compiler was found"
    raise ToolchainError(f"{missing}, and Stan programs need one. {COMPILER_REMEDY}")


def _compile_flags(options: Mapping[str, str]) -> list[str]:
    if unknown := sorted(options.keys() - set(_CPP_OPTIONS)):
        raise UserError(
            f"cpp_options: the embedded toolchain does not implement {unknown[0]}. It takes "
            f"{', '.join(_CPP_OPTIONS)} and USER_HEADER. For others, run "
            "`vicompare toolchain install --cmdstan`."
        )
    flags = [f"-D{name}" for name in _DEFINES if name in options]
    flags += [f"-O{options['O']}"] if "O" in options else []
    return flags + _words(options, "CXXFLAGS")


def _link_flags(stan: Path, folder: Path, options: Mapping[str, str]) -> list[str]:
    lib = stan / "lib"
    flags = [*(str(lib / f"libsundials_{name}.a") for name in _SUNDIALS), "-L", str(lib), "-ltbb"]
    # The relative path survives moving the cache; the absolute one, copying the executable.
    origin = "@loader_path" if sys.platform == "darwin" else "$ORIGIN"
    for path in (f"{origin}/{os.path.relpath(lib, folder)}", str(lib)):
        flags += ["-Xlinker", "-rpath", "-Xlinker", path]
    return flags + _words(options, "LDFLAGS") + _words(options, "LDLIBS")


def _words(options: Mapping[str, str], name: str) -> list[str]:
    try:
        return shlex.split(options.get(name, ""))
    except ValueError as error:
        raise UserError(f"cpp_options: cannot read {name}: {error}.") from None


def _run_compiler(
    command: Sequence[str | Path], folder: Path, blame: type[UserError] = ToolchainError
) -> None:
    # Temporary files go where they are cleaned up even if the compiler is killed.
    result = run_tool(command, cwd=folder, env=os.environ | {"TMPDIR": str(folder)})
    if result.returncode:
        if "-include-pch" in command and re.search("precompiled|PCH|AST file", result.stderr):
            raise StaleHeader
        raise blame(
            f"The C++ compiler failed.\n{telling_lines(result.stderr)}\n"
            "It needs C++17 (g++ 9, clang 11 or later), 3 GB of memory per job and 1 GB of disk. "
            "Try --jobs 1, set CXX to another compiler, or check `cpp_options`."
        )
